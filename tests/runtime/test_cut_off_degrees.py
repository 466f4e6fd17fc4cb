"""What is withheld on a changing network whose degrees outgrow its equations."""

import numpy as np
import pytest

import closuregen as cg

#: The mean degree tends to 2 a / r.
TURNOVER = "S -> I : 1\nlink any + any : a\ncut any + any : 0.2"


@pytest.mark.thorough
def test_a_batch_raises_the_largest_degree_and_a_module_that_cannot_is_refused():
    system = cg.derive(TURNOVER, "regular:2", "effective-degree")
    options = {"parameters": {"a": 0.8}, "initial": {"I": 0.2}, "times": [30]}
    assert cg.solve_batch(system, **options).edges.mean_degree[0] == pytest.approx(8 - 6 * np.exp(-6), abs=1e-4)
    with pytest.raises(cg.LimitError, match="cuts degrees off"):
        cg.solve(system.module(), **options)


def test_edges_are_left_out_once_a_vanishing_state_has_more_than_any_network():
    system = cg.derive("S + I -> I + I : 1\nI -> R : 1\nlink R + I : 0.1", "regular:4", "poisson-pair")
    with pytest.warns(cg.ClosuregenWarning, match="last nodes in I.*left out"):
        run = cg.solve(system, initial={"I": 0.1}, times=[0, 100])
    assert run.to_dict()["edges"]["mean_degree"] == [pytest.approx(4), None]
