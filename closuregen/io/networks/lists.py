"""Formats that list each node's neighbours: on its own line, on the lines under it, or under a heading (LGL)."""

import re
from collections.abc import Collection
from dataclasses import replace

from closuregen.groundwork.errors import GraphError, quote, warn
from closuregen.io.networks.choices import Choices
from closuregen.io.networks.collected import Collected
from closuregen.io.networks.edge_text import ATTRIBUTES, edge_grid, weight_among
from closuregen.io.networks.matrix import adjacency_matrix
from closuregen.io.networks.records import Records
from closuregen.io.tables import Grid

#: The comments with which NetworkX begins both kinds of adjacency list.
_NETWORKX = re.compile(r"#.*\n# GMT .*\n#.*\n")
_NODE_AND_COUNT = re.compile(r"(.+)([ \t,;|])(\d{1,9})")
_PUNCTUATED = re.compile(r"([^#,;:\t]+?)(?: ?:| ->| →)((?:\s.*)?)")
_LGL = re.compile(r"(?:\s*+# [^\s]++[ \t]*+(?:\n\s*+[^\s#,;|]++(?:[ \t]++[-+.\deE]++)?+[ \t]*+(?=\n|\Z))*+)++\s*+")


def read(text: str, name: str, endings: Collection[str], choices: Choices) -> Records | None:
    """An adjacency list or LGL. Either can pass for an edge list, so it takes a flag, a name or a writer's mark."""
    if choices.format == "lgl" or (choices.format is None and ".lgl" in endings):
        return _lgl(text, name)
    if choices.format in ("edge-list", "lgl") or (choices.columns and not choices.ignores_weights):
        return None
    if not choices.format and (preamble := _NETWORKX.match(text)):
        return _networkx_adjacency_list(text[preamble.end() :], name)
    if found := _punctuated(text, name, is_list=bool(choices.format or {".adjlist", ".adj"} & set(endings))):
        return found
    if choices.format:
        return None
    if {".adjlist", ".adj"} & set(endings):
        grid = edge_grid(text)
        return adjacency_matrix(grid, name) or adjacency_list(grid, name)
    if _LGL.fullmatch(text):
        heads, rows = set(re.findall(r"(?m)^# (\S+)", text)), re.findall(r"(?m)^([^\s#]+)(.*\S)?", text)
        if rows and not any(weight for _, weight in rows):
            return _lgl(text, name)
        if re.search(r"(?m)^[^\s#].*\n+#", text) and heads & {partner for partner, _ in rows}:
            raise GraphError("this may be LGL; give --read format=lgl, or format=edge-list if the # lines are comments")
    return None


def adjacency_list(grid: Grid, name: str) -> Records:
    """A node and its neighbours on each row."""
    found = Collected(name)
    for index in range(len(grid)):
        node, *neighbours = [text for text in grid.row(index) if text.strip(":")] or [""]
        found.number[node := node.removesuffix(":")]
        for neighbour in neighbours:
            found.edge(node, neighbour)
    return found.records("an adjacency list")


def _punctuated(text: str, name: str, is_list: bool) -> Records | None:
    """Lines such as `1: 2, 3`, `1: [2, 3]` or `1 -> 2 3`, of which one at least has several neighbours."""
    rows = []
    for line in filter(None, (found[0].strip() for found in re.finditer(".+", text))):
        if parts := _PUNCTUATED.fullmatch(line):
            rows.append((parts[1], parts[2].strip(" []{}")))
        elif not line.startswith("#"):
            return None
    separator = "[,;]" if any(re.search("[,;]", rest) for _, rest in rows) else r"\s"
    lists = {node: [part.strip() for part in re.split(separator, rest) if part.strip()] for node, rest in rows}
    named = [neighbour in lists for neighbours in lists.values() for neighbour in neighbours[1:]]
    if len(lists) < len(rows) or not (is_list or (named and sum(named) > len(named) / 2)):
        return None
    found = Collected(name)
    for node, neighbours in lists.items():
        found.number[node]
        for neighbour in neighbours:
            found.edge(node, neighbour)
    return found.records("an adjacency list")


