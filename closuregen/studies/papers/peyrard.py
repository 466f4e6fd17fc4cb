"""Table 2 of Peyrard, Dieckmann and Franc (2008): the contact process's threshold on three graphs, by closure."""

import textwrap
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from closuregen.analysis.bifurcations.findings import Findings
from closuregen.analysis.bifurcations.thresholds import Threshold, summary, survey
from closuregen.derivation.driver import derive
from closuregen.graphs.tabulated import PEYRARD_ROWS
from closuregen.groundwork import plotting
from closuregen.groundwork.errors import ClosureError, GraphError, InputError, NumericalError, quote, suggest
from closuregen.groundwork.parallel import ExecutorLike, run_tasks
from closuregen.groundwork.progress import reported_to, task
from closuregen.groundwork.results import Cell, Result, Table
from closuregen.model import Model
from closuregen.simulation import simulate

SIMULATION = "simulation"
_FAMILIES = ("bethe", "normalized-bethe", "power-1", "power-2")
_CLOSURES = ("mean-field", "pair", *(f"{family}:{reach}" for family in _FAMILIES for reach in (1, 2, 3)))

#: The paper's entries, for each closure and then the simulation. The authors' manuscript lacks the triangular grid's.
_PRINTED = {
    "4-regular": (1 / 4, 1 / 3, 0.37, 0.40, 0.36, 0.37, 0.41, 0.42, 0.44, None, None, 0.30, 0.32, 0.33, 0.458),
    "square": (1 / 4, 1 / 3, 1 / 3, 0.37, 0.355, 1 / 3, 0.375, 0.395, 0.33, None, None, 0.26, 0.26, 0.27, 0.40),
    "triangular": (1 / 6, 1 / 5, *[None] * 13),
}
_LATTICES = {row.name.removeprefix("peyrard:"): row.stand_in for row in PEYRARD_ROWS}

#: At its critical point the contact process on any planar lattice dies out as t to the power of minus this.
_DECAY_EXPONENT = 0.4505
_TIMES, _NODES, _RUNS, _BISECTIONS = (30, 300), 40_000, 2, 5


@dataclass(frozen=True)
class PeyrardTable(Result):
    """The thresholds of the contact process, recomputed and as printed.

    Attributes
    ----------
    thresholds
        By graph, and then by closure. The table shows `persistence`, which is what solving the equations from a
        high density finds, as the paper did.
    simulated
        By graph, the critical point that simulation gives. It is empty if none was asked for.
    printed
        By graph, and then by closure or `"simulation"`, the paper's entry, or None.
    """

    thresholds: Mapping[str, Mapping[str, Threshold]]
    simulated: Mapping[str, float]
    printed: Mapping[str, Mapping[str, float | None]]

    def to_dict(self) -> dict[str, Any]:
        return {
            graph: {
                name: {"invasion": each.invasion, "persistence": each.persistence, "printed": self.printed[graph][name]}
                for name, each in found.items()
            }
            | {SIMULATION: {"critical_point": self.simulated.get(graph), "printed": self.printed[graph][SIMULATION]}}
            for graph, found in self.thresholds.items()
        }

    def table(self) -> Table:
        """A row for each closure, to four decimals, and one for the simulation, to three."""
        rows: list[list[Cell]] = []
        for name in self._rows():
            values = [
                v for graph in self.thresholds for v in (self._recomputed(graph, name), self.printed[graph][name])
            ]
            folds = [graph for graph, found in self.thresholds.items() if name in found and _is_fold(found[name])]
            digits = 3 if name == SIMULATION else 4
            rows.append([name, *(value and round(value, digits) for value in values), ", ".join(folds)])
        heads = [head for graph in self.thresholds for head in (graph, f"{graph} printed")]
        return Table(["closure", *heads, "a fold on"], rows)

    def plot(self, ax: "plotting.Axes | None" = None) -> "plotting.Axes":
        """Draw each threshold as a dot, the printed one as a ring, and the simulated critical point as a line."""
        ax, names = plotting.axes(ax), self._rows()
        for index, graph in enumerate(self.thresholds):
            colour = plotting.colour(index)
            ours = np.array([self._recomputed(graph, name) for name in names], dtype=float)
            printed = np.array([self.printed[graph][name] for name in names], dtype=float)
            heights = np.arange(len(names)) + 0.22 * (index - (len(self.thresholds) - 1) / 2)
            ax.plot([ours, printed], [heights, heights], color=colour, linewidth=0.6)
            ax.plot(ours, heights, "o", color=colour, markersize=3.5, label=graph)
            ax.plot(printed, heights, "o", color=colour, fillstyle="none", markeredgewidth=0.7)
            if graph in self.simulated:
                ax.axvline(self.simulated[graph], color=colour, linestyle=":", linewidth=1)
        ax.plot([], [], "o", color="black", fillstyle="none", markeredgewidth=0.7, label="as printed")
        ax.set(xlabel="threshold of beta", yticks=range(len(names)), yticklabels=names, ylim=(len(names) - 0.4, -0.7))
        ax.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, handletextpad=0, columnspacing=1)
        return ax

    def _sections(self) -> list[Table | str]:
        note = "Each entry is the lowest beta with a stable endemic state. At a fold, a trace needs more to spread."
        if "4-regular" in self.simulated:
            note += " The paper's 4-regular graph is simulated as wheels, which has its degree and theta."
        return [self.table(), textwrap.fill(note, 100)]

    def _rows(self) -> list[str]:
        return [*next(iter(self.thresholds.values())), SIMULATION]

    def _recomputed(self, graph: str, name: str) -> float | None:
        return self.simulated.get(graph) if name == SIMULATION else self.thresholds[graph][name].persistence


