"""The table of a cluster's probabilities, what can be read off it, and its exact equations."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import sympy
from numpy.typing import NDArray

from closuregen.groundwork.lazy import Memo
from closuregen.hierarchies.moves import Move, by_neighbourhood, moves_of, representative_moves, with_sums
from closuregen.hierarchies.patches.orbits import Configuration, ListedOrbits
from closuregen.hierarchies.patches.region import Reach, Region
from closuregen.hierarchies.symbolic.notation import ASKED, SUMMED, Notation
from closuregen.hierarchies.symbolic.pictures import Picture
from closuregen.hierarchies.symbolic.quantities import Flows, Pattern, Quantity, Ratio, quantities_in
from closuregen.kernels.clusters import configuration_names
from closuregen.model import Model

#: What each site of the cluster is to a conditional probability: 0 given, 1 asked about, 2 summed over.
SiteRoles = tuple[int, ...]
#: An exact expression, and what each untracked probability in it is.
Exact = tuple[sympy.Expr, dict[Quantity, tuple[Configuration, Reach]]]
#: A factor for each move's rate.
Scale = Callable[[Move], sympy.Expr]


class ClusterTable:
    """One variable for each symmetry class of a cluster's configurations. Symbols are made when first asked for.

    >>> from closuregen.hierarchies.patches.tree_regions import PairRegion
    >>> table = ClusterTable(Model.builtin("sis"), PairRegion(sympy.Symbol("k")))
    >>> table.exact((0, 0))[0]
    -2*beta*p_SSI*(k - 1) + 2*gamma*p_SI
    """

    def __init__(self, model: Model, region: Region) -> None:
        self.model = model
        self.region = region
        self.notation = Notation(model.states)
        self._variable = Memo(self._make_variable)
        self._marginal = Memo(self._make_marginal)
        self._conditional = Memo(self._make_conditional)
        self._extended = Memo(self._make_extended)
        self._roles: list[SiteRoles] = []
        #: Whether the moves act on every configuration of a class, as they are not symmetric reaction by reaction.
        self.moves_every_member = isinstance(region.orbits, ListedOrbits) and any(
            reaction.counts_far or reaction.steps for reaction in model.reactions
        )

    @cached_property
    def representatives(self) -> NDArray[np.uint8]:
        """The configuration of each variable, a row each."""
        return self.region.orbits.representatives(len(self.model.states))

    @cached_property
    def configurations(self) -> list[Configuration]:
        """The representatives as tuples, for a table small enough to go through."""
        return list(map(tuple, self.representatives.tolist()))

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The name of each variable."""
        if isinstance(self.region.orbits, ListedOrbits):
            pattern = self.name_pattern + "".join(self.region.tag.partition("[")[1:])
            return configuration_names(pattern, self.notation.codes, self.representatives.T)
        return tuple(f"p_{self.region.picture(self.notation, each)[0]}" for each in self.configurations)

    @property
    def name_pattern(self) -> str:
        """A variable's name, with `{}` for each site's state. It is found from the name with the first state on all."""
        word, _ = self.region.picture(self.notation, [0] * len(self.region.sites))
        return f"p_{word.replace(self.notation.codes[0], '{}')}{self.region.tag.partition('[')[0]}"

    @property
    def place(self) -> tuple[str, str]:
        """Its position on a lattice with a period, in a name and in LaTeX."""
        _, picture = self.region.picture(self.notation, [0] * len(self.region.sites))
        return self.region.tag * bool(picture.place), picture.place

    @cached_property
    def moves(self) -> list[Move]:
        """The ways in which a configuration changes, each in one neighbourhood."""
        return by_neighbourhood(self.model, self.region, self._placed_moves)

    @cached_property
    def moves_by_origin(self) -> dict[int, list[Move]]:
        found = defaultdict[int, list[Move]](list)
        for move in self.moves:
            found[move.origin].append(move)
        return found

    @cached_property
    def summed_moves(self) -> list[Move]:
        """The same, with as many neighbourhoods in one move as can be."""
        return with_sums(self.model, self.region, self._placed_moves)

    @cached_property
    def _placed_moves(self) -> list[Move]:
        find = representative_moves if self.moves_every_member and not self.model.has_directions else moves_of
        return find(self.model, self.region)

    def variable(self, configuration: Sequence[int]) -> Quantity:
        """The probability of a configuration."""
        return self._variable(self.region.orbits.canonical(configuration))

    def marginal(self, fixed: Mapping[int, int]) -> Quantity:
        """The probability that some sites of the cluster have the given states."""
        _, states = self._arranged(fixed, {})
        return self._marginal(states) if SUMMED in states else self._variable(states)

    def conditional(self, given: Mapping[int, int], asked: Mapping[int, int]) -> Quantity:
        """The probability that some sites have the states `asked`, where others have the states `given`."""
        return self._conditional(*self._arranged(given, asked)) if given else self.marginal(asked)

    def expect(self, given: Sequence[int], asked: Sequence[int]) -> None:
        """Announce a kind of conditional, so that names do not depend on which equation is built first."""
        self._suffix(self._arranged(dict.fromkeys(given, 0), dict.fromkeys(asked, 0))[0])

    def exact(self, configuration: Configuration, scale: Scale | None = None) -> Exact:
        """The derivative of a representative's probability. A closure may `scale` the moves."""
        members = self._members(configuration)
        share = sympy.Rational(1, len(members))
        flows = ((move, *flow) for each in members for move in self.moves for flow in move.flows(each))
        return self._total(((move, source, sign * share) for move, sign, source in flows), scale)

    def flux(self, origin: int, scale: Scale | None = None) -> Exact:
        """The events of one of the model's reactions for each site and unit of time."""
        weights, changing = self.region.weights, len(self.model.reactions[origin].changing)
        moves = self.moves_by_origin[origin]
        shares = [sympy.Add(*(weights[site] for site, _ in move.after)) / changing for move in moves]
        parts = (
            (move, member, share * count)
            for configuration in self.configurations
            for members in [self._members(configuration)]
            for count in [self.region.orbits.multiplicity(configuration) // len(members)]
            for member, (move, share) in itertools.product(members, zip(moves, shares, strict=True))
            if all(member[site] == state for site, state in move.before)
        )
        return self._total(parts, scale)

    @property
    def sources(self) -> int:
        """The number of configurations on which the moves act."""
        return len(self.model.states) ** len(self.region.sites) if self.moves_every_member else len(self.names)

    def term_count(self) -> int:
        """About how many terms the exact equations have in all, before like ones are collected."""
        states, size = len(self.model.states), len(self.region.sites)
        held = (
            ({*dict(move.before), *(site for _, own in move.counting.counts for site in own if site < size)}, move)
            for move in self.summed_moves
        )
        return round(2 * sum(max(self.sources / states ** len(own), 1) * move.counting.fillings for own, move in held))

    def _members(self, configuration: Configuration) -> list[Configuration]:
        orbits = self.region.orbits
        if self.moves_every_member and isinstance(orbits, ListedOrbits):
            return orbits.members(configuration)
        return [configuration]

    def _total(self, parts: Iterable[tuple[Move, Configuration, sympy.Expr]], scale: Scale | None) -> Exact:
        """The sum of the flows by some moves out of some configurations, each times a weight."""
        flows, untracked = Flows(), {}
        for move, source, weight in parts:
            if move.reach is None:
                term = self.variable(source)
            else:
                standard = self.region.standard(source, move.reach)
                term = self._extended(*standard)
                untracked[term] = standard
            flows.add(move.rate * scale(move) if scale else move.rate, weight * move.weight, term)
        total = flows.total()
        present = quantities_in(total)
        return total, {term: what for term, what in untracked.items() if term in present}

    def initial(self) -> tuple[sympy.Expr, ...]:
        """Each variable for independent sites, in terms of `Notation.initial_densities`."""
        densities = self.notation.initial_densities()
        return tuple(
            math.prod(densities[state] ** count for state, count in Counter(configuration).items())
            for configuration in self.configurations
        )

    def densities(self, kind: str = "") -> tuple[sympy.Expr, ...]:
        """The density of each state, among all sites or those of a kind: its weighted mean over the cluster's."""
        weights = self.region.kind_weights(kind) if kind else self.region.weights
        terms: list[list[sympy.Expr]] = [[] for _ in self.model.states]
        for configuration in self.configurations:
            mass = self.region.orbits.multiplicity(configuration) * self.variable(configuration)
            for (state, weight), count in Counter(zip(configuration, weights, strict=True)).items():
                terms[state].append(count * weight * mass)
        return tuple(sympy.Add(*parts) for parts in terms)

    def _arranged(self, given: Mapping[int, int], asked: Mapping[int, int]) -> tuple[SiteRoles, Configuration]:
        sites = range(len(self.region.sites))
        roles = [0 if site in given else 1 if site in asked else 2 for site in sites]
        states = [given.get(site, asked.get(site, SUMMED)) for site in sites]
        order = self.region.orbits.least(roles, states)
        return tuple(roles[site] for site in order), tuple(states[site] for site in order)

    def _suffix(self, roles: SiteRoles) -> str:
        """The suffix that distinguishes conditionals with equally many sites in different positions."""
        if roles not in self._roles:
            self._roles.append(roles)
        rank = [other for other in self._roles if sorted(other) == sorted(roles)].index(roles)
        return f"___{rank + 1}" if rank else ""

    def _pattern(self, cells: Sequence[int], reach: Reach | None = None) -> Pattern:
        held = [*zip(self.region.sites, cells, strict=True)]
        if reach:
            held += zip(reach.neighbours, reach.states, strict=True)
        return tuple((site, self.model.states[state]) for site, state in held if state != SUMMED)

    def _make_variable(self, configuration: Configuration) -> Quantity:
        word, picture = self.region.picture(self.notation, configuration)
        count = self.region.orbits.multiplicity(configuration)
        tally = ", ".join(f"{n} {self.model.states[state]}" for state, n in sorted(Counter(configuration).items()))
        if len(configuration) == 1:
            meaning = f"a site is {self.model.states[configuration[0]]}"
        else:
            meaning = f"{tally}; {count:,} configuration{'s' * (count > 1)} of this class"
        return Quantity(f"p_{word}{self.region.tag}", picture.label, meaning, pattern=self._pattern(configuration))

    def _make_marginal(self, cells: Configuration) -> Quantity:
        word, picture = self.region.picture(self.notation, cells)
        fixed = {site: state for site, state in enumerate(cells) if state != SUMMED}
        counts = self.region.orbits.completions(fixed, len(self.model.states))
        total = sympy.Add(*(count * self._variable(configuration) for configuration, count in counts.items()))
        return Quantity(f"p_{word}{self.region.tag}", picture.label, definition=total, pattern=self._pattern(cells))

    def _make_conditional(self, roles: SiteRoles, states: Configuration) -> Quantity:
        given, asked = ({s: state for s, state in enumerate(states) if roles[s] == role} for role in (0, 1))
        words = [self.notation.word([list(part.values())]) for part in (asked, given)]
        _, drawn = self.region.picture(self.notation, [ASKED if s in asked else x for s, x in enumerate(states)])
        return Quantity(
            f"p_{words[0]}_given_{words[1]}{self.region.tag}{self._suffix(roles)}",
            replace(drawn, tex=self.notation.line(list(asked.values())), given=drawn.tex).label,
            definition=Ratio(self.marginal(given | asked), self.marginal(given)),
        )

    def _make_extended(self, configuration: Configuration, reach: Reach) -> Quantity:
        word, picture = self.region.picture(self.notation, configuration, reach)
        name, rank = f"p_{word}", 0
        if not self.region.has_alike_branches:  # or else the word says all
            name, rank = name + self.region.tag, self._ranks_within_picture[reach.neighbours, reach.site]
        name = f"{name}___{rank + 1}" if rank else name
        label = replace(picture, closes=bool(reach.closing), primes=rank).label
        return Quantity(name, label, pattern=self._pattern(configuration, reach))

    @cached_property
    def _ranks_within_picture(self) -> dict[tuple[object, int], int]:
        """One picture can be the cluster and its neighbours in several ways, which are closed differently."""
        blank = (0,) * len(self.region.sites)
        reaches = {move.reach._replace(states=(0,) * len(move.reach.states)) for move in self.moves if move.reach}
        seen, ranks = Counter[Picture](), dict[tuple[object, int], int]()
        for reach in sorted({self.region.standard(blank, reach)[1] for reach in reaches}):
            picture = self.region.picture(self.notation, blank, reach)[1]
            ranks[reach.neighbours, reach.site] = seen[picture]
            seen[picture] += 1
        return ranks
