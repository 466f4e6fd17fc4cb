"""The symbols and expressions that equations are made of."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import sympy
from sympy.printing.latex import LatexPrinter

#: Sites, each with the name of its state.
Pattern = tuple[tuple[Hashable, str], ...]


class Quantity(sympy.Symbol):
    r"""A symbol that knows how it is typeset, what it means and, if it abbreviates something, what that is.

    It never equals a parameter, even one of the same name.

    Parameters
    ----------
    name
        A Python identifier: what generated code calls it.
    tex
        Its LaTeX, in maths mode.
    meaning
        A phrase for legends.
    definition
        The expression that it stands for. Printers list the definitions that an equation needs.
    pattern
        For the probability of a pattern, the sites and their states.

    Examples
    --------
    >>> p_S, p_SI = Quantity("p_S", "P(S)"), Quantity("p_SI", "P(SI)")
    >>> given = Quantity("p_I_given_S", r"P(I \mid S)", definition=Ratio(p_SI, p_S))
    >>> written_out(3 * given)
    3*p_SI/p_S
    """

    __slots__ = ("definition", "meaning", "pattern", "tex")

    name: str
    tex: str
    meaning: str
    definition: sympy.Expr | None
    pattern: Pattern

    def __new__(
        cls, name: str, tex: str = "", meaning: str = "", definition: sympy.Expr | None = None, pattern: Pattern = ()
    ) -> "Quantity":
        self = sympy.Symbol.__xnew__(cls, name)
        self.tex = tex or sympy.latex(sympy.Symbol(name))
        self.meaning = meaning
        self.definition = None if definition is None else sympy.S(definition)
        self.pattern = pattern
        return self

    def __getnewargs_ex__(self) -> tuple[tuple[object, ...], dict[str, object]]:
        return (self.name, self.tex, self.meaning, self.definition, self.pattern), {}

    def _hashable_content(self) -> tuple[object, ...]:
        # Every field is hashed, or SymPy's cache would confuse quantities of the same name from different systems.
        plain = self.definition is None
        return self.name, self.tex, self.meaning, self.pattern, plain, sympy.S.Zero if plain else self.definition

    @classmethod
    def class_key(cls) -> tuple[int, int, str]:
        return 2, 1, cls.__name__  # after plain symbols, so that SymPy prints a rate before its probability

    def _latex(self, printer: LatexPrinter) -> str:
        return self.tex

    def defined_as(self, definition: sympy.Expr) -> "Quantity":
        """The same name for another expression."""
        return Quantity(self.name, self.tex, self.meaning, definition, self.pattern)


class MeanRate(Quantity):
    """A rate averaged over the neighbourhoods, under a closure."""

    __slots__ = ()

    def defined_as(self, definition: sympy.Expr) -> "MeanRate":
        return MeanRate(self.name, self.tex, self.meaning, definition)


class Ratio(sympy.Function):
    """`Ratio(a, b)` is a / b, and 0 where b is 0: how a closure divides by a probability."""

    @classmethod
    def eval(cls, top: sympy.Expr, bottom: sympy.Expr) -> sympy.Expr | None:
        if top == 0 or bottom == 0:
            return sympy.S.Zero
        return top / bottom if bottom.is_number else None

    def _latex(self, printer: LatexPrinter) -> str:
        return rf"\frac{{{printer._print(self.args[0])}}}{{{printer._print(self.args[1])}}}"


class BoundedRatio(Ratio):
    """A `Ratio` of a part to its whole, of which either may be found by subtraction. Code keeps it bounded."""


class BoundedRatioChange(sympy.Function):
    """`BoundedRatioChange(a, b, da, db)` is the gradient of `BoundedRatio(a, b)`. Only code holds it."""


class Nonnegative(sympy.Function):
    """`Nonnegative(p)` is p, and 0 where a solver's error has made p negative. Only code holds it."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sympy.Heaviside(self.args[0], 1)  # at 0, the slope from above


class AnyOf(sympy.Function):
    """`AnyOf(p, n)` is 1 - (1 - p)**n, kept whole so that code can compute it without cancellation."""

    @classmethod
    def eval(cls, probability: sympy.Expr, count: sympy.Expr) -> sympy.Expr | None:
        return probability * count if probability == 0 or count in (0, 1) else None

    def spelt_out(self) -> sympy.Expr:
        """The formula."""
        return 1 - (1 - self.args[0]) ** self.args[1]

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        probability, count = self.args
        if argindex == 2:
            return (self - 1) * sympy.log(sympy.Max(1 - probability, 2e-16))
        return count * (1 - probability) ** (count - 1)

    def _latex(self, printer: LatexPrinter) -> str:
        return rf"\left({printer._print(self.spelt_out())}\right)"


@dataclass(frozen=True)
class Balance:
    """How one variable, or one family of them, changes: its derivative or, in discrete time, its next value.

    Attributes
    ----------
    exact
        The open equation's right-hand side.
    rules
        What replaces each untracked probability in it.
    closed
        The closed right-hand side; by default `matched`, or else `exact`, with the rules applied.
    matched
        `exact` with the factors of flux matching, if there are any.
    """

    variable: sympy.Expr
    exact: sympy.Expr
    rules: Mapping[sympy.Expr, sympy.Expr] = field(default_factory=dict)
    closed: sympy.Expr = None
    matched: sympy.Expr | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "exact", sympy.S(self.exact))
        opened = self.exact if self.matched is None else self.matched
        closed = opened.xreplace(dict(self.rules)) if self.closed is None else self.closed
        object.__setattr__(self, "closed", sympy.S(closed))


