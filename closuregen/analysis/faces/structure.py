"""Which states can be absent for good, and which can then invade.

A set of states is closed if no flow leads out of it; the other states are then a siphon, and stay absent. The module's
reactions say which flows there may be. Whether one vanishes at the given parameters is read from the equations: a flow
into an absent state is a sum of products, so it is exactly 0 or positive.

The closed sets can number 2 to the power of the states, so they are never listed. Among some residents, the absent
states form a graph in which X leads to Y if a trace of X feeds Y. Each strongly connected part of it is one invader.
"""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from closuregen.analysis.faces.face import Face
from closuregen.analysis.faces.flows import Flow, States, drift, kinds, random_starts, stated_flows
from closuregen.analysis.faces.mixtures import named_mixture, skewed_shares
from closuregen.analysis.faces.time_scales import TimeScales
from closuregen.groundwork.arrows import downstream
from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.ode_system import Array, Mask, ODESystem
from closuregen.runtime.starts import NamedNodes

#: Above this many variables, some patterns are rare in any state.
_MANY = 3_000
#: A drift below this share of the fastest rate may be rounding error.
_ROUNDING = 1e-13
#: The densities of each state at which a rate that holds densities is tried.
_EXTREME_SHARES = (1e-6, 1e-3, *np.linspace(0.02, 0.98, 17).tolist(), 1 - 1e-3, 1 - 1e-6)


class Invader(NamedTuple):
    """Absent states that a trace brings in, where the `residents` live.

    Attributes
    ----------
    core
        The states that produce each other, such as E and I in SEIR. None, if a pattern invades a jammed face.
    arising
        These, and all the other absent states that follow.
    accumulating
        Those of the others that stay once the core has gone, such as R.
    """

    residents: States
    core: States
    arising: States
    accumulating: States


class Structures:
    """Gives the structure of one system at any parameters. Parameters under which the same flows vanish share one.

    `nodes` has the index of each node's state, if the start names them.
    """

    def __init__(self, ode: ODESystem, nodes: NamedNodes | None) -> None:
        self.ode, self.rates, self._nodes = ode, TimeScales(ode), nodes
        self._stated = list(dict.fromkeys(stated_flows(ode)))
        probed = (each for flow in self._stated for each in (flow.needs, flow.needs | flow.counted))
        self._probed = [each for each in dict.fromkeys(probed) if len(each) < len(ode.states)]
        self._mixtures = [ode.mixture(each) for each in self._probed]
        self._absent = np.array([[state not in each for state in ode.states] for each in self._probed])
        self._known: dict[bytes, Structure] = {}

    def at(self, p: Array) -> "Structure":
        return self.each(p[:, None])[0]

    def each(self, p: Array) -> list["Structure"]:
        """The structure at each column of `p`."""
        patterns = []
        for y, absent in zip(self._mixtures, self._absent, strict=True):
            drifts = drift(self.ode, np.repeat(y[:, None], p.shape[1], axis=1), p)
            patterns.append(drifts[absent] > _ROUNDING * np.abs(drifts).max(axis=0))
        keys = [key.tobytes() for key in np.vstack([p != 0, *patterns]).T]
        for key, own in zip(keys, p.T, strict=True):
            if key not in self._known:
                self._known[key] = Structure(self.rates, own.copy(), self._stated, self._nodes)
        return [self._known[key] for key in keys]


