"""XPPAUT's ODE files: a line for each variable, with short names in which case does not count."""

import itertools
import math
import shlex
from collections.abc import Sequence
from typing import ClassVar

import sympy

from closuregen.codegen.header import indented, paragraphs, section
from closuregen.codegen.infix import wrapped
from closuregen.codegen.targets.example import END
from closuregen.codegen.targets.export import MAX_WRITTEN_OUT, Export, holds
from closuregen.codegen.targets.names import Names, identifier, words
from closuregen.codegen.targets.printer import TargetPrinter, number, renamed
from closuregen.codegen.templates import render
from closuregen.equations.closed import TIME
from closuregen.hierarchies.symbolic.quantities import Quantity, abbreviations

#: What XPPAUT 6.11 takes: variables with the fixed and auxiliary ones; parameters; letters in a name; and a formula.
MAX_VARIABLES, MAX_PARAMETERS, _LONGEST_NAME, _LONGEST_FORMULA = 1900, 280, 9, 400
_OUTPUT_STEP = 0.05
#: The most numbers in a run, which XPPAUT keeps in memory and writes out.
_MAX_OUTPUT = 20_000_000
#: All that its parser knows, which cannot be redefined.
_RESERVED = words("""
    abs acos asin atan atan2 besseli besselj bessely cos cosh del_shft delay else end erf erfc exp flr heav hom_bcs if
    ishift lgamma ln log log10 max min mod mouse_x mouse_y mouse_vx mouse_vy normal not nxxqq of pi poisson ran set
    shift sign sin sinh sqrt start sum t tan tanh then done
""") + [f"arg{number}" for number in range(1, 21)]


def objection(export: Export) -> str | None:
    if (count := len(export.system.parameters)) > MAX_PARAMETERS:
        return f"it has {count} parameters, and the limit is {MAX_PARAMETERS}"
    if (count := export.program.size) <= MAX_VARIABLES:
        if reason := export.beyond_tables(MAX_WRITTEN_OUT):
            return reason
        count = sum(map(len, _Printer(export).equations()))
    if count > MAX_VARIABLES:
        return f"it needs {count:,} variables or more, and the limit is {MAX_VARIABLES:,}"
    width = 1 + export.program.size + len(export.system.states)
    if export.example.end / (step := _time_step(export)) * width > _MAX_OUTPUT:
        return f"it would miss a pulse in the rates unless its steps were {step:.2g}, which makes too long a table"
    return export.example.objection(restarts=False)


def _time_step(export: Export) -> float:
    """That of the output. Dormand and Prince's method stops at each, and has no other bound on its steps."""
    return _OUTPUT_STEP / math.ceil(_OUTPUT_STEP / export.example.longest_step - 1e-6)


def source(export: Export) -> str:
    system, program, printer = export.system, export.lines, _Printer(export)
    (start, parameters), step = export.values, system.time_step
    fixed, changes, densities = printer.equations()
    variables = dict(zip(system.variables, map(printer.name, program.inputs), strict=True))
    example, dt = export.example, _time_step(export)
    if step:
        options = f"meth=discrete,total={(end := max(int(END / step), 1))},dt=1,maxstor={end + 2}"
    else:
        if program.forcing or program.switches_with:  # CVODE may step over a pulse, and stops at a jump from 0
            options = f"meth=5dp,toler=1e-10,atoler={example.tolerance_at_jumps:.0e}"
        else:  # XPPAUT hands CVODE its two tolerances the other way round
            options = f"meth=cvode,toler={1e-3 * example.absolute_tolerance:.0e},atoler=1e-9"
        options += f",total={number(example.end)},dt={number(dt)},maxstor={max(20_000, 5 * round(example.end / dt))}"
    shown = list(printer.states.values())[1]
    use = [
        *indented([f"xppaut {shlex.quote(export.name + '.ode')}{flag}" for flag in ("", " -silent")]),
        "",
        *paragraphs(
            [
                "The second writes output.dat, with the time, the variables and then the densities."
                + (f" Here t counts steps of {step}." if step else "")
                + " Under CVODE, toler is the absolute tolerance and atoler the relative one." * ("cvode" in options),
                "AUTO needs equations without a conservation law, so derive them with --reduced."
                + " To follow a branch through 0, define pos(x) as x." * program.is_guarded,
            ]
        ),
        *renamed(printer.parameters, "parameters"),
        *renamed(printer.states, "densities"),
        *renamed(variables, "variables"),
    ]
    return render(
        "target.ode.jinja",
        # A backslash would join the next line to a comment.
        header=[line.replace("\\", "/") for line in export.header(section("Use", use))],
        parameters=[
            f"{name}={number(value)}" for name, value in zip(printer.parameters.values(), parameters, strict=True)
        ],
        start=[f"{name}={number(value)}" for name, value in zip(variables.values(), start, strict=True)],
        holds=holds([*program.rhs, *program.densities]),
        fixed=fixed,
        changes=changes,
        densities=densities,
        options=f"{options},bound=1e6,yp={shown},xlo=0,xhi={end if step else number(example.end)},ylo=0,yhi=1",
    )


