"""Making an `ODESystem` of a derived system or a generated module. Nothing else in the runtime looks at a module."""

import functools
import itertools
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any

import numpy as np

from closuregen.groundwork.errors import NumericalError
from closuregen.groundwork.loading import PackedModule, pack, unpack
from closuregen.kernels import cluster_loops
from closuregen.runs.edge_mix import edge_kinds
from closuregen.runs.per_node import NetworkEdges
from closuregen.runs.start_rule import StartRule
from closuregen.runtime.arrays import Array, Matrix
from closuregen.runtime.compiled import KernelSources, compile_kernel
from closuregen.runtime.formats import Declarations, command_in_header, declarations, uses_time
from closuregen.runtime.ode_system import ODESystem
from closuregen.runtime.structure import (
    ChangingEdges,
    Classes,
    Derivation,
    Function,
    Nodes,
    Period,
    Reaction,
    VaryingRates,
)


class Derived(ABC):
    """A system that was derived in this process, as `closuregen.derive` gives."""

    @property
    @abstractmethod
    def ode(self) -> ODESystem:
        """The system as the solvers take it."""

    @property
    @abstractmethod
    def unreduced(self) -> "Derived":
        """The same system with all its variables, in which a vanishing probability is not found by subtraction."""

    @property
    @abstractmethod
    def enlarged(self) -> "Callable[[], Derived] | None":
        """Gives the same system with a higher largest degree, where that may be raised."""


SystemLike = Derived | ModuleType


def as_ode(system: SystemLike) -> ODESystem:
    """A derived system runs compiled, where it can. A module that was imported runs as it is."""
    return system.ode if isinstance(system, Derived) else load(system)


def unreduced(system: SystemLike) -> SystemLike:
    """A derived system with all its variables; a module as it is."""
    return system.unreduced if isinstance(system, Derived) else system


def load(module: object, sources: KernelSources | None = None, derivation: Derivation | None = None) -> ODESystem:
    """The system that a module declares. `sources` are those of the program from which it was just printed."""
    declared = declarations(module)
    if sources and "_add_flows" in declared:  # an imported module may differ from ours, and compiles its own
        declared["_CLUSTER"].loops = _cached_loops()
    states, totals = tuple(declared["STATES"]), tuple(declared.get("TOTALS", ()))
    size, inputs = len(declared["VARIABLES"]), 1 + len(declared["PARAMETERS"]) + len(declared["VARIABLES"])

    def compiled(name: str, inputs: int, rows: int) -> Any:
        return compile_kernel(source, inputs, rows) if sources and (source := sources(name)) else None

    kernel, observables = compiled("rhs", inputs, size), _observables(declared)
    jacobian, exit_rates = _with_parameters(declared, "jacobian"), _with_parameters(declared, "exit_rates")
    is_one_table = exit_rates and "_DENSITY" in declared and "PERIOD" not in declared
    product = None
    if kernel:
        observables["densities"] = compiled("densities", inputs, len(states))
        jvp = functools.cache(lambda: compiled("jvp", inputs + size, size))
        product = jacobian and functools.partial(_along, jvp, declared["SIGNED"])
        jacobian = jacobian and functools.partial(_by_directions, product, jacobian)

    @functools.cache
    def recipe() -> tuple[Callable[..., ODESystem], tuple[object, ...]]:
        return _unpacked, (pack(module), sources and {name: sources(name) for name in ("rhs", "jvp", "densities")})

    return ODESystem(
        model=declared.get("MODEL", ""),
        graph=declared.get("GRAPH", ""),
        closure=declared["CLOSURE"],
        command=command_in_header(module),
        states=states,
        kinds=tuple(declared.get("KINDS", ())),
        variables=declared["VARIABLES"],
        parameters=tuple(name for name in declared["PARAMETERS"] if name not in totals),
        totals=totals,
        defaults=declared.get("DEFAULTS", {}),
        axes=declared["LABELS"],
        start_rule=_start_rule(declared),
        rhs=kernel or _numerical(declared, "rhs" if "rhs" in declared else "step"),
        time_step=None if "rhs" in declared else float(declared["TIME_STEP"]),
        kernel=kernel,
        jacobian=jacobian,
        jvp=product,
        local_jacobian=_with_parameters(declared, "local_jacobian"),
        exit_rates=exit_rates,
        bandwidth=declared.get("BANDWIDTH", 0),
        observables=observables,
        implied=_with_parameters(declared, "implied"),
        initial_state=declared["initial_state"],
        totals_at=declared.get("totals", lambda _: {}),
        requirements=_with_parameters(declared, "check") or (lambda _: None),
        reactions=[Reaction(*each) for each in declared["REACTIONS"]] if "REACTIONS" in declared else None,
        conserved_sums=declared.get("CONSERVED"),
        depends_on_time=declared.get("DEPENDS_ON_TIME", False) or (not sources and uses_time(declared)),
        varying=VaryingRates(
            forcing=_with_parameters(declared, "forcing"),
            in_time=_with_parameters(declared, "rates_in_time"),
            at_state=_with_parameters(declared, "rates_at_state"),
            switches_with=declared.get("SWITCHES_WITH", ()),
            switches_with_state=declared.get("SWITCHES_WITH_STATE", False),
        ),
        is_signed=declared["SIGNED"],
        is_iterative="_UNIONS" in declared or "_TRIANGLE" in declared,
        is_finite_population=declared.get("FINITE_POPULATION", False),
        holds_degrees="_DEGREES" in declared,
        nodes=_nodes(declared) if "NODES" in declared else None,
        period=Period(*map(declared.get, ("AXES", "PERIOD", "initial_profile"))) if "PERIOD" in declared else None,  # type: ignore[arg-type]
        classes=Classes(declared["_DENSITY"], exit_rates) if is_one_table else None,
        changing_edges=_changing_edges(declared) if "edges" in declared else None,
        may_order=declared.get("MAY_ORDER", False),
        derivation=derivation,
        recipe=recipe,
    )


