"""From finished batches of runs to the result of a simulation."""

import functools
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from closuregen.graphs import Network, node_labels
from closuregen.groundwork.errors import InputError
from closuregen.model.start import start_rule
from closuregen.runs.edge_mix import EdgeMix
from closuregen.runs.per_node import MAX_DRAWN, PerNode
from closuregen.simulation.measurement import Measurement
from closuregen.simulation.outbreaks import MAJOR, MINOR, UNDECIDED, UNSEEDED, Extinctions, Outbreaks
from closuregen.simulation.patterns import absent
from closuregen.simulation.result import Simulation
from closuregen.simulation.tallies import Batch, summarised

if TYPE_CHECKING:
    from closuregen.simulation.ensemble import Ensemble


def assembled(ensemble: "Ensemble", times: NDArray[np.float64], done: list[Batch]) -> Simulation:
    """The simulation of the batches that are done: all, or after Ctrl-C the first ones."""
    model, major_only, total = ensemble.model, ensemble.major_only, sum((b.tally for b in done[1:]), done[0].tally)
    states, runs, fates, extinctions, outbreaks = len(model.states), total.runs, total.fates, None, None
    if ensemble.outbreaks:
        cases = tuple(model.states[code] for code in ensemble.outbreaks.cases)
        extinctions = Extinctions(cases, fates[UNSEEDED], total.extinct.total(), total.extinct[MINOR])
        outbreaks = Outbreaks(fates[MAJOR], fates[UNSEEDED] + fates[MINOR], fates[UNDECIDED])
    if major_only and (fates[UNDECIDED] or not fates[MAJOR]):
        cause = (
            f"{fates[UNDECIDED]:,} of {runs:,} runs were neither major nor over; end later or start from fewer cases"
            if fates[UNDECIDED]
            else f"no run of {runs:,} was a major outbreak: {extinctions}; raise the runs or the rate of spread"
        )
        raise InputError(f"{cause}, or leave out --major-only (in Python, major_only)")
    major = None
    if 0 < fates[MAJOR] < runs and not fates[UNDECIDED]:
        major = summarised([batch.major for batch in done if batch.major])
    (means, errors), averaged = (major, fates[MAJOR]) if major_only and major else (summarised([total]), runs)
    singles = [run for batch in done for run in batch.kept]
    fluxes, edges = slice(states, states + len(model.events)), None
    if model.edge_rules:
        ends, end_errors = (rows[fluxes.stop :].reshape(states, states, -1) for rows in (means, errors))
        edges = EdgeMix(model.states, means[:states], ends, None if averaged == 1 else end_errors)
    return Simulation(
        model=model,
        graph=ensemble.graph,
        parameters=ensemble.values,
        times=times,
        densities=dict(zip(model.states, means[:states], strict=True)),
        standard_errors=None if averaged == 1 else dict(zip(model.states, errors[:states], strict=True)),
        events=total.events,
        nodes=round(total.nodes / runs),
        mean_degree=2 * total.edges / total.nodes,
        runs=runs,
        seed=ensemble.seed,
        time_step=ensemble.time_step,
        patterns=_measurements(ensemble, [batch for batch in done if batch.major or not major_only], averaged),
        initial=ensemble.start.on(round(total.nodes / runs)).densities,
        extinctions=extinctions,
        fluxes=tuple(means[fluxes]),
        flux_standard_errors=None if averaged == 1 else tuple(errors[fluxes]),
        per_node=_per_node(ensemble, done, averaged) if ensemble.per_node else {},
        trajectories={
            state: np.array([run.mean[:, code] for run in singles])
            for code, state in enumerate(model.states)
            if singles
        },
        is_major=np.array([run.fates[MAJOR] > 0 for run in singles]) if singles and outbreaks else None,
        outbreaks=outbreaks,
        major_densities=major and dict(zip(model.states, major[0][:states], strict=True)),
        major_only=major_only,
        edges=edges,
        partial=runs < ensemble.runs,
    )


def _measurements(ensemble: "Ensemble", batches: list[Batch], runs: int) -> dict[str, Measurement]:
    found = {}
    for index, (label, pattern) in enumerate(ensemble.patterns.items()):
        counts = np.array([batch.patterns[index] for batch in batches])
        if not counts.any():
            raise absent(label, ensemble.graph)
        found[label] = Measurement(ensemble.model.states, pattern.edges, float(counts[:, 0].sum() / runs), counts)
    return found


def _per_node(ensemble: "Ensemble", batches: list[Batch], runs: int) -> PerNode:
    states, labels = ensemble.model.states, node_labels(ensemble.graph)
    shares = np.empty((len(states), len(labels), len(ensemble.times)))
    for code, share in enumerate(shares):
        counts = np.zeros(share.T.shape, np.uint32)
        for batch in batches:
            assert batch.per_node is not None
            counts += batch.per_node[code]
        np.divide(counts.T, runs, out=share)
    rule = start_rule(ensemble.model)
    result = functools.partial(PerNode, labels, states, shares, affected=rule.affected, no_risk=rule.no_risk)
    if len(labels) > MAX_DRAWN:
        return result()
    if isinstance(graph := ensemble.graph, Network):
        listed = graph.edge_list
        ends = np.column_stack([listed.source, listed.target])
        return result(ends, weights=listed.weights, is_directed=graph.is_directed)
    return result(graph.realise(None, np.random.default_rng(0)).ends())
