"""The right side of a user's closure rule, checked and put into a system's own symbols."""

import itertools
from collections.abc import Mapping, Sequence

import sympy

from closuregen.equations.families import Families
from closuregen.equations.forms import Form
from closuregen.equations.lines import Lines
from closuregen.groundwork.errors import ClosureError, quote, suggest
from closuregen.hierarchies.symbolic.families import Family, Index, Member
from closuregen.hierarchies.symbolic.index_sets import Counts, DegreePairs, Stars
from closuregen.hierarchies.symbolic.node_set import Nodes
from closuregen.hierarchies.symbolic.quantities import Balance, Quantity, Ratio, abbreviations, written_out
from closuregen.model import Dependence, Model
from closuregen.model.rates import NUMPY_NAMES
from closuregen.model.symbols import density

#: The indices that a formula may use at some place.
Scope = tuple[Index, ...]


class RuleFormulas:
    """Translates formulas. Symbols count by name, so `sympy.Symbol("p_SI")` is the variable, never a new parameter.

    Attributes
    ----------
    parameters
        The new parameters that the formulas so far hold.
    """

    def __init__(
        self, model: Model, closure: str, form: Form, balances: Sequence[Balance], symbols: Mapping[str, sympy.Expr]
    ) -> None:
        self.parameters: set[sympy.Symbol] = set()
        self._closure, self._symbols, self._unknowns = closure, symbols, [each.variable for each in balances]
        self._space = form.index_set if isinstance(form, Families) and not isinstance(form.index_set, Nodes) else None
        self._families = {each.family.name: each.family for each in self._unknowns if isinstance(each, Member)}
        self._triangles = {each.name: each for each, _ in form.triangles} if isinstance(form, Lines) else {}
        rules = [part for each in balances for rule in each.rules.items() for part in rule if self._space]
        self._indices = {index.name: index for part in rules for index in written_out(part).atoms(Index)}
        taken = {symbol.name for symbol in abbreviations(rules)}
        self._numbers = (number for number in itertools.count(1) if f"sum_{number}" not in taken)
        self._sums: dict[sympy.Expr, sympy.Expr] = {}
        self._varying = {each.name: each for each in map(density, model.states) if model.depends_on & Dependence.GLOBAL}
        self._varying |= {model.time.name: model.time} if model.time else {}

    def translated(self, term: sympy.Expr, right: sympy.Expr) -> sympy.Expr:
        """The formula that is to replace an untracked term, with its quotients guarded and its sums named."""
        for call in right.atoms(sympy.Function):
            if call.func not in NUMPY_NAMES:
                raise ClosureError(f"a rule takes the functions that a rate takes, and {call.func} is not among them")
        scope = tuple(term.indices) if isinstance(term, Member) else ()
        if isinstance(self._space, Stars):  # the neighbour's counts come first, and then the node's
            scope, own = scope[: self._space.states], scope[self._space.states :]
            if {index.name for index in own} & {symbol.name for symbol in right.free_symbols}:
                raise ClosureError(
                    f"a rule for {term} may depend on the neighbour's counts {_listed(scope)}, but not on the node's "
                    f"own, {_listed(own)}: that would take a term for every two neighbourhoods"
                )
        return _guarded(self._part(right, scope))

    def _part(self, part: sympy.Expr, scope: Scope) -> sympy.Expr:
        if isinstance(part, sympy.Indexed):
            return self._member(part, scope)
        if isinstance(part, sympy.Sum):
            return self._sum(part, scope)
        if isinstance(part, sympy.Symbol):
            return self._symbol(part, scope)
        return part if part.is_Atom else part.func(*(self._part(argument, scope) for argument in part.args))

    def _symbol(self, symbol: sympy.Symbol, scope: Scope) -> sympy.Expr:
        name = symbol.name
        for index in scope:
            if index.name == name:
                return index
        if name in self._symbols:
            return symbol if isinstance(symbol, Quantity) else self._symbols[name]
        if name in self._varying:
            return self._varying[name]
        if name in self._triangles:
            return self._triangles[name]
        if name in self._indices:
            raise ClosureError(f"the index {name} in a rule is neither on its left side nor summed over")
        if isinstance(symbol, Quantity) and symbol.definition is not None and symbol.definition.is_number:
            return symbol  # a measured coefficient of the graph
        if isinstance(symbol, Quantity) or name.startswith("p_"):
            names = list(map(str, self._unknowns))
            raise ClosureError(f"{quote(name)} in a rule is no variable{suggest(name, names)}")
        self.parameters.add(parameter := sympy.Symbol(name))
        return parameter

    def _member(self, member: sympy.Indexed, scope: Scope) -> Member:
        if isinstance(self._space, Counts):
            raise ClosureError(f"a master equation is linear, so its rates cannot hold {member}")
        if (name := str(member.base)) not in self._families:
            raise ClosureError(f"{quote(name)} in a rule is no family of variables{suggest(name, self._families)}")
        family = self._families[name]
        allowed = [scope] if isinstance(self._space, Stars) else itertools.permutations(scope, len(family.indices))
        members = {_listed(indices): family[indices] for indices in allowed}
        if _listed(member.indices) not in members:
            choices = " or ".join(map(str, members.values())) or "no member of it"
            raise ClosureError(
                f"a rule cannot hold {member}: indices are those of its left side or of a sum, with no shift, "
                f"which here allows {choices}"
            )
        return members[_listed(member.indices)]

    def _sum(self, written: sympy.Sum, scope: Scope) -> sympy.Expr:
        """A sum over all degrees or neighbourhoods, as an abbreviation, so that its index can clash with no other."""
        space = self._space
        if space is None or isinstance(space, Counts):
            raise ClosureError(f"{self._closure} has no degrees or neighbourhoods for a rule to sum over")
        width, low = (space.states, 0) if isinstance(space, Stars) else (1, min(space.shares))
        ends = (low, max(space.shares))
        if [tuple(limit[1:]) for limit in written.limits] != [ends] * width:
            raise ClosureError(
                f"a sum in a rule runs over {width} {'index' if width == 1 else 'indices'} from {low} to {ends[1]}, "
                f"and {written} does not"
            )
        bound = tuple(self._indices.get(symbol.name, Index(symbol.name)) for symbol in written.variables)
        free = {symbol.name for symbol in written.free_symbols}
        outer = tuple(index for index in scope if index.name in free)
        if len(outer) > (most := int(isinstance(space, DegreePairs))):
            raise ClosureError(
                f"a sum in a rule may hold {'one' if most else 'none'} of the indices outside it, and {written} holds "
                f"{_listed(outer)}; take factors out of the sum"
            )
        summand = _guarded(self._part(written.function, outer + bound))
        # Only the degrees that the graph has are stored, so the others must add nothing.
        absent = {member: 0 for member in summand.atoms(Member) if set(member.indices) == {*outer, *bound}}
        if summand.xreplace(absent) != 0:
            raise ClosureError(f"each term of {written} needs a variable at {_listed(outer + bound)} as a factor")
        whole = sympy.Sum(summand, *((index, *ends) for index in bound))
        if whole not in self._sums:
            name = f"sum_{(number := next(self._numbers))}"
            self._sums[whole] = (
                Family(name, rf"\Sigma_{{{number}}}(#)", outer, definition=whole).general
                if outer
                else Quantity(name, rf"\Sigma_{{{number}}}", definition=whole)
            )
        return self._sums[whole]


def _listed(indices: tuple[sympy.Expr, ...]) -> str:
    return ", ".join(map(str, indices))


def _guarded(expression: sympy.Expr) -> sympy.Expr:
    """Each division by probabilities as a `Ratio`."""
    if expression.is_Atom or isinstance(expression, Member):
        return expression
    factors = sympy.Mul.make_args(expression)
    below = [factor for factor in factors if factor.is_Pow and factor.exp.is_negative and factor.base.atoms(Quantity)]
    if not below:
        return expression.func(*map(_guarded, expression.args))
    quotient = sympy.Mul(*(_guarded(factor) for factor in factors if factor not in below))
    for factor in below:
        quotient = Ratio(quotient, _guarded(factor.base) ** -factor.exp)
    return quotient
