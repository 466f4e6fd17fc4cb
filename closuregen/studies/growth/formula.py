"""R0 as a formula: the number R at which (F/R - V) z = 0 has a positive solution, found as a threshold's formula is."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import sympy

from closuregen.analysis.introduction import introduction
from closuregen.derivation.driver import derive
from closuregen.derivation.system import System
from closuregen.groundwork.errors import ClosuregenError, recorded_warnings
from closuregen.runs.initial_condition import InitialCondition
from closuregen.runtime.ode_system import Array
from closuregen.studies.growth.next_generation import NextGeneration, NoR0Error, is_steady
from closuregen.studies.thresholds.formulas import MAX_VARIABLES, NoFormulaError, linearised, vanishing_at


class Term(NamedTuple):
    """A symbol in a formula that is no parameter: its value, its LaTeX, and words that say where that holds."""

    value: float
    tex: str
    scope: str


class Formula(NamedTuple):
    """An expression in the parameters and in the `terms`."""

    expression: sympy.Expr
    terms: Mapping[sympy.Symbol, Term]


def r0_formula(system: System, matrices: NextGeneration, r0: float) -> Formula | None:
    """A formula that gives the numerical R0, at the given parameters and at others nearby; or None."""
    invasion = matrices.invasion

    def agrees(formula: Formula, p: Array, r0: float) -> bool:
        point = dict(zip(map(sympy.Symbol, invasion.ode.parameters), p, strict=True))
        value = formula.expression.xreplace(point | {symbol: term.value for symbol, term in formula.terms.items()})
        return bool(abs(complex(value) - r0) <= 1e-7 * r0)

    with suppress(NoR0Error):
        for formula in _candidates(system, matrices) if r0 and not system.graph.period else ():
            others = (_nearby(invasion.p, seed) for seed in (1, 2))
            if agrees(formula, invasion.p, r0) and all(agrees(formula, p, matrices.radius(p)) for p in others):
                used = formula.expression.free_symbols
                return formula._replace(
                    terms={symbol: term for symbol, term in formula.terms.items() if symbol in used}
                )
    return None


def _candidates(system: System, matrices: NextGeneration) -> Iterator[Formula]:
    """A system's own formula. One with indices has none, and may share that of a closure on a regular graph."""
    for closure in ("pair", "mean-field") if system.has_families else (None,):
        with suppress(NoFormulaError, NoR0Error, ClosuregenError):
            yield _in_moments(system, matrices, closure) if closure else _solved(system, matrices)


def _in_moments(system: System, matrices: NextGeneration, closure: str) -> Formula:
    """The formula of a closure on a regular graph, with ⟨k²⟩/⟨k⟩, the mean degree of a neighbour, as its degree."""
    invasion, problem, shares = matrices.invasion, system.problem, system.graph.degree_distribution
    mean, square = (float(sum(degree**power * share for degree, share in shares.items())) for power in (1, 2))
    if len(system.states) > MAX_VARIABLES or not mean:
        raise NoFormulaError("it has too many states, or no edges")
    values = dict(zip(system.model.parameters, invasion.p, strict=False)) | {problem.symbol("k").name: square / mean}
    with recorded_warnings(silent=True):
        regular = derive(system.model, "generic", closure)
        alike = introduction(regular, values, InitialCondition(invasion.densities), min(invasion.core))
    expression, terms = _solved(regular, NextGeneration.of(regular, alike))
    first, second = problem.symbol("mean_degree"), problem.symbol("mean_square_degree")
    degree = second / first if len(shares) > 1 else sympy.Integer(max(shares))
    moments = {
        first: Term(mean, r"\langle k\rangle", "In this graph"),
        second: Term(square, r"\langle k^{2}\rangle", "In this graph"),
    }
    return Formula(sympy.together(expression.subs(problem.symbol("k"), degree), deep=True), {**terms, **moments})


def _solved(system: System, matrices: NextGeneration) -> Formula:
    """From the equations. Parameters that are 0 are put in, as are residents that no parameter moves."""
    invasion, split, p = matrices.invasion, matrices.split, _nearby(matrices.invasion.p, 0)
    if matrices.block.sum() > MAX_VARIABLES:
        raise NoFormulaError("it has too many variables")
    point = dict(zip(map(sympy.Symbol, invasion.ode.parameters), p.tolist(), strict=True))
    fixed, terms = {symbol: sympy.S.Zero for symbol, value in point.items() if not value}, {}
    is_fixed, shifted = is_steady(invasion, p), _nearby(invasion.resident, 3)
    for index in np.flatnonzero(invasion.resident).tolist():
        y, value = split.unknowns[matrices.places[index]], float(invasion.resident[index])
        if is_fixed and abs((simple := Fraction(value).limit_denominator(10**6)) - value) < 1e-14:
            fixed[y] = sympy.Rational(simple)
        else:
            own = system.unknowns[index]
            fixed[y] = symbol = system.problem.symbol(own.name)
            terms[symbol], point[symbol] = Term(value, own.tex, "Among the residents"), shifted[index]

    share, rows = sympy.Symbol(split.model.parameters[-1]), np.flatnonzero(matrices.block).tolist()
    whole, old = (linearised(split, rows, fixed | {share: sympy.Integer(kept)}) for kept in (1, 0))
    gains, losses = sympy.Matrix([sympy.expand_mul(whole[y] - old[y]) for y in old]), -sympy.Matrix([*old.values()])
    f, v = (each.jacobian(list(old)).xreplace(point) for each in (gains, losses))
    if f.free_symbols or v.free_symbols or (f + v).has(sympy.nan, sympy.zoo):
        raise NoFormulaError("its equations are not linear at all parameters")
    values, vectors = np.linalg.eig(np.linalg.solve(np.array(v, dtype=float), np.array(f, dtype=float)))
    leading, r0 = values.real.argmax(), sympy.Dummy("R")
    point |= dict(zip(old, vectors[:, leading].real, strict=True)) | {r0: values[leading].real}
    absent = {y: sympy.S.Zero for y in split.unknowns if y not in old or abs(point[y]) < 1e-12}
    flows = {y: flow.xreplace(absent) for y, flow in zip(old, gains - r0 * losses, strict=True) if y not in absent}
    return Formula(vanishing_at(split, rows, flows, r0, point), terms)


def _nearby(values: Array, seed: int) -> Array:
    """Values at which nothing holds by coincidence."""
    return values * np.random.default_rng(seed).uniform(0.9, 0.99, len(values))
