"""A program for a language that has none of our kernels: its constants are numbers, and its start is a formula."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy
from sympy.core.function import AppliedUndef

from closuregen.codegen.program.lengths import Lengths
from closuregen.codegen.program.operations import Constant, Gather, LinearMap, Product, Rows, Zeros, named
from closuregen.codegen.program.program import RHO, STATE, Expressions, Program
from closuregen.hierarchies.symbolic.quantities import Quantity, atoms_behind, rewritten


class Portable:
    """A program whose `rhs` calls no kernel, with what a printer needs to know of its arrays.

    Attributes
    ----------
    program
        The program, in which `initial` calls no kernel either.
    constants
        The value of each constant.
    length
        Gives the rows of an expression.
    """

    def __init__(self, program: Program) -> None:
        self.constants: dict[Constant, Any] = dict(program.values)
        starts = (*program.initial, *program.totals.values())
        formulas = {call: self._start(call, len(program.states)) for call in atoms_behind(starts, AppliedUndef)}
        totals = dict(zip(program.totals, rewritten(list(program.totals.values()), formulas), strict=True))
        self.program = replace(program, initial=rewritten(program.initial, formulas), totals=totals)
        arrays = {STATE: program.size, RHO: len(program.states)}
        if program.is_on_arrays:
            arrays[program.jvp[0][0]] = program.size
        self.length = Lengths(self.constants, arrays)

    def uses(self, expressions: Sequence[sympy.Expr]) -> dict[Constant, type[LinearMap] | None]:
        """The constants that expressions need, in order: each with the map that takes it, or None for a column."""
        used = atoms_behind(expressions, Constant)
        maps = {each.args[1]: each.func for each in atoms_behind(expressions, Gather, Product)}
        return {constant: maps.get(constant) for constant in self.constants if constant in used}

    def count_numbers(self, expressions: Sequence[sympy.Expr]) -> int:
        """How many entries those constants have."""
        return sum(int(self.constants[constant].size) for constant in self.uses(expressions))

    def _start(self, call: sympy.Expr, states: int) -> sympy.Expr:
        """The formula of a kernel that gives the state of independent sites."""
        rho = [Rows(RHO, state, state + 1) for state in range(states)]
        if call.name == "nearest_count":
            density, counts = call.args
            nearest = sympy.floor((len(self.constants[counts]) - 1) * density + sympy.S.Half)
            return sympy.Heaviside(-sympy.Abs(counts - nearest), 1)
        if call.name == "independent_sites":
            sites = self.constants[call.args[1]]
            return sympy.Mul(
                *(rho[s] ** self._column(f"_SITES_IN_{s + 1}", (sites == s).sum(0)) for s in range(states))
            )
        from scipy.special import gammaln

        counts, degrees, shares = (self.constants[each] for each in call.args[1:])
        tag = call.args[1].name.removeprefix("_INDICES")  # of its layer
        sums = counts.sum(axis=1)
        ways = self._column(f"_LOG_WAYS{tag}", gammaln(sums + 1) - gammaln(counts + 1).sum(axis=1))
        # Logarithms keep the multinomial coefficient from overflowing. That of 0 is held finite, since 0^0 is 1.
        logs = (
            self._column(f"_NEIGHBOURS_IN_{s + 1}{tag}", counts[:, s]) * sympy.Max(sympy.log(rho[s]), -1e300)
            for s in range(states)
        )
        stars = self._column(f"_DEGREE_SHARES{tag}", shares[np.searchsorted(degrees, sums)]) * sympy.exp(
            ways + sum(logs)
        )
        centre, star = Constant(f"_CENTRE{tag}"), Constant(f"_STAR{tag}")
        self.constants[centre], self.constants[star] = np.divmod(np.arange(states * len(counts)), len(counts))
        return Gather(RHO, centre) * Gather(named(f"stars{tag}", stars), star)

    def _column(self, name: str, values: Any) -> Constant:
        self.constants[Constant(name)] = np.asarray(values, dtype=float).reshape(-1, 1)
        return Constant(name)


def with_named_arrays(expressions: Sequence[sympy.Expr], results: tuple[type[LinearMap], ...] = ()) -> Expressions:
    """The expressions with a name for each operand that is indexed, and for each inner map that is among `results`."""
    numbers: dict[str, Iterator[int]] = defaultdict(lambda: itertools.count(1))
    done: dict[sympy.Expr, sympy.Expr] = {}
    names: dict[sympy.Expr, Quantity] = {}

    def name(array: sympy.Expr) -> sympy.Expr:
        if not array.is_Symbol and array not in names:
            kind = array.func.__name__.lower() if isinstance(array, LinearMap) else "terms"
            names[array] = named(f"{kind}_{next(numbers[kind])}", array)
        return names.get(array, array)

    def inner(part: sympy.Expr) -> sympy.Expr:
        return name(outer(part)) if isinstance(part, results) else outer(part)

    def outer(part: sympy.Expr) -> sympy.Expr:
        if part not in done:
            if isinstance(part, Quantity) and part.definition is not None:
                done[part] = part.defined_as(outer(part.definition))
            elif isinstance(part, Rows | Gather | Product | Zeros):
                done[part] = part.of(name(inner(part.args[0])))
            else:
                done[part] = part.func(*map(inner, part.args)) if part.args else part
        return done[part]

    return tuple(map(outer, expressions))
