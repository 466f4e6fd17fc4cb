"""The line of an edge in an XML file. It is looked up only for a message."""

from xml.parsers import expat


def place_of_edge(text: str, edge: int) -> str:
    """Where the element `edge` with this number, from 0, begins in a valid document."""
    parser, lines = expat.ParserCreate("utf-8"), []

    def start(tag: str, attributes: dict[str, str]) -> None:
        if tag.rpartition(":")[2] == "edge" and "source" in attributes:
            lines.append(parser.CurrentLineNumber)

    parser.StartElementHandler = start
    parser.Parse(text.lstrip().encode(), True)
    return f"line {lines[edge] + text[: len(text) - len(text.lstrip())].count(chr(10))}"
