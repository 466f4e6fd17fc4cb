"""Values that are computed on first use. They can be pickled if their functions can."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Generic, TypeVar, overload

Entry = TypeVar("Entry")
Source = TypeVar("Source")


class Memo(Generic[Entry]):
    """A function that remembers its results. Unlike `functools.cache` it can be pickled, and then forgets them.

    >>> Memo(pow)(2, 10)
    1024
    """

    def __init__(self, function: Callable[..., Entry]) -> None:
        self._function = function
        self._results: dict[tuple[Hashable, ...], Entry] = {}

    def __call__(self, *arguments: Hashable) -> Entry:
        try:
            return self._results[arguments]
        except KeyError:
            pass
        return self._results.setdefault(arguments, self._function(*arguments))

    def __getstate__(self) -> dict[str, object]:
        return {"_function": self._function, "_results": {}}


class LazyList(Sequence[Entry]):
    """A read-only sequence of `length` entries. Each is made once, on first use.

    >>> squares = LazyList(10**9, lambda index: index**2)
    >>> squares[-1], squares[2:4]
    (999999998000000001, [4, 9])
    """

    def __init__(self, length: int, make: Callable[[int], Entry]) -> None:
        self._indices = range(length)
        self._make = Memo(make)

    def __len__(self) -> int:
        return len(self._indices)

    @overload
    def __getitem__(self, index: int) -> Entry: ...
    @overload
    def __getitem__(self, index: slice) -> list[Entry]: ...
    def __getitem__(self, index: int | slice) -> Entry | list[Entry]:
        chosen = self._indices[index]
        return [self._make(each) for each in chosen] if isinstance(chosen, range) else self._make(chosen)

    def __repr__(self) -> str:
        return f"<{len(self):,} entries, each made when it is asked for>"


def mapped(function: Callable[[Source], Entry], entries: Sequence[Source]) -> LazyList[Entry]:
    """`function` of each entry, when it is asked for.

    >>> list(mapped(abs, [-1, 2]))
    [1, 2]
    """
    return LazyList(len(entries), partial(_of_entry, function, entries))


def _of_entry(function: Callable[[Source], Entry], entries: Sequence[Source], index: int) -> Entry:
    return function(entries[index])
