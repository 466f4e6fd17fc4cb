"""GML. NetworkX takes ten times as long, and refuses repeated edges, repeated labels and letters outside ASCII."""

import html
import re

from closuregen.groundwork.errors import GraphError, quote
from closuregen.io.networks.records import Choices, Listing, Records

# The end of a list, a comment, a key with its value, or else a fault.
_TOKEN = re.compile(r'\s*+(?:(\])|#.*|(\w[\w.-]*+)\s*+(\[|"[^"]*+"|[^\s\[\]"]++)|(\S))')


def read(text: str, choices: Choices) -> Records:
    """Nodes take their labels where those are all different, and else their ids."""
    graph, directed, graphs, line, position = Listing(), False, 0, 1, 0
    path: list[str] = []
    fields: dict[str, str] = {}
    try:
        for token in _TOKEN.finditer(text.rstrip()):
            closing, key, value, fault = token.groups()
            if value == "[" or fault or (closing and not path):
                line, position = line + text.count("\n", position, token.end()), token.end()
            if value == "[":
                path.append(key.lower())
                graphs += path == ["graph"]
                fields = {} if len(path) == 2 else fields
            elif key and len(path) == 2:
                fields[key.lower()] = value.strip('"')
            elif key and key.lower() == "directed" and len(path) == 1:
                directed = value == "1"
            elif closing and path:
                if path == ["graph", "edge"]:
                    edge = graph.edge(fields.pop("source", None), fields.pop("target", None), line)
                    for name in sorted(fields.keys() - {"id", "key"}):
                        graph.attributes[name][edge] = fields[name]
                elif path == ["graph", "node"]:
                    graph.node(fields.get("id"), html.unescape(fields.get("label", fields.get("name", ""))) or None)
                path.pop()
            elif closing or fault:
                raise GraphError(f"not valid GML at {quote(text[position - 1 :][:30].partition(chr(10))[0])}")
        if path:
            raise GraphError(f"the file ends before the ] of {quote(path[-1])}")
    except GraphError as cause:
        raise GraphError(f"line {line}: {cause}") from None
    if graphs > 1:
        raise GraphError(f"the file holds {graphs} graphs; save the one that you want on its own")
    graph.directed, graph.mutual = directed, [not directed] * len(graph.lines)
    return graph.records("a GML file", choices, ("weight", "value"))
