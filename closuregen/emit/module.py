"""A system as one Python file."""

import re
import textwrap

import sympy

import closuregen.emit.families
import closuregen.emit.lines
import closuregen.emit.reduced
import closuregen.emit.scaled
import closuregen.emit.tables
from closuregen.emit import headings
from closuregen.emit.body import Context, body
from closuregen.emit.code import WIDTH, CodePrinter, escaped, listing, literal
from closuregen.emit.templates import render
from closuregen.equations.closed import Equations
from closuregen.groundwork.progress import task
from closuregen.groundwork.version import MODULE_FORMAT
from closuregen.model.spread import Spread
from closuregen.patterns.problem import Bound

#: What `module.py.jinja` defines for the forms that call it.
_SHARED_FUNCTIONS = ("_any_of", "_basis", "_batched", "_conditional", "_nonnegative", "_ratio")


def module_source(system: Equations) -> str:
    """The text of the module. It is the same on every run."""
    own = system.parameters[: len(system.parameters) - len(system.totals)]
    context = Context(system, CodePrinter([*map(sympy.Symbol, own), *system.totals]))
    with task(f"Printing {system.closure}"):
        part = (
            closuregen.emit.reduced.reduced_body(system.reduction, context)
            if system.reduction
            else body(system.form, context)
        )
    defaults = [f"{literal(name)}: {float(value)!r}" for name, value in system.model.defaults.items()]
    labels = {"MODEL": system.model.name, "GRAPH": system.graph.name, "CLOSURE": system.closure}
    constants = [f"FORMAT = {MODULE_FORMAT}", *(f"{name} = {literal(label)}" for name, label in labels.items())]
    constants.append(listing("STATES = ", list(map(literal, system.states))))
    if not part.lists_variables:
        constants.append(listing("VARIABLES = ", list(map(literal, system.variables))))
    constants.append(listing("PARAMETERS = ", list(map(literal, system.parameters))))
    constants.append(listing("DEFAULTS = ", defaults, brackets="{}"))
    if system.totals:
        constants.append(listing("TOTALS = ", [literal(total.name) for total in system.totals]))
    if system.time_step is not None:
        constants.append(f"TIME_STEP = {float(system.time_step)!r}")
    if doubt := Spread(system.model).doubt_of_default_start:
        constants.append(f"_DOUBT_OF_DEFAULT_START = {literal(doubt)}")
    return render(
        "module.py.jinja",
        m=context,
        title=_paragraph(f"{headings.title(system)}: {headings.size(system)}."),
        command=escaped(headings.command(system)),
        model=[escaped(line) for line in str(system.model).split("\n")],
        approximation=[_paragraph(sentence) for sentence in system.approximation],
        assumptions=[_paragraph(f"* {assumption}.") for assumption in system.assumptions],
        notation=[_paragraph(sentence) for sentence in system.notation if not sentence.startswith("In a picture")],
        legend=[escaped(line) for line in part.legend],
        imports=part.imports,
        constants=constants,
        body=part.code.strip("\n"),
        bound_terms=context.printer.definitions(bound.value for bound in system.bounds),
        bounds=[_requirement(bound, context.printer) for bound in system.bounds],
        uses={name for name in _SHARED_FUNCTIONS if re.search(rf"\b{name}\(", part.code)},
    )


def _paragraph(text: str) -> str:
    return "\n".join(map(escaped, textwrap.wrap(text, WIDTH - 8, break_long_words=False, break_on_hyphens=False)))


def _requirement(bound: Bound, printer: CodePrinter) -> str:
    arguments = [printer(bound.value), literal(bound.what)]
    arguments += [f"low={bound.low}"] * (bound.low != 0) + [f"high={bound.high}"] * (bound.high is not None)
    return listing("_require", arguments, indent=4)
