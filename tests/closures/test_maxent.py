import functools
import itertools

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import closuregen as cg
from closuregen.closures import MaxEnt, maximum_entropy
from closuregen.graphs import Lattice
from closuregen.graphs.symmetry import shifted
from closuregen.groundwork.errors import ClosureError, ClosuregenWarning, LimitError, NumericalError
from closuregen.groundwork.loading import load_source
from closuregen.model import rate_at

STIRRED = "S + I -> I + I : beta\nI -> S : gamma\nS + I -> I + S : nu"
SQUARED = "S -> I : beta * n(I)^2\nI -> S : gamma"
#: Corners have four neighbours, and the sites between them two.
LIEB = Lattice("lieb", [(0, 1, (0, 0)), (1, 0, (1, 0)), (0, 2, (0, 0)), (2, 0, (0, 1))], sites=["corner", "x", "y"])
#: Its triangles fan round a site, so a neighbour can hang on the cluster by a site in between.
STRIP = Lattice("strip", [(0, 0, (1,)), (0, 0, (2,))])
ROGERS = {"beta": 0.15, "gamma": 0.1}


@functools.cache
def derived(model, graph, closure, **options):
    return cg.derive(model, graph=graph, closure=closure, **options)


def values_for(system):
    return [0.7 - 0.15 * index for index in range(len(system.parameters))]


def correlated(system, densities=None, steps=6):
    """A state with consistent tables and strong correlations: some Euler steps from independent sites."""
    module = system.module()
    y = module.initial_state(densities or dict.fromkeys(system.states[1:], 0.2))
    for _ in range(steps):
        change = module.rhs(0, y, *values_for(system))
        y = y + change * min(0.1, 0.5 / max(-change[y > 0] / y[y > 0]))
    return y


def plain_scheme(system, y):
    """Rogers's steps (i) and (ii) on whole unions, from the lattice and the reactions as the user wrote them."""
    lattice, states = system.graph, system.states
    values = dict(zip(map(sympy.Symbol, system.parameters), values_for(system), strict=True))
    sites = tuple(site for site, _ in system.unknowns[0].pattern)
    configurations = [tuple(states.index(state) for _, state in variable.pattern) for variable in system.unknowns]

    def copies_holding(centre):
        images = ([symmetry(site) for site in sites] for symmetry in lattice.symmetries)
        return [
            tuple(shifted(site, shifted(centre, anchor, -1)) for site in image)
            for image in images
            for anchor in image
            if anchor[-1] == centre[-1]
        ]

    table = np.empty((len(states),) * len(sites))
    for copy in copies_holding(sites[0]):
        for configuration, value in zip(configurations, y, strict=True) if set(copy) == set(sites) else []:
            table[tuple(configuration[sites.index(site)] for site in copy)] = value

    @functools.cache
    def union(*centres):
        copies = {frozenset(copy): copy for centre in centres for copy in copies_holding(centre)}.values()
        axes = list(dict.fromkeys(itertools.chain(sites, *copies)))
        joint = maximum_entropy({tuple(map(axes.index, copy)): table for copy in copies})
        return axes, joint, dict(zip(axes, np.indices(joint.shape, sparse=True), strict=True))

    change = np.zeros(table.shape)

    def credit(centres, rate, changes):
        axes, joint, state = union(*centres)
        flux = joint * rate(state)
        for site, (before, _) in changes.items():
            flux = flux * (state[site] == states.index(before))
        gain = flux
        for site, (before, after) in changes.items():
            gain = np.roll(gain, states.index(after) - states.index(before), axis=axes.index(site))
        change[...] += np.einsum(gain - flux, range(len(axes)), range(len(sites)))

    edges = {(site, other) for site in sites for other in lattice.neighbours(site)}
    for reaction in system.model.reactions:
        if reaction.size == 2:
            rate = float(reaction.rate.subs(values)) / (2 if len(set(reaction.reactants)) == 1 else 1)
            for edge in edges | {edge[::-1] for edge in edges}:
                changes = dict(zip(edge, zip(reaction.reactants, reaction.products, strict=True), strict=True))
                changing = [site for site, (before, after) in changes.items() if before != after]
                if set(changing) & set(sites):
                    credit(sorted(edge) if system.model.joint_reactions else changing, lambda _, r=rate: r, changes)
            continue
        for site in sites:
            around = lattice.neighbours(site)

            @np.vectorize(otypes=[float])
            def rate(*seen, formula=reaction.rate):
                counts = {state: seen.count(index) for index, state in enumerate(states)}
                return rate_at(formula, counts, len(seen)).subs(values)

            credit(
                [site], lambda s, f=rate, a=around: f(*map(s.get, a)), {site: reaction.reactants + reaction.products}
            )
    return np.array([change[configuration] for configuration in configurations])


