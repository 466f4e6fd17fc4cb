"""The stability of steady states: within their face, and against each invader."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from closuregen.analysis.equilibria.invasion import THREE_DIGITS, UNBOUNDED, Growth
from closuregen.analysis.equilibria.ordering import Ordering, ordering
from closuregen.analysis.equilibria.space import Space, setting_of
from closuregen.analysis.faces.face import Face
from closuregen.analysis.faces.flows import States
from closuregen.analysis.faces.setting import batches
from closuregen.analysis.faces.structure import Invader
from closuregen.analysis.faces.time_scales import TimeScales
from closuregen.analysis.solver.eigenvalues import ANALYTIC_ERROR, Spectrum, slowest_mode, spectra
from closuregen.analysis.solver.problem import DENSE_SIZE
from closuregen.groundwork.errors import warn
from closuregen.runtime.ode_system import Array
from closuregen.runtime.physical import reported

STABLE, UNSTABLE, NEUTRAL, UNKNOWN = "stable", "unstable", "neutral", "unknown"

#: A steady state is found to a relative error below this, so an eigenvalue is known to this share of a reaction's rate.
_STATE_ERROR = 1e-8


class Equilibrium:
    """A steady state `y` in the interior of a face. A rate that could not be found is NaN.

    Each part of its stability is found when first asked for, or for many states at once by `examine`.
    """

    def __init__(self, space: Space, face: Face, y: Array, densities: Array | None = None) -> None:
        self.space, self.face, self.y = space, face, y if space.ode.is_signed else np.maximum(y, 0.0)
        self.densities = face_densities(face, self.y, space.p) if densities is None else densities
        self.spectrum: Spectrum | None = None
        self.growths: dict[Invader, Growth] = {}

    @property
    def eigenvalues(self) -> NDArray[np.complex128]:
        """Those of the Jacobian within the face, without the zeros from conservation laws."""
        find_spectra([self])
        assert self.spectrum
        return self.spectrum.values

    @cached_property
    def inner_rate(self) -> float:
        """The greatest growth rate of a perturbation within the face; minus infinity if there is none."""
        values = self.eigenvalues if self.space.ode.time_step else [self.eigenvalues.real.max(initial=-np.inf)]
        return max(map(self.space.ode.growth_rate, values), default=-np.inf)

    @cached_property
    def noise(self) -> float:
        """The size below which that rate counts as 0.

        At a fold or a pitchfork the state itself is found only roughly, and the rate changes within its error.
        """
        space, face, nearest = self.space, self.face, np.abs(self.eigenvalues).min(initial=np.inf)
        assert self.spectrum
        least = max(self.spectrum.error, _STATE_ERROR * space.slowest)
        if space.ode.size > DENSE_SIZE or space.ode.classes or not least < nearest < 1e-4 * space.fastest:
            return least
        problem, x, one = space.setting.problem(face), self.y[face.present, None], np.zeros(1, np.intp)
        scale, mode = problem.scale(x, one), slowest_mode(problem, x[:, 0])[:, None]
        error = min((np.abs(problem.field(x, one) / scale).max() + 1e-15 * space.fastest) / nearest, 0.1)
        (moved,) = spectra(problem, x + error * mode / np.abs(mode / scale).max(), face.motions)
        return float(max(least, 5 * abs(np.abs(moved.values).min(initial=np.inf) - nearest)))

    @cached_property
    def ordering(self) -> Ordering:
        """How it fares against sublattice order, which the other verdicts leave out since no run here can have that."""
        space = self.space
        return Ordering() if self.face.is_static else ordering(space.ode, self.y, space.p, space.fastest)

    @property
    def is_degenerate(self) -> bool:
        """Whether it has neighbours on its face that are steady too, and have the same conserved quantities."""
        if self.face.is_static:
            return self.face.is_jammed or len(self.face.states) > self.face.stated_sums
        return bool(np.abs(self.eigenvalues).min(initial=np.inf) <= self.noise)

    @property
    def is_in_continuum(self) -> bool:
        """Whether it is degenerate by the structure of its face, and not just at a transition."""
        # Domains that coarsen approach a jammed face as a power of the time, and so never quite reach it.
        return self.is_degenerate and (self.face.is_continuum or self.space.face_near(self.y, 1e-4).is_jammed)

    @property
    def is_stalled(self) -> bool:
        """Whether it may only change too slowly to tell, as large domains with few walls between them do."""
        if not self.is_degenerate or self.is_in_continuum:
            return False
        return bool(np.abs(self.y[self.face.present] / self.face.units).min(initial=1.0) < 1e-8)

    def growth(self, invader: Invader) -> Growth:
        """An invader's growth rate, to three digits."""
        find_growths([self], invader)
        return self.growths[invader]

    def growing(self, within: States | None) -> list[Invader]:
        """The invaders whose trace grows."""
        return [each for each in self.space.growers(self.face, within) if self.growth(each).sure > 0]

    def leading(self, within: States | None, is_exact: bool = False) -> tuple[float, Invader | None]:
        """The greatest growth rate, or one that is positive; and the invader that has it. It is NaN if unknown.

        Unless it `is_exact`, a rate whose sign is unsure is 0.
        """
        inner = self.inner_rate if is_exact or not abs(self.inner_rate) <= self.noise else 0.0
        if not inner <= 0:
            return inner, None

        def rate(invader: Invader) -> float:
            return self.growth(invader).rate if is_exact else self.growth(invader).sure

        rates = {None: max(inner, -self.space.fastest)} | {
            each: rate(each)
            for each in self.space.growers(self.face, within)
            if not any(rate(other) > 0 for other in self.space.offspring(self.face, each))
        }
        invader = max(rates, key=lambda each: 1e-300 if np.isnan(rates[each]) else rates[each])
        return rates[invader], invader

    def doubt(self, within: States | None) -> str:
        """Why its stability is not known; empty if it is."""
        if np.isnan(self.inner_rate):
            return self.space.setting.problem(self.face).objection or "its leading eigenvalue was not found"
        if self.is_stalled:
            return "it changes too slowly to tell whether it is steady"
        return next(filter(None, (self.growth(each).failure for each in self.space.growers(self.face, within))), "")

    def absorbs_mixture(self, states: States) -> bool:
        """Whether a trace of all these states together dies, though one of them alone may grow.

        That takes a rate with a ratio of densities, as where a parasite drives its host extinct.
        """
        absent = states - self.face.states
        if self.space.ode.depends_on_densities and len(absent) > 1 and self.inner_rate < 0:
            return self.growth(Invader(self.face.states, absent, absent, frozenset())).sure < 0
        return False

    def repels(self, within: States | None = None) -> bool:
        """Whether some perturbation is known to grow."""
        return self.inner_rate > self.noise or bool(self.growing(within))

    def attracts(self, within: States | None = None) -> bool:
        """Whether every perturbation is known to decay that leaves the conserved quantities as they are."""
        if not self.inner_rate < -self.noise or self.is_degenerate:
            return False
        invaders = self.space.invaders(self.face, within)
        return not any(each.accumulating for each in invaders) and all(self.growth(each).sure < 0 for each in invaders)

    def absorbs(self, within: States) -> bool:
        """The same, but that a trace may stay where it cannot multiply, as on a poisoned surface."""
        is_isolated, space = self.inner_rate < -self.noise and not self.is_degenerate, self.space
        if not (is_isolated and all(self.growth(each).sure < 0 for each in space.growers(self.face, within))):
            return False
        return all(self.growth(each).sure <= 0 for each in space.invaders(self.face, within))

    def stability(self, within: States, is_isolated: bool) -> tuple[str, float | None]:
        """The verdict, and the greatest growth rate of any perturbation. That along a continuum is 0."""
        rates = [0.0 if abs(self.inner_rate) <= self.noise else self.inner_rate, *[0.0] * (not is_isolated)]
        for invader in self.space.invaders(self.face, within):
            rate = self.rate_of(invader)
            rates.append(0.0 if invader.accumulating and rate < 0 else rate)
        if not max(rates) > 0 and not (order := self.ordering).rate < -order.error:
            rates.append(order.rate if order.grows or (np.isnan(order.rate) and max(rates) < 0) else 0.0)
        rate = float(np.nanmax([*rates, -np.inf]))
        if np.isnan(rates).any() or self.is_stalled or rate >= UNBOUNDED:
            return UNSTABLE if rate > 0 else UNKNOWN, None
        if rate == -UNBOUNDED:
            return STABLE, None
        return (UNSTABLE, rate) if rate > 0 else (STABLE, rate) if -np.inf < rate < 0 else (NEUTRAL, 0.0)

    def rate_of(self, invader: Invader) -> float:
        """The true growth rate of a trace's active states, to full accuracy."""
        space, sign = self.space, self.growth(invader).sure
        if not 0 < abs(sign) < UNBOUNDED:
            return sign
        # What a growing trace leaves behind grows with it, and is then no more than one of its parts.
        whole = invader._replace(accumulating=frozenset()) if sign > 0 else invader
        (growth,) = space.invasion(self.face, whole).growth(space.setting, self.y[:, None], 1e-8, is_magnified=sign < 0)
        return space.ode.growth_rate(growth.rate if growth.rate * sign > 0 else sign)


