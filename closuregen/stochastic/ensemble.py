"""Independent runs, done in batches that any worker can take."""

import threading
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from closuregen.graphs import Graph, Lattice
from closuregen.groundwork.errors import GraphError, LimitError
from closuregen.groundwork.parallel import checkpoint
from closuregen.model import Model
from closuregen.stochastic.arcs import Arcs
from closuregen.stochastic.changing import Changing
from closuregen.stochastic.compiled import kernel
from closuregen.stochastic.patterns import Copies, Pattern, absent
from closuregen.stochastic.process import Process
from closuregen.stochastic.rules import warn_of_no_triangles
from closuregen.stochastic.sites import Sites
from closuregen.stochastic.starts import Start
from closuregen.stochastic.tallies import Batch, Tally, least_events

#: Proposals in all the runs of a simulation: some days on one core.
MAX_WORK = 10**13

#: The event rate is estimated after this many events, and this many for each site, by when an outbreak is over.
SETTLED_EVENTS, SETTLED_EVENTS_PER_SITE = 10_000_000, 20

#: From this many nodes on, the event rate is first estimated on a small graph, after some events there.
REHEARSED_FROM, REHEARSAL_SIZE, REHEARSAL_EVENTS = 1_000_000, 10_000, 2_000_000

#: Over all runs and output times, fluxes are measured at no fewer sites than this: about a millisecond of work.
FLUX_SAMPLES = 100_000

Array = NDArray[np.float64]


@dataclass
class Ensemble:
    """All that a run needs. Run number r draws from its own stream, so it is the same wherever it is done."""

    model: Model
    graph: Graph
    size: int | None
    values: Mapping[str, float]
    start: Start
    times: Array  # in discrete time, numbers of steps
    time_step: float | None
    patterns: Mapping[str, Pattern]
    runs: int
    seed: int
    cases: list[int]  # the states whose loss is an extinction
    per_node: bool = False
    keeps_runs: bool = False
    major_only: bool = False  # whether patterns and nodes are counted in the major outbreaks alone
    remains: list[int] | None = None  # the states whose growth measures an outbreak, if its events do not
    _fixed: tuple[Process, list[Copies]] | None = field(default=None, init=False)
    _lock: threading.Lock = field(default_factory=threading.Lock, init=False)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """Workers build the graph again, which is faster than sending it."""
        return type(self), tuple(value for name, value in vars(self).items() if not name.startswith("_"))

    def batch(self, runs: range, least: float = 0.0) -> Batch:
        """Do some runs. One that dies out is minor if it has fewer than `least` events, or too few for its graph."""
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
            is_minor = one.minor(least or least_events(one.nodes))
            if self.keeps_runs:
                kept.append(one)
            elif not is_minor:
                major = tally if all_are_major else one if major is None else major + one
            if is_minor and self.major_only:
                counts = before
            elif per_node is not None:
                for state, table in enumerate(per_node):
                    table += seen == state
        assert tally is not None
        shaped = zip(self.patterns.values(), counts, strict=True)
        tables = [pattern.symmetrised(table.reshape(-1, *[states] * pattern.size)) for pattern, table in shaped]
        return Batch(tally, major, kept, tables, per_node)

    def check_cost(self) -> None:
        """Refuse a large simulation that would be too long, from its event rate on a small graph of the same kind."""
        if self.graph.nodes is not None or self.size is None or self.size < REHEARSED_FROM:
            return
        if max(self.graph.degree_distribution) > REHEARSAL_SIZE // 10:  # such hubs need a large graph
            return
        with suppress(GraphError):  # and so may a large unit cell
            process, _ = replace(self, size=REHEARSAL_SIZE, patterns={})._draw(np.random.default_rng(0))
            sites = process.start(replace(self.start, cases=None), self.times, np.random.SeedSequence(0))
            for _ in process.run(sites, each_output=False):
                if sites.clock["events"][0] > REHEARSAL_EVENTS:
                    self._check_pace(sites, self.size / process.graph.nodes)
                    return

    def check_triangles(self) -> None:
        """Warn of a reaction on triangles if the graph has none. Of a random kind, that of the first run is judged."""
        makes_edges = any(rule.joins for rule in self.model.edge_rules)
        if not makes_edges and any(reaction.is_triangle for reaction in self.model.reactions):
            warn_of_no_triangles(self.model, self._setting(0)[0].graph)

    def _check_pace(self, sites: Sites, scale: float = 1.0) -> None:
        clock = sites.clock[0]
        share = float(clock["time"]) / float(self.times[-1])
        if float(clock["work"]) * scale * self.runs > MAX_WORK * share:
            raise LimitError(
                f"the simulation is too long: a run makes about {clock['events'] * scale:.2g} events in the first "
                f"{share:.2g} of its time, so {self.runs:,} of them would pass the limit of {MAX_WORK:.0e} updates; "
                "lower the end time, the rates, the size or the number of runs"
            )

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
        sites = process.start(self.start, self.times, self._stream(run, 0), samples)
        clock, end, nodes = sites.clock[0], float(self.times[-1]), process.graph.nodes
        settled = max(SETTLED_EVENTS, SETTLED_EVENTS_PER_SITE * nodes)
        measured, seeded = 0, not self.cases or sites.census[self.cases].any()
        before = int(sites.census[self.remains or []].sum())
        each_output, copied_at = bool(self.patterns) or seen is not None, -1
        for engine in process.run(sites, each_output=each_output):
            if each_output and clock["output"] > measured:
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
            if clock["events"] > settled:
                self._check_pace(sites)
        densities, events = sites.history / nodes, int(clock["events"])
        # A case that has come and gone has made two events.
        reactions = events - int(clock["edge_events"])
        size = reactions if self.remains is None else 2 * (round(sites.history[-1, self.remains].sum()) - before)
        extinct = Counter([size] if self.cases and seeded and not densities[-1, self.cases].any() else [])
        return Tally(
            1, densities, np.zeros_like(densities), events, nodes, process.graph.edges, int(not seeded), extinct, size
        )


@kernel
def _count(state: NDArray[np.uint8], states: int, copies: NDArray[np.int32], weight: float, table: Array) -> None:
    for copy in range(len(copies)):
        entry = 0
        for site in range(copies.shape[1]):
            entry = entry * states + state[copies[copy, site]]
        table[entry] += weight
