"""The program of a system of tables: a short list of moves, from which kernels build the sparse tables of its terms.

Each term is a variable times a sum of products of conditionals, and dy/dt is linear in those and in y.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import sympy

from closuregen.codegen.program.operations import Constant, Gather, Join, Product, Rows, Stack, Zeros, kernel, named
from closuregen.codegen.program.program import (
    RHO,
    STATE,
    STATES,
    Built,
    ConstantTable,
    Jacobian,
    Program,
    by_kind,
    legend,
    parameter_symbols,
)
from closuregen.equations.closed import Equations
from closuregen.equations.tables import ClosedMove, Factor, Part, Tables
from closuregen.graphs import Lattice
from closuregen.hierarchies.neighbourhoods import Counting
from closuregen.hierarchies.problem import Bound
from closuregen.hierarchies.rate_values import with_columns
from closuregen.hierarchies.symbolic.quantities import Ratio, written_out
from closuregen.kernels.terms import product_halves
from closuregen.model.reactions import linear_terms

TABLES, RATES, CONDITIONALS, PARTS, LAYOUT = map(Constant, ("_TABLES", "_RATES", "_CONDITIONALS", "_PARTS", "_LAYOUT"))
DENSITY, PROFILES, UNIONS, SCALED = map(Constant, ("_DENSITY", "_PROFILES", "_UNIONS", "_SCALED"))
RATE_OF_SLOT, IN_FLUXES = Constant("_RATE_OF_SLOT"), Constant("_IN_FLUXES")

#: A cluster with more equations offers its exit rates, by which the runtime iterates to its steady states.
MAX_WITHOUT_EXIT_RATES = 500
#: Flux matching joins all the variables of neighbouring tables. Past this many such entries there is no Jacobian.
_MOST_MATCHED = 1_000_000

_OF_TABLES = (
    "For each table: the weights of its sites in a density, in the order in which a variable's name lists them; the "
    "permutations that leave it as it is; and with a period, its sites and the range of its positions along each axis."
)
_OF_RATES = "For each rate: the values of its counts at which it is not 0, and whether it depends on the position."
_OF_CONDITIONALS = "How outside sites are read off a copy: (its table, its shift, its given sites, its asked sites)."
_OF_PARTS = (
    "For each table and range of positions: its groups, moves and placements. A group is (rate, reaction, the sites "
    "that change, its placement and rate in flux matching). A move is (group, weight, {site: state before}, {site: "
    "state after}, [(a state that the rate counts, among these sites)], [(share, [(conditional, on these sites)])]). "
    "Sites outside follow the cluster's, and any whose state is not given are summed over. A placement is (kind, "
    "offset, weight in the mean, whether it is inside, whether it is scaled)."
)


class _Rate(NamedTuple):
    """A rate with a row for each reading of its counts and, if it holds coordinates, for each cell."""

    formula: sympy.Expr
    symbols: tuple[sympy.Symbol, ...]
    readings: tuple[tuple[int, ...], ...]


class _Listing:
    """The moves as literals, with a number for each distinct rate, conditional and kind of placement."""

    def __init__(self, system: Equations, form: Tables) -> None:
        self._system, self._form = system, form
        self._coordinates = form.frame.coordinates if form.frame else {}
        self._numbers: dict[str, dict[Any, int]] = {"rate": {}, "conditional": {}, "kind": {}}
        #: The reaction of each rate that is one.
        self._origins: dict[int, int] = {}
        self.parts = tuple(map(self._part, form.parts))

    def tables(self, further: Sequence[Constant]) -> Iterator[ConstantTable]:
        form = self._form
        yield ConstantTable((RATES,), tuple((each.readings, bool(self._held(each))) for each in self._rates), _OF_RATES)
        yield ConstantTable((CONDITIONALS,), tuple(self._numbers["conditional"]), _OF_CONDITIONALS)
        yield ConstantTable((PARTS,), self.parts, _OF_PARTS)
        period = form.frame.lattice.period if form.frame else ()
        yield ConstantTable((LAYOUT,), Built("Layout", (STATES, period, TABLES, RATES, PARTS, *further)))
        for number, rate in enumerate(self._rates):
            if columns := self._columns(number):
                shifts = tuple(self._coordinates[each] for each in self._held(rate))
                yield ConstantTable(tuple(columns.values()), Built("rate_inputs", (LAYOUT, number, shifts)))

    def values(self) -> list[sympy.Expr]:
        """The value of each rate: a number, or an array with a name."""
        found = []
        for number, rate in enumerate(self._rates):
            read = dict(zip(rate.symbols, np.array(rate.readings).T, strict=True))
            read |= {each: np.arange(-2.0, 200)[:, None] for each in self._held(rate)}
            columns = {symbol: (column, read[symbol]) for symbol, column in self._columns(number).items()}
            found.append(named(f"rate_{number}", with_columns(rate.formula, columns)) if columns else rate.formula)
        return found

    def bounds(self, values: Sequence[sympy.Expr]) -> Iterator[Bound]:
        """Those of the rates that the system's own bounds may not cover."""
        model = self._system.model
        for number, origin in self._origins.items():
            reaction = model.reactions[origin]
            # Of a rate that is split into several terms, one may be negative.
            is_whole = self._form.frame and sum(term.rate != 0 for term in linear_terms(reaction, model.states)) <= 1
            if (reaction.counts_far or is_whole) and not values[number].is_number:
                where = "at one position" if reaction.positions else "in one neighbourhood"
                if reaction.depends_on:
                    yield Bound(values[number], f"{model.place(reaction)}: {where}, the rate of {reaction.arrow}")

    @property
    def _rates(self) -> list[_Rate]:
        return list(self._numbers["rate"])

    def _held(self, rate: _Rate) -> list[sympy.Symbol]:
        return [each for each in self._coordinates if rate.formula.has(each)]

    def _columns(self, number: int) -> dict[sympy.Symbol, Constant]:
        rate = self._rates[number]
        names = [f"_COUNT_{number}_{at + 1}" for at in range(len(rate.symbols))]
        names += [f"_POSITION_{number}_{at + 1}" for at in range(len(self._held(rate)))]
        return dict(zip((*rate.symbols, *self._held(rate)), map(Constant, names), strict=True))

    def _number(self, what: str, entry: Hashable) -> int:
        return self._numbers[what].setdefault(entry, len(self._numbers[what]))

    def _rate(self, formula: sympy.Expr, counting: Counting) -> int:
        formula = whole if (whole := written_out(formula)).has(*self._coordinates) else formula
        counting = counting if formula.has(*counting.symbols) else Counting()
        return self._number("rate", _Rate(formula, counting.symbols, counting.readings))

    def _part(self, part: Part) -> tuple[Any, ...]:
        groups, classes = dict[tuple[Any, ...], tuple[int, tuple[Any, ...]]](), list(part.matching.classes)
        weights, states, moves = self._form.clusters[part.table].region.weights, self._system.states, []
        for move in part.moves:
            rate, changed = self._rate(move.rate, move.counting), sorted(site for site, _ in move.after)
            gauge = move.gauge and (classes.index(move.gauge[0]), self._rate(move.gauge[1], move.counting))
            self._origins.setdefault(rate, move.origin)
            # In a uniform state, sites of equal weight count alike in a flux.
            key = rate, move.origin, gauge, tuple(changed) if self._form.frame else sum(weights[at] for at in changed)
            group, _ = groups.setdefault(key, (len(groups), (rate, move.origin, changed, gauge)))
            sides = ({site: states[state] for site, state in side} for side in (move.before, move.after))
            counts = [(states[state], list(sites)) for state, sites in move.counting.counts]
            moves.append((group, move.weight, *sides, counts, self._mixture(move)))
        placements = [(self._number("kind", each.kind), *each[1:]) for each in part.matching.classes.values()]
        return part.table, list(part.boxes), [entry for _, entry in groups.values()], moves, placements

    def _mixture(self, move: ClosedMove) -> list[tuple[Any, ...]]:
        def listed(factor: Factor) -> tuple[int, list[int]]:
            table = self._form.frame.reads[factor.table] if self._form.frame else (factor.table, ())
            return self._number("conditional", (*table, factor.given, factor.asked)), list(factor.sites)

        return [(share, list(map(listed, factors))) for share, factors in move.mixture]


