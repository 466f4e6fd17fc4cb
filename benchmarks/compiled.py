"""Small systems, which run compiled, at a relative tolerance of 1e-9."""

from functools import partial

import numpy as np

import closuregen as cg
from benchmarks.measuring import Lines, Table, check_agreement, duration, figure, timed, verdict

#: The time by which every oscillation of the sweep has its final height, to within the agreement that is checked.
_SETTLED = 100


def solve(work: str, problem: tuple[str, str, str], parameters: dict[str, float], until: float) -> Lines:
    """From 1% infected, with 101 output times. libRoadRunner gets the closed equations as rate rules."""
    import antimony
    import roadrunner
    import scipy.integrate  # noqa: F401  (so that its import does not count as compiling)

    system, times = cg.derive(*problem), np.linspace(0, until, 101)
    module, run = system.module(), partial(cg.solve, system, parameters=parameters, initial={"I": 0.01}, times=times)
    first, _ = timed(run)
    ours, found = timed(run, repeats=20, calls=5)

    values = {**module.DEFAULTS, **parameters}
    start = np.maximum(module.initial_state({"I": 0.01}), 1e-30)  # its quotients have no guard against 0 / 0
    names = {system.symbols[name]: f"p{at}" for at, name in enumerate(values)}  # `gamma` is a function there
    lines = [f"p{at} = {value}" for at, value in enumerate(values.values())]
    for name, equation, value in zip(system.variables, system.equations, start.tolist(), strict=True):
        lines += [f"{name}' = {equation.rhs.subs(names)}".replace("**", "^"), f"{name} = {value}"]
    assert antimony.loadAntimonyString("\n".join(lines)) >= 0, antimony.getLastError()
    peer = roadrunner.RoadRunner(antimony.getSBMLString(antimony.getMainModuleName()))
    peer.integrator.relative_tolerance, peer.integrator.absolute_tolerance = 1e-9, 1e-14
    peer.timeCourseSelections = list(system.variables)

    def simulate() -> np.ndarray:
        peer.reset()
        return np.array(peer.simulate(0, until, len(times)))

    theirs, path = timed(simulate, repeats=20, calls=5)
    check_agreement(list(found.variables.values()), path.T, 1e-6)
    ratio, compiling = theirs / ours, first - ours
    cells = [f"`solve` {work}", duration(ours), "libRoadRunner", duration(theirs), f"{figure(ratio)}×"]
    return [[*cells, duration(compiling), verdict("1.5×, and 0.2 s", ratio >= 1.5 and compiling < 0.2)]]


def sweep() -> Lines:
    """Three species that beat each other in a cycle, and mutate.

    The peer is the loop that a user would write: SciPy integrates the generated module for each rate, and the second
    half of the run gives the peak. It is told how long to run, which `sweep` has to find out.
    """
    from scipy.integrate import odeint

    model = "".join(f"{a} + {b} -> {a} + {a} : 1\n{a} -> {b} : mu\n" for a, b in ("AB", "BC", "CA"))
    system, rates, initial = cg.derive(model, "square", "pair"), np.linspace(0.002, 0.02, 20), {"B": 0.2, "C": 0.3}
    ours, found = timed(lambda: cg.sweep(system, {"mu": rates}, initial=initial)["pair"], repeats=2)
    assert set(found.behaviour) == {"oscillating"}

    module, times = system.module(), np.linspace(0, _SETTLED, 10 * _SETTLED + 1)

    def peak(mu: float) -> float:
        path = odeint(module.rhs, module.initial_state(initial), times, (mu,), rtol=1e-9, atol=1e-14, tfirst=True)
        return module.densities(path[len(times) // 2 :].T)["A"].max()

    theirs, expected = timed(lambda: [peak(mu) for mu in rates])
    check_agreement(found.highest["A"], expected, 5e-3)
    cells = ["`sweep` 20 oscillations of three species", duration(ours), "a loop over `odeint`", duration(theirs)]
    return [[*cells, f"{figure(theirs / ours)}×", "", verdict("1×", theirs >= ours)]]


COMPILED = Table(
    "Small systems",
    ["work", "closuregen", "against", "which takes", "ratio", "compiling", "target"],
    {
        "sirs-pairs": partial(solve, "SIRS pairs", ("sirs", "square", "pair"), {"beta": 1, "alpha": 0.1}, 100),
        "sir-2x2": partial(solve, "SIR on 2×2", ("sir", "square", "cluster:2x2"), {"beta": 1}, 40),
        "seir-triangle": partial(
            solve, "SEIR on the triangle", ("seir", "triangular", "cluster:triangle"), {"beta": 1, "sigma": 1}, 40
        ),
        "sweep": sweep,
    },
)
