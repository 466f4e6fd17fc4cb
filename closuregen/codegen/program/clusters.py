"""The program of a large cluster: a short list of moves, from which kernels build the tables."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import sympy

from closuregen.codegen.program.operations import Constant, Gather, Join, Product, Rows, Zeros, kernel, named
from closuregen.codegen.program.program import (
    RHO,
    STATE,
    STATES,
    Built,
    ConstantTable,
    Jacobian,
    Program,
    by_kind,
    joined_fluxes,
    legend,
    parameter_symbols,
)
from closuregen.equations.closed import Equations
from closuregen.equations.matching import Gauge
from closuregen.equations.tables import ClosedMove, Conditional, Tables
from closuregen.hierarchies.moves import Assignment
from closuregen.hierarchies.patches.orbits import ListedOrbits
from closuregen.hierarchies.symbolic.families import Letters
from closuregen.hierarchies.symbolic.quantities import Ratio

WEIGHTS, SYMMETRIES, CONDITIONALS, MOVES = map(Constant, ("_WEIGHTS", "_SYMMETRIES", "_CONDITIONALS", "_MOVES"))
CLASSES, CONFIGURATIONS, DENSITY = map(Constant, ("_CLASSES", "_CONFIGURATIONS", "_DENSITY"))
UNIONS, SCALED, UNION_CLASSES = map(Constant, ("_UNIONS", "_SCALED", "_UNION_CLASSES"))

_GIVEN_OUTSIDE = " Further numbers in the copy are of given sites whose states a move lists first."

#: A cluster with more equations offers its exit rates, by which the runtime iterates to its steady states.
MAX_WITHOUT_EXIT_RATES = 500

#: What the moves that are added up in the tables share: their rate, their reaction, and their part in flux matching.
Rate = tuple[sympy.Expr, int, Gauge | None]
#: The number of each.
RateNumbers = Mapping[Rate, int]


def cluster_program(system: Equations, form: Tables) -> Program:
    """Each term is a variable times a sum of products of conditionals, and dy/dt is linear in those and in y."""
    rates, size = {rate: at for at, rate in enumerate(dict.fromkeys(map(_rate, form.moves)))}, len(system.variables)
    tables, by_rate, changed, lost = _terms(system, form, rates)
    values = _values(system, form, rates, changed)
    by_block = dict(zip(_blocks(form, rates), values, strict=True))
    region = form.cluster.region
    assert isinstance(region.orbits, ListedOrbits)
    cluster = (
        ConstantTable(
            (WEIGHTS,),
            region.weights,
            "The cluster's sites are numbered in the order in which a variable's name lists them. "
            "Their shares in a density:",
        ),
        ConstantTable(
            (SYMMETRIES,), region.orbits.permutations, "The permutations of the sites that leave the cluster as it is."
        ),
        ConstantTable((CLASSES, CONFIGURATIONS), Built("symmetry_classes", (len(system.states), SYMMETRIES))),
        ConstantTable((DENSITY,), Built("density_matrix", (WEIGHTS, CLASSES, CONFIGURATIONS))),
    )
    kinds = [Constant(f"_DENSITY_{number}") for number, _ in enumerate(region.reported_kinds, start=1)]
    by_site = [
        ConstantTable(
            (own,), Built("density_matrix", (region.kind_weights(kind), CLASSES, CONFIGURATIONS)), f"On {kind}."
        )
        for own, kind in zip(kinds, region.reported_kinds, strict=True)
    ]
    on_kinds = (named(own.name.lower().strip("_"), Product(STATE, own)) for own in kinds)
    program = Program(
        states=system.states,
        size=size,
        parameters=parameter_symbols(system),
        bounds=system.bounds,
        rhs=(_summed(by_rate, by_block, size),),
        initial=(kernel("independent_sites", RHO, CONFIGURATIONS),),
        densities=(Product(STATE, DENSITY),),
        kinds=by_kind(system, ([Rows(own, at, at + 1) for at in range(len(system.states))] for own in on_kinds)),
        fluxes=(_fluxes(system, changed, rates, values),),
        tables=(*cluster, *by_site, *tables),
        legend=(f"VARIABLES names all {size:,}, from {system.variables[0]} to {system.variables[-1]}.",),
        jacobian=Jacobian.SPARSE,
    )
    if form.matching:
        program = replace(program, jacobian=program.filled_jacobian)
    if form.unions:
        return replace(program, legend=legend(system.unknowns), jacobian=None)
    codes = form.cluster.notation.codes
    program = replace(program, names=Built("configuration_names", (form.cluster.name_pattern, codes, CONFIGURATIONS)))
    if size > MAX_WITHOUT_EXIT_RATES or form.is_compiled:
        program = replace(program, exit_rates=(_summed(lost, by_block, size),))
    return _compiled(program, system, form, rates) if form.is_compiled else program


def _rate(move: ClosedMove) -> Rate:
    return move.rate, move.origin, move.gauge


def _blocks(form: Tables, rates: RateNumbers) -> list[int]:
    """The block of rows for each rate. Equal rates share one, so that a long chain of stages costs no more than one."""
    scaled = [gauge.placement if gauge and gauge.placement in form.matching.means else None for _, _, gauge in rates]
    values = [(rate[0], factor) for rate, factor in zip(rates, scaled, strict=True)]
    numbers = {value: at for at, value in enumerate(dict.fromkeys(values))}
    return [numbers[value] for value in values]


def _sites_changed(changed: sympy.Expr, at: int) -> sympy.Expr:
    return Rows(named("changed", changed), at, at + 1)


def _values(system: Equations, form: Tables, rates: RateNumbers, changed: sympy.Expr) -> list[sympy.Expr]:
    """Each rate times its factor of flux matching, from the share of sites that each changes at the value 1."""
    flows: dict[int, sympy.Expr] = defaultdict(int)
    for (_, _, gauge), at in rates.items():
        if gauge:
            flows[gauge.placement] += gauge.coefficient * _sites_changed(changed, at)
    factors = form.matching.factors(flows.get, Letters(system.model))
    return [rate * factors.get(gauge.placement, 1) if gauge else rate for rate, _, gauge in rates]


def _summed(by_rate: sympy.Expr, values: Mapping[int, sympy.Expr], size: int) -> sympy.Expr:
    """The sum of each rate times its rows."""
    terms = []
    for at, rate in values.items():
        name = f"by_{rate.name}" if rate.is_Symbol else f"by_rate_{at}"
        terms.append(rate * named(name, Rows(named("by_rate", by_rate), at * size, (at + 1) * size)))
    return sympy.Add(*terms)


def _fluxes(system: Equations, changed: sympy.Expr, rates: RateNumbers, values: Sequence[sympy.Expr]) -> sympy.Expr:
    """Each reaction's flux, from the share of sites that each rate changes."""
    fluxes = [sympy.S.Zero for _ in system.model.reactions]
    for (_, origin, _), at in rates.items():
        sites = len(system.model.reactions[origin].changing)
        fluxes[origin] += values[at] * _sites_changed(changed, at) / sites
    return joined_fluxes(fluxes)


