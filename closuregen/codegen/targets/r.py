"""R, in the form that deSolve takes. What is not the interface has a name with a dot, which R hides."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
import sympy
from scipy import sparse

from closuregen.codegen.header import indented, section
from closuregen.codegen.infix import GUARDS
from closuregen.codegen.program.operations import Constant
from closuregen.codegen.program.program import Jacobian
from closuregen.codegen.targets.export import Export
from closuregen.codegen.targets.names import Names, words
from closuregen.codegen.targets.printer import listed, number, numbers
from closuregen.codegen.targets.vectors import VectorPrinter
from closuregen.codegen.templates import render

#: The file's own variables, and the reserved words that end as a parameter's name does.
_RESERVED = words("""
    t y parms dy shares sums densities by_name all_densities densities_of shifted product
    NA_integer_ NA_real_ NA_character_ NA_complex_
""")
#: The most equations for which a dense Jacobian is quick to factorise.
_MAX_DENSE = 1_000


def objection(export: Export) -> str | None:
    return export.beyond_tables() or export.example.objection()


def source(export: Export) -> str:
    system = export.system
    printer = _Printer(Names([*_RESERVED, *GUARDS.values()]), export.portable)
    names = {"STATES": system.states, "VARIABLES": system.variables, "PARAMETERS": system.parameters}
    names |= {"BACKGROUND": export.background}
    names |= {"TOTALS": tuple(total.name for total in system.totals)} if system.totals else {}
    constants = [listed(f"{kind} <- c(", map(_text, each), ")") for kind, each in names.items()]
    constants.append(f"DEFAULTS <- unlist({_list(export.defaults)})")
    if phases := export.example.phases:
        rows = (number(value) for phase in phases for value in (phase.begin, phase.end, phase.max_step))
        constants += ["# For the values above: the begin, the end and the longest step of each span of smooth rates."]
        constants += [listed("PHASES <- matrix(ncol = 3, byrow = TRUE, c(", rows, "))")]
    constants += [f"TIME_STEP <- {number(float(system.time_step))}"] if system.time_step else []
    return render(
        "target.R.jinja",
        header=export.header(section("Use", _use(export))),
        main=export.main,
        constants=constants,
        **printer.contents(export.functions),
    )


def _use(export: Export) -> list[str]:
    example, has_totals = export.example, bool(export.program.totals)
    parameters = _list(example.parameters)
    lines = [
        "library(deSolve)",
        f"source({_text(export.name + '.R')})",
        f"start <- {_list(export.example_start)}",
        f"parms <- {f'c({parameters}, totals(start))' if has_totals else parameters}",
    ]
    if not example.is_continuous:
        lines += ['run <- ode(initial_state(start), 0:100 * TIME_STEP, step, parms, method = "iteration")']
    elif not example.phases:
        lines += [
            f"run <- ode(initial_state(start), seq(0, {example.end:g}, by = 0.1), rhs, parms, {_options(export)})"
        ]
    else:
        lines += [
            f"until <- {number(example.end)}",
            "y <- initial_state(start)",
            "run <- NULL",
            "for (i in which(PHASES[, 1] < until)) {",
            "  begin <- PHASES[i, 1]  # each span has its own clock, on which the first steps can be tiny",
            "  span <- min(PHASES[i, 2], until) - begin",
            "  times <- seq(0, span, length.out = 11 + 10 * span)",
            "  f <- function(t, y, parms) rhs(begin + t, y, parms)",
            f"  part <- ode(y, times, f, parms, hmax = PHASES[i, 3], tcrit = span, {_options(export)})",
            "  run <- rbind(run, cbind(time = begin + times, part[, -1, drop = FALSE]))",
            "  y <- run[nrow(run), -1]",
            "}",
        ]
    return indented([*lines, f'matplot(run[, "time"], densities(run{", parms" * has_totals}), type = "l")'])


def _options(export: Export) -> str:
    """Those of `ode`, whose own method sets a dense Jacobian aside even if it never needs one."""
    program, options = export.program, f"rtol = 1e-8, atol = {export.example.absolute_tolerance:.0e}, maxsteps = 1e6"
    if program.jacobian is Jacobian.BANDED:
        return f'{options}, jactype = "bandint", bandup = {program.bandwidth}, banddown = {program.bandwidth}'
    return options + ', method = "adams"' * (program.size > _MAX_DENSE)


def _text(name: str) -> str:
    return (
        '"'
        + "".join(c if c.isascii() and c.isprintable() and c not in '"\\' else f"\\U{{{ord(c):x}}}" for c in name)
        + '"'
    )


def _list(values: Mapping[str, float]) -> str:
    """A named list, since `c` would take the tag `recursive` or `use.names` for its own argument.

    R would translate a tag that is not ASCII into the locale's letters, so those are set apart.
    """
    if not all(name.isascii() for name in values):
        return f"setNames(list({', '.join(map(number, values.values()))}), c({', '.join(map(_text, values))}))"
    return f"list({', '.join(f'{_text(name)} = {number(value)}' for name, value in values.items())})"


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
