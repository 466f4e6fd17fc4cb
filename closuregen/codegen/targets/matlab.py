"""MATLAB and Octave: one function, which gives a struct of handles."""

from collections.abc import Iterable, Mapping
from typing import ClassVar

import numpy as np
import sympy
from scipy import sparse

from closuregen.codegen.header import indented, section
from closuregen.codegen.program.operations import Constant
from closuregen.codegen.program.portable import Portable
from closuregen.codegen.program.program import Jacobian
from closuregen.codegen.targets.export import Export
from closuregen.codegen.targets.names import Names, identifier, words
from closuregen.codegen.targets.printer import listed, number, numbers, renamed
from closuregen.codegen.targets.vectors import VectorPrinter
from closuregen.codegen.templates import render
from closuregen.groundwork.errors import InputError, quote

_KEYWORDS = words("""
    break case catch classdef continue else elseif end for function global if otherwise parfor persistent return
    spmd switch try while do until endif endfor endwhile endfunction endswitch endparfor end_try_catch
    unwind_protect unwind_protect_cleanup end_unwind_protect endclassdef endmethods endproperties endevents
    endenumeration endspmd endarguments arguments
""")
#: What the file defines or calls, besides the printer's functions.
_CALLED = words("""
    rhs step initial_state densities densities_of totals by_name all_densities tables shifted sum vertcat zeros
    sparse double struct isfield fieldnames setdiff ismember isempty error strjoin numel size any all Inf inf log1p
    expm1 cell2struct num2cell reshape isvector full stiff jacobian ode15s find spdiags ones mod
""")
_VARIABLES = words("""
    t y p m dy shares sums given nargin nargout varargin varargout ans
""")


def objection(export: Export) -> str | None:
    return export.beyond_tables() or export.example.objection()


def source(export: Export) -> str:
    system, program = export.system, export.portable.program
    reserved = {*_KEYWORDS, *_CALLED, *_Printer.function_names()}
    if identifier(export.name)[:63] != export.name or export.name in reserved:
        raise InputError(
            f"MATLAB calls a function by the name of its file, and {quote(export.name)} cannot be one; "
            f"name the file {Names(reserved)(export.name)}.m"
        )
    parameters, states = fields(system.parameters), fields(system.states)
    printer = _Printer(Names([*reserved, *_VARIABLES, export.name]), export.portable)
    printer.fields, printer.defaults = parameters, export.defaults
    names = {"states": states.values(), "variables": system.variables, "parameters": parameters.values()}
    names |= {"background": [states[state] for state in export.background]}
    constants = [listed(f"m.{kind} = {{", map(_text, each), "};", 4, end=" ...") for kind, each in names.items()]
    constants.append(f"m.defaults = {_struct(export.defaults, parameters)};")
    constants += [f"m.time_step = {number(float(system.time_step))};"] if system.time_step else []
    if phases := export.example.phases:
        rows = (number(value) for phase in phases for value in (phase.begin, phase.end, phase.max_step))
        constants += ["% For the values above: the begin, the end and the longest step of each span of smooth rates."]
        constants += [listed("m.phases = reshape([", rows, "], 3, []);", 4, end=" ...")]
    use = [*_use(export, parameters, states), *renamed(parameters, "parameters"), *renamed(states, "states")]
    return render(
        "target.m.jinja",
        name=export.name,
        header=export.header(section("Use", use)),
        main=export.main,
        constants=constants,
        total_names=", ".join(_text(parameters[total.name]) for total in system.totals),
        bandwidth=program.bandwidth * (export.program.jacobian is Jacobian.BANDED),
        has_defaults=bool(export.defaults),
        **printer.contents(export.functions),
    )


def fields(names: Iterable[str]) -> dict[str, str]:
    """The field of a struct for each of the parameters, or of the states."""
    return Names(_KEYWORDS).of_all(names)


