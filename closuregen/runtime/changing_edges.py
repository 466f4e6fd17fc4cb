"""What results say of a network that changes, and the watch on a largest degree that cuts its equations off."""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import replace
from itertools import compress
from typing import TypeVar

import numpy as np

from closuregen.groundwork.errors import LimitError, note, warn
from closuregen.runs.edge_mix import EdgeMix, edge_kinds
from closuregen.runtime.loading import Derived, SystemLike, as_ode
from closuregen.runtime.ode_system import Array, ODESystem
from closuregen.runtime.physical import reported_densities

Outcome = TypeVar("Outcome")

#: The `crowding` above which the largest degree is too low, and above which the results go wrong.
CROWDED, _OVERCROWDED = 1e-5, 1e-3
#: The further times at which a trajectory is looked at, evenly and geometrically spaced.
_LOOKS = 48
_MOST_NEIGHBOURS = 1_000_000

_may_enlarge = ContextVar("may_enlarge", default=False)


class _CrowdedError(Exception):
    """Ends a computation that is to be done again with a larger degree."""


def edge_mix(ode: ODESystem, y: Array, p: Array) -> EdgeMix | None:
    """That of the states `y`, of the shape `(n, ...)`. `p` is one column, or has the same further axes."""
    if not ode.changing_edges:
        return None
    flat, columns = y.reshape(len(y), -1), p if p.ndim == 1 else p.reshape(len(p), -1)
    counts, size = ode.observables["edges"](0.0, flat, columns), len(ode.states)
    ends = np.zeros((size, size, flat.shape[1]))
    for count, (a, b) in zip(counts, edge_kinds(ode.states).values(), strict=True):
        ends[a, b] = ends[b, a] = np.maximum(count, 0.0) * (1 + (a == b))
    densities = reported_densities(ode, flat, columns)
    return EdgeMix(ode.states, densities.reshape(size, *y.shape[1:]), ends.reshape(size, size, *y.shape[1:]))


def edges_in_time(ode: ODESystem, y: Array, p: Array) -> EdgeMix | None:
    """Those of trajectories `(n, ..., times)`, until a state that vanishes has drawn more than any network has."""
    if (edges := edge_mix(ode, y, p)) is None:
        return None
    ends = edges.ends.sum(axis=1)
    is_hub = (ends > 1e-3) & (ends > _MOST_NEIGHBOURS * edges.densities)
    for state in compress(edges.states, is_hub.reshape(len(ends), -1).any(axis=1)):
        warn(
            f"under {ode.closure} the last nodes in {state} come to have over {_MOST_NEIGHBOURS:,} neighbours "
            "each. A real network would run out of them, so its edges are left out from then on"
        )
    return replace(edges, ends=np.where(np.logical_or.accumulate(is_hub.any(axis=0), axis=-1), np.nan, edges.ends))


def with_looks(ode: ODESystem, times: Array, begin: float) -> Array:
    """The output times, and where degrees are cut off, more between them: they may reach the largest and fall again."""
    if not (ode.largest_degree and times[-1] > begin):
        return times
    shares = np.append(np.linspace(0, 1, _LOOKS, endpoint=False)[1:], np.geomspace(1e-6, 1, _LOOKS, endpoint=False))
    return np.union1d(times, begin + (times[-1] - begin) * shares)


def watch_largest_degree(ode: ODESystem, y: Array, p: Array) -> None:
    """Within `with_enough_degrees`, have the largest degree raised if it holds any of the states `(n, batch)` back.

    Otherwise refuse them. A small share gets only a warning, and so does a degree that is part of the closure's name.
    """
    if not (ode.changing_edges and ode.changing_edges.crowding and y.size):
        return
    degree = ode.largest_degree
    if (crowding := float(np.nanmax(ode.changing_edges.crowding(0.0, y, p), initial=0.0))) > CROWDED:
        if _may_enlarge.get():
            raise _CrowdedError
        message = (
            f"{ode.closure} cuts degrees off at {degree:,}, which holds back a share of "
            f"{min(crowding, 1):.2g} of the nodes or of their new edges; raise it, as in "
            f"{_named(ode, 2 * degree)}, or use pair if degrees grow without end"
        )
        if crowding > _OVERCROWDED and not ode.changing_edges.is_degree_named:
            raise LimitError(message)
        warn(message)


def with_enough_degrees(compute: Callable[..., Outcome], *systems: SystemLike) -> Outcome:
    """`compute(*systems)`. A largest degree that the user did not name is raised until it will do, within limits."""
    while any(enlargers := [system.enlarged if isinstance(system, Derived) else None for system in systems]):
        token = _may_enlarge.set(True)
        try:
            return compute(*systems)
        except _CrowdedError:
            systems = tuple(enlarge() if enlarge else old for enlarge, old in zip(enlargers, systems, strict=True))
            ode = max(map(as_ode, systems), key=lambda each: each.largest_degree)
            degree = ode.largest_degree
            note(f"raised the largest degree to {degree:,}; to start there, name the closure {_named(ode, degree)}")
        finally:
            _may_enlarge.reset(token)
    return compute(*systems)


def _named(ode: ODESystem, degree: int) -> str:
    """The name of the closure, with a largest degree."""
    return f"{ode.closure.partition(':')[0]}:{degree}"
