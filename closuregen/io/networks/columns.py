"""Which columns of an edge list hold the ends, and which the weights."""

import re
import shlex
from collections.abc import Sequence

import numpy as np

from closuregen.groundwork.errors import GraphError, quote
from closuregen.io.cells import Cell, words_of
from closuregen.io.networks.records import Choices
from closuregen.io.table import WIDEST, Table, matches

#: The columns that together name an edge's first end, and then those of each of its partners.
Ends = list[list[int]]

_WORDS_OF_ENDS = (
    "source target, src dst, src dest, src tgt, src trg, from to, source destination, origin destination, origin dest, "
    "sender receiver, sender recipient, ego alter, tail head, parent child, infector infectee, actor receiver, "
    "caller callee, i j, u v, 1 2, a b, x y, one two, first second, left right, start end"
)
_THIRDS = {"1": "3", "a": "c", "x": "z", "one": "three", "first": "third"}
_NODE = re.compile(
    r"v|n|p|node|vertex|end|id|index|name|label|person|individual|ind|user|actor|agent|animal|member|student|"
    r"patient|participant|author|protein|gene|species|site|city|tag|character|interactor"
)
_WEIGHT = re.compile(r"(edge)?weights?|w|wt")
_AMOUNT = re.compile(r"value|strength|count|freq(uency)?")
_INCIDENTAL = re.compile(r"t|ts|id|edge(id)?|key|index|row|.*(time|date|day|week|month|year|step|type|class|layer).*")


def twin_columns(header: Sequence[Cell]) -> list[tuple[int, int]]:
    """Each two columns that say the same of either end, as `from` and `to` do, or `house1` and `house2`.

    >>> twin_columns(["h1", "m1", "h2", "m2", "friend1", "friend2", "friend3"])
    [(0, 2), (1, 3)]
    """
    names, twins = [words_of(name) for name in header[:WIDEST]], set()
    for first, second in map(str.split, _WORDS_OF_ENDS.split(", ")):
        for column, words in ((column, words) for column, words in enumerate(names) if first in words):
            partner, third = (
                [new if word == first else word for word in words] for new in (second, _THIRDS.get(first, ""))
            )
            is_vague = words == ["1"] or (words in (["a"], ["x"], ["start"]) and len(header) > 2)
            is_time = len(words) > 1 and re.search("time|date|day|year", "".join(words))
            if partner in names and third not in names and not (is_vague or is_time):
                twins.add((column, names.index(partner)))
    return sorted(twins)


def names_nodes(name: Cell) -> bool:
    """Whether a column's name says that it holds nodes, as `id` or `Person name` does."""
    words = [word.removesuffix("s") for word in words_of(name)]
    return (
        bool(words) and len(str(name)) > 1 and all(_NODE.fullmatch(word.removesuffix("id") or word) for word in words)
    )


def end_columns(header: Sequence[Cell]) -> list[tuple[int, int]]:
    """The twins whose names say nothing but that they are ends: `from`, `node1` or `source_id`, but not `Ward A`."""
    return [pair for pair in twin_columns(header) if sum(not _NODE.fullmatch(w) for w in words_of(header[pair[0]])) < 2]


def asked_ends(table: Table, asked: Sequence[str]) -> Ends:
    """The columns that the user named: `a`, `a+b` for one id, or `a..c` for several partners."""
    first, second = table.find_parts(asked[0]), asked[1]
    if ".." in second and not matches(second, table.header):
        low, high = sorted(map(table.find, second.split("..", 1)))
        partners = [[column] for column in range(low, high + 1)]
    else:
        partners = [table.find_parts(second)]
    if first in partners:
        raise GraphError(f"the two ends of an edge need two columns, not column {first[0] + 1} twice")
    if len(first) != len(partners[0]):
        raise GraphError(f"both ends need as many columns, and {quote(asked[0])} and {quote(second)} have not")
    return [first, *partners]


def found_ends(table: Table) -> Ends:
    """The two columns that the header names as ends; or else the first two, if no others may hold ids."""
    columns = [j for j in range(min(table.width, WIDEST)) if table.codes[:, j].any() and not table.is_index(j)]
    if len(columns) < 2:
        raise GraphError("no row has two cells; write two nodes a line, with a space, tab, comma or semicolon between")
    if twins := twin_columns(table.header):
        return _named_ends(table, twins, columns)
    if len(columns) == 2:
        advice = f"if its rows are edges from the first to the second, give {_both(table, *columns)}"
    else:
        keys = ", ".join(map(table.key, columns[:12]))
        advice = (
            f"if its rows are edges, give --columns FROM,TO with two of {keys}; TO may be A..B for several partners"
        )
    if not all(name.isdecimal() for name in table.header if name) and table.options["header"] != "yes":
        raise GraphError(f"the header does not say which columns hold an edge's ends; {advice}")
    first, second, *others = columns
    is_filled = table.codes[:, columns] > 0
    if others and not table.header and (is_uneven := is_filled[:, -1] != is_filled[0, -1]).any():
        raise GraphError(
            f"{table.cited(int(is_uneven.argmax()))} has another number of cells than the first row; put names with "
            f"spaces in quotes, or give {_both(table, first, second)}, or "
            f"{table.options.advice('format', 'adjacency-list')}"
        )
    if rivals := [column for column in others if _may_hold_ids(table, column, first, second, len(others))]:
        raise GraphError(
            f"{table.cited(0)} may have a node, a time or a layer in {table.title(rivals[0])}, and this is no square "
            f"matrix; {advice}"
        )
    own, other = table.codes[:, first], table.codes[:, second]
    is_key = len(table) > 3 and table.used(own).sum() == len(table) and not _overlap(table, first, second)
    is_unlike = table.is_word[own].any() != table.is_word[other].any() or _has_fractions(table, second)
    if is_key and (is_unlike or table.used(other).sum() < len(table)):
        raise GraphError(
            "this looks like a table of nodes: the first column lists each once, and the second holds none of them; "
            f"if its rows are edges, give {_both(table, first, second)}"
        )
    return [[first], [second]]


