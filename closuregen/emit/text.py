"""Equations for a terminal."""

from collections.abc import Iterable, Sequence

import sympy

from closuregen.emit import headings
from closuregen.emit.infix import InfixPrinter
from closuregen.emit.terms import short_decimal, signed_terms
from closuregen.equations.closed import Equations
from closuregen.model.symbols import dependence
from closuregen.symbolic.families import Family
from closuregen.symbolic.quantities import AnyOf, Balance, Ratio, abbreviations


class TextPrinter(InfixPrinter):
    """Like code, with the user's own names and plain divisions."""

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
        if isinstance(call, sympy.Heaviside) and call.args[1] in (0, 1):
            return self._comparison(*call.args)
        if isinstance(call, sympy.Sum):
            return f"sum({self(call.function)} over {' and '.join(map(str, call.variables))})"
        if isinstance(call, sympy.Indexed):
            return f"{call.base}[{', '.join(map(self, call.indices))}]"
        return f"{call.func.__name__.lower()}({', '.join(map(self, call.args))})"

    def _comparison(self, difference: sympy.Expr, at_zero: sympy.Expr) -> str:
        """A step function as a model writes it, with what varies on the left."""
        terms = signed_terms(difference)
        more, less = (sympy.Add(*(term for minus, term in terms if minus == side)) for side in (False, True))
        sides = [self(more), ">", self(less)]
        if more.is_number or (dependence(less) and not dependence(more)):
            sides = [self(less), "<", self(more)]
        return f"({sides[0]} {sides[1]}{'=' if at_zero else ''} {sides[2]})"


def balance_lines(balances: Sequence[Balance], closed: bool, discrete: bool = False) -> list[str]:
    """The open or the closed equations."""
    printer = TextPrinter()
    left = "next {}" if discrete else "d {}/dt"
    return [printer.assignment(left.format(printer(b.variable)), b.closed if closed else b.exact, 0) for b in balances]


def definition_lines(expressions: Iterable[sympy.Expr]) -> list[str]:
    """What the abbreviations in the expressions stand for, the outermost first."""
    printer = TextPrinter()
    defined = reversed(abbreviations(expressions))
    lines = [printer.assignment(printer(q.general if isinstance(q, Family) else q), q.definition, 0) for q in defined]
    return ["", "where", *lines] if lines else []


def _law_lines(system: Equations) -> list[str]:
    printer, (laws, sentence) = TextPrinter(), headings.shown_laws(system)
    return ["", sentence, *(printer.assignment(printer(fixed), value, 0) for fixed, value in laws)] if sentence else []


def system_text(system: Equations, parts: Iterable[str] | None, equations: Iterable[int] | None) -> str:
    """The chosen parts of a system."""
    parts = headings.chosen_parts(parts)
    balances, excerpt = headings.shown_balances(system, equations)
    printer, discrete = TextPrinter(), system.time_step is not None
    rules = {term: rule for balance in balances for term, rule in balance.rules.items()}
    sections = {
        "model": lambda: str(system.model).split("\n"),
        "legend": lambda: [f"{printer(b.variable)}: {getattr(b.variable, 'meaning', '')}" for b in balances],
        "open": lambda: balance_lines(balances, closed=False, discrete=discrete),
        "closure": lambda: [printer.statement(f"{printer(term)} ~ ", rule, 0) for term, rule in rules.items()],
        "closed": lambda: balance_lines(balances, closed=True, discrete=discrete) + _law_lines(system),
    }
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
    return "\n".join(lines + (defined or ["", "where"] if densities else defined) + densities)


def _density_lines(system: Equations, shown: Sequence[sympy.Expr]) -> list[str]:
    """The densities that expressions hold, in terms of the variables."""
    if not system.density_formulas:
        return []
    parts, printer = [*shown, *(sympy.S(symbol.definition) for symbol in abbreviations(shown))], TextPrinter()
    used = (each for each in system.density_formulas.items() if any(part.has(each[0]) for part in parts))
    return [printer.assignment(symbol.name, formula, 0) for symbol, formula in used]
