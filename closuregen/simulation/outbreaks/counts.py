"""How many runs lost their cases, and how many were major outbreaks, as a result reports it."""

from dataclasses import dataclass
from typing import Any

from closuregen.groundwork.results import public_fields


@dataclass(frozen=True)
class Extinctions:
    """How many runs lost their cases.

    Attributes
    ----------
    states
        Those that count as cases: the rarest that spread, such as E and I in SEIR.
    unseeded
        The runs that had none at the start.
    died_out
        The other runs that have none at the end.
    early
        Those of them that were minor outbreaks.

    Examples
    --------
    >>> print(Extinctions(("E", "I"), 3, 17, 5))
    3 had no first case (E or I), and 17 died out, 5 of them early
    """

    states: tuple[str, ...]
    unseeded: int
    died_out: int
    early: int

    def to_dict(self) -> dict[str, Any]:
        """The states and the counts."""
        return public_fields(self)

    def __str__(self) -> str:
        cases = " or ".join(self.states)
        early = f", {self.early:,} of them early" if self.early else ""
        if self.unseeded:
            return f"{self.unseeded:,} had no first case ({cases}), and {self.died_out:,} died out{early}"
        return f"{cases} died out in {self.died_out:,}{early}"


@dataclass(frozen=True)
class Outbreaks:
    """How many runs were major outbreaks, which outgrow those at the epidemic threshold.

    Attributes
    ----------
    major, minor
        The runs of each kind. One without a first case is minor.
    undecided
        The runs that were neither large enough nor over, though they were followed for a while past the last time.

    Examples
    --------
    >>> print(Outbreaks(major=60, minor=40, undecided=0))
    60 major outbreaks: probability 0.6 (95% interval 0.497 to 0.697)
    """

    major: int
    minor: int
    undecided: int

    @property
    def probability(self) -> float | None:
        """That of a major outbreak from this start; None if some run is undecided."""
        return None if self.undecided else self.major / (self.major + self.minor)

    @property
    def interval(self) -> tuple[float, float]:
        """Its exact 95% interval (Clopper and Pearson), wide enough for any end of the undecided runs."""
        from scipy.special import betaincinv  # `binomtest` gives the same, but scipy.stats loads slowly

        low = betaincinv(self.major, self.minor + self.undecided + 1, 0.025) if self.major else 0.0
        high = betaincinv(self.major + self.undecided + 1, self.minor, 0.975) if self.minor else 1.0
        return float(low), float(high)

    def to_dict(self) -> dict[str, Any]:
        """The counts, the probability and its interval."""
        return public_fields(self) | {"probability": self.probability, "interval": list(self.interval)}

    def __str__(self) -> str:
        count, (low, high) = f"{self.major:,} major outbreak{'s' * (self.major != 1)}", self.interval
        if self.undecided:
            return f"{count}, and {self.undecided:,} undecided: the probability lies between {low:.3g} and {high:.3g}"
        return f"{count}: probability {self.probability:.3g} (95% interval {low:.3g} to {high:.3g})"
