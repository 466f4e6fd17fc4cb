"""A grid of parameters, checked and laid out for one closure."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from closuregen.analysis.autonomous import VariedStart, long_run_start, varied_name
from closuregen.analysis.faces.compatibility import CompatibilityClass
from closuregen.analysis.faces.structure import Structure, Structures
from closuregen.groundwork.errors import LimitError, ParameterError, note, quote
from closuregen.groundwork.inputs import NamedNumbers, Numbers, name_or_family
from closuregen.groundwork.members import families, parts
from closuregen.runs.initial_condition import InitialCondition
from closuregen.runs.start_rule import SEED_DENSITY
from closuregen.runtime.batch import numbers
from closuregen.runtime.ode_system import Array, ODESystem
from closuregen.runtime.sensitivity.derivatives import INITIAL
from closuregen.runtime.starts import Start

MAX_POINTS = 250_000
#: Points times variables.
MAX_VALUES = 200_000_000
#: The most points in one task, and the most variables summed over its points.
_TASK_POINTS, _TASK_VARIABLES = 1_000, 8_000


@dataclass(frozen=True)
class SweepGrid:
    """One closure's checked parameters `p` at each point of a grid, and their `starts`: one for all, or one each.

    With `explore` the start is only the default, so each point goes on to a state that is stable. With `traced`,
    the branches along a single parameter are continued. `varied` makes the starts, if there are several. Each
    point gets its derivatives by the `sensitive` names.
    """

    ode: ODESystem
    grid: Mapping[str, Array]
    starts: Sequence[Start]
    p: Array
    explore: bool
    varied: VariedStart | None = None
    traced: bool = True
    sensitive: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, ode: ODESystem, grid: Mapping[str, Array], parameters: NamedNumbers | None, condition: InitialCondition
    ) -> "SweepGrid":
        mesh = dict(zip(grid, (each.ravel() for each in np.meshgrid(*grid.values(), indexing="ij")), strict=True))
        count, rule = math.prod(map(len, grid.values())), ode.start_rule
        shares = {name.removeprefix(INITIAL): mesh.pop(name) for name in grid if name.startswith(INITIAL)}
        values = ode.values(parameters, free=(rates := ode.used(mesh))) | rates
        varied = VariedStart(ode, condition, list(shares)) if shares else None
        starts = list(map(varied, zip(*shares.values(), strict=True))) if varied else [long_run_start(ode, condition)]
        totals = np.array([start.conserved(ode) for start in starts]).T
        p = np.empty((len(ode.parameters + ode.totals), count))
        for row, own in zip(p, (*(values[name] for name in ode.parameters), *totals), strict=True):
            row[:] = own
        ode.check(p)
        sweep_grid = cls(ode, grid, starts, p, condition.is_default and not varied, varied)
        if sweep_grid.explore and sweep_grid.depends_on_start:
            rule.announce()
        elif varied and varied.hosts:
            note(f"started with {', '.join(varied.hosts)} in {SEED_DENSITY:.0%} of the hosts; --initial changes that")
        return sweep_grid

    def start(self, point: int) -> Start:
        return self.starts[point % len(self.starts)]

    @cached_property
    def structure(self) -> Structure:
        """The invariant faces, at the point with the fewest zeros among its parameters."""
        with np.errstate(all="ignore"):
            return Structures(self.ode, self.starts[0].nodes).at(self.p[:, np.argmax((self.p != 0).sum(axis=0))])

    @cached_property
    def compatible(self) -> CompatibilityClass:
        """The class of the first start."""
        return CompatibilityClass(self.structure, self.starts[0], not self.explore)

    @cached_property
    def depends_on_start(self) -> bool:
        """Whether the long run varies with the initial densities: an epidemic burns out, or something is conserved."""
        with np.errstate(all="ignore"):
            return bool(self.structure.left_behind) or self.compatible.is_one_of_many

    def parts(self) -> list["SweepGrid"]:
        """The grid's points, split into tasks."""
        count = self.p.shape[1]
        most = max(1, min(_TASK_POINTS, _TASK_VARIABLES // self.ode.size))
        chosen = np.array_split(np.arange(count), math.ceil(count / most))
        return [replace(self, p=self.p[:, own], starts=list(map(self.start, own))) for own in chosen]


def checked_grid(odes: Sequence[ODESystem], vary: Mapping[str, Numbers]) -> dict[str, Array]:
    """The values of each varied parameter, under the name that the systems have for it."""
    if not isinstance(vary, Mapping):
        raise ParameterError(f"give the values to vary by name, as in {{'beta': [0.3, 0.4]}}, not as {quote(vary)}")
    if len(vary) not in (1, 2):
        raise ParameterError(f"a sweep varies one or two parameters, not {len(vary)}")
    grid = {}
    for given, values in vary.items():
        if all(varied_name(ode, given) in ode.unused_graph_symbols for ode in odes):
            closures = ", ".join(ode.closure for ode in odes)
            raise ParameterError(f"cannot vary {quote(given)}: it is not in the equations of {closures}")
        if (name := varied_name(odes[-1], given)) in grid:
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
        return name_or_family(state, states, "state")
    usual = "I" if "I" in (*states, *families(states)) else sweep_grid.ode.start_rule.affected[0]
    return parts(next(iter(structure.ordered(structure.removed)), usual))[0]
