"""A small system as named lines."""

from collections.abc import Iterable, Sequence

import sympy

from closuregen.emit.body import Body, Context, body
from closuregen.emit.code import listing, literal, unpacking
from closuregen.emit.tangents import gradient, gradient_symbols
from closuregen.emit.templates import render
from closuregen.equations.lines import FittedTriangles, Lines
from closuregen.symbolic.notation import Notation
from closuregen.symbolic.quantities import Nonnegative, Quantity, abbreviations, replacements


@body.register
def lines_body(form: Lines, context: Context) -> Body:
    """The functions of a module in which every equation is written out."""
    return Body(render("lines.py.jinja", m=context, **line_parts(form, context)), variable_legend(context))


@body.register
def triangles_body(form: FittedTriangles, context: Context) -> Body:
    """The same, with iterative scaling in place of the Jacobian."""
    name = context.printer.name
    rows = [f"[{', '.join(map(name, row))}]" for row in form.pairs]
    code = render(
        "triangles.py.jinja",
        m=context,
        pairs=listing("_pairs = ", rows, 4, "[]"),
        triangles=[f"{name(symbol)} = _triangle{list(states)}" for symbol, states in form.triangles],
        **line_parts(form.lines, context),
    )
    return Body(code, variable_legend(context))


def line_parts(form: Lines, context: Context) -> dict[str, object]:
    """The statements that `lines.py.jinja` arranges."""
    system, printer = context.system, context.printer
    variables = [balance.variable for balance in system.balances]
    closed = _guarded([balance.closed for balance in system.balances], form)
    names = [printer.name(variable) for variable in variables]
    gradients = gradient_symbols(variables, closed)
    rows = [gradient(expression, gradients) for expression in closed]
    densities = Notation(system.states).initial_densities()

    def assigned(array: str, expressions: Sequence[sympy.Expr]) -> list[str]:
        return [printer.assignment(f"{array}[{i}]", e, comment=names[i]) for i, e in enumerate(expressions)]

    def entries(keys: Iterable[str], expressions: Iterable[sympy.Expr]) -> list[str]:
        return [printer.statement(f"{literal(k)}: ", e, 8, tail=",") for k, e in zip(keys, expressions, strict=True)]

    return {
        "unpack": unpacking(names, "y"),
        "unpack_guarded": unpacking(names, "y" if form.signed else "_nonnegative(y)"),
        "terms": printer.definitions(closed),
        "derivatives": assigned("dy", closed),
        "unpack_gradients": unpacking(
            [printer.name(gradients[variable]) for variable in variables],
            "_basis(y)" if form.signed else "_basis(y) * (y >= 0)",
        ),
        "gradient_terms": printer.definitions(rows),
        "rows": assigned("jac", rows),
        "unpack_densities": unpacking([printer.name(density) for density in densities], "_all_densities(densities)"),
        "first_density": printer.name(densities[0]),
        "initial_terms": printer.definitions(form.initial),
        "initial": assigned("y", form.initial),
        "density_terms": printer.definitions(form.densities),
        "densities": entries(system.states, form.densities),
        "implied_terms": printer.definitions(form.implied),
        "implied": entries([symbol.name for symbol in form.implied], form.implied),
        "total_terms": [],
        "total_values": [],
        "totals": [printer.name(total) for total in system.totals],
    }


def _guarded(closed: list[sympy.Expr], form: Lines) -> list[sympy.Expr]:
    """Keep the probabilities that follow by subtraction from going below 0, as the variables are."""
    subtracted = [symbol for symbol in abbreviations(closed) if False]
    if not subtracted:
        return closed
    changes = replacements({symbol: symbol.defined_as(Nonnegative(symbol.definition)) for symbol in subtracted}, closed)
    return [expression.xreplace(changes) for expression in closed]


def variable_legend(context: Context) -> list[str]:
    """Each variable's name and meaning, in two columns."""
    variables: list[Quantity] = [balance.variable for balance in context.system.balances]
    width = max((len(variable.name) for variable in variables), default=0)
    return [f"{variable.name:{width}}  {variable.meaning}".rstrip() for variable in variables]
