"""The probability of each state at each site of a lattice's period, as results hold it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from closuregen.groundwork import plotting
from closuregen.groundwork.members import parts, total_of
from closuregen.groundwork.results import Cell, Table, as_lists
from closuregen.runs.observables import Array, Observable
from closuregen.runs.start_rule import StartRule

#: A terminal shows a profile of up to so many sites.
MOST_PRINTED = 200


@dataclass(frozen=True, eq=False)
class Profiles(Mapping[str, Array], Observable):
    """By state, an array with an axis for the time, one for each of the lattice's, and one for any sites of a cell.

    Attributes
    ----------
    axes
        The names of the lattice's axes.
    array, errors
        All of them, with the states as the first axis; and in a simulation of several runs, their standard errors.
    """

    axes: tuple[str, ...]
    rule: StartRule = field(repr=False)
    array: Array = field(repr=False)
    errors: Array | None = field(default=None, repr=False)

    def __getitem__(self, state: str) -> Array:
        return dict(zip(self, self.array, strict=True))[state]

    def __iter__(self) -> Iterator[str]:
        return iter(self.rule.states)

    def __len__(self) -> int:
        return len(self.array)

    @property
    def standard_errors(self) -> dict[str, Array]:
        """By state; empty if there are none."""
        return {} if self.errors is None else dict(zip(self, self.errors, strict=True))

    def to_dict(self) -> Any:
        return as_lists(self)

    def entries(self, name: str) -> dict[str, Any]:
        errors = self.standard_errors
        return super().entries(name) | ({"profile_standard_errors": as_lists(errors)} if errors else {})

    def places(self) -> dict[str, list[Any]]:
        """The columns that name the sites, for one time."""
        shape = self.array.shape[2:]
        return dict(zip((*self.axes, "site"), np.indices(shape).reshape(len(shape), -1).tolist(), strict=False))

    def cells(self, rows: slice = slice(None)) -> dict[str, list[Any]]:
        """The columns of the probabilities, for some times."""
        errors = {f"{state} standard error": own for state, own in self.standard_errors.items()}
        return {title: own[rows].ravel().tolist() for title, own in {**self, **errors}.items()}

    def table(self, leading: Mapping[str, Sequence[Cell]], *further: Mapping[str, Sequence[Cell]]) -> Table:
        """A row for each time and site. The `leading` columns go by the time, and the `further` by the row."""
        count = self.array[0, 0].size
        first = {title: [cell for cell in cells for _ in range(count)] for title, cells in leading.items()}
        places = {title: cells * self.array.shape[1] for title, cells in self.places().items()}
        return Table.of_columns(first, places, *further)

    def plot(self, ax: "plotting.Axes | None", moments: Array | Sequence[str], title: str = "") -> "plotting.Axes":
        """Draw each state but the background. The `moments` are the times, or names that stand in their place."""
        from closuregen.runs.profile_plots import Panel, draw_profiles

        shown = dict.fromkeys(parts(state)[0] for state in self if state not in self.rule.background)
        panels = [Panel("", state, total_of(self, state), self.standard_errors.get(state)) for state in shown]
        return draw_profiles(ax, self.axes, moments, panels[:4], title)
