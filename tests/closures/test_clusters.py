"""Invariants of the cluster closure, for any model and shape, and its exact special cases."""

import functools
import itertools
import math
import warnings

import numpy as np
import pytest
import sympy
from cluster_forms import in_form
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import models, shapes, some_state, uneven_densities, values_for

import closuregen as cg
from closuregen.equations.lines import Lines
from closuregen.equations.tables import Tables

LATTICES = [cg.as_graph(name) for name in ("chain", "square", "triangular", "honeycomb", "kagome")]


@st.composite
def problems(draw, nonlinear=True):
    """A model, a lattice and the sites of a shape on it."""
    lattice = draw(st.sampled_from(LATTICES))
    model = draw(models(nonlinear=nonlinear and lattice.mean_degree <= 4))
    return model, lattice, draw(shapes(lattice, 3 if len(model.states) > 2 or model.nonlinear_reactions else 5))


def shape_of(lattice, sites):
    return cg.Shape([site if len(lattice.sites) > 1 else site[:-1] for site in sites])


def derive(model, lattice, sites):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cg.ClosuregenWarning)  # some shapes leave edges uncovered
        return cg.derive(model, lattice, cg.Cluster(shape_of(lattice, sites)))


def course(system, **options):
    options = {"parameters": values_for(system.model), "initial": uneven_densities(system.states)} | options
    return np.array(list(cg.solve(system, times=[0.3, 1], **options).densities.values()))


@pytest.mark.thorough
@settings(max_examples=15)
@given(problems())
def test_probability_is_conserved(problem):
    module = derive(*problem).module()
    parameters = list(values_for(problem[0]).values())
    y = some_state(module, parameters)
    assert sum(module.densities(y).values()) == pytest.approx(1, abs=1e-13)
    assert sum(module.densities(module.rhs(0, y, *parameters)).values()) == pytest.approx(0, abs=1e-13)


@pytest.mark.slow
@settings(max_examples=8)
@given(problems(), st.data())
def test_a_turned_shifted_and_shuffled_shape_gives_the_same_densities(problem, data):
    model, lattice, sites = problem
    turn = data.draw(st.sampled_from(lattice.symmetries))
    moved = [(cell + 3, *rest) for cell, *rest in map(turn, data.draw(st.permutations(sites)))]
    np.testing.assert_allclose(course(derive(model, lattice, moved)), course(derive(*problem)), atol=1e-8)


@pytest.mark.thorough
@settings(max_examples=15)
@given(problems())
def test_tables_and_lines_agree(problem):
    model, lattice, sites = problem
    tables, lines = (in_form(model, lattice, shape_of(lattice, sites), MAX_LINES=most) for most in (0, 10**6))
    assert (type(tables.form), type(lines.form)) == (Tables, Lines)
    tables, lines, parameters = tables.module(), lines.module(), list(values_for(model).values())
    y = some_state(lines, parameters)
    np.testing.assert_allclose(some_state(tables, parameters), y, atol=1e-14)
    np.testing.assert_allclose(tables.rhs(0, y, *parameters), lines.rhs(0, y, *parameters), atol=1e-13)
    sparse = tables.jacobian(0, y, *parameters)
    dense = sparse.toarray() if hasattr(sparse, "toarray") else sparse
    np.testing.assert_allclose(dense, lines.jacobian(0, y, *parameters), atol=1e-11)
    assert tables.densities(y) == pytest.approx(lines.densities(y), abs=1e-14)


