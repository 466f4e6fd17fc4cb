"""Python literals and lists, broken into lines."""

import re
from collections.abc import Sequence

from closuregen.codegen.infix import WIDTH, filled


def literal(text: str) -> str:
    """A string literal in double quotes."""
    return '"' + escaped(text) + '"'


def escaped(text: str) -> str:
    """Text that is safe inside any string literal or docstring."""
    text = text.replace("\\", "\\\\").replace('"', '\\"')
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)


def listing(
    head: str, items: Sequence[str], indent: int = 0, brackets: str = "()", tail: str = "", is_broken: bool = False
) -> str:
    """`head(items)tail`, on as many lines as it needs. A tuple of one item gets its comma."""
    is_tuple = brackets == "()" and not re.search(r"[\w\]]$", head)
    inner = ", ".join(items) + "," * (is_tuple and len(items) == 1)
    line = f"{head}{brackets[0]}{inner}{brackets[1]}{tail}"
    if indent + len(line) <= WIDTH and not is_broken:
        return line
    lines = filled((f"{item}," for item in items), indent + 4, indent + 4)
    return "\n".join([head + brackets[0], *lines, " " * indent + brackets[1] + tail])


def unpacking(names: Sequence[str], source: str, indent: int = 4) -> str:
    """`a, b, c = source`."""
    line = f"{', '.join(names)} = {source}"
    return line if len(names) > 1 and indent + len(line) <= WIDTH else listing("", names, indent, tail=f" = {source}")
