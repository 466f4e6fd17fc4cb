"""A cluster closure with a table at each position of a lattice's period.

The moves are derived once for each orientation of the shape, and once more for each way of lying near the ends.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from closuregen.closures.clusters.closed_cluster import MAX_TABLED_TERMS, ClosedCluster
from closuregen.closures.clusters.closed_table import ClosedTable
from closuregen.closures.clusters.flux_matching import with_exchanges_on_edges
from closuregen.closures.clusters.overlap import LargestOverlap
from closuregen.equations.closed import Equations
from closuregen.equations.tables import Part, Tables
from closuregen.graphs import Lattice
from closuregen.graphs.symmetry import Site
from closuregen.groundwork.errors import ClosureError
from closuregen.groundwork.lazy import Memo
from closuregen.hierarchies.limits import check_count
from closuregen.hierarchies.patches.frame import Frame
from closuregen.hierarchies.patterns.cluster_table import ClusterTable
from closuregen.hierarchies.problem import Problem
from closuregen.kernels.layout import Layout, variable_names

MAX_EQUATIONS, _MOST_CONFIGURATIONS = 2_000_000, 2**20
_SMALLER = "take a smaller cluster or a shorter period"


class _Reads(Sequence[ClusterTable]):
    """The table for each of a frame's `reads`, whose symbols carry its shift."""

    def __init__(self, frame: Frame, problem: Problem) -> None:
        self._frame, self._model, self._table = frame, problem.model, Memo(self._make)

    def __len__(self) -> int:
        return len(self._frame.reads)

    def __getitem__(self, index: int) -> ClusterTable:  # type: ignore[override]
        return self._table(index)

    def _make(self, index: int) -> ClusterTable:
        number, shift = self._frame.reads[index]
        return ClusterTable(self._model, self._frame.regions[number].seen(shift))


def close_in_space(problem: Problem, shape: Sequence[Site] | int, name: str) -> tuple[Equations, bool]:
    """The equations of a shape, or of single sites (1) or pairs (2); and whether their fluxes are matched."""
    lattice, states = problem.graph, len(problem.model.states)
    assert isinstance(lattice, Lattice)
    model = problem.model if isinstance(shape, int) else with_exchanges_on_edges(problem.model)
    frame = Frame(model, lattice, shape, name)
    check_count(name, states ** len(frame.regions[0].sites), _MOST_CONFIGURATIONS, "configurations", _SMALLER)
    counts = [math.prod(last - first for first, last in frame.box(region)) for region in frame.regions]
    size = sum(count * region.orbits.count(states) for count, region in zip(counts, frame.regions, strict=True))
    check_count(f"{name} on {lattice.name}", size, MAX_EQUATIONS, advice=_SMALLER)
    clusters = tuple(ClusterTable(model, region.seen()) for region in frame.regions)
    form = Tables(clusters, (), frame=frame)
    layout = Layout(model.states, lattice.period, form.listed_tables(), (), ())
    _require_cover(layout, lattice, name)

    reads, parts, shown = _Reads(frame, problem), dict[Part, Part](), dict[int, ClosedTable]()
    for region in frame.regions:
        for window, box in frame.windows(region):
            near = region.seen(window=window)
            closed = ClosedTable(ClusterTable(model, near), reads, LargestOverlap(near), is_consistent=False)
            shown.setdefault(region.number, closed)
            alike = Part(region.number, closed.moves, closed.matching, ())
            parts[alike] = replace(alike, boxes=(*parts.get(alike, alike).boxes, box))
            form = replace(form, parts=tuple(parts.values()))
            check_count(f"{name} on {lattice.name}", form.term_count(), MAX_TABLED_TERMS, "terms", _SMALLER)
    names = variable_names(layout, [each.name_pattern for each in clusters], clusters[0].notation.codes)
    system = ClosedCluster(list(shown.values())).equations(problem, name, form)
    system = replace(system, variables=names, region=None, notation=(*system.notation, *_notes(frame)))
    return system, any(part.matching for part in form.parts)


def _require_cover(layout: Layout, lattice: Lattice, name: str) -> None:
    held = np.zeros((*lattice.period, len(lattice.sites)), bool)
    held[..., : layout.cell_size] = layout.holding.reshape(*lattice.period, -1) > 0
    for *cell, index in np.argwhere(~held)[:1].tolist():
        site = ", ".join(map(str, [*cell, *lattice.sites[index : index + (len(lattice.sites) > 1)]]))
        raise ClosureError(
            f"no copy of {name} that lies within {lattice.name} holds the site ({site}); take a block that fits"
        )


def _notes(frame: Frame) -> list[str]:
    lattice, names = frame.lattice, frame.names
    notes = []
    if shown := frame.written((), names):
        notes.append(
            f"There is a table at each position {', '.join(shown)}, which a subscript gives: the cell by which its "
            "sites are moved from the origin. An equation is that of every position."
        )
    for axis in frame.varying:
        side = lattice.period[axis]
        ends = f"The cells run from {names[axis]} = 0 to {side - 1}, and only the tables that lie within exist."
        notes.append(ends if axis in lattice.open_axes else f"The coordinate {names[axis]} counts modulo {side}.")
    if lattice.open_axes:
        notes.append(
            "The equations are shown at the position that is furthest from the ends. Nearer to them, a site beyond "
            "the end takes part in no reaction, and is no neighbour."
        )
    return notes
