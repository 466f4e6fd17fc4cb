"""From the text of a rate to a SymPy expression, by walking its syntax tree. Nothing in it is ever run."""

import ast
import re
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

import sympy

from closuregen.groundwork.errors import ModelError, quote, suggest
from closuregen.groundwork.members import SUBSCRIPT, families
from closuregen.model.rates import FUNCTIONS, apply
from closuregen.model.symbols import (
    EACH_NEIGHBOUR,
    Local,
    NeighbourSum,
    density,
    dependence,
    local_symbols,
    unnumbered_symbols,
)

MAX_TOKENS = 1000
MAX_DEPTH = 30

NAME = r"[^\W\d]\w*"
STATE = rf"\w+{SUBSCRIPT}"
_TOKEN = re.compile(
    rf"\s*(?:(?P<function>n|density)\s*\(\s*(?P<state>{STATE})(?P<where>(?:\s*,\s*\w+)*)\s*\)"
    rf"|degree\s*\(\s*(?P<degree_at>\w+(?:\s*,\s*\w+)*)\s*\)|sum\s*\(\s*(?P<summed>{STATE})\s*,"
    r"|(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{NAME}{SUBSCRIPT})|(?P<operator>\*\*|[<>=!]=|[-+*/^(),<>])|(?P<stray>\S))"
)
_SUPERSCRIPT = re.compile("⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_SIGNS = str.maketrans(
    dict(zip("⁻⁰¹²³⁴⁵⁶⁷⁸⁹×·⋅∗÷", "-0123456789****/", strict=True)) | {"≤": "<=", "≥": ">=", "≠": "!="}
)
_USAGE = {
    "n": "n takes one state, as in n(I), then perhaps a site's number and a layer, as in n(I, 2) or n(I, 2, home)",
    "degree": "degree takes the number of one of the reaction's sites, or a layer, as in degree(2) or degree(2, home)",
    "density": "density takes one state, as in density(I)",
    "sum": "sum takes a state and a formula, as in sum(I, 1 / degree)",
}


class Formula(NamedTuple):
    """An expression, its parameters in order of appearance, and its length in tokens with definitions written out."""

    value: sympy.Expr
    parameters: list[str]
    length: int


def parse_rate(text: str, states: Sequence[str], meaning: Callable[[str], Formula | None] = lambda _: None) -> Formula:
    """Read a formula. `meaning` gives what a name stands for, if it has a definition.

    >>> parse_rate("lambda * n(I)^2 / 0.5", ["S", "I"])
    Formula(value=2*lambda*n(I)**2, parameters=['lambda'], length=7)
    """
    # Python sees operators and placeholders only, so that `lambda` or `0.1` is never its keyword or its float.
    leaves: list[sympy.Expr] = []
    words: list[str] = []
    names: list[str] = []
    length = 0
    text = _SUPERSCRIPT.sub(r"^(\g<0>)", text).translate(_SIGNS).strip()
    for token in _TOKEN.finditer(text):
        is_call = text[token.end() :].lstrip().startswith("(")
        defined = meaning(token["name"]) if token["name"] and not is_call else None
        if (length := length + (defined.length if defined else 1)) > MAX_TOKENS:
            raise ModelError(f"it is longer than the limit of {MAX_TOKENS} names, numbers and signs")
        if token["operator"]:
            words.append(token["operator"].replace("^", "**"))
        elif token["summed"]:
            words.append(f"_{len(leaves)} ( _{len(leaves) + 1} ,")
            counts = (Local(state, 0).symbol() for state in _members(token["summed"], "sum", states))
            leaves += [sympy.Symbol("sum"), sympy.Tuple(*counts)]
        else:
            words.append(f"_{len(leaves)}")
            leaves.append(defined.value if defined else _leaf(token, states))
            names += defined.parameters if defined else filter(None, [token["name"]])
    if not words:
        raise ModelError("it is empty")
    try:
        tree = ast.parse(" ".join(words), mode="eval").body
    except (SyntaxError, RecursionError, MemoryError):
        if words.count("(") > MAX_DEPTH:
            raise ModelError(f"it is nested deeper than the limit of {MAX_DEPTH} levels") from None
        raise ModelError("it is no formula; check the brackets, and write a product as a * b") from None
    rate = _build(tree, leaves, 0)
    symbols = (sympy.Symbol(name) for name in dict.fromkeys(names))
    return Formula(rate, [symbol.name for symbol in symbols if rate.has(symbol) and not dependence(symbol)], length)


def numerals(text: str) -> dict[Fraction, str]:
    """The numbers of some formulas that were typed with a point or an exponent, by their values.

    >>> list(numerals("2 * k1 + 1e13 * 0.50").values())
    ['1e13', '0.50']
    """
    typed = (token["number"] for token in _TOKEN.finditer(text.translate(_SIGNS)))
    return {
        Fraction(each): each
        for each in typed
        if each and not each.isdecimal() and len(each) < 30 and not re.search(r"[eE][-+]?\d{4}", each)
    }


def _leaf(token: re.Match[str], states: Sequence[str]) -> sympy.Expr:
    if token["function"] == "density":
        if token["where"]:
            raise ModelError(_USAGE["density"])
        return sympy.Add(*map(density, _members(token["state"], "density", states)))
    if token["degree_at"]:
        return _local(None, re.findall(r"\w+", token["degree_at"]))
    if token["state"]:
        where = re.findall(r"\w+", token["where"])
        return sympy.Add(*(_local(state, where) for state in _members(token["state"], "n", states)))
    if digits := token["number"]:
        if len(digits) > 100 or abs(int(digits.lower().partition("e")[2] or 0)) > 300:
            raise ModelError(f"the number {quote(digits)} is out of range")
        return apply(sympy.Rational, Fraction(digits))
    if name := token["name"]:
        if name.lower() in {"nan", "inf", "infinity"}:
            raise ModelError(f"{name!r} is not a finite number")
        return sympy.Symbol(name)
    raise ModelError(f"{token['stray']!r} has no place in a rate, which is a formula and never code")


