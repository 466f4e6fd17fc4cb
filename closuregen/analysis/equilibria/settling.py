"""From guesses to steady states, in batches. Each state is kept once, among those `found` in its space."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from closuregen.analysis.equilibria.space import VANISHING, Space, setting_of
from closuregen.analysis.equilibria.stability import Equilibrium, face_densities, find_spectra
from closuregen.analysis.faces.face import Face
from closuregen.analysis.faces.setting import Setting, batches
from closuregen.analysis.solver import solve
from closuregen.analysis.solver.problem import CONVERGED, DENSE_SIZE, STOPPED, Members, Search
from closuregen.groundwork import progress
from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.integration.integrator import integrate
from closuregen.runtime.ode_system import Array, Mask
from closuregen.runtime.physical import RateError

#: Steady states on one face are the same if their densities agree to this relative error, and their variables
#: nearly as well: two arrangements of the same densities are two states.
_SAME = 1e-5
#: Anderson's method follows no density below this.
_LEAST_RELAXED = 1e-8


class Guess(NamedTuple):
    """A state `y` on a face. The conserved quantities are those of the `anchor`, if there is one."""

    space: Space
    face: Face
    y: Array
    anchor: Array | None = None


def known(space: Space, face: Face, y: Array, densities: Array, closeness: float = _SAME) -> Equilibrium | None:
    """The steady state that was found at `y`, if there is one."""
    for state in space.found:
        is_near = state.face is face and (abs(state.densities - densities) <= closeness * densities + face.error).all()
        if is_near and np.abs(state.y - y).max() <= 10 * closeness * np.abs(y).max():
            return state
    return None


def equilibrium(space: Space, face: Face, y: Array, densities: Array | None = None) -> Equilibrium:
    """The steady state at `y`."""
    if len(face.units) > DENSE_SIZE and (near := space.face_near(y)).lacks_patterns and near.is_static:
        face, y, densities = near, near.project(y), None  # a large system's eigenvalues would not show a continuum
    densities = face_densities(face, y, space.p) if densities is None else densities
    if (state := known(space, face, y, densities)) is None:
        space.found.append(state := Equilibrium(space, face, y.copy(), densities))
    return state


def settle(guesses: Sequence[Guess], search: Search = Search()) -> list[Equilibrium | None]:  # noqa: B008
    """The steady state to which the flow leads from each guess, on its face or on a smaller one; None if to none."""
    found: list[Equilibrium | None] = [None] * len(guesses)
    waiting = dict(enumerate(guesses))
    while waiting:
        pending, waiting = waiting, {}
        for face, numbers, batch in _batched(pending):
            for number, guess, end in zip(numbers, batch, _followed(face, batch, search), strict=True):
                if isinstance(end, Guess):
                    waiting[number] = end
                elif end and face.remembers:  # these steps follow no history
                    found[number] = equilibrium(guess.space, face, face.even)
                else:
                    found[number] = end
    return found


def roots(guesses: Sequence[Guess], steps: int = 25) -> list[Equilibrium | None]:
    """The steady state near each guess in the interior of its face, stable or not; None if none was found."""
    found: list[Equilibrium | None] = [None] * len(guesses)
    for face, numbers, batch in _batched(dict(enumerate(guesses))):
        setting, x = _stacked(face, batch)
        anchors = np.array([face.restricted(each.y if each.anchor is None else each.anchor) for each in batch]).T
        problem = replace(setting.problem(face), anchor=partial(_columns, anchors))
        ends = solve(problem, x, Search.nearby(steps))
        for at in np.flatnonzero(ends.status == CONVERGED).tolist():
            space, y = batch[at].space, face.embed(ends.x[:, at])
            near = space.face_near(y, 1e-13) if space.densities(y)[face.rows].min() > 0 else None
            if near is face or (near and near.states == face.states and not near.is_jammed):
                found[numbers[at]] = equilibrium(space, near, near.project(y))
    return found


def rest(guesses: Sequence[Guess]) -> list[Equilibrium]:
    """The steady states at which some trajectories have come to rest, to full accuracy."""
    found: dict[int, Equilibrium] = {}
    moving = {}
    for number, (space, face, y, _) in enumerate(guesses):
        y = face.project(y)
        if face.is_static or known(space, face, y, face_densities(face, y, space.p)):
            found[number] = equilibrium(space, face, y)
        else:
            moving[number] = Guess(space, face, y)
    for face, numbers, batch in _batched(moving):
        setting, x = _stacked(face, batch)
        problem = setting.problem(face)
        if not problem.jacobi:  # short steps damp the fast modes, and slide along no continuum
            x = solve(problem, x, Search(1e4, 1e4, 2)).x
        found |= {
            n: Equilibrium(each.space, face, face.embed(own)) for n, each, own in zip(numbers, batch, x.T, strict=True)
        }
    find_spectra(found[number] for number in moving)
    isolated = {n: Guess(found[n].space, found[n].face, found[n].y) for n in moving if not found[n].is_degenerate}
    stable = [number for number in isolated if found[number].inner_rate < 0]
    unstable = [number for number in isolated if number not in set(stable)]
    polished = settle([isolated[n] for n in stable], Search(1e6, steps=100)) + roots([isolated[n] for n in unstable])
    better = {number: state for number, state in zip(stable + unstable, polished, strict=True) if state}
    for number in moving.keys() - better.keys():
        found[number].space.found.append(found[number])
    return [better.get(number) or found[number] for number in range(len(guesses))]


def _columns(anchors: Array, _: Array, members: Members) -> Array:
    return anchors[:, members]


def _batched(guesses: dict[int, Guess]) -> Iterator[tuple[Face, Sequence[int], list[Guess]]]:
    groups = defaultdict(list)
    for number, guess in guesses.items():
        groups[guess.face].append(number)
    for face, numbers in groups.items():
        for batch in batches(face.ode, numbers):
            yield face, batch, [guesses[number] for number in batch]


def _stacked(face: Face, batch: Sequence[Guess]) -> tuple[Setting, Array]:
    return setting_of([each.space for each in batch]), np.array(
        [face.restricted(_spread(*each[:3])) for each in batch]
    ).T


def _spread(space: Space, face: Face, y: Array) -> Array:
    """A start a little later, if degrees have yet to spread: implicit steps are slow to fill what is exactly 0."""
    if not space.ode.largest_degree or y[face.present].all():
        return y
    try:
        with progress.reported_to(None):
            return space.ode.clipped(integrate(space.ode, y, space.p, np.array([300 / space.fastest]))[:, 0])
    except (NumericalError, RateError):
        return y


def _followed(face: Face, batch: Sequence[Guess], search: Search) -> list[Equilibrium | Guess | None]:
    """Where each search on one face ends: at a steady state, near a smaller face, or nowhere."""
    if face.is_static:
        return [equilibrium(guess.space, face, guess.y) for guess in batch]
    setting, start = _stacked(face, batch)
    problem, is_large = setting.problem(face), face.is_large
    least, ends = _LEAST_RELAXED if problem.jacobi else VANISHING, dict[int, Equilibrium | Guess]()

    def stop(x: Array, error: Array, members: Members) -> Mask:
        y = face.embed(x)
        densities = face_densities(face, y, setting.p[:, members])
        is_near = densities[face.rows].min(axis=0) < least + face.error
        if not is_large:  # where patterns may vanish too
            is_near |= (np.abs(x) < 10 * least * face.units[:, None]).any(axis=0)
        for at in np.flatnonzero(is_near):
            space = batch[members[at]].space
            near = space.face_near(y[:, at], least)
            if near is not face and near.is_within(face):
                ends[members[at]] = Guess(space, near, near.project(y[:, at]))
        if is_large and error[0] < 1e-2 and (state := known(batch[0].space, face, y[:, 0], densities[:, 0], 1e-2)):
            ends.setdefault(0, state)
        return np.array([member in ends for member in members.tolist()]) if ends else is_near & False

    found = solve(problem, start, search._replace(stop=stop))
    y = face.embed(found.x)
    densities = face_densities(face, y, setting.p)
    return [
        equilibrium(guess.space, face, y[:, at], densities[:, at])
        if status == CONVERGED
        else ends[at]
        if status == STOPPED
        else None
        for at, (guess, status) in enumerate(zip(batch, found.status.tolist(), strict=True))
    ]
