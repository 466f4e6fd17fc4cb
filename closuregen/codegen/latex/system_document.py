"""The sections of a closed system's LaTeX."""

from collections.abc import Iterable

import sympy

from closuregen.codegen import headings
from closuregen.codegen.latex import legend
from closuregen.codegen.latex.copies import Copies
from closuregen.codegen.latex.document import (
    NOTEBOOK_WIDTH,
    Section,
    Typesetter,
    document,
    line_width,
    notation_flag,
    notebook_display,
    without_code,
)
from closuregen.codegen.latex.maths import Row
from closuregen.codegen.latex.notations import Brackets, Probabilities, notation_named
from closuregen.codegen.presentation import Presentation
from closuregen.codegen.templates import render
from closuregen.equations.closed import Equations
from closuregen.equations.families import Families
from closuregen.equations.general import General
from closuregen.equations.tables import Tables
from closuregen.groundwork.errors import ClosureError
from closuregen.hierarchies.symbolic.families import Member
from closuregen.hierarchies.symbolic.pictures import picture_of
from closuregen.hierarchies.symbolic.quantities import Balance
from closuregen.hierarchies.symbolic.tex import prose

_SITES = "Equations for single sites, which follow from those, are shown first."
_SUMS = "Single sites need no equations of their own, since they are sums of the variables:"


class Typeset:
    """A system's equations in a notation, as the SymPy expressions that are printed.

    Attributes
    ----------
    sites, balances
        The equations of single sites that are not variables, and the chosen equations of the variables.
    closed
        Those of them that the closed system obeys.
    densities
        Single sites as sums of the variables.
    has_closed_sites
        Whether `closed` begins with `sites`.
    used
        The symbols of all these, as probabilities.
    """

    def __init__(
        self, system: Equations, notation: str = Probabilities.name, equations: Iterable[int] | None = None
    ) -> None:
        kind, first = notation_named(notation), system.unknowns[0]
        if kind is not Probabilities and not picture_of(first.family if isinstance(first, Member) else first):
            raise ClosureError(
                f"the notation {notation} is for patterns of sites, and {system.closure} does not track any; use "
                f"{Probabilities.name}. The notation suits mean-field, pair, the clusters, and the closures by "
                "triangles, distances and degrees"
            )
        is_layered = isinstance(form := system.form, Families) and (any(form.layers) or form.has_households)
        if kind is not Probabilities and (is_layered or system.graph.period):
            raise ClosureError(
                f"the notation {notation} knows no households, degrees by layer or positions; use {Probabilities.name}"
            )
        self.shown = shown = Presentation(system, equations, may_sum=kind is Probabilities)
        variables = system.unknowns if system.has_families else ()
        self.notation = kind(
            Copies.of_system(system), system.graph_symbols, variables, system.factorises, system.time_step is not None
        )
        sites, densities = ([], []) if kind is Probabilities else (shown.sites, shown.densities)
        self.used = legend.symbols_of([*sites, *shown.balances])
        written = self.notation.balances([*sites, *shown.balances])
        self.sites, self.balances = written[: len(sites)], written[len(sites) :]
        is_closed = bool(sites) and shown.sites_are_closed
        self.closed = written if is_closed else self.balances
        symbols = [self.notation.split(density)[0] for density in densities]
        self.densities = [symbol for symbol in symbols if symbol.definition is not None]
        self.has_closed_sites = is_closed

    @property
    def rules(self) -> dict[sympy.Expr, sympy.Expr]:
        """The closure."""
        return {term: rule for balance in self.closed for term, rule in balance.rules.items()}


