"""What a simulation returns."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from closuregen.graphs import Graph
from closuregen.groundwork.errors import InputError
from closuregen.groundwork.results import Result, Table
from closuregen.model import Model
from closuregen.runs.edge_mix import EdgeMix, required
from closuregen.runs.per_node import PerNode
from closuregen.simulation.measurement import Measurement
from closuregen.simulation.outbreaks.counts import Extinctions, Outbreaks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The plot draws no more single runs than this.
DRAWN_RUNS = 200


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Result):
    """The mean of independent runs.

    Attributes
    ----------
    densities, standard_errors
        By state, an array over `times`. A single run has no standard errors: they are None.
    events
        Reactions and changes of edges that took place, in all runs together.
    nodes, mean_degree
        Of the graph that was simulated, at its start; for random graphs, the mean over the runs.
    seed
        Gives this result again, also where none was asked for.
    patterns
        By label, the patterns that were measured.
    initial
        The densities from which the sites were drawn, or those that named nodes or counted cases give.
    extinctions
        How many runs lost their cases; None if nothing that was seeded spreads and can be lost.
    fluxes, flux_standard_errors
        For each of `Model.events`, an array over `times` of its events for each site and unit of time: its total rate
        at that instant, estimated without bias from a sample of the sites. Discrete time has none.
    per_node
        If asked for: by a node's label and a state, the share of the runs at each time.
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
    edges
        On a changing network, its mean degrees and its kinds of edge over `times`; otherwise None.
    partial
        Whether Ctrl-C cut it short. It is then of the first `runs` runs, and is the `KeyboardInterrupt`'s `partial`.
    """

    model: Model
    graph: Graph
    parameters: Mapping[str, float]
    times: NDArray[np.float64]
    densities: Mapping[str, NDArray[np.float64]]
    standard_errors: Mapping[str, NDArray[np.float64]] | None
    events: int
    nodes: int
    mean_degree: float
    runs: int
    seed: int
    time_step: float | None = None
    patterns: Mapping[str, Measurement] = field(default_factory=dict)
    initial: Mapping[str, float] = field(default_factory=dict)
    extinctions: Extinctions | None = None
    fluxes: Sequence[NDArray[np.float64]] = ()
    flux_standard_errors: Sequence[NDArray[np.float64]] | None = None
    per_node: Mapping[str, Mapping[str, NDArray[np.float64]]] = field(default_factory=dict)
    trajectories: Mapping[str, NDArray[np.float64]] = field(default_factory=dict)
    is_major: NDArray[np.bool_] | None = None
    outbreaks: Outbreaks | None = None
    major_densities: Mapping[str, NDArray[np.float64]] | None = None
    major_only: bool = False
    edges: EdgeMix | None = None
    partial: bool = False
    _shows_fluxes: bool = False
    _shows_edges: bool = False

    @property
    def final_sizes(self) -> dict[str, NDArray[np.float64]]:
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

    def with_fluxes(self) -> "Simulation":
        """The same result, with the fluxes in its table and its plot as `flux 1`, `flux 2` and so on."""
        if not self.fluxes:
            raise InputError("fluxes are not defined in discrete time; leave out the time step")
        return replace(self, _shows_fluxes=True)

    def with_edges(self) -> "Simulation":
        """The same result, with a changing network's mean degrees and shares of edges in its table and its plot."""
        required(self.edges)
        return replace(self, _shows_edges=True)

    def to_dict(self) -> dict[str, Any]:
        measured = {label: measurement.to_dict() for label, measurement in self.patterns.items()}
        fluxes = {"fluxes": [flux.tolist() for flux in self.fluxes], "flux_standard_errors": self._flux_errors()}
        return (
            {
                "model": self.model.name,
                "graph": self.graph.name,
                "parameters": dict(self.parameters),
                "times": self.times.tolist(),
                "densities": _listed(self.densities),
                "standard_errors": self._errors(),
                "events": self.events,
                "nodes": self.nodes,
                "runs": self.runs,
                "seed": self.seed,
                "time_step": self.time_step,
                "initial": dict(self.initial),
                "extinctions": self.extinctions
                and asdict(self.extinctions) | {"states": list(self.extinctions.states)},
                "outbreaks": self.outbreaks and self.outbreaks.to_dict(),
                "partial": self.partial,
            }
            | (fluxes if self.fluxes else {})
            | ({"edges": self.edges.to_dict()} if self.edges else {})
            | ({"patterns": measured} if measured else {})
            | self._optional_keys()
        )

    def runs_table(self) -> Table:
        """The densities of the runs that were kept, with a row for each run and time. Runs are numbered from 1."""
        if not self.trajectories:
            raise InputError("the runs were not kept; simulate with --keep-runs (in Python, keep_runs=True)")
        columns = [np.arange(1, self.runs + 1).repeat(len(self.times)), np.tile(self.times, self.runs)]
        listed = [column.ravel().tolist() for column in (*columns, *self.trajectories.values())]
        return Table(["run", "time", *self.trajectories], list(zip(*listed, strict=True)))

    def table(self, *, fluxes: bool = False) -> Table:
        """The nodes ranked by risk, or the single runs, where those were asked for; otherwise `means_table`."""
        if isinstance(self.per_node, PerNode) and not fluxes:
            return self.per_node.table()
        return self.runs_table() if self.trajectories and not fluxes else self.means_table(fluxes=fluxes)

    def means_table(self, *, fluxes: bool = False) -> Table:
        """The densities and their standard errors at each time; on request, then those of the fluxes."""
        if fluxes:
            return self.with_fluxes().means_table()
        errors = self._errors()
        columns = [self.times.tolist(), *(values.tolist() for values in self.densities.values()), *errors.values()]
        names = ["time", *self.densities, *(f"{state} standard error" for state in errors)]
        if self._shows_fluxes:
            columns += [*(flux.tolist() for flux in self.fluxes), *self._flux_errors()]
            names += [*self._flux_names(), *(f"{name} standard error" for name in self._flux_names())]
        if self._shows_edges:
            edges = required(self.edges).columns()
            names, columns = [*names, *edges], [*columns, *edges.values()]
        return Table(names, list(zip(*columns, strict=True)))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each density, and after `with_fluxes` each flux, in a band of two standard errors on either side.

        Runs that were kept are faint lines. Without them, a result with `per_node` draws the network.
        """
        if isinstance(self.per_node, PerNode) and not self.trajectories:
            return self.per_node.plot(ax)
        from closuregen.groundwork import plotting

        ax = plotting.axes(ax)
        marker = "o" if len(self.times) == 1 else ""
        curves = [(plotting.label(state), mean, "-") for state, mean in self.densities.items()]
        errors = [*(self.standard_errors or {}).values(), *(self.flux_standard_errors or ())]
        if self._shows_fluxes:
            curves += [(name, flux, "--") for name, flux in zip(self._flux_names(), self.fluxes, strict=True)]
        for index, runs in enumerate(self.trajectories.values()):
            drawn = runs[:DRAWN_RUNS]
            faint = {"alpha": min(0.4, 1.5 / len(drawn) ** 0.5), "linewidth": 0.5, "marker": marker and "."}
            ax.plot(self.times, drawn.T, color=plotting.colour(index), zorder=0.5, **faint)
        for index, (label, mean, style) in enumerate(curves):
            colour = plotting.colour(index)
            ax.plot(self.times, mean, color=colour, linestyle=style, marker=marker, label=label)
            if errors:
                spread = 2 * errors[index]
                ax.fill_between(self.times, mean - spread, mean + spread, color=colour, alpha=0.25, linewidth=0)
        ax.set(xlabel="time", ylabel="density, flux" if self._shows_fluxes else "density")
        ax.set_title(plotting.label(self._heading()), fontsize="medium", wrap=self._shows_edges)
        if self._shows_edges:
            required(self.edges).draw(ax, self.times)
        plotting.legend(ax, is_beside=self._shows_edges, title="± 2 standard errors" if errors else None)
        return ax

    def __repr__(self) -> str:
        return f"<Simulation of {self._heading()}, {self.events:,} events>"

    def _runs(self) -> str:
        return f"{self.runs:,} run{'s' * (self.runs > 1)}"

    def _heading(self) -> str:
        runs = f"{self.major_runs:,} major of {self._runs()}" if self.major_only else self._runs()
        return (
            f"{self.model.name} on {self.graph.description}: {self.nodes:,} nodes, {runs}{' (partial)' * self.partial}"
        )

    def _optional_keys(self) -> dict[str, Any]:
        keys: dict[str, Any] = {}
        if isinstance(self.per_node, PerNode):
            keys["per_node"] = self.per_node.to_dict()
        if self.trajectories:
            keys |= {"trajectories": _listed(self.trajectories), "final_sizes": _listed(self.final_sizes)}
        if self.is_major is not None:
            keys["is_major"] = self.is_major.tolist()
        if self.major_only or self.major_densities:
            keys |= {"major_only": self.major_only, "major_runs": self.major_runs}
        if self.major_densities:
            keys["major_densities"] = _listed(self.major_densities)
        return keys

    def _flux_names(self) -> list[str]:
        return [f"flux {number}" for number in range(1, len(self.fluxes) + 1)]

    def _flux_errors(self) -> list[list[float | None]]:
        if self.flux_standard_errors is None:
            return [[None] * len(self.times) for _ in self.fluxes]
        return [errors.tolist() for errors in self.flux_standard_errors]

    def _errors(self) -> dict[str, list[float | None]]:
        if self.standard_errors is None:
            return {state: [None] * len(self.times) for state in self.densities}
        return _listed(self.standard_errors)


def _listed(arrays: Mapping[str, NDArray[np.float64]]) -> dict[str, Any]:
    return {state: values.tolist() for state, values in arrays.items()}
