"""The mean field and the pair approximation of a model with indices, with one equation for each family.

The moves are those of the lines as they are written. Matching one against a general configuration, such as S[a] I[b],
fixes some of its indices, and the others are summed over. Printers use these in place of the members' equations.
"""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import sympy

from closuregen.groundwork.lazy import Memo
from closuregen.groundwork.members import axes_of, parts
from closuregen.hierarchies.moves import Move, by_neighbourhood, moves_of
from closuregen.hierarchies.patches.tree_regions import PairRegion, SiteRegion
from closuregen.hierarchies.symbolic.families import Family, Index, Is, Label, Letters
from closuregen.hierarchies.symbolic.notation import Notation, layer_word
from closuregen.hierarchies.symbolic.pictures import EDGE, SITE, TRIPLE, Picture
from closuregen.hierarchies.symbolic.quantities import Balance, Quantity, Ratio
from closuregen.hierarchies.symbolic.tex import label_tex, subscripted
from closuregen.model import Model, Reaction
from closuregen.model.indices import are_numbers, shift_of
from closuregen.model.symbols import densities_in, local_symbols

Labels = tuple[str, ...]
#: In a name, it stands before a family that is summed over its members.
WHOLE = "all_"


class State(NamedTuple):
    """A member of a family; or with no `entries`, a plain state or a whole family."""

    family: str
    entries: tuple[sympy.Expr, ...] = ()


def has_general_form(model: Model) -> bool:
    """Whether its lines with indices are on sites and edges, with linear rates, and shift numbers by their values."""
    if (
        not (general := model.general)
        or general.nonlinear_reactions
        or any(each.size > 2 for each in general.reactions)
    ):
        return False
    shifted = {name for each in general.reactions for name, offset in _shifts(each, model.indices) if offset}
    numbers = [list(map(float, model.indices[name])) for name in shifted if are_numbers(model.indices[name])]
    return all(later - earlier == 1 for own in numbers for earlier, later in itertools.pairwise(own))


def _shifts(reaction: Reaction, indices: Iterable[str]) -> list[tuple[str, int]]:
    """The indices of a line, each with every offset that it has there."""
    rate = reaction.rate
    names = [*reaction.reactants, *reaction.products, *densities_in(rate).values()]
    names += [local.state or "" for local in local_symbols(rate).values()]
    plain = sorted(each.name for each in rate.free_symbols if "(" not in each.name)
    entries = [*(entry for name in names + plain for entry in parts(name)[1]), *plain]
    return list(filter(None, (shift_of(entry, indices) for entry in entries)))


