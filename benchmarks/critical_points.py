"""Extrapolated critical points beside the true ones: docs/validation.md shows some. Arguments choose rows."""

import re
import sys
import warnings
from math import pi, sin
from typing import Any, NamedTuple

import closuregen as cg


class Case(NamedTuple):
    title: str
    model: str
    graph: str
    clusters: str
    true: float
    vary: str = "beta"
    time_step: int | None = None
    initial: dict[str, Any] | None = None


ANY_NEIGHBOUR = "S -> I : beta * (n(I) > 0)\nI -> S : 1"
ONE_WAY = "I + S -> I + I along 1 : beta\nI -> S : 1\nstates: S, I"

#: The rule for the uncertainty was fixed on the first four, that for leaving a cluster out on the fifth, and those for
#: strips and for the scatter of the amplitudes with the rest in view.
KNOWN = [
    Case("SIS, chain", "sis", "chain", "4 5 6", 1.648925),
    Case("SIS, square", "sis", "square", "2x2 3x3 4x4", 0.41219),
    Case("SIS, triangular", "sis", "triangular", "2x2 3x3 4x4", 0.25797),
    Case("SIR, square", "sir", "square", "2x2 3x3", 1.166428),
    Case("SIS, square", "sis", "square", "3x3 3x4", 0.41219),
    Case("SIS, square", "sis", "square", "2x2 2x6", 0.41219),
    Case("SIS, triangular", "sis", "triangular", "triangle 2x2 3x3", 0.25797),
    Case("SIS, triangular", "sis", "triangular", "triangle 2x2 3x4", 0.25797),
]
#: These had no part in it. SIR in steps of 1 is bond percolation, whose thresholds in the plane are exact.
HELD_OUT = [
    Case("SIS, cubic", "sis", "cubic", "2x2x2 2x2x3", 1.31686 / 6),
    Case("SIS, cubic", "sis", "cubic", "pair 2x2x2", 1.31686 / 6),
    Case("SIS, square", "sis", "square", "star 2x3 3x4", 0.41219),
    Case("SIS, triangular", "sis", "triangular", "triangle star", 0.25797),
    Case("SIS, triangular", "sis", "triangular", "3x3 3x4", 0.25797),
    Case("SIS, triangular", "sis", "triangular", "2x3 2x4 3x5", 0.25797),
    Case("SIS, square", "sis", "square", "4x4 4x5", 0.41219),
    Case("SIS in one direction, chain", ONE_WAY, "chain", "6 8 10", 3.3055),
    Case("SIS in one direction, square", ONE_WAY.replace("along 1", "along (0, 1)"), "square", "1x4 1x5 1x6", 3.3055),
    Case("infection by any neighbour, chain", ANY_NEIGHBOUR, "chain", "6 8 10", 1.74173),
    Case("pair contact process, chain", "pair-contact", "chain", "6 7 8", 0.07709, "p", initial={"A": 1}),
    Case("pair contact process, chain", "pair-contact", "chain", "4 6 8", 0.07709, "p", initial={"A": 1}),
    Case("pair contact process, chain", "pair-contact", "chain", "5 6", 0.07709, "p", initial={"A": 1}),
    Case("bond percolation, square", "sir", "square", "pair 2x2", 0.5, time_step=1),
    Case("bond percolation, triangular", "sir", "triangular", "pair triangle", 2 * sin(pi / 18), time_step=1),
    Case("directed bond percolation", "sis", "chain", "3 4 5", 0.6447002, time_step=1),
]


def row(case: Case) -> str:
    names = [shape if shape == "pair" else f"cluster:{shape}" for shape in case.clusters.split()]
    cells = [case.title, re.sub(r"(?<=\d)x", "×", case.clusters).replace(" ", ", ")]
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            systems = [cg.derive(case.model, case.graph, name, time_step=case.time_step) for name in names]
            limit = cg.extrapolate(systems, case.vary, initial=case.initial)
        except cg.ClosuregenError:
            return f"| {' | '.join(cells)} | | refused | {case.true:.5f} | | | | |"
    error, exponent = limit.value / case.true - 1, limit.estimated_exponent
    cells += [f"{limit.points[-1]:.4f}", f"{limit.value:.5f} ± {limit.uncertainty:.2g}", f"{case.true:.5f}"]
    cells += [f"{error:+.2%}" + ", **not covered**" * (abs(limit.value - case.true) > limit.uncertainty)]
    cells += [f"{limit.exponent:.2f}", "" if exponent is None else f"{exponent:.2f}"]
    return f"| {' | '.join(cells)} | {'yes' * bool(said)} |"


if __name__ == "__main__":
    cases = [*KNOWN, *HELD_OUT]
    for index in map(int, sys.argv[1:]) if sys.argv[1:] else range(len(cases)):
        print(row(cases[index]), flush=True)
