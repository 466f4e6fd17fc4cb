"""Solving a closed system for many parameter sets and initial densities at once."""

from collections.abc import Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass, field
from functools import partial
from operator import itemgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from closuregen.groundwork import plotting
from closuregen.groundwork.errors import LimitError, ParameterError
from closuregen.groundwork.files import FilePath
from closuregen.groundwork.inputs import Numbers, number, output_times, parameter_values
from closuregen.groundwork.lazy import Memo, mapped
from closuregen.groundwork.members import family_totals
from closuregen.groundwork.results import Result, Table, as_lists
from closuregen.io.values import by_member
from closuregen.runs.edge_mix import EdgeMix
from closuregen.runtime.changing_edges import edges_in_time, watch_largest_degree, with_enough_degrees
from closuregen.runtime.integration.batched_rk import integrate_batch
from closuregen.runtime.loading import SystemLike, as_ode
from closuregen.runtime.ode_system import Array, ODESystem
from closuregen.runtime.physical import reported_densities, require_densities
from closuregen.runtime.records import LazyFluxes, observed, require_room
from closuregen.runtime.restart import LastState, announce_carried, graph_checksum
from closuregen.runtime.solution import Solution, last_state
from closuregen.runtime.solving import checked_tolerance, require_one_start

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_MEMBERS = 1_000_000


@dataclass(frozen=True, eq=False)
class BatchSolution(Result):
    """Many solutions of one system. `batch[i]` is the `Solution` of one member.

    Attributes
    ----------
    closure
        Its name.
    parameters
        For each parameter, its value in each member.
    times
        As they were asked for.
    densities, variables
        By name, arrays with a row for each member and a column for each time.
    initial
        For each state, its density at the start of each member.
    fluxes
        For each reaction, an array like those of `densities`.
    edges, kinds
        As in a `Solution`, in such arrays too.
    conserved, defaults
        As in a `Solution`, with each total's value in each member.
    """

    closure: str
    parameters: Mapping[str, Array] = field(repr=False)
    times: Array = field(repr=False)
    densities: Mapping[str, Array] = field(repr=False)
    variables: Mapping[str, Array] = field(repr=False)
    initial: Mapping[str, Array] = field(default_factory=dict, repr=False)
    conserved: Mapping[str, Array] = field(default_factory=dict, repr=False, kw_only=True)
    defaults: Mapping[str, float] = field(default_factory=dict, repr=False, kw_only=True)
    fluxes: Sequence[Array] = field(default=(), repr=False, kw_only=True)
    edges: EdgeMix | None = field(default=None, repr=False, kw_only=True)
    kinds: Mapping[str, Mapping[str, Array]] = field(default_factory=dict, repr=False, kw_only=True)
    _lost: Sequence[Sequence[str]] = field(default=((),), repr=False, kw_only=True)
    _graph_checksum: float | None = field(default=None, repr=False, kw_only=True)

    @property
    def totals(self) -> dict[str, Array]:
        """For each family of states, the sum of its members' densities."""
        return family_totals(self.densities)

    def __len__(self) -> int:
        return len(next(iter(self.densities.values())))

    def __getitem__(self, member: int) -> Solution:
        return Solution(
            closure=self.closure,
            parameters={name: float(values[member]) for name, values in self.parameters.items()},
            times=self.times,
            densities={name: values[member] for name, values in self.densities.items()},
            variables={name: values[member] for name, values in self.variables.items()},
            initial={state: float(values[member]) for state, values in self.initial.items()},
            conserved={name: float(values[member]) for name, values in self.conserved.items()},
            kinds={kind: {state: rows[member] for state, rows in own.items()} for kind, own in self.kinds.items()},
            defaults=self.defaults,
            _lost=self._lost[member % len(self._lost)],
            _graph_checksum=self._graph_checksum,
            fluxes=mapped(itemgetter(member), self.fluxes),
            edges=self.edges
            and EdgeMix(self.edges.states, self.edges.densities[:, member], self.edges.ends[:, :, member]),
        )

    def to_dict(self) -> dict[str, Any]:
        return {
            "closure": self.closure,
            "parameters": {name: values.tolist() for name, values in self.parameters.items()},
            "times": self.times.tolist(),
            "densities": {state: values.tolist() for state, values in self.densities.items()},
            **{key: as_lists(own) for key, own in (("totals", self.totals), ("kinds", self.kinds)) if own},
            **({"edges": self.edges.to_dict()} if self.edges else {}),
        }

    def table(self) -> Table:
        runs = (self[member] for member in range(len(self)))
        rows = [(member, *run.parameters.values(), *row) for member, run in enumerate(runs) for row in run.table().rows]
        return Table(["member", *self.parameters, *self[0].table().columns], rows)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each state's density against time, with a line for each member."""
        ax = plotting.axes(ax)
        for index, (state, values) in enumerate(self.densities.items()):
            style: dict[str, Any] = {"color": plotting.colour(index), "linewidth": 1}
            ax.plot(self.times, values.T, alpha=max(0.05, len(self) ** -0.4), **style)
            ax.plot([], [], label=plotting.label(state), **style)
        ax.set(xlabel="time", ylabel="density")
        ax.legend(frameon=False)
        return ax


