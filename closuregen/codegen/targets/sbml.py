"""SBML Level 3: a rate rule for each variable, and an assignment rule for each intermediate and each density."""

import sys
from collections.abc import Iterable
from typing import Any
from xml.sax.saxutils import escape, quoteattr

import sympy

from closuregen.codegen.header import indented, section
from closuregen.codegen.infix import GUARDS
from closuregen.codegen.targets.example import Example
from closuregen.codegen.targets.export import MAX_WRITTEN_OUT, Export, holds
from closuregen.codegen.targets.names import Names, identifier, words
from closuregen.codegen.targets.printer import number, renamed
from closuregen.codegen.templates import render
from closuregen.codegen.terms import fraction, signed_terms
from closuregen.equations.closed import TIME
from closuregen.hierarchies.symbolic.quantities import abbreviations
from closuregen.model.rates import NUMPY_NAMES

MAX_VARIABLES = 5_000

#: What the tools' own languages for formulas read otherwise.
_RESERVED = words("""
    time t pi exponentiale avogadro true false inf infinity nan notanumber delay piecewise rateOf pow power root ln
    model end species compartment var const function unit formula reaction at in is has after import
""")
_ELEMENTS = {"log": "ln", "ceil": "ceiling", "minimum": "min", "maximum": "max"}
_TIME = '<csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>'


def objection(export: Export) -> str | None:
    if export.system.time_step is not None:
        return "rate rules need continuous time"
    if export.program.size > MAX_VARIABLES:
        return f"it has {export.program.size:,} equations, and the limit is {MAX_VARIABLES:,}"
    return export.beyond_tables(MAX_WRITTEN_OUT) or export.example.objection()


def source(export: Export) -> str:
    system, program, (start, values) = export.system, export.lines, export.values
    names = Names([*_RESERVED, *GUARDS.values(), *NUMPY_NAMES.values(), *_ELEMENTS.values(), "sqrt"], longest=1000)
    densities = names.of_all(f"density_{state}" for state in system.states)
    parameters = {name: names(name, symbol) for name, symbol in zip(system.parameters, program.parameters, strict=True)}
    variables = [names(symbol.name, symbol) for symbol in program.inputs]
    steps = abbreviations([*program.rhs, *program.densities])
    assigned = [(names(symbol.name, symbol), symbol.name, symbol.definition) for symbol in steps]
    assigned += [
        (own, f"density of {state}", value)
        for own, state, value in zip(densities.values(), system.states, program.densities, strict=True)
    ]
    shown = list(densities.values())[1]
    example = export.example
    stop, end = names("next_stop", "the stop"), names("phase_end", "the end")
    # With the time held at the end of its phase no step meets a jump, which a tight tolerance could not cross.
    clock = f"<apply><min/>{_TIME}<ci>{end}</ci></apply>" if example.phases else _TIME
    use = [
        "Open the file in COPASI or AMICI, or in Python:",
        "",
        *indented(
            [
                "import roadrunner",
                f"model = roadrunner.RoadRunner({export.name + '.xml'!r})",
                "model.integrator.relative_tolerance = 1e-8",
                f"model.integrator.absolute_tolerance = {example.absolute_tolerance:.0e}",
                f"run = model.simulate(0, {number(example.end)}, 401, ['time', {shown!r}])",
            ]
        ),
        *renamed(parameters | densities, "names"),
    ]

    def entries(*columns: Iterable[Any]) -> list[tuple[str, str, str]]:
        return [(own, quoteattr(name), number(value)) for own, name, value in zip(*columns, strict=True)]

    return render(
        "target.xml.jinja",
        id=names(identifier(export.name), "the model"),
        title=quoteattr(export.header()[0]),
        header=list(map(escape, export.header(section("Use", use)))),
        holds=holds([*program.rhs, *program.densities]),
        parameters=entries(parameters.values(), parameters, values),
        variables=entries(variables, system.variables, start),
        assigned=[(own, quoteattr(name), _math(value, names, clock)) for own, name, value in assigned],
        event=(_TIME, stop, end, *_at_stops(example, names)) if example.phases else None,
        changes=[(own, _math(value, names, clock)) for own, value in zip(variables, program.rhs, strict=True)],
    )


def _at_stops(example: Example, names: Names) -> tuple[str, str]:
    """When an event next halts the solver, so that it misses no pulse; and the end of the phase that it is in.

    SBML cannot bound the steps otherwise.
    """
    phases = example.phases
    limits = [*(phase.begin for phase in phases[1:]), phases[-1].end]

    def by_phase(values: Iterable[Any], beyond: Any) -> str:
        pieces = (
            f"<piece>{_math(value, names)}<apply><lt/>{_TIME}{_math(limit, names)}</apply></piece>"
            for value, limit in zip(values, limits, strict=True)
        )
        return f"<piecewise>{''.join(pieces)}<otherwise>{_math(beyond, names)}</otherwise></piecewise>"

    stops = (
        sympy.Min(TIME + phase.max_step, limit, evaluate=False) if phase.max_step < phase.end - phase.begin else limit
        for phase, limit in zip(phases, limits, strict=True)
    )
    return by_phase(stops, TIME + example.longest_step), by_phase((each.end for each in phases), sys.float_info.max / 2)


def _math(expression: sympy.Expr, names: Names, clock: str = _TIME) -> str:
    """Content MathML, in the part of it that SBML allows."""

    def apply(element: str, *parts: str) -> str:
        if element in ("plus", "times") and len(parts) < 2:
            return parts[0] if parts else "<cn>1</cn>"
        return f"<apply><{element}/>{''.join(parts)}</apply>"

    def where(relation: str, left: sympy.Expr, value: sympy.Expr) -> str:
        return f"<piece>{of(value)}{apply(relation, of(left), '<cn>0</cn>')}</piece>"

    def of(part: sympy.Expr) -> str:
        part = sympy.S(part)
        if part.is_Symbol:
            return clock if part == TIME else f"<ci>{names(part.name, part)}</ci>"
        if part.is_Atom and not (part.is_Rational and part.q > 1):
            digits, _, exponent = number(float(part)).partition("e")
            return f'<cn type="e-notation">{digits}<sep/>{int(exponent)}</cn>' if exponent else f"<cn>{digits}</cn>"
        if part.is_Add or part.as_coeff_Mul()[0].is_negative:
            gains, losses = (
                [of(term) for minus, term in signed_terms(part) if minus is side] for side in (False, True)
            )
            sums = [apply("plus", *terms) for terms in (gains, losses) if terms]
            return apply("minus", *sums) if losses else sums[0]
        if part.is_Mul or part.is_Rational or (part.is_Pow and part.exp.is_negative):
            above, below = (list(map(of, factors)) for factors in fraction(part))
            return apply("divide", apply("times", *above), apply("times", *below)) if below else apply("times", *above)
        first = part.args[0]
        if isinstance(part, sympy.Heaviside | sympy.sign):
            below_0, at_0 = (-1, 0) if isinstance(part, sympy.sign) else (0, part.args[1])
            pieces = where("gt", first, sympy.S.One) + where("lt", first, sympy.S(below_0))
            return f"<piecewise>{pieces}<otherwise>{of(at_0)}</otherwise></piecewise>"
        if isinstance(part, sympy.re | sympy.im):
            return of(first if isinstance(part, sympy.re) else 0)
        if part.func in GUARDS:
            return f"<apply><ci>{GUARDS[part.func]}</ci>{''.join(map(of, part.args))}</apply>"
        name = "power" if part.is_Pow else NUMPY_NAMES[part.func]
        return apply(_ELEMENTS.get(name, name), *map(of, part.args))

    return of(expression)
