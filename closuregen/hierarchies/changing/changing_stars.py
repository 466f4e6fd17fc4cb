"""How stars lose and gain leaves as edges are rewired, cut and linked (Marceau and others, 2010).

One event changes up to three stars: those of the node that acts, of the neighbour that it drops, and of the one that
it joins. They are different nodes, so the exact equations add a term for each.
"""

from collections.abc import Iterator
from typing import NamedTuple

import sympy

from closuregen.hierarchies.indexed.stars import StarClasses
from closuregen.hierarchies.problem import Bound, rate_in_words
from closuregen.hierarchies.symbolic.families import Family
from closuregen.hierarchies.symbolic.quantities import Flows
from closuregen.model import Dependence, EdgeRule, neighbours
from closuregen.model.edge_rules import Choice
from closuregen.model.symbols import local_symbols


class Attempt(NamedTuple):
    """A rule as nodes in one state apply it. A star's rate is `constant * weight`, which holds its counts."""

    rule: EdgeRule
    choice: Choice
    constant: sympy.Expr
    weight: sympy.Expr

    @property
    def is_local(self) -> bool:
        return bool(self.rule.depends_on & Dependence.LOCAL)


class ChangingStars:
    """The terms that a model's rules for edges add to the equations of its stars.

    They hold three kinds of family that no equation gives: `finds`, `dropped` and `joined`.
    """

    def __init__(self, stars: StarClasses) -> None:
        self.stars = stars
        self._letters = [stars.letters.take(choices)[1] for choices in ("a b c", "D L M", "J G H")]
        rules = stars.model.edge_rules
        self.attempts = [self._attempt(rule, choice) for rule in rules for choice in rule.choices(stars.states)]

    def terms(self, state: str) -> sympy.Expr:
        """Their part of the derivative of a star's probability."""
        flows, star, states = Flows(), self.stars.star[state].general, self.stars.states

        def move(constant: sympy.Expr, rate: sympy.Expr, lost: str | None, gained: str | None) -> None:
            if lost != gained:
                earlier = dict(zip(self.stars.own, self.stars.earlier(lost, gained), strict=True))
                flows.add(constant, 1, (rate * star).xreplace(earlier))
                flows.add(constant, -1, rate * star)

        for attempt in self.attempts:
            rule, (own, old, _), constant, weight = attempt
            if own == state:
                for new in rule.partners(states):
                    move(constant, weight * self.finds(rule, own, new).general, old, new)
                if not rule.joins:
                    move(constant, weight, old, None)
            if old == state:
                is_known = not (rule.joins or attempt.is_local)
                move(constant, self.stars.count[own] * (1 if is_known else self.dropped(attempt).general), own, None)
            if state in rule.partners(states):
                move(constant, self.joined(attempt, state).general, None, own)
        return flows.total()

    def flux(self, rule: EdgeRule) -> sympy.Expr:
        """A rule's events for each node."""
        flux = sympy.S.Zero
        for attempt in (each for each in self.attempts if each.rule is rule):
            own = attempt.choice.own
            chances = [self.finds(rule, own, new).general for new in rule.partners(self.stars.states)]
            flux += sum(attempt.constant * self.total(attempt.weight * each, own) for each in chances or [sympy.S.One])
        return flux

    def total(self, weight: sympy.Expr, state: str) -> sympy.Expr:
        """The sum of something in a star's counts over all the stars in a state, by their probabilities."""
        stars = self.stars
        return stars.total(
            (weight * stars.star[state].general).xreplace(dict(zip(stars.own, stars.theirs, strict=True)))
        )

    def bounds(self) -> Iterator[Bound]:
        """No rule's rate is negative."""
        for attempt in self.attempts:
            rule = attempt.rule
            what = rate_in_words(self.stars.model, rule)
            if attempt.is_local:
                yield Bound(attempt.constant * attempt.weight, f"{what} in every neighbourhood")
            elif not rule.rate.is_number:
                yield Bound(rule.rate, what)

    def _attempt(self, rule: EdgeRule, choice: Choice) -> Attempt:
        share, old = sympy.Rational(choice.share), choice.old
        if not rule.depends_on & Dependence.LOCAL:
            return Attempt(rule, choice, share * rule.rate, self.stars.count[old] if old else sympy.S.One)
        constant, local = rule.rate.as_independent(*local_symbols(rule.rate), as_Add=False)
        if constant.is_negative:
            constant, local = -constant, -local
        weight = self.stars.guarded(local * (neighbours(old) if old else 1), rule)
        number, word, tex = rule.position + 1, self.stars.code.get(old or "", "all"), self.stars.tex.get(old or "", "")
        template = f"{self._letters[0]}^{{{number}}}_{{{tex}}}({self.stars.slots})"
        meaning = f"what depends on the counts in the rate at which a node applies rule {number}"
        family = self.stars.family(f"attempts_{number}_on_{word}", template, meaning, weight)
        return Attempt(rule, choice, share * constant, family.general)

    def finds(self, rule: EdgeRule, own: str, new: str) -> Family:
        code, tex, number = self.stars.code, self.stars.tex, rule.position + 1
        return self.stars.family(
            f"{code[own]}_finds_{number}_{code[new]}",
            rf"P^{{{number}}}(\to {tex[new]} \mid {tex[own]}_{{{self.stars.slots}}})",
            f"the chance that such a node gets a new neighbour in {new}, when it applies rule {number}",
        )

    def dropped(self, attempt: Attempt) -> Family:
        (own, old, _), number = attempt.choice, attempt.rule.position + 1
        meaning = f"the rate at which a neighbour in {own} drops such a node by rule {number}, over its constant factor"
        return self._family("dropped", self._letters[1], attempt, old or "", meaning)

    def joined(self, attempt: Attempt, state: str) -> Family:
        own, number = attempt.choice.own, attempt.rule.position + 1
        meaning = f"the rate at which nodes in {own} join such a node by rule {number}, over its constant factor"
        return self._family("joined", self._letters[2], attempt, state, meaning)

    def _family(self, name: str, letter: str, attempt: Attempt, centre: str, meaning: str) -> Family:
        code, tex, number = self.stars.code, self.stars.tex, attempt.rule.position + 1
        ends = [state for state in attempt.choice[:2] if isinstance(state, str)]
        return self.stars.family(
            f"{code[centre]}_{name}_{number}_{'_'.join(code[state] for state in ends)}",
            f"{letter}^{{{number}}}_{{{''.join(tex[state] for state in ends)}}}({tex[centre]}_{{{self.stars.slots}}})",
            meaning,
        )
