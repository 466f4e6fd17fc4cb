"""The state of each site of a lattice in one run, and its picture."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from closuregen.graphs import Lattice
from closuregen.groundwork import plotting
from closuregen.runs.observables import Array, Observable

_PIXELS = 900


@dataclass(frozen=True, eq=False)
class Snapshot(Observable):
    """`codes` has the index of each site's state: by time, by cell along each axis, and by the site in its cell.

    The `times` are all of the run's on a chain, and otherwise the last.
    """

    lattice: Lattice
    states: Sequence[str]
    times: Array = field(repr=False)
    codes: NDArray[np.uint8] = field(repr=False)

    @property
    def map(self) -> NDArray[np.str_]:
        """The states at the last time, as `initial_nodes` takes them."""
        cells = np.array(self.states)[self.codes[-1]]
        return cells.reshape(*cells.shape[:-2] or [1], -1)

    def to_dict(self) -> Any:
        return self.map.tolist()

    def plot(self, ax: "plotting.Axes | None" = None, title: str = "") -> "plotting.Axes":
        """Draw the sites as a map has them: of three axes the first layer, and a chain against the time."""
        from matplotlib.colors import to_rgba_array
        from matplotlib.patches import Patch

        ax, colours = plotting.axes(ax), ["#EEEEEE", *map(plotting.colour, range(len(self.states) - 1))]
        palette = to_rgba_array([*colours, "white"])
        if self.lattice.dimension == 1:
            rows = np.searchsorted(self.times, np.linspace(self.times[0], self.times[-1], _PIXELS), "right") - 1
            box = (-0.5, self.codes.shape[1] - 0.5, self.times[-1] + (len(self.times) == 1), self.times[0])
            sites = self.codes.reshape(len(self.codes), -1)[:, :: 1 + self.codes[0].size // (4 * _PIXELS)]
            ax.imshow(palette[sites[rows]], extent=box, aspect="auto", interpolation="nearest")
            ax.set(xlabel="cell", ylabel="time")
        else:
            ax.imshow(palette[self._pixels()], interpolation="nearest")
            ax.set_axis_off()
            title = f"{title}, t = {self.times[-1]:g}".lstrip(", ")
        ax.set_title(plotting.label(title), fontsize="medium", wrap=True)
        keys = [
            Patch(color=colour, label=plotting.label(state)) for colour, state in zip(colours, self.states, strict=True)
        ]
        ax.legend(handles=keys, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
        return ax

    def _pixels(self) -> NDArray[np.intp]:
        """The state of the site that is nearest to each pixel, or beyond the lattice the number of states."""
        from scipy.spatial import KDTree

        layer = self.codes[-1][(slice(1),) * (self.lattice.dimension - 2)]
        points = self.lattice.on_the_page(np.indices(layer.shape).reshape(layer.ndim, -1).T) * [1, -1]
        tree = KDTree(points := points - points.min(axis=0))
        reach = tree.query(points[:1], 2)[0][0, 1] if len(points) > 1 else 1.0
        step = (points.max() + reach) / _PIXELS
        across, down = (np.arange(-reach / 2, most + reach / 2, step) for most in points.max(axis=0))
        nearest = tree.query(np.stack(np.meshgrid(across, down), axis=-1), distance_upper_bound=0.75 * reach)[1]
        return np.append(layer, len(self.states))[nearest]
