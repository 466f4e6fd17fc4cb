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

    def factors(
        self, flux: Callable[[int], sympy.Expr | None], letters: Letters, place: tuple[str, str] = ("", "")
    ) -> dict[int, Quantity]:
        """The factor of each scaled class, from the closed `flux` of each of the `placements`.

        `place` is the position of the table, in a name and in LaTeX.
        """
        (_, flux_tex), (_, factor_tex) = letters.take("F G H"), letters.take("lambda mu nu")

        def symbol(name: str, tex: str, number: int, value: sympy.Expr | None, meaning: str = "") -> Quantity:
            subscript = ",".join(filter(None, [str(number), place[1]]))
            return Quantity(f"{name}_{number}{place[0]}", f"{tex}_{{{subscript}}}", meaning, value)

        needed = {each for scaled, weights in self.means.items() for each in (scaled, *weights)}
        fluxes = {
            each: symbol("placed_flux", flux_tex, number, flux(each), f"the closed flux of {self.placements[each]}")
            for number, each in enumerate(sorted(needed), start=1)
        }
        means: dict[sympy.Expr, Quantity] = {}
        factors = {}
        for number, (scaled, weights) in enumerate(self.means.items(), start=1):
            mean, tex = (
                sympy.Add(*(weight * fluxes[each] for each, weight in weights.items())),
                rf"\overline{{{flux_tex}}}",
            )
            if not weights:
                mean = symbol("mean_flux", tex, number, None, f"the tables' mean flux of {self.placements[scaled]}")
            elif mean.is_Add:
                mean = means.setdefault(mean, symbol("mean_flux", tex, len(means) + 1, mean))
            factors[scaled] = symbol("matching", factor_tex, number, Ratio(mean, fluxes[scaled]))
        return factors
