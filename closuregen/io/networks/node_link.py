"""JSON: the node-link form of NetworkX and D3, NetworkX's adjacency form, and Cytoscape's elements.

The standard library parses it. NetworkX's readers make up the nodes that an edge lacks.
"""

import json
import re
from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import Any

from closuregen.groundwork.errors import GraphError
from closuregen.io.networks.collected import Collected
from closuregen.io.networks.records import Records

_ADVICE = 'give it the lists "nodes" and "links", where a link has a "source" and a "target"'


def read(text: str, name: str) -> Records | None:
    """The network in a JSON object, or in a list of objects."""
    if not re.match(r'\s*(\[\s*)?\{\s*("(?:[^"\\]|\\.)*"\s*:|\}\s*$)', text):
        return None
    try:
        data = json.loads(text, parse_constant=lambda _: None)  # NaN is no id, and no weight
    except json.JSONDecodeError as cause:
        raise GraphError(f"line {cause.lineno}: not valid JSON: {cause.msg}") from None
    except (RecursionError, ValueError):
        raise GraphError("this JSON is nested too deeply, or has a number too long to read") from None
    try:
        return replace(_collected(data, name).records("node-link JSON"), place=lambda link: f"link {link + 1}")
    except (AttributeError, LookupError, TypeError):
        raise GraphError(f"this JSON is no node-link network; {_ADVICE}") from None


def _collected(data: Any, name: str) -> Collected:
    if isinstance(data, list):
        data = {"links": data}
    found = Collected(name)
    found.directed = bool(data.get("directed"))
    mutual = _is_undirected(data)
    if "nodes" not in data and isinstance(inner := data.get("elements", data.get("graph")), dict):
        data, mutual = inner, mutual or _is_undirected(inner)
    nodes = [node.get("data", node) if isinstance(node, dict) else {"id": node} for node in data.get("nodes", ())]
    links = list(_links(data, nodes))
    ends = {_hashable(link[end]) for link in links for end in ("source", "target")}
    # An edge names its ends by one of these attributes or, in D3's older files, by their places in the list.
    columns = [[_hashable(node.get(key)) for node in nodes] for key in ("id", "key", "name", "label")]
    candidates: list[Any] = [*(column for column in columns if None not in column), range(len(nodes))]
    spelt = {str(end): end for end in ends}  # Cytoscape's ids are text, and its ends need not be
    candidates.insert(-1, [spelt.get(str(key), key) for key in candidates[0]])
    ids = next((each for each in candidates if ends <= set(each)), candidates[0])
    for key, shown in zip(ids, candidates[0], strict=True):
        found.node(key, shown)
    for link in links:
        weight = link.get("weight", link.get("value", link.get("attributes", {}).get("weight")))
        value = None if weight is None else str(weight)
        is_mutual = _is_undirected(link) or (mutual and not link.get("directed"))
        found.edge(_hashable(link["source"]), _hashable(link["target"]), value, mutual=is_mutual)
    return found


def _is_undirected(part: dict[str, Any]) -> bool:
    """Whether a graph or a link says so, as NetworkX or Graphology does."""
    options = part.get("options")
    is_typed = isinstance(options, dict) and options.get("type") == "undirected"
    return is_typed or part.get("directed") is False or part.get("undirected") is True


def _links(data: Any, nodes: list[Any]) -> Iterator[dict[str, Any]]:
    if "adjacency" in data:
        for node, neighbours in zip(nodes, data["adjacency"], strict=False):
            yield from (link | {"source": node["id"], "target": link["id"]} for link in neighbours)
        return
    for link in data["links" if "links" in data else "edges"]:
        link = link.get("data", link) if "source" not in link else link
        yield {"source": link["from"], "target": link["to"]} | link if "from" in link else link


def _hashable(value: Any) -> Hashable:
    """An id. A tuple was written as a list, and D3 puts the node itself for its id."""
    if isinstance(value, dict):
        return _hashable(value["id"])
    return tuple(map(_hashable, value)) if isinstance(value, list) else value
