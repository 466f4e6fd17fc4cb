"""Standard errors from the Fisher information, and intervals from the profile likelihood."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from closuregen.fitting.likelihood import SAME, Likelihood, Optimum
from closuregen.runtime.ode_system import Array, Mask

#: A combination of parameters whose effect is less than this share of each one's own has none: it is a solver's error.
_SINGULAR = 1e-5
#: The longest step along a profile, in coordinates, and the most steps.
_LONGEST_STEP, _MOST_STEPS = 2.0, 60


@dataclass(frozen=True)
class Information:
    """What the curvature at an optimum says.

    Attributes
    ----------
    covariance
        That of the coordinates. It means nothing for those that are not `is_determined`.
    is_idle
        Whether each parameter has no effect on the means.
    confounded
        The groups of parameters that can change together and leave the means as they are.
    room
        How far each coordinate is from the nearer end of its range.
    """

    covariance: Array
    is_idle: Mask
    confounded: list[list[int]]
    room: Array

    @classmethod
    def at(cls, likelihood: Likelihood, x: Array) -> "Information":
        means, gradients = likelihood.means(x), likelihood.gradients(x)
        assert means is not None
        is_idle = np.abs(gradients).max(axis=0) <= 1e-11 * max(np.abs(means).max(), np.abs(likelihood.noise.data).max())
        weighted = gradients / np.sqrt(likelihood.noise.variances(means, len(x)))[:, None]
        norms = np.where(is_idle, np.inf, np.linalg.norm(weighted, axis=0))
        _, sizes, directions = np.linalg.svd(weighted / norms, full_matrices=False)
        seen, unseen = directions[sizes > _SINGULAR], directions[sizes <= _SINGULAR] * ~is_idle
        covariance = (seen.T / sizes[sizes > _SINGULAR] ** 2) @ seen / np.outer(norms, norms)
        count, labels = connected_components(np.abs(unseen.T @ unseen) > 1e-3)
        groups = (np.flatnonzero(labels == label).tolist() for label in range(count))
        room = np.minimum(x - likelihood.space.low, likelihood.space.high - x)
        return cls(covariance, is_idle, sorted(group for group in groups if len(group) > 1), room)

    @property
    def is_determined(self) -> Mask:
        return ~self.is_idle & ~np.isin(np.arange(len(self.is_idle)), [at for group in self.confounded for at in group])

    @property
    def deviations(self) -> Array:
        """The standard error of each coordinate, or NaN."""
        return np.where(self.is_determined, np.sqrt(np.diag(self.covariance)), np.nan)

    @property
    def is_at_limit(self) -> Mask:
        """Whether each estimate is at an end of its range, where the curvature gives no standard error."""
        return self.room < 1e-3 * self.deviations

    @property
    def correlations(self) -> Array:
        return np.clip(self.covariance / np.outer(self.deviations, self.deviations), -1, 1)


class BetterOptimumError(Exception):
    """A profile has come upon a lower cost than that of the estimate."""

    def __init__(self, x: Array) -> None:
        self.x = x


def interval_end(likelihood: Likelihood, best: Optimum, information: Information, at: int, side: int) -> float | None:
    """Where the profile of one parameter has risen by the noise's `rise`, below the estimate (0) or above it (1).

    The root of the rise is nearly linear in the coordinate, so the secant method finds the end in a few steps. It is
    the parameter's own limit if the profile stays lower up to there, and None if there is no such limit.
    """
    space, count, sign = likelihood.space, len(best.x), 2 * side - 1
    target, room = np.sqrt(likelihood.noise.rise(count)), abs((space.low, space.high)[side][at] - best.x[at])
    free, deviation = np.arange(count) != at, information.deviations[at]
    trend = information.covariance[at] / deviation**2 if deviation > 0 else np.zeros(count)
    partners = [other for group in information.confounded if at in group for other in group if other != at]
    near, near_root, near_x, far, far_root = 0.0, 0.0, best.x, np.inf, np.inf
    distance, was_inside = min(target * deviation, 1.0) if deviation > 0 else 0.3, None

    def value(distance: float) -> float:
        return float(space.values(best.x + sign * distance)[at])

    for _ in range(_MOST_STEPS):
        distance = min(distance, room)
        starts = [np.clip(near_x + share * sign * (distance - near) * trend, space.low, space.high) for share in (1, 0)]
        for start in starts:
            start[at] = best.x[at] + sign * distance
        found = likelihood.descend(min(starts, key=likelihood.cost), free=free, precision=1e-7)
        if found.cost < best.cost - SAME:
            raise BetterOptimumError(found.x)
        root = np.sqrt(max(found.cost - best.cost, 0.0))
        # Along a ridge the profile rises only where the search ends for another parameter.
        is_cut_off = (np.abs(found.x - [space.low, space.high]) < 0.01) & space.is_open
        if (distance == room and root < target) or is_cut_off[:, partners].any():
            return None if space.is_open[side, at] else value(room + 1)
        if abs(root - target) < 1e-3 * target:
            return value(min(near + (distance - near) * (target - near_root) / max(root - near_root, 1e-2), room))
        if is_inside := root < target:
            slope, trend = (root - near_root) / (distance - near), sign * (found.x - near_x) / (distance - near)
            near, near_root, near_x = distance, root, found.x
        else:
            far, far_root = distance, root
        if far == np.inf:
            distance += min((target - root) / max(slope, 1e-12), 3 * distance, _LONGEST_STEP)
        elif far - near < 1e-4 * far:  # a jump, or the edge of what the model admits
            return value(near if far < room else room + 1)
        else:
            share = (target - near_root) / (far_root - near_root)
            is_slow = is_inside == was_inside and abs(root - target) > 0.05 * target
            distance = near + (far - near) * (0.5 if is_slow or far_root == np.inf else share)
        was_inside = is_inside
    return value(near) if far < np.inf else None
