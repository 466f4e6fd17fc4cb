"""A user's own closure rules, put in place of a system's."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TypeVar

import sympy

from closuregen.equations.closed import Equations
from closuregen.equations.lines import Lines
from closuregen.groundwork.errors import ClosureError, quote, suggest
from closuregen.model.rates import NUMPY_NAMES
from closuregen.symbolic.quantities import Balance, Quantity, Ratio, written_out

Closed = TypeVar("Closed", bound=Equations)


def with_rules(system: Closed, rules: Iterable[sympy.Eq], name: str, approximation: str) -> Closed:
    """See `System.with_rules`."""
    if not isinstance(system.form, Lines) or system.reduced:
        raise ClosureError(
            f"the rules of {system.closure} cannot be replaced here; start from an unreduced system that is written "
            "line by line, such as pair, bethe:2 or a cluster of up to 64 equations"
        )
    untracked = {term.name: term for balance in system.balances for term in balance.rules}
    chosen = {}
    for rule in rules:
        if not isinstance(rule, sympy.Eq):
            raise ClosureError(f"a rule is sympy.Eq(untracked probability, its replacement), not {quote(rule)}")
        if (term := str(rule.lhs)) not in untracked:
            raise ClosureError(f"{quote(term)} is no untracked probability here{suggest(term, untracked)}")
        chosen[untracked[term]] = _guarded(_in_symbols_of(system, rule.rhs))
    added = {s for right in chosen.values() for s in written_out(right).free_symbols if s.name not in system.symbols}
    balances = [
        Balance(old.variable, old.exact, {term: chosen.get(term, rule) for term, rule in old.rules.items()})
        for old in system.balances
    ]
    return replace(
        system,
        closure=name,
        balances=balances,
        graph_symbols=(*system.graph_symbols, *sorted(added, key=str)),
        approximation=(approximation or f"That of {system.closure}, with {len(chosen)} of its rules replaced.",),
        extent=None,
    )


def _in_symbols_of(system: Equations, right: sympy.Expr) -> sympy.Expr:
    """Symbols count by name, so that `sympy.Symbol("p_SI")` is the variable, and never a new parameter."""
    for call in right.atoms(sympy.Function):
        if call.func not in NUMPY_NAMES:
            raise ClosureError(f"a rule takes the functions that a rate takes, and {call.func} is not among them")
    meant = {}
    for symbol in right.free_symbols:
        if symbol.name in system.symbols:
            meant[symbol] = symbol if isinstance(symbol, Quantity) else system.symbols[symbol.name]
        elif isinstance(symbol, Quantity) and symbol.definition is not None and symbol.definition.is_number:
            meant[symbol] = symbol  # a measured coefficient of the graph
        elif isinstance(symbol, Quantity) or symbol.name.startswith("p_"):
            raise ClosureError(f"{quote(symbol.name)} in a rule is no variable{suggest(symbol.name, system.variables)}")
        else:
            meant[symbol] = sympy.Symbol(symbol.name)
    return right.xreplace(meant)


def _guarded(expression: sympy.Expr) -> sympy.Expr:
    """Each division by probabilities as a `Ratio`."""
    if expression.is_Atom:
        return expression
    factors = sympy.Mul.make_args(expression)
    below = [factor for factor in factors if factor.is_Pow and factor.exp.is_negative and factor.base.atoms(Quantity)]
    if not below:
        return expression.func(*map(_guarded, expression.args))
    quotient = sympy.Mul(*(_guarded(factor) for factor in factors if factor not in below))
    for factor in below:
        quotient = Ratio(quotient, _guarded(factor.base) ** -factor.exp)
    return quotient
