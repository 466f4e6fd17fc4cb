"""Random models, and checks of their steady states, thresholds and sweeps against trajectories.

The tests try a few. To try many, run `python tests/random_long_runs.py FIRST LAST`, which prints a tally.
"""

import signal
import sys
import time
import warnings
from collections import Counter
from dataclasses import dataclass

import numpy as np

import closuregen as cg
from closuregen.analysis.faces.flows import kinds, stated_flows
from closuregen.runtime.integration.integrator import integrate
from closuregen.runtime.loading import as_ode

#: The lines that a family always has, and those that it has by chance. The rate of the first line is `b`.
#: With ^, a line acts on hubs alone.
FAMILIES = {
    "strains": ("S+A>A+A S+B>B+B A>S B>S", "A+B>B+B B+A>A+A A>B"),
    "hosts": ("S+I>I+I S+J>I+J T+I>J+I T+J>J+J I>S J>T", "S>T,T>S"),
    "reinfection": ("S+I>I+I I>R R+I>I+I", "R>S I>S"),
    "vaccination": ("S+I>I+I I>R S>V V>S", "V+I>I+I R>S"),
    "cycle": ("A+B>A+A B+C>B+B C+A>C+C", "A>B,B>C,C>A A+I>I+I,I>A"),
    "food chain": ("H+P>P+P E+H>H+H P>E", "H>E P+Q>Q+Q,Q>E E+Q>Q+Q,Q>E"),
    "latency": ("S+I>E+I E>I I>R", "R>S E>S R+I>E+I"),
    "cooperation": ("S>I*I*I I>S", "S+I>I+I I>R,R>S S>R*R*R,R>S"),
    "any": ("A+B>B+B", ""),
    "groups": ("S+I>I+I S+J>I+J T+J>J+J T+K>J+K U+K>K+K U+I>K+I I>S J>T K>U", "T+I>J+I S+K>I+K"),
    "hops": ("S+I>I+I I>S S+I>I+S", "I+I>S+S I>R,R>S,S+R>R+S"),
    "degrees": ("S+I>I+I I>R S>V^", "R>S V>S V+I>I+I"),
}
#: The seconds that all the checks of one model may take in a tally.
PATIENCE = 40
BY_DEGREE = [("degrees:2=0.6,3=0.2,6=0.2", closure) for closure in ("degree-mean-field", "compact-pairwise")]
CLOSURES = [("square", "mean-field"), ("square", "pair"), ("triangular", "cluster:triangle"), ("chain", "cluster:3")]


@dataclass
class Case:
    family: str
    lines: list[tuple[list[str], list[str], str]]
    graph: str
    closure: str
    b: float

    @classmethod
    def of(cls, seed):
        rng = np.random.default_rng(seed)
        family = list(FAMILIES)[seed % len(FAMILIES)]
        sure, optional = (part.split() for part in FAMILIES[family])
        written = sure + [line for group in optional if rng.random() < 0.4 for line in group.split(",")]
        names = list("ABCD"[: rng.integers(2, 5)])
        for _ in range(rng.integers(2, 7) if family == "any" else 0):
            x, y, z = (*rng.choice(names, 2, replace=False), rng.choice(names))
            written.append(rng.choice([f"{x}>{y}", f"{x}+{y}>{y}+{y}", f"{x}+{z}>{y}+{z}"], p=[0.35, 0.45, 0.2]))
        lines = []
        for line in dict.fromkeys(written):
            (before, after), counted = line.strip("^").split("*")[0].split(">"), line.split("*")[1:2]
            is_slow = family == "cycle" and "+" not in line and "I" not in line
            rate = "b" if not lines else f"{np.exp(rng.uniform(-1.2, 1.1)) * (0.02 if is_slow else 1):.3g}"
            rate += "".join(f" * n({{{state}}}) * (n({{{state}}}) - 1)" for state in counted)
            rate += " * (degree > 3)" * line.endswith("^")
            lines.append((before.split("+"), after.split("+"), rate))
        closures = {"degrees": BY_DEGREE, "groups": CLOSURES[:2]}.get(family, CLOSURES)
        graph, closure = closures[rng.integers(len(closures))]
        return cls(family, lines, graph, closure, float(np.exp(rng.uniform(-1.2, 1.1))))

    @property
    def states(self):
        return list(dict.fromkeys(state for before, after, _ in self.lines for state in before + after))

    def text(self, names=None, rng=None):
        """The model. With `rng`, its lines and states are shuffled."""
        names, lines = names or {state: state for state in self.states}, []
        for before, after, rate in self.lines:
            sides = (" + ".join(names[state] for state in side) for side in (before, after))
            lines.append(f"{' -> '.join(sides)} : {rate.format(**names)}")
        order = list(names.values())
        if rng:
            rng.shuffle(lines)
            rng.shuffle(order)
        return "\n".join([f"states: {', '.join(order)}", *lines])


