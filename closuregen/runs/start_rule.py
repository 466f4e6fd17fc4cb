"""What a model says of its start: the default densities, and the state that takes what a user's densities leave."""

import itertools
import math
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from closuregen.groundwork.errors import ParameterError, note, quote
from closuregen.groundwork.inputs import by_name, number, whole_number
from closuregen.io.values import by_member
from closuregen.runs.initial_condition import InitialCondition

#: The default density of a contagion or a species.
SEED_DENSITY = 0.01


def _is_formula(value: object) -> bool:
    return isinstance(value, str) and not re.fullmatch(r"[-+\d./eE ]*", value)


@dataclass(frozen=True)
class StartRule:
    """How the runs of a model start. `closuregen.model.start` finds it, and a generated module declares it.

    Attributes
    ----------
    background
        The state that is invaded. There are several if the model leaves their mixture free, as of two kinds of host.
    default
        The default densities that are not 0. With an `objection` they are an example, which serves only where the
        answer does not depend on the start.
    affected
        The states that the contagion produces. Their probability is a node's risk. With `no_risk` it is one state, by
        which nodes are ranked instead.
    objection
        Why the model has no default start; or empty.
    no_risk
        Why no sum of states is a node's risk; or empty.
    unseeded
        The contagions that the default start leaves out, since they can arise otherwise.
    steps
        Each state, with one that a reaction turns it into.

    Examples
    --------
    >>> rule = StartRule(("I", "S", "R"), ("S",), {"S": 0.99, "I": 0.01}, ("I", "R"))
    >>> rule.densities({"I": 0.25})
    {'I': 0.25, 'S': 0.75, 'R': 0.0}
    >>> rule.counts({"I": "5"}, 100)
    {'I': 5, 'S': 95, 'R': 0}
    """

    states: tuple[str, ...]
    background: tuple[str, ...]
    default: Mapping[str, float] = field(hash=False)
    affected: tuple[str, ...]
    objection: str = ""
    no_risk: str = ""
    unseeded: tuple[str, ...] = ()
    steps: frozenset[tuple[str, str]] = frozenset()

    @classmethod
    def in_order(cls, states: tuple[str, ...]) -> "StartRule":
        """The rule under which the second state invades the first."""
        return cls(states, states[:1], {states[0]: 1 - SEED_DENSITY, states[1]: SEED_DENSITY}, states[1:])

    @property
    def seeds(self) -> tuple[str, ...]:
        """The states that the default start brings into the background."""
        return tuple(state for state in self.default if state not in self.background)

    def rest(self, named: Collection[str] = ()) -> str | None:
        """The state that takes what the named ones leave: the background, or if that is named, the first state."""
        return next((state for state in (*self.background, self.states[0]) if state not in named), None)

    def payer(self, varied: Collection[str], given: Collection[str], densities: Mapping[str, float]) -> str:
        """The state at whose cost the varied densities grow: that which took the rest, or else the background."""
        if (state := self.rest([*varied, *given])) is not None and densities[state] > 0:
            return state
        return self._taker(varied, f"the density of {', '.join(varied)} cannot change alone")

    def densities(self, given: Mapping[str, object] | None) -> dict[str, float]:
        """The density of every state, from those that a user gave, or else the default."""
        for text in filter(_is_formula, (named := by_member(given, self.states, "state")).values()):
            if set(text) & set("<>=()"):
                raise ParameterError(
                    f"{quote(text)} is no number; a formula needs a period, and starts a single run by itself"
                )
        if not (values := by_name(named, self.states, "state")):
            self._require_default()
            values = dict(self.default)
        for state, value in values.items():
            if not 0 <= value <= 1:
                raise ParameterError(f"the initial density of {state!r} must lie between 0 and 1, not {value:g}")
        total = math.fsum(values.values())
        if total > 1 + 1e-12:
            raise ParameterError(f"the initial densities sum to {total:.12g}, which is above 1")
        if total < 1 - 1e-12:
            values[self._taker(values, f"the initial densities sum to {total:.12g}, not 1")] = 1 - total
        return {state: values.get(state, 0.0) for state in self.states}

    def profile(
        self, given: Mapping[str, Any] | None, shape: tuple[int, ...], formula: Callable[[str], ArrayLike]
    ) -> NDArray[np.float64] | None:
        """The same with a column for each site of a period, if any is an array, or a text for `formula` to evaluate."""
        named = by_member(given, self.states, "state")
        if not any(_is_formula(value) or np.ndim(value) for value in named.values()):
            return None
        found = np.zeros((len(self.states), *shape))
        for state, value in named.items():
            what = f"the initial density of {state!r}"
            value = formula(value) if _is_formula(value) else value if np.ndim(value) else number(value, what)
            try:  # it is the same along the axes that it lacks at the end
                found[self.states.index(state)].T[...] = np.asarray(value, float).T
            except (TypeError, ValueError):
                raise ParameterError(f"{what} must be a number, a formula, or an array of the shape {shape}") from None
        total = found.sum(axis=0)
        for site in np.argwhere(~(found >= 0).all(axis=0) | (total > 1 + 1e-12))[:1].tolist():
            there = ", ".join(f"{state} = {found[self.states.index(state), *site]:g}" for state in named)
            raise ParameterError(
                f"the start has {there} at {tuple(site)}; densities lie between 0 and 1, as does their sum"
            )
        if (rest := np.where(total < 1 - 1e-12, 1 - total, 0.0)).any():
            found[self.states.index(self._taker(named, "the initial densities do not sum to 1 everywhere"))] = rest
        return found.reshape(len(found), -1)

    def cases(self, cases: Mapping[str, object]) -> dict[str, int]:
        """The numbers of nodes that a user gave."""
        if not isinstance(cases, Mapping):
            example = f"{{{self.affected[0]!r}: 5}}"
            raise ParameterError(f"give the cases by state, in a dict such as {example}, not as {quote(cases)}")
        named = by_member(cases, self.states, "state").items()
        return {state: whole_number(n, f"the number of nodes in state {state!r}", least=0) for state, n in named}

    def seeding(self, nodes: NDArray[np.uint8], condition: InitialCondition) -> NDArray[np.float64]:
        """The chance of each state, in the column of a node's named one, once the densities or cases are seeded.

        A seed takes the place of the nearest hosts that can turn into it, as a young case that of a young host; and
        if there are none, of the background. Those with the fewest kinds of host are placed first.
        """
        present = dict(zip(self.states, np.bincount(nodes.ravel(), minlength=len(self.states)), strict=True))
        shares = by_name(by_member(condition.densities, self.states, "state"), self.states, "state")
        seeds = self.cases(condition.cases or {}) | {state: share * nodes.size for state, share in shares.items()}
        chances = np.zeros((len(self.states),) * 2)
        named = {state for state in self.states if present[state]}
        hosts, left = {seed: set(self._hosts(seed, named - {seed})) for seed in seeds if seeds[seed]}, dict(present)
        for one, other in itertools.combinations(hosts, 2):
            if hosts[one] & hosts[other] and hosts[one] - hosts[other] and hosts[other] - hosts[one]:
                raise ParameterError(f"{one} and {other} share only some of their hosts; name the nodes of one of them")
        for seed in sorted(hosts, key=lambda seed: len(hosts[seed])):
            if seeds[seed] < 0 or not hosts[seed]:
                raise ParameterError(f"no named node can be seeded with {seed} = {seeds[seed] / nodes.size:g}; omit it")
            if seeds[seed] > (room := sum(left[host] for host in hosts[seed])) * (1 + 1e-12):
                among = " and ".join(sorted(hosts[seed]))
                raise ParameterError(f"the seeds of {seed} need more nodes in {among} than the {room:,g} that are left")
            for host in hosts[seed]:
                left[host] -= (taken := seeds[seed] * left[host] / room)
                chances[self.states.index(seed), self.states.index(host)] = taken / present[host]
        return chances + np.diag(np.maximum(1 - chances.sum(axis=0), 0))

    def _hosts(self, seed: str, present: Collection[str]) -> list[str]:
        reached = {seed}
        while earlier := {before for before, after in self.steps if after in reached} - reached:
            if hosts := [state for state in earlier if state in present and state not in self.affected]:
                return hosts
            reached |= earlier
        is_produced = len(reached) > 1 and not reached.isdisjoint(self.background)  # but its own hosts are not there
        return [state for state in self.background if state in present and not is_produced]

    def counts(self, cases: Mapping[str, object], nodes: int) -> dict[str, int]:
        """The number of nodes in every state, from whole numbers or their texts."""
        counts = self.cases(cases)
        if (total := sum(counts.values())) > nodes:
            raise ParameterError(f"the cases add up to {total:,}, which is more than the {nodes:,} nodes")
        if total < nodes:
            counts[self._taker(counts, f"the cases add up to {total:,}, not {nodes:,} nodes")] = nodes - total
        return {state: counts.get(state, 0) for state in self.states}

    def at_nodes(self, listed: Mapping[int, int], nodes: int) -> NDArray[np.uint8]:
        """The index of each node's state, from those of some nodes. The others are the rest, or else background."""
        found, named = np.zeros(nodes, np.uint8), {self.states[code] for code in set(listed.values())}
        if len(listed) < nodes:
            shortfall = f"{nodes - len(listed):,} nodes are given no state"
            found[:] = self.states.index(self._taker(named, shortfall) if self.rest(named) else self.background[0])
        found[list(listed)] = list(listed.values())
        return found

    def announce(self) -> None:
        """Say that the answer rests on the default start; or refuse, if there is none."""
        self._require_default()
        start = ", ".join(f"{state} = {density:g}" for state, density in self.default.items())
        note(f"started from {start}, the default; --initial changes that")

    def _require_default(self) -> None:
        if self.objection:
            raise ParameterError(
                f"there is no default start, since {self.objection}; give the densities that you mean with --initial "
                "(in Python, initial={...})"
            )

    def _taker(self, named: Collection[str], shortfall: str) -> str:
        if len(rivals := [state for state in self.background if state not in named]) > 1:
            raise ParameterError(
                f"{shortfall}, and the rest could be {' or '.join(rivals)}; give all but one of those too, as in "
                f"--initial {rivals[-1]}=..."
            )
        if (state := self.rest(named)) is None:
            raise ParameterError(f"{shortfall}; leave {self.background[0]!r} out and it takes the rest")
        return state
