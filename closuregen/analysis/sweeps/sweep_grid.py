"""A grid of parameters, checked and laid out for one closure."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from closuregen.analysis.equilibria.search import CompatibilityClass
from closuregen.analysis.faces.structure import Structure, Structures
from closuregen.groundwork.errors import LimitError, ParameterError, quote
from closuregen.groundwork.inputs import NamedNumbers, Numbers, known_name
from closuregen.runtime.batch import numbers, prepare_batch
from closuregen.runtime.ode_system import Array, ODESystem

MAX_POINTS = 250_000
#: Points times variables.
MAX_VALUES = 200_000_000
#: The most points in one task, and the most variables summed over its points.
_TASK_POINTS, _TASK_VARIABLES = 512, 4_000


@dataclass(frozen=True)
class SweepGrid:
    """One closure's checked parameters `p` at each point of a grid, and the state from which each point starts.

    With `explore` the start is only the default, so each point goes on to a state that is stable. With `traced`,
    the branches along a single parameter are continued.
    """

    ode: ODESystem
    grid: Mapping[str, Array]
    start: Array
    p: Array
    explore: bool
    traced: bool = True

    @classmethod
    def of(
        cls,
        ode: ODESystem,
        grid: Mapping[str, Array],
        parameters: NamedNumbers | None,
        initial: NamedNumbers | None,
    ) -> "SweepGrid":
        mesh = np.meshgrid(*grid.values(), indexing="ij")
        varied = ode.used({name: values.ravel() for name, values in zip(grid, mesh, strict=True)})
        fixed = {name: np.array([value]) for name, value in ode.values(parameters, free=varied).items()}
        densities = ode.start_rule.densities(initial or ode.start_rule.default)
        shares = {state: np.array([value]) for state, value in densities.items()}
        starts, p = prepare_batch(ode, fixed | varied, shares, mesh[0].size)
        sweep_grid = cls(ode, grid, starts[:, 0].copy(), p, explore=not initial)
        if not initial and sweep_grid.depends_on_start:
            ode.start_rule.announce()
        return sweep_grid

    @cached_property
    def structure(self) -> Structure:
        """The invariant faces, at the point with the fewest zeros among its parameters."""
        with np.errstate(all="ignore"):
            return Structures(self.ode).at(self.p[:, np.argmax((self.p != 0).sum(axis=0))])

    @cached_property
    def depends_on_start(self) -> bool:
        """Whether the long run varies with the initial densities: an epidemic burns out, or something is conserved."""
        with np.errstate(all="ignore"):
            return bool(self.structure.left_behind) or CompatibilityClass(self.structure, self.start).is_one_of_many

    def parts(self) -> list["SweepGrid"]:
        """The grid's points, split into tasks."""
        count = self.p.shape[1]
        most = max(1, min(_TASK_POINTS, _TASK_VARIABLES // self.ode.size))
        return [replace(self, p=p) for p in np.array_split(self.p, math.ceil(count / most), axis=1)]


def checked_grid(odes: Sequence[ODESystem], vary: Mapping[str, Numbers]) -> dict[str, Array]:
    """The values of each varied parameter, under the name that the systems have for it."""
    if not isinstance(vary, Mapping):
        raise ParameterError(f"give the values to vary by name, as in {{'beta': [0.3, 0.4]}}, not as {quote(vary)}")
    if len(vary) not in (1, 2):
        raise ParameterError(f"a sweep varies one or two parameters, not {len(vary)}")
    grid = {}
    for given, values in vary.items():
        if all(ode.name(given) in ode.unused_graph_symbols for ode in odes):
            closures = ", ".join(ode.closure for ode in odes)
            raise ParameterError(f"cannot vary {quote(given)}: it is not in the equations of {closures}")
        if (name := odes[-1].name(given)) in grid:
            raise ParameterError(f"parameter {name!r} is varied twice")
        grid[name] = numbers(values, f"each value of {name!r}")
    points, largest = math.prod(map(len, grid.values())), max(ode.size for ode in odes)
    if points > (limit := min(MAX_POINTS, MAX_VALUES // largest)):
        raise LimitError(f"a sweep of {points:,} points passes the limit, which is {limit:,} for these equations")
    return grid


def shown_state(sweep_grid: SweepGrid, state: str | None) -> str:
    """The state to show: the user's choice, or else an epidemic's removed state, `I`, or the first affected."""
    states, structure = sweep_grid.ode.states, sweep_grid.structure
    if state is not None:
        return known_name(state, states, "state")
    usual = "I" if "I" in states else sweep_grid.ode.start_rule.affected[0]
    return next(iter(structure.ordered(structure.removed)), usual)
