"""Patterns whose sites hold variables in place of states, so that one formula stands for all configurations."""

from collections.abc import Sequence
from dataclasses import replace

import sympy
from sympy.printing.latex import LatexPrinter

from closuregen.groundwork.lazy import Memo
from closuregen.hierarchies.patches.frame import Placed
from closuregen.hierarchies.patches.region import Reach, Region
from closuregen.hierarchies.symbolic.families import Family, Index, Label, Letters
from closuregen.hierarchies.symbolic.notation import ASKED, SUMMED, Notation
from closuregen.hierarchies.symbolic.pictures import Picture
from closuregen.model import Model


class Among(sympy.Function):
    """`Among(letter, state, *sites)` is the number of those sites that are in the state."""

    def _latex(self, printer: LatexPrinter, exp: str | None = None) -> str:
        letter, state, *sites = map(printer._print, self.args)
        return f"{letter}_{{{state}}}({''.join(sites)})"


class VariableStates:
    """The symbols of one model's formulas.

    Attributes
    ----------
    labels
        One for each state.
    inside, outside
        By its number, the variable of a site of the cluster, and of one beyond it.
    """

    def __init__(self, model: Model, region: Region | None = None) -> None:
        axes = region.frame.names if isinstance(region, Placed) else ()
        self._notation, self.letters = Notation(model.states), Letters(model, *axes)
        self.labels = list(map(Label, self._notation.codes, self._notation.tex))
        choices = ("x s u", "y z v u")
        self.whole, self._beyond = (Index(*self.letters.take(each)) for each in choices)
        self.inside, self.outside = (Memo(lambda at, own=own: _numbered(own, at)) for own in (self.whole, self._beyond))
        self._letter = Index(*self.letters.take("n c"))

    def picture(self, region: Region, cells: Sequence[str | int], reach: Reach | None = None) -> Picture:
        """With this LaTeX on the sites of a region, and then on those of a reach. A cell may be `SUMMED` or `ASKED`."""
        codes = [at if isinstance(cell, str) else cell for at, cell in enumerate(cells)]
        size, notation = len(region.sites), self._notation.showing(list(map(str, cells)))
        return region.picture(notation, codes[:size], reach and reach._replace(states=tuple(codes[size:])))[1]

    def probability(self, region: Region, reach: Reach | None = None, primes: int = 0, name: str = "p") -> Family:
        """That of the states of a region's sites, and of those of a reach."""
        indices = [
            *map(self.inside, range(len(region.sites))),
            *map(self.outside, range(len(reach.states) if reach else 0)),
        ]
        picture = replace(
            self.picture(region, slots(len(indices)), reach), primes=primes, closes=bool(reach and reach.closing)
        )
        return Family(name + region.tag, picture.label, indices)

    def conditional(self, region: Region, given: Sequence[int], asked: Sequence[int]) -> Family:
        """That of the states of some sites of a region, given those of others. It takes the given first."""
        marks = dict(zip((*given, *asked), slots(len(given) + len(asked)), strict=True))
        cells = [ASKED if site in asked and given else marks.get(site, SUMMED) for site in range(len(region.sites))]
        picture = self.picture(region, cells)
        if given:
            picture = replace(picture, tex="".join(marks[site] for site in asked), given=picture.tex)
        words = ("_".join(str(site + 1) for site in part) for part in (asked, given) if part)
        return Family(
            f"p_{'_given_'.join(words)}{region.tag}", picture.label, list(map(self.inside, range(len(marks))))
        )

    def count(self, state: int, values: Sequence[sympy.Expr]) -> sympy.Expr:
        """How many of some labels and variables are a state."""
        free = sorted(
            (each for each in values if not isinstance(each, Label)),
            key=lambda each: (each.name[0], len(each.name), each.name),
        )
        return values.count(self.labels[state]) + (
            Among(self._letter, self.labels[state], *free) if free else sympy.S.Zero
        )

    def summed(self, term: sympy.Expr, variables: Sequence[sympy.Expr]) -> sympy.Expr:
        """The sum over all states of some variables."""
        return sympy.Sum(term, *((each, 0, len(self.labels) - 1) for each in variables)) if variables else term


def slots(count: int) -> list[str]:
    """The places of a family's first indices in its LaTeX."""
    return [f"#{at + 1}" for at in range(count)]


def _numbered(letter: Index, at: int) -> Index:
    return Index(f"{letter.name}{at + 1}", f"{letter.tex}_{{{at + 1}}}")
