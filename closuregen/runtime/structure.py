"""The parts of an `ODESystem` that only some systems have."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from closuregen.runs.initial_condition import NodeStates
from closuregen.runs.per_node import NetworkEdges
from closuregen.runtime.arrays import Array, Matrix

#: A function of `t`, `y` and `p`. In a batch, each member may have its own time.
Function = Callable[[Any, Array, Array], Array]


class Reaction(NamedTuple):
    """A line of the model, with the states that its rate counts. A rule for edges has no reactants or products."""

    reactants: Sequence[str]
    products: Sequence[str]
    counted: Sequence[str]
    parameters: Sequence[str]


@dataclass(frozen=True)
class VaryingRates:
    """The rates that hold the time or a density. The times may be `Interval`s.

    Attributes
    ----------
    forcing
        Of `t` and `p`: the functions of the time alone in the equations.
    in_time, at_state
        Of `t` and `p`, the rates that hold no density; and of `t`, `y` and `p`, the others. Each follows its name.
    switches_with, switches_with_state
        The parameters that move the time at which a rate jumps, and whether the state does.
    """

    forcing: Callable[[Any, Array], Sequence[Any]] | None
    in_time: Callable[[Any, Array], Sequence[tuple[str, Any]]] | None
    at_state: Callable[[Any, Array, Array], Sequence[tuple[str, Any]]] | None
    switches_with: Sequence[str]
    switches_with_state: bool


@dataclass(frozen=True)
class Nodes:
    """The network of a system with equations for each node. `initial_state` takes an array `(states, nodes)`."""

    labels: Sequence[str]
    initial_state: Callable[[Array], Array]
    edges: Callable[[], NetworkEdges]


@dataclass(frozen=True)
class Period:
    """Of a system with a table at each position. `initial_state` takes an array `(states, sites)`.

    Its `shape` has the cells along each of the `axes`, and the sites of a cell if there are several.
    """

    axes: tuple[str, ...]
    shape: tuple[int, ...]
    initial_state: Callable[[Array], Array]

    @property
    def sites(self) -> int:
        return math.prod(self.shape)


class Sublattices(NamedTuple):
    """A uniform system's closure on a `lattice` with a period, if it could be derived there.

    In a uniform state, each of its variables equals the uniform system's that has its number in `sources`.
    """

    lattice: str
    ode: Any = None
    sources: NDArray[np.intp] = np.empty(0, np.intp)


class Marginal(NamedTuple):
    """A pattern's edges and its number of sites, and the matrix that gives its table from the variables."""

    edges: tuple[tuple[int, int], ...]
    size: int
    matrix: Matrix


@dataclass(frozen=True)
class Classes:
    """Of a system whose variables are each the probability of one configuration, in a class of equivalent ones.

    `in_densities` is the matrix that gives the densities from the variables, and `exit_rates` are the system's.
    """

    in_densities: Matrix
    exit_rates: Function

    def weights(self, states: list[int]) -> Array:
        """The share of each variable in the density of some states."""
        return np.asarray(self.in_densities[states].sum(axis=0))

    @cached_property
    def multiplicity(self) -> Array:
        """The number of configurations that each variable stands for."""
        return self.weights(list(range(self.in_densities.shape[0])))


@dataclass(frozen=True)
class ChangingEdges:
    """Of a system on a network that changes.

    Attributes
    ----------
    conserves_edges
        Whether their number is constant.
    largest_degree, crowding
        The degree at which the equations are cut off, or 0; and the share of nodes and new edges that this holds back.
    is_degree_named
        Whether the user chose that degree, in the name of the closure.
    neighbour_counts
        Where the variables are stars: a row for each star of one centre, with its neighbours in each state.
    """

    conserves_edges: bool
    largest_degree: int
    crowding: Function | None
    is_degree_named: bool
    neighbour_counts: NDArray[np.intp] | None


@dataclass(frozen=True)
class Derivation:
    """What a system that was derived in this process offers beyond its module.

    Attributes
    ----------
    variational_source
        The variational equations in LLVM's language, for a number of directions and perhaps with the fluxes; or None.
    node_states, measured_start
        The index of each node's state, from what a user gave; and for those, with the chance of each state in the
        column of a node's own, the variables and the conserved sums.
    node_count
        The size of the graph, if it is known.
    formula
        The value of a formula in the position, at each site of the period.
    marginals
        By label, those of the patterns that a user names.
    """

    variational_source: Callable[[int, bool], str | None]
    node_states: Callable[[NodeStates], NDArray[np.uint8]]
    measured_start: Callable[[NDArray[Any], Array], tuple[Array, Array]]
    node_count: int | None
    formula: Callable[[str], Array]
    marginals: Callable[[Any], dict[str, Marginal]]
