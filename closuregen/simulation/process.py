"""One model on one finite graph, and a single run of it under whichever engine is faster at the time."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import NoReturn

import numpy as np
import sympy
from numpy.typing import NDArray

from closuregen.graphs import Adjacency, Lattice
from closuregen.groundwork.errors import GraphError, NumericalError
from closuregen.model import DEGREE, Model, neighbours
from closuregen.simulation.activity import Activity, Uniformised
from closuregen.simulation.arc_rules import ArcModel
from closuregen.simulation.arcs import Arcs
from closuregen.simulation.bounds import Bounds
from closuregen.simulation.changing import Changing
from closuregen.simulation.changing_rules import changing_model
from closuregen.simulation.general import General
from closuregen.simulation.general_rules import rules_of
from closuregen.simulation.general_state import Bands, Run
from closuregen.simulation.neighbourhoods import NONE, Neighbourhoods
from closuregen.simulation.rejection_free import RejectionFree
from closuregen.simulation.rules import (
    bad_rate,
    checked_rate,
    firing_probability,
    needs_general_engine,
    recorded_columns,
)
from closuregen.simulation.sites import BAD_RATE, CLOCK, REACHED, SWITCH, Sites
from closuregen.simulation.starts import InitialStates
from closuregen.simulation.streams import side_stream, stream_of
from closuregen.simulation.synchronous import Synchronous
from closuregen.simulation.thinning import Thinning
from closuregen.simulation.uniformisation import Uniformisation
from closuregen.simulation.weighted import Weighted

#: The work of changing engines, beyond a pass over the graph.
FIXED_SWITCH_COST = 5_000

Engine = Thinning | RejectionFree | Uniformisation | Synchronous | General | Weighted | Changing


class Process:
    """The rate tables of a model on a graph. Runs in any number of threads may share them."""

    def __init__(
        self,
        model: Model,
        values: Mapping[str, float],
        graph: Adjacency,
        time_step: float | None,
        lattice: Lattice | None = None,
        arcs: Arcs | None = None,
    ) -> None:
        if not graph.nodes:
            raise GraphError("the graph has no nodes")
        self.model, self.values, self.graph, self.time_step = model, values, graph, time_step
        self._arrays = _frozen(graph.indptr), _frozen(graph.indices)
        sizes = np.bincount(graph.degrees)
        self._degrees = np.flatnonzero(sizes)
        self._kind_sizes = sizes[self._degrees]
        self._kind = ((sizes > 0).cumsum() - 1).astype(np.uint32)
        self._regular = int(self._degrees[0]) if len(self._degrees) == 1 else 0
        self._switch_cost = float(FIXED_SWITCH_COST + graph.nodes + graph.edges)
        self._bounds = self._bands = self._weighted = self._changing = None
        if model.edge_rules:
            self._changing = changing_model(model, tuple(values.items()))
            self._rules, self._input_names = self._changing.rules, self._changing.input_names
        elif arcs is not None:
            self._weighted = ArcModel(model, values, arcs)
        elif needs_general_engine(model):
            self._rules, self._input_names = rules_of(model, values, lattice)
            self._bands = Bands.of(self._rules, self._degrees, self._kind_sizes)
        elif time_step is None and not model.nonlinear_reactions:
            self._bounds = Bounds.of(model, values, self._degrees)
        else:
            self._neighbourhoods  # noqa: B018  # refuses a bad rate before any run starts

    @cached_property
    def _neighbourhoods(self) -> Neighbourhoods:
        return Neighbourhoods.of(self.model, self.values, self._degrees, self.time_step)

    @cached_property
    def _uniformised(self) -> Uniformised:
        return Uniformised(self._bounds or self._neighbourhoods, self._arrays, self._degrees, self._kind_sizes)

    def start(
        self, start: InitialStates, times: NDArray[np.float64], seed: np.random.SeedSequence, samples: int = 0
    ) -> Sites:
        """The sites as a run begins. In discrete time, `times` are numbers of steps.

        Fluxes are measured at no fewer than about `samples` sites.
        """
        bits = np.random.SFC64(seed)
        state, census = start.draw(self.graph.nodes, np.random.Generator(bits))
        clock = np.zeros(1, CLOCK)
        clock["site"] = NONE
        history, stream = np.zeros((len(times), recorded_columns(self.model, self.time_step))), stream_of(bits)
        graph = *self._arrays, self._regular, self._kind
        return Sites(*graph, state, census, times.copy(), history, clock, stream, side_stream(stream), samples)

    def run(self, sites: Sites, *, each_output: bool) -> Iterator[Engine]:
        """Run to the last output time, yielding the engine every few milliseconds and, if asked, at each output."""
        clock = sites.clock[0]
        engine = self._engine(sites, thin=True)
        activity = Activity(sites, self._uniformised) if isinstance(engine, Thinning | RejectionFree) else None
        while clock["output"] < len(sites.times):
            stop = int(clock["output"]) + 1 if each_output else len(sites.times)
            if activity and isinstance(engine, Thinning | RejectionFree):
                outcome = engine.advance(stop, activity.work_to_next_look())
            else:
                outcome = engine.advance(stop)
            if outcome == BAD_RATE:
                if isinstance(engine, Weighted) and self._weighted is not None:
                    status = engine.run.status[0]
                    self._weighted.refuse(int(status["term"]), int(status["node"]), sites.state, float(clock["time"]))
                if isinstance(engine, General | Changing):
                    self._refuse_placement(engine.run, int(clock["site"]), float(clock["time"]))
                self._refuse(sites, int(clock["site"]))
            # The process has no memory, so a change of engine between two proposals leaves it exact. At an output
            # the next proposal has been drawn already, and so there is no change there.
            may_look = outcome != REACHED and not isinstance(engine, Uniformisation)
            if activity and may_look and activity.is_busy():
                clock["wasted"] = 0
                engine = Uniformisation(sites, self._uniformised)
            elif outcome == SWITCH:
                if activity and isinstance(engine, Uniformisation):
                    activity.restart()
                thin, clock["wasted"] = not isinstance(engine, Thinning), 0
                del engine
                engine = self._engine(sites, thin=thin)
            yield engine

    def _engine(self, sites: Sites, *, thin: bool) -> Engine:
        if self._changing is not None:
            return Changing(sites, self._changing)
        if self._weighted is not None:
            return Weighted(sites, self._weighted)
        if self._bands is not None:
            return General(sites, self._rules, self._bands, FIXED_SWITCH_COST)
        if self.time_step is not None:
            return Synchronous(sites, self._neighbourhoods, self.time_step)
        if self._bounds is None:
            return RejectionFree(sites, self._neighbourhoods, np.zeros_like(self._neighbourhoods.highest), math.inf)
        if thin:
            return Thinning(sites, self._bounds, self._kind_sizes, self._switch_cost)
        return RejectionFree(sites, self._neighbourhoods, self._bounds.site_bound, self._switch_cost)

    def _refuse(self, sites: Sites, site: int) -> NoReturn:
        """Name the rate that an engine could not use at a site with too many neighbourhoods to check in advance."""
        around = sites.state[sites.indices[sites.indptr[site] : sites.indptr[site + 1]]]
        counts = {neighbours(state).name: (around == code).sum() for code, state in enumerate(self.model.states)}
        model = self.model
        for reaction in model.reactions:
            if reaction.size == 1:
                rate = checked_rate(model, reaction, {**self.values, **counts, DEGREE.name: len(around)})
                firing_probability(model, reaction, rate, self.time_step or 0.0)
        raise NumericalError(f"a rate is negative or too large at a site of degree {len(around)}")

    def _refuse_placement(self, run: Run, way: int, time: float) -> NoReturn:
        """Name the rate at which the general engine stopped, with the inputs that it had."""
        if way == len(self._rules.ways):
            raise NumericalError(f"the rates have no finite bound at the time {time:g}")
        origins = self._changing.origins if self._changing else [(r, r.symmetries) for r in self.model.reactions]
        reaction, ways = origins[self._rules.ways[way]["reaction"]]
        formula = self._rules.formulas[self._rules.ways[way]["formula"]]
        there = {name: value for name, value in self.values.items() if reaction.rate.has(sympy.Symbol(name))}
        there |= {self._input_names[at]: run.values[0, at] for at in range(formula["first"], formula["stop"])}
        raise bad_rate(self.model, reaction, run.status[0]["bad_rate"] * ways, there)


def prolonged(run: Iterator[Engine], sites: Sites, times: NDArray[np.float64]) -> Iterator[Engine]:
    """Take a run that has just made its last output on to later times, which replace its last ones in its record."""
    clock, first = sites.clock[0], len(sites.times) - len(times)
    sites.times[first:], sites.history[first:], clock["output"] = times, 0, first
    while clock["output"] < len(sites.times):
        yield next(run)


def _frozen(array: NDArray[np.int32]) -> NDArray[np.uint32]:
    """One array type, whatever the graph's is: Numba would compile again for each."""
    view = np.ascontiguousarray(array, dtype=np.int32).view(np.uint32)
    view.flags.writeable = False
    return view
