"""From a closed system to its program."""

from dataclasses import replace

import sympy

from closuregen.codegen.program.clusters import cluster_program
from closuregen.codegen.program.families import family_program
from closuregen.codegen.program.nodes import node_program
from closuregen.codegen.program.operations import Constant, Entry, kernel, named
from closuregen.codegen.program.program import Built, ConstantTable, Program, by_kind, legend, parameter_symbols
from closuregen.codegen.program.reduction import reduced
from closuregen.codegen.program.varying_rates import with_time_and_densities
from closuregen.equations.closed import Equations
from closuregen.equations.families import Families
from closuregen.equations.lines import Lines
from closuregen.equations.tables import Tables
from closuregen.hierarchies.symbolic.node_set import Nodes
from closuregen.hierarchies.symbolic.notation import Notation
from closuregen.hierarchies.symbolic.quantities import rewritten


def lower(system: Equations) -> Program:
    """The program of a system."""
    if system.reduction:
        return reduced(lower(system.reduction.full), system.reduction, system.totals)
    return with_time_and_densities(replace(_by_form(system), axes=system.model.axes), system.model)


def _by_form(system: Equations) -> Program:
    match system.form:
        case Lines():
            return _scalar_program(system, system.form)
        case Tables():
            return cluster_program(system, system.form)
        case Families(index_set=Nodes() as space):
            return node_program(system, system.form, space)
        case Families():
            return family_program(system, system.form)


def _scalar_program(system: Equations, form: Lines) -> Program:
    program = Program(
        states=system.states,
        size=len(system.variables),
        parameters=parameter_symbols(system),
        bounds=system.bounds,
        inputs=tuple(balance.variable for balance in system.balances),
        rhs=tuple(balance.closed for balance in system.balances),
        is_guarded=not form.signed,
        shares=tuple(Notation(system.states).initial_densities()),
        initial=tuple(map(sympy.S, form.initial)),
        densities=tuple(map(sympy.S, form.densities)),
        implied={symbol.name: symbol for symbol in form.implied},
        fluxes=tuple(flux.closed for flux in system.fluxes),
        kinds=by_kind(system, form.kinds),
        edges=system.edges,
        legend=legend(system.unknowns),
    )
    return _with_fitted_triangles(program, form) if form.triangles else program


def _with_fitted_triangles(program: Program, form: Lines) -> Program:
    base, scaling = len(program.states), Constant("_TRIANGLE")
    table = named("triangles", kernel("triangle_table", scaling, *(pair for row in form.pairs for pair in row)))
    entries = {symbol: Entry(table, (x * base + y) * base + z) for symbol, (x, y, z) in form.triangles}
    fitted = {symbol: symbol.defined_as(entry) for symbol, entry in entries.items()}
    return replace(
        program,
        rhs=rewritten(program.rhs, fitted),
        fluxes=rewritten(program.fluxes, fitted),
        tables=(ConstantTable((scaling,), Built("triangle_scaling", (base,))),),
        jacobian=None,
    )