class Structure:
    """The faces and invaders of a system, at the parameters `p` and at all under which the same flows vanish."""

    def __init__(self, rates: TimeScales, p: Array, stated: list[Flow], nodes: NamedNodes | None) -> None:
        self.ode, self.rates, self.p, self._stated, self._nodes = rates.ode, rates, p, stated, nodes
        #: Whether some sites may lie out of a start's reach.
        self.has_places = bool(nodes is not None or self.ode.nodes or self.ode.period)
        self.states = frozenset(self.ode.states)
        self.subtracted = self.ode.subtracted(p)
        self._gains: dict[Invader, list[Flow]] = {}
        self._produced: dict[States, States] = {}
        self._closures: dict[States, States] = {}
        self._faces: dict[tuple[States, bytes], Face] = {}
        self._invaders: dict[States, tuple[Invader, ...]] = {}
        self._outgrowths: dict[tuple[States, States], Array] = {}

    def ordered(self, states: Iterable[str]) -> tuple[str, ...]:
        chosen = set(states)
        return tuple(state for state in self.ode.states if state in chosen)

    def rows(self, states: Iterable[str]) -> list[int]:
        return [self.ode.states.index(state) for state in self.ordered(states)]

    def marked(self, mask: Mask) -> States:
        return frozenset(state for state, chosen in zip(self.ode.states, mask, strict=True) if chosen)

    @cached_property
    def flows(self) -> tuple[Flow, ...]:
        """The flows, without those that are seen to vanish."""
        return tuple(
            flow
            for flow in self._stated
            if flow.target in (present := flow.needs | flow.counted)
            or flow.target in self._produces(present)
            # A rate may vanish at the densities that these few states have alone, and not among others.
            or (self.ode.depends_on_densities and flow.counted and self._is_fed_by_any(flow.target))
        )

    def _is_fed_by_any(self, state: str) -> bool:
        return state in self._produces(self.states - {state})

    def closure(self, states: Iterable[str]) -> States:
        """These states, and all that can arise among them."""
        given = present = frozenset(states)
        while given not in self._closures:
            leaving = [flow for flow in self.flows if flow.needs <= present and flow.target not in present]
            is_sure = not any(flow.counted for flow in leaving)
            if arising := {flow.target for flow in leaving} if is_sure else self._produces(present):
                present |= arising
            else:
                self._closures[given] = present
        return self._closures[given]

    @cached_property
    def kinds(self) -> list[States]:
        """The sets of states within which each site stays, such as those of one age group."""
        return kinds(self.states, self._stated)

    def kin(self, states: States) -> States:
        """All the states of the kinds of site that have these."""
        return frozenset().union(*(kind for kind in self.kinds if kind & states))

    @cached_property
    def catalysed(self) -> list[str]:
        """The states that some site takes on because of another. Only these can make more of themselves."""
        return sorted({flow.target for flow in self.flows if not flow.is_spontaneous})

    def largest_without(self, state: str, preferred: Iterable[str] = ()) -> list[States]:
        """Largest closed sets that lack a state: enough to hold all that can last without it. The `preferred` go first.

        There are several where two states produce it only together.
        """
        order, found = [*preferred, *sorted(self.ode.start_rule.background), *sorted(self.states)], list[States]()
        for first in order:
            if not any(first in each for each in found) and state not in (present := self.closure([first])):
                for other in order:
                    if other not in present and state not in (grown := self.closure(present | {other})):
                        present = grown
                found.append(present)
        return found

    def face(self, states: States) -> Face:
        """The face of a closed set."""
        if (states, b"") not in self._faces:
            self._faces[states, b""] = Face(self.rates, self.p, self.flows, states, None, self._possible)
        return self._faces[states, b""]

    def face_of(self, y: Array, p: Array, states: States, negligible: float = 0.0) -> Face:
        """The smallest face with these states, and the variables of `y` above a `negligible` share of their units."""
        face = self.face(self.closure(states))
        present = face.present & (np.abs(y) > negligible * np.abs(face.even))
        if self.ode.is_signed or face.error or not present.any():
            return face
        if (
            self.ode.densities(y, p)[self.rows(states)].min() < 0.1 * negligible**0.5
        ):  # a state on its way out has not jammed
            return face
        with suppress(NumericalError):
            # A large system has many rare patterns, so it is taken to lack them only where that stops every reaction.
            if len(y) > _MANY and self.ode.flow(np.where(present, np.abs(y), 0.0), p).any():
                return face
            while (missing := face.present & ~present).any():
                fed = self.ode.flow(np.where(present, np.maximum(y, 1e-3 * face.embed(face.units)), 0.0), p) != 0
                if not (fed & missing).any():
                    key = face.states, present.tobytes()
                    return self._faces.setdefault(key, Face(self.rates, p, self.flows, face.states, present))
                present |= fed & missing
        return face

    def invaders(self, residents: States) -> tuple[Invader, ...]:
        """All that can be brought into a closed set."""
        if residents not in self._invaders:
            brings = {state: self.closure(residents | {state}) for state in sorted(self.states - residents)}
            seeds = [frozenset([state]) for state in brings]
            # Two states that convert residents only together may spread as pairs, though neither does alone.
            seeds += [flow.needs - residents for flow in self.flows if flow.source in residents]
            found = {}
            for seed in filter(None, seeds):
                arising = self.closure(residents | seed) - residents
                core = frozenset(s for s in arising if s in seed or seed & brings[s])
                if core not in found and (len(seed) == 1 or not any(seed <= brings[state] for state in seed)):
                    left = self._accumulating(residents, arising - core, brings)
                    left = frozenset() if self.are_kept_apart(residents, core, left) else left
                    found[core] = Invader(residents, core, arising, left)
            self._invaders[residents] = tuple(found.values())
        return self._invaders[residents]

    def gains(self, invader: Invader) -> list[Flow]:
        """The flows into an invader's core. Without one, it cannot grow."""
        present = invader.residents | invader.arising
        if invader not in self._gains:
            self._gains[invader] = [
                flow
                for flow in self.flows
                if flow.target in invader.core and flow.source not in invader.core and flow.needs <= present
                if (flow.needs | flow.counted) & invader.arising  # the residents alone produce none
            ]
        return self._gains[invader]

    def may_jam(self, invader: Invader) -> bool:
        """Whether a trace, or one that it brings, can come to a halt without dying out, as a cascade does."""
        leaving = {f.source for f in self.flows if f.is_spontaneous}
        following = (each for each in self.invaders(invader.residents) if each.arising < invader.arising)
        cores = invader.core.union(*(each.core for each in following if self.gains(each)))
        return not invader.core or not cores <= leaving

    def outgrowth(self, residents: States, core: States) -> Array:
        """A mixture of residents and invaders, with all the patterns that they can come to form."""
        if (residents, core) not in self._outgrowths:
            y = self.ode.start({s: 0.2 / len(residents) for s in residents} | {s: 0.8 / len(core) for s in core})
            self._outgrowths[residents, core] = self._filled(y)
        return self._outgrowths[residents, core]

    def at_named_nodes(self, states: States, kept: States) -> Array | None:
        """A mixture of some states with all that they can form, if nodes are named and those in `kept` stay so."""
        if self._nodes is None or not (kept or len(self.kinds) > 1):
            return None
        return self._filled(named_mixture(self.ode, self._nodes, self.kinds, dict.fromkeys(states, 1.0), kept))

    @cached_property
    def _possible(self) -> Mask | bool:
        """The variables that are not ruled out by the kinds of any named nodes."""
        mixture = self.at_named_nodes(self.states, frozenset())
        return mixture is None or mixture != 0

    def _filled(self, y: Array) -> Array:
        """A state a short time later, when it has each pattern that it can ever have."""
        count, step = 0, 0.2 / self._fastest
        while count < (count := int(np.count_nonzero(y))):
            flow = self.ode.flow(y, self.p)
            y = y + flow * min(step, 0.5 / np.max(-flow[y > 0] / y[y > 0], initial=1e-300))
        return y

    def are_kept_apart(self, residents: States, core: States, others: States) -> bool:
        """Whether the states that invaders bring never come to touch the residents, as two reactants on a catalyst."""
        if not others or self.ode.is_signed or not any(flow.counted for flow in self.flows):
            return False
        both, *alone = (self.ode.mixture(each) != 0 for each in (residents | others, residents, others))
        mixed = both & ~np.any(alone, axis=0)
        with suppress(NumericalError):
            return bool(mixed.any() and not self.outgrowth(residents, core)[mixed].any())
        return False

    def is_conserved(self, states: States, among: States) -> bool:
        """Whether the total density of some states is constant on the face of a closed set."""
        if not any(flow.needs <= among and {flow.source, flow.target} & states for flow in self.flows):
            return True
        points = self.face(among).correlated
        total = drift(self.ode, points, self.p)[self.rows(states)].sum(axis=0)
        terms = np.abs(self.ode.flow(points, self.p)).sum(axis=0).max()
        if self.ode.time_step is not None:  # the flow is then a difference of two states
            terms += 1 / self.ode.time_step
        return bool(np.abs(total).max() <= _ROUNDING * max(terms, self._noise))

    @cached_property
    def left_behind(self) -> States:
        """The states into which an invader turns residents, and that stay once it has gone."""
        background = self.ode.start_rule.background
        faces = {self.closure([*background, *state]) for state in ((), *zip(self.catalysed))}
        invaders = (each for residents in faces for each in self.invaders(residents))
        left = (each.accumulating & self.downstream(each.residents) for each in invaders if self.gains(each))
        return frozenset().union(*left)

    @cached_property
    def removed(self) -> States:
        """Those of them that nothing can convert, not even the invader, such as R in SIR."""
        return self.left_behind - {flow.source for flow in self.flows}

    def downstream(self, states: Iterable[str]) -> States:
        """These states, and all that a site in one of them can come to have."""
        return frozenset(downstream(states, {(flow.source, flow.target) for flow in self.flows}))

    def _accumulating(self, residents: States, others: States, brings: Mapping[str, States]) -> States:
        return frozenset(
            state
            for state in others
            if all(state in brings[other] for other in brings[state] - residents)
            and self.is_conserved(brings[state] - residents, brings[state])
        )

    @cached_property
    def _fastest(self) -> float:
        return float(self.rates(self.p[:, None])[0][0])

    @cached_property
    def _noise(self) -> float:
        """The size of terms that may cancel in a drift: none, unless a probability is found by subtraction."""
        return self._fastest if self.subtracted.any() else 0.0

    def _produces(self, present: States) -> States:
        """The other states that arise at once among these."""
        if present not in self._produced:
            ode, fastest = self.ode, self._fastest
            count = 1 if len(present) == 1 else 12 if self._noise else 2
            drifts = drift(ode, random_starts(ode, present, count), self.p)
            # Terms that cancel leave errors of either sign, whereas a tiny rate is positive in every mixture.
            is_fed = (drifts > _ROUNDING * fastest).any(axis=1) | (drifts > _ROUNDING * self._noise).all(axis=1)
            unfed = self.states - present - self.marked(np.asarray(is_fed))
            waiting = [flow for flow in self._stated if flow.needs <= present and flow.target in unfed]
            counted = present & frozenset().union(*(flow.counted for flow in waiting))
            if ode.depends_on_densities and counted and len(present) > 1:  # a rate may set in near the boundary alone
                skewed = [ode.start(skewed_shares(present, one, share)) for one in counted for share in _EXTREME_SHARES]
                is_fed |= (drift(ode, np.array(skewed).T, self.p) > _ROUNDING * fastest).any(axis=1)
            self._produced[present] = self.marked(np.asarray(is_fed)) - present
        return self._produced[present]