@pytest.mark.parametrize(
    ("model", "graph", "shape", "iterative"),
    [
        ("sis", "square", "star", True),
        ("sirs", "square", "2x2", True),
        ("sir", "triangular", "triangle", True),
        ("sis", "honeycomb", "hexagon", True),
        ("sis", "kagome", "star", False),
        ("sis", "square", "##\n#.", True),
        ("sis", "wheels", "star", True),
        ("ising", "square", "2x2", True),
        (SQUARED, "triangular", "triangle", True),
        ("dimer", "square", "2x2", True),
        (STIRRED, "triangular", "triangle", True),
        ("sis", "honeycomb", "star", False),
        ("voter", LIEB, "star", False),
        ("ising", "kagome", "triangle", False),
        (SQUARED, STRIP, "3", False),
        (STIRRED, "chain", "4", False),
        ("sir", "chain", "5", False),
        ("ising", "square", "1x3", False),
    ],
)
def test_the_module_follows_the_plain_scheme_on_the_whole_union(model, graph, shape, iterative):
    system = derived(model, graph, MaxEnt(shape))
    y = correlated(system)
    np.testing.assert_allclose(system.module().rhs(0, y, *values_for(system)), plain_scheme(system, y), atol=1e-11)
    assert hasattr(system.module(), "jacobian") != iterative


@pytest.mark.parametrize("model", ["sir", "ising", STIRRED])
def test_on_a_tree_the_star_has_the_equations_of_the_cluster_closure(model):
    assert derived(model, "regular:3", "maxent:star").equations == derived(model, "regular:3", "cluster:star").equations


@pytest.mark.parametrize("model", ["sirs", "ising", "dimer"])
@pytest.mark.parametrize(
    ("graph", "shape", "other"),
    [("square", "1x2", "pair"), ("square", "1x1", "mean-field"), ("chain", "5", "cluster:5")],
)
def test_junction_trees_give_the_classical_closures(model, graph, shape, other):
    ours, theirs = derived(model, graph, f"maxent:{shape}"), derived(model, graph, other)
    arguments = (0, correlated(theirs), *values_for(theirs))
    np.testing.assert_allclose(ours.module().rhs(*arguments), theirs.module().rhs(*arguments), atol=1e-14)


def test_rogers_five_site_epidemic_has_the_reference_densities():
    system = derived("sir", "square", "maxent:star")
    run = cg.solve(system, parameters=ROGERS, initial={"I": 0.01}, times=[30])
    assert len(system.variables) == 63
    assert [run.densities["I"][-1], run.densities["R"][-1]] == pytest.approx([0.18906, 0.32906], abs=1e-5)


def test_five_sites_predict_the_simulated_epidemic_better_than_pairs():
    setting = {"parameters": ROGERS, "initial": {"I": 0.01}, "times": range(0, 61, 5)}
    truth = cg.simulate("sir", graph="square", size=40_000, runs=4, seed=1, **setting).densities["I"]
    five, pair = (
        abs(cg.solve(derived("sir", "square", closure), tolerance=1e-5, **setting).densities["I"] - truth).max()
        for closure in ("maxent:star", "pair")
    )
    assert five < pair / 2


