"""Telling a format by how its text begins. What fits no other is a table."""

import re
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from closuregen.groundwork.errors import GraphError, quote
from closuregen.groundwork.files import FilePath, in_file, read_bytes
from closuregen.io.cells import counted, words_of
from closuregen.io.delimited import read_text
from closuregen.io.networks import gml, libraries, lists, node_link, pajek, xml
from closuregen.io.networks.columns import end_columns
from closuregen.io.networks.edge_list import edge_list
from closuregen.io.networks.matrix import adjacency_matrix
from closuregen.io.networks.members import member_list
from closuregen.io.networks.node_table import node_document, with_nodes
from closuregen.io.networks.records import Choices, Records, normalised
from closuregen.io.sources import MAX_FILE_BYTES, Document, chosen, documents
from closuregen.io.table import Table, matches

_COMMENTS = r"(?:\s++|(?://|#|%)[^\n]*+|/\*(?s:.*?)\*/)*+"
_XML = re.compile(rb"(?:\xef\xbb\xbf)?\s*<(?:[?!]|(?:\w+:)?(?:graphml|gexf|html|table|svg)\b)")
#: How the text of each format begins, with its reader.
_READERS: dict[str, Callable[[str, Choices], Records]] = {
    # %%MatrixMarket matrix ...
    r"(?i)\s*%+ ?MatrixMarket": libraries.matrix_market,
    # Creator "x" graph [
    rf'(?i){_COMMENTS}(?:[a-z]\w*+\s++(?:"[^"]*+"|[^\s\[]++){_COMMENTS}){{,9}}?graph\s*\[': gml.read,
    # *Vertices 34
    r"(?i)(?:.*\n){,999}?[ \t]*\*(?:vertices\b|(?:edges|arcs)(?:list)?[ \t]*[\n:\d])": pajek.read,
    # {"nodes": or [[
    r'\s*(?:\[\s*)?\{\s*(?:"(?:[^"\\]|\\.)*"\s*:|\}\s*$)|\s*\[\s*\[': node_link.read,
    # >>graph6<< or one line of such letters
    r">>\w+6<<|:?[?-~]++\s*\Z": libraries.graph6,
    # a b {'weight': 2}
    rf"{_COMMENTS}(?:[^\n{{]*\d\n)*+[^\n\"]+[ \t,;|]\{{(?:['\"\d].*)?\}}[ \t]*(?:\n|\Z)": lists.with_dicts,
    # NetworkX's three comments, or only lines such as a: b, c
    rf"{lists.NETWORKX_PREAMBLE.pattern}|{_COMMENTS}(?:[^:,;\t\n]++:(?: .*)?(?:\n+|\Z))++\Z": lists.adjacency_list,
}
_NAMED = {"lgl": lists.lgl, "adjacency-list": lists.adjacency_list}
_ENDINGS = {".lgl": "lgl", ".adjlist": "adjacency-list", ".adj": "adjacency-list"}
#: How the text of each format begins that is known, and not read.
_UNREAD = {
    "Graphviz DOT": rf'(?i){_COMMENTS}(?:strict\s+)?(?:di)?graph(?:\s+(?:"[^"]*"|\w+))?\s*\{{',
    "UCINET DL": r"(?i)\s*dl(?:[\s,]+(?:n[rcm]?|format)\s*=|\s*\n)",
    "GDF": r"(?i)\s*(?:node|edge)def>",
    "Trivial Graph Format": r"(?:\d+(?: \D.*)?\n){2,}+#\s*\n\d+ \d+",
    "a Git LFS pointer": r"version https://git-lfs",
    "a unit cell, whose file name must end in .toml": r"(?:.*\n){,99}?[ \t]*bonds[ \t]*=",
}
_EDGES = re.compile(r"(edge|link|arc|tie|contact|interaction|relation|adjacency)(s|list)?")


