"""Eliminating the variables that conservation laws fix."""

import contextlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from types import ModuleType

import numpy as np
import sympy

from closuregen.derivation.conservation import Relation, conservation_laws, normalisation, simplest
from closuregen.derivation.free_rates import source_for_laws
from closuregen.derivation.system import System
from closuregen.equations.reduced import Law, Reduction
from closuregen.groundwork.errors import ClosureError, LimitError, warn
from closuregen.groundwork.lazy import mapped
from closuregen.groundwork.loading import load_source
from closuregen.hierarchies.symbolic.quantities import Balance, Quantity, replacements

MAX_SEARCHED = 1500
MAX_REDUCED = 20_000


def reduce(system: System) -> System:
    """The same system without the variables that its linear conservation laws fix."""
    if system.is_by_node:
        raise ClosureError(f"{system.closure} keeps each node's own probabilities, and has no reduced form")
    count = len(system.variables)
    if count > MAX_REDUCED:
        raise LimitError(f"{count:,} equations are too many to reduce; the limit is {MAX_REDUCED:,}")
    # A law is an identity of the formulas, and is sought at points with negative entries too.
    source, free = source_for_laws(system)
    module = load_source(f"{source}\n_nonnegative = np.asarray\n")
    if count > MAX_SEARCHED:
        warn(f"above {MAX_SEARCHED:,} equations no laws are sought, and only the sum of the densities is used")
        constant, varying = [normalisation(module)], list[Relation]()
    else:
        constant, varying = conservation_laws(module, lambda rng: _some_parameters(system, module, free, rng))
    if len(constant) + len(varying) == count:
        raise ClosureError(f"nothing is left to reduce to: under {system.closure}, every variable is conserved")
    names = [system.problem.symbol(f"total_{number + 1}").name for number in range(len(varying))]
    totals = tuple(Quantity(name, f"C_{{{number + 1}}}") for number, name in enumerate(names))
    start = module.initial_state({system.states[0]: 1.0})
    values = [sympy.Rational(simplest(sum(float(c) * start[i] for i, c in law.items()))) for law in constant]
    laws = _solved([*varying, *constant], [*totals, *values])
    kept = sorted(set(range(count)) - {law.fixed for law in laws})
    sums = tuple(tuple((index, sympy.Rational(c)) for index, c in relation.items()) for relation in varying)
    note = f"Conservation laws fix {len(laws):,} of the {count:,} variables."
    if totals:
        note += f" The conserved {', '.join(names)} follow{'s' * (len(names) == 1)} from the initial densities."
    reduced = replace(
        system,
        variables=tuple(system.variables[index] for index in kept),
        reduction=Reduction(system, laws, sums),
        notation=(*system.notation, note),
        reduced=True,
        totals=totals,
    )
    if system.has_families:  # they keep their equations
        return reduced
    # Elsewhere each fixed variable becomes an abbreviation.
    balances = mapped(_Substitution(system, laws).balance, kept)
    return replace(reduced, balances=balances, unknowns=mapped(system.unknowns.__getitem__, kept))


def _some_parameters(system: System, module: ModuleType, free: int, rng: np.random.Generator) -> list[float]:
    """Random values that the module accepts. A law holds for all values, so failing that, any will do."""
    degree = system.problem.symbol("k").name if system.graph_symbols else None
    for _ in range(30):
        values = [rng.uniform(3, 6) if name == degree else rng.uniform(0.1, 1) for name in system.parameters]
        values += rng.uniform(0.1, 1, free).tolist()
        with contextlib.suppress(ValueError):
            module.check(*values)
            break
    return values


def _solved(relations: Sequence[Relation], values: Sequence[sympy.Expr]) -> tuple[Law, ...]:
    """Each relation solved for its first variable, in terms of variables that no relation fixes."""
    laws: dict[int, Law] = {}
    for relation, constant in zip(relations, values, strict=True):
        (fixed, _), *others = relation.items()
        coefficients: dict[int, sympy.Rational] = defaultdict(int)
        for index, weight in others:
            earlier = laws.get(index) or Law(index, sympy.S.Zero, ((index, sympy.S.One),))
            constant -= sympy.Rational(Fraction(weight)) * earlier.constant
            for free, coefficient in earlier.coefficients:
                coefficients[free] -= sympy.Rational(weight) * coefficient
        laws[fixed] = Law(fixed, constant, tuple(sorted(item for item in coefficients.items() if item[1])))
    return tuple(laws[fixed] for fixed in sorted(laws))


@dataclass
class _Substitution:
    """Puts an abbreviation for each variable that a law fixes."""

    full: System
    laws: Sequence[Law]

    @cached_property
    def _abbreviations(self) -> dict[sympy.Expr, sympy.Expr]:
        unknowns = self.full.unknowns
        return {unknowns[law.fixed]: unknowns[law.fixed].defined_as(law.value(unknowns)) for law in self.laws}

    def __call__(self, expressions: Sequence[sympy.Expr]) -> tuple[sympy.Expr, ...]:
        changes = replacements(self._abbreviations, expressions)
        return tuple(expression.xreplace(changes) for expression in expressions)

    def balance(self, index: int) -> Balance:
        old = self.full.balances[index]
        exact, closed, *rules = self([old.exact, old.closed, *old.rules.values()])
        return Balance(old.variable, exact, dict(zip(old.rules, rules, strict=True)), closed)
