"""Plots as the bytes of a file. Importing this module loads Matplotlib."""

import io
import warnings
from collections.abc import Callable

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.text import Text

from closuregen.groundwork.errors import quote, warn
from closuregen.groundwork.plotting import SIZE, styled


def picture(draw: Callable[[Axes], object], ending: str) -> bytes:
    """The bytes of a `.png`, `.pdf` or `.svg` file. No window opens, and pyplot keeps no figure."""
    figure = Figure(figsize=SIZE, layout="constrained")
    draw(styled(figure))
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
