"""Leaving out of a program the variables that conservation laws fix."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import sympy

from closuregen.codegen.program.operations import Constant, Gather, Join, Product, named
from closuregen.codegen.program.program import STATE, Built, ConstantTable, Jacobian, Program
from closuregen.equations.closed import Equations
from closuregen.equations.reduced import Reduction
from closuregen.hierarchies.symbolic.quantities import Nonnegative, Quantity, rewritten


def reduced(full: Program, reduction: Reduction[Equations], totals: Sequence[Quantity]) -> Program:
    """The program of the variables that are kept. The conserved `totals` become its last parameters."""
    fixed = [law.fixed for law in reduction.laws]
    kept = sorted(set(range(full.size)) - set(fixed))
    program = (_on_arrays if full.is_on_arrays else _on_scalars)(full, reduction, kept, totals)
    left_out = ", ".join(reduction.full.variables[index] for index in fixed[:3]) + (", ..." if fixed[3:] else "")
    return replace(
        program.without_loops(),
        size=len(kept),
        has_local_jacobian=False,
        has_factors=False,
        parameters=(*full.parameters, *totals),
        legend=(*full.legend, f"Left out of y: {left_out}"),
    )


def _on_scalars(full: Program, reduction: Reduction[Equations], kept: list[int], totals: Sequence[Quantity]) -> Program:
    laws = {full.inputs[law.fixed]: law.value(full.inputs) for law in reduction.laws}
    plain = {variable: variable.defined_as(value) for variable, value in laws.items()}
    guarded = {each: each.defined_as(Nonnegative(value)) for each, value in laws.items()} if full.is_guarded else plain
    sums = [sympy.Add(*(weight * full.initial[index] for index, weight in each)) for each in reduction.totals]
    program = _with_inputs(full, plain, guarded)
    inputs, rhs, initial = (tuple(each[index] for index in kept) for each in (full.inputs, program.rhs, full.initial))
    return replace(program, inputs=inputs, rhs=rhs, initial=initial, totals=dict(zip(totals, sums, strict=True)))


def _on_arrays(full: Program, reduction: Reduction[Equations], kept: list[int], totals: Sequence[Quantity]) -> Program:
    laws, rows, order, matrix = map(Constant, ("_LAWS", "_KEPT", "_FULL_ORDER", "_FROM_KEPT"))
    entries = {law.fixed: dict(law.coefficients) for law in reduction.laws}
    tables = [
        ConstantTable(
            (laws,), entries, "Conservation laws: {fixed variable: {variable: coefficient}}, besides a constant."
        ),
        ConstantTable((rows, order, matrix), Built("elimination", (laws, full.size))),
    ]
    fixed = Product(STATE, matrix)
    at_zero = dict.fromkeys(totals, sympy.S.Zero)
    for number, factor in enumerate((sympy.S.One, *totals)):
        constants = (law.constant.diff(factor) if number else law.constant for law in reduction.laws)
        if any(values := [constant.xreplace(at_zero) for constant in constants]):
            constant = Constant(f"_PER_TOTAL_{number}" if number else "_CONSTANTS")
            tables.append(ConstantTable((constant,), Built("column", (values,))))
            fixed += constant * factor
    sums = {}
    for number, (total, coefficients) in enumerate(zip(totals, reduction.totals, strict=True), start=1):
        weights = Constant(f"_IN_TOTAL_{number}")
        tables.append(ConstantTable((weights,), Built("sparse_row", (dict(coefficients), full.size))))
        sums[total] = named(f"sum_{number}", Product(named("full_state", full.initial[0]), weights))

    def expanded(values: sympy.Expr) -> dict[Quantity, Quantity]:
        return {STATE: named("full_state", Gather(Join(STATE, named("fixed", values)), order))}

    program = _with_inputs(full, expanded(fixed), expanded(Nonnegative(fixed) if full.is_guarded else fixed))
    return replace(
        program,
        rhs=(Gather(program.rhs[0], rows),),
        initial=(Gather(full.initial[0], rows),),
        totals=sums,
        tables=(*full.tables, *tables),
        names=full.names and Built("picked", (full.names, rows)),
        jacobian=Jacobian.SPARSE if full.jacobian is Jacobian.BANDED else full.jacobian,  # a law ties all together
    )


def _with_inputs(full: Program, plain: Mapping[Quantity, Quantity], guarded: Mapping[Quantity, Quantity]) -> Program:
    """A program with some inputs replaced: by the `guarded` values in its rates, and by the `plain` ones elsewhere."""
    rates = rewritten([bound.value for bound in full.rates_at_state], guarded)
    return replace(
        full,
        rhs=rewritten(full.rhs, guarded),
        fluxes=rewritten(full.fluxes, guarded),
        rates_at_state=tuple(replace(each, value=rate) for each, rate in zip(full.rates_at_state, rates, strict=True)),
        densities=rewritten(full.densities, plain),
        crowding=rewritten(full.crowding, plain),
        implied=dict(zip(full.implied, rewritten(list(full.implied.values()), plain), strict=True)),
        kinds=dict(zip(full.kinds, rewritten(list(full.kinds.values()), plain), strict=True)),
        edges=dict(zip(full.edges, rewritten(list(full.edges.values()), plain), strict=True)),
    )
