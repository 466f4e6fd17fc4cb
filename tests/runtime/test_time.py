"""A module whose equations depend on time gets the real time."""

from types import SimpleNamespace

import numpy as np
import pytest

import closuregen as cg
from closuregen.runtime.loading import as_ode

DECAY = "states: S, I\nI -> S : gamma"


def forced(factor, graph="square", closure="mean-field", **options):
    """A generated module, edited so that its rate is multiplied by a function of time."""
    module = cg.derive(DECAY, graph, closure, **options).module()
    name = "step" if "time_step" in options else "rhs"
    edited = {name: lambda t, y, gamma: getattr(module, name)(t, y, gamma * factor(t)), "jacobian": None}
    return SimpleNamespace(**vars(module) | edited)


@pytest.mark.parametrize("closure", ["pair", "cluster:3x4"])
def test_the_time_goes_on_across_segments(closure):
    times = np.linspace(0, 7, 8)
    run = cg.solve(forced(lambda t: t, closure=closure), parameters={"gamma": 1}, initial={"I": 0.5}, times=times)
    assert run.densities["I"] == pytest.approx(0.5 * np.exp(-(times**2) / 2), rel=1e-4)


def test_a_pause_is_not_taken_for_rest():
    module = forced(lambda t: 1.0 if t > 500 else 0.0)
    batch = cg.solve_batch(module, parameters={"gamma": [1, 2, 3]}, initial={"I": 0.5}, times=[400, 502])
    assert batch.densities["I"] == pytest.approx(0.5 * np.exp(-np.outer([1, 2, 3], [0, 2])), rel=1e-5)


def test_a_step_gets_the_time_at_which_it_begins():
    module = forced(lambda t: float(t >= 150), time_step=0.5)
    run = cg.solve(module, parameters={"gamma": 1}, initial={"I": 0.8}, times=[150, 150.5, 151])
    assert run.densities["I"] == pytest.approx([0.8, 0.4, 0.2])


def test_steady_states_are_refused():
    with pytest.raises(cg.InputError, match="depend on the time"):
        cg.steady_states(forced(np.cos), parameters={"gamma": 1})
    assert not as_ode(forced(lambda t: 1)).depends_on_time
