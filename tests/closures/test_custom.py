"""A closure from outside the package, on the public interface alone."""

import itertools
import pickle

import numpy as np
import pytest
import sympy

import closuregen as cg
from closuregen.closures import registry

DEGREES, SHARES = np.array([1, 2, 4]), np.array([0.2, 0.3, 0.5])
UNEVEN = "degrees:1=0.2,2=0.3,4=0.5"
BETA, GAMMA, EPSILON = 0.7, 0.4, 0.6
epsilon, i, j, k, m = sympy.symbols("epsilon i j k l")
node_s, node_i, edge_ss, edge_si = map(sympy.IndexedBase, ["p_S", "p_I", "p_SS", "p_SI"])


class Shielded:
    """The pair approximation, with a factor on the chance that a pair of S has an I beside it."""

    name = "shielded"

    def objection(self, problem):
        return cg.Pair().objection(problem)

    def close(self, problem):
        pair = cg.Pair().close(problem)
        ss, si = sympy.symbols("p_SS p_SI")
        return pair.with_rules([sympy.Eq(sympy.Symbol("p_SSI"), epsilon * ss * si / (ss + si))], self.name)


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setattr(registry, "_FAMILIES", dict(registry._FAMILIES))
    cg.register_closure("shielded", Shielded, "a damped pair")


def test_it_is_known_by_name_and_its_new_parameter_acts():
    system = cg.derive("sis", "square", "shielded")
    assert system.parameters == ("beta", "gamma", "epsilon")
    assert r"\epsilon" in system.latex()
    pair = cg.derive("sis", "square", "pair").module()
    y = pair.initial_state({"I": 0.3})
    np.testing.assert_allclose(system.module().rhs(0, y, 0.5, 1, 1), pair.rhs(0, y, 0.5, 1))
    np.testing.assert_allclose(system.module().jacobian(0, y, 0.5, 1, 1), pair.jacobian(0, y, 0.5, 1))
    # A trace of I grows where beta ((k - 1) epsilon) = gamma.
    assert cg.threshold(system, "beta", parameters={"epsilon": 0.8}).invasion == pytest.approx(1 / (3 * 0.8), rel=1e-6)


def test_its_quotients_are_finite_where_nobody_is_susceptible():
    module = cg.derive("sis", "square", Shielded()).module()
    assert np.isfinite(module.rhs(0, module.initial_state({"I": 1}), 0.5, 1, 0.8)).all()


def test_it_replaces_a_built_in_of_its_name_with_a_note(caplog):
    with caplog.at_level("INFO", "closuregen"):
        cg.register_closure("kirkwood", Shielded)
    assert "kirkwood is replaced" in caplog.text
    assert "epsilon" in cg.derive("sis", "square", "kirkwood").parameters


@pytest.mark.parametrize("name", ["", "shielded:2"])
def test_its_name_has_letters_and_no_colon(name):
    with pytest.raises(cg.ClosureError, match="empty or has a colon"):
        cg.register_closure(name, Shielded)


@pytest.mark.parametrize(
    ("closure", "left", "right", "words"),
    [
        ("pair", "p_SSi", sympy.Symbol("p_SI"), "did you mean 'p_SSI'"),
        ("pair", "p_SSI", sympy.Symbol("p_IS"), "'p_IS' in a rule is no variable"),
        ("pair", "p_SSI", sympy.zeta(sympy.Symbol("p_SI")), "zeta"),
        ("cluster:3x4", "p_SSI", 0, "1,120 equations would have to be written line by line"),
    ],
)
def test_a_rule_that_does_not_fit_is_refused(closure, left, right, words):
    with pytest.raises(cg.ClosureError, match=words):
        cg.derive("sis", "square", closure).with_rules([sympy.Eq(sympy.Symbol(left), right)], "mine")


def damped(system):
    return system.with_rules([sympy.Eq(rule.lhs, epsilon * rule.rhs) for rule in system.closure_rules], "damped")


def assert_follows(system, y, expected):
    """The module has this derivative, and a Jacobian to match; the system can be printed and pickled."""
    module, arguments = system.module(), (BETA, GAMMA, EPSILON)
    assert system.parameters == ("beta", "gamma", "epsilon")
    np.testing.assert_allclose(module.rhs(0, y, *arguments), expected, atol=1e-13)
    steps = 1e-6 * np.eye(len(y))
    slopes = (module.rhs(0, y[:, None] + steps, *arguments) - module.rhs(0, y[:, None] - steps, *arguments)) / 2e-6
    jacobian = module.jacobian(0, y, *arguments)
    np.testing.assert_allclose(jacobian.toarray() if hasattr(jacobian, "toarray") else jacobian, slopes, atol=1e-6)
    assert r"\epsilon" in system.latex()
    assert "epsilon" in str(pickle.loads(pickle.dumps(system)))


def any_state(system):
    return np.random.default_rng(0).uniform(0.05, 0.2, len(system.variables))


