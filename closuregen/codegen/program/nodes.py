"""The program of a system by nodes: the network's tables, and a start from each node's own state."""

import base64
import json
import math
import zlib
from dataclasses import replace

import numpy as np
import sympy

from closuregen.codegen.program.families import MAX_DENSE, PLACE, STORED, Layout, in_arrays, stored
from closuregen.codegen.program.indexing import FIRST, REVERSE, SECOND, SUM_OVER_SECOND, Arrays
from closuregen.codegen.program.operations import Constant, Gather, Join, Rows, Zeros, kernel, named
from closuregen.codegen.program.program import (
    MAX_JACOBIAN_ENTRIES,
    NODES,
    RHO,
    Built,
    ConstantTable,
    Jacobian,
    Packed,
    Program,
)
from closuregen.equations.closed import Equations
from closuregen.equations.families import Block, Families
from closuregen.graphs.starts import node_labels
from closuregen.hierarchies.problem import Bound
from closuregen.hierarchies.symbolic.node_set import Average, Nodes
from closuregen.hierarchies.symbolic.quantities import Quantity
from closuregen.model.symbols import DEGREE, neighbours

EDGES, WEIGHTS, DEGREES = map(Constant, ("_EDGES", "_WEIGHTS", "_NODE_DEGREES"))
#: For each of the states in turn, its number at every node.
STATE_ROWS = Constant("_STATE_ROWS")
NUMBERS = Constant("_NUMBERS")

#: A network with more edges is packed into text.
_LISTED = 100


def node_program(system: Equations, form: Families, space: Nodes) -> Program:
    """Each family is an array, with a row for each node, or for each edge from each of its ends."""
    nodes, edges, states, size = space.network.nodes, len(space.edges), system.states, len(system.variables)
    tables, bounds = _tables(space, len(states)) + _count_tables(form, space), []
    given = {family: _own(WEIGHTS, space, layer) for layer, family in space.weight.items()}
    given |= {family: _own(DEGREES, space, layer) for layer, family in space.degree.items()}
    layout = Layout(tables, {}, {("", 1): nodes, ("", 2): 2 * edges}, edges, given)

    def define(arrays: Arrays) -> None:
        for average in form.averages:
            bounds.append(_define_means(average, arrays, space))

    program, variables = in_arrays(system, form, layout, define)

    def start(shares: Quantity) -> tuple[sympy.Expr]:
        rows = {state: Rows(shares, at * nodes, (at + 1) * nodes) for at, state in enumerate(states)}
        own = {state: named(variable.name, rows[state]) for state, variable in zip(states, variables, strict=False)}
        return (Join(*(_independent(block, own) for block in form.blocks)),)

    names = (
        (b.name, (NUMBERS,) if b.width == 1 else (FIRST, SECOND), STORED if b.is_symmetric else None)
        for b in form.blocks
    )
    return replace(
        program,
        initial=start(named("at_nodes", Gather(RHO, STATE_ROWS))),
        initial_at_nodes=start(RHO),
        names=Built("node_variables", tuple(names)),
        bounds=(*program.bounds, *bounds),
        jacobian=_jacobian(form, space, len(states), size),
    )


def _jacobian(form: Families, space: Nodes, states: int, size: int) -> Jacobian | None:
    if form.averages:  # a kernel finds those, and has no derivative
        return None
    if size <= MAX_DENSE:
        return Jacobian.DENSE
    if any(block.width == 2 for block in form.blocks):  # an edge feels the other edges at either end
        entries = states**3 * np.sum((space.network.adjacency.degrees + 1.0) ** 2)
    else:
        entries = size + 2 * len(space.edges) * states
    return Jacobian.SPARSE if entries <= MAX_JACOBIAN_ENTRIES else None


def _own(constant: Constant, space: Nodes, layer: str) -> Constant:
    """A table of one layer, or of all together."""
    return Constant(f"{constant.name}_IN_{list(space.weight).index(layer)}") if layer else constant


def _count_columns(space: Nodes, layer: str, counted: int) -> list[Constant]:
    """The groups of nodes, the degree and each count, in the tables of the rates that count so many states."""
    names = ("GROUPS", "DEGREE", *(f"COUNT_{at + 1}" for at in range(counted)))
    return [_own(Constant(f"_{name}_OF_{counted}"), space, layer) for name in names]


