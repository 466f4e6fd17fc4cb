"""Giving the time and the densities in a program's rates their values."""

import functools
from collections.abc import Collection, Sequence
from dataclasses import replace

import sympy

from closuregen.codegen.program.operations import Constant, LinearMap, Rows, named
from closuregen.codegen.program.program import Expressions, Program
from closuregen.equations.closed import TIME
from closuregen.hierarchies.problem import Bound
from closuregen.hierarchies.symbolic.divisions import guarded_divisions, is_formula
from closuregen.hierarchies.symbolic.quantities import Quantity, Ratio, abbreviations, atoms_behind, rewritten
from closuregen.model import Dependence, Model
from closuregen.model.symbols import density


def with_time_and_densities(program: Program, model: Model) -> Program:
    """The program with `TIME` for the model's time, and an intermediate for each density and each function of time."""
    if not model.depends_on & Dependence.GLOBAL:
        return program
    densities, forcing = _densities(program), _Forcing(program)
    values, symbols = densities | ({model.time: TIME} if model.time else {}), set(densities)

    def resolved(expression: sympy.Expr) -> sympy.Expr:
        return _held_while_off(_with_flat_tails(guarded_divisions(expression, symbols), densities).xreplace(values))

    def lowered(expressions: Sequence[sympy.Expr]) -> Expressions:
        return rewritten(expressions, {}, lambda part: forcing.named(resolved(part)))

    rhs, fluxes = lowered(program.rhs), lowered(program.fluxes)
    exit_rates = rewritten(program.exit_rates, {}, resolved)
    limited = rewritten([bound.value for bound in program.bounds], {}, resolved)
    bounds = [replace(bound, value=value) for bound, value in zip(program.bounds, limited, strict=True)]

    at_state, in_time, fixed = list[Bound](), list[Bound](), list[Bound]()
    for bound in bounds:
        atoms = atoms_behind([bound.value])
        (at_state if atoms.intersection(program.inputs) else in_time if TIME in atoms else fixed).append(bound)
    is_filled = not set(densities.values()).isdisjoint(abbreviations(rhs))
    return replace(
        program,
        rhs=rhs,
        fluxes=fluxes,
        exit_rates=exit_rates,
        without_tables=program.without_tables and with_time_and_densities(program.without_tables, model),
        bounds=tuple(fixed),
        forcing=tuple(forcing.found),
        rates_in_time=tuple(in_time),
        rates_at_state=tuple(at_state),
        jacobian=program.filled_jacobian if is_filled else program.jacobian,
    )


def with_free_rates(program: Program) -> Program:
    """A program with a further parameter in place of each function of the time, and each nonlinear one of a density.

    What it conserves for all parameters, the original conserves at all times and densities, however brief a pulse is.
    """
    densities, free = list(_densities(program).values()), dict[sympy.Expr, sympy.Symbol]()

    def parameter(part: sympy.Expr) -> sympy.Expr:
        symbol = free.setdefault(part, sympy.Dummy(f"free_{len(free)}"))
        # The constants behind a density are no indices.
        columns = sorted(atoms_behind([part], Constant) if part in program.forcing else part.atoms(Constant), key=str)
        return symbol * (2 + sympy.sin(symbol * sum(c * (at + 1) for at, c in enumerate(columns))))

    def rewrite(part: sympy.Expr) -> sympy.Expr:
        if part in program.forcing or (is_formula(part) and part.has(*densities)):
            return parameter(part)
        return part.func(*map(rewrite, part.args)) if part.has(*program.forcing, *densities) and part.args else part

    kept = {each: each for each in (*program.forcing, *densities)}
    rhs, fluxes = (rewritten(each, kept, rewrite) for each in (program.rhs, program.fluxes))
    plain = replace(program, forcing=(), rates_in_time=(), rates_at_state=())
    return replace(plain, rhs=rhs, fluxes=fluxes, parameters=(*program.parameters, *free.values()))