def _networkx_adjacency_list(text: str, name: str) -> Records:
    """Every node has a line of its own, nothing is quoted, and there are no comments. That shows the separator."""
    lines = text.rstrip("\n").split("\n")
    for separator in "\t;,| ":
        rows = [line.split(separator) for line in lines]
        heads = {row[0] for row in rows}
        if len(heads) == len(rows) and max(map(len, rows)) > 1 and all(map(heads.issuperset, rows)):
            if separator == " " and _has_numbered_name(rows, heads):
                break
            found = Collected(name)
            for node, *_ in rows:
                found.node(node)
            for node, *neighbours in rows:
                for neighbour in neighbours:
                    found.edge(node, neighbour)
            return found.records("an adjacency list")
    records = adjacency_list(edge_grid(text), name)
    warn(
        f"{name}: NetworkX gives each node one line, and here that is not so. If names hold spaces or are tuples, they "
        "were cut apart; write the file with delimiter='\\t'. Otherwise give --read format=adjacency-list"
    )
    return records


def _has_numbered_name(rows: list[list[str]], heads: set[str]) -> bool:
    """Whether a word always stands before one number, as in `Room 12`."""
    after: dict[str, set[str]] = {head: set() for head in heads if not head.isdecimal()}
    for row in rows if 0 < len(after) < len(heads) else []:
        for word, following in zip(row, [*row[1:], ""], strict=True):
            after.get(word, set()).add(following)
    return any(len(words) == 1 and min(words).isdecimal() for words in after.values())


def multiline_adjacency_list(text: str, name: str) -> Records | None:
    """A line `node count`, and under it so many lines `neighbour {attributes}`, as NetworkX writes them."""
    preamble = _NETWORKX.match(text) or re.match(r"(?:# .*\n)*", text)
    assert preamble
    top = text[preamble.end() :][:100_000].split("\n")
    first = next((at for at, line in enumerate(top) if not _NODE_AND_COUNT.fullmatch(line)), 0)
    if not first or not (listed := ATTRIBUTES.fullmatch(top[first])) or top[first - 1].endswith(f"{listed[2]}0"):
        return None
    found, waiting, node, numbers = Collected(name), 0, "", []
    lines = text[preamble.end() :].rstrip("\n").split("\n")
    for number, line in enumerate(lines, start=preamble[0].count("\n") + 1):
        if not (parts := (ATTRIBUTES if waiting else _NODE_AND_COUNT).fullmatch(line)):
            wanted = f"a neighbour of {quote(node)}" if waiting else "a node and its number of neighbours"
            raise GraphError(f"line {number}: in a multiline adjacency list, {quote(line)} should be {wanted}")
        if waiting:
            found.edge(node, parts[1], weight_among(parts[3]) or None)
            numbers.append(number)
            waiting -= 1
        else:
            found.number[node := parts[1]]
            waiting = int(parts[3])
    if waiting:
        raise GraphError(f"the file is cut short: it ends before the last {waiting:,} neighbours of {quote(node)}")
    return replace(found.records("a multiline adjacency list"), lines=numbers)


def _lgl(text: str, name: str) -> Records:
    """A line `# node`, and under it a line for each neighbour, which may give a weight."""
    found, node, numbers = Collected(name), None, []
    for number, line in enumerate(text.split("\n"), start=1):
        words = line.removeprefix("#").split()
        if line.startswith("#") and len(words) == 1:
            found.number[node := words[0]]
        elif words and (node is None or len(words) > 2 or line.startswith("#")):
            raise GraphError(f"line {number}: {quote(line)} is not LGL's '# node', nor a neighbour under it")
        elif words:
            found.edge(node, words[0], words[1] if words[1:] else None, mutual=True)
            numbers.append(number)
    return replace(found.records("an LGL file"), lines=numbers)
