"""What uniformisation gains where the sites are busy, and what watching for it costs where they are not."""

import math
from functools import partial
from typing import Any
from unittest import mock

import closuregen as cg
from benchmarks.measuring import Lines, Table, check_agreement, figure, timed, verdict


def beside_itself(work: str, least: float | None, model: str, graph: str, **options: Any) -> Lines:
    """One run with and without uniformisation, in turns, so that the machine's load falls on both alike."""
    run = partial(cg.simulate, model, graph, runs=1, seed=1, **options)
    ours = theirs = math.inf
    for _ in range(6):
        seconds, chosen = timed(run)
        ours = min(ours, seconds / chosen.events)
        with mock.patch("closuregen.simulation.process.Activity", return_value=None):
            seconds, plain = timed(run)
        theirs = min(theirs, seconds / plain.events)
    check_agreement(list(chosen.densities.values()), list(plain.densities.values()), 0.05)
    ratio = theirs / ours
    target = verdict(f"{least}×", ratio >= least) if least else ""
    return [[work, figure(1 / ours), figure(1 / theirs), f"{figure(ratio)}×", target]]


_ROWS: dict[str, tuple[str, float | None, str, str, dict[str, Any]]] = {
    "busy-sis": (
        "SIS, 100×100 torus, β = 0.6",
        None,
        "sis",
        "square",
        {"parameters": {"beta": 0.6}, "initial": {"I": 0.5}, "times": [500]},
    ),
    "busy-sirs": (
        "SIRS, `poisson:6` of 10,000 nodes, β = 0.6",
        None,
        "S + I -> I + I : 0.6\nI -> R : 1\nR -> S : 0.5",
        "poisson:6",
        {"initial": {"I": 0.1}, "times": [500]},
    ),
    "busy-voter": (
        "voter model, `poisson:6` of 100,000 nodes",
        None,
        "voter",
        "poisson:6",
        {"initial": {"B": 0.5}, "times": [50], "size": 100_000},
    ),
    "busy-ising": (
        "Ising model, 100×100 torus, K = 0.3",
        None,
        "ising",
        "square",
        {"parameters": {"K": 0.3}, "initial": {"U": 0.5}, "times": [500]},
    ),
    "sparse-sis": (
        "sparse: SIS from 200 cases, 1,000×1,000 torus, β = 0.42",
        0.95,
        "sis",
        "square",
        {"parameters": {"beta": 0.42}, "cases": {"I": 200}, "times": [500], "size": 10**6},
    ),
    "sparse-sir": (
        "sparse: SIR from 5 cases, 1,000×1,000 torus, β = 2",
        0.95,
        "sir",
        "square",
        {"parameters": {"beta": 2}, "cases": {"I": 5}, "times": [1000], "size": 10**6},
    ),
}

ENGINES = Table(
    "With and without uniformisation",
    ["work", "events a second", "without", "ratio", "at least"],
    {name: partial(beside_itself, *row, **options) for name, (*row, options) in _ROWS.items()},
)
