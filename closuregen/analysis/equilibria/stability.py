"""The stability of a steady state: within its face, and against each invader."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from closuregen.analysis.equilibria.invasion import UNBOUNDED, Growth
from closuregen.analysis.equilibria.setting import Setting
from closuregen.analysis.faces.arnoldi import leading_eigenvalue
from closuregen.analysis.faces.face import Face
from closuregen.analysis.faces.flows import States
from closuregen.analysis.faces.newton import DENSE_SIZE
from closuregen.analysis.faces.structure import Invader
from closuregen.groundwork.errors import NumericalError, warn
from closuregen.runtime.ode_system import Array, ODESystem
from closuregen.runtime.physical import reported_densities

STABLE, UNSTABLE, NEUTRAL, UNKNOWN = "stable", "unstable", "neutral", "unknown"

#: An eigenvalue below this share of the fastest rate counts as 0: from an analytic Jacobian, and from differences.
_ZERO_ANALYTIC, _ZERO_DIFFERENCES = 1e-11, 1e-8
#: From Arnoldi's iteration, one below this share may be 0.
_SLOWEST_RELAXED = 1e-6


class Equilibrium:
    """A steady state `y` in the interior of a face. Each part of its stability is found when first asked for."""

    def __init__(self, space: Setting, face: Face, y: Array) -> None:
        self.space, self.face, self.y = space, face, y if space.ode.is_signed else np.maximum(y, 0.0)
        self._growths: dict[Invader, Growth | NumericalError] = {}

    @cached_property
    def densities(self) -> Array:
        densities = np.zeros(len(self.space.ode.states))
        densities[self.face.rows] = reported_densities(self.space.ode, self.y, self.space.p)[self.face.rows]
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
                found = leading_eigenvalue(space.ode, self.y, space.p, [rarest])
                return found if abs(found.real) > _SLOWEST_RELAXED * space.fastest_rate else None
        return None

    @cached_property
    def inner_rate(self) -> float:
        """The greatest growth rate of a perturbation within the face; minus infinity if there is none."""
        return max(map(self.space.ode.growth_rate, self.eigenvalues), default=-np.inf)

    @cached_property
    def noise(self) -> float:
        """The size below which that rate counts as 0.

        At a fold or a pitchfork the state itself is found only roughly, and the rate changes within its error.
        """
        space, face = self.space, self.face
        if not (space.ode.jacobian and space.ode.size <= DENSE_SIZE):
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
            if self.space.ode.depends_on_densities and len(absent) > 1 and self.inner_rate < 0:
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
        return space.ode.growth_rate(growth if growth * sign > 0 else sign)


def distinct(states: Iterable[Equilibrium | None]) -> Sequence[Equilibrium]:
    return list(dict.fromkeys(state for state in states if state is not None))


def warn_of_limits(ode: ODESystem, p: Array) -> None:
    """Warn where a state that only lasts very long may pass for a steady one, at any of a batch of parameters."""
    if ode.is_finite_population:
        warn(
            f"{ode.closure} follows a finite population, which in the end dies out if it can at all; a state that "
            "only lasts very long may pass for a steady one"
        )
    own = np.abs(p[: len(ode.parameters)])
    if (slow := (own > 0) & (own < _ZERO_ANALYTIC * ode.fastest_rates(p))).any():
        warn(
            f"{ode.parameters[np.argwhere(slow)[0, 0]]} is below {_ZERO_ANALYTIC:g} of the fastest rate; a state "
            "that changes so slowly may pass for a steady one"
        )
