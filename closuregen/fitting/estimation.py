"""The driver of a fit: read the data, search, polish, and measure the uncertainty."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from closuregen.derivation.driver import derive
from closuregen.derivation.system import System
from closuregen.fitting import doubts
from closuregen.fitting.bounds import UNBOUNDED, Fitted, fitted_bounds
from closuregen.fitting.likelihood import SAME, Likelihood, Optimum
from closuregen.fitting.noise import Noise, noise_named
from closuregen.fitting.observations import Observations, ObservedSum
from closuregen.fitting.predictions import Predictions
from closuregen.fitting.results import ClosureFit, Fit, Interval
from closuregen.fitting.search import search
from closuregen.fitting.space import ADVICE
from closuregen.fitting.uncertainty import BetterOptimumError, Information, interval_end
from closuregen.groundwork import progress
from closuregen.groundwork.errors import (
    InputError,
    NumericalError,
    ParameterError,
    note,
    quote,
    recorded_warnings,
    warn,
)
from closuregen.groundwork.inputs import NamedNumbers, Number, one_or_many, positive_number, spelt_out
from closuregen.groundwork.stepwise import plain_values
from closuregen.io.series.reading import DataLike, Request, read_series
from closuregen.runs.initial_condition import InitialCondition, NodeStates
from closuregen.runtime.loading import SystemLike, as_ode, unreduced
from closuregen.runtime.ode_system import Array, ODESystem
from closuregen.runtime.physical import breach
from closuregen.runtime.records import record
from closuregen.runtime.sensitivity.derivatives import INITIAL, varied_names, varied_states
from closuregen.runtime.starts import start_of


def fit(
    systems: SystemLike | Iterable[SystemLike],
    data: DataLike,
    *,
    observe: Mapping[str, str] | str,
    fit: Fitted,
    parameters: NamedNumbers | None = None,
    initial: NamedNumbers | InitialCondition | None = None,
    initial_nodes: NodeStates | None = None,
    cases: NamedNumbers | None = None,
    population: Number | None = None,
    noise: str = "gaussian",
    time_column: str | None = None,
    where: Mapping[str, object] | None = None,
    until: object = None,
    read: Mapping[str, object] | None = None,
) -> Fit:
    """Estimate parameters from a time series by maximum likelihood, with standard errors and profile intervals.

    Parameters
    ----------
    systems
        A system from `derive` or a generated module, or several to set side by side.
    data
        The path of a table, a DataFrame, a dict of arrays, or a pair `(times, values)`.
    observe
        What each column counts: a state, a sum such as `E+I`, or `new:I` for the entries into a state since the row
        before. A number or a further parameter may multiply it, as in `rho*new:I`. One text names its column too.
    fit
        The parameters to estimate. `initial:I` is the initial density of I. Bounds are given as in `"R0=1:2"` or
        `{"R0": (1, 2), "gamma": (0.1, None), "rho": None}`.
    parameters, initial
        The fixed values, and starting guesses for fitted ones. No guess is needed. `initial` holds at time 0.
        If no start is given, the initial density of each contagion is estimated too.
    initial_nodes, cases
        In place of `initial`, as in `solve`.
    population
        The number of sites, if the data are counts and not densities.
    noise
        `gaussian` (least squares), `poisson` or `negative-binomial`.
    time_column
        The column of the times, if it is not the only one of dates or times; `YEAR+WEEK` joins two. Dates count as
        days from the first.
    where, until
        Keep the rows with this value, or one of these values, in each of some columns; and up to this time or date.
    read
        What settles a doubt about the data, as its message says, such as `dates`, `origin` or `encoding`.

    Raises
    ------
    NumericalError
        If no maximum of the likelihood is found.

    Examples
    --------
    >>> import closuregen as cg
    >>> system = cg.derive("A -> B : rate", graph="chain", closure="mean-field")
    >>> left = {"day": [1, 2, 3, 4], "left": [608, 366, 225, 134]}
    >>> found = fit(system, left, observe={"left": "A"}, fit="rate", initial={"A": 1}, population=1000)
    >>> print(f"{found.estimates['rate']:.3f}")
    0.500
    """
    kind, names, labelled = noise_named(noise), fitted_bounds(fit), _labelled(systems)
    formulas = {observe: observe} if isinstance(observe, str) else observe
    if not isinstance(formulas, Mapping) or not formulas:
        raise ParameterError(f"say what each column counts, as in observe={{'in_bed': 'I'}}, not {quote(observe)}")
    observables = {column: ObservedSum.parse(formula) for column, formula in formulas.items()}
    sites = None if population is None else positive_number(population, "the population")
    events, are_counts = (
        [name for name, each in observables.items() if each.is_incidence],
        bool(sites) or kind.is_for_counts,
    )
    series = read_series(data, Request(list(observables), time_column, where, until, events, are_counts), read)
    observations = Observations(series, observables, sites)
    _require_counts(observations, kind)

    if parameters is not None and not isinstance(parameters, Mapping):
        raise ParameterError(f"give each parameter by name, in a dict, not as {quote(parameters)}")
    every_parameter = {name for each in labelled.values() for name in _names_of(as_ode(each))}

    condition = InitialCondition.of(initial, initial_nodes, cases)

    def predictions_of(system: SystemLike) -> Predictions:
        """Among different models, a parameter that only others have is left out."""
        ode = as_ode(system)
        foreign = every_parameter - _names_of(ode)
        own = {name: bounds for name, bounds in names.items() if spelt_out(name) not in foreign}
        if not own:
            raise ParameterError(f"{', '.join(names)} must hold a parameter of each model, so that each can be fitted")
        given = {name: value for name, value in (parameters or {}).items() if spelt_out(str(name)) not in foreign}
        unknown = _unknown_start(ode, own) if condition.is_default else {}
        if not any(name.startswith(INITIAL) for name in own):
            own |= {INITIAL + state: UNBOUNDED for state in unknown}
        start = start_of(ode, InitialCondition(unknown) if unknown else condition)
        return Predictions(ode, observations, own, given, start)

    every = {label: predictions_of(system) for label, system in labelled.items()}
    added = dict.fromkeys(name for each in every.values() for name in each.names if name.startswith(INITIAL))
    if added and not any(name.startswith(INITIAL) for name in names):
        note(f"no start was given, so {', '.join(added)} will be estimated too; --initial fixes it")
    if len(observations.values) <= (most := max(len(each.names) for each in every.values())):
        raise InputError(
            f"fitting {most} parameter{'s' * (most > 1)} takes more data than that, not {len(observations.values)}"
        )
    found: dict[str, ClosureFit] = {}
    for label, predictions in every.items():
        likelihood = Likelihood(predictions, kind(observations.values, predictions.least_means))
        guesses = [predictions.guesses, *(each.estimates for each in list(found.values())[-1:])]
        _warn_of_input(predictions)
        stand_in = _stand_in(labelled[label])
        if stand_in is not None:
            rough = Likelihood(predictions_of(stand_in), kind(observations.values))
            optima = search(rough, _as_arrays(guesses, predictions.names), True, f"{stand_in.closure} first").optima
            guesses += [dict(zip(predictions.names, rough.space.values(each.x), strict=True)) for each in optima[:1]]
        found[label] = _estimate(likelihood, _as_arrays(guesses, predictions.names), stand_in is None, label)
        for message in found[label].warnings:
            warn(f"{label}: {message}" if len(every) > 1 else message)
    return Fit(found, kind.name, series.times, series.values, series.origin, series.time_name)


def _names_of(ode: ODESystem) -> set[str]:
    return set(map(spelt_out, [*ode.parameters, *ode.axes]))


def _unknown_start(ode: ODESystem, names: Iterable[str]) -> dict[str, float]:
    """The states whose densities are estimated if no start is given, each at 0: those named, or else contagions."""
    rule, asked = ode.start_rule, varied_names(ode, [name for name in names if name.startswith(INITIAL)])
    named, contagions = varied_states(asked), (*rule.seeds, *rule.unseeded)
    if not named and (rule.objection or not contagions):
        rule.announce()
    elif ode.is_finite_population:
        raise InputError(f"{ode.closure} starts from a whole count, which cannot be estimated; give --initial")
    return dict.fromkeys(named or contagions, 0.0)


def _labelled(systems: SystemLike | Iterable[SystemLike]) -> dict[str, SystemLike]:
    """Each system under its closure's name, and its model's or its graph's where those differ.

    A reduced system gives way to its full one, in which a small count is not found by subtraction.
    """
    listed = list(map(unreduced, one_or_many(systems)))
    if not listed:
        raise InputError("name at least one system to fit")
    every = list(map(as_ode, listed))
    others = [each.model for each in every], [each.graph for each in every]
    labels = [
        ", ".join(parts)
        for parts in zip(*(row for row in others if len(set(row)) > 1), [each.closure for each in every], strict=True)
    ]
    labels = [f"{label} ({at})" if labels.count(label) > 1 else label for at, label in enumerate(labels, start=1)]
    return dict(zip(labels, listed, strict=True))


def _require_counts(observations: Observations, noise: type[Noise]) -> None:
    values = observations.values
    if not noise.is_for_counts:
        return
    if observations.population is None and not all(
        isinstance(each.factor, str) for each in observations.observables.values()
    ):
        raise ParameterError(f"{noise.name} noise is for counts, so it needs --population (in Python, population=...)")
    if (values < 0).any():
        raise InputError(f"{observations.place(int(values.argmin()))}, but {noise.name} noise is for counts")
    if (is_broken := np.abs(values - np.round(values)) > 1e-6).any():
        warn(f"{observations.place(int(is_broken.argmax()))}, but {noise.name} noise is for whole counts")


def _warn_of_input(predictions: Predictions) -> None:
    """Of a guess that the model does not admit, and of times between its steps."""
    if len(predictions.guesses) == len(predictions.names):
        try:
            predictions.require_possible(np.array([predictions.guesses[name] for name in predictions.names]))
        except ParameterError as cause:
            warn(f"the starting guess cannot be used, nor can the fit end there: {cause}")
    if step := predictions.ode.time_step:
        steps = predictions.observations.times / step
        if (is_between := np.abs(steps - np.round(steps)) > 1e-6).any():
            warn(
                f"the time {steps[is_between][0] * step:g} lies between two steps, and gets the state after the earlier"
            )


def _stand_in(system: SystemLike) -> System | None:
    """For a system that is slow to solve, a small one on which to search for a start."""
    if isinstance(system, System) and not as_ode(system).kernel:
        for closure in ("compact-pairwise" if system.is_by_node else "pair", "mean-field"):
            with suppress(InputError), recorded_warnings(silent=True):
                small = derive(system.model, system.graph, closure, time_step=system.time_step)
                if small.parameters == system.parameters and as_ode(small).kernel:
                    return small
    return None


def _as_arrays(guesses: Iterable[Mapping[str, float]], names: Sequence[str]) -> list[Array]:
    return [np.array([guess.get(name, np.nan) for name in names]) for guess in guesses if guess]


def _estimate(likelihood: Likelihood, guesses: Sequence[Array], is_thorough: bool, label: str) -> ClosureFit:
    found = search(likelihood, guesses, is_thorough, label)
    if not (optima := found.optima):
        raise NumericalError(
            f"the fit of {label} failed, since it could be solved from no start: {likelihood.failure}. {ADVICE}"
        )
    x = optima[0].x
    for _ in range(10):
        best = likelihood.polished(x)
        if not best.has_converged:
            break
        information = Information.at(likelihood, best.x)
        if information.is_idle.all():
            raise NumericalError(
                f"the fit of {label} failed: what is observed does not change with "
                f"{' or '.join(likelihood.predictions.names)} near the best values that were found; "
                f"check --observe, --population and --initial. {ADVICE}"
            )
        try:
            intervals, rival = _intervals(likelihood, best, found.optima, information, label)
        except BetterOptimumError as better:
            x = better.x
            continue
        said = [
            *doubts.of_parameters(likelihood, best, information, intervals),
            *doubts.of_search(likelihood, found, rival),
        ]
        return _record(likelihood, best, information, intervals, said)
    raise NumericalError(
        f"the fit of {label} did not converge; it got to {likelihood.described(best.x)}. "
        "Fit fewer parameters, or give starting guesses with --set"
    )


def _intervals(
    likelihood: Likelihood, best: Optimum, optima: Sequence[Optimum], information: Information, label: str
) -> tuple[list[Interval], Optimum | None]:
    """Intervals that hold every fit that is about as good as the best; and one such in another valley, if any."""
    rivals = [each for each in optima if each.cost < best.cost + likelihood.noise.rise(len(best.x))]
    found, rival = [], None
    with progress.task(f"Profiling {label}", len(best.x)) as advance:
        for at in range(len(best.x)):
            ends = [interval_end(likelihood, best, information, at, side) for side in (0, 1)]
            for other, (side, sign) in itertools.product(rivals, enumerate((-1, 1))):
                value, end = likelihood.space.values(other.x)[at], ends[side]
                if end is not None and sign * (value - end) > 1e-3 * abs(value):
                    ends[side], rival = interval_end(likelihood, best._replace(x=other.x), information, at, side), other
            found.append((ends[0], ends[1]))
            advance(1)
    return found, rival


def _record(
    likelihood: Likelihood, best: Optimum, information: Information, intervals: Sequence[Interval], said: Sequence[str]
) -> ClosureFit:
    predictions, noise, space = likelihood.predictions, likelihood.noise, likelihood.space
    names, data, ode = predictions.names, predictions.observations, predictions.ode
    x = np.where(best.x - space.low < 1e-6, -np.inf, np.where(space.high - best.x < 1e-6, np.inf, best.x))
    values = space.values(x if likelihood.cost(x) < best.cost + SAME else best.x)
    origin, means = predictions.origin(values), predictions.means(values)
    if noise.is_for_counts and (is_impossible := (means <= 0) & (data.values > 0) & (data.moments == 0)).any():
        raise InputError(f"{data.place(int(is_impossible.argmax()))}, but --initial makes that 0 at time 0")
    parameters = plain_values(ode.named(origin.p))
    densities = {state: max(value, 0.0) for state, value in origin.densities.items()}
    fine = np.linspace(0, data.times[-1], 401)
    with recorded_warnings(silent=True) as of_solution:
        run = record(ode, replace(origin, densities=densities).state(ode), origin.p, fine)
        if outside := breach(ode, run.path, origin.p):
            warn(outside[1])
    with recorded_warnings(silent=True):
        at_rows, smooth = predictions.curves(values, data.times), predictions.curves(values, fine)
    curves, expected = {}, {}
    for row, (column, observable) in enumerate(data.observables.items()):
        at_rows[row, 0] = np.nan if observable.is_incidence else at_rows[row, 0]
        curves[column] = (data.times, at_rows[row]) if observable.is_incidence else (fine, smooth[row])
        expected[column] = at_rows[row, np.searchsorted(data.times, data.series.times)]

    def by_name(numbers: Array) -> dict[str, float | None]:
        return {name: None if np.isnan(value) else value for name, value in zip(names, numbers.tolist(), strict=True)}

    spread = noise.nuisance_value(means, len(names))
    return ClosureFit(
        estimates=dict(zip(names, values.tolist(), strict=True)),
        standard_errors=by_name(
            np.where(information.is_at_limit, np.nan, information.deviations * space.slopes(best.x))
        ),
        intervals=dict(zip(names, intervals, strict=True)),
        correlations=dict(zip(names, map(by_name, information.correlations), strict=True)),
        log_likelihood=-best.cost / 2,
        aic=best.cost + 2 * (len(names) + bool(noise.nuisance)),
        noise_parameters={noise.nuisance: spread} if noise.nuisance and spread is not None else {},
        parameters=parameters,
        initial=densities,
        predictions=expected,
        warnings=(*of_solution, *said, *doubts.of_misfit(likelihood, means)),
        _curves=curves,
    )
