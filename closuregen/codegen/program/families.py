"""The program of a system of families, in which each family's equation is one statement on arrays."""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import sympy

from closuregen.codegen.program.indexing import FIRST, REVERSE, SECOND, SUM_OVER_SECOND, Arrays
from closuregen.codegen.program.operations import Constant, Gather, Join, Rows, Total, Zeros, kernel, named
from closuregen.codegen.program.program import (
    MAX_JACOBIAN_ENTRIES,
    RHO,
    STATE,
    Built,
    ConstantTable,
    Jacobian,
    Program,
    joined_fluxes,
    legend,
    parameter_symbols,
)
from closuregen.equations.closed import Equations
from closuregen.equations.families import Block, Families
from closuregen.hierarchies.symbolic.index_sets import Counts, DegreePairs, Degrees, Stars
from closuregen.hierarchies.symbolic.node_set import Nodes
from closuregen.hierarchies.symbolic.notation import Notation
from closuregen.hierarchies.symbolic.quantities import Balance, Quantity

#: The Jacobian of a system with more variables is a sparse matrix.
MAX_DENSE = 300

DEGREES, SHARES, EDGE_SHARES = map(Constant, ("_DEGREES", "_SHARES", "_EDGE_SHARES"))
#: The values of the indices of each row: of a family of nodes, and of one of edges.
INDICES, PAIRS = Constant("_INDICES"), Constant("_PAIRS")
#: Between like states [k, l] and [l, k] are one variable. The pairs that are stored, and each pair's place among them.
STORED, PLACE = Constant("_STORED"), Constant("_PLACE")


@dataclass
class Layout:
    """The tables of an index set, and by the number of a family's indices, their columns and its count of rows."""

    tables: list[ConstantTable]
    columns: dict[int, tuple[Constant, ...]]
    rows: dict[int, int]
    stored: int = 0
    #: The constant that holds each family whose members are given numbers.
    coefficients: Mapping[Quantity, Constant] = field(default_factory=dict)

    def length(self, block: Block) -> int:
        """How many variables a block has."""
        return self.stored if block.is_symmetric else self.rows[block.width] if block.width else 1


def family_program(system: Equations, form: Families) -> Program:
    """The program of a system whose equations hold indices."""
    space, size = form.index_set, len(system.variables)
    assert not isinstance(space, Nodes)
    layout = _layout(space, tuple(Constant(index.name) for index in form.blocks[0].variable.indices), size)
    program, variables = in_arrays(system, form, layout)
    return replace(
        program,
        is_guarded=not isinstance(space, Counts),  # a master equation is linear
        is_finite_population=isinstance(space, Counts),
        initial=(_initial(system, form, layout),),
        densities=(Join(*_densities(system, form, layout, variables)),),
        names=Built("member_names", tuple((block.name, _index_values(block)) for block in form.blocks)),
        jacobian=_jacobian(space, size),
        has_local_jacobian=bool(system.edges),
    )


def in_arrays(
    system: Equations, form: Families, layout: Layout, define: Callable[[Arrays], None] | None = None
) -> tuple[Program, list[sympy.Expr]]:
    """The part of the program that follows from the equations, with no start or densities; and each block's array.

    `define` gives their arrays to the families that have no formula.
    """
    blocks = form.blocks
    indices = [getattr(block.variable, "indices", ()) for block in blocks]
    ends = list(itertools.accumulate(map(layout.length, blocks), initial=0))
    places = [Rows(STATE, *span) if len(blocks) > 1 else STATE for span in itertools.pairwise(ends)]
    arrays = Arrays(
        layout.columns,
        {
            getattr(block.variable, "family", block.variable): Gather(rows, PLACE) if block.is_symmetric else rows
            for block, rows in zip(blocks, places, strict=True)
        },
        layout.coefficients,
    )
    if define:
        define(arrays)
    variables = [arrays(block.variable, at) for block, at in zip(blocks, indices, strict=True)]
    derivatives = [
        stored(named(f"d{variable.name}", arrays(balance.closed, at) or Zeros(variable)), block)
        for block, variable, balance, at in zip(blocks, variables, system.balances, indices, strict=True)
    ]
    exits = [
        stored(named(f"exit_{variable.name}", arrays(-_own_factor(balance), at) + Zeros(variable)), block)
        for block, variable, balance, at in zip(blocks, variables, system.balances, indices, strict=True)
        if system.is_by_node
    ]
    fluxes = [arrays(flux.closed) for flux in system.fluxes]
    edges = {kind: arrays(count) for kind, count in system.edges.items()}
    crowding = (arrays(system.truncation.crowding),) if system.truncation else ()
    shifts = sorted(arrays.shifts.items(), key=lambda shift: shift[1])
    tables = [*layout.tables, *(ConstantTable((rows,), Built("shifted_rows", (INDICES, *by))) for rows, by in shifts)]
    program = Program(
        states=system.states,
        size=len(system.variables),
        parameters=parameter_symbols(system),
        bounds=tuple(replace(bound, value=arrays(bound.value, indices[0])) for bound in system.bounds),
        rhs=(Join(*derivatives) if len(derivatives) > 1 else derivatives[0].definition,),
        exit_rates=(Join(*exits),) if exits else (),
        initial=(),
        densities=(),
        fluxes=(joined_fluxes(fluxes),) if fluxes else (),
        edges=edges,
        crowding=crowding,
        tables=tuple(tables),
        legend=legend([block.variable for block in blocks]),
        bandwidth=max((abs(by[0]) for _, by in shifts), default=0),
    )
    return program, variables


