"""A user's own closure rules, put in place of a system's."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import sympy

from closuregen.equations.families import Families
from closuregen.equations.forms import MAX_REWRITTEN, Form
from closuregen.equations.lines import Lines
from closuregen.equations.rule_formulas import RuleFormulas
from closuregen.equations.tables import Tables
from closuregen.groundwork.errors import ClosureError, quote, suggest
from closuregen.hierarchies.symbolic.families import Index, Member
from closuregen.hierarchies.symbolic.index_sets import Counts
from closuregen.hierarchies.symbolic.node_set import Nodes
from closuregen.hierarchies.symbolic.quantities import Balance, Quantity
from closuregen.model import Model


class CustomRules:
    """The rules that `Equations.with_rules` is given, checked against the other arguments, which are its fields.

    Attributes
    ----------
    rules
        What replaces each of the chosen untracked probabilities.
    parameters
        The new parameters in those, by name.
    """

    def __init__(
        self,
        rules: Iterable[sympy.Eq],
        model: Model,
        closure: str,
        form: Form,
        balances: Sequence[Balance],
        symbols: Mapping[str, sympy.Expr],
    ) -> None:
        _require_rewritable(closure, form, len(balances))
        self._form = form
        self._is_chain = isinstance(form, Families) and isinstance(form.index_set, Counts)
        self._is_scaled = isinstance(form, Tables) and bool(form.unions)
        old = {term: rule for balance in balances for term, rule in balance.rules.items()}
        given = _by_term(rules, {term.name: term for term in old})
        if self._is_scaled:
            _require_no_scaling(closure, old, given)
        formulas = RuleFormulas(model, closure, form, balances, symbols)
        self.rules = {term: formulas.translated(term, right) for term, right in given.items()}
        self.parameters = sorted(formulas.parameters, key=str)

    def applied(self, old: Balance) -> Balance:
        """The same open equation under these rules."""
        if self.rules.keys().isdisjoint(old.rules):
            return old
        rules = {term: self.rules.get(term, rule) for term, rule in old.rules.items()}
        if not isinstance(self._form, Families):
            return Balance(old.variable, old.exact, rules, matched=old.matched)
        changes = {}
        for term, rule in rules.items():
            assert isinstance(term, Member)
            # A chain's rates get names, so that they are never evaluated at a count that does not exist.
            changes[term.family] = term.family.defined_as(rule) if self._is_chain and rule.has(Index) else rule
        closed = old.exact.xreplace(changes)
        closed = closed.xreplace({each: 0 for each in closed.atoms(sympy.Sum) if each.function == 0})
        return Balance(old.variable, old.exact, rules, closed)

    def fluxes(self, old: Sequence[Balance]) -> list[Balance]:
        """The fluxes under these rules, or none if the rules do not give them.

        The rules of a chain on counts are its jumps' rates, which do not say to which reaction they belong.
        """
        if self._is_chain or (self._is_scaled and any(flux.rules.keys() - self.rules.keys() for flux in old)):
            return []
        return list(map(self.applied, old))

    def form(self, balances: Sequence[Balance]) -> Form:
        """The form of the new balances. Tables hold products of conditionals alone, and so turn into lines."""
        form = self._form
        if isinstance(form, Tables):
            return Lines.of_tables(*form.clusters)
        if isinstance(form, Lines):
            used = set().union(*(balance.closed.atoms(Quantity) for balance in balances))
            return replace(form, triangles=tuple(each for each in form.triangles if each[0] in used))
        return form


def _by_term(rules: Iterable[sympy.Eq], untracked: Mapping[str, sympy.Expr]) -> dict[sympy.Expr, sympy.Expr]:
    given = {}
    for rule in rules:
        if not isinstance(rule, sympy.Eq):
            raise ClosureError(f"a rule is sympy.Eq(untracked probability, its replacement), not {quote(rule)}")
        if (term := str(rule.lhs)) not in untracked:
            raise ClosureError(f"{quote(term)} is no untracked probability here{suggest(term, untracked)}")
        given[untracked[term]] = rule.rhs
    return given


def _require_rewritable(closure: str, form: Form, count: int) -> None:
    if isinstance(form, Families) and isinstance(form.index_set, Nodes):
        raise ClosureError(f"{closure} sums over each node's neighbours once, and takes no other rules")
    if isinstance(form, Families) and len(form.layers) > 1:
        raise ClosureError(f"{closure} closes each layer by itself, and takes no other rules there")
    if isinstance(form, Tables) and form.frame:
        raise ClosureError(f"the rules of {closure} cannot be replaced on a lattice with a period or ends")
    if isinstance(form, Tables) and count > MAX_REWRITTEN:
        raise ClosureError(
            f"the rules of {closure} cannot be replaced: with other rules its {count:,} "
            f"equations would have to be written line by line, and the limit for that is {MAX_REWRITTEN}"
        )


def _require_no_scaling(
    closure: str, old: Mapping[sympy.Expr, sympy.Expr], given: Mapping[sympy.Expr, sympy.Expr]
) -> None:
    scaled = set(map(str, old.values()))
    if left := [term for term, rule in old.items() if scaled & set(map(str, given.get(term, rule).free_symbols))]:
        raise ClosureError(
            f"{closure} finds its q by iterative scaling, which cannot be mixed with formulas: replace all "
            f"{len(old):,} rules, with no q in them ({left[0]} still has one), or start from the cluster closure of "
            "this shape, which has the same open equations"
        )
