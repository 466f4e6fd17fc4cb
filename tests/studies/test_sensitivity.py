import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import entropy

from closuregen.groundwork.errors import ModelError, ParameterError
from closuregen.simulation import simulate
from closuregen.studies.papers.sensitivity import sensitivity_band

TIMES = np.linspace(0, 8, 81)


def measured(model, graph="square", **options):
    return simulate(model, graph, **{"times": TIMES, "runs": 4, "seed": 1, "patterns": "pair"} | options)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("model", "graph", "options"),
    [
        ("sirs", "poisson:4", {"parameters": {"beta": 0.8, "alpha": 0.3}}),
        ("predator-prey", "square", {"parameters": {"beta": 1, "sigma": 0.5}, "initial": {"H": 0.3, "P": 0.1}}),
        pytest.param("voter", "square", {"initial": {"B": 0.3}}, marks=pytest.mark.slow),
    ],
)
def test_the_unmoved_equations_follow_the_simulation_and_the_band_widens_with_the_divergence(model, graph, options):
    run = measured(model, graph, **options)
    bands = [sensitivity_band(run, divergence) for divergence in (0, 1e-4, 4e-4)]
    state = run.model.states[1]
    assert bands[0].unmoved[state] == pytest.approx(run.densities[state], abs=0.015)
    none, narrow, wide = ((band.high[state] - band.low[state]).max() for band in bands)
    assert none < 1e-5
    assert wide == pytest.approx(2 * narrow, rel=0.05)  # the shift goes as the root of the divergence


def test_the_band_is_exact_where_the_neighbours_never_change():
    # P(C | A) starts at 0.3, and the rate is too small to move it much.
    run = measured("states: A, B, C\nA + C -> B + C : 0.001", initial={"C": 0.3}, runs=20)
    band = sensitivity_band(run, 0.01)

    def excess(q):
        return entropy([q, 1 - q], [0.3, 0.7]) - 0.01

    for curve, bracket in ((band.low, (0.01, 0.3)), (band.high, (0.3, 0.99))):
        assert curve["B"][-1] == pytest.approx(0.7 * (1 - np.exp(-0.004 * brentq(excess, *bracket) * 8)), rel=0.015)
    assert band.content("band.png").startswith(b"\x89PNG")
    assert band.table().columns[1:4] == ["A low", "A measured", "A high"]


def test_too_few_output_times_are_refused():
    with pytest.raises(ParameterError, match="more output times"):
        sensitivity_band(measured("sir", parameters={"beta": 2}, times=[0, 20]))


@pytest.mark.parametrize(
    ("model", "graph", "words"),
    [
        ("dimer", "square", "both sites"),
        ("A -> B : n(B)^2", "square", "not linear"),
        ("voter", "poisson:4", "degree"),
        ("A -> B : 1", "square", "no contact"),
    ],
)
def test_a_model_whose_densities_pairs_do_not_fix_is_refused(model, graph, words):
    with pytest.raises(ModelError, match=words):
        sensitivity_band(measured(model, graph, size=100))
