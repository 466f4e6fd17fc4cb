"""Which columns of an edge list hold the ends and the weight."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from closuregen.groundwork.errors import GraphError, quote, suggest, warn
from closuregen.io.networks.end_names import named_ends, numbered_columns, twin_columns
from closuregen.io.tables import Grid, words_of

_WEIGHT_WORDS = re.compile(r"(edge)?weights?|w|wt|value|strength|count|freq(uency)?")
_OTHER_WORDS = re.compile(r"t|ts|id|edge_?id|key|index|row|.*(time|date|day|week|month|year|step|type|class|layer).*")
_PARTNER_WORDS = re.compile(r".*(friend|partner|alter|contact|nomin|neighbo|choice|peer|mate|target).*")


class Ends(NamedTuple):
    """The columns, from 0, that together name an edge's first end; and the same for each of its partners."""

    first: tuple[int, ...]
    partners: tuple[tuple[int, ...], ...]

    @property
    def columns(self) -> list[int]:
        return [*self.first, *(column for partner in self.partners for column in partner)]


def wanted_names(asked: Sequence[str]) -> list[list[str]]:
    """The names that a header must have for these columns: as they are spelt, or else taken apart."""
    whole = [entry for entry in asked[:2] if not entry.isdecimal()]
    parts = [part.strip() for entry in whole for part in re.split(r"\+|\.\.", entry) if not part.strip().isdecimal()]
    return [whole] if whole == parts else [whole, parts]


def chosen_ends(header: Sequence[str], width: int, asked: Sequence[str]) -> Ends:
    """The columns that the user named: `a`, `a+b` for one id, or `a..c` for several partners."""

    def spanned(entry: str) -> list[tuple[int, ...]]:
        if entry.casefold() in map(str.casefold, header) or not re.search(r".(\+|\.\.).", entry):
            return [(_position(entry, header, width),)]
        if ".." not in entry:
            return [tuple(_position(part.strip(), header, width) for part in entry.split("+"))]
        low, high = sorted(_position(part.strip(), header, width) for part in entry.split("..", 1))
        return [(column,) for column in range(low, high + 1)]

    (first, *others), partners = map(spanned, asked[:2])
    if others:
        raise GraphError(f"only the second end can have several columns of partners, not {quote(asked[0])}")
    if first in partners:
        raise GraphError(f"the two ends of an edge need two columns, not column {first[0] + 1} twice")
    if len(first) != len(partners[0]):
        raise GraphError(f"both ends need as many columns, and {quote(asked[0])} and {quote(asked[1])} have not")
    return Ends(first, tuple(partners))


def _position(entry: str, header: Sequence[str], width: int) -> int:
    if re.fullmatch(r"-?[0-9]{1,9}", entry):
        if not 1 <= int(entry) <= width:
            raise GraphError(f"there is no column {entry}; they are numbered from 1 to {width}")
        return int(entry) - 1
    for names in (list(header), [name.casefold() for name in header]):
        for wanted in (entry, entry.casefold()):
            if names.count(wanted) == 1:
                return names.index(wanted)
    if not header:
        raise GraphError(f"there is no header to name a column {quote(entry)}; give numbers from 1 to {width}")
    if header.count(entry) > 1:
        raise GraphError(f"several columns are called {quote(entry)}; give numbers from 1 to {width}")
    raise GraphError(f"there is no column {quote(entry)}{suggest(entry, filter(None, header))}")