def peyrard_table(
    graphs: str | Iterable[str] | None = None,
    closures: str | Iterable[str] | None = None,
    *,
    simulate: bool = True,
    seed: int = 0,
    executor: ExecutorLike | None = None,
) -> PeyrardTable:
    """Recompute Table 2 of Peyrard, Dieckmann and Franc (2008), from the coefficients in their Table 1.

    Parameters
    ----------
    graphs
        Some of `4-regular`, `square` and `triangular`; by default all three.
    closures
        Some of the table's rows, such as `bethe:2`; by default all fourteen.
    simulate
        Also find each critical point by simulation, to about 0.001. `wheels` stands in for the 4-regular graph.
    seed
        Fixes the simulations.
    executor
        A `concurrent.futures` executor or a Dask client. By default the work shares this machine's cores.

    Examples
    --------
    >>> table = peyrard_table("square", "normalized-bethe:3", simulate=False)
    >>> table.table().rows[0][:3]
    ['normalized-bethe:3', 0.395, 0.395]
    """
    chosen, rows = (
        _selected(graphs, _PRINTED, "graph", GraphError),
        _selected(closures, _CLOSURES, "closure", ClosureError),
    )
    simulated = {}
    for graph in chosen if simulate else ():
        with task(f"Simulating {_LATTICES[graph]}"), reported_to(None):
            simulated[graph] = _critical_point(_LATTICES[graph], seed, executor)
    entries = [(f"peyrard:{graph}", closure) for graph in chosen for closure in rows]
    found = iter(run_tasks(_threshold, entries, executor=executor, description="Finding thresholds"))
    return PeyrardTable(
        thresholds={graph: {closure: next(found) for closure in rows} for graph in chosen},
        simulated=simulated,
        printed={graph: dict(zip((*_CLOSURES, SIMULATION), _PRINTED[graph], strict=True)) for graph in chosen},
    )


def _selected(
    given: str | Iterable[str] | None, known: Collection[str], kind: str, error: type[InputError]
) -> list[str]:
    """The names that were asked for, checked and in the table's order."""
    names = [given] if isinstance(given, str) else list(given or known)
    for name in names:
        if name not in known:
            raise error(f"the table has no {kind} {quote(name)}{suggest(str(name), known)}")
    return [name for name in known if name in names]


def _threshold(entry: tuple[str, str]) -> Threshold:
    """That of SIS, for a graph and a closure."""
    with reported_to(None):
        return summary(Findings(survey(derive(Model.builtin("sis"), *entry), "beta", None)))


def _is_fold(found: Threshold) -> bool:
    return found.persistence != found.invasion


def _critical_point(lattice: str, seed: int, executor: ExecutorLike | None) -> float:
    """The rate at which the density decays from a full lattice by the critical power law, found by bisection."""

    def excess(beta: float) -> float:
        run = simulate(
            Model.builtin("sis"),
            lattice,
            parameters={"beta": beta},
            initial={"I": 1},
            times=_TIMES,
            size=_NODES,
            runs=_RUNS,
            seed=seed,
            executor=executor,
        )
        early, late = run.densities["I"]
        return float(late / early - (_TIMES[1] / _TIMES[0]) ** -_DECAY_EXPONENT)

    # This closure lies some 5 to 10% below the truth, which brackets the search.
    low = _threshold((lattice, "normalized-bethe:3")).persistence
    assert low is not None
    high, tried = 1.2 * low, {}
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        tried[middle] = excess(middle)
        low, high = (middle, high) if tried[middle] < 0 else (low, middle)
    if low not in tried or high not in tried:
        raise NumericalError(f"the critical point of {lattice} does not lie where it was sought, near {low:.3g}")
    return float(np.interp(0, [tried[low], tried[high]], [low, high]))
