"""The mean field and the pair approximation of a model with directions: a table for each kind of site or bond."""

import sympy

from closuregen.closures.far_reactions import (
    check_length,
    exactness_without_loops,
    far_bounds,
    looks_beyond_neighbours,
    warn_of_idle_triangles,
)
from closuregen.equations.closed import Equations
from closuregen.equations.lines import Lines
from closuregen.graphs import Lattice
from closuregen.hierarchies.cluster_table import ClusterTable, Exact
from closuregen.hierarchies.covering_tree import CoveringRegion, Kinds
from closuregen.hierarchies.directions import symmetries_of
from closuregen.hierarchies.orbits import Configuration
from closuregen.hierarchies.problem import EXACT, Problem
from closuregen.hierarchies.region import Reach
from closuregen.hierarchies.symbolic.quantities import Balance, Quantity, flux_symbol

_NOTES = {
    1: "A variable is the probability that a site is in a state.",
    2: "A variable is the probability that the two ends of a bond are in two states, in the bond's direction.",
}
_PICTURES = "In a picture, a dot marks a site that is summed over, and a star a site whose state is asked about."


def close_by_direction(problem: Problem, size: int, name: str, approximation: str) -> Equations:
    """The closed system of single sites (`size` 1) or of pairs (2), on a lattice."""
    model, lattice = problem.model, problem.graph
    assert isinstance(lattice, Lattice)
    kinds = Kinds(lattice, symmetries_of(model, lattice), size)
    tables = [ClusterTable(model, region) for region in kinds.regions]
    check_length(tables, name)
    moves = [move for table in tables for move in table.moves]
    warn_of_idle_triangles(problem, moves)

    def closed(table: ClusterTable, region: CoveringRegion, configuration: Configuration, reach: Reach) -> sympy.Expr:
        """A product of conditionals along the tree."""
        states = dict(zip(region.sites + reach.neighbours, configuration + reach.states, strict=True))
        factors = []
        for address in reach.neighbours:
            (copy,) = region.copies(address)
            kind, end = kinds.locate(tuple(map(region.end, copy)))
            given = {end: states[copy[0]]} if size == 2 else {}
            factors.append(tables[kind].conditional(given, {size - 1 - end: states[address]}))
        return sympy.Mul(table.variable(configuration), *factors)

    def balance(left: Quantity, parts: dict[int, Exact]) -> Balance:
        rules = {
            term: closed(tables[kind], kinds.regions[kind], *pattern)
            for kind, (_, untracked) in parts.items()
            for term, pattern in untracked.items()
        }
        return Balance(left, sympy.Add(*(exact for exact, _ in parts.values())), rules)

    balances = [
        balance(table.variable(configuration), {kind: table.exact(configuration)})
        for kind, table in enumerate(tables)
        for configuration in table.configurations
    ]
    fluxes = [
        balance(flux_symbol(origin), {kind: table.flux(origin) for kind, table in enumerate(tables)})
        for origin in range(len(model.reactions))
    ]
    densities = tuple(sympy.Add(*parts) for parts in zip(*(table.densities() for table in tables), strict=True))
    listed = "; ".join(f"{number}, {region.description}" for number, region in enumerate(kinds.regions, start=1))
    return Equations(
        problem,
        name,
        tuple(variable for table in tables for variable in table.names),
        balances,
        Lines(tuple(start for table in tables for start in table.initial()), densities),
        fluxes=fluxes,
        bounds=problem.rate_bounds(lattice.degree_distribution) + far_bounds(model, moves),
        notation=(_NOTES[size], *([f"The kinds are numbered: {listed}."] if len(tables) > 1 else []), _PICTURES),
        approximation=(approximation,),
        exactness=exactness_without_loops(model) if looks_beyond_neighbours(model) else EXACT,
    )
