"""The mean field and the pair approximation as papers write them: each pattern in one orientation, and each nonlinear
rate in one sum over counts. Printers use them in place of a system's own balances, to which they are equal."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import sympy

from closuregen.graphs import Site
from closuregen.hierarchies.moves import moves_of
from closuregen.hierarchies.patches.orbits import Configuration
from closuregen.hierarchies.patches.tree_regions import SiteRegion, TreeRegion
from closuregen.hierarchies.patterns.cluster_table import ClusterTable
from closuregen.hierarchies.patterns.rate_functions import OutsideCounts, RateFunctions
from closuregen.hierarchies.symbolic.families import Family
from closuregen.hierarchies.symbolic.pictures import Picture
from closuregen.hierarchies.symbolic.quantities import Balance, Quantity
from closuregen.model import Dependence, Model, Reaction
from closuregen.model.rates import substituted
from closuregen.model.symbols import local_symbols


class _Subtree(NamedTuple):
    """A site of a pattern, with all that lies beyond it. Of a pattern's orientations, the least is drawn."""

    counts: tuple[tuple[str, ...], ...]
    state: int
    closes: bool
    branches: tuple["_Subtree", ...]
    address: Site

    def walk(self) -> Iterator["_Subtree"]:
        yield self
        for branch in self.branches:
            yield from branch.walk()

    def key(self) -> tuple[object, ...]:
        return self.counts, self.state, self.closes, tuple(branch.key() for branch in self.branches)


