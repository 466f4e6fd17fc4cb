"""The result of a sweep: its table, its curves over one parameter, and its heat maps over two."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import cycle
from typing import Any

import numpy as np

from closuregen.analysis.bifurcations.transitions import FLIP, FOLD, HOPF, INVASION, NAMES, PITCHFORK, TRANSCRITICAL
from closuregen.analysis.equilibria.long_run import FAILED, OSCILLATING, STEADY
from closuregen.analysis.equilibria.stability import UNSTABLE
from closuregen.analysis.sweeps.branches import Other
from closuregen.analysis.sweeps.points import BISTABLE, BURNT_OUT, UNFINISHED
from closuregen.analysis.sweeps.scan import Scan
from closuregen.groundwork import plotting
from closuregen.groundwork.inputs import known_name, members_of, name_or_family
from closuregen.groundwork.members import family_totals, total_of
from closuregen.groundwork.results import Cell, Table, as_lists
from closuregen.runs.observables import by_kind_and_state, flux_columns, slope_columns
from closuregen.runs.time_series import ShownOnRequest
from closuregen.runtime.ode_system import Array, Mask
from closuregen.studies.sweeps.simulated_points import SimulatedPoints

_MARKERS = {INVASION: "o", FOLD: "s", PITCHFORK: "D", TRANSCRITICAL: "X", HOPF: "^", FLIP: "v"}
_HOLLOW: dict[str, Any] = {"markerfacecolor": "white", "markersize": 5, "zorder": 3}
_HATCHES = {OSCILLATING: "////", BISTABLE: "...."}


#: Some cells of a row, by their column's kind and name. A state may have the same name as another kind of column.
_Record = dict[tuple[str, str], Cell]


@dataclass(frozen=True, eq=False)
class Sweep(ShownOnRequest):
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

    def __getitem__(self, closure: str) -> Scan:
        return self.scans[known_name(closure, list(self.scans), "closure")]

    @property
    def densities(self) -> Mapping[str, Array]:
        """The long-run densities of the last closure, by state."""
        return list(self.scans.values())[-1].densities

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
                densities = _density_cells({state: values[at] for state, values in simulation.densities.items()})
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

        Unstable branches are dashed, and the range of an oscillation is shaded or hatched. `with_fluxes` adds a
        panel to the curves, and makes the maps those of the last closure's fluxes.
        """
        state = name_or_family(self.state if state is None else state, list(self.densities), "state")
        shown = self if closure is None else replace(self, scans={closure: self[closure]})
        return (_curves if len(self.vary) == 1 else _heat_maps)(shown, state, ax)

    def _has(self, name: str) -> bool:
        return name in ("edges", "fluxes") and all(getattr(found, name) for found in self.scans.values())

    def _places(self) -> Iterator[tuple[tuple[int, ...], _Record]]:
        for at in np.ndindex(*map(len, self.vary.values())):
            yield at, {("vary", name): values[i] for (name, values), i in zip(self.vary.items(), at, strict=True)}

    def _records(self, name: str, found: Scan) -> Iterator[_Record]:
        """One closure's rows."""
        others: dict[int, list[Other]] = {}
        for other in found.others:
            others.setdefault(other.point, []).append(other)
        columns = by_kind_and_state(found.kinds)
        columns |= found.edges.columns() if found.edges and "edges" in self._requested else {}
        columns |= flux_columns(found.fluxes) if "fluxes" in self._requested else {}
        columns |= slope_columns(found.sensitivities, "fluxes" in self._requested)
        further = {title: np.array(values, dtype=float) for title, values in columns.items()}
        for at, place in self._places():
            head = {("extra", "closure"): name, **place}
            extras: dict[str, Cell] = {"behaviour": str(found.behaviour[at])}
            if not np.isnan(found.final_size[at]):
                extras["final size"] = found.final_size[at]
            if found.behaviour[at] == OSCILLATING:
                for state in members_of(self.state, list(found.densities), "state"):
                    extras[f"lowest {state}"] = found.lowest[state][at]
                    extras[f"highest {state}"] = found.highest[state][at]
                extras["period"] = found.period[at]
            extras |= {title: values[at] for title, values in further.items()}
            densities = _density_cells({state: values[at] for state, values in found.densities.items()})
            yield head | densities | {("extra", key): value for key, value in extras.items()}
            for other in others.get(at[0], ()):
                densities = _density_cells(other.densities)
                yield head | densities | {("extra", "behaviour"): f"also {STEADY}" if other.stable else UNSTABLE}


def _density_cells(densities: Mapping[str, float]) -> _Record:
    """Those of the states, and of their families."""
    return {("density", name): value for name, value in {**densities, **family_totals(densities)}.items()}


def _cell(value: Cell) -> Cell:
    if value is None or isinstance(value, str):
        return value
    return None if math.isnan(value) else float(value)


