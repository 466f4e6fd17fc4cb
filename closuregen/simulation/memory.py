"""The memory that the runs of a simulation take."""

from closuregen.graphs import Graph
from closuregen.groundwork.errors import LimitError
from closuregen.groundwork.resources import usable_memory
from closuregen.model import Model
from closuregen.simulation.checks import most_new_edges
from closuregen.simulation.rules import COUNT, rules_of

_BYTES_PER_NODE, _BYTES_PER_EDGE, _BYTES_PER_DRAWN_EDGE, _BYTES_PER_WEIGHTED_EDGE = 32, 8, 64, 200
#: A run's own lists of neighbours, with their room to grow, twice while they are packed; and its nodes by state.
_BYTES_PER_CHANGING_NODE, _BYTES_PER_CHANGING_EDGE = 120, 32


def runs_in_memory(model: Model, graph: Graph, nodes: int, by_node: int) -> int:
    """How many runs may go on at once, in half of the usable memory. One that cannot fit at all is refused."""
    memory = usable_memory()
    edges = nodes * float(graph.mean_degree) / 2
    shared = 0 if graph.is_random else _BYTES_PER_EDGE * edges
    each = _BYTES_PER_NODE * nodes + (_BYTES_PER_DRAWN_EDGE * edges if graph.is_random else 0)
    if graph.is_weighted or graph.is_directed:  # lists of arcs, and sums of their weights for each state
        shared, each = shared + _BYTES_PER_WEIGHTED_EDGE * edges, each + 16 * len(model.states) * nodes
    shared, each = shared + 12 * by_node, each + by_node
    if model.edge_rules:
        gained = 0 if all(rule.cuts for rule in model.edge_rules) else min(most_new_edges(nodes), nodes**2 // 2)
        each += _BYTES_PER_CHANGING_NODE * nodes + _BYTES_PER_CHANGING_EDGE * (edges + gained)
    rules = rules_of(model)
    each += 4 * nodes * len({(x.state, x.edges) for rule in rules for x in rule.inputs.values() if x.quantity == COUNT})
    if model.has_directions or model.named_layers:  # a second copy of the graph, and the lists by step or layer
        shared += 2 * _BYTES_PER_EDGE * edges
    if len(graph.degree_distribution) > 1 and all(
        rule.is_local for rule in rules
    ):  # the directed edges that uniformisation lists
        listed = 2 * _BYTES_PER_EDGE * edges
        shared, each = (shared, each + listed) if graph.is_random else (shared + listed, each)
    if shared + each > memory:
        raise LimitError(
            f"{nodes:,} nodes with {edges:,.0f} edges need about {(shared + each) / 1e9:,.1f} GB, and this process "
            f"may use {memory / 1e9:.1f} GB; lower the size"
        )
    return max(1, int((memory / 2 - shared) / each))
