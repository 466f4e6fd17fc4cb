"""The measured probabilities of a pattern over time, and the ways to read them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from closuregen.groundwork.errors import ParameterError, quote
from closuregen.groundwork.inputs import known_name
from closuregen.groundwork.results import as_lists
from closuregen.runs.observables import Array, Observable

#: A state for each site in order, with None for any state; or a mapping from some of the sites to their states.
Configuration = Sequence[str | None] | Mapping[int, str]


class Estimate(NamedTuple):
    """A value at each time, and its standard error, which a single run does not have."""

    mean: Array
    standard_error: Array | None


@dataclass(frozen=True, eq=False)
class Measurement:
    """How often the copies of a pattern are in each configuration, at each output time of a run.

    Attributes
    ----------
    edges
        Which of the pattern's sites, numbered from 0, are neighbours.
    copies
        How many copies of it a graph has, on average. Each set of nodes counts once. On a changing network,
        that is at the first output time; at a time with no copy, the probabilities are NaN, and None in JSON.
        It is None for a closure.

    Examples
    --------
    >>> from closuregen.simulation import simulate
    >>> run = simulate("si", "chain", parameters={"beta": 1}, initial={"I": 0.2}, times=[0], patterns="pair", seed=1)
    >>> pair = run.patterns["pair"]
    >>> pair.probability(["S", "I"]).mean.round(2)
    array([0.16])
    >>> pair.probability({1: "I"}, given={0: "S"}).mean.round(2)
    array([0.2])
    """

    states: tuple[str, ...]
    edges: tuple[tuple[int, int], ...]
    copies: float | None
    _counts: Array = field(repr=False)  # by independent batch of runs, time, and the state of each site

    @property
    def size(self) -> int:
        """The number of sites in the pattern."""
        return self._counts.ndim - 2

    @property
    def probabilities(self) -> Estimate:
        """The whole table, with an axis for time and then one for each site."""
        return _ratio(self._counts, self._counts.sum(axis=tuple(range(2, self._counts.ndim)), keepdims=True))

    def probability(self, configuration: Configuration, *, given: Configuration | None = None) -> Estimate:
        """The probability of a configuration at each time. It is NaN while what is `given` does not occur.

        A configuration is a list such as `["S", "I", None]`, where None is any state, or a mapping such as
        `{0: "S", 1: "I"}`. States of one letter may be run together, as in `"SI"`.
        """
        condition = list(self.codes({} if given is None else given).items())
        return _ratio(self._count([*condition, *self.codes(configuration).items()]), self._count(condition))

    def codes(self, configuration: Configuration) -> dict[int, int]:
        """For each site that a configuration fixes, the index of its state in the table."""
        if isinstance(configuration, str) and self.size == 1:
            configuration = [configuration]
        if not isinstance(configuration, Mapping):
            if not isinstance(configuration, Sequence) or len(configuration) != self.size:
                raise ParameterError(
                    f"the pattern has {self.size} sites, so {quote(configuration)} does not fit it; give a state or "
                    f"None for each, or name the sites, as in {{0: {self.states[0]!r}}}"
                )
            configuration = {site: state for site, state in enumerate(configuration) if state is not None}
        for site in configuration:
            if site not in range(self.size):
                raise ParameterError(f"the pattern's sites are numbered from 0 to {self.size - 1}, not {quote(site)}")
        return {int(site): self.states.index(known_name(s, self.states, "state")) for site, s in configuration.items()}

    def to_dict(self) -> dict[str, Any]:
        """The table as nested lists."""
        mean, error = self.probabilities
        return as_lists({"edges": self.edges, "copies": self.copies, "probabilities": mean, "standard_errors": error})

    def _count(self, fixed: Sequence[tuple[int, int]]) -> Array:
        inside = np.ones(self._counts.shape[2:], dtype=bool)
        for site, state in fixed:
            inside &= np.indices(inside.shape, sparse=True)[site] == state
        return self._counts[:, :, inside].sum(axis=2)


@dataclass(frozen=True, eq=False)
class Patterns(Observable):
    """The measured patterns of a run, by label."""

    measured: Mapping[str, Measurement]

    def to_dict(self) -> dict[str, Any]:
        return {label: measurement.to_dict() for label, measurement in self.measured.items()}


def _ratio(top: Array, bottom: Array) -> Estimate:
    """The ratio of two sums over independent batches, with its standard error by the delta method."""
    batches, total = len(top), bottom.sum(axis=0)
    with np.errstate(invalid="ignore"):
        mean = top.sum(axis=0) / total
        if batches == 1:
            return Estimate(mean, None)
        return Estimate(mean, np.sqrt(((top - mean * bottom) ** 2).sum(axis=0) * batches / (batches - 1)) / total)
