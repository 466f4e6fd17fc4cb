"""GraphML and GEXF, in one pass of expat.

NetworkX takes two to five times as long. It also makes up the nodes that an edge lacks, and refuses mixed directions.
"""

from xml.parsers import expat

from closuregen.groundwork.errors import GraphError
from closuregen.io.networks.records import Choices, Listing, Records

Attributes = dict[str, str]


class _Reader(Listing):
    """Nested graphs are flattened. `names` has the name of each attribute of edges, by its id."""

    def __init__(self, encoding: str | None) -> None:
        super().__init__()
        self.parser = expat.ParserCreate(encoding)
        self.parser.buffer_text = True
        self.parser.StartElementHandler, self.parser.EndElementHandler = self.start, self.end
        self.parser.EntityDeclHandler = self.refuse_entity
        self.path, self.root, self.graphs = [""], "", 0
        self.directions: list[bool | None] = []
        self.names: dict[str, str] = {}
        self.name_key, self.key, self.last_node, self.is_of_edges = "", "", "", False
        self.text: list[str] = []
        self.varying: set[str] = set()

    def refuse_entity(self, *_: object) -> None:
        raise GraphError("the file defines XML entities, which a network has no use for")

    def start(self, tag: str, attributes: Attributes) -> None:
        tag, parent = tag.rpartition(":")[2], self.path[-1]
        self.path.append(tag)
        if not parent:
            if (root := tag) not in ("graphml", "gexf"):
                raise GraphError(
                    f"this is XML or HTML of the kind <{tag}>; save the network as GraphML or an edge list"
                )
            self.root = root
        elif tag == "node":
            self.last_node = attributes.get("id", "")
            self.node(attributes.get("id"), attributes.get("label"))
        elif tag == "graph":
            self.graphs += parent == self.root
            default = attributes.get("defaultedgetype", "undirected" if self.root == "gexf" else None)
            self.directions.append(_is_directed(attributes.get("edgedefault", default)))
        elif tag == "edge" and self.directions:
            direction = _is_directed(attributes.get("directed", attributes.get("type")), self.directions[-1])
            edge = self.edge(
                attributes.get("source"), attributes.get("target"), self.parser.CurrentLineNumber, direction
            )
            for name in ("weight", "kind", "label"):
                if name in attributes:
                    self.attributes[name][edge] = attributes[name]
            if "weight" in attributes:
                self.defaults["weight"] = 1
        elif tag == "hyperedge":
            raise GraphError("a hyperedge has no place in a graph; save it as ordinary edges")
        else:
            self.start_attribute(tag, parent, attributes)
        if self.root == "gexf" and not attributes.keys().isdisjoint(("start", "end", "timestamp", "timestamps")):
            self.ignored["the times"] = None

    def start_attribute(self, tag: str, parent: str, attributes: Attributes) -> None:
        """GraphML has `key` and `data`; GEXF has `attribute` and `attvalue`."""
        if tag == "attributes":
            self.is_of_edges = attributes.get("class") == "edge"
        elif tag in ("key", "attribute"):
            self.key, kind = attributes.get("id", ""), attributes.get("for", "all")
            name = attributes.get("attr.name", attributes.get("title", self.key))
            if tag == "key":
                self.is_of_edges = kind in ("edge", "all") and "yfiles.type" not in attributes
                self.name_key = self.key if name == "name" and kind in ("node", "all") else self.name_key
            if self.is_of_edges:
                self.names[self.key] = name
        elif tag == "attvalue" and self.path[-3] == "edge":
            name = self.names.get(key := attributes.get("for", attributes.get("id", "")), key)
            if self.attributes[name].setdefault(len(self.lines) - 1, value := attributes.get("value")) != value:
                self.varying.add(name)
        elif (tag == "default" and self.is_of_edges) or (tag == "data" and parent in ("edge", "node")):
            self.key = attributes.get("key", self.key)
            is_of_edge = parent != "node" and (self.key in self.names or not self.names)
            if is_of_edge or (parent == "node" and self.key == self.name_key):
                self.parser.CharacterDataHandler = self.text.append

    def end(self, _: str) -> None:
        if (tag := self.path.pop()) == "graph":
            self.directions.pop()
        elif tag in ("data", "default") and self.parser.CharacterDataHandler:
            text, name = "".join(self.text), self.names.get(self.key, self.key)
            if tag == "default":
                self.defaults[name] = text
            elif self.path[-1] == "edge":
                self.attributes[name][len(self.lines) - 1] = text
            elif self.last_node == f"n{len(self.declared) - 1}":  # igraph numbers the nodes, and keeps their names here
                self.declared[self.last_node] = text
            self.parser.CharacterDataHandler = None
            self.text.clear()


def _is_directed(word: str | None, default: bool | None = None) -> bool | None:
    return default if word is None else word in ("directed", "true", "1")


def read(data: bytes, choices: Choices) -> Records:
    """The network in an XML document, which declares its own encoding unless the user has named one."""
    reader, blank = _Reader("utf-8" if choices.options["encoding"] else None), data[: -len(data.lstrip())].count(b"\n")
    try:
        reader.parser.Parse(data.lstrip(), True)
    except expat.ExpatError as cause:
        advice = f"; if it is not UTF-8, give {choices.options.advice('encoding', 'cp1252')}" * (not data.isascii())
        raise GraphError(
            f"line {cause.lineno + blank}: not valid XML: {expat.ErrorString(cause.code)}{advice}"
        ) from None
    except GraphError as cause:
        raise GraphError(f"line {reader.parser.CurrentLineNumber + blank}: {cause}") from None
    except (ValueError, LookupError):
        raise GraphError(
            f"repeat the encoding that it declares in {choices.options.advice('encoding', 'NAME')}"
        ) from None
    if reader.graphs > 1:
        raise GraphError(f"the file holds {reader.graphs} graphs; save the one that you want on its own")
    for name in reader.varying:
        if name.lower() == (choices.options["weight"] or "weight").lower() and choices.weighted:
            raise GraphError(f"the attribute {name!r} changes in time; save one value for each edge")
        del reader.attributes[name]
        reader.defaults.pop(name, None)
        reader.ignored[f"the changing attribute {name!r}"] = None
    return reader.records("a GraphML file" if reader.root == "graphml" else "a GEXF file", choices)
