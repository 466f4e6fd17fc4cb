"""Steady states on their faces, and their stability: within the face, and against each invader."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from closuregen.groundwork import progress
from closuregen.groundwork.errors import NumericalError, warn
from closuregen.runtime.dynamics import Array, Dynamics
from closuregen.runtime.equilibria.invasion import UNBOUNDED, Growth, Invasion
from closuregen.runtime.faces.arnoldi import leading_eigenvalue
from closuregen.runtime.faces.face import Face
from closuregen.runtime.faces.flows import States
from closuregen.runtime.faces.newton import DENSE_SIZE, RootProblem
from closuregen.runtime.faces.relaxation import are_comparable, require_general_solvers
from closuregen.runtime.faces.structure import Invader, Structure, Structures
from closuregen.runtime.integrate.trajectory import integrate
from closuregen.runtime.physical import reported_densities

STABLE, UNSTABLE, NEUTRAL, UNKNOWN = "stable", "unstable", "neutral", "unknown"

#: A density that falls below this is taken to vanish, if it can. The stability of what is left then shows if it does.
VANISHING = 1e-10
#: Steady states on one face are the same if their densities agree to this relative error.
_SAME = 1e-5
#: An eigenvalue below this share of the fastest rate counts as 0: from an analytic Jacobian, and from differences.
_ZERO_ANALYTIC, _ZERO_DIFFERENCES = 1e-11, 1e-8
#: Relaxation: its tolerance, the least density that it follows, and the least rate of a mode as a share of the fastest.
_RELAXED, _LEAST_RELAXED, _SLOWEST_RELAXED = 1e-9, 1e-8, 1e-6


class PhaseSpaces:
    """One system at any parameters. It keeps what they share: the faces, and the invaders' compositions."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics, self.structures = dynamics, Structures(dynamics)
        self._invasions: dict[tuple[Face, Invader], Invasion] = {}

    def at(self, p: Array, structure: Structure | None = None) -> "PhaseSpace":
        """The system at these parameters. A `structure` is taken on trust."""
        return PhaseSpace(self, structure or self.structures.at(p), p, self.dynamics.fastest_rate(p))

    def each(self, p: Array) -> list["PhaseSpace"]:
        """The system at each column of `p`."""
        parts = zip(self.structures.each(p), p.T.copy(), self.dynamics.fastest_rates(p).tolist(), strict=True)
        return [PhaseSpace(self, *part) for part in parts]

    def invasion(self, structure: Structure, face: Face, invader: Invader) -> Invasion:
        return self._invasions.setdefault((face, invader), Invasion(structure, face, invader))


