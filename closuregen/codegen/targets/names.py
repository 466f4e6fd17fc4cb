"""Identifiers for the names that users choose, which may be any word in any script."""

import copy
import re
import unicodedata
from collections.abc import Hashable, Iterable

from closuregen.groundwork.inputs import spelt_out


def identifier(name: str) -> str:
    """ASCII letters, digits and underscores, with a letter first.

    >>> [identifier(name) for name in ("β_1", "p_S[3,4]", "é", "0", "_SHARES")]
    ['beta_1', 'p_S_3_4', 'e', 'x0', 'SHARES']
    """
    letters = "".join(c for c in unicodedata.normalize("NFKD", spelt_out(name)) if not unicodedata.combining(c))
    word = re.sub(r"\W+", "_", letters.removesuffix("]"), flags=re.ASCII).lstrip("_")
    return word if word[:1].isalpha() else f"x{word}"


def words(text: str) -> list[str]:
    """The words of a list that reads best as a paragraph, such as a language's keywords."""
    return text.split()


class Names:
    """Gives each thing an identifier of its own, as near to its name as the language allows.

    >>> names = Names(["sin"], longest=6, ignores_case=True)
    >>> [names(name) for name in ("r", "R", "Sin", "infection", "infectious", "r")]
    ['r', 'R_', 'Sin_', 'infect', 'infec2', 'r']
    """

    def __init__(self, reserved: Iterable[str], longest: int = 63, ignores_case: bool = False) -> None:
        self._longest, self._fold = longest, str.lower if ignores_case else str
        self._taken = set(map(self._fold, reserved))
        self._given: dict[Hashable, str] = {}

    def __call__(self, name: str, thing: Hashable = None) -> str:
        """The identifier of a thing, which is by default its name."""
        key = name if thing is None else thing
        if key not in self._given:
            word, count = identifier(name), 1
            found = word[: self._longest]
            if self._fold(found) in self._taken and len(word) < self._longest:
                found += "_"
            while self._fold(found) in self._taken:
                count += 1
                found = f"{word}_"[: self._longest - len(str(count))] + str(count)
            self._taken.add(self._fold(found))
            self._given[key] = found
        return self._given[key]

    def is_free(self, name: str) -> bool:
        """Whether a name can be its own identifier."""
        return identifier(name)[: self._longest] == name and self._fold(name) not in self._taken

    def within(self) -> "Names":
        """An inner scope, which has these names and keeps its further ones to itself."""
        inner = copy.copy(self)
        inner._taken, inner._given = set(self._taken), dict(self._given)
        return inner

    def of_all(self, names: Iterable[str]) -> dict[str, str]:
        """Identifiers for several names. One that is an identifier already keeps it, whatever its place."""
        listed = list(names)
        for name in sorted(listed, key=lambda name: not self.is_free(name)):
            self(name)
        return {name: self(name) for name in listed}
