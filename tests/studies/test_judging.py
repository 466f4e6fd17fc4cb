import json

import numpy as np
import pytest

from closuregen.derivation.driver import derive
from closuregen.groundwork.errors import ClosureError, ClosuregenWarning, NumericalError, ParameterError
from closuregen.runtime.solving import solve
from closuregen.simulation import simulate
from closuregen.studies.papers.judging import judge_closure


@pytest.fixture(scope="module")
def small_world():
    return simulate(
        "sir",
        "small-world:4,0.1",
        size=5000,
        parameters={"beta": 0.2, "gamma": 0.2},
        initial={"I": 0.02},
        times=range(0, 21, 2),
        runs=10,
        seed=1,
        patterns=["pair", "triple", "triangle"],
    )


def test_kirkwood_fits_the_triangles_of_a_small_world_worse_than_three_steps_of_scaling(small_world):
    judged = judge_closure(small_world)
    assert judged.errors["kirkwood"] > 2 * judged.errors["maxent-triangle:3"]
    assert judged.guesses["kirkwood"][-1].sum() < 0.6
    assert judged.guesses["maxent-triangle:3"].sum(axis=1) == pytest.approx(1)


def test_kirkwood_nevertheless_predicts_the_epidemic_better(small_world):
    def error(closure):
        system = derive("sir", "generic", closure)
        parameters = {**small_world.parameters, "k": 4, "theta": 0.355}
        run = solve(system, parameters=parameters, initial={"I": 0.02}, times=small_world.times)
        return abs(run.densities["I"] - small_world.densities["I"]).max()

    assert error("kirkwood") < error("maxent-triangle:3") / 2


def test_the_errors_of_kirkwood_on_triangles_and_of_the_pair_on_open_triples_have_opposite_signs(small_world):
    closed, line = (judge_closure(small_world, "kirkwood", pattern=pattern) for pattern in ("triangle", "triple"))
    assert (closed.guesses["kirkwood"] - closed.measured)[1:, 0].max() < 0
    assert (line.guesses["kirkwood"] - line.measured)[1:, 0].min() > 0


def test_the_named_formulas_are_rogerss_equations_11_to_13(small_world):
    def eq_11(tables):
        pair = tables["pair"]
        return np.einsum("xy,yz,y->xyz", pair, pair, 1 / np.maximum(pair.sum(1), 1e-100))

    def eq_12(tables):
        pair, inverse = tables["pair"], 1 / np.maximum(tables["pair"].sum(1), 1e-100)
        return np.einsum("xy,yz,zx,x,y,z->xyz", pair, pair, pair, inverse, inverse, inverse)

    def eq_13(tables):
        through = eq_11(tables).transpose(0, 2, 1)  # P(x, z) P(y, z) / P(z)
        return tables["pair"][:, :, None] * through / np.maximum(through.sum(2, keepdims=True), 1e-100)

    for pattern, name, formula in [
        ("triple", "pair", eq_11),
        ("triangle", "kirkwood", eq_12),
        ("triangle", "maxent-triangle:3", eq_13),
    ]:
        guesses = judge_closure(small_world, [name, formula], pattern=pattern, pairs="pair").guesses
        assert guesses[name] == pytest.approx(guesses[formula.__name__])


def test_the_truth_itself_has_no_error(small_world):
    judged = judge_closure(small_world, {"oracle": lambda tables: tables["triple"]}, pattern="triple")
    assert judged.errors["oracle"] == pytest.approx(0, abs=1e-12)
    assert judged.given == ("I", "S")


def test_a_time_at_which_the_condition_never_occurs_has_no_value(small_world):
    judged = judge_closure(small_world, "kirkwood", given=[None, "R", "R"])
    printed = json.loads(judged.content("judged.json"))
    assert printed["measured"]["S"][0] is printed["guesses"]["kirkwood"]["S"][0] is None
    assert printed["errors"]["kirkwood"] > 0
    assert judged.content("judged.png").startswith(b"\x89PNG")


def test_a_guess_that_fails_to_converge_is_left_out_with_a_warning(small_world):
    def fragile(tables):
        if not tables["pair"][2].any():
            raise NumericalError("no")
        return tables["triangle"]

    with pytest.warns(ClosuregenWarning, match="at 1 of the times"):
        judged = judge_closure(small_world, fragile)
    assert judged.to_dict()["guesses"]["fragile"]["S"][0] is None


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"closures": "kirkwod"}, ClosureError, "did you mean 'kirkwood'"),
        ({"closures": lambda tables: tables["pair"]}, ClosureError, "shape"),
        ({"pattern": "star"}, ParameterError, "did not measure 'star'"),
        ({"given": {0: "S"}}, ParameterError, "all but one"),
        ({"pairs": "triple"}, ParameterError, "two sites"),
    ],
)
def test_a_bad_request_is_refused(small_world, options, error, words):
    with pytest.raises(error, match=words):
        judge_closure(small_world, **options)