def plain_rhs(model, lattice, sites, table):
    """The rule of largest overlap for site and edge reactions, on the full table of all configurations.

    Fluxes are matched as on a lattice whose bonds are all alike.
    """
    values = {sympy.Symbol(name): value for name, value in values_for(model).items()}
    number, change = model.states.index, np.zeros(table.shape)

    def copies(*held):
        found = {}
        for image in ([turn(site) for site in sites] for turn in lattice.symmetries):
            for anchor in (site for site in image if site[-1] == held[0][-1]):
                copy = [(*np.add(s[:-1], np.subtract(held[0][:-1], anchor[:-1])).tolist(), s[-1]) for s in image]
                if set(held) <= set(copy):
                    found[frozenset(copy)] = copy
        most = max((len(copy & set(sites)) for copy in found), default=0)
        return [copy for held, copy in found.items() if len(held & set(sites)) == most]

    def chance(x, site, neighbour, state):
        def marginal(copy, fixed):
            return table[tuple(fixed.get(each, slice(None)) for each in copy)].sum()

        known = dict(zip(sites, x, strict=True))
        return np.mean([marginal(c, known | {neighbour: state}) / marginal(c, known) for c in copies(site, neighbour)])

    def changes_of(reaction):
        return {pair for pair in zip(reaction.reactants, reaction.products, strict=True) if pair[0] != pair[1]}

    def is_matched(reaction):
        rivals = (r for r in model.reactions if sorted(r.reactants) == sorted(reaction.reactants) != sorted(r.products))
        losses = {old for each in (reaction, *rivals) for old, _ in changes_of(each)}
        return len(changes_of(reaction)) > 1 or len(losses) > 1

    @functools.cache
    def matching(i, neighbour, mine, theirs):
        bonds = [(a, sites.index(j)) for a, site in enumerate(sites) for j in lattice.neighbours(site) if j in sites]
        every = list(np.ndindex(table.shape))
        inside = sum(table[x] for x in every for a, b in bonds if (x[a], x[b]) == (mine, theirs)) / len(bonds)
        return inside / sum(table[x] * chance(x, sites[i], neighbour, theirs) for x in every if x[i] == mine)

    def flow(x, changes, rate):
        flux = float(rate.xreplace(values)) * table[x]
        change[x] -= flux
        change[tuple(changes.get(i, old) for i, old in enumerate(x))] += flux

    for x, (i, site), reaction in itertools.product(np.ndindex(table.shape), enumerate(sites), model.reactions):
        if reaction.size == 1:
            if x[i] == number(reaction.reactants[0]):
                flow(x, {i: number(reaction.products[0])}, reaction.rate)
            continue
        rate = reaction.rate / (2 if reaction.reactants[0] == reaction.reactants[1] else 1)
        for neighbour, (me, other) in itertools.product(lattice.neighbours(site), [(0, 1), (1, 0)]):
            before, after = (
                [number(side[me]), number(side[other])] for side in (reaction.reactants, reaction.products)
            )
            if neighbour not in sites and x[i] == before[0]:
                factor = matching(i, neighbour, *before) if is_matched(reaction) else 1
                flow(x, {i: after[0]}, factor * rate * chance(x, site, neighbour, before[1]))
            elif neighbour in sites and me == 0 and [x[i], x[sites.index(neighbour)]] == before:
                flow(x, {i: after[0], sites.index(neighbour): after[1]}, rate)
    return change


@pytest.mark.thorough
@settings(max_examples=15)
@given(problems(nonlinear=False))
def test_the_system_reduced_by_symmetry_equals_the_full_one(problem):
    model, lattice, _ = problem
    system = derive(*problem)
    module, parameters = system.module(), list(values_for(model).values())
    y = some_state(module, parameters)
    # Spread each variable over its class, with the symmetries found afresh.
    sites = [site for site, _ in system.unknowns[0].pattern]
    classes = np.full([len(model.states)] * len(sites), -1)
    for turn in lattice.symmetries:
        image = [turn(site) for site in sites]
        shift = np.subtract(min(sites)[:-1], min(image)[:-1])
        image = [(*np.add(site[:-1], shift).tolist(), site[-1]) for site in image]
        if set(image) == set(sites):
            for index, symbol in enumerate(system.unknowns):
                held = {there: state for there, (_, state) in zip(image, symbol.pattern, strict=True)}
                classes[tuple(model.states.index(held[site]) for site in sites)] = index
    assert classes.min() == 0
    full = plain_rhs(model, lattice, sites, y[classes])
    np.testing.assert_allclose(module.rhs(0, y, *parameters)[classes], full, atol=1e-13)


@pytest.mark.parametrize(
    ("model", "graph", "closure", "count"),
    [
        ("sis", "square", "cluster:3x3", 102),
        ("sis", "square", "cluster:4x4", 8548),
        ("sir", "square", "cluster:3x3", 2862),
        ("sis", "cubic", "cluster:2x2x2", 22),
        ("sis", "chain", "cluster:8", 136),
        ("sis", "regular:4", "cluster:star", 10),
        ("sis", "honeycomb", "cluster:hexagon", 13),
    ],
)
def test_there_is_one_variable_for_each_class_that_burnside_counts(model, graph, closure, count):
    assert len(set(cg.derive(model, graph, closure).variables)) == count


def test_one_equation_of_a_large_system_is_what_its_module_computes():
    system = cg.derive("sis", "square", "cluster:4x4")
    module = system.module()
    y = some_state(module, [0.5, 1.0])
    right = system.equations[4321].rhs
    known = dict(zip(system.variables, y, strict=True)) | {"beta": 0.5, "gamma": 1.0}
    value = right.xreplace({symbol: known[symbol.name] for symbol in right.free_symbols})
    assert value == pytest.approx(module.rhs(0, y, 0.5, 1.0)[4321], rel=1e-12)
    assert len(system.python()) < 45_000


@pytest.mark.parametrize(
    ("graph", "shape", "plain"),
    [("square", "1x1", "mean-field"), ("square", "1x2", "pair"), ("chain", "2", "pair"), ("regular:2", "star", None)],
)
def test_the_smallest_shapes_are_the_classical_closures(graph, shape, plain):
    other = cg.derive("sirs", graph, plain) if plain else cg.derive("sirs", "chain", "cluster:3")
    np.testing.assert_allclose(course(cg.derive("sirs", graph, f"cluster:{shape}")), course(other), atol=1e-5)


