"""Network files, told apart by what they hold."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from closuregen.graphs.building import network_of
from closuregen.graphs.network import Network
from closuregen.groundwork.errors import GraphError
from closuregen.groundwork.files import FilePath, in_file
from closuregen.io.networks.formats import read_records
from closuregen.io.networks.records import Choices

Columns = str | Sequence[int | str] | None


def read_network(
    path: FilePath, *, columns: Columns = None, weighted: bool = False, directed: bool = False, **options: Any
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
        partners. A third entry is the same as `weight`.
    weighted
        Keep the weights. Those of a repeated edge are added; a list with repeats and no weights counts them.
    directed
        Keep the direction. An edge that the file declares undirected becomes one each way.
    weight
        The column or attribute that holds the weights, or "none" to ignore them.
    layer
        The column or attribute that names each edge's layer.
    group, node
        In a list of members: the column whose value neighbours share, such as a household; and that of their names.
    encoding
        That of the text, such as "cp1252", if it is not UTF-8.
    options
        What settles a doubt, as its message says: `sheet`, `format`, `separator`, `header`, `comments`, `missing`,
        `case`, `decimal`, `repeats` and `diagonal`.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "contacts.txt")
    ...     _ = path.write_text("20 Ann Bo\\n40 Bo Cy\\n60 Bo Ann\\n")
    ...     print(read_network(path, columns="2,3").note)
    contacts.txt: read 3 nodes and 2 edges from an edge list (columns '2' and '3'); dropped 1 repeat, 1 other column
    """
    choices = Choices.of(columns, weighted, directed, **options)
    with in_file(os.fspath(path), GraphError):
        return network_of(read_records(path, choices), Path(path).name, choices)
