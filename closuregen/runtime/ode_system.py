"""The one typed problem that every solver sees.

Throughout the runtime and the analysis, `y` holds the variables and `p` the parameters, in order. Either may have a
batch as its last axis.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from closuregen.groundwork.errors import ParameterError
from closuregen.groundwork.inputs import GRAPH_SYMBOLS, NamedNumbers, known_name, number, parameter_values
from closuregen.groundwork.members import Axes
from closuregen.groundwork.stepwise import Schedule, jumps, on_one_clock
from closuregen.io.values import by_member, tables_in_time
from closuregen.runs.start_rule import StartRule
from closuregen.runtime import time_scale
from closuregen.runtime.arrays import Array as Array
from closuregen.runtime.arrays import Mask as Mask
from closuregen.runtime.arrays import Matrix, dense
from closuregen.runtime.compiled import Kernel
from closuregen.runtime.structure import (
    ChangingEdges,
    Classes,
    Derivation,
    Function,
    Nodes,
    Period,
    Reaction,
    Sublattices,
    VaryingRates,
)

Value = TypeVar("Value")


@dataclass(frozen=True, eq=False, kw_only=True)
class ODESystem:
    """A closed system as numerical functions, with all that its derivation knew of it. `as_ode` makes one.

    Attributes
    ----------
    model, graph, closure, command
        For messages and results: names, and the command that made the module, if its header has that.
    parameters, totals
        The names in `p`: those that users set, and then the conserved sums of a reduced system, which the start fixes.
    axes
        Those of each family of parameters, whose members `parameters` lists.
    schedule
        The parameters that a table in time gives. `at` puts their values into `p`.
    rhs, time_step
        dy/dt; or with a time step, the state after one step.
    kernel
        `rhs` as machine code, where it is compiled.
    jacobian
        The derivatives of `rhs` by `y`, dense or sparse.
    jvp
        Where it is compiled, the product of `jacobian` with a direction, which is the last argument.
    local_jacobian, exit_rates
        To precondition with: the sparse part of a Jacobian that sums fill in, and minus its diagonal, roughly.
    bandwidth
        If the Jacobian is a band matrix, its diagonals on either side of the main one; otherwise 0.
    observables
        What results show, by name, each with the batch as its last axis. `densities` is always there. Others are
        `fluxes`, `nodes`, `profiles`, `edges` and `kinds`, which has the densities on each of the `kinds` in turn.
    implied
        By name, the probabilities that follow by subtraction, and so may turn negative.
    initial_state, totals_at
        `y` and the conserved sums, for independent sites with some densities.
    requirements
        Raises ValueError for impossible parameters.
    reactions, conserved_sums
        The model's reactions, and a basis of the sums of densities that they keep. None if a module does not say.
    is_signed
        Whether `rhs` takes a negative variable as it is. Otherwise it reads 0 there.
    is_iterative
        Whether `rhs` scales tables, and so is smooth only down to the tolerance of that.
    is_finite_population
        Whether this is a master equation over counts, which starts from a single count.
    holds_degrees
        Whether the variables carry the graph's distribution of degrees.
    may_order, sublattices
        Whether sublattices may come to differ; and if its own states are uniform, the systems that test them for that.
    recipe
        Gives a function and its arguments, which make the system again in another process.
    """

    model: str
    graph: str
    closure: str
    command: str
    states: tuple[str, ...]
    kinds: tuple[str, ...]
    variables: Sequence[str]
    parameters: tuple[str, ...]
    totals: tuple[str, ...]
    defaults: Mapping[str, float]
    axes: Mapping[str, Axes]
    schedule: Schedule = field(default_factory=dict)
    start_rule: StartRule

    rhs: Function
    time_step: float | None
    kernel: Kernel | None
    jacobian: Callable[[float, Array, Array], Matrix] | None
    jvp: Callable[[float, Array, Array, Array], Array] | None
    local_jacobian: Callable[[float, Array, Array], Matrix] | None
    exit_rates: Function | None
    bandwidth: int
    observables: Mapping[str, Function]
    implied: Callable[[Array, Array], Mapping[str, Array]] | None
    initial_state: Callable[[Mapping[str, float]], Array]
    totals_at: Callable[[Mapping[str, float]], Mapping[str, float]]
    requirements: Callable[[Array], None]

    reactions: Sequence[Reaction] | None
    conserved_sums: Sequence[Mapping[str, int]] | None
    depends_on_time: bool
    varying: VaryingRates
    is_signed: bool
    is_iterative: bool
    is_finite_population: bool
    holds_degrees: bool
    nodes: Nodes | None
    period: Period | None
    classes: Classes | None
    changing_edges: ChangingEdges | None

    may_order: bool
    sublattices: Callable[[], Sequence[Sublattices]] = tuple

    derivation: Derivation | None
    recipe: Callable[[], tuple[Callable[..., "ODESystem"], tuple[object, ...]]]

    def __reduce__(self) -> tuple[object, ...]:
        return _restored, (*self.recipe(), self.schedule, self.sublattices() if self.hides_order else ())

    @cached_property
    def size(self) -> int:
        return len(self.variables)

    @property
    def is_small(self) -> bool:
        """Whether dense linear algebra is cheap."""
        return self.size <= 300

    @property
    def is_matrix_free(self) -> bool:
        """Whether this is a table of which only some tens of copies fit into the memory."""
        return self.classes is not None and self.size > 1_000_000

    @property
    def hides_order(self) -> bool:
        """Whether it has uniform states alone, though sublattices may come to differ."""
        return self.may_order and not self.period

    @property
    def is_extensive(self) -> bool:
        """Whether the variables may be too many to keep at every time."""
        return bool(self.nodes or self.period or self.is_matrix_free)

    @property
    def depends_on_densities(self) -> bool:
        """Whether a rate holds a density."""
        return self.varying.at_state is not None

    @property
    def largest_degree(self) -> int:
        """That at which the equations of a changing network are cut off; or 0."""
        return self.changing_edges.largest_degree if self.changing_edges else 0

    @property
    def reshapes_graph(self) -> bool:
        """Whether the graph can come to differ from that of the start even where all sites are alike."""
        return bool(self.changing_edges and (self.largest_degree or not self.changing_edges.conserves_edges))

    # The parameters and the start.

    @cached_property
    def unused_graph_symbols(self) -> tuple[str, ...]:
        """The coefficients of `generic` that this closure does without. One setting can so serve several closures."""
        if self.graph != "generic":
            return ()
        names = (*GRAPH_SYMBOLS, *(f"graph_{name}" for name in GRAPH_SYMBOLS[1:] if name in self.parameters))
        return tuple(name for name in names if name not in self.parameters)

    def name(self, given: object) -> str:
        """The parameter, or the unused coefficient, that a user means."""
        with suppress(ParameterError):
            return known_name(given, self.parameters, "parameter")
        return known_name(given, (*self.parameters, *self.unused_graph_symbols), "parameter")

    def used(self, parameters: Mapping[str, Value] | None) -> dict[str, Value]:
        """What a user gave, under the system's own names and without the unused coefficients."""
        named = by_member(parameters, (*self.parameters, *self.unused_graph_symbols), "parameter", self.axes)
        for name in named.keys() & set(self.unused_graph_symbols):
            if isinstance(value := named.pop(name), str):
                number(value, f"the value for parameter {name!r}")
        return named

    def scheduled(
        self, parameters: Mapping[str, Any] | None, begin: float = 0.0, origin: datetime | None = None
    ) -> tuple["ODESystem", dict[str, Any]]:
        """The system that follows any tables in time among the parameters; and those, with each table's first value."""
        given = self.used(parameters)
        if not (schedule := on_one_clock(tables_in_time(given, self.parameters), begin, origin)):
            return self, given
        if self.time_step is not None:
            raise ParameterError(f"{next(iter(schedule))} is a table in time, which needs continuous time")
        return replace(self, schedule=schedule), given | {name: table.at(begin) for name, table in schedule.items()}

    def at(self, t: Array | float, p: Array) -> Array:
        """The `p` at a time or, with a column for each, at several."""
        if not self.schedule:
            return p
        found = np.multiply.outer(p, np.ones(np.shape(t))) if p.ndim == 1 else p.copy()
        for name, table in self.schedule.items():
            found[self.parameters.index(name)] = table.at(t)
        return found

    def named(self, p: Array) -> dict[str, Any]:
        """The parameters as results list them."""
        return dict(zip(self.parameters, p.tolist(), strict=False)) | dict(self.schedule)

    def values(self, parameters: NamedNumbers | None, free: Iterable[str] = ()) -> dict[str, float]:
        """A value for each parameter but the `free` ones: the user's, or else the default."""
        return parameter_values(self.parameters, self.defaults, self.used(parameters), free)

    def arguments(self, values: Mapping[str, float], densities: Mapping[str, float]) -> Array:
        """The `p` for these parameter values, in a run that starts from these densities."""
        totals = self.totals_at(dict(densities))
        return np.array([*(values[name] for name in self.parameters), *(totals[name] for name in self.totals)], float)

    def prepare(self, parameters: NamedNumbers | None, initial: NamedNumbers | None) -> tuple[Array, Array]:
        """The checked `y` and `p` for what a user gave."""
        densities = self.start_rule.densities(initial)
        p = self.arguments(self.values(parameters), densities)
        self.check(p)
        return self.start(densities), p

    def check(self, p: Array) -> None:
        """Refuse impossible parameters."""
        try:
            with np.errstate(all="ignore"):
                self.requirements(self.at(np.append(0.0, jumps(self.schedule.values())), p) if self.schedule else p)
        except ValueError as cause:
            raise ParameterError(str(cause)) from None

    def admits(self, p: Array) -> bool:
        try:
            self.check(p)
        except ParameterError:
            return False
        return True

    def start(self, densities: Mapping[str, float]) -> Array:
        """The state in which sites are independent and have these densities."""
        try:
            return np.array(self.initial_state({s: densities.get(s, 0.0) for s in self.states}), dtype=float)
        except ValueError as cause:
            raise ParameterError(str(cause)) from None

    def mixture(self, states: Iterable[str]) -> Array:
        """The state in which independent sites take each of these states equally often."""
        present = list(states)
        return self.start(dict.fromkeys(present, 1 / len(present)))

    @cached_property
    def first_edges(self) -> float:
        """The edges for each node that a changing network starts with, where a generic degree counts as 1."""
        ones = np.ones(len(self.parameters + self.totals))
        return float(sum(self.observables["edges"](0.0, self.mixture(self.states), ones)))

    # The equations.

    def densities(self, y: Array, p: Array) -> Array:
        """The density of each state, along the first axis. It is linear in `y` and in the conserved sums."""
        return self.observables["densities"](0.0, y, p)

    def by_kind(self, rows: Iterable[Value]) -> dict[str, dict[str, Value]]:
        """The rows of the observable `kinds`, by kind and state."""
        rest = iter(rows)
        return {kind: dict(zip(self.states, rest, strict=False)) for kind in self.kinds}

    @property
    def flux_count(self) -> int:
        return len(self.reactions or ()) if "fluxes" in self.observables else 0

    def fluxes(self, y: Array, p: Array) -> Array:
        """The flux of each reaction at each column of `y`. There are none in discrete time."""
        if not self.flux_count or not np.isfinite(y).all():
            return np.full((self.flux_count, y.shape[1]), np.nan)
        return self.observables["fluxes"](0.0, y, p)

    def subtracted(self, p: Array) -> Array:
        """For each density, what it is subtracted from: 0 if it is a sum of variables, and keeps its digits."""
        return np.abs(self.densities(np.zeros(self.size), p))

    def flow(self, y: Array, p: Array, t: float = 0.0) -> Array:
        """dy/dt. In discrete time it is the change in a step over its length, which has the same steady states."""
        found = self.rhs(t, y, p)
        return found if self.time_step is None else (found - y) / self.time_step

    def flow_jacobian(self, y: Array, p: Array, chosen: Mask) -> Matrix:
        """The Jacobian of `flow` among some variables, dense or sparse."""
        assert self.jacobian
        found = self.jacobian(0.0, y, p)
        found = (found if isinstance(found, np.ndarray) else found.tocsr())[chosen][:, chosen]
        return found if self.time_step is None else (dense(found) - np.eye(found.shape[0])) / self.time_step

    def growth_rate(self, eigenvalue: complex) -> float:
        """The growth rate for an eigenvalue λ of the flow: Re λ or, in discrete time, log|1 + dt λ| / dt."""
        if self.time_step is None:
            return float(eigenvalue.real)
        return float(np.log(max(abs(1 + self.time_step * eigenvalue), 1e-300)) / self.time_step)

    def clipped(self, y: Array) -> Array:
        """A state without the negative probabilities that a solver's errors leave, or the edges of no nodes."""
        y = y if self.is_signed else np.maximum(y, 0.0)
        if self.changing_edges and not self.totals and y.ndim == 1:  # a state that draws edges can run out in time
            for state in np.compress(self.densities(y, np.ones(len(self.parameters))) == 0, self.states).tolist():
                y = np.where(self.holding(state), 0.0, y)
        return y

    def holding(self, state: str) -> Mask:
        """The variables that hold a state: those that are 0 without it, and not with it."""
        return (self.mixture(set(self.states) - {state}) == 0) & (self.mixture(self.states) != 0)

    def across(self, y: Array, p: Array, before: float, after: float, outputs: Array) -> Array:
        """The state just after a switch in the rates, from that just before."""
        return y

    def least_scales(self, y: Array) -> Array | float:
        """For each variable, the size below which it needs no relative accuracy, whatever the densities."""
        return 0.0

    def fastest_rate(self, p: Array) -> float:
        """Roughly the fastest rate in the equations. Every choice of a time is made relative to it."""
        return float(self.fastest_rates(p))

    def fastest_rates(self, p: Array, t: float = 0.0, near: Array | None = None) -> Array:
        """The fastest rate of each member of a batch, near a given state or else a typical one."""
        if near is None:
            near = self._typical_state() if self.size > time_scale.MAX_CACHED else self._kept_typical_state
        ones = np.ones(p.shape[1]) if p.ndim > 1 else None
        return time_scale.fastest_rates(lambda y: self.flow(y if ones is None else np.outer(y, ones), p, t), near)

    def _typical_state(self) -> Array:
        """All states equally often, unless a rate may jump there."""
        if not self.depends_on_densities:
            return self.mixture(self.states)
        shares = np.sqrt(np.arange(len(self.states), 0, -1) + 10.0)
        return self.start(dict(zip(self.states, shares / shares.sum(), strict=True)))

    @cached_property
    def _kept_typical_state(self) -> Array:
        return self._typical_state()


def _restored(
    make: Callable[..., ODESystem], arguments: tuple[object, ...], schedule: Schedule, others: Sequence[Sublattices]
) -> ODESystem:
    return (
        replace(make(*arguments), schedule=schedule, sublattices=lambda: others)
        if schedule or others
        else make(*arguments)
    )