class _Printer(TargetPrinter):
    FUNCTIONS: ClassVar = {"log": "ln", "floor": "flr", "minimum": "min", "maximum": "max", "nonnegative": "pos"}
    FUNCTIONS |= {"bounded_ratio": "share"}

    def __init__(self, export: Export) -> None:
        names = Names([*_RESERVED, *self.function_names()], _LONGEST_NAME, ignores_case=True)
        super().__init__(names, export.program.parameters)
        self.program, self._step = export.lines, export.system.time_step
        self.states = {state: names(state, ("density", state)) for state in export.system.states}
        self._short: dict[sympy.Symbol, str] = {}
        self._fixed: list[str] = []
        self._numbers = itertools.count(1)
        for at, symbol in enumerate(self.program.inputs, start=1):
            self._short[symbol] = names(_shortened(symbol.name) or f"y{at}", symbol)

    def equations(self) -> tuple[list[str], list[str], list[str]]:
        """The lines of the fixed variables, of the equations and of the densities."""
        program, mark = self.program, "(t+1)" if self._step else "'"
        for symbol in abbreviations([*program.rhs, *program.densities]):
            self._fix(symbol)
        changes = self._lines([self.name(symbol) + mark for symbol in program.inputs], program.rhs)
        return self._fixed, changes, self._lines(list(self.states.values()), program.densities)

    def name(self, symbol: sympy.Symbol) -> str:
        if symbol == TIME and self._step:
            return f"({number(float(self._step))} * t)"
        if isinstance(symbol, Quantity) and symbol.definition is not None and symbol not in self._short:
            self._short[symbol] = self.names(_shortened(symbol.name) or f"q{next(self._numbers)}", symbol)
        return self._short.get(symbol) or super().name(symbol)

    def comparison(self, left: sympy.Expr, relation: str) -> str:
        return f"(({self(left)}) {relation} 0)"  # a comparison binds more tightly than a sum

    def call(self, call: sympy.Expr) -> str:
        return f"(-flr({self(-call.args[0])}))" if isinstance(call, sympy.ceiling) else super().call(call)

    def _fix(self, symbol: Quantity) -> Quantity:
        self._fixed += self._lines([self.name(symbol)], [symbol.definition])
        return symbol

    def _lines(self, names: Sequence[str], values: Sequence[sympy.Expr]) -> list[str]:
        """A space before the sign would make a command of a name such as `p`."""
        texts = [f"{name}={self(self._short_enough(value))}" for name, value in zip(names, values, strict=True)]
        return ["\\\n".join(wrapped(text, 0, 4)) for text in texts]

    def _short_enough(self, value: sympy.Expr) -> sympy.Expr:
        """A formula, with fixed variables for its longest parts."""
        while len(self(value)) > _LONGEST_FORMULA:
            parts = sorted(value.args, key=lambda part: -len(self(part)))
            if (value.is_Add or value.is_Mul) and len(self(parts[0])) <= _LONGEST_FORMULA / 2:
                groups: list[list[sympy.Expr]] = [[]]
                used = 0
                for part in value.args:
                    used += (size := len(self(part)) + 6)
                    if used > _LONGEST_FORMULA:
                        groups, used = [*groups, []], size
                    groups[-1].append(part)
                value = value.func(*(self._part(value.func(*group)) for group in groups))
            else:
                value = value.func(*(self._part(part) if part == parts[0] else part for part in value.args))
        return value

    def _part(self, value: sympy.Expr) -> Quantity:
        return self._fix(Quantity(f"part{next(self._numbers)}", definition=value))


def _shortened(name: str) -> str | None:
    """A name that is short enough and can still be read, if there is one."""
    whole = identifier(name)
    brief = whole.replace("_given_", "_g_").replace("conditional", "cond").replace("density", "dens")
    forms = (whole, brief, brief.replace("p_", "p", 1), brief.replace("_", ""))
    return next((form for form in forms if len(form) <= _LONGEST_NAME), None)
