"""A system as one Python file."""

import re
from collections.abc import Sequence
from functools import partial

import numpy as np
import sympy

from closuregen.codegen.header import header
from closuregen.codegen.numpy.expressions import CodePrinter
from closuregen.codegen.numpy.functions import ArrayFunctions, Functions, ScalarFunctions
from closuregen.codegen.numpy.inlining import kernels_for
from closuregen.codegen.numpy.layout import escaped, listing, literal
from closuregen.codegen.numpy.tables import table_statement, value_statement
from closuregen.codegen.program.program import Jacobian, Program
from closuregen.codegen.templates import render
from closuregen.equations.closed import TIME, Equations
from closuregen.graphs import Lattice
from closuregen.groundwork.members import families
from closuregen.groundwork.version import MODULE_FORMAT
from closuregen.hierarchies.problem import Bound
from closuregen.hierarchies.symbolic.quantities import atoms_behind
from closuregen.model import Model, Reaction
from closuregen.model.start import start_rule
from closuregen.model.symbols import mentioned_states


def module_source(system: Equations, program: Program) -> str:
    """The text of the module. It is the same on every run."""
    new_printer = partial(CodePrinter, shared_symbols(program), axes=program.axes)
    printer = new_printer(program.jacobian is Jacobian.SPARSE)
    kind = ArrayFunctions if program.is_on_arrays else ScalarFunctions
    functions = kind(program, printer)
    code = render(
        "functions.py.jinja",
        f=functions,
        by_parameters=kind(program, new_printer()).parameter_jacobian() if program.parameter_jvp else None,
        local=ArrayFunctions(program, new_printer(True)).local_jacobian() if program.local_jvp else None,
        program=program,
        is_discrete=system.time_step is not None,
        is_dense=program.jacobian is Jacobian.DENSE,
        may_overflow=bool(atoms_behind(program.rhs, sympy.exp, sympy.log, sympy.cosh)),
        direction=printer.name(program.jvp[0][0]) if program.is_on_arrays and program.jacobian else None,
        totals=list(map(printer.name, program.totals)),
        bounds=requirements(functions),
    )
    return assembled(system, program, code, printer)


def shared_symbols(program: Program) -> list[sympy.Symbol]:
    """What has one name in all of a module's functions."""
    return [*program.parameters, *(constant for table in program.tables for constant in table.constants)]


def requirements(functions: Functions) -> list[str]:
    """The statements of `check`."""
    bounds = functions.program.bounds
    checks = [_requirement(bound, functions.printer) for bound in bounds]
    return [*functions.families(), *functions.definitions([bound.value for bound in bounds]), *checks]


def assembled(
    system: Equations,
    program: Program,
    code: str,
    printer: CodePrinter,
    *,
    flags: Sequence[str] = (),
    more: Sequence[str] = (),
    is_traced: bool = False,
) -> str:
    """The module around its functions' code. `flags` and `more` go into its header. One for JAX `is_traced`."""
    tables = [table_statement(table, printer) for table in program.tables]
    if program.without_tables:
        tables.append(table_statement(program.without_tables.tables[-1], printer))
    if program.names:
        tables.append(value_statement("VARIABLES = ", program.names, printer))
    kernels = kernels_for("\n".join([code, *tables]), is_traced)
    return render(
        "module.py.jinja",
        header=[escaped(line) for line in (*header(system, program, flags), *more)],
        is_traced=is_traced,
        needs_sparse=program.is_on_arrays
        and any(re.search(r"\bsparse\.\w+(_array|\()", each) for each in (code, *kernels)),
        constants=_constants(system, program),
        functions=code.rstrip("\n"),
        kernels=kernels,
        is_on_arrays=program.is_on_arrays,
        tables="\n".join(tables).strip("\n"),
    )


