"""From finished batches of runs to the result of a simulation."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from closuregen.graphs import Lattice, Network, node_labels
from closuregen.graphs.patterns import absent
from closuregen.groundwork.errors import InputError
from closuregen.groundwork.members import families
from closuregen.runs.edge_mix import EdgeMix
from closuregen.runs.measurement import Measurement
from closuregen.runs.per_node import NetworkEdges, PerNode
from closuregen.runs.profiles import Profiles
from closuregen.simulation.checks import recorded_columns
from closuregen.simulation.experiment import Experiment
from closuregen.simulation.outbreaks.counts import Extinctions, Outbreaks
from closuregen.simulation.outbreaks.rule import Fate
from closuregen.simulation.recording import Recording
from closuregen.simulation.result import Simulation
from closuregen.simulation.snapshot import Snapshot
from closuregen.simulation.tallies import Batch, Tally, total_of

if TYPE_CHECKING:
    from closuregen.simulation.sampling import Sampler


def assembled(sampler: "Sampler", done: list[Batch]) -> Simulation:
    """The simulation of the batches that are done: all, or after Ctrl-C the first ones."""
    experiment, recording, model = sampler.experiment, sampler.recording, sampler.experiment.model
    total, major = total_of(batch.tally for batch in done), total_of(batch.major for batch in done)
    assert total is not None
    extinctions, outbreaks = _outbreak_counts(experiment, recording, total)
    averaged = major if major and recording.major_only else total
    means, errors = averaged.mean.T.copy(), averaged.standard_errors
    states, nodes = len(model.states), round(total.nodes / total.runs)
    edges, graph = None, experiment.graph
    totals = slice(recorded := recorded_columns(model, experiment.time_step), recorded + len(families(model.states)))
    kinds = slice(totals.stop, totals.stop + states * len(graph.reported_kinds))
    fluxes = slice(states, min(states + len(model.events), recorded))
    if model.edge_rules:
        ends, shape = slice(fluxes.stop, recorded), (states, states, -1)
        end_errors = None if errors is None else errors[ends].reshape(shape)
        edges = EdgeMix(model.states, means[:states], means[ends].reshape(shape), end_errors)
    kept = [run for batch in done for run in batch.kept]
    is_split = outbreaks and outbreaks.minor and not outbreaks.undecided

    def by_state(rows: NDArray[np.float64]) -> Mapping[str, NDArray[np.float64]]:
        return dict(zip(model.states, np.ascontiguousarray(rows[:states]), strict=True))

    def by_kind(rows: NDArray[np.float64]) -> dict[str, Mapping[str, NDArray[np.float64]]]:
        own = rows[kinds].reshape(-1, states, rows.shape[1])
        return dict(zip(graph.reported_kinds, map(by_state, own), strict=True))

    def by_site(rows: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.moveaxis(rows[kinds.stop :].reshape(states, *graph.profile_shape, -1), -1, 1)

    profiles: Mapping[str, NDArray[np.float64]] = {}
    if graph.period:
        names, spread = model.axis_names(len(graph.period)), None if errors is None else by_site(errors)
        profiles = Profiles(names, experiment.start.rule, by_site(means), spread)
    seen, snapshot = next((batch.snapshot for batch in done if batch.snapshot is not None), None), None
    if seen is not None and isinstance(graph, Lattice):
        cells = seen.reshape(len(seen), *graph.torus_sides(nodes), -1)
        snapshot = Snapshot(graph, model.states, recording.times[-len(seen) :], cells)

    return Simulation(
        model=model,
        graph=experiment.graph,
        parameters={**experiment.parameters, **experiment.schedule},
        times=recording.times,
        densities=by_state(means),
        standard_errors=None if errors is None else by_state(errors),
        total_standard_errors=None
        if errors is None
        else dict(zip(families(model.states), errors[totals], strict=True)),
        kinds=by_kind(means),
        kind_standard_errors=None if errors is None else by_kind(errors),
        events=total.events,
        nodes=nodes,
        mean_degree=2 * total.edges / total.nodes,
        runs=total.runs,
        seed=sampler.seed,
        time_step=experiment.time_step,
        patterns=_measurements(experiment, recording, done, averaged.runs),
        initial=experiment.start.on(nodes).densities,
        extinctions=extinctions,
        fluxes=tuple(means[fluxes]),
        flux_standard_errors=None if errors is None else tuple(errors[fluxes]),
        per_node=_per_node(experiment, recording, done, averaged.runs) if recording.per_node else {},
        trajectories=by_state(np.stack([run.mean.T[:states] for run in kept], axis=1)) if kept else {},
        is_major=np.array([run.fates[Fate.MAJOR] > 0 for run in kept]) if kept and outbreaks else None,
        outbreaks=outbreaks,
        major_densities=by_state(major.mean.T) if major and is_split else None,
        major_only=recording.major_only,
        edges=edges,
        profiles=profiles,
        snapshot=snapshot,
        partial=total.runs < sampler.runs,
    )


def _outbreak_counts(
    experiment: Experiment, recording: Recording, total: Tally
) -> tuple[Extinctions, Outbreaks] | tuple[None, None]:
    """What became of the runs' cases. A mean over the major outbreaks is refused if there is no such mean."""
    if recording.outbreaks is None:
        return None, None
    fates, cases = total.fates, tuple(experiment.model.states[code] for code in recording.outbreaks.cases)
    extinctions = Extinctions(cases, fates[Fate.UNSEEDED], total.extinct.total(), total.extinct[Fate.MINOR])
    outbreaks = Outbreaks(fates[Fate.MAJOR], fates[Fate.UNSEEDED] + fates[Fate.MINOR], fates[Fate.UNDECIDED])
    if recording.major_only and (outbreaks.undecided or not outbreaks.major):
        runs, undecided = total.runs, outbreaks.undecided
        cause = (
            f"{undecided:,} of {runs:,} runs were neither major nor over; end later or start from fewer cases"
            if undecided
            else f"no run of {runs:,} was a major outbreak: {extinctions}; raise the runs or the rate of spread"
        )
        raise InputError(f"{cause}, or leave out --major-only (in Python, major_only)")
    return extinctions, outbreaks


def _measurements(experiment: Experiment, recording: Recording, done: list[Batch], runs: int) -> dict[str, Measurement]:
    found = {}
    for index, (label, pattern) in enumerate(recording.patterns.items()):
        counts = np.array([batch.patterns[index] for batch in done if batch.major or not recording.major_only])
        if not counts.any():
            raise absent(label, experiment.graph)
        found[label] = Measurement(experiment.model.states, pattern.edges, float(counts[:, 0].sum() / runs), counts)
    return found


def _per_node(experiment: Experiment, recording: Recording, done: list[Batch], runs: int) -> PerNode:
    graph, labels = experiment.graph, node_labels(experiment.graph)
    shares = np.empty((len(experiment.model.states), len(labels), len(recording.times)))
    for code, share in enumerate(shares):
        counts = np.zeros(share.T.shape, np.uint32)
        for batch in done:
            assert batch.per_node is not None
            counts += batch.per_node[code]
        np.divide(counts.T, runs, out=share)

    def network() -> NetworkEdges:
        if not isinstance(graph, Network):
            return NetworkEdges(experiment.adjacency().simple.ends())
        edges = graph.edge_list
        return NetworkEdges(np.column_stack([edges.source, edges.target]), edges.weights, graph.is_directed)

    return PerNode(labels, experiment.start.rule, shares, network)
