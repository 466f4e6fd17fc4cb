"""The ways in which a site changes its state, as a module states them."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from closuregen.groundwork.arrows import downstream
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

    @property
    def is_spontaneous(self) -> bool:
        """Whether no neighbour can start or stop it."""
        return not (self.counted or self.needs_company)


def stated_flows(ode: ODESystem) -> Iterator[Flow]:
    """A flow for each site that a reaction changes."""
    for reactants, products, counted, _ in ode.reactions or ():
        for source, target in zip(reactants, products, strict=True):
            if source != target:
                yield Flow(source, target, frozenset(reactants), frozenset(counted), len(reactants) > 1)


def kinds(states: Iterable[str], flows: Iterable[Flow]) -> list[States]:
    """The sets of states that these flows join. Under all the flows, each site stays within one: it has a kind."""
    kind = {state: frozenset([state]) for state in states}
    for flow in flows:
        if flow.source in kind and flow.target in kind and flow.target not in kind[flow.source]:
            kind |= dict.fromkeys(joined := kind[flow.source] | kind[flow.target], joined)
    return sorted(set(kind.values()), key=min)


def hosts_of(state: str, flows: Sequence[Flow]) -> States:
    """The states of the sites that others turn into this one, or into a stage that leads to it."""
    stages = downstream([state], [(flow.target, flow.source) for flow in flows if flow.is_spontaneous])
    return frozenset(flow.source for flow in flows if not flow.is_spontaneous and flow.target in stages) - {state}


def conserved_sums(ode: ODESystem) -> Array:
    """The weights of the states in each sum that no reaction changes, as rows."""
    sums = ode.conserved_sums or ()
    return np.array([[each.get(state, 0) for state in ode.states] for each in sums], dtype=float)


def drift(ode: ODESystem, y: Array, p: Array) -> Array:
    """The rate of change of each density."""
    flow, origin = ode.flow(y, p), ode.densities(np.zeros_like(y), p)
    size = np.abs(flow).max(axis=0) + 1e-300
    return (ode.densities(flow / size, p) - origin) * size


def random_starts(ode: ODESystem, states: States, count: int) -> Array:
    """Independent sites with these states at random densities, as columns. They are the same in every run."""
    if period := ode.period:
        profiles = np.zeros((count, period.sites, len(ode.states)))
        rows = [ode.states.index(state) for state in sorted(states)]
        profiles[..., rows] = np.random.default_rng(0).dirichlet(np.full(len(states), 8.0), (count, period.sites))
        return np.array([period.initial_state(each.T) for each in profiles]).T
    mixes = np.random.default_rng(0).dirichlet(np.full(len(states), 8.0), count)
    return np.array([ode.start(dict(zip(sorted(states), mix, strict=True))) for mix in mixes]).T
