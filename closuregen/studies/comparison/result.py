"""Closures beside a simulation: their errors, tables, plot and files."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, cast

import numpy as np

from closuregen.derivation.system import System
from closuregen.graphs import Graph
from closuregen.groundwork import plotting
from closuregen.groundwork.errors import InputError
from closuregen.groundwork.files import FilePath
from closuregen.groundwork.inputs import name_or_family
from closuregen.groundwork.members import total_of
from closuregen.groundwork.outputs import write_files
from closuregen.groundwork.results import Cell, Result, Table
from closuregen.model import Model
from closuregen.runs.default_times import durations
from closuregen.runs.observables import Observable
from closuregen.runs.per_node import PerNode
from closuregen.runs.profile_plots import Panel, draw_profiles
from closuregen.runs.profiles import Profiles
from closuregen.runs.time_series import TimeSeries
from closuregen.runtime.solution import Solution
from closuregen.simulation import Simulation
from closuregen.studies.comparison.sufficiency import Sufficiency, errors_of, gaps_of, means_of

_MARKERS = 35


@dataclass(frozen=True, eq=False)
class Comparison(Result):
    """Closures beside the simulation of the same process.

    Attributes
    ----------
    systems, solutions
        By the closure's name.
    state
        The state that the table and the plot show.
    failures
        The reason why each failed closure has no solution.
    """

    systems: Mapping[str, System]
    solutions: Mapping[str, Solution] = field(repr=False)
    simulation: Simulation
    state: str
    failures: Mapping[str, str] = field(default_factory=dict)
    _sufficiency: Sufficiency | None = field(default=None, kw_only=True, repr=False)

    @property
    def sufficient(self) -> str | None:
        """With a tolerance, the smallest system within it; None if there is none, or the simulation cannot tell."""
        return self._sufficiency.sufficient if self._sufficiency else None

    @property
    def verdict(self) -> str | None:
        """With a tolerance, the same in words, with any doubt that the simulation's own error leaves."""
        return self._sufficiency.verdict() if self._sufficiency else None

    @property
    def errors(self) -> dict[str, float]:
        """For each closure, its largest distance from the simulated mean, over all states, times and positions."""
        return {name: float(gaps_of(run, means_of(self.simulation)).max()) for name, run in self.solutions.items()}

    @property
    def rms_errors(self) -> dict[str, float]:
        """The root mean square of the same distances, in which each time counts by the span that it stands for."""
        return {name: self._rms(gaps_of(run, means_of(self.simulation))) for name, run in self.solutions.items()}

    @property
    def major_errors(self) -> dict[str, float]:
        """Where some runs died out by chance, the largest distance from the mean of the major outbreaks."""
        means = None if self.simulation.profiles else self.simulation.major_densities
        return {name: float(gaps_of(run, means).max()) for name, run in self.solutions.items()} if means else {}

    @property
    def node_errors(self) -> dict[str, float]:
        """With `per_node`, for each closure that has it, the root mean square error of a node's probabilities."""
        simulated, closed = self._nodes()
        return {name: self._rms(own.array - simulated.array) for name, own in closed.items() if simulated}

    def to_dict(self) -> dict[str, Any]:
        errors = {
            "error": self.errors,
            "rms_error": self.rms_errors,
            "major_error": self.major_errors,
            "node_error": self.node_errors,
        }
        closures = {
            name: {
                "equations": len(self.systems[name].variables),
                **{key: by_closure[name] for key, by_closure in errors.items() if name in by_closure},
                **{key: each.to_dict() for key, each in _compared(solution).items()},
            }
            for name, solution in self.solutions.items()
        }
        simulation = self.simulation.to_dict()
        return {
            **{key: simulation[key] for key in ("per_node", "times") if key in simulation},
            "closures": closures,
            "simulation": simulation,
            "failures": dict(self.failures),
            **(self._sufficiency.to_dict() if self._sufficiency else {}),
        }

    def table(self) -> Table:
        """Each closure's size and error. The simulation's row gives its own standard errors."""
        return self._error_table({})

    def node_table(self) -> Table:
        """With `per_node`, each node's risk at the last time: as simulated, in that order, and by each closure."""
        simulated, closed = self._nodes()
        if not simulated:
            raise InputError("this comparison has no results for each node; ask for them with per_node=True")
        state = simulated.ranking()
        columns = [each.risks(state) for each in (simulated, *closed.values())]
        order, risks = np.argsort(-columns[0], kind="stable").tolist(), np.array(columns).T.round(4).tolist()
        return Table(["node", "simulation", *closed], [[simulated.labels[at], *risks[at]] for at in order])

    def _sections(self) -> list[Table | str]:
        """The table, with a further column for each further kind of error; that of the nodes; and the verdict."""
        further = {"against major outbreaks": self.major_errors, "rms error of a node": self.node_errors}
        table = self._error_table({title: errors for title, errors in further.items() if errors})
        nodes = self.node_table() if self.simulation.per_node else None
        return [each for each in (table, nodes, self.verdict) if each]

    def _error_table(self, further: Mapping[str, Mapping[str, float]]) -> Table:
        """A row for each closure and one for the simulation, to four digits."""
        simulation, errors, rms = self.simulation, self.errors, self.rms_errors
        sizes = {name: len(system.variables) for name, system in self.systems.items()}
        rows: list[list[Cell]] = [
            [name, sizes[name], errors[name], rms[name], float(total_of(run.densities, self.state)[-1])]
            for name, run in self.solutions.items()
        ]
        rows += [[f"{name} (failed)", sizes[name], None, None, None] for name in self.failures]
        noise = errors_of(simulation)
        spread = [float(noise.max()), self._rms(noise)] if noise.size else [None, None]
        rows.append(["simulation", None, *spread, float(total_of(simulation.densities, self.state)[-1])])
        rows = [[*row, *(by_closure.get(str(row[0])) for by_closure in further.values())] for row in rows]
        final = f"{self.state} at t = {simulation.times[-1]:g}"
        rounded = [[float(f"{cell:.4g}") if isinstance(cell, float) else cell for cell in row] for row in rows]
        return Table(["closure", "equations", "largest error", "rms error", final, *further], rounded)

    def _nodes(self) -> tuple[PerNode | None, dict[str, PerNode]]:
        simulated = self.simulation.per_node
        closed = {name: run.per_node for name, run in self.solutions.items() if isinstance(run.per_node, PerNode)}
        return simulated if isinstance(simulated, PerNode) else None, closed

    def series(self) -> Table:
        """Every density or profile over time, simulated and closed: what a `.csv` file holds."""
        if isinstance(own := self.simulation.profiles, Profiles):
            runs = {"simulation": own} | {name: cast(Profiles, run.profiles) for name, run in self.solutions.items()}
            cells = ({f"{name} {title}": row for title, row in each.cells().items()} for name, each in runs.items())
            return own.table({"time": self.simulation.times.tolist()}, *cells)
        simulated = _compared(self.simulation)
        parts: list[tuple[str, Observable | None]] = [("simulation", each) for each in simulated.values()]
        parts += [(name, run.observables.get(key)) for key in simulated for name, run in self.solutions.items()]
        named = ({f"{name} {title}": row for title, row in each.columns().items()} for name, each in parts if each)
        return Table.of_columns({"time": self.simulation.times.tolist()}, *named)

    def plot(self, ax: "plotting.Axes | None" = None, *, state: str | None = None) -> "plotting.Axes":
        """Draw one state's density by each closure, and as simulated, with two standard errors at some of the times."""
        ax, simulation = plotting.axes(ax), self.simulation
        state = name_or_family(self.state if state is None else state, simulation.model.states, "state")
        values = ", ".join(plotting.stated(simulation.parameters))
        title = f"{simulation.model.name} on {simulation.graph.description}{', ' if values else ''}{values}"
        if isinstance(own := simulation.profiles, Profiles) and self.solutions:
            panels = [Panel(name, state, total_of(run.profiles, state)) for name, run in self.solutions.items()]
            beside = Panel("simulation", state, total_of(own, state), own.standard_errors.get(state))
            return draw_profiles(ax, own.axes, simulation.times, panels, title, beside)
        for index, (name, solution) in enumerate(self.solutions.items()):
            count = len(self.systems[name].variables)
            label = plotting.label(f"{name} ({count:,} {'equations' if count > 1 else 'equation'})")
            style = ("-", "--", "-.", ":")[index // len(plotting.COLOURS) % 4]
            ax.plot(
                solution.times, total_of(solution.densities, state), style, color=plotting.colour(index), label=label
            )
        for name in self.failures:
            ax.plot([], [], " ", label=plotting.label(f"{name} failed"))
        times, means = simulation.times, total_of(simulation.densities, state)
        shown, label = _marked(times, means), f"simulation ({simulation.runs:,} × {simulation.nodes:,} nodes)"
        errors = (
            simulation.standard_errors
            and 2 * {**simulation.standard_errors, **(simulation.total_standard_errors or {})}[state]
        )
        dots: dict[str, Any] = {"marker": "o", "color": "black", "linewidth": 0.4}
        ax.errorbar(times, means, errors, markevery=shown, errorevery=shown, markersize=3, label=label, **dots)  # type: ignore[arg-type]
        if major := simulation.major_densities:
            shown = _marked(times, total_of(major, state))
            ax.plot(
                times,
                total_of(major, state),
                markevery=shown,
                fillstyle="none",
                markersize=4,
                label="major outbreaks",
                **dots,
            )
        ax.set_title(plotting.label(title), fontsize="medium", wrap=True)
        ax.set(xlabel="time", ylabel=plotting.label(f"density of {state}"))
        ax.legend(frameon=False)
        return ax

    def content(self, path: FilePath) -> str | bytes:
        return self.series().csv() if Path(path).suffix.lower() == ".csv" else super().content(path)

    def save(self, folder: FilePath, *, force: bool = False) -> None:
        """Write each closure's LaTeX and module, `comparison.csv` and `comparison.png` into a folder.

        `force` replaces LaTeX files and modules that closuregen did not write, or that were edited since.
        """
        write_files(self.files(folder), force=force)

    def files(self, folder: FilePath) -> dict[Path, str | bytes]:
        """What `save` would write."""
        contents = {Path(folder, name): self.content(name) for name in ("comparison.csv", "comparison.png")}
        if simulated := self._nodes()[0]:
            from closuregen.groundwork.pictures import picture

            contents |= {
                Path(folder, "nodes.csv"): self.node_table().csv(),
                Path(folder, "nodes.png"): picture(lambda ax: simulated.plot(ax).set_title("simulation"), ".png"),
            }
        for name, closure in _system_files(self.simulation.model, self.simulation.graph, self.systems).items():
            contents[Path(folder, name)] = self.systems[closure].content(name)
        return contents

    def _rms(self, values: np.ndarray) -> float:
        return float(np.sqrt(np.average(values**2, axis=-1, weights=durations(self.simulation.times)).mean()))


def _compared(run: TimeSeries) -> dict[str, Observable]:
    """The observables that a comparison reports: all but the fluxes."""
    return {name: each for name, each in run.observables.items() if name != "fluxes"}


def _marked(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Which points of a curve get a marker: its highest and lowest, and others at even distances along it."""
    steps = np.hypot(*(np.diff(axis, prepend=axis[0]) / (np.ptp(axis) or 1) for axis in (times, values)))
    is_marked = np.diff(steps.cumsum() * _MARKERS // (steps.sum() or 1), prepend=-1) > 0
    is_marked[[values.argmin(), values.argmax()]] = True
    return is_marked


def file_names(model: Model, graph: Graph, closures: Iterable[str], per_node: bool) -> list[str]:
    """The names of the files that `Comparison.save` is to write."""
    stems = ["comparison", "nodes"] if per_node else ["comparison"]
    return [*(stem + ending for stem in stems for ending in (".csv", ".png")), *_system_files(model, graph, closures)]


def _system_files(model: Model, graph: Graph, closures: Iterable[str]) -> dict[str, str]:
    """The closure of each LaTeX file and module, under a name that Python can import, such as `sis_square_2x2.py`."""
    files: dict[str, str] = {}
    for closure in closures:
        words = [model.name, graph.name.partition(".")[0], closure.removeprefix("cluster:")]
        stem = re.sub("[^a-z0-9]+", "_", "_".join(words).lower()).strip("_")[:150]
        stem = stem if stem[:1].isalpha() else f"system_{stem}"
        while f"{stem}.py" in files:
            stem += "_"
        files |= {f"{stem}.tex": closure, f"{stem}.py": closure}
    return files
