"""Equations for a terminal."""

import textwrap
from collections.abc import Iterable, Sequence

import sympy

from closuregen.codegen import headings
from closuregen.codegen.collecting import Collector
from closuregen.codegen.infix import InfixPrinter
from closuregen.codegen.presentation import Presentation, general_balances
from closuregen.codegen.terms import short_decimal
from closuregen.equations.closed import Equations
from closuregen.equations.tables import Tables
from closuregen.hierarchies.patterns.variable_states import Among
from closuregen.hierarchies.symbolic.families import Count, Family, Is
from closuregen.hierarchies.symbolic.pictures import picture_of
from closuregen.hierarchies.symbolic.quantities import AnyOf, Balance, Quantity, Ratio, abbreviations, atoms_behind
from closuregen.model.comparisons import Comparison, with_comparisons


class TextPrinter(InfixPrinter):
    """Like code, with the user's own names and plain divisions."""

    def statement(self, head: str, expression: sympy.Expr, indent: int = 4, tail: str = "", comment: str = "") -> str:
        return super().statement(head, with_comparisons(expression), indent, tail, comment)

    def name(self, symbol: sympy.Symbol) -> str:
        return str(symbol.name)

    def decimal(self, number: sympy.Expr) -> str:
        return short_decimal(number)

    def call(self, call: sympy.Expr) -> str:
        if isinstance(call, AnyOf):
            return f"({self(call.spelt_out())})"
        if isinstance(call, Ratio):
            top, bottom = call.args
            return f"{self.factor(top) if top.is_Add else self(top)} / {self.factor(bottom)}"
        if isinstance(call, Comparison):
            return f"({self(call.args[0])} {call.relation} {self(call.args[2])})"
        if isinstance(call, Among):
            return f"count({self(call.args[1])} among {', '.join(map(self, call.args[2:]))})"
        if isinstance(call, Is):
            return f"({self(call.args[0])} == {self(call.args[1])})"
        if isinstance(call, sympy.Sum) and isinstance(call.variables[0], Count):
            ranges = (f"{count} = {low}..{self(high)}" for count, low, high in reversed(call.limits))
            return f"sum({self(call.function)} over {' and '.join(ranges)})"
        if isinstance(call, sympy.Sum):
            return f"sum({self(call.function)} over {' and '.join(map(str, call.variables))})"
        if isinstance(call, sympy.Indexed):
            return f"{call.base}[{', '.join(map(self, call.indices))}]"
        return f"{call.func.__name__.lower()}({', '.join(map(self, call.args))})"


def balance_lines(balances: Sequence[Balance], closed: bool, discrete: bool = False) -> list[str]:
    """The open or the closed equations."""
    printer = TextPrinter()
    left = "next {}" if discrete else "d {}/dt"
    return [printer.assignment(left.format(printer(b.variable)), b.closed if closed else b.exact, 0) for b in balances]


def definition_lines(expressions: Sequence[sympy.Expr]) -> list[str]:
    """What the abbreviations in the expressions stand for, the outermost first."""
    printer = TextPrinter()
    defined = reversed(abbreviations(expressions))
    lines = [printer.assignment(printer(q.general if isinstance(q, Family) else q), q.definition, 0) for q in defined]
    others = (q for q in atoms_behind(expressions, Quantity) if q.definition is None and q.name.startswith("mean_flux"))
    lines += sorted(f"{q.name} is {q.meaning}" for q in others)
    return ["", "where", *lines] if lines else []


def _law_lines(system: Equations) -> list[str]:
    printer, (laws, sentence) = TextPrinter(), headings.shown_laws(system)
    return ["", sentence, *(printer.assignment(printer(fixed), value, 0) for fixed, value in laws)] if sentence else []


def _shown(system: Equations, equations: Iterable[int] | None) -> tuple[list[Balance], str]:
    """The equations as the module has them or, where a rate counts around several sites, with sums over counts.

    Those of families hold their indices, unless some are chosen.
    """
    counts_far = system.factorises and any(reaction.counts_far for reaction in system.model.reactions)
    if not (counts_far or (equations is None and (system.is_long or general_balances(system)))):
        return headings.shown_balances(system, equations)
    shown, collected = Presentation(system, equations), Collector(system.graph_symbols).collected
    return [
        Balance(b.variable, collected(b.exact), b.rules, collected(b.closed)) for b in shown.balances
    ], shown.excerpt


def system_text(system: Equations, parts: Iterable[str] | None, equations: Iterable[int] | None) -> str:
    """The chosen parts of a system."""
    parts = headings.chosen_parts(parts)
    balances, excerpt = _shown(system, equations)
    printer, discrete = TextPrinter(), system.time_step is not None
    rules = {term: rule for balance in balances for term, rule in balance.rules.items()}
    sections = {
        "model": lambda: str(system.model).split("\n"),
        "legend": lambda: [f"{printer(b.variable)}: {getattr(b.variable, 'meaning', '')}" for b in balances],
        "open": lambda: balance_lines(balances, closed=False, discrete=discrete),
        "closure": lambda: [printer.statement(f"{printer(term)} ~ ", rule, 0) for term, rule in rules.items()],
        "closed": lambda: balance_lines(balances, closed=True, discrete=discrete) + _law_lines(system),
    }
    sections |= {"names": sections["legend"], "general": lambda: _general_lines(system)}
    printed = {
        "open": [balance.exact for balance in balances],
        "closure": list(rules.values()),
        "closed": [balance.closed for balance in balances],
    }
    lines = [f"{headings.title(system)}: {headings.size(system)}"]
    if excerpt:
        lines.append(excerpt)
    for part in parts:
        lines += ["", *sections[part]()]
    shown = [expression for part in parts for expression in printed.get(part, [])]
    defined, densities = definition_lines(shown), _density_lines(system, shown)
    lines += (defined or ["", "where"] if densities else defined) + densities
    if isinstance(system.form, Tables) and system.form.unions and any(map(_is_estimate, atoms_behind(shown, Quantity))):
        in_words = system.approximation[0].replace("A P with a tilde (q in code)", "Each q")  # no formula defines it
        lines += ["", *textwrap.wrap(in_words, 116)]
    return "\n".join(lines)


def _general_lines(system: Equations) -> list[str]:
    general, printer = headings.general_of(system), TextPrinter()
    cases = [printer.assignment(printer(left), right, 0) for left, right in general.cases.items()]
    lines = balance_lines([general.balance], closed=True, discrete=system.time_step is not None)
    return [*lines, *definition_lines([general.balance.closed, *general.transitions, *general.cases.values()]), *cases]


def _is_estimate(symbol: Quantity) -> bool:
    return bool((picture := picture_of(symbol)) and picture.accent)


def _density_lines(system: Equations, shown: Sequence[sympy.Expr]) -> list[str]:
    """The densities that expressions hold, in terms of the variables."""
    used = atoms_behind(shown) if system.density_formulas else set()
    return [
        TextPrinter().assignment(each.name, value, 0) for each, value in system.density_formulas.items() if each in used
    ]
