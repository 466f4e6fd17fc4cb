"""The critical point of a lattice itself, from the thresholds of its clusters."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from closuregen.closures.system import System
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
from closuregen.groundwork.inputs import NamedNumbers, Number, number
from closuregen.groundwork.results import Result, Table
from closuregen.runtime.bifurcations.survey import Survey
from closuregen.runtime.bifurcations.thresholds import Threshold, summary, survey
from closuregen.runtime.bifurcations.transitions import INVASION
from closuregen.runtime.dynamics import Dynamics
from closuregen.studies import parabola
from closuregen.studies.anomaly import NoAnomalyError, critical_point, fitted_exponent, onset_of, uncertainty_of
from closuregen.studies.rate_ratio import rate_ratio
from closuregen.studies.refinement import refinement
from closuregen.studies.universality import couples_all_sites, doubts_of_class, universality_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ANOMALY, PARABOLA = "anomaly", "parabola"

#: The exponent that three clusters give may differ by this from the one that was assumed.
_SAME_EXPONENT = 0.15


@dataclass(frozen=True)
class Extrapolation(Result):
    """The limit of the thresholds of ever larger clusters.

    Attributes
    ----------
    value
        The critical point.
    uncertainty
        The error is systematic, so this is an estimate of its size, not a standard deviation.
    sides, thresholds
        The side of each cluster, or of a block with as many sites, and its threshold, from the coarsest to the finest.
    method
        "anomaly" or "parabola". The further attributes belong to the first.
    universality, exponent
        The class that was assumed, in words, or None if the exponent β was given; and that exponent.
    estimated_exponent
        The one that the three finest clusters give by themselves, if there are three and they give one.
    amplitudes
        For each cluster, the slope of its order parameter at its threshold, against the logarithm of the ratio of
        rates that the parameter moves.
    """

    value: float
    uncertainty: float
    sides: tuple[float, ...]
    thresholds: tuple[Threshold, ...]
    method: str = field(default=PARABOLA, kw_only=True)
    universality: str | None = field(default=None, kw_only=True)
    exponent: float | None = field(default=None, kw_only=True)
    estimated_exponent: float | None = field(default=None, kw_only=True)
    amplitudes: tuple[float, ...] = field(default=(), kw_only=True)
    _points: tuple[float, ...] = field(default=(), kw_only=True, repr=False)
    _distances: tuple[float, ...] = field(default=(), kw_only=True, repr=False)

    @property
    def points(self) -> tuple[float, ...]:
        """Each cluster's value that was extrapolated: its `invasion`, or its `persistence` where the process jams."""
        return self._points or tuple(map(_value, self.thresholds))

    @property
    def basis(self) -> str:
        """A sentence on the method and what it assumed."""
        if self.method == PARABOLA:
            return "extrapolated by a parabola in 1/n"
        source = f"of {self.universality}" if self.universality else "that was given"
        check = "" if self.estimated_exponent is None else f"; the clusters give {self.estimated_exponent:.2f}"
        return f"extrapolated by the coherent anomaly, with the exponent {self.exponent:.4g} {source}{check}"

    def to_dict(self) -> dict[str, Any]:
        names = [found.closure for found in self.thresholds]
        return {
            "extrapolated": self.value,
            "uncertainty": self.uncertainty,
            "thresholds": [found.to_dict() for found in self.thresholds],
            **{key: getattr(self, key) for key in ("method", "universality", "exponent", "estimated_exponent")},
            "amplitudes": dict(zip(names, self.amplitudes, strict=False)),
        }

    def table(self) -> Table:
        parameter = self.thresholds[0].parameter
        rows = [(found.closure, parameter, at, None) for found, at in zip(self.thresholds, self.points, strict=True)]
        limit = ("extrapolated", parameter, self.value, float(f"{self.uncertainty:.2g}"))
        return Table(("closure", "parameter", "invasion", "uncertainty"), [*rows, limit])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the amplitudes against the distance from the estimate; for the parabola, the thresholds against 1/n."""
        from closuregen.groundwork import plotting

        ax, values, name = plotting.axes(ax), np.array(self.points), self.thresholds[0].parameter
        limit = plotting.label(f"{name} = {self.value:.5g} ± {self.uncertainty:.2g}")
        if self.exponent is None:
            line = np.linspace(0, 1 / self.sides[-3], 50)
            curve = parabola.interpolant(self.sides[-3:], values[-3:].tolist())(line)
            ax.plot(line, curve, "--", color=plotting.colour(0), linewidth=1)
            ax.plot(1 / np.array(self.sides), values, "o", color=plotting.colour(0), label="clusters")
            ax.errorbar(0, self.value, self.uncertainty, fmt="s", color=plotting.colour(1), capsize=3, label=limit)
            ax.set(xlabel="1 / side of the cluster", ylabel=plotting.label(f"threshold in {name}"))
        else:
            distances = np.array(self._distances)
            line = np.array([distances.min() / 1.3, distances.max() * 1.3])
            law = self.amplitudes[-1] * (line / distances[-1]) ** (self.exponent - 1)
            ax.loglog(
                line, law, "--", color=plotting.colour(0), linewidth=1, label=f"slope β − 1 = {self.exponent - 1:.3f}"
            )
            ax.loglog(distances, self.amplitudes, "o", color=plotting.colour(1), label="clusters")
            for at, (found, *place) in enumerate(zip(self.thresholds, distances, self.amplitudes, strict=True)):
                label = plotting.label(found.closure.removeprefix("cluster:"))
                is_crowded = any(0 < other / place[1] - 1 < 0.03 for other in self.amplitudes[at + 1 :])
                offset = (5, -10 if is_crowded else 4)
                ax.annotate(label, (place[0], place[1]), offset, textcoords="offset points", fontsize="small")
            plotting.plain_logarithms(ax)
            ax.set(xlabel="distance from the estimate, |ln(estimate / threshold)|", ylabel="amplitude")
            ax.set_title(limit, fontsize="medium")
        ax.legend(frameon=False)
        return ax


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
        "anomaly" is Suzuki's coherent anomaly, for a continuous transition into an absorbing state. For any other,
        "parabola" takes its place, with a warning.
    exponent
        That of the order parameter, β. By default it is that of the class that the model's reactions suggest.

    Raises
    ------
    ClosureError
        If the systems suit neither method.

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
    surveys: dict[System, Survey] = {}

    def searched(system: System) -> Survey:
        if system not in surveys:
            surveys[system] = survey(system, vary, parameters, initial, invader, is_brief=True)
        return surveys[system]

    if method == PARABOLA:
        found = _by_parabola(listed, searched)
    else:
        try:
            found = _by_anomaly(listed, searched, given, vary, parameters)
        except NoAnomalyError as reason:
            try:
                found = _by_parabola(listed, searched)
            except ClosureError as other:
                known = "".join(f". {each}" for each in _known_thresholds(map(surveys.get, listed)))
                raise ClosureError(f"the coherent anomaly does not apply: {reason}. And {other}{known}") from None
            warn(f"the coherent anomaly does not apply: {reason}. A parabola in 1/n was used, which can be far off")
    note(found.basis)
    return found


def _known_thresholds(surveys: Iterable[Survey | None]) -> Iterator[str]:
    """What was found before an extrapolation was refused, which may have taken long."""
    for each in filter(None, surveys):
        with suppress(InputError, NumericalError), recorded_warnings(silent=True):
            found = summary(each)
            yield f"The threshold of {found.closure} is {_value(found):.7g}"


def _by_parabola(systems: Sequence[System], searched: Callable[[System], Survey]) -> Extrapolation:
    family = parabola.family_of(systems)
    thresholds, is_chain = tuple(summary(searched(each)) for each in family.values()), len(systems[0].extent or ()) == 1
    if len({found.invasion is None for found in thresholds}) > 1:
        raise InputError("cannot extrapolate: some of the clusters have an invasion threshold, and some have none")
    return Extrapolation(
        *parabola.limit_of(tuple(family), list(map(_value, thresholds)), is_chain), tuple(family), thresholds
    )


def _by_anomaly(
    systems: Sequence[System],
    searched: Callable[[System], Survey],
    given: float | None,
    vary: str,
    parameters: NamedNumbers | None,
) -> Extrapolation:
    model, lattice = systems[0].model, systems[0].graph
    if not isinstance(lattice, Lattice):
        raise NoAnomalyError(f"{lattice.name} is no lattice")
    by_size = sorted(systems, key=lambda system: len(system.variables))  # a small one shows soonest that it does not
    first = onset_of(searched(by_size[0]))
    dynamics = Dynamics.of(by_size[0])
    name = dynamics.name(vary)
    values = dynamics.values(parameters, [name])
    assumed = universality_of(model, lattice, first.burns_out, {key: values[key] for key in values if key != name})
    if given is None and couples_all_sites(model, first.active):
        raise NoAnomalyError("a density in a rate couples all sites, so the transition is that of a mean field")
    if (exponent := assumed.exponent if given is None else given) is None:
        raise NoAnomalyError(f"{assumed} has no transition")
    scale = rate_ratio(by_size[0], name, values, first.threshold)
    measured = {by_size[0]: first} | {system: onset_of(searched(system)) for system in by_size[1:]}
    onsets = {system: scale.converted(onset) for system, onset in measured.items()}
    ordered = sorted(systems, key=lambda system: onsets[system].amplitude)
    thresholds = tuple(summary(searched(system)) for system in ordered)
    sequence, own = refinement(
        onsets, exponent, assumed.dimension, lambda each: scale.converted(onset_of(searched(each)))
    )
    *_, coarser, finest = sequence
    if (finest.threshold > coarser.threshold) != (thresholds[-1].spreads == "above"):
        raise NoAnomalyError(f"{finest.closure} has a greater amplitude than {coarser.closure}, and yet spreads sooner")
    estimated = fitted_exponent(*sequence[-3:]) if own > 2 else None
    if own > 2 and not abs((np.inf if estimated is None else estimated) - exponent) <= _SAME_EXPONENT:
        gives = "no exponent" if estimated is None else f"the exponent {estimated:.2f}"
        warn(
            f"the three finest clusters give {gives}, and {exponent:.4g} was assumed. The class may be another, or the "
            "clusters too small or too unlike in shape, so trust the estimate less; --exponent sets another"
        )
    for doubt in doubts_of_class(model, first.active) if given is None else ():
        warn(f"{doubt}, so the transition may not be {assumed.name}; --exponent sets another exponent")
    ratio = critical_point(coarser, finest, exponent)
    value = scale.parameter(ratio, measured[ordered[-1]].threshold)
    return Extrapolation(
        value,
        uncertainty_of(sequence, exponent) / scale.slope(value),
        tuple(_side(system, lattice) for system in ordered),
        thresholds,
        method=ANOMALY,
        universality=str(assumed) if given is None else None,
        exponent=exponent,
        estimated_exponent=estimated,
        amplitudes=tuple(onsets[system].amplitude for system in ordered),
        _points=tuple(measured[system].threshold for system in ordered),
        _distances=tuple(abs(np.log(ratio / onsets[system].threshold)) for system in ordered),
    )


def _value(found: Threshold) -> float:
    """Where it invades; but where it ends continuously in a jammed state, that point."""
    for transition in found.transitions:
        if transition.kind == INVASION and transition.value == found.persistence:
            return transition.value
    if (value := found.persistence if found.invasion is None else found.invasion) is None:
        raise InputError(f"cannot extrapolate: {found.closure} has no invasion threshold")
    return value


def _side(system: System, lattice: Lattice) -> float:
    if system.extent:
        return sum(system.extent) / len(system.extent)
    return float((len(system.region.sites) if system.region else 1) ** (1 / lattice.dimension))


def _checked(systems: Iterable[System]) -> list[System]:
    listed = list(systems) if isinstance(systems, Iterable) and not isinstance(systems, str) else [systems]
    checked: dict[tuple[object, ...], System] = {}
    for system in listed:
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
