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
    fluxes, flux_standard_errors
        For each reaction in order, an array over `times` of its events for each site and unit of time: its total rate
        at that instant, estimated without bias from a sample of the sites. Discrete time has none.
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
    _shows_fluxes: bool = False

    def with_fluxes(self) -> "Simulation":
        """The same result, with the fluxes in its table and its plot as `flux 1`, `flux 2` and so on."""
        if not self.fluxes:
            raise InputError("fluxes are not defined in discrete time; leave out the time step")
        return replace(self, _shows_fluxes=True)

    def to_dict(self) -> dict[str, Any]:
        measured = {label: measurement.to_dict() for label, measurement in self.patterns.items()}
        fluxes = {"fluxes": [flux.tolist() for flux in self.fluxes], "flux_standard_errors": self._flux_errors()}
        return (
            {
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
                "extinctions": self.extinctions
                and asdict(self.extinctions) | {"states": list(self.extinctions.states)},
            }
            | (fluxes if self.fluxes else {})
            | ({"patterns": measured} if measured else {})
        )

    def table(self, *, fluxes: bool = False) -> Table:
        """The densities and their standard errors at each time; on request, then those of the fluxes."""
        if fluxes:
            return self.with_fluxes().table()
        errors = self._errors()
        columns = [self.times.tolist(), *(values.tolist() for values in self.densities.values()), *errors.values()]
        names = ["time", *self.densities, *(f"{state} standard error" for state in errors)]
        if self._shows_fluxes:
            columns += [*(flux.tolist() for flux in self.fluxes), *self._flux_errors()]
            names += [*self._flux_names(), *(f"{name} standard error" for name in self._flux_names())]
        return Table(names, list(zip(*columns, strict=True)))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each density, and after `with_fluxes` each flux, in a band of two standard errors on either side."""
        from closuregen.groundwork import plotting

        ax = plotting.axes(ax)
        marker = "o" if len(self.times) == 1 else ""
        curves = [(plotting.label(state), mean, "-") for state, mean in self.densities.items()]
        errors = [*(self.standard_errors or {}).values(), *(self.flux_standard_errors or ())]
        if self._shows_fluxes:
            curves += [(name, flux, "--") for name, flux in zip(self._flux_names(), self.fluxes, strict=True)]
        for index, (label, mean, style) in enumerate(curves):
            colour = plotting.colour(index)
            ax.plot(self.times, mean, color=colour, linestyle=style, marker=marker, label=label)
            if errors:
                spread = 2 * errors[index]
                ax.fill_between(self.times, mean - spread, mean + spread, color=colour, alpha=0.25, linewidth=0)
        ax.set(xlabel="time", ylabel="density, flux" if self._shows_fluxes else "density")
        ax.set_title(plotting.label(self._heading()), fontsize="medium")
        ax.legend(frameon=False, title="± 2 standard errors" if self.runs > 1 else None)
        return ax

    def __repr__(self) -> str:
        return f"<Simulation of {self._heading()}, {self.events:,} events>"

    def _heading(self) -> str:
        runs = f"{self.runs:,} run{'s' * (self.runs > 1)}"
        return f"{self.model.name} on {self.graph.description}: {self.nodes:,} nodes, {runs}"

    def _flux_names(self) -> list[str]:
        return [f"flux {number}" for number in range(1, len(self.fluxes) + 1)]

    def _flux_errors(self) -> list[list[float | None]]:
        if self.flux_standard_errors is None:
            return [[None] * len(self.times) for _ in self.fluxes]
        return [errors.tolist() for errors in self.flux_standard_errors]

    def _errors(self) -> dict[str, list[float | None]]:
        if self.standard_errors is None:
            return {state: [None] * len(self.times) for state in self.densities}
        return {state: values.tolist() for state, values in self.standard_errors.items()}
