"""JSON: the node-link form of NetworkX and D3, NetworkX's adjacency form, Cytoscape's elements, and lists of edges.

NetworkX's readers make up the nodes that an edge lacks, so they misread D3's links, which go by place.
"""

import json
from collections.abc import Hashable, Iterator
from typing import Any

from closuregen.groundwork.errors import GraphError
from closuregen.io.networks.records import Choices, Listing, Records

_STRUCTURE = {"source", "target", "from", "to", "id", "key", "directed", "undirected", "attributes"}


def read(text: str, choices: Choices) -> Records:
    """The network in a JSON object or list."""
    try:
        data = json.loads(text, parse_constant=lambda _: None)  # NaN is no id, and no weight
    except json.JSONDecodeError as cause:
        raise GraphError(f"line {cause.lineno}: not valid JSON: {cause.msg}") from None
    except (RecursionError, ValueError):
        raise GraphError("this JSON is nested too deeply, or has a number too long to read") from None
    try:
        found = _listing({"links": data} if isinstance(data, list) else data)
    except (AttributeError, LookupError, TypeError):
        advice = 'give it the lists "nodes" and "links", where a link has a "source" and a "target"'
        raise GraphError(f"this JSON is no node-link network; {advice}") from None
    return found.records("node-link JSON", choices, ("weight", "value"))


def _listing(data: Any) -> Listing:
    found, default = Listing(), _direction(data)
    if "nodes" not in data and isinstance(inner := data.get("elements", data.get("graph")), dict):
        data, default = inner, _direction(inner, default)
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
        edge = found.edge(_hashable(link["source"]), _hashable(link["target"]), 0, _direction(link, default))
        for name, value in (link | link.get("attributes", {})).items():
            if name not in _STRUCTURE:
                found.attributes[name][edge] = value
    return found


def _direction(part: dict[str, Any], default: bool | None = None) -> bool | None:
    """Whether a graph or a link is directed, as NetworkX or Graphology says it."""
    if part.get("undirected") is True or part.get("options", {}).get("type") == "undirected":
        return False
    return bool(part["directed"]) if "directed" in part else default


def _links(data: Any, nodes: list[Any]) -> Iterator[dict[str, Any]]:
    if "adjacency" in data:
        for node, neighbours in zip(nodes, data["adjacency"], strict=False):
            yield from (link | {"source": node["id"], "target": link["id"]} for link in neighbours)
        return
    for link in data["links" if "links" in data else "edges"]:
        if isinstance(link, list) and len(link) == 2:
            yield {"source": link[0], "target": link[1]}
        else:
            own = link if "source" in link else link.get("data", link)
            yield {"source": own["from"], "target": own["to"]} | own if "from" in own else own


def _hashable(value: Any) -> Hashable:
    """An id. A tuple was written as a list, and D3 puts the node itself for its id."""
    if isinstance(value, dict):
        return _hashable(value["id"])
    return tuple(map(_hashable, value)) if isinstance(value, list) else value
