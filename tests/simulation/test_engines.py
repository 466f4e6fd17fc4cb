"""Every kind of model, on every kind of adjacency, under every engine that takes it, against the master equation."""

import functools
import itertools
import math
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
import sympy
from changing_master import ChangingMaster
from scipy import stats
from scipy.integrate import solve_ivp
from simulation.forms import CHANGING, FORMS, KITE, model_of, tangle

import closuregen as cg
from closuregen.graphs import Adjacency, Lattice, Network
from closuregen.groundwork.errors import ParameterError
from closuregen.model import Dependence
from closuregen.model.symbols import local_symbols
from closuregen.runs.start_rule import StartRule
from closuregen.simulation.engines.general import engine as general
from closuregen.simulation.engines.lists import MAX_KINDS, kinds_of
from closuregen.simulation.engines.uniformised import activity, attempts
from closuregen.simulation.master.equation import equation_on
from closuregen.simulation.process import Process
from closuregen.simulation.starts import InitialStates
from closuregen.simulation.topology import EdgeSet, Topology

TIMES, INITIAL = np.array([0, 0.21, 1.2]), {"A": 0.5, "B": 0.3, "C": 0.2}
START = InitialStates(StartRule.in_order(tuple(INITIAL)), INITIAL)

CONTACTS = "A + B -> B + B : 0.9\nB + B -> B + C : 1.1\nC + A -> C + C : 0.3\nB -> A : 0.4"
LINEAR = "B -> C : 0.1 * degree + n(C) / degree + 0.3 * n(B)\nC -> A : 0.7 - 0.5 * n(B) / degree + 0.2 * n(A)"
NONLINEAR = "A -> C : 0.1 + n(B) * n(C) / 3\nC -> B : exp(-n(A)^2 / 2) * (n(B) + n(C) >= 0.8)"
EXCHANGES = "A + C -> C + A : 0.8\nA + A -> B + C : 0.6\nC + C -> A + A : 0.5"

MODELS = {name: reactions for name, (reactions, _, _) in FORMS.items()} | {
    "contacts": CONTACTS,
    "linear contacts": f"{CONTACTS}\n{LINEAR}",
    "constant": f"{CONTACTS}\n{EXCHANGES}",
    "linear": f"{CONTACTS}\n{LINEAR}\n{EXCHANGES}",
    "nonlinear": f"{CONTACTS}\n{LINEAR}\n{NONLINEAR}",
    "both ends": "A + B -> B + A : exp(-n(B, 1) / 2)\nC + A -> A + C : 1 / (1 + n(C, 1) * n(B, 2))\n"
    "B + A -> B + B : 2 / (1 + degree(1))\nA + C -> C + C : 0.5 + n(A, 2)\nC -> A : sqrt(degree - n(A) - n(B))",
    "crossing": "A -> B : (t > n(B)) + abs(degree - 2 * t)\nB + C -> C + B : 1 + cos(t * n(A, 1) - n(B, 2))",
}
LOCAL = ["constant", "linear", "nonlinear"]
ON_EDGES = [*LOCAL, "both ends", "time", "crossing", "density", "entangled"]
ANYWHERE = [*ON_EDGES, "paths", "triangles", "sites", "sums"]


def topology_of(graph, size=None, **options):
    graph = cg.as_graph(graph, **options)
    return Topology.of(graph, graph.realise(size, np.random.default_rng(0)))


def in_layers(topology):
    own = np.repeat(np.arange(topology.adjacency.nodes), topology.adjacency.degrees)
    return replace(
        topology,
        adjacency=replace(
            topology.adjacency, layer_names=("home", "work"), layers=(own + topology.adjacency.indices) % 3 // 2
        ),
    )


#: By name: a graph, and the kinds of model that have a meaning on it.
ADJACENCIES = {
    "uneven": (lambda: topology_of(KITE), ANYWHERE),
    "regular": (lambda: topology_of(nx.cycle_graph(5)), [*LOCAL, "paths"]),
    "chain": (lambda: topology_of("chain", 6), ["chain"]),
    "honeycomb": (lambda: topology_of("honeycomb", 8), ["honeycomb"]),
    "weighted": (lambda: topology_of(tangle(nx.Graph), weighted=True), ON_EDGES),
    "directed": (lambda: topology_of(nx.DiGraph(list(tangle(nx.DiGraph).edges)), directed=True), ON_EDGES),
    "weighted and directed": (lambda: topology_of(tangle(nx.DiGraph), weighted=True, directed=True), ON_EDGES),
    "layers": (lambda: in_layers(topology_of(KITE)), ANYWHERE),
    "weighted layers": (lambda: in_layers(topology_of(tangle(nx.Graph), weighted=True)), ["nonlinear", "both ends"]),
}


