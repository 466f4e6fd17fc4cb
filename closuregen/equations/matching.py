"""The factors of flux matching, as the printed equations and a module's tables both have them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import sympy

from closuregen.hierarchies.symbolic.families import Letters
from closuregen.hierarchies.symbolic.quantities import Quantity, Ratio


class Gauge(NamedTuple):
    """What a move adds to the flux of its class of placements: `coefficient` times the sites that it changes."""

    placement: int
    coefficient: sympy.Expr


@dataclass(frozen=True)
class Matching:
    """Which classes of placements are scaled, and to what flux.

    Attributes
    ----------
    placements
        The classes whose fluxes the factors need, each in words.
    means
        For each class that is scaled, the weights of those whose mean flux it is given.
    """

    placements: Mapping[int, str] = field(default_factory=dict)
    means: Mapping[int, Mapping[int, sympy.Rational]] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.means)

    def factors(self, flux: Callable[[int], sympy.Expr | None], letters: Letters) -> dict[int, Quantity]:
        """The factor of each scaled class, from the closed `flux` of each of the `placements`."""
        (_, flux_tex), (_, factor_tex) = letters.take("F G H"), letters.take("lambda mu nu")
        fluxes = {
            each: Quantity(
                f"placed_flux_{number}", f"{flux_tex}_{{{number}}}", f"the closed flux of {words}", flux(each)
            )
            for number, (each, words) in enumerate(self.placements.items(), start=1)
        }
        means: dict[sympy.Expr, Quantity] = {}
        factors = {}
        for number, (scaled, weights) in enumerate(self.means.items(), start=1):
            mean = sympy.Add(*(weight * fluxes[each] for each, weight in weights.items()))
            if mean.is_Add:
                count = len(means) + 1
                name = Quantity(f"mean_flux_{count}", rf"\overline{{{flux_tex}}}_{{{count}}}", definition=mean)
                mean = means.setdefault(mean, name)
            value = Ratio(mean, fluxes[scaled])
            factors[scaled] = Quantity(f"matching_{number}", f"{factor_tex}_{{{number}}}", definition=value)
        return factors
