"""Edge lists: a table with a row for each edge."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from closuregen.groundwork.errors import GraphError, quote, warn
from closuregen.io.networks import doubts
from closuregen.io.networks.choices import Choices
from closuregen.io.networks.columns import Ends, chosen_ends, guessed_ends, wanted_names, weight_column
from closuregen.io.networks.edge_facts import mutual_rows, with_weights
from closuregen.io.networks.end_names import named_ends
from closuregen.io.networks.labels import numbered, whole_number_in
from closuregen.io.networks.records import Records, counted
from closuregen.io.networks.sizes import check_sizes, commented_sizes, without_size_line
from closuregen.io.tables import MISSING, Grid, Heading, Integers, split_heading


def edge_list(grid: Grid, name: str, choices: Choices, *, is_certain: bool = False) -> Records:
    """The edges of a table. Unless its format `is_certain`, each guess is tested, and a doubtful one gets a warning."""
    if is_certain:
        columns = choices.columns or ("1", "2", "3")
        is_unweighed = grid.widths.max() < 3 and columns[2:] == ("3",)
        choices = replace(choices, header=False, columns=columns[:2] if is_unweighed else columns)
    heading, asked = _heading(grid, choices), choices.columns
    grid, header = heading.body, heading.header
    sizes = commented_sizes([*grid.comments, *map(heading.titles.shown, range(len(heading.titles)))])
    if len(grid) and not sizes.lists_all and choices.header is not False:
        grid, size_line = without_size_line(grid, name)
        sizes = size_line or sizes
    if not len(grid) or grid.widths.max() < 2:
        raise GraphError("no row has two cells; write two nodes a line, with a space, tab, comma or semicolon between")
    guess = None
    if asked:
        ends = chosen_ends(header, max(int(grid.widths.max()), len(header)), asked)
    else:
        doubts.check_separator(grid)
        doubts.check_widths(grid, header)
        guess = guessed_ends(grid, header, name)
        ends = Ends(guess[:1], (guess[1:],))
    weighed = weight_column(grid, header, ends.columns, name, asked, choices.weighted)
    lone = np.flatnonzero(~np.all([grid.column(column) for column in ends.columns], axis=0))
    grid, pairs = _pairs(grid, ends, name, choices.missing)
    if not is_certain:
        doubts.check_ends(grid, pairs, guess)
        if lone.size and len(ends.partners) == 1 and choices.missing is None:
            warn(f"{name}: {grid.cited(lone)} gave no edge; a name alone on a line was read as a node")
        if choices.header is None:
            doubts.warn_of_dropped_lines(heading._replace(body=grid), pairs, ends.columns[:2], name)
        if choices.header is not False:
            doubts.warn_of_odd_rows(grid, header, pairs, name)
        if guess and not header:
            doubts.warn_of_split_names(grid, name)
            doubts.warn_of_markup(grid, pairs, name)
    whole = (pairs[0] != 0) & (pairs[1] != 0)
    weights = None if weighed is None or choices.weighted else _weights(grid[whole], weighed, name, bool(header))
    if any(re.match(r"bip\s", comment) for comment in grid.comments):  # KONECT numbers each side from 1
        (left, first), (right, second) = (numbered(grid, codes[whole], name) for codes in pairs)
        labels: Sequence[Hashable] = [(1, label) for label in left] + [(2, label) for label in right]
        records = Records("a bipartite edge list", labels, first, second + len(left), weights)
    else:
        labels, nodes = numbered(grid, pairs, name, sizes.nodes * sizes.lists_all)
        others = int(grid.widths.max()) - len(ends.columns) - (weighed is not None) - (is_certain and weighed is None)
        directed = any(re.match(r"asym\s|Directed graph", comment) for comment in grid.comments)
        form, ignored = _description(heading, ends, asked, others)
        records = Records(form, labels, nodes[0, whole], nodes[1, whole], weights, directed=directed, ignored=ignored)
    check_sizes(sizes, records, name)
    if not (choices.weighted or choices.directed):
        return records
    grid = grid[whole]
    records = replace(records, lines=grid.lines, mutual=mutual_rows(grid, header))
    return with_weights(records, grid, header, weighed, ends.columns, name, asked) if choices.weighted else records


def _heading(grid: Grid, choices: Choices) -> Heading:
    if (
        len(grid) == 1
        and choices.header is None
        and named_ends(top := grid.row(0))
        and len(top[0]) > 2
        and top[0].isalpha()
    ):
        raise GraphError("the file has a header and no edges")
    spellings = wanted_names(choices.columns)
    cells = {cell.casefold() for row in range(min(len(grid), 30)) for cell in grid.row(row)[:1000]}
    wanted = next((names for names in spellings if cells.issuperset(map(str.casefold, names))), spellings[-1])
    return split_heading(grid, named_ends, wanted, choices.header)


def _description(heading: Heading, ends: Ends, asked: Sequence[str], others: int) -> tuple[str, list[str]]:
    """What the note calls the table, and what it says was left out."""
    header, titles = heading.header, heading.titles
    called = [quote(header[end]) if end < len(header) else str(end + 1) for end in ends.columns]
    called = called if len(called) == 2 else list(map(quote, asked))
    form = "an edge list" + f" (columns {called[0]} and {called[1]})" * (bool(header) or others > 0)
    shown = [f"the title {quote(titles.shown(row))}" for row in range(min(len(titles), 2))]
    return form, [counted(max(others, 0), "other column"), *shown, counted(len(titles) - len(shown), "more title line")]


def _pairs(grid: Grid, ends: Ends, name: str, missing: str | None) -> tuple[Grid, Integers]:
    """A row of the grid for each edge, and the cells of its two ends. A missing end is 0."""
    cells = np.array([grid.column(column) for column in ends.columns])
    marks = MISSING if missing is None else {missing} - {"none"}
    used = np.flatnonzero(grid.distinct(cells if missing else cells[~grid.is_number(cells)])).tolist()
    absent = np.isin(cells, [code for code in used if grid.texts[code] in marks])
    if missing is None and (rows := np.flatnonzero(absent.any(axis=0))).size:
        mark = grid.texts[cells[absent][0]]
        warn(
            f"{name}: {grid.cited(rows)} gave no edge: {quote(mark)} was read as missing, and a name beside it was "
            f"read as a node. Confirm that with --read missing={mark}, or give missing=none if it is a name"
        )
    cells[absent] = 0
    if len(ends.first) > 1:
        return _joined(grid, cells.reshape(2, len(ends.first), -1))
    if len(ends.partners) == 1:
        return grid, cells
    rows = np.tile(np.arange(len(grid)), len(ends.partners))
    return grid[rows], np.array([cells[0, rows], cells[1:].ravel()])


def _joined(grid: Grid, cells: Integers) -> tuple[Grid, Integers]:
    """Ids that span columns, as new texts such as `A+1`. `cells` has an axis for the end, the part and the row."""
    distinct, which = np.unique(np.hstack(list(cells)).T, axis=0, return_inverse=True)
    parts = [[grid.texts[code] for code in codes] for codes in distinct.tolist()]
    parts = [[text if (n := whole_number_in(text)) is None else str(n) for text in each] for each in parts]
    names = ["+".join(part.replace("\\", "\\\\").replace("+", "\\+") for part in each) for each in parts]
    places = {text: len(grid.texts) + at for at, text in enumerate(dict.fromkeys(names))}
    codes = np.array([places[text] for text in names]) * distinct.all(axis=1)
    numbers = np.append(grid.numbers, np.full(len(places), np.nan))
    return replace(grid, texts=[*grid.texts, *places], numbers=numbers), codes[which.ravel()].reshape(2, -1)


def _weights(grid: Grid, column: int, name: str, headed: bool) -> NDArray[np.float64]:
    """The weights, with 1 where none is given. Without a header, a row that stops short is no surprise."""
    codes = grid.column(column)
    weights = grid.numbers[codes]
    for row in np.flatnonzero(np.isnan(weights)).tolist():
        text = grid.texts[codes[row]]
        if text not in MISSING and text[0] != "#" and not re.search(r"[1-9]|^[Ii]nf", text):
            raise GraphError(
                f"line {grid.lines[row]}: the weight {quote(text)} is not a number; to ignore the weights, give "
                f"--columns with 'none' after the two ends"
            )
    unknown = np.flatnonzero(np.isnan(weights) & (headed | (codes != 0)))
    if unknown.size:
        warn(f"{name}: {grid.cited(unknown)} gave no number as a weight; such a row was read as an edge")
    return np.nan_to_num(weights, nan=1.0)
