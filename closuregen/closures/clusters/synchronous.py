"""Cluster closures in discrete time, where all sites step together (Petermann and De Los Rios, 2004).

The exact equation is P'(x) = Σ_y P(y) T(y → x). T is untracked, as it depends on the outside neighbours. Given those,
the sites step independently, so T is a sum of products; it is summed one copy at a time. Every term is positive, so
nothing cancels at small densities.
"""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import sympy

from closuregen.closures.clusters.overlap import Cover, Overlap, closest_copies, covers
from closuregen.equations.general import General
from closuregen.groundwork.errors import LimitError
from closuregen.groundwork.progress import check_deadline
from closuregen.hierarchies.patches.orbits import Configuration, StarOrbits
from closuregen.hierarchies.patches.tree_regions import PairRegion, SiteRegion
from closuregen.hierarchies.patterns.cluster_table import ClusterTable
from closuregen.hierarchies.patterns.steps import NeighbourCounts, StepRule
from closuregen.hierarchies.patterns.variable_states import VariableStates, slots
from closuregen.hierarchies.symbolic.families import Count, Family, Index, Letters
from closuregen.hierarchies.symbolic.quantities import AnyOf, Balance, Quantity, Ratio

MAX_EQUATIONS = 500
MAX_TRANSITIONS = 10_000

#: An overlap, and for each of the cluster's sites that it acts on, which of its neighbours do.
Link = tuple[Overlap, tuple[tuple[int, tuple[int, ...]], ...]]


def synchronous_balances(table: ClusterTable, time_step: sympy.Rational) -> list[Balance]:
    """The next value of each variable."""
    equations = table.region.orbits.count(len(table.model.states))
    if equations <= MAX_EQUATIONS:
        rule = StepRule(table.model, table.notation, time_step)
        pairs = ((x, y, count) for x in table.configurations for y, count in _sources(table, rule, x))
        transitions = list(itertools.islice(pairs, MAX_TRANSITIONS + 1))
    if equations > MAX_EQUATIONS or len(transitions) > MAX_TRANSITIONS:
        raise LimitError(
            f"in discrete time this cluster would take {equations:,} equations, with a term for every pair of "
            f"configurations; the limits are {MAX_EQUATIONS} equations and {MAX_TRANSITIONS:,} terms"
        )
    closing = _Transitions(table, rule)
    terms: dict[Configuration, list[sympy.Expr]] = defaultdict(list)
    rules: dict[Configuration, dict[Quantity, sympy.Expr]] = defaultdict(dict)
    for target, source, count in transitions:
        symbol, value = closing.transition(source, target)
        if value != 0:
            terms[target].append(count * table.variable(source) * symbol)
            rules[target][symbol] = value
    return [Balance(table.variable(x), sympy.Add(*terms[x]), rules[x]) for x in table.configurations]


def general_step(table: ClusterTable, time_step: sympy.Rational) -> General:
    """The same for any configuration."""
    rule, region, states = StepRule(table.model, table.notation, time_step), table.region, VariableStates(table.model)
    sites, labels, old = range(len(region.sites)), states.labels, states.probability(region)
    new = [Index(f"{x.name}p", f"{{{x.tex}}}'") for x in old.indices]
    counted, has_degrees = sorted(set().union(*rule.relevant)), len(set(region.degrees)) > 1
    (name, tex), degree = states.letters.take("m u v"), Count(*states.letters.take("k q"))
    counts = {state: Count(f"{name}_{labels[state].name}", f"{tex}_{{{labels[state].tex}}}") for state in counted}
    arguments = [*counts.values(), *[degree] * has_degrees]
    listed = f"({', '.join(slots(2 + len(arguments))[2:])})" * bool(arguments)
    step = Family("w", rf"{states.letters.fixed('W')}_{{#1 \to #2}}{listed}", [old.indices[0], new[0], *arguments])
    cases = {
        step[(labels[before], labels[after], *arguments)]: rule.formula(
            before, after, tally, degree if has_degrees else region.degree(0)
        )
        for after in range(len(labels))
        for before in rule.sources(after)
        for tally in [tuple(counts[state] for state in rule.relevant[before])]
    }

    def mean(group: Sequence[int], links: Sequence[Link]) -> sympy.Expr:
        outside = dict(
            zip((j for each, _ in links for j in each.neighbours), map(states.outside, itertools.count()), strict=False)
        )
        values, factors = dict(zip(region.sites, old.indices, strict=True)) | outside, []
        for site in group:
            around = [values[j] for j in region.neighbours(region.sites[site])]
            own = [*(states.count(state, around) for state in counted), *[region.degree(site)] * has_degrees]
            factors.append(step[(old.indices[site], new[site], *own)])
        for each, _ in links:
            held = (*(old.indices[site] for site in each.shared), *map(outside.get, each.neighbours))
            factors.append(states.conditional(region, each.shared_in_copy, each.targets)[held])
        return states.summed(sympy.Mul(*factors), list(outside.values()))

    letter = states.letters.fixed("T")
    means = [
        sympy.Add(*(share * mean(group, links) for links, share in ways))
        for group, ways in _Transitions(table, rule).ansatz
    ]
    means = (
        means
        if len(means) == 1
        else [Quantity(f"t_{n}", f"{letter}_{{{n}}}", definition=each) for n, each in enumerate(means, 1)]
    )
    before, after = (
        states.picture(region, slots(2 * len(sites))[start:][: len(sites)]).tex for start in (0, len(sites))
    )
    whole = Family("t", rf"{letter}\!\left({before} \to {after}\right)", [*old.indices, *new]).general
    balance = Balance(old[tuple(new)], states.summed(old.general * whole, old.indices), {whole: sympy.Mul(*means)})
    return General(balance, "Any other step of a site has the probability 0.", (), cases)


