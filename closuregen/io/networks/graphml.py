"""GraphML. Only nodes, edges and weights are taken, in one pass: NetworkX's reader is several times slower."""

from dataclasses import replace
from functools import partial
from xml.parsers import expat

from closuregen.groundwork.errors import GraphError
from closuregen.io.networks.collected import Collected, check_count
from closuregen.io.networks.records import Records
from closuregen.io.networks.xml_lines import place_of_edge


class _GraphML(Collected):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.parser = expat.ParserCreate("utf-8")
        self.parser.buffer_text = True
        self.parser.StartElementHandler, self.parser.EndElementHandler = self.start, self.end
        self.path: list[str] = []
        self.weight_keys = {"weight"}
        self.in_weight_key = False
        self.default: str | None = None
        self.undirected: list[bool] = []
        self.text: list[str] = []
        self.counts: dict[str, str] = {}

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag, parent = tag.rpartition(":")[2], self.path[-1] if self.path else None
        self.path.append(tag)
        if tag == "graph":
            self.undirected.append(attributes.get("edgedefault") == "undirected")
        if parent == "graph":
            if tag == "edge":
                mutual = attributes["directed"] in ("false", "0") if "directed" in attributes else self.undirected[-1]
                self.edge(attributes.get("source"), attributes.get("target"), self.default, mutual=mutual)
                self.directed |= attributes.get("directed") == "true"
            elif tag == "node":
                self.node(attributes.get("id"))
            elif tag == "hyperedge":
                raise GraphError("a hyperedge has no place in a graph; save it as ordinary edges")
        elif (parent, tag) == ("key", "default") or (parent, tag) == ("edge", "data"):
            if self.in_weight_key if parent == "key" else attributes.get("key") in self.weight_keys:
                self.parser.CharacterDataHandler = self.text.append
        elif tag == "key":
            named = attributes.get("attr.name", attributes.get("id", "")).lower() == "weight"
            self.in_weight_key = named and attributes.get("for", "all") in ("edge", "all")
            self.weight_keys |= {attributes.get("id", "")} if self.in_weight_key else set()
        elif tag == "graph":
            self.graphs += parent == "graphml"
            self.directed |= attributes.get("edgedefault") == "directed"
            self.counts = self.counts or {
                things: attributes.get(f"parse.{things}", "") for things in ("nodes", "edges")
            }

    def end(self, _: str) -> None:
        if (tag := self.path.pop()) == "graph":
            self.undirected.pop()
        if self.parser.CharacterDataHandler:
            weight = "".join(self.text)
            if tag == "default":
                self.default = weight
            elif self.weights:
                self.weights[-1] = weight
            self.parser.CharacterDataHandler = None
            self.text.clear()


def graphml(text: str, name: str) -> Records:
    """A GraphML file. Nested graphs are flattened."""
    reader = _GraphML(name)
    blank = text[: len(text) - len(text.lstrip())].count("\n")
    try:
        reader.parser.Parse(text.lstrip().encode(), True)
    except expat.ExpatError as cause:
        raise GraphError(f"line {cause.lineno + blank}: not valid XML: {expat.ErrorString(cause.code)}") from None
    except GraphError as cause:
        raise GraphError(f"line {reader.parser.CurrentLineNumber + blank}: {cause}") from None
    for (things, count), read in zip(reader.counts.items(), (reader.number, reader.first), strict=False):
        if count.isdecimal():
            check_count(int(count), len(read), things, name)
    return replace(reader.records("a GraphML file"), place=partial(place_of_edge, text))
