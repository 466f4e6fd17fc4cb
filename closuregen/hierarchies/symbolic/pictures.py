"""What a probability is of, kept with its LaTeX so that another notation can write it differently."""

import itertools
from dataclasses import dataclass, replace

from closuregen.hierarchies.symbolic.families import Family
from closuregen.hierarchies.symbolic.quantities import Quantity
from closuregen.hierarchies.symbolic.tex import upright

#: The shapes of a site, an edge and a path of two edges.
SITE, EDGE, TRIPLE = (0,), (1, 1), (1, 2, 1)


@dataclass(frozen=True)
class Picture:
    r"""A pattern in LaTeX, with what it is conditioned on.

    Attributes
    ----------
    shape
        For each site of a tree, its number of neighbours within the pattern. Empty if the symbol's `pattern` tells.
    closes
        Whether a further edge closes a triangle.
    mark, accent, primes
        What tells it from others of the same states: a superscript, `hat` or `tilde`, and a number of primes.
    has_counts
        Whether its sites have subscripts that count their further neighbours.
    is_count
        Whether it is a number of such patterns for each site, and not a probability.
    layers
        That of each bond.
    place
        The position of its table, on a lattice with a period.

    Examples
    --------
    >>> print(Picture("SI", mark="2", accent="hat").label)
    \hat{P}^{2}(SI)
    """

    tex: str
    given: str = ""
    shape: tuple[int, ...] = ()
    closes: bool = False
    mark: str = ""
    accent: str = ""
    primes: int = 0
    has_counts: bool = False
    is_count: bool = False
    layers: tuple[str, ...] = ()
    place: str = ""

    @property
    def is_array(self) -> bool:
        """Whether it has several rows."""
        return "smallmatrix" in self.tex + self.given

    @property
    def superscript(self) -> str:
        """The marks, raised."""
        return f"^{{{self.marks}}}" if self.marks else ""

    @property
    def marks(self) -> str:
        """The layers, and then the mark."""
        layers = self.layers[:1] if len(set(self.layers)) == 1 else self.layers
        runs = [(layer, len(list(own))) for layer, own in itertools.groupby(filter(None, layers))]
        shown = (rf"{count}\,{upright(layer)}" if count > 1 else upright(layer) for layer, count in runs)
        return ",".join([*shown, *filter(None, [self.mark])])

    @property
    def label(self) -> "Label":
        """P(pattern), or P(pattern | given), with brackets that fit."""
        label = Label(f"[{self.tex}]" if self.is_count else self.as_argument("P", r"\mid", r"\middle|"))
        label.picture = self
        return label

    def accented(self, letter: str) -> str:
        """A letter under the accent, with the mark."""
        return (rf"\{self.accent}{{{letter}}}" if self.accent else letter) + self.superscript

    def as_argument(self, letter: str, bar: str, tall_bar: str) -> str:
        """The pattern in round brackets after a letter."""
        if self.is_array:
            inside = (
                rf"\!\left({self.tex}\,{tall_bar}\,{self.given}\right)" if self.given else rf"\!\left({self.tex}\right)"
            )
        else:
            inside = f"({self.tex} {bar} {self.given})" if self.given else f"({self.tex})"
        return self.accented(letter) + f"_{{{self.place}}}" * bool(self.place) + inside + "'" * self.primes


class Label(str):
    """The LaTeX of a probability, which remembers its picture."""

    picture: Picture


def picture_of(symbol: Quantity) -> Picture | None:
    """What a quantity or a family is the probability of, if it is one."""
    label = symbol.template if isinstance(symbol, Family) else symbol.tex
    return label.picture if isinstance(label, Label) else None


def estimate_tex(symbol: Quantity, accent: str) -> str:
    """The LaTeX of a closure's estimate of a probability."""
    picture = picture_of(symbol)
    assert picture is not None
    return replace(picture, accent=accent).label
