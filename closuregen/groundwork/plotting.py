"""The look that all plots share. Matplotlib loads only when something is drawn."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from closuregen.groundwork.errors import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
    from matplotlib.figure import Figure

SIZE = (6.4, 4.0)

#: Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#999999")


def colour(index: int) -> str:
    """The colour of a plot's `index`th curve."""
    return COLOURS[index % len(COLOURS)]


def label(text: str) -> str:
    """A user's name as a label: Matplotlib would read `$` as maths, and hide what begins with `_`."""
    text = printable(text, keep="\n").replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def axes(ax: "Axes | None") -> "Axes":
    """The axes to draw on: the user's as they are, or new ones that pyplot and notebooks will show."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return styled(pyplot.figure(figsize=SIZE, layout="constrained"))


def name_quantity(ax: "Axes", quantity: str) -> None:
    """Add a quantity to those that the vertical axis names."""
    ax.set_ylabel(", ".join(filter(None, [ax.get_ylabel(), quantity])))


def stated(parameters: Mapping[str, object]) -> list[str]:
    """The parameters that a title has room for: no tables, and no members of families."""
    return [f"{name} = {x:.4g}" for name, x in parameters.items() if isinstance(x, float | int) and "[" not in name]


def legend(ax: "Axes", is_beside: bool, title: str | None = None) -> None:
    """Within the axes, or beside them where the curves are too many to leave room."""
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "fontsize": "small"} if is_beside else {}
    ax.legend(frameon=False, title=title, **place)


def plain_logarithms(ax: "Axes") -> None:
    """Label logarithmic axes that span a decade or two with plain numbers."""
    from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

    for axis in (ax.xaxis, ax.yaxis):
        low, high = axis.get_view_interval()
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high > 8 * low else (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8)))
        axis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axis.set_minor_formatter(NullFormatter())


def panel_below(ax: "Axes") -> "Axes":
    """New axes in the lower third of the room that `ax` has, which take over its horizontal axis."""
    if (room := ax.get_subplotspec()) is None:  # axes that were placed by hand
        left, bottom, width, height = ax.get_position().bounds
        ax.set_position((left, bottom + 0.36 * height, width, 0.64 * height))
        below = ax.figure.add_axes((left, bottom, width, 0.3 * height), sharex=ax)
    else:
        grid = room.subgridspec(2, 1, height_ratios=[2, 1])
        ax.set_subplotspec(grid[0])
        below = ax.figure.add_subplot(grid[1], sharex=ax)
    below.spines[["top", "right"]].set_visible(False)
    below.set_xlabel(ax.get_xlabel())
    ax.set_xlabel("")
    ax.tick_params(labelbottom=False)
    return below


def panels(ax: "Axes", rows: int, columns: int, count: int | None = None, height: float = 2.4) -> "list[Axes]":
    """The first `count` of a grid of axes in the room that `ax` has, which is the first. A figure of its own grows."""
    if rows * columns == 1:
        return [ax]
    if (room := ax.get_subplotspec()) is None:  # axes that were placed by hand
        box = ax.get_position()
        room = ax.figure.add_gridspec(left=box.x0, bottom=box.y0, right=box.x1, top=box.y1)[0]
    elif ax.figure.axes == [ax] and tuple((figure := ax.get_figure(root=True)).get_size_inches()) == SIZE:  # type: ignore[union-attr]
        figure.set_size_inches(8.0, 0.8 + height * rows)  # type: ignore[union-attr]
    grid = room.subgridspec(rows, columns)
    ax.set_subplotspec(grid[0])
    others = [ax.figure.add_subplot(grid[at]) for at in range(1, count or rows * columns)]
    for each in others:
        each.spines[["top", "right"]].set_visible(False)
    return [ax, *others]


def styled(figure: "Figure") -> "Axes":
    """The axes of a new figure."""
    ax = figure.add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    return ax
