"""Sweeps: the long run of closures over one or two parameters, beside simulation."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from closuregen.analysis.autonomous import autonomous_ode
from closuregen.analysis.equilibria.long_run import OSCILLATING, STEADY
from closuregen.analysis.equilibria.stability import UNSTABLE
from closuregen.analysis.sweeps.branches import Other
from closuregen.analysis.sweeps.scan import Scan, scan
from closuregen.analysis.sweeps.sweep_grid import SweepGrid, checked_grid, shown_state
from closuregen.groundwork import plotting
from closuregen.groundwork.errors import InputError
from closuregen.groundwork.inputs import NamedNumbers, Numbers, known_name
from closuregen.groundwork.parallel import ExecutorLike, salvaging
from closuregen.groundwork.results import Cell, Result, Table, as_lists
from closuregen.runs.edge_mix import required
from closuregen.runs.ensemble import Ensemble
from closuregen.runtime.changing_edges import with_enough_degrees
from closuregen.runtime.loading import SystemLike
from closuregen.runtime.ode_system import Array, ODESystem
from closuregen.studies.sweeps.correction import Correction, corrected
from closuregen.studies.sweeps.simulated_points import SimulatedPoints, planned_points

#: Some cells of a row, by their column's kind and name. A state may have the same name as another kind of column.
_Record = dict[tuple[str, str], Cell]


@dataclass(frozen=True, eq=False)
class Sweep(Result):
    """The long run over a grid. `sweep["pair"]` is one closure's `Scan`.

    Attributes
    ----------
    vary
        The values of each varied parameter. The arrays of results have an axis for each, in this order.
    parameters
        The values of the others.
    scans
        By the closure's name.
    simulation
        The simulated points, if they were asked for.
    state
        The state that the plot shows.
    partial
        Whether Ctrl-C cut it short. It is then the `KeyboardInterrupt`'s `partial`, and may lack points and branches.
    """

    vary: Mapping[str, Array] = field(repr=False)
    parameters: Mapping[str, float]
    scans: Mapping[str, Scan]
    simulation: SimulatedPoints | None
    state: str
    partial: bool = False
    _shows_edges: bool = field(default=False, repr=False, kw_only=True)

    def __getitem__(self, closure: str) -> Scan:
        return self.scans[known_name(closure, list(self.scans), "closure")]

    @property
    def densities(self) -> Mapping[str, Array]:
        """The long-run densities of the last closure, by state."""
        return list(self.scans.values())[-1].densities

    def with_edges(self) -> "Sweep":
        """The same result, with the mean degrees and the shares of the kinds of edge in its table."""
        for found in self.scans.values():
            required(found.edges)
        return replace(self, _shows_edges=True)

    def to_dict(self) -> dict[str, Any]:
        closures = [found.to_dict() for found in self.scans.values()]
        return {
            "vary": as_lists(self.vary),
            "parameters": dict(self.parameters),
            **closures[-1],
            "closures": closures,
            "simulation": self.simulation and self.simulation.to_dict(),
            "partial": self.partial,
        }

    def table(self) -> Table:
        records = [record for name, found in self.scans.items() for record in self._records(name, found)]
        if simulation := self.simulation:
            for at, place in self._places():
                densities = {("density", state): values[at] for state, values in simulation.densities.items()}
                error = {("extra", f"{self.state} standard error"): simulation.standard_errors[self.state][at]}
                extras = {("extra", "behaviour"): str(simulation.behaviour[at]), **error}
                records.append({("extra", "closure"): "simulation", **place, **densities, **extras})
        columns = list(dict.fromkeys(column for record in records for column in record))
        rows = [[_cell(record.get(column)) for column in columns] for record in records]
        return Table([name for _, name in columns], rows)

    def plot(
        self, ax: "plotting.Axes | None" = None, *, state: str | None = None, closure: str | None = None
    ) -> "plotting.Axes":
        """Draw a state's density: curves over one parameter, and over two a heat map for each closure.

        Unstable branches are dashed, and the range of an oscillation is shaded or hatched.
        """
        from closuregen.studies.sweeps import plots

        state = known_name(self.state if state is None else state, list(self.densities), "state")
        shown = self if closure is None else replace(self, scans={closure: self[closure]})
        return (plots.curves if len(self.vary) == 1 else plots.heat_maps)(shown, state, ax)

    def _places(self) -> Iterator[tuple[tuple[int, ...], _Record]]:
        for at in np.ndindex(*map(len, self.vary.values())):
            yield at, {("vary", name): values[i] for (name, values), i in zip(self.vary.items(), at, strict=True)}

    def _records(self, name: str, found: Scan) -> Iterator[_Record]:
        """One closure's rows."""
        others: dict[int, list[Other]] = {}
        for other in found.others:
            others.setdefault(other.point, []).append(other)
        columns = required(found.edges).columns() if self._shows_edges else {}
        edges = {title: np.array(values, dtype=float) for title, values in columns.items()}
        for at, place in self._places():
            head = {("extra", "closure"): name, **place}
            extras: dict[str, Cell] = {"behaviour": str(found.behaviour[at])}
            if not np.isnan(found.final_size[at]):
                extras["final size"] = found.final_size[at]
            if found.behaviour[at] == OSCILLATING:
                extras[f"lowest {self.state}"] = found.lowest[self.state][at]
                extras[f"highest {self.state}"] = found.highest[self.state][at]
                extras["period"] = found.period[at]
            extras |= {title: values[at] for title, values in edges.items()}
            densities = {("density", state): values[at] for state, values in found.densities.items()}
            yield head | densities | {("extra", key): value for key, value in extras.items()}
            for other in others.get(at[0], ()):
                densities = {("density", state): value for state, value in other.densities.items()}
                yield head | densities | {("extra", "behaviour"): f"also {STEADY}" if other.stable else UNSTABLE}


