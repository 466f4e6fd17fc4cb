"""Collecting like terms, as they are written by hand: each rate once, before the probabilities that it multiplies."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence

import sympy

from closuregen.codegen.terms import is_coefficient
from closuregen.hierarchies.symbolic.families import Family, Index
from closuregen.hierarchies.symbolic.quantities import Quantity

Factors = list[sympy.Expr]
#: The weight of each product of probabilities.
Body = dict[sympy.Expr, sympy.Expr]


class Collector:
    """A term is a rate, a weight made of numbers, indices and `graph_symbols`, and a product of probabilities.

    `named` may put an abbreviation for a rate. Without `by_rate`, only equal terms are collected.

    >>> a, b = sympy.symbols("a b")
    >>> x, y = Quantity("x"), Quantity("y")
    >>> Collector(()).collected(a * (2 * x - 2 * y) + b * (2 * x - 2 * y))
    2*(a + b)*(x - y)
    """

    def __init__(
        self,
        graph_symbols: Collection[sympy.Symbol],
        named: Callable[[sympy.Expr], sympy.Expr] = sympy.S,
        by_rate: bool = True,
    ) -> None:
        self._graph_symbols, self._named, self._by_rate = graph_symbols, named, by_rate

    def collected(self, total: sympy.Expr, scale: sympy.Expr = sympy.S.One) -> sympy.Expr:
        """`scale * total`, as a sum over rates."""
        weights: dict[sympy.Expr, dict[sympy.Expr, Factors]] = defaultdict(lambda: defaultdict(list))
        for factors in self._terms([scale, total]):
            parts: tuple[Factors, Factors, Factors] = [], [], []
            for factor in factors:
                parts[0 if self._is_weight(factor) else 1 if self._by_rate and is_coefficient(factor) else 2].append(
                    factor
                )
            weight, rate, term = (sympy.Mul(*part) for part in parts)
            weights[self._named(rate)][term].append(weight)
        bodies = {}
        for rate, terms in weights.items():
            sums = {term: each[0] if len(each) == 1 else sympy.factor(sum(each)) for term, each in terms.items()}
            if body := {term: weight for term, weight in sums.items() if weight != 0}:
                bodies[rate] = body
        return _nested([self._group(rate, body) for rate, body in _alike_together(bodies)])

    def factored(self, total: sympy.Expr, scale: sympy.Expr = sympy.S.One) -> sympy.Expr:
        """`scale * total`, with all that its terms share in front."""
        terms = list(self._terms([scale, total]))
        shared, rest = _shared(terms, whole_numbers=False) if len(terms) > 1 else ([], terms)
        inner = sympy.Add(*(sympy.Mul(*term) for term in rest))
        front = sympy.Mul(*shared)
        if front.is_number and front != 1 and inner.is_Add:
            return sympy.Mul(front, inner, evaluate=False)  # SymPy would multiply it out
        return front * inner

    def _is_weight(self, factor: sympy.Expr) -> bool:
        def is_structural(symbol: sympy.Symbol) -> bool:
            definition = symbol.definition if isinstance(symbol, Quantity) and not isinstance(symbol, Family) else None
            return (
                isinstance(symbol, Index) or symbol in self._graph_symbols or bool(definition and definition.is_number)
            )

        return all(map(is_structural, factor.atoms(sympy.Symbol)))

    def _is_backwards(self, total: sympy.Expr) -> bool:
        """Whether it is a number less the degree. SymPy turns -(k - 1) into that."""
        number, rest = total.as_coeff_Add()
        times, symbol = rest.as_coeff_Mul()
        is_degree = getattr(symbol, "name", "").removeprefix("graph_").startswith(("k", "mean_degree"))
        return bool(number > 0 > times and is_degree and self._is_weight(symbol))

    def _terms(self, factors: Iterable[sympy.Expr]) -> Iterator[Factors]:
        """A product with its linear combinations multiplied out, each term as its factors."""
        flat = [part for factor in factors for part in sympy.Mul.make_args(factor)]
        varying = [factor for factor in flat if not is_coefficient(factor)]
        if len(varying) == 1 and varying[0].is_Add:
            for term in varying[0].args:
                yield from self._terms([*(factor for factor in flat if factor is not varying[0]), term])
        else:
            yield self._product(flat)

    def _product(self, factors: Iterable[sympy.Expr]) -> Factors:
        """The factors of a product, with the weights taken out of its sums."""
        parts = [part for factor in factors for each in sympy.Mul.make_args(factor) for part in self._parts(each)]
        number = sympy.Mul(*(part for part in parts if part.is_Number))
        return [number, *sympy.Mul.make_args(sympy.Mul(*(part for part in parts if not part.is_Number)))]

    def _parts(self, factor: sympy.Expr) -> Factors:
        if isinstance(factor, sympy.Sum):
            parts = self._product([factor.function])
            inside = [part for part in parts if part.has(*factor.variables)]
            return [*(part for part in parts if part not in inside), sympy.Sum(sympy.Mul(*inside), *factor.limits)]
        if factor.is_Pow and factor.exp.is_Integer and not factor.base.is_Atom:
            return [part**factor.exp for part in self._parts(factor.base)]
        if factor.is_Add and self._is_backwards(factor):
            return [sympy.S.NegativeOne, *self._parts(-factor)]
        if factor.is_Add:
            terms = [self._product([term]) for term in factor.args]
            shared, rest = _shared(terms, among=self._is_weight)
            return [*shared, sympy.Add(*(sympy.Mul(*term) for term in rest))] if shared else [factor]
        return [factor]

    def _group(self, rate: sympy.Expr, body: Body) -> Factors:
        terms = [self._product([weight, term]) for term, weight in body.items()]
        if rate == 1 and len(terms) > 1:
            return [sympy.Add(*(sympy.Mul(*term) for term in terms))]
        shared, rest = _shared(terms, among=self._is_weight)
        return [*self._product([rate]), *shared, sympy.Add(*(sympy.Mul(*term) for term in rest))]


def _alike_together(bodies: dict[sympy.Expr, Body]) -> Iterator[tuple[sympy.Expr, Body]]:
    """Rates that multiply the same terms, as those of one change from two lines do, are added up."""
    groups: dict[frozenset[sympy.Expr], list[tuple[Factors, Body]]] = defaultdict(list)
    for rate, body in bodies.items():
        for rates, other in groups[frozenset(body)]:
            ratio, *more = {body[term] / other[term] for term in body}
            if not more and ratio.is_number and ratio > 0 and not rate.atoms(Quantity) | rates[0].atoms(Quantity):
                rates.append(ratio * rate)
                break
        else:
            groups[frozenset(body)].append(([rate], body))
    return ((sympy.Add(*rates), body) for group in groups.values() for rates, body in group)


def _nested(groups: Sequence[Factors]) -> sympy.Expr:
    """The sum of some products, with any factor that several of their rates share in front of those."""
    counts = Counter(
        factor for group in groups for factor in dict.fromkeys(group[:-1]) if _is_parametric(factor)
    ).most_common(1)
    if not counts or counts[0][1] == 1:
        return sympy.Add(*(sympy.Mul(*group) for group in groups))
    shared = counts[0][0]
    holding = [
        [*group[:at], *group[at + 1 :]] for group in groups if shared in group[:-1] for at in [group.index(shared)]
    ]
    return shared * _nested(holding) + _nested([group for group in groups if shared not in group[:-1]])


def _is_parametric(factor: sympy.Expr) -> bool:
    return not (factor.is_number or factor.is_Pow or factor.atoms(Quantity))


def _shared(
    terms: Sequence[Factors], among: Callable[[sympy.Expr], bool] = lambda _: True, whole_numbers: bool = True
) -> tuple[Factors, list[Factors]]:
    """The factors that all terms have, and what is left of each. A term's first factor is its number."""
    sizes = {abs(term[0]) for term in terms}
    number = sympy.S.One
    if len(sizes) == 1:
        number = sizes.pop()
    elif whole_numbers and all(size.is_Integer for size in sizes):
        number = sympy.Integer(math.gcd(*map(int, sizes)))
    powers = [dict(factor.as_base_exp() for factor in term[1:] if factor != 1) for term in terms]
    shared = [number] if number not in (0, 1) else []
    for base in filter(among, powers[0]):
        exponents = [each.get(base, sympy.S.Zero) for each in powers]
        if all(exponent.is_Integer and exponent * exponents[0] > 0 for exponent in exponents):
            shared.append(base ** min(exponents, key=abs))
    return shared, [[*term, *(1 / factor for factor in shared)] for term in terms]
