"""What the runtime expects of a generated module."""

from collections.abc import Callable, Mapping, Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

from closuregen.groundwork.errors import InputError, quote
from closuregen.groundwork.version import MODULE_FORMAT

if TYPE_CHECKING:
    from scipy import sparse

Array = NDArray[np.float64]
Matrix: TypeAlias = "Array | sparse.sparray"


def dense(matrix: Matrix) -> Array:
    return matrix.toarray() if hasattr(matrix, "toarray") else np.asarray(matrix, dtype=float)


class GeneratedModule(Protocol):
    """The names that docs/modules.md describes. Those after `densities` are not in every module."""

    STATES: Sequence[str]
    VARIABLES: Sequence[str]
    PARAMETERS: Sequence[str]
    initial_state: Callable[[Mapping[str, float]], Array]
    densities: Callable[..., Mapping[str, Array]]
    GRAPH: str
    BACKGROUND: Sequence[str]
    START: Mapping[str, float]
    AFFECTED: Sequence[str]
    NODES: Sequence[str]
    initial_state_at_nodes: Callable[[Array], Array]
    node_probabilities: Callable[[Array], Array]
    _INDICES: NDArray[np.intp]
    _DENSITY: Array
    TIME_STEP: float
    DEPENDS_ON_TIME: bool
    CONSERVED: Sequence[Mapping[str, int]]
    REACTIONS: Sequence[tuple[Sequence[str], Sequence[str], Sequence[str], Sequence[str]]]
    rhs: Callable[..., Array]
    step: Callable[..., Array]
    jacobian: Callable[..., Matrix]
    local_jacobian: Callable[..., "sparse.csr_array"]
    parameter_jacobian: Callable[..., Array]
    exit_rates: Callable[..., Array]
    fluxes: Callable[..., Array]
    edges: Callable[..., Mapping[str, Array]]
    crowding: Callable[..., Array]
    check: Callable[..., None]
    totals: Callable[[Mapping[str, float]], Mapping[str, float]]
    implied: Callable[..., Mapping[str, Array]]
    forcing: Callable[..., Sequence[Any]]
    rates_in_time: Callable[..., Sequence[tuple[str, Any]]]
    rates_at_state: Callable[..., Sequence[tuple[str, Array]]]


class Arcs(NamedTuple):
    """A row for each edge of a network, from its tail to its head if it has a direction, and the weights."""

    ends: NDArray[np.intp]
    weights: Array
    is_directed: bool


def arcs_of(module: GeneratedModule) -> Arcs | None:
    """The network that a module by nodes holds."""
    if not (hasattr(module, "NODES") and hasattr(module, "_EDGES")):
        return None
    ends = np.asarray(module._EDGES, dtype=np.intp).reshape(-1, 2)
    weights = np.asarray(getattr(module, "_EDGE_WEIGHTS", np.ones(len(ends))), dtype=float)
    if len(weights) == len(ends):
        return Arcs(ends, weights, False)
    both_ways = np.column_stack([ends[:, ::-1], ends]).reshape(-1, 2)  # each edge has the weight into either end
    return Arcs(both_ways[weights > 0], weights[weights > 0], True)


class Emitting(Protocol):
    """Anything that can give a generated module, as a `System` does."""

    def module(self) -> ModuleType: ...


SystemLike = Emitting | ModuleType


def module_of(system: SystemLike) -> GeneratedModule:
    """A system's module, or the module itself, once it is known to be one that this release can run."""
    module = system.module() if callable(getattr(system, "module", None)) else system
    needed = ["STATES", "VARIABLES", "PARAMETERS", "initial_state", "densities"]
    needed += ["TIME_STEP"] if hasattr(module, "step") and not hasattr(module, "rhs") else ["rhs"]
    missing = [name for name in needed if not hasattr(module, name)]
    if len(missing) == len(needed):
        raise InputError(f"expected a system from closuregen.derive, or a generated module, not {quote(system)}")
    if not isinstance(written := getattr(module, "FORMAT", 1), int) or written > MODULE_FORMAT:
        raise InputError(
            f"the module has format {quote(written)}, from a later closuregen than this one, which reads up to "
            f"format {MODULE_FORMAT}; upgrade closuregen, or derive the module again"
        )
    if missing:
        raise InputError(f"the module lacks {', '.join(missing)}")
    return cast(GeneratedModule, module)
