"""What all runs of a model on a graph share, and what all engines offer."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from closuregen.graphs import Adjacency
from closuregen.model import Model
from closuregen.simulation.engines.bounds import lasting_bounds, walk_bounds
from closuregen.simulation.engines.encoding import Encoding
from closuregen.simulation.engines.lists import Kinds, NeighbourLists, kinds_of, kinds_of_degrees
from closuregen.simulation.topology import Array, Topology


@dataclass(frozen=True, eq=False)
class RulesOnGraph:
    """Encoded rules on a graph. The last three arrays go by way and kind, as in `bounds.py`.

    Equal models share an encoding, so a message takes its file and line from `model`.
    """

    model: Model
    encoding: Encoding
    adjacency: Adjacency
    graph: NeighbourLists
    kinds: Kinds
    kind: NDArray[np.uint8]  # by node or, if the graph changes, by degree
    shares: Array  # of the nodes, by kind
    walks: Array  # the most that `placements.walk` can return
    choices: Array  # the most walks that there are
    bounds: Array

    @classmethod
    def of(cls, model: Model, encoding: Encoding, topology: Topology) -> "RulesOnGraph":
        """List the neighbours that the rules ask for, and bound their rates."""
        adjacency, selections = topology.adjacency, [topology.neighbours(edges) for edges in encoding.edge_sets]
        if model.edge_rules:  # a node may come to have any degree
            kind, kinds = kinds_of_degrees(np.arange(adjacency.nodes))
        else:
            kind, kinds = kinds_of(selections)
        walks, shares = walk_bounds(encoding, kinds.load), np.ones(1)
        if walks.shape[1] > 1:
            present = kind[adjacency.degrees] if model.edge_rules else kind
            shares = np.bincount(present, minlength=walks.shape[1]) / adjacency.nodes
        choices = walk_bounds(encoding, kinds.most_arcs)
        bounds = lasting_bounds(encoding, kinds, walks)
        return cls(
            model, encoding, adjacency, NeighbourLists.of(selections), kinds, kind, shares, walks, choices, bounds
        )


class Engine(ABC):
    """Carries one run on."""

    setting: RulesOnGraph

    @abstractmethod
    def advance(self, stop: int, budget: int) -> int:
        """Run towards output `stop`, for about `budget` of work at most, and say why it ended, as in `state.py`."""

    def adjacency(self) -> Adjacency:
        """The graph as it is now."""
        return self.setting.adjacency
