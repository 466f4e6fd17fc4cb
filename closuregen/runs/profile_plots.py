"""Plots of profiles: curves along the one axis on which they vary, maps, or a few sublattices against the time."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from closuregen.groundwork import plotting
from closuregen.runs.observables import Array

#: A period with up to so many cells along each axis, and so many sites, is drawn as its sublattices.
_SHORT, _FEW = 3, 18


class Panel(NamedTuple):
    """The profiles of one state in one run, by time and site."""

    title: str
    state: str
    values: Array
    errors: Array | None = None


def draw_profiles(
    ax: "plotting.Axes | None",
    axes: Sequence[str],
    moments: Array | Sequence[str],
    panels: Sequence[Panel],
    title: str,
    simulated: Panel | None = None,
) -> "plotting.Axes":
    """Draw some panels at a few of their moments, with what was `simulated` beside each."""
    ax, shape = plotting.axes(ax), panels[0].values.shape[1:]
    varying = [axis for axis in range(len(axes)) if shape[axis] > 1]
    is_short = max(shape[: len(axes)]) <= _SHORT and np.prod(shape) <= _FEW
    is_in_time, is_map = is_short and isinstance(moments, np.ndarray), len(varying) > 1
    rows, labels = list(range(len(moments))), list(moments)
    if isinstance(moments, np.ndarray) and not is_in_time:
        even = np.linspace(moments[0], moments[-1], 4 if is_map else 5)
        rows = sorted({*np.abs(moments - even[:, None]).argmin(axis=1).tolist()})
        labels = [f"t = {moments[row]:.4g}" for row in rows]

    def reduced(values: Array) -> Array:
        """A row for each curve or map. The sites of a cell, and any third axis, are averaged."""
        if is_in_time or not varying:
            return values.reshape(len(values), -1).T if is_in_time else values.reshape(len(values), -1)
        return values[rows].mean(axis=tuple(1 + axis for axis in range(len(shape)) if axis not in varying[:2]))

    def ready(panel: Panel) -> Panel:
        return panel._replace(
            values=reduced(panel.values), errors=None if panel.errors is None else reduced(panel.errors)
        )

    drawn, dots = list(map(ready, panels)), simulated and ready(simulated)
    if is_in_time:
        sites = [f"({', '.join(map(str, site))})" for site in np.ndindex(shape)]
        _curves(ax, "time", np.asarray(moments), sites, drawn, dots)
    elif is_map:
        _maps(ax, [axes[axis] for axis in varying], labels, [*drawn, *filter(None, [dots])])
    else:
        _curves(ax, axes[varying[0]] if varying else "site", np.arange(drawn[0].values.shape[1]), labels, drawn, dots)
    if title := ", ".join(filter(None, [title, f"mean over {axes[-1]}" * (len(varying) > 2 and not is_in_time)])):
        ax.figure.suptitle(plotting.label(title), fontsize="medium", wrap=True)
    return ax


def _curves(
    ax: "plotting.Axes", name: str, along: Any, labels: Sequence[Any], panels: Sequence[Panel], dots: Panel | None
) -> None:
    from matplotlib import colormaps

    colours = colormaps["viridis"](np.linspace(0, 0.85, len(labels)))
    grid = plotting.panels(ax, -(-len(panels) // 2), min(len(panels), 2), len(panels))
    for own, panel in zip(grid, panels, strict=True):
        for row, (label, colour) in enumerate(zip(labels, colours, strict=True)):
            values = panel.values[row]
            own.plot(along, values, color=colour, label=label, marker="." if len(along) < 13 else "")
            if panel.errors is not None:
                spread = 2 * panel.errors[row]
                own.fill_between(along, values - spread, values + spread, color=colour, alpha=0.25, linewidth=0)
            if dots:
                every = slice(None, None, -(-len(along) // 50))
                errors = None if dots.errors is None else 2 * dots.errors[row, every]
                own.errorbar(along[every], dots.values[row, every], errors, fmt="o", color=colour, ms=2, lw=0.5)
        own.set(xlabel=plotting.label(name), ylabel=plotting.label(f"density of {panel.state}"))
        own.set_title(plotting.label(panel.title), fontsize="medium")
    last = grid[min(len(grid), 2) - 1]
    if dots:
        last.plot([], [], "o", color="black", markersize=2, label=dots.title)
    plotting.legend(last, is_beside=True)


def _maps(ax: "plotting.Axes", names: Sequence[str], labels: Sequence[Any], panels: Sequence[Panel]) -> None:
    """As in a map's file, the first axis runs down the page."""
    grid: Any = np.reshape(plotting.panels(ax, len(panels), len(labels), height=1.7), (len(panels), -1))  # type: ignore[arg-type]
    for row, panel in zip(grid, panels, strict=True):
        top = max(each.values.max() for each in panels if each.state == panel.state) or 1.0
        for own, values, label in zip(row, panel.values, labels, strict=True):
            image = own.imshow(values, vmin=0, vmax=top, aspect="equal" if np.ptp(np.log(values.shape)) < 1 else "auto")
            own.set_title(label if panel is panels[0] else "", fontsize="medium")
            own.set_xlabel(plotting.label(names[1]) if panel is panels[-1] else "")
            own.tick_params(labelbottom=panel is panels[-1], labelleft=own is row[0])
            own.locator_params(integer=True, nbins=3)
        row[0].set_ylabel(plotting.label("\n".join(filter(None, [panel.title, names[0]]))))
        ax.figure.colorbar(image, ax=list(row), label=plotting.label(f"density of {panel.state}"), shrink=0.9)