def _count_tables(form: Families, space: Nodes) -> list[ConstantTable]:
    return [
        ConstantTable(
            tuple(_count_columns(space, layer, counted)),
            Built("count_tables", (FIRST, _own(DEGREES, space, layer), _own(WEIGHTS, space, layer), counted)),
        )
        for layer, counted in sorted({(average.layer, len(average.counted)) for average in form.averages})
    ]


def _define_means(average: Average, arrays: Arrays, space: Nodes) -> Bound:
    """Give the families of an average their arrays, and say what its rate must satisfy."""
    edge, nodes, ends = space.weight[""].indices, space.network.nodes, 2 * len(space.edges)
    groups, degree, *counts = _count_columns(space, average.layer, len(average.counted))
    columns = {DEGREE: degree} | dict(zip(map(neighbours, average.counted), counts, strict=True))
    name = average.at_node.name
    rates = named(name.removeprefix("mean_"), average.rate.xreplace(columns))
    chances = [arrays(chance, edge) for chance in average.chances]
    chances[0] = chances[0] or Zeros(chances[1])
    found = named(f"{name}_rows", kernel("mean_rates", groups, sympy.S(int(bool(average.at_edge))), rates, *chances))
    arrays.define(average.at_node, Rows(found, 0, nodes))
    for at, family in enumerate(average.at_edge):
        arrays.define(family, Rows(found, nodes + at * ends, nodes + (at + 1) * ends))
    return Bound(average.factor * rates, average.what)


def _independent(block: Block, nodes: dict[str, Quantity]) -> sympy.Expr:
    if block.width == 1:
        return nodes[block.states[0]]
    return stored(math.prod(Gather(nodes[s], end) for s, end in zip(block.states, (FIRST, SECOND), strict=True)), block)


def _tables(space: Nodes, states: int) -> list[ConstantTable]:
    labels, edges, nodes = node_labels(space.network), space.edges, space.network.nodes
    is_listed = max(len(edges), nodes) <= _LISTED
    named_nodes = Built("unpacked_labels", (_packed(np.frombuffer(json.dumps(labels).encode(), np.uint8)),))
    steps = np.concatenate([np.diff(edges[:, 0], prepend=0), edges[:, 1]]).astype("<i4")
    tables = [
        ConstantTable((NODES,), tuple(labels) if is_listed else named_nodes, "The label of each node."),
        ConstantTable(
            (EDGES,),
            list(map(tuple, edges.tolist())) if is_listed else Built("unpacked_edges", (_packed(steps),)),
            "The numbers of the two nodes of each edge.",
        ),
        ConstantTable((FIRST, SECOND, REVERSE, STORED, PLACE), Built("end_rows", (EDGES,))),
        ConstantTable((SUM_OVER_SECOND,), Built("sparse_summing", (FIRST, nodes))),
        ConstantTable((NUMBERS,), Built("repeated_rows", (nodes, 1))),
        ConstantTable((STATE_ROWS,), Built("repeated_rows", (states, nodes))),
    ]
    for layer in space.weight:
        listed, weights, degrees = (_own(each, space, layer) for each in (Constant("_EDGE_WEIGHTS"), WEIGHTS, DEGREES))
        if (own := space.weights(layer)) is None:
            tables.append(ConstantTable((weights,), Built("unit_weights", (FIRST,))))
        else:
            values = own.ravel().tolist() if is_listed else Built("unpacked", (_packed(own.astype("<f8")), "<f8"))
            what = (
                "For each edge, the weights into its two nodes"
                if space.network.is_directed
                else "The weight of each edge"
            )
            tables.append(ConstantTable((listed,), values, what + f", in the layer {layer}" * bool(layer) + "."))
            tables.append(ConstantTable((weights,), Built("end_weights", (listed, FIRST, SECOND, PLACE))))
        tables.append(ConstantTable((degrees,), Built("node_degrees", (FIRST, nodes, weights))))
    return tables


def _packed(values: np.ndarray) -> Packed:
    """What `kernels.networks.unpacked` reads. Bytes of like significance stand together, and so compress well."""
    planes = values.ravel().view(np.uint8).reshape(-1, values.itemsize).T
    return Packed(base64.b64encode(zlib.compress(planes.tobytes(), 3)).decode())
