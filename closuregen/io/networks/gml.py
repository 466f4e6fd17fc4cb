"""GML. NetworkX's reader refuses repeated edges, repeated labels and letters outside ASCII."""

import html
import re
from collections.abc import Iterator
from dataclasses import replace

from closuregen.groundwork.errors import GraphError, quote
from closuregen.io.networks.collected import Collected
from closuregen.io.networks.records import Records

# The end of a list, a comment, a key with its value, or else a fault.
_GML = re.compile(r'\s*+(?:(\])|#.*|(\w[\w.-]*+)\s*+(\[|"[^"]*+"|[^\s\[\]"]++)|(\S))')


def _is_gml(text: str) -> bool:
    """Whether keys with plain values, and comments, lead up to `graph [`."""
    for token in _GML.finditer(text, 0, 100_000):
        closing, key, value, fault = token.groups()
        if closing or fault or (key and not key[0].isalpha()):
            return False
        if value == "[":
            return key.lower() == "graph" and not re.match(r"\s*\w+\s*=", text[token.end() :][:200])  # as in DOT
    return False


def read(text: str, name: str) -> Records | None:
    """A GML file. Nodes take their labels where those are all different, and else their ids."""
    if not _is_gml(text):
        return None
    graph = Collected(name)
    path: list[str] = []
    fields: dict[str, str] = {}
    tokens: Iterator[re.Match[str]] = _GML.finditer(text.rstrip())
    token, starts = None, []
    try:
        for token in tokens:
            closing, key, value, fault = token.groups()
            if value == "[":
                path.append(key.lower())
                graph.graphs += path == ["graph"]
                if path == ["graph", "edge"]:
                    starts.append(token.end())
                fields = {} if len(path) == 2 else fields
            elif key:
                if len(path) == 2:
                    fields[key.lower()] = value.strip('"')
                elif len(path) == 1 and key == "directed":
                    graph.directed = value == "1"
            elif closing and path:
                if path == ["graph", "edge"]:
                    weight = fields.get("weight") or fields.get("value")
                    graph.edge(fields.get("source"), fields.get("target"), weight or None)
                elif path == ["graph", "node"]:
                    graph.node(fields.get("id"), html.unescape(fields.get("label", fields.get("name", ""))) or None)
                path.pop()
            elif closing or fault:
                raise GraphError(f"not valid GML at {quote(text[token.end() - 1 :][:30].partition(chr(10))[0])}")
        if path:
            raise GraphError(f"the file ends before the ] of {quote(path[-1])}")
    except GraphError as cause:
        line = text.count("\n", 0, token.end() if token else 0) + 1
        raise GraphError(f"line {line}: {cause}") from None
    records = replace(graph.records("a GML file"), mutual=not graph.directed)
    return replace(records, place=lambda edge: f"line {text.count(chr(10), 0, starts[edge]) + 1}")
