"""Network files, told apart by what they hold."""

import bz2
import gzip
import lzma
import os
import re
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from closuregen.errors import GraphError, LimitError, recorded_warnings
from closuregen.files import FilePath, decode, plain
from closuregen.graphs.network import Network, Records
from closuregen.graphs.readers.columns import Columns, asked_columns
from closuregen.graphs.readers.edge_list import adjacency_list, edge_list
from closuregen.graphs.readers.grid import read_grid
from closuregen.graphs.readers.markup import gml, graphml
from closuregen.graphs.readers.matrix import adjacency_matrix, matrix_market
from closuregen.graphs.readers.pajek import pajek

__all__ = ["Columns", "read_network"]

#: After unpacking.
MAX_FILE_BYTES = 1_000_000_000

_FORMATS = {
    r"(?i)\A\s*%+ ?MatrixMarket": matrix_market,
    r"\A\s*<(\?xml|!--|!DOCTYPE|(\w+:)?graphml)": graphml,
    r"(?im)^[ \t]*\*vertices\b": pajek,
    r"(?im)^[ \t]*(creator[ \t]+\"[^\"\n]*\"[ \t]*)?graph\s{0,200}\[(?![^\]\"]{0,200}=)": gml,
}
_UNREAD = {
    r"\A\s*(\{\s*\"|\[\s*\{)": "JSON",
    r"(?im)^[ \t]*(strict )?(di)?graph\b[^\n{]{0,200}\n?\{": "Graphviz DOT",
    r"(?i)\A\s*dl[\s,]+n\w?\s*=": "UCINET DL",
    r"(?i)\A\s*nodedef>": "GDF",
    r"(?m)^p (edge|col|sp) \d+ \d+": "DIMACS",
    r"\Aversion https://git-lfs": "a Git LFS pointer",
    r"(?m)^[ \t]*bonds[ \t]*=": "a unit cell, whose file name must end in .toml",
}
_ADVICE = "save the network as an edge list, an adjacency matrix, GML, GraphML, Pajek or Matrix Market"


def read_network(path: FilePath, *, columns: Columns = None) -> Network:
    """The simple, undirected graph in a file. Its `note` says what was read and what was dropped.

    Parameters
    ----------
    path
        An edge list, an adjacency matrix, or a GML, GraphML, Pajek or Matrix Market file. It may be compressed.
    columns
        The two columns of an edge list that hold an edge's ends: numbers from 1 or names in the header, as a
        sequence or as text such as "2,3". A third entry gives the column of weights, or is "none".

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "contacts.txt")
    ...     _ = path.write_text("20 Ann Bo\\n40 Bo Cy\\n60 Bo Ann\\n")
    ...     print(read_network(path, columns="2,3").note)
    contacts.txt: read 3 nodes and 2 edges from an edge list (columns 2 and 3); dropped 1 repeat, 1 other column
    """
    source, name = os.fspath(path), Path(path).name
    asked = asked_columns(columns)
    text = decode(_unpacked(source), source, GraphError)
    try:
        with recorded_warnings() as said:
            records = _records(text if text.isascii() and "\x1a" not in text else _plain(text), name, asked)
        network = records.network(name, asked or ())
        return replace(network, assumptions=(*said, *network.assumptions))
    except (GraphError, LimitError) as cause:
        placed = re.match(r"line (\d+): (.*)", str(cause), re.DOTALL)
        raise type(cause)(f"{source}:{placed[1]}: {placed[2]}" if placed else f"{source}: {cause}") from None


def _plain(text: str) -> str:
    """Curly quotes stay where straight ones do the quoting: they are then part of a name."""
    if '"' not in text:
        return plain(text)
    return "".join(part if part in "“”„" else plain(part) for part in re.split("([“”„])", text))


def _records(text: str, name: str, asked: list[str] | None) -> Records:
    head = text[:100_000]
    for pattern, reader in _FORMATS.items():
        if re.search(pattern, head):
            if asked:
                raise GraphError("columns pick the ends of an edge in an edge list, and this file is not one")
            return reader(text)
    for pattern, form in _UNREAD.items():
        if re.search(pattern, head):
            raise GraphError(f"this looks like {form}; {_ADVICE}")
    grid = read_grid(text)
    if not asked and {".adjlist", ".adj"} & set(Path(name).suffixes):
        return adjacency_matrix(grid, name) or adjacency_list(grid)
    return (None if asked else adjacency_matrix(grid, name)) or edge_list(grid, name, asked)


def _unpacked(source: str) -> bytes:
    blocks: list[bytes] = []
    try:
        with open(source, "rb") as file:
            if os.fstat(file.fileno()).st_size > MAX_FILE_BYTES:
                raise LimitError(f"{source}: larger than the limit of {MAX_FILE_BYTES:,} bytes")
            stream = _opened(file, file.peek(8), source)
            while block := stream.read(size := 1 << 24):
                if len(blocks) * size + len(block) > MAX_FILE_BYTES:
                    raise LimitError(f"{source}: unpacks to more than the limit of {MAX_FILE_BYTES:,} bytes")
                blocks.append(block)
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError) as cause:
        reason = getattr(cause, "strerror", None) or f"cannot unpack it: {cause}"
        raise GraphError(f"{source}: {reason}") from None
    data = b"".join(blocks)
    if data[257:262] == b"ustar":
        raise GraphError(f"{source}: a tar archive; unpack it and name the network's file")
    return data


def _opened(file: IO[bytes], start: bytes, source: str) -> Any:
    if start.startswith(b"\x1f\x8b"):
        return gzip.open(file)
    if re.match(rb"BZh\d1AY", start):
        return bz2.open(file)
    if start.startswith(b"\xfd7zXZ"):
        return lzma.open(file)
    if not start.startswith(b"PK\x03\x04"):
        return file
    archive = zipfile.ZipFile(file)
    names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX/")]
    if {"[Content_Types].xml", "mimetype"} & set(names):
        raise GraphError(f"{source}: a spreadsheet or document; save it as CSV")
    if len(names) != 1:
        raise GraphError(f"{source}: an archive of {len(names)} files; unpack it and name the network's file")
    return archive.open(names[0])