@functools.lru_cache(maxsize=4)
def _unpacked_once(packed: PackedModule, sources: tuple[tuple[str, str | None], ...]) -> ODESystem:
    return load(unpack(packed), dict(sources).get if sources else None)


def _unpacked(packed: PackedModule, sources: Mapping[str, str | None] | None) -> ODESystem:
    return _unpacked_once(packed, tuple((sources or {}).items()))


def _with_parameters(declared: Declarations, name: str) -> Any:
    """A module's function, if it has that, with the parameters as one last argument."""
    function = declared.get(name)
    return function and (lambda *arguments: function(*arguments[:-1], *arguments[-1]))


def _numerical(declared: Declarations, name: str) -> Function:
    """The same for one that gives an array, and that may fail to converge in an iterative closure."""
    function = declared[name]

    def evaluate(t: float, y: Array, p: Array) -> Array:
        try:
            return np.asarray(function(t, y, *p), dtype=float)
        except ArithmeticError as cause:
            raise NumericalError(f"{declared['CLOSURE']}: {cause}") from None

    return evaluate


def _along(jvp: Callable[[], Callable[..., Array]], is_signed: bool, t: float, y: Array, p: Array, v: Array) -> Array:
    """The compiled product, in which a variable that is read as 0 has no effect."""
    return jvp()(t, y, p, v if is_signed else (v.T * (y.T >= 0)).T)


def _by_directions(jvp: Any, plain: Callable[..., Matrix], t: float, y: Array, p: Array) -> Matrix:
    """The Jacobian at one state from the compiled product with each unit vector, and in a batch from the module."""
    return plain(t, y, p) if y.ndim > 1 or p.ndim > 1 else jvp(t, y, p, np.eye(len(y)))


def _observables(declared: Declarations) -> dict[str, Function]:
    states, fixed = declared["STATES"], len(declared["PARAMETERS"]) - len(declared.get("TOTALS", ()))

    def rows(found: Mapping[str, Array], names: Any, y: Array) -> Array:
        result = np.empty((len(names), *y.shape[1:]))
        for row, name in enumerate(names):
            result[row] = found[name]
        return result

    found: dict[str, Function] = {"densities": lambda t, y, p: rows(declared["densities"](y, *p[fixed:]), states, y)}
    if "fluxes" in declared:
        found["fluxes"] = _numerical(declared, "fluxes")
    if "node_probabilities" in declared:
        found["nodes"] = lambda t, y, p: declared["node_probabilities"](y)
    if "profiles" in declared:
        found["profiles"] = lambda t, y, p: np.array(list(declared["profiles"](y).values()))
    if "kinds" in declared:
        found["kinds"] = lambda t, y, p: rows(own := declared["kinds"](y, *p), list(own), y)
    if "edges" in declared:
        found["edges"] = lambda t, y, p: rows(declared["edges"](y, *p), edge_kinds(states), y)
    return found


def _start_rule(declared: Declarations) -> StartRule:
    return StartRule(
        tuple(declared["STATES"]),
        tuple(declared["BACKGROUND"]),
        declared["START"],
        tuple(declared["AFFECTED"]),
        declared.get("NO_DEFAULT_START", ""),
        declared.get("NO_RISK", ""),
        tuple(declared.get("UNSEEDED", ())),
        frozenset(
            step
            for before, after, *_ in declared.get("REACTIONS", ())
            for step in itertools.product(Counter(before) - Counter(after), Counter(after) - Counter(before))
        ),
    )


def _nodes(declared: Declarations) -> Nodes:
    def edges() -> NetworkEdges:
        ends = np.asarray(declared["_EDGES"], dtype=np.intp).reshape(-1, 2)
        weights = np.asarray(declared.get("_EDGE_WEIGHTS", np.ones(len(ends))), dtype=float)
        if len(weights) == len(ends):
            return NetworkEdges(ends, weights, False)
        both_ways = np.column_stack([ends[:, ::-1], ends]).reshape(-1, 2)  # each edge has the weight into either end
        return NetworkEdges(both_ways[weights > 0], weights[weights > 0], True)

    return Nodes(declared["NODES"], declared["initial_state_at_nodes"], edges)


def _changing_edges(declared: Declarations) -> ChangingEdges:
    largest, crowding = declared.get("LARGEST_DEGREE", 0), declared.get("crowding")
    return ChangingEdges(
        conserves_edges=declared.get("CONSERVES_EDGES", False),
        largest_degree=largest,
        crowding=crowding and (lambda t, y, p: crowding(y, *p)),
        is_degree_named=declared["CLOSURE"].endswith(f":{largest}"),
        neighbour_counts=declared["_INDICES"] if "local_jacobian" in declared else None,
    )


@functools.cache
def _cached_loops() -> list[Callable[..., None]]:
    """Those of a large cluster, as the machine code that is kept on disk."""
    from closuregen.groundwork.machine_code import cached

    return [cached(cluster_loops.fill_conditionals), cached(cluster_loops.add_flows)]
