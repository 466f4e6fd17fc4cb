"""The long run of the process itself, simulated at each point of a grid of parameters."""

import itertools
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from closuregen.groundwork.errors import InputError, LimitError, ParameterError
from closuregen.groundwork.inputs import initial_densities, known_name, number, whole_number
from closuregen.groundwork.parallel import ExecutorLike, run_tasks, usable_cores
from closuregen.runtime.dynamics import Array
from closuregen.runtime.interface import SystemLike
from closuregen.runtime.sweeps.scan import as_lists
from closuregen.runtime.sweeps.sweep_grid import SweepGrid

if TYPE_CHECKING:
    from closuregen.patterns.problem import Problem

DEFAULT_RUNS = 5
MAX_RUNS = 1_000_000
#: A run's default length, in units of 1 / slowest rate. An epidemic that burns out stops early.
_LIFETIMES, _OUTBREAK_LIFETIMES = 100, 10_000
_SAMPLES = 101
#: Larger graphs are simulated one at a time, to spare memory.
_SHARED_NODES = 2_000_000


@dataclass(frozen=True, eq=False)
class SimulatedPoints:
    """Simulated long-run densities. Each array has an axis for each varied parameter.

    Attributes
    ----------
    densities
        By state: the mean over the second half of each run, or the end of an epidemic that burns out.
    standard_errors
        Over the runs; NaN if there is only one.
    until
        The length of the runs at each point.
    """

    densities: Mapping[str, Array] = field(repr=False)
    standard_errors: Mapping[str, Array] = field(repr=False)
    until: Array = field(repr=False)
    nodes: int
    runs: int
    seed: int

    def to_dict(self) -> dict[str, Any]:
        arrays = {key: as_lists(getattr(self, key)) for key in ("densities", "standard_errors", "until")}
        return arrays | {"nodes": self.nodes, "runs": self.runs, "seed": self.seed}


def simulated_points(
    system: SystemLike,
    sweep_grid: SweepGrid,
    *,
    size: int | None,
    runs: int | None,
    seed: int | None,
    until: float | None,
    executor: ExecutorLike | None,
) -> SimulatedPoints:
    """Simulate the process behind a system, at each point of the grid."""
    problem, dynamics = getattr(system, "problem", None), sweep_grid.dynamics
    if problem is None:
        raise InputError("a generated module holds no model to simulate; give a system from closuregen.derive")
    if dynamics.module.GRAPH == "generic":
        raise InputError("generic is no graph that can be simulated; name one, such as square or regular:4")
    if problem.model.time:
        raise InputError("a model whose rates depend on the time has no long run to simulate; use simulate")
    for name in sweep_grid.grid:
        known_name(name, problem.model.parameters, "parameter")
    runs = DEFAULT_RUNS if runs is None else whole_number(runs, "runs")
    seed = secrets.randbits(53) if seed is None else whole_number(seed, "the seed", least=0)
    size = problem.size if size is None else whole_number(size, "size")
    if runs * sweep_grid.p.shape[1] > MAX_RUNS:
        raise LimitError(
            f"{runs:,} runs at each of {sweep_grid.p.shape[1]:,} points pass the limit of {MAX_RUNS:,} in all"
        )
    if until is not None and (until := number(until, "until")) <= 0:
        raise ParameterError(f"until must be positive, not {until:g}")

    structure, states, start = sweep_grid.structure, dynamics.states, sweep_grid.start
    if sweep_grid.explore and not sweep_grid.depends_on_start:
        start = structure.skewed_starts(structure.states, 0.75)[0]  # a dense start is stationary sooner
    shares = np.clip(dynamics.densities(start, sweep_grid.p[:, 0]), 0, 1)
    initial = initial_densities(states, dict(zip(states[1:], shares[1:].tolist(), strict=True)))
    settings = [dict(zip(problem.model.parameters, p.tolist(), strict=False)) for p in sweep_grid.p.T]
    lifetimes = _OUTBREAK_LIFETIMES if structure.removed else _LIFETIMES
    ends = [until or lifetimes / _slowest_rate(problem, values) for values in settings]
    seeds = np.random.SeedSequence(seed).generate_state(len(settings) * runs, np.uint64).tolist()
    tasks = [
        _Run(problem, values, initial, end, bool(structure.removed), size, own)
        for ((values, end), _), own in zip(
            itertools.product(zip(settings, ends, strict=True), range(runs)), seeds, strict=True
        )
    ]
    threads = usable_cores() if (size or problem.graph.nodes or 0) <= _SHARED_NODES else 1
    done = run_tasks(_Run.perform, tasks, executor=executor, description="Simulating", threads=threads)

    shape = tuple(map(len, sweep_grid.grid.values()))
    means = np.array([mean for mean, _ in done]).T.reshape(len(states), *shape, runs)
    errors = means.std(axis=-1, ddof=1) / runs**0.5 if runs > 1 else np.full(means.shape[:-1], np.nan)
    return SimulatedPoints(
        densities=dict(zip(states, means.mean(axis=-1), strict=True)),
        standard_errors=dict(zip(states, errors, strict=True)),
        until=np.reshape(ends, shape),
        nodes=round(np.mean([nodes for _, nodes in done])),
        runs=runs,
        seed=seed,
    )


@dataclass(frozen=True)
class _Run:
    problem: "Problem"
    parameters: Mapping[str, float]
    initial: Mapping[str, float]
    until: float
    burns_out: bool
    size: int | None
    seed: int

    def perform(self) -> tuple[Array, int]:
        from closuregen.stochastic import simulate

        problem = self.problem
        run = simulate(
            problem.model,
            problem.graph,
            parameters=self.parameters,
            initial=self.initial,
            times=[self.until] if self.burns_out else np.linspace(self.until / 2, self.until, _SAMPLES),
            size=self.size,
            runs=1,
            seed=self.seed,
            time_step=None if problem.time_step is None else float(problem.time_step),
        )
        return np.array([values.mean() for values in run.densities.values()]), run.nodes


def _slowest_rate(problem: "Problem", values: Mapping[str, float]) -> float:
    """The least of the reactions' maximal rates at a site, but at least a thousandth of the greatest."""
    import sympy

    from closuregen.model import Reaction, evaluate
    from closuregen.model.symbols import NeighbourSum, density, local_symbols

    states, degree = problem.model.states, max(1, round(problem.graph.mean_degree))
    shares = {density(state).name: 1 / len(states) for state in states}
    rates = []
    for reaction in problem.model.events:
        rate = reaction.rate.replace(NeighbourSum, sympy.Mul)
        counts = {  # in turn, all neighbours are in one state
            symbol.name: [degree * (local.state in (None, chosen)) for chosen in states]
            for symbol, local in local_symbols(rate).items()
        }
        choices = evaluate(rate, {**values, **shares, **counts})
        best = float(choices.max(where=np.isfinite(choices), initial=0.0))
        has_direction = isinstance(reaction, Reaction) and reaction.steps
        rates.append(best if has_direction else best * degree ** (reaction.size - 1))
    return max(min((rate for rate in rates if rate > 0), default=1.0), max(rates) / 1e3)
