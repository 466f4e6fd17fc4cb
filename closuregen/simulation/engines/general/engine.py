"""Exact simulation of any model on any kind of graph, by composition and rejection.

Each rule belongs to one of its sites, the anchor, and each node has an upper bound on the rate of the placements that
are anchored at it. Proposals come at the sum of these bounds. One draws a node by its bound and a placement there, and
is accepted by its true rate, which makes the run exact whatever the bounds are. `tightening.py` keeps them close.
"""

import math
import sys

import numpy as np
from numpy.typing import NDArray

from closuregen.graphs import Adjacency
from closuregen.groundwork.errors import LimitError
from closuregen.simulation.checks import MAX_RATE, most_new_edges
from closuregen.simulation.engines.base import Engine, RulesOnGraph
from closuregen.simulation.engines.compiled import kernel
from closuregen.simulation.engines.general.groups import UNLISTED, Groups, group_at, member, total_bound
from closuregen.simulation.engines.general.proposals import fire, measure, propose, sort_by_degree
from closuregen.simulation.engines.general.rewiring import Rewiring, adjacency_of, enter, with_room
from closuregen.simulation.engines.general.run import BLOCK, LOOSE, STATUS, Anchors, GeneralRun, anchors_of
from closuregen.simulation.engines.general.tightening import (
    ask_to_weigh,
    is_worth_tightening,
    loose_group,
    regroup,
    renew,
    reweigh,
)
from closuregen.simulation.engines.general.windows import Window, lengthen
from closuregen.simulation.engines.rates import recount
from closuregen.simulation.engines.state import PAUSED, REACHED, RunState, record
from closuregen.simulation.engines.streams import exponential
from closuregen.simulation.engines.workspace import Workspace
from closuregen.simulation.rules import NONE

#: Up to this many arcs, a graph stays in the processor's cache. It bears on speed alone, never on a result.
CACHED_ARCS = 150_000
#: The work of starting afresh with other anchors, beyond a pass over the graph; and the gain that they must promise.
_RESTART_COST, _GAIN = 20_000, 1.4
#: In comparing the ways of a rule, this stands for a rate without a bound.
_UNBOUNDED = 1e260
_LARGEST = sys.float_info.max


class AnchorChoice:
    """Anchors each rule at the site that makes the fewest proposals, which is mostly the one in the rarest state."""

    def __init__(self, setting: RulesOnGraph) -> None:
        self.setting, ways = setting, setting.encoding.ways
        self._mean_bound = np.minimum(setting.bounds, setting.walks.clip(max=1e20) * _UNBOUNDED) @ setting.shares
        self._states, self._rules, self._starts = ways["state"], ways["rule"], np.flatnonzero(ways["anchor"] == 0)

    def best(self, census: NDArray[np.int64], present: Anchors | None = None) -> Anchors:
        """The anchors for this census. The present ones are kept unless others are much better."""
        proposals = (census[self._states] + 1) * self._mean_bound
        chosen = np.lexsort((proposals, self._rules))[self._starts]
        if present and proposals[present.chosen].sum() <= _GAIN * proposals[chosen].sum():
            return present
        return anchors_of(self.setting.encoding, tuple(chosen.tolist()), len(self.setting.shares))


