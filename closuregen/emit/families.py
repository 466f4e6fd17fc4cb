"""A system of families as a module, vectorised over their indices."""

import re
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any

import sympy

from closuregen.emit.arrays import ArrayPrinter, Arrays, array_gradients
from closuregen.emit.body import Body, Context, body
from closuregen.emit.code import listing, literal, unpacking
from closuregen.emit.templates import render
from closuregen.equations.families import Block, Families
from closuregen.symbolic.index_sets import Counts, DegreePairs, Degrees, IndexSet, Stars
from closuregen.symbolic.notation import Notation
from closuregen.symbolic.quantities import Quantity

#: The Jacobian of a system with more variables is a sparse matrix.
MAX_DENSE = 300
#: Sums over all degrees fill the Jacobian in. One with more entries than this is left out of the module.
MAX_JACOBIAN_ENTRIES = 10_000_000

_TEMPLATES = {Degrees: "degrees", DegreePairs: "degree_pairs", Stars: "stars", Counts: "counts"}


@body.register
def families_body(form: Families, context: Context) -> Body:
    """The functions of a module in which each family's equation is one statement on arrays."""
    system, space, printer = context.system, form.index_set, ArrayPrinter(context.printer)
    indices = [getattr(block.variable, "indices", ()) for block in form.blocks]
    columns = {len(indices[0]): tuple(indices[0])}
    if isinstance(space, DegreePairs):
        columns[2] = (Quantity("first_degree"), Quantity("second_degree"))
    arrays = Arrays(columns)
    variables = [arrays(block.variable, at) for block, at in zip(form.blocks, indices, strict=True)]
    closed = [arrays(balance.closed, at) for balance, at in zip(system.balances, indices, strict=True)]
    names = [printer.name(variable) for variable in variables]
    rho = dict(zip(system.states, map(printer.name, Notation(system.states).initial_densities()), strict=True))

    directions, rows = array_gradients(variables, closed)
    state = "y" if isinstance(space, Counts) else "_nonnegative(y)"  # a master equation is linear, and needs no guard

    def statements(stem: str, expressions: Sequence[sympy.Expr], shaped_like: Sequence[Quantity]) -> dict[str, Any]:
        results = [printer.name(Quantity(f"{stem}{variable.name}", "result")) for variable in variables]
        lines = [
            printer.assignment(result, expression) if expression != 0 else f"{result} = 0 * {printer.name(like)}"
            for result, expression, like in zip(results, expressions, shaped_like, strict=True)
        ]
        terms = printer.definitions(expressions)
        used = set(re.findall(r"\w+", " ".join(terms + lines)))
        unpack = _unpacked(names, used, state) + _unpacked(list(map(printer.name, directions)), used, "dy")
        return {"unpack": unpack, "terms": terms, "lines": lines, "results": results}

    large = len(system.variables) > MAX_DENSE
    fits = _jacobian_entries(form, len(system.variables)) <= MAX_JACOBIAN_ENTRIES
    nodes = [name for block, name in zip(form.blocks, names, strict=True) if len(block.states) == 1]
    code = render(
        f"{_TEMPLATES[type(space)]}.py.jinja",
        m=context,
        listing=listing,
        literal=literal,
        space=_constants(space),
        columns={width: [printer.name(column) for column in arrays_] for width, arrays_ in columns.items()},
        unpack_columns=unpacking([printer.name(column) for column in columns[len(indices[0])]], "_COLUMNS", 0),
        blocks=[_described(block, name, rho) for block, name in zip(form.blocks, names, strict=True)],
        unpack_nodes=unpacking([*nodes, *["*_"] * (len(nodes) < len(names))], "_split(y)"),
        unpack_densities=unpacking(list(rho.values()), "_all_densities(densities)"),
        rho=list(rho.values()),
        change=statements("d", closed, variables),
        tangent=statements("d_d", rows, directions) if fits else None,
        maps={name for name, *_ in arrays.maps},
        shifts=sorted(tuple(offsets) for name, *offsets in arrays.maps if name == "_shifted"),
        large=large,
        guarded=state != "y",
        may_overflow=any(expression.has(sympy.exp, sympy.log, sympy.cosh) for expression in _rates(context)),
    )
    labels = [f"{block.variable}" for block in form.blocks]
    width = max(map(len, labels))
    legend = [f"{label:{width}}  {block.variable.meaning}" for label, block in zip(labels, form.blocks, strict=True)]
    imports = ("from scipy import sparse",) if "sparse." in code.replace("sparse. ", "") else ()
    return Body(code, legend, imports, lists_variables=True)


def _unpacked(names: Sequence[str], used: set[str], vector: str) -> list[str]:
    """The statement, if one is needed, that takes the families that are used out of a vector."""
    kept = [name if name in used else "_" for name in names]
    return [unpacking(kept, f"_split({vector})")] if used.intersection(names) else []


def _rates(context: Context) -> Iterable[sympy.Expr]:
    return (reaction.rate for reaction in context.system.model.reactions)


def _jacobian_entries(form: Families, size: int) -> int:
    """An upper bound, roughly, on the entries that are not 0."""
    if isinstance(form.index_set, Counts):
        return 5 * size
    if isinstance(form.index_set, DegreePairs):  # an edge feels the other edges at either end
        return size * min(size, 4 * size // len(form.index_set.shares))
    return size**2


def _described(block: Block, name: str, rho: dict[str, str]) -> dict[str, Any]:
    return {
        "name": name,
        "label": literal(block.name),
        "width": block.width,
        "symmetric": block.is_symmetric,
        "state": literal(block.states[0]) if len(block.states) == 1 else None,
        "independent": " * ".join(rho[state] for state in block.states),
    }


def _constants(space: IndexSet) -> dict[str, str]:
    """The statements that say what the graph is."""

    def array(name: str, values: Iterable[int | Fraction]) -> str:
        items = [repr(float(value)) if isinstance(value, Fraction) else str(value) for value in values]
        return listing(f"{name} = np.array(", items, brackets="[]", tail=")")

    if isinstance(space, Counts):
        return {"nodes": str(space.nodes)}
    constants = {"degrees": array("_DEGREES", space.shares), "shares": array("_SHARES", space.shares.values())}
    if isinstance(space, DegreePairs) and space.edges is not None:
        rows = [f"({a}, {b}, {float(share)!r})" for (a, b), share in sorted(space.edges.items())]
        constants["edges"] = listing("_EDGES = np.array(", rows, brackets="[]", tail=")")
    return constants
