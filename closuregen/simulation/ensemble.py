"""Independent runs, done in batches that any worker can take."""

import math
import threading
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from closuregen.graphs import Adjacency, Graph, Lattice
from closuregen.groundwork.errors import ClosuregenError, GraphError, LimitError
from closuregen.groundwork.parallel import checkpoint
from closuregen.model import Model
from closuregen.model.symbols import Dependence
from closuregen.simulation.arcs import Arcs
from closuregen.simulation.changing import Changing
from closuregen.simulation.compiled import kernel
from closuregen.simulation.outbreaks import MAJOR, MINOR, UNDECIDED, UNSEEDED, OutbreakRule
from closuregen.simulation.patterns import Copies, Pattern, absent
from closuregen.simulation.percolation import critical_size
from closuregen.simulation.process import Engine, Process, prolonged
from closuregen.simulation.rules import warn_of_no_triangles
from closuregen.simulation.sites import Sites
from closuregen.simulation.starts import InitialStates
from closuregen.simulation.tallies import Batch, Tally

#: Proposals in all the runs of a simulation: some days on one core.
MAX_WORK = 10**13

#: The event rate is estimated after this many events, and this many for each site, by when an outbreak is over.
SETTLED_EVENTS, SETTLED_EVENTS_PER_SITE = 10_000_000, 20

#: From this many nodes on, the event rate is first estimated on a small graph, after some events there.
REHEARSED_FROM, REHEARSAL_SIZE, REHEARSAL_EVENTS = 1_000_000, 10_000, 2_000_000

#: Over all runs and output times, fluxes are measured at no fewer sites than this: about a millisecond of work.
FLUX_SAMPLES = 100_000

#: The work for which an undecided outbreak is followed past the last time: so much for each node, within two bounds.
FOLLOWED_PER_NODE, FOLLOWED = 100, (30_000, 3_000_000)
#: A start with a greater share of cases than this is hardly that of an outbreak, and is not worth that work.
FOLLOWED_SHARE = 0.2

#: Where only its peak shows an outbreak, the cases are also counted at these shares of the last time.
_WATCHED = np.geomspace(1e-5, 1, 80)

Array = NDArray[np.float64]


