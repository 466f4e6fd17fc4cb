"""How closely the long run is searched: in the same way for every system, but with fewer samples in a costly one."""

from typing import NamedTuple

import numpy as np

from closuregen.analysis.solver.problem import DENSE_SIZE
from closuregen.runtime.ode_system import ODESystem

#: The most operations in a step of Newton's method for a fine search, and the most equations for a coarse one.
_FINE_WORK, _COARSE_SIZE = 1e7, 2_500
#: Above this many equations, the eigenvalues at the points of a branch would cost more than all the rest.
_MOST_TESTED = 100_000


class Resolution(NamedTuple):
    """The samples of a search.

    Attributes
    ----------
    skews
        The densities that each state has in turn in a start, besides the even mixture.
    shares, mixtures
        To find saddles: how far between two stable states Newton's method starts, and from how many random mixtures.
    seeds, beside
        The number of values at which branches are sought, and the factors past a threshold at which they are too.
    factor, further
        The greatest ratio of two neighbouring values at which a trace is tried; and how far beyond the other rates it
        is still tried, once it has a threshold.
    step, near, lowest
        Along a branch: the longest step in the densities; the density from which it is taken to run on to a face that
        it is heading for; and that at which it is left.
    reach
        How far branches are followed beyond the thresholds and the other rates.
    tolerance
        The relative error of a branch's points, but for its transitions.
    """

    skews: tuple[float, ...]
    shares: tuple[float, ...]
    mixtures: int
    seeds: int
    beside: tuple[float, ...]
    factor: float
    further: float
    step: float
    near: float
    lowest: float
    reach: float
    tolerance: float
    tests_stability: bool = True

    @classmethod
    def of(cls, ode: ODESystem, is_brief: bool = False) -> "Resolution":
        """That which a system can afford; or, if `is_brief`, at most the coarse one."""
        # A column of the Jacobian takes two right sides.
        work = ode.size * max(2 * ode.kernel.operations if ode.kernel else 0, 3 * ode.size**2)
        if ode.size > _COARSE_SIZE or ode.classes:
            is_vast = ode.size > _MOST_TESTED or ode.is_matrix_free
            return ROUGH._replace(tolerance=1e-3, tests_stability=False) if is_vast else ROUGH
        if ode.jacobian and work <= _FINE_WORK and not is_brief:
            return FINE
        coarse = COARSE._replace(seeds=0, further=0.0) if is_brief else COARSE
        # The rarest patterns of a large system lose their digits.
        return coarse._replace(lowest=1e-3) if ode.size > DENSE_SIZE else coarse

    @property
    def is_fine(self) -> bool:
        return self.mixtures > 0

    @property
    def limits(self) -> tuple[str, ...]:
        """What it leaves out at one point."""
        few = "steady states were sought from few starts, since the equations are costly, so one may be missing"
        return () if self.is_fine else (few,)


FINE = Resolution(
    skews=(0.98, 0.01), shares=(0.5, 0.2, 0.8, 0.03, 0.97), mixtures=4, seeds=9, beside=(1.02, 0.98),
    factor=2, further=np.inf, step=0.02, near=1e-5, lowest=1e-12, reach=1e4, tolerance=1e-9,
)  # fmt: skip
COARSE = Resolution(
    skews=(0.98,), shares=(0.5, 0.2, 0.8), mixtures=0, seeds=3, beside=(1.1,),
    factor=4, further=30, step=0.1, near=3e-3, lowest=1e-7, reach=30, tolerance=1e-9,
)  # fmt: skip
ROUGH = Resolution(
    skews=(0.98,), shares=(0.5,), mixtures=0, seeds=0, beside=(1.3,),
    factor=10, further=0, step=0.35, near=2e-2, lowest=1e-3, reach=3, tolerance=1e-7,
)  # fmt: skip
