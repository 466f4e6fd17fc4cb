"""Chains of many stages, nearly all of them empty at first, against exact results."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import gammainc
from scipy.stats import poisson

import closuregen as cg


def staged(latent, infectious):
    """An epidemic whose latent and infectious periods are Erlang distributed, each with the mean 1."""
    stages = [f"E{at}" for at in range(latent)] + [f"I{at}" for at in range(infectious)]
    force = " + ".join(f"n({stage})" for stage in stages[latent:])
    steps = zip(stages, [*stages[1:], "R"], [latent] * latent + [infectious] * infectious, strict=True)
    return "\n".join([f"S -> {stages[0]} : beta * ({force})", *(f"{a} -> {b} : {rate}" for a, b, rate in steps)])


def final_size_on_a_tree(beta, infectious, seed, degree):
    passed = 1 - (infectious / (infectious + beta)) ** infectious
    spared = brentq(lambda x: 1 - passed + passed * (1 - seed) * x ** (degree - 1) - x, 0, 1, xtol=1e-14)
    return 1 - (1 - seed) * spared**degree


@pytest.mark.parametrize(
    ("stages", "closure"),
    [(10, "pair"), (40, "mean-field"), pytest.param(40, "pair", marks=pytest.mark.thorough)],
)
def test_the_stage_that_a_site_has_reached_is_poisson_distributed(stages, closure):
    system = cg.derive("\n".join(f"X{at} -> X{at + 1} : 8" for at in range(stages)), "regular:3", closure)
    times = np.array([0.2, 1, 5, 10])
    run = cg.solve(system, initial={"X0": 1}, times=times)
    found = np.array([run.densities[f"X{at}"] for at in range(stages)])
    exact = poisson.pmf(np.arange(stages)[:, None], 8 * times)
    assert np.all(np.abs(found / exact - 1) < np.where(exact > 1e-15, 1e-5, 1e-3))


@pytest.mark.parametrize(
    ("stages", "seed"), [(13, 1e-2), pytest.param(24, 1e-2, marks=pytest.mark.thorough), (4, 1e-30)]
)
def test_an_epidemic_in_stages_has_the_final_size_of_a_tree(stages, seed):
    system = cg.derive(staged(stages, stages), "regular:5", "pair")
    run = cg.solve(system, parameters={"beta": 0.8}, initial={"E0": seed}, times=[40 - 5 * np.log10(seed)])
    assert run.densities["R"][-1] == pytest.approx(final_size_on_a_tree(0.8, stages, max(seed, 1e-12), 5), rel=1e-6)


@pytest.mark.thorough
def test_a_batch_and_the_sensitivities_have_it_too():
    system, options = cg.derive(staged(13, 13), "regular:5", "pair"), {"initial": {"E0": 0.01}, "times": [50]}
    sizes = [final_size_on_a_tree(beta, 13, 0.01, 5) for beta in (0.7999, 0.8, 0.8001)]
    batch = cg.solve_batch(system, parameters={"beta": [0.7999, 0.8, 0.8001]}, **options)
    assert batch.densities["R"][:, -1] == pytest.approx(sizes, rel=1e-6)
    run = cg.solve(system, parameters={"beta": 0.8}, sensitivities="beta", **options)
    assert run.sensitivities["beta"]["R"][-1] == pytest.approx((sizes[2] - sizes[0]) / 2e-4, rel=1e-3)


@pytest.mark.parametrize(("steps", "rate", "end"), [(1, 1e-20, 8), (3, 1e-30, 40), (12, 0.01, 14)])
def test_a_mutant_that_arises_in_rare_steps_grows_from_the_right_level(steps, rate, end):
    """The last state grows at the rate 5, from an inflow that is Erlang distributed."""
    chain = "\n".join(f"X{at} -> X{at + 1} : {rate}" for at in range(steps))
    system = cg.derive(f"S -> X{steps} : 2.5 * n(X{steps}) / density(S)\n{chain}", "chain", "mean-field")
    run = cg.solve(system, initial={"S": 0.75, "X0": 0.25}, times=[end])
    arisen = (rate / (rate + 5)) ** steps * gammainc(steps, (rate + 5) * end)
    assert run.densities[f"X{steps}"] == pytest.approx(0.25 * arisen * np.exp(5 * end), rel=1e-6, abs=0)


@pytest.mark.parametrize("closure", ["mean-field", "pair"])
def test_a_trough_too_deep_to_follow_is_refused_only_once_the_epidemic_would_be_back(closure):
    system = cg.derive("S + I -> E + I : 1\nE -> I : 3\nI -> R : 1\nR -> S : 1e-4", "square", closure)
    assert cg.solve(system, initial={"I": 0.01}, times=[1500]).densities["I"] == 0
    for solve in (cg.solve, cg.solve_batch):
        with pytest.raises(cg.NumericalError, match="would grow back"):
            solve(system, initial={"I": 0.01}, times=[1e5])
