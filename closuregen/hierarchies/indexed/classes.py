"""What the classes of nodes by degree, by neighbourhood and one by one share: the names of their families."""

from collections.abc import Sequence

import sympy

from closuregen.hierarchies.symbolic.families import Family, Index, Letters
from closuregen.hierarchies.symbolic.notation import Notation, layer_word
from closuregen.hierarchies.symbolic.pictures import EDGE, SITE, TRIPLE, Picture
from closuregen.hierarchies.symbolic.tex import upright
from closuregen.model import Model


class Classes:
    """A model's states in code and in LaTeX, its free `letters`, and the `indices` that its families take in turn.

    Where each layer has its own, `tag` ends their names and `mark` stands above their symbols.
    """

    indices: Sequence[Index]

    def __init__(self, model: Model, layer: str = "") -> None:
        self.tag, self.mark = layer_word([layer]), upright(layer) if layer else ""
        self.model, self.states, self.letters = model, model.states, Letters(model)
        self._notation = Notation(self.states)
        self.code = dict(zip(self.states, self._notation.codes, strict=True))
        self.tex = dict(zip(self.states, self._notation.tex, strict=True))

    def word(self, *states: str) -> str:
        """States side by side, as part of an identifier."""
        return self._notation.word([[self.states.index(state) for state in states]])

    def family(self, name: str, template: str, meaning: str = "", definition: sympy.Expr | None = None) -> Family:
        """A family with as many indices as its LaTeX has places for."""
        return Family(name, template, self.indices[: template.count("#")], meaning, definition)

    def picture(self, tex: str, given: str = "", shape: tuple[int, ...] = ()) -> Picture:
        return Picture(tex, given, shape, mark=self.mark)

    def count_indices(self) -> tuple[tuple[Index, ...], tuple[Index, ...]]:
        """Two sets of indices that count each state.

        In LaTeX s and i count S and I, as in the papers, if those letters are free. Otherwise n_S and n_I do.
        """
        small = [state.lower() for state in self.states]
        (n, n_tex), (m, m_tex) = self.letters.take("n q c"), self.letters.take("m j u")
        if all(len(s) == 1 and s.isascii() and s.isalpha() for s in small) and self.letters.are_free(small):
            own = [self.letters.take(letter)[1] for letter in small]
            theirs = [f"{letter}'" for letter in own]
        else:
            own, theirs = ([f"{stem}_{{{tex}}}" for tex in self.tex.values()] for stem in (n_tex, m_tex))
        first, second = (
            tuple(Index(f"{stem}_{code}{self.tag}", tex) for code, tex in zip(self.code.values(), texs, strict=True))
            for stem, texs in ((n, own), (m, theirs))
        )
        return first, second

    def path(self, states: Sequence[str], places: str, meaning: str = "") -> Family:
        """The probability of up to three nodes in a row. `places` has `#` for each that has an index, and else `.`."""
        nodes = [self.tex[state] + "_{#}" * (place == "#") for state, place in zip(states, places, strict=True)]
        gaps = ["" if places[at : at + 2] == "##" else r"\," for at in range(len(nodes) - 1)]
        tex = "".join(node + gap for node, gap in zip(nodes, [*gaps, ""], strict=True))
        picture = self.picture(tex, shape=(SITE, EDGE, TRIPLE)[len(nodes) - 1])
        return self.family(f"p_{self.word(*states)}{self.tag}", picture.label, meaning)
