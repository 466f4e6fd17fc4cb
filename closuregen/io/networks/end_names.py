"""What the names of columns say about an edge's ends."""

import re
from collections import defaultdict
from collections.abc import Sequence

from closuregen.io.tables import words_of

#: Columns beyond these are not looked at.
_WIDEST = 100

_END_WORDS = (
    "source target, src dst, src dest, src tgt, src trg, from to, source destination, origin destination, origin dest, "
    "sender receiver, sender recipient, ego alter, tail head, parent child, infector infectee, actor receiver, "
    "caller callee, i j, u v, 1 2, a b, x y, one two, first second, left right, start end"
)
_ORDINALS = re.compile("best|first|second|third|fourth|fifth|other|next")
_END_PAIRS = [tuple(pair.split()) for pair in _END_WORDS.split(", ")]
_NODE_WORDS = re.compile(
    r"v|x|n|p|var|col|column|node|vertex|end|id|name|label|person|individual|ind|user|actor|agent|animal|member|"
    r"student|patient|participant|author|protein|gene|species|site|city|tag|contact|friend|character|interactor"
)


def named_ends(header: Sequence[str]) -> tuple[int, int] | None:
    """The columns whose names say that they are ends: `from` and `to`, `node1` and `node2`, `id_a` and `id_b`."""
    names = [words_of(name) for name in header[:_WIDEST]]
    for first, second in _END_PAIRS:
        for index, words in enumerate(names):
            rest = [word for word in words if word != first]
            partner = [second if word == first else word for word in words]
            if first not in words or partner not in names or not all(map(_NODE_WORDS.fullmatch, rest)):
                continue
            # Alone, such words more often mean a number, a name, a place or a time.
            if rest or first not in ("1", "a", "x", "start") or (first != "1" and len(header) == 2):
                return index, names.index(partner)
    return None


def twin_columns(header: Sequence[str]) -> list[tuple[int, int]]:
    """Each two columns that say the same of either end, such as `house1` and `house2`, or `from_id` and `to_id`.

    >>> twin_columns(["h1", "m1", "h2", "m2", "duration"])
    [(0, 2), (1, 3)]
    """
    names = [words_of(name) for name in header[:_WIDEST]]
    twins = set()
    for first, second in _END_PAIRS:
        for index, words in enumerate(names):
            partner = [second if word == first else word for word in words]
            if first in words and len(words) > 1 and partner in names:
                twins.add((index, names.index(partner)))
    return sorted(twins)


def numbered_columns(header: Sequence[str]) -> dict[str, list[int]]:
    """The columns whose names differ only in a number or a last letter, by the rest of the name.

    >>> numbered_columns(["id", "Friend 1", "Friend 2"])
    {'friend': [1, 2]}
    """
    series = defaultdict(list)
    for index, words in enumerate(map(words_of, header[:_WIDEST])):
        if len(words) > 1 and len(words[-1]) == 1 and words[-1].isalpha():
            series[" ".join(words[:-1])].append(index)
        elif sum(map(str.isdecimal, words)) == 1 < len(words):
            series[" ".join(word for word in words if not word.isdecimal())].append(index)
        elif len(words) > 1 and _ORDINALS.fullmatch(words[0]):
            series[" ".join(words[1:])].append(index)
    return {stem: columns for stem, columns in series.items() if len(columns) > 1}
