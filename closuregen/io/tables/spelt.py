"""A long column of numbers as they are spelt, where each value matters."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from closuregen.io.tables.cells import tidy
from closuregen.io.tables.integers import Integers
from closuregen.io.tables.numbers import readings

_TWO_WAYS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


class Spelt(NamedTuple):
    """Cell i is `texts[codes[i]]`. `numbers` is what `as_number` makes of each text; `separator` is the table's."""

    texts: Sequence[str]
    numbers: NDArray[np.float64]
    codes: Integers
    separator: str | None = None

    def text(self, cell: int) -> str:
        return self.texts[self.codes[cell]]

    def values(self, decimal: str | None = None) -> NDArray[np.float64]:
        """The value of each cell. It is NaN for no number, and for one such as 1,234 if the decimal mark is unclear.

        >>> Spelt(["1,234", "2.5", "5%"], np.array([1.234, 2.5, np.nan]), np.arange(3)).values().tolist()
        [1234.0, 2.5, 0.05]
        """
        values, unclear, marks = self.numbers.copy(), {}, set()
        used = np.flatnonzero(np.bincount(self.codes))
        for code, is_plain in zip(used.tolist(), np.isfinite(values[used]).tolist(), strict=True):
            text = self.texts[code]
            if is_plain and not _TWO_WAYS.fullmatch(text):
                if mark := "point" if "." in text else "comma" if "," in text else None:
                    marks.add(mark)
                    if decimal not in (None, mark):
                        values[code] = np.nan
            else:
                unclear[code] = found = readings(tidy(text))
                marks.update(found if len(found) == 1 else ())
        if not (decimal or marks) and self.separator != ";" and all("," not in self.texts[code] for code in unclear):
            marks.add("point")
        shown = decimal or (marks.pop() if len(marks) == 1 else "")
        for code, found in unclear.items():
            is_clear = not decimal and len(set(found.values())) == 1
            values[code] = next(iter(found.values())) if is_clear else found.get(shown, np.nan)
        return values[self.codes]