@given(st.floats(0, 1), st.floats(0, 1), st.sampled_from(["2x2", "star"]))
def test_probability_is_conserved(infected, share, shape):
    system = derived("sirs", "square", f"maxent:{shape}")
    y = correlated(system, {"I": infected, "R": share * (1 - infected)} if infected else None, steps=2)
    change = system.module().densities(system.module().rhs(0, y, *values_for(system)))
    assert sum(change.values()) == pytest.approx(0, abs=1e-14)


@given(st.floats(0.01, 0.99))
def test_the_voter_model_keeps_its_mean(density):
    module = (system := derived("voter", "square", "maxent:2x2")).module()
    assert module.densities(module.rhs(0, correlated(system, {"B": density})))["B"] == pytest.approx(0, abs=1e-11)


@pytest.mark.parametrize(("state", "change"), [("S", 0), ("I", -0.1), ("R", 0)])
def test_a_pure_state_changes_by_recovery_alone(state, change):
    module = derived("sir", "square", "maxent:star").module()
    assert module.densities(module.rhs(0, module.initial_state({state: 1}), 0.15, 0.1))["I"] == pytest.approx(change)


@pytest.mark.parametrize("shape", ["2x2", "star"])
def test_a_trace_of_infection_grows_alike_at_every_tiny_scale(shape):
    system = derived("sis", "square", f"maxent:{shape}")
    module = system.module()
    healthy, endemic = module.initial_state({"I": 0}), correlated(system)
    flows = [module.rhs(0, healthy + scale * (endemic - healthy), 0.4, 1) / scale for scale in (1e-60, 1e-100, 1e-200)]
    assert abs(flows[0]).min() > 0
    np.testing.assert_allclose(flows[1:], [flows[0]] * 2, rtol=1e-7)


def test_a_tiny_seed_keeps_its_digits():
    system = derived("sis", "square", "maxent:2x2")
    y = correlated(system, {"I": 1e-40})
    np.testing.assert_allclose(system.module().rhs(0, y, *values_for(system)), plain_scheme(system, y), rtol=1e-8)


@given(st.integers(0, 10**6), st.sampled_from([1e-12, 1e-8, 1e-6]))
def test_slightly_inconsistent_or_negative_tables_move_the_derivative_slightly(seed, noise):
    system = derived("sir", "square", "maxent:star")
    y, rhs = correlated(system, {"I": 0.01}, steps=2), system.module().rhs
    trial = y + noise * np.random.default_rng(seed).normal(size=len(y))
    assert trial.min() < 0
    np.testing.assert_allclose(rhs(0, trial, 0.15, 0.1), rhs(0, y, 0.15, 0.1), atol=100 * noise)


def test_a_batch_gives_what_its_members_give_alone():
    system = derived("sir", "square", "maxent:star")
    starts = [system.module().initial_state({"I": 0}), *(correlated(system, {"I": rho}) for rho in (1e-20, 0.01, 0.5))]
    batch, betas = np.tile(np.transpose(starts), 5), np.linspace(0.1, 2, 20)
    alone = [system.module().rhs(0, y, beta, 1.0) for y, beta in zip(batch.T, betas, strict=True)]
    np.testing.assert_allclose(system.module().rhs(0, batch, betas, 1.0), np.transpose(alone), rtol=1e-9)


def test_a_table_that_no_lattice_can_have_is_an_error():
    module = derived("sis", "square", "maxent:star").module()
    lonely = np.array([name == "p_S_SIS_S" for name in module.VARIABLES], dtype=float)  # every site an I among S
    for y in (lonely, lonely * np.nan):
        with pytest.raises(ArithmeticError, match="cannot converge"):
            module.rhs(0, y, 1, 1)