@pytest.mark.parametrize("closure", ["pair", "cluster:3", "cluster:8"])
def test_dimer_adsorption_on_the_chain_follows_flory(closure):
    system, times = cg.derive("dimer", "chain", closure), np.array([0.1, 1, 3, 40])
    empty = system.states[0]
    run = cg.solve(system, parameters=dict.fromkeys(system.parameters, 1), initial={empty: 1}, times=times)
    np.testing.assert_allclose(run.densities[empty], np.exp(-2 * (1 - np.exp(-times))), rtol=1e-6)


@pytest.mark.parametrize(("closure", "degree"), [("pair", 3), ("pair", 4), ("cluster:star", 4)])
def test_glauber_dynamics_settles_on_the_bethe_solution(closure, degree):
    coupling, field = 0.65, 1.0
    for _ in range(2000):
        field = math.atanh(math.tanh(coupling) * math.tanh((degree - 1) * field))
    system = cg.derive("ising", f"regular:{degree}", closure)
    run = cg.solve(system, parameters={"K": coupling}, initial={"U": 0.9}, times=[600])
    assert 2 * run.densities["U"][0] - 1 == pytest.approx(math.tanh(degree * field), abs=1e-6)


@pytest.mark.parametrize("closure", ["mean-field", "pair", "cluster:2x2", "bethe:2", "kirkwood"])
def test_the_voter_model_conserves_its_mean(closure):
    system = cg.derive("voter", "square", closure)
    np.testing.assert_allclose(course(system, initial={system.states[1]: 0.3})[1], 0.3, atol=1e-9)


@pytest.mark.parametrize(
    ("graph", "cluster", "beta"),
    [pytest.param("honeycomb", "hexagon", 0.8, marks=pytest.mark.slow), ("kagome", "bow-tie", 0.6)],
)
def test_the_natural_cluster_is_closer_to_simulation_than_the_pair(graph, cluster, beta):
    options = {"parameters": {"beta": beta}, "initial": {"I": 0.2}, "times": range(0, 31, 5), "runs": 4, "seed": 1}
    pair, natural = cg.compare("sis", graph, ["pair", f"cluster:{cluster}"], **options).errors.values()
    assert natural < 0.8 * pair


def test_a_shape_whose_copies_miss_some_edges_gets_a_warning():
    with pytest.warns(cg.ClosuregenWarning, match="independent across the edges"):
        cg.derive("sis", "wheels", "cluster:wheel")


@pytest.mark.parametrize(
    ("model", "graph", "closure", "error", "words"),
    [
        ("sis", "square", "cluster:5x6", cg.LimitError, "268,517,376 equations"),
        ("sis", "square", "cluster:999x999", cg.LimitError, "998,001 sites"),
        ("sis", "regular:5000", "cluster:star", cg.LimitError, "10,002 equations"),
        ("sis", "regular:4", "cluster:2x2", cg.ClosureError, "a tree has no shape '2x2'"),
        ("ising", "square", "bethe:2", cg.ClosureError, "not linear in n.*These do: .*cluster:2x2"),
        ("ising", "generic", "pair", cg.ClosureError, "one whole number"),
        ("sis", "square", "clustr:2x2", cg.ClosureError, "did you mean 'cluster'"),
        ("sis", "square", "cluster", cg.ClosureError, "cluster:SHAPE"),
        ("sis", "square", "pair:2", cg.ClosureError, "nothing after a colon"),
        ("sis", "square", cg.Pair, cg.ClosureError, "an instance"),
    ],
)
def test_a_closure_that_cannot_be_had_is_refused_with_the_reason(model, graph, closure, error, words):
    with pytest.raises(error, match=words):
        cg.derive(model, graph, closure)


@pytest.mark.thorough
def test_the_pairs_of_two_hundred_stages_are_named_and_share_their_rate():
    stages = [f"X{stage}" for stage in range(200)]
    system = cg.derive("\n".join(f"{a} -> {b} : r" for a, b in itertools.pairwise(stages)), "regular:4", "pair")
    assert system.variables[:2] == ("p_X0_X0", "p_X0_X1") and system.variables[-1] == "p_X199_X199"
    module, shares = system.module(), np.linspace(1, 2, 200) / 300
    y = module.initial_state(dict(zip(stages, shares, strict=True)))
    np.testing.assert_allclose(module.fluxes(0, y, 3.0), 3 * shares[:-1])
    np.testing.assert_allclose(list(module.densities(module.rhs(0, y, 3.0)).values())[1:-1], -3 * np.diff(shares)[:-1])
