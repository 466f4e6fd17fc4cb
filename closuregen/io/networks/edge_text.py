"""The cells of an edge list in text, without what Python or a person has written round them."""

import re
from collections.abc import Iterator

from closuregen.groundwork.errors import GraphError, quote
from closuregen.io.tables import Grid, read_grid

#: A line that ends in a Python dict: what stands before it, the separator, and the dict.
ATTRIBUTES = re.compile(r"""(.+?)([ \t,;|])(\{(?:\}|['"\d].*\}))[ \t]*""")

_WEIGHT = re.compile(r"""['"]weight['"]: (?:np\.\w+\()?['"]?([^,}'")]+)""")
_ARROW = r" (?:<?--?>|--|→|↔) "
_TWO_WAY_ARROW = r" (?:<--?>|--|↔) "
_TUPLE = r"\((?:[^()\n]|\([^()\n]*\))*,(?:[^()\n]|\([^()\n]*\))*\)"


def weight_among(attributes: str) -> str:
    """The text of the weight in a dict of attributes; empty if it has none."""
    found = _WEIGHT.search(attributes)
    return found[1] if found else ""


def networkx_grid(text: str) -> Grid | None:
    """The rows `a b {'weight': 2}`. The dict shows the separator, and that each line is an edge of two names."""
    lines = text.rstrip().split("\n") if text.rstrip().endswith("}") else [""]
    if (
        not all(ATTRIBUTES.fullmatch(line) or line[:1] in "#" for line in lines[:100])
        or text[:1] == '"'
        or lines == [""]
    ):
        return None

    def rows() -> Iterator[list[str]]:
        for number, line in enumerate(lines, start=1):
            if not (parts := ATTRIBUTES.fullmatch(line)):
                if line.strip()[:1] not in "#":
                    raise GraphError(f"line {number}: {quote(line)} does not end in {{...}}, as the other lines do")
                yield []
                continue
            ends = parts[1].split(parts[2])
            if len(ends) != 2 and "(" in line:
                ends = re.findall(rf"{_TUPLE}|[^{parts[2]}]+", parts[1])
            if len(ends) != 2:
                raise GraphError(
                    f"line {number}: {quote(line)} has {len(ends)} names before its attributes, not 2. If names hold "
                    f"{'spaces' if parts[2] == ' ' else quote(parts[2])}, write the file with delimiter='\\t'"
                )
            yield [*ends, weight_among(parts[3])]

    return Grid.of(rows(), "\t")


def edge_grid(text: str) -> Grid:
    """The cells of any other text, in which an edge may be `a -> b`, `(a, b)` or two tuples."""
    return read_grid(text, _undecorated)


def two_way_lines(text: str) -> list[int]:
    """The lines on which an edge is written as `a -- b` or `a <-> b`."""
    if not re.search(_TWO_WAY_ARROW, text):
        return []
    pattern = re.compile(rf"[^,;\t]+{_TWO_WAY_ARROW}")
    return [number for number, line in enumerate(text.split("\n"), start=1) if pattern.match(line)]


def _undecorated(text: str) -> str:
    if '"' not in text and re.match(rf"\s*{_TUPLE}[ \t,;]{_TUPLE}([ \t,;][^(\n]*)?\n", text):
        return re.sub(_TUPLE, lambda name: f'"{name[0]}"', text)
    if re.match(r"\s*[(\[]+[^\n()\[\]]+[, ][^\n()\[\]]+[)\]]+,?[ \t]*(\n|, ?[(\[])", text):
        return re.sub(r"[(\[]", "", re.sub(r"[)\]]+,?[ \t]*\n?", "\n", text))
    lines = [line for line in text[:20_000].split("\n")[:-1] if len(re.split(r"[\s,;]+", line.strip())) > 1]
    arrows = [re.match(rf"[^,;\t]+{_ARROW}", line) for line in lines]
    first = next((at for at, arrow in enumerate(arrows) if arrow), len(arrows))
    has_arrows = arrows[first:] and all(arrows[first:]) and not any(re.search("[,;\t]", line) for line in lines[:first])
    return re.sub(_ARROW, "\t", text) if has_arrows else text
