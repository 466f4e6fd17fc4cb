"""One model on one finite graph, and a single run of it under whichever engine is faster at the time."""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from closuregen.groundwork.errors import GraphError
from closuregen.model import Model
from closuregen.simulation.checks import recorded_columns
from closuregen.simulation.engines.base import Engine, RulesOnGraph
from closuregen.simulation.engines.encoding import encoded
from closuregen.simulation.engines.general.engine import AnchorChoice, General
from closuregen.simulation.engines.state import BUDGET, CLOCK, PAUSED, SWITCH, RunState
from closuregen.simulation.engines.streams import side_stream, stream_of
from closuregen.simulation.engines.synchronous import Synchronous
from closuregen.simulation.engines.uniformised.activity import Activity, UniformisationPlan
from closuregen.simulation.engines.uniformised.engine import Uniformised
from closuregen.simulation.neighbourhoods import check_neighbourhoods
from closuregen.simulation.rules import rules_of
from closuregen.simulation.starts import InitialStates
from closuregen.simulation.topology import Topology


class Process:
    """The tables of a model on a graph. Runs in any number of threads may share them."""

    def __init__(self, model: Model, values: Mapping[str, float], topology: Topology, time_step: float | None) -> None:
        if not topology.adjacency.nodes:
            raise GraphError("the graph has no nodes")
        self.model, self.values, self.graph, self.time_step = model, values, topology.adjacency, time_step
        self._rules = rules = rules_of(model, topology.is_directed)
        self._is_local = not topology.is_weighted and all(rule.is_local for rule in rules)
        if not topology.is_weighted and (listed := [rule for rule in rules if rule.is_local and rule.inputs]):
            check_neighbourhoods(model, listed, values, np.flatnonzero(np.bincount(self.graph.degrees)), time_step)
        # In discrete time a site's rate has one chance to fire, which its terms would not share.
        has_weights = topology.is_weighted or any(reaction.positions for reaction in model.reactions)
        encoding = encoded(model, rules, tuple(values.items()), has_weights, splits=time_step is None)
        self._setting = RulesOnGraph.of(model, encoding, topology)

    @cached_property
    def _anchors(self) -> AnchorChoice:
        return AnchorChoice(self._setting)

    @cached_property
    def _plan(self) -> UniformisationPlan:
        return UniformisationPlan(self._setting, self._rules)

    def start(
        self, start: InitialStates, times: NDArray[np.float64], seed: np.random.SeedSequence, samples: int = 0
    ) -> RunState:
        """The sites as a run begins. In discrete time, `times` are numbers of steps.

        Fluxes are measured at no fewer than about `samples` sites.
        """
        bits = np.random.SFC64(seed)
        state, census = start.draw(self.graph.nodes, np.random.Generator(bits))
        history, stream = np.zeros((len(times), recorded_columns(self.model, self.time_step))), stream_of(bits)
        return RunState(state, census, times.copy(), history, np.zeros(1, CLOCK), stream, side_stream(stream), samples)

    def run(self, sites: RunState, *, each_output: bool) -> Iterator[Engine]:
        """Run to the last output time, yielding the engine every few milliseconds and, if asked, at each output."""
        clock, step = sites.clock[0], self.time_step
        engine: Engine = General(sites, self._anchors) if step is None else Synchronous(sites, self._setting, step)
        activity = Activity(sites, self._plan) if self._is_local and step is None else None
        while clock["output"] < len(sites.times):
            stop = int(clock["output"]) + 1 if each_output else len(sites.times)
            watcher = activity if isinstance(engine, General) else None
            outcome = engine.advance(stop, watcher.work_to_next_look() if watcher else BUDGET)
            # The process has no memory, so a change of engine between two proposals leaves it exact. At an output
            # the next proposal has been drawn already, and so there is no change there.
            if watcher and outcome == PAUSED and watcher.is_busy():
                engine = Uniformised(sites, self._plan)
            elif activity and outcome == SWITCH:
                activity.restart()
                engine = General(sites, self._anchors)
            yield engine


def prolonged(run: Iterator[Engine], sites: RunState, times: NDArray[np.float64]) -> Iterator[Engine]:
    """Take a run that has just made its last output on to later times, which replace its last ones in its record."""
    clock, first = sites.clock[0], len(sites.times) - len(times)
    sites.times[first:], sites.history[first:], clock["output"] = times, 0, first
    while clock["output"] < len(sites.times):
        yield next(run)
