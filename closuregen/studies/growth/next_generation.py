"""R0 as the spectral radius of the next-generation matrix F V⁻¹ (Diekmann, Heesterbeek and Metz, 1990).

A rare invader's variables z obey dz/dt = (F - V) z, where F holds the gains from new cases. A right side does not say
which of its terms those are. So the model is derived again, with only a share s of its new cases kept and the others
sent to an inert state. That system gives F - V at s = 1, and -V at s = 0. In discrete time the same holds of the change
in a step.

Only right sides are evaluated, so no closure needs a Jacobian.
"""

import itertools
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, gmres

from closuregen.analysis.faces.time_scales import TimeScales
from closuregen.analysis.introduction import Introduction
from closuregen.derivation.driver import derive
from closuregen.derivation.system import System
from closuregen.groundwork.errors import ClosureError, InputError, recorded_warnings
from closuregen.model import Model
from closuregen.runtime.ode_system import Array, Mask

#: The density of the invader, so low that terms of second order are lost in rounding.
_AMPLITUDE = 1e-45
#: The share by which variables are changed, to see what depends on them.
_STEP = 0.1
#: The relative size of what counts as 0, and the least rate whose effect exceeds it.
_NEGLIGIBLE, _SLOWEST = 1e-13, 1e-9
#: Up to this many variables, the matrices are written out.
_DENSE = 300

_NOT_LINEAR = "the equations of the rare invader are not linear"
_ENDLESS = "some cases never end"


class NoR0Error(Exception):
    """There is no R0. The message gives the reason."""


@dataclass(frozen=True)
class NextGeneration:
    """F and V, for one invader among its residents.

    Attributes
    ----------
    split
        The system that keeps a share of the new cases. That share is its model's last parameter.
    places, within
        Where it has each variable of the original, and the same invasion in its terms.
    block
        Its variables on which the number of new cases depends. F and V act on those. They may hold the inert state,
        since a case goes on infecting beside one that was not kept.
    """

    invasion: Introduction
    split: System
    places: np.ndarray
    within: Introduction
    block: Mask

    @classmethod
    def of(cls, system: System, invasion: Introduction) -> "NextGeneration":
        """Raises `NoR0Error` unless the new cases follow from variables whose equations are linear."""
        if not is_steady(invasion, invasion.p):
            raise NoR0Error("the residents oscillate")
        fastest, slowest = TimeScales(invasion.ode)(invasion.p[:, None])
        if slowest[0] < _SLOWEST * fastest[0]:
            raise NoR0Error(f"a reaction has less than {_SLOWEST:g} of the fastest rate, and is lost to rounding")
        if not _linear(invasion).any():  # before a large cluster is derived with one more state
            raise NoR0Error(_NOT_LINEAR)
        split, places = _split(system, invasion)
        within = _embedded(invasion, split, places)
        whole = cls(invasion, split, places, within, _linear(within))
        return replace(whole, block=whole._upstream())

    def radius(self, p: Array, rate: float = 0.0) -> float:
        """The spectral radius of F (V + rate)⁻¹. It is R0, and is 1 at the growth rate (Euler and Lotka)."""
        if not (size := int(self.block.sum())):
            return 0.0
        whole, old = self._operator(p, 1.0), self._operator(p, 0.0)
        gains, losses = whole - old, _operator(size, lambda x: rate * x - old @ x)
        if size <= _DENSE:
            matrix = losses @ np.eye(size)
            if np.linalg.eigvals(matrix).real.min() <= 1e-13 * self.invasion.ode.fastest_rate(p):
                raise NoR0Error(_ENDLESS)
            return _spectral_radius(_operator(size, np.linalg.solve(matrix.T, (gains @ np.eye(size)).T).T.dot))
        exits = np.ones(size)
        if exit_rates := self.split.ode.exit_rates:
            exits = exit_rates(0.0, *self._arguments(_trace(self.within), p, 0.0))[self.block] + rate
        jacobi = _operator(size, lambda x: x / np.where(exits > 0, exits, exits.max() or 1.0))

        def generation(cases: Array) -> Array:
            spent, failed = gmres(losses, cases, rtol=1e-10, restart=100, maxiter=10, M=jacobi)
            if failed:
                raise NoR0Error(f"{_ENDLESS}, or their stages differ too much in length")
            return np.asarray(gains @ spent)

        return _spectral_radius(_operator(size, generation))

    def _arguments(self, z: Array, p: Array, share: float) -> tuple[Array, Array]:
        """The split system's `y` and `p`."""
        return self.within.resident + _AMPLITUDE * z, np.insert(p, len(self.split.model.parameters) - 1, share)

    def _flow(self, z: Array, p: Array, share: float) -> Array:
        return self.split.ode.flow(*self._arguments(z, p, share)) * self.within.tracked / _AMPLITUDE

    def _operator(self, p: Array, share: float) -> LinearOperator:
        """sF - V, by differences, since the equations read a negative variable as 0."""
        trace = _trace(self.within)
        units, origin = trace[self.block], self._flow(trace, p, share)

        def times(x: Array) -> Array:
            z, step = trace.copy(), _STEP / (np.abs(x).max() or 1.0)
            z[self.block] += step * x * units
            return np.asarray((self._flow(z, p, share) - origin)[self.block] / (step * units))

        return _operator(len(units), times)

    def _upstream(self) -> Mask:
        """The part of the block that the new cases depend on, in groups of variables that hold the same states."""
        ode, p = self.split.ode, self.invasion.p

        def flows(z: Array) -> Array:
            """(F - V) z and -V z. A last column has the incidence, at which cases are lost if none is kept."""
            y, losing = self._arguments(z, p, 0.0)
            incidence = ode.densities(ode.flow(y, losing), losing)[-1] / _AMPLITUDE
            return np.array([np.append(self._flow(z, p, share), incidence) for share in (1.0, 0.0)])

        _, kinds = np.unique([ode.holding(state) for state in ode.states], axis=1, return_inverse=True)
        groups = [self.block & (kinds == kind) for kind in np.unique(kinds[self.block])]
        fed = [_fed(self.within, flows, group).any(axis=0) for group in groups]
        needed, count = np.arange(ode.size + 1) == ode.size, 0
        while count < (count := int(needed.sum())):
            for group, rows in zip(groups, fed, strict=True):
                needed[:-1] |= group & (rows & needed).any()
        if (_fed(self.within, flows, self.within.tracked & ~self.block) & needed).any():
            raise NoR0Error(_NOT_LINEAR)
        return needed[:-1]