def _members(name: str, function: str, states: Sequence[str]) -> list[str]:
    """A state, or all of a family's."""
    if not (found := [name] if name in states else families(states).get(name)):
        raise ModelError(f"unknown state {name!r} in {function}({name}){suggest(name, [*families(states), *states])}")
    return found


def _local(state: str | None, where: Sequence[str]) -> sympy.Symbol:
    """A count or a degree, from the words that give its site, its layer or both."""
    layer = where[-1] if where and re.fullmatch(NAME, where[-1]) else ""
    if len(sites := where[: len(where) - bool(layer)]) > 1:
        raise ModelError(_USAGE["n" if state else "degree"])
    return Local(state, _site(sites[0]) if sites else 0, layer).symbol(spell_first=bool(sites))


def _site(number: str) -> int:
    if not re.fullmatch("[1-9][0-9]?", number):
        raise ModelError(f"a reaction's sites are numbered from 1, as in n(I, 2) or degree(2); {quote(number)} is none")
    return int(number) - 1


def _build(node: ast.expr, leaves: Sequence[sympy.Expr], depth: int) -> sympy.Expr:
    if depth > MAX_DEPTH:
        raise ModelError(f"it is nested deeper than the limit of {MAX_DEPTH} levels")

    def build(child: ast.expr) -> sympy.Expr:
        return _build(child, leaves, depth + 1)

    match node:
        case ast.Name(id=placeholder):
            return leaves[int(placeholder[1:])]
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
            return -build(operand) if isinstance(sign, ast.USub) else build(operand)
        case ast.BinOp(op=ast.Pow(), left=base, right=exponent):
            return apply(sympy.Pow, build(base), build(exponent))
        case ast.BinOp(op=ast.Add() | ast.Sub()):
            terms = _chain(node, ast.Add, ast.Sub)
            return apply(sympy.Add, *(-build(term) if minus else build(term) for term, minus in terms))
        case ast.BinOp(op=ast.Mult() | ast.Div()):
            factors = _chain(node, ast.Mult, ast.Div)
            return apply(sympy.Mul, *(apply(sympy.Pow, build(f), sympy.S(-1 if below else 1)) for f, below in factors))
        case ast.Compare(left=left, ops=relations, comparators=others):
            sides = [build(side) for side in (left, *others)]
            return sympy.Mul(*map(_indicator, relations, sides, sides[1:]))
        case ast.Call(func=ast.Name() as function, args=arguments, keywords=[]):
            return _call(str(build(function)), [build(argument) for argument in arguments])
        case ast.Tuple():
            raise ModelError("a comma stands outside a function; decimals take a point, as in 0.5")
    raise ModelError("it is no formula; write a product as a * b")


def _chain(node: ast.expr, plain: type, inverse: type) -> list[tuple[ast.expr, bool]]:
    """The operands of `a + b - c` or `a * b / c`, each with whether it is inverted. A long chain is not deep."""
    operands = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, plain | inverse):
        operands.append((node.right, isinstance(node.op, inverse)))
        node = node.left
    return [(node, False), *reversed(operands)]


def _indicator(relation: ast.cmpop, left: sympy.Expr, right: sympy.Expr) -> sympy.Expr:
    """1 where a comparison holds, and 0 where it does not."""
    match relation:
        case ast.Gt() | ast.GtE():
            return sympy.Heaviside(left - right, int(isinstance(relation, ast.GtE)))
        case ast.Lt() | ast.LtE():
            return sympy.Heaviside(right - left, int(isinstance(relation, ast.LtE)))
    equal = sympy.Heaviside(left - right, 1) * sympy.Heaviside(right - left, 1)
    return equal if isinstance(relation, ast.Eq) else 1 - equal


def _call(name: str, arguments: Sequence[sympy.Expr]) -> sympy.Expr:
    if name == "sum" and len(arguments) in (2, 3, 4) and isinstance(arguments[0], sympy.Tuple):
        return _sum(arguments[0], arguments[1], list(map(str, arguments[2:])))
    if name in _USAGE:
        raise ModelError(_USAGE[name])
    if name not in FUNCTIONS:
        raise ModelError(f"unknown function {quote(name)}{suggest(name, [*_USAGE, *FUNCTIONS])}")
    function, _, count = FUNCTIONS[name]
    if (len(arguments) != count) if count else (len(arguments) < 2):
        raise ModelError(f"{name} takes {'one argument' if count else 'two or more arguments'}")
    return apply(function, *arguments)


def _sum(counts: sympy.Tuple, term: sympy.Expr, where: Sequence[str]) -> sympy.Expr:
    if term.has(NeighbourSum):
        raise ModelError("a sum cannot stand within another")
    theirs = {
        each: local_symbols(term)[each]._replace(site=EACH_NEIGHBOUR).symbol() for each in unnumbered_symbols(term)
    }
    over = (_local(local.state, where) for local in local_symbols(counts).values())
    return sympy.Add(*(NeighbourSum(count, term.xreplace(theirs)) for count in over))