@dataclass
class Ensemble:
    """All that a run needs. Run number r draws from its own stream, so it is the same wherever it is done."""

    model: Model
    graph: Graph
    size: int | None
    values: Mapping[str, float]
    start: InitialStates
    times: Array  # in discrete time, numbers of steps
    time_step: float | None
    patterns: Mapping[str, Pattern]
    runs: int
    seed: int
    per_node: bool = False
    keeps_runs: bool = False
    major_only: bool = False  # whether patterns and nodes are counted in the major outbreaks alone
    outbreaks: OutbreakRule | None = None
    _fixed: tuple[Process, list[Copies]] | None = field(default=None, init=False)
    _critical: float | None = field(default=None, init=False)
    _lock: threading.RLock = field(default_factory=threading.RLock, init=False)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """Workers build the graph again, which is faster than sending it."""
        return type(self), tuple(value for name, value in vars(self).items() if not name.startswith("_"))

    @property
    def nodes(self) -> int:
        """The size of the graph, as it was asked for."""
        return self.size or self.graph.nodes or 1

    def batch(self, runs: range) -> Batch:
        """Do some runs."""
        states, nodes = len(self.model.states), self.graph.nodes or 0
        counts = [np.zeros((len(self.times), states**pattern.size)) for pattern in self.patterns.values()]
        seen = np.empty((len(self.times), nodes), np.uint8) if self.per_node else None
        per_node = None if seen is None else np.zeros((states, *seen.shape), np.min_scalar_type(len(runs)))
        tally, major, setting, kept = None, None, None, []
        for run in runs:
            checkpoint((run - runs.start) / len(runs))
            if setting is None or self.graph.is_random:
                setting = self._setting(run)
            before = [table.copy() for table in counts] if self.major_only else counts
            one = self._run(*setting, counts, seen, run, runs)
            all_are_major, tally = major is tally, one if tally is None else tally + one
            if self.keeps_runs:
                kept.append(one)
            if one.fates[MAJOR]:
                major = tally if all_are_major else one if major is None else major + one
            if self.major_only and not one.fates[MAJOR]:
                counts = before
            elif per_node is not None:
                for state, table in enumerate(per_node):
                    table += seen == state
        assert tally is not None
        shaped = zip(self.patterns.values(), counts, strict=True)
        tables = [pattern.symmetrised(table.reshape(-1, *[states] * pattern.size)) for pattern, table in shaped]
        return Batch(tally, major, kept, tables, per_node)

    def process(self) -> Process:
        """The model on the graph of the first run."""
        return self._setting(0)[0]

    def check_cost(self) -> None:
        """Refuse a large simulation that would be too long, from its event rate on a small graph of the same kind."""
        if self.nodes < REHEARSED_FROM or not self._has_a_small_twin():
            return
        with suppress(GraphError):  # a large unit cell may need a large graph
            process, _ = replace(self, size=REHEARSAL_SIZE, patterns={})._draw(np.random.default_rng(0))
            sites = process.start(replace(self.start, cases=None), self.times, np.random.SeedSequence(0))
            for _ in process.run(sites, each_output=False):
                if sites.clock["events"][0] > REHEARSAL_EVENTS:
                    self.check_pace(sites, self.times[-1], self.nodes / process.graph.nodes)
                    return

    def check_triangles(self) -> None:
        """Warn of a reaction on triangles if the graph has none. Of a random kind, that of the first run is judged."""
        makes_edges = any(rule.joins for rule in self.model.edge_rules)
        if not makes_edges and any(reaction.is_triangle for reaction in self.model.reactions):
            warn_of_no_triangles(self.model, self.process().graph)

    def check_pace(self, sites: Sites, end: float, scale: float = 1.0) -> None:
        """Refuse runs that would be too long at the pace of this one, once it has settled or if it is a rehearsal."""
        clock = sites.clock[0]
        if scale == 1 and clock["events"] <= max(SETTLED_EVENTS, SETTLED_EVENTS_PER_SITE * len(sites.state)):
            return
        share = float(clock["time"]) / float(end)
        if float(clock["work"]) * scale * self.runs > MAX_WORK * share:
            raise LimitError(
                f"the simulation is too long: a run makes about {clock['events'] * scale:.2g} events in the first "
                f"{share:.2g} of its time, so {self.runs:,} of them would pass the limit of {MAX_WORK:.0e} updates; "
                "lower the end time, the rates, the size or the number of runs"
            )

    def _has_a_small_twin(self) -> bool:
        is_large = self.graph.nodes is None and self.nodes > REHEARSAL_SIZE
        return is_large and max(self.graph.degree_distribution) <= REHEARSAL_SIZE // 10  # hubs need a large graph

    def _stream(self, run: int, purpose: int) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.seed, spawn_key=(run, purpose))

    def _setting(self, run: int) -> tuple[Process, list[Copies]]:
        """The graph of a run, and the patterns' copies in it."""
        rng = np.random.default_rng(self._stream(run, 1))
        if self.graph.is_random:
            return self._draw(rng)
        with self._lock:
            self._fixed = self._fixed or self._draw(np.random.default_rng(0))
        # Each batch takes its own sample of copies, so that the standard errors allow for the sampling.
        process, found = self._fixed
        if self.model.edge_rules:
            return process, found
        both = zip(self.patterns.values(), found, strict=True)
        return process, [
            copies if copies.weight == 1 else pattern.copies(process.graph, rng) for pattern, copies in both
        ]

    def _draw(self, rng: np.random.Generator) -> tuple[Process, list[Copies]]:
        lattice = self.graph if isinstance(self.graph, Lattice) else None
        graph = self.graph.realise(self.size, rng)
        process = Process(self.model, self.values, graph, self.time_step, lattice, Arcs.of(self.graph))
        if self.model.edge_rules:  # the copies are then found at each output time
            return process, []
        found = [pattern.copies(process.graph, rng) for pattern in self.patterns.values()]
        for label, copies in zip(self.patterns, found, strict=True):
            if not len(copies.nodes) and not self.graph.is_random:
                raise absent(label, self.graph)
        return process, found

    def _run(
        self,
        process: Process,
        found: list[Copies],
        counts: list[Array],
        seen: NDArray[np.uint8] | None,
        run: int,
        batch: range,
    ) -> Tally:
        """One run. Its patterns are added to `counts`, and its states at each time are left in `seen`."""
        samples = FLUX_SAMPLES // (self.runs * len(self.times))
        times, end = self.times, float(self.times[-1])
        if self.outbreaks and self.outbreaks.needs_peak:
            times = np.append(times, np.floor(end * _WATCHED) if self.time_step else end * _WATCHED)
        rows = times.argsort(kind="stable").argsort()[: len(self.times)]  # of the output times, among all
        sites = process.start(self.start, np.sort(times), self._stream(run, 0), samples)
        clock, nodes, first = sites.clock[0], process.graph.nodes, sites.census.copy()
        each_output, measured, copied_at = bool(self.patterns) or seen is not None, 0, -1
        steps = process.run(sites, each_output=each_output)
        for engine in prolonged(steps, sites, sites.times):
            if each_output and measured < len(rows) and clock["output"] > rows[measured]:
                if self.patterns and isinstance(engine, Changing) and clock["edge_events"] > copied_at:
                    graph, rng = engine.adjacency(), np.random.default_rng(self._stream(run, 2 + measured))
                    found = [pattern.copies(graph, rng) for pattern in self.patterns.values()]
                    copied_at = int(clock["edge_events"])
                if seen is not None:
                    seen[measured] = sites.state
                for copies, table in zip(found, counts, strict=True):
                    _count(sites.state, len(sites.census), copies.nodes, copies.weight, table[measured])
                measured += 1
            now = float(clock["time"])
            checkpoint((run - batch.start + (now / end if now < end else 1.0)) / len(batch))
            self.check_pace(sites, end)
        densities, events = sites.history[rows] / nodes, int(clock["events"])
        fates, extinct = Counter[str](), Counter[str]()
        if rule := self.outbreaks:
            fate = self._fate(rule, steps, sites, first)
            fates[fate], extinct[fate] = 1, int(fate != UNSEEDED and not densities[-1, rule.cases].any())
        return Tally(1, densities, np.zeros_like(densities), events, nodes, process.graph.edges, fates, extinct)

    def _fate(self, rule: OutbreakRule, run: Iterator[Engine], sites: Sites, first: NDArray[np.int64]) -> str:
        """What a run's outbreak is. One that is still small and going at the last time is followed further."""
        clock, history, nodes = sites.clock[0], sites.history, len(sites.state)
        if not (seeds := first[rule.cases].sum()):
            return UNSEEDED
        budget = clock["work"] + min(max(FOLLOWED_PER_NODE * nodes, FOLLOWED[0]), FOLLOWED[1])
        with suppress(ClosuregenError):  # the rates need to be valid only up to the last time
            while True:
                is_major = partial(rule.is_major, first, history, int(clock["events"] - clock["edge_events"]))
                if is_major(nodes) or is_major(self._critical_size(rule)):  # the first often spares finding the second
                    return MAJOR
                if not history[-1, rule.cases].any() or clock["time"] == math.inf:
                    return MINOR
                later, history = np.array([2 * sites.times[-1] or 1.0]), sites.history[-1:]
                if seeds > FOLLOWED_SHARE * nodes or later[0] > 1e300:
                    break
                if any(clock["work"] > budget for _ in prolonged(run, sites, later)):
                    break
        return UNDECIDED

    def _critical_size(self, rule: OutbreakRule) -> float:
        """The new cases of an outbreak at the threshold. A small graph of the same kind gives those of a large one."""
        with self._lock:
            if self._critical is None:
                graph, scale, start, rng = None, 1.0, self.start.on(self.nodes), np.random.default_rng(0)
                if self._has_a_small_twin():
                    with suppress(GraphError):
                        graph = self.graph.realise(REHEARSAL_SIZE, rng)
                        scale = self.nodes / graph.nodes
                graph, shares = graph or self.process().graph, np.array(list(start.densities.values()))
                states = replace(start, cases=None).draw(graph.nodes, rng)[0]
                is_host, seeded = np.isin(states, rule.hosts), shares[rule.cases].sum() / shares[rule.hosts].sum()
                seeding = seeded * is_host if start.fixed is None else np.isin(states, rule.cases).astype(float)
                is_global = any(Dependence.DENSITY in reaction.depends_on for reaction in self.model.reactions)
                arcs = Arcs.of(self.graph) or graph
                if (is_global or self.model.edge_rules) and is_host.any():  # any host can reach any other
                    arcs = Adjacency.from_edges(graph.nodes, *rng.choice(np.flatnonzero(is_host), (2, 8 * graph.nodes)))
                self._critical = critical_size(arcs, is_host, seeding, scale)
            return self._critical


@kernel
def _count(state: NDArray[np.uint8], states: int, copies: NDArray[np.int32], weight: float, table: Array) -> None:
    for copy in range(len(copies)):
        entry = 0
        for site in range(copies.shape[1]):
            entry = entry * states + state[copies[copy, site]]
        table[entry] += weight