def is_steady(invasion: Introduction, p: Array) -> bool:
    """Whether the residents are at rest under these parameters."""
    return bool(np.abs(invasion.ode.flow(invasion.resident, p)).max() <= 1e-8 * invasion.ode.fastest_rate(p))


def with_share(model: Model, core: Collection[str]) -> Model:
    """The model with one more parameter, the share of new cases that are kept, and one more state for the others.

    New cases are the sites that enter the core in a reaction that adds to it. So a hop makes none.

    >>> print(with_share(Model.parse("S + I -> I + I : beta"), {"I"}))
    states: S, I, lost
    S + I -> I + I : beta*kept
    S + I -> lost + I : beta*(1 - kept)
    """
    lost, kept = "lost", "kept"
    while lost in model.states or kept in model.parameters:
        lost, kept = f"{lost}0", f"{kept}0"
    reactions, share = [], sympy.Symbol(kept)
    for each in model.reactions:
        changes = [
            (after in core) - (before in core) for before, after in zip(each.reactants, each.products, strict=True)
        ]
        if sum(changes) > 0:
            products = tuple(
                lost if change > 0 else after for change, after in zip(changes, each.products, strict=True)
            )
            reactions += [replace(each, rate=each.rate * share)]
            each = replace(each, products=products, rate=each.rate * (1 - share))
        reactions.append(each)
    return replace(
        model, states=(*model.states, lost), reactions=tuple(reactions), parameters=(*model.parameters, kept)
    )


def _split(system: System, invasion: Introduction) -> tuple[System, np.ndarray]:
    """The system of `with_share` and the original's places in it, once they are seen to agree if all cases are kept."""
    problem, ode, model = system.problem, invasion.ode, with_share(system.model, invasion.core)
    try:
        with recorded_warnings(silent=True):
            split = derive(model, problem.graph, system.closure, time_step=problem.time_step, size=problem.size)
        places = np.flatnonzero(~split.ode.holding(model.states[-1]))
        if (len(places), len(split.parameters) - 1) == (ode.size, len(ode.parameters)):
            y = np.zeros(split.ode.size)
            y[places] = ode.mixture(ode.states) * np.random.default_rng(0).uniform(1, 1 + _STEP, ode.size)
            y /= ode.densities(y[places], invasion.p).sum()
            again = split.ode.flow(y, np.insert(invasion.p, len(model.parameters) - 1, 1.0))[places]
            if np.abs(again - ode.flow(y[places], invasion.p)).max() <= 1e-8 * ode.fastest_rate(invasion.p) * y.max():
                return split, places
        raise ClosureError("its name gives other equations")
    except InputError as cause:
        raise NoR0Error(f"it needs {system.closure} with one more state, which was not derived: {cause}") from None


