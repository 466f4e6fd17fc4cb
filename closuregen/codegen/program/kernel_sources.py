"""The source of each kernel, read without importing it, since some kernels load SciPy or JAX."""

import ast
import functools
from importlib import resources
from typing import NamedTuple


class Definition(NamedTuple):
    """A top-level function, class or constant of `closuregen.kernels`: its module, and its text."""

    module: str
    text: str


@functools.cache
def definitions(is_traced: bool = False) -> dict[str, Definition]:
    """Every definition, by name, in the order of the files. For JAX, those of `traced.py` take the others' place."""
    found = dict(definitions()) if is_traced else {}
    for file in sorted(resources.files("closuregen.kernels").iterdir(), key=lambda file: file.name):
        if not file.name.endswith(".py") or (file.name == "traced.py") != is_traced:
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
            if (owner := _decorating(node)) in found:  # as a rule for its derivative, which goes where it goes
                found[owner] = found[owner]._replace(text=f"{found[owner].text}\n\n\n{text}")
                continue
            found[name] = Definition(f"closuregen.kernels.{file.name.removesuffix('.py')}", text)
    return found


def _decorating(node: ast.stmt) -> str:
    """The name `f` of a decorator `@f.method`, if there is one."""
    match node:
        case ast.FunctionDef(decorator_list=[ast.Attribute(value=ast.Name(id=owner))]):
            return owner
    return ""