def cluster_program(system: Equations, form: Tables) -> Program:
    """The program of a system of tables."""
    listing, size, cluster = _Listing(system, form), len(system.variables), form.clusters[0]
    rates, changing = listing.values(), tuple(len(each.changing) for each in system.model.reactions)
    further = [Constant("_UNION_CLASSES")] * bool(form.unions)
    tables = [ConstantTable((TABLES,), form.listed_tables(), _OF_TABLES), *_unions(system, form, further)]
    tables += [
        *listing.tables(further),
        ConstantTable((RATE_OF_SLOT, IN_FLUXES), Built("slot_tables", (LAYOUT, changing))),
    ]
    is_matched, stacked = any(part.matching for part in form.parts), named("rates", Stack(*rates))
    gauges = tuple(map(Constant, ("_GAUGE_OF_SLOT", "_GAUGES", "_MEANS", "_SCALED_SLOTS", "_OTHER_SLOTS")))
    tables += [ConstantTable(gauges, Built("matching_tables", (LAYOUT,)))] * is_matched

    def values(flows: sympy.Expr) -> sympy.Expr:
        """Each slot's rate, times its factor of flux matching, from its flow at the value 1."""
        if not is_matched:
            return named("values", Gather(stacked, RATE_OF_SLOT))
        placed = named("placed_fluxes", Product(flows * Gather(stacked, gauges[0]), gauges[1]))
        factors = named("matching", Ratio(Product(placed, gauges[2]), placed))
        return named("values", Gather(stacked, RATE_OF_SLOT) * (Product(factors, gauges[3]) + gauges[4]))

    terms, flows, change, lost, of_slot, summing = _terms(form)
    patterns = tuple(each.name_pattern for each in form.clusters)
    program = Program(
        states=system.states,
        size=size,
        parameters=parameter_symbols(system),
        bounds=(*system.bounds, *listing.bounds(rates)),
        rhs=(Product(change * Gather(values(flows), of_slot), summing),),
        initial=(),
        densities=(Product(STATE, DENSITY),),
        fluxes=(Product(flows * values(flows), IN_FLUXES),),
        tables=tuple(tables),
        names=Built("variable_names", (LAYOUT, patterns, cluster.notation.codes)),
        legend=(f"VARIABLES names all {size:,}, from {system.variables[0]} to {system.variables[-1]}.",),
        jacobian=Jacobian.SPARSE,
    )
    program = _in_space(program, system, form) if form.frame else _uniform(program, system, form)
    program = replace(program, tables=(*program.tables, terms))
    if is_matched and form.frame:
        program = replace(program, jacobian=program.jacobian if size * cluster.sources <= _MOST_MATCHED else None)
    elif is_matched:
        program = replace(program, jacobian=program.filled_jacobian)
    if form.unions:
        return replace(program, legend=legend(system.unknowns), names=None, jacobian=None, has_factors=True)
    if (size > MAX_WITHOUT_EXIT_RATES and (form.frame or form.is_single)) or form.is_compiled:
        program = replace(program, exit_rates=(Product(lost * Gather(values(flows), of_slot), summing),))
    if not form.is_compiled:
        return program

    # Loops apply the same moves. Any tables of terms are left for the derivatives.
    loops, described = Constant("_CLUSTER"), program.tables[:-1]
    flows = named("flows", kernel("cluster_flows", loops, STATE, sympy.S.One, sympy.S(2)))
    compiled = replace(
        program,
        rhs=(kernel("cluster_flows", loops, STATE, values(flows), sympy.S.Zero),),
        exit_rates=(kernel("cluster_flows", loops, STATE, values(flows), sympy.S.One),),
        fluxes=(Product(flows * values(flows), IN_FLUXES),),
        tables=(*described, ConstantTable((loops,), Built("CompiledCluster", terms.value.arguments))),  # type: ignore[attr-defined]
        jacobian=None,
    )
    with_tables = replace(program, tables=(*described, replace(terms, is_deferred=True)), without_tables=compiled)
    return with_tables if form.has_tables else compiled


