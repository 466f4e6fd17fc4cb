"""Families of quantities, indexed by degrees, counts or nodes: one equation stands for all their members."""

import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import cast

import sympy
from sympy.printing.latex import LatexPrinter

from closuregen.groundwork.inputs import spelt_out
from closuregen.groundwork.members import parts
from closuregen.hierarchies.symbolic.quantities import Balance, Quantity, flux_symbol
from closuregen.hierarchies.symbolic.tex import parameter_tex
from closuregen.model import Model

#: In the LaTeX of a family, this marks the place of each index in turn; or `#2` that of the second.
SLOT = "#"


class Index(Quantity):
    """A degree, a count of neighbours or of nodes, or the number of a node."""

    __slots__ = ()


class Count(Index):
    """A number of neighbours, which a sum over neighbourhoods runs through."""

    __slots__ = ()


class Is(sympy.Function):
    """`Is(a, b)` is 1 where two indices or labels are the same, and 0 elsewhere."""

    @classmethod
    def eval(cls, first: sympy.Expr, second: sympy.Expr) -> sympy.Expr | None:
        return sympy.S(int(first == second)) if (first - second).is_number else None

    def _latex(self, printer: LatexPrinter, exp: str | None = None) -> str:
        return rf"\delta_{{{','.join(map(printer._print, self.args))}}}"


class Label(Index):
    """One value of an index, where that is no whole number."""

    __slots__ = ()


class Family(Quantity):
    r"""Quantities that differ only in their indices. `family[k + 1]` is a member.

    The meaning, and the definition if there is one, are written in terms of `indices`.

    >>> k = Index("k")
    >>> p_S = Family("p_S", "P(S_{#})", [k])
    >>> p_S[k + 1], sympy.latex(p_S[k + 1])
    (p_S[k + 1], 'P(S_{k + 1})')
    """

    __slots__ = ("indices", "template")

    indices: tuple[Index, ...]
    template: str

    def __new__(
        cls, name: str, template: str, indices: Sequence[Index], meaning: str = "", definition: sympy.Expr | None = None
    ) -> "Family":
        tex = _filled(template, (index.tex for index in indices))
        self = cast(Family, super().__new__(cls, name, tex, meaning, definition))
        self.indices, self.template = tuple(indices), template
        return self

    def __getnewargs_ex__(self) -> tuple[tuple[object, ...], dict[str, object]]:
        return (self.name, self.template, self.indices, self.meaning, self.definition), {}

    def _hashable_content(self) -> tuple[object, ...]:
        return *super()._hashable_content(), sympy.Tuple(*self.indices)

    def __getitem__(self, indices: sympy.Expr | int | tuple[sympy.Expr | int, ...]) -> "Member":
        if indices == ():  # it has no others
            return cast(Member, self)
        return Member(sympy.IndexedBase(self), *(indices if isinstance(indices, tuple) else (indices,)))

    _iterable = False  # SymPy would otherwise take anything with __getitem__ for a sequence
    __iter__ = None

    @property
    def general(self) -> "Member":
        """The member with the family's own indices."""
        return self[self.indices]

    def defined_as(self, definition: sympy.Expr) -> "Family":
        return Family(self.name, self.template, self.indices, self.meaning, definition)


class Member(sympy.Indexed):
    """One of a family. Where `xreplace` puts an expression for the family, the member puts its indices into that."""

    @property
    def family(self) -> Family:
        return self.base.label

    @property
    def meaning(self) -> str:
        return self.family.meaning

    def _xreplace(self, rule: Mapping[sympy.Expr, sympy.Expr]) -> tuple[sympy.Expr, bool]:
        if self in rule or self.family not in rule or isinstance(rule[self.family], Family):
            return super()._xreplace(rule)
        indices = (index.xreplace(rule) for index in self.indices)
        return rule[self.family].xreplace(dict(zip(self.family.indices, indices, strict=True))), True

    def _latex(self, printer: LatexPrinter) -> str:
        return _filled(self.family.template, map(getattr(printer, "inline", printer._print), self.indices))


def _filled(template: str, indices: Iterable[str]) -> str:
    listed, in_turn = list(indices), itertools.count(1)
    return re.sub(rf"{SLOT}(\d*)", lambda slot: listed[int(slot[1] or next(in_turn)) - 1], template)


class Letters:
    """Hands out letters that no state or parameter of a model could be taken for, each once.

    >>> letters = Letters(Model.parse("S -> I : k * l_1"))
    >>> letters.index("k l j m"), letters.index("k l j m")
    (j, m)
    """

    def __init__(self, model: Model, *others: str) -> None:
        stems = (re.split(r"[_0-9[]", spelt_out(name))[0] for name in model.parameters)
        self._taken = {*(parts(state)[0] for state in model.states), *model.indices, *stems, *others, "d", "t"}

    def fixed(self, capital: str) -> str:
        """The LaTeX of a letter that sentences name, and so cannot be replaced: in script, if it is taken."""
        return rf"\mathcal{{{capital}}}" if capital in self._taken else capital

    def are_free(self, letters: Sequence[str]) -> bool:
        """Whether these differ from each other, and from all that are taken."""
        return len(set(letters) - self._taken) == len(letters)

    def take(self, choices: str) -> tuple[str, str]:
        """The name and the LaTeX of the first free one of some letters. If none is free, the first gets a prime."""
        for primes in itertools.count():
            for letter in choices.split():
                if (name := letter + "p" * primes) not in self._taken:
                    self._taken.add(name)
                    return name, f"{{{parameter_tex(letter)}{chr(39) * primes}}}" if primes else parameter_tex(letter)
        raise AssertionError

    def index(self, choices: str) -> Index:
        """An index named by the first free one of some letters."""
        return Index(*self.take(choices))


def total(summand: sympy.Expr, indices: Sequence[Index], low: int, high: int) -> sympy.Expr:
    """The sum over each index from `low` to `high`, with the factors that hold none of them in front."""
    factors = sympy.Mul.make_args(summand)
    inside = [factor for factor in factors if factor.has(*indices)]
    outside = [factor for factor in factors if factor not in inside]
    return sympy.Mul(*outside, sympy.Sum(sympy.Mul(*inside), *((index, low, high) for index in indices)))


def closed_by(
    variable: sympy.Expr, exact: sympy.Expr, rules: Mapping[Family, sympy.Expr], closed: sympy.Expr | None = None
) -> Balance:
    """A balance in which each member of an untracked family is replaced by that family's rule.

    A closure that has a shorter way to write the result gives it as `closed`.
    """
    present = exact.atoms(Family)
    used = {family: rule for family, rule in rules.items() if family in present}
    general = {family.general: rule for family, rule in used.items()}
    return Balance(variable, exact, general, exact.xreplace(used) if closed is None else closed)


def closed_fluxes(fluxes: Iterable[sympy.Expr], rules: Mapping[Family, sympy.Expr] | None = None) -> list[Balance]:
    """The same for the flux of each reaction."""
    return [closed_by(flux_symbol(origin), sympy.S(flux), rules or {}) for origin, flux in enumerate(fluxes)]


def plain_number(value: Fraction) -> sympy.Expr:
    """A fraction, or a decimal if the fraction would be too long to read."""
    return sympy.Rational(value) if value.denominator <= 12 else sympy.Float(float(value))