def _curves(sweep: Sweep, state: str, ax: "plotting.Axes | None") -> "plotting.Axes":
    """Each closure's long-run density against the parameter."""
    ax, ((name, values),) = plotting.axes(ax), sweep.vary.items()
    for index, (closure, scan) in enumerate(sweep.scans.items()):
        _curve(ax, values, scan, state, plotting.colour(index), plotting.label(closure))
    scans = sweep.scans.values()
    if any(not branch.stable.all() for scan in scans for branch in (*scan.branches, *scan.boundary_branches)):
        ax.plot([], [], "--", color="grey", linewidth=1, label="unstable")
    for kind in dict.fromkeys(each.kind for scan in scans for each in scan.transitions):
        ax.plot([], [], _MARKERS[kind], color="grey", label=NAMES.get(kind, kind), **_HOLLOW)
    if any((scan.behaviour == OSCILLATING).any() for scan in scans):
        ax.fill_between([], [], [], color="grey", alpha=0.25, linewidth=0, label="range of oscillation")
    if simulation := sweep.simulation:
        label = f"simulation ({simulation.runs:,} × {simulation.nodes:,} nodes)"
        errors = 2 * np.nan_to_num(simulation.standard_errors[state])
        ax.errorbar(
            values, total_of(simulation.densities, state), errors, fmt="ko", markersize=3, elinewidth=0.8, label=label
        )
    ax.set(xlabel=plotting.label(name), ylabel=_quantity(sweep, state), xscale=_scale(values))
    ax.set_title(_setting(sweep), fontsize="medium", wrap=True)
    ax.legend(frameon=False)
    if "fluxes" in sweep._requested:
        _flux_curves(plotting.panel_below(ax), values, list(scans))
    return ax


def _flux_curves(ax: "plotting.Axes", values: Array, scans: Sequence[Scan]) -> None:
    """Each closure keeps its colour, and each reaction has a marker."""
    order = np.argsort(values)
    for index, scan in enumerate(scans):
        for (title, flux), marker in zip(flux_columns(scan.fluxes).items(), cycle("o^sxv+D*")):
            style: dict[str, Any] = {"marker": marker, "markersize": 4, "fillstyle": "none", "linewidth": 1}
            ax.plot(values[order], flux[order], color=plotting.colour(index), markevery=0.1, **style)
            if not index:
                ax.plot([], [], color="grey", label=title, **style)
    ax.set(ylabel="flux")
    plotting.legend(ax, is_beside=True)


def _curve(ax: "plotting.Axes", values: Array, scan: Scan, state: str, colour: str, label: str) -> None:
    ax.plot(*_off_branches(values, scan, state), marker="." if np.ptp(values) == 0 else "", label=label, color=colour)
    for branch in (*scan.branches, *scan.boundary_branches):
        ax.plot(branch.values, np.where(branch.stable, total_of(branch.densities, state), np.nan), color=colour)
        dashed = _with_neighbours(~branch.stable)  # those are the transitions
        ax.plot(
            branch.values, np.where(dashed, total_of(branch.densities, state), np.nan), "--", linewidth=1, color=colour
        )
    if (scan.behaviour == OSCILLATING).any() and state in scan.lowest:
        _band(ax, values, scan, state, colour)
    for each in scan.transitions:
        ax.plot(each.value, total_of(each.resident, state), _MARKERS[each.kind], color=colour, **_HOLLOW)


def _off_branches(values: Array, scan: Scan, state: str) -> tuple[Array, ...]:
    """The line through the points that lie on no branch, such as final sizes. It bends at an invasion threshold."""
    heights, densities = total_of(scan.densities, state).copy(), np.array(list(scan.densities.values()))
    for branch in (*scan.branches, *scan.boundary_branches):
        is_present = np.array(list(branch.densities.values())).any(axis=1)
        is_covered = np.isclose(values, np.clip(values, branch.values.min(), branch.values.max()), rtol=1e-9, atol=0)
        heights[is_covered & ((densities.T > 0) == is_present).all(axis=1) & (scan.behaviour != BURNT_OUT)] = np.nan
    heights[scan.behaviour == OSCILLATING] = np.nan
    bends = [] if scan.boundary_branches or BURNT_OUT in scan.behaviour else [e for e in scan.transitions if e.invaders]
    return _in_order([*values, *(e.value for e in bends)], [*heights, *(total_of(e.resident, state) for e in bends)])