def _own_factor(balance: Balance) -> sympy.Expr:
    """What multiplies a variable in its own equation, with the intermediates held fixed."""
    one, zero = (balance.closed.xreplace({balance.variable: value}) for value in (sympy.S.One, sympy.S.Zero))
    return sympy.expand_mul(one - zero)


def _layout(space: Degrees | Stars | Counts, columns: tuple[Constant, ...], size: int) -> Layout:
    if isinstance(space, Counts):
        tables, indices = [], Built("all_counts", (space.nodes,))
    else:
        tables = [
            ConstantTable((DEGREES,), list(space.shares), "The degrees, and their shares."),
            ConstantTable((SHARES,), Built("column", (list(map(float, space.shares.values())),))),
        ]
        is_star = isinstance(space, Stars)
        indices = Built("neighbourhoods", (DEGREES, len(columns))) if is_star else Built("column", (DEGREES,))
    tables.append(ConstantTable((INDICES,), indices))
    count = len(space.rows(1))
    layout = Layout([*tables, _columns(columns, INDICES)], {len(columns): columns}, {len(columns): count})
    if isinstance(space, DegreePairs):
        edges = Constant("_EDGES")
        listed = [(*pair, float(share)) for pair, share in sorted((space.edges or {}).items())]
        layout.columns[2] = (Constant("first_degree"), Constant("second_degree"))
        layout.rows[2], layout.stored = space.pair_count, (space.pair_count + space.like_count) // 2
        layout.tables += [
            ConstantTable(
                (edges,),
                Built("random_mixing", (DEGREES, SHARES)) if space.edges is None else listed,
                "The degrees at the two ends of edges, and the share of all edges that lead from the one to the other.",
            ),
            ConstantTable(
                (PAIRS, FIRST, SECOND, EDGE_SHARES, REVERSE, STORED, PLACE), Built("edge_rows", (DEGREES, edges))
            ),
            _columns(layout.columns[2], PAIRS),
            ConstantTable(
                (SUM_OVER_SECOND,), Built("sparse_summing" if size > MAX_DENSE else "summing", (FIRST, count))
            ),
        ]
    return layout


def _columns(columns: tuple[Constant, ...], table: Constant) -> ConstantTable:
    return ConstantTable(columns, Built("columns_of", (table,)) if len(columns) > 1 else table)


def stored(array: sympy.Expr, block: Block) -> sympy.Expr:
    return Gather(array, STORED) if block.is_symmetric else array


def _index_values(block: Block) -> Constant | Built | tuple[()]:
    if block.is_symmetric:
        return Built("picked", (PAIRS, STORED))
    return () if not block.width else PAIRS if block.width == len(block.states) == 2 else INDICES


def _initial(system: Equations, form: Families, layout: Layout) -> sympy.Expr:
    symbols = Notation(system.states).initial_densities()
    rho = {state: named(symbols[at].name, Rows(RHO, at, at + 1)) for at, state in enumerate(system.states)}
    if isinstance(form.index_set, Counts):
        return kernel("nearest_count", rho[system.states[1]], *layout.columns[1])
    if isinstance(form.index_set, Stars):
        return kernel("independent_stars", RHO, INDICES, DEGREES, SHARES)
    shares = (sympy.S.One, SHARES, EDGE_SHARES)
    return Join(*(stored(shares[b.width], b) * math.prod(rho[state] for state in b.states) for b in form.blocks))


def _densities(system: Equations, form: Families, layout: Layout, variables: list[sympy.Expr]) -> list[sympy.Expr]:
    if isinstance(form.index_set, Counts):
        nodes, (count,) = form.index_set.nodes, layout.columns[1]
        return [Total(variables[0] * share) / nodes for share in (nodes - count, count)]
    of_nodes = {block.states: variable for block, variable in zip(form.blocks, variables, strict=True)}
    return [Total(of_nodes[state,]) for state in system.states]


def _jacobian(space: Degrees | Stars | Counts, size: int) -> Jacobian | None:
    if size <= MAX_DENSE:
        return Jacobian.DENSE
    if isinstance(space, Counts):
        return Jacobian.BANDED
    if not isinstance(space, DegreePairs):
        return Jacobian.FILLED if size**2 <= MAX_JACOBIAN_ENTRIES else None
    entries = size * min(size, 4 * size // len(space.shares))  # an edge feels the other edges at either end
    return Jacobian.SPARSE if entries <= MAX_JACOBIAN_ENTRIES else None
