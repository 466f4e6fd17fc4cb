"""A table of nodes beside the table of edges, in an archive or a workbook."""

import re
from collections.abc import Sequence
from dataclasses import replace

from closuregen.groundwork.errors import GraphError, InputError, quote, recorded_warnings, warn
from closuregen.groundwork.files import decode
from closuregen.io.networks.choices import Choices
from closuregen.io.networks.end_names import named_ends
from closuregen.io.networks.labels import whole_number_in
from closuregen.io.networks.records import Records, counted
from closuregen.io.tables import Document, Grid, read_grid, split_heading, words_of

_EDGES = re.compile(r"(edge|link|arc|tie|contact|interaction|relation|adjacency)(s|list)?")
_NODES = re.compile(r"(node|vertex|vertice|actor|individual|participant|people|attribute)(s|list)?")
_IDS = ("id", "index", "node", "nodeid", "vertex", "name", "label")


def edges_and_nodes(found: Sequence[Document], choices: Choices) -> tuple[Document, Document | None]:
    """Which document has the edges, and which the nodes if any does: by their names, or else by their headers."""

    def named(words: re.Pattern[str], among: Sequence[Document]) -> list[Document]:
        return [document for document in among if any(map(words.fullmatch, words_of(document.name)))]

    edges = [document for document in found if document.name == choices.sheet]
    edges = edges or [document for document in named(_EDGES, found) if document not in named(_NODES, found)]
    if len(edges) != 1:
        edges = [each for each in edges or found if any(map(named_ends, _top_rows(each, choices)))]
    if len(edges) != 1:
        names = ", ".join(quote(document.name) for document in found[:12])
        raise GraphError(f"which of its {len(found)} tables has the edges? Give --read sheet=NAME, one of {names}")
    others = [document for document in found if document is not edges[0]]
    nodes = named(_NODES, others)
    if not nodes and len(others) == 1:
        nodes = [each for each in others if any(map(_id_column, _top_rows(each, choices)[:1]))]
    if len(nodes) > 1:
        nodes = [each for each in nodes if each.name.rpartition("/")[0] == edges[0].name.rpartition("/")[0]]
    return edges[0], nodes[0] if len(nodes) == 1 else None


def with_nodes(records: Records, nodes: Document, name: str, choices: Choices) -> Records:
    """The same edges, with the isolated nodes that a table adds. Its ids are in the column that has the edges' ends."""
    grid = _grid(nodes, choices)
    body, header, *_ = split_heading(grid, _id_column)
    ends = {str(label) for label in records.labels}
    is_numbered = isinstance(records.labels[0], int) if len(records.labels) else False

    def ids(column: int) -> list[str]:
        texts = [body.texts[code] for code in body.column(column).tolist() if code]
        return [str(n) if is_numbered and (n := whole_number_in(text)) is not None else text for text in texts]

    order = [*(_id_column(header) or ()), *range(min(int(grid.widths.max()), 50))]
    listed = max(map(ids, order), key=lambda column: len(ends.intersection(column)))
    if not header and listed and listed[0] not in ends and "".join(words_of(listed[0])) in _IDS:
        listed = listed[1:]  # a header above names, which nothing else tells from one
    if strangers := sorted(ends.difference(listed)):
        raise GraphError(
            f"no column lists every end of an edge, such as {quote(strangers[0])}; add "
            f"{counted(len(strangers), 'node')} to this table, or read the edges from a file of their own"
        )
    if len(body) > 2 and body.lines[-1] > body.lines[-2] + 1 and listed[-1] not in ends:
        warn(f"{name}: {body.cited([-1])} stands apart, and was read as a node; if it is a remark, take it out")
    for line, text in [(line, text) for line, text in grid.skipped if line > grid.lines[0]][:1]:
        warn(f"{name}: line {line}, {quote(text)}, was skipped as a comment; if it is a node, put its id in quotes")
    if len(distinct := dict.fromkeys(listed)) < len(listed):
        warn(f"{name}: {counted(len(listed) - len(distinct), 'row')} repeat an id, and gave no node of their own")
    added = [
        int(text) if is_numbered and whole_number_in(text) is not None else text
        for text in distinct
        if text not in ends
    ]
    return replace(records, labels=[*records.labels, *added])


def _id_column(row: Sequence[str]) -> list[int] | None:
    titles = ["".join(words_of(cell)) for cell in row]
    return next(([titles.index(title)] for title in _IDS if title in titles), None)


def _grid(document: Document, choices: Choices) -> Grid:
    content = document.content
    return content if isinstance(content, Grid) else read_grid(decode(content, document.name, choices.encoding))


def _top_rows(document: Document, choices: Choices) -> list[list[str]]:
    if isinstance(document.content, bytes):
        document = replace(document, content=document.content[:20_000])
    try:
        with recorded_warnings(silent=True):
            grid = _grid(document, choices)
    except InputError:
        return []
    return [grid.row(index) for index in range(min(len(grid), 5))]
