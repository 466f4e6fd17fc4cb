"""The invasion threshold of a small system as a formula.

To first order in the density of invaders, the equations are homogeneous, and at the threshold they have a stationary
solution. Eliminating it by resultants leaves a polynomial in the parameters. The numerical threshold selects the right
factor and root, and so also checks them.
"""

from collections.abc import Mapping, Sequence

import networkx as nx
import numpy as np
import sympy

from closuregen.analysis.bifurcations.findings import Findings
from closuregen.analysis.bifurcations.thresholds import survey
from closuregen.derivation.system import System
from closuregen.groundwork.errors import ClosureError, InputError, LimitError, quote
from closuregen.groundwork.inputs import GRAPH_SYMBOLS, NamedNumbers, number
from closuregen.runtime.loading import as_ode
from closuregen.runtime.ode_system import ODESystem
from closuregen.studies.thresholds.factoring import factors

MAX_VARIABLES = 15
#: Bounds on the algebra, whose cost explodes: the operations in an equation, and the size of a resultant's inputs.
_MOST_OPERATIONS, _MOST_WORK = 150, 800
_TYPICAL = dict(zip(GRAPH_SYMBOLS, (4.3, 0.23, 0.11, 0.19, 0.07, 0.17, 0.29), strict=True))

_SIZE = sympy.Dummy("size")
Point = Mapping[sympy.Expr, float]
Expressions = Mapping[sympy.Expr, sympy.Expr]


class NoFormulaError(Exception):
    """No formula was found. The message gives the reason."""


def threshold_formula(system: System, vary: str, *, parameters: NamedNumbers | None = None) -> sympy.Expr:
    """The invasion threshold in closed form, in the symbols of the other parameters.

    Parameters
    ----------
    system
        A small system from `derive`. On `generic`, the formula contains the degree.
    vary
        The parameter to solve for.
    parameters
        Values near which the formula must hold, if the threshold exists only for some. They are not put into it.

    Raises
    ------
    ClosureError
        If the system is too large, or its threshold is not a root of a quadratic.

    Examples
    --------
    >>> import closuregen as cg
    >>> threshold_formula(cg.derive("sis", graph="generic", closure="pair"), "beta")
    gamma/(k - 1)
    """
    if not isinstance(system, System):
        raise InputError(f"a formula needs a system from closuregen.derive, not {quote(system)}")
    system = system.unreduced
    try:
        if len(system.variables) > MAX_VARIABLES:
            raise NoFormulaError(f"it has more than {MAX_VARIABLES} variables")
        if system.has_families:
            raise NoFormulaError("its equations come in families")
        return _formula(system, vary, parameters)
    except (NoFormulaError, LimitError) as reason:
        raise ClosureError(f"found no formula for the threshold of {system.closure}: {reason}") from None


def _formula(system: System, vary: str, parameters: NamedNumbers | None) -> sympy.Expr:
    ode = as_ode(system)
    name, values = ode.name(vary), generic_values(system, ode, parameters)
    found = survey(system, vary, {key: value for key, value in values.items() if key != name}, is_brief=True)
    if not (findings := Findings(found)).transitions:
        raise findings.refusal()
    if (crossing := found.crossing(findings.first_invasion)) is None:
        raise NoFormulaError("a trace never grows")
    space, invader, face = (
        found.axis.space(crossing.transition.value),
        crossing.trial.invader,
        crossing.trial.resident.face,
    )
    if len(face.states) > 1 or any(search.contest.is_assumed for search in found.searches):
        raise NoFormulaError("the invaders meet a mixed population")
    resident, p = face.even, space.p
    with np.errstate(all="ignore"):
        if (shares := space.invasion(face, invader).composition(space.setting, resident)) is None:
            raise NoFormulaError("the composition of a trace was not found")
    composition = dict(zip(system.unknowns, shares, strict=True))
    active = ~space.structure.face(face.states | invader.accumulating).present

    fixed = {y: sympy.nsimplify(value) for y, value in zip(system.unknowns, resident, strict=True) if value}
    flows = linearised(system, rows := np.flatnonzero(active).tolist(), fixed)
    point = composition | {system.symbols[key]: value for key, value in zip(ode.parameters, p, strict=True)}
    block = _closed_block(flows, set(system.unknowns) - set(fixed), composition)
    return vanishing_at(system, rows, {y: flows[y] for y in block}, system.symbols[name], point)


