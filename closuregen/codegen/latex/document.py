"""Equations as LaTeX: a whole document, a fragment for a paper, or a notebook's display."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import sympy

from closuregen.codegen.latex import legend
from closuregen.codegen.latex.maths import MathsPrinter, Row
from closuregen.codegen.latex.model_section import ModelSymbols
from closuregen.codegen.latex.notations import Brackets, Probabilities
from closuregen.codegen.templates import render
from closuregen.graphs import Graph
from closuregen.groundwork.errors import ParameterError
from closuregen.groundwork.inputs import number
from closuregen.hierarchies.symbolic.quantities import Balance, abbreviations
from closuregen.hierarchies.symbolic.tex import prose

#: Line widths in points: A4 with the document's margins, a plain article, and a notebook's cell.
DOCUMENT_WIDTH, FRAGMENT_WIDTH, NOTEBOOK_WIDTH = 480.0, 345.0, 520.0
#: TeX holds a whole `align*` in memory, so a long list is cut into several.
ROWS_PER_BLOCK = 40


@dataclass(frozen=True)
class Section:
    """A heading, and under it paragraphs and displays, as finished LaTeX."""

    heading: str
    blocks: list[str]


class Typesetter:
    """Makes the blocks of a document about one model."""

    def __init__(self, notation: Probabilities, other_parameters: Iterable[str], room: float) -> None:
        self.notation, model = notation, notation.copies.model
        self.symbols = ModelSymbols(model, other_parameters, notation.density_tex)
        names, round_only = self.symbols.names, isinstance(notation, Brackets)
        self.printer = MathsPrinter(names, self.symbols.sum_over, room, round_only, model.numerals)
        #: The abbreviations that need no further definition.
        self.defined: set[sympy.Symbol] = set()

    def display(self, rows: Sequence[Row], packed: bool = False) -> list[str]:
        """Aligned equations. If `packed`, short ones stand side by side."""
        rows = [row if row.is_as_typed else row._replace(right=self.symbols.by_name(row.right)) for row in rows]
        blocks = (rows[start : start + ROWS_PER_BLOCK] for start in range(0, len(rows), ROWS_PER_BLOCK))
        insides = ((packed and self.printer.side_by_side(block)) or self.printer.aligned(block) for block in blocks)
        return [f"\\begin{{align*}}\n{inside}\n\\end{{align*}}" for inside in insides]

    def balance_rows(self, balances: Iterable[Balance], closed: bool, discrete: bool = False) -> list[Row]:
        """The open or the closed equations."""
        left = self.notation.stepped if discrete else r"\frac{{\mathrm{{d}}}}{{\mathrm{{d}}{1}}} {0}"
        return [
            Row(left.format(self.printer.inline(b.variable), self.symbols.time), b.closed if closed else b.exact)
            for b in balances
        ]

    def definition_rows(self, rows: Iterable[Row]) -> list[Row]:
        """The abbreviations that the rows need and that were not given before, the outermost first."""
        sides = [row.right for row in rows]
        inner = [sympy.S(symbol.definition) for symbol in abbreviations(sides) if symbol not in self.defined]
        named = [
            each for each in abbreviations(map(self.symbols.by_name, sides + inner)) if each in self.symbols.defined
        ]
        new = [symbol for symbol in dict.fromkeys([*named, *abbreviations(sides)]) if symbol not in self.defined]
        self.defined.update(new)
        return [Row(symbol.tex, symbol.definition, is_as_typed=symbol in named) for symbol in reversed(new)]

    def with_definitions(self, rows: Sequence[Row]) -> list[str]:
        """Equations, and then what their abbreviations stand for."""
        where = self.definition_rows(rows)
        return [*self.display(rows), "where", *self.display(where, packed=True)] if where else self.display(rows)

    def model_section(self, graph: Graph | None = None) -> Section:
        """The reactions and their rates."""
        sentences = self.symbols.sentences(self.printer, graph)
        return Section("Model", ["\n".join(sentences), *self.with_definitions(self.symbols.rows())])

    def convention(self, used: Collection[sympy.Symbol], by_degree: bool = False) -> list[str]:
        """Sentences on the notation. `used` holds the symbols of the equations, as probabilities."""
        degree, letter = self.notation.copies.degree, self.symbols.degree
        is_number = degree is None or degree.is_number
        sentences = list(
            legend.convention(self.notation, letter if is_number else self.printer.inline(degree), used, by_degree)
        )
        if is_number and degree is not None and self.notation.copies.of_motifs:
            sentences.append(f"Here ${letter} = {self.printer.inline(degree)}$.")
        elif tree := self.notation.copies.tree:
            degrees = (f"${self.printer.inline(k)}$ in {prose(layer)}" for layer, k in tree.layer_degrees.items())
            sentences.append(f"The degrees are {', '.join(degrees)}.")
        elif is_number and degree is not None and isinstance(self.notation, Brackets):
            sentences.append(f"The degree is ${letter} = {self.printer.inline(degree)}$.")
        return [*sentences, *legend.rate_sentences(used)]


def without_code(section: Section) -> Section:
    """Without the sentences that begin with "In code", and the remarks on that in brackets."""
    remarks = r"\s*In code\b.*?(?:\.(?=\s|$)|$)| \([^()]*\bin code\b[^()]*\)"
    return Section(section.heading, [re.sub(remarks, "", block, flags=re.MULTILINE) for block in section.blocks])


def line_width(width: float | None, fragment: bool) -> float:
    """The width at which equations break."""
    if width is None:
        return FRAGMENT_WIDTH if fragment else DOCUMENT_WIDTH
    if (points := number(width, "the line width")) < 150:
        raise ParameterError(f"the line width is in points, and must be at least 150, not {points:g}")
    return points


def document(
    title: str, summary: str, command: str, sections: Sequence[Section], fragment: bool, assumptions: Sequence[str]
) -> str:
    """Sections, with or without a preamble. A document sets the assumptions first; a fragment has them as comments."""

    def comment(text: str) -> str:
        return "".join(char if " " <= char <= "~" else "?" for char in text)

    return render(
        "document.tex.jinja",
        fragment=fragment,
        title=prose(title),
        summary=prose(summary),
        command=comment(command),
        assumptions=[comment(each) if fragment else prose(each) for each in assumptions],
        sections=sections,
    )


def notation_flag(notation: str) -> str:
    """What the command line needs for a notation."""
    return "" if notation == Probabilities.name else f" --notation {notation}"


def notebook_display(setter: Typesetter, rows: Sequence[Row], note: str = "") -> str:
    """Equations as notebooks render them."""
    last = f" \\\\\n&\\quad \\text{{{note}}}" if note else ""
    return f"$$\\begin{{aligned}}\n{setter.printer.aligned(rows)}{last}\n\\end{{aligned}}$$"