class General(Engine):
    """The engine. Runs in any number of threads may share an `AnchorChoice`."""

    _run: GeneralRun
    _is_fresh: bool

    def __init__(self, sites: RunState, choice: AnchorChoice) -> None:
        self.setting, self._sites, self._choice = choice.setting, sites, choice
        self._start(choice.best(sites.census), choice.setting.adjacency)

    def advance(self, stop: int, budget: int) -> int:
        run, is_fresh, self._is_fresh = self._run, self._is_fresh, False
        outcome = _advance(run, is_fresh, stop, budget)
        if error := run.space.error(self.setting.model, self.setting.encoding):
            raise error
        anchors, is_full = run.anchors, False
        if run.rewiring:
            self._check_edges(run.rewiring)
            is_full = run.rewiring.storage["is_full"][0]
        if not run.status["review"][0]:
            anchors, run.status["review"] = self._choice.best(self._sites.census, anchors), self._restart_cost
        if is_full or anchors is not run.anchors:  # the process has no memory, so this leaves it exact
            graph = self.adjacency()
            del run, self._run
            self._start(anchors, graph)
        return outcome

    def adjacency(self) -> Adjacency:
        return adjacency_of(self._run.space.graph) if self._run.rewiring else self.setting.adjacency

    def _start(self, anchors: Anchors, adjacency: Adjacency) -> None:
        setting, sites, nodes = self.setting, self._sites, adjacency.nodes
        graph, rewiring, groups = setting.graph, None, Groups.empty(nodes, LOOSE + len(anchors.labels))
        if setting.model.edge_rules:
            graph, most_edges = with_room(adjacency), setting.adjacency.edges + most_new_edges(nodes)
            rewiring = Rewiring.of(graph, len(sites.census), setting.kind, most_edges)
        elif len(setting.shares) > 1:
            groups.entries["kind"] = setting.kind
        self._restart_cost, self._is_fresh = _RESTART_COST + nodes + adjacency.edges, True
        status = np.zeros(1, STATUS)
        status["end"], status["is_stale"], status["review"] = math.inf, 1, self._restart_cost
        self._run = GeneralRun(
            Workspace.of(sites, graph, setting.encoding, setting.encoding.ways[anchors.chosen], MAX_RATE),
            anchors,
            groups,
            Window.of(setting),
            rewiring,
            status,
            price=math.ceil(2 + 2 * min(nodes, (1 + 2 * adjacency.edges / nodes) ** min(anchors.radius, 2))),
            walks=setting.walks[anchors.chosen],
            choices=setting.choices[anchors.chosen],
            bounds=setting.bounds[anchors.chosen],
            numbers=np.empty(3 * BLOCK),
            guess=np.empty(BLOCK if len(graph.indices) > CACHED_ARCS else 0, np.int64),
            queue=np.empty(nodes, np.uint32),
        )

    def _check_edges(self, rewiring: Rewiring) -> None:
        storage, model, nodes = rewiring.storage[0], self.setting.model, len(self._sites.state)
        if storage["edges"] > storage["most_edges"]:
            rule = next(rule for rule in model.edge_rules if not rule.cuts)
            raise LimitError(
                f"{model.place(rule)}: by the time {self._sites.clock[0]['time']:.3g}, '{rule.arrow}' has raised the "
                f"mean degree to {2 * storage['edges'] / nodes:,.0f}, and a run on {nodes:,} nodes may gain at most "
                f"{most_new_edges(nodes):,} edges; end it sooner, lower that rate, or let edges be cut"
            )


@kernel
def _advance(run: GeneralRun, is_fresh: bool, stop: int, budget: int) -> int:
    space, sites, groups, status = run.space, run.space.sites, run.groups, run.status[0]
    clock, none = sites.clock[0], np.int64(NONE)
    for node in range(len(sites.state) if is_fresh else 0):
        recount(space.formulas, space, node, none, np.int64(sites.state[node]))
        enter(run.rewiring, space, node, none)
        sort_by_degree(run.rewiring, run, node)
        if run.anchors.group[sites.state[node], 0] != UNLISTED:
            regroup(run, node, loose_group(run, node))
    status.pause, total = clock.work + budget, 0.0
    is_summed = False
    while clock.work < status.pause and space.fault[0].way == NONE:
        if status.is_stale:
            renew(run)
            is_summed = False
            continue
        if status.queued:
            status.queued -= 1
            reweigh(run, np.int64(run.queue[status.queued]))
            is_summed = False
            continue
        if not is_summed:
            total, is_summed = total_bound(groups), True
        if total == math.inf:  # a node without a loose bound would be proposed at once
            ask_to_weigh(run, member(groups, group_at(groups, _LARGEST), np.int64(0)))
            continue
        if not clock.drawn:
            clock.time = min(clock.time + exponential(sites.stream) / total if total else math.inf, status.end)
        while sites.times[clock.output] <= clock.time and sites.times[clock.output] < status.end:
            measure(run)
            record(sites)
            if clock.output == stop:
                clock.drawn = 1
                return REACHED
        clock.drawn = 0
        clock.work += 1
        if clock.time == status.end:
            lengthen(run.window, total == 0)
            status.is_stale = 1
            continue

        node, way = propose(run, total)
        if way != NONE:
            fire(run, way)
            is_summed = False
        else:
            status.review -= 1
            if status.review == 0:
                status.pause = 0
            if is_worth_tightening(run):
                ask_to_weigh(run, node)
    return PAUSED
