"""The numbers of nodes and edges that an edge list declares, in a comment or on its first line."""

import re
from typing import NamedTuple

import numpy as np

from closuregen.groundwork.errors import quote, warn
from closuregen.io.networks.collected import check_count
from closuregen.io.networks.records import Records
from closuregen.io.tables import Grid

_COUNT = r"(\d{1,3}(?:,\d{3})+|\d{1,12})\b"
_NODES, _EDGES = "nodes|vertices", "edges|links|arcs"


class Sizes(NamedTuple):
    """What a file declares, or 0. With `lists_all`, every number up to `nodes` is a node, with edges or without."""

    nodes: int = 0
    edges: int = 0
    lists_all: bool = False


def commented_sizes(comments: list[str]) -> Sizes:
    """KONECT's `edges nodes nodes`, SNAP's `Nodes: 5 Edges: 7`, or `5 nodes, 7 edges`."""
    text = "\n".join(comments)
    if konect := re.match(r"(a?sym|bip)\s.*\n(\d{1,12}) (\d{1,9}) (\d{1,9})\b", text):
        lists_all = konect[1] != "bip" and konect[3] == konect[4]
        return Sizes(int(konect[3]) * lists_all, int(konect[2]), lists_all)

    def count(words: str) -> int:
        found = re.search(rf"(?i)\b(?:{words}) ?[:=] ?{_COUNT}", text) or re.search(
            rf"(?i)\b{_COUNT} (?:{words})\b", text
        )
        return int(found[1].replace(",", "")) if found else 0

    return Sizes(count(_NODES), count(_EDGES))


def without_size_line(grid: Grid, name: str) -> tuple[Grid, Sizes | None]:
    """Leave out a first line of `nodes`, `nodes edges` or `nodes nodes edges`."""
    values, rest = grid.numbers[grid.codes(0)].tolist(), grid[1:]
    if not len(rest) or len(values) > 3 or not all(value >= 1 and value.is_integer() for value in values):
        return grid, None
    if rest.widths[0] == 1 and len(values) == 1 and grid.numbers[rest.codes(0)[0]] == len(rest) - 1 > 0:
        rest, values = rest[1:], [*values, len(rest) - 1]
    present = rest.numbers[rest.distinct(rest.column(0), rest.column(1))]
    nodes, edges = int(values[0]), values[-1]
    if len(present) > nodes or (present > nodes).any() or (len(values) == 3 and values[0] != values[1]):
        return grid, None
    shown = f"{name}: line {grid.lines[0]}, {quote(grid.shown(0))},"
    is_like_an_edge = grid.widths[0] == rest.width == 2
    if len(values) > 1 and edges != len(rest):
        if (
            len(values) == 3
            or grid.widths[0] != rest.width
            or (edges > max(nodes, len(rest)) and 3 < nodes < 2 * len(present))
        ):
            warn(
                f"{shown} was read as an edge. If it declares the size, then {len(rest):,} of {edges:,.0f} edges "
                "follow; otherwise give --read header=no"
            )
        return grid, None
    if is_like_an_edge and (edges in present or len(rest) < 3):
        if len(rest) > 10:
            warn(f"{shown} was read as an edge; if it gives the numbers of nodes and edges, put # before it")
        return grid, None
    kind = "a node" if grid.widths[0] == 1 else "an edge"
    warn(f"{shown} was read as the size of the network; if it is {kind}, give --read header=no")
    return rest, Sizes(0 if len(values) == 1 and len(present) < nodes == len(rest) else nodes, lists_all=True)


def check_sizes(declared: Sizes, records: Records, name: str) -> None:
    """Warn of counts that are not those read. An edge may be counted once, or once in each direction."""
    if declared.nodes:
        check_count(declared.nodes, len(records.labels), "nodes", name)
    first, second = np.asarray(records.first), np.asarray(records.second)
    if declared.edges not in (0, len(first), 2 * len(first)):
        keys = np.minimum(first, second) * len(records.labels) + np.maximum(first, second)
        if declared.edges not in (len(np.unique(keys)), len(np.unique(keys[first != second]))):
            check_count(declared.edges, len(first), "edges", name)
