"""Copying into a module the kernels that it calls, so that it stands alone."""

import ast
import functools
import re
from collections.abc import Iterator

from closuregen.codegen.program.kernel_sources import definitions


def kernels_for(code: str, is_traced: bool = False) -> list[str]:
    """The text of each kernel that code names with `_` before it, after those that it needs itself."""
    found: dict[str, str] = {}

    def add(name: str) -> None:
        text, needs = _exported(name, is_traced)
        found[name] = ""  # a class may name itself
        for other in needs:
            if other not in found:
                add(other)
        del found[name]
        found[name] = text

    for name in re.findall(r"(?<![\w.])_(\w+)\(", code):
        if name in definitions(is_traced) and name not in found:
            add(name)
    return list(found.values())


@functools.cache
def _exported(name: str, is_traced: bool) -> tuple[str, tuple[str, ...]]:
    """A definition with its comments, without its annotations, and with `_` before every kernel's name; and those."""
    text = definitions(is_traced)[name].text.encode()  # the parser counts bytes
    starts = [0, *(match.end() for match in re.finditer(b"\n", text))]
    edits: list[tuple[int, int, str]] = []
    needs: list[str] = []

    def start(node: ast.stmt | ast.expr) -> int:
        return starts[node.lineno - 1] + node.col_offset

    def end(node: ast.expr) -> int:
        return starts[(node.end_lineno or 0) - 1] + (node.end_col_offset or 0)

    file = ast.parse(text)
    for node in _outside_annotations(file):
        if isinstance(node, ast.Name) and node.id in definitions(is_traced):
            needs.append(node.id)
            edits.append((start(node), start(node), "_"))
        elif isinstance(node, ast.AnnAssign):
            edits.append((end(node.target), end(node.annotation), ""))
        elif isinstance(node, ast.ClassDef):
            edits.append((start(node) + len("class "), start(node) + len("class "), "_"))
        elif isinstance(node, ast.FunctionDef) and node.returns:
            for argument in ast.walk(node.args):
                if isinstance(argument, ast.arg):
                    argument.annotation = None
            signature = f"def {'_' * (node in file.body)}{node.name}({ast.unparse(node.args)})"
            edits.append((start(node), end(node.returns), signature))
    for first, last, new in sorted(edits, reverse=True):
        text = text[:first] + new.encode() + text[last:]
    return text.decode(), tuple(dict.fromkeys(needs))


def _outside_annotations(node: ast.AST) -> Iterator[ast.AST]:
    yield node
    for field, value in ast.iter_fields(node):
        if field not in ("annotation", "returns") and not isinstance(value, ast.arguments):
            for child in value if isinstance(value, list) else [value]:
                if isinstance(child, ast.AST):
                    yield from _outside_annotations(child)
