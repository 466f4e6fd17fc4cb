"""What the general and the synchronous engine need in order to find placements and their rates."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from closuregen.groundwork.errors import ParameterError
from closuregen.model import Model
from closuregen.simulation.checks import bad_rate
from closuregen.simulation.engines.encoding import Encoding, Formulas
from closuregen.simulation.engines.lists import NeighbourLists
from closuregen.simulation.engines.state import RunState
from closuregen.simulation.engines.structs import Records, Struct, record_of
from closuregen.simulation.rules import NONE
from closuregen.simulation.topology import Array

#: A depth of the search for placements: the next arc to try, where its arcs stop, and the weight of the bonds so far.
LEVEL = record_of(int64="arc stop", float64="weight")
#: The first rate that was not allowed, and its way, which is `NONE` until then.
FAULT = record_of(int64="way", float64="rate")

#: The rows of `Workspace.registers`: values or lower bounds, upper bounds, and the values at a fault.
LOW, HIGH, AT_FAULT = range(3)


@dataclass(frozen=True, eq=False)
class Workspace(Struct):
    """A run's sites, its graph and its rules, with the placement at hand."""

    sites: RunState
    graph: NeighbourLists
    ways: Records  # those that the run uses, one of each rule, by the state of the anchor
    first: NDArray[np.int64]  # by state: where its ways start, and at the next state end
    links: Records
    formulas: Formulas | None
    counts: NDArray[np.int32] | Array  # by node, column, and piece of the weights
    nodes: NDArray[np.int64]  # by site its node; then a new neighbour, or the one that a sum is at
    levels: Records
    registers: Array
    most_rate: float  # that a formula may have
    fault: Records  # one record of `FAULT`

    @classmethod
    def of(
        cls, sites: RunState, graph: NeighbourLists, encoding: Encoding, ways: Records, most_rate: float
    ) -> "Workspace":
        """One whose counts are still 0."""
        formulas, size = encoding.formulas, max(rule.size for rule in encoding.rules)
        shape = len(sites.state), len(formulas.columns) if formulas else 0
        counts = np.zeros((*shape, 1), np.int32) if graph.weights is None else np.zeros(shape + graph.weights.shape[1:])
        nodes, levels = np.zeros(size + 1, np.int64), np.zeros(size + 1, LEVEL)
        registers, fault = np.zeros((3, len(formulas.code) if formulas else 0)), np.array([(NONE, 0.0)], FAULT)
        first = ways["state"].searchsorted(np.arange(len(sites.census) + 1))
        rules = ways, first, encoding.links, formulas
        return cls(sites, graph, *rules, counts, nodes, levels, registers, most_rate, fault)

    def error(self, model: Model, encoding: Encoding) -> ParameterError | None:
        """If the run has met a rate that is not allowed, the error that names it with the inputs that it had."""
        number, rate = self.fault[0].item()
        if number == NONE or self.formulas is None:
            return None
        way = self.ways[number]
        event, formula = model.events[way["event"]], self.formulas.formulas[way["formula"]]
        names = {symbol.name for symbol in event.rate.free_symbols}
        there = {name: value for name, value in encoding.values.items() if name in names}
        for index in range(formula["first"], formula["stop"]):
            there[encoding.input_names[index]] = self.registers[AT_FAULT, self.formulas.inputs[index]["register"]]
        return bad_rate(model, event, rate, there)
