"""The lines `index: a, b in young, old`, by which one line of a model stands for many."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping

from closuregen.groundwork.errors import LimitError, ModelError, quote, suggest
from closuregen.groundwork.members import LABEL, Axes, member, parts
from closuregen.model.rate_parser import NAME

MAX_LINES = 10_000

_MEMBER = re.compile(r"\b(?!along\[)(\w+)\[([^\[\]]*)\]")
_SHIFTED = re.compile(rf"({NAME})([-+]\d{{1,6}})?")
_RANGE = re.compile(r"(-?\d{1,9})\s*(?:\.{2,3}|…)\s*(-?\d{1,9})")
_COMPARED = re.compile(rf"(?<=\()\s*({NAME})\s*([=!])=\s*({LABEL})\s*(?=\))")
#: What stands before an index that names a layer or a kind of site.
_BEFORE_PLACE = re.compile(r"\son\s[^:]*$|\b(n|degree|sum)\(([^()]|\([^()]*\))*$")


def shift_of(entry: str, indices: Iterable[str]) -> tuple[str, int] | None:
    """The index and the offset in an entry such as `j+1`; None for a label."""
    found = _SHIFTED.fullmatch(entry)
    return (found[1], int(found[2] or 0)) if found and found[1] in indices else None


def are_numbers(labels: Iterable[str]) -> bool:
    """Whether labels can stand in a formula."""
    return all(re.fullmatch(r"-?\d+(\.\d+)?", label) for label in labels)


class Indices:
    """The `labels` of each index, and the lines that one with indices stands for.

    >>> indices = Indices()
    >>> indices.declare("index: j in 1..3")
    >>> indices.expanded("E[j] -> E[j + 1] : j * r[j]")
    ['E[1] -> E[2] : 1 * r[1]', 'E[2] -> E[3] : 2 * r[2]']
    """

    def __init__(self) -> None:
        self.labels: dict[str, tuple[str, ...]] = {}
        #: The entries in each place of a family's brackets, in all lines so far.
        self._entries: dict[tuple[str, int], dict[str, None]] = defaultdict(dict)

    def declare(self, line: str) -> None:
        """Read a line `index: ...`."""
        names, *listed = re.split(r"\s(?:in|∈)\s", line.partition(":")[2], maxsplit=1)
        text = _RANGE.sub(_spelt_range, listed[0].strip(" {}[]()")) if listed else ""
        labels = tuple(filter(None, re.split(r"[\s,;]+", text)))
        if not labels or not re.fullmatch(rf"\s*{NAME}(\s*,\s*{NAME})*\s*", names):
            raise ModelError("write indices as in 'index: a, b in young, old' or 'index: j in 1..24'")
        for label in labels:
            if not re.fullmatch(LABEL, label) or ".." in label:
                raise ModelError(f"{quote(label)} is no label; use letters, digits and _ . + -, or a range as in 1..24")
        if len(set(labels)) < len(labels):
            raise ModelError(f"the label {next(each for each in labels if labels.count(each) > 1)!r} is listed twice")
        for name in re.findall(NAME, names):
            if name in self.labels:
                raise ModelError(f"the index {name!r} is declared twice")
            self.labels[name] = labels
        if both := [label for label in self._known if shift_of(label, self.labels)]:
            raise ModelError(f"{both[0]!r} is both an index and a label; rename one")

    def general(self, line: str) -> str:
        """A line with no spaces in its brackets, whose entries are known."""

        def checked(found: re.Match[str]) -> str:
            entries = [re.sub(r"\s+", "", entry) for entry in found[2].split(",")]
            for at, entry in enumerate(entries):
                if not (shift_of(entry, self.labels) or entry in self._known):
                    hint = suggest(entry, [*self.labels, *self._known])
                    hint = hint if self.labels else "; declare it, as in 'index: j in 1..24'"
                    raise ModelError(f"unknown index or label {quote(entry)} in {quote(found[0])}{hint}")
                self._entries[found[1], at][entry] = None
            return member(found[1], entries)

        return _MEMBER.sub(checked, line)

    def held(self, line: str, start: int = 0) -> list[str]:
        """The indices in a `general` line: in brackets, or by themselves from `start` on."""
        entries = [entry for found in _MEMBER.finditer(line) for entry in found[2].split(",")]
        shifts = filter(None, (shift_of(entry, self.labels) for entry in entries))
        return list(dict.fromkeys([*(name for name, _ in shifts), *(each[0] for each in self._bare(line, start))]))

    def compares_labels(self, line: str) -> bool:
        """Whether a line compares an index with a label that a formula cannot hold, such as 0-4."""
        compared = (found.group(1, 3) for found in _COMPARED.finditer(line))
        return any(not (are_numbers(self.labels.get(left, "")) or right.isidentifier()) for left, right in compared)

    def expanded(self, line: str) -> list[str]:
        """One line for each of the values that its indices take."""
        line = self.general(line)
        names = self.held(line, _after_head(line))
        for name in set(names) - set(self.held(line, len(line))):
            if are_numbers(self.labels[name]):
                raise ModelError(f"{name} is an index, but in no brackets here; if it is a parameter, rename it")
        if (count := math.prod(len(self.labels[name]) for name in names)) > MAX_LINES:
            raise LimitError(f"it stands for {count:,} lines, which is more than the limit of {MAX_LINES:,}")
        combinations = itertools.product(*(self.labels[name] for name in names))
        choices = (dict(zip(names, each, strict=True)) for each in combinations)
        found = [text for values in choices if (text := self._at(line, values))]
        if not found:
            raise ModelError("it stands for no line, since an index always leaves its range")
        return found

    def axes(self, name: str) -> Axes:
        """Those of a member's family: all the labels of the indices that stand in each place."""
        family, labels = parts(name)
        found = []
        for at in range(len(labels)):
            entries = self._entries[family, at]
            ranges = [self.labels[shift[0]] for entry in entries if (shift := shift_of(entry, self.labels))]
            ranges = ranges or [own for own in self.labels.values() if entries.keys() <= set(own)][:1]
            taken = [
                *itertools.chain(*sorted(ranges, key=len, reverse=True)),
                *(e for e in entries if e in self._known),
            ]
            found.append(tuple(dict.fromkeys(taken)))
        return tuple(found)

    @property
    def _known(self) -> dict[str, None]:
        return dict.fromkeys(itertools.chain(*dict.fromkeys(self.labels.values())))

    def _bare(self, line: str, start: int) -> list[re.Match[str]]:
        words = re.compile(rf"(?<![\w.]){NAME}\b(?!\s*\(|\[|[^\[]*\])").finditer(line, start)
        return [word for word in words if word[0] in self.labels]

    def _at(self, line: str, values: Mapping[str, str]) -> str | None:
        """A line at some values of its indices; None if one is shifted out of its range."""

        def label(entry: str) -> str:
            if not (shift := shift_of(entry, values)):
                return entry
            labels = self.labels[shift[0]]
            if (at := labels.index(values[shift[0]]) + shift[1]) < 0:
                raise IndexError
            return labels[at]

        def compared(found: re.Match[str]) -> str:
            left, relation, right = found.groups()
            if left not in values or are_numbers(self.labels[left]):
                return found[0]
            if right not in values and right not in self.labels[left]:
                raise ModelError(f"unknown index or label {quote(right)}{suggest(right, self.labels[left])}")
            return str(int((values[left] == values.get(right, right)) == (relation == "=")))

        try:
            line = _MEMBER.sub(lambda found: member(found[1], list(map(label, found[2].split(",")))), line)
        except IndexError:
            return None
        line = _COMPARED.sub(compared, line)
        for word in reversed(self._bare(line, _after_head(line))):
            value, before = values[word[0]], line[: word.start()]
            if not (are_numbers(self.labels[word[0]]) or _BEFORE_PLACE.search(before)):
                raise ModelError(
                    f"{word[0]} is an index, and its labels are no numbers; it can stand in brackets, or be compared "
                    f"as in ({word[0]} == {value})"
                )
            line = before + (f"({value})" if value[0] == "-" else value) + line[word.end() :]
        return line


def _after_head(line: str) -> int:
    """Where the rate, the formula or the place begins. From there on, an index may stand alone."""
    found = re.search(r":|=|\son\s", line)
    return found.end() if found else len(line)


def _spelt_range(found: re.Match[str]) -> str:
    first, last = int(found[1]), int(found[2])
    if last < first:
        raise ModelError(f"the range {found[0]} is empty; write the lower end first")
    if last - first >= MAX_LINES:
        raise LimitError(f"the range {found[0]} has more than the limit of {MAX_LINES:,} values")
    return ", ".join(map(str, range(first, last + 1)))
