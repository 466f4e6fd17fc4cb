"""Plots as the bytes of a file. Importing this module loads Matplotlib."""

import io
import re
import warnings
from collections.abc import Callable

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from closuregen.groundwork.errors import quote, warn
from closuregen.groundwork.plotting import SIZE, styled

_MISSING_GLYPH = r"Glyph (\d+) .*missing from"


def picture(draw: Callable[[Axes], object], ending: str) -> bytes:
    """The bytes of a `.png`, `.pdf` or `.svg` file. No window opens, and pyplot keeps no figure."""
    figure = Figure(figsize=SIZE, layout="constrained")
    draw(styled(figure))
    data = io.BytesIO()
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", _MISSING_GLYPH)
        warnings.filterwarnings("ignore", "Matplotlib currently does not support")
        figure.savefig(data, format=ending.lstrip("."), dpi=160)
    missing: dict[str, None] = {}
    for each in caught:
        if glyph := re.match(_MISSING_GLYPH, str(each.message)):
            missing[chr(int(glyph[1]))] = None
        else:
            warnings.showwarning(each.message, each.category, each.filename, each.lineno)
    if missing:
        warn(
            f"Matplotlib's font lacks {quote(''.join(missing))}, so the picture has boxes for those; name a font "
            "that has them as font.family in a file matplotlibrc"
        )
    return data.getvalue()