def with_layers(model):
    """The model with its bonds, and the counts by which it does not divide, restricted to the layers in turn."""
    layers, reactions = itertools.cycle(["home", "work", "home", ""]), []
    for reaction in model.reactions:
        divisors = {
            s
            for power in reaction.rate.atoms(sympy.Pow)
            if not power.exp.is_Integer or power.exp < 0
            for s in power.free_symbols
        }
        counts = {symbol: local for symbol, local in local_symbols(reaction.rate).items() if symbol not in divisors}
        rate = reaction.rate.xreplace({s: local._replace(layer=next(layers)).symbol() for s, local in counts.items()})
        reactions.append(replace(reaction, rate=rate, layers=tuple(next(layers) for _ in reaction.bonds)))
    return replace(model, reactions=tuple(reactions))


def steer_general(monkeypatch, *, price=None, debt=0, review=None):
    start = general.General._start

    def steered(self, *arguments):
        start(self, *arguments)
        self._run, self._restart_cost = replace(self._run, price=price or self._run.price), review or self._restart_cost
        self._run.status["debt"], self._run.status["review"] = debt, self._restart_cost

    monkeypatch.setattr(general.General, "_start", steered)
    monkeypatch.setattr(general, "_GAIN", 0.0)
    monkeypatch.setattr(activity.Activity, "is_busy", lambda self: self.restart())


def steer_uniformised(monkeypatch, *, look, leaving, stretch):
    """Enter at any look that follows an event, and leave after some attempts whatever they do."""

    def is_busy(self):
        if self.work_to_next_look() > 0:
            return False
        had_events = self._progress().events > self._seen.events
        self.restart()
        return had_events

    monkeypatch.setattr(activity.UniformisationPlan, "costs", activity.Costs(0.0, 0.0, 0.0, leaving, stretch, 0.25))
    monkeypatch.setattr(activity, "FIRST_LOOK", look)
    monkeypatch.setattr(activity.Activity, "is_busy", is_busy)
    monkeypatch.setattr(attempts, "MAX_CELLS", 32)  # so that slots too small for a cell have their share too


#: By name: the engine that must take part, what holds a run to it, and the time step.
ENGINES = {
    "loose bounds": ("General", functools.partial(steer_general, price=10**15), None),
    "tight bounds": ("General", functools.partial(steer_general, debt=10**15), None),
    "changing anchors": ("General", functools.partial(steer_general, price=1, review=30), None),
    "uniformised": ("Uniformised", functools.partial(steer_uniformised, look=1, leaving=math.inf, stretch=100.0), None),
    "taking turns": ("Uniformised", functools.partial(steer_uniformised, look=30, leaving=50.0, stretch=20.0), None),
    "long steps": ("Synchronous", lambda _: None, 0.2),
    "short steps": ("Synchronous", lambda _: None, 0.01),
}
GENERAL = list(ENGINES)[:3]


def cases():
    """Where a rate holds a density or the time a case takes longer, and then few engines are run by default."""
    for adjacency, (_, models) in ADJACENCIES.items():
        for model in models:
            engines = GENERAL + ["uniformised", "taking turns"] * (
                model in LOCAL and adjacency in ("uneven", "regular")
            )
            for engine in engines:
                is_dear = "density(" in MODELS[model] or model in ("time", "crossing")
                is_further = engine == "changing anchors" or adjacency in ("weighted", "directed", "layers")
                yield pytest.param(model, adjacency, engine, marks=[pytest.mark.slow] * (is_dear and is_further))
    # In discrete time a reaction changes one site.
    steps = ["long steps", "short steps"]
    yield from itertools.product(["contacts", "linear contacts", "nonlinear"], ["uneven", "regular", "layers"], steps)


def equation_of(topology, model, step=None):
    network = Network("network", topology.adjacency, range(topology.adjacency.nodes))
    return equation_on(network, topology, model, {}, step)


@functools.cache
def exact(model, adjacency, step):
    """The model, its graph, the probabilities of the states of any two nodes at each time, and the fluxes."""
    model, topology = model_of(MODELS[model]), ADJACENCIES[adjacency][0]()
    model = with_layers(model) if topology.adjacency.layer_names else model
    equation = equation_of(topology, model, step)
    course = equation.evolve(START.distribution(equation.nodes).ravel(), TIMES)
    is_in = np.eye(3)[np.indices([3] * equation.nodes).reshape(equation.nodes, -1).T].reshape(course.shape[1], -1)
    fluxes = [] if step else [equation.fluxes(row, t) for row, t in zip(course, TIMES, strict=True)]
    return model, topology, np.array([is_in.T * row @ is_in for row in course]), np.array(fluxes)


