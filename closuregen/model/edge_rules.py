"""The rules by which a network changes: edges are rewired, cut and linked."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import sympy

from closuregen.groundwork.errors import ModelError
from closuregen.model.symbols import Dependence, dependence, local_symbols, sites_in

#: In a model's text, any state, unless one has this name.
ANY = "any"


class EdgeChange(StrEnum):
    """What a rule does, by the word that begins its line."""

    REWIRE, CUT, LINK = "rewire", "cut", "link"


class Choice(NamedTuple):
    """One way to apply a rule: a node in the state `own` acts, on each of its edges to an `old` or, without, by itself.

    Its rate is `share` times the rule's.
    """

    own: str
    old: str | None
    share: Fraction


@dataclass(frozen=True)
class EdgeRule:
    """A node drops a neighbour, joins a new one, or does both. None stands for any state.

    The new neighbour is drawn evenly from the nodes in the state `new`, other than the node itself and its present
    neighbours, the one that it drops included. If there is none, nothing happens.

    Attributes
    ----------
    own, old, new
        The states of the node that acts, of the neighbour that it drops, and of the one that it joins. `link` has no
        `old`, and `cut` no `new`.
    rate
        For each edge that fits, shared between its ends if either could act; under `link`, for each node. Its `n(X)`
        and `degree` are those of the node that acts.
    position
        Its place among all the model's reactions and rules, from 0.
    line
        Where the model's text has it; 0 if there is no text.

    Examples
    --------
    >>> rule = EdgeRule(EdgeChange.REWIRE, "S", None, "S", sympy.Symbol("w"))
    >>> rule.arrow, [(own, old, str(share)) for own, old, share in rule.choices(["S", "I"])]
    ('rewire S + any to S', [('S', 'S', '1/2'), ('S', 'I', '1')])
    """

    change: EdgeChange
    own: str | None
    old: str | None
    new: str | None
    rate: sympy.Expr
    position: int = 0
    line: int = field(default=0, compare=False, repr=False)

    def __post_init__(self) -> None:
        if sites_in(sympy.S(self.rate)) - {0}:
            raise ModelError(
                f"the rate of {self.arrow} may count the neighbours of the first node alone, and may hold no sum"
            )

    @property
    def cuts(self) -> bool:
        """Whether an edge is lost."""
        return self.change is not EdgeChange.LINK

    @property
    def joins(self) -> bool:
        """Whether an edge is made."""
        return self.change is not EdgeChange.CUT

    @property
    def size(self) -> int:
        """The number of nodes that are known before it happens: an edge's two, or one."""
        return 1 + self.cuts

    @cached_property
    def depends_on(self) -> Dependence:
        """What the rate depends on, besides parameters."""
        return dependence(self.rate)

    @property
    def named_layers(self) -> tuple[str, ...]:
        """The layers to which its counts and degrees are restricted."""
        return tuple(local.layer for local in local_symbols(self.rate).values() if local.layer)

    @property
    def arrow(self) -> str:
        """The rule without its rate."""
        own, old, new = (state or ANY for state in (self.own, self.old, self.new))
        return f"{self.change} {own} + {old if self.cuts else new}" + f" to {new}" * (self.cuts and self.joins)

    def partners(self, states: Sequence[str]) -> tuple[str, ...]:
        """The states that a new neighbour can have."""
        return () if not self.joins else (self.new,) if self.new else tuple(states)

    def choices(self, states: Sequence[str]) -> Iterator[Choice]:
        """The ways to apply it, with every `any` but that of the new neighbour written out."""
        owns, olds = ([state] if state else states for state in (self.own, self.old))
        if not self.cuts:
            yield from (Choice(own, None, Fraction(1)) for own in owns)
            return
        for own, old in itertools.product(owns, olds):
            yield Choice(own, old, Fraction(1, 1 + (old in owns and own in olds)))
