"""Any model as the arrays that the general engine reads. They do not depend on the size of the graph."""

import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import sympy
from numpy.typing import NDArray

from closuregen.graphs import Lattice
from closuregen.model import Dependence, Model, Reaction
from closuregen.model.reactions import Step
from closuregen.model.symbols import EACH_NEIGHBOUR, NeighbourSum, Time, dependence, local_symbols
from closuregen.simulation.factors import terms_of
from closuregen.simulation.neighbourhoods import NONE
from closuregen.simulation.programs import program

#: The kinds of a formula's inputs.
COUNT, DEGREE, SUM, TIME, DENSITY = range(5)
#: The most neighbourhoods for which a formula's value is remembered.
TABLE_SIZE = 4096

Records = NDArray[np.void]


def record_of(fields: str) -> np.dtype:
    """A record of whole numbers with these names."""
    return np.dtype([(name, np.int64) for name in fields.split()], align=True)


#: Its program is `code[start:end]`, and it reads `inputs[first:stop]`. Its table has a digit of `base` for each.
FORMULA = record_of("start end first stop table base is_global")
#: `least` neighbours are certain, being other sites of the reaction. `term` is the formula that a sum adds up.
INPUT = record_of("kind site state column least term")
#: A reaction laid out from one of its sites, the anchor, by `links[first:first + size]`. Those from there up to `stop`
#: close its cycles.
WAY = record_of("reaction formula anchor state size first stop")
#: A site, the earlier one that it is bonded to, the direction from there, and its states.
LINK = record_of("site parent step before after")
#: A way, the formula of a weight, and the number of the factor that multiplies it.
TERM = record_of("way formula factor")


class Rules(NamedTuple):
    """A model's reactions. Sites keep the numbers that they have in its text."""

    code: NDArray[np.float64]
    formulas: Records
    inputs: Records
    table: NDArray[np.float64]  # filled as neighbourhoods occur; NaN until then
    ways: Records  # in the order of their reactions
    links: Records
    terms: Records
    factors: NDArray[np.int64]  # their formulas
    slots: NDArray[np.int64]  # by site of the cell and direction: how many neighbours lie there, and then their ranks
    column: NDArray[np.int64]  # by state: where neighbours in it are counted; NONE if no rate asks
    radius: NDArray[np.int64]  # by state: how far from an anchor a site in it can matter
    weights_are_global: bool  # whether some weight holds the time or a density


def rules_of(model: Model, values: Mapping[str, float], lattice: Lattice | None) -> tuple[Rules, list[str]]:
    """The arrays, and the name of each input. Runs on different random graphs share them."""
    return _rules_of(model, tuple(values.items()), lattice if model.has_directions else None)


@functools.lru_cache(maxsize=16)
def _rules_of(model: Model, values: tuple[tuple[str, float], ...], lattice: Lattice | None) -> tuple[Rules, list[str]]:
    builder = RulesBuilder(model, dict(values), lattice)
    return builder.rules(model.reactions), builder.names