def test_running_out_of_steps_is_an_error():
    system = derived("sis", "square", "maxent:star")
    hurried = load_source(f"{system.python()}\n_MAX_STEPS = 2\n")
    with pytest.raises(ArithmeticError, match="did not converge"):
        hurried.rhs(0, correlated(system), 1, 1)
    with pytest.raises(NumericalError, match="maxent:star: iterative scaling did not converge"):
        cg.solve(hurried, parameters={"beta": 1}, times=[3])


def test_the_module_needs_numpy_and_scipy_alone_and_takes_any_parameter_names():
    odd = derived("S + I -> I + I : np\nI -> S : by_np + rows", "square", "maxent:2x2")
    plain = derived("sis", "square", "maxent:2x2")
    y, values = correlated(plain), {"np": 0.5, "by_np": 0.25, "rows": 0.75}
    np.testing.assert_allclose(
        odd.module().rhs(0, y, *map(values.get, odd.parameters)), plain.module().rhs(0, y, 0.5, 1)
    )
    assert [line for line in odd.python().split("\n") if "import " in line] == [
        "import numpy as np",
        "from scipy import sparse",
    ]


def test_states_may_have_the_names_of_code():
    odd = derived("states: t, lambda, 0\nt + lambda -> lambda + lambda : β\nlambda -> 0 : y", "square", "maxent:2x2")
    plain = derived("sir", "square", "maxent:2x2")
    arguments = (0, correlated(plain), 0.5, 1)
    np.testing.assert_array_equal(odd.module().rhs(*arguments), plain.module().rhs(*arguments))


def test_the_reduced_system_follows_the_full_one():
    full, reduced = (derived("sis", "square", "maxent:star", reduced=flag) for flag in (False, True))
    runs = [cg.solve(system, parameters={"beta": 0.6}, initial={"I": 0.1}, times=[2]) for system in (full, reduced)]
    assert len(reduced.variables) < len(full.variables)
    assert runs[1].densities["I"] == pytest.approx(runs[0].densities["I"], rel=1e-5)


def scaled_table(system, y, centre):
    """The union of the copies that hold a site of the square lattice, fitted to each copy in turn."""
    sites = [site for site, _ in system.unknowns[0].pattern]
    images = [[turn(site) for site in sites] for turn in system.graph.symmetries]
    copies = [[shifted(site, shifted(centre, at, -1)) for site in image] for image in images for at in image]
    table = np.empty((len(system.states),) * len(sites))
    for copy in (copy for copy in copies if set(copy) == set(sites)):
        for variable, value in zip(system.unknowns, y, strict=True):
            table[tuple(system.states.index(dict(variable.pattern)[site]) for site in copy)] = value
    axes = sorted(set(itertools.chain(*copies)))
    joint, every = np.ones((len(system.states),) * len(axes)), list(range(len(axes)))
    for copy in list({frozenset(copy): copy for copy in copies}.values()) * 300:
        held = [axes.index(site) for site in copy]
        joint = np.einsum(joint, every, table / np.einsum(joint, every, held), held, every)
    return axes, joint


@pytest.mark.parametrize(("model", "shape"), [("sis", "2x2"), ("sirs", "2x2"), ("ising", "2x2")])
def test_the_printed_equations_under_plain_iterative_scaling_are_those_of_the_module(model, shape):
    system = derived(model, "square", f"maxent:{shape}")
    y, cluster = correlated(system), {site for site, _ in system.unknowns[0].pattern}
    union = functools.cache(functools.partial(scaled_table, system, y))
    values = dict(zip(map(system.symbols.get, system.variables), y, strict=True))
    values |= zip(map(sympy.Symbol, system.parameters), values_for(system), strict=True)
    for rule in system.closure_rules:
        shown = dict(rule.rhs.pattern)
        (changing,) = [site for site in cluster if shown.keys() - cluster <= set(system.graph.neighbours(site))]
        axes, joint = union(changing)
        values[rule.rhs] = joint[
            tuple(system.states.index(shown[s]) if s in shown else slice(None) for s in axes)
        ].sum()
    printed = [float(equation.rhs.xreplace(values)) for equation in system.equations]
    np.testing.assert_allclose(printed, system.module().rhs(0, y, *values_for(system)), atol=1e-10)


