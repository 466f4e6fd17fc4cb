"""Exact simulation on a graph that changes by rewire, cut and link.

Each run has its own lists of neighbours, and each node counts its neighbours in every state. Nodes are drawn by
composition and rejection, so an event costs one update for each neighbour at any size. The time and the densities are
bounded over windows, as in `windows.py`, and a proposal is accepted by its true rate.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from closuregen.graphs import Adjacency
from closuregen.groundwork.errors import LimitError
from closuregen.simulation import changing_graph as graph
from closuregen.simulation import general, windows
from closuregen.simulation.bins import Bins
from closuregen.simulation.changing_rules import ChangingModel
from closuregen.simulation.changing_weights import Weights, find_total, measure_fluxes, propose, reweigh, shift
from closuregen.simulation.compiled import called, inlined, kernel, pasted
from closuregen.simulation.general_rules import TIME, Rules
from closuregen.simulation.general_state import Bands, Run
from closuregen.simulation.neighbourhoods import NONE
from closuregen.simulation.rules import most_new_edges
from closuregen.simulation.site_weights import enqueue, outdate_all, widen
from closuregen.simulation.sites import BAD_RATE, BUDGET, PAUSED, REACHED, Sites, locate, record
from closuregen.simulation.streams import exponential

#: Up to this many nodes, a run stays in the processor's cache. It bears on speed alone, never on a result.
_CACHED_NODES, _CACHE_LINE = 5_000, 64


class Edges(NamedTuple):
    """What a run keeps about its edges, besides the lists."""

    storage: NDArray[np.void]  # one record of `changing_graph.STORAGE`
    ends: NDArray[np.int64]  # by two states: the edges that lead from the first to the second
    is_marked: NDArray[np.bool_]  # by node: room for drawing a partner


class Changing:
    """The engine."""

    def __init__(self, sites: Sites, model: ChangingModel) -> None:
        nodes, states, rules = len(sites.state), len(sites.census), model.rules
        self._model, layers = model, len(rules.factors)
        own = _node_records(nodes, states, layers)
        own["rows"][:, graph.START], own["rows"][:, graph.DEGREE] = sites.indptr[:-1], np.diff(sites.indptr)
        self._edges = Edges(np.zeros(1, graph.STORAGE), np.zeros((states, states), np.int64), np.zeros(nodes, bool))
        self._sites = graph.with_room(sites._replace(rows=own["rows"]), self._edges.storage)
        self._edges.storage["most_edges"] = self._edges.storage["edges"] + most_new_edges(nodes)
        self._weights = Weights(model.lines, Bins.empty(nodes, layers), own["slack"], np.zeros(states, bool))
        # One band for all degrees makes each group the nodes of one state. With no spread, thinning bounds nothing.
        band = Bands(np.zeros(1, np.int64), np.array([[0, nodes]]), np.array([nodes]), np.zeros((len(rules.ways), 1)))
        self.run = Run.of(sites, rules, band)._replace(counts=own["counts"], place=own["place"])
        self.run.status["span"] = general.FIRST_SPAN if TIME in rules.inputs["kind"] else math.inf
        self.run.status["is_stale"], self.run.status["reads_ahead"] = 1, nodes > _CACHED_NODES

    def advance(self, stop: int) -> int:
        """Run towards output `stop`, and say why it ended."""
        outcome = _advance(self._sites, self._model.rules, self.run, self._weights, self._edges, stop)
        storage, nodes = self._edges.storage[0], len(self._sites.state)
        if storage["edges"] > storage["most_edges"]:
            model = self._model.model
            rule = next(rule for rule in model.edge_rules if not rule.cuts)
            raise LimitError(
                f"{model.place(rule)}: by the time {self._sites.clock[0]['time']:.3g}, '{rule.arrow}' has raised the "
                f"mean degree to {2 * storage['edges'] / nodes:,.0f}, and a run on {nodes:,} nodes may gain at most "
                f"{most_new_edges(nodes):,} edges; end it sooner, lower that rate, or let edges be cut"
            )
        if storage["is_full"]:
            self._sites = graph.with_room(self._sites, self._edges.storage)
        return outcome

    def adjacency(self) -> Adjacency:
        """The graph as it is now."""
        return graph.adjacency_of(self._sites)


def _node_records(nodes: int, states: int, layers: int) -> NDArray[np.void]:
    """What an event reads of a node, side by side, so that it waits on memory only once for each."""
    fields = [
        ("slack", float, (layers,)),
        ("rows", np.uint32, (3,)),
        ("place", np.uint32),
        ("counts", np.int32, (states,)),
    ]
    kind = np.dtype(fields, align=True)
    memory = np.zeros(nodes * kind.itemsize + _CACHE_LINE, np.uint8)
    return memory[-memory.ctypes.data % _CACHE_LINE :][: nodes * kind.itemsize].view(kind)


@called
def _begin(sites: Sites, rules: Rules, run: Run, edges: Edges) -> None:
    for node in range(len(sites.state)):
        general.join(sites, rules, run, node)
    for node in range(len(sites.state)):
        for state in range(len(sites.census)):
            edges.ends[sites.state[node], state] += run.counts[node, state]
    outdate_all(run)


@inlined
def _unblock(sites: Sites, run: Run, weights: Weights, state: int) -> None:
    """Queue the nodes that lacked a partner in a state, before its nodes change. Each is, or is joined to, any one."""
    if weights.has_blocked[state]:
        weights.has_blocked[state], node = False, np.int64(run.members[run.groups[state, 0]])
        start, degree, _ = locate(sites, node)
        enqueue(run, node)
        for other in sites.indices[start : start + degree]:
            enqueue(run, np.int64(other))


@pasted
def _change_state(sites: Sites, rules: Rules, run: Run, weights: Weights, edges: Edges, node: int, new: int) -> None:
    old, gain = np.int64(sites.state[node]), weights.lines.gain
    start, degree, _ = locate(sites, node)
    _unblock(sites, run, weights, old)
    _unblock(sites, run, weights, new)
    for state in range(len(sites.census)):
        count = run.counts[node, state]
        edges.ends[old, state] -= count
        edges.ends[state, old] -= count
        edges.ends[new, state] += count
        edges.ends[state, new] += count
    general.change(sites, rules, run, node, old, new)
    enqueue(run, node)
    for factor in range(len(gain)):
        for other in sites.indices[start : start + degree]:
            state = sites.state[other]
            shift(run, weights, factor, other, gain[factor, state, new] - gain[factor, state, old])
    sites.clock[0].work += degree // 4


@inlined
def _change_edge(sites: Sites, run: Run, weights: Weights, edges: Edges, node: int, other: int, sign: int) -> None:
    """Add an edge, or with the sign -1 remove it."""
    for _ in range(2):
        if sign > 0:
            graph.add_neighbour(sites.indices, sites.rows, edges.storage, node, other)
        else:
            graph.drop_neighbour(sites.indices, sites.rows, node, other)
        run.counts[node, sites.state[other]] += sign
        edges.ends[sites.state[node], sites.state[other]] += sign
        sites.clock[0].work += 1 + locate(sites, node)[1] // 32
        for factor in range(len(run.factors)):
            shift(run, weights, factor, node, sign * weights.lines.gain[factor, sites.state[node], sites.state[other]])
        node, other = other, node
    edges.storage[0].edges += sign


@pasted
def _change_edges(sites: Sites, run: Run, weights: Weights, edges: Edges, number: int, node: int) -> None:
    """Apply a rule at a node. The partner is drawn while the neighbour that is dropped is still one."""
    line, dropped, joined = weights.lines.lines[number], node, node
    if line.cuts:
        dropped = graph.draw_neighbour(sites, run, node, line.partner)
    if line.joins != NONE:
        joined = graph.draw_partner(sites, run, edges.is_marked, node, line.joins)
    # Reading both lists now lets their waits on memory overlap.
    run.guess[-1] = sites.indices[locate(sites, dropped)[0]] + sites.indices[locate(sites, joined)[0]]
    if line.cuts:
        _change_edge(sites, run, weights, edges, node, dropped, np.int64(-1))
    if line.joins != NONE:
        _change_edge(sites, run, weights, edges, node, joined, np.int64(1))


@pasted
def _fire(sites: Sites, rules: Rules, run: Run, weights: Weights, edges: Edges, number: int) -> None:
    """Carry out the event that was proposed, and queue the nodes whose weights it may have changed."""
    line, clock = weights.lines.lines[number], sites.clock[0]
    way = rules.ways[rules.terms[line.term].way]
    node, radius = run.nodes[way.anchor], 0
    if line.cuts or line.joins != NONE:
        _change_edges(sites, run, weights, edges, number, node)
        radius = weights.lines.radius
        clock.edge_events += 1
    else:
        if line.partner != NONE and rules.links[way.first + 1].after != line.partner:
            run.nodes[1 - way.anchor] = graph.draw_neighbour(sites, run, node, line.partner)
        for link in rules.links[way.first : way.first + way.size]:
            if link.before != link.after:
                _change_state(sites, rules, run, weights, edges, run.nodes[link.site], link.after)
                radius = max(radius, max(rules.radius[link.before], rules.radius[link.after]) - 1)
    widen(sites, run, radius)
    clock.events += 1


@pasted
def _report(sites: Sites, rules: Rules, run: Run, weights: Weights, edges: Edges) -> None:
    clock, states = sites.clock[0], len(sites.census)
    measure_fluxes(sites, rules, run, weights)
    if clock.site != NONE:
        return
    for entry in range(states**2):
        sites.history[clock.output, entry - states**2] = edges.ends[entry // states, entry % states]
    record(sites, clock.time, clock.output + 1)


@kernel
def _advance(sites: Sites, rules: Rules, run: Run, weights: Weights, edges: Edges, stop: int) -> int:
    status, clock, storage = run.status[0], sites.clock[0], edges.storage[0]
    if not status.renewals:
        _begin(sites, rules, run, edges)
    pause, has_total = clock.work + BUDGET, False
    while clock.site == NONE:
        if clock.work > pause or storage.is_full or storage.edges > storage.most_edges:
            return PAUSED
        if not clock.drawn:
            if status.is_stale:
                windows.renew(sites, rules, run)
                if rules.weights_are_global:
                    outdate_all(run)
                    status.patience += len(sites.state)
                has_total = False
            if status.queued or not has_total:
                reweigh(sites, rules, run, weights, pause)
                has_total = not status.queued and clock.site == NONE and find_total(sites, rules, run, weights)
                if not has_total:
                    continue
            wait = exponential(sites.stream) / status.total if status.total else math.inf
            clock.time, clock.drawn = min(clock.time + wait, status.end), 1
        if sites.times[clock.output] < clock.time:
            _report(sites, rules, run, weights, edges)
            if clock.output == stop:
                return REACHED
            continue
        clock.drawn = 0
        clock.work += 1
        if clock.time == status.end:
            status.span = min(status.span * (32 if rules.weights_are_global and not status.total else 2), 1e300)
            status.is_stale = 1
            continue
        line = propose(sites, rules, run, weights)
        if line != NONE:
            _fire(sites, rules, run, weights, edges, line)
        elif status.rejected > status.patience:
            windows.narrow(run, windows.INSTANT)
            status.rejected = 0
    return BAD_RATE