class RulesBuilder:
    """Lays out reactions, and collects the `names` of their inputs."""

    def __init__(self, model: Model, values: Mapping[str, float], lattice: Lattice | None) -> None:
        self.model, self.values, self.lattice = model, values, lattice
        self.steps = sorted(lattice.steps) if lattice else []
        self.code: list[tuple[int, float]] = []
        self.formulas: list[tuple[int, ...]] = []
        self.inputs: list[tuple[int, ...]] = []
        self.links: list[tuple[int, ...]] = []
        self.names: list[str] = []
        self.columns: dict[str, int] = {}
        self.listed = 0

    def rules(self, reactions: Sequence[Reaction]) -> Rules:
        states = self.model.states
        ways: list[tuple[int, ...]] = []
        terms, radius, weights_are_global = [], dict.fromkeys(states, 0), False
        factors: dict[sympy.Expr, int] = {}
        for number, reaction in enumerate(reactions):
            rate = reaction.rate / reaction.symmetries
            formula, sites = self._formula(rate, reaction), range(reaction.size)
            centre = self._centre(number, reaction)
            radius |= {state: max(radius[state], reach) for state, reach in _reach(reaction, centre).items()}
            for factor, weight in terms_of(rate).items():
                own = formula if weight == rate else self._formula(weight, reaction)
                terms.append((len(ways) + centre, own, factors.setdefault(factor, len(factors))))
                weights_are_global |= bool(dependence(weight) & Dependence.GLOBAL)
            for anchor in sites:
                first, state = len(self.links), states.index(reaction.reactants[anchor])
                self._link(reaction, anchor)
                ways.append((number, formula, anchor, state, reaction.size, first, len(self.links)))
        factor_formulas = np.array([self._formula(factor, reactions[0]) for factor in factors], np.int64)
        return Rules(
            code=np.array(self.code, dtype=float),
            formulas=np.array(self.formulas, FORMULA),
            inputs=np.array(self.inputs, INPUT),
            table=np.full(self.listed, np.nan),
            ways=np.array(ways, WAY),
            links=np.array(self.links, LINK),
            terms=np.array(terms, TERM),
            factors=factor_formulas,
            slots=self._slots(),
            column=np.array([self.columns.get(state, NONE) for state in states], np.int64),
            radius=np.array(list(radius.values()), np.int64),
            weights_are_global=weights_are_global,
        )

    def _centre(self, number: int, reaction: Reaction) -> int:
        """The site whose weight holds a reaction: the one from which it reads least far, or else in the later state."""
        codes = [self.model.states.index(state) for state in reaction.reactants]
        return min(range(reaction.size), key=lambda site: (max(_reach(reaction, site).values()), -codes[site]))

    def _formula(self, rate: sympy.Expr, reaction: Reaction) -> int:
        leaves = sorted(_leaves(rate), key=str)
        inputs = [self._input(leaf, reaction) for leaf in leaves]  # the terms of its sums come first
        first, start = len(self.inputs), len(self.code)
        self.inputs += inputs
        self.names += [leaf.name for leaf in leaves]
        self.code += program(rate, self.values, {leaf.name: first + place for place, leaf in enumerate(leaves)})
        table, base = NONE, int(TABLE_SIZE ** (1 / max(len(leaves), 1)))
        if all(kind in (COUNT, DEGREE) for kind, *_ in inputs):
            table, self.listed = self.listed, self.listed + base ** len(leaves)
        is_global = bool(dependence(rate) & Dependence.GLOBAL)
        self.formulas.append((start, len(self.code), first, len(self.inputs), table, base, is_global))
        return len(self.formulas) - 1

    def _input(self, leaf: sympy.Expr, reaction: Reaction) -> tuple[int, ...]:
        if isinstance(leaf, Time):
            return TIME, NONE, NONE, NONE, 0, NONE
        if dependence(leaf) is Dependence.DENSITY:
            return DENSITY, NONE, self.model.states.index(leaf.name[len("density(") : -1]), NONE, 0, NONE
        state, site, _ = leaf.over if isinstance(leaf, NeighbourSum) else local_symbols(leaf)[leaf]
        bonded = [reaction.reactants[a + b - site] for a, b in reaction.bonds if site in (a, b)]
        if state is None:
            return DEGREE, site, NONE, NONE, 1 if site == EACH_NEIGHBOUR else len(bonded), NONE
        code = self.model.states.index(state)
        if isinstance(leaf, NeighbourSum):
            return SUM, site, code, NONE, bonded.count(state), self._formula(leaf.term, reaction)
        return COUNT, site, code, self.columns.setdefault(state, len(self.columns)), bonded.count(state), NONE

    def _link(self, reaction: Reaction, anchor: int) -> None:
        steps: dict[tuple[int, int], Step] = dict(zip(reaction.bonds, reaction.steps, strict=False))
        steps |= {(b, a): tuple(-cells for cells in step) for (a, b), step in steps.items()}
        tree = list(_parents(reaction, anchor).items())
        closing = [(a, b) for a, b in reaction.bonds if (a, b) not in tree and (b, a) not in tree]
        for site, parent in (*tree, *closing):
            step = self.steps.index(steps[parent, site]) if (parent, site) in steps else NONE
            ends = (self.model.states.index(side[site]) for side in (reaction.reactants, reaction.products))
            self.links.append((site, parent, step, *ends))

    def _slots(self) -> NDArray[np.int64]:
        """A torus lists each node's neighbours in the order of the lattice's `surroundings`."""
        cell = self.lattice.surroundings if self.lattice else [()]
        slots = np.zeros((len(cell), len(self.steps), 1 + max(map(len, cell))), np.int64)
        for site, around in enumerate(cell):
            for number, step in enumerate(self.steps):
                ranks = [rank for rank, other in enumerate(around) if other[:-1] == step]
                slots[site, number, : 1 + len(ranks)] = len(ranks), *ranks
        return slots


def _leaves(rate: sympy.Expr) -> set[sympy.Expr]:
    """What a rate reads from a run. A sum counts as one."""
    if rate.is_Symbol or isinstance(rate, NeighbourSum):
        return {rate} if dependence(rate) else set()
    return set().union(*map(_leaves, rate.args))


def _parents(reaction: Reaction, anchor: int) -> dict[int, int]:
    """A breadth-first tree of a reaction's sites."""
    parents, queue = {anchor: NONE}, [anchor]
    for site in queue:
        for other in (a + b - site for a, b in reaction.bonds if site in (a, b)):
            if other not in parents:
                parents[other] = site
                queue.append(other)
    return parents


def depths(reaction: Reaction, anchor: int) -> dict[int, int]:
    """The steps from the anchor to each of a reaction's sites."""
    depth = {anchor: 0}
    for site, parent in _parents(reaction, anchor).items():
        depth.setdefault(site, depth.get(parent, 0) + 1)
    return depth


def _reach(reaction: Reaction, anchor: int) -> dict[str, int]:
    """For each state that a reaction reads, the most steps from the anchor at which it does."""
    depth = depths(reaction, anchor)
    read = [(state, depth[site]) for site, state in enumerate(reaction.reactants)]
    for state, site, _ in local_symbols(reaction.rate).values():
        if state and site != EACH_NEIGHBOUR:
            read.append((state, depth[site] + 1))
    for total in reaction.rate.atoms(NeighbourSum):
        theirs = (state for state, site, _ in local_symbols(total.term).values() if state and site == EACH_NEIGHBOUR)
        read += [(state, depth[total.over.site] + 2) for state in theirs]
    return dict(sorted(read))
