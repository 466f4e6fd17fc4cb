"""What a closure does in the long run at each point of a grid."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from closuregen.analysis.equilibria.cycles import Cycle
from closuregen.analysis.equilibria.long_run import FAILED, STEADY, LongRun, RunStart, long_runs
from closuregen.analysis.equilibria.responses import responses
from closuregen.analysis.equilibria.search import settled_states
from closuregen.analysis.equilibria.space import Space, Spaces
from closuregen.analysis.equilibria.stability import UNKNOWN, UNSTABLE, Equilibrium, apart, examine, find_attractors
from closuregen.analysis.faces.compatibility import CompatibilityClass
from closuregen.analysis.faces.flows import States
from closuregen.analysis.faces.resolution import Resolution
from closuregen.analysis.faces.structure import Structure
from closuregen.analysis.sweeps.sweep_grid import SweepGrid
from closuregen.groundwork import progress
from closuregen.groundwork.threads import one_thread
from closuregen.runtime.integration.integrator import integrate
from closuregen.runtime.ode_system import Array, ODESystem
from closuregen.runtime.physical import breach, is_physical

BISTABLE, BURNT_OUT, UNFINISHED = "bistable", "burnt out", "unfinished"


class Point(NamedTuple):
    """The long run that is reported at one point, as plain values that a worker can send back.

    Attributes
    ----------
    failure
        Why it failed or is unknown; or if it is unstable against sublattice order, the lattice that holds that.
    states, y
        The face on which it ends, and the state there or at the centre of its cycle.
    rivals
        The same of each other stable state.
    is_chosen, is_in_continuum
        Whether the start decides it: as one of several stable states that hold as many states, or in a continuum.
    mean, fluxes
        The state, and the flux of each reaction. Where it oscillates, they are means over a period.
    slopes
        Its `responses` to the names that were asked for.
    """

    behaviour: str
    densities: Array
    states: States
    y: Array
    cycle: Cycle | None
    failure: str
    final_size: float
    rivals: list[tuple[States, Array]]
    is_chosen: bool
    is_in_continuum: bool
    mean: Array
    fluxes: Array
    slopes: Sequence[Array] = ()


def explore(grid: SweepGrid) -> list[Point]:
    """The long run at each point of a grid."""
    with np.errstate(all="ignore"), one_thread():
        spaces, resolution = (
            Spaces(grid.ode, grid.starts[0].nodes).each(grid.p),
            Resolution.of(grid.ode)._replace(tolerance=1e-9),
        )
        classes = _classes(grid, spaces)
        settled = settled_states(list(zip(spaces, classes, strict=True)), resolution)
        within = frozenset().union(*(each.states for each in dict.fromkeys(classes)))
        find_attractors((state for states in settled for state in states), within)
        scopes = [each.states if grid.explore else None for each in classes]
        own = long_runs([RunStart(s, each.y, scope) for s, each, scope in zip(spaces, classes, scopes, strict=True)])
        examine((end.state for end in own if end.behaviour == STEADY), within)
        ends, further = [[end] for end in own], []
        for at, found in enumerate(ends):
            rivals, foci = _rivals(settled[at], classes[at], found[0])
            found += [LongRun(STEADY, state.face, state.y, state.densities, state) for state in rivals]
            further += [(at, RunStart(spaces[at], focus.y, scopes[at])) for focus in foci[:1] if grid.explore]
        for (at, _), end in zip(further, long_runs([start for _, start in further]), strict=True):
            ends[at] += [end] if end.cycle else []
        chosen = [max(found, key=_rank) if grid.explore else found[0] for found in ends]
        places = [(None if end.cycle else end.state, each) for end, each in zip(chosen, classes, strict=True)]
        slopes = [responses(grid.ode, places, name) for name in grid.sensitive]
        points = map(_point, spaces, classes, ends, chosen)
        return [point._replace(slopes=[each[:, at] for each in slopes]) for at, point in enumerate(points)]


def _classes(grid: SweepGrid, spaces: Sequence[Space]) -> list[CompatibilityClass]:
    known: dict[Structure, CompatibilityClass] = {}
    for at, space in enumerate(spaces):
        if space.structure not in known:
            known[space.structure] = CompatibilityClass(space.structure, grid.start(at), not grid.explore)
    return [known[space.structure].like(grid.start(at)) for at, space in enumerate(spaces)]


def missing(ode: ODESystem, behaviour: str, failure: str = "") -> Point:
    """A point that has no value."""
    densities, y = np.full(len(ode.states), np.nan), np.full(ode.size, np.nan)
    return Point(
        behaviour,
        densities,
        frozenset(),
        y,
        None,
        failure,
        np.nan,
        [],
        False,
        False,
        y,
        np.full(ode.flux_count, np.nan),
    )


def _rivals(
    states: Sequence[Equilibrium], compatible: CompatibilityClass, end: LongRun
) -> tuple[list[Equilibrium], list[Equilibrium]]:
    """The other stable states; and the unstable ones on larger faces, round which a population may oscillate."""
    stable, unstable = [], []
    is_active = end.state is not None and (bool(end.cycle) or end.state.attracts(compatible.states))
    for state in states if end.cycle else apart([end.state, *states]):
        space = state.space
        # On a face that remembers its network, states differ in their graphs alone.
        if (state is end.state and not end.cycle) or (state.face is end.face and state.face.remembers):
            continue
        if (state.absorbs if is_active else state.attracts)(compatible.states) and not state.ordering.grows:
            if is_physical(space.ode, state.y, space.p):
                stable.append(state)
        elif state.inner_rate > state.noise and len(state.face.states) > len(end.face.states) and not end.cycle:
            unstable.append(state)
    return stable, unstable


def _rank(end: LongRun) -> tuple[bool, bool, int]:
    """Without a given start, the richest population is shown."""
    return end.behaviour not in (FAILED, UNKNOWN, UNSTABLE), not _is_in_continuum(end), len(end.face.states)


def _point(space: Space, compatible: CompatibilityClass, ends: Sequence[LongRun], chosen: LongRun) -> Point:
    structure = compatible.structure
    behaviour, failure = _verdict(chosen, compatible)
    others = [end for end in ends if end is not chosen and end.behaviour == STEADY]
    final_size = np.nan
    is_over = chosen.state and not (chosen.cycle or any(e.core <= chosen.face.states for e in compatible.invaders))
    if is_over and structure.left_behind:
        behaviour = BURNT_OUT if behaviour == STEADY else behaviour
        final_size = max(
            float((chosen.densities - compatible.densities)[structure.rows(structure.left_behind)].sum()), 0.0
        )
    elif behaviour == STEADY and others:
        behaviour = BISTABLE
    y = chosen.state.y if chosen.state else chosen.y
    if behaviour != FAILED and (outside := breach(space.ode, y[:, None], space.p)):
        return missing(space.ode, FAILED, outside[1])
    is_chosen = any(_rank(end) == _rank(chosen) for end in ends if end is not chosen)
    rivals = [(end.face.states, end.y) for end in others]
    found = behaviour, chosen.densities, chosen.face.states, y, chosen.cycle, failure, final_size
    return Point(*found, rivals, is_chosen, _is_in_continuum(chosen), *_means(space, chosen))


def _means(space: Space, end: LongRun) -> tuple[Array, Array]:
    y = end.y[:, None] * (np.nan if np.isnan(end.densities).any() else 1.0)
    if end.cycle and end.state and np.ptp([end.cycle.lowest, end.cycle.highest], axis=0).max() < 1e-3:
        y = end.state.y[:, None]  # it may not have got there
    elif end.cycle and end.cycle.period > 0 and space.ode.time_step is None:
        with progress.reported_to(None):
            y = integrate(space.ode, end.y, space.p, np.linspace(0, end.cycle.period, 513)[1:])
    return y.mean(axis=1), space.ode.fluxes(y, space.p).mean(axis=1)


def _verdict(end: LongRun, compatible: CompatibilityClass) -> tuple[str, str]:
    """The behaviour, once a steady end has been tested against the invaders that the run did not meet."""
    if end.behaviour != STEADY or end.state is None:
        return end.behaviour, end.failure
    if end.state.repels(compatible.states):
        return UNSTABLE, ""
    if end.state.ordering.grows:
        return UNSTABLE, end.state.ordering.lattice
    if np.isnan(end.state.ordering.rate):
        return UNKNOWN, "its stability against sublattice order was not found"
    return (UNKNOWN, doubt) if (doubt := end.state.doubt(compatible.states)) else (STEADY, "")


def _is_in_continuum(end: LongRun) -> bool:
    return end.behaviour == STEADY and end.state is not None and end.state.is_in_continuum
