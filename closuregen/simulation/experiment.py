"""What is simulated: a model with its parameters, on a graph of some size, from a start."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from closuregen.graphs import Adjacency, Graph
from closuregen.groundwork.errors import GraphError
from closuregen.groundwork.inputs import NamedNumbers
from closuregen.groundwork.limits import MAX_NODES, check_limit
from closuregen.groundwork.stepwise import Schedule
from closuregen.model import Model
from closuregen.model.placing import placed
from closuregen.model.start import start_rule
from closuregen.runs.initial_condition import InitialCondition
from closuregen.simulation.checks import (
    check_constant_rates,
    check_edge_rules,
    check_meaning,
    checked_time_step,
    completed_steps,
)
from closuregen.simulation.starts import DEFAULT_SIZE, InitialStates, on_torus
from closuregen.simulation.tables import with_values
from closuregen.simulation.topology import Topology

if TYPE_CHECKING:
    from closuregen.simulation.process import Process

MAX_STEPS = 10**15
#: The size of a graph that stands in for a larger one of its kind.
SMALL_SIZE = 10_000


@dataclass(frozen=True, eq=False)
class Experiment:
    """All that the runs of a simulation have in common, checked. `size` is None for a graph's own number of nodes.

    The parameters in the `schedule` are functions of the time in the `model`.
    """

    model: Model
    graph: Graph
    size: int | None
    parameters: Mapping[str, float]
    time_step: float | None
    start: InitialStates
    schedule: Schedule = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        model: Model,
        graph: Graph,
        size: int | None,
        parameters: NamedNumbers | None,
        time_step: float | str | None,
        condition: InitialCondition,
    ) -> "Experiment":
        """The experiment that these arguments of `simulate` describe. One that has no meaning is refused."""
        check_edge_rules(model, graph, time_step)
        (model, graph), rule = placed(model, graph), start_rule(model)
        model, values, schedule = with_values(model, parameters)
        step = checked_time_step(model, time_step)
        check_meaning(model, graph, step)
        check_constant_rates(model, values, step)
        graph, size = on_torus(graph, size)
        check_limit(nodes := size or graph.nodes or DEFAULT_SIZE, MAX_NODES, "nodes")
        start, torus = InitialStates.of(condition, rule, graph, size, model)
        size, graph = size if torus is graph else None, torus
        return cls(model, graph, size if graph.nodes else nodes, values, step, start, schedule)

    @property
    def nodes(self) -> int:
        """The size of the graph, as it was asked for."""
        return self.size or self.graph.nodes or 1

    def adjacency(self, rng: np.random.Generator | None = None) -> Adjacency:
        """The graph of one run; without random numbers, always the same one."""
        return self.graph.realise(self.size, rng or np.random.default_rng(0))

    def process(self, graph: Adjacency) -> "Process":
        """The model's rates on the graph of one run."""
        from closuregen.simulation.process import Process  # Numba loads on first use

        return Process(self.model, self.parameters, Topology.of(self.graph, graph), self.time_step)

    def small_graph(self) -> Adjacency | None:
        """A graph of the same kind and of `SMALL_SIZE`, if this one is larger and there is such a graph."""
        has_hubs = max(self.graph.degree_distribution) > SMALL_SIZE // 10
        if self.graph.nodes is None and self.nodes > SMALL_SIZE and not has_hubs:
            with suppress(GraphError):  # a large unit cell may need a large graph
                return replace(self, size=SMALL_SIZE).adjacency()
        return None

    def clock_times(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """The times as the engines count them: in discrete time, numbers of whole steps."""
        if self.time_step is None:
            return times
        steps = completed_steps(times, self.time_step)
        check_limit(steps[-1], MAX_STEPS, "time steps")
        return steps