def copied(topology, copies):
    """Disjoint copies of a graph, which are independent runs on it and cost far less."""
    graph, tiled = topology.adjacency, lambda labels: None if labels is None else np.tile(labels, copies)
    indices = (graph.indices + graph.nodes * np.arange(copies)[:, None]).ravel().astype(np.int32)
    union = Adjacency(
        np.insert(tiled(graph.degrees).cumsum(), 0, 0).astype(np.int32), indices, tiled(graph.layers), graph.layer_names
    )
    weights = topology.weights and {side: tiled(each) for side, each in topology.weights.items()}
    return replace(topology, adjacency=union, weights=weights)


def simulated(process, start, runs, engine):
    """By run and time: the state of each node, and what was recorded for each node."""
    times = np.floor(TIMES / process.time_step + 1e-9) if process.time_step else TIMES
    states, histories, used = np.zeros((runs, len(TIMES), process.graph.nodes), np.uint8), [], set()
    for run, seed in enumerate(np.random.SeedSequence(1).spawn(runs)):
        sites, seen = process.start(start, times, seed, samples=process.graph.nodes // 8), 0
        for each in process.run(sites, each_output=True):
            used.add(type(each).__name__)
            if sites.clock["output"][0] > seen:
                states[run, seen], seen = sites.state, seen + 1
        histories.append(sites.history / process.graph.nodes)
    assert engine in used
    return states, np.array(histories)


def assert_means_agree(samples, expected, rarest):
    error = samples.std(axis=0, ddof=1) / math.sqrt(len(samples))
    assert np.all(np.abs(samples.mean(axis=0) - expected) <= stats.t.isf(3e-6, len(samples) - 1) * error + rarest)


@pytest.mark.parametrize(("model", "adjacency", "engine"), list(cases()))
def test_pairs_of_nodes_and_fluxes_agree_with_the_master_equation(monkeypatch, model, adjacency, engine):
    name, steer, step = ENGINES[engine]
    model, topology, pairs, fluxes = exact(model, adjacency, step)
    runs, copies = (1500, 1) if Dependence.DENSITY in model.depends_on else (40, 250)
    steer(monkeypatch)
    process = Process(model, {}, copied(topology, copies), step)
    states, histories = simulated(process, START, runs, name)
    is_in = np.eye(3)[states.swapaxes(0, 1)].reshape(len(TIMES), runs * copies, -1)
    counts, chance = is_in.swapaxes(1, 2) @ is_in, stats.binom(runs * copies, pairs.clip(0, 1))
    # The matrix has some 50,000 such tails, so about one seed in a thousand would fail by chance.
    assert np.minimum(chance.cdf(counts), chance.sf(counts - 1)).min() > 2e-8
    if step is None:
        assert_means_agree(histories[..., 3:], fluxes, rarest=3e-4)


@functools.cache
def exact_while_changing(name):
    """The model, its graph and start, and by time: the densities, the fluxes, and the ends of edges for each node."""
    model, edges = cg.Model.parse(CHANGING[name]), [(0, 1), (0, 2), (1, 2), (0, 3)]
    states = [0, 1, 0, 2] if len(model.states) == 3 else [0, 1, 0, 0, 1]  # the fifth node starts isolated
    nodes, still = len(states), ChangingMaster(model, {}, len(states))

    def at(time):
        return ChangingMaster(model, {}, nodes, time) if model.time else still

    start = np.arange(len(still.states)) == still.index(states, edges)
    course = solve_ivp(lambda t, p: at(t).generator @ p, TIMES[[0, -1]], start, t_eval=TIMES, rtol=1e-3, atol=1e-6).y.T
    is_in = np.eye(len(model.states))[still.states]
    ends = (is_in.swapaxes(1, 2) @ still.adjacency @ is_in).reshape(len(is_in), -1)
    fluxes = [at(time).event_rates @ row for time, row in zip(TIMES, course, strict=True)]
    expected = np.hstack([course @ is_in.sum(axis=1), fluxes, course @ ends]) / nodes
    return model, Adjacency.from_edges(nodes, *np.transpose(edges)), np.array(states, np.uint8), expected


@pytest.mark.parametrize("name", CHANGING)
@pytest.mark.parametrize(
    ("engine", "runs"),
    [
        *itertools.product(GENERAL[:2], [1200]),
        *(pytest.param(engine, 10_000, marks=pytest.mark.slow) for engine in GENERAL),
    ],
)
def test_a_changing_graph_agrees_with_the_master_equation_over_all_graphs(monkeypatch, name, engine, runs):
    model, graph, states, expected = exact_while_changing(name)
    ENGINES[engine][1](monkeypatch)
    process = Process(model, {}, Topology(graph), None)
    _, histories = simulated(process, InitialStates(StartRule.in_order(model.states), {}, states), runs, "General")
    assert_means_agree(histories, expected, rarest=3 / runs)


def test_rates_on_layers_are_those_of_a_network_with_a_weight_for_each_layer():
    ladder = Lattice("ladder", [(0, 0, (1,)), (1, 1, (1,)), (0, 1, (0,))], ["a", "b"], layers=["rail", "rail", "rung"])
    plain = model_of("A + B -> B + B : 2\nA + B -> B + B : 5\nB -> C : n(A)^2")
    rail, rung, decay = plain.reactions
    count = 2 * cg.model.neighbours("A", layer="rail") + 5 * cg.model.neighbours("A", layer="rung")
    reactions = replace(rail, layers=("rail",)), replace(rung, layers=("rung",)), replace(decay, rate=count**2)
    layered = replace(plain, reactions=reactions)
    network = nx.empty_graph(6)
    network.add_weighted_edges_from([(a, (a + 2) % 6, 2) for a in range(6)] + [(a, a + 1, 5) for a in (0, 2, 4)])
    weighted = cg.master_equation(model_of("A + B -> B + B : 1\nB -> C : n(A)^2"), network, weighted=True)
    assert np.allclose(cg.master_equation(layered, ladder, size=6).matrix.toarray(), weighted.matrix.toarray())
    with pytest.raises(cg.ModelError, match="no layer 'rail'"):
        cg.simulate(replace(plain, reactions=reactions[:2]), "chain", initial=INITIAL, times=[1])


def rates_out_of(equation, states):
    """By configuration, written as its states: the rate at which this one turns into it."""
    names = ["".join(each) for each in itertools.product("ABC", repeat=len(states))]
    column = equation.matrix.toarray()[:, names.index(states)]
    return {name: rate for name, rate in zip(names, column, strict=True) if rate > 0}


def test_each_kind_of_adjacency_has_the_rates_written_out_by_hand():
    # The engines share their rules and their selections of edges with the master equation, so those are held here.
    model = model_of("A + B -> B + B : 2\nA + A -> C + B : 3\nB -> C : 1 + n(A)")
    edges = [(0, 1, {"weight": 5}), (2, 1, {"weight": 7}), (2, 3, {"weight": 11})]
    weighted = cg.master_equation(model, nx.Graph(edges), weighted=True)
    assert rates_out_of(weighted, "ABAA") == {"BBAA": 10, "ABBA": 14, "ABCB": 16.5, "ABBC": 16.5, "ACAA": 13}
    directed = cg.master_equation(model, nx.DiGraph([(0, 1), (1, 2), (2, 3)]), directed=True)
    assert rates_out_of(directed, "ABAA") == {"ABBA": 2, "ABCB": 3, "ACAA": 2}
    along = cg.master_equation(model_of("A + B -> B + A along 1 : 2\nA + A -> C + A along -1 : 3"), "chain", size=4)
    assert rates_out_of(along, "ABAA") == {"BAAA": 2, "CBAA": 3, "ABAC": 3}

    infection, pairing, decay = model.reactions
    decay = replace(decay, rate=1 + cg.model.neighbours("A", layer="work"))
    layered = replace(
        model, reactions=(replace(infection, layers=("home",)), replace(pairing, layers=("work",)), decay)
    )
    home, work = Adjacency.from_edges(4, [0], [1]), Adjacency.from_edges(4, [1, 2], [2, 3])
    path = Topology(Adjacency.of_layers({"home": home, "work": work}))
    assert rates_out_of(equation_of(path, layered), "ABAA") == {
        "BBAA": 2,
        "ABCB": 1.5,
        "ABBC": 1.5,
        "ACAA": 2,
    }


def test_a_probability_above_1_is_refused_beside_a_rule_on_a_layer():
    model = model_of("A + B -> B + B : 1\nB -> C : n(A)^2")
    model = replace(model, reactions=(replace(model.reactions[0], layers=("home",)), model.reactions[1]))
    with pytest.raises(ParameterError, match="'B -> C' a probability of"):
        Process(model, {}, in_layers(topology_of(KITE)), 0.5)


def test_nodes_with_degrees_in_many_layers_still_fall_into_few_kinds():
    graph = cg.as_graph("poisson:6").realise(3000, np.random.default_rng(0))
    own, names = np.repeat(np.arange(graph.nodes), graph.degrees), tuple("abcdefghij")
    topology = Topology(replace(graph, layer_names=names, layers=(own + graph.indices) % len(names)))
    selections = [topology.neighbours(EdgeSet(name)) for name in ("", *names)]
    kind, kinds = kinds_of(selections)
    degrees = np.transpose([np.diff(each.indptr) for each in selections])
    assert kind.max() < MAX_KINDS
    assert np.all((kinds.least_degree[kind] <= degrees) & (degrees <= kinds.most_degree[kind]))
