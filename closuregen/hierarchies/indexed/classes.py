"""What the classes of nodes by degree, by neighbourhood and one by one share: the names of their families."""

from collections.abc import Sequence

import sympy

from closuregen.hierarchies.symbolic.families import Family, Index, Letters
from closuregen.hierarchies.symbolic.notation import Notation
from closuregen.hierarchies.symbolic.pictures import EDGE, SITE, TRIPLE, Picture
from closuregen.model import Model


class Classes:
    """A model's states in code and in LaTeX, its free `letters`, and the `indices` that its families take in turn."""

    indices: Sequence[Index]

    def __init__(self, model: Model) -> None:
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

    def path(self, states: Sequence[str], places: str, meaning: str = "") -> Family:
        """The probability of up to three nodes in a row. `places` has `#` for each that has an index, and else `.`."""
        nodes = [self.tex[state] + "_{#}" * (place == "#") for state, place in zip(states, places, strict=True)]
        gaps = ["" if places[at : at + 2] == "##" else r"\," for at in range(len(nodes) - 1)]
        tex = "".join(node + gap for node, gap in zip(nodes, [*gaps, ""], strict=True))
        picture = Picture(tex, shape=(SITE, EDGE, TRIPLE)[len(nodes) - 1])
        return self.family(f"p_{self.word(*states)}", picture.label, meaning)