def solve_batch(
    system: SystemLike,
    *,
    parameters: Mapping[str, Numbers] | None = None,
    initial: Mapping[str, Numbers] | Solution | BatchSolution | None = None,
    times: Iterable[float],
    tolerance: float | None = None,
    start: Solution | BatchSolution | FilePath | None = None,
) -> BatchSolution:
    """Integrate a closed system for many parameter sets and initial densities at once.

    Parameters
    ----------
    system, times
        As for `solve`.
    parameters, initial
        As for `solve`, but a value may be a sequence, with one entry for each member of the batch.
    tolerance
        The relative error allowed in a step of each member. The default is 1e-8, and 1e-7 for large systems and
        iterative closures.
    start
        As for `solve`, for all members; or an earlier batch, of which each member goes on.

    Examples
    --------
    >>> import closuregen as cg
    >>> system = cg.derive("sis", graph="square", closure="mean-field")
    >>> batch = solve_batch(system, parameters={"beta": [0.5, 1.0, 2.5]}, times=[0, 100])
    >>> batch.densities["I"][:, -1].round(6)
    array([0.5 , 0.75, 0.9 ])
    """
    if isinstance(initial, Solution | BatchSolution):
        require_one_start(start)
        initial, start = None, initial
    solved = partial(_solved, parameters, initial, output_times(times), tolerance, start)
    return with_enough_degrees(solved, system) if start is None else solved(system)


def _solved(
    parameters: Mapping[str, Numbers] | None,
    initial: Mapping[str, Numbers] | None,
    moments: Array,
    tolerance: float | None,
    start: Solution | BatchSolution | FilePath | None,
    system: SystemLike,
) -> BatchSolution:
    ode = as_ode(system)
    rates = _columns(ode.used(parameters), ode.parameters, "parameter")
    earlier = []
    if start is not None:
        require_one_start(initial)
        runs = [start[member] for member in range(len(start))] if isinstance(start, BatchSolution) else [start]
        earlier = list(map(last_state, runs))
        moments = earlier[0].require_before(moments)
    shares = _columns(initial, ode.states, "state")
    lengths = {name: len(values) for name, values in (*rates.items(), *shares.items()) if len(values) != 1}
    lengths |= {"start": len(earlier)} if len(earlier) > 1 else {}
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{name!r} has {length}" for name, length in lengths.items())
        raise ParameterError(f"the sequences of a batch must be equally long, but {listed}")
    count = max(lengths.values(), default=1)
    require_room(ode.size * len(moments) * count)
    starts, p = _resumed(ode, rates, earlier, count) if earlier else prepare_batch(ode, rates, shares, count)
    accuracy = checked_tolerance(tolerance)
    if not shares and not earlier:
        ode.start_rule.announce()
    for member in range(count) if earlier else ():
        earlier[member % len(earlier)].require_no_return(ode, starts[:, member], p[:, member], moments[-1])
    begin = earlier[0].time if earlier else 0.0
    paths = integrate_batch(ode, starts, p, moments, accuracy, begin=begin, checks_losses=True)
    flat, repeated, each = paths.reshape(ode.size, -1), np.repeat(p, len(moments), axis=1), len(moments)
    require_densities(ode, flat, repeated, accuracy, lambda at: f"in member {at // each} at t = {moments[at % each]:g}")
    watch_largest_degree(ode, flat, repeated)
    densities = reported_densities(ode, flat, repeated).reshape(-1, count, len(moments))
    observable = Memo(partial(observed, ode, flat, repeated, np.tile(moments, (count, 1))))
    return BatchSolution(
        kinds=ode.by_kind(observable("kinds") if ode.kinds else ()),
        closure=ode.closure,
        parameters=dict(zip(ode.parameters, p, strict=False)),
        times=moments,
        densities=dict(zip(ode.states, densities, strict=True)),
        variables=dict(zip(ode.variables, paths, strict=True)),
        initial=dict(zip(ode.states, reported_densities(ode, starts, p), strict=True)),
        conserved=dict(zip(ode.totals, p[len(ode.parameters) :], strict=True)),
        defaults=dict(ode.defaults),
        _lost=[each.lost for each in earlier] or [()],
        _graph_checksum=graph_checksum(ode),
        edges=edges_in_time(ode, paths, repeated),
        fluxes=LazyFluxes(ode, observable),
    )


