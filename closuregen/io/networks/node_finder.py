"""A graph's nodes by the texts that another file calls them."""

from collections.abc import Sequence
from functools import cached_property
from heapq import nlargest

from closuregen.groundwork.errors import quote, suggest
from closuregen.groundwork.results import from_text
from closuregen.io.cells import as_cell
from closuregen.io.networks.names import as_name

#: The nearest name is sought among this many.
_MOST_COMPARED = 2000


class NodeFinder:
    """Finds a node by its text or, if only one is so, by the same whole number or the same letters."""

    def __init__(self, texts: Sequence[str]) -> None:
        self.texts = texts
        self._exact = {text: node for node, text in enumerate(texts)}

    @cached_property
    def _alike(self) -> dict[str, int]:
        """The nodes whose texts are not their own keys. -1 stands for several."""
        found: dict[str, int] = {}
        for node, text in enumerate(self.texts):
            if (key := _key(text)) != text:
                found[key] = -1 if key in found or key in self._exact else node
        return found

    def find(self, text: str) -> int:
        """The number of the node, or -1."""
        if text in self._exact:
            return self._exact[text]
        return self._alike.get(key := _key(from_text(text)), self._exact.get(key, -1))

    def unknown(self, text: str) -> str:
        """A message with the nearest name."""
        start, folded = f"unknown node {quote(text)}", text.casefold()
        if text.isdecimal() and (bare := text.lstrip("0") or "0") in self._exact:
            return f"{start}; did you mean {bare!r}?"
        if all(each.isdecimal() and len(each) < 20 for each in self.texts):
            nearest = "".join(f"; did you mean {each!r}?" for each in self.texts if each.lstrip("0") == text)
            low, high = min(self.texts, key=int), max(self.texts, key=int)
            return start + (nearest or f"; the {len(self.texts):,} nodes have numbers from {low} to {high}")

        pieces = {folded[at : at + 3] for at in range(min(len(folded), 100))}

        def shared_pieces(other: str) -> int:
            return sum(map(other.casefold().__contains__, pieces))

        among = self.texts
        if len(among) > _MOST_COMPARED:
            near = (each for each in among if abs(len(each) - len(text)) < 3)
            among = nlargest(_MOST_COMPARED, near, key=shared_pieces) or among[:_MOST_COMPARED]
        return start + suggest(text, among)


def _key(text: str) -> str:
    return str(as_name(as_cell(text)))
