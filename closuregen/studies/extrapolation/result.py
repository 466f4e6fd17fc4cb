"""The result of an extrapolation: a critical point, its table and its plot."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from closuregen.analysis.bifurcations.thresholds import Threshold
from closuregen.analysis.bifurcations.transitions import INVASION
from closuregen.groundwork import plotting
from closuregen.groundwork.errors import InputError
from closuregen.groundwork.results import Result, Table
from closuregen.studies.extrapolation import parabola

ANOMALY, PARABOLA = "anomaly", "parabola"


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
    points
        Each cluster's value that was extrapolated: its `invasion`, or its `persistence` where the process jams.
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
    points: tuple[float, ...] = field(repr=False)
    method: str = field(default=PARABOLA, kw_only=True)
    universality: str | None = field(default=None, kw_only=True)
    exponent: float | None = field(default=None, kw_only=True)
    estimated_exponent: float | None = field(default=None, kw_only=True)
    amplitudes: tuple[float, ...] = field(default=(), kw_only=True)
    _distances: tuple[float, ...] = field(default=(), kw_only=True, repr=False)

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

    def plot(self, ax: "plotting.Axes | None" = None) -> "plotting.Axes":
        """Draw the amplitudes against the distance from the estimate; for the parabola, the thresholds against 1/n."""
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


def point_of(found: Threshold) -> float:
    """Where it invades; but where it ends continuously in a jammed state, that point."""
    for transition in found.transitions:
        if transition.kind == INVASION and transition.value == found.persistence:
            return transition.value
    if (value := found.persistence if found.invasion is None else found.invasion) is None:
        raise InputError(f"cannot extrapolate: {found.closure} has no invasion threshold")
    return value
