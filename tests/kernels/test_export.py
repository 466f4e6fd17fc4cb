"""Kernels keep to the rules that let a module hold a copy of them."""

import ast
from pathlib import Path

import pytest

import closuregen.kernels
from closuregen.codegen.program.kernel_sources import definitions

FILES = {path.stem: ast.parse(path.read_text()) for path in Path(closuregen.kernels.__file__).parent.glob("*.py")}
TREES = [tree for name, tree in FILES.items() if name != "traced"]


def test_no_two_kernels_share_a_name():
    kinds = ast.FunctionDef | ast.ClassDef | ast.Assign
    assert len(definitions()) == sum(isinstance(node, kinds) for tree in TREES for node in tree.body)


@pytest.mark.parametrize("is_traced", [False, True])
def test_no_local_name_shadows_a_kernel(is_traced):
    functions = (
        node
        for tree in (FILES.values() if is_traced else TREES)
        for node in ast.walk(tree)
        if isinstance(node, ast.FunctionDef)
    )
    nodes = [node for function in functions for node in ast.walk(function)]
    names = {node.arg for node in nodes if isinstance(node, ast.arg)}
    names |= {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
    assert names & set(definitions(is_traced)) == set()
