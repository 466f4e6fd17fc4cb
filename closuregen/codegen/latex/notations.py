"""The notations of typeset equations: probabilities, the brackets of epidemiology, and ecology's densities."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

import sympy

from closuregen.codegen.collecting import Collector
from closuregen.codegen.latex.copies import Copies
from closuregen.codegen.terms import is_coefficient
from closuregen.groundwork.errors import ClosureError, ParameterError, quote, suggest
from closuregen.groundwork.lazy import Memo
from closuregen.hierarchies.symbolic.families import Family, Index, Letters, Member
from closuregen.hierarchies.symbolic.notation import Notation
from closuregen.hierarchies.symbolic.pictures import EDGE, SITE, Picture, picture_of
from closuregen.hierarchies.symbolic.quantities import Balance, Quantity, Ratio
from closuregen.hierarchies.symbolic.tex import parameter_tex

#: A quantity in another notation: the symbol that stands for it, and what that is multiplied by.
Written = tuple[sympy.Expr, sympy.Expr]


class Probabilities:
    """P(SI) and P(I | S), as the code has them. The other notations replace each of these symbols.

    Parameters
    ----------
    variables
        Those of the system, if it has families.
    factorises
        Whether its closure keeps the sum of a node's edges at its degree.
    discrete
        Whether its time is, so that its equations hold probabilities of steps and no rates.
    """

    name = "probabilities"
    #: How a variable is shown one step later.
    stepped = r"{}_{{t+\Delta t}}"

    def __init__(
        self,
        copies: Copies,
        graph_symbols: Collection[sympy.Symbol] = (),
        variables: Iterable[sympy.Expr] = (),
        factorises: bool = False,
        discrete: bool = False,
    ) -> None:
        self.copies, self._factorises = copies, factorises
        self._collector = Collector(graph_symbols, self._named_rate, by_rate=not discrete)
        self._families = [each.family for each in variables if isinstance(each, Member)]
        self._written, self.expression = Memo(self._write), Memo(self._rewrite)
        #: The number of nodes.
        self.nodes = Index(*Letters(copies.model).take("N M V"))
        self._rates: dict[sympy.Expr, Quantity] = {}

    def tex(self, picture: Picture) -> str:
        """The symbol of a pattern."""
        return picture.label

    def density_tex(self, state: str) -> str:
        """The share of all sites in a state, given in LaTeX."""
        return self.tex(Picture(state))

    def balance(self, old: Balance) -> Balance:
        """An equation in this notation, with like terms collected."""
        collected = self._collector.collected
        return Balance(old.variable, collected(old.exact), old.rules, collected(old.closed))

    def balances(self, balances: Collection[Balance]) -> list[Balance]:
        """Several equations."""
        return list(map(self.balance, balances))

    def split(self, symbol: sympy.Expr) -> Written:
        """A probability, or a member of a family of them, as its symbol here and what that is multiplied by."""
        if not isinstance(symbol, Member):
            return self._written(symbol)
        indices = dict(zip(symbol.family.indices, map(self.expression, symbol.indices), strict=True))
        new, factor = self._written(symbol.family)
        return new.xreplace(indices), factor.xreplace(indices)

    def equation(self, left: sympy.Expr, right: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
        """Both sides of a rule or of a law."""
        new, factor = self.split(left)
        return new, self._collector.factored(self.expression(right), 1 / factor)

    def _named_rate(self, rate: sympy.Expr) -> sympy.Expr:
        """A name for a rate that is a function of the time, which would otherwise fill every equation."""
        model = self.copies.model
        if not (model.time and rate.has(model.time) and rate.atoms(sympy.Function)) or rate.has(Quantity):
            return rate
        if rate not in self._rates:
            (name, tex), number = Letters(model).take("f g h"), len(self._rates) + 1
            label = f"{tex}_{{{number}}}({parameter_tex(model.time.name)})"
            self._rates[rate] = Quantity(f"{name}_{number}", label, definition=rate)
        return self._rates[rate]

    def _rewrite(self, node: sympy.Expr) -> sympy.Expr:
        return node

    def _write(self, symbol: Quantity) -> Written:
        return _general(symbol), sympy.S.One


class _Rewriting(Probabilities):
    """A notation with its own symbols."""

    def balance(self, old: Balance) -> Balance:
        variable, factor = self.split(old.variable)
        rules = dict(self.equation(*rule) for rule in old.rules.items())
        exact = self._collector.collected(self.expression(old.exact), 1 / factor)
        if not old.exact.has(Member) and old.closed == old.exact.xreplace(dict(old.rules)):
            closed = self._collector.collected(exact.xreplace(rules))  # so that each rule keeps its printed form
        else:
            closed = self._collector.collected(self.expression(old.closed), 1 / factor)
        return Balance(variable, exact, rules, closed)

    def _rewrite(self, node: sympy.Expr) -> sympy.Expr:
        if isinstance(node, Quantity | Member):
            return node if isinstance(node, Index) else sympy.Mul(*self.split(node))
        if not node.has(Quantity):
            return node
        if isinstance(node, sympy.Sum):
            return sympy.Sum(self.expression(node.function), *node.limits)
        parts = [self.expression(part) for part in node.args]
        return node.func(*parts, evaluate=False) if isinstance(node, sympy.Max | sympy.Min) else node.func(*parts)

    def _renamed(self, symbol: Quantity, tex: str | None, factor: sympy.Expr = sympy.S.One) -> Written:
        """The symbol that stands for `symbol / factor`, with its definition in this notation."""
        definition = symbol.definition
        if definition is not None and not is_coefficient(definition):
            definition = self._collector.factored(self.expression(definition), 1 / factor)
        if tex is None:
            return _general(symbol if definition is None else symbol.defined_as(definition)), factor
        if isinstance(symbol, Family):
            return Family(symbol.name, tex, symbol.indices, symbol.meaning, definition).general, factor
        return Quantity(symbol.name, tex, symbol.meaning, definition, symbol.pattern), factor


class Brackets(_Rewriting):
    """Expected counts: [S], [SI] and [SSI], after Keeling (1999)."""

    name = "brackets"

    def tex(self, picture: Picture) -> str:
        counted = rf"\left[{picture.tex}\right]" if picture.is_array else f"[{picture.tex}]"
        counted = rf"\wide{picture.accent}{{{counted}}}" if picture.accent else counted
        mark = f"_{{{picture.marks}}}" if picture.marks else ""  # a superscript would read as a power
        return counted + mark + "'" * picture.primes

    def density_tex(self, state: str) -> str:
        return rf"\frac{{[{state}]}}{{{self.nodes.tex}}}"

    def _rewrite(self, node: sympy.Expr) -> sympy.Expr:
        if isinstance(node, Ratio):  # so that the numbers of copies cancel
            return self.expression(node.args[0]) / self.expression(node.args[1])
        return super()._rewrite(node)

    def _write(self, symbol: Quantity) -> Written:
        picture = picture_of(symbol)
        if picture is None:
            return self._renamed(symbol, None)
        if picture.given and isinstance(symbol, Family) and (symbol.definition is None or self._factorises):
            return self._edges_at_degree(symbol, picture)
        if (picture.given or picture.closes) and symbol.definition is not None:
            return sympy.S.One, self._collector.factored(self.expression(symbol.definition))
        if (copies := self.copies(symbol, picture)) == 0:
            raise ClosureError(
                f"the degree is too low for any {symbol.name} to be counted in brackets; use another notation"
            )
        return self._renamed(
            symbol, self.tex(picture), 1 / (copies if self.copies.degree is None else self.nodes * copies)
        )

    def _edges_at_degree(self, conditional: Family, picture: Picture) -> Written:
        """P(B | A_k) is [A_k B] / (k [A_k])."""
        node = next(each for each in self._families if picture_of(each) == Picture(picture.given, shape=SITE))
        edges = Picture(rf"{picture.given}\,{picture.tex}", shape=EDGE).label
        total = None if conditional.definition is None else conditional.definition.args[0]
        count, _ = self._written(Family(conditional.name, edges, conditional.indices, "", total))
        return count, 1 / (conditional.indices[0] * self._written(node)[0])


class Ecology(_Rewriting):
    """Global densities rho and local densities q, after Matsuda and others (1992)."""

    name = "ecology"
    stepped = r"{}(t+\Delta t)"
    #: The pair that each triple is a local density times, or the site for each pair.
    _bases: Mapping[sympy.Expr, Quantity] = {}

    def tex(self, picture: Picture) -> str:
        letter = "q" if picture.given else r"\rho"
        if picture.mark and not picture.closes:  # so that a distance does not read as a power
            picture = replace(picture, mark=f"({picture.mark})")
        if picture.is_array or picture.has_counts:
            return picture.as_argument(letter, "/", r"\middle/")
        subscript = f"{picture.tex}/{picture.given}" if picture.given else picture.tex
        return f"{picture.accented(letter)}{chr(39) * picture.primes}_{{{subscript}}}"

    def balances(self, balances: Collection[Balance]) -> list[Balance]:
        self._bases = {term: base for each in balances for term, base in _bases(each.rules).items()}
        return super().balances(balances)

    def _write(self, symbol: Quantity) -> Written:
        picture = picture_of(symbol)
        if picture is None or picture.is_count:
            return self._renamed(symbol, None)
        if symbol in self._bases and not (self.copies.lattice or self.copies.tree or picture.closes):
            notation = Notation(self.copies.model.states)
            *given, last = (notation.states.index(state) for _, state in symbol.pattern)
            local = replace(picture, tex=notation.tex[last], given=notation.line(given[::-1]))
            return self._renamed(symbol, self.tex(local), self.expression(self._bases[symbol]))
        return self._renamed(symbol, self.tex(picture))


def _bases(rules: Mapping[sympy.Expr, sympy.Expr]) -> dict[sympy.Expr, Quantity]:
    """For each untracked row of two or three sites, the variable in its rule that lacks only the last site."""
    found = {}
    for term, rule in rules.items():
        picture = picture_of(term) if isinstance(term, Quantity) else None
        if not picture or len(term.pattern) not in (2, 3) or 0 in picture.shape:  # a site without an edge is in no row
            continue
        if picture.shape or term.pattern[-1][0] in [(0,), (0, 0)]:
            states = sorted(state for _, state in term.pattern[:-1])
            fitting = [each for each in rule.atoms(Quantity) if sorted(state for _, state in each.pattern) == states]
            if len(fitting) == 1:
                found[term] = fitting[0]
    return found


def _general(symbol: Quantity) -> sympy.Expr:
    return symbol.general if isinstance(symbol, Family) else symbol


NOTATIONS = {each.name: each for each in (Probabilities, Brackets, Ecology)}


def notation_named(name: str) -> type[Probabilities]:
    """The notation of a name, checked."""
    if not isinstance(name, str) or name not in NOTATIONS:
        raise ParameterError(f"unknown notation {quote(name)}{suggest(str(name), NOTATIONS)}")
    return NOTATIONS[name]
