"""The ways in which a site changes its state, as a module states them."""

from collections.abc import Iterable, Iterator
from itertools import chain, combinations, product
from typing import NamedTuple

import numpy as np

from closuregen.runtime.ode_system import Array, ODESystem

States = frozenset[str]

#: A module that does not state its reactions is probed in sets of up to three states, or two if it has more than this.
_MOST_STATES_IN_TRIPLES = 8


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


def is_stated(dynamics: ODESystem) -> bool:
    """Whether the module lists its reactions. Those of the first release do not."""
    return hasattr(dynamics.module, "REACTIONS")


def stated_flows(dynamics: ODESystem) -> Iterator[Flow]:
    """A flow for each site that a reaction changes."""
    for reactants, products, counted, _ in dynamics.module.REACTIONS:
        for source, target in zip(reactants, products, strict=True):
            if source != target:
                yield Flow(source, target, frozenset(reactants), frozenset(counted), len(reactants) > 1)


def conserved_sums(dynamics: ODESystem) -> Array:
    """The weights of the states in each sum that no reaction changes, as rows. If none are stated, the sum of all."""
    sums = getattr(dynamics.module, "CONSERVED", [dict.fromkeys(dynamics.states, 1)])
    return np.array([[each.get(state, 0) for state in dynamics.states] for each in sums], dtype=float)


def small_sets(states: Iterable[str]) -> list[States]:
    """The sets of states in which a module without `REACTIONS` is probed, the smallest first."""
    listed = list(states)
    sizes = range(1, 4 if len(listed) <= _MOST_STATES_IN_TRIPLES else 3)
    return list(map(frozenset, chain.from_iterable(combinations(listed, size) for size in sizes)))


def probed_flows(dynamics: ODESystem, p: Array) -> list[Flow]:
    """The flows of a module without `REACTIONS`, from what each small set of states does beyond its parts.

    A flow that needs some states is a term of the drift with their product as a factor. The rates are taken for
    polynomials in the densities, whose terms then follow by inclusion and exclusion. Opposite flows hide each other,
    so each parameter is made small and large in turn.
    """
    scaled = (p * factor ** np.eye(len(p))[index] for index in range(len(dynamics.parameters)) for factor in (0.02, 50))
    settings = [p, *filter(dynamics.admits, scaled)]
    return list(dict.fromkeys(flow for each in settings for flow in _net_flows(dynamics, each)))


def _net_flows(dynamics: ODESystem, p: Array) -> list[Flow]:
    flows, terms, least = [], dict[States, Array](), 1e-9 * dynamics.fastest_rate(p)
    for present in small_sets(dynamics.states):
        share = 1 / len(present)
        lower = sum((share ** len(part) * term for part, term in terms.items() if part < present), np.zeros(1))
        terms[present] = term = (drift(dynamics, dynamics.mixture(present), p) - lower) / share ** len(present)
        sources = [state for state, change in zip(dynamics.states, term, strict=True) if change < -least]
        targets = [state for state, change in zip(dynamics.states, term, strict=True) if change > least]
        flows += [Flow(source, target, present) for source, target in product(sources, targets) if source in present]
    return flows


def drift(dynamics: ODESystem, y: Array, p: Array) -> Array:
    """The rate of change of each density."""
    flow, origin = dynamics.flow(y, p), dynamics.densities(np.zeros_like(y), p)
    size = np.abs(flow).max(axis=0) + 1e-300
    return (dynamics.densities(flow / size, p) - origin) * size
