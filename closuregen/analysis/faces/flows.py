"""The ways in which a site changes its state, as a module states them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from closuregen.runtime.ode_system import Array, ODESystem

States = frozenset[str]


class Flow(NamedTuple):
    """Sites in the state `source` turn into `target`, if all the states in `needs` are present.

    The rate also depends on the neighbours in the `counted` states, so it may vanish without some of those.
    `needs_company` if it takes more sites than one.
    """

    source: str
    target: str
    needs: States
    counted: States = frozenset()
    needs_company: bool = False


def stated_flows(ode: ODESystem) -> Iterator[Flow]:
    """A flow for each site that a reaction changes."""
    for reactants, products, counted, _ in ode.reactions or ():
        for source, target in zip(reactants, products, strict=True):
            if source != target:
                yield Flow(source, target, frozenset(reactants), frozenset(counted), len(reactants) > 1)


def conserved_sums(ode: ODESystem) -> Array:
    """The weights of the states in each sum that no reaction changes, as rows."""
    sums = ode.conserved_sums or ()
    return np.array([[each.get(state, 0) for state in ode.states] for each in sums], dtype=float)


def drift(ode: ODESystem, y: Array, p: Array) -> Array:
    """The rate of change of each density."""
    flow, origin = ode.flow(y, p), ode.densities(np.zeros_like(y), p)
    size = np.abs(flow).max(axis=0) + 1e-300
    return (ode.densities(flow / size, p) - origin) * size