class _Sections:
    """Each part of the document. An abbreviation is defined in the first that needs it."""

    def __init__(self, system: Equations, typeset: Typeset, room: float) -> None:
        self._system, self._typeset, self._discrete = system, typeset, system.time_step is not None
        self._has_cases = False
        self.setter = Typesetter(typeset.notation, system.parameters[len(system.model.parameters) :], room)

    def legend(self, has_names: bool) -> Section:
        system, typeset, setter = self._system, self._typeset, self.setter
        variables = system.unknowns if system.has_families else [each.variable for each in typeset.shown.balances]
        listed = [] if typeset.shown.general or (typeset.shown.sums and self._discrete) else variables
        entries = [
            (self._entry(each), prose(str(each)) * has_names, prose(getattr(each, "meaning", ""))) for each in listed
        ]
        entries += [(tex, "", meaning) for tex, meaning in legend.glossary(system, setter.symbols.names, typeset.used)]
        if typeset.has_closed_sites and not system.reduced:
            sums = (f"{each.tex} = {setter.printer.inline(each.definition)}" for each in typeset.densities)
            entries[:0] = [(tex, "", "") for tex in sums]
        has_patterns = any(picture_of(each.family if isinstance(each, Member) else each) for each in variables)
        notes = setter.convention(typeset.used, isinstance(system.form, Families)) if has_patterns else []
        notes += map(prose, typeset.shown.notes)
        notes += legend.summed_patterns(typeset.notation, typeset.used) if typeset.shown.is_summed else ()
        notes += legend.index_sentences(system, typeset.used)
        notes += legend.sum_sentences(typeset.balances, self._discrete) if typeset.shown.sums else ()
        notes += (
            legend.family_sentences(general.labels, typeset.used, typeset.balances)
            if (general := typeset.shown.general)
            else ()
        )
        return Section(
            "Variables", ["\n".join(notes), *[render("legend.tex.jinja", entries=entries).strip()] * bool(entries)]
        )

    def exact(self) -> Section:
        balances = [*self._typeset.sites, *self._typeset.balances]
        note = [self._system.exactness] if any(balance.rules for balance in balances) else []
        return Section("Open equations", [*note, *self.setter.with_definitions(self._rows(balances, closed=False))])

    def closure(self) -> Section:
        rows = [Row(self.setter.printer.inline(term), rule, r"\approx") for term, rule in self._typeset.rules.items()]
        approximation = "\n".join(map(prose, self._system.approximation))
        if isinstance(form := self._system.form, Tables) and form.unions:  # each rule would only add a tilde
            return Section("Closure", [approximation, render("factors.tex.jinja").strip()])
        blocks = [approximation, *self.setter.with_definitions(rows), *self._cases(self._typeset.shown.sums)]
        return Section("Closure", blocks)

    def general(self) -> Section:
        general, setter = headings.general_of(self._system), self.setter
        rows = self._rows([general.balance], closed=True)
        where = setter.definition_rows([*rows, *(Row("", each) for each in general.transitions)])
        notes = (
            []
            if self._typeset.shown.sums
            else legend.sum_sentences([general.balance, Balance(0, sum(general.transitions))], self._discrete)
        )
        lead = "\n".join([general.sentence * (not general.cases), *notes])
        return Section("General equation", [*setter.display(rows), lead, *setter.display(where), *self._cases(general)])

    def _cases(self, general: General | None) -> list[str]:
        """The steps of a site, the first time that they are needed."""
        if not (general and general.cases) or self._has_cases:
            return []
        rows, self._has_cases = [Row(self.setter.printer.inline(a), b) for a, b in general.cases.items()], True
        return ["A site steps with the probability", *self.setter.with_definitions(rows), general.sentence]

    def closed(self) -> Section:
        typeset, setter = self._typeset, self.setter
        sums = [Row(symbol.tex, symbol.definition) for symbol in typeset.densities if not typeset.has_closed_sites]
        lead = [_SUMS, *setter.with_definitions(sums), "The variables obey"] if sums else []
        laws, sentence = headings.shown_laws(self._system)
        sides = (typeset.notation.equation(*law) for law in laws)
        fixed = setter.display([Row(setter.printer.inline(member), value) for member, value in sides])
        equations = setter.with_definitions(self._rows(typeset.closed, closed=True))
        return Section(
            "Closed equations", [*lead, *equations, *self._cases(typeset.shown.sums), prose(sentence), *fixed]
        )

    def _rows(self, balances: Iterable[Balance], closed: bool) -> list[Row]:
        return self.setter.balance_rows(balances, closed, self._discrete)

    def _entry(self, variable: sympy.Expr) -> str:
        notation, inline = self._typeset.notation, self.setter.printer.inline
        symbol, factor = notation.split(variable)
        return f"{inline(symbol)} = {inline(variable / factor)}" if isinstance(notation, Brackets) else inline(symbol)


def system_latex(
    system: Equations,
    fragment: bool,
    parts: Iterable[str] | None,
    equations: Iterable[int] | None,
    width: float | None,
    notation: str,
) -> str:
    """The chosen parts of a system."""
    typeset, chosen = Typeset(system, notation, equations), headings.chosen_parts(parts)
    made = _Sections(system, typeset, line_width(width, fragment))
    if (not system.reduced) if typeset.has_closed_sites else "closed" in chosen:  # they are then defined elsewhere
        made.setter.defined.update(typeset.densities)
    if parts is None and equations is None and system.general and typeset.shown.excerpt and not typeset.shown.sums:
        chosen += ["general"] * (bool(typeset.balances) and notation == Probabilities.name)
    has_names = "names" in chosen
    chosen = list(dict.fromkeys("legend" if part == "names" else part for part in chosen))
    makers = {"model": lambda: made.setter.model_section(system.graph), "general": made.general}
    makers["legend"] = lambda: made.legend(has_names)
    if typeset.balances:
        makers |= {"open": made.exact, "closure": made.closure, "closed": made.closed}
    sections = [makers[part]() for part in chosen if part in makers]
    sections = sections if has_names else list(map(without_code, sections))
    summary = f"The closed system has {headings.size(system)}. {typeset.shown.excerpt}".strip()
    if typeset.has_closed_sites:
        summary += f" {_SITES}"
    command = headings.command(system) + notation_flag(notation)
    return document(headings.title(system), summary, command, sections, fragment, system.assumptions)


def notebook_latex(system: Equations) -> str:
    """The closed equations and their abbreviations, in one display."""
    typeset = Typeset(system)
    setter, excerpt = _Sections(system, typeset, NOTEBOOK_WIDTH).setter, typeset.shown.excerpt
    rows = setter.balance_rows(typeset.closed, closed=True, discrete=system.time_step is not None)
    return notebook_display(setter, rows if excerpt else rows + setter.definition_rows(rows), excerpt)
