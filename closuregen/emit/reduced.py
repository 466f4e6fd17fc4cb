"""A reduced system whose form is not lines: the full one, wrapped."""

import re
from dataclasses import replace

import sympy

from closuregen.emit.body import Body, Context, body
from closuregen.emit.code import listing, literal
from closuregen.emit.templates import render
from closuregen.equations.reduced import Reduction

_PREFIX = "_full_"


def reduced_body(form: Reduction, context: Context) -> Body:
    """The full system's functions under private names, and the public ones round them."""
    system, printer = context.system, context.printer
    inner = Context(form.full, printer, _PREFIX)
    full = body(form.full.form, inner)

    def entries(coefficients: tuple[tuple[int, sympy.Rational], ...]) -> str:
        return listing("", [f"{index}: {printer(value)}" for index, value in coefficients], 4, "{}", ",")

    code = render(
        "reduced.py.jinja",
        m=context,
        inner=inner,
        full=full.code.strip("\n"),
        size=len(form.full.variables),
        fixed=listing("_FIXED = ", [str(law.fixed) for law in form.laws], brackets="[]"),
        laws=[entries(law.coefficients) for law in form.laws],
        constants=listing("constants = ", [printer(law.constant) for law in form.laws], 4, "[]"),
        totals=[printer.name(total) for total in system.totals],
        sums=[(literal(t.name), entries(each)) for t, each in zip(system.totals, form.totals, strict=True)],
        lists_variables=full.lists_variables,
        has={name for name in ("jacobian", "implied") if re.search(rf"^def {_PREFIX}{name}\(", full.code, re.M)},
        is_sparse=any("sparse" in line for line in full.imports),
    )
    left_out = ", ".join(form.full.variables[law.fixed] for law in form.laws[:3]) + ", ..." * (len(form.laws) > 3)
    return replace(full, code=code, legend=[*full.legend, f"Left out of y: {left_out}"])