def with_warnings(function, *arguments, **options):
    """The result, or None if it is refused as having none; and the warnings, with the refusal."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", cg.ClosuregenWarning)
        try:
            result = function(*arguments, **options)
        except cg.InputError as refusal:
            result = None
            warnings.warn(str(refusal), cg.ClosuregenWarning, stacklevel=1)
    return result, " ".join(str(each.message) for each in caught)


class Trial:
    """The checks of one case. `tally` counts what was checked, and `faults` lists what failed."""

    def __init__(self, seed):
        self.case, self.rng = Case.of(seed), np.random.default_rng([seed, 1])
        self.system = with_warnings(cg.derive, self.case.text(), self.case.graph, self.case.closure)[0]
        self.ode, self.tally, self.faults = as_ode(self.system), Counter(), []
        self.initial = self.random_densities()
        self.steady, self.steady_said = self.steady_states(self.system, self.initial)
        self.threshold, self.threshold_said = with_warnings(cg.threshold, self.system, "b")

    def check(self):
        self.check_ends()
        self.check_nudges()
        self.check_traces()
        self.check_sweep()
        self.check_shuffled()
        self.tally["searches with something unknown"] += bool(self.threshold and self.threshold.unknown)
        return self

    def require(self, what, holds, detail):
        self.tally[what] += 1
        if not holds:
            self.faults.append(f"{what}: {detail}")

    def random_densities(self):
        return dict(zip(self.system.states, self.rng.dirichlet([1] * len(self.system.states)).tolist(), strict=True))

    def other_densities(self):
        """Random ones, in which each kind of host has the share that it has in the start."""
        other = self.random_densities()
        for kind in kinds(self.ode.states, stated_flows(self.ode)):
            factor = sum(self.initial[state] for state in kind) / sum(other[state] for state in kind)
            other |= {state: factor * other[state] for state in kind}
        return other

    def steady_states(self, system, initial, b=None):
        return with_warnings(cg.steady_states, system, parameters={"b": b or self.case.b}, initial=initial)

    def path(self, y, times, b=None):
        """The states at some times, and their densities."""
        p = np.array([b or self.case.b])
        states = integrate(self.ode, y, p, np.array([0, *times], dtype=float))[:, 1:]
        return states, self.ode.densities(states, p)

    def check_ends(self):
        """Every end of a long run is listed: from the start that was given, and from any other if it is isolated."""
        for initial in (self.initial, self.other_densities(), self.other_densities()):
            _, densities = self.path(self.ode.start(initial), [1500, 2101, 3000])
            if np.ptp(densities, axis=1).max() > 1e-7:
                self.tally["long runs that did not settle"] += 1
                continue
            found = [s for s in self.steady if np.abs(values(s.densities) - densities[:, -1]).max() < 1e-5]
            if not found and initial is not self.initial:
                again = self.steady_states(self.system, initial)[0]
                near = [s for s in again if np.abs(values(s.densities) - densities[:, -1]).max() < 1e-5]
                found = [s for s in near if s.stability != "stable"]
            self.require("ends of long runs", found, f"{densities[:, -1]} from {initial}")

    def check_nudges(self):
        for state in self.steady:
            y, rate = values(state.variables), abs(state.rate or 0.0)
            if state.stability not in ("stable", "unstable") or (state.rate is not None and rate < 1e-4):
                self.tally[f"{state.stability} states that were not nudged"] += 1
                continue
            size, times = (1e-6 if state.stability == "stable" else 1e-8), np.linspace(0.5, 1, 6) * 18 / (rate or 0.01)
            times[-1] *= 100 if state.stability == "stable" else 1  # a large domain shrinks only at its ends
            nudged = (y + size * (self.ode.start(self.other_densities()) - y) for _ in range(3))
            moved = [np.abs(self.path(each, times)[0] - y[:, None]).max(axis=0) / size for each in nudged]
            if state.stability == "stable":
                self.require("stable states", max(each[-1] for each in moved) < 0.05, f"{state} moved {moved}")
            else:
                self.require("unstable states", np.max(moved) > 100, f"{state} moved {moved}")

    def check_traces(self):
        transitions = self.threshold.transitions if self.threshold else ()
        for each in transitions:
            if each.kind != "invasion" or not each.invaders:
                self.tally[f"transitions of the kind {each.kind}"] += 1
                continue
            if f"their start puts that at b = {each.value:.7g}" in self.threshold_said:
                self.tally["invasions where the residents jump, with a warning"] += 1
                continue
            gaps = [abs(np.log(other.value / each.value)) for other in transitions if other.value != each.value]
            step = min([0.05, *(gap / 2 for gap in gaps if gap > 1e-3)]) * (1 if each.stable == "above" else -1)
            dying, growing = (self.growth(each, each.value * np.exp(sign * step)) for sign in (1, -1))
            self.require("invasion thresholds", dying < 1e-6 < growing, f"{each}: {dying:.3g} and {growing:.3g}")

    def growth(self, transition, b):
        """The late change in the logarithm of a trace, among residents that have settled."""
        start = {"S": 1} if self.case.family == "degrees" else transition.resident  # only hubs are vaccinated
        y = self.path(self.ode.start(start), [2000], b)[0][:, 0]
        present = [state for state, density in transition.resident.items() if density]
        mixed = self.ode.mixture([*present, *transition.invaders])
        rows = [self.system.states.index(state) for state in transition.invaders]
        for length in (4000, 1000, 200, 40, 8):
            times = np.linspace(0.0025, 1, 400) * length
            sizes = self.path(np.maximum(y, 0) + 1e-100 * mixed * (y == 0), times, b)[1][rows].sum(axis=0)
            if sizes.min() > 1e-200 and sizes.max() < 1e-12:
                break
        logs = np.log(np.maximum(sizes[120:], 1e-300))
        return logs[140:].mean() - logs[:140].mean() if sizes.min() > 0 else -np.inf

    def check_sweep(self):
        """A sweep calls steady only what is, and shows the transitions that `threshold` found in its range."""
        grid = self.case.b * np.array([0.25, 1, 4])
        found, said = with_warnings(cg.sweep, self.system, {"b": grid})
        initial = self.initial if found is None and "mixture" in said else None
        if initial:
            found = with_warnings(cg.sweep, self.system, {"b": grid}, initial=initial)[0]
        scan = found[self.case.closure]
        for at in np.flatnonzero(np.isin(scan.behaviour, ["steady", "bistable"])):
            there = np.array([row[at] for row in scan.densities.values()])
            listed = self.steady_states(self.system, initial, grid[at])[0]
            near = [s.stability for s in listed if np.abs(values(s.densities) - there).max() < 1e-5]
            stable = sum(s.stability == "stable" for s in listed)
            holds = near and "unstable" not in near and (stable < 2 or scan.behaviour[at] == "bistable")
            self.require("steady points of sweeps", holds, f"{scan.behaviour[at]} {there} at {grid[at]} in\n{listed}")
        if "--initial" not in said + self.threshold_said:
            expected = [
                e for e in (self.threshold.transitions if self.threshold else ()) if grid[0] < e.value < grid[-1]
            ]
            self.require(
                "transitions of sweeps", are_alike(scan.transitions, expected), f"{scan.transitions} {expected}"
            )

    def check_shuffled(self):
        names = dict(zip(self.case.states, self.rng.permutation(list("LMWXYZ")).tolist(), strict=False))
        other = with_warnings(cg.derive, self.case.text(names, self.rng), self.case.graph, self.case.closure)[0]
        steady = self.steady_states(other, {names[state]: share for state, share in self.initial.items()})[0]
        is_same = len(steady) == len(self.steady) and all(
            any(a.stability == b.stability and is_renamed(a.densities, b.densities, names, 1e-5) for b in steady)
            for a in self.steady
        )
        self.require("shuffled steady states", is_same, f"{names}\n{self.steady}\n{steady}")
        found, said = with_warnings(cg.threshold, other, "b")
        if "mixture" in said and "mixture" in self.threshold_said:
            self.tally["thresholds that warn of the start"] += 1
        elif found and self.threshold:
            ends = [[np.nan if x is None else x for x in (e.invasion, e.persistence)] for e in (self.threshold, found)]
            is_same = are_alike(self.threshold.transitions, found.transitions, names)
            is_same &= np.allclose(*ends, rtol=1e-4, atol=0, equal_nan=True)
            self.require("shuffled thresholds", is_same, f"{names}\n{self.threshold}\n{found}")
        else:
            self.require("shuffled thresholds", found is self.threshold, f"{names}\n{self.threshold}\n{found}")


def values(named):
    return np.array(list(named.values()))


def is_renamed(first, second, names, error):
    return all(abs(density - second[names.get(state, state)]) < error for state, density in first.items())


def are_alike(first, second, names=None):
    names = names or {}
    return len(first) == len(second) and all(
        any(
            (a.kind, a.stable, {names.get(s, s) for s in a.invaders}) == (b.kind, b.stable, set(b.invaders))
            and abs(a.value / b.value - 1) < 1e-4
            and is_renamed(a.resident, b.resident, names, 1e-2)
            for b in second
        )
        for a in first
    )


def give_up(*_):
    raise TimeoutError


def main(first, last):
    tally = Counter()
    signal.signal(signal.SIGALRM, give_up)
    for seed in range(first, last):
        case, start = Case.of(seed), time.perf_counter()
        signal.alarm(PATIENCE)
        try:
            trial = Trial(seed).check()
            faults, tally = trial.faults, tally + trial.tally
            notes = [
                each for each in getattr(trial.threshold, "unknown", ()) if " few " not in each and "cycles" not in each
            ]
        except cg.NumericalError as failure:
            faults, notes = [f"failed: {failure}"], []
        except TimeoutError:
            faults, notes = [], ["stopped"]
            tally[f"models stopped after {PATIENCE} s"] += 1
        signal.alarm(0)
        tally.update({"models": 1, "models with a fault": bool(faults)})
        if (seconds := time.perf_counter() - start) > 20 or faults or notes:
            head = f"== {seed} ({seconds:.0f} s) {case.graph} {case.closure} b = {case.b:.6g}"
            print(head, case.text().replace("\n", "; "), *notes, *faults, sep="\n", flush=True)
    for what, count in sorted(tally.items()):
        print(f"{count:6}  {what}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
