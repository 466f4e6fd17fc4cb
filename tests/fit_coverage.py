"""How often the 95% intervals cover the true rates: `python tests/fit_coverage.py DATASETS`.

The expected values come from Keeling's pair equations as they are printed, and not from closuregen.
"""

import sys
import warnings

import numpy as np
from scipy.integrate import solve_ivp

import closuregen as cg

TRUTH, DEGREE, POPULATION, SEED = {"beta": 0.2, "gamma": 0.45}, 10, 2000, 0.002
DAYS = np.arange(1.0, 21)


def epidemic(beta, gamma, days=DAYS, seed=SEED):
    """The prevalence and the incidence, as counts."""

    def change(t, y):
        s, i, ss, si = y
        pressure = beta * (DEGREE - 1) / DEGREE * si / s
        return [-beta * si, beta * si - gamma * i, -2 * pressure * ss, pressure * (ss - si) - (beta + gamma) * si]

    start = [1 - seed, seed, DEGREE * (1 - seed) ** 2, DEGREE * seed * (1 - seed)]
    s, i, *_ = solve_ivp(change, (0, days[-1]), start, "DOP853", days, rtol=1e-12, atol=1e-15).y
    return POPULATION * i, -POPULATION * np.diff(s, prepend=1 - seed)


def noisy(noise, means, random):
    if noise == "gaussian":
        return means + random.normal(0, 30, len(means))
    return random.poisson(means) if noise == "poisson" else random.negative_binomial(20, 20 / (20 + means))


def coverage(noise, datasets, observed="I"):
    """For each rate, the share of the intervals that hold it."""
    system, means = cg.derive("sir", f"regular:{DEGREE}", "pair"), epidemic(**TRUTH)[observed != "I"]
    covered = []
    for seed in range(datasets):
        data = DAYS, noisy(noise, means, np.random.default_rng(seed))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", cg.ClosuregenWarning)
            options = {"initial": {"I": SEED}, "population": POPULATION, "noise": noise}
            found = cg.fit(system, data, observe={"y": observed}, fit=list(TRUTH), **options)
        covered.append([low <= TRUTH[name] <= (high or np.inf) for name, (low, high) in found.intervals.items()])
    return dict(zip(TRUTH, np.mean(covered, axis=0).tolist(), strict=True))


if __name__ == "__main__":
    for noise, observed in [("gaussian", "I"), ("poisson", "I"), ("negative-binomial", "I"), ("poisson", "new:I")]:
        print(noise, observed, coverage(noise, int(sys.argv[1]), observed), flush=True)
