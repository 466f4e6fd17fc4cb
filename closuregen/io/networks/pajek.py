"""Pajek files. NetworkX's reader skips lists of neighbours, merges nodes of one name, and needs every node listed."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from closuregen.groundwork.errors import GraphError, InputError, quote
from closuregen.groundwork.limits import MAX_NODES, check_limit
from closuregen.io.networks.collected import check_count
from closuregen.io.networks.records import Records

_SECTIONS = ("*edges", "*arcs", "*edgeslist", "*arcslist", "*matrix")
_HEADING = re.compile(r"(?im)^[ \t]*\*(?:vertices\b|(?:edges|arcs)(?:list)?[ \t]*(?:$|[:\d]))")
_VERTEX = re.compile(
    r'\s*\S+\s+(?:"(.*?)"(?!\S)|(.+?)(?=\s+(?:[-+.\d]|(?i:box|ellipse|diamond|triangle|ic|bc)\b)|\s*$))'
)


def read(text: str, name: str) -> Records | None:
    """The one network in a `.net` or `.paj` file."""
    if not _HEADING.search(text, 0, 100_000):
        return None
    declared: list[tuple[int, int, int]] = []  # the line of a section, its count, and its place in `starts`
    starts: list[int] = []
    size, side, row, section, directed = 0, 0, 0, "", False
    has_weights = False
    names: dict[int, str] = {}
    first: list[int] = []
    second: list[int] = []
    weights: list[float] = []
    unread: dict[int, str] = {}
    lines: list[int] = []
    mutual: list[bool] = []
    for number, line in enumerate(text.split("\n"), start=1):
        words = line.split()
        if not words or words[0][0] in "%#":
            continue
        try:
            if words[0][0] == "*":
                _check_rows(section, row, side or size)
                heading, row = words[0].lower().partition(":")[0], 0
                starts.append(len(first))
                if heading == "*vertices" and section == "*data":
                    continue  # a partition or vector has a list of its own
                if heading == "*vertices":
                    if size:
                        raise GraphError("a second network begins here; save the one that you want on its own")
                    if not (words[1:] and words[1].isdecimal()):
                        raise GraphError("the count of vertices is missing; write it as in *Vertices 34")
                    size, side = int(words[1]), int(words[2]) if words[2:3] and words[2].isdecimal() else 0
                    check_limit(size, MAX_NODES, "nodes")
                elif heading in ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy"):
                    heading = "*data"
                elif heading in _SECTIONS and not size:
                    raise GraphError("the count of vertices is missing; put a line such as *Vertices 34 above this one")
                elif heading in ("*edges", "*arcs") and len(words) == 2 and words[1].isdecimal():
                    declared.append((number, int(words[1]), len(starts) - 1))
                elif size and heading not in (*_SECTIONS, "*network"):
                    raise GraphError(f"unknown section {quote(words[0])}")
                section = heading
                continue
            if section == "*vertices":
                if named := _VERTEX.match(line):
                    names[int(words[0])] = named[1] or named[2]
                continue
            if section in ("*edges", "*arcs"):
                words = words[words[0].endswith(":") :]  # the number of a relation
                tail, heads = int(words[0]), [int(words[1])]
                is_weighed = len(words) > 2 and words[2][0] in "+-.0123456789"
                has_weights = has_weights or is_weighed
                if not (is_weighed or unread or tail == heads[0]):
                    unread[len(weights)] = words[2] if len(words) == 3 else ""
                weights.append(float(words[2]) if is_weighed else 1.0)
            elif section in ("*edgeslist", "*arcslist"):
                tail, *heads = (abs(int(word)) for word in words)
                unread = unread or {len(weights) + at: "" for at, head in enumerate(heads) if head != tail}
                weights += [1.0] * len(heads)
            elif section == "*matrix":
                if len(words) != size - side:
                    raise GraphError(f"this row of the matrix has {len(words)} entries, not {size - side}")
                entries = {head: value for head, value in enumerate(map(float, words), start=side + 1) if value}
                tail = row = row + 1
                heads, has_weights = list(entries), True
                weights += entries.values()
            else:
                continue
            for head in heads:
                if not (0 < tail <= size and 0 < head <= size):
                    raise GraphError(f"the nodes are numbered from 1 to {size}, so {tail} cannot be joined to {head}")
                first.append(tail)
                second.append(head)
                lines.append(number)
                mutual.append(section.startswith("*edges") or (section == "*matrix" and side > 0))
            directed = directed or section.startswith("*arcs")
        except InputError as cause:
            raise type(cause)(f"line {number}: {cause}") from None
        except (ValueError, IndexError):
            raise GraphError(f"line {number}: cannot read {quote(line.strip())} as Pajek's numbers") from None
    _check_rows(section, row, side or size)
    for number, count, place in declared:
        check_count(count, [*starts, len(first)][place + 1] - starts[place], "edges", name, number)
    if names and max(names) > size:
        raise GraphError(f"*Vertices gives the count {size:,}, but the vertex {max(names):,} is listed")
    if 1 < len(names) < size:
        check_count(size, len(names), "vertices", name)
    labels: Sequence[Hashable] = range(1, size + 1)
    if len(set(names.values())) == size and all(0 < node <= size for node in names):
        labels = [names[node] for node in range(1, size + 1)]
    ends = np.array([first, second], dtype=np.int64) - 1
    records = Records("a Pajek file", labels, ends[0], ends[1], directed=directed, is_matrix=section == "*matrix")
    return replace(records, weights=weights if has_weights else None, unread=unread, mutual=mutual, lines=lines)


def _check_rows(section: str, rows: int, expected: int) -> None:
    if section == "*matrix" and rows != expected:
        raise GraphError(f"the matrix {'is cut short: it ' * (rows < expected)}has {rows:,} rows, not {expected:,}")
