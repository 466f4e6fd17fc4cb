"""R, in the form that deSolve takes. What is not the interface has a name with a dot, which R hides."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
import sympy
from scipy import sparse

from closuregen.emit.header import indented, section
from closuregen.emit.targets.export import Export, holds
from closuregen.emit.targets.names import Names, identifier, words
from closuregen.emit.targets.printer import GUARDS, listed, number, numbers
from closuregen.emit.targets.vectors import VectorPrinter
from closuregen.emit.templates import render
from closuregen.program.operations import Constant

_RESERVED = words("""
    if else repeat while function for in next break TRUE FALSE NULL Inf NaN NA NA_integer_ NA_real_ NA_character_
    NA_complex_ t y parms dy shares sums densities STATES VARIABLES PARAMETERS DEFAULTS TOTALS TIME_STEP by_name
    all_densities densities_of shifted product
""")


def objection(export: Export) -> str | None:
    return export.beyond_tables()


def source(export: Export) -> str:
    system, program = export.system, export.portable.program
    printer = _Printer(Names([*_RESERVED, *GUARDS.values()]), export.portable)
    names = {"STATES": system.states, "VARIABLES": system.variables, "PARAMETERS": system.parameters}
    names |= {"TOTALS": tuple(total.name for total in system.totals)} if system.totals else {}
    constants = [listed(f"{kind} <- c(", map(_text, each), ")") for kind, each in names.items()]
    constants.append(f"DEFAULTS <- {_vector(export.defaults)}")
    constants += [f"TIME_STEP <- {number(float(system.time_step))}"] if system.time_step else []
    return render(
        "target.R.jinja",
        header=export.header(section("Use", _use(export))),
        main=export.main,
        constants=constants,
        is_guarded=program.is_guarded,
        holds=holds(export.functions) | ({"Nonnegative"} if program.is_guarded else set()),
        tables=printer.tables(export.functions),
        **printer.bodies(),
    )


def _use(export: Export) -> list[str]:
    parameters = export.example[0]
    start = _vector(export.example_start)
    has_totals, is_discrete = bool(export.program.totals), export.system.time_step is not None
    method = 'method = "iteration"' if is_discrete else f"rtol = 1e-8, atol = {export.absolute_tolerance:.0e}"
    times = "0:100 * TIME_STEP" if is_discrete else "seq(0, 20, by = 0.1)"
    lines = [
        "library(deSolve)",
        f"source({_text(export.name + '.R')})",
        f"start <- {start}",
        f"parms <- {f'c({_vector(parameters)}, totals(start))' if has_totals else _vector(parameters)}",
        f"run <- ode(initial_state(start), {times}, {export.main}, parms, {method})",
        f'matplot(run[, "time"], densities(run{", parms" * has_totals}), type = "l")',
    ]
    return indented(lines)


def _text(name: str) -> str:
    return (
        '"'
        + "".join(c if c.isascii() and c.isprintable() and c not in '"\\' else f"\\U{{{ord(c):x}}}" for c in name)
        + '"'
    )


def _vector(values: Mapping[str, float]) -> str:
    """A named vector. R would translate a tag that is not ASCII into the locale's letters, so those are set apart."""
    if not all(name.isascii() for name in values):
        return f"setNames(c({', '.join(map(number, values.values()))}), c({', '.join(map(_text, values))}))"
    tags = [name if identifier(name) == name and name not in _RESERVED else _text(name) for name in values]
    return f"c({', '.join(f'{tag} = {number(value)}' for tag, value in zip(tags, values.values(), strict=True))})"


class _Printer(VectorPrinter):
    FUNCTIONS: ClassVar = {name: f".{name}" for name in (*GUARDS.values(), "shifted")} | {
        "minimum": "pmin",
        "maximum": "pmax",
        "ceil": "ceiling",
        "join": "c",
        "product": ".product({}, {})",
    }
    ASSIGN, BRACKETS, INDENT = "<-", "[]", 2

    def name(self, symbol: sympy.Symbol) -> str:
        return "." * isinstance(symbol, Constant) + super().name(symbol)

    def parameter(self, name: str) -> str:
        return f".by_name(parms, {_text(name)})"

    def comparison(self, left: sympy.Expr, relation: str) -> str:
        return f"as.numeric{super().comparison(left, relation)}"

    def zeros(self, count: int) -> str:
        return f"numeric({count})"

    def column(self, head: str, values: np.ndarray) -> list[str]:
        return [listed(f"{head}c(", numbers(values), ")")]

    def matrix(self, head: str, table: sparse.coo_array) -> list[str]:
        parts = {"rows": table.row + 1, "columns": table.col + 1, "values": table.data}
        entries = [listed(f"  {name} = c(", numbers(values), "),", 2) for name, values in parts.items()]
        filled = listed("  filled = c(", numbers(np.unique(table.row) + 1), "),", 2)
        return [f"{head}list(", *entries, filled, f"  height = {table.shape[0]}", ")"]