def face_densities(face: Face, y: Array, p: Array) -> Array:
    """The densities of a state or a batch, with exactly 0 for each state that the face lacks."""
    densities = np.zeros((len(face.ode.states), *y.shape[1:]))
    densities[face.rows] = reported(face.ode.densities(y, p))[face.rows]
    return densities


def find_spectra(states: Iterable[Equilibrium]) -> None:
    """Give each state its eigenvalues, if it lacks them."""
    for face, alike in _by_face(state for state in states if state.spectrum is None):
        for batch in batches(face.ode, alike):
            found = [Spectrum(np.empty(0, complex), 0.0)] * len(batch)
            if not face.is_static:
                problem = setting_of([state.space for state in batch]).problem(face)
                found = spectra(problem, np.array([face.restricted(state.y) for state in batch]).T, face.motions)
            for state, spectrum in zip(batch, found, strict=True):
                state.spectrum = spectrum


def find_growths(states: Sequence[Equilibrium], invader: Invader, accuracy: float = THREE_DIGITS) -> None:
    """Give some states of one face an invader's growth rate, if they lack it."""
    if waiting := [state for state in dict.fromkeys(states) if invader not in state.growths]:
        invasion = waiting[0].space.invasion(waiting[0].face, invader)
        for batch in batches(waiting[0].space.ode, waiting):
            setting, residents = setting_of([state.space for state in batch]), np.array([state.y for state in batch]).T
            for state, growth in zip(batch, invasion.growth(setting, residents, accuracy), strict=True):
                state.growths[invader] = growth


