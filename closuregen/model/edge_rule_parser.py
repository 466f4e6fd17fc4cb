"""The lines `rewire`, `cut` and `link` of a model's text."""

import re
from collections.abc import Collection
from typing import NamedTuple

import sympy

from closuregen.groundwork.errors import ModelError, quote
from closuregen.model.edge_rules import ANY, EdgeChange, EdgeRule
from closuregen.model.rate_parser import STATE
from closuregen.model.symbols import renumbered, unnumbered_symbols

#: No reaction, default or declaration begins with two words, so these stay free as names.
BEGINNING = re.compile(r"(rewire|cut|link)\s+(?=\w)", re.IGNORECASE)

_ENDS = re.compile(rf"({STATE})\s*\+\s*({STATE})(?:\s+to\s+({STATE}))?\s*", re.IGNORECASE)
_EXAMPLES = {"rewire": "rewire S + I to S : w", "cut": "cut S + I : r", "link": "link S + R : a"}


class RuleLine(NamedTuple):
    """A rule's line, with its states as words and its rate as text."""

    change: EdgeChange
    words: tuple[str, ...]
    rate: str

    @classmethod
    def read(cls, line: str) -> "RuleLine":
        beginning = BEGINNING.match(line)
        assert beginning
        change, (head, colon, rate) = EdgeChange(beginning[1].lower()), line[beginning.end() :].partition(":")
        ends = _ENDS.fullmatch(head)
        if not ends or bool(ends[3]) != (change is EdgeChange.REWIRE):
            raise ModelError(f"cannot read {quote(line)}; write it as in {_EXAMPLES[change]}, where a state may be any")
        if not colon:
            raise ModelError(f"the rate is missing; write {line[:60]} : RATE")
        return cls(change, tuple(filter(None, ends.groups())), rate)

    def named_states(self, known: Collection[str]) -> list[str]:
        """The words that are states. `any` is one only if the model has such a state."""
        return [word for word in self.words if word in known or word.lower() != ANY]

    def rule(self, rate: sympy.Expr, states: Collection[str], position: int, line: int) -> EdgeRule:
        own, *others = (word if word in states else None for word in self.words)
        if self.change is not EdgeChange.LINK and (unnumbered := unnumbered_symbols(rate)):
            raise ModelError(
                f"{unnumbered[0]} alone belongs to one site; here write n(X, 1) or degree(1) for the edge's first end"
            )
        old = None if self.change is EdgeChange.LINK else others[0]
        new = None if self.change is EdgeChange.CUT else others[-1]
        return EdgeRule(self.change, own, old, new, renumbered(rate, {}), position, line)