def _band(ax: "plotting.Axes", values: Array, scan: Scan, state: str, colour: str) -> None:
    """The range of the oscillations. It closes at a Hopf point, and otherwise ends with the last point that has one."""
    is_measured = scan.behaviour == OSCILLATING
    cycling = {tuple(column > 0) for column in np.array(list(scan.densities.values())).T[is_measured]}
    hopf = [e for e in scan.transitions if e.period and tuple(d > 0 for d in e.resident.values()) in cycling]
    ends = [total_of(each.resident, state) for each in hopf]
    x, low, high, shown = _in_order(
        [*values, *(each.value for each in hopf)],
        [*scan.lowest[state], *ends],
        [*scan.highest[state], *ends],
        [*is_measured, *[True] * len(hopf)],
    )
    ax.fill_between(x, low, high, where=(shown > 0).tolist(), alpha=0.25, linewidth=0, color=colour)
    lone = (shown > 0) & (np.convolve(shown, [1, 1, 1])[1:-1] == 1)
    ax.vlines(x[lone], low[lone], high[lone], alpha=0.25, linewidth=4, color=colour)


def _in_order(*columns: Sequence[float]) -> tuple[Array, ...]:
    """The columns, sorted by the first."""
    return tuple(np.array(columns, dtype=float)[:, np.argsort(columns[0])])


def _with_neighbours(chosen: Mask) -> Mask:
    return np.convolve(chosen, [1, 1, 1])[1:-1] > 0


def _heat_maps(sweep: Sweep, state: str, ax: "plotting.Axes | None") -> "plotting.Axes":
    """A panel for each closure and one for the simulation, on one scale of colours. They share the place of `ax`."""
    ax, ((across, x), (up, y)) = plotting.axes(ax), sweep.vary.items()
    maps = {name: total_of(scan.densities, state) for name, scan in sweep.scans.items()}
    maps |= {"simulation": total_of(sweep.simulation.densities, state)} if sweep.simulation else {}
    last, has_fluxes = list(sweep.scans.values())[-1], "fluxes" in sweep._requested
    maps = flux_columns(last.fluxes) if has_fluxes else maps
    panels, figure, place = [ax], ax.figure, ax.get_subplotspec()
    if len(maps) > 1 and place is not None:
        columns = 2 if len(maps) in (2, 4) else 3
        cells = place.subgridspec(-(-len(maps) // columns), columns)
        ax.set_subplotspec(cells[0])
        panels += [figure.add_subplot(cells[index], sharex=ax, sharey=ax) for index in range(1, len(maps))]
    chosen, top = np.ix_(np.argsort(x), np.argsort(y)), np.nan_to_num(list(maps.values())).max() or 1.0
    edges = _edges(np.sort(x)), _edges(np.sort(y))
    for panel, (name, values) in zip(panels, maps.items(), strict=False):
        mesh = panel.pcolormesh(*edges, values[chosen].T, vmin=0, vmax=top, cmap="viridis", rasterized=True)
        if name in sweep.scans or has_fluxes:
            _hatch(panel, edges, sweep.scans.get(name, last).behaviour[chosen].T)
        panel.set(xlabel=plotting.label(across), ylabel=plotting.label(up), xscale=_scale(x), yscale=_scale(y))
        setting = _setting(sweep) if len(maps) == 1 else "partial" * sweep.partial
        panel.set_title(", ".join(filter(None, [plotting.label(name), setting])), fontsize="medium", wrap=True)
        panel.spines[:].set_visible(True)
        if len(panels) > 1:
            panel.label_outer()
    figure.colorbar(mesh, ax=panels, label="flux" if has_fluxes else _quantity(sweep, state))
    return ax


def _hatch(panel: "plotting.Axes", edges: tuple[Array, Array], behaviours: np.ndarray) -> None:
    for behaviour, hatch in _HATCHES.items():
        if behaviour in behaviours:
            cells = np.ma.masked_where(behaviours != behaviour, np.ones(behaviours.shape))
            panel.pcolor(*edges, cells, facecolor="none", hatch=hatch, edgecolor="white", linewidth=0)
            panel.fill_between(
                [], [], [], facecolor="grey", label=behaviour, hatch=hatch, edgecolor="white", linewidth=0
            )
            panel.legend(fontsize="small")


def _scale(values: Array) -> str:
    """The scale of an axis: logarithmic if the values look geometrically spaced."""
    return "log" if len(values) > 3 and values.min() > 0 and np.median(values) < values.max() / 5 else "linear"


def _edges(centres: Array) -> Array:
    if _scale(centres) == "log":
        return np.exp(_midway(np.log(centres)))
    return _midway(centres) if len(centres) > 1 else centres[0] + np.array([-0.5, 0.5]) * (abs(centres[0]) or 1.0)


def _midway(centres: Array) -> Array:
    padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    return (padded[:-1] + padded[1:]) / 2


def _quantity(sweep: Sweep, state: str) -> str:
    final = all(np.isin(scan.behaviour, [BURNT_OUT, FAILED, UNFINISHED]).all() for scan in sweep.scans.values())
    return plotting.label(f"{'final' if final else 'long-run'} density of {state}")


def _setting(sweep: Sweep) -> str:
    return plotting.label(", ".join(plotting.stated(sweep.parameters) + ["partial"] * sweep.partial))
