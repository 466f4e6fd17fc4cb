"""The long run of closed systems over a grid of parameters."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from closuregen.groundwork.errors import NumericalError, warn
from closuregen.groundwork.parallel import ExecutorLike, run_tasks
from closuregen.runtime.dynamics import Array
from closuregen.runtime.equilibria.long_run import BURNT_OUT, FAILED, STEADY, LongRun, long_runs
from closuregen.runtime.equilibria.newton import RootProblem
from closuregen.runtime.equilibria.stability import Boundary, warn_of_finite_population
from closuregen.runtime.equilibria.steady import SAME, steady_states_between
from closuregen.runtime.physical import breach
from closuregen.runtime.sweeps.branches import Branch, Tracer
from closuregen.runtime.sweeps.sweep_grid import SweepGrid
from closuregen.runtime.threads import one_thread

BISTABLE, UNSTABLE = "bistable", "unstable"

#: Up to this size, branches are followed even where the grid shows no sign of a fold.
_TRACED_SIZE = 150


class Other(NamedTuple):
    """A further steady state at one point of a sweep over one parameter."""

    point: int
    densities: Mapping[str, float]
    stable: bool


@dataclass(frozen=True, eq=False)
class Scan:
    """What one closure does in the long run. Each array has an axis for each varied parameter.

    Attributes
    ----------
    closure
        Its name.
    densities
        By state. They are means over time where the system oscillates, and NaN where it failed.
    behaviour
        "steady"; "bistable", where another steady state is stable too; "oscillating"; "burnt out"; or "failed",
        where the closure's solution diverges.
    lowest, highest, period
        The range and period of an oscillation. Elsewhere the range is the steady density, and the period is NaN.
    final_size
        The share of sites that a burnt-out epidemic has reached, and NaN elsewhere.
    branches, others
        With one varied parameter: the branches of steady states, and the further steady states at the grid's points.
    """

    closure: str
    densities: Mapping[str, Array] = field(repr=False)
    behaviour: NDArray[np.str_] = field(repr=False)
    lowest: Mapping[str, Array] = field(repr=False)
    highest: Mapping[str, Array] = field(repr=False)
    period: Array = field(repr=False)
    final_size: Array = field(repr=False)
    branches: tuple[Branch, ...] = field(default=(), repr=False)
    others: tuple[Other, ...] = field(default=(), repr=False)

    @property
    def folds(self) -> tuple[float, ...]:
        """The values of the parameter at which a stable branch turns back."""
        return tuple(sorted(fold for branch in self.branches for fold in branch.folds))

    def to_dict(self) -> dict[str, Any]:
        return {
            "closure": self.closure,
            **{key: as_lists(getattr(self, key)) for key in ("densities", "lowest", "highest", "period", "final_size")},
            "behaviour": self.behaviour.tolist(),
            "folds": list(self.folds),
            "branches": [branch.to_dict() for branch in self.branches],
        }


def as_lists(values: Array | Mapping[str, Array]) -> object:
    """Arrays as lists, with None for NaN."""
    if isinstance(values, Mapping):
        return {name: as_lists(array) for name, array in values.items()}
    return np.where(np.isnan(values), None, values).tolist()  # type: ignore[call-overload]


#: The long run reported at a point, and the one from the default start if a high-density start replaced it.
_Point = tuple[LongRun, LongRun | None]


def scan(sweep_grids: Sequence[SweepGrid], executor: ExecutorLike | None = None) -> list[Scan]:
    """The long run at every point of each grid, computed on all cores or on an executor."""
    parts = [sweep_grid.parts() for sweep_grid in sweep_grids]
    tasks = [part for own in parts for part in own]
    done = iter(run_tasks(_explore, tasks, executor=executor, description="Sweeping"))
    points = [[point for _ in own for point in next(done)] for own in parts]
    scans = [_assemble(sweep_grid, own) for sweep_grid, own in zip(sweep_grids, points, strict=True)]
    if not any(sweep_grid.traced for sweep_grid in sweep_grids) or len(sweep_grids[0].grid) > 1:
        return scans
    work = list(zip(sweep_grids, points, scans, strict=True))
    return run_tasks(_add_branches, work, executor=executor, description="Following branches")


def _explore(sweep_grid: SweepGrid) -> list[_Point]:
    """The long run at each point. Where a state dies out, try again from a high density of the second state."""
    dynamics, count = sweep_grid.dynamics, sweep_grid.p.shape[1]
    ends = long_runs(dynamics, np.repeat(sweep_grid.start[:, None], count, axis=1), sweep_grid.p)
    points: list[_Point] = [(outcome, None) for outcome in ends]
    extinct = [
        at
        for at, outcome in enumerate(ends)
        if outcome.behaviour in (STEADY, FAILED) and not outcome.densities.min() > 0
    ]
    if sweep_grid.explore and extinct and not sweep_grid.boundary.depends_on_start:
        dense_starts = np.repeat(sweep_grid.boundary.dominated_by(dynamics.states[1])[:, None], len(extinct), axis=1)
        unseeded = sweep_grid.boundary.has_unreachable_state(sweep_grid.start)
        for at, outcome in zip(extinct, long_runs(dynamics, dense_starts, sweep_grid.p[:, extinct]), strict=True):
            if outcome.behaviour != BURNT_OUT and (outcome.densities > 0).sum() > (ends[at].densities > 0).sum():
                points[at] = outcome, None if unseeded or ends[at].failure else ends[at]
    return points


def _assemble(sweep_grid: SweepGrid, points: Sequence[_Point]) -> Scan:
    dynamics, shape = sweep_grid.dynamics, tuple(map(len, sweep_grid.grid.values()))
    ends = [outcome for outcome, _ in points]
    _report(sweep_grid, ends)

    def by_state(rows: list[Array]) -> dict[str, Array]:
        return dict(zip(dynamics.states, np.array(rows).T.reshape(-1, *shape), strict=True))

    before, sizes = dynamics.densities(sweep_grid.start, sweep_grid.p[:, 0]), np.full(len(ends), np.nan)
    if burnt := [at for at, outcome in enumerate(ends) if outcome.behaviour == BURNT_OUT]:
        boundary = Boundary(dynamics, sweep_grid.p[:, burnt[-1]])
        sizes[burnt] = [(ends[at].densities - before)[boundary.rows(boundary.removed)].sum() for at in burnt]
    behaviour = [BISTABLE if other and outcome.behaviour == STEADY else outcome.behaviour for outcome, other in points]
    return Scan(
        closure=dynamics.closure,
        densities=by_state([outcome.densities for outcome in ends]),
        behaviour=np.array(behaviour, dtype="U11").reshape(shape),
        lowest=by_state([outcome.cycle.lowest if outcome.cycle else outcome.densities for outcome in ends]),
        highest=by_state([outcome.cycle.highest if outcome.cycle else outcome.densities for outcome in ends]),
        period=np.array([outcome.cycle.period if outcome.cycle else np.nan for outcome in ends]).reshape(shape),
        final_size=sizes.reshape(shape),
    )


def _report(sweep_grid: SweepGrid, ends: Sequence[LongRun]) -> None:
    def place(at: int) -> str:
        indices = np.unravel_index(at, tuple(map(len, sweep_grid.grid.values())))
        return ", ".join(f"{name} = {v[i]:g}" for (name, v), i in zip(sweep_grid.grid.items(), indices, strict=True))

    warn_of_finite_population(sweep_grid.dynamics)
    if failed := [at for at, outcome in enumerate(ends) if outcome.behaviour == FAILED]:
        count = f"{len(failed):,} of {len(ends):,} points"
        message = (
            f"{sweep_grid.dynamics.closure} fails at {count}, first at {place(failed[0])}: {ends[failed[0]].failure}"
        )
        if len(failed) == len(ends):
            raise NumericalError(message)
        warn(message)
    if deep := [at for at, outcome in enumerate(ends) if outcome.cycle and np.isnan(outcome.cycle.period)]:
        warn(
            f"{sweep_grid.dynamics.closure} oscillates through densities too low for any population at "
            f"{len(deep):,} of {len(ends):,} points, first at {place(deep[0])}; those cycles were not measured"
        )
    kept = [at for at, outcome in enumerate(ends) if outcome.behaviour != FAILED]
    if outside := breach(sweep_grid.dynamics, np.array([ends[at].y for at in kept]).T, sweep_grid.p[:, kept]):
        warn(f"{outside[1]} in the long run at {place(kept[outside[0]])}")


def _add_branches(work: tuple[SweepGrid, Sequence[_Point], Scan]) -> Scan:
    """Add the branches of a sweep over one parameter, and their further points at the grid's values."""
    sweep_grid, points, found = work
    dynamics, ((given, values),) = sweep_grid.dynamics, sweep_grid.grid.items()
    suggestive = [at for at, (outcome, other) in enumerate(points) if other or outcome.cycle]
    idle = (
        (name := dynamics.name(given)) in dynamics.unused_graph_symbols or np.ptp(values) == 0 or not sweep_grid.traced
    )
    if idle or sweep_grid.boundary.depends_on_start or not (suggestive or dynamics.size <= _TRACED_SIZE):
        return found
    tracer = Tracer(dynamics, sweep_grid.p[:, 0], dynamics.parameters.index(name), values.min(), values.max())
    others = []
    with np.errstate(all="ignore"), one_thread():
        tracer.add(
            (value, outcome.y) for value, (outcome, _) in zip(values, points, strict=True) if not outcome.failure
        )
        if dynamics.size <= _TRACED_SIZE:
            probed = sorted({0, len(values) // 2, len(values) - 1, *suggestive[:1]})
            tracer.add((values[at], y) for at, y in _other_seeds(sweep_grid, points, probed))
        saddles = any(not branch.stable.all() for branch in tracer.branches)
        for at, (outcome, other) in enumerate(points):
            known = np.full(len(dynamics.states), np.inf) if outcome.cycle or outcome.failure else outcome.densities
            further = list(tracer.crossings(values[at], known))
            if other:
                further.append((other.densities, True))
            elif saddles and known.min() > 0:
                further += [
                    (densities, True) for densities in _stable_absorbing(sweep_grid.boundary, sweep_grid.p[:, at])
                ]
            others += [Other(at, dict(zip(dynamics.states, d.tolist(), strict=True)), bool(s)) for d, s in further]
    behaviour = found.behaviour.copy()
    behaviour[[other.point for other in others if other.stable and behaviour[other.point] == STEADY]] = BISTABLE
    return replace(found, behaviour=behaviour, branches=tuple(tracer.branches), others=tuple(others))


def _other_seeds(sweep_grid: SweepGrid, points: Sequence[_Point], probed: Sequence[int]) -> Iterator[tuple[int, Array]]:
    """Other steady states at the probed points, as seeds of branches that are not connected within the range."""
    dynamics = sweep_grid.dynamics
    places = [at for at in probed for _ in dynamics.states]
    dense_starts = np.array([sweep_grid.boundary.dominated_by(state) for state in dynamics.states] * len(probed)).T
    rivals = [*zip(places, long_runs(dynamics, dense_starts, sweep_grid.p[:, places]), strict=True)]
    for at, rival in (*rivals, *((at, points[at][1] or points[at][0]) for at in probed)):
        p, outcome = sweep_grid.p[:, at], points[at][0]
        if np.abs(rival.densities - outcome.densities).max() > 100 * SAME and not (rival.cycle or outcome.cycle):
            yield from (
                (at, y)
                for y in (rival.y, *steady_states_between(dynamics, RootProblem.of(dynamics, p), p, outcome.y, rival.y))
            )


def _stable_absorbing(boundary: Boundary, p: Array) -> Iterator[Array]:
    for invasion in map(boundary.invasion, boundary.roles):
        with suppress(NumericalError):
            if (y := invasion.resident_state(p)) is not None and (invasion.growth(p) or 0.0) < 0:
                yield boundary.dynamics.densities(y, p)