def guessed_ends(grid: Grid, header: Sequence[str], name: str) -> tuple[int, int]:
    """The columns of an edge's two ends, from 0. Where they seem to be something else, the user must say."""
    width, sample = int(grid.widths.max()), grid[:: 1 + len(grid) // 500_000]
    first = int(bool(header) and not header[0] and width > 2)  # an index has no name
    ends = named_ends(header)
    _refuse_numbered_partners(sample, header, ends or (first, first + 1))
    _check_twins(sample, header, ends or (first, first + 1), name)
    _warn_of_other_partners(sample, header, ends or (first, first + 1), name)
    if ends:
        return ends
    if weighed := [title for title in header[first : first + 2] if "weight" in words_of(title)]:
        raise GraphError(f"the column {quote(weighed[0])} does not look like an edge's end; choose two with --columns")
    if width > first + 2:
        _check_leading(sample, first, name, bool(header) and bool(_OTHER_WORDS.fullmatch(header[first].lower())))
    return first, first + 1


def _refuse_numbered_partners(grid: Grid, header: Sequence[str], ends: tuple[int, int]) -> None:
    """A survey has a row for each respondent, and a column for each partner."""
    for stem, columns in numbered_columns(header).items():
        respondents = [column for column in range(columns[0]) if header[column]]
        is_pair = len(columns) == 2 and not _PARTNER_WORDS.fullmatch(stem)
        if is_pair or not respondents or not set(columns) & set(ends):
            continue
        partners = grid.distinct(*map(grid.column, columns))
        shared = {column: (grid.distinct(grid.column(column)) & partners).sum() for column in respondents}
        own = max(shared, key=shared.__getitem__)
        if len(columns) > 2 or own in ends or (shared[own] and not re.search("time|da[yt]", header[own].lower())):
            a, b, c = (header[column] for column in (own, columns[0], columns[-1]))
            raise GraphError(
                f"the header shows several columns of partners; to join each row's {quote(a)} to them all, give "
                f"--columns '{a},{b}..{c}', or else name two columns"
            )


def _warn_of_other_partners(grid: Grid, header: Sequence[str], ends: tuple[int, int], name: str) -> None:
    names = grid.distinct(*map(grid.column, ends))
    for column in sorted(set(range(min(len(header), 100))) - set(ends)):
        words = grid.column(column)[grid.is_word(grid.column(column))]
        if len(set(words.tolist())) > 1 and names[words].mean() > 0.5 and not named_ends(header):
            warn(
                f"{name}: the column {quote(header[column])} names nodes too, and was ignored; for several partners "
                f"give --columns {ends[0] + 1},{ends[1] + 1}..{column + 1}, or else {ends[0] + 1},{ends[1] + 1}"
            )
            return


def _check_twins(grid: Grid, header: Sequence[str], ends: tuple[int, int], name: str) -> None:
    """An id may span columns, as a household and a member do. One id then has several values in the other."""
    twins = twin_columns(header)
    rivals = [twin for twin in twins if twin != ends and named_ends([header[column] for column in twin])]
    if rivals and ends not in twins and named_ends(header):
        choices = " or ".join(f"--columns {header[a]},{header[b]}" for a, b in (rivals[0], ends))
        raise GraphError(f"two pairs of columns could be the ends of an edge; give {choices}")
    if ends not in twins and sum(any(end in twin for twin in twins) for end in ends) == 2:
        parts = [twin for twin in twins if set(twin) & set(ends)]
        joined = ",".join("+".join(header[twin[side]] for twin in parts) for side in (0, 1))
        raise GraphError(
            f"the header shows ids in two columns; give --columns {joined} if they name a node together, or else name "
            "the two columns of the ends"
        )
    ids = np.concatenate([grid.column(end) for end in ends])
    for twin in set(twins) - {ends} if len(twins) > (ends in twins) else ():
        values = np.concatenate([grid.column(column) for column in twin])
        known = (ids != 0) & (values != 0)
        is_measured = (grid.numbers[values] % 1 > 0).any() or _OTHER_WORDS.fullmatch(words_of(header[twin[0]])[0])
        if not is_measured and len(np.unique((ids * len(grid.texts) + values)[known])) > len(np.unique(ids[known])):
            joined = ",".join(f"{header[twin[side]]}+{header[ends[side]]}" for side in (0, 1))
            warn(
                f"{name}: one id has several values of {quote(header[twin[0]])}. If the two name a node together, give "
                f"--columns {joined}; otherwise {header[ends[0]]},{header[ends[1]]}"
            )
            return


def _check_leading(grid: Grid, first: int, name: str, labelled: bool) -> None:
    """Refuse where other columns look more like ends, and warn where they look as much so.

    Two columns of ends draw on the same names, and seldom hold the same one in a row. `labelled` means that the
    header calls the first column a time or the like.
    """
    columns = [grid.column(index) for index in range(min(int(grid.widths.max()), first + 8))]
    names = [grid.distinct(codes) for codes in columns]

    def overlap(a: int, b: int) -> float:
        return float((names[a] & names[b]).sum() / max((names[a] | names[b]).sum(), 1))

    def loops(a: int, b: int) -> float:
        return float((columns[a] == columns[b]).mean())

    leading, following = (first, first + 1), (first + 1, first + 2)
    varied = [present.sum() > 1 for present in names]
    rising = bool(varied[first] and (np.diff(grid.numbers[columns[first]]) >= 0).all())
    pairs = [(index, index + 1) for index in range(first + 1, len(columns) - 1)] + [(first, first + 2)]
    rivals = [(a, b) for a, b in pairs if varied[a] and varied[b] and loops(a, b) <= max(0.05, loops(*leading))]
    better = [pair for pair in rivals if varied[first] and overlap(*pair) > max(0.2, 2 * overlap(*leading))]
    # Times from 0 or 1 overlap with numbered nodes, but then make self-loops by chance.
    after_time = rising and following in rivals and overlap(*following) > 0.5
    if labelled or better or (after_time and loops(*leading) > loops(*following)):
        a, b = (*better, following)[0]
        raise GraphError(
            f"{'the first column looks like a time, and ' * rising}columns {a + 1} and {b + 1} look more like the ends "
            f"of an edge than {first + 1} and {first + 2} do; choose with --columns {a + 1},{b + 1} or --columns "
            f'{first + 1},{first + 2} (in Python, as_graph(path, columns="{a + 1},{b + 1}"))'
        )
    alike = grid.is_word(columns[first + 1]).any() == grid.is_word(columns[first + 2]).any()
    whole = not (grid.numbers[columns[first + 2]] % 1 > 0).any()
    apart = rising and following in rivals and alike and whole and not overlap(*leading)
    if apart or (after_time and overlap(*following) >= overlap(*leading) and len(grid) > 5):
        warn(f"{name}: took columns {first + 1} and {first + 2} as the ends; if the first is a time, use --columns")


def names_weights(title: str) -> bool:
    """Whether a column is called as weights are."""
    return bool(_WEIGHT_WORDS.fullmatch("".join(words_of(title))))


def is_incidental(title: str) -> bool:
    """Whether a column is called as a time, an id or a kind is."""
    return bool(_OTHER_WORDS.fullmatch("".join(words_of(title))))


def weight_column(
    grid: Grid, header: Sequence[str], ends: Sequence[int], name: str, asked: Sequence[str], is_kept: bool
) -> int | None:
    """The column of weights: the one that is named so, or else a column of numbers just after the ends."""
    width = int(grid.widths.max())
    if len(asked) == 3:
        return None if asked[2].lower() == "none" else _position(asked[2], header, width)
    titles = ["".join(words_of(title)) for title in header]
    named = [index for index, title in enumerate(titles) if _WEIGHT_WORDS.fullmatch(title) and index not in ends]
    if named:
        return min(named, key=lambda index: "weight" not in titles[index])
    if len(ends) > 2:
        return None
    column = max(ends) + 1
    codes = grid.column(column)
    values = grid.numbers[codes]
    if np.isnan(values).all() or grid.is_word(codes).mean() > 0.5:
        return None
    if column < len(titles) and _OTHER_WORDS.fullmatch(titles[column]):
        return None
    if (values == 0).any():
        both = f"--columns {','.join(asked or [str(end + 1) for end in ends])}"
        if not header and len(grid) > 10 and (np.diff(values) >= 0).all() and values[-1] > 1:
            warn(f"{name}: took column {column + 1}, which rises from 0, as a time; else use {both},{column + 1}")
            return None
        if (header or width > 3) and not is_kept:
            warn(f"{name}: took column {column + 1} as weights, where 0 is no edge; else use {both},none")
    return column
