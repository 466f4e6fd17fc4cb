"""Pajek. NetworkX takes ten times as long, skips lists of neighbours, and merges nodes of one name."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from closuregen.groundwork.errors import GraphError, quote
from closuregen.io.networks.records import Choices, Records, check_declared

_EDGES = ("edges", "arcs", "edgeslist", "arcslist", "matrix")
_DATA = ("partition", "vector", "permutation", "cluster", "hierarchy")
_VERTEX = re.compile(
    r'\s*\S+\s+(?:"(.*?)"(?!\S)|(.+?)(?=\s+(?:[-+.\d]|(?i:box|ellipse|diamond|triangle|ic|bc)\b)|\s*$))'
)

#: An edge's two nodes, its weight, its line, and whether it has no direction.
_Edge = tuple[int, int, float, int, bool]


def read(text: str, choices: Choices) -> Records:
    """The one network in a `.net` or `.paj` file."""
    sections: list[tuple[int, list[str], list[tuple[int, str]]]] = []
    for number, line in enumerate(map(str.strip, text.split("\n")), start=1):
        if line.startswith("*"):
            sections.append((number, re.split(r"\s+|(?=:)", line[1:].lower()), []))
        elif sections and line[:1] not in "%#":
            sections[-1][2].append((number, line))
    size, side, kinds, names, edges, previous = 0, 0, set(), {}, [], ""
    try:
        for number, (kind, *counts), rows in sections:
            if kind == "vertices" and previous not in _DATA:  # a partition or vector has a list of its own
                if size or not counts:
                    raise GraphError("a second network begins here" if size else "the count of vertices is missing")
                size, side = int(counts[0]), int(counts[1]) if counts[1:] else 0
                for number, line in rows:  # noqa: B007
                    if named := _VERTEX.match(line):
                        names[int(line.split()[0])] = named[1] or named[2]
            elif kind in _EDGES:
                _check_length(kind, counts, len(rows), size, side)
                kinds.add(kind)
                for row, (number, line) in enumerate(rows, start=1):
                    edges += _edges(kind, line.split(), row, number, size, side)
            elif kind not in (*_DATA, "vertices", "network"):
                raise GraphError(f"unknown section {quote('*' + kind)}")
            previous = kind
    except (GraphError, ValueError, IndexError) as cause:
        raise GraphError(f"line {number}: {cause if isinstance(cause, GraphError) else 'expected numbers'}") from None
    check_declared(size, len(edges) + len(names))
    table = np.array(edges, float).reshape(-1, 5)
    first, second, lines = table[:, [0, 1, 3]].T.astype(np.int64)
    for at in np.flatnonzero((table[:, :2] < 1).any(axis=1) | (table[:, :2] > size).any(axis=1))[:1]:
        raise GraphError(f"line {lines[at]}: the nodes are numbered from 1 to {size}")
    is_named = len(set(names.values())) == size == len(names) and all(0 < node <= size for node in names)
    labels: Sequence[Hashable] = [names[node] for node in sorted(names)] if is_named else range(1, size + 1)
    if choices.options["weight"] and not choices.ignores_weights:
        raise GraphError("Pajek's weights have no name; leave out weight=")
    relations = {counts[0] for _, (_, *counts), _ in sections if counts and counts[0].startswith(":")}
    records = Records("a Pajek file", labels, first - 1, second - 1, mutual=table[:, 4] > 0, lines=lines)
    return replace(
        records,
        weights=None if np.isnan(table[:, 2]).all() else np.where(np.isnan(table[:, 2]), 1.0, table[:, 2]),
        directed=bool(kinds & {"arcs", "arcslist"}),
        is_matrix="matrix" in kinds,
        ignored=[f"the difference between {len(relations)} relations"] if len(relations) > 1 else [],
    )


def _check_length(kind: str, counts: Sequence[str], rows: int, size: int, side: int) -> None:
    if not size:
        raise GraphError("the count of vertices is missing; put a line such as *Vertices 34 above this one")
    declared = (side or size) if kind == "matrix" else int(counts[0]) if "".join(counts).isdecimal() else rows
    if rows != declared:
        raise GraphError(
            f"{declared:,} rows should follow, not {rows:,}{'; the file is cut short' * (rows < declared)}"
        )


def _edges(kind: str, words: Sequence[str], row: int, line: int, size: int, side: int) -> list[_Edge]:
    mutual = kind.startswith("edges") or (kind == "matrix" and side > 0)
    if kind == "matrix":
        if len(words) != size - side:
            raise GraphError(f"this row of the matrix has {len(words)} entries, not {size - side}")
        return [(row, head, value, line, mutual) for head, value in enumerate(map(float, words), side + 1) if value]
    if kind.endswith("list"):
        return [(abs(int(words[0])), abs(int(head)), np.nan, line, mutual) for head in words[1:]]
    words = words[words[0].endswith(":") :]  # the number of a relation
    weight = float(words[2]) if len(words) > 2 and words[2][0] in "+-.0123456789" else np.nan
    return [(int(words[0]), int(words[1]), weight, line, mutual)]
