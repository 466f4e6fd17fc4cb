"""Expressions as LaTeX, broken into lines that fit. It needs amsmath alone, as journals do."""

import itertools
import re
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import sympy
from sympy.printing.latex import LatexPrinter

from closuregen.codegen.latex.widths import width
from closuregen.codegen.terms import fraction, is_coefficient, short_decimal, signed_terms
from closuregen.hierarchies.symbolic.families import Count
from closuregen.hierarchies.symbolic.quantities import AnyOf, Ratio
from closuregen.hierarchies.symbolic.tex import parameter_tex, subscripted
from closuregen.model.comparisons import Comparison, with_comparisons
from closuregen.model.symbols import Dependence, NeighbourSum, dependence

#: A bracket up to this many points wide, such as (k - 1), is never broken.
_SHORT = 70
#: A name of several letters is set apart from the other factors.
_WORD, _THIN = r"\\mathrm\{\w\w+\}", r"\, "
_RELATIONS = {">=": r"\geq", "<=": r"\leq", "==": "=", "!=": r"\neq"}


class Piece(NamedTuple):
    """Maths that is never broken. A line may break before it if `joint` is not None, and then begins with that."""

    tex: str
    joint: str | None = None


class Row(NamedTuple):
    """One equation. Unless it `is_as_typed`, the names of the model's definitions are put into it."""

    left: str
    right: sympy.Expr
    relation: str = "="
    is_as_typed: bool = False


class _Numeral(sympy.Symbol):
    """A number as it is to be written."""

    is_number = True