def _with_flat_tails(expression: sympy.Expr, densities: Collection[sympy.Expr]) -> sympy.Expr:
    """Keep the density in `exp(-a / density)` above a floor. The value is 0 there all the same, and so is its slope."""

    def floored(call: sympy.Expr) -> sympy.Expr:
        poles = (each for each in call.atoms(sympy.Pow) if each.base in densities and each.exp in (-1, -2, -3))
        return call.xreplace({pole: sympy.Max(pole.base, 1e-60) ** pole.exp for pole in poles})

    return expression.xreplace({call: floored(call) for call in expression.atoms(sympy.exp)})


def _held_while_off(part: sympy.Expr) -> sympy.Expr:
    """Hold the time at a while a factor `(t > a)` is 0, since `sqrt(t - a)` or `exp(a - t)` may not be finite."""
    if part.is_Atom or not part.has(TIME):
        return part
    factors, held = [_held_while_off(each) for each in part.args], TIME
    for step in factors if part.is_Mul else ():
        if isinstance(step, sympy.Heaviside) and (slope := _slope(step.args[0])):
            held = (sympy.Max if slope > 0 else sympy.Min)(held, -step.args[0].xreplace({TIME: 0}) / slope)

    def may_fail(factor: sympy.Expr) -> bool:
        is_root = any(
            power.has(TIME) and not (power.exp.is_Integer and power.exp > 0) for power in factor.atoms(sympy.Pow)
        )
        return not isinstance(factor, sympy.Heaviside) and (is_root or factor.has(sympy.exp, sympy.log, sympy.sinh))

    return part.func(*(each.xreplace({TIME: held}) if held != TIME and may_fail(each) else each for each in factors))


def _slope(difference: sympy.Expr) -> sympy.Expr:
    """The number that multiplies the time, if that is all that holds it; and otherwise 0."""
    number, rest = difference.as_independent(TIME, as_Add=True)[1].as_coeff_Mul()
    return number if rest == TIME else sympy.S.Zero


def _densities(program: Program) -> dict[sympy.Expr, Quantity]:
    """The intermediate for each `density(X)`."""
    values = program.densities
    if program.is_on_arrays:
        every = named("all_densities", program.densities[0])
        values = tuple(Rows(every, row, row + 1) for row in range(len(program.states)))
    return {density(state): named(f"density_{state}", v) for state, v in zip(program.states, values, strict=True)}


class _Forcing:
    """Names the largest parts of expressions that are functions of the time alone. Those so far are `found`."""

    def __init__(self, program: Program) -> None:
        self._inputs = program.inputs
        self._names: dict[sympy.Expr, tuple[sympy.Expr, sympy.Expr]] = {}
        self._is_free_of_state = functools.cache(self._lacks_state)

    @property
    def found(self) -> list[sympy.Expr]:
        return [name for name, _ in self._names.values()]

    def named(self, part: sympy.Expr) -> sympy.Expr:
        if not part.has(TIME):
            return part
        if part.is_Mul:
            together = [factor for factor in part.args if factor.has(TIME) and self._is_whole(factor)]
            others = (self.named(factor) for factor in part.args if factor not in together)
            return sympy.Mul(self._name(sympy.Mul(*together)) if together else 1, *others)
        return self._name(part) if self._is_whole(part) else part.func(*map(self.named, part.args))

    def _is_whole(self, part: sympy.Expr) -> bool:
        """Whether to name a part as it is. A sum over many rows is taken apart, as its scalars tell as much."""
        return self._is_free_of_state(part) and not (part.is_Add and part.has(Constant))

    def _lacks_state(self, part: sympy.Expr) -> bool:
        return not atoms_behind([part], LinearMap, Ratio) and atoms_behind([part]).isdisjoint(self._inputs)

    def _name(self, function: sympy.Expr) -> sympy.Expr:
        """SymPy multiplies numbers into sums, so multiples of one function share its name."""
        number, key = function.primitive()
        if key.could_extract_minus_sign():
            number, key = -number, -key
        if key not in self._names:
            self._names[key] = TIME if function == TIME else named(f"forcing_{len(self._names) + 1}", function), number
        name, first = self._names[key]
        return number / first * name
