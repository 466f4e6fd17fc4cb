"""The public names, and how little it costs to start."""

import ast
import inspect
import subprocess
import sys
import textwrap
from dataclasses import dataclass
from typing import NamedTuple

import closuregen as cg

HEAVY = {"sympy", "numpy", "scipy", "numba", "matplotlib", "networkx", "jinja2", "rich"}


def loaded_by(*arguments):
    script = f"import sys\nfrom closuregen.cli import main\nmain({list(arguments)})\nprint(*sys.modules)"
    return HEAVY & set(subprocess.check_output([sys.executable, "-c", script], text=True).splitlines()[-1].split())


def is_documented(thing):
    """Whether its source has a docstring. `__doc__` cannot tell: Python fills it for dataclasses and named tuples."""
    (definition,) = ast.parse(textwrap.dedent(inspect.getsource(thing))).body
    return bool(ast.get_docstring(definition))


def test_every_public_name_exists_and_is_documented():
    public = {name: getattr(cg, name) for name in cg.__all__ if name != "__version__"}
    assert [name for name, thing in public.items() if inspect.ismodule(thing)] == []
    assert [name for name, thing in public.items() if not is_documented(thing)] == []


def test_a_docstring_that_python_wrote_does_not_count():
    @dataclass
    class Record:
        value: int

    class Row(NamedTuple):
        value: int

    @dataclass
    class Described:
        """A record with a docstring."""

        value: int

    assert Record.__doc__ and Row.__doc__
    assert [is_documented(each) for each in (Record, Row, Described)] == [False, False, True]


def test_help_loads_nothing_heavy():
    assert loaded_by("--help") == set()


def test_deriving_loads_neither_solvers_nor_plots():
    assert loaded_by("derive", "sis", "--graph", "square", "--closure", "pair") <= {"sympy", "numpy"}
