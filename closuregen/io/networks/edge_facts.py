"""What an edge list says of its weights and direction, for a user who keeps them."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from closuregen.groundwork.errors import GraphError, quote, warn
from closuregen.io.networks.columns import is_incidental, names_weights
from closuregen.io.networks.records import Records
from closuregen.io.tables import Grid, Spelt

#: Times since 1970 lie between these, in seconds or in nanoseconds.
_EARLIEST, _LATEST = 1e8, 1e19


def mutual_rows(grid: Grid, header: Sequence[str]) -> ArrayLike:
    """Which edges have no direction, by a comment of KONECT or SNAP, or by Gephi's column `Type`."""
    if any(re.match(r"(sym|bip)\s|Undirected graph", comment) for comment in grid.comments):
        return True
    titles = [title.casefold() for title in header]
    for title, words in (("type", ("undirected", "mutual")), ("directed", ("false", "no", "0"))):
        if title in titles:
            codes = grid.column(titles.index(title))
            used = np.flatnonzero(grid.distinct(codes)).tolist()
            return np.isin(codes, [code for code in used if grid.texts[code].casefold() in words])
    return False


def with_weights(
    records: Records,
    grid: Grid,
    header: Sequence[str],
    column: int | None,
    ends: Sequence[int],
    name: str,
    asked: Sequence[str],
) -> Records:
    """The records with the text of each weight. A column that neither the user nor its name vouches for is tested."""
    both = ",".join(asked[:2] or [str(end + 1) for end in ends])
    others = [] if len(asked) == 3 else _measured_columns(grid, header, [*ends, column])
    if column is None:
        if others:
            raise GraphError(
                f"no column is named as the weights; if {quote(header[others[0]])} holds them, give --columns "
                f"{both},{others[0] + 1}, or {both},none to count the rows of each edge"
            )
        return replace(records, advice_on_weights="name their column third in --columns")
    spelt, title = (
        Spelt(grid.texts, grid.numbers, grid.column(column), grid.separator),
        "".join(header[column : column + 1]),
    )
    called, values = f"column {quote(title) if title else column + 1}", grid.numbers[spelt.codes]
    if len(asked) < 3 and not names_weights(title):
        is_rising = len(grid) > 10 and (np.diff(values) >= 0).all() and values[-1] > values[0]
        if ((values > _EARLIEST) & (values < _LATEST)).all() or (is_rising and not title):
            warn(
                f"{name}: took {called} as the weights, though it looks like a time; confirm that with --columns "
                f"{both},{column + 1}, or give {both},none to count the rows of each edge"
            )
        elif others:
            warn(
                f"{name}: took {called} as the weights, and not {quote(header[others[0]])}; choose with --columns "
                f"{both},{column + 1} or {both},{others[0] + 1}"
            )
    return replace(records, weights=values, spelt=spelt, origin_of_weights=f" in {called}")


def _measured_columns(grid: Grid, header: Sequence[str], taken: Sequence[int | None]) -> list[int]:
    """The other columns of numbers whose names do not rule out weights."""
    return [
        column
        for column, title in enumerate(header[:100])
        if column not in taken
        and title
        and not is_incidental(title)
        and grid.is_number(grid.column(column)).mean() > 0.5
    ]
