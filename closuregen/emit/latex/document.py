"""A system as LaTeX: a whole document, a fragment for a paper, or a notebook's display."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import sympy

from closuregen.emit import headings
from closuregen.emit.latex.maths import MathsPrinter, Row
from closuregen.emit.templates import render
from closuregen.equations.closed import Equations
from closuregen.groundwork.errors import ParameterError
from closuregen.groundwork.inputs import number
from closuregen.model import DEGREE, Dependence, Model, neighbours
from closuregen.symbolic.notation import Notation
from closuregen.symbolic.quantities import Balance, abbreviations
from closuregen.symbolic.tex import distinct_tex, parameter_tex, prose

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

    def __init__(self, model: Model, other_parameters: Iterable[str], room: float) -> None:
        self.model = model
        self.notation = Notation(model.states)
        self.names = distinct_tex([*model.parameters, *other_parameters], parameter_tex)
        self.names |= {neighbours(s).name: f"n({tex})" for s, tex in zip(model.states, self.notation.tex, strict=True)}
        self.names[DEGREE.name] = r"\mathrm{degree}"
        self.printer = MathsPrinter(self.names, room)
        self._defined: set[sympy.Symbol] = set()

    def display(self, rows: Sequence[Row]) -> list[str]:
        """Aligned equations."""
        return [
            f"\\begin{{align*}}\n{self.printer.aligned(rows[start : start + ROWS_PER_BLOCK])}\n\\end{{align*}}"
            for start in range(0, len(rows), ROWS_PER_BLOCK)
        ]

    def balance_rows(self, balances: Iterable[Balance], closed: bool, discrete: bool = False) -> list[Row]:
        """The open or the closed equations."""
        left = r"{}_{{t+\Delta t}}" if discrete else r"\frac{{\mathrm{{d}}}}{{\mathrm{{d}}t}} {}"
        return [Row(left.format(self.printer.inline(b.variable)), b.closed if closed else b.exact) for b in balances]

    def definition_rows(self, rows: Iterable[Row]) -> list[Row]:
        """The abbreviations that the rows need and that were not given before, the outermost first."""
        new = [symbol for symbol in abbreviations(row.right for row in rows) if symbol not in self._defined]
        self._defined.update(new)
        return [Row(symbol.tex, symbol.definition) for symbol in reversed(new)]

    def with_definitions(self, rows: Sequence[Row]) -> list[str]:
        """Equations, and then what their abbreviations stand for."""
        where = self.definition_rows(rows)
        return [*self.display(rows), "where", *self.display(where)] if where else self.display(rows)

    def model_section(self) -> Section:
        """The reactions and their rates."""
        tex = dict(zip(self.model.states, self.notation.tex, strict=True))
        rows = []
        for reaction in self.model.reactions:
            sides = reaction.reactants, reaction.products
            arrow = r" \to ".join(" + ".join(tex[state] for state in side) for side in sides)
            rows.append(Row(arrow, reaction.rate, r"\quad \text{at rate } "))
        sentences = [f"Each site is in one of the states {', '.join(f'${state}$' for state in tex.values())}."]
        if any(reaction.size == 2 for reaction in self.model.reactions):
            sentences.append(
                "A reaction of two sites takes place on an edge, at its rate for each edge; the first site turns into "
                "the first, and the second into the second."
            )
        if any(Dependence.NEIGHBOURS in reaction.depends_on for reaction in self.model.reactions):
            sentences.append("$n(X)$ is the number of a site's neighbours in state $X$.")
        return Section("Model", ["\n".join(sentences), *self.display(rows)])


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


def system_latex(
    system: Equations, fragment: bool, parts: Iterable[str] | None, equations: Iterable[int] | None, width: float | None
) -> str:
    """The chosen parts of a system."""
    balances, excerpt = headings.shown_balances(system, equations)
    setter = Typesetter(system.model, system.parameters[len(system.model.parameters) :], line_width(width, fragment))
    discrete = system.time_step is not None

    def legend() -> Section:
        entries = [
            (setter.printer.inline(variable), prose(str(variable)), prose(getattr(variable, "meaning", "")))
            for variable in (balance.variable for balance in balances)
        ]
        notes = "\n".join(map(prose, system.notation))
        return Section("Variables", [notes, render("legend.tex.jinja", entries=entries).strip()])

    def exact() -> Section:
        rows = setter.balance_rows(balances, closed=False, discrete=discrete)
        note = [system.exactness] if any(balance.rules for balance in balances) else []
        return Section("Open equations", [*note, *setter.with_definitions(rows)])

    def closure() -> Section:
        rules = {term: rule for balance in balances for term, rule in balance.rules.items()}
        rows = [Row(setter.printer.inline(term), rule, r"\approx") for term, rule in rules.items()]
        return Section("Closure", ["\n".join(map(prose, system.approximation)), *setter.with_definitions(rows)])

    def closed() -> Section:
        rows = setter.balance_rows(balances, closed=True, discrete=discrete)
        laws, sentence = headings.shown_laws(system)
        fixed = setter.display([Row(setter.printer.inline(member), value) for member, value in laws])
        return Section("Closed equations", [*setter.with_definitions(rows), prose(sentence), *fixed])

    makers = {"model": setter.model_section, "legend": legend, "open": exact, "closure": closure, "closed": closed}
    sections = [makers[part]() for part in headings.chosen_parts(parts)]
    summary = f"The closed system has {headings.size(system)}. {excerpt}".strip()
    return document(headings.title(system), summary, headings.command(system), sections, fragment, system.assumptions)


def notebook_latex(system: Equations) -> str:
    """The closed equations and their abbreviations, in one display."""
    balances, excerpt = headings.shown_balances(system, None)
    setter = Typesetter(system.model, system.parameters[len(system.model.parameters) :], NOTEBOOK_WIDTH)
    rows = setter.balance_rows(balances, closed=True, discrete=system.time_step is not None)
    return notebook_display(setter, rows if excerpt else rows + setter.definition_rows(rows), excerpt)


def notebook_display(setter: Typesetter, rows: Sequence[Row], note: str = "") -> str:
    """Equations as notebooks render them."""
    last = f" \\\\\n&\\quad \\text{{{note}}}" if note else ""
    return f"$$\\begin{{aligned}}\n{setter.printer.aligned(rows)}{last}\n\\end{{aligned}}$$"