class PhaseSpace:
    """One system at fixed parameters, and the steady states that have been `found` in it."""

    def __init__(self, spaces: PhaseSpaces, structure: Structure, p: Array, fastest_rate: float) -> None:
        self.spaces, self.structure, self.p, self.fastest_rate = spaces, structure, p, fastest_rate
        self.dynamics = spaces.dynamics
        self.found: list[Equilibrium] = []
        self._problems: dict[Face, RootProblem] = {}

    def densities(self, y: Array) -> Array:
        return self.dynamics.densities(y, self.p)

    def problem(self, face: Face) -> RootProblem:
        require_general_solvers(self.dynamics)
        if face not in self._problems:
            self._problems[face] = face.problem(self.p, self.fastest_rate)
        return self._problems[face]

    def invasion(self, face: Face, invader: Invader) -> Invasion:
        return self.spaces.invasion(self.structure, face, invader)

    def invaders(self, face: Face, within: States | None = None) -> list[Invader]:
        """The invaders of a face: all, or those that bring in no other states than these."""
        listed = [each for each in self.structure.invaders(face.states) if within is None or each.arising <= within]
        return [Invader(face.states, frozenset(), frozenset(), frozenset()), *listed] if face.lacks_patterns else listed

    def face_near(self, y: Array, below: float = VANISHING) -> Face:
        """The smallest face from which `y` differs only by probabilities below this."""
        densities = np.abs(self.densities(y))
        floors = np.maximum(below, 1e-14 * self.dynamics.subtracted(self.p))
        return self.structure.face_of(y, self.p, self.structure.marked(densities > floors), below)

    def known(self, face: Face, y: Array, closeness: float = _SAME) -> "Equilibrium | None":
        """The steady state that was found at `y`, if there is one."""
        densities = self.densities(y)[face.rows]
        for state in (each for each in self.found if each.face is face):
            is_alike = not self.dynamics.changes_edges or np.abs(state.y - y).max() <= closeness * np.abs(y).max()
            if is_alike and np.allclose(state.densities[face.rows], densities, rtol=closeness, atol=face.error):
                return state
        return None

    def equilibrium(self, face: Face, y: Array) -> "Equilibrium":
        """The steady state at `y`, which is kept among those found."""
        if face.present.sum() > DENSE_SIZE and (near := self.face_near(y)).is_jammed and near.is_static(self.p):
            face, y = near, near.project(y)  # a large system's eigenvalues would not show that it is in a continuum
        if (state := self.known(face, y)) is None:
            self.found.append(state := Equilibrium(self, face, y))
        return state

    def spread(self, face: Face, y: Array) -> Array:
        """A start a little later, if degrees have yet to spread: implicit steps are slow to fill what is exactly 0."""
        if not self.dynamics.largest_degree or y[face.present].all() or face.is_static(self.p):
            return y
        with progress.reported_to(None):
            return self.dynamics.clipped(integrate(self.dynamics, y, self.p, np.array([300 / self.fastest_rate]))[:, 0])

    def settle(self, face: Face, y: Array, dt: float = 0.0, steps: int = 600) -> "Equilibrium":
        """The steady state to which pseudo-transient continuation leads, on this face or on a smaller one."""
        if relaxed := self.relax(face, y):
            return relaxed
        y = self.spread(face, y)
        while not face.is_static(self.p):
            reached: Face | Equilibrium = face

            def stop(x: Array, _: Array, face: Face = face) -> bool:
                nonlocal reached
                state = face.embed(x)
                if self.found and (known := self.known(face, state, 1e-2)) and known.inner_rate < -known.noise:
                    reached = known
                elif (np.abs(x) < 10 * VANISHING * face.units).any() or face.error:
                    near = self.face_near(state)
                    reached = near if near.is_within(face) and not (near.is_jammed and len(x) > DENSE_SIZE) else face
                return reached is not face

            y = face.embed(self.problem(face).pseudo_transient(y[face.present], dt=dt, stop=stop, steps=steps))
            if isinstance(reached, Equilibrium):
                return reached
            if reached is face:
                break
            face, y = reached, reached.project(y)
        return self.equilibrium(face, face.even if face.remembers(self.p) else y)  # these steps follow no history

    def can_relax(self, face: Face) -> bool:
        """Whether this is a large cluster, and a face on which the way to a steady state is not known to matter."""
        if not (self.dynamics.is_large_cluster and are_comparable(self.p)) or face.states & self.structure.removed:
            return False
        return face.is_point or not (face.lacks_patterns or face.free_densities)

    def relax(self, face: Face, y: Array, least: Array | float = _LEAST_RELAXED) -> "Equilibrium | None":
        """The steady state of a large cluster to which relaxation leads, if it is isolated.

        A state whose density falls below the `least` is dropped, if it can be absent.
        """
        structure = self.structure
        if not (self.can_relax(face) and y[face.present].any()):
            return None
        if face.is_point:
            return self.equilibrium(face, face.even)
        with suppress(NumericalError):
            for x, error in face.relaxation(self.p).steps(y[face.present]):
                densities = self.densities(y := face.embed(x))
                if (smaller := structure.face(structure.closure(structure.marked(densities > least)))) is not face:
                    return self.relax(smaller, smaller.project(y), least)
                if error < 1e-2 and (known := self.known(face, y, 1e-2)) and known.inner_rate < -known.noise:
                    return known
                if error < _RELAXED * np.sqrt(densities[face.rows].min()):
                    break
            if (state := Equilibrium(self, face, y)).leading is not None and not self.face_near(y).is_jammed:
                if not (known := self.known(face, y)):
                    self.found.append(state)
                return known or state
        return None

    def root(self, face: Face, y: Array, anchor: Array | None = None, steps: int = 25) -> "Equilibrium | None":
        """The steady state in the interior of a face that Newton's method finds from `y`, stable or not."""
        with suppress(NumericalError):
            held = None if anchor is None else anchor[face.present]
            if (x := self.problem(face).newton(self.spread(face, y)[face.present], steps, held)) is not None:
                found = face.embed(x)
                near = self.face_near(found, 1e-13) if self.densities(found)[face.rows].min() > 0 else None
                if near is face or (near and near.states == face.states and not near.is_jammed):
                    return self.equilibrium(near, near.project(found))
        return None

    def rest(self, face: Face, y: Array) -> "Equilibrium":
        """The steady state at which a trajectory has come to rest, to full accuracy."""
        y = face.project(y)
        if face.is_static(self.p) or self.known(face, y):
            return self.equilibrium(face, y)
        state = Equilibrium(self, face, face.embed(self.problem(face).relaxed(y[face.present])))
        # In a continuum of steady states, Newton's method could slide to another.
        if not state.is_degenerate:
            with suppress(NumericalError):
                if state.inner_rate < 0:
                    return self.settle(face, state.y, dt=1e6 / self.fastest_rate, steps=100)
                return self.root(face, state.y) or self.equilibrium(face, state.y)
        self.found.append(state)
        return state


