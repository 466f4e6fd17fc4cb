"""GEXF, Gephi's format.

ElementTree parses it. NetworkX's reader knows only some versions, refuses mixed directions and untidy attributes, and
makes up the nodes that an edge lacks.
"""

from xml.etree import ElementTree
from xml.parsers import expat

from closuregen.graphs.readers.collected import Collected, check_count
from closuregen.graphs.records import Records
from closuregen.groundwork.errors import GraphError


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
            found.edge(edge.get("source"), edge.get("target"), found.weight(edge.get("weight", "1")))
            found.directed |= edge.get("type", graph.get("defaultedgetype")) == "directed"
    return found.records("a GEXF file")
