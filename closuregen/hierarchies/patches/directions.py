"""The symmetries of a lattice that a model with directions leaves."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence

import sympy

from closuregen.graphs import Lattice, Site
from closuregen.graphs.symmetry import Symmetry, shifted
from closuregen.model import Model, Reaction
from closuregen.model.symbols import renumbered

#: Sites in rising order, each with its state before and after.
PlacedChange = tuple[tuple[Site, str, str], ...]


def placed_event(reaction: Reaction, placed: Sequence[Site]) -> tuple[PlacedChange, sympy.Expr]:
    """What a reaction does on some sites, and at what rate, in a form that does not depend on their order."""
    order = sorted(range(reaction.size), key=placed.__getitem__)
    change = tuple((placed[site], reaction.reactants[site], reaction.products[site]) for site in order)
    return change, renumbered(reaction.rate, {site: rank for rank, site in enumerate(order)})


def symmetries_of(model: Model, lattice: Lattice) -> tuple[Symmetry, ...]:
    """Those that take each event to one with the same rate.

    Where a cell has several sites, they must do so for each reaction by itself. Otherwise a reaction's flux would
    differ between sites that are taken to be alike.
    """
    placements = [
        (reaction, placed)
        for reaction in model.elementary_reactions
        if reaction.steps
        for site in lattice.cell
        for placed in reaction.placements(site, lattice.across, lattice.is_of)
    ]

    def events(image: Callable[[Site], Site]) -> dict[Hashable, sympy.Expr]:
        rates: dict[Hashable, sympy.Expr] = defaultdict(int)
        for reaction, placed in placements:
            images = [image(site) for site in placed]
            change, rate = placed_event(reaction, [shifted(site, min(images), -1) for site in images])
            rates[change, reaction.origin if len(lattice.sites) > 1 else None] += rate
        return rates

    unturned = events(lambda site: site)
    return tuple(symmetry for symmetry in lattice.symmetries if events(symmetry) == unturned)
