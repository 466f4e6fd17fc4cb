"""The formats graph6 and sparse6, through NetworkX."""

import re
from dataclasses import replace

from closuregen.groundwork.errors import GraphError
from closuregen.groundwork.limits import MAX_NODES, check_limit
from closuregen.io.networks.records import Records, networkx_records

_GRAPH = re.compile(r"(?:>>(?:graph|sparse|digraph)6<<)?([:&]?)(~~[?-~]{6}|~[?-~]{3}|[?-}])([?-~]*+)")


def read(text: str, name: str) -> Records | None:
    """The graph on a file's one line."""
    if not (found := _GRAPH.match(text)) or text[found.end() : found.end() + 1].strip("\n"):
        return None
    kind, size, bits = found.groups()
    nodes = sum((ord(char) - 63) << 6 * place for place, char in enumerate(reversed(re.sub("^~{1,2}", "", size))))
    pairs = nodes * nodes if kind == "&" else nodes * (nodes - 1) // 2
    fits = kind == ":" or len(bits) == -(-pairs // 6)
    if not (text.startswith(">>") or (fits and all(map(_GRAPH.fullmatch, text.split("\n", 50)[:-1])))):
        return None
    if kind == "&":
        raise GraphError("this is digraph6; save the network as graph6, an edge list or GraphML")
    if (count := len(text.split())) > 1:
        raise GraphError(f"the file holds {count:,} graphs in graph6; save the one that you want on its own")
    if not fits:
        raise GraphError(f"this graph6 is cut short, or too long, for the {nodes:,} nodes that it declares")
    check_limit(nodes, MAX_NODES, "nodes")

    import networkx as nx

    parse = nx.from_sparse6_bytes if kind else nx.from_graph6_bytes
    records = networkx_records(parse(f"{kind}{size}{bits}".encode()), f"a {'sparse6' if kind else 'graph6'} file")
    return replace(records, advice_on_weights="")
