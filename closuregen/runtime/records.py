"""What is kept of a trajectory: all its variables or, where a network's would fill the memory, what results show."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from closuregen.groundwork.errors import LimitError
from closuregen.runs.default_times import Curves, refined_times
from closuregen.runs.per_node import NetworkEdges, PerNode
from closuregen.runtime.changing_edges import watch_largest_degree, with_looks
from closuregen.runtime.course import Observer
from closuregen.runtime.fluxes import Fluxes
from closuregen.runtime.interface import arcs_of
from closuregen.runtime.ode_system import Array, ODESystem
from closuregen.runtime.physical import reported_densities
from closuregen.runtime.trajectory import integrate

#: Variables times output times times members of a batch.
MAX_VALUES = 500_000_000
#: A system by nodes or a vast cluster keeps its variables at every time up to this many values, and else at the last.
MAX_KEPT = 20_000_000
#: The solver's own steps or checkpoints that serve to choose the output times.
_MOST_SEEN = 1_000_000


def require_room(values: int) -> None:
    if values > MAX_VALUES:
        raise LimitError(
            f"the solution would hold {values:,} values, and the limit is {MAX_VALUES:,}; ask for fewer times"
        )


@dataclass(frozen=True)
class Record:
    """The `path` of the variables, at all the times or at the last; and at all, what follows from them."""

    path: Array
    densities: Array
    fluxes: Sequence[Array]
    nodes: Array | None


def record(
    dynamics: ODESystem,
    y: Array,
    p: Array,
    times: Array,
    tolerance: float | None,
    begin: float,
    with_nodes: bool,
    observer: Observer | None = None,
) -> Record:
    """Integrate, and keep what there is room for."""
    module, states = dynamics.module, len(dynamics.states)
    run = partial(integrate, dynamics, y, p, tolerance=tolerance, begin=begin, observer=observer, checks_losses=True)
    if not (hasattr(module, "NODES") or dynamics.is_vast) or dynamics.size * len(times) <= MAX_KEPT:
        require_room(dynamics.size * len(times))
        looks = with_looks(dynamics, times, begin)
        path = run(looks)
        watch_largest_degree(dynamics, path, p)
        path = path if looks is times else path[:, np.searchsorted(looks, times)]
        nodes = np.clip(module.node_probabilities(path), 0, 1) if with_nodes else None
        return Record(path, reported_densities(dynamics, path, p), Fluxes(dynamics, path, p, times), nodes)
    count, latest = states * len(module.NODES) if with_nodes else 0, [y]
    require_room(count * len(times))

    def shown(state: Array, t: float) -> Array:
        latest[0] = state
        return np.concatenate([reported_densities(dynamics, state, p), module.fluxes(t, state, *p), state[:count]])

    densities, fluxes, nodes = np.split(run(times, kept=shown), [states, states + len(module.REACTIONS)])
    each_node = np.clip(nodes, 0, 1, out=nodes).reshape(states, -1, len(times)) if with_nodes else None
    return Record(latest[0][:, None], densities, tuple(fluxes), each_node)


def refined_record(
    dynamics: ODESystem, y: Array, p: Array, times: Array, tolerance: float | None, begin: float, with_nodes: bool
) -> tuple[Array, Record]:
    """The same at these times and at those that the curves need. Smooth curves cost no second integration."""
    recorded = partial(record, dynamics, y, p, tolerance=tolerance, begin=begin, with_nodes=with_nodes)
    first: list[Record] = []

    def sample(asked: Array) -> Curves:
        moments, densities, count = [asked], [], 0

        def observer(states: Array, t: Array) -> None:
            nonlocal count
            if (count := count + len(t)) <= _MOST_SEEN:
                moments.append(t)
                densities.append(dynamics.densities(states, p))

        if asked is times:
            first.append(recorded(times, observer=observer))
            found = first[0].densities
        else:
            found = integrate(
                dynamics, y, p, asked, tolerance, begin, None, lambda z, _: dynamics.densities(z, p), observer
            )
        t, columns = np.unique(np.clip(np.concatenate(moments), asked[0], asked[-1]), return_index=True)
        return Curves(t, np.hstack([found, *densities])[:, columns])

    refined = refined_times(times, sample, dynamics.time_step)
    if first and len(refined) == len(times):
        return times, first[0]
    first.clear()
    return refined, recorded(refined)


def by_node(dynamics: ODESystem, values: Array) -> PerNode:
    """The nodes' probabilities, with what the module holds of its network."""
    module = dynamics.module
    return PerNode(module.NODES, dynamics.start_rule, values, lambda: (arcs := arcs_of(module)) and NetworkEdges(*arcs))


class Variables(Mapping[str, Array]):
    """The rows of a path by name, where the names are too many to list unasked."""

    def __init__(self, names: Sequence[str], path: Array) -> None:
        self.names, self.path = names, path

    def __getitem__(self, name: str) -> Array:
        return self.path[self._rows[name]]

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.path)

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.names)}