def test_a_table_system_takes_other_rules():
    row = cg.derive("sis", "chain", "cluster:7")
    rules = []
    for rule in row.closure_rules:  # the outside neighbour is infected with the probability epsilon
        inside = "".join(state for _, state in rule.lhs.pattern[:7])
        rules.append(sympy.Eq(rule.lhs, epsilon * sympy.Symbol(f"p_{min(inside, inside[::-1], key=in_order)}")))
    system, y = row.with_rules(rules, "bath"), any_state(row)
    p = {name[2:][::turn]: value for name, value in zip(row.variables, y, strict=True) for turn in (1, -1)}
    change = dict.fromkeys(p, 0.0)
    for word, site in itertools.product(p, range(7)):
        pressure = word[max(site - 1, 0) : site + 2].count("I") + EPSILON * (site in (0, 6))
        rate, new = (BETA * pressure, "I") if word[site] == "S" else (GAMMA, "S")
        change[word] -= rate * p[word]
        change[word[:site] + new + word[site + 1 :]] += rate * p[word]
    assert len(y) > 64
    assert_follows(system, y, [change[name[2:]] for name in row.variables])


def in_order(word):
    return ["SI".index(state) for state in word]


def test_a_table_system_keeps_its_start_and_its_densities():
    system = cg.derive("sir", "kagome", "cluster:star")
    old, new = system.module(), system.with_rules([], "same").module()
    np.testing.assert_allclose(new.initial_state({"I": 0.3, "R": 0.1}), old.initial_state({"I": 0.3, "R": 0.1}))
    assert new.densities(any_state(system)) == pytest.approx(old.densities(any_state(system)))


def test_iterative_scaling_can_be_replaced_as_a_whole_but_not_in_part():
    scaled, cluster = (cg.derive("sis", "square", f"{name}:2x2") for name in ("maxent", "cluster"))
    arguments = (0, any_state(scaled), BETA, GAMMA)
    replaced = scaled.with_rules(cluster.closure_rules, "mine")
    np.testing.assert_allclose(replaced.module().rhs(*arguments), cluster.module().rhs(*arguments))
    for attempt in (lambda: scaled.with_rules(cluster.closure_rules[1:], "mine"), lambda: damped(scaled)):
        with pytest.raises(cg.ClosureError, match="cannot be mixed with formulas"):
            attempt()


def test_a_rule_can_keep_the_fitted_triangles_or_drop_them():
    system, pair = (cg.derive("sis", "triangular", closure) for closure in ("maxent-triangle", "pair"))
    ss, si, ii = y = np.array([0.5, 0.1, 0.3])
    triangle = cg.maximum_entropy(dict.fromkeys([(0, 1), (1, 2), (0, 2)], np.array([[ss, si], [si, ii]])))
    ssi = 0.6 * ss * si / (ss + si) + 0.4 * triangle[0, 0, 1]
    change = damped(system).module().rhs(0, y, BETA, GAMMA, EPSILON)
    assert change[0] == pytest.approx(2 * GAMMA * si - 10 * BETA * EPSILON * ssi)
    assert_follows(
        damped(system.with_rules(pair.closure_rules, "mine")), y, damped(pair).module().rhs(0, y, 0.7, 0.4, 0.6)
    )


def test_a_family_takes_a_rule_with_its_index_and_a_sum():
    system = cg.derive("sis", UNEVEN, "degree-mean-field")
    right = epsilon * sympy.Sum(j**2 * node_i[j], (j, 1, 4)) / k + node_i[k]
    s, infected = (y := any_state(system)).reshape(2, -1)
    flow = BETA * DEGREES * s * (EPSILON * DEGREES**2 @ infected / DEGREES + infected) - GAMMA * infected
    mine = system.with_rules([sympy.Eq(sympy.IndexedBase("p_I_given_S")[k], right)], "mine")
    assert_follows(mine, y, [*-flow, *flow])


def test_compact_pairs_take_a_rule_under_a_sum_over_degrees():
    system = cg.derive("sis", UNEVEN, "compact-pairwise")
    rules = {"p_ISS": epsilon * node_s[k] * sympy.Symbol("p_SI") / k, "p_ISI": 0}
    mine = system.with_rules([sympy.Eq(sympy.IndexedBase(name)[k], right) for name, right in rules.items()], "mine")
    s, infected, (ss, si, ii) = (y := any_state(system)).reshape(3, -1)
    flow = BETA * DEGREES * s * si / (ss + si) - GAMMA * infected
    iss = BETA * EPSILON * si * (1 - 1 / DEGREES) @ s
    edges = [2 * GAMMA * si - 2 * iss, iss - (BETA + GAMMA) * si + GAMMA * ii, 2 * BETA * si - 2 * GAMMA * ii]
    assert_follows(mine, y, [*-flow, *flow, *edges])


