"""The verdict on one run. One that is still small and going at the last time is followed further."""

import math
import threading
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from closuregen.graphs import Adjacency
from closuregen.groundwork.errors import ClosuregenError
from closuregen.model import Dependence
from closuregen.simulation.engines.base import Engine
from closuregen.simulation.engines.state import RunState
from closuregen.simulation.experiment import Experiment
from closuregen.simulation.outbreaks.percolation import critical_size
from closuregen.simulation.outbreaks.rule import Fate, OutbreakRule
from closuregen.simulation.process import prolonged
from closuregen.simulation.topology import EITHER, OUTGOING, EdgeSet, Topology

#: The work for which an undecided outbreak is followed past the last time: so much for each node, within two bounds.
FOLLOWED_PER_NODE, FOLLOWED = 100, (30_000, 3_000_000)
#: A start with a greater share of cases than this is hardly that of an outbreak, and is not worth that work.
FOLLOWED_SHARE = 0.2
#: Where any host can reach any other, a random graph with so many edges for each node stands for their contacts.
_MIXING_EDGES = 8


class OutbreakJudge:
    """Applies a rule to the runs of an experiment, in any number of threads."""

    def __init__(self, experiment: Experiment, rule: OutbreakRule) -> None:
        self.experiment, self.rule = experiment, rule
        # The expected share decides, since by each run's own, chance would leave some runs of one start undecided.
        self._follows = np.array(list(experiment.start.densities.values()))[rule.cases].sum() <= FOLLOWED_SHARE
        self._critical: float | None = None
        self._lock = threading.Lock()

    def fate(self, run: Iterator[Engine], sites: RunState, first: NDArray[np.int64]) -> Fate:
        """That of a run which has made its last output, and whose census at time 0 was `first`."""
        rule, clock, history, nodes = self.rule, sites.clock[0], sites.history, len(sites.state)
        if not first[rule.cases].any():
            return Fate.UNSEEDED
        budget = clock["work"] + min(max(FOLLOWED_PER_NODE * nodes, FOLLOWED[0]), FOLLOWED[1])
        with suppress(ClosuregenError):  # the rates need to be valid only up to the last time
            while True:
                is_major = partial(rule.is_major, first, history, int(clock["events"] - clock["edge_events"]))
                if is_major(nodes) or is_major(self.critical_size):  # the first often spares finding the second
                    return Fate.MAJOR
                if not history[-1, rule.cases].any() or clock["time"] == math.inf:
                    return Fate.MINOR
                later, history = np.array([2 * sites.times[-1] or 1.0]), sites.history[-1:]
                if not self._follows or later[0] > 1e300:
                    break
                if any(clock["work"] > budget for _ in prolonged(run, sites, later)):
                    break
        return Fate.UNDECIDED

    @property
    def critical_size(self) -> float:
        """The new cases of an outbreak at the threshold. They are found when a run first needs them."""
        with self._lock:
            if self._critical is None:
                self._critical = _critical_size(self.experiment, self.rule)
            return self._critical


def _critical_size(experiment: Experiment, rule: OutbreakRule) -> float:
    """Percolate among the hosts of a typical start. A small graph of the same kind stands for a large one."""
    model, start, rng = experiment.model, experiment.start.on(experiment.nodes), np.random.default_rng(0)
    small = experiment.small_graph()
    graph, scale = (small, experiment.nodes / small.nodes) if small else (experiment.adjacency(), 1.0)
    states = (replace(start, cases=None) if start.fixed is None else start).draw(graph.nodes, rng)[0]
    is_host, shares = np.isin(states, rule.hosts), np.array(list(start.densities.values()))
    if start.fixed is None:
        seeding = is_host * shares[rule.cases].sum() / shares[rule.hosts].sum()
    else:
        seeding = np.isin(states, rule.cases).astype(float)
    is_mixed = model.edge_rules or any(Dependence.DENSITY in reaction.depends_on for reaction in model.reactions)
    if is_mixed and is_host.any():
        ends = rng.choice(np.flatnonzero(is_host), (2, _MIXING_EDGES * graph.nodes))
        topology = Topology(Adjacency.from_edges(graph.nodes, *ends))
    else:
        topology = Topology.of(experiment.graph, graph)
    arcs = topology.neighbours(EdgeSet(side=OUTGOING if topology.is_directed else EITHER))
    return critical_size(arcs, is_host, seeding, scale)
