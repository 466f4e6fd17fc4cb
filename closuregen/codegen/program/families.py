"""The program of a system of families, in which each family's equation is one statement on arrays."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from operator import attrgetter

import sympy

from closuregen.codegen.program.indexing import FIRST, REVERSE, SECOND, SUM_OVER_SECOND, Arrays
from closuregen.codegen.program.operations import Constant, Gather, Join, Rows, Zeros, kernel, named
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
from closuregen.hierarchies.symbolic.families import Index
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
    """The tables of the index sets; and by a family's layer and number of indices, their columns and its rows."""

    tables: list[ConstantTable]
    columns: dict[tuple[str, int], tuple[Constant, ...]]
    rows: dict[tuple[str, int], int]
    stored: int = 0
    #: The constant that holds each family whose members are given numbers.
    coefficients: Mapping[Quantity, Constant] = field(default_factory=dict)

    def length(self, block: Block) -> int:
        """How many variables a block has."""
        return self.stored if block.is_symmetric else self.rows[block.layer, block.width] if block.width else 1


def family_program(system: Equations, form: Families) -> Program:
    """The program of a system whose equations hold indices."""
    space, size = form.index_set, len(system.variables)
    assert not isinstance(space, Nodes)
    layout = Layout([], {}, {})
    for layer, (first, *_) in itertools.groupby(form.blocks, attrgetter("layer")):
        _lay_out(layout, form, layer, tuple(Constant(index.name) for index in first.variable.indices), size)
    program, _ = in_arrays(system, form, layout)
    return replace(
        program,
        is_guarded=not isinstance(space, Counts),  # a master equation is linear
        is_finite_population=isinstance(space, Counts),
        initial=(Join(*_initial(system, form, layout)),),
        names=Built("member_names", tuple((block.name, _index_values(form, block)) for block in form.blocks)),
        jacobian=_jacobian(space, size),
        has_local_jacobian=bool(system.edges),
    )


def in_arrays(
    system: Equations, form: Families, layout: Layout, define: Callable[[Arrays], None] | None = None
) -> tuple[Program, list[sympy.Expr]]:
    """The part of the program that follows from the equations, with no start; and each block's array.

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
        form.layer_of,
    )
    if define:
        define(arrays)
    variables = [arrays(block.variable, at) for block, at in zip(blocks, indices, strict=True)]

    def derivative(block: Block, variable: sympy.Expr, closed: sympy.Expr, at: Sequence[Index]) -> sympy.Expr:
        if system.is_by_node and block.is_symmetric and closed != 0:
            return named(f"d{variable.name}", arrays(closed, at, layout.stored))
        return stored(named(f"d{variable.name}", arrays(closed, at) or Zeros(variable)), block)

    derivatives = [
        derivative(block, variable, balance.closed, at)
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
    tables = [
        *layout.tables,
        *(
            ConstantTable((rows,), Built("shifted_rows", (_own(INDICES, form, layer), *by)))
            for rows, (by, layer) in shifts
        ),
    ]
    program = Program(
        states=system.states,
        size=len(system.variables),
        parameters=parameter_symbols(system),
        bounds=tuple(replace(bound, value=arrays(bound.value, _held(bound.value, indices))) for bound in system.bounds),
        rhs=(Join(*derivatives) if len(derivatives) > 1 else derivatives[0].definition,),
        exit_rates=(Join(*exits),) if exits else (),
        initial=(),
        densities=(Join(*map(arrays, form.densities(system.states))),),
        fluxes=(joined_fluxes(fluxes),) if fluxes else (),
        edges=edges,
        crowding=crowding,
        tables=tuple(tables),
        legend=legend([block.variable for block in blocks]),
        bandwidth=max((abs(by[0]) for _, (by, _) in shifts), default=0),
    )
    return program, variables


def _held(value: sympy.Expr, indices: Sequence[Sequence[Index]]) -> Sequence[Index]:
    """Those indices of a block that an expression holds; by default the first's."""
    return next((own for own in indices if own and value.has(*own)), indices[0])


def _own(constant: Constant, form: Families, layer: str) -> Constant:
    """A table of one layer. Those of the first have their plain names."""
    return (
        constant if layer == form.blocks[0].layer else Constant(f"{constant.name}_{list(form.layers).index(layer) + 1}")
    )


def _own_factor(balance: Balance) -> sympy.Expr:
    """What multiplies a variable in its own equation, with the intermediates held fixed."""
    one, zero = (balance.closed.xreplace({balance.variable: value}) for value in (sympy.S.One, sympy.S.Zero))
    return sympy.expand_mul(one - zero)


