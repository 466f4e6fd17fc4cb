"""The equation of any configuration of a cluster, in continuous time.

Moves that change the same sites in the same way make one transition. Its exact flow J and its closed rate W are written
once, for any states of the other sites, and with a sum over those outside.
"""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import sympy

from closuregen.closures.clusters.closed_table import Rule
from closuregen.closures.clusters.flux_matching import FluxMatching, counted_rate
from closuregen.equations.general import General
from closuregen.groundwork.lazy import LazyList
from closuregen.hierarchies.moves import Move, moves_of, with_sums
from closuregen.hierarchies.patches.orbits import ListedOrbits
from closuregen.hierarchies.patches.region import Reach
from closuregen.hierarchies.patterns.cluster_table import ClusterTable
from closuregen.hierarchies.patterns.variable_states import VariableStates, slots
from closuregen.hierarchies.symbolic.families import Count, Family, Index, Is, Letters, Member
from closuregen.hierarchies.symbolic.notation import FREE
from closuregen.hierarchies.symbolic.pictures import picture_of
from closuregen.hierarchies.symbolic.quantities import Balance, Flows, Quantity
from closuregen.model import Dependence, Model

#: Each site that changes, with its states before and after.
Change = tuple[tuple[int, int, int], ...]

#: On a tree with more neighbours than this, a sum over the state of each is no shorter than a list.
MOST_SUMMED = 12

_SENTENCE = (
    "The rate ${rate}$ at which one configuration turns into another is 0 but for the changes below, and for their "
    "images under the cluster's symmetries. In their pictures, an arrow marks a site that changes."
)


class _Transition(NamedTuple):
    """Both families take the states of the sites that do not change. `rules` close the patterns of the flow."""

    flow: Family
    rate: Family
    rules: dict[sympy.Expr, sympy.Expr]


class GeneralEquation:
    """Of a system's `own` tables, each under its rule, which reads the `tables`."""

    def __init__(
        self, own: Sequence[ClusterTable], tables: Sequence[ClusterTable], rules: Sequence[Rule], is_consistent: bool
    ) -> None:
        model = own[0].model
        self._model, self.states, self._rates = model, VariableStates(model, own[0].region), dict[sympy.Expr, Family]()
        self.tables, self.is_consistent = tables, is_consistent
        self.letters = [self.states.letters.take(choices) for choices in ("J K H", "W V U", "w r u", "m u v", "Q R V")]
        self._parts = [_Transitions(self, table, rule) for table, rule in zip(own, rules, strict=True)]

    def general(self) -> General:
        states, (_, (name, letter), *_) = self.states, self.letters
        x, other = states.whole, Index(f"{states.whole.name}p", f"{states.whole.tex}'")
        rate, probability = Family(name, rf"{letter}(#1 \to #2)", (x, other)), Family("p", "P(#)", (x,))
        total = sympy.Sum(rate[other, x] * probability[other] - rate[x, other] * probability[x], (other, 0, 1))
        places = [(part, row) for part in self._parts for row in range(len(part.table.names))]
        return General(
            Balance(probability[x], total),
            _SENTENCE.format(rate=letter),
            [each.rate.general for part in self._parts for each in part.transitions.values()],
            balances=LazyList(len(places), lambda index: places[index][0].balance(places[index][1])),
            is_shorter=is_summed(self._model, self._parts[0].table),
        )

    def rate(self, move: Move, rate: sympy.Expr, values: Sequence[sympy.Expr]) -> sympy.Expr:
        """A rate that holds a move's counts, as a function of those, where the sites have these values."""
        symbols = move.counting.symbols
        if not (symbols and rate.has(*symbols)):
            return rate
        counts = [self.states.count(state, [values[site] for site in sites]) for state, sites in move.counting.counts]
        (name, tex), (index, index_tex) = self.letters[2:4]
        numbers = [str(at + 1) * (len(symbols) > 1) for at in range(len(symbols))]
        indices = [Count(index + each, f"{index_tex}_{{{each}}}" if each else index_tex) for each in numbers]
        orders = itertools.islice(itertools.permutations(range(len(symbols))), 24)
        ways = {
            order: rate.xreplace({symbols[at]: own for at, own in zip(order, indices, strict=True)}) for order in orders
        }
        order = next((order for order, value in ways.items() if value in self._rates), min(ways))
        if ways[order] not in self._rates:
            number = len(self._rates) + 1
            template, meaning = (
                f"{tex}_{{{number}}}({', '.join('#' * len(indices))})",
                f"the rate of reaction {move.origin + 1}, by its counts of neighbours",
            )
            self._rates[ways[order]] = Family(f"{name}_{number}", template, indices, meaning, ways[order])
        return self._rates[ways[order]][tuple(counts[at] for at in order)]


