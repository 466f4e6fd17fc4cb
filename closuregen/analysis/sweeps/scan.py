"""The long run of closed systems over a grid of parameters."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from closuregen.analysis.bifurcations.transitions import Transition
from closuregen.analysis.equilibria.long_run import FAILED, STEADY
from closuregen.analysis.equilibria.ordering import untested
from closuregen.analysis.equilibria.responses import quantities
from closuregen.analysis.equilibria.stability import UNKNOWN, UNSTABLE, warn_of_limits
from closuregen.analysis.faces.resolution import Resolution
from closuregen.analysis.sweeps.branches import Branch, Other, Tracing, trace
from closuregen.analysis.sweeps.points import BISTABLE, UNFINISHED, Point, explore, missing
from closuregen.analysis.sweeps.sweep_grid import SweepGrid
from closuregen.groundwork.errors import NumericalError, note, warn
from closuregen.groundwork.members import family_totals
from closuregen.groundwork.parallel import ExecutorLike, run_tasks, salvaging
from closuregen.groundwork.results import as_lists
from closuregen.runs.edge_mix import EdgeMix
from closuregen.runtime.changing_edges import edge_mix, watch_largest_degree
from closuregen.runtime.ode_system import Array

_Work = list[tuple[SweepGrid, list[Point]]]


@dataclass(frozen=True, eq=False)
class Scan:
    """What one closure does in the long run. Each array has an axis for each varied parameter.

    Attributes
    ----------
    closure
        Its name.
    densities
        By state. They are means over time where the system oscillates, and NaN where it failed.
    fluxes
        For each reaction in order, its events for each site and unit of time, averaged likewise.
    behaviour
        "steady"; "bistable", where another steady state is stable too; "oscillating"; "burnt out"; "unstable", where a
        given start stays in a state that a trace or a nudge would leave, or sublattices differ;
        "unknown", where that test failed;
        "failed", where the closure's solution diverges or is no probability; or "unfinished", after Ctrl-C.
    lowest, highest, period
        The range and period of an oscillation. Elsewhere the range is the steady density, and the period is NaN.
    final_size
        The share of sites that a burnt-out epidemic has reached, and NaN elsewhere.
    branches, boundary_branches
        With one varied parameter: the branches of steady states that hold every state, and of those that lack some.
    others, transitions
        With one varied parameter: the further steady states at the grid's points, and the transitions in its range.
    sensitivities
        If they were asked for: by parameter, the derivative of each density and flux, as in a `SteadyState`.
    unknown
        With one varied parameter: what the search for those did not establish, or left out.
    edges, kinds
        As in a `Solution`, and averaged like the densities.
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
    boundary_branches: tuple[Branch, ...] = field(default=(), repr=False)
    transitions: tuple[Transition, ...] = field(default=(), repr=False)
    fluxes: Sequence[Array] = field(default=(), repr=False, kw_only=True)
    sensitivities: Mapping[str, Mapping[str, Array]] = field(default_factory=dict, repr=False, kw_only=True)
    unknown: tuple[str, ...] = field(default=(), repr=False, kw_only=True)
    edges: EdgeMix | None = field(default=None, repr=False, kw_only=True)
    kinds: Mapping[str, Mapping[str, Array]] = field(default_factory=dict, repr=False, kw_only=True)

    @property
    def totals(self) -> dict[str, Array]:
        """For each family of states, the sum of its members' densities."""
        return family_totals(self.densities)

    def to_dict(self) -> dict[str, Any]:
        return {
            "closure": self.closure,
            **{key: as_lists(getattr(self, key)) for key in ("densities", "lowest", "highest", "period", "final_size")},
            **{key: as_lists(own) for key, own in (("totals", self.totals), ("kinds", self.kinds)) if own},
            "fluxes": as_lists(np.array(self.fluxes)),
            "behaviour": self.behaviour.tolist(),
            "branches": [branch.to_dict() for branch in self.branches],
            "boundary_branches": [branch.to_dict() for branch in self.boundary_branches],
            "transitions": [each.to_dict() for each in self.transitions],
            "unknown": list(self.unknown),
            **({"sensitivities": as_lists(self.sensitivities)} if self.sensitivities else {}),
            **({"edges": self.edges.to_dict()} if self.edges else {}),
        }


def scan(sweep_grids: Sequence[SweepGrid], executor: ExecutorLike | None = None) -> list[Scan]:
    """The long run at every point of each grid, computed on all cores or on an executor.

    After Ctrl-C, the interrupt's `partial` has the scans so far, or None if no point is finished.
    """
    parts = [sweep_grid.parts() for sweep_grid in sweep_grids]

    def reported(done: list[list[Point]]) -> _Work:
        rest, work = iter(done), []
        for grid, own in zip(sweep_grids, parts, strict=True):
            unfinished = missing(grid.ode, UNFINISHED)
            points = [point for part in own for point in next(rest, None) or [unfinished] * part.p.shape[1]]
            _report(grid, points)
            work.append((grid, points))
        return work

    def assembled(work: _Work, tracings: list[Tracing]) -> list[Scan]:
        return [
            _assemble(*each, tracing) for each, tracing in zip(work, chain(tracings, repeat(Tracing())), strict=False)
        ]

    with salvaging(lambda done: assembled(reported(done), []) if done else None):
        done = run_tasks(explore, chain(*parts), executor=executor, description="Sweeping")
    work = reported(done)
    if not (any(sweep_grid.traced for sweep_grid in sweep_grids) and len(sweep_grids[0].grid) == 1):
        return assembled(work, [])
    with salvaging(lambda tracings: assembled(work, tracings or [])):
        tracings = run_tasks(trace, work, executor=executor, description="Following branches")
    return assembled(work, tracings)