def _lay_out(layout: Layout, form: Families, layer: str, columns: tuple[Constant, ...], size: int) -> None:
    """Add the index set of one layer."""
    space, (degrees, shares, table) = (
        form.space(layer),
        (_own(each, form, layer) for each in (DEGREES, SHARES, INDICES)),
    )
    assert not isinstance(space, Nodes)
    if isinstance(space, Counts):
        indices = Built("all_counts", (space.nodes,))
    else:
        is_household = any(block.layer == layer and not block.states for block in form.blocks)
        what = ("The households' sizes" if is_household else "The degrees") + f" in the layer {layer}" * bool(layer)
        layout.tables += [
            ConstantTable((degrees,), list(space.shares), f"{what}, and their shares."),
            ConstantTable((shares,), Built("column", (list(map(float, space.shares.values())),))),
        ]
        is_star = isinstance(space, Stars)
        indices = Built("neighbourhoods", (degrees, len(columns))) if is_star else Built("column", (degrees,))
    layout.tables += [ConstantTable((table,), indices), _columns(columns, table)]
    layout.columns[layer, len(columns)], layout.rows[layer, len(columns)] = columns, (count := len(space.rows(1)))
    if isinstance(space, DegreePairs):
        edges = Constant("_EDGES")
        listed = [(*pair, float(share)) for pair, share in sorted((space.edges or {}).items())]
        layout.columns[layer, 2] = (Constant("first_degree"), Constant("second_degree"))
        layout.rows[layer, 2], layout.stored = space.pair_count, (space.pair_count + space.like_count) // 2
        layout.tables += [
            ConstantTable(
                (edges,),
                Built("random_mixing", (DEGREES, SHARES)) if space.edges is None else listed,
                "The degrees at the two ends of edges, and the share of all edges that lead from the one to the other.",
            ),
            ConstantTable(
                (PAIRS, FIRST, SECOND, EDGE_SHARES, REVERSE, STORED, PLACE), Built("edge_rows", (DEGREES, edges))
            ),
            _columns(layout.columns[layer, 2], PAIRS),
            ConstantTable(
                (SUM_OVER_SECOND,), Built("sparse_summing" if size > MAX_DENSE else "summing", (FIRST, count))
            ),
        ]


def _columns(columns: tuple[Constant, ...], table: Constant) -> ConstantTable:
    return ConstantTable(columns, Built("columns_of", (table,)) if len(columns) > 1 else table)


def stored(array: sympy.Expr, block: Block) -> sympy.Expr:
    return Gather(array, STORED) if block.is_symmetric else array


def _index_values(form: Families, block: Block) -> Constant | Built | tuple[()]:
    if block.is_symmetric:
        return Built("picked", (PAIRS, STORED))
    return (
        () if not block.width else PAIRS if block.width == len(block.states) == 2 else _own(INDICES, form, block.layer)
    )


def _initial(system: Equations, form: Families, layout: Layout) -> Iterator[sympy.Expr]:
    symbols = Notation(system.states).initial_densities()
    rho = {state: named(symbols[at].name, Rows(RHO, at, at + 1)) for at, state in enumerate(system.states)}
    for layer, blocks in itertools.groupby(form.blocks, attrgetter("layer")):
        space, own = form.space(layer), list(blocks)
        degrees, shares, table = (_own(each, form, layer) for each in (DEGREES, SHARES, INDICES))
        if isinstance(space, Counts):
            yield kernel("nearest_count", rho[system.states[1]], *layout.columns[layer, 1])
        elif isinstance(space, Stars):
            stars, rows = kernel("independent_stars", RHO, table, degrees, shares), layout.length(own[0])
            # A household is a star's neighbours, whatever the state of its centre.
            around = (
                Rows(named(f"stars{table.name.lower()}", stars), at * rows, (at + 1) * rows) for at in range(len(rho))
            )
            yield stars if own[0].states else sympy.Add(*around)
        else:
            each = (sympy.S.One, shares, EDGE_SHARES)
            yield from (stored(each[b.width], b) * math.prod(rho[state] for state in b.states) for b in own)


def _jacobian(space: Degrees | Stars | Counts, size: int) -> Jacobian | None:
    if size <= MAX_DENSE:
        return Jacobian.DENSE
    if isinstance(space, Counts):
        return Jacobian.BANDED
    if not isinstance(space, DegreePairs):
        return Jacobian.FILLED if size**2 <= MAX_JACOBIAN_ENTRIES else None
    entries = size * min(size, 4 * size // len(space.shares))  # an edge feels the other edges at either end
    return Jacobian.SPARSE if entries <= MAX_JACOBIAN_ENTRIES else None
