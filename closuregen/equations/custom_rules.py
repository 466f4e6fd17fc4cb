"""A user's own closure rules, put in place of a system's."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import sympy

from closuregen.equations.closed import Equations, Form
from closuregen.equations.densities import MAX_REWRITTEN, table_as_lines
from closuregen.equations.families import Families
from closuregen.equations.lines import FittedTriangles
from closuregen.equations.rule_formulas import RuleFormulas
from closuregen.equations.tables import Tables
from closuregen.groundwork.errors import ClosureError, quote, suggest
from closuregen.hierarchies.symbolic.families import Index, Member
from closuregen.hierarchies.symbolic.index_sets import Counts
from closuregen.hierarchies.symbolic.quantities import Balance, Quantity

Closed = TypeVar("Closed", bound=Equations)


def with_rules(system: Closed, rules: Iterable[sympy.Eq], name: str, approximation: str) -> Closed:
    """See `System.with_rules`."""
    if system.reduced:
        raise ClosureError(
            f"the rules of the reduced {system.closure} cannot be replaced, since other rules may break its "
            "conservation laws; replace those of the unreduced system, in a closure that you derive with reduced=True"
        )
    # Tables hold products of conditionals alone, so a table system with other rules is written line by line.
    if isinstance(system.form, Tables) and len(system.variables) > MAX_REWRITTEN:
        raise ClosureError(
            f"the rules of {system.closure} cannot be replaced: with other rules its {len(system.variables):,} "
            f"equations would have to be written line by line, and the limit for that is {MAX_REWRITTEN}"
        )
    untracked = {term.name: term for balance in system.balances for term in balance.rules}
    given = {}
    for rule in rules:
        if not isinstance(rule, sympy.Eq):
            raise ClosureError(f"a rule is sympy.Eq(untracked probability, its replacement), not {quote(rule)}")
        if (term := str(rule.lhs)) not in untracked:
            raise ClosureError(f"{quote(term)} is no untracked probability here{suggest(term, untracked)}")
        given[untracked[term]] = rule.rhs
    if isinstance(system.form, Tables) and system.form.unions:
        _require_no_scaling(system, given)
    formulas = RuleFormulas(system)
    chosen = {term: formulas.translated(term, right) for term, right in given.items()}
    balances = [_balance(old, chosen, system.form) for old in system.balances]
    # The rules of a chain on counts are its jumps' rates, which do not say to which reaction they belong.
    is_chain = isinstance(system.form, Families) and isinstance(system.form.index_set, Counts)
    fluxes = [] if is_chain else [_balance(old, chosen, system.form) for old in system.fluxes]
    if isinstance(system.form, Tables) and system.form.unions and any(set(f.rules) - set(chosen) for f in fluxes):
        fluxes = []  # they would still need iterative scaling
    return replace(
        system,
        closure=name,
        balances=balances,
        fluxes=fluxes,
        form=_form(system, [*balances, *fluxes]),
        graph_symbols=(*system.graph_symbols, *sorted(formulas.parameters, key=str)),
        approximation=(approximation or f"That of {system.closure}, with {len(chosen)} of its rules replaced.",),
        extent=None,
        factorises=False,
        truncation=system.truncation and replace(system.truncation, enlarged=None),  # that would lose these rules
    )


def _require_no_scaling(system: Equations, given: Mapping[sympy.Expr, sympy.Expr]) -> None:
    old = {term: rule for balance in system.balances for term, rule in balance.rules.items()}
    scaled = set(map(str, old.values()))
    if left := [term for term, rule in old.items() if scaled & set(map(str, given.get(term, rule).free_symbols))]:
        raise ClosureError(
            f"{system.closure} finds its q by iterative scaling, which cannot be mixed with formulas: replace all "
            f"{len(old):,} rules, with no q in them ({left[0]} still has one), or start from the cluster closure of "
            "this shape, which has the same open equations"
        )


def _balance(old: Balance, chosen: Mapping[sympy.Expr, sympy.Expr], form: Form) -> Balance:
    if chosen.keys().isdisjoint(old.rules):
        return old
    rules = {term: chosen.get(term, rule) for term, rule in old.rules.items()}
    if not isinstance(form, Families):
        return Balance(old.variable, old.exact, rules, matched=old.matched)
    changes = {}
    for term, rule in rules.items():
        assert isinstance(term, Member)
        # A chain's rates get names, so that they are never evaluated at a count that does not exist.
        is_named = isinstance(form.index_set, Counts) and rule.has(Index)
        changes[term.family] = term.family.defined_as(rule) if is_named else rule
    closed = old.exact.xreplace(changes)
    closed = closed.xreplace({each: 0 for each in closed.atoms(sympy.Sum) if each.function == 0})
    return Balance(old.variable, old.exact, rules, closed)


def _form(system: Equations, balances: Sequence[Balance]) -> Form:
    form = system.form
    if isinstance(form, Tables):
        return table_as_lines(form, system.unknowns, system.states)
    if isinstance(form, FittedTriangles):
        used = set().union(*(balance.closed.atoms(Quantity) for balance in balances))
        triangles = tuple((symbol, states) for symbol, states in form.triangles if symbol in used)
        return replace(form, triangles=triangles) if triangles else form.lines
    return form
