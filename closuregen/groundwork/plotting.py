"""The look that all plots share. Importing this module loads Matplotlib."""

import io
import warnings
from collections.abc import Callable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.text import Text
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from closuregen.groundwork.errors import printable, quote, warn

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


def axes(ax: Axes | None) -> Axes:
    """The axes to draw on: the user's as they are, or new ones that pyplot and notebooks will show."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return _styled(pyplot.figure(figsize=SIZE, layout="constrained"))


def name_quantity(ax: Axes, quantity: str) -> None:
    """Add a quantity to those that the vertical axis names."""
    ax.set_ylabel(", ".join(filter(None, [ax.get_ylabel(), quantity])))


def legend(ax: Axes, is_beside: bool, title: str | None = None) -> None:
    """Within the axes, or beside them where the curves are too many to leave room."""
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "fontsize": "small"} if is_beside else {}
    ax.legend(frameon=False, title=title, **place)


def plain_logarithms(ax: Axes) -> None:
    """Label logarithmic axes that span a decade or two with plain numbers."""
    for axis in (ax.xaxis, ax.yaxis):
        low, high = axis.get_view_interval()
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high > 8 * low else (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8)))
        axis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axis.set_minor_formatter(NullFormatter())


def panel_below(ax: Axes) -> Axes:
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


def picture(draw: Callable[[Axes], object], ending: str) -> bytes:
    """The bytes of a `.png`, `.pdf` or `.svg` file. No window opens, and pyplot keeps no figure."""
    figure = Figure(figsize=SIZE, layout="constrained")
    draw(_styled(figure))
    data = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from|Matplotlib currently does not support")
        figure.savefig(data, format=ending.lstrip("."), dpi=160)
    if missing := _without_glyphs(figure):
        warn(
            f"Matplotlib's font lacks {quote(missing)}, so the picture has boxes for those; name a font that has them "
            "as font.family in a file matplotlibrc"
        )
    return data.getvalue()


def _without_glyphs(figure: Figure) -> str:
    """The characters of a figure's texts that none of their fonts has."""
    missing: dict[str, None] = {}
    for text in figure.findobj(Text):
        if not (words := text.get_text()).isascii():
            names = (FontProperties(family=[family]) for family in text.get_fontfamily())
            fonts = [get_font(findfont(name)) for name in names]
            missing |= {
                char: None for char in words if char > "~" and not any(f.get_char_index(ord(char)) for f in fonts)
            }
    return "".join(missing)


def _styled(figure: Figure) -> Axes:
    ax = figure.add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    return ax
