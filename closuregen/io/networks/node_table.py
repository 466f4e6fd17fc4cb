"""A table of nodes beside the table of edges, in an archive or a workbook."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from closuregen.groundwork.errors import GraphError, InputError, quote
from closuregen.io.cells import Cell, counted, words_of
from closuregen.io.heading import headed
from closuregen.io.networks.columns import names_nodes
from closuregen.io.networks.names import as_name
from closuregen.io.networks.records import Records
from closuregen.io.sources import Document

_NODES = re.compile(r"(node|vertex|vertice|actor|individual|participant|people|attribute)(s|list)?")


def node_document(others: Sequence[Document]) -> Document | None:
    """The one whose name says that it lists the nodes; or the only one, if its header does."""
    named = [each for each in others if any(map(_NODES.fullmatch, words_of(each.name)))]
    with suppress(InputError):
        if not named and len(others) == 1 and _names_ids(others[0].table().row(0)):
            return others[0]
    return named[0] if len(named) == 1 else None


def _names_ids(row: Sequence[Cell]) -> bool:
    return any(map(names_nodes, row))


def with_nodes(records: Records, nodes: Document) -> Records:
    """The same edges, with the isolated nodes that a table adds. Its ids are in the column that has the edges' ends."""
    rows = nodes.table()
    table = headed(rows, lambda row: _names_ids(row) and not set(row) & set(records.labels))
    ends, is_numbered = set(map(str, records.labels)), all(isinstance(label, int) for label in records.labels)
    order = sorted(range(min(table.width, 50)), key=lambda column: not names_nodes(table.name(column)))
    columns = [[as_name(cell) if is_numbered else str(cell) for cell in table.column(j) if cell != ""] for j in order]
    listed = max(columns, key=lambda column: len(ends.intersection(map(str, column))))
    if strangers := sorted(ends.difference(map(str, listed))):
        raise GraphError(
            f"no column lists every end of an edge, such as {quote(strangers[0])}; add "
            f"{counted(len(strangers), 'node')} to this table, or read the edges from a file of their own"
        )
    return replace(
        records, labels=[*records.labels, *(name for name in dict.fromkeys(listed) if str(name) not in ends)]
    )