def sweep(
    systems: SystemLike | Iterable[SystemLike],
    vary: Mapping[str, Numbers],
    *,
    parameters: NamedNumbers | None = None,
    initial: NamedNumbers | None = None,
    state: str | None = None,
    correction: Correction | None = None,
    simulate: bool = False,
    size: int | None = None,
    runs: int | None = None,
    seed: int | None = None,
    until: float | None = None,
    executor: ExecutorLike | None = None,
) -> Sweep:
    """Find the long run of closures over one or two parameters.

    Parameters
    ----------
    systems
        A system from `derive` or a generated module, or several for one model.
    vary
        The values of one or two parameters, by name. The coefficients of `generic` count as parameters.
    parameters
        A value for each other parameter that has no default.
    initial
        The densities to start from. Without them each point goes on to a state that no trace or nudge can leave, and
        of several such states the one that holds the most states is reported.
    state
        The state to plot. By default it is the one that an epidemic leaves behind, or else `I`, or else the second.
    correction
        From `fit_correction`: adds the last closure at the corrected rate.
    simulate
        Add simulated points, with standard errors.
    size, runs, seed, until
        For those: the nodes, the runs at each point (5), the seed, and the least length of a run. A run is doubled
        until it is stationary or absorbed; if its budget ends first, the point has no value.
    executor
        A `concurrent.futures` executor or a Dask client. By default the work shares this machine's cores.

    Raises
    ------
    KeyboardInterrupt
        After Ctrl-C. Its `partial` is the `Sweep` of the first points, or None, and a note on it gives the seed.

    Examples
    --------
    >>> import closuregen as cg
    >>> system = cg.derive("sis", graph="square", closure="mean-field")
    >>> sweep(system, {"beta": [0.2, 0.5, 1.0]}).densities["I"].round(6)
    array([0.  , 0.5 , 0.75])
    """
    listed = list(systems) if isinstance(systems, Iterable) and not isinstance(systems, str) else [systems]
    if not listed:
        raise InputError("a sweep needs at least one system")
    odes = [autonomous_ode(system) for system in listed]
    if len({ode.states for ode in odes}) > 1:
        raise InputError("the systems of a sweep must have the same states")
    grid = checked_grid(odes, vary)
    sweep_grids = [SweepGrid.of(ode, grid, parameters, initial) for ode in odes]
    names = _names(odes)
    shown = shown_state(sweep_grids[-1], state)
    if correction is not None:
        corrected(sweep_grids[-1], correction)  # refuses a line that does not suit, before any work
        names.append(f"{names[-1]}, corrected")
    ensemble = Ensemble.of(size, runs, seed, executor)
    simulated = planned_points(listed[-1], sweep_grids[-1], ensemble, until) if simulate else None
    note = f"interrupted; the seed was {ensemble.seed}" if simulate else "interrupted"

    def scanned(*roomy: SystemLike) -> list[Scan]:
        grids = [
            old if new is given else SweepGrid.of(autonomous_ode(new), grid, parameters, initial)
            for old, new, given in zip(sweep_grids, roomy, listed, strict=True)
        ]
        return scan(grids if correction is None else [*grids, corrected(grids[-1], correction)], executor)

    fixed = {
        name: float(values[0])
        for sweep_grid in sweep_grids
        for name, values in zip(sweep_grid.ode.parameters, sweep_grid.p, strict=False)
        if name not in grid
    }

    def result(scans: list[Scan], points: SimulatedPoints | None = None, *, partial: bool = True) -> Sweep:
        named = {name: replace(found, closure=name) for name, found in zip(names, scans, strict=True)}
        return Sweep(grid, fixed, named, points, shown, partial)

    with salvaging(lambda scans: result(scans) if scans else None, note):
        scans = with_enough_degrees(scanned, *listed)
    with salvaging(lambda points: result(scans, points), note):
        return result(scans, simulated() if simulated else None, partial=False)


def _names(odes: Sequence[ODESystem]) -> list[str]:
    """The closures' names, with the graph or a number where that does not tell them apart."""
    names = [ode.closure for ode in odes]
    if len(set(names)) < len(names):
        names = [f"{ode.closure} on {ode.graph or '?'}" for ode in odes]
    if len(set(names)) < len(names):
        names = [f"{ode.closure} ({number})" for number, ode in enumerate(odes, start=1)]
    return names


def _cell(value: Cell) -> Cell:
    if value is None or isinstance(value, str):
        return value
    return None if math.isnan(value) else float(value)
