"""What a simulation returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from closuregen.graphs import Graph
from closuregen.groundwork import plotting
from closuregen.groundwork.errors import InputError
from closuregen.groundwork.results import Table, as_lists
from closuregen.groundwork.stepwise import plain_values
from closuregen.model import Model
from closuregen.runs.observables import Array, CurveFamily, Observable, by_kind_and_state
from closuregen.runs.time_series import TimeSeries
from closuregen.simulation.outbreaks.counts import Extinctions, Outbreaks
from closuregen.simulation.snapshot import Snapshot

#: The plot draws no more single runs than this.
DRAWN_RUNS = 200


@dataclass(frozen=True, eq=False)
class SingleRuns(Observable):
    """By state, every run's density, as `(runs, times)`; and whether each run is a major outbreak, if it has cases."""

    densities: Mapping[str, Array]
    is_major: NDArray[np.bool_] | None

    def to_dict(self) -> Any:
        return as_lists(self.densities)

    def entries(self, name: str) -> dict[str, Any]:
        found = {name: self.to_dict(), "final_sizes": {s: runs[:, -1].tolist() for s, runs in self.densities.items()}}
        return found if self.is_major is None else found | {"is_major": self.is_major.tolist()}

    def draw(self, ax: "plotting.Axes", times: Array) -> None:
        """Draw the first runs as faint lines."""
        for index, runs in enumerate(self.densities.values()):
            drawn, marker = runs[:DRAWN_RUNS], "." if len(times) == 1 else ""
            alpha = min(0.4, 1.5 / len(drawn) ** 0.5)
            ax.plot(times, drawn.T, color=plotting.colour(index), alpha=alpha, linewidth=0.5, marker=marker, zorder=0.5)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Simulation(TimeSeries):
    """The mean of independent runs.

    Attributes
    ----------
    times, densities, fluxes, edges, per_node
        The output times; by state, its mean density at each; and the other observables of a `TimeSeries`. A flux is the
        total rate of one of `Model.events` at that instant, estimated without bias from a sample of the sites.
    standard_errors, flux_standard_errors
        Those of the densities and the fluxes. A single run has none: they are None.
    events
        Reactions and changes of edges that took place, in all runs together.
    nodes, mean_degree
        Of the graph that was simulated, at its start; for random graphs, the mean over the runs.
    seed
        Gives this result again, also where none was asked for.
    initial
        The densities from which the sites were drawn, or those that named nodes or counted cases give.
    extinctions
        How many runs lost their cases; None if nothing that was seeded spreads and can be lost.
    trajectories, final_sizes
        If the runs were kept: by state, every run's density at each time, as `(runs, times)`; and at the last time.
    is_major
        If the runs were kept, and have cases: whether each is a major outbreak.
    outbreaks, major_runs
        The probability of a major outbreak, with its interval, and their number; None if there are no cases.
    major_densities
        By state, the mean over the major outbreaks; None unless some runs are major, and all the others minor.
    major_only
        Whether the densities, fluxes, edges, patterns and `per_node` are over the major outbreaks alone.
    snapshot
        If it was asked for, the sites of the first run.
    partial
        Whether Ctrl-C cut it short. It is then of the first `runs` runs, and is the `KeyboardInterrupt`'s `partial`.
    """

    model: Model
    graph: Graph
    parameters: Mapping[str, Any]
    standard_errors: Mapping[str, Array] | None
    events: int
    nodes: int
    mean_degree: float
    runs: int
    seed: int
    time_step: float | None = None
    initial: Mapping[str, float] = field(default_factory=dict)
    extinctions: Extinctions | None = None
    flux_standard_errors: Sequence[Array] | None = None
    total_standard_errors: Mapping[str, Array] | None = None
    kind_standard_errors: Mapping[str, Mapping[str, Array]] | None = None
    trajectories: Mapping[str, Array] = field(default_factory=dict)
    is_major: NDArray[np.bool_] | None = None
    outbreaks: Outbreaks | None = None
    major_densities: Mapping[str, Array] | None = None
    major_only: bool = False
    snapshot: Snapshot | None = None
    partial: bool = False

    @property
    def observables(self) -> dict[str, Observable]:
        found = super().observables
        by_name = {"densities": self.standard_errors, "totals": self.total_standard_errors}
        by_name["kinds"] = by_kind_and_state(self.kind_standard_errors or {})
        listed = {name: list((errors or {}).values()) for name, errors in by_name.items()}
        for name, errors in {**listed, "fluxes": self.flux_standard_errors}.items():
            if isinstance(means := found.get(name), CurveFamily):
                found[name] = means.with_errors(errors)
        if self.snapshot:
            found["snapshot"] = self.snapshot
        if self.trajectories:
            found["trajectories"] = SingleRuns(self.trajectories, self.is_major)
        return found

    @property
    def final_sizes(self) -> dict[str, Array]:
        """By state, each run's density at the last time. It is empty unless the runs were kept."""
        return {state: values[:, -1] for state, values in self.trajectories.items()}

    @property
    def major_runs(self) -> int | None:
        """The number of major outbreaks."""
        return self.outbreaks.major if self.outbreaks else None

    def summary(self) -> str:
        """The work that was done, the seed, and what became of the cases."""
        text = f"simulated {self._runs()} on {self.nodes:,} nodes: {self.events:,} events, seed {self.seed}"
        if (lost := self.extinctions) and lost.unseeded + lost.died_out:
            text += f"; {lost}"
        if self.outbreaks and self.outbreaks.undecided < self.runs:
            text += f"; {self.outbreaks}"
        return f"partial result: {text}" if self.partial else text

    def runs_table(self) -> Table:
        """The densities of the runs that were kept, with a row for each run and time. Runs are numbered from 1."""
        if not self.trajectories:
            raise InputError("the runs were not kept; simulate with --keep-runs (in Python, keep_runs=True)")
        numbers = np.arange(1, self.runs + 1).repeat(len(self.times))
        places = {"run": numbers.tolist(), "time": np.tile(self.times, self.runs).tolist()}
        return Table.of_columns(places, {state: runs.ravel().tolist() for state, runs in self.trajectories.items()})

    def means_table(self) -> Table:
        """The densities and their standard errors at each time; after `with_fluxes`, then those of the fluxes."""
        return self._table_in_time()

    def table(self) -> Table:
        """The nodes ranked by risk, or the single runs, where those were asked for; otherwise `means_table`."""
        return self.runs_table() if self.trajectories and not self.per_node else super().table()

    def plot(self, ax: "plotting.Axes | None" = None) -> "plotting.Axes":
        """Draw each density, and after `with_fluxes` each flux, in a band of two standard errors on either side.

        Runs that were kept are faint lines. Without them, a result with `per_node` draws the network, and one with
        profiles or a snapshot draws those.
        """
        if self.snapshot:
            return self.snapshot.plot(ax, f"{self.model.name} on {self.graph.description}")
        if self.per_node and not self.trajectories:
            return super().plot(ax)
        return self._plot_in_time(ax, self._heading(), "± 2 standard errors" if self.standard_errors else None)

    def __repr__(self) -> str:
        return f"<Simulation of {self._heading()}, {self.events:,} events>"

    def _sections(self) -> Sequence[Table | str]:
        return [self.table()] if self.trajectories else super()._sections()

    def _runs(self) -> str:
        return f"{self.runs:,} run{'s' * (self.runs > 1)}"

    def _heading(self) -> str:
        runs = f"{self.major_runs:,} major of {self._runs()}" if self.major_only else self._runs()
        return (
            f"{self.model.name} on {self.graph.description}: {self.nodes:,} nodes, {runs}{' (partial)' * self.partial}"
        )

    def _facts(self) -> dict[str, Any]:
        facts = {
            "model": self.model.name,
            "graph": self.graph.name,
            "parameters": plain_values(self.parameters),
            "events": self.events,
            "nodes": self.nodes,
            "runs": self.runs,
            "seed": self.seed,
            "time_step": self.time_step,
            "initial": dict(self.initial),
            "extinctions": self.extinctions and self.extinctions.to_dict(),
            "outbreaks": self.outbreaks and self.outbreaks.to_dict(),
            "partial": self.partial,
        }
        if self.major_only or self.major_densities:
            facts |= {"major_only": self.major_only, "major_runs": self.major_runs}
        if self.major_densities:
            facts["major_densities"] = as_lists(self.major_densities)
        return facts
