"""The derivatives of a trajectory by its parameters and its initial densities.

They come from the variational equations where those hold. Otherwise they are finite differences of whole
trajectories: for an iterative closure, at the edge of a parameter's range, where the state moves a jump, and where
all the digits of a large system's are wanted.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from closuregen.groundwork import progress
from closuregen.groundwork.errors import InputError, NumericalError, ParameterError, warn
from closuregen.groundwork.inputs import known_name, members_of
from closuregen.groundwork.members import separated
from closuregen.runtime.integration.integrator import default_tolerance, integrate
from closuregen.runtime.integration.trajectory import TooManyStepsError
from closuregen.runtime.ode_system import Array, Mask, ODESystem
from closuregen.runtime.sensitivity.differences import ACCEPTED, DOUBTFUL, derivative, difference, first_step
from closuregen.runtime.sensitivity.variational import Variational
from closuregen.runtime.starts import Origin, Start

#: Begins the name of an initial density, as in `initial:I`.
INITIAL = "initial:"
#: The tightest tolerance, and the share of a density below which a change of a value by its scale has no effect.
_TIGHTEST, _NO_EFFECT = 1e-13, 1e-6


def varied_names(ode: ODESystem, given: str | Iterable[str]) -> tuple[str, ...]:
    """The parameters and initial densities that a user means. One text may list several, with commas."""
    if not isinstance(given, Iterable):
        raise ParameterError(f"name the parameters, as in 'beta,gamma', not {given!r}")
    texts = [part.strip() for text in ([given] if isinstance(given, str) else given) for part in separated(str(text))]
    names = []
    for text in filter(None, texts):
        if not text.startswith(INITIAL):
            names += members_of(text, ode.parameters, "parameter")
            continue
        state = known_name(text.removeprefix(INITIAL).strip(), ode.states, "state")
        if ode.is_finite_population:
            raise InputError(f"{ode.closure} starts from a whole count, so it has no derivative by {text}")
        names.append(INITIAL + state)
    for name in ode.schedule.keys() & set(names):
        raise ParameterError(f"{name} is a table in time, and cannot be varied; multiply it by a parameter that can")
    if ode.start_rule.rest(varied_states(names)) is None:
        taker = ode.start_rule.background[0]
        raise ParameterError(f"{taker} takes what the other states leave; name one of those")
    return tuple(dict.fromkeys(names))


def asked_names(ode: ODESystem, sensitivities: bool | str | Iterable[str]) -> tuple[str, ...]:
    """The same for the public argument of this name, where True stands for all the parameters."""
    every = [name for name in ode.parameters if name not in ode.schedule]
    return varied_names(ode, every if sensitivities is True else sensitivities or ())


def varied_states(names: Iterable[str]) -> list[str]:
    """The states whose initial densities are among the names."""
    return [name.removeprefix(INITIAL) for name in names if name.startswith(INITIAL)]


class Differentiator:
    """Gives a trajectory's curves, and their derivatives by some of the `varied_names`.

    The curves have a column for each time. Their rows are the densities and then, if it `counts_events`, each
    reaction's events for each site since the start.
    """

    def __init__(
        self, ode: ODESystem, names: Sequence[str], counts_events: bool = False, start: Start | None = None
    ) -> None:
        self.ode, self.names = ode, tuple(names)
        rule, varied = self.ode.start_rule, varied_states(names)
        #: The state at whose cost an initial density grows.
        self.rest = rule.payer(varied, start.given, start.densities) if start and varied else rule.rest(varied) or ""
        self._counters = len(ode.reactions or ()) if counts_events else 0
        #: The steps after which a trajectory is given up, if not the integrator's own limit.
        self.max_steps: int | None = None
        #: Whether a finite difference is checked against a finer one even where its value gives a fair step.
        self.checks_steps = True
        self._variational: dict[int, Variational] = {}

    def value(self, origin: Origin, name: str) -> float:
        """The value of a parameter or an initial density."""
        if name.startswith(INITIAL):
            return origin.densities[name.removeprefix(INITIAL)]
        return float(origin.p[self.ode.parameters.index(name)])

    def moved(self, origin: Origin, values: Mapping[str, float]) -> Origin:
        """An origin with other values, unchecked."""
        ode, p, densities = self.ode, origin.p.copy(), dict(origin.densities)
        for name, value in values.items():
            if name.startswith(INITIAL):
                densities[self.rest] -= value - densities[name.removeprefix(INITIAL)]
                densities[name.removeprefix(INITIAL)] = value
            else:
                p[ode.parameters.index(name)] = value
        if ode.totals and densities != origin.densities:
            ode.start(densities)  # which refuses impossible ones in the runtime's terms
            p = ode.arguments(dict(zip(ode.parameters, p, strict=False)), densities)
        return replace(origin, p=p, densities=densities)

    def curves(self, origin: Origin, times: Array, tolerance: float | None) -> Array:
        """The curves alone."""
        self.ode.check(origin.p)
        if not self._counters:
            path = integrate(
                self.ode, origin.state(self.ode), origin.p, times, tolerance, origin.time, max_steps=self.max_steps
            )
            return self.ode.densities(path, origin.p)
        return self._by_equations(origin, (), times, tolerance)[0]

    def with_gradients(
        self, origin: Origin, times: Array, tolerance: float | None, withholds: bool = False
    ) -> tuple[Array, Array]:
        """The curves, and their derivative by each name along a further first axis.

        If it `withholds`, a derivative that has lost its digits is NaN, and a warning says why.
        """
        self.ode.check(origin.p)
        smooth, found = [name for name in self.names if self._is_smooth(origin, name)], {}
        if smooth and not self.ode.is_iterative and (self.ode.is_small or not withholds):
            try:
                curves, gradients = self._by_equations(origin, smooth, times, tolerance)
                if withholds:
                    gradients = self._confirmed(origin, smooth, times, tolerance, curves, gradients)
                found = dict(zip(smooth, gradients, strict=True))
            except NumericalError as cause:  # a derivative may overflow where the rate does not
                if isinstance(cause, TooManyStepsError):
                    raise
        if not found:
            curves = self.curves(origin, times, tolerance)
        for name in (name for name in self.names if name not in found):
            found[name], is_doubtful = self._by_differences(origin, name, times, tolerance)
            if withholds:
                why = "the solution is not smooth in it there, or its effect is too small"
                _withhold(found[name], np.broadcast_to(is_doubtful, curves.shape), name, times, why)
        return curves, np.array([found[name] for name in self.names]).reshape(-1, *curves.shape)

    def _is_smooth(self, origin: Origin, name: str) -> bool:
        """Whether the variational equations hold. At 0 a value may bring in a state, whose conditionals are 0/0."""
        varying, value = self.ode.varying, self.value(origin, name)
        # A difference quotient would straddle a switch that moves, and one at a jump in a table would go unseen.
        can_jump = self.ode.kernel and varying.forcing and not self.ode.schedule
        if varying.switches_with_state or (name in varying.switches_with and not can_jump):
            return False
        return value != 0 and (not name.startswith(INITIAL) or origin.densities[self.rest] > 1e-5 * value)

    def _equations(self, directions: int) -> Variational:
        if directions not in self._variational:
            self._variational[directions] = Variational.around(self.ode, directions, self._counters)
        return self._variational[directions]

    def _by_equations(
        self,
        origin: Origin,
        names: Sequence[str],
        times: Array,
        tolerance: float | None,
        stretches: Array | float = 1.0,
    ) -> tuple[Array, Array]:
        """A direction is its value times its stretch, so that a sensitivity has the size of its variable."""
        ode, whole, n = self.ode, self._equations(len(names)), self.ode.size
        values = np.array([self.value(origin, name) for name in names])
        start, p = np.zeros((1 + len(names), whole.width)), np.zeros((1 + len(names), len(origin.p)))
        start[0, :n], p[0] = origin.state(self.ode), origin.p
        for block, (name, value) in enumerate(zip(names, values, strict=True), start=1):
            if name.startswith(INITIAL):
                up, down = (self.moved(origin, {name: value * (1 + step)}) for step in (1e-5, -1e-5))
                start[block, :n], p[block] = self._start_change(origin, name), (up.p - down.p) / 2e-5
            else:
                p[block, ode.parameters.index(name)] = value
        start[1:], p[1:] = (start[1:].T * stretches).T, (p[1:].T * stretches).T
        accuracy = tolerance or default_tolerance(ode)
        path = integrate(whole, start.ravel(), p.ravel(), times, accuracy, origin.time, max_steps=self.max_steps)
        path = path.reshape(*start.shape, -1)
        blocks = np.array(
            [np.vstack([ode.densities(rows[:n], own), rows[n:]]) for rows, own in zip(path, p, strict=True)]
        )
        if names:  # in a reduced system the densities have a constant part
            blocks[1:, : len(ode.states)] -= ode.densities(np.zeros(n), 0 * origin.p)[:, None]
        return blocks[0], blocks[1:] / (values * stretches)[:, None, None]

    def _confirmed(
        self, origin: Origin, names: Sequence[str], times: Array, tolerance: float | None, curves: Array, slopes: Array
    ) -> Array:
        """The derivatives at tighter tolerances, until two agree. Those that never do are withheld.

        An error is about the tolerance times the greatest value so far, and the derivative by a tiny seed is vast
        while the epidemic rises. Each trial moves the values in their last digits too, so that it rounds otherwise.
        """
        values = np.array([self.value(origin, name) for name in names])
        scales = np.array([self._scale(origin, name, times) for name in names])
        effects = (np.abs(slopes) / np.where(curves == 0, np.inf, np.abs(curves))).max(axis=(1, 2))
        # A value that hardly matters needs a longer direction, or its sensitivity lies below the absolute tolerance.
        stretches = np.maximum(scales / np.maximum(1, 1e3 * effects * scales) / np.abs(values), 1)
        for trial in (1, 2):
            start = self.moved(origin, dict(zip(names, values * (1 - trial * 1e-14), strict=True)))
            accuracy = max((tolerance or default_tolerance(self.ode)) / 100**trial, _TIGHTEST)
            coarse, slopes = slopes, self._by_equations(start, names, times, accuracy, stretches)[1]
            gaps = np.abs(slopes - coarse) - _NO_EFFECT * np.abs(curves) / scales[:, None, None]
            if (gaps <= ACCEPTED * np.abs(slopes)).all():
                break
        for name, own, is_lost in zip(names, slopes, ~(gaps <= DOUBTFUL * np.abs(slopes)), strict=True):
            _withhold(own, is_lost, name, times, "it is what remains of far larger terms, and has lost its digits")
        return slopes

    def _scale(self, origin: Origin, name: str, times: Array) -> float:
        """A value near 0 says nothing of its scale: a density's is 1, and a rate's one event in the whole run."""
        least = 1.0 if name.startswith(INITIAL) else 1 / max(1.0, times[-1] - origin.time)
        return max(abs(self.value(origin, name)), least)

    def _start_change(self, origin: Origin, name: str) -> Array:
        """The derivative of the start by an initial density, times that density.

        The start is a polynomial in the densities. Where a share of a tiny density is lost in a variable's rounding
        error, a wider step is taken.
        """
        value, rest = self.value(origin, name), origin.densities[self.rest]
        step = 1e-5 * min(value, rest)
        up, down = (self.moved(origin, {name: value + sign * step}).state(self.ode) for sign in (1, -1))
        change = (up - down) / (2 * step)
        if step < 1e-7 * rest:
            wide = [self.moved(origin, {name: value + count * 1e-7 * rest}).state(self.ode) for count in range(3)]
            is_rounded = np.abs(up - down) < 1e-7 * np.abs(up)
            change = np.where(is_rounded, (4 * wide[1] - 3 * wide[0] - wide[2]) / (2e-7 * rest), change)
        return change * value

    def _by_differences(self, origin: Origin, name: str, times: Array, tolerance: float | None) -> tuple[Array, Mask]:
        """The derivative, and for each time whether it is in doubt."""
        accuracy, value = max(1e-2 * (tolerance or default_tolerance(self.ode)), 1e-12), self.value(origin, name)

        def curves(shift: float) -> Array:
            return self.curves(self.moved(origin, {name: value + shift}), times, accuracy)

        scale, states = self._scale(origin, name, times), len(self.ode.states)
        try:
            with progress.reported_to(None):
                if not self.checks_steps and abs(value) > 1e-3 * scale:
                    return difference(curves, first_step(abs(value), accuracy), states)[0], np.zeros(len(times), bool)
                return derivative(curves, scale, accuracy, states)
        except ParameterError as cause:
            raise ParameterError(
                f"there is no derivative by {name}, which cannot move from {value:g}: {cause}"
            ) from None


def _withhold(slopes: Array, is_lost: Mask, name: str, times: Array, cause: str) -> None:
    slopes[is_lost] = np.nan
    if len(lost := times[is_lost.any(axis=0)]):
        span = f"at t = {lost[0]:g}" if len(lost) == 1 else f"at {len(lost)} times from t = {lost[0]:g}"
        warn(f"a derivative by {name} is left out {span}: {cause}")
