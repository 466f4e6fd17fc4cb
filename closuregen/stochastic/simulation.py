"""What a simulation returns."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from closuregen.graphs import Graph
from closuregen.groundwork.results import Result, Table
from closuregen.model import Model
from closuregen.stochastic.measurement import Measurement

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: A run dies out early if it makes less than this share of the events of the busiest run.
EARLY = 0.1


@dataclass(frozen=True)
class Extinctions:
    """How many runs lost their cases.

    Attributes
    ----------
    states
        Those that count as cases: the rarest that spread, such as E and I in SEIR.
    unseeded
        The runs that had none at the start.
    died_out
        The other runs that have none at the end.
    early
        Those of them that made under a tenth of the events of the busiest run: the minor outbreaks.

    Examples
    --------
    >>> print(Extinctions(("E", "I"), 3, 17, 5))
    3 had no first case (E or I), and 17 died out, 5 of them early
    """

    states: tuple[str, ...]
    unseeded: int
    died_out: int
    early: int

    def __str__(self) -> str:
        cases = " or ".join(self.states)
        early = f", {self.early:,} of them early" if self.early else ""
        if self.unseeded:
            return f"{self.unseeded:,} had no first case ({cases}), and {self.died_out:,} died out{early}"
        return f"{cases} died out in {self.died_out:,}{early}"


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Result):
    """The mean of independent runs.

    Attributes
    ----------
    densities, standard_errors
        By state, an array over `times`. A single run has no standard errors: they are None.
    events
        Reactions that took place, in all runs together.
    nodes, mean_degree
        Of the graph that was simulated; for random graphs, the mean over the runs.
    seed
        Gives this result again, also where none was asked for.
    patterns
        By label, the patterns that were measured.
    initial
        The densities from which the sites were drawn.
    extinctions
        How many runs lost their cases; None if nothing that was seeded spreads and can be lost.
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

    def to_dict(self) -> dict[str, Any]:
        measured = {label: measurement.to_dict() for label, measurement in self.patterns.items()}
        return {
            "model": self.model.name,
            "graph": self.graph.name,
            "parameters": dict(self.parameters),
            "times": self.times.tolist(),
            "densities": {state: values.tolist() for state, values in self.densities.items()},
            "standard_errors": self._errors(),
            "events": self.events,
            "nodes": self.nodes,
            "runs": self.runs,
            "seed": self.seed,
            "time_step": self.time_step,
            "initial": dict(self.initial),
            "extinctions": self.extinctions and asdict(self.extinctions) | {"states": list(self.extinctions.states)},
        } | ({"patterns": measured} if measured else {})

    def table(self) -> Table:
        errors = self._errors()
        columns = [self.times.tolist(), *(values.tolist() for values in self.densities.values()), *errors.values()]
        names = ["time", *self.densities, *(f"{state} standard error" for state in errors)]
        return Table(names, list(zip(*columns, strict=True)))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each density, in a band of two standard errors on either side."""
        from closuregen.groundwork import plotting

        ax = plotting.axes(ax)
        marker = "o" if len(self.times) == 1 else ""
        for index, (state, mean) in enumerate(self.densities.items()):
            colour = plotting.colour(index)
            ax.plot(self.times, mean, color=colour, marker=marker, label=plotting.label(state))
            if self.standard_errors is not None:
                spread = 2 * self.standard_errors[state]
                ax.fill_between(self.times, mean - spread, mean + spread, color=colour, alpha=0.25, linewidth=0)
        ax.set(xlabel="time", ylabel="density")
        ax.set_title(plotting.label(self._heading()), fontsize="medium")
        ax.legend(frameon=False, title="± 2 standard errors" if self.runs > 1 else None)
        return ax

    def __repr__(self) -> str:
        return f"<Simulation of {self._heading()}, {self.events:,} events>"

    def _heading(self) -> str:
        runs = f"{self.runs:,} run{'s' * (self.runs > 1)}"
        return f"{self.model.name} on {self.graph.description}: {self.nodes:,} nodes, {runs}"

    def _errors(self) -> dict[str, list[float | None]]:
        if self.standard_errors is None:
            return {state: [None] * len(self.times) for state in self.densities}
        return {state: values.tolist() for state, values in self.standard_errors.items()}