class GeneralBalances:
    """Those of a site (`size` 1) or of a pair (2), on a tree with these `degrees` by layer.

    Attributes
    ----------
    labels
        The values of each index that the balances so far hold.

    Examples
    --------
    >>> model = Model.parse("index: a, b in young, old\\nS[a] -> I[a] : C[a, b] * density(I[b])")
    >>> GeneralBalances(model, {"": 4}, 1).balances()[1].closed
    p_S[a]*Sum(C[a, b]*p_I[b], (b, 1, 2))
    """

    def __init__(self, model: Model, degrees: Mapping[str, sympy.Expr], size: int) -> None:
        assert model.general
        self._model, self._degrees, self._size = model, degrees, size
        self._general = replace(model.general, reactions=tuple(map(self._shared, model.general.reactions)))
        self._axes = {family: () for family, _ in map(parts, model.states)} | axes_of(model.states)
        self._notation, self._letters = Notation(list(self._axes)), Letters(model)
        self._named = Memo(self._name)
        self.labels: dict[Index, Labels] = {}

    def balances(self) -> list[Balance]:
        found = []
        for layer in self._degrees if self._size == 2 else [""]:
            region = PairRegion(self._degrees, layer=layer) if self._size == 2 else SiteRegion(self._degrees)
            moves = by_neighbourhood(self._general, region, moves_of(self._general, region))
            for heads in itertools.combinations_with_replacement(self._axes, self._size):
                found.append(self._balance(self._general_states(heads), moves, region))
        return found

    def _balance(self, target: Sequence[State], moves: Sequence[Move], region: SiteRegion | PairRegion) -> Balance:
        exact, closed, rules, own = [], [], {}, [region.layer] * (len(target) - 1)
        for move, sign in itertools.product(moves, (-1, 1)):
            if not (flow := self._flow(move, target, sign)):
                continue
            rate, path, summed, layers = *flow, own
            if move.reach:
                *path, outside = path
                path = [*(path if move.reach.site else path[::-1]), outside]
                layers = [*own, region.layer_into(move.reach.neighbours[0])]
                general = self._general_states([each.family for each in path], [bool(each.entries) for each in path])
                rules[self._probability(general, layers)] = self._closed(general, layers)
            exact.append(sign * move.weight * self._sum(rate * self._probability(path, layers), summed))
            closed.append(sign * move.weight * self._sum(rate * self._closed(path, layers), summed))
        return Balance(self._probability(target, own), sympy.Add(*exact), rules, sympy.Add(*closed))

    def _flow(
        self, move: Move, target: Sequence[State], sign: int
    ) -> tuple[sympy.Expr, list[State], list[Index]] | None:
        """A flow out of the target or into it: its rate, its source with any site outside, and the indices to sum."""
        states, shifts = self._general.states, _shifts(self._general.reactions[move.origin], self._model.indices)
        values, rate = dict[str, sympy.Expr](), sympy.S.One
        for site, state in dict(move.before + (move.after if sign > 0 else ())).items():
            family, entries = parts(states[state])
            if family != target[site].family:
                return None
            for entry, index in zip(entries, target[site].entries, strict=False):
                if (shift := shift_of(entry, self._model.indices)) and shift[0] not in values:
                    values[shift[0]] = index - shift[1]
                    rate *= self._among(index, self._range(shift[0], shifts, shift[1]))
                else:
                    rate *= Is(index, self._entry(entry, values))
        summed: list[Any] = []
        for name in dict.fromkeys(name for name, _ in shifts if name not in values):
            taken = [*itertools.chain(*(each.entries for each in target)), *summed]
            values[name] = index = self._unused(self._model.indices[name], taken)
            rate *= self._among(index, self._range(name, shifts, 0))
            summed.append(index)
        source = list(target)
        for site in dict(move.after) if sign > 0 else ():
            source[site] = self._state(states[dict(move.before)[site]], values)
        outside = [self._state(states[state], values) for state in move.reach.states] if move.reach else []
        return rate * self._rate(move.rate, values), source + outside, summed

    def _range(self, name: str, shifts: Sequence[tuple[str, int]], offset: int) -> list[str]:
        """The labels of an index plus an offset, in the lines that are not left out."""
        labels, offsets = self._model.indices[name], [0, *(own for index, own in shifts if index == name)]
        return list(labels[offset - min(offsets) : len(labels) + offset - max(offsets)])

    def _among(self, index: Index, allowed: Sequence[str]) -> sympy.Expr:
        inside, outside = ([_label(x) for x in self.labels[index] if (x in allowed) == keep] for keep in (True, False))
        if len(outside) <= len(inside):
            return 1 - sympy.Add(*(Is(index, label) for label in outside))
        return sympy.Add(*(Is(index, label) for label in inside))

    def _entry(self, entry: str, values: Mapping[str, sympy.Expr]) -> sympy.Expr:
        return values[shift[0]] + shift[1] if (shift := shift_of(entry, self._model.indices)) else _label(entry)

    def _state(self, name: str, values: Mapping[str, sympy.Expr]) -> State:
        family, entries = parts(name)
        return State(family, tuple(self._entry(entry, values) for entry in entries))

    def _rate(self, rate: sympy.Expr, values: Mapping[str, sympy.Expr]) -> sympy.Expr:
        new = {each: self._probability([self._state(name, values)], []) for each, name in densities_in(rate).items()}
        labels = set(itertools.chain(*self._model.indices.values())) - set(self._model.parameters)
        for symbol in rate.free_symbols - new.keys():
            if (member := self._state(symbol.name, values)).entries:
                new[symbol] = sympy.IndexedBase(member.family)[member.entries]
            elif shift_of(symbol.name, values) or (symbol.name in labels and type(symbol) is sympy.Symbol):
                new[symbol] = self._entry(symbol.name, values)
        return rate.xreplace(new)

    def _shared(self, reaction: Reaction) -> Reaction:
        """An edge whose ends turn out to be alike shares its rate between its two orientations."""
        sides = [[parts(state) for state in side] for side in (reaction.reactants, reaction.products)]
        if reaction.size == 1 or reaction.symmetries > 1 or sides[0][0][0] != sides[0][1][0]:
            return reaction
        if set(reaction.products) <= set(reaction.reactants):  # it then changes nothing
            return reaction
        entries = (
            [sympy.Symbol(x) if shift_of(x, self._model.indices) else _label(x) for x in own] for _, own in sides[0]
        )
        return replace(reaction, rate=reaction.rate * (1 - sympy.Mul(*map(Is, *entries)) / 2))

    def _general_states(self, heads: Sequence[str], are_members: Sequence[bool] = (True,) * 3) -> list[State]:
        """A member of each of some families, all with different indices."""
        found: list[State] = []
        for family, is_member in zip(heads, are_members, strict=False):
            taken = [index for each in found for index in each.entries]
            for labels in self._axes[family] if is_member else ():
                taken.append(self._unused(labels, taken))
            found.append(State(family, tuple(taken[sum(len(each.entries) for each in found) :])))
        return found

    def _unused(self, labels: Labels, taken: Sequence[sympy.Expr]) -> Index:
        return next(index for at in itertools.count() if (index := self._named(labels, at)) not in taken)

    def _name(self, labels: Labels, number: int) -> Index:
        """The model's own indices come first, and then the letters after them."""
        own = [name for name, others in self._model.indices.items() if set(others) == set(labels)]
        if number < len(own):
            index, labels = Index(own[number], label_tex(own[number])), self._model.indices[own[number]]
        else:
            later = [letter for letter in "abcdefghijlmnrsuvw" if letter > (own or "h")[-1].lower()]
            index = self._letters.index(" ".join(later[:6] or "i"))
        self.labels[index] = labels
        return index

    def _sum(self, term: sympy.Expr, indices: Sequence[Index]) -> sympy.Expr:
        outside, inside = term.as_independent(*indices, as_Add=False)
        return outside * sympy.Sum(inside, *((i, 1, len(self.labels[i])) for i in indices)) if indices else term

    def _closed(self, path: Sequence[State], layers: Sequence[str]) -> sympy.Expr:
        if len(path) <= self._size:
            return self._probability(path, layers)
        last = self._probability(path[1:], layers[1:])
        given = Ratio(last, self._probability(path[1:2], [])) if self._size == 2 else last
        return self._probability(path[:-1], layers[:-1]) * given

    def _probability(self, path: Sequence[State], layers: Sequence[str]) -> sympy.Expr:
        heads = list(self._axes)
        if len(path) == 2 and heads.index(path[0].family) > heads.index(path[1].family):
            path = path[::-1]
        general = self._general_states([each.family for each in path], [bool(each.entries) for each in path])
        codes, indices = [heads.index(each.family) for each in path], [i for each in general for i in each.entries]
        sites = (self._notation.tex[code] for code in codes)
        sites = (
            subscripted(tex, "#" * len(each.entries)) if each.entries else tex
            for tex, each in zip(sites, path, strict=True)
        )
        label = Picture("".join(sites), shape=(SITE, EDGE, TRIPLE)[len(layers)], layers=tuple(layers)).label
        words = [
            WHOLE * bool(self._axes[s.family] and not s.entries) + self._notation.codes[c]
            for s, c in zip(path, codes, strict=True)
        ]
        name, total = f"p_{('_' if max(map(len, words)) > 1 else '').join(words)}{layer_word(layers)}", None
        if len(path) < self._size:
            total = sympy.Add(*(self._probability([*general, State(head)], list(self._degrees)[:1]) for head in heads))
        if not indices:
            return Quantity(name, label, definition=total)
        return Family(name, label, indices, definition=total)[tuple(entry for each in path for entry in each.entries)]


def _label(label: str) -> sympy.Expr:
    return sympy.Rational(label) if are_numbers([label]) else Label(label, label_tex(label))