def linearised(system: System, rows: Sequence[int], fixed: Expressions) -> dict[sympy.Expr, sympy.Expr]:
    """The flows of some variables, to first order in all that are not `fixed`. Decimals become fractions."""
    vanishing, flows = set(system.unknowns) - set(fixed), {}
    for row in rows:
        y, right = system.unknowns[row], system.equations[row].rhs
        exact = right.xreplace({x: sympy.Rational(f"{float(x):.10g}") for x in right.atoms(sympy.Float)})
        flows[y] = _first_order((exact - (0 if system.time_step is None else y)).xreplace(fixed), vanishing)
    return flows


def vanishing_at(
    system: System, rows: Sequence[int], flows: Expressions, symbol: sympy.Expr, point: Point
) -> sympy.Expr:
    """The value of a symbol at which homogeneous flows all vanish, as they do at `point`.

    It has decimals if the equations in these `rows` do. A function of the other parameters counts as one of them.
    """
    calls = {each for flow in flows.values() for each in flow.atoms(sympy.Function, sympy.Pow)}
    names = {
        call: sympy.Dummy()
        for call in sympy.ordered(calls)
        if not (call.has(symbol, *flows) or (call.is_Pow and call.exp.is_Integer))
        and sympy.S(call.xreplace(point)).is_real
    }
    point = {**point, **{name: float(call.xreplace(point)) for call, name in names.items()}}
    root = _root(_eliminate({y: flow.xreplace(names) for y, flow in flows.items()}, point), symbol, point)
    root = root.xreplace({name: call for call, name in names.items()})
    return root.evalf(10) if any(system.equations[row].rhs.has(sympy.Float) for row in rows) else root


def generic_values(system: System, ode: ODESystem, parameters: NamedNumbers | None) -> dict[str, float]:
    """Values near those given, perturbed at random so that no other factor vanishes by coincidence."""
    typical = {system.problem.symbol(name).name: value for name, value in _TYPICAL.items()}
    values = {name: typical.get(name, 0.6) for name in ode.parameters} | dict(ode.defaults)
    values |= {key: number(v, f"the value for parameter {key!r}") for key, v in ode.used(parameters).items()}
    shifts = np.random.default_rng(0).uniform(0.9, 0.99, len(values)).tolist()
    return {name: (value or 0.01) * shift for (name, value), shift in zip(values.items(), shifts, strict=True)}


def _first_order(flow: sympy.Expr, vanishing: set[sympy.Expr]) -> sympy.Expr:
    """The part of a flow that is of first order in the vanishing variables."""

    def split(term: sympy.Expr) -> tuple[int, sympy.Expr]:
        """n and g, for a term that is size**n g."""
        if term in vanishing or not term.args:
            return int(term in vanishing), term
        orders, rests = zip(*map(split, term.args), strict=True)
        if term.is_Mul:
            return sum(orders), sympy.Mul(*rests)
        if term.is_Pow and term.exp.is_Integer:
            return orders[0] * int(term.exp), rests[0] ** term.exp
        least = min(orders) if term.is_Add else 0
        return least, term.func(*(_SIZE ** (n - least) * rest for n, rest in zip(orders, rests, strict=True)))

    order, rest = split(flow)
    if order < 0 or rest.has(sympy.Max, sympy.Min, sympy.Piecewise):
        raise NoFormulaError("its equations are not smooth")
    return (rest.diff(_SIZE) if order == 0 else rest if order == 1 else sympy.S.Zero).subs(_SIZE, 0)


def _closed_block(
    flows: Mapping[sympy.Expr, sympy.Expr], vanishing: set[sympy.Expr], composition: Point
) -> list[sympy.Expr]:
    """A strongly connected block of variables, not all 0, whose equations need no other vanishing variable."""
    needs = nx.DiGraph({y: flow.free_symbols & vanishing for y, flow in flows.items()})
    for block in nx.attracting_components(needs):
        if block <= set(flows) and sum(abs(composition[y]) for y in block) > 1e-6:
            return [y for y in flows if y in block]
    raise NoFormulaError("the sites that an epidemic leaves behind act on it")


