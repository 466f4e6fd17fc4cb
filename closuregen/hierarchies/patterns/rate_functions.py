"""A nonlinear rate on a tree as a function of counts, and the counts that a sum over neighbourhoods runs through."""

import itertools
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import sympy

from closuregen.graphs import Site
from closuregen.groundwork.lazy import Memo
from closuregen.hierarchies.neighbourhoods import sums_in
from closuregen.hierarchies.symbolic.families import Count, Family, Letters
from closuregen.hierarchies.symbolic.notation import Notation
from closuregen.hierarchies.symbolic.quantities import MeanRate
from closuregen.model import Model, Reaction
from closuregen.model.rates import is_linear
from closuregen.model.symbols import EACH_NEIGHBOUR, counted_states, local_symbols, neighbours, renumbered


class Shell(NamedTuple):
    """The neighbours of one of a reaction's sites or, with `via`, those of its neighbours in that state.

    `counts` has an index for each state that is counted among them.
    """

    site: int
    via: str | None
    counts: Mapping[str, Count]


class OutsideCounts(NamedTuple):
    """Those of a shell that lie outside a pattern: there are `slots` of them, each next to a site in `beside`."""

    address: Site
    shell: Shell
    slots: sympy.Expr
    beside: str


def has_summed_form(model: Model) -> bool:
    """Whether each rate is a function of a few counts. A sum must be linear in them, and at a single site."""
    return all(
        reaction.size == 1 and is_linear(each.term, EACH_NEIGHBOUR) and len(sums_in(each)) == 1
        for reaction in model.reactions
        for each in sums_in(reaction.rate)
    )


