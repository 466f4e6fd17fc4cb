"""Every way in which a cluster's configuration can change. The exact equations follow from this list."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import sympy

from closuregen.groundwork.errors import LimitError
from closuregen.model import DEGREE, Model, SiteReaction, rate_at
from closuregen.patterns.orbits import Configuration
from closuregen.patterns.region import Patch, Reach
from closuregen.symbolic.notation import Notation
from closuregen.symbolic.quantities import Quantity

MAX_MOVES = 50_000

#: Sites of the cluster, each with the index of a state.
Assignment = tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Move:
    """Where the cluster shows `before` and its outside neighbours `reach`, `after` follows at `weight * rate`."""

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
        self._found: dict[tuple[SiteReaction, tuple[int, ...]], sympy.Expr] = {}

    def __call__(self, reaction: SiteReaction, around: Iterable[int]) -> sympy.Expr:
        """The rate of a reaction at a site whose neighbours have the given states."""
        notation, tally = self._notation, Counter(around)
        counts = tuple(tally[state] for state in range(len(notation.states)))
        if (reaction, counts) not in self._found:
            rate = rate_at(reaction.rate, dict(zip(notation.states, counts, strict=True)), sum(counts))
            if not rate.as_coeff_Mul()[1].is_Atom and rate not in self._named:
                before, after = notation.states.index(reaction.before), notation.states.index(reaction.after)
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
    kinetics, index, one = model.kinetics, model.states.index, sympy.S.One
    names = RateNames(notation)
    for site in range(len(patch.sites)):

        def local(rate: sympy.Expr, site: int = site) -> sympy.Expr:
            return rate_at(rate, {}, patch.degree(site)) if rate.has(DEGREE) else rate

        def change(before: str, after: str, site: int = site) -> tuple[Assignment, Assignment]:
            return ((site, index(before)),), ((site, index(after)),)

        for contact in kinetics.contacts:
            before, after = change(contact.before, contact.after)
            for other in patch.inside(site):
                yield Move(local(contact.rate), one, (*before, (other, index(contact.neighbour))), after)
            for neighbour, count in patch.contacts(site):
                reach = Reach((neighbour,), site, (index(contact.neighbour),))
                yield Move(local(contact.rate), count, before, after, reach)
        for reaction in kinetics.spontaneous:
            yield Move(local(reaction.rate), one, *change(reaction.before, reaction.after))
        for exchange in kinetics.exchanges:
            before, after = change(exchange.before[0], exchange.after[0])
            partner, result = index(exchange.before[1]), index(exchange.after[1])
            for other in patch.inside(site):
                if other > site:
                    yield Move(exchange.rate, one, (*before, (other, partner)), (*after, (other, result)))
            for neighbour, count in patch.contacts(site):
                yield Move(exchange.rate, count, before, after, Reach((neighbour,), site, (partner,)))
        for reaction in kinetics.nonlinear:
            before, after = change(reaction.before, reaction.after)
            inside, outside = patch.inside(site), patch.outside(site)
            # Where neighbours are interchangeable they are taken in order, as in the representative configurations.
            for within, _ in patch.fillings(len(inside), len(model.states)):
                for beyond, count in patch.fillings(len(outside), len(model.states)):
                    yield Move(
                        names(reaction, within + beyond),
                        sympy.Integer(count),
                        (*before, *zip(inside, within, strict=True)),
                        after,
                        Reach(outside, site, beyond) if outside else None,
                    )
