"""Expressions as LaTeX, broken into lines that fit. It needs amsmath alone, as journals do."""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import sympy
from sympy.printing.latex import LatexPrinter

from closuregen.emit.latex.widths import width
from closuregen.emit.terms import fraction, short_decimal, signed_terms
from closuregen.symbolic.quantities import AnyOf, Ratio
from closuregen.symbolic.tex import parameter_tex

#: A bracket up to this many points wide, such as (k - 1), is never broken.
_SHORT = 70


class Piece(NamedTuple):
    """Maths that is never broken. A line may break before it if `joint` is not None, and then begins with that."""

    tex: str
    joint: str | None = None


class Row(NamedTuple):
    """One equation."""

    left: str
    right: sympy.Expr
    relation: str = "="


class MathsPrinter(LatexPrinter):
    """Typesets equations for lines of `room` points. `names` gives the LaTeX of plain symbols."""

    def __init__(self, names: Mapping[str, str], room: float) -> None:
        super().__init__()
        self._names = names
        self._room = room

    def aligned(self, rows: Sequence[Row]) -> str:
        """The inside of an `align*` environment."""
        widest = max((width(row.left) for row in rows), default=0)
        stacked = widest > 0.4 * self._room  # then the right-hand side begins under the left, not beside it
        room = self._room - 25 - (0 if stacked else widest)
        equations = []
        for row in rows:
            head = [Piece(f"{row.left} {row.relation}")] if stacked else []
            (first, *rest), *others = self._terms(row.right, room)
            lines = _filled([[*head, first._replace(joint="" if stacked else None), *rest], *others], room)
            start = "&" if stacked else f"{row.left} &{row.relation} "
            equations.append(start + " \\\\\n  &\\quad ".join(lines))
        return " \\\\\n".join(equations)

    def inline(self, expression: sympy.Expr) -> str:
        """An expression on one line."""
        return " ".join(piece.tex for piece in self._sum(sympy.S(expression), float("inf")))

    def _print_Symbol(self, symbol: sympy.Symbol, style: str = "plain") -> str:
        return self._names.get(symbol.name) or parameter_tex(symbol.name)

    def _print_Float(self, value: sympy.Float) -> str:
        digits, _, power = short_decimal(value).partition("e")
        return rf"{digits} \cdot 10^{{{int(power)}}}" if power else digits

    def _print_Heaviside(self, step: sympy.Expr, exp: str | None = None) -> str:
        relation = r"\geq" if step.args[1] else ">"
        return rf"\left[{self.inline(step.args[0])} {relation} 0\right]"

    def _sum(self, total: sympy.Expr, room: float) -> list[Piece]:
        return [piece for term in self._terms(total, room) for piece in term]

    def _terms(self, total: sympy.Expr, room: float) -> list[list[Piece]]:
        terms: list[list[Piece]] = []
        for minus, term in signed_terms(total):
            first, *rest = self._product(term, room)
            sign = ("- " if minus else "+ ") if terms else "-" * minus
            terms.append([Piece(sign + first.tex, "" if terms else None), *rest])
        return terms

    def _product(self, product: sympy.Expr, room: float) -> list[Piece]:
        above, below = fraction(product)
        front = []
        if below and all(factor.is_Integer for factor in below) and any(not factor.is_number for factor in above):
            top = above.pop(0) if above[0].is_Integer else 1
            front, below = [Piece(rf"\tfrac{{{top}}}{{{below[0]}}}")], []
        if below:
            # Only the rate stands over the line, so that the rest can break.
            over = [factor for factor in above if not factor.atoms(sympy.Symbol) - _plain_symbols(factor)]
            top, bottom = (sympy.Mul(*part, evaluate=False) for part in (over, below))
            front, above = self._fraction(top, bottom, room), [factor for factor in above if factor not in over]
        pieces = front
        for factor in sorted(above, key=lambda factor: isinstance(factor, sympy.Sum)):
            first, *rest = self._factor(factor, room)
            gap = r"\cdot " if pieces and first.tex[0].isdigit() else ""
            long = pieces and width(" ".join(piece.tex for piece in pieces[-3:]) + first.tex) > 0.55 * room
            if pieces and not long:
                pieces[-1] = pieces[-1]._replace(tex=f"{pieces[-1].tex} {gap}{first.tex}")
            else:
                pieces.append(Piece(gap + first.tex, None if not pieces else "" if gap else r"\times "))
            pieces += rest
        return pieces or [Piece("1")]

    def _fraction(self, top: sympy.Expr, bottom: sympy.Expr, room: float) -> list[Piece]:
        whole = rf"\frac{{{self.inline(top)}}}{{{self.inline(bottom)}}}"
        if width(whole) <= 0.85 * room:
            return [Piece(whole)]
        first, *rest = self._bracketed(bottom, room)
        return [*self._bracketed(top, room), Piece(r"\big/ " + first.tex, ""), *rest]

    def _factor(self, factor: sympy.Expr, room: float) -> list[Piece]:
        if isinstance(factor, Ratio):
            return self._fraction(factor.args[0], factor.args[1], room)
        if isinstance(factor, AnyOf):
            return self._bracketed(factor.spelt_out(), room)
        if factor.is_Add or factor.is_Mul:
            return self._bracketed(factor, room)
        if factor.is_Pow and factor.exp != sympy.S.Half:
            *rest, last = (
                self._factor(factor.base, room)
                if isinstance(factor.base, sympy.Symbol | AnyOf)
                else self._bracketed(factor.base, room)
            )
            return [*rest, last._replace(tex=f"{{{last.tex}}}^{{{self.inline(factor.exp)}}}")]
        if isinstance(factor, sympy.Sum):
            inner = factor.function
            first, *rest = self._bracketed(inner, room) if inner.is_Add else self._sum(inner, room)
            indices = ",".join(self._print(limit[0]) for limit in factor.limits)
            return [Piece(rf"\sum_{{{indices}}} {first.tex}"), *rest]
        tex = self._print(factor)
        if factor.is_Atom or isinstance(factor, sympy.Indexed) or width(tex) <= 0.6 * room:
            return [Piece(tex)]
        pieces = [Piece(rf"\operatorname{{{'sqrt' if factor.is_Pow else factor.func.__name__.lower()}}}\bigl(")]
        for index, argument in enumerate(factor.args[: 1 if factor.is_Pow else None]):
            first, *rest = self._sum(argument, room)
            pieces[-1] = pieces[-1]._replace(tex=pieces[-1].tex + ("," if index else ""))
            pieces += [first._replace(joint="" if index else None), *rest]
        return [*pieces[:-1], pieces[-1]._replace(tex=pieces[-1].tex + r"\bigr)")]

    def _bracketed(self, inner: sympy.Expr, room: float) -> list[Piece]:
        r"""Brackets have a fixed size, since `\left` and `\right` cannot span lines."""
        pieces = self._sum(inner, room)
        text = " ".join(piece.tex for piece in pieces)
        rows = max((part.partition(r"\end")[0].count(r"\\") + 1 for part in text.split(r"\begin")[1:]), default=1)
        if rows > 2 or r"\frac" in text or r"\sum" in text:
            opening, closing = (r"\Biggl[", r"\Biggr]") if rows > 3 else (r"\biggl[", r"\biggr]")
        else:
            opening, closing = (r"\Bigl[", r"\Bigr]") if rows > 1 else (r"\bigl[", r"\bigr]") if "(" in text else "()"
        if width(text) <= min(0.4 * room, _SHORT):
            pieces = [Piece(text)]
        pieces[0] = pieces[0]._replace(tex=opening + pieces[0].tex)
        pieces[-1] = pieces[-1]._replace(tex=pieces[-1].tex + closing)
        return pieces


def _plain_symbols(expression: sympy.Expr) -> set[sympy.Symbol]:
    return {symbol for symbol in expression.atoms(sympy.Symbol) if type(symbol) is sympy.Symbol}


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
