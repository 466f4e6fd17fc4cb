"""The critical point of a lattice itself, from the thresholds of its clusters."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from closuregen.analysis.bifurcations.findings import Findings
from closuregen.analysis.bifurcations.survey import AxisSearch
from closuregen.analysis.bifurcations.thresholds import summary, survey
from closuregen.derivation.system import System
from closuregen.graphs import Lattice
from closuregen.groundwork.errors import (
    ClosureError,
    InputError,
    NumericalError,
    ParameterError,
    note,
    quote,
    recorded_warnings,
    suggest,
    warn,
)
from closuregen.groundwork.inputs import NamedNumbers, Number, number, one_or_many
from closuregen.runtime.loading import as_ode
from closuregen.studies.extrapolation import parabola
from closuregen.studies.extrapolation.anomaly import (
    NoAnomalyError,
    critical_point,
    fitted_exponent,
    onset_of,
    uncertainty_of,
)
from closuregen.studies.extrapolation.rate_ratio import rate_ratio
from closuregen.studies.extrapolation.refinement import refinement
from closuregen.studies.extrapolation.result import ANOMALY, PARABOLA, Extrapolation, point_of
from closuregen.studies.extrapolation.universality import couples_all_sites, doubts_of_class, universality_of

#: The exponent that three clusters give may differ by this from the one that was assumed.
_SAME_EXPONENT = 0.15
_GIVE_EXPONENT = "If you know the exponent β of its order parameter, give it with --exponent (in Python, exponent=...)"


def extrapolate(
    systems: Iterable[System],
    vary: str,
    *,
    parameters: NamedNumbers | None = None,
    initial: NamedNumbers | None = None,
    invader: str | None = None,
    method: str = ANOMALY,
    exponent: Number | None = None,
) -> Extrapolation:
    """Estimate the critical point of a lattice from the thresholds of two or more clusters.

    Parameters
    ----------
    systems
        Those of one model on one lattice. The parabola needs three or more blocks whose sides all grow by the same
        amount: 2x2, 3x3 and 4x4, or chains of any lengths.
    vary, parameters, initial, invader
        As for `threshold`.
    method
        "anomaly" is Suzuki's coherent anomaly, for a continuous transition into an absorbing state. "parabola" is a
        fit in 1/n, which takes any transition and can be far off.
    exponent
        That of the order parameter, β. By default it is that of the class that the model's reactions suggest.

    Raises
    ------
    ClosureError
        If the method does not apply, or if no exponent is given and the model or its clusters contradict the class.

    Examples
    --------
    The contact process on the chain has its critical point at 1.6489.

    >>> import closuregen as cg
    >>> chains = [cg.derive("sis", graph="chain", closure=f"cluster:{n}") for n in (4, 5, 6)]
    >>> limit = extrapolate(chains, "beta")
    >>> print(f"{limit.value:.3f} ± {limit.uncertainty:.3f}, as {limit.universality}")
    1.651 ± 0.011, as directed percolation in 1 dimension
    """
    listed, given = _checked(systems), _checked_exponent(method, exponent)
    surveys: dict[System, AxisSearch] = {}

    def searched(system: System) -> AxisSearch:
        if system not in surveys:
            surveys[system] = survey(system, vary, parameters, initial, invader, is_brief=True)
        return surveys[system]

    if method == PARABOLA:
        found = _by_parabola(listed, searched)
    else:
        try:
            found = _by_anomaly(listed, searched, given, vary, parameters)
        except NoAnomalyError as reason:
            known = "".join(f". {each}" for each in _known_thresholds(map(surveys.get, listed)))
            raise ClosureError(f"cannot extrapolate by the coherent anomaly: {reason}{known}") from None
    note(found.basis)
    return found


def _known_thresholds(surveys: Iterable[AxisSearch | None]) -> Iterator[str]:
    """What was found before an extrapolation was refused, which may have taken long."""
    for each in filter(None, surveys):
        with suppress(InputError, NumericalError), recorded_warnings(silent=True):
            found = summary(Findings(each))
            yield f"The threshold of {found.closure} is {point_of(found):.7g}"


def _by_parabola(systems: Sequence[System], searched: Callable[[System], AxisSearch]) -> Extrapolation:
    family = parabola.family_of(systems)
    thresholds = tuple(summary(Findings(searched(each))) for each in family.values())
    is_chain = len(systems[0].extent or ()) == 1
    if len({found.invasion is None for found in thresholds}) > 1:
        raise InputError("cannot extrapolate: some of the clusters have an invasion threshold, and some have none")
    sides, points = tuple(family), tuple(map(point_of, thresholds))
    return Extrapolation(*parabola.limit_of(sides, points, is_chain), sides, thresholds, points)


def _by_anomaly(
    systems: Sequence[System],
    searched: Callable[[System], AxisSearch],
    given: float | None,
    vary: str,
    parameters: NamedNumbers | None,
) -> Extrapolation:
    model, lattice = systems[0].model, systems[0].graph
    if not isinstance(lattice, Lattice):
        raise NoAnomalyError(f"{lattice.name} is no lattice")
    by_size = sorted(systems, key=lambda system: len(system.variables))  # a small one shows soonest that it does not
    first = onset_of(searched(by_size[0]))
    ode = as_ode(by_size[0])
    name = ode.name(vary)
    values = ode.values(parameters, [name])
    assumed = universality_of(model, lattice, first.burns_out, {key: values[key] for key in values if key != name})
    if given is None and couples_all_sites(model, first.active):
        raise NoAnomalyError("a density in a rate couples all sites, so the transition is that of a mean field")
    if given is None and (doubt := next(doubts_of_class(model, first.active), None)):
        raise NoAnomalyError(f"{doubt}, so the transition need not be {assumed.name}. {_GIVE_EXPONENT}")
    if (exponent := assumed.exponent if given is None else given) is None:
        raise NoAnomalyError(f"{assumed} has no transition")
    scale = rate_ratio(by_size[0], name, values, first.threshold)
    measured = {by_size[0]: first} | {system: onset_of(searched(system)) for system in by_size[1:]}
    onsets = {system: scale.converted(onset) for system, onset in measured.items()}
    ordered = sorted(systems, key=lambda system: onsets[system].amplitude)
    thresholds = tuple(summary(Findings(searched(system))) for system in ordered)
    sequence, own = refinement(
        onsets, exponent, assumed.dimension, lambda each: scale.converted(onset_of(searched(each)))
    )
    *_, coarser, finest = sequence
    if (finest.threshold > coarser.threshold) != (thresholds[-1].spreads == "above"):
        raise NoAnomalyError(f"{finest.closure} has a greater amplitude than {coarser.closure}, and yet spreads sooner")
    estimated = fitted_exponent(*sequence[-3:]) if own > 2 else None
    if own > 2 and not abs((np.inf if estimated is None else estimated) - exponent) <= _SAME_EXPONENT:
        gives = "no exponent" if estimated is None else f"the exponent {estimated:.2f}"
        clash = f"the three finest clusters give {gives}, and not {exponent:.4g}"
        causes = "The class may be another, or the clusters too small or too unlike in shape"
        if given is None:
            raise NoAnomalyError(f"{clash}, that of {assumed}. {causes}. {_GIVE_EXPONENT}")
        warn(f"{clash}, which was given. {causes}")
    ratio = critical_point(coarser, finest, exponent)
    value = scale.parameter(ratio, measured[ordered[-1]].threshold)
    return Extrapolation(
        value,
        uncertainty_of(sequence, exponent, assumed.dimension) / scale.slope(value),
        tuple(_side(system, lattice) for system in ordered),
        thresholds,
        tuple(measured[system].threshold for system in ordered),
        method=ANOMALY,
        universality=str(assumed) if given is None else None,
        exponent=exponent,
        estimated_exponent=estimated,
        amplitudes=tuple(onsets[system].amplitude for system in ordered),
        _distances=tuple(abs(np.log(ratio / onsets[system].threshold)) for system in ordered),
    )


def _side(system: System, lattice: Lattice) -> float:
    if system.extent:
        return sum(system.extent) / len(system.extent)
    return float((len(system.region.sites) if system.region else 1) ** (1 / lattice.dimension))


def _checked(systems: Iterable[System]) -> list[System]:
    checked: dict[tuple[object, ...], System] = {}
    for system in one_or_many(systems):
        if not isinstance(system, System):
            raise InputError(f"extrapolation takes systems from closuregen.derive, not {quote(system)}")
        first = next(iter(checked.values()), system)
        if (first.model, first.graph.name, first.time_step) != (system.model, system.graph.name, system.time_step):
            raise ClosureError(
                f"cannot extrapolate: {first.closure} and {system.closure} differ in the model, the graph or the "
                "time step"
            )
        checked[system.closure, system.region and tuple(system.region.sites)] = system
    if len(checked) < 2:
        raise ClosureError("extrapolation needs two clusters or more, such as cluster:3x3 and cluster:4x4")
    return list(checked.values())


def _checked_exponent(method: str, exponent: Number | None) -> float | None:
    if method not in (ANOMALY, PARABOLA):
        raise ParameterError(f"unknown method {quote(method)}{suggest(str(method), (ANOMALY, PARABOLA))}")
    if exponent is None:
        return None
    if method == PARABOLA:
        raise ParameterError("the parabola takes no exponent")
    if not 0 < (value := number(exponent, "the exponent")) < 1:
        raise ParameterError(f"the exponent β of the order parameter must lie between 0 and 1, not {value:g}")
    return value
