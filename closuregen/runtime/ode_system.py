"""The one adapter through which the runtime sees a system or a generated module."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from closuregen.groundwork.errors import InputError, NumericalError, ParameterError, quote
from closuregen.groundwork.inputs import NamedNumbers, known_name, number, parameter_values
from closuregen.groundwork.loading import PackedModule, pack, unpack
from closuregen.runtime import probing
from closuregen.runtime.cached_loops import lend_cached_loops
from closuregen.runtime.compiled import Kernel, KernelSources, compile_kernel
from closuregen.runtime.interface import Array as Array
from closuregen.runtime.interface import Matrix, SystemLike, dense, module_of
from closuregen.runtime.traits import Traits

Mask = NDArray[np.bool_]
Value = TypeVar("Value")


@dataclass(frozen=True)
class ODESystem(Traits):
    """A generated module, and the ways in which the runtime evaluates it.

    Throughout the runtime, `y` is a state and `p` holds the module's parameters in order. Either may have a batch
    as its last axis. A system's program runs compiled, where it can; a module that was imported runs as it is.
    """

    sources: KernelSources | None = None

    def __post_init__(self) -> None:
        lend_cached_loops(self.module)

    @classmethod
    def of(cls, system: SystemLike) -> "ODESystem":
        """The dynamics of a system or a module."""
        if (sources := getattr(system, "_kernel_sources", None)) is None:
            return cls(module_of(system))
        if system not in _of_systems:
            _of_systems[system] = cls(module_of(system), sources)
        return _of_systems[system]

    @classmethod
    def autonomous(cls, system: SystemLike) -> "ODESystem":
        """The same, for a search for steady states, which equations that depend on time do not have.

        A reduced system gives way to its full one, in which a vanishing probability is not found by subtraction.
        """
        dynamics = cls.of(getattr(getattr(system, "reduction", None), "full", system))
        if dynamics.depends_on_time:
            raise InputError(
                f"the equations of {dynamics.closure} depend on the time, so they have no steady states or thresholds; "
                "follow them with solve, or take the line 'time: ...' out of the model to hold the time as a parameter"
            )
        if dynamics.changes_edges and not dynamics.first_edges:
            raise InputError("the long run is sought from a graph that has edges; start from one, or use solve")
        return dynamics

    @cached_property
    def first_edges(self) -> float:
        """The edges for each node that a changing network starts with, where a generic degree counts as 1."""
        ones = np.ones(len(self.module.PARAMETERS))
        return float(sum(self.module.edges(self.mixture(self.states), *ones).values()))

    @cached_property
    def is_finite_population(self) -> bool:
        """Whether this is a master equation over counts, which starts from a single count."""
        return self.size > 2 and np.count_nonzero(self.mixture(self.states)) == 1

    @cached_property
    def depends_on_time(self) -> bool:
        """Whether the equations use `t`. An edited module may not say so, but fails on a `t` that is no number."""
        if getattr(self.module, "DEPENDS_ON_TIME", False):
            return True
        function = self.module.rhs if self.time_step is None else self.module.step
        with np.errstate(all="ignore"), suppress(ArithmeticError):
            y, p = self.mixture(self.states), np.full(len(self.module.PARAMETERS), 0.5)
            function(0.0, y, *p)
            try:
                function(object(), y, *p)
            except (TypeError, ValueError, AttributeError):
                return True
        return False

    @property
    def is_compiled(self) -> bool:
        return self._change is not None

    @cached_property
    def _change(self) -> Kernel | None:
        return self._kernel("rhs", self.size)

    @cached_property
    def _tangent(self) -> Kernel | None:
        return self._kernel("jvp", self.size)

    @cached_property
    def _densities(self) -> Kernel | None:
        return self._kernel("densities", len(self.states))

    def _kernel(self, name: str, rows: int) -> Kernel | None:
        source = self.sources(name) if self.sources else None
        inputs = 1 + len(self.module.PARAMETERS) + self.size * (2 if name == "jvp" else 1)
        return compile_kernel(source, inputs, rows, with_callback=name == "rhs") if source else None

    @cached_property
    def _needs_guard(self) -> bool:
        """Whether the module is of format 1, whose conditionals have no bound once a probability is negative."""
        return not (hasattr(self.module, "FORMAT") or self.is_signed)

    @cached_property
    def _packed(self) -> tuple[PackedModule, dict[str, str | None]]:
        sources = {name: self.sources(name) for name in ("rhs", "jvp", "densities")} if self.sources else {}
        return pack(self.module), sources

    def __reduce__(self) -> tuple[object, ...]:
        return _unpacked, self._packed

    def name(self, given: object) -> str:
        """The parameter, or the unused coefficient, that a user means."""
        with suppress(ParameterError):
            return known_name(given, self.parameters, "parameter")
        return known_name(given, (*self.parameters, *self.unused_graph_symbols), "parameter")

    def used(self, parameters: Mapping[str, Value] | None) -> dict[str, Value]:
        """What a user gave, under the module's own names and without the unused coefficients."""
        if parameters is not None and not isinstance(parameters, Mapping):
            raise ParameterError(f"give each parameter by name, in a dict, not as {quote(parameters)}")
        named: dict[str, Value] = {}
        for key, value in (parameters or {}).items():
            if (name := self.name(key)) in named:
                raise ParameterError(f"parameter {name!r} is given twice")
            if name in self.unused_graph_symbols and isinstance(value, str):
                number(value, f"the value for parameter {name!r}")
            named[name] = value
        return {name: value for name, value in named.items() if name not in self.unused_graph_symbols}

    def values(self, parameters: NamedNumbers | None, free: Iterable[str] = ()) -> dict[str, float]:
        """A value for each parameter but the `free` ones: the user's, or else the default."""
        return parameter_values(self.parameters, self.defaults, self.used(parameters), free)

    def prepare(self, parameters: NamedNumbers | None, initial: NamedNumbers | None) -> tuple[Array, Array]:
        """The checked `y` and `p` for what a user gave."""
        densities = self.start_rule.densities(initial)
        p = self.arguments(self.values(parameters), densities)
        self.check(p)
        return self.start(densities), p

    def announce_default_start(self) -> None:
        """Say that the answer rests on the default start; or refuse, if there is none."""
        self.start_rule.announce()

    def arguments(self, values: Mapping[str, float], densities: Mapping[str, float]) -> Array:
        """The `p` for these parameter values, in a run that starts from these densities."""
        totals = self.module.totals(dict(densities)) if self.totals else {}
        return np.array([totals[name] if name in totals else values[name] for name in self.module.PARAMETERS], float)

    def check(self, p: Array) -> None:
        """Refuse impossible parameters. A module with no check of its own takes none below 0."""
        if not hasattr(self.module, "check"):
            for name, value in zip(self.parameters, p, strict=False):
                if np.any(value < 0):
                    raise ParameterError(f"parameter {name!r} must not be negative")
            return
        try:
            with np.errstate(all="ignore"):
                self.module.check(*p)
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
            return np.array(self.module.initial_state({s: densities.get(s, 0.0) for s in self.states}), dtype=float)
        except ValueError as cause:
            raise ParameterError(str(cause)) from None

    def mixture(self, states: Iterable[str]) -> Array:
        """The state in which independent sites take each of these states equally often."""
        present = list(states)
        return self.start(dict.fromkeys(present, 1 / len(present)))

    def densities(self, y: Array, p: Array) -> Array:
        """The density of each state, along the first axis."""
        if self._densities:
            return self._densities(0.0, p, y)
        found = self.module.densities(y, *p[len(self.parameters) :])
        result = np.empty((len(self.states), *y.shape[1:]))
        for row, state in enumerate(self.states):
            result[row] = found[state]
        return result

    def clipped(self, y: Array) -> Array:
        """A state without the negative probabilities that a solver's errors leave."""
        y = y if self.is_signed else np.maximum(y, 0.0)
        for node, edges in self._edges_of_nodes if y.ndim == 1 else ():
            y[edges] *= y[node] != 0  # a state that draws new edges can run out in a finite time
        return y

    @cached_property
    def _edges_of_nodes(self) -> list[tuple[int, Mask]]:
        """Under a pair closure of a changing network, each state's variable, and all that hold the state."""
        count = len(self.states)
        if not self.changes_edges or self.has_local_jacobian or self.size != count * (count + 3) // 2:
            return []
        return [(at, self.mixture(set(self.states) - {state}) == 0) for at, state in enumerate(self.states)]

    def least_scales(self, y: Array) -> Array:
        """For each variable, the size below which it needs no relative accuracy, whatever the densities."""
        return np.zeros(len(y))

    def step(self, y: Array, p: Array, t: float = 0.0) -> Array:
        return self._change(t, p, y) if self._change else self._call(self.module.step, t, y, p)

    def flow(self, y: Array, p: Array, t: float = 0.0) -> Array:
        """dy/dt. In discrete time it is the change in a step over its length, which has the same steady states."""
        if self.time_step is not None:
            return (self.step(y, p, t) - y) / self.time_step
        return self._change(t, p, y) if self._change else self._call(self.module.rhs, t, y, p)

    def scaled_flow(self, p: Array, scale: Array, origin: float) -> Callable[[float, Array], Array]:
        """The flow of one state in units of `scale`, by the time since `origin`. Calls may share their result."""
        if self._change:
            return self._change.callback.bound(p, scale, origin)
        return lambda t, z: self._call(self.module.rhs, origin + t, z * scale, p) / scale

    def jacobian(self, y: Array, p: Array, t: float = 0.0) -> Matrix:
        """The system's own Jacobian of `rhs`, dense or sparse."""
        if y.ndim == p.ndim == 1 and self._tangent:
            return self._tangent(t, p, y, np.eye(len(y)) if self.is_signed else np.diag(1.0 * (y >= 0)))
        if self._needs_guard:
            return self.module.jacobian(t, np.maximum(y, 0.0), *p) * (y >= 0)
        return self.module.jacobian(t, y, *p)

    def flow_jacobian(self, y: Array, p: Array, chosen: Mask) -> Matrix:
        """The Jacobian of `flow` among some variables, dense or sparse."""
        found = self.jacobian(y, p)
        found = (found if isinstance(found, np.ndarray) else found.tocsr())[chosen][:, chosen]
        return found if self.time_step is None else (dense(found) - np.eye(found.shape[0])) / self.time_step

    def growth_rate(self, eigenvalue: complex) -> float:
        """The growth rate for an eigenvalue λ of the flow: Re λ or, in discrete time, log|1 + dt λ| / dt."""
        if self.time_step is None:
            return float(eigenvalue.real)
        return float(np.log(max(abs(1 + self.time_step * eigenvalue), 1e-300)) / self.time_step)

    def fastest_rate(self, p: Array) -> float:
        """Roughly the fastest rate in the equations. Every choice of a time is made relative to it."""
        return float(self.fastest_rates(p))

    def fastest_rates(self, p: Array, t: float = 0.0, near: Array | None = None) -> Array:
        """The fastest rate of each member of a batch, near a given state or else a typical one."""
        batch = np.ones(p.shape[1:])
        return probing.fastest_rates(
            lambda y: self.flow(np.multiply.outer(y, batch), p, t), self._typical() if near is None else near
        )

    def subtracted(self, p: Array) -> Array:
        """For each density, what it is subtracted from: 0 if it is a sum of variables, and keeps its digits."""
        return np.abs(self.densities(np.zeros(self.size), p))

    def _typical(self) -> Array:
        """A state at which the equations are probed: all states equally often, unless a rate may jump there."""
        return self._mixed() if self.size > probing.MAX_CACHED else self._kept_mixture

    @cached_property
    def _kept_mixture(self) -> Array:
        return self._mixed()

    def _mixed(self) -> Array:
        if not self.depends_on_densities:
            return self.mixture(self.states)
        shares = np.sqrt(np.arange(len(self.states), 0, -1) + 10.0)
        return self.start(dict(zip(self.states, shares / shares.sum(), strict=True)))

    def _call(self, function: Callable[..., Array], t: float, y: Array, p: Array) -> Array:
        try:
            return np.asarray(function(t, np.maximum(y, 0.0) if self._needs_guard else y, *p), dtype=float)
        except ArithmeticError as cause:
            raise NumericalError(f"{self.closure}: {cause}") from None


_of_systems: WeakKeyDictionary[SystemLike, ODESystem] = WeakKeyDictionary()


def _unpacked(packed: PackedModule, sources: Mapping[str, str | None]) -> ODESystem:
    return ODESystem(unpack(packed), sources.get)
