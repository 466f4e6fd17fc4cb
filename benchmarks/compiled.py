"""Small systems, which run compiled, at a relative tolerance of 1e-9."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import closuregen as cg
from benchmarks.measuring import Lines, Table, check_agreement, duration, figure, timed, verdict

#: The first release, which ran every system as a NumPy module.
RELEASE = "6c173d9"

_SWEEP = r"""
import json, time
import numpy as np
import closuregen as cg

model = "".join(f"{a} + {b} -> {a} + {a} : 1\n{a} -> {b} : mu\n" for a, b in ("AB", "BC", "CA"))
system = cg.derive(model, "square", "pair")
for _ in range(2):
    start = time.process_time()
    found = cg.sweep(system, {"mu": np.linspace(0.002, 0.02, 20)}, initial={"B": 0.2, "C": 0.3})["pair"]
assert set(found.behaviour) == {"oscillating"}
print(json.dumps([time.process_time() - start, found.highest["A"].tolist()]))
"""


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
    return [[*cells, duration(compiling), verdict("0.5×, and 0.2 s", ratio >= 0.5 and compiling < 0.2)]]


def then_and_now(script: str) -> list[Any]:
    """What a script prints as JSON under the first release, and under this tree."""

    def run(folder: Path) -> Any:
        environment = os.environ | {"PYTHONPATH": str(folder)}
        done = subprocess.run([sys.executable, "-c", script], cwd=folder, env=environment, stdout=subprocess.PIPE)
        done.check_returncode()
        return json.loads(done.stdout)

    root = Path(__file__).parents[1]
    archive = subprocess.run(["git", "archive", RELEASE], cwd=root, stdout=subprocess.PIPE, check=True).stdout
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        Path(folder, "templates").rename(Path(folder, "closuregen_templates"))
        return [run(Path(folder)), run(root)]


def sweep() -> Lines:
    """Three species that beat each other in a cycle, and mutate. Each side runs twice, and the second run counts."""
    (theirs, expected), (ours, found) = then_and_now(_SWEEP)
    check_agreement(found, expected, 5e-3)
    ratio = theirs / ours
    cells = ["`sweep` 20 oscillations of three species", duration(ours), f"commit {RELEASE}", duration(theirs)]
    return [[*cells, f"{figure(ratio)}×", "", verdict("5×", ratio >= 5)]]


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
