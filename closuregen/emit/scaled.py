"""A maximum-entropy system as a list of moves, and the iterative scaling that closes them."""

from collections.abc import Iterable

import sympy

from closuregen.emit.body import Body, Context
from closuregen.emit.code import listing, literal, unpacking
from closuregen.emit.lines import variable_legend
from closuregen.emit.templates import render
from closuregen.equations.tables import ClosedMove, Tables
from closuregen.symbolic.quantities import Quantity


def scaled_body(form: Tables, context: Context) -> Body:
    """The functions of a module that scales a distribution in every call."""
    system, printer = context.system, context.printer
    rates = list(dict.fromkeys(move.rate for move in form.moves))
    parts = [Quantity(f"by_{rate.name}" if rate.is_Symbol else f"by_rate_{i}") for i, rate in enumerate(rates)]
    questions = list(dict.fromkeys((c.union, *c[:3]) for move in form.moves for c in move.conditionals))
    states = [literal(state) for state in system.states]

    def row(items: Iterable[object], indent: int = 4, brackets: str = "()") -> str:
        return listing("", list(map(str, items)), indent, brackets, tail=",")

    def entry(move: ClosedMove) -> str:
        held = ("{" + ", ".join(f"{site}: {states[s]}" for site, s in part) + "}" for part in (move.before, move.after))
        question = next((questions.index((c.union, *c[:3])) for c in move.conditionals), None)
        asked = f"[{', '.join(states[state] for c in move.conditionals for state in c.states)}]"
        return row([rates.index(move.rate), printer(move.weight), *held, question, asked])

    code = render(
        "scaled.py.jinja",
        m=context,
        weights=listing("_WEIGHTS = ", [printer(weight) for weight in form.weights]),
        symmetries=[row(order) for order in form.symmetries],
        unions=[
            (
                [row((f"{ours}: {theirs}" for ours, theirs in copy), 12, "{}") for copy in union.copies],
                [row(order, 12) for order in union.symmetries],
            )
            for union in form.unions
        ],
        questions=[row([union, *map(list, sites)]) for union, *sites in questions],
        moves=[entry(move) for move in form.moves],
        rate_terms=printer.definitions(rates),
        rate_count=len(rates),
        unpack_parts=unpacking([printer.name(part) for part in parts], "_change_by_rate(_nonnegative(y))"),
        total=printer.statement("return ", sympy.Add(*(rate * part for rate, part in zip(rates, parts, strict=True)))),
    )
    return Body(code, variable_legend(context))