def _compiled(program: Program, system: Equations, form: Tables, rates: RateNumbers) -> Program:
    """The program in which loops apply the same moves. Any tables of terms are left for the derivatives."""
    *described, terms = program.tables
    cluster, one = Constant("_CLUSTER"), named("one", Zeros(Rows(STATE, 0, 1)) + 1)
    built = Built("CompiledCluster", (STATES, CONDITIONALS, MOVES, WEIGHTS, CLASSES, form.cluster.moves_every_member))
    changed = kernel("cluster_flows", cluster, STATE, named("ones", Join(*[one] * len(rates))), sympy.S(2))
    values = _values(system, form, rates, changed)
    joined = named("rates", Join(*(value * one for value in values)))
    loops = replace(
        program,
        rhs=(kernel("cluster_flows", cluster, STATE, joined, sympy.S.Zero),),
        exit_rates=(kernel("cluster_flows", cluster, STATE, joined, sympy.S.One),),
        fluxes=(_fluxes(system, changed, rates, values),),
        tables=(*described, ConstantTable((cluster,), built)),
        jacobian=None,
    )
    if not form.has_tables:
        return loops
    return replace(program, tables=(*described, replace(terms, is_deferred=True)), without_tables=loops)


def _terms(
    system: Equations, form: Tables, rates: RateNumbers
) -> tuple[list[ConstantTable], sympy.Expr, sympy.Expr, sympy.Expr]:
    """The tables; and rate by rate dy/dt, the sites changed and the exit rates."""
    overlaps = list(dict.fromkeys(_overlap(factor) for move in form.moves for factor in move.conditionals))
    moves = tuple(
        (
            rates[_rate(move)],
            move.weight,
            _by_name(move.before, system),
            _by_name(move.after, system),
            [
                (overlaps.index(_overlap(each)), [system.states[state] for state in each.states])
                for each in move.conditionals
            ],
        )
        for move in form.moves
    )
    depth = max(1, *(len(move.conditionals) for move in form.moves))
    tops, bottoms = map(Constant, ("_NUMERATORS", "_DENOMINATORS"))
    source, which, surroundings = map(Constant, ("_SOURCE", "_SUM", "_SURROUNDINGS"))
    blocks, change, changed = map(Constant, ("_BLOCKS", "_CHANGE", "_SITES_CHANGED"))
    factors = [Constant(f"_FACTOR_{at + 1}") for at in range(depth)]
    acted_on = Built("every_configuration", (CLASSES,)) if form.cluster.moves_every_member else CONFIGURATIONS
    further = [UNION_CLASSES] if form.unions else []
    built = Built("term_tables", (STATES, CONDITIONALS, MOVES, blocks, WEIGHTS, CLASSES, acted_on, *further))
    tables = [
        *(_unions(form) if form.unions else []),
        ConstantTable(
            (CONDITIONALS,),
            tuple((*map(list, overlap[:3]), overlap[3]) for overlap in overlaps),
            "How outside neighbours are read off an overlapping copy of the cluster: "
            "(the shared sites, their numbers in the copy, the neighbours' numbers in the copy, the copy's table)."
            + (_GIVEN_OUTSIDE if any(len(shared) < len(in_copy) for shared, in_copy, *_ in overlaps) else ""),
        ),
        ConstantTable(
            (MOVES,),
            moves,
            "(rate, weight, {site: state before}, {site: state after}, [(conditional, the states of its neighbours)])",
        ),
        ConstantTable(
            (blocks,), tuple(_blocks(form, rates)), "Each rate's block of rows in by_rate. Equal rates share one."
        ),
        ConstantTable((tops, bottoms, change, changed, source, which, surroundings, *factors), built),
    ]
    read = named("tables", Join(STATE, kernel("union_tables", SCALED, STATE))) if form.unions else STATE
    conditional = named("conditional", Ratio(Product(read, tops), named("given", Product(read, bottoms))))
    sums = named("sums", Product(sympy.Mul(*(Gather(conditional, rows) for rows in factors)), surroundings))
    chances = Gather(sums, which)
    terms = named("terms", Gather(STATE, source) * chances)
    lost = kernel("lost_by_rate", change, named("shares", Join(Zeros(STATE) + 1, chances)))
    return tables, Product(Join(STATE, terms), change), Product(Join(STATE, terms), changed), lost


def _unions(form: Tables) -> list[ConstantTable]:
    return [
        ConstantTable(
            (UNIONS,),
            tuple((list(map(dict, union.copies)), list(union.symmetries)) for union in form.unions),
            "The unions to scale, whose tables are numbered from 1: the copies, as {site of the cluster: site of the "
            "union}, and the union's symmetries. A site that lies in one copy alone, and that no rate needs, is summed "
            "out beforehand.",
        ),
        ConstantTable((SCALED, UNION_CLASSES), Built("scaled_unions", (CLASSES, UNIONS))),
    ]


def _overlap(conditional: Conditional) -> tuple[tuple[int, ...], tuple[int, ...], tuple[int, ...], int]:
    return conditional.shared, conditional.shared_in_copy, conditional.targets, conditional.table


def _by_name(assignment: Assignment, system: Equations) -> dict[int, str]:
    return {site: system.states[state] for site, state in assignment}
