"""GEXF, Gephi's format.

ElementTree parses it. NetworkX's reader knows only some versions, refuses mixed directions and untidy attributes, and
makes up the nodes that an edge lacks.
"""

from dataclasses import replace
from functools import partial
from xml.etree import ElementTree
from xml.parsers import expat

from closuregen.groundwork.errors import GraphError
from closuregen.io.networks.collected import Collected, check_count
from closuregen.io.networks.records import Records, counted
from closuregen.io.networks.xml_lines import place_of_edge


def gexf(text: str, name: str) -> Records:
    """A GEXF file of any version. Nested nodes are flattened, and an edge counts whenever it exists."""
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as cause:
        raise GraphError(f"line {cause.position[0]}: not valid XML: {expat.ErrorString(cause.code)}") from None
    for tag in ("node", "edge"):
        for group in root.iterfind(f".//{{*}}{tag}s[@count]"):
            if (count := group.attrib["count"]).isdecimal():
                check_count(int(count), len(group.findall(f"{{*}}{tag}")), f"{tag}s", name)
    found = Collected(name)
    for graph in root.iterfind("{*}graph"):
        found.graphs += 1
        for node in graph.iterfind(".//{*}node"):
            found.node(node.get("id"), node.get("label"))
        for edge in graph.iterfind(".//{*}edge"):
            kind = edge.get("type", graph.get("defaultedgetype"))
            found.edge(
                edge.get("source"), edge.get("target"), edge.get("weight"), mutual=kind in ("undirected", "mutual")
            )
            found.directed |= kind == "directed"
    origin = ""
    if 0 < (unstated := found.weights.count(None)) < len(found.weights):  # Gephi leaves out a weight of 1
        found.weights = ["1" if weight is None else weight for weight in found.weights]
        origin = f" (GEXF's default of 1 for {counted(unstated, 'edge')})"
    return replace(found.records("a GEXF file"), origin_of_weights=origin, place=partial(place_of_edge, text))
