"""An invariant face of the state space: variables that are all 0 and stay so, since nothing else feeds them."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from closuregen.analysis.faces.flows import Flow, States, conserved_sums, drift, kinds, random_starts
from closuregen.analysis.faces.stars import star_totals, stars_among
from closuregen.analysis.faces.time_scales import TimeScales
from closuregen.analysis.solver.laws import Laws
from closuregen.analysis.solver.problem import DENSE_SIZE
from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.ode_system import Array, Mask
from closuregen.runtime.time_scale import random_weights

#: A variable below this share of the smallest density needs no relative accuracy.
_MINOR = 1e-9


class Face:
    """The states of the system in which only `states` occur, and only the variables marked `present`.

    Those are by default all that hold no other state, and are `possible`. One that `lacks_patterns` has fewer: its
    states occur, but some pattern of them does not, as two empty neighbours where dimers have landed.

    `p` holds parameters at which the face is invariant, and `flows` are those that do not vanish there.
    """

    def __init__(
        self,
        rates: TimeScales,
        p: Array,
        flows: Sequence[Flow],
        states: States,
        present: Mask | None,
        possible: Mask | bool = True,
    ) -> None:
        self.ode = ode = rates.ode
        self.states, self.lacks_patterns, self._rates, self._flows = states, present is not None, rates, flows
        self.rows = [row for row, state in enumerate(ode.states) if state in states]
        self.even = ode.mixture(states)
        self.present = (self.even != 0) | (len(states) == len(ode.states)) if present is None else present
        if present is None and (stars := stars_among(ode, self.rows, p)) is not None:
            self.present = stars
        self.present = self.present & possible
        self._p, self._settings, self._is_whole = p, list[Array](), bool(self.present.all())
        self._laws: Laws | None = None
        #: The absolute error of a density: none, unless one is found by subtraction.
        self.error = 1e-12 * ode.subtracted(p).max()

    def is_within(self, other: "Face") -> bool:
        return self.states <= other.states and not (self.present & ~other.present).any()

    def project(self, y: Array) -> Array:
        """A state that is close to the face, moved onto it."""
        return self.even if self.is_point else y * self.present

    @property
    def is_point(self) -> bool:
        """Whether it holds one state of the system alone, as a face of one state does on a fixed graph."""
        return len(self.states) == 1 and not self.ode.reshapes_graph

    @property
    def is_large(self) -> bool:
        """Whether it has too many variables for dense matrices, or is a cluster that is relaxed."""
        return len(self.units) > DENSE_SIZE or bool(self.ode.classes)

    @property
    def remembers(self) -> bool:
        """Whether all sites are alike, and their network stays as earlier events have left it."""
        return len(self.states) == 1 and not (self.is_point or self.lacks_patterns) and self.is_static

    def embed(self, x: Array) -> Array:
        """The whole state, or batch, from its present variables."""
        if self._is_whole:
            return x
        y = np.zeros((len(self.present), *x.shape[1:]))
        y[self.present] = x
        return y

    def restricted(self, y: Array) -> Array:
        """The present variables of a state, or of a batch."""
        return y if self._is_whole else y[self.present]

    @cached_property
    def units(self) -> Array:
        """The usual size of each present variable."""
        sizes = np.abs(self.even[self.present])
        if self.ode.local_jacobian:  # a star that is rare at the start may come to be the commonest
            return np.full(len(sizes), 1 / len(sizes))
        return np.where(sizes > 0, sizes, sizes[sizes > 0].min(initial=1.0))

    @cached_property
    def starts(self) -> Array:
        """Independent sites at some random densities, as columns."""
        return random_starts(self.ode, self.states, min(len(self.states) ** 2, 30) + len(self.states))

    @cached_property
    def correlated(self) -> Array:
        """States that have no symmetry, in which no terms cancel: mixtures of those, a short time later."""
        return self._evolved((self.starts + np.roll(self.starts, 1, axis=1))[:, : len(self.rows) + 2] / 2)

    def _evolved(self, y: Array) -> Array:
        p = self._p
        for _ in range(0 if self.lacks_patterns or self.is_point else 2):
            flow = self.ode.flow(y, p) * self.present[:, None]
            y = y + flow * 0.2 / max(np.max(-flow[y > 0] / y[y > 0], initial=0), self.ode.fastest_rate(p))
        return y * self.present[:, None]

    @cached_property
    def probe(self) -> Array:
        """One of those; in a large cluster, a mixture that costs less."""
        if self.ode.classes:
            return random_starts(self.ode, self.states, 2).mean(axis=1) * self.present
        return self.correlated[:, 0].copy()

    @cached_property
    def conserved(self) -> Array:
        """The sums of its densities that stay constant, as columns of weights for all the system's states."""
        if len(kinds(self.states, (flow for flow in self._flows if flow.is_spontaneous))) == 1:
            return np.isin(np.arange(len(self.ode.states)), self.rows)[:, None] / np.sqrt(len(self.rows))
        varied = self._varied(self._p, self.correlated.shape[1])
        directions, strengths, _ = np.linalg.svd(drift(self.ode, self.correlated, varied)[self.rows])
        moving = (strengths > 1e-12 * self.ode.fastest_rate(varied[:, 0])).sum()
        weights = np.zeros((len(self.ode.states), len(self.rows) - moving))
        weights[self.rows] = directions[:, moving:]
        return weights

    @property
    def free_densities(self) -> int:
        """How many of those there are, besides the sum of all."""
        return self.conserved.shape[1] - 1

    @cached_property
    def stated_sums(self) -> int:
        """How many independent sums of its densities no reaction changes, that of them all included."""
        return int(np.linalg.matrix_rank(conserved_sums(self.ode)[:, self.rows]))

    @cached_property
    def is_fixed_by_sums(self) -> bool:
        """Whether its conserved densities are only those that no reaction changes, such as the share of each host."""
        return len(self.states) == 1 or self.free_densities < self.stated_sums

    @property
    def is_jammed(self) -> bool:
        """Whether the lack of a pattern has brought densities to a halt, as it has not on a catalyst that works."""
        return self.lacks_patterns and not self.is_fixed_by_sums

    @cached_property
    def is_continuum(self) -> bool:
        """Whether the start fixes a conserved quantity, so that no steady state is isolated."""
        if self.is_jammed or len(self.states) == 1:
            return self.is_jammed
        return self.free_densities > 0 or self.laws(self._p).depend_on_start

    @cached_property
    def is_static(self) -> bool:
        """Whether nothing moves on it."""
        if self.ode.changing_edges:  # the graph of the start may happen to be in balance
            return not self.ode.flow(self.probe * (1 + random_weights(len(self.probe))[0] / 4), self._p).any()
        if any(flow.is_spontaneous and flow.source in self.states for flow in self._flows) and not self.lacks_patterns:
            return False
        return self.is_point or not self.ode.flow(self.probe, self._p).any()

    def laws(self, p: Array) -> Laws:
        """The conservation laws. Most large systems get one or none, since Krylov methods keep the others anyway."""
        is_large, has_stars = self.is_large, self.ode.local_jacobian
        if is_large and not has_stars and self._laws is None:
            self._laws = Laws.none(len(self.units))
            if self.ode.classes:  # the total probability
                ones = np.ones(len(self.units))
                self._laws = Laws(self.restricted(self.ode.classes.multiplicity)[None], ones, np.empty((len(ones), 0)))
        if self._laws is not None and (len(self._laws) <= 1 or self._laws.hold(self._flow(self.probe, p))):
            return self._laws
        if self._laws is not None:  # a rate that was 0 has been switched on
            self._settings = [*self._settings[-3:], p]

        starts = self.starts[self.present][:, : 0 if self.lacks_patterns else None]  # those have every pattern
        laws = Laws.none(len(self.units)) if is_large else Laws.of(self._flows_anywhere(p), self.units, starts)
        self._laws = Laws.spanned_by([laws.rows, self._laws_of_totals()], self.units, starts) if has_stars else laws
        return self._laws

    def conserves_more(self, larger: "Face", p: Array) -> bool:
        """Whether it has laws that a larger face has not, as it lacks patterns. The way there sets their values."""
        if not (self.lacks_patterns and self.is_within(larger) and len(laws := self.laws(p))):
            return False
        inherited = larger.laws(p).rows[:, self.present[larger.present]]
        return len(laws) > (np.linalg.matrix_rank(inherited, 1e-8) if inherited.size else 0)

    def _flows_anywhere(self, p: Array) -> Array:
        """The flows at random states, which keep only the laws that are identities of the equations."""
        size = len(self.units)
        y = self.embed(
            (self.even[self.present] + 0.3 * self.units * np.random.default_rng(0).random((size + 10, size))).T
        )
        if self.error:  # an absent density that is found by subtraction must stay 0
            y /= 1 - np.delete(self.ode.densities(y, p), self.rows, axis=0).sum(axis=0)
        flows = self._sampled_flows(y)
        if self.stated_sums > 1 and not (self.lacks_patterns or self.error):
            moved = conserved_sums(self.ode) @ drift(self.ode, y, p)
            flows = self._reachable_flows() if np.abs(moved).max() > 1e-9 * self.ode.fastest_rate(p) else flows
        return flows

    @cached_property
    def motions(self) -> Array:
        """Some directions in which trajectories move, as columns; none if it is large, or lacks patterns."""
        if self.lacks_patterns or self.is_large:
            return np.empty((len(self.units), 0))
        return self._flow(self.correlated, self._varied(self._p, self.correlated.shape[1]))

    def scale(self, x: Array, p: Array) -> Array:
        """The size against which the error of each present variable is measured, in each column."""
        if len(x) > DENSE_SIZE or self.error:
            return np.abs(x) + _MINOR * np.maximum(np.abs(x).max(axis=0), 1e-300)
        smallest = np.abs(self.ode.densities(self.embed(x), p)[self.rows]).min(axis=0)
        return np.abs(x) + _MINOR * np.maximum(smallest, 1e-200) * self._shares[:, None]

    def _laws_of_totals(self) -> Array:
        """The laws among the densities and the edges of stars. Some hold only where an edge's two ends agree."""
        totals, p = star_totals(self.ode)[:, self.present], [self._p, *self._settings][-1]
        y = self._evolved(
            self.starts @ np.random.default_rng(0).dirichlet([0.3] * self.starts.shape[1], 2 * len(totals)).T
        )
        directions, strengths, _ = np.linalg.svd(totals @ self._flow(y, self._varied(p, y.shape[1])))
        return directions[:, strengths < 1e-11 * self.ode.fastest_rate(p)].T @ totals * self.units

    @cached_property
    def _shares(self) -> Array:
        return np.maximum(self.units / self.units.max(), 1e-50)

    def _sampled_flows(self, y: Array) -> Array:
        """The flows at a batch of states under other parameters, in units of the fastest rate."""
        varied = [self._varied(setting, y.shape[1]) for setting in (self._p, *self._settings)]
        flows = np.hstack([self._flow(y, each) / self.ode.fastest_rates(each) for each in varied])
        if not np.isfinite(flows).all():
            raise NumericalError("the equations are not finite at these parameters")
        return flows

    def _reachable_flows(self) -> Array:
        """The same at states that trajectories can have: hops keep a density only while a cluster's marginals agree."""
        rng, count, rank = np.random.default_rng(0), len(self.units) + 10, -1
        base = self.starts[self.present] @ rng.dirichlet(np.ones(self.starts.shape[1]), count).T
        flows = self._sampled_flows(self.embed(base))
        while True:
            directions, strengths, _ = np.linalg.svd(flows / self.units[:, None], full_matrices=False)
            if rank >= (rank := int((strengths > 1e-9 * strengths[0]).sum())):
                return flows
            offsets = self.units[:, None] * (directions[:, :rank] @ rng.normal(size=(rank, count)))
            flows = self._sampled_flows(
                self.embed(base + 0.5 * offsets / (np.abs(offsets / base).max(axis=0) + 1e-300))
            )

    def _flow(self, y: Array, p: Array) -> Array:
        return self.ode.flow(y, p)[self.present]

    def _varied(self, p: Array, count: int) -> Array:
        """A batch of other parameters, if the face is invariant under them too; otherwise `p`.

        These are random, so that what is conserved only by coincidence is no law; and of moderate size, if that
        brings the rates together, so that what changes slowly is none either.
        """
        varied, own = np.repeat(p[:, None], count, axis=1), len(self.ode.parameters)
        varied[:own, 0] = np.sign(p[:own]) * np.clip(np.abs(p[:own]), 1e-2, 1e2)
        fastest, slowest = self._rates(np.column_stack([p, varied[:, 0]]))
        moderate = varied[:own, 0] if slowest[1] / fastest[1] > slowest[0] / fastest[0] / 10 else p[:own]
        varied[:own] = moderate[:, None] * np.random.default_rng(1).uniform(0.9, 1.0, (own, count))
        probes = np.repeat(self.probe[:, None], count, axis=1)
        flows, leaks = self.ode.flow(probes, varied), np.delete(drift(self.ode, probes, varied), self.rows, 0)
        is_invariant = (
            np.isfinite(flows).all()
            and not flows[~self.present].any()
            and (np.abs(leaks) < 1e-12 * fastest.min()).all()
        )
        return varied if is_invariant else np.repeat(p[:, None], count, axis=1)
