"""What is kept of a trajectory: all its variables or, where those would fill the memory, its observables."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from closuregen.groundwork.errors import LimitError, NumericalError
from closuregen.groundwork.lazy import LazyList, Memo
from closuregen.runs.default_times import Curves, refined_times
from closuregen.runs.per_node import PerNode
from closuregen.runs.profiles import Profiles
from closuregen.runtime.changing_edges import watch_largest_degree, with_looks
from closuregen.runtime.integration.integrator import integrate
from closuregen.runtime.integration.trajectory import Watcher
from closuregen.runtime.ode_system import Array, ODESystem
from closuregen.runtime.physical import reported

#: Variables times output times times members of a batch.
MAX_VALUES = 500_000_000
#: Up to this many values, an extensive system keeps its variables at all times, not just the last.
MAX_KEPT = 20_000_000
#: The solver's own steps that serve to choose the output times.
_MOST_SEEN = 1_000_000
#: Variables times columns in one call of an observable, since a large system's terms are many times its variables.
_AT_ONCE = 100_000


def require_room(values: int) -> None:
    if values > MAX_VALUES:
        raise LimitError(
            f"the solution would hold {values:,} values, and the limit is {MAX_VALUES:,}; ask for fewer times"
        )


def observed(ode: ODESystem, y: Array, p: Array, times: Array, name: str) -> Array:
    """An observable, with the shape of `times` last. `y` and `p` have a column for each time, or `p` serves for all."""
    flat, width, p = times.ravel(), max(1, _AT_ONCE // ode.size), ode.at(times.ravel(), p)
    with np.errstate(all="ignore"):
        parts = [
            ode.observables[name](flat[chosen], y[:, chosen], p if p.ndim == 1 else p[:, chosen])
            for chosen in (slice(at, at + width) for at in range(0, len(flat), width))
        ]
    if not np.isfinite(found := np.concatenate(parts, axis=-1)).all():
        raise NumericalError(f"the {name} of {ode.closure} are not finite")
    return found.reshape(*found.shape[:-1], *times.shape)


class LazyFluxes(LazyList[Array]):
    """For each reaction, its row of an array that is computed when one is first asked for."""

    def __init__(self, ode: ODESystem, observable: Callable[[str], Array]) -> None:
        super().__init__(ode.flux_count, lambda reaction: observable("fluxes")[reaction])

    def __reduce__(self) -> tuple[type, tuple[list[Array]]]:
        return tuple, (list(self),)

    def __repr__(self) -> str:
        return repr(list(self))


@dataclass(frozen=True)
class Record:
    """The `path` of the variables, at all the times or at the last; and each `observable` at all, by its name."""

    path: Array
    observable: Callable[[str], Array]

    @cached_property
    def densities(self) -> Array:
        return reported(self.observable("densities"))


def record(
    ode: ODESystem,
    y: Array,
    p: Array,
    times: Array,
    tolerance: float | None = None,
    begin: float = 0.0,
    wanted: Sequence[str] = ("densities",),
    watcher: Watcher | None = None,
) -> Record:
    """Integrate, and keep the variables if there is room for them, or else the `wanted` observables."""
    run = partial(integrate, ode, y, p, tolerance=tolerance, begin=begin, watcher=watcher, checks_losses=True)
    if not ode.is_extensive or ode.size * len(times) <= MAX_KEPT:
        require_room(ode.size * len(times))
        looks = with_looks(ode, times, begin)
        path = run(looks)
        watch_largest_degree(ode, path, p)
        path = path if looks is times else path[:, np.searchsorted(looks, times)]
        return Record(path, Memo(partial(observed, ode, path, p, times)))
    shapes, last = {name: ode.observables[name](begin, y, p).shape for name in wanted}, y[:, None]
    ends = np.cumsum([np.prod(shape) for shape in shapes.values()])
    require_room(ends[-1] * len(times))

    def observe(states: Array, t: Array) -> Array:
        nonlocal last
        last = states[:, -1:]
        return np.vstack([observed(ode, states, p, t, name).reshape(-1, len(t)) for name in wanted])

    parts = zip(shapes.items(), np.split(run(times, observe=observe), ends[:-1]), strict=True)
    found = {name: rows.reshape(*shape, len(times)) for (name, shape), rows in parts}
    return Record(last, found.__getitem__)


def refined_record(
    ode: ODESystem, y: Array, p: Array, times: Array, tolerance: float | None, begin: float, wanted: Sequence[str]
) -> tuple[Array, Record]:
    """The same at these times and at those that the curves need. Smooth curves cost no second integration."""
    recorded = partial(record, ode, y, p, tolerance=tolerance, begin=begin, wanted=wanted)
    first: list[Record] = []

    def sample(asked: Array) -> Curves:
        moments, densities, count = [asked], [], 0

        def watcher(states: Array, t: Array) -> None:
            nonlocal count
            if (count := count + len(t)) <= _MOST_SEEN:
                moments.append(t)
                densities.append(ode.densities(states, p))

        if asked is times:
            first.append(recorded(times, watcher=watcher))
            found = first[0].densities
        else:
            found = integrate(
                ode, y, p, asked, tolerance, begin, observe=lambda z, _: ode.densities(z, p), watcher=watcher
            )
        t, columns = np.unique(np.clip(np.concatenate(moments), asked[0], asked[-1]), return_index=True)
        return Curves(t, np.hstack([found, *densities])[:, columns])

    refined = refined_times(times, sample, ode.time_step)
    if first and len(refined) == len(times):
        return times, first[0]
    first.clear()
    return refined, recorded(refined)


def by_node(ode: ODESystem, values: Array) -> PerNode:
    """The nodes' probabilities, with what the system holds of its network."""
    assert ode.nodes
    return PerNode(ode.nodes.labels, ode.start_rule, np.clip(values, 0, 1, out=values), ode.nodes.edges)


def profiles_of(ode: ODESystem, values: Array) -> Profiles:
    """From the observable of that name."""
    assert ode.period
    return Profiles(ode.period.axes, ode.start_rule, np.clip(np.moveaxis(values, -1, 1), 0, 1))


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
