"""What the runs of a simulation record, and the room that this takes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from closuregen.graphs import Lattice
from closuregen.graphs.patterns import Pattern, PatternsLike, as_patterns, check_changing
from closuregen.groundwork.errors import GraphError, InputError, LimitError
from closuregen.groundwork.limits import check_limit
from closuregen.simulation.checks import recorded_columns
from closuregen.simulation.experiment import Experiment
from closuregen.simulation.outbreaks.rule import OutbreakRule

#: Densities and pattern probabilities that a run may record, and that all batches together may hold.
MAX_RECORDED, _HELD = 20_000_000, 40_000_000
#: The values of `per_node`, and the counts behind them, of a byte or a few, that all batches together may hold.
MAX_PER_NODE, _HELD_PER_NODE = 100_000_000, 400_000_000
#: A run that is kept counts as so many more values.
_RUN_OVERHEAD = 100
MOST_BATCHES = 256


@dataclass(frozen=True, eq=False)
class Recording:
    """The output times, and what is kept at each besides the densities, the fluxes and the edges.

    Attributes
    ----------
    outbreaks
        The rule by which each run is judged; None if nothing spreads and can be lost.
    major_only
        Whether patterns and nodes are counted in the major outbreaks alone.
    snapshot
        Whether a batch keeps the sites of its first run that counts: at the last time, or on a chain at all.
    """

    times: NDArray[np.float64]
    patterns: Mapping[str, Pattern] = field(default_factory=dict)
    per_node: bool = False
    keep_runs: bool = False
    outbreaks: OutbreakRule | None = None
    major_only: bool = False
    snapshot: bool = False

    @classmethod
    def of(
        cls,
        experiment: Experiment,
        times: NDArray[np.float64],
        *,
        patterns: PatternsLike | None = None,
        per_node: bool = False,
        keep_runs: bool = False,
        major_only: bool = False,
        snapshot: bool = False,
    ) -> "Recording":
        """The recording that these arguments of `simulate` ask for. One that the experiment cannot give is refused."""
        model, graph = experiment.model, experiment.graph
        wanted = as_patterns(patterns, graph)
        if model.edge_rules:
            check_changing(wanted)
        rule = OutbreakRule.of(model, experiment.start.densities)
        if major_only and rule is None:
            raise InputError(
                "there are no outbreaks to tell apart, as nothing in this start spreads and can be lost; "
                "leave out --major-only (in Python, major_only)"
            )
        if per_node and graph.nodes is None:
            raise GraphError(
                f"{graph.name} has no fixed nodes to report on; --per-node (in Python, per_node) needs a network"
            )
        if snapshot and (model.edge_rules or not isinstance(graph, Lattice)):
            raise GraphError(f"a snapshot needs a lattice that stays as it is; {graph.name} has no sites to draw")
        return cls(times, wanted, per_node, keep_runs, rule, major_only, snapshot)

    def values_per_node(self, experiment: Experiment) -> int:
        """How many values `per_node` has. Too many are refused."""
        states, nodes, times = len(experiment.model.states), experiment.nodes, len(self.times)
        values = states * nodes * times if self.per_node else 0
        if values > MAX_PER_NODE:
            raise LimitError(
                f"{states} states of {nodes:,} nodes at {times:,} times are {values:,} values, past the "
                f"limit of {MAX_PER_NODE:,}; ask for fewer times"
            )
        return values

    def batches(self, experiment: Experiment, runs: int) -> list[range]:
        """The numbers of the runs, in as many batches as there is room for. Each batch holds its own sums."""
        model, times, states = experiment.model, len(self.times), len(experiment.model.states)
        probabilities = times * (states + sum(states**pattern.size for pattern in self.patterns.values()))
        probabilities += times * states * math.prod(shape) if (shape := experiment.graph.profile_shape) else 0
        check_limit(probabilities, MAX_RECORDED, "values to record (output times × configurations or sites)")
        fluxes = times * (recorded_columns(model, experiment.time_step) - states) // 4  # these have more room
        check_limit(fluxes, MAX_RECORDED, "values to record (output times × reactions / 4)")
        if self.keep_runs:
            kept = runs * (times * recorded_columns(model, None) + _RUN_OVERHEAD)
            check_limit(kept, _HELD, "values to keep (runs × output times × states and reactions)")
        by_node = max(self.values_per_node(experiment), 1)
        by_node += min(experiment.nodes * times * self.snapshot, _HELD_PER_NODE - by_node)
        count = min(runs, MOST_BATCHES, _HELD // max(probabilities, fluxes), _HELD_PER_NODE // by_node)
        return [range(runs * index // count, runs * (index + 1) // count) for index in range(count)]