class MathsPrinter(LatexPrinter):
    """Typesets equations for lines of `room` points.

    Parameters
    ----------
    names, sum_over
        The LaTeX of plain symbols, and the sign of a sum over neighbours.
    round_only
        Whether square brackets mean something else, and so must not group terms.
    numerals
        How the model's decimals were typed. If it has any, other tenths, hundredths and so on are decimals too.
    """

    def __init__(
        self,
        names: Mapping[str, str],
        sum_over: Callable[[NeighbourSum], str],
        room: float,
        round_only: bool = False,
        numerals: Mapping[Fraction, str] = {},
    ) -> None:
        super().__init__()
        self._names, self._sum_over, self._room = names, sum_over, room
        self._round_only, self._numerals = round_only, numerals

    def aligned(self, rows: Sequence[Row]) -> str:
        """The inside of an `align*` environment."""
        widest = max((width(row.left + row.relation) - width("=") for row in rows), default=0)
        is_narrow = self._room - widest < 190 and any(sympy.count_ops(row.right) > 12 for row in rows)
        stacked = is_narrow or widest > 0.4 * self._room  # then the right side begins under the left, not beside it
        room = self._room - 25 - (0 if stacked else widest)
        equations = []
        for row in rows:
            head = [Piece(f"{row.left} {row.relation}")] if stacked else []
            (first, *rest), *others = self._terms(with_comparisons(row.right), room)
            lines = _filled([[*head, first._replace(joint="" if stacked else None), *rest], *others], room)
            start = "&" if stacked else f"{row.left} &{row.relation} "
            equations.append(start + " \\\\\n  &\\quad ".join(lines))
        return " \\\\\n".join(equations)

    def side_by_side(self, rows: Sequence[Row]) -> str | None:
        """The same with several equations on each line, or None if one of them is too wide for that."""
        if not all(sympy.count_ops(row.right) < 12 for row in rows):
            return None
        sides = [(row.left, self.inline(row.right)) for row in rows]
        columns = min(int(self._room // (40 + sum(max(map(width, side)) for side in zip(*sides, strict=True)))), 4)
        if columns < 2:
            return None
        cells = [f"{left} &= {right}" for left, right in sides]
        return " \\\\\n".join(" &\n".join(cells[start : start + columns]) for start in range(0, len(cells), columns))

    def inline(self, expression: sympy.Expr) -> str:
        """An expression on one line."""
        return " ".join(piece.tex for piece in self._sum(with_comparisons(sympy.S(expression)), float("inf")))

    def _print_Symbol(self, symbol: sympy.Symbol, style: str = "plain") -> str:
        return self._names.get(symbol.name) or parameter_tex(symbol.name)

    def _print_Indexed(self, member: sympy.Indexed) -> str:
        return subscripted(self._print(member.base.label), map(self.inline, member.indices))

    def _print_Float(self, value: sympy.Float) -> str:
        return _decimal(short_decimal(value))

    def _print__Numeral(self, numeral: "_Numeral") -> str:
        return _decimal(numeral.name)

    def _print_Rational(self, number: sympy.Rational) -> str:
        return super()._print_Rational(number) if self._written(number) == [number] else self.inline(number)

    def _print_Comparison(self, comparison: Comparison, exp: str | None = None) -> str:
        left, _, right = map(self.inline, comparison.args)
        return rf"\left[{left} {_RELATIONS.get(comparison.relation, comparison.relation)} {right}\right]"

    def _print_binomial(self, binomial: sympy.Expr, exp: str | None = None) -> str:
        return rf"\binom{{{self.inline(binomial.args[0])}}}{{{self.inline(binomial.args[1])}}}"

    def _print_NeighbourSum(self, total: NeighbourSum, exp: str | None = None) -> str:
        tex = self.inline(total)
        return rf"\left({tex}\right)^{{{exp}}}" if exp else tex

    def _print_Add(self, total: sympy.Expr, order: None = None) -> str:
        return self.inline(total)

    def _print_Mul(self, product: sympy.Expr) -> str:
        return self.inline(product)

    def _print_ExpBase(self, power: sympy.Expr, exp: str | None = None) -> str:
        return rf"\exp\!\left({self.inline(power.args[0])}\right)" + (f"^{{{exp}}}" if exp else "")

    def _sum(self, total: sympy.Expr, room: float) -> list[Piece]:
        return [piece for term in self._terms(total, room) for piece in term]

    def _terms(self, total: sympy.Expr, room: float) -> list[list[Piece]]:
        terms: list[list[Piece]] = []
        signed = signed_terms(_with_fraction_in_front(total))
        if signed[0] == (False, 1):  # 1 - theta + theta x
            signed = sorted(signed, key=lambda term: not is_coefficient(term[1]))
        for minus, term in signed:
            first, *rest = self._product(term, room)
            sign = ("- " if minus else "+ ") if terms else "-" * minus
            terms.append([Piece(sign + first.tex, "" if terms else None), *rest])
        return terms

    def _product(self, product: sympy.Expr, room: float) -> list[Piece]:
        pieces: list[Piece] = []
        for first, *rest in self._factors(product, room):
            gap = r"\cdot " if pieces and first.tex[0].isdigit() else ""
            is_word = pieces and (re.search(_WORD + "$", pieces[-1].tex) or re.match(_WORD, first.tex))
            long = pieces and width(" ".join(piece.tex for piece in pieces[-3:]) + first.tex) > 0.55 * room
            if pieces and not long:
                pieces[-1] = pieces[-1]._replace(tex=f"{pieces[-1].tex} {gap or _THIN * bool(is_word)}{first.tex}")
            else:
                pieces.append(Piece(gap + first.tex, None if not pieces else "" if gap else r"\times "))
            pieces += rest
        return pieces or [Piece("1")]

    def _factors(self, product: sympy.Expr, room: float) -> list[list[Piece]]:
        """The coefficient and the probabilities each have a fraction of their own, so that the rest can break."""
        parts = [
            part for each in sympy.Mul.make_args(product) for part in sympy.Mul.make_args(_with_fraction_in_front(each))
        ]
        number = sympy.Mul(*(part for part in parts if part.is_Rational))
        above, below = fraction(
            sympy.Mul(*self._written(number), *(x for x in parts if not x.is_Rational), evaluate=False)
        )
        above.sort(key=_place)
        factors = []
        if len(above) == len(below) == 1 and not below[0].is_number and isinstance(above[0], sympy.Symbol):
            return [self._fraction(above[0], below[0], room)]
        for is_front in (True, False):
            own, under = ([f for f in side if is_coefficient(f) == is_front] for side in (above, below))
            over = [f for f in own if _stands_over(f, is_front)] if under else []
            if under and all(factor.is_Integer for factor in under) and not product.is_number:
                over = [factor for factor in own if factor.is_Integer]
                factors.append([Piece(rf"\tfrac{{{sympy.Mul(*over)}}}{{{under[0]}}}")])
            elif under:
                top, bottom = (sympy.Mul(*part, evaluate=False) for part in (over, under))
                factors.append(self._fraction(top, bottom, room))
            factors += [self._factor(factor, room) for factor in own if factor not in over]
        return factors

    def _written(self, number: sympy.Rational) -> list[sympy.Expr]:
        """The factors of a number: a decimal where it or its inverse was typed as one, or is shorter as one."""
        for power in (1, -1) if number else ():
            value = Fraction(int(number.p), int(number.q)) ** power
            typed, text = (
                self._numerals.get(abs(value)),
                f"{float(abs(value)):.10g}" if 1e-300 < abs(value) < 1e300 else "0",
            )
            is_long = max(abs(value.numerator), value.denominator) >= 10**5
            is_decimal = is_long or (self._numerals and power == 1 and value.denominator % 5 == 0)
            if (typed and (is_long or (power == 1 and (value.denominator > 1 or value >= 1000)))) or (
                is_decimal and Fraction(text) == abs(value)
            ):
                text = typed or (f"{float(abs(value)):.9e}" if abs(value) >= 10**5 and value % 1000 == 0 else text)
                return [
                    sympy.sign(number),
                    sympy.Pow(_Numeral(text if typed else re.sub(r"\.?0+e", "e", text)), power, evaluate=power == 1),
                ]
        return [number]

    def _fraction(self, top: sympy.Expr, bottom: sympy.Expr, room: float) -> list[Piece]:
        whole = rf"\frac{{{self.inline(top)}}}{{{self.inline(bottom)}}}"
        if width(whole) <= 0.85 * room:
            return [Piece(whole)]
        first, *rest = self._bracketed(bottom, room)
        return [*self._bracketed(top, room), Piece(r"\big/ " + first.tex, ""), *rest]

    def _factor(self, factor: sympy.Expr, room: float) -> list[Piece]:
        if isinstance(factor, Ratio) and isinstance(top := factor.args[0], Ratio):
            return self._fraction(top.args[0], top.args[1] * factor.args[1], room)
        if isinstance(factor, Ratio):
            return self._fraction(factor.args[0], factor.args[1], room)
        if isinstance(factor, AnyOf):
            return self._bracketed(factor.spelt_out(), room)
        if factor.is_Add or factor.is_Mul:
            return self._bracketed(factor, room)
        if factor.is_Pow and factor.exp != sympy.S.Half:
            *rest, last = (
                self._factor(factor.base, room)
                if isinstance(factor.base, sympy.Symbol | sympy.Indexed | AnyOf) and not self._is_fraction(factor.base)
                else self._bracketed(factor.base, room)
            )
            base = last.tex if rest else f"{{{last.tex}}}"
            return [*rest, last._replace(tex=f"{base}^{{{self.inline(factor.exp)}}}")]
        if isinstance(factor, sympy.Sum | NeighbourSum):
            inner = factor.function if isinstance(factor, sympy.Sum) else factor.term
            first, *rest = self._bracketed(inner, room) if inner.is_Add else self._sum(inner, room)
            return [Piece(f"{self._sum_signs(factor)} {first.tex}"), *rest]
        tex = self._print(factor)
        if isinstance(factor, sympy.Indexed) and width(tex) > max(0.7 * room, 110) and r"\left" not in tex:
            *heads, last = tex.split(", ")  # between the arguments of a function
            return [Piece(each, "" if at else None) for at, each in enumerate([*(f"{head}," for head in heads), last])]
        if (
            factor.is_Atom
            or isinstance(factor, sympy.Indexed | Comparison | sympy.binomial)
            or width(tex) <= 0.6 * room
        ):
            return [Piece(tex)]
        pieces = [Piece(rf"\operatorname{{{'sqrt' if factor.is_Pow else factor.func.__name__.lower()}}}\bigl(")]
        for index, argument in enumerate(factor.args[: 1 if factor.is_Pow else None]):
            first, *rest = self._sum(argument, room)
            pieces[-1] = pieces[-1]._replace(tex=pieces[-1].tex + ("," if index else ""))
            pieces += [first._replace(joint="" if index else None), *rest]
        return [*pieces[:-1], pieces[-1]._replace(tex=pieces[-1].tex + r"\bigr)")]

    def _is_fraction(self, symbol: sympy.Expr) -> bool:
        return self._round_only and Dependence.DENSITY in dependence(symbol)

    def _sum_signs(self, total: sympy.Expr) -> str:
        if isinstance(total, NeighbourSum):
            return self._sum_over(total)
        (index, low, high), *others = total.limits
        if isinstance(index, Count) and not others:
            return rf"\sum_{{{index.tex}={low}}}^{{{self.inline(high)}}}"
        indices = total.variables[::-1] if isinstance(index, Count) else total.variables
        shown = list(map(self._print, indices))
        stems = [list(own) for _, own in itertools.groupby(shown, lambda tex: tex.partition("_")[0])]
        runs = (
            rf"{own[0]} \ldots {own[-1]}" if len(own) > 2 and _are_in_a_row(own) else ",".join(own) for own in stems
        )
        return rf"\sum_{{{','.join(runs)}}}"

    def _bracketed(self, inner: sympy.Expr, room: float) -> list[Piece]:
        r"""Brackets have a fixed size, since `\left` and `\right` cannot span lines."""
        pieces = self._sum(inner, room)
        text = " ".join(piece.tex for piece in pieces)
        rows = max((part.partition(r"\end")[0].count(r"\\") + 1 for part in text.split(r"\begin")[1:]), default=1)
        if rows > 2 or r"\frac" in text or r"\sum" in text:
            size = "Bigg" if rows > 3 else "bigg"
        else:
            size = "Big" if rows > 1 else "big" if "(" in text else ""
        left, right = "()" if self._round_only or not size or inner.has(Comparison) else "[]"
        opening, closing = (rf"\{size}l{left}", rf"\{size}r{right}") if size else (left, right)
        if width(text) <= min(0.4 * room, _SHORT):
            pieces = [Piece(text)]
        pieces[0] = pieces[0]._replace(tex=opening + pieces[0].tex)
        pieces[-1] = pieces[-1]._replace(tex=pieces[-1].tex + closing)
        return pieces


def _decimal(text: str) -> str:
    digits, _, power = text.lower().partition("e")
    digits = "0" * digits.startswith(".") + digits.removesuffix(".")
    return rf"{digits} \times 10^{{{int(power)}}}".removeprefix(r"1 \times ") if power else digits


def _are_in_a_row(indices: Sequence[str]) -> bool:
    numbers = [int(found[1]) for each in indices if (found := re.search(r"_\{(\d+)\}$", each))]
    return len(numbers) == len(indices) and numbers == list(range(numbers[0], numbers[0] + len(numbers)))


def _with_fraction_in_front(total: sympy.Expr) -> sympy.Expr:
    """(1 - p) / 2, which SymPy keeps as 1/2 - p/2."""
    terms = [term.as_coeff_Mul() for term in total.args] if total.is_Add else []
    sizes = {abs(number) for number, _ in terms}
    if len(sizes) != 1 or not (size := sizes.pop()).is_Rational or size.is_Integer or not is_coefficient(total):
        return total
    return sympy.Mul(size, sympy.Add(*(number / size * rest for number, rest in terms)), evaluate=False)


def _place(factor: sympy.Expr) -> tuple[bool, bool, bool]:
    """A sum comes last, since it takes in all that follows; a density follows the parameters."""
    is_density = factor.is_Symbol and Dependence.DENSITY in dependence(factor)
    return (
        isinstance(factor, sympy.Sum | NeighbourSum),
        is_density,
        not (factor.is_number or factor.has(sympy.binomial)),
    )


def _stands_over(factor: sympy.Expr, is_front: bool) -> bool:
    """Whether a factor is written above a fraction's line, and not after the fraction."""
    if is_front:
        return not (factor.has(sympy.Indexed, sympy.binomial) or Dependence.DENSITY in dependence(factor))
    base, exponent = factor.as_base_exp()
    return isinstance(base, sympy.Symbol | sympy.Indexed) and bool(exponent.is_number)


def _filled(terms: Sequence[Sequence[Piece]], room: float) -> list[str]:
    """Lines as full as they can be. A term that does not fit begins a new line, and is broken only if it must be."""
    lines = [""]

    def place(piece: Piece) -> None:
        if lines[-1] and piece.joint is not None and width(f"{lines[-1]} {piece.tex}") > room:
            lines.append(piece.joint + piece.tex)
        else:
            lines[-1] = f"{lines[-1]} {piece.tex}".lstrip()

    for term in terms:
        if lines[-1] and width(" ".join([lines[-1], *(piece.tex for piece in term)])) > room:
            lines.append("")
        starts = [at for at, piece in enumerate(term) if piece.joint == "" or not at]
        for start, end in itertools.pairwise([*starts, len(term)]):
            whole = " ".join(piece.tex for piece in term[start:end])
            for piece in [Piece(whole, term[start].joint)] if width(whole) <= room else term[start:end]:
                place(piece)
    return lines
