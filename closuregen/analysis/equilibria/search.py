"""Where to look for the steady states of a system: on the faces that its start can come to."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from closuregen.analysis.equilibria.long_run import LongRun, RunStart, long_runs
from closuregen.analysis.equilibria.settling import Guess, roots, settle
from closuregen.analysis.equilibria.space import Space
from closuregen.analysis.equilibria.stability import Equilibrium, distinct, examine
from closuregen.analysis.faces.compatibility import CompatibilityClass
from closuregen.analysis.faces.face import Face
from closuregen.analysis.faces.mixtures import staggered
from closuregen.analysis.faces.residents import Contest
from closuregen.analysis.faces.resolution import Resolution
from closuregen.analysis.solver.problem import Search
from closuregen.groundwork import progress
from closuregen.runtime.ode_system import Array

#: The most lines between two steady states on one face, along which a third is sought.
_MOST_LINES = 15


def starts(compatible: CompatibilityClass, resolution: Resolution) -> list[tuple[Face, Array]]:
    """On each face: an even mixture of its states, and some that lie near its boundary or have sublattices."""
    found = []
    for face in compatible.faces:
        shares = () if face.is_static else resolution.skews[: len(face.states) - 1]
        skewed = [y for share in shares for y in compatible.skewed(face.states, share)]
        even = compatible.even(face.states)
        found += [(face, y) for y in (even, *skewed) if y is not None]
        if compatible.ode.period and compatible.ode.may_order and even is not None and not face.is_static:
            seeds = range(1 + 3 * len(resolution.skews))
            found += [(face, staggered(compatible.ode, even, compatible.structure.kinds, seed)) for seed in seeds]
    return found


def settled_states(
    places: Sequence[tuple[Space, CompatibilityClass]], resolution: Resolution
) -> list[Sequence[Equilibrium]]:
    """In each space, the steady states to which the flow leads from those starts: its attractors, and some foci."""
    every = {compatible: starts(compatible, resolution) for compatible in dict.fromkeys(each for _, each in places)}
    guesses = [[Guess(space, *start) for start in every[compatible]] for space, compatible in places]
    for own, more in zip(guesses, _nearly_absorbing(places), strict=True):
        own += more
    found = iter(settle([guess for own in guesses for guess in own], Search(steps=150, tolerance=resolution.tolerance)))
    return [
        [state for state in distinct([next(found) for _ in own]) if compatible.holds(state.densities)]
        for own, (_, compatible) in zip(guesses, places, strict=True)
    ]


def _nearly_absorbing(places: Sequence[tuple[Space, CompatibilityClass]]) -> Iterator[list[Guess]]:
    """Each pure population that hardly changes, a short time later. Coarsening from a mixture may stall before."""
    pure: dict[CompatibilityClass, list[tuple[Face, Array]]] = {}
    for space, compatible in places:
        if compatible not in pure:
            structure, faces = compatible.structure, {face.states: face for face in compatible.faces}
            lasting = compatible.states - {flow.source for flow in structure.flows if flow.is_spontaneous}
            closures = {state: structure.closure([state]) for state in sorted(lasting)}
            pure[compatible] = [
                (faces[each], space.ode.mixture([state]))
                for state, each in closures.items()
                if len(each) > 1 and each in faces
            ]
        found = []
        for face, y in pure[compatible]:
            if np.abs(space.ode.flow(y, space.p)).max() < 1e-3 * space.fastest:
                for _ in range(30):
                    y = np.maximum(y + space.ode.flow(y, space.p) * 0.2 / space.fastest, 0.0)
                found.append(Guess(space, face, y))
        yield found


def unstable_states(
    space: Space, compatible: CompatibilityClass, known: Sequence[Equilibrium], resolution: Resolution
) -> Sequence[Equilibrium]:
    """The steady states that Newton's method finds on each face, between the known ones and from some mixtures."""
    examine(known, compatible.states)
    guesses = []
    for face in (each for each in compatible.faces if not each.is_static):
        if (even := compatible.even(face.states)) is None:
            continue
        ends = [state for state in known if state.face.is_within(face) and not state.repels(face.states)]
        found: list[Array | None] = []
        for first, second in list(combinations(ends, 2))[:_MOST_LINES]:
            for share in resolution.shares:
                densities = _between(first.densities, second.densities, share, space.densities(even))
                found.append(_between(first.y, second.y, share, even))
                found.append(
                    compatible.mixture({space.ode.states[row]: max(densities[row], 1e-6) for row in face.rows})
                )
        if resolution.mixtures:
            mixes = np.random.default_rng(0).dirichlet(np.ones(len(face.states)), resolution.mixtures)
            found += [compatible.mixture(dict(zip(sorted(face.states), mix, strict=True))) for mix in mixes]
            found += [even, *(y for share in resolution.skews for y in compatible.skewed(face.states, share))]
        guesses += [Guess(space, face, y, even) for y in found if y is not None]
    return [state for state in distinct(roots(guesses)) if compatible.holds(state.densities)]


def has_rival(space: Space, compatible: CompatibilityClass, contest: Contest, end: LongRun) -> bool:
    """Whether other starts lead the residents to another attractor, on which the invader has hosts too."""
    residents, core = contest.invader.residents, contest.invader.core
    if len(contest.start) == 1 or space.structure.face(residents).is_continuum:
        return False
    with progress.reported_to(None), np.errstate(all="ignore"):
        return any(
            np.abs(other.densities - end.densities).max() > 0.02
            and any(each.core & core for each in space.growers(other.face))
            for other in long_runs([RunStart(space, y, residents) for y in compatible.skewed(residents, 0.98)])
        )


def _between(first: Array, second: Array, share: float, even: Array) -> Array:
    return 0.999 * (first + share * (second - first)) + 0.001 * even
