"""How a pattern is named in code and drawn in LaTeX."""

import itertools
import re
import unicodedata
from collections.abc import Mapping, Sequence

import numpy as np

from closuregen.graphs import Lattice, Site
from closuregen.groundwork.inputs import spelt_out
from closuregen.hierarchies.symbolic.quantities import Quantity
from closuregen.hierarchies.symbolic.tex import distinct_tex, state_tex

#: What a site of a picture can hold besides the index of a state: it is summed over, or its state is asked about.
SUMMED, ASKED = -1, -2
#: The state of a site that a rate counts, where a move stands for the sum over those.
FREE = -3
PICTURE_NOTE = "In a picture, a dot marks a site that is summed over, and a star a site whose state is asked about."

LAYER_NOTE = (
    "A pattern is marked with the layers of its bonds, in the order of the sites to which they lead; or with one, if "
    "they all lie in that. A number before a layer repeats it. In code, its name ends with them."
)

Grid = Sequence[Sequence[int | None]]


class Notation:
    """The names of patterns over some states. Different patterns get different names, whatever the states are called.

    >>> Notation(["S", "I"]).word([[0, 1], [1, SUMMED]])
    'SI_Ix'
    >>> Notation(["empty", "S_1"]).word([[0, 1], [1, 1]])
    'empty_S1__S1_S1'
    """

    def __init__(self, states: Sequence[str]) -> None:
        self.states = tuple(states)
        codes: list[str] = []
        for index, state in enumerate(states):
            code = re.sub("[^A-Za-z0-9]", "", unicodedata.normalize("NFKD", spelt_out(state))) or f"s{index}"
            while code in codes or code in {"given", "any"}:
                code += "v"
            codes.append(code)
        self.codes = tuple(codes)
        self._gap = "" if all(len(code) == 1 for code in codes) else "_"
        blank = next((letter for letter in "xozq" if letter not in codes), None)
        if blank is None:
            blank, self._gap = "any", "_"
        self._code = dict(enumerate(codes)) | dict.fromkeys([None, SUMMED, ASKED], blank)
        self.tex = tuple(distinct_tex(states, state_tex).values())
        self._tex = dict(enumerate(self.tex)) | {None: "", SUMMED: r"\cdot", ASKED: r"\ast"}
        #: The separator between rows in a name. It never occurs within a row.
        self.joint = self._gap + "_"

    def showing(self, texts: Sequence[str]) -> "Notation":
        """One in which the state with each index is drawn as this LaTeX."""
        other = Notation([f"s{index}" for index in range(len(texts))])
        other.tex, other._gap = tuple(texts), "_" * (bool(self._gap) or any("to" in text for text in texts))
        other._tex |= {SUMMED: r"{\cdot}", ASKED: r"{\ast}", **dict(enumerate(texts))}
        return other

    def word(self, *layers: Grid) -> str:
        """A picture as part of an identifier, row by row."""
        return f"{self.joint}_".join(
            self.joint.join(self._gap.join(self._code[cell] for cell in row) for row in rows) for rows in layers
        )

    def line(self, cells: Sequence[int | None]) -> str:
        """States side by side, in LaTeX."""
        return (r"\," if self._gap else "").join(self._tex[cell] for cell in cells)

    def array(self, *layers: Grid) -> str:
        """A picture in LaTeX. Layers stand side by side."""
        if len(layers) == len(layers[0]) == 1 and None not in layers[0][0]:
            return self.line(layers[0][0])
        return r"\,;\,".join(
            r"\begin{smallmatrix}"
            + r"\\".join("&".join(self._tex[cell] for cell in row) for row in rows)
            + r"\end{smallmatrix}"
            for rows in layers
        )

    def initial_densities(self) -> tuple[Quantity, ...]:
        """A symbol for the density of each state at the start."""
        return tuple(
            Quantity(f"rho_{code}", rf"\rho_{{{tex}}}") for code, tex in zip(self.codes, self.tex, strict=True)
        )


def layer_word(layers: Sequence[str]) -> str:
    """What ends the name of a pattern whose bonds lie in these layers."""
    return "".join(f"_{layer}" for layer in layers if layer)


def lattice_word(notation: Notation, lattice: Lattice, cells: Mapping[Site, int]) -> str:
    """A pattern's name, laid out by cell so that it fixes the pattern up to translation."""
    padded = {(0, 0, *site)[-4:]: cell for site, cell in cells.items()}  # layer, row, column, index
    low = [min(site[axis] for site in padded) for axis in range(3)]
    spots = {
        (layer - low[0], row - low[1], (column - low[2]) * len(lattice.sites) + index): cell
        for (layer, row, column, index), cell in padded.items()
    }
    return notation.word(*([_trimmed(row) for row in rows] for rows in _filled(spots)))


def lattice_array(notation: Notation, lattice: Lattice, cells: Mapping[Site, int]) -> str:
    """A pattern in LaTeX, as it lies on the lattice."""
    sites = list(cells)
    if lattice.dimension == 3:
        spots = [(*site[:2], site[2] * len(lattice.sites) + site[3]) for site in sites]
    else:
        spots = [(0, -y, x) for x, y in lattice.on_the_page(sites).round(6)]
    ranks = [np.unique(column, return_inverse=True)[1].tolist() for column in zip(*spots, strict=True)]
    return notation.array(*_filled(dict(zip(zip(*ranks, strict=True), cells.values(), strict=True))))


def _filled(spots: Mapping[tuple[int, int, int], int]) -> list[list[list[int | None]]]:
    layers, rows, columns = (range(max(axis) + 1) for axis in zip(*spots, strict=True))
    return [[[spots.get((layer, row, column)) for column in columns] for row in rows] for layer in layers]


def _trimmed(row: Sequence[int | None]) -> Sequence[int | None]:
    return list(itertools.dropwhile(lambda cell: cell is None, reversed(row)))[::-1] or [None]