def _named_ends(table: Table, twins: Sequence[tuple[int, int]], columns: Sequence[int]) -> Ends:
    """Of several twins, `from` and `to` are the ends if the others follow them. Otherwise an id may span columns."""
    words = [words_of(table.header[first]) for first, _ in twins]
    at = words.index(["source"]) if ["source"] in words else 0
    first, second = (table.find(table.header[column]) for column in twins[at])  # which refuses two of one name
    is_plain = twins[at] in end_columns(table.header)
    if (len(words[at]) > 1 and len(twins) > 1) or not (is_plain or sorted(twins[at]) == list(columns[:2])):
        joined = ",".join("+".join(map(table.key, side)) for side in zip(*twins, strict=True))
        spanning = f", or --columns {shlex.quote(joined)} if each id spans columns" * (len(twins) > 1)
        raise GraphError(
            f"it is not clear which columns hold an edge's ends; give {_both(table, first, second)}{spanning}"
        )
    return [[first], [second]]


def _may_hold_ids(table: Table, column: int, first: int, second: int, others: int) -> bool:
    """Fractions are no ids, nor is one value throughout, nor are numbers beside names.

    A third and last column of whole numbers is none if the first two share far more values than it does with either.
    """
    used, ends = table.used(table.codes[:, column]), table.codes[:, [first, second]]
    if (used & table.is_word).any():
        return True
    if _has_fractions(table, column) or used.sum() == 1:
        return False
    if table.is_word[ends].all():  # but in `Ann Room 12`, one word stands before many numbers
        return table.separator == " " and len(table) > 2 and bool(table.used(ends[:, 1]).sum() == 1)
    rival = max(_overlap(table, first, column), _overlap(table, second, column))
    return others > 1 or bool(table.is_word[ends].any()) or _overlap(table, first, second) < max(0.2, 1.5 * rival)


def _has_fractions(table: Table, column: int) -> bool:
    return bool((np.nan_to_num(table.values[table.used(table.codes[:, column])]) % 1).any())


def _overlap(table: Table, first: int, second: int) -> float:
    """Jaccard's index of the values in two columns."""
    one, other = (table.used(table.codes[:, column])[1:] for column in (first, second))
    return float((one & other).sum() / (one | other).sum())


def _both(table: Table, first: int, second: int) -> str:
    return f"--columns {shlex.quote(f'{table.key(first)},{table.key(second)}')}"


def weight_column(table: Table, ends: Ends, choices: Choices) -> int | None:
    """The column that was asked for or is called weight; or else the only one of numbers, unless that is in doubt."""
    if asked := choices.options["weight"]:
        return None if choices.ignores_weights else table.find(asked)
    taken = {column for end in ends for column in end}
    names = {j: "".join(words_of(table.name(j))) for j in range(min(table.width, WIDEST)) if j not in taken}
    if named := [column for column, name in names.items() if _WEIGHT.fullmatch(name)]:
        return min(named, key=lambda column: "weight" not in names[column])
    numeric = [
        column
        for column, name in names.items()
        if (name or column > max(taken))
        and not (table.is_index(column) or _INCIDENTAL.fullmatch(name))
        and table.is_number[table.codes[:, column]].sum() > table.is_word[table.codes[:, column]].sum()
    ]
    if not (numeric := [column for column in numeric if _AMOUNT.fullmatch(names[column])] or numeric):
        return None
    column, advice = numeric[0], choices.options.advice("weight", *map(table.key, numeric[:5]), "none")
    values = np.fmax(*table.values.T)[table.codes[:, column]]
    if not choices.weighted:
        if (values == 0).any() and (len(numeric) == 1 or not table.header):
            row = table.cited(int((values == 0).argmax()))
            raise GraphError(f"{row} is no edge if {table.title(column)} holds the weights; give {advice}")
        return column if len(numeric) == 1 and not table.is_word[table.codes[:, column]].any() else None
    is_rising = len(table) > 10 and (np.diff(values) >= 0).all() and values[-1] > values[0]
    if len(numeric) > 1 or (not names[column] and (is_rising or (values > 1e8).all())):
        doubt = "several columns may hold the weights" if numeric[1:] else f"{table.title(column)} looks like a time"
        raise GraphError(f"{doubt}; give {advice}. With none, each edge weighs as many times as it is listed")
    return column