def test_the_printed_equations_are_the_open_ones_under_the_stated_distribution():
    system = derived("sis", "square", "maxent:2x2")
    assert system.open_equations == derived("sis", "square", "cluster:2x2").open_equations
    assert all(rule.lhs.pattern == rule.rhs.pattern and rule.lhs != rule.rhs for rule in system.closure_rules)
    assert all("distribution of greatest entropy" in " ".join(text.split()) for text in (str(system), system.latex()))


def test_edges_between_copies_get_a_warning_and_independent_ends():
    with pytest.warns(ClosuregenWarning, match="both ends of every edge"):
        ours, theirs = (cg.derive("sis", graph="wheels", closure=f"{name}:wheel") for name in ("maxent", "cluster"))
    arguments = (0, correlated(theirs), *values_for(theirs))
    np.testing.assert_allclose(ours.module().rhs(*arguments), theirs.module().rhs(*arguments), atol=1e-14)


@pytest.mark.parametrize(
    ("model", "graph", "shape", "options", "error", "message"),
    [
        ("sis", "square", "4x4", {}, LimitError, "configurations of a union"),
        ("sis", "regular:4", "2x2", {}, ClosureError, "needs a lattice"),
        ("sis", "square", "star", {"time_step": 0.1}, ClosureError, "no discrete-time form"),
        (f"{SQUARED}\nS + I -> I + S : nu", "square", "2x2", {}, ClosureError, "but not both"),
    ],
)
def test_what_the_scheme_cannot_take_is_refused(model, graph, shape, options, error, message):
    with pytest.raises(error, match=message):
        cg.derive(model, graph=graph, closure=f"maxent:{shape}", **options)


def test_a_reduced_module_offers_no_factors():
    full, reduced = (cg.derive("sis", "square", "maxent:2x2", reduced=each).module() for each in (False, True))
    assert hasattr(full, "factors") and not hasattr(reduced, "factors")


def test_the_factors_obey_rogerss_equations_along_a_solution():
    system, beta = cg.derive("sis", "square", "maxent:star"), 0.8
    run = cg.solve(system, parameters={"beta": beta}, initial={"I": 0.3}, times=[0.999, 1, 1.001], tolerance=1e-11)
    (earlier,), (now,), (later,) = map(system.module().factors, np.array(list(run.variables.values())).T)
    sites = sorted({site for copy in now for site in copy})
    states = dict(zip(sites, np.indices([2] * len(sites)), strict=True))

    def spread(table, copy):
        return table[tuple(states[site] for site in copy)]

    def marginal(values, copy):
        found = np.zeros([2] * len(copy))
        np.add.at(found, tuple(states[site] for site in copy), values)
        return found

    product = np.prod([spread(factor, copy) for copy, factor in now.items()], axis=0)
    change = sum(spread(np.log(later[copy] / earlier[copy]) / 0.002, copy) for copy in now)
    tracked = np.array([run.variables[system.form.clusters[0].variable(x).name][1] for x in np.ndindex(*[2] * 5)])
    centre = next(site for site in sites if all(site in copy for copy in now))
    beside = [site for site in sites if np.abs(np.subtract(site, centre)).sum() == 1]
    rates = np.where(states[centre], 1, beta * sum(states[site] for site in beside))
    # Each site of a star is the centre of a union, which holds that star as one of its copies.
    star, flow = next(copy for copy in now if set(beside) <= set(copy)), np.zeros([2] * 5)
    for copy in now:
        assert np.sort(marginal(product, copy), axis=None) == pytest.approx(np.sort(tracked), rel=1e-7)  # Eq. 5
        lost = marginal(rates * product, sorted(copy))
        flow += np.flip(lost, sorted(copy).index(centre)) - lost
    assert marginal(product * change, sorted(star)) == pytest.approx(flow, abs=1e-6)  # Eq. 8