def examine(states: Iterable[Equilibrium | None], within: States | None) -> None:
    """Find all that decides the stability of many states, in batches. One that repels within its face needs no more."""
    find_spectra(listed := distinct(states))
    for face, alike in _by_face(state for state in listed if not state.inner_rate > state.noise):
        for invader in alike[0].space.growers(face, within):
            find_growths(alike, invader)


def find_attractors(states: Iterable[Equilibrium], within: States) -> None:
    """Find all that `attracts` asks of many states, in batches: also how fast the traces decay that cannot grow."""
    examine(listed := distinct(states), within)
    for face, alike in _by_face(state for state in listed if not state.repels(within)):
        invaders = alike[0].space.invaders(face, within)
        for invader in [] if any(each.accumulating for each in invaders) else invaders:
            find_growths(alike, invader)


def distinct(states: Iterable[Equilibrium | None]) -> Sequence[Equilibrium]:
    return list(dict.fromkeys(state for state in states if state is not None))


def apart(states: Iterable[Equilibrium | None]) -> Sequence[Equilibrium]:
    """Each state of one space once, though it was found both with and without some patterns that vanish in it."""
    kept: list[Equilibrium] = []
    for state in distinct(states):
        alike = (other for other in kept if other.face.states == state.face.states and other.face is not state.face)
        if not any(np.allclose(other.y, state.y, rtol=1e-5, atol=1e-8) for other in alike):
            kept.append(state)
    return kept


def _by_face(states: Iterable[Equilibrium]) -> Iterable[tuple[Face, list[Equilibrium]]]:
    groups = defaultdict(list)
    for state in states:
        groups[state.face].append(state)
    return groups.items()


def warn_of_limits(rates: TimeScales, p: Array) -> None:
    """Warn where a state that only lasts very long may pass for a steady one."""
    with np.errstate(all="ignore"):
        ode, (fastest, slowest) = rates.ode, rates(p)
    if ode.is_finite_population:
        warn(
            f"{ode.closure} follows a finite population, which in the end dies out if it can at all; a state that "
            "only lasts very long may pass for a steady one"
        )
    if (slowest < ANALYTIC_ERROR * fastest).any():
        warn(
            f"a reaction has less than {ANALYTIC_ERROR:g} of the fastest rate; a state that changes so slowly may pass "
            "for a steady one"
        )
