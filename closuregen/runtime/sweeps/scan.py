"""The long run of closed systems over a grid of parameters."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from closuregen.groundwork.errors import NumericalError, warn
from closuregen.groundwork.parallel import run_tasks
from closuregen.runtime.dynamics import Array
from closuregen.runtime.equilibria.long_run import BURNT_OUT, FAILED, STEADY, LongRun, long_runs
from closuregen.runtime.equilibria.newton import RootProblem
from closuregen.runtime.equilibria.stability import Boundary, warn_of_finite_population
from closuregen.runtime.equilibria.steady import SAME, between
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
        Of an oscillation. Elsewhere they are the densities, and NaN.
    final_size
        The share of sites that a burnt-out epidemic has reached, and NaN elsewhere.
    branches, others
        With one parameter: the curves of steady states, round their folds, and their further points on the grid.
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
            **{key: plain(getattr(self, key)) for key in ("densities", "lowest", "highest", "period", "final_size")},
            "behaviour": self.behaviour.tolist(),
            "folds": list(self.folds),
            "branches": [branch.to_dict() for branch in self.branches],
        }


def plain(values: Array | Mapping[str, Array]) -> Any:
    """Arrays as lists, with None for NaN."""
    if isinstance(values, Mapping):
        return {name: plain(array) for name, array in values.items()}
    return np.where(np.isnan(values), None, values).tolist()  # type: ignore[call-overload]


#: A point's fate, and the one from the default start where a crowd has another.
_Point = tuple[LongRun, LongRun | None]


def scan(plans: Sequence[SweepGrid], executor: Any = None) -> list[Scan]:
    """Carry out the plans, on all cores or on an executor."""
    parts = [plan.parts() for plan in plans]
    tasks = [part for own in parts for part in own]
    done = iter(run_tasks(_explore, tasks, executor=executor, description="Sweeping"))
    points = [[point for _ in own for point in next(done)] for own in parts]
    scans = [_assemble(plan, own) for plan, own in zip(plans, points, strict=True)]
    if not any(plan.traced for plan in plans) or len(plans[0].grid) > 1:
        return scans
    work = list(zip(plans, points, scans, strict=True))
    return run_tasks(_trace, work, executor=executor, description="Following branches")


def _explore(plan: SweepGrid) -> list[_Point]:
    dynamics, count = plan.dynamics, plan.p.shape[1]
    ends = long_runs(dynamics, np.repeat(plan.start[:, None], count, axis=1), plan.p)
    points: list[_Point] = [(fate, None) for fate in ends]
    lacking = [
        at for at, fate in enumerate(ends) if fate.behaviour in (STEADY, FAILED) and not fate.densities.min() > 0
    ]
    if plan.explore and lacking and not plan.boundary.remembers:
        crowds = np.repeat(plan.boundary.crowd(dynamics.states[1])[:, None], len(lacking), axis=1)
        unseeded = plan.boundary.confines(plan.start)
        for at, fate in zip(lacking, long_runs(dynamics, crowds, plan.p[:, lacking]), strict=True):
            if fate.behaviour != BURNT_OUT and (fate.densities > 0).sum() > (ends[at].densities > 0).sum():
                points[at] = fate, None if unseeded or ends[at].failure else ends[at]
    return points


def _assemble(plan: SweepGrid, points: Sequence[_Point]) -> Scan:
    dynamics, shape = plan.dynamics, tuple(map(len, plan.grid.values()))
    ends = [fate for fate, _ in points]
    _report(plan, ends)

    def by_state(rows: list[Array]) -> dict[str, Array]:
        return dict(zip(dynamics.states, np.array(rows).T.reshape(-1, *shape), strict=True))

    before, sizes = dynamics.densities(plan.start, plan.p[:, 0]), np.full(len(ends), np.nan)
    if burnt := [at for at, fate in enumerate(ends) if fate.behaviour == BURNT_OUT]:
        boundary = Boundary(dynamics, plan.p[:, burnt[-1]])
        sizes[burnt] = [(ends[at].densities - before)[boundary.rows(boundary.spent)].sum() for at in burnt]
    behaviour = [BISTABLE if other and fate.behaviour == STEADY else fate.behaviour for fate, other in points]
    return Scan(
        closure=dynamics.closure,
        densities=by_state([fate.densities for fate in ends]),
        behaviour=np.array(behaviour, dtype="U11").reshape(shape),
        lowest=by_state([fate.cycle.lowest if fate.cycle else fate.densities for fate in ends]),
        highest=by_state([fate.cycle.highest if fate.cycle else fate.densities for fate in ends]),
        period=np.array([fate.cycle.period if fate.cycle else np.nan for fate in ends]).reshape(shape),
        final_size=sizes.reshape(shape),
    )


def _report(plan: SweepGrid, ends: Sequence[LongRun]) -> None:
    def place(at: int) -> str:
        indices = np.unravel_index(at, tuple(map(len, plan.grid.values())))
        return ", ".join(f"{name} = {v[i]:g}" for (name, v), i in zip(plan.grid.items(), indices, strict=True))

    warn_of_finite_population(plan.dynamics)
    if failed := [at for at, fate in enumerate(ends) if fate.behaviour == FAILED]:
        count = f"{len(failed):,} of {len(ends):,} points"
        message = f"{plan.dynamics.closure} fails at {count}, first at {place(failed[0])}: {ends[failed[0]].failure}"
        if len(failed) == len(ends):
            raise NumericalError(message)
        warn(message)
    if deep := [at for at, fate in enumerate(ends) if fate.cycle and np.isnan(fate.cycle.period)]:
        warn(
            f"{plan.dynamics.closure} oscillates through densities too low for any population at {len(deep):,} of "
            f"{len(ends):,} points, first at {place(deep[0])}; those cycles were not measured"
        )
    kept = [at for at, fate in enumerate(ends) if fate.behaviour != FAILED]
    if outside := breach(plan.dynamics, np.array([ends[at].y for at in kept]).T, plan.p[:, kept]):
        warn(f"{outside[1]} in the long run at {place(kept[outside[0]])}")


def _trace(work: tuple[SweepGrid, Sequence[_Point], Scan]) -> Scan:
    """Add the branches of a sweep over one parameter, and their further points at the grid's values."""
    plan, points, found = work
    dynamics, ((given, values),) = plan.dynamics, plan.grid.items()
    telling = [at for at, (fate, other) in enumerate(points) if other or fate.cycle]
    idle = (name := dynamics.name(given)) in dynamics.unused_graph_symbols or np.ptp(values) == 0 or not plan.traced
    if idle or plan.boundary.remembers or not (telling or dynamics.size <= _TRACED_SIZE):
        return found
    tracer = Tracer(dynamics, plan.p[:, 0], dynamics.parameters.index(name), values.min(), values.max())
    others = []
    with np.errstate(all="ignore"), one_thread():
        tracer.add((value, fate.y) for value, (fate, _) in zip(values, points, strict=True) if not fate.failure)
        if dynamics.size <= _TRACED_SIZE:
            probed = sorted({0, len(values) // 2, len(values) - 1, *telling[:1]})
            tracer.add((values[at], y) for at, y in _rivals(plan, points, probed))
        saddles = any(not branch.stable.all() for branch in tracer.branches)
        for at, (fate, other) in enumerate(points):
            known = np.full(len(dynamics.states), np.inf) if fate.cycle or fate.failure else fate.densities
            further = list(tracer.crossings(values[at], known))
            if other:
                further.append((other.densities, True))
            elif saddles and known.min() > 0:
                further += [(densities, True) for densities in _stable_absorbing(plan.boundary, plan.p[:, at])]
            others += [Other(at, dict(zip(dynamics.states, d.tolist(), strict=True)), bool(s)) for d, s in further]
    behaviour = found.behaviour.copy()
    behaviour[[other.point for other in others if other.stable and behaviour[other.point] == STEADY]] = BISTABLE
    return replace(found, behaviour=behaviour, branches=tuple(tracer.branches), others=tuple(others))


def _rivals(plan: SweepGrid, points: Sequence[_Point], probed: Sequence[int]) -> Iterator[tuple[int, Array]]:
    """Other steady states at these points, whose branches may meet the first outside the range, or never."""
    dynamics = plan.dynamics
    places = [at for at in probed for _ in dynamics.states]
    crowds = np.array([plan.boundary.crowd(state) for state in dynamics.states] * len(probed)).T
    rivals = [*zip(places, long_runs(dynamics, crowds, plan.p[:, places]), strict=True)]
    for at, rival in (*rivals, *((at, points[at][1] or points[at][0]) for at in probed)):
        p, fate = plan.p[:, at], points[at][0]
        if np.abs(rival.densities - fate.densities).max() > 100 * SAME and not (rival.cycle or fate.cycle):
            yield from ((at, y) for y in (rival.y, *between(dynamics, RootProblem.of(dynamics, p), p, fate.y, rival.y)))


def _stable_absorbing(boundary: Boundary, p: Array) -> Iterator[Array]:
    for invasion in map(boundary.invasion, boundary.roles):
        with suppress(NumericalError):
            if (y := invasion.resident_state(p)) is not None and (invasion.growth(p) or 0.0) < 0:
                yield boundary.dynamics.densities(y, p)