def _eliminate(flows: Mapping[sympy.Expr, sympy.Expr], point: Point) -> sympy.Poly:
    """The polynomial in the parameters that is 0 where these homogeneous flows all vanish."""
    unit = max(flows, key=lambda y: abs(point[y]))
    point = {**point, **{y: point[y] / point[unit] for y in flows}}
    unknowns = [y for y in flows if y != unit]
    symbols = [symbol for symbol in point if any(flow.has(symbol) for flow in flows.values())]
    polynomials = []
    for flow in flows.values():
        if sympy.count_ops(flow) > _MOST_OPERATIONS:
            raise NoFormulaError("its equations are too long")
        top = sympy.together(flow.subs(unit, 1)).as_numer_denom()[0]
        if top.free_symbols - set(symbols) or top.has(sympy.nan, sympy.zoo) or not top.is_polynomial(*symbols):
            raise NoFormulaError("its equations are not rational")
        polynomials.append(_vanishing_factor(top, symbols, point))
    while unknowns := [y for y in unknowns if any(f.degree(y) for f in polynomials)]:
        choices = [(y, f) for y in unknowns for f in polynomials if f.degree(y)]
        y, pivot = min(choices, key=lambda choice: (choice[1].degree(choice[0]), len(choice[1].terms())))
        polynomials.remove(pivot)
        for index, other in enumerate(polynomials):
            if degree := other.degree(y):
                if len(pivot.terms()) * len(other.terms()) * degree * pivot.degree(y) ** 2 > _MOST_WORK:
                    raise NoFormulaError("the algebra is too large")
                polynomials[index] = _vanishing_factor(
                    sympy.resultant(pivot.as_expr(), other.as_expr(), y), symbols, point
                )
    if not polynomials:
        raise NoFormulaError("its equations do not fix it")
    return polynomials[0]


def _vanishing_factor(expression: sympy.Expr, symbols: list[sympy.Expr], point: Point) -> sympy.Poly:
    """The irreducible factor that is 0 at `point`."""
    at = np.array([point[symbol] for symbol in symbols])
    for factor in (sympy.Poly(part, *symbols) for part, _ in factors(expression) if not part.is_number):
        terms = [float(coefficient) * np.prod(at**powers) for powers, coefficient in factor.terms()]
        if abs(sum(terms)) <= 1e-6 * sum(map(abs, terms)):
            return factor
    raise NoFormulaError("its equations do not fix it")


def _root(polynomial: sympy.Poly, symbol: sympy.Expr, point: Point) -> sympy.Expr:
    """The root in `symbol` of a quadratic, or of a polynomial of two terms, that agrees with `point`."""
    coefficients = sympy.Poly(polynomial.as_expr(), symbol).all_coeffs()
    if len(coefficients) > 1 and not any(coefficients[1:-1]):
        roots = [sympy.root(_quotient(_factored(-coefficients[-1]), coefficients[0], point), len(coefficients) - 1)]
    elif len(coefficients) == 3:
        a, b, c = coefficients
        parts = factors(b**2 - 4 * a * c)
        outside = sympy.Mul(*(factor ** (power // 2) for factor, power in parts))
        radical = outside * sympy.sqrt(sympy.Mul(*(factor ** (power % 2) for factor, power in parts)))
        roots = [_quotient(sign * radical - b, 2 * a, point) for sign in (1, -1)]
    else:
        raise NoFormulaError(f"it is a root of a polynomial of degree {len(coefficients) - 1}")
    for root in roots:
        if abs(complex(root.xreplace(point)) / point[symbol] - 1) < 1e-6:
            return root
    raise NoFormulaError("its equations do not fix it")


def _factored(polynomial: sympy.Expr) -> sympy.Expr:
    return sympy.Mul(*(factor**power for factor, power in factors(polynomial)))


def _quotient(top: sympy.Expr, bottom: sympy.Expr, point: Point) -> sympy.Expr:
    """The factored quotient, with the sign of each factor chosen to make it positive at `point`."""
    parts = sympy.Mul.make_args(sympy.factor_terms(top) / sympy.factor_terms(_factored(bottom)))
    powers = [factor.as_base_exp() for factor in parts]
    flips = [-1 if power.is_Integer and complex(base.xreplace(point)).real < 0 else 1 for base, power in powers]
    signs = [sympy.Integer(flip) ** power for flip, (_, power) in zip(flips, powers, strict=True)]
    return sympy.Mul(*signs, *((flip * base) ** power for flip, (base, power) in zip(flips, powers, strict=True)))
