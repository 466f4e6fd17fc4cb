"""The expected value of each datum, as a function of what is fitted."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from closuregen.fitting.bounds import Bounds, by_name
from closuregen.fitting.observations import Observations
from closuregen.groundwork import progress
from closuregen.groundwork.errors import ParameterError, recorded_warnings
from closuregen.groundwork.inputs import NamedNumbers, number, spelt_out
from closuregen.runtime.ode_system import Array, Mask, ODESystem
from closuregen.runtime.physical import has_wrong_rate
from closuregen.runtime.sensitivity.derivatives import INITIAL, Differentiator, varied_names, varied_states
from closuregen.runtime.starts import Origin, Start

#: The steps for each row of the data after which a trial is given up, outside a search.
PATIENCE = 10_000


class Predictions:
    """A system, the data that it is to explain, and the values that are fixed. `values` are in the order of `names`.

    Attributes
    ----------
    names
        What is fitted: parameters, initial densities, and factors of observables.
    bounds
        The least and the greatest value that the user allows for each.
    guesses
        The values that the user gave for some of them.
    patience
        The steps for each row after which a trial is given up.
    """

    def __init__(
        self,
        ode: ODESystem,
        observations: Observations,
        fitted: Mapping[str, Bounds],
        parameters: NamedNumbers,
        start: Start,
    ) -> None:
        self.observations, observables = observations, observations.observables.values()
        self.weights = np.array([each.weights(ode, observations.counts_events) for each in observables])
        own = {spelt_out(name): name for name in ode.parameters}
        self._factors = [own.get(spelt_out(f), f) if isinstance(f := each.factor, str) else f for each in observables]
        self.shares = [f for f in dict.fromkeys(self._factors) if isinstance(f, str) and f not in ode.parameters]
        for share in set(self.shares) & set(ode.states):
            raise ParameterError(f"{share} is a state, and only a number or a parameter can multiply what is observed")
        given = {name: value for name, value in parameters.items() if name not in self.shares}
        ode, given = ode.scheduled(given, origin=observations.series.origin)
        self.ode = ode
        each = (([name] if name in self.shares else varied_names(ode, name), ends) for name, ends in fitted.items())
        self.bounds = by_name((name, ends) for names, ends in each for name in names)
        self.names = tuple(self.bounds)
        varied = varied_names(ode, [name for name in self.names if name not in self.shares])
        self._solver = Differentiator(ode, varied, observations.counts_events, start)

        self.fixed = ode.values(given, free=self.names)
        given |= {name: value for name, value in parameters.items() if name in self.shares}
        numbers = {name: number(value, f"the value for parameter {name!r}") for name, value in given.items()}
        for share in set(self.shares) - {*self.names, *numbers}:
            raise ParameterError(f"the factor {share!r} has no value; give it one with --set, or name it in --fit")
        self.fixed |= {name: numbers[name] for name in self.shares if name not in self.names}
        for factor in self._factors:
            if isinstance(factor, str) and factor in self.fixed and not self.fixed[factor] > 0:
                raise ParameterError(f"the factor {factor!r} must be positive, not {self.fixed[factor]:g}")
        self.patience, self._solver.checks_steps = PATIENCE, ode.is_small
        densities = start.densities
        if start.y is not None and any(name.startswith(INITIAL) for name in self.names):
            raise ParameterError("--initial-nodes fixes the start, so no initial density can be fitted")
        numbers |= {INITIAL + state: value for state, value in densities.items() if value}
        self.guesses = {name: numbers[name] for name in self.names if name in numbers}
        for name, guess in self.guesses.items():
            if not (ends := self.bounds[name])[0] <= guess <= ends[1]:
                raise ParameterError(f"the guess {name} = {guess:g} lies outside its bounds, {ends[0]:g}:{ends[1]:g}")
        p = ode.arguments(dict.fromkeys(self.names, 1.0) | self.fixed, densities)
        self._origin = Origin(p, densities, start.y)
        is_whole = all(state in start.given for state, density in densities.items() if density)  # a guess of all
        if (moving := varied_states(self.names)) and (rest := self._solver.rest) in start.given and not is_whole:
            raise ParameterError(
                f"the start fixes {rest}, at whose cost {INITIAL}{moving[0]} would be fitted; leave {rest} out and it "
                "takes the rest, and give any other state that is there at the start"
            )

    @property
    def free_density(self) -> float:
        """What the fitted initial densities share with the state that takes the rest."""
        sharing = (self._solver.rest, *varied_states(self.names))
        return sum(density for state, density in self._origin.densities.items() if state in sharing)

    @property
    def least_means(self) -> Array:
        """For each datum, a mean below which it is not resolved. Entries are differences, and lose digits."""
        data = self.observations
        is_followed = self.ode.is_small and self.ode.jacobian
        return np.where(data.is_incidence[data.columns] | (not is_followed), 1e-9, 1e-100)

    def origin(self, values: Array) -> Origin:
        moved = {
            name: value for name, value in zip(self.names, values.tolist(), strict=True) if name not in self.shares
        }
        return self._solver.moved(self._origin, moved)

    def require_possible(self, values: Array) -> None:
        """Refuse values at which a rate is negative, as far as that can be told without solving."""
        ode, origin = self.ode, self.origin(values)
        ode.check(origin.p)
        y = ode.start(origin.densities)[:, None]
        times = np.linspace(0, self.observations.times[-1], 1009)
        with np.errstate(all="ignore"):
            rates = ode.varying.in_time(times, origin.p) if ode.varying.in_time else ()
        for what, rate in rates:
            if not np.all((rate >= 0) & np.isfinite(rate)):
                raise ParameterError(f"{what} must be finite and at least 0 at all times")
        if has_wrong_rate(ode, y, origin.p).any():
            raise ParameterError("a rate is negative, or not finite, at the start")
        if any(value < 0 for name, value in zip(self.names, values, strict=True) if name in self.shares):
            raise ParameterError("a factor of an observable must not be negative")

    def means(self, values: Array, tolerance: float | None = None) -> Array:
        """The expected value of each datum."""
        data = self.observations
        with self._trial():
            return self.curves(values, data.times, tolerance)[data.columns, data.moments]

    def curves(self, values: Array, times: Array, tolerance: float | None = None) -> Array:
        """Each observable at each of the times. Entries count from the time before."""
        curves = self._solver.curves(self.origin(values), times, tolerance)
        return self._factor_values(values)[:, None] * self.observations.read_off(self.weights, curves)

    def gradients(self, values: Array, tolerance: float | None = None) -> Array:
        """The derivative of each mean by each value, as `(data, names)`."""
        data = self.observations
        with self._trial():
            curves, gradients = self._solver.with_gradients(self.origin(values), data.times, tolerance)
        found = np.zeros((len(self.names), len(data.values)))
        slopes = data.read_off(self.weights, gradients) * self._factor_values(values)[:, None]
        found[[name not in self.shares for name in self.names]] = slopes[:, data.columns, data.moments]
        plain = data.read_off(self.weights, curves)[data.columns, data.moments]
        return found.T + np.array([plain * self.scaled_by(name) for name in self.names]).T

    def scaled_by(self, name: str) -> Mask:
        """Which data have this as their factor."""
        return np.array([factor == name for factor in self._factors])[self.observations.columns]

    def _factor_values(self, values: Array) -> Array:
        known = self.fixed | dict(zip(self.names, values.tolist(), strict=True))
        return np.array([known[factor] if isinstance(factor, str) else factor for factor in self._factors])

    @contextmanager
    def _trial(self) -> Iterator[None]:
        """A trial's warnings and progress are of no interest, and nor is one that takes very many steps."""
        self._solver.max_steps = self.patience * (20 + len(self.observations.times))
        try:
            with recorded_warnings(silent=True), progress.reported_to(None):
                yield
        finally:
            self._solver.max_steps = None
