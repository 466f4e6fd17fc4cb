"""Every way in which a cluster's configuration can change. The exact equations follow from this list."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import sympy

from closuregen.graphs import Site
from closuregen.groundwork.errors import LimitError
from closuregen.model import Dependence, Model, Reaction, rate_at
from closuregen.patterns.orbits import Configuration
from closuregen.patterns.region import Patch, Reach
from closuregen.symbolic.notation import Notation
from closuregen.symbolic.quantities import Quantity

MAX_MOVES = 50_000

#: Sites of the cluster, each with the index of a state.
Assignment = tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Move:
    """A transition from `before` to `after` at the rate `weight * rate`, given the outside states in `reach`."""

    rate: sympy.Expr
    weight: sympy.Expr
    before: Assignment
    after: Assignment
    reach: Reach | None = None

    def flows(self, configuration: Configuration) -> Iterator[tuple[int, Configuration]]:
        """The sign and the source of each flow that this move takes out of a configuration, or into it."""
        if all(configuration[site] == state for site, state in self.before):
            yield -1, configuration
        elif all(configuration[site] == state for site, state in dict(self.before + self.after).items()):
            source = list(configuration)
            for site, state in self.before:
                source[site] = state
            yield 1, tuple(source)


class RateNames:
    """Short names for what a nonlinear rate comes to in each neighbourhood. Equal values share a name."""

    def __init__(self, notation: Notation) -> None:
        self._notation = notation
        self._named: dict[sympy.Expr, sympy.Expr] = {}
        self._found: dict[tuple[Reaction, tuple[int, ...]], sympy.Expr] = {}

    def __call__(self, reaction: Reaction, around: Iterable[int]) -> sympy.Expr:
        """The rate of a reaction at a site whose neighbours have the given states."""
        notation, tally = self._notation, Counter(around)
        counts = tuple(tally[state] for state in range(len(notation.states)))
        if (reaction, counts) not in self._found:
            rate = rate_at(reaction.rate, dict(zip(notation.states, counts, strict=True)), sum(counts))
            if not rate.as_coeff_Mul()[1].is_Atom and rate not in self._named:
                before, after = (
                    notation.states.index(reaction.reactants[0]),
                    notation.states.index(reaction.products[0]),
                )
                self._named[rate] = Quantity(
                    "_".join(["w", notation.codes[before], notation.codes[after], *map(str, counts)]),
                    rf"w_{{{notation.tex[before]} \to {notation.tex[after]}}}({','.join(map(str, counts))})",
                    f"the rate of {reaction.arrow} with these numbers of neighbours in each state",
                    definition=rate,
                )
            self._found[reaction, counts] = self._named.get(rate, rate)
        return self._found[reaction, counts]


def moves_of(model: Model, patch: Patch, notation: Notation) -> list[Move]:
    """The moves of a cluster: by events inside it, and by those that its outside neighbours cause."""
    found = list(itertools.islice(_moves(model, patch, notation), MAX_MOVES + 1))
    if len(found) > MAX_MOVES:
        raise LimitError(
            f"the cluster and its neighbours can change in more than the limit of {MAX_MOVES:,} ways; "
            "take a smaller cluster, or fewer states"
        )
    return [move for move in found if move.rate != 0]


def _moves(model: Model, patch: Patch, notation: Notation) -> Iterator[Move]:
    names, index = RateNames(notation), model.states.index
    numbers = {address: site for site, address in enumerate(patch.sites)}
    for site, reaction in itertools.product(range(len(patch.sites)), model.elementary_reactions):
        before, after = (tuple(map(index, side)) for side in (reaction.reactants, reaction.products))
        for placed, weight, states, rate in _events(reaction, before, patch, site, names, len(model.states)):
            changed = tuple((numbers[placed[i]], after[i]) for i in reaction.changing if placed[i] in numbers)
            if min(changed)[0] < site:  # an event that changes several sites is listed at the first of them
                continue
            pattern = dict(zip(placed, states, strict=True))
            inside = tuple((numbers[address], state) for address, state in pattern.items() if address in numbers)
            outside = {address: state for address, state in pattern.items() if address not in numbers}
            reach = Reach(tuple(outside), site, tuple(outside.values())) if outside else None
            yield Move(rate, weight, inside, changed, reach)


def _events(
    reaction: Reaction, before: Configuration, patch: Patch, site: int, names: RateNames, states: int
) -> Iterator[tuple[Sequence[Site], sympy.Expr, Configuration, sympy.Expr]]:
    """The sites that a reaction needs when it changes `site`, how many such sets there are, their states, its rate."""
    if Dependence.NEIGHBOURS not in reaction.depends_on:
        rate = (
            rate_at(reaction.rate, {}, patch.degree(site))
            if Dependence.DEGREE in reaction.depends_on
            else reaction.rate
        )
        yield from ((placed, weight, before, rate) for placed, weight in patch.placements(reaction, site))
        return
    inside, outside = patch.inside(site), patch.outside(site)
    star = (*(patch.sites[each] for each in (site, *inside)), *outside)
    # Where neighbours are interchangeable they are taken in order, as in the representative configurations.
    for within, _ in patch.fillings(len(inside), states):
        for beyond, count in patch.fillings(len(outside), states):
            yield star, sympy.Integer(count), before + within + beyond, names(reaction, within + beyond)
