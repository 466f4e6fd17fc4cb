"""The forms in which a system's variables are laid out, and its densities in each."""

from collections.abc import Sequence

import sympy

from closuregen.equations.families import Families
from closuregen.equations.lines import FittedTriangles, Lines
from closuregen.equations.tables import Tables
from closuregen.hierarchies.symbolic.index_sets import Counts, Stars
from closuregen.hierarchies.symbolic.node_set import Nodes
from closuregen.hierarchies.symbolic.notation import Notation
from closuregen.hierarchies.symbolic.quantities import Quantity

#: How the variables are laid out, and what their equations need besides the balances.
Form = Lines | FittedTriangles | Tables | Families

#: The most variables of a table system that are written out line by line.
MAX_REWRITTEN = 500


def density_formulas(form: Form, unknowns: Sequence[sympy.Expr], states: Sequence[str]) -> tuple[sympy.Expr, ...]:
    """The density of each state; or none, where each would have too many terms or is the share of a count."""
    match form:
        case Lines():
            return tuple(map(sympy.S, form.densities))
        case FittedTriangles():
            return density_formulas(form.lines, unknowns, states)
        case Tables():
            return table_as_lines(form, unknowns, states).densities if len(unknowns) <= MAX_REWRITTEN else ()
    if isinstance(space := form.index_set, Counts):
        return ()
    nodes = {block.states: block.variable for block in form.blocks}
    if isinstance(space, Nodes):
        count = space.network.nodes
        return tuple(sympy.Sum(nodes[state,], (*nodes[state,].indices, 0, count - 1)) / count for state in states)
    ends = 0 if isinstance(space, Stars) else min(space.shares), max(space.shares)
    return tuple(sympy.Sum(nodes[state,], *((index, *ends) for index in nodes[state,].indices)) for state in states)


def table_as_lines(tables: Tables, variables: Sequence[Quantity], states: Sequence[str]) -> Lines:
    """The start and the densities of a table system, written out."""
    rho = dict(zip(states, Notation(states).initial_densities(), strict=True))
    initial, shares = [], {state: list[sympy.Expr]() for state in states}
    for variable in variables:
        shown = [state for _, state in variable.pattern]
        multiplicity = len({tuple(shown[site] for site in order) for order in tables.symmetries})
        initial.append(sympy.Mul(*(rho[state] for state in shown)))
        for state, weight in zip(shown, tables.weights, strict=True):
            shares[state].append(multiplicity * weight * variable)
    return Lines(tuple(initial), tuple(sympy.Add(*terms) for terms in shares.values()))
