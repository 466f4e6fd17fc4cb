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
from closuregen.stochastic.compiled import kernel
from closuregen.stochastic.patterns import Copies, Pattern, absent
from closuregen.stochastic.process import Process
from closuregen.stochastic.rules import warn_of_no_triangles
from closuregen.stochastic.sites import Sites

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
class Tally:
    """Sums over runs. `mean` has the densities and then the fluxes, and `squares` sums their squared deviations.

    `unseeded` counts the runs that had no case at the start, and `extinct` counts the others that have none at the end,
    by their number of events. `most_events` are those of the busiest run.
    """

    runs: int
    mean: Array
    squares: Array
    events: int
    nodes: int
    edges: int
    unseeded: int
    extinct: Counter[int]
    most_events: int

    def __add__(self, other: "Tally") -> "Tally":
        runs, gap = self.runs + other.runs, other.mean - self.mean
        mean = self.mean + gap * (other.runs / runs)
        with np.errstate(over="ignore"):  # a flux may be as large as 1e250
            squares = self.squares + other.squares + gap**2 * (self.runs * other.runs / runs)  # Chan, Golub and LeVeque
        sums = self.events + other.events, self.nodes + other.nodes, self.edges + other.edges
        lost = self.unseeded + other.unseeded, self.extinct + other.extinct
        return Tally(runs, mean, squares, *sums, *lost, max(self.most_events, other.most_events))


@dataclass
class Ensemble:
    """All that a run needs. Run number r draws from its own stream, so it is the same wherever it is done."""

    model: Model
    graph: Graph
    size: int | None
    values: Mapping[str, float]
    densities: Array
    times: Array  # in discrete time, numbers of steps
    time_step: float | None
    patterns: Mapping[str, Pattern]
    runs: int
    seed: int
    cases: list[int]  # the states whose loss is an extinction
    _fixed: tuple[Process, list[Copies]] | None = field(default=None, init=False)
    _lock: threading.Lock = field(default_factory=threading.Lock, init=False)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """Workers build the graph again, which is faster than sending it."""
        return type(self), tuple(value for name, value in vars(self).items() if not name.startswith("_"))

    def batch(self, runs: range) -> tuple[Tally, list[Array]]:
        """Do some runs. With the tally comes, for each pattern, how many copies were in each configuration."""
        states = len(self.model.states)
        counts = [np.zeros((len(self.times), states**pattern.size)) for pattern in self.patterns.values()]
        tally, setting = None, None
        for run in runs:
            checkpoint((run - runs.start) / len(runs))
            if setting is None or self.graph.is_random:
                setting = self._setting(run)
            one = self._run(*setting, counts, run, runs)
            tally = one if tally is None else tally + one
        assert tally is not None
        shaped = zip(self.patterns.values(), counts, strict=True)
        return tally, [pattern.symmetrised(table.reshape(-1, *[states] * pattern.size)) for pattern, table in shaped]

    def check_cost(self) -> None:
        """Refuse a large simulation that would be too long, from its event rate on a small graph of the same kind."""
        if self.graph.nodes is not None or self.size is None or self.size < REHEARSED_FROM:
            return
        if max(self.graph.degree_distribution) > REHEARSAL_SIZE // 10:  # such hubs need a large graph
            return
        with suppress(GraphError):  # and so may a large unit cell
            process, _ = replace(self, size=REHEARSAL_SIZE, patterns={})._draw(np.random.default_rng(0))
            sites = process.start(self.densities, self.times, np.random.SeedSequence(0))
            for _ in process.run(sites, each_output=False):
                if sites.clock["events"][0] > REHEARSAL_EVENTS:
                    self._check_pace(sites, self.size / process.graph.nodes)
                    return

    def check_triangles(self) -> None:
        """Warn of a reaction on triangles if the graph has none. Of a random kind, that of the first run is judged."""
        if any(reaction.is_triangle for reaction in self.model.reactions):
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
        both = zip(self.patterns.values(), found, strict=True)
        return process, [
            copies if copies.weight == 1 else pattern.copies(process.graph, rng) for pattern, copies in both
        ]

    def _draw(self, rng: np.random.Generator) -> tuple[Process, list[Copies]]:
        lattice = self.graph if isinstance(self.graph, Lattice) else None
        process = Process(self.model, self.values, self.graph.realise(self.size, rng), self.time_step, lattice)
        found = [pattern.copies(process.graph, rng) for pattern in self.patterns.values()]
        for label, copies in zip(self.patterns, found, strict=True):
            if not len(copies.nodes) and not self.graph.is_random:
                raise absent(label, self.graph)
        return process, found

    def _run(self, process: Process, found: list[Copies], counts: list[Array], run: int, batch: range) -> Tally:
        samples = FLUX_SAMPLES // (self.runs * len(self.times))
        sites = process.start(self.densities, self.times, self._stream(run, 0), samples)
        clock, end, nodes = sites.clock[0], float(self.times[-1]), process.graph.nodes
        settled = max(SETTLED_EVENTS, SETTLED_EVENTS_PER_SITE * nodes)
        measured, seeded = 0, not self.cases or sites.census[self.cases].any()
        for _ in process.run(sites, each_output=bool(found)):
            if found and clock["output"] > measured:
                for copies, table in zip(found, counts, strict=True):
                    _count(sites.state, len(sites.census), copies.nodes, copies.weight, table[measured])
                measured += 1
            now = float(clock["time"])
            checkpoint((run - batch.start + (now / end if now < end else 1.0)) / len(batch))
            if clock["events"] > settled:
                self._check_pace(sites)
        densities, events = sites.history / nodes, int(clock["events"])
        extinct = Counter([events] if self.cases and seeded and not densities[-1, self.cases].any() else [])
        return Tally(
            1, densities, np.zeros_like(densities), events, nodes, process.graph.edges, int(not seeded), extinct, events
        )


@kernel
def _count(state: NDArray[np.uint8], states: int, copies: NDArray[np.int32], weight: float, table: Array) -> None:
    for copy in range(len(copies)):
        entry = 0
        for site in range(copies.shape[1]):
            entry = entry * states + state[copies[copy, site]]
        table[entry] += weight