def _constants(system: Equations, program: Program) -> list[str]:
    """What a module says of itself."""
    values: dict[str, object] = {name: float(value) for name, value in system.model.defaults.items()}
    for family, own in families(system.parameters).items():
        if values.keys() >= set(own):
            p = np.array([values.pop(name) if name in own else 0.0 for name in system.parameters])
            values[family] = p[program.arguments[family]].tolist()
    defaults = [f"{literal(name)}: {value!r}" for name, value in values.items()]
    labels = {"MODEL": system.model.name, "GRAPH": system.graph.name, "CLOSURE": system.closure}
    constants = [f"FORMAT = {MODULE_FORMAT}", *(f"{name} = {literal(label)}" for name, label in labels.items())]
    constants.append(listing("STATES = ", list(map(literal, system.states))))
    if not program.names:
        constants.append(listing("VARIABLES = ", list(map(literal, system.variables))))
    constants.append(listing("PARAMETERS = ", list(map(literal, program.arguments))))
    if program.axes:
        axes = [
            listing(f"    {literal(family)}: ", [listing("", list(map(literal, axis)), 8) for axis in own], tail=",")
            for family, own in program.axes.items()
        ]
        constants.append("\n".join(["LABELS = {  # along each axis of a family's array", *axes, "}"]))
        constants.append(
            listing("MEMBERS = ", list(map(literal, system.parameters)), tail="  # PARAMETERS, one by one")
        )
    constants.append(listing("DEFAULTS = ", defaults, brackets="{}"))
    if system.totals:
        constants.append(listing("TOTALS = ", [literal(total.name) for total in system.totals]))
    if program.profiles:
        constants.append(listing("AXES = ", list(map(literal, system.model.axis_names(len(system.graph.period))))))
        constants.append(f"PERIOD = {system.graph.profile_shape}  # its cells along each axis, and any sites of a cell")
    if isinstance(system.graph, Lattice) and system.model.beyond_contagion and not system.model.edge_rules:
        constants.append("MAY_ORDER = True  # the model is no plain contagion, so sublattices may come to differ")
    if program.kinds:
        constants.append(listing("KINDS = ", list(map(literal, system.graph.reported_kinds)), tail="  # of site"))
    if system.time_step is not None:
        constants.append(f"TIME_STEP = {float(system.time_step)!r}")
    if not program.is_guarded:
        constants.append("SIGNED = True  # a negative variable is taken as it is, and not as 0")
    if program.is_finite_population:
        constants.append("FINITE_POPULATION = True  # a run starts from a single count")
    if system.edges:
        constants.append(f"CONSERVES_EDGES = {system.model.conserves_edges}")
    if system.truncation:
        constants.append(f"LARGEST_DEGREE = {system.truncation.degree}")
    if program.jacobian is Jacobian.BANDED:
        constants.append(f"BANDWIDTH = {program.bandwidth}  # the Jacobian's diagonals on either side of the main one")
    if not program.switches_with.isdisjoint(program.inputs):
        constants.append("SWITCHES_WITH_STATE = True  # a rate jumps as the state changes")
    elif moving := [literal(symbol.name) for symbol in program.parameters if symbol in program.switches_with]:
        constants.append(listing("SWITCHES_WITH = ", moving, tail="  # these move the time at which a rate jumps"))
    return [*constants, *_start(system.model), *_structure(system.model, program)]


def _start(model: Model) -> list[str]:
    """The constants that hold the model's `StartRule`."""
    rule = start_rule(model)
    densities = [f"{literal(state)}: {density!r}" for state, density in rule.default.items()]
    meaning = "only an example" if rule.objection else "the default densities"
    use = "sites are ranked by it" if rule.no_risk else "their probability is a site's risk"
    unseeded = listing("UNSEEDED = ", list(map(literal, rule.unseeded)), tail="  # contagions that START leaves out")
    return [
        listing("BACKGROUND = ", list(map(literal, rule.background)), tail="  # takes what the given densities leave"),
        listing("START = ", densities, brackets="{}", tail=f"  # {meaning}"),
        *([f"NO_DEFAULT_START = {literal(rule.objection)}"] if rule.objection else []),
        *([unseeded] if rule.unseeded else []),
        listing("AFFECTED = ", list(map(literal, rule.affected)), tail=f"  # {use}"),
        *([f"NO_RISK = {literal(rule.no_risk)}"] if rule.no_risk else []),
    ]


def _structure(model: Model, program: Program) -> list[str]:
    """The constants from which the runtime learns what can die out, and what the start fixes."""
    reactions = []
    for event in model.events:
        held = {symbol.name for symbol in event.rate.free_symbols}
        parameters = [name for name in model.parameters if name in held]
        sides = (event.reactants, event.products) if isinstance(event, Reaction) else ((), ())  # no state changes
        parts = *sides, mentioned_states(event.rate, model.states), parameters
        reactions.append(listing("    ", [listing("", list(map(literal, part)), 8) for part in parts], tail=","))
    sums = [
        listing("", [f"{literal(state)}: {weight}" for state, weight in each.items()], 4, "{}")
        for each in model.conserved_sums
    ]
    return [
        f"DEPENDS_ON_TIME = {TIME in atoms_behind(program.rhs)}",
        listing("CONSERVED = ", sums, tail="  # sums of densities that no reaction changes"),
        "\n".join(
            ["REACTIONS = (  # reactants, products, the states that the rate counts, its parameters", *reactions, ")"]
        ),
    ]


def _requirement(bound: Bound, printer: CodePrinter) -> str:
    arguments = [printer(bound.value), literal(bound.what)]
    if bound.low != 0:
        arguments.append(f"low={bound.low}")
    if bound.high is not None:
        arguments.append(f"high={bound.high}")
    return listing("_require", arguments, indent=4)
