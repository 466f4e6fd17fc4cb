"""An invariant face of the state space: variables that are all 0 and stay so, since nothing else feeds them."""

from functools import cached_property

import numpy as np

from closuregen.analysis.faces.flows import States, conserved_sums, drift
from closuregen.analysis.faces.laws import Laws
from closuregen.analysis.faces.newton import DENSE_SIZE, RootProblem
from closuregen.analysis.faces.relaxation import Relaxation, classes_of
from closuregen.analysis.faces.stars import local_jacobian, star_totals, stars_among
from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.arrays import Matrix
from closuregen.runtime.ode_system import Array, Mask, ODESystem
from closuregen.runtime.time_scale import random_weights

#: A variable below this share of the smallest density needs no relative accuracy.
_MINOR = 1e-9
#: Above this many variables, even a sparse Jacobian costs too much to build.
_LARGEST_JACOBIAN = 20_000


class Face:
    """The states of the system in which only `states` occur, and only the variables marked `present`.

    Those are by default all that hold no other state. One that `lacks_patterns` has fewer: its states occur, but
    some pattern of them does not, as two empty neighbours where dimers have landed.

    `p` holds parameters at which the face is invariant.
    """

    def __init__(self, ode: ODESystem, p: Array, states: States, present: Mask | None = None) -> None:
        self.ode, self.states, self.lacks_patterns = ode, states, present is not None
        self.rows = [row for row, state in enumerate(ode.states) if state in states]
        self.even = ode.mixture(states)
        self.present = (self.even != 0) | (len(states) == len(ode.states)) if present is None else present
        if present is None and (stars := stars_among(ode, self.rows, p)) is not None:
            self.present = stars
        self._settings = [p]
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

    def remembers(self, p: Array) -> bool:
        """Whether all sites are alike, and their network stays as earlier events have left it."""
        return len(self.states) == 1 and not (self.is_point or self.lacks_patterns) and self.is_static(p)

    def embed(self, x: Array) -> Array:
        """The whole state, or batch, from its present variables."""
        y = np.zeros((len(self.present), *x.shape[1:]))
        y[self.present] = x
        return y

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
        names = [self.ode.states[row] for row in self.rows]
        mixes = np.random.default_rng(0).dirichlet(np.full(len(names), 8.0), min(len(names) ** 2, 30) + len(names))
        return np.array([self.ode.start(dict(zip(names, mix, strict=True))) for mix in mixes]).T

    @cached_property
    def correlated(self) -> Array:
        """States that have no symmetry, in which no terms cancel: mixtures of those, a short time later."""
        return self._evolved((self.starts + np.roll(self.starts, 1, axis=1))[:, : len(self.rows) + 2] / 2)

    def _evolved(self, y: Array) -> Array:
        p = self._settings[0]
        for _ in range(0 if self.lacks_patterns or self.is_point else 2):
            flow = self.ode.flow(y, p) * self.present[:, None]
            y = y + flow * 0.2 / max(np.max(-flow[y > 0] / y[y > 0], initial=0), self.ode.fastest_rate(p))
        return y * self.present[:, None]

    @cached_property
    def probe(self) -> Array:
        """One of those."""
        return self.correlated[:, 0].copy()

    @cached_property
    def conserved(self) -> Array:
        """The sums of its densities that stay constant, as columns of weights for all the system's states."""
        p, points = self._settings[0], self.correlated
        directions, strengths, _ = np.linalg.svd(drift(self.ode, points, self._varied(p, points.shape[1]))[self.rows])
        moving = (strengths > 1e-12 * min(self.ode.fastest_rate(p), 1e2)).sum()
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
        return self.free_densities > 0 or self.laws(self._settings[0]).depend_on_start

    def is_static(self, p: Array) -> bool:
        """Whether nothing moves on it."""
        if self.ode.changing_edges:  # the graph of the start may happen to be in balance
            return not self.ode.flow(self.probe * (1 + random_weights(len(self.probe))[0] / 4), p).any()
        return self.is_point or not self.ode.flow(self.probe, p).any()

    def laws(self, p: Array) -> Laws:
        """The conservation laws. Most large systems get none, since Krylov methods preserve them anyway."""
        is_large = len(self.units) > DENSE_SIZE or self.ode.is_matrix_free
        has_stars = self.ode.local_jacobian
        if is_large and not has_stars:
            return Laws.none(len(self.units))
        if self._laws is not None and (len(self._laws) == 1 or self._laws.hold(self._flow(self.probe, p))):
            return self._laws
        if self._laws is not None:  # a rate that was 0 has been switched on
            self._settings = [*self._settings[-3:], p]

        starts = self.starts[self.present][:, : 0 if self.lacks_patterns else None]  # those have every pattern
        laws = Laws.none(len(self.units)) if is_large else Laws.of(self._flows_anywhere(p), self.units, starts)
        self._laws = Laws.spanned_by([laws.rows, self._laws_of_totals()], self.units, starts) if has_stars else laws
        return self._laws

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
        """Some directions in which trajectories move, as columns. There are none to be had where patterns lack."""
        points = self.correlated[:, : 0 if self.lacks_patterns else None]
        return (
            self._flow(points, self._varied(self._settings[0], points.shape[1]))
            if points.size
            else points[self.present]
        )

    def scale(self, x: Array, p: Array) -> Array:
        """The size against which the error of each present variable is measured."""
        if len(x) > DENSE_SIZE or self.error:
            return np.abs(x) + _MINOR * (np.abs(x).max() or 1.0)
        smallest = np.abs(self.ode.densities(self.embed(x), p)[self.rows]).min()
        return np.abs(x) + _MINOR * max(smallest, 1e-200) * self._shares

    def problem(self, p: Array, fastest_rate: float) -> RootProblem:
        """The problem of finding a steady state on the face, in its present variables."""
        ode, present = self.ode, self.present

        def derivative(x: Array) -> Matrix:
            return ode.flow_jacobian(self.embed(x), p, present)

        return RootProblem(
            lambda x: self._flow(self.embed(x), p),
            derivative if ode.jacobian and ode.size <= _LARGEST_JACOBIAN else None,
            fastest_rate,
            self.laws(p),
            lambda x: self.scale(x, p),
            local=(lambda x: self.local_jacobian(x, p)) if ode.local_jacobian else None,
        )

    def relaxation(self, p: Array) -> Relaxation:
        """The same problem, in a large cluster."""
        multiplicity = classes_of(self.ode).multiplicity[self.present]

        def exit_rates(x: Array) -> Array:
            exits = classes_of(self.ode).exit_rates(0.0, self.embed(x), p)[self.present]
            # That of an absorbing configuration is tiny, and changes with the density of the others.
            return np.asarray(np.maximum(exits, 2e-2 * exits.mean()))

        return Relaxation(lambda x: self._flow(self.embed(x), p), exit_rates, multiplicity, multiplicity.dot)

    def local_jacobian(self, x: Array, p: Array) -> Matrix:
        """The sparse part of the Jacobian among the present variables."""
        return local_jacobian(self.ode, self.embed(x), p)[self.present][:, self.present]

    def _laws_of_totals(self) -> Array:
        """The laws among the densities and the edges of stars. Some hold only where an edge's two ends agree."""
        totals, p = star_totals(self.ode)[:, self.present], self._settings[-1]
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
        varied = [self._varied(setting, y.shape[1]) for setting in self._settings]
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

        These are random, so that what is conserved only by coincidence is no law; and of moderate size, so that what
        changes slowly is none either.
        """
        varied, own = np.repeat(p[:, None], count, axis=1), len(self.ode.parameters)
        moderate = np.sign(p[:own]) * np.clip(np.abs(p[:own]), 1e-2, 1e2)
        varied[:own] = moderate[:, None] * np.random.default_rng(1).uniform(0.9, 1.0, (own, count))
        probes = np.repeat(self.probe[:, None], count, axis=1)
        flows, leaks = self.ode.flow(probes, varied), np.delete(drift(self.ode, probes, varied), self.rows, 0)
        is_invariant = np.isfinite(flows).all() and not flows[~self.present].any() and (np.abs(leaks) < 1e-12).all()
        return varied if is_invariant else p