def _terms(form: Tables) -> tuple[ConstantTable, sympy.Expr, sympy.Expr, sympy.Expr, Constant, Constant]:
    """The tables of terms; the flow of each slot; the changes and the losses; and the slot and the variable of each."""
    depth = max([1, *(len(factors) for part in form.parts for move in part.moves for _, factors in move.mixture)])
    names = "NUMERATORS DENOMINATORS SURROUNDINGS SOURCE SUM FLOWS CHANGE SLOT_OF_ROW INTO_VARIABLES".split()  # noqa: SIM905
    constants, factors = (
        [Constant(f"_{name}") for name in names],
        [Constant(f"_FACTOR_{at + 1}") for at in range(depth)],
    )
    tops, bottoms, surroundings, source, which, by_slot, change, of_slot, summing = constants
    built = Built("term_tables", (LAYOUT, CONDITIONALS, form.clusters[0].moves_every_member))
    read = named("tables", Join(STATE, kernel("union_tables", SCALED, STATE))) if form.unions else STATE
    conditional = named("conditional", Ratio(Product(read, tops), named("given", Product(read, bottoms))))
    gathered, parts = [Gather(conditional, rows) for rows in factors], []
    for number, half in enumerate(product_halves(depth), start=1):
        constants += [rows := Constant(f"_HALF_{number}"), *factors[half]]
        parts.append(Gather(named(f"half_{number}", sympy.Mul(*gathered[half])), rows))
    constants += [] if parts else factors
    sums = named("sums", Product(sympy.Mul(*(parts or gathered)), surroundings))
    terms = named("terms", Join(STATE, Gather(STATE, source) * Gather(sums, which)))
    lost = kernel("lost_by_rate", change, named("shares", Join(Zeros(STATE) + 1, Gather(sums, which))))
    flows, changes = named("flows", Product(terms, by_slot)), named("changes", Product(terms, change))
    return ConstantTable(tuple(constants), built), flows, changes, lost, of_slot, summing