def _resumed(
    ode: ODESystem, parameters: Mapping[str, Array], earlier: Sequence[LastState], count: int
) -> tuple[Array, Array]:
    """The checked `y` and `p` of a batch that goes on from one last state, or from one for each member."""
    first = {name: values[0] for name, values in parameters.items()}
    states, carried = [each.state(ode) for each in earlier], [each.carried(ode, first) for each in earlier]
    rows = [[*ode.values(own | first).values(), *totals] for own, (_, totals) in zip(carried, states, strict=True)]
    starts, p = (np.repeat(np.array(part).T, count // len(earlier), axis=1) for part in ([y for y, _ in states], rows))
    for name, values in parameters.items():
        p[ode.parameters.index(name)] = values
    ode.check(p)
    announce_carried(dict.fromkeys(name for own in carried for name in own))
    return starts, p


def prepare_batch(
    ode: ODESystem, parameters: Mapping[str, Array], initial: Mapping[str, Array], count: int
) -> tuple[Array, Array]:
    """The checked `y` and `p` of a batch, from columns that have one entry or `count`."""
    first = parameter_values(ode.parameters, ode.defaults, {name: v[0] for name, v in parameters.items()})
    distinct = max(map(len, initial.values()), default=1)
    mixes = [
        ode.start_rule.densities({state: values[member % len(values)] for state, values in initial.items()})
        for member in range(distinct)
    ]
    starts = np.repeat(np.array([ode.start(mix) for mix in mixes]).T, count // distinct, axis=1)
    p = np.repeat(np.array([ode.arguments(first, mix) for mix in mixes]).T, count // distinct, axis=1)
    for name, values in parameters.items():
        p[ode.parameters.index(name)] = values
    ode.check(p)
    return starts, p


def numbers(given: Numbers, what: str) -> Array:
    """A number, or a flat sequence of them, as a one-dimensional array."""
    if isinstance(given, str) or not isinstance(given, Iterable) or getattr(given, "ndim", 1) == 0:
        return np.array([number(given, what)])
    if not isinstance(given, Sized):
        given = [value for value, _ in zip(given, range(MAX_MEMBERS + 1), strict=False)]
    if len(given) > MAX_MEMBERS:
        raise LimitError(f"{what} has more entries than the limit of {MAX_MEMBERS:,}")
    if not len(given):
        raise ParameterError(f"{what} is an empty sequence")
    return np.array([number(value, what) for value in given])


def _columns(given: Mapping[str, Numbers] | None, known: tuple[str, ...], kind: str) -> dict[str, Array]:
    named = by_member(given, known, kind)
    return {name: numbers(values, f"the value for {kind} {name!r}") for name, values in named.items()}