def _embedded(invasion: Introduction, split: System, places: np.ndarray) -> Introduction:
    """An invasion in the split system, where the inert state may stand beside all that the invader meets or brings."""
    ode, lost = split.ode, split.states[-1]

    def placed(values: np.ndarray) -> Any:
        found = np.zeros(ode.size, values.dtype)
        found[places] = values
        return found

    present = invasion.ode.densities(invasion.resident + invasion.tracked, invasion.p) > 0
    beside = ode.holding(lost) & (ode.mixture([*itertools.compress(ode.states, present), lost]) != 0)
    return invasion._replace(
        ode=ode,
        p=np.insert(invasion.p, len(split.model.parameters) - 1, 1.0),
        resident=placed(invasion.resident),
        tracked=placed(invasion.tracked) | beside,
        active=placed(invasion.active) | beside,
        composition=placed(invasion.composition),
    )


def _trace(invasion: Introduction) -> Array:
    """The composition around which the equations are tried. None of its variables is tiny."""
    return (invasion.composition / invasion.composition.max() + 1e-3) * invasion.tracked


def _differ(invasion: Introduction, first: Array, second: Array) -> Mask:
    rounding = 1e-14 * invasion.ode.fastest_rate(invasion.p)
    return np.asarray(np.abs(first - second) > _NEGLIGIBLE * np.abs(first) + rounding)


def _shifted(invasion: Introduction, variables: Mask, seed: int = 0) -> Array:
    return _trace(invasion) * (1 + _STEP * variables * np.random.default_rng(seed).uniform(0.1, 1, len(variables)))


def _fed(invasion: Introduction, flow: Callable[[Array], Array], variables: Mask) -> Mask:
    """The entries of a flow that depend on some variables."""
    return _differ(invasion, flow(_trace(invasion)), flow(_shifted(invasion, variables)))


def _linear(invasion: Introduction) -> Mask:
    """The largest set of active variables whose equations are linear, and hold no other variable of the invader."""

    def flow(z: Array) -> Array:
        return invasion.ode.flow(invasion.resident + _AMPLITUDE * z, invasion.p) * invasion.tracked / _AMPLITUDE

    first, second = (_shifted(invasion, invasion.tracked, seed) for seed in (1, 2))
    linear, count = invasion.active & ~_differ(invasion, flow(first + second), flow(first) + flow(second)), -1
    while count != (count := int(linear.sum())):
        linear &= ~_fed(invasion, flow, invasion.tracked & ~linear)
    return linear


def _operator(size: int, times: Callable[[Array], Array]) -> LinearOperator:
    return LinearOperator((size, size), lambda x: times(x.ravel()), dtype=float)


def _spectral_radius(matrix: LinearOperator) -> float:
    """That of a matrix with no negative entry.

    What no cycle feeds is dropped first. Its eigenvalues are 0, as on a tree, but rounding would move them far.
    """
    offspring = matrix @ np.ones(matrix.shape[0])
    rounding, count = 1e-12 * np.abs(offspring).max(), matrix.shape[0]
    while count > (count := int((fed := np.abs(offspring) > rounding).sum())):
        offspring = fed * (matrix @ fed.astype(float))
    if not count:
        return 0.0

    def times(x: Array) -> Array:
        cases = np.zeros(len(fed))
        cases[fed] = x
        return np.asarray((matrix @ cases)[fed])

    part = _operator(count, times)
    if count <= _DENSE:
        return float(np.abs(np.linalg.eigvals(part @ np.eye(count))).max())
    with suppress(ArpackError):
        return float(abs(eigs(part, 1, which="LR", v0=offspring[fed], tol=1e-9, maxiter=200)[0][0]))
    raise NoR0Error("the largest eigenvalue of the next-generation matrix did not converge")