def summed(parts: Sequence[Balance]) -> Balance:
    """The balance of one variable whose right side has these parts."""
    if len(parts) == 1:
        return parts[0]
    rules = {term: rule for part in parts for term, rule in part.rules.items()}
    exact, closed = sympy.Add(*(part.exact for part in parts)), sympy.Add(*(part.closed for part in parts))
    return Balance(parts[0].variable, exact, rules, closed)


class Flows:
    """Accumulates the terms of a right-hand side, grouped by the rates that multiply them."""

    def __init__(self) -> None:
        self._weights: dict[sympy.Expr, dict[sympy.Expr, sympy.Expr | int]] = defaultdict(lambda: defaultdict(int))

    def add(self, rate: sympy.Expr, weight: sympy.Expr | int, term: sympy.Expr) -> None:
        """Add `rate * weight * term`."""
        number, rate = rate.as_coeff_Mul()
        self._weights[rate][term] += weight if number == 1 else number * weight

    def total(self) -> sympy.Expr:
        """The sum, with each rate once."""
        return sympy.Add(*(rate * _weighted_sum(tuple(weights.items())) for rate, weights in self._weights.items()))


@lru_cache(maxsize=2_000)
def _weighted_sum(weights: tuple[tuple[sympy.Expr, sympy.Expr | int], ...]) -> sympy.Expr:
    terms = []
    for term, weight in weights:
        number, rest = sympy.S(weight).as_content_primitive()
        if rest.could_extract_minus_sign():  # (k - 1), never (1 - k)
            number, rest = -number, -rest
        terms.append(sympy.Mul(number, rest, term))
    return sympy.Add(*terms)


def flux_symbol(origin: int) -> Quantity:
    """The flux of the model's reaction with this index: its events for each site and unit of time."""
    return Quantity(f"flux_{origin + 1}", f"J_{{{origin + 1}}}")


def measured(value: sympy.Rational) -> sympy.Float:
    """A number that was counted or sampled, to more digits than a solver resolves.

    >>> measured(sympy.Rational(159, 31))
    5.12903225800000
    """
    return sympy.Float(float(f"{float(value):.10g}"))


def with_decimals(expression: sympy.Expr) -> sympy.Expr:
    """An expression with decimals for the fractions that are too long to read.

    >>> with_decimals(sympy.Symbol("x") / 3 + sympy.Rational(12345, 67891))
    x/3 + 0.1818355894
    """
    return expression.xreplace({n: measured(n) for n in expression.atoms(sympy.Rational) if n.q > 1000})


def symbols_in(expression: sympy.Basic) -> list[sympy.Symbol]:
    """The symbols of an expression, in an order that is the same on every run."""
    return list(dict.fromkeys(node for node in sympy.preorder_traversal(expression) if isinstance(node, sympy.Symbol)))


@lru_cache(maxsize=20_000)
def quantities_in(expression: sympy.Basic) -> frozenset[Quantity]:
    """As `atoms(Quantity)`, but a part that recurs is searched once."""
    if isinstance(expression, Quantity):
        return frozenset([expression])
    return frozenset().union(*map(quantities_in, expression.args))


def abbreviations(expressions: Iterable[sympy.Expr]) -> list[Quantity]:
    """The defined quantities that the expressions need, each after those that it needs itself."""
    depths: dict[Quantity, int] = {}

    def depth(expression: sympy.Expr) -> int:
        deepest = 0
        for symbol in quantities_in(expression):
            if symbol.definition is not None:
                if symbol not in depths:
                    depths[symbol] = 1 + depth(symbol.definition)
                deepest = max(deepest, depths[symbol])
        return deepest

    for expression in expressions:
        depth(expression)
    return sorted(depths, key=lambda symbol: (depths[symbol], len(symbol.name), symbol.name, symbol.tex))


def atoms_behind(expressions: Sequence[sympy.Expr], *kinds: type) -> set[sympy.Expr]:
    """The parts of these kinds, by default the symbols, in expressions and in the definitions that they need."""
    parts = [*expressions, *(sympy.S(symbol.definition) for symbol in abbreviations(expressions))]
    return set().union(*(part.atoms(*kinds or [sympy.Symbol]) for part in parts))


def written_out(expression: sympy.Expr) -> sympy.Expr:
    """An expression with every abbreviation replaced by its definition, and every `Ratio` by a division."""
    full: dict[Quantity, sympy.Expr] = {}

    def write(part: sympy.Expr) -> sympy.Expr:
        part = part.replace(lambda node: isinstance(node, AnyOf), AnyOf.spelt_out)
        return part.replace(Ratio, lambda top, bottom: top / bottom).xreplace(full)

    for symbol in abbreviations([expression]):
        full[symbol] = write(symbol.definition)
    return write(expression)


def rewritten(
    expressions: Sequence[sympy.Expr],
    changes: Mapping[sympy.Expr, sympy.Expr],
    rewrite: Callable[[sympy.Expr], sympy.Expr] = sympy.S,
) -> tuple[sympy.Expr, ...]:
    """Expressions after `rewrite` and then `xreplace(changes)`, which reach inside the other abbreviations too."""
    extended = dict(changes)
    for symbol in abbreviations(expressions):
        if (
            symbol not in extended
            and (definition := rewrite(symbol.definition).xreplace(extended)) != symbol.definition
        ):
            extended[symbol] = symbol.defined_as(definition)
    return tuple(rewrite(expression).xreplace(extended) for expression in expressions)
