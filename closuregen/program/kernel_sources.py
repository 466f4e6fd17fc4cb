"""The source of each kernel, read without importing it, since some kernels load SciPy."""

import ast
import functools
from importlib import resources
from typing import NamedTuple


class Definition(NamedTuple):
    """A top-level function, class or constant of `closuregen.kernels`: its module, and its text."""

    module: str
    text: str


@functools.cache
def definitions() -> dict[str, Definition]:
    """Every definition, by name, in the order of the files."""
    found = {}
    for file in sorted(resources.files("closuregen.kernels").iterdir(), key=lambda file: file.name):
        if not file.name.endswith(".py"):
            continue
        lines = file.read_text(encoding="utf-8").split("\n")
        for node in ast.parse("\n".join(lines)).body:
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                name, first = node.name, min(part.lineno for part in (node, *node.decorator_list))
            elif isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Name):
                name, first = node.targets[0].id, node.lineno
            else:
                continue
            text = "\n".join(lines[first - 1 : node.end_lineno])
            found[name] = Definition(f"closuregen.kernels.{file.name.removesuffix('.py')}", text)
    return found
