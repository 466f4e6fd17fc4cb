"""The long run of the process itself, simulated at each point of a grid of parameters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from closuregen.analysis.faces.mixtures import skewed_shares
from closuregen.analysis.sweeps.points import UNFINISHED
from closuregen.analysis.sweeps.scan import places
from closuregen.analysis.sweeps.sweep_grid import SweepGrid
from closuregen.groundwork.errors import InputError, LimitError, warn
from closuregen.groundwork.inputs import known_name, positive_number
from closuregen.groundwork.members import families, family_totals
from closuregen.groundwork.parallel import run_tasks, salvaging
from closuregen.groundwork.results import public_fields
from closuregen.runs.ensemble import Ensemble
from closuregen.runs.initial_condition import InitialCondition
from closuregen.runtime.loading import SystemLike
from closuregen.runtime.ode_system import Array
from closuregen.runtime.sensitivity.derivatives import INITIAL

if TYPE_CHECKING:
    from closuregen.simulation.experiment import Experiment
    from closuregen.simulation.stationarity import Ending

DEFAULT_RUNS = 5
MAX_RUNS = 1_000_000

ABSORBED, STATIONARY, MIXED, UNSETTLED, DYING_OUT = "absorbed", "stationary", "mixed", "unsettled", "dying out"
_CAUSES = {
    UNSETTLED: "a run was neither stationary nor absorbed within its budget, as near a threshold or under a very slow "
    "reaction; --until (in Python, until) grants a longer one",
    DYING_OUT: "some runs were absorbed while others seemed stationary, so the process dies out by chance; it lasts "
    "longer on a larger graph, by --size (in Python, size)",
}


@dataclass(frozen=True, eq=False)
class SimulatedPoints:
    """Simulated long-run densities. Each array has an axis for each varied parameter.

    Attributes
    ----------
    densities
        By state, the mean over the runs: of the second half of one that is stationary, and of the end of one that is
        absorbed. NaN where the long run was not reached.
    standard_errors
        Over the runs, also for each family of states; NaN if there is only one.
    behaviour
        "stationary" or "absorbed", if all runs are; "mixed", if some were absorbed early and the others are stationary.
        There is no value for "unsettled", where a run used up its budget; "dying out", where runs go on being absorbed;
        and "unfinished", after Ctrl-C.
    until
        The length of the longest run, or of the first that did not settle.
    """

    densities: Mapping[str, Array] = field(repr=False)
    standard_errors: Mapping[str, Array] = field(repr=False)
    behaviour: NDArray[np.str_] = field(repr=False)
    until: Array = field(repr=False)
    nodes: int
    runs: int
    seed: int

    def to_dict(self) -> dict[str, Any]:
        return public_fields(self)


def planned_points(
    system: SystemLike, sweep_grid: SweepGrid, ensemble: Ensemble, until: float | None, condition: InitialCondition
) -> Callable[[], SimulatedPoints]:
    """Check a request to simulate the process behind a system at each point of a grid, and give the call that does it.

    If Ctrl-C ends that call, the interrupt's `partial` has the first points, or None.
    """
    from closuregen.derivation.system import System  # a sweep of a module needs no SymPy
    from closuregen.graphs import Generic
    from closuregen.simulation.experiment import Experiment
    from closuregen.simulation.memory import runs_in_memory

    if not isinstance(system, System):
        raise InputError("a generated module holds no model to simulate; give a system from closuregen.derive")
    problem, ode = system.problem, sweep_grid.ode
    if isinstance(problem.graph, Generic):
        raise InputError("generic is no graph that can be simulated; name one, such as square or regular:4")
    if problem.model.time:
        raise InputError("a model whose rates depend on the time has no long run to simulate; use simulate")
    for name in sweep_grid.grid:
        if not name.startswith(INITIAL):
            known_name(name, problem.model.parameters, "parameter")
    runs, seed, executor = ensemble.runs or DEFAULT_RUNS, ensemble.seed, ensemble.executor
    if runs * sweep_grid.p.shape[1] > MAX_RUNS:
        raise LimitError(
            f"{runs:,} runs at each of {sweep_grid.p.shape[1]:,} points pass the limit of {MAX_RUNS:,} in all"
        )
    granted = 0.0 if until is None else positive_number(until, "until")

    starts = [InitialCondition(start.densities) if start.nodes is None else condition for start in sweep_grid.starts]
    if sweep_grid.explore and not sweep_grid.depends_on_start:  # a dense start is stationary sooner
        starts = [InitialCondition(skewed_shares(frozenset(ode.states), ode.start_rule.affected[0], 0.75))]
    model, size = problem.model, ensemble.size or problem.size
    step = None if problem.time_step is None else float(problem.time_step)
    settings = [dict(zip(model.parameters, p.tolist(), strict=False)) for p in sweep_grid.p.T]
    points = [
        _Point(Experiment.of(model, problem.graph, size, each, step, start), granted)
        for each, start in zip(settings, cycle(starts))
    ]
    seeds = np.random.SeedSequence(seed).generate_state(len(points) * runs, np.uint64).tolist()
    tasks = [(points[at // runs], at % runs, own) for at, own in enumerate(seeds)]
    threads = 0 if executor else runs_in_memory(model, problem.graph, points[0].experiment.nodes, 0)

    def simulate() -> SimulatedPoints:
        with salvaging(lambda done: _points(sweep_grid, done, runs, seed) if len(done or ()) >= runs else None):
            done = run_tasks(_perform, tasks, executor=executor, description="Simulating", threads=threads)
        return _points(sweep_grid, done, runs, seed)

    return simulate


def _points(sweep_grid: SweepGrid, done: Sequence["Ending"], runs: int, seed: int) -> SimulatedPoints:
    """The points all of whose runs are done."""
    states, shape, count = sweep_grid.ode.states, tuple(map(len, sweep_grid.grid.values())), sweep_grid.p.shape[1]
    names = [*states, *families(states)]
    means, errors = np.full((2, len(names), count), np.nan)
    behaviour, lengths = np.full(count, UNFINISHED), np.full(count, np.nan)
    for at in range(len(done) // runs):
        own = done[at * runs : (at + 1) * runs]
        unsettled = next((run for run in own if np.isnan(run.densities).any()), None)
        behaviour[at] = UNSETTLED if unsettled else _behaviour(own)
        lengths[at] = unsettled.time if unsettled else max(run.time for run in own)
        if behaviour[at] not in _CAUSES:
            values = np.array([run.densities for run in own])
            values = np.column_stack([values, *family_totals(dict(zip(states, values.T, strict=True))).values()])
            means[:, at], errors[:, at] = (
                values.mean(axis=0),
                values.std(axis=0, ddof=1) / runs**0.5 if runs > 1 else np.nan,
            )
    for kind, cause in _CAUSES.items():
        if chosen := np.flatnonzero(behaviour == kind).tolist():
            where = places(sweep_grid.grid, chosen)
            warn(f"the simulation has no value {where}: by t = {lengths[chosen[0]]:.3g} {cause}")
    return SimulatedPoints(
        densities=dict(zip(states, means.reshape(-1, *shape), strict=False)),
        standard_errors=dict(zip(names, errors.reshape(-1, *shape), strict=True)),
        behaviour=behaviour.reshape(shape),
        until=lengths.reshape(shape),
        nodes=done[0].nodes,
        runs=runs,
        seed=seed,
    )


def _behaviour(runs: Sequence["Ending"]) -> str:
    absorbed = [run.time for run in runs if run.is_absorbed]
    lasting = [run.time for run in runs if not run.is_absorbed]
    if not (absorbed and lasting):
        return ABSORBED if absorbed else STATIONARY
    # The share of the survivors is a long-run value only if it has stopped falling by the time that they are tested.
    return DYING_OUT if max(absorbed) > min(lasting) / 4 else MIXED


@dataclass(frozen=True)
class _Point:
    """One point of the grid, and the length of run that the user granted."""

    experiment: "Experiment"
    until: float
    unsettled: list[tuple[int, "Ending"]] = field(default_factory=list)  # the runs of this process that did not settle


def _perform(task: tuple[_Point, int, int]) -> "Ending":
    """One run, by its point, its number there and its seed."""
    from closuregen.simulation.stationarity import long_run

    point, run, seed = task
    for earlier, ending in point.unsettled:
        if earlier < run:  # the point has no value, whatever this run does
            return ending
    ending = long_run(point.experiment, seed, point.until)
    if np.isnan(ending.densities).any():
        point.unsettled.append((run, ending))
    return ending