class RateFunctions:
    """The function w of each nonlinear reaction, where every site has the same degree.

    `numbers` has the place of each reaction in the model as written.
    """

    def __init__(self, model: Model, degree: sympy.Expr, numbers: Sequence[int]) -> None:
        self._model, self._degree, self._notation = model, degree, Notation(model.states)
        letters = Letters(model)
        self._letter, self._near, self._far = map(letters.take, ("w r u", "m u v", "l v y"))
        self._numbers = numbers
        self.binomial = _binomial_distribution(letters)
        self._function = Memo(self._find_function)
        self._named: dict[tuple[str, sympy.Expr], Family] = {}
        self._means: dict[sympy.Expr, MeanRate] = {}
        self._serials = Counter[str]()

    def at(
        self,
        reaction: Reaction,
        placed: Sequence[Site],
        known: Mapping[Site, str],
        around: Callable[[Site, str], Sequence[Site]],
    ) -> tuple[sympy.Expr, list[OutsideCounts]]:
        """An elementary reaction's rate where some sites' states are known, and the counts among the others."""
        function, shells = self._function(reaction)
        arguments, tallies = [], []
        outside: dict[str, sympy.Expr] = {}
        for shell in shells:
            address = placed[shell.site]
            if shell.via is None:
                centres, branches = [address], sympy.S.Zero
            else:
                centres, branches = [j for j in around(address, "") if known.get(j) == shell.via], outside[shell.via]
            seen = Counter(known.get(other) for centre in centres for other in around(centre, ""))
            slots = sympy.expand(seen[None] + branches * (self._degree - 1))
            free = {state: sympy.S.Zero if slots == 0 else count for state, count in shell.counts.items()}
            arguments += [n + seen[state] + (branches if state == known[address] else 0) for state, n in free.items()]
            if slots != 0:
                tallies.append(OutsideCounts(address, shell, slots, shell.via or known[address]))
            if shell.via is None:
                outside = self._completed(free, slots)
        return function[tuple(arguments)], tallies

    def mean(self, function: Family, total: sympy.Expr) -> MeanRate:
        """A name for a sum over the values of a function."""
        if total not in self._means:
            change = self._changes[function]
            self._serials[change] += 1
            serial = self._serials[change]
            tex = rf"\bar{{{self._letter[1]}}}^{{({serial})}}_{{{change}}}"
            self._means[total] = MeanRate(f"mean_{function.name}_{serial}", tex, definition=total)
        return self._means[total]

    @property
    def _changes(self) -> dict[Family, str]:
        return {function: change for (change, _), function in self._named.items()}

    def _find_function(self, reaction: Reaction) -> tuple[Family, list[Shell]]:
        """The arguments are in the order of the sites as written, so that all orientations share one function."""
        written = self._model.reactions[reaction.origin]
        numbers = next(
            order for order in itertools.permutations(range(reaction.size)) if _fits(reaction, order, written)
        )
        rate = renumbered(reaction.rate, dict(enumerate(numbers)))
        shells = self._shells(rate, reaction.size)
        value = self._in_counts(rate, shells)
        sides = [[self._model.states.index(state) for state in side] for side in (written.reactants, written.products)]
        change = r" \to ".join(map(self._notation.line, sides))
        word = "_".join(self._notation.word([side]) for side in sides)
        if reaction.size > 1:
            change = word = str(self._numbers[reaction.origin])
        if (change, value) not in self._named:
            primes = sum(other == change for other, _ in self._named)
            name = f"{self._letter[0]}{'p' * primes}_{word}"
            indices = [count for shell in shells for count in shell.counts.values()]
            template = f"{self._letter[1]}{chr(39) * primes}_{{{change}}}({', '.join('#' * len(indices))})"
            meaning = f"the rate at which {' + '.join(written.reactants)} turns into {' + '.join(written.products)}"
            self._named[change, value] = Family(name, template, indices, meaning, value)
        return self._named[change, value], [shell._replace(site=numbers.index(shell.site)) for shell in shells]

    def _shells(self, rate: sympy.Expr, size: int) -> list[Shell]:
        states = self._model.states
        near = {(site, None): counted_states(rate, states, site) for site in range(size)}
        far = {
            (0, via): counted_states(terms, states, EACH_NEIGHBOUR)
            for via in states
            for terms in [sympy.Tuple(*(each.term for each in sums_in(rate) if each.over.state == via))]
        }
        # Where all states are counted, the degree gives the first.
        counted = {key: held[len(held) == len(states) :] for key, held in (near | far).items() if held}
        return [
            Shell(
                site, via, {state: self._count(site if size > 1 else None, via, state, len(held) > 1) for state in held}
            )
            for (site, via), held in counted.items()
        ]

    def _count(self, site: int | None, via: str | None, state: str, is_one_of_several: bool) -> Count:
        name, tex = self._far if via else self._near
        shown = [self._model.states.index(each) for each in (via, state if is_one_of_several else None) if each]
        number = "" if site is None else str(site + 1)
        subscript = number + self._notation.line(shown)
        if via:
            meaning = f"the neighbours in {state} of all the site's neighbours in {via}"
        else:
            meaning = f"the neighbours in {state} of {f'site {number}' if number else 'the site'}"
        word = f"_{self._notation.word([shown])}" if shown else ""
        return Count(name + number + word, f"{tex}_{{{subscript}}}" if subscript else tex, meaning)

    def _completed(self, counts: Mapping[str, sympy.Expr], total: sympy.Expr) -> dict[str, sympy.Expr]:
        """Some counts, and what they leave of a total for the first state."""
        return {self._model.states[0]: total - sympy.Add(*counts.values())} | dict(counts)

    def _in_counts(self, rate: sympy.Expr, shells: Sequence[Shell]) -> sympy.Expr:
        values = {symbol: self._degree for symbol, local in local_symbols(rate).items() if local.state is None}
        for site, _, counts in (shell for shell in shells if shell.via is None):
            values |= {neighbours(state, site): n for state, n in self._completed(counts, self._degree).items()}
        beyond = {shell.via: shell.counts for shell in shells}
        for each in sums_in(rate):
            number = each.args[0].xreplace(values)
            theirs = {neighbours(state, EACH_NEIGHBOUR): state for state in self._model.states}
            totals = self._completed(beyond.get(each.over.state or "", {}), self._degree * number)
            constant = each.term.xreplace(values | dict.fromkeys(theirs, sympy.S.Zero))
            slopes = (each.term.diff(n).xreplace(values) * totals.get(state, 0) for n, state in theirs.items())
            values[each] = sympy.Add(number * constant, *slopes)
        return rate.xreplace(values)


def _binomial_distribution(letters: Letters) -> Family:
    name, tex = letters.take("B Q H")
    n, i, x = (Count(*letters.take(choices)) for choices in ("n s", "i j", "x z"))
    value = sympy.binomial(n, i) * x**i * (1 - x) ** (n - i)
    meaning = f"the binomial distribution: the chance of {i} successes in {n} trials, each with the chance {x}"
    return Family(name, f"{tex}_{{#,#}}(#)", (n, i, x), meaning, value)


def _fits(reaction: Reaction, numbers: Sequence[int], written: Reaction) -> bool:
    """Whether an orientation is the written reaction, if its sites get these numbers."""
    bonds = {tuple(sorted((numbers[a], numbers[b]))) for a, b in reaction.bonds}
    return bonds == set(written.bonds) and all(
        (reaction.reactants[site], reaction.products[site]) == (written.reactants[number], written.products[number])
        for site, number in enumerate(numbers)
    )
