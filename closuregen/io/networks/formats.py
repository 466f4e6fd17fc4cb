"""Telling a format by its grammar. What no grammar fits is tried as a table."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from closuregen.groundwork.errors import GraphError, recorded_warnings
from closuregen.groundwork.files import decode
from closuregen.io.networks import arrays, gml, graph6, lists, matrix_market, node_link, pajek, xml
from closuregen.io.networks.choices import Choices
from closuregen.io.networks.edge_list import edge_list
from closuregen.io.networks.edge_text import edge_grid, networkx_grid, two_way_lines
from closuregen.io.networks.matrix import adjacency_matrix
from closuregen.io.networks.records import Records
from closuregen.io.tables import Document, Grid

#: Each reader takes a text and the name for its warnings, and gives None unless the text has its grammar.
_READERS: tuple[Callable[[str, str], Records | None], ...] = (
    matrix_market.read,
    xml.read,
    gml.read,
    pajek.read,
    node_link.read,
    graph6.read,
    lists.multiline_adjacency_list,
)

_COMMENTS = r"(?:\s++|(?://|#|%)[^\n]*+|/\*(?s:.*?)\*/)*+"
_ID = r'(?:"[^"]*"|[^\s{"]+)'
#: How the text of each format begins that is known, and not read.
_UNREAD = {
    "Graphviz DOT": rf"(?i){_COMMENTS}(?:strict\s+)?(?:di)?graph(?:\s+{_ID})?{_COMMENTS}\{{(?!\}}\s*\n\S)",
    "UCINET DL": r"(?i)\s*dl(?:[\s,]+(?:n[rcm]?|format)\s*=|[\s,]+n[rcm]?\s+\d|\s*\n)",
    "GDF": r"(?i)\s*(?:node|edge)def>",
    "VNA": r"(?i)\s*\*(?:node|tie) (?:data|properties)",
    "DIMACS": r"(?:c\b.*\n|\n)*+p [a-z]+ \d+ \d+",
    "LEDA": rf"{_COMMENTS}LEDA\.GRAPH",
    "Tulip": r"\s*\(tlp\b",
    "Trivial Graph Format": r"(?:\d+(?: .*)?\n){2,}+#\s*\n\d+ \d+",
    "Harwell-Boeing": r".*\n(?:\s+\d+){4,5}\s*\n[RCPI][SUHZR][AE](?:\s+\d+){3}",
    "YAML": r"(?:---|%YAML|!!python/)[^\n,;|\t]*\n[-\w ]+:",
    "LaTeX": rf"{_COMMENTS}\\(?:begin|documentclass)\b",
    "rich text": r"\{\\rtf",
    "a Git LFS pointer": r"version https://git-lfs",
    "a unit cell, whose file name must end in .toml": r"(?:.*\n)*?[ \t]*bonds[ \t]*=",
    "a drawing of a network in text": r"(?:╙──|╟──|\+--) ",
}
_UNREAD_BYTES = {
    "a pickle, which could run code": rb"\x80[\x02-\x05]",
    "MATLAB's format": rb"MATLAB \d",
    "R's format": rb"RD[XA][23]\n|X\n\0\0\0[\2\3]",
    "HDF5": rb"\x89HDF",
    "Parquet": rb"PAR1\x15",
    "Feather": rb"ARROW1\0",
    "SQLite": rb"SQLite format 3\0",
    "Stata's format": rb"<stata_dta>",
    "SPSS's format": rb"\$FL[23]@",
    "graph-tool's format": "⛾ gt".encode(),
    "Zstandard": rb"\x28\xb5\x2f\xfd",
    "PDF": rb"%PDF-\d",
}
_ADVICE = "save the network as an edge list, an adjacency matrix, GraphML or GML"


def records_of(document: Document, name: str, choices: Choices) -> Records:
    """The edges in a document. `name` begins each warning."""
    content = document.content
    if isinstance(content, Grid):
        if content.widths.max() > 1:
            return _table(content, name, choices)
        content = content.pasted().encode()
    if found := arrays.dense_matrix(content):
        return _whole(found, choices)
    for form, start in _UNREAD_BYTES.items():
        if re.match(start, content):
            raise GraphError(f"this is {form}; {_ADVICE}")
    text = decode(content, name, choices.encoding or xml.declared_encoding(content))
    text = text.rstrip("\x1a").replace("\n\ufeff", "\n")  # the marks that joining files leaves
    endings = {ending.lower() for ending in Path(document.name).suffixes}
    if choices.format is None:
        for read in _READERS:
            if found := read(text, name):
                return _whole(found, choices)
        for form, pattern in _UNREAD.items():
            if re.match(pattern, text[:100_000]):
                raise GraphError(f"this is {form}, by its first lines; {_ADVICE}")
    if found := lists.read(text, name, endings, choices):
        return _whole(found, choices)
    if grid := networkx_grid(text):
        return edge_list(grid, name, choices, is_certain=True)
    records = _table(edge_grid(text), name, choices)
    if choices.directed and records.lines is not None and (lines := two_way_lines(text)):
        return replace(records, mutual=np.isin(records.lines, lines))
    return records


def _table(grid: Grid, name: str, choices: Choices) -> Records:
    if choices.format == "adjacency-list":
        return _whole(lists.adjacency_list(grid, name), choices)
    if choices.format is None and not choices.columns:
        return adjacency_matrix(grid, name) or edge_list(grid, name, choices)
    if choices.format is None and choices.columns[:2] == ("1", "2") and choices.ignores_weights:
        # That says nothing of the format, so a matrix beyond doubt stays one.
        with recorded_warnings(silent=True) as doubts:
            try:
                found = adjacency_matrix(grid, name)
            except GraphError:
                found = None
        if found and not doubts:
            return found
    return edge_list(grid, name, choices)


def _whole(records: Records, choices: Choices) -> Records:
    """The records of a format that has no columns to choose from."""
    ends = tuple(entry.lower() for entry in choices.columns[:2])
    if choices.columns and not (ends in [("1", "2"), ("source", "target")] and choices.ignores_weights):
        raise GraphError(f"{records.form} has no columns to choose; only --columns 1,2,none applies, to ignore weights")
    return records
