"""A large cluster system as a list of moves and the code that makes sparse tables of them."""

import sympy

from closuregen.emit.body import Body, Context, body
from closuregen.emit.code import listing, literal, unpacking
from closuregen.emit.scaled import scaled_body
from closuregen.emit.templates import render
from closuregen.equations.tables import ClosedMove, Tables
from closuregen.patterns.moves import Assignment
from closuregen.symbolic.notation import Notation
from closuregen.symbolic.quantities import Quantity


@body.register
def tables_body(form: Tables, context: Context) -> Body:
    """The functions of a module that builds its tables when it is imported."""
    if form.unions:
        return scaled_body(form, context)
    system, printer = context.system, context.printer
    rates = list(dict.fromkeys(move.rate for move in form.moves))
    parts = [Quantity(f"by_{rate.name}" if rate.is_Symbol else f"by_rate_{i}") for i, rate in enumerate(rates)]
    conditionals = list(dict.fromkeys(factor[:3] for move in form.moves for factor in move.conditionals))
    notation = Notation(system.states)

    def held(assignment: Assignment) -> str:
        return "{" + ", ".join(f"{site}: {literal(system.states[state])}" for site, state in assignment) + "}"

    def entry(move: ClosedMove) -> str:
        factors = [
            listing(f"({conditionals.index(factor[:3])}, ", [literal(system.states[s]) for s in factor.states], 8, "[]")
            + ")"
            for factor in move.conditionals
        ]
        fields = [str(rates.index(move.rate)), printer(move.weight), held(move.before), held(move.after)]
        return listing("", [*fields, f"[{', '.join(factors)}]"], 4, tail=",")

    # The first variable has the first state on every site, so its name shows where the others go.
    pattern = system.variables[0].removeprefix("p_").replace(notation.codes[0], "{}")
    code = render(
        "tables.py.jinja",
        m=context,
        name_format=literal(f"p_{pattern}"),
        codes=listing("_CODES = ", [literal(code) for code in notation.codes]),
        weights=listing("_WEIGHTS = ", [printer(weight) for weight in form.weights]),
        symmetries=[listing("", list(map(str, order)), 4, tail=",") for order in form.symmetries],
        conditionals=[listing("", [str(list(sites)) for sites in c], 4, tail=",") for c in conditionals],
        moves=[entry(move) for move in form.moves],
        rate_terms=printer.definitions(rates),
        rates=listing("return ", [printer(rate) for rate in rates], 4),
        rate_count=len(rates),
        unpack_parts=unpacking([printer.name(part) for part in parts], "_change_by_rate(_nonnegative(y))"),
        total=printer.statement("return ", sympy.Add(*(rate * part for rate, part in zip(rates, parts, strict=True)))),
        one_factor=all(len(move.conditionals) <= 1 for move in form.moves),
    )
    legend = [f"VARIABLES names all {len(system.variables):,}, from {system.variables[0]} to {system.variables[-1]}."]
    return Body(code, legend, ("from scipy import sparse",), lists_variables=True)
