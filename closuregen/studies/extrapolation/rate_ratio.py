"""The ratio of rates that a parameter moves. In its logarithm, the anomaly does not depend on how a rate is written."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import sympy
from sympy.core.function import AppliedUndef

from closuregen.derivation.system import System
from closuregen.studies.extrapolation.anomaly import NoAnomalyError, Onset

_X = sympy.Dummy("x", positive=True)


class RateRatio(NamedTuple):
    """A rising function of the parameter: itself if it is a factor of a rate, and p/(1 - p) for rates p and 1 - p."""

    ratio: sympy.Expr = _X

    def at(self, value: float) -> float:
        return float(self.ratio.subs(_X, value))

    def slope(self, value: float) -> float:
        return float(self.ratio.diff(_X).subs(_X, value))

    def converted(self, onset: Onset) -> Onset:
        """The threshold as a ratio, and the amplitude against its logarithm."""
        ratio = self.at(onset.threshold)
        stretch = self.slope(onset.threshold) * onset.threshold / ratio
        return onset._replace(threshold=ratio, amplitude=onset.amplitude / stretch)

    def parameter(self, ratio: float, near: float) -> float:
        try:
            return ratio if self.ratio == _X else float(sympy.nsolve(self.ratio - ratio, _X, near))
        except (ValueError, TypeError, ZeroDivisionError):
            raise NoAnomalyError("no value of the parameter gives the rates that were estimated") from None


def rate_ratio(system: System, name: str, values: Mapping[str, float], near: float) -> RateRatio:
    """That of the rate which rises fastest near this value to the one which rises least.

    Lines that make the same change count as one. Where the parameter is entangled with the counts in a rate, and in
    discrete time, which has no free unit of time, the parameter stands for itself.
    """
    totals: dict[object, sympy.Expr] = defaultdict(lambda: sympy.S.Zero)
    known = {**{key: sympy.Rational(value) for key, value in values.items()}, name: _X}
    for reaction in system.model.reactions:
        rate = reaction.rate.subs({each: known[each.name] for each in reaction.rate.free_symbols if each.name in known})
        totals[reaction.reactants, reaction.products, reaction.steps] += rate
    factors = [sympy.factor(total).as_independent(_X, as_Add=False)[1] for total in totals.values() if total != 0]
    if system.time_step is not None or any(each.free_symbols - {_X} or each.atoms(AppliedUndef) for each in factors):
        return RateRatio()
    least, *_, most = sorted(factors * 2, key=lambda each: float((each.diff(_X) / each).subs(_X, near)))
    ratio = most / least
    return RateRatio(ratio * sympy.sign(ratio.subs(_X, near))) if ratio.has(_X) else RateRatio()
