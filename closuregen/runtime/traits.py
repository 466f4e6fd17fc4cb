"""What a generated module says of itself, with what it may leave unsaid filled in."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from closuregen.groundwork.inputs import GRAPH_SYMBOLS
from closuregen.runs.start_rule import StartRule
from closuregen.runtime.interface import Array, GeneratedModule


@dataclass(frozen=True)
class Traits:
    """Its names, its size and its abilities. None of them needs the equations to be evaluated."""

    module: GeneratedModule

    @cached_property
    def states(self) -> tuple[str, ...]:
        return tuple(self.module.STATES)

    @cached_property
    def start_rule(self) -> StartRule:
        """A module that declares no start has the second state invade the first, unless it doubts that."""
        module = self.module
        if not hasattr(module, "START"):
            doubt = getattr(module, "_DOUBT_OF_DEFAULT_START", "")
            return StartRule.in_order(self.states, doubt and f"this module puts 1% in {self.states[1]}, and {doubt}")
        return StartRule(
            self.states,
            tuple(module.BACKGROUND),
            module.START,
            tuple(module.AFFECTED),
            getattr(module, "NO_DEFAULT_START", ""),
            getattr(module, "NO_RISK", ""),
            tuple(getattr(module, "UNSEEDED", ())),
        )

    @cached_property
    def size(self) -> int:
        return len(self.module.VARIABLES)

    @cached_property
    def totals(self) -> tuple[str, ...]:
        """The last parameters of a reduced module, which the initial densities fix."""
        return tuple(getattr(self.module, "TOTALS", ()))

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        """The parameters that users set."""
        return tuple(name for name in self.module.PARAMETERS if name not in self.totals)

    @cached_property
    def unused_graph_symbols(self) -> tuple[str, ...]:
        """The coefficients of `generic` that this closure does without. One setting can so serve several closures."""
        if getattr(self.module, "GRAPH", None) != "generic":
            return ()
        names = (*GRAPH_SYMBOLS, *(f"graph_{name}" for name in GRAPH_SYMBOLS[1:] if name in self.parameters))
        return tuple(name for name in names if name not in self.parameters)

    @cached_property
    def defaults(self) -> Mapping[str, float]:
        return getattr(self.module, "DEFAULTS", {})

    @cached_property
    def time_step(self) -> float | None:
        return None if hasattr(self.module, "rhs") else float(self.module.TIME_STEP)

    @cached_property
    def has_jacobian(self) -> bool:
        return callable(getattr(self.module, "jacobian", None))

    @cached_property
    def has_local_jacobian(self) -> bool:
        return hasattr(self.module, "local_jacobian")

    @cached_property
    def has_implied(self) -> bool:
        """Whether some probabilities follow by subtraction, as under a long-range closure."""
        return hasattr(self.module, "implied")

    @cached_property
    def depends_on_densities(self) -> bool:
        return hasattr(self.module, "rates_at_state")

    @cached_property
    def changes_edges(self) -> bool:
        return hasattr(self.module, "edges")

    @cached_property
    def reshapes_graph(self) -> bool:
        """Whether the graph can come to differ from that of the start even where all sites are alike."""
        return self.changes_edges and bool(self.largest_degree or not getattr(self.module, "CONSERVES_EDGES", False))

    @cached_property
    def largest_degree(self) -> int:
        """That at which the equations of a changing network are cut off; or 0."""
        return getattr(self.module, "LARGEST_DEGREE", 0)

    @cached_property
    def bandwidth(self) -> int:
        """If the Jacobian is a band matrix, its diagonals on either side of the main one; otherwise 0."""
        return getattr(self.module, "BANDWIDTH", 0)

    @cached_property
    def closure(self) -> str:
        return str(getattr(self.module, "CLOSURE", None) or getattr(self.module, "__name__", "closure"))

    @cached_property
    def is_signed(self) -> bool:
        """Whether the equations take a negative variable as it is: a long-range closure, or a master equation."""
        return self.has_implied or not hasattr(self.module, "CLOSURE") or "count-master" in self.closure

    @property
    def is_small(self) -> bool:
        """Whether dense linear algebra is cheap."""
        return self.size <= 300

    @cached_property
    def is_large_cluster(self) -> bool:
        """Whether the module offers what the iteration to a cluster's steady states needs."""
        return hasattr(self.module, "exit_rates") and hasattr(self.module, "_CLASSES")

    @cached_property
    def multiplicity(self) -> Array:
        """In a large cluster, the number of configurations that each variable stands for."""
        return self.weights(list(range(len(self.states))))

    def weights(self, rows: list[int]) -> Array:
        """In a large cluster, the share of each variable in the density of some states."""
        return np.asarray(self.module._DENSITY[rows].sum(axis=0))

    @property
    def is_vast(self) -> bool:
        """Whether this is a cluster of which only some tens of states fit into the memory."""
        return self.is_large_cluster and self.size > 1_000_000
