"""Independent runs, made in batches that any worker can take. Importing this module loads Numba."""

import threading
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from closuregen.graphs import Graph, Lattice
from closuregen.graphs.patterns import Occurrences, absent
from closuregen.groundwork.members import family_totals
from closuregen.groundwork.parallel import checkpoint
from closuregen.runs.observables import Array
from closuregen.simulation.checks import warn_of_no_triangles
from closuregen.simulation.engines.compiled import kernel
from closuregen.simulation.experiment import Experiment
from closuregen.simulation.outbreaks.rule import Fate
from closuregen.simulation.outbreaks.verdict import OutbreakJudge
from closuregen.simulation.pace import check_pace
from closuregen.simulation.process import Process, prolonged
from closuregen.simulation.recording import Recording
from closuregen.simulation.tallies import Batch, Tally, total_of

#: Over all runs and output times, fluxes are measured at no fewer sites than this: about a millisecond of work.
FLUX_SAMPLES = 100_000

#: Where only its peak shows an outbreak, the cases are also counted at these shares of the last time.
_WATCHED = np.geomspace(1e-5, 1, 80)
#: The numbers of a run's random streams. On a changing graph, each output time has one more, to sample the copies.
_EVENTS, _GRAPH, _COPIES = range(3)


class Sampler:
    """Makes the runs of an experiment. Each has random streams of its own, so it is the same wherever it is made."""

    def __init__(self, experiment: Experiment, recording: Recording, runs: int, seed: int) -> None:
        self.experiment, self.recording, self.runs, self.seed = experiment, recording, runs, seed
        self._judge = recording.outbreaks and OutbreakJudge(experiment, recording.outbreaks)
        self._fixed: tuple[Process, list[Occurrences]] | None = None
        self._lock = threading.Lock()
        times = outputs = experiment.clock_times(recording.times)
        if recording.outbreaks and recording.outbreaks.needs_peak:
            watched = outputs[-1] * _WATCHED
            times = np.append(outputs, np.floor(watched) if experiment.time_step else watched)
        self._places = np.empty(0, np.intp)  # each node's site in the period
        if isinstance(lattice := experiment.graph, Lattice) and lattice.period:
            self._places = lattice.period_sites(lattice.sides)
        self._times = np.sort(times)
        self._rows = times.argsort(kind="stable").argsort()[: len(outputs)]  # of the output times, among all

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """Workers build the graph again, which is faster than sending it."""
        return type(self), (self.experiment, self.recording, self.runs, self.seed)

    def check_triangles(self) -> None:
        """Warn of a reaction on triangles if the graph has none. Of a random kind, that of the first run is judged."""
        model = self.experiment.model
        if any(each.is_triangle for each in model.reactions) and not any(rule.joins for rule in model.edge_rules):
            warn_of_no_triangles(model, self._setting(0)[0].graph)

    def batch(self, runs: range) -> Batch:
        """Make the runs of these numbers, and sum what they record."""
        recording, states = self.recording, len(self.experiment.model.states)
        patterns, shape = recording.patterns.values(), (len(recording.times), self.experiment.nodes)
        counts = [np.zeros((len(recording.times), states**pattern.size)) for pattern in patterns]
        is_chain = isinstance(lattice := self.experiment.graph, Lattice) and lattice.dimension == 1
        seen, snapshot = None, None
        if recording.per_node or recording.snapshot:
            nodes = self.experiment.graph.realised_size(shape[1])
            seen = np.empty((shape[0] if recording.per_node or is_chain else 1, nodes), np.uint8)
        per_node = np.zeros((states, *shape), np.min_scalar_type(len(runs))) if recording.per_node else None
        tally, major, setting, kept = None, None, None, []
        for run in runs:
            checkpoint((run - runs.start) / len(runs))
            if setting is None or self.experiment.graph.is_random:
                setting = self._setting(run)
            before = [table.copy() for table in counts] if recording.major_only else counts
            one = self._run(*setting, counts, seen, run, runs)
            tally = total_of([tally, one])
            if recording.keep_runs:
                kept.append(replace(one, mean=one.mean[:, :states].copy(), squares=np.empty(0)))
            if one.fates[Fate.MAJOR]:
                major = total_of([major, one])
            if recording.major_only and not one.fates[Fate.MAJOR]:
                counts = before
                continue
            for state, table in enumerate(() if per_node is None else per_node):
                table += seen == state
            if recording.snapshot and snapshot is None and seen is not None:
                snapshot = seen[0 if is_chain else -1 :].copy()
        assert tally is not None
        shaped = zip(patterns, counts, strict=True)
        tables = [pattern.symmetrised(table.reshape(-1, *[states] * pattern.size)) for pattern, table in shaped]
        return Batch(tally, major, kept, tables, per_node, snapshot)

    def _stream(self, run: int, purpose: int) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.seed, spawn_key=(run, purpose))

    def _setting(self, run: int) -> tuple[Process, list[Occurrences]]:
        """The model on the graph of a run, and the patterns' copies in that graph."""
        rng = np.random.default_rng(self._stream(run, _GRAPH))
        if self.experiment.graph.is_random:
            return self._draw(rng)
        with self._lock:
            self._fixed = self._fixed or self._draw(np.random.default_rng(0))
        # Each batch takes its own sample of copies, so that the standard errors allow for the sampling.
        process, found = self._fixed
        return process, [
            copies if copies.weight == 1 else pattern.copies(process.graph.simple, rng)
            for pattern, copies in zip(self.recording.patterns.values(), found, strict=False)
        ]

    def _draw(self, rng: np.random.Generator) -> tuple[Process, list[Occurrences]]:
        experiment, patterns = self.experiment, self.recording.patterns
        process = experiment.process(experiment.adjacency(rng))
        if experiment.model.edge_rules:  # the copies are then found at each output time
            return process, []
        found = [pattern.copies(process.graph.simple, rng) for pattern in patterns.values()]
        for label, copies in zip(patterns, found, strict=True):
            if not len(copies.nodes) and not experiment.graph.is_random:
                raise absent(label, experiment.graph)
        return process, found

    def _run(
        self,
        process: Process,
        found: list[Occurrences],
        counts: list[Array],
        seen: NDArray[np.uint8] | None,
        run: int,
        batch: range,
    ) -> Tally:
        """One run. Its patterns are added to `counts`, and its states at each time are left in `seen`."""
        patterns, rows, end = self.recording.patterns.values(), self._rows, float(self._times[-1])
        samples = FLUX_SAMPLES // (self.runs * len(rows))
        sites = process.start(self.experiment.start, self._times, self._stream(run, _EVENTS), samples)
        clock, nodes, first = sites.clock[0], process.graph.nodes, sites.census.copy()
        of_kind = _sites_of_kinds(self.experiment.graph, nodes)
        by_kind, places = np.zeros((len(rows), len(of_kind), len(first))), self._places
        profiles = np.zeros((len(rows), len(first) * (count := places.max(initial=-1) + 1)))
        each_output, measured, copied_at = bool(patterns or of_kind or count) or seen is not None, 0, -1
        steps = process.run(sites, each_output=each_output)
        for engine in prolonged(steps, sites, sites.times):
            if each_output and measured < len(rows) and clock["output"] > rows[measured]:
                if patterns and process.model.edge_rules and clock["edge_events"] > copied_at:
                    graph, rng = engine.adjacency(), np.random.default_rng(self._stream(run, _COPIES + measured))
                    found = [pattern.copies(graph, rng) for pattern in patterns]
                    copied_at = int(clock["edge_events"])
                if seen is not None:
                    seen[min(measured, len(seen) - 1)] = sites.state
                if count:
                    profiles[measured] = np.bincount(
                        sites.state.astype(np.intp) * count + places, None, profiles.shape[1]
                    )
                for shares, chosen in zip(by_kind[measured], of_kind, strict=True):
                    shares[:] = np.bincount(sites.state[chosen], minlength=len(first)) / len(chosen)
                for copies, table in zip(found, counts, strict=True):
                    _count(sites.state, len(sites.census), copies.nodes, copies.weight, table[measured])
                measured += 1
            now = float(clock["time"])
            checkpoint((run - batch.start + (now / end if now < end else 1.0)) / len(batch))
            check_pace(sites, end, self.runs)
        densities = sites.history[rows] / nodes
        totals = family_totals(dict(zip(process.model.states, densities.T, strict=False)))
        densities = np.column_stack(
            [densities, *totals.values(), by_kind.reshape(len(rows), -1), profiles * count / nodes]
        )
        tally = Tally(1, densities, np.zeros_like(densities), int(clock["events"]), nodes, process.graph.edges)
        if self._judge:
            fate = self._judge.fate(steps, sites, first)
            tally.fates[fate] = 1
            tally.extinct[fate] = int(fate != Fate.UNSEEDED and not densities[-1, self._judge.rule.cases].any())
        return tally


def _sites_of_kinds(graph: Graph, nodes: int) -> list[NDArray[np.intp]]:
    """The nodes of each kind whose densities are reported."""
    if not isinstance(graph, Lattice):
        return []
    cells = np.arange(nodes).reshape(-1, len(graph.sites))
    return [cells[:, graph.site_kinds[kind]].ravel() for kind in graph.reported_kinds]


@kernel
def _count(state: NDArray[np.uint8], states: int, copies: NDArray[np.int32], weight: float, table: Array) -> None:
    """Add each copy of a pattern to the entry of its configuration."""
    for copy in range(len(copies)):
        entry = 0
        for site in range(copies.shape[1]):
            entry = entry * states + state[copies[copy, site]]
        table[entry] += weight
