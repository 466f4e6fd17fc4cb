"""Formats that list each node's neighbours, and NetworkX's edge lists with a dict on each line."""

import re
from dataclasses import replace
from functools import cache

from closuregen.groundwork.errors import GraphError, quote
from closuregen.io.cells import is_gap
from closuregen.io.delimited import read_text
from closuregen.io.networks.edge_list import edge_list
from closuregen.io.networks.records import Choices, Listing, Records, networkx_records

#: The comments with which NetworkX begins both kinds of adjacency list.
NETWORKX_PREAMBLE = re.compile(r"#.*\n# GMT .*\n#.*\n")
_ATTRIBUTES = re.compile(r"([ \t,;|])\{(.*)\}[ \t]*$", re.MULTILINE)
_TUPLE = r"\((?:[^()\n]|\([^()\n]*\))*,(?:[^()\n]|\([^()\n]*\))*\)"


def adjacency_list(text: str, choices: Choices) -> Records:
    """A node and its neighbours on each line, as `1 2 3`, `1,2,3` or `1: [2, 3]`."""
    found, heads, preamble = Listing(), [], NETWORKX_PREAMBLE.match(text)
    body = text[preamble.end() :] if preamble else re.sub(r"(?m)^[ \t]*#.*| # .*", "", text)
    separator = next((mark for mark in "\t;,|" if mark in body), None)
    lines, missing = list(enumerate(body.split("\n"), start=4 if preamble else 1)), choices.options["missing"]
    for number, line in lines[choices.options["header"] == "yes" :]:
        node, *listed = [line] if preamble else re.split(r":(?:\s|$)|(?<=\d):(?=\d)", line, maxsplit=1)
        cells = [node, *listed[0].strip(" []{}").split(separator)] if listed else line.split(separator)
        if names := [
            name for cell in cells if (name := cell if preamble else cell.strip(" \t'\"")) not in ("", missing)
        ]:
            heads.append(found.number[names[0]])
            for name in names[1:]:
                found.edge(names[0], name, number)
    if preamble and not choices.options["format"] and sorted(heads) != list(range(len(found.number))):
        raise GraphError(
            "NetworkX gives each node one line, and here that is not so; if names hold spaces or commas, write it with "
            f"delimiter='\\t', or else give {choices.options.advice('format', 'adjacency-list')}"
        )
    for name in map(str, () if preamble else found.number):
        if re.fullmatch(r"\d+( \d+)+", name) or (is_gap(name) and missing != "none"):
            advice = choices.options.advice("missing", name, "none") if is_gap(name) else "all lines one separator"
            raise GraphError(f"{quote(name)} does not look like the name of one node; give {advice}")
    return found.records("an adjacency list", choices)


def lgl(text: str, choices: Choices) -> Records:
    """A line `# node`, and under it a line for each neighbour, which may give a weight."""
    found, node = Listing(), None
    for number, line in enumerate(text.split("\n"), start=1):
        words = line.removeprefix("#").split()
        if line.startswith("#") and len(words) == 1:
            found.number[node := words[0]]
        elif words and (node is None or len(words) > 2 or line.startswith("#")):
            raise GraphError(f"line {number}: {quote(line)} is not LGL's '# node', nor a neighbour under it")
        elif words:
            edge = found.edge(node, words[0], number, False)
            for weight in words[1:]:
                found.attributes["weight"][edge] = weight
    return found.records("an LGL file", choices)


def with_dicts(text: str, choices: Choices) -> Records:
    """Lines such as `a b {'weight': 2}`, or NetworkX's multiline adjacency list, in which a count heads some of them.

    NetworkX evaluates each dict, which is slow, and cuts a name at a `#`. So the edge list is made a table.
    """
    rows = [line for line in text[:100_000].split("\n")[:-1] if line.strip() and not line.startswith("# ")]
    separator = next(_ATTRIBUTES.finditer(text))[1]
    if not _ATTRIBUTES.search(rows[0] if rows else text):
        import networkx as nx

        try:
            graph = nx.parse_multiline_adjlist(
                iter(text.split("\n")), delimiter=separator, create_using=nx.MultiDiGraph
            )
        except (TypeError, ValueError, SyntaxError) as cause:
            raise GraphError(f"cannot read this multiline adjacency list: {cause}") from None
        return replace(networkx_records(graph, choices, "a multiline adjacency list"), directed=False)
    name, names = choices.options["weight"] or "weight", {}

    @cache
    def weight_cell(attributes: str) -> str:
        found = dict(re.findall(r"""['"]([^'"]+)['"]: (?:np\.\w+\()?['"]?([^,'")]*)""", attributes))
        names.update(found)
        return separator + (found.get(name, "").strip() or "NA")

    text = _ATTRIBUTES.sub(lambda found: weight_cell(found[2]), text.replace(f"{separator}{{}}\n", f"{separator}NA\n"))
    if text.startswith("(") and '"' not in text:
        text = re.sub(_TUPLE, r'"\g<0>"', text)
    if (
        name not in names
        and not choices.ignores_weights
        and (choices.options["weight"] or (names and choices.weighted))
    ):
        advice = choices.options.advice("weight", *list(names)[:5], "none")
        raise GraphError(f"no edge has the attribute {quote(name)}; choose with {advice}")
    said = {
        "header": "no",
        "separator": separator,
        "missing": "none",
        "case": "keep",
        "weight": 3 if name in names else "none",
    }
    own = Choices.of(
        "1,2", choices.weighted, choices.directed, **{**said, **choices.options.given, "weight": said["weight"]}
    )
    table = read_text(text, own.options)
    for row in (table.codes[:, 2:].astype(bool).sum(axis=1) != 1).nonzero()[0][:1]:
        raise GraphError(f"{table.place(row)}: two names should stand before the dict; write it with delimiter='\\t'")
    ignored = [f"the attribute {quote(other)}" for other in names if other != name]
    return replace(edge_list(table, own), form="an edge list", ignored=ignored, origin_of_weights=f" in {quote(name)}")
