"""The start and the ensemble mean the same, and are checked alike, in every function that takes them."""

import pytest

import closuregen as cg
from closuregen.runs.initial_condition import InitialCondition

RATE = {"parameters": {"beta": 1}, "times": [0]}
CALLS = {
    "simulate": lambda **given: cg.simulate("sir", "complete:20", **RATE, **given),
    "compare": lambda **given: cg.compare("sir", "complete:20", "mean-field", **RATE, **given).simulation,
    "sweep": lambda **given: cg.sweep(cg.derive("sis", "chain", "mean-field"), {"beta": [1]}, simulate=True, **given),
    "fit_correction": lambda **given: cg.fit_correction(
        cg.derive("sis", "chain", "mean-field"), {"beta": [1, 2, 3]}, **given
    ),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_faulty_ensemble_gets_the_same_error_everywhere(call):
    for given, words in [
        ({"runs": 0}, "runs must be a whole number of at least 1"),
        ({"size": 2.5}, "size must be a whole number"),
        ({"seed": -1}, "the seed must be a whole number of at least 0"),
        ({"executor": "threads"}, "executor must be a concurrent.futures executor"),
    ]:
        with pytest.raises(cg.ParameterError, match=words):
            call(**given)


@pytest.mark.parametrize("call", ["simulate", "compare"])
def test_an_initial_condition_stands_for_its_arguments(call):
    run = CALLS[call](initial=InitialCondition(cases={"I": 15}), runs=2, seed=1)
    assert run.densities["I"].tolist() == [0.75]
    with pytest.raises(cg.ParameterError, match="give only one"):
        CALLS[call](initial=InitialCondition({"I": 0.5}), cases={"I": 1})
