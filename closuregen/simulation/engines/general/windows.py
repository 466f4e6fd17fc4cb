"""The window of time and the box of densities in which the bounds hold, for rates that depend on them.

Each doubles when the run leaves it, and halves when it is to blame for rejected proposals. So the windows close in on a
pulse by bisection, and grow geometrically while nothing can happen. They depend on the past alone, which keeps thinning
exact (Lewis and Shedler, 1979).
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from closuregen.simulation.engines.base import RulesOnGraph
from closuregen.simulation.engines.bounds import whole_box
from closuregen.simulation.engines.compiled import called, inlined
from closuregen.simulation.engines.lists import Kinds
from closuregen.simulation.engines.state import RunState
from closuregen.simulation.engines.structs import Struct
from closuregen.simulation.engines.workspace import HIGH, LOW
from closuregen.simulation.rules import DENSITY, NONE, TIME
from closuregen.simulation.topology import Array

FIRST_SPAN = 2.0**-4
#: A window this short counts as one instant. Nearer to 0, a rate such as sin(t) / t would overflow.
INSTANT = 1e-100
#: Where a rate may change its sign, the window narrows to this share of the time, to find a negative one.
SIGN_RESOLUTION = 1e-4


@dataclass(frozen=True, eq=False)
class Window(Struct):
    """The boxes are those of `rates.py`, whose last row is the time."""

    box: Array
    future: Array  # all densities, and all times from the window's start on
    span: Array  # one number: the length of the next window; infinite if no rate depends on the time
    margin: NDArray[np.int64]  # by state: the sites that the box allows either way; `NONE` if no rate holds its density
    kinds: Kinds

    @classmethod
    def of(cls, setting: RulesOnGraph) -> "Window | None":
        """The first one, unless the rates need none."""
        if not (inputs := setting.encoding.global_inputs):
            return None
        states = len(setting.model.states)
        margin = np.full(states, NONE)
        margin[[source.state for source in inputs if source.quantity == DENSITY]] = 0
        span = FIRST_SPAN if any(source.quantity == TIME for source in inputs) else math.inf
        return cls(whole_box(states), whole_box(states), np.array([span]), margin, setting.kinds)


@called
def centre(window: Window, sites: RunState) -> float:
    """Set the window and the box about the present. Returns the time at which the window ends."""
    time, nodes = sites.clock[0].time, len(sites.state)
    end = max(time + window.span[0], np.nextafter(time, math.inf))
    window.box[-1, LOW] = window.future[-1, LOW] = time
    window.box[-1, HIGH] = np.nextafter(end, 0.0) if window.span[0] > INSTANT else time
    for state in range(len(window.margin)):
        if window.margin[state] != NONE:
            window.box[state, LOW] = max(sites.census[state] - window.margin[state], 0) / nodes
            window.box[state, HIGH] = min(sites.census[state] + window.margin[state], nodes) / nodes
    return end


@inlined
def is_outgrown(window: Window | None, sites: RunState, state: int) -> bool:
    """Whether a state's density has left the box, whose next margin is then twice as wide."""
    if window is None:
        return False
    if window.box[state, LOW] <= sites.census[state] / len(sites.state) <= window.box[state, HIGH]:
        return False
    window.margin[state] = min(2 * window.margin[state] + 1, len(sites.state))
    return True


@inlined
def lengthen(window: Window | None, is_idle: bool) -> None:
    """Make the next window longer, and the more so if nothing could happen in this one."""
    if window is not None:
        window.span[0] = min(window.span[0] * (32 if is_idle else 2), 1e300)


@called
def narrow(window: Window, shortest: float) -> bool:
    """Halve the box, and the window unless it is `shortest` already. Returns whether there was anything to halve."""
    narrowed = shortest < window.span[0] < math.inf and window.box[-1, HIGH] > window.box[-1, LOW]
    if narrowed:
        window.span[0] /= 2
    for state in range(len(window.margin)):
        if window.margin[state] > 0:
            window.margin[state] //= 2
            narrowed = True
    return narrowed
