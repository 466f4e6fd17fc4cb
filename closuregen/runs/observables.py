"""The named quantities that a run gives over time. Each knows its own JSON, its columns in a table and its curves."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from closuregen.groundwork import plotting
from closuregen.groundwork.results import as_lists

Array = NDArray[np.float64]
Value = TypeVar("Value")


class Observable(ABC):
    """Something that a run gives at each of its times. One with no columns and no curves is in the JSON alone."""

    @abstractmethod
    def to_dict(self) -> Any:
        """Its values as plain lists, with None for NaN."""

    def entries(self, name: str) -> dict[str, Any]:
        """What it adds to the JSON of a result that has it under this name."""
        return {name: self.to_dict()}

    def columns(self) -> dict[str, Any]:
        """By title, a plain value for each time."""
        return {}

    def draw(self, ax: "plotting.Axes", times: Array) -> None:  # noqa: B027
        """Add its curves to a plot against time."""


@dataclass(frozen=True, eq=False)
class CurveFamily(Observable):
    """Several numbers at each time, such as the density of each state.

    Attributes
    ----------
    titles, values
        The name of each curve, and its value at each time.
    errors
        In a simulation, the standard errors of the values; NaN where there was a single run.
    first_colour
        That of the first curve, so that the curves of several observables can share a plot.
    """

    titles: Sequence[str]
    values: Sequence[Array]
    errors: Sequence[Array] | None = None
    first_colour: int = 0

    #: What the vertical axis says, how the lines are drawn, and the JSON key of the errors.
    quantity: ClassVar[str]
    style: ClassVar[str]
    errors_key: ClassVar[str]

    def with_errors(self, errors: Sequence[Array] | None) -> Self:
        """The same values as the means of a simulation. A single run has None for its errors."""
        return replace(self, errors=errors or [np.full_like(row, np.nan) for row in self.values])

    def only(self, titles: Sequence[str]) -> Self:
        """Some of the curves."""
        at = list(map(self.titles.index, titles))
        errors = self.errors and [self.errors[row] for row in at]
        return replace(self, titles=titles, values=[self.values[row] for row in at], errors=errors)

    def to_dict(self) -> Any:
        return self._plain(self.values)

    def entries(self, name: str) -> dict[str, Any]:
        return super().entries(name) | ({} if self.errors is None else {self.errors_key: self._plain(self.errors)})

    def columns(self) -> dict[str, Any]:
        found = dict(zip(self.titles, self.values, strict=True))
        if self.errors is not None:
            found |= {f"{title} standard error": row for title, row in zip(self.titles, self.errors, strict=True)}
        return {title: as_lists(row) for title, row in found.items()}

    def draw(self, ax: "plotting.Axes", times: Array) -> None:
        """Draw each curve, in a band of two standard errors on either side."""
        marker = "o" if len(times) == 1 else ""
        for index, (title, values) in enumerate(zip(self.titles, self.values, strict=True)):
            colour = plotting.colour(self.first_colour + index)
            ax.plot(times, values, color=colour, linestyle=self.style, marker=marker, label=plotting.label(title))
            if self.errors is not None and not np.isnan(spread := 2 * self.errors[index]).all():
                ax.fill_between(times, values - spread, values + spread, color=colour, alpha=0.25, linewidth=0)
        plotting.name_quantity(ax, self.quantity)

    def _plain(self, rows: Sequence[Array]) -> Any:
        return as_lists(dict(zip(self.titles, rows, strict=True)))


class Densities(CurveFamily):
    """The share of the sites in each state. The JSON has them by state."""

    quantity, style, errors_key = "density", "-", "standard_errors"


class Totals(CurveFamily):
    """The share of the sites in each family of states."""

    quantity, style, errors_key = "density", "-", "total_standard_errors"


class KindDensities(CurveFamily):
    """The share in each state of the sites of each kind. The JSON has them by kind, and then by state."""

    quantity, style, errors_key = "density", ":", "kind_standard_errors"

    def _plain(self, rows: Sequence[Array]) -> Any:
        found: dict[str, dict[str, Array]] = {}
        for (state, _, kind), row in zip((title.partition(" on ") for title in self.titles), rows, strict=True):
            found.setdefault(kind, {})[state] = row
        return as_lists(found)


def by_kind_and_state(kinds: Mapping[str, Mapping[str, Value]]) -> dict[str, Value]:
    """Densities by kind and state, under their titles."""
    return {f"{state} on {kind}": value for kind, own in kinds.items() for state, value in own.items()}


class Fluxes(CurveFamily):
    """The events of each reaction for each site and unit of time. The JSON lists them in the model's order."""

    quantity, style, errors_key = "flux", "--", "flux_standard_errors"

    def _plain(self, rows: Sequence[Array]) -> Any:
        return as_lists(list(rows))


@dataclass(frozen=True, eq=False)
class Sensitivities(Observable):
    """By parameter and state, the derivative of the state's density."""

    slopes: Mapping[str, Mapping[str, Array]]

    def to_dict(self) -> Any:
        return as_lists(self.slopes)

    def columns(self) -> dict[str, Any]:
        return slope_columns(self.to_dict())


def flux_columns(fluxes: Iterable[Value]) -> dict[str, Value]:
    """The fluxes under their titles."""
    return {f"flux {number}": flux for number, flux in enumerate(fluxes, start=1)}


def slope_columns(slopes: Mapping[str, Mapping[str, Value]], with_fluxes: bool = False) -> dict[str, Value]:
    """Sensitivities under their titles. A flux is told from a state by the space in its name."""
    return {
        f"d({key})/d{name}" if " " in key else f"d{key}/d{name}": row
        for name, rows in slopes.items()
        for key, row in rows.items()
        if with_fluxes or " " not in key
    }