def is_summed(model: Model, table: ClusterTable) -> bool:
    """Whether the moves have sums over counted sites, and none that must be listed."""
    is_near = not table.region.has_alike_branches or bool(sympy.S(table.region.degree(0) <= MOST_SUMMED) is sympy.true)
    return bool(model.nonlinear_reactions) and is_near and Dependence.SUM not in model.depends_on


class _Transitions:
    """Those of one table."""

    def __init__(self, equation: GeneralEquation, table: ClusterTable, rule: Rule) -> None:
        model, region = table.model, table.region
        assert isinstance(region.orbits, ListedOrbits)
        self.table, self._equation, self._states, self._rule = table, equation, equation.states, rule
        self._turns, self._size = region.orbits.permutations, len(region.sites)
        moves = with_sums(model, region, moves_of(model, region), on_trees=is_summed(model, table))
        self._matched = FluxMatching(model, region, () if equation.is_consistent else moves, rule)
        self._patterns: dict[Reach, Family] = {}
        self._drawn = Counter[str]()
        by_change = defaultdict(list)
        for move in moves:
            by_change[tuple(sorted((site, dict(move.before)[site], state) for site, state in move.after))].append(move)
        firsts = (change for change in by_change if change == min(self._images(change)))
        self.transitions = {change: self._transition(change, by_change[change]) for change in sorted(firsts)}

    def balance(self, row: int) -> Balance:
        """The equation of one variable."""
        x = self.table.representatives[row].tolist()
        exact, closed, rules = [], [], dict[sympy.Expr, sympy.Expr]()
        for change, transition in self.transitions.items():
            others = [site for site in range(self._size) if site not in {each[0] for each in change}]
            for image, turns in self._images(change).items():
                for sign, side in ((-1, 1), (1, 2)):
                    if all(x[each[0]] == each[side] for each in image):
                        source = dict(enumerate(x)) | {site: before for site, before, _ in image}
                        held = tuple(
                            self._states.labels[at] for at in min([x[turn[s]] for s in others] for turn in turns)
                        )
                        exact.append(sign * transition.flow[held])
                        closed.append(sign * transition.rate[held] * self.table.variable(list(source.values())))
                        rules |= transition.rules
        return Balance(self.table.variable(x), sympy.Add(*exact), rules, sympy.Add(*closed))

    def _images(self, change: Change) -> dict[Change, list[tuple[int, ...]]]:
        """Each, with the symmetries that lead to it."""
        found = defaultdict(list)
        for turn in self._turns:
            found[tuple(sorted((turn[site], before, after) for site, before, after in change))].append(turn)
        return found

    def _transition(self, change: Change, moves: Sequence[Move]) -> _Transition:
        states, region, tex = self._states, self.table.region, self.table.notation.tex
        exact, closed, rules, changed = Flows(), Flows(), {}, {site for site, *_ in change}
        for move in moves:
            values, free = self._values(move)
            needs = math.prod(Is(states.inside(site), values[site]) for site, _ in move.before if site not in changed)
            rate, pattern = self._equation.rate(move, move.rate, values), self._pattern(move.reach)
            front, within = (sympy.S.One, rate) if free else (rate, 1)
            exact.add(front, move.weight, needs * states.summed(within * pattern[tuple(values)], free))
            chance = states.summed(within * self._chance(move.reach, values), free)
            closed.add(front * self._factors.get(self._matched.class_of(move), 1), move.weight, needs * chance)
            if move.reach:
                rules[pattern.general] = self._pattern(None).general * self._chance(move.reach, pattern.indices)
        others = [site for site in range(self._size) if site not in changed]
        cells = dict(zip(others, slots(len(others)), strict=True))
        cells |= {site: rf"{tex[before]}{{\to}}{tex[after]}" for site, before, after in change}
        picture, codes = states.picture(region, [cells[site] for site in range(self._size)]), self.table.notation.codes
        word = "_".join(f"{site + 1}{codes[before]}{codes[after]}" for site, before, after in change) + region.tag
        flow, rate = (
            Family(
                f"{name}_{word}", picture.as_argument(letter, "", ""), list(map(states.inside, others)), "", own.total()
            )
            for (name, letter), own in zip(self._equation.letters, (exact, closed), strict=False)
        )
        return _Transition(flow, rate, rules)

    def _values(self, move: Move) -> tuple[list[sympy.Expr], list[sympy.Expr]]:
        """What stands on each site of the cluster and of the move's reach; and those outside that are summed over."""
        states, held = (
            self._states,
            dict(move.before) | dict(enumerate(move.reach.states if move.reach else (), self._size)),
        )
        free = dict(
            zip(
                (site for site, state in held.items() if state == FREE),
                map(states.outside, itertools.count()),
                strict=False,
            )
        )
        fixed = {site: states.labels[state] for site, state in held.items() if state != FREE}
        every = {site: states.inside(site) for site in range(self._size)} | fixed | free
        return [every[site] for site in sorted(every)], list(free.values())

    def _pattern(self, reach: Reach | None) -> Family:
        """One picture can be the cluster and its neighbours in several ways, which are closed differently."""
        if reach is None:
            return self._states.probability(self.table.region)
        if (reach := reach._replace(states=(0,) * len(reach.states))) not in self._patterns:
            drawn = self._states.probability(self.table.region, reach).tex
            name = f"p_{len(self._patterns) + 1}"
            self._patterns[reach] = self._states.probability(self.table.region, reach, self._drawn[drawn], name)
            self._drawn[drawn] += 1
        return self._patterns[reach]

    def _chance(self, reach: Reach | None, values: Sequence[sympy.Expr]) -> sympy.Expr:
        """That of the sites of a reach, given the cluster. A long one has a name."""
        if not reach:
            return sympy.S.One
        pattern = self._pattern(reach)
        if (chance := sympy.Add(*self._products(reach, pattern.indices))).is_Add or len(chance.atoms(Member)) > 2:
            (name, letter), picture = self._equation.letters[-1], picture_of(pattern)
            assert picture
            named = Family(name + pattern.name[1:], picture.as_argument(letter, "", ""), pattern.indices, "", chance)
            return named[tuple(values)]
        return sympy.Add(*self._products(reach, values))

    def _products(self, reach: Reach, values: Sequence[sympy.Expr]) -> Iterator[sympy.Expr]:
        for product, share in self._rule(reach._replace(states=tuple(~at for at in range(len(reach.states))))).items():
            known, factors = list(values[: self._size]), [share]
            for each in product:
                asked = [values[self._size + ~at] if at < 0 else self._states.labels[at] for at in each.states]
                family = self._states.conditional(
                    self._equation.tables[each.table].region, each.shared_in_copy, each.targets
                )
                factors.append(family[(*(known[site] for site in each.shared), *asked)])
                known += asked
            yield sympy.Mul(*factors)

    @cached_property
    def _factors(self) -> Mapping[Any, Quantity]:
        """Those of flux matching."""

        def flux(move: Move) -> sympy.Expr:
            values, _ = self._values(move)
            rate = self._equation.rate(move, counted_rate(move), values) * self._chance(move.reach, values)
            term = self._pattern(None)[tuple(values[: self._size])] * rate
            variables = [each for each in values if each not in self._states.labels]
            return sympy.cancel(move.weight / move.placement.weight) * self._states.summed(term, variables)

        matched, letters = self._matched, Letters(self.table.model)
        return matched.matching.factors(
            lambda at: sympy.Add(*map(flux, matched.samples[at])), letters, self.table.place
        )
