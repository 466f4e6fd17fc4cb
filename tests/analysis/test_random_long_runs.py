"""The long run of random models, against their trajectories."""

import pytest
from random_long_runs import FAMILIES, Case, Trial

#: A quick model of each family, with each closure among them.
SEEDS = [0, 25, 26, 15, 16, 5, 18, 7, 32, 21, 34, 35]


@pytest.mark.thorough
@pytest.mark.parametrize(
    "seed",
    [*SEEDS[:3], *(pytest.param(seed, marks=pytest.mark.slow) for seed in SEEDS[3:])],
    ids=lambda seed: f"{Case.of(seed).family}-{Case.of(seed).closure}",
)
def test_steady_states_thresholds_and_sweeps_agree_with_trajectories(seed):
    trial = Trial(seed).check()
    assert trial.faults == []
    assert trial.tally["shuffled steady states"] == 1


def test_the_seeds_cover_the_families():
    assert {Case.of(seed).family for seed in SEEDS} == set(FAMILIES)


@pytest.mark.thorough
def test_a_wrong_verdict_would_be_found():
    trial = Trial(SEEDS[0])
    for state in trial.steady:
        object.__setattr__(state, "stability", "stable" if state.stability == "unstable" else "unstable")
    trial.check_nudges()
    assert len(trial.faults) == len(trial.steady)
