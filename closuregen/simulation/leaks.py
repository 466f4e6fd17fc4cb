"""Whether a run that looks stationary cannot be so, since a reaction that is still to come would change it for good."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from closuregen.groundwork.arrows import downstream
from closuregen.model import Dependence, Model, Reaction
from closuregen.model.spread import Spread
from closuregen.model.symbols import mentioned_states
from closuregen.simulation.outbreaks.rule import arrows_of


def is_transient(model: Model, values: Mapping[str, float], history: NDArray[np.float64]) -> bool:
    """Whether some reaction that can still fire has nothing to balance it, given a run's recent censuses and fluxes.

    Either no reactions lead back to the states that it drains; or their counts stand still while particles wander and
    have yet to meet, as the last two may.
    """
    census = Counter(dict(zip(model.states, history[-1], strict=False)))
    still = {state for state, counts in zip(model.states, history.T, strict=False) if not np.ptp(counts)}
    fluxes = zip(model.events, history.T[len(model.states) :], strict=False)
    seen = [each for each, flux in fluxes if isinstance(each, Reaction) and flux.any()]
    possible = _possible(model, values, census, seen)
    arrows = arrows_of(possible)
    leaks = [each for each in possible if any(old not in downstream([new], arrows) for old, new in each.conversions)]
    moving = {each.reactants[site] for each in possible if each not in leaks for site in each.changing}
    wanders = bool(model.edge_rules) or not all(each.consumed for each in possible)
    for reaction in possible:
        drained, needed = set(reaction.consumed), Counter(reaction.reactants)
        is_awaited = wanders and drained & still and needed <= census
        # Sites that never change would long have reacted if they lay side by side, as the gaps between dimers.
        is_local = reaction.size > 1 or Dependence.NEIGHBOURS in reaction.depends_on
        is_stirred = model.edge_rules or moving & {*needed, *mentioned_states(reaction.rate, model.states)}
        is_jammed = is_local and not is_stirred and drained <= still and reaction not in seen
        if (reaction in leaks or is_awaited) and not is_jammed:
            return True
    return False


def _possible(model: Model, values: Mapping[str, float], census: Counter[str], seen: list[Reaction]) -> list[Reaction]:
    """The reactions that were seen, and all that can fire sooner or later among the sites of this census."""
    spread, found = Spread(model), list(seen)
    rates = {
        r: r.rate.subs({s: values[s.name] for s in r.rate.free_symbols if s.name in values}) for r in model.reactions
    }
    while True:
        arrows = arrows_of(found)
        present, backwards = downstream(+census, arrows), {arrow[::-1] for arrow in arrows}
        feeders = [downstream([state], backwards) for state in model.states]
        more = [
            reaction
            for reaction, rate in rates.items()
            if reaction not in found
            # A last particle meets no second one, whichever states it passes through.
            and all(sum(s in group for s in reaction.reactants) <= sum(census[s] for s in group) for group in feeders)
            and spread.can_fire(replace(reaction, rate=rate), present)
        ]
        if not more:
            return found
        found += more