def _uniform(program: Program, system: Equations, form: Tables) -> Program:
    """With its start and its densities."""
    regions, configurations = [each.region for each in form.clusters], Constant("_CONFIGURATIONS")
    tables = [ConstantTable((configurations,), Built("uniform_tables", (LAYOUT,)))]
    tables += [ConstantTable((DENSITY,), Built("uniform_densities", (LAYOUT,)))]
    weights = ([region.kind_weights(kind) for region in regions] for kind in system.graph.reported_kinds)
    program = replace(program, initial=(kernel("independent_sites", RHO, configurations),))
    return _with_kinds(program, system, tables, [Built("uniform_densities", (LAYOUT, own)) for own in weights])


def _in_space(program: Program, system: Equations, form: Tables) -> Program:
    """The same, and with the profiles."""
    lattice, count = system.graph, len(form.clusters[0].region.sites)
    assert isinstance(lattice, Lattice)
    rows = [tuple(Constant(f"_{stem}_{at + 1}") for at in range(count)) for stem in ("STATE_AT", "STATE_AND_SITE_AT")]
    tables = [ConstantTable(own, Built("site_rows", (LAYOUT, bool(by_site)))) for by_site, own in enumerate(rows)]
    tables += [ConstantTable((PROFILES,), Built("profile_matrix", (LAYOUT,)))]
    means = [range(len(lattice.sites)), *(lattice.site_kinds[kind] for kind in lattice.reported_kinds)]
    every, *kinds = (Built("mean_over_sites", (LAYOUT, PROFILES, tuple(own))) for own in means)
    uniform, uneven = ((sympy.Mul(*(Gather(RHO, each) for each in own)),) for own in rows)
    program = replace(program, initial=uniform, initial_profile=uneven, profiles=(Product(STATE, PROFILES),))
    return _with_kinds(program, system, [*tables, ConstantTable((DENSITY,), every)], kinds)


def _with_kinds(program: Program, system: Equations, tables: list[ConstantTable], kinds: Sequence[Built]) -> Program:
    constants = [Constant(f"_DENSITY_{number + 1}") for number in range(len(kinds))]
    tables += [ConstantTable((own,), built) for own, built in zip(constants, kinds, strict=True)]
    on_kinds = (named(own.name.lower().strip("_"), Product(STATE, own)) for own in constants)
    rows = ([Rows(own, at, at + 1) for at in range(len(system.states))] for own in on_kinds)
    return replace(program, kinds=by_kind(system, rows), tables=(*program.tables, *tables))


def _unions(system: Equations, form: Tables, classes: Sequence[Constant]) -> Iterator[ConstantTable]:
    if form.unions:
        yield ConstantTable(
            (UNIONS,),
            tuple((list(map(dict, union.copies)), list(union.symmetries)) for union in form.unions),
            "The unions to scale, whose tables are numbered from 1: the copies, as {site of the cluster: site of the "
            "union}, and the union's symmetries. A site that lies in one copy alone, and that no rate needs, is summed "
            "out beforehand.",
        )
        places = tuple((union.sites, union.whole) for union in form.unions)
        yield ConstantTable((Constant("_PLACES"),), places, "For each union: its sites, and those of each whole copy.")
        yield ConstantTable((SCALED, *classes), Built("scaled_unions", (len(system.states), TABLES, UNIONS)))
