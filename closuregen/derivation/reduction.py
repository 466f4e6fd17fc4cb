"""Eliminating the variables that conservation laws fix."""

import contextlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from types import ModuleType

import numpy as np
import sympy

from closuregen.codegen.numpy.module import module_source
from closuregen.codegen.program.lowering import lower
from closuregen.codegen.program.varying_rates import with_free_rates
from closuregen.derivation.conservation import Array, Relation, VectorField, conservation_laws, relation, simplest
from closuregen.derivation.system import System
from closuregen.equations.reduced import FixedVariables, Law, Reduction
from closuregen.groundwork.errors import ClosureError, warn
from closuregen.groundwork.lazy import mapped
from closuregen.groundwork.loading import load_source
from closuregen.hierarchies.limits import check_count
from closuregen.hierarchies.symbolic.quantities import Quantity
from closuregen.runtime.formats import declarations

MAX_SEARCHED = 1500
MAX_REDUCED = 20_000


def reduce(system: System) -> System:
    """The same system without the variables that its linear conservation laws fix."""
    if system.is_by_node or system.graph.period:
        raise ClosureError(f"{system.closure} keeps each site's own probabilities, and has no reduced form")
    count = len(system.variables)
    check_count(system.closure, count, MAX_REDUCED, "equations to reduce")
    module, field = _sampled(system)
    if count > MAX_SEARCHED:
        warn(f"above {MAX_SEARCHED:,} equations no laws are sought, and only the sum of the densities is used")
        constant, varying = [_normalisation(module, count)], list[Relation]()
    else:
        constant, varying = conservation_laws(field)
    if len(constant) + len(varying) == count:
        raise ClosureError(f"nothing is left to reduce to: under {system.closure}, every variable is conserved")
    names = [system.problem.symbol(f"total_{number + 1}").name for number in range(len(varying))]
    totals = tuple(Quantity(name, f"C_{{{number + 1}}}") for number, name in enumerate(names))
    start = module.initial_state({system.states[0]: 1.0})
    values = [sympy.Rational(simplest(sum(float(c) * start[i] for i, c in law.items()))) for law in constant]
    laws = _solved([*varying, *constant], [*totals, *values])
    kept = sorted(set(range(count)) - {law.fixed for law in laws})
    sums = tuple(tuple((index, sympy.Rational(c)) for index, c in law.items()) for law in varying)
    note = f"Conservation laws fix {len(laws):,} of the {count:,} variables."
    if totals:
        note += f" The conserved {', '.join(names)} follow{'s' * (len(names) == 1)} from the initial densities."
    reduced = replace(
        system,
        variables=tuple(system.variables[index] for index in kept),
        reduction=Reduction(system, laws, sums),
        notation=(*system.notation, note),
        totals=totals,
    )
    if system.has_families:  # they keep their equations
        return reduced
    # Elsewhere each fixed variable becomes an abbreviation.
    balances = mapped(FixedVariables(system.unknowns, laws).in_balance, mapped(system.balances.__getitem__, kept))
    return replace(reduced, balances=balances, unknowns=mapped(system.unknowns.__getitem__, kept))


def _sampled(system: System) -> tuple[ModuleType, VectorField]:
    """The system with a parameter for each rate that varies. A law is an identity, so negative variables count too."""
    program = replace(with_free_rates(lower(system)), is_guarded=False, jacobian=None)
    module = load_source(module_source(system, program))
    declared = declarations(module)
    degree = system.problem.symbol("k") if system.graph_symbols else None

    def rates(rng: np.random.Generator) -> list[float]:
        """Random values that the module accepts. A law holds for all values, so failing that, any will do."""
        for _ in range(30):
            values = [rng.uniform(3, 6) if each == degree else rng.uniform(0.1, 1) for each in program.parameters]
            with contextlib.suppress(ValueError):
                declared["check"](*values)
                break
        return values

    def start(densities: Array) -> Array:
        return module.initial_state(dict(zip(system.states, densities, strict=True)))

    def velocity(y: Array, rng: np.random.Generator) -> Array:
        parameters = np.array([rates(rng) for _ in y.T]).T
        if system.time_step is None:
            return declared["rhs"](0.0, y, *parameters)
        return declared["step"](0.0, y, *parameters) - y

    return module, VectorField(len(system.states), program.size, start, velocity, program.calls_kernels())


def _normalisation(module: ModuleType, count: int) -> Relation:
    """The one law that needs no search: the densities sum to 1."""
    blocks = (np.eye(count, min(64, count - start), -start) for start in range(0, count, 64))
    row = np.concatenate([sum(module.densities(block).values()) for block in blocks])
    return relation(row, int(np.argmax(row > 0)))


def _solved(relations: Sequence[Relation], values: Sequence[sympy.Expr]) -> tuple[Law, ...]:
    """Each relation solved for its first variable, in terms of variables that no relation fixes."""
    laws: dict[int, Law] = {}
    for weights, constant in zip(relations, values, strict=True):
        (fixed, _), *others = weights.items()
        coefficients: dict[int, sympy.Rational] = defaultdict(int)
        for index, weight in others:
            earlier = laws.get(index) or Law(index, sympy.S.Zero, ((index, sympy.S.One),))
            constant -= sympy.Rational(Fraction(weight)) * earlier.constant
            for free, coefficient in earlier.coefficients:
                coefficients[free] -= sympy.Rational(weight) * coefficient
        laws[fixed] = Law(fixed, constant, tuple(sorted(item for item in coefficients.items() if item[1])))
    return tuple(laws[fixed] for fixed in sorted(laws))