def _sources(table: ClusterTable, rule: StepRule, target: Configuration) -> Iterator[tuple[Configuration, int]]:
    """The configurations that can step to a representative, each with the number that it stands for."""
    runs = [[state] for state in target]
    if isinstance(table.region.orbits, StarOrbits):
        runs = [runs[0], *(list(run) for _, run in itertools.groupby(target[1:]))]
    choices = []
    for run in runs:
        earlier = rule.sources(run[0])
        choices.append([([earlier[i] for i in f], n) for f, n in table.region.fillings(len(run), len(earlier))])
    for picks in itertools.product(*choices):
        yield tuple(state for states, _ in picks for state in states), math.prod(count for _, count in picks)


class _Transitions:
    """T(y → x), exact and closed."""

    def __init__(self, table: ClusterTable, rule: StepRule) -> None:
        self._table, self._region, self._rule = table, table.region, rule
        self._sites, self._letter = range(len(table.region.sites)), Letters(table.model).fixed("T")
        self._sums: dict[sympy.Expr, Quantity] = {}
        self._closed = functools.cache(self._close)

    def transition(self, source: Configuration, target: Configuration) -> tuple[Quantity, sympy.Expr]:
        """The symbol of a transition probability, and what replaces it."""
        order = self._region.orbits.least(source, target)
        return self._closed(*(tuple(states[site] for site in order) for states in (source, target)))

    def _close(self, source: Configuration, target: Configuration) -> tuple[Quantity, sympy.Expr]:
        (old, before), (new, after) = (self._region.picture(self._table.notation, x) for x in (source, target))
        symbol = Quantity(f"t_{old}_to_{new}", rf"{self._letter}\!\left({before.tex} \to {after.tex}\right)")
        if isinstance(self._region, SiteRegion | PairRegion) and self._rule.is_simple:
            return symbol, sympy.Mul(*(self._escape(site, source, target) for site in self._sites))
        means = (
            sympy.Add(*(share * self._mean(sites, links, source, target) for links, share in ways))
            for sites, ways in self.ansatz
        )
        return symbol, sympy.Mul(*means)

    def _escape(self, site: int, source: Configuration, target: Configuration) -> sympy.Expr:
        """The paper's form, for independent neighbours and one possible change. The degree may be a symbol."""
        table, state, inside = self._table, source[site], [source[other] for other in self._region.inside(site)]
        given = {0: state} if inside else {}
        hit = sympy.Add(
            *(p * table.conditional(given, {len(inside): other}) for other, p in self._rule.contacts(state).items())
        )
        degree = self._region.degree(site)
        quiet = self._rule.quiet(state, self._rule.tally(state, inside), degree)
        if target[site] == state:
            return quiet * (1 - hit) ** (degree - len(inside))
        return 1 - quiet + quiet * AnyOf(hit, degree - len(inside))

    @functools.cached_property
    def ansatz(self) -> list[tuple[Sequence[int], list[tuple[list[Link], sympy.Rational]]]]:
        """Independent groups of sites, each with the ways in which its outside neighbours are read.

        All sites make one group if copies can take each neighbour once and still give it the distribution that it has
        in continuous time. Otherwise each site reads its own, so that the limit of small steps holds for any shape.
        """
        region = self._region
        own = [{j: closest_copies(region, site, j) for j in region.outside(site)} for site in self._sites]
        every = {neighbour: copies for options in own for neighbour, copies in options.items()}
        groups = [([site], covers(region, own[site], partitions=False)) for site in self._sites]
        if (joint := covers(region, every, picks=False)) and all(
            self._marginal(joint, j) == self._marginal(covers(region, {j: copies}), j)
            for options in own
            for j, copies in options.items()
        ):
            groups = [(list(self._sites), joint)]
        return [(sites, [(self._links(cover, sites), w) for cover, w in ways.items()]) for sites, ways in groups]

    def _marginal(self, ways: dict[Cover, sympy.Rational], neighbour: tuple[int, ...]) -> dict[object, sympy.Expr]:
        """How one neighbour is read, in a form that is the same for overlaps that differ by a symmetry."""
        shares: dict[object, sympy.Expr] = defaultdict(int)
        for cover, share in ways.items():
            for overlap in (overlap for overlap in cover if neighbour in overlap.neighbours):
                labels = dict(zip(overlap.shared_in_copy, overlap.shared, strict=True))
                labels[overlap.targets[overlap.neighbours.index(neighbour)]] = -1
                shares[self._region.orbits.canonical([labels.get(site, -2) for site in self._sites])] += share
        return shares

    def _links(self, cover: Cover, sites: Sequence[int]) -> list[Link]:
        links = []
        for overlap in cover:
            self._table.expect(overlap.shared_in_copy, overlap.targets)
            outside = {site: self._region.outside(site) for site in sites}
            acts = [(s, tuple(i for i, j in enumerate(overlap.neighbours) if j in outside[s])) for s in sites]
            links.append((overlap, tuple((site, which) for site, which in acts if which)))
        return sorted(links, key=lambda link: (link[1][-1][0], link[1][0][0]))

    def _mean(
        self, sites: Sequence[int], links: list[Link], source: Configuration, target: Configuration
    ) -> sympy.Expr:
        """The mean, over the outside neighbours, of the probability that these sites step as they should."""
        check_deadline()
        rule = self._rule
        start = {s: rule.tally(source[s], [source[other] for other in self._region.inside(s)]) for s in sites}
        effects = [self._effects(overlap, acts, source) for overlap, acts in links if any(start[s] for s, _ in acts)]
        touched = [{site for site, _ in next(iter(effect))} for effect in effects]

        def step(site: int, tally: NeighbourCounts) -> sympy.Expr:
            return rule.probability(source[site], target[site], tally, self._region.degree(site))

        @functools.cache
        def rest(chain: tuple[int, ...], tallies: tuple[tuple[int, NeighbourCounts], ...]) -> sympy.Expr:
            """The sum over the overlaps in `chain`, given the tallies so far of the sites that they act on."""
            if not chain:
                return sympy.S.One
            waiting = set().union(*(touched[later] for later in chain[1:]))
            terms = []
            for gains, probability in effects[chain[0]].items():
                now = dict(tallies)
                now |= {site: tuple(map(sum, zip(now[site], gain, strict=True))) for site, gain in gains}
                done = [step(site, tally) for site, tally in now.items() if site not in waiting]
                if 0 not in done:
                    left = tuple((site, tally) for site, tally in now.items() if site in waiting)
                    terms.append(sympy.Mul(probability, *done, rest(chain[1:], left)))
            return self._named(sympy.Add(*terms))

        factors = [step(site, start[site]) for site in sites if not any(site in each for each in touched)]
        for chain, members in _components(touched):
            factors.append(rest(chain, tuple((site, start[site]) for site in sorted(members))))
        return sympy.Mul(*factors)

    def _effects(
        self, overlap: Overlap, acts: Sequence[tuple[int, tuple[int, ...]]], source: Configuration
    ) -> dict[tuple[tuple[int, NeighbourCounts], ...], sympy.Expr]:
        """The probability of each set of additions that an overlap can make to the tallies of the sites."""
        given = dict(zip(overlap.shared_in_copy, (source[site] for site in overlap.shared), strict=True))
        effects: dict[tuple[tuple[int, NeighbourCounts], ...], sympy.Expr] = defaultdict(int)
        for states, count in self._region.fillings(len(overlap.targets), len(self._table.model.states)):
            gains = ((site, self._rule.tally(source[site], [states[i] for i in which])) for site, which in acts)
            probability = self._table.conditional(given, dict(zip(overlap.targets, states, strict=True)))
            effects[tuple(gain for gain in gains if gain[1])] += count * probability
        if given:
            return effects
        # The whole table sums to 1, but each step would multiply its rounding error by the number of neighbours.
        total = Quantity("p_total", "Z", definition=sympy.Add(*self._table.densities()))
        return {gains: Ratio(probability, total) for gains, probability in effects.items()}

    def _named(self, total: sympy.Expr) -> sympy.Expr:
        if total.is_Add and total not in self._sums:
            number = len(self._sums) + 1
            self._sums[total] = Quantity(f"sum_{number}", rf"\Sigma_{{{number}}}", definition=total)
        return self._sums.get(total, total)


def _components(touched: Sequence[set[int]]) -> list[tuple[tuple[int, ...], set[int]]]:
    """Overlaps that share a site are summed together: their indices and their sites, group by group."""
    groups: list[tuple[tuple[int, ...], set[int]]] = []
    for index, sites in enumerate(touched):
        joined = [group for group in groups if group[1] & sites]
        indices = tuple(sorted([index, *(other for chain, _ in joined for other in chain)]))
        groups = [*(group for group in groups if group not in joined), (indices, sites.union(*(g[1] for g in joined)))]
    return groups