class Equilibrium:
    """A steady state `y` in the interior of a face. Each part of its stability is found when first asked for."""

    def __init__(self, space: PhaseSpace, face: Face, y: Array) -> None:
        self.space, self.face, self.y = space, face, y if space.dynamics.is_signed else np.maximum(y, 0.0)
        self._growths: dict[Invader, Growth | NumericalError] = {}

    @cached_property
    def densities(self) -> Array:
        densities = np.zeros(len(self.space.dynamics.states))
        densities[self.face.rows] = reported_densities(self.space.dynamics, self.y, self.space.p)[self.face.rows]
        return densities

    @cached_property
    def eigenvalues(self) -> NDArray[np.complex128]:
        """Those of the Jacobian within the face, without the zeros from conservation laws."""
        if self.face.is_static(self.space.p):
            return np.empty(0, dtype=complex)
        if self.leading is not None:
            return np.array([self.leading])
        return self.space.problem(self.face).leading_eigenvalues(self.y[self.face.present], self.face.motions)

    @cached_property
    def leading(self) -> complex | None:
        """In a large cluster, the one of greatest real part, unless that may be 0."""
        space, face = self.space, self.face
        if space.can_relax(face):
            with suppress(NumericalError):
                rarest = min(face.rows, key=self.densities.__getitem__)
                found = leading_eigenvalue(space.dynamics, self.y, space.p, [rarest])
                return found if abs(found.real) > _SLOWEST_RELAXED * space.fastest_rate else None
        return None

    @cached_property
    def inner_rate(self) -> float:
        """The greatest growth rate of a perturbation within the face; minus infinity if there is none."""
        return max(map(self.space.dynamics.growth_rate, self.eigenvalues), default=-np.inf)

    @cached_property
    def noise(self) -> float:
        """The size below which that rate counts as 0.

        At a fold or a pitchfork the state itself is found only roughly, and the rate changes within its error.
        """
        space, face = self.space, self.face
        if not (space.dynamics.has_jacobian and space.dynamics.size <= DENSE_SIZE):
            return space.fastest_rate * _ZERO_DIFFERENCES
        least, slowest = space.fastest_rate * _ZERO_ANALYTIC, np.abs(self.eigenvalues).min(initial=np.inf)
        if not least < slowest < 1e-4 * space.fastest_rate:
            return least
        problem, x = space.problem(face), self.y[face.present]
        scale, mode = problem.scale(x), problem.slowest_mode(x)
        error = min((np.abs(problem.field(x) / scale).max() + 1e-15 * space.fastest_rate) / slowest, 0.1)
        moved = np.abs(problem.leading_eigenvalues(x + error * mode / np.abs(mode / scale).max(), face.motions))
        return float(max(least, 5 * abs(moved.min(initial=np.inf) - slowest)))

    @property
    def is_degenerate(self) -> bool:
        """Whether it has neighbours on its face that are steady too, and have the same conserved quantities."""
        if self.face.is_static(self.space.p):
            return self.face.is_jammed or len(self.face.states) > self.face.stated_sums
        return bool((np.abs(self.eigenvalues) <= self.noise).any())

    @property
    def is_in_continuum(self) -> bool:
        """Whether it is degenerate by the structure of its face, and not just at a transition."""
        # Domains that coarsen approach a jammed face as a power of the time, and so never quite reach it.
        return self.is_degenerate and (self.face.is_continuum or self.space.face_near(self.y, 1e-4).is_jammed)

    @property
    def is_stalled(self) -> bool:
        """Whether it may only change too slowly to tell, as large domains with few walls between them do."""
        smallest = np.abs(self.y[self.face.present] / self.face.units).min(initial=1.0)
        return bool(smallest < 1e-8) and self.is_degenerate and not self.is_in_continuum

    def growth(self, invader: Invader, exactly: bool = False) -> float:
        """An invader's growth rate to three digits. Unless asked for `exactly`, one whose sign is unsure is 0."""
        if invader not in self._growths:
            space = self.space
            try:
                self._growths[invader] = space.invasion(self.face, invader).growth(self.y, space.p, space.fastest_rate)
            except NumericalError as failure:
                self._growths[invader] = failure
        if isinstance(found := self._growths[invader], NumericalError):
            raise found
        return found.rate if exactly or abs(found.rate) > found.noise else 0.0

    def growing(self, within: States | None = None) -> Iterator[Invader]:
        """The invaders whose trace grows."""
        structure, invaders = self.space.structure, self.space.invaders(self.face, within)
        return (each for each in invaders if (structure.gains(each) or not each.core) and self.growth(each) > 0)

    def absorbs_mixture(self, states: States) -> bool:
        """Whether a trace of all these states together dies, though one of them alone may grow.

        That takes a rate with a ratio of densities, as where a parasite drives its host extinct.
        """
        absent = states - self.face.states
        with suppress(NumericalError):
            if self.space.dynamics.depends_on_densities and len(absent) > 1 and self.inner_rate < 0:
                return self.growth(Invader(self.face.states, absent, absent, frozenset())) < 0
        return False

    def repels(self, within: States | None = None) -> bool:
        """Whether some perturbation grows."""
        return self.inner_rate > self.noise or any(self.growing(within))

    def attracts(self, within: States | None = None) -> bool:
        """Whether every perturbation decays that leaves the conserved quantities as they are."""
        if self.inner_rate >= -self.noise or self.is_degenerate:
            return False
        return all(not each.accumulating and self.growth(each) < 0 for each in self.space.invaders(self.face, within))

    def stability(self, within: States) -> tuple[str, float | None]:
        """The verdict, and the greatest growth rate of any perturbation."""
        rates, is_known = [0.0] if self.face.is_continuum else [], True
        try:
            is_known = not self.is_stalled
            rates.append(self.inner_rate if abs(self.inner_rate) > self.noise else 0.0)
        except NumericalError:
            is_known = False
        for invader in self.space.invaders(self.face, within):
            try:
                rates.append(self._rate_of(invader))
            except NumericalError:
                is_known = False
        rate = max(rates, default=-np.inf)
        if not is_known or rate >= UNBOUNDED:
            return UNSTABLE if rate > 0 else UNKNOWN, None
        if rate == -UNBOUNDED:
            return STABLE, None
        return (UNSTABLE, rate) if rate > 0 else (STABLE, rate) if -np.inf < rate < 0 else (NEUTRAL, 0.0)

    def _rate_of(self, invader: Invader) -> float:
        """The true growth rate of a trace, with what it leaves behind."""
        space, sign = self.space, self.growth(invader)
        if not sign or (invader.accumulating and sign < 0):
            return 0.0
        if abs(sign) == UNBOUNDED:
            return sign
        whole = space.invasion(self.face, invader._replace(accumulating=frozenset()))
        growth = whole.growth(self.y, space.p, space.fastest_rate, accuracy=1e-8).rate
        return space.dynamics.growth_rate(growth if growth * sign > 0 else sign)


def distinct(states: Iterable[Equilibrium | None]) -> Sequence[Equilibrium]:
    return list(dict.fromkeys(state for state in states if state is not None))


def warn_of_limits(dynamics: Dynamics, p: Array) -> None:
    """Warn where a state that only lasts very long may pass for a steady one, at any of a batch of parameters."""
    if dynamics.is_finite_population:
        warn(
            f"{dynamics.closure} follows a finite population, which in the end dies out if it can at all; a state that "
            "only lasts very long may pass for a steady one"
        )
    own = np.abs(p[: len(dynamics.parameters)])
    if (slow := (own > 0) & (own < _ZERO_ANALYTIC * dynamics.fastest_rates(p))).any():
        warn(
            f"{dynamics.parameters[np.argwhere(slow)[0, 0]]} is below {_ZERO_ANALYTIC:g} of the fastest rate; a state "
            "that changes so slowly may pass for a steady one"
        )