class TreeBalances:
    """The balances of a site or a pair, in which outside sites are independent given the site that they hang from.

    >>> from closuregen.hierarchies.patches.tree_regions import PairRegion
    >>> TreeBalances(Model.builtin("ising"), PairRegion(sympy.Integer(4))).balance((0,)).exact
    -Sum(p_DnU[m]*w_D_U[m], (m, 0, 4)) + Sum(p_UnU[m]*w_U_D[m], (m, 0, 4))
    """

    def __init__(self, model: Model, region: TreeRegion) -> None:
        self.table = ClusterTable(model, region)
        (self._model, numbers), self._region, self._degree = _merged(model), region, region.degree(0)
        # With several counted sites, sums are too long to repeat, and so they and their distributions get names.
        self._abbreviates = any(reaction.counts_far for reaction in model.reactions)
        self._notation = self.table.notation
        self._rates = RateFunctions(self._model, self._degree, numbers)

    def balance(self, configuration: Configuration) -> Balance:
        """The equation of one of the region's configurations, or of a single site."""
        patch = self._region if len(configuration) > 1 else SiteRegion(self._degree, self._region.clustering)
        states, exact, closed, rules = self._model.states, [], [], {}
        for move in moves_of(self._model, patch):
            reaction, placed, weight = move.placement
            for sign, source in move.flows(configuration):
                known = {address: states[state] for address, state in zip(patch.sites, source, strict=True)}
                known.update(zip(placed, reaction.reactants, strict=True))
                term, product, rule = self._event(reaction, placed, known, patch)
                exact.append(sympy.Mul(sign, weight, *term))
                closed.append(sympy.Mul(sign, weight, *product))
                rules.update(rule)
        total = sympy.Add(*exact)
        used = {term: rule for term, rule in rules.items() if total.has(term)}
        return Balance(self._tracked(configuration), total, used, sympy.Add(*closed))

    def _event(
        self, reaction: Reaction, placed: Sequence[Site], known: Mapping[Site, str], patch: TreeRegion
    ) -> tuple[list[sympy.Expr], list[sympy.Expr], dict[sympy.Expr, sympy.Expr]]:
        """The factors of one flow, exact and closed, and its rule."""
        tallies: list[OutsideCounts] = []
        if Dependence.NEIGHBOURS in reaction.depends_on:
            rate, tallies = self._rates.at(reaction, placed, known, patch.surroundings(reaction, placed))
        else:
            degrees = dict.fromkeys(local_symbols(reaction.rate), self._degree)
            parts = [substituted(factor, degrees) for factor in sympy.Mul.make_args(reaction.rate) if self._degree]
            # Unevaluated, or SymPy would multiply 1 / degree into a sum.
            rate = sympy.Mul(*parts, evaluate=False) if parts else substituted(reaction.rate, degrees)
        root = self._rooted(known, placed[1:] if reaction.is_triangle else (), tallies)
        product = self._product(root)
        if not tallies and len(known) <= len(self._region.sites):
            return [rate, product], [rate, product], {}
        term = self._symbol(root, tallies)
        if not tallies:
            return [rate, term], [rate, product], {term: product}
        chance, limits = self._multinomials(tallies)
        mean = sympy.Sum(chance * rate, *limits)
        if len(limits) > 1 or self._abbreviates:
            mean = self._rates.mean(rate.family, mean)
        return [sympy.Sum(rate * term, *limits)], [product, mean], {term: product * chance}

    def _tracked(self, states: Sequence[int]) -> Quantity:
        return self.table.marginal(dict(enumerate(states)))

    def _next(self, state: int, given: int) -> Quantity:
        """The probability of a neighbour's state."""
        is_pair = len(self._region.sites) == 2
        return self.table.conditional({0: given}, {1: state}) if is_pair else self._tracked([state])

    def _product(self, root: _Subtree) -> sympy.Expr:
        """The closure of a pattern."""
        edges = [(node.state, branch.state) for node in root.walk() for branch in node.branches]
        if edges and len(self._region.sites) == 2:
            return sympy.Mul(self._tracked(edges[0]), *(self._next(b, a) for a, b in edges[1:]))
        return sympy.Mul(self._tracked([root.state]), *(self._next(b, a) for a, b in edges))

    def _multinomials(
        self, tallies: Sequence[OutsideCounts]
    ) -> tuple[sympy.Expr, list[tuple[sympy.Expr, int, sympy.Expr]]]:
        """The probability of the counts, and their ranges with the innermost first."""
        states, factors, limits = self._model.states, [], []
        for _, shell, left, beside in tallies:
            chances = {state: self._next(index, states.index(beside)) for index, state in enumerate(states)}
            if self._abbreviates and len(shell.counts) == 1:
                ((state, count),) = shell.counts.items()
                factors.append(self._rates.binomial[left, count, chances[state]])
                limits.append((count, 0, left))
                continue
            for state, count in shell.counts.items():
                factors += [sympy.binomial(left, count), chances[state] ** count]
                limits.append((count, 0, left))
                left -= count
            others = [chance for state, chance in chances.items() if state not in shell.counts]
            rest = others[0] if len(others) == 1 else 1 - sympy.Add(*(chances[state] for state in shell.counts))
            factors.append(rest**left)
        return sympy.Mul(*factors), limits[::-1]

    def _rooted(self, known: Mapping[Site, str], closing: Sequence[Site], tallies: Sequence[OutsideCounts]) -> _Subtree:
        beside = {a: [b for b in known if self._region.are_neighbours(a, b)] for a in known}

        def node(address: Site, parent: Site | None) -> _Subtree:
            shells = [tally.shell for tally in tallies if tally.address == address]
            counts = tuple((each.via or "", state) for each in shells for state in each.counts)
            branches = sorted((node(other, address) for other in beside[address] if other != parent), key=_Subtree.key)
            return _Subtree(
                counts, self._model.states.index(known[address]), address in closing, tuple(branches), address
            )

        return min((node(address, None) for address in known if len(beside[address]) <= 1), key=_Subtree.key)

    def _symbol(self, root: _Subtree, tallies: Sequence[OutsideCounts]) -> sympy.Expr:
        """The probability of a pattern, together with the counts around it."""
        notation, states, nodes = self._notation, self._model.states, list(root.walk())

        def numbered(counted: Sequence[str]) -> list[int]:
            return [states.index(state) for state in counted if state]

        def tex(node: _Subtree) -> str:
            own = rf"\overline{{{notation.tex[node.state]}}}" if node.closes else notation.tex[node.state]
            counts = r",\,".join(rf"#\,{notation.line(numbered(each))}" for each in node.counts)
            branches = [tex(branch) for branch in node.branches]
            own += f"_{{{counts}}}" if counts else ""
            return f"{own}({', '.join(branches)})" if len(branches) > 1 else r"\,".join([own, *branches])

        def word(node: _Subtree) -> str:
            counts = "".join(f"n{notation.word([numbered(each)])}" for each in node.counts)
            forks = str(len(node.branches)) if len(node.branches) > 1 else ""
            return notation.codes[node.state] + "t" * node.closes + counts + forks

        shape = tuple(len(node.branches) + (node is not root) for node in nodes)
        closes, row = any(node.closes for node in nodes), [node.state for node in nodes]
        is_plain = not (tallies or closes) and max(shape) <= 2
        name = "p_" + (notation.word([row]) if is_plain else "_".join(map(word, nodes)))
        label = Picture(
            notation.line(row) if is_plain else tex(root), shape=shape, closes=closes, has_counts=bool(tallies)
        ).label
        if not tallies:
            return Quantity(name, label, pattern=tuple(enumerate(states[state] for state in row)))
        shells = [tally.shell for node in nodes for tally in tallies if tally.address == node.address]
        return Family(name, label, [count for shell in shells for count in shell.counts.values()]).general


def _merged(model: Model) -> tuple[Model, list[int]]:
    """A model in which the nonlinear rates of one change are added up, and the first number of each reaction."""
    nonlinear = {reaction.origin for reaction in model.nonlinear_reactions}
    alike: dict[tuple[int | None, Reaction], list[int]] = defaultdict(list)
    for origin, reaction in enumerate(model.reactions):
        alike[None if origin in nonlinear else origin, replace(reaction, rate=sympy.S.One)].append(origin)
    reactions = tuple(
        replace(reaction, rate=sympy.Add(*(model.reactions[origin].rate for origin in origins)))
        for (_, reaction), origins in alike.items()
    )
    return replace(model, reactions=reactions), [origins[0] + 1 for origins in alike.values()]
