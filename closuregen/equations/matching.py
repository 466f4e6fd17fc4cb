"""The factors of flux matching, as the printed equations and a module's tables both have them."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import sympy

from closuregen.hierarchies.symbolic.families import Letters
from closuregen.hierarchies.symbolic.quantities import Quantity, Ratio


class Gauge(NamedTuple):
    """What a move adds to the flux of its class of placements: `coefficient` times its flow."""

    placement: int
    coefficient: sympy.Expr


class Placements(NamedTuple):
    """A class of placements. Those with the same `kind`, `offset` cells from their tables' positions, are one.

    The mean flux is that of those `inside`, if any is, each weighed by its `size`.
    """

    kind: Hashable
    offset: tuple[int, ...]
    size: sympy.Rational
    is_inside: bool
    is_scaled: bool


@dataclass(frozen=True)
class Matching:
    """Which classes of placements are scaled, and to what flux.

    Attributes
    ----------
    placements
        The classes whose fluxes the factors need, each in words.
    means
        For each class that is scaled, the weights of those whose mean flux it is given, unless other tables hold them.
    classes
        The same as the `placements`, in the form from which a module finds those means.
    """

    placements: Mapping[int, str] = field(default_factory=dict, hash=False)
    means: Mapping[int, Mapping[int, sympy.Rational]] = field(default_factory=dict, hash=False)
    classes: Mapping[int, Placements] = field(default_factory=dict, hash=False)

    def __bool__(self) -> bool:
        return bool(self.classes)

    def factors(self, flux: Callable[[int], sympy.Expr | None], letters: Letters) -> dict[int, Quantity]:
        """The factor of each scaled class, from the closed `flux` of each of the `placements`."""
        (_, flux_tex), (_, factor_tex) = letters.take("F G H"), letters.take("lambda mu nu")
        fluxes = {
            each: Quantity(
                f"placed_flux_{number}", f"{flux_tex}_{{{number}}}", f"the closed flux of {words}", flux(each)
            )
            for number, (each, words) in enumerate(self.placements.items(), start=1)
            if any(self.means.values())
        }
        means: dict[sympy.Expr, Quantity] = {}
        factors = {}
        for number, (scaled, weights) in enumerate(self.means.items(), start=1):
            mean = sympy.Add(*(weight * fluxes[each] for each, weight in weights.items()))
            if mean.is_Add:
                count = len(means) + 1
                name = Quantity(f"mean_flux_{count}", rf"\overline{{{flux_tex}}}_{{{count}}}", definition=mean)
                mean = means.setdefault(mean, name)
            value = Ratio(mean, fluxes[scaled]) if weights else None
            meaning = f"the factor at this position of {self.placements[scaled]}" * (not weights)
            factors[scaled] = Quantity(f"matching_{number}", f"{factor_tex}_{{{number}}}", meaning, value)
        return factors
