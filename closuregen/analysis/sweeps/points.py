"""What a closure does in the long run at each point of a grid."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from closuregen.analysis.bifurcations.diagram import is_cheap
from closuregen.analysis.equilibria.cycles import Cycle
from closuregen.analysis.equilibria.large_clusters import outcome
from closuregen.analysis.equilibria.long_run import FAILED, STEADY, LongRun, RunStart, long_runs
from closuregen.analysis.equilibria.phase_space import PhaseSpace, PhaseSpaces
from closuregen.analysis.equilibria.residents import all_invaders
from closuregen.analysis.equilibria.search import CompatibilityClass, settled_states
from closuregen.analysis.equilibria.stability import UNKNOWN, UNSTABLE, Equilibrium
from closuregen.analysis.faces.flows import States
from closuregen.analysis.sweeps.sweep_grid import SweepGrid
from closuregen.groundwork import progress
from closuregen.groundwork.errors import NumericalError
from closuregen.groundwork.threads import one_thread
from closuregen.runtime.integration.integrator import integrate
from closuregen.runtime.ode_system import Array, ODESystem
from closuregen.runtime.physical import breach, reported_densities, wrong_rate

BISTABLE, BURNT_OUT, UNFINISHED = "bistable", "burnt out", "unfinished"


class Point(NamedTuple):
    """The long run that is reported at one point, as plain values that a worker can send back.

    Attributes
    ----------
    states, y
        The face on which it ends, and the state there or at the centre of its cycle.
    rivals
        The densities of the other stable states.
    is_chosen, is_in_continuum
        Whether the start decides it: as one of several stable states that hold as many states, or in a continuum.
    mean
        The state whose densities are reported: on a changing network that oscillates, the mean over a period.
    """

    behaviour: str
    densities: Array
    states: States
    y: Array
    cycle: Cycle | None
    failure: str
    final_size: float
    rivals: list[Array]
    is_chosen: bool
    is_in_continuum: bool
    mean: Array


def explore(grid: SweepGrid) -> list[Point]:
    """The long run at each point of a grid."""
    with np.errstate(all="ignore"), one_thread():
        spaces = PhaseSpaces(grid.ode).each(grid.p)
        if grid.ode.classes and len(spaces) == 1 and (point := _iterated(grid, spaces[0])):
            return [point]
        classes = {
            structure: CompatibilityClass(structure, grid.start) for structure in {space.structure for space in spaces}
        }
        scopes = [classes[space.structure].states if grid.explore else None for space in spaces]
        ends = [
            [end] for end in long_runs([RunStart(s, grid.start, each) for s, each in zip(spaces, scopes, strict=True)])
        ]
        further = []
        for at, (space, found) in enumerate(zip(spaces, ends, strict=True)):
            rivals, foci = _rivals(space, classes[space.structure], found[0], grid.explore)
            found += [LongRun(STEADY, state.face, state.y, state.densities, state) for state in rivals]
            further += [(at, RunStart(space, focus.y, scopes[at])) for focus in foci[:1] if grid.explore]
        for (at, _), end in zip(further, long_runs([start for _, start in further]), strict=True):
            ends[at] += [end] if end.cycle else []
        return [_point(s, classes[s.structure], found, grid.explore) for s, found in zip(spaces, ends, strict=True)]


def missing(ode: ODESystem, behaviour: str, failure: str = "") -> Point:
    """A point that has no value."""
    densities, y = np.full(len(ode.states), np.nan), np.full(ode.size, np.nan)
    return Point(behaviour, densities, frozenset(), y, None, failure, np.nan, [], False, False, y)


def _iterated(grid: SweepGrid, space: PhaseSpace) -> Point | None:
    """The point of a large cluster, which is a task of its own; or None, if the general solvers are to find it."""
    ode, structure, start = space.ode, space.structure, space.densities(grid.start)
    is_seeded = structure.closure(structure.marked(start > 0)) == structure.states
    end = outcome(structure, space.p, grid.start, grid.grid) if is_seeded or grid.explore else None
    if not (end and (is_seeded or end.branch)):
        return None
    y, behaviour, final_size = end.state, STEADY, np.nan
    densities = reported_densities(ode, y, space.p)
    if not end.branch:
        behaviour, final_size = BURNT_OUT, float((densities - start)[structure.rows(structure.left_behind)].sum())
    states = structure.marked(densities > 0)
    return Point(behaviour, densities, states, y, None, "", final_size, [], False, behaviour == BURNT_OUT, y)


def _rivals(
    space: PhaseSpace, compatible: CompatibilityClass, end: LongRun, explore: bool
) -> tuple[list[Equilibrium], list[Equilibrium]]:
    """The other stable states; and the unstable ones on larger faces, round which a population may oscillate."""
    is_interior = end.face.states == compatible.states and not end.failure
    # An endemic state of one plain contagion has no rival that would repay a costly search.
    is_plain = len(all_invaders(compatible.structure)) == 1 and not any(
        flow.counted for flow in compatible.structure.flows
    )
    if not is_cheap(space.ode) and is_plain and (is_interior or not explore):
        return [], []
    if end.cycle and not explore:  # no rival would change the verdict, and the branches have a search of their own
        return [], []
    stable, unstable = [], []
    for state in settled_states(space, compatible):
        with suppress(NumericalError):
            if (state is end.state and not end.cycle) or wrong_rate(space.ode, state.y, space.p):
                continue
            if breach(space.ode, state.y[:, None], space.p):
                continue
            if state.face is end.face and state.face.remembers(space.p):  # they differ in their graphs alone
                continue
            if state.attracts(compatible.states):
                stable.append(state)
            elif state.inner_rate > state.noise and len(state.face.states) > len(end.face.states) and not end.cycle:
                unstable.append(state)
    return stable, unstable


def _point(space: PhaseSpace, compatible: CompatibilityClass, ends: Sequence[LongRun], explore: bool) -> Point:
    """Of the ends at one point, the first is the start's own. Without a given start, the richest population wins."""
    structure = compatible.structure

    def rank(end: LongRun) -> tuple[bool, bool, int]:
        return end.behaviour not in (FAILED, UNKNOWN, UNSTABLE), not _is_in_continuum(end), len(end.face.states)

    chosen = max(ends, key=rank) if explore else ends[0]
    behaviour, failure = _verdict(chosen, compatible)
    others = [end for end in ends if end is not chosen and end.behaviour == STEADY]
    final_size = np.nan
    if (
        behaviour == STEADY
        and structure.left_behind
        and not any(e.core <= chosen.face.states for e in all_invaders(structure))
    ):
        behaviour = BURNT_OUT
        final_size = max(
            float((chosen.densities - compatible.densities)[structure.rows(structure.left_behind)].sum()), 0.0
        )
    elif behaviour == STEADY and others:
        behaviour = BISTABLE
    y = chosen.state.y if chosen.state else chosen.y
    if behaviour != FAILED and (outside := breach(space.ode, y[:, None], space.p)):
        return missing(space.ode, FAILED, outside[1])
    is_chosen = any(rank(end) == rank(chosen) for end in ends if end is not chosen)
    rivals = [end.densities for end in others]
    found = behaviour, chosen.densities, chosen.face.states, y, chosen.cycle, failure, final_size
    return Point(*found, rivals, is_chosen, _is_in_continuum(chosen), _mean_state(space, chosen))


def _mean_state(space: PhaseSpace, end: LongRun) -> Array:
    if np.isnan(end.densities).any():
        return np.full(len(end.y), np.nan)
    if not (end.cycle and space.ode.changing_edges):
        return end.y
    if end.state and np.ptp([end.cycle.lowest, end.cycle.highest], axis=0).max() < 1e-3:  # it may not have got there
        return end.state.y
    with progress.reported_to(None):
        return integrate(space.ode, end.y, space.p, np.linspace(0, end.cycle.period, 513)[1:]).mean(axis=1)


def _verdict(end: LongRun, compatible: CompatibilityClass) -> tuple[str, str]:
    """The behaviour, once a steady end has been tested against the invaders that the run did not meet."""
    try:
        is_unstable = end.behaviour == STEADY and end.state is not None and end.state.repels(compatible.states)
    except NumericalError as failure:
        return UNKNOWN, str(failure)
    return UNSTABLE if is_unstable else end.behaviour, end.failure


def _is_in_continuum(end: LongRun) -> bool:
    with suppress(NumericalError):
        return end.behaviour == STEADY and end.state is not None and end.state.is_in_continuum
    return False