def read_records(path: FilePath, choices: Choices) -> Records:
    """The edges in a file. Of several sheets or members, one has the edges and another may list the nodes."""
    found = documents(Path(path).name, data := read_bytes(path, MAX_FILE_BYTES), choices.options)
    if {"format.npy", "shape.npy", "data.npy"} <= {document.name for document in found}:
        return libraries.saved_array(data)
    named = [each for each in found if any(map(_EDGES.fullmatch, words_of(each.name)))]
    edges = chosen(found, (lambda each: each is named[0]) if len(named) == 1 else _names_ends, "the edges")
    with in_file(edges.name, GraphError) if found[1:] else nullcontext():
        records = _records(edges, choices)
    if not found[1:]:
        return records
    form = f"{records.form} in {quote(edges.name)}"
    if nodes := node_document([each for each in found if each is not edges]):
        with in_file(nodes.name, GraphError):
            records, form = with_nodes(records, nodes), f"{form}, with the nodes of {quote(nodes.name)}"
    return replace(
        records,
        form=form,
        member=edges.name,
        ignored=[*records.ignored, counted(len(found) - 1 - bool(nodes), "other table")],
    )


def _names_ends(document: Document) -> bool:
    table, group = document.table(), document.options["group"]
    top = map(table.row, range(min(len(table), 5)))
    return any(matches(group, row) if group else end_columns(row) for row in top)


def _records(document: Document, choices: Choices) -> Records:
    content, form = document.content, choices.options["format"]
    if choices.options["group"]:
        return member_list(document.table(), choices)
    if isinstance(content, Table) and not document.is_text:
        if form not in _NAMED:
            return _table(content, choices)
        return _NAMED[form]("\n".join("\t".join(map(str, content.row(row))) for row in range(len(content))), choices)
    if isinstance(content, bytes):
        if content.startswith(b"\x93NUMPY"):
            return _whole(libraries.saved_array(content), choices)
        if _XML.match(content := document.text().encode() if choices.options["encoding"] else content):
            return _whole(xml.read(content, choices), choices)
    text = document.text()
    head = text[: text.find("\n", 100_000) + 1 or None]
    for name, pattern in _UNREAD.items() if not form else ():
        if re.match(pattern, head):
            raise GraphError(f"this is {name}; save the network as an edge list, a matrix, GraphML or GML")
    for pattern, read in _READERS.items() if not form else ():
        if re.match(pattern, head):
            return _whole(read(text, choices), choices)
    by_name = next(filter(None, map(_ENDINGS.get, Path(document.name.lower()).suffixes)), "")
    if not form and by_name == "adjacency-list" and _is_square(text):
        return _table(read_text(text, choices.options), choices)
    if named := _NAMED.get(form or by_name):
        return _whole(named(text, choices), choices)
    return _table(read_text(text, choices.options), choices)


def _is_square(text: str) -> bool:
    """Matrices are called `.adj` too."""
    rows: Sequence[str] = text.strip().split("\n")
    return len(rows) > 2 and all(len(re.split(r"\s*[,;]\s*|\s+", row.strip())) >= len(rows) - 1 for row in rows)


def _table(table: Table, choices: Choices) -> Records:
    form = choices.options["format"]
    # `--columns 1,2,none` only ignores the weights, so a matrix that is too wide for an edge list stays one.
    is_open = not choices.ends or (choices.ends == ("1", "2") and choices.ignores_weights and table.width > 3)
    if (form == "matrix" or (not form and is_open)) and (found := adjacency_matrix(table, choices)):
        return found
    if form == "matrix":
        raise GraphError(f"its {len(table):,} rows of up to {table.width:,} cells are no square of numbers")
    return edge_list(table, choices)


def _whole(records: Records, choices: Choices) -> Records:
    """The records of a format that has no columns to choose from."""
    if tuple(map(str.lower, choices.ends)) not in [(), ("1", "2"), ("source", "target")]:
        raise GraphError(f"{records.form} has no columns to choose; leave out --columns")
    return normalised(records)
