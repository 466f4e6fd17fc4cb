"""Network files, told apart by what they hold."""

import os
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from closuregen.graphs.building import network_of
from closuregen.graphs.network import Network
from closuregen.groundwork.errors import GraphError, quote, recorded_warnings, suggest
from closuregen.groundwork.files import FilePath, encoding_of, in_file
from closuregen.io.networks.arrays import holds_sparse_matrix, sparse_matrix
from closuregen.io.networks.choices import Choices, Columns
from closuregen.io.networks.formats import records_of
from closuregen.io.networks.node_table import edges_and_nodes, with_nodes
from closuregen.io.networks.records import Records, counted
from closuregen.io.networks.xml import declared_encoding
from closuregen.io.tables import Document, documents, read_bytes

__all__ = ["Columns", "read_network"]


def read_network(
    path: FilePath,
    *,
    columns: Columns = None,
    weighted: bool = False,
    directed: bool = False,
    header: bool | None = None,
    missing: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    format: str | None = None,
    repeats: str | None = None,
    decimal: str | None = None,
) -> Network:
    """The graph in a file. Its `note` says what was read and what was dropped.

    Parameters
    ----------
    path
        An edge list or an adjacency matrix, as text or in a workbook; a zip of tables; or a GML, GraphML, GEXF, JSON,
        Pajek, Matrix Market or graph6 file. It may be compressed.
    columns
        The two columns of an edge list that hold an edge's ends: numbers from 1 or names in the header, as a
        sequence or as text such as "2,3". `h1+m1` is an id that spans columns, and `friend1..friend3` are several
        partners. A third entry gives the column of weights. "1,2,none" ignores the weights in any format.
    weighted
        Keep the weights. Those of a repeated edge are added; a list with repeats and no weights counts them.
    directed
        Keep the direction. An edge that the file declares undirected becomes one each way.
    header
        Whether an edge list has a header.
    missing
        The one text that marks a missing node, or "none". By default NA, NaN, null and the like do, with a warning.
    sheet
        The sheet of a workbook, or the member of an archive, that holds the edges.
    encoding
        That of the text, such as "cp1251", where it is neither Unicode nor Windows-1252.
    format
        "edge-list", "adjacency-list" or "lgl", which cannot always be told apart.
    repeats
        "add" or "max": how to combine all the weights that join two nodes, such as those of an asymmetric matrix.
    decimal
        "point" or "comma", for weights such as 1,234.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "contacts.txt")
    ...     _ = path.write_text("20 Ann Bo\\n40 Bo Cy\\n60 Bo Ann\\n")
    ...     print(read_network(path, columns="2,3").note)
    contacts.txt: read 3 nodes and 2 edges from an edge list (columns 2 and 3); dropped 1 repeat, 1 other column
    """
    options = {"header": header, "missing": missing, "sheet": sheet, "encoding": encoding, "format": format}
    weighing = {"weighted": weighted, "directed": directed, "repeats": repeats, "decimal": decimal}
    name, choices = Path(path).name, Choices.of(columns, options | weighing)
    with in_file(os.fspath(path), GraphError), recorded_warnings() as said:
        found = documents(name, read_bytes(path))
        records, member = (sparse_matrix(found), "") if holds_sparse_matrix(found) else _records(found, name, choices)
        if not encoding and any(map(_is_legacy_text, found)):
            records = replace(records, form=f"{records.form} in Windows-1252")
        with in_file(member, GraphError) if member and choices.weighted else nullcontext():
            network = network_of(records, name, choices.keeping)
    assumptions = (*said, *network.assumptions)
    return replace(network, columns=choices.columns, options=choices.options, assumptions=assumptions)


def _is_legacy_text(document: Document) -> bool:
    """Whether the encoding was a guess."""
    data = document.content
    if not isinstance(data, bytes) or b"\0" in data[:4096] or data.isascii():
        return False
    return encoding_of(data) == "cp1252" and not declared_encoding(data)


def _records(found: Sequence[Document], name: str, choices: Choices) -> tuple[Records, str]:
    """The edges of the one document that has them, with the nodes of another; and its name, if there are several."""
    names = [document.name for document in found]
    if not found:
        raise GraphError("the file is empty")
    if choices.sheet is not None and choices.sheet not in names:
        raise GraphError(f"there is no sheet or member {quote(choices.sheet)}{suggest(choices.sheet, names)}")
    if len(found) == 1:
        return records_of(found[0], name, choices), ""
    edges, nodes = edges_and_nodes(found, choices)
    with in_file(edges.name, GraphError):
        records = records_of(edges, f"{name}: {edges.name}", choices)
    if nodes:
        with in_file(nodes.name, GraphError):
            records = with_nodes(records, nodes, f"{name}: {nodes.name}", choices)
    form = f"{records.form} in {quote(edges.name)}" + (f", with the nodes of {quote(nodes.name)}" if nodes else "")
    ignored = [*records.ignored, counted(len(found) - 1 - bool(nodes), "other table")]
    return replace(records, form=form, ignored=ignored), edges.name