def _assemble(sweep_grid: SweepGrid, points: Sequence[Point], tracing: Tracing) -> Scan:
    ode, shape = sweep_grid.ode, tuple(map(len, sweep_grid.grid.values()))
    for doubt in tracing.doubts:
        warn(f"{ode.closure}: {doubt}")
    for limit in (limits := tracing.limits or (*Resolution.of(ode).limits, *untested(ode))):
        note(f"{ode.closure}: {limit}")

    def by_state(rows: list[Array]) -> dict[str, Array]:
        return dict(zip(ode.states, np.array(rows).T.reshape(-1, *shape), strict=True))

    def slopes(index: int) -> dict[str, Array]:
        rows = [point.slopes[index] if point.slopes else np.full(len(names), np.nan) for point in points]
        return dict(zip(names, np.array(rows).T.reshape(-1, *shape), strict=True))

    names, means = quantities(ode), np.array([point.mean for point in points]).T
    behaviour = np.array([point.behaviour for point in points], dtype="U11")
    behaviour[[other.point for other in tracing.others if other.stable and behaviour[other.point] == STEADY]] = BISTABLE
    return Scan(
        closure=ode.closure,
        densities=by_state([point.densities for point in points]),
        behaviour=behaviour.reshape(shape),
        lowest=by_state([point.cycle.lowest if point.cycle else point.densities for point in points]),
        highest=by_state([point.cycle.highest if point.cycle else point.densities for point in points]),
        period=np.array([point.cycle.period if point.cycle else np.nan for point in points]).reshape(shape),
        final_size=np.array([point.final_size for point in points]).reshape(shape),
        branches=tracing.branches,
        others=tracing.others,
        boundary_branches=tracing.boundary_branches,
        transitions=tracing.transitions,
        fluxes=tuple(np.array([point.fluxes for point in points]).T.reshape(ode.flux_count, *shape)),
        sensitivities={name: slopes(index) for index, name in enumerate(sweep_grid.sensitive)},
        unknown=tracing.doubts + limits,
        edges=edge_mix(ode, means.reshape(-1, *shape), sweep_grid.p),
        kinds=ode.by_kind(ode.observables["kinds"](0.0, means, sweep_grid.p).reshape(-1, *shape) if ode.kinds else ()),
    )


def places(grid: Mapping[str, Array], chosen: Sequence[int]) -> str:
    """Some points of a grid, given by their flat indices, for a message."""
    shape = tuple(map(len, grid.values()))
    indices = np.unravel_index(chosen[0], shape)
    first = ", ".join(f"{name} = {values[at]:g}" for (name, values), at in zip(grid.items(), indices, strict=True))
    return f"at {len(chosen):,} of {math.prod(shape):,} points, first at {first}"


def _report(sweep_grid: SweepGrid, points: Sequence[Point]) -> None:
    ode, closure, where = sweep_grid.ode, sweep_grid.ode.closure, partial(places, sweep_grid.grid)

    def having(behaviour: str) -> list[int]:
        return [at for at, point in enumerate(points) if point.behaviour == behaviour]

    if points[0].behaviour == UNFINISHED:
        return
    warn_of_limits(sweep_grid.structure.rates, sweep_grid.p)
    if failed := having(FAILED):
        message = f"{closure} fails {where(failed)}: {points[failed[0]].failure}"
        if len(failed) == len(points):
            raise NumericalError(message)
        warn(message)
    if unknown := having(UNKNOWN):
        warn(f"the stability of the end of {closure} is unknown {where(unknown)}: {points[unknown[0]].failure}")
    if ordered := [at for at in having(UNSTABLE) if points[at].failure]:
        warn(
            f"the uniform state of {closure} is unstable against sublattice order {where(ordered)}; the ordered states "
            f"are on {points[ordered[0]].failure}"
        )
    if unstable := [at for at in having(UNSTABLE) if not points[at].failure]:
        warn(
            f"from this start {closure} ends in an unstable state {where(unstable)}; a trace of an absent state, "
            "or a nudge, would leave it"
        )
    if deep := [at for at, point in enumerate(points) if point.cycle and np.isnan(point.cycle.period)]:
        warn(
            f"{closure} oscillates through densities too low for any population {where(deep)}; those cycles were "
            "not measured"
        )
    if sweep_grid.explore and (chosen := [at for at, point in enumerate(points) if point.is_chosen]):
        if ode.start_rule.objection:
            ode.start_rule.announce()
        warn(
            f"{closure} has several stable states {where(chosen)}, and the start decides which one is shown; choose "
            "it with --initial (in Python, initial={...})"
        )
    if sweep_grid.explore and not sweep_grid.depends_on_start and any(point.is_in_continuum for point in points):
        ode.start_rule.announce()
    kept = [at for at, point in enumerate(points) if point.behaviour not in (FAILED, UNFINISHED)]
    ends = np.array([points[at].y for at in kept]).T
    watch_largest_degree(ode, ends, sweep_grid.p[:, kept])