def test_pairs_by_degree_take_a_rule_for_either_end():
    system = cg.derive("sis", UNEVEN, "heterogeneous-pairwise")
    right = epsilon * edge_ss[k, m] * node_i[m] * sympy.Sum(j * edge_si[k, j], (j, 1, 4)) / (k * node_s[k])
    mine = system.with_rules([sympy.Eq(sympy.IndexedBase("p_ISS")[k, m], right)], "mine")
    y, upper = any_state(system), np.triu_indices(3)
    s, infected, si, ss = y[:3], y[3:6], y[12:21].reshape(3, 3), np.zeros((3, 3))
    ss[upper] = ss.T[upper] = y[6:12]
    old, new = si.sum(axis=1) / (ss + si).sum(axis=1), EPSILON * si @ DEGREES / (DEGREES * s)
    extra = BETA * (DEGREES - 1)[:, None] * ss * (np.outer(new, infected) - old[:, None])  # the first end is infected
    expected = system.module().rhs(0, y, BETA, GAMMA)
    expected[6:21] += [*-(extra + extra.T)[upper], *extra.T.ravel()]
    assert_follows(mine, y, expected)


def test_effective_degree_takes_a_rule_for_a_neighbours_counts():
    system = cg.derive("sis", "regular:3", "effective-degree")
    s, infected = (y := any_state(system)).reshape(2, -1)
    n_i, expected = np.arange(4), []
    flow = BETA * n_i * s - GAMMA * infected
    for sign, star, edges in [(-1, s, (3 - n_i) * s), (1, infected, n_i * s)]:
        up, down = EPSILON * BETA * (n_i @ edges) / edges.sum() * (3 - n_i) * star, GAMMA * n_i * star
        expected += list(sign * flow + np.roll(up, 1) - up + np.roll(down, -1) - down)
    assert_follows(damped(system), y, expected)


@pytest.mark.parametrize("nodes", [5, 400])
def test_a_master_equation_takes_other_rates(nodes):
    system = cg.derive("sis", "regular:3", "count-master", size=nodes)
    gain = sympy.Eq(sympy.IndexedBase("gain")[i], epsilon * sympy.sqrt(i) * (1 - i / nodes))
    y, count = any_state(system), np.arange(nodes + 1)
    up, down = EPSILON * np.sqrt(count) * (1 - count / nodes) * y, GAMMA * count * y
    assert_follows(system.with_rules([gain], "mine"), y, np.roll(up, 1) - up + np.roll(down, -1) - down)


@pytest.mark.parametrize("model", ["sirs", "dimer"])
@pytest.mark.parametrize(
    "closure", ["degree-mean-field", "compact-pairwise", "heterogeneous-pairwise", "effective-degree"]
)
def test_a_familys_own_rules_give_the_same_system(model, closure):
    system = cg.derive(model, "degrees:0=0.1,1=0.2,3=0.7", closure)
    same = system.with_rules(system.closure_rules, "same")
    arguments = (0, any_state(system), *np.linspace(0.3, 1, len(system.parameters)))
    np.testing.assert_allclose(same.module().rhs(*arguments), system.module().rhs(*arguments), atol=1e-13)


@pytest.mark.parametrize(
    ("closure", "right", "words"),
    [
        ("degree-mean-field", node_i[k + 1], r"here allows p_I\[k\]"),
        ("degree-mean-field", sympy.IndexedBase("p_i")[k], "no family of variables"),
        ("degree-mean-field", m, "neither on its left side nor summed over"),
        ("degree-mean-field", sympy.Sum(node_i[j], (j, 2, 4)), "from 1 to 4"),
        ("degree-mean-field", sympy.Sum(node_i[j] / (j + k), (j, 1, 4)), "may hold none of the indices"),
        ("degree-mean-field", sympy.Sum(node_i[j] + 1, (j, 1, 4)), "needs a variable at j"),
        ("heterogeneous-pairwise", sympy.Sum(edge_si[k, j] * edge_si[m, j], (j, 1, 4)), "may hold one of the indices"),
        ("effective-degree", sympy.Symbol("n_I"), "not on the node's own"),
        ("count-master", sympy.IndexedBase("p")[i], "is linear"),
        ("binomial", sympy.Sum(j, (j, 1, 4)), "no degrees or neighbourhoods"),
    ],
)
def test_an_indexed_rule_that_cannot_be_computed_is_refused(closure, right, words):
    system = cg.derive("sis", UNEVEN, closure, size=20)
    with pytest.raises(cg.ClosureError, match=words):
        system.with_rules([sympy.Eq(system.closure_rules[0].lhs, right)], "mine")


def test_a_reduced_system_is_refused_but_a_closure_with_rules_can_be_reduced():
    with pytest.raises(cg.ClosureError, match="conservation laws"):
        damped(cg.derive("sis", "square", "pair", reduced=True))
    assert len(cg.derive("sis", "square", "shielded", reduced=True).variables) == 2