def _use(export: Export, parameters: Mapping[str, str], states: Mapping[str, str]) -> list[str]:
    example = export.example
    start = _struct(export.example_start, states)
    lines = [f"m = {export.name}();", f"start = {start};", f"p = {_struct(example.parameters, parameters)};"]
    lines += [
        f"p.{parameters[total.name]} = m.totals(start).{parameters[total.name]};" for total in export.system.totals
    ]
    lines += ["y = m.initial_state(start)';", *_integration(export)]
    lines += [f"d = m.densities(y{', p' * bool(export.system.totals)});", f"plot(t, d.{list(states.values())[1]})"]
    return indented(lines)


def _integration(export: Export) -> list[str]:
    """Lines that go from the start, as the row `y`, to the times `t` and a row of `y` for each."""
    example, solver = export.example, "m.stiff" if export.program.jacobian is Jacobian.BANDED else "ode45"
    if not example.is_continuous:
        return ["t = (0:100)' * m.time_step;", "for n = 1:100, y(n + 1, :) = m.step(t(n), y(n, :), p); end"]
    end = number(example.end)
    lines = [
        "f = @(t, y) m.rhs(t, y, p);",
        f"options = odeset('RelTol', 1e-8, 'AbsTol', {example.absolute_tolerance:.0e});",
    ]
    if not example.phases:
        return [*lines, f"[t, y] = {solver}(f, 0:0.1:{end}, y', options);"]
    phase = [
        "stop = min(phase(2), last);",
        "times = linspace(phase(1), stop, 11 + floor(10 * (stop - phase(1))));",
        "options.MaxStep = phase(3);",
        f"[ts, ys] = {solver}(f, times, y(end, :)', options);",
        "t = [t; ts(2:end)];",
        "y = [y; ys(2:end, :)];",
    ]
    return [
        *lines,
        "t = 0;",
        f"last = {end};",
        "for phase = m.phases(:, m.phases(1, :) < last)",
        *indented(phase),
        "end",
    ]


def _text(name: str) -> str:
    return "'" + name.replace("'", "''") + "'"


def _struct(values: Mapping[str, float], fields: Mapping[str, str]) -> str:
    return f"struct({', '.join(f'{_text(fields[name])}, {number(value)}' for name, value in values.items())})"


class _Printer(VectorPrinter):
    FUNCTIONS: ClassVar = {"minimum": "min", "maximum": "max", "shifted": "shifted", "join": "vertcat"}
    FUNCTIONS |= {"product": "full({} * {})"}
    END = ";"
    fields: Mapping[str, str]
    defaults: Mapping[str, float]

    def __init__(self, names: Names, portable: Portable) -> None:
        super().__init__(names, portable)
        if portable.program.is_on_arrays:
            self.TIMES, self.OVER, self.POWER = ".*", "./", ".^"

    def name(self, symbol: sympy.Symbol) -> str:
        return "m.tables." * isinstance(symbol, Constant) + super().name(symbol)

    def parameter(self, name: str) -> str:
        return f"by_name(m, p, {_text(self.fields[name])})" if name in self.defaults else f"p.{self.fields[name]}"

    def comparison(self, left: sympy.Expr, relation: str) -> str:
        return f"double{super().comparison(left, relation)}"

    def remark(self, comment: str) -> str:
        return f"  % {comment}"

    def statement(self, head: str, expression: sympy.Expr, indent: int = 4, tail: str = "", comment: str = "") -> str:
        """A line goes on only after three dots, so the comment comes last."""
        text = super().statement(head, expression, indent, tail)
        return text.replace("\n", " ...\n") + (self.remark(comment) if comment else "")

    def zeros(self, count: int) -> str:
        return f"zeros({count}, 1)"

    def column(self, head: str, values: np.ndarray) -> list[str]:
        return [listed(f"{head}[", numbers(values), "]';", 4, end=" ...")]

    def matrix(self, head: str, table: sparse.coo_array) -> list[str]:
        parts = {"rows": table.row + 1, "columns": table.col + 1, "values": table.data}
        lines = [listed(f"{name} = [", numbers(values), "];", 4, end=" ...") for name, values in parts.items()]
        return [*lines, f"{head}sparse(rows, columns, values, {table.shape[0]}, {table.shape[1]});"]
