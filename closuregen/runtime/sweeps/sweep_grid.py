"""A grid of parameters, checked and laid out for one closure."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from closuregen.groundwork.errors import LimitError, ParameterError, quote
from closuregen.groundwork.inputs import initial_densities, known_name
from closuregen.runtime.dynamics import Array, Dynamics
from closuregen.runtime.equilibria.stability import Boundary
from closuregen.runtime.integrate.batch import numbers, prepare_batch

MAX_POINTS = 250_000
#: Points times variables.
MAX_VALUES = 200_000_000
#: A task takes this many points of the grid, or fewer so that it has this many variables in all.
_TASK_POINTS, _TASK_VARIABLES = 512, 4_000


@dataclass(frozen=True)
class SweepGrid:
    """One closure's checked parameters `p` at each point of a grid, and the state from which each point starts.

    With `explore`, a point at which states die out is tried again from a crowd of them. With `traced`, the
    branches along a single parameter are followed.
    """

    dynamics: Dynamics
    grid: Mapping[str, Array]
    start: Array
    p: Array
    explore: bool
    traced: bool = True

    @classmethod
    def of(
        cls,
        dynamics: Dynamics,
        grid: Mapping[str, Array],
        parameters: Mapping[str, Any] | None,
        initial: Mapping[str, Any] | None,
    ) -> "SweepGrid":
        mesh = np.meshgrid(*grid.values(), indexing="ij")
        varied = dynamics.used({name: values.ravel() for name, values in zip(grid, mesh, strict=True)})
        fixed = {name: np.array([value]) for name, value in dynamics.values(parameters, free=varied).items()}
        shares = {state: np.array([value]) for state, value in initial_densities(dynamics.states, initial).items()}
        starts, p = prepare_batch(dynamics, fixed | varied, shares, mesh[0].size)
        plan = cls(dynamics, grid, starts[:, 0].copy(), p, explore=not initial)
        if not initial and plan.boundary.remembers:
            dynamics.announce_default_start()
        return plan

    @cached_property
    def boundary(self) -> Boundary:
        """At the point with the fewest zeros among its parameters."""
        return Boundary(self.dynamics, self.p[:, np.argmax((self.p != 0).sum(axis=0))])

    def parts(self) -> list["SweepGrid"]:
        count = self.p.shape[1]
        most = max(1, min(_TASK_POINTS, _TASK_VARIABLES // self.dynamics.size))
        return [replace(self, p=p) for p in np.array_split(self.p, math.ceil(count / most), axis=1)]


def checked_grid(everyone: Sequence[Dynamics], vary: Mapping[str, Any]) -> dict[str, Array]:
    """The values of each varied parameter, under the name that the systems have for it."""
    if not isinstance(vary, Mapping):
        raise ParameterError(f"give the values to vary by name, as in {{'beta': [0.3, 0.4]}}, not as {quote(vary)}")
    if len(vary) not in (1, 2):
        raise ParameterError(f"a sweep varies one or two parameters, not {len(vary)}")
    grid = {}
    for given, values in vary.items():
        if all(dynamics.name(given) in dynamics.unused_graph_symbols for dynamics in everyone):
            closures = ", ".join(dynamics.closure for dynamics in everyone)
            raise ParameterError(f"cannot vary {quote(given)}: it is not in the equations of {closures}")
        if (name := everyone[-1].name(given)) in grid:
            raise ParameterError(f"parameter {name!r} is varied twice")
        grid[name] = numbers(values, f"each value of {name!r}")
    points, largest = math.prod(map(len, grid.values())), max(dynamics.size for dynamics in everyone)
    if points > (limit := min(MAX_POINTS, MAX_VALUES // largest)):
        raise LimitError(f"a sweep of {points:,} points passes the limit, which is {limit:,} for these equations")
    return grid


def shown_state(plan: SweepGrid, state: str | None) -> str:
    """The user's choice of a state, or the one that matters most."""
    states = plan.dynamics.states
    if state is not None:
        return known_name(state, states, "state")
    return next(iter(plan.boundary.spent), "I" if "I" in states else states[1])
