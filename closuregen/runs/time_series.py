"""The base of the results in time, which makes their JSON, table and plot from their named observables."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from closuregen.groundwork import plotting
from closuregen.groundwork.errors import InputError
from closuregen.groundwork.members import family_totals
from closuregen.groundwork.results import Result, Table
from closuregen.runs.edge_mix import NO_EDGES, EdgeMix
from closuregen.runs.measurement import Measurement, Patterns
from closuregen.runs.observables import (
    Array,
    Densities,
    Fluxes,
    KindDensities,
    Observable,
    Totals,
    by_kind_and_state,
    flux_columns,
)
from closuregen.runs.per_node import PerNode
from closuregen.runs.profiles import MOST_PRINTED, Profiles

_MOST_CURVES = 8
#: The observables that tables and plots show only on request, each with the reason why a result may lack it.
ON_REQUEST = {
    "fluxes": "fluxes are not defined in discrete time: they need continuous time, and a module that has `fluxes`",
    "edges": NO_EDGES,
}


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ShownOnRequest(Result):
    """A result whose table and plot show some of its observables only on request."""

    _requested: frozenset[str] = field(default=frozenset(), repr=False)

    def showing(self, *names: str) -> Self:
        """The same result, with these observables in its table and its plot too."""
        for name in names:
            if not self._has(name):
                raise InputError(ON_REQUEST.get(name, f"this result has no observable called {name!r}"))
        return replace(self, _requested=self._requested.union(names))

    def with_fluxes(self) -> Self:
        """The same result, with the fluxes in its table and its plot as `flux 1`, `flux 2` and so on."""
        return self.showing("fluxes")

    def with_edges(self) -> Self:
        """The same result, with a changing network's mean degrees and shares of edges in its table and its plot."""
        return self.showing("edges")

    @abstractmethod
    def _has(self, name: str) -> bool:
        """Whether there is an observable of this name."""


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class TimeSeries(ShownOnRequest):
    """What a solved or a simulated run gives at each of its times.

    A further observable needs a field here, a line in `observables`, and its own subclass of `Observable`.

    Attributes
    ----------
    times
        As they were asked for, or the default ones.
    densities
        For each state, its density at each time.
    fluxes
        For each reaction in order, its events for each site and unit of time, at each time. Discrete time has none.
    edges
        On a network that changes, the mean degrees and the shares of the kinds of edge at each time; otherwise None.
    kinds
        If the model names a kind of site: by kind and state, the density among the sites of that kind.
    per_node
        If it was asked for: by a node's label and a state, its probability at each time.
    profiles
        On a lattice with a period or ends: by state, its probability at each time and each site of the period.
    patterns
        By label, those that were asked for.
    """

    times: Array = field(repr=False)
    densities: Mapping[str, Array] = field(repr=False)
    fluxes: Sequence[Array] = field(default=(), repr=False)
    edges: EdgeMix | None = field(default=None, repr=False)
    kinds: Mapping[str, Mapping[str, Array]] = field(default_factory=dict, repr=False)
    per_node: Mapping[str, Mapping[str, Array]] = field(default_factory=dict, repr=False)
    profiles: Mapping[str, Array] = field(default_factory=dict, repr=False)
    patterns: Mapping[str, Measurement] = field(default_factory=dict, repr=False)

    @property
    def totals(self) -> dict[str, Array]:
        """For each family of states, the sum of its members' densities."""
        return family_totals(self.densities)

    @property
    def observables(self) -> dict[str, Observable]:
        """Those that the run has, by their keys in the JSON."""
        found: dict[str, Observable] = {"densities": Densities(list(self.densities), list(self.densities.values()))}
        if totals := self.totals:
            found["totals"] = Totals(list(totals), list(totals.values()), first_colour=len(self.densities))
        if kinds := by_kind_and_state(self.kinds):
            found["kinds"] = KindDensities(list(kinds), list(kinds.values()), first_colour=len(self.densities))
        if self.fluxes:
            titles = list(flux_columns(range(len(self.fluxes))))
            found["fluxes"] = Fluxes(titles, self.fluxes, first_colour=len(self.densities))
        if self.edges:
            found["edges"] = self.edges
        if isinstance(self.per_node, PerNode):
            found["per_node"] = self.per_node
        if isinstance(self.profiles, Profiles):
            found["profiles"] = self.profiles
        if self.patterns:
            found["patterns"] = Patterns(self.patterns)
        return found

    def to_dict(self) -> dict[str, Any]:
        entries = {key: value for name, each in self.observables.items() for key, value in each.entries(name).items()}
        return {**self._facts(), "times": self.times.tolist(), **entries}

    def table(self) -> Table:
        """A row for each time, or for each time and site of a profile. With `per_node`, the nodes by their risk."""
        if isinstance(self.per_node, PerNode):
            return self.per_node.table()
        if isinstance(self.profiles, Profiles):
            _, *others = (each.columns() for each in self._shown())
            columns = {"time": self.times.tolist()} | {title: row for each in others for title, row in each.items()}
            return self.profiles.table(columns, self.profiles.cells())
        return self._table_in_time()

    def plot(self, ax: "plotting.Axes | None" = None) -> "plotting.Axes":
        """Draw the densities against time, with what else was requested. Or draw the profiles, or the network."""
        return self.per_node.plot(ax) if isinstance(self.per_node, PerNode) else self._plot_in_time(ax)

    def _sections(self) -> Sequence[Table | str]:
        """Of profiles, a terminal shows their means and the last one."""
        if self.per_node or not isinstance(own := self.profiles, Profiles):
            return [self.table()]
        last = f"The profile at t = {self.times[-1]:g}:", Table.of_columns(own.places(), own.cells(slice(-1, None)))
        return [self._table_in_time(), *last] if len(last[1].rows) <= MOST_PRINTED else [self._table_in_time()]

    @abstractmethod
    def _facts(self) -> dict[str, Any]:
        """The entries of the JSON that are no observables."""

    def _has(self, name: str) -> bool:
        return name in self.observables

    def _shown(self) -> list[Observable]:
        return [each for name, each in self.observables.items() if name in self._requested or name not in ON_REQUEST]

    def _drawn(self) -> list[Observable]:
        """Where the states are too many to tell apart, each family's total is drawn in place of its members."""
        densities, *others = self._shown()
        assert isinstance(densities, Densities)
        if len(densities.titles) <= _MOST_CURVES or not self.totals:
            return [densities, *others]
        plain = densities.only([state for state in self.densities if "[" not in state])
        return [
            plain,
            *(replace(each, first_colour=len(plain.titles)) if isinstance(each, Totals) else each for each in others),
        ]

    def _table_in_time(self) -> Table:
        return Table.of_columns({"time": self.times.tolist()}, *(each.columns() for each in self._shown()))

    def _plot_in_time(
        self, ax: "plotting.Axes | None", title: str = "", legend_title: str | None = None
    ) -> "plotting.Axes":
        if isinstance(self.profiles, Profiles) and not (self._requested or self._has("trajectories")):
            return self.profiles.plot(ax, self.times, title)
        ax = plotting.axes(ax)
        ax.set(xlabel="time", ylabel="")
        panels = len(ax.figure.axes)
        for each in self._drawn():
            each.draw(ax, self.times)
        is_crowded = len(ax.figure.axes) > panels  # an observable took part of the room for a panel of its own
        if title:
            ax.set_title(plotting.label(title), fontsize="medium", wrap=is_crowded)
        plotting.legend(ax, is_beside=is_crowded, title=legend_title)
        return ax
