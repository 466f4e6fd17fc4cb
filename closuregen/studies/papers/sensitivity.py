"""The sensitivity of the outcome to a small, persistent error in a closure (Rogers 2011, section 3.3)."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from closuregen.groundwork import plotting
from closuregen.groundwork.errors import LimitError, ModelError, NumericalError, ParameterError
from closuregen.groundwork.inputs import known_name, number
from closuregen.groundwork.results import Result, Table
from closuregen.model import DEGREE, Dependence, evaluate
from closuregen.model.reactions import beyond_sites_and_edges
from closuregen.runs.observables import Array
from closuregen.simulation import Simulation
from closuregen.studies.papers.judging import measured_pattern

#: The most conditionals that are perturbed. Each goes up and down, in every combination.
MAX_MOVED = 6
#: There is no band if the unperturbed equations miss the measured densities by more than this, beyond their noise.
DRIFT = 0.02


@dataclass(frozen=True, eq=False)
class SensitivityBand(Result):
    """The densities that follow from neighbourhoods which are within `divergence` of the measured ones.

    Attributes
    ----------
    measured
        By state, the simulation's densities.
    unmoved
        What the equations give with the conditionals as measured: `measured` again, up to noise.
    low, high
        The least and greatest density among the outcomes.
    """

    divergence: float
    times: Array
    measured: Mapping[str, Array]
    unmoved: Mapping[str, Array]
    low: Mapping[str, Array]
    high: Mapping[str, Array]

    def table(self) -> Table:
        plain = self.to_dict()
        columns = {f"{s} {name}": plain[name][s] for s in self.measured for name in ("low", "measured", "high")}
        return Table.of_columns({"time": plain["times"]}, columns)

    def plot(self, ax: "plotting.Axes | None" = None) -> "plotting.Axes":
        """Draw each measured density in its band."""
        ax = plotting.axes(ax)
        for index, (state, measured) in enumerate(self.measured.items()):
            colour = plotting.colour(index)
            ax.plot(self.times, measured, color=colour, label=plotting.label(state))
            ax.plot(self.times, np.column_stack([self.low[state], self.high[state]]), "--", color=colour, linewidth=0.8)
            ax.fill_between(self.times, self.low[state], self.high[state], color=colour, alpha=0.15, linewidth=0)
        ax.set(xlabel="time", ylabel="density")
        ax.set_title(f"Outcomes within a KL divergence of {self.divergence:g} of the truth", fontsize="medium")
        ax.legend(frameon=False)
        return ax


def sensitivity_band(simulation: Simulation, divergence: float = 0.001, *, state: str | None = None) -> SensitivityBand:
    """The band of outcomes when the measured P(neighbour | site) is slightly wrong at all times.

    The exact equations of the densities are integrated with the conditional P(· | state) from the simulation. It is
    replaced by the Q that makes sites in that state change fastest, or slowest, with KL(Q ‖ P) at most `divergence`.

    Parameters
    ----------
    simulation
        In continuous time, with `patterns="pair"`, and with output times close enough to follow the dynamics.
    state
        Move only this state's conditional. By default, that of every state which a contact changes.

    Examples
    --------
    >>> from closuregen.simulation import simulate
    >>> run = simulate("sir", "square", parameters={"beta": 1.5}, times=np.arange(0, 20, 0.2), patterns="pair", seed=1)
    >>> band = sensitivity_band(run, 0.001)
    >>> bool(band.low["R"][-1] < run.densities["R"][-1] < band.high["R"][-1])
    True
    """
    pairs = measured_pattern(simulation, "pair").probabilities.mean
    states, times = simulation.model.states, simulation.times
    if (divergence := number(divergence, "the divergence")) < 0:
        raise ParameterError(f"the divergence must not be negative, not {divergence:g}")
    if simulation.time_step is not None or len(times) < 2:
        raise ParameterError("the band needs a simulation in continuous time, with many output times")
    spontaneous, contacts = _rates(simulation)
    movable = [index for index in range(len(states)) if contacts[index].any()]
    if state is not None:
        movable = [index for index in movable if states[index] == known_name(state, states, "state")]
    if not movable:
        raise ModelError(f"no contact changes {'a site' if state is None else repr(state)}, so nothing can be moved")
    if len(movable) > MAX_MOVED:
        raise LimitError(f"contacts change {len(movable)} states, past the limit of {MAX_MOVED}; pick one with state=")

    measured = np.column_stack(list(simulation.densities.values()))
    ends = pairs.sum(axis=2)
    conditional = _quotient(pairs, ends[:, :, None])
    degrees = _quotient(simulation.mean_degree * ends, measured)  # of the sites in each state

    def outcome(moved: Mapping[int, Array]) -> Array:
        seen = np.stack([moved.get(index, conditional[:, index]) for index in range(len(states))], axis=1)
        rates = spontaneous + np.einsum("ta,tab,abc->tac", degrees, seen, contacts)
        return _integrate(rates, times, measured[0])

    extremes = [
        [_tilted(conditional[:, index], sign * contacts[index].sum(axis=1), divergence) for sign in (-1, 1)]
        for index in movable
    ]
    outcomes = [outcome({}), *(outcome(dict(zip(movable, c, strict=True))) for c in itertools.product(*extremes))]
    if (drift := np.abs(outcomes[0] - measured).max()) > DRIFT + (simulation.nodes * simulation.runs) ** -0.5:
        raise ParameterError(
            f"with nothing moved, the equations stray from the simulation by {drift:.2g}, and so would the band; "
            "simulate with more output times, nodes or runs"
        )
    curves = (measured, outcomes[0], np.min(outcomes, axis=0), np.max(outcomes, axis=0))
    return SensitivityBand(divergence, times, *(dict(zip(states, curve.T, strict=True)) for curve in curves))


def _quotient(top: Array, bottom: Array) -> Array:
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)


def _rates(simulation: Simulation) -> tuple[Array, Array]:
    """Spontaneous rates by state and new state, and rates per edge by state, neighbour and new state."""
    model, states = simulation.model, simulation.model.states
    for rule in model.edge_rules:
        raise ModelError(f"'{rule.arrow}' changes the network; the band takes site and contact rules")
    for reaction in model.elementary_reactions:
        if what := beyond_sites_and_edges(reaction):
            raise ModelError(f"'{reaction.arrow}' {what}; the band takes site and contact rules")
    if model.depends_on & Dependence.GLOBAL:
        raise ModelError("the band takes rates that depend neither on the time nor on densities")
    for reaction in model.nonlinear_reactions:
        raise ModelError(f"the rate of '{reaction.arrow}' is not linear in n(X), so pairs do not fix it")
    for reaction in model.joint_reactions:
        raise ModelError(f"'{reaction.arrow}' changes both sites; the band takes site and contact rules")
    changes = [((*r.reactants, r.products[0]), r.rate) for r in model.elementary_reactions]
    if any(rate.has(DEGREE) for _, rate in changes) and len(simulation.graph.degree_distribution) > 1:
        raise ModelError(f"a rate depends on the degree, and those of {simulation.graph.name} differ")
    tables = {axes: np.zeros([len(states)] * axes) for axes in (2, 3)}
    for place, rate in changes:
        value = evaluate(rate, {**simulation.parameters, DEGREE.name: simulation.mean_degree})
        tables[len(place)][*map(states.index, place)] += value
    return tables[2], tables[3]


def _tilted(rows: Array, score: Array, divergence: float) -> Array:
    """Exponential tilting: for each row P, the Q ∝ P exp(s score) with the highest mean and KL(Q ‖ P) ≤ divergence."""
    from scipy.special import rel_entr

    best = np.where(rows > 0, score, score.min()).max(axis=1, keepdims=True)
    deficit = np.minimum(score - best, 0) / (np.ptp(score) or 1)

    def tilt(log_strength: Array) -> Array:
        weights = rows * np.exp(np.exp(log_strength) * deficit)
        return _quotient(weights, weights.sum(axis=1, keepdims=True))

    low, high = np.full_like(best, -60), np.full_like(best, 60)
    for _ in range(50):  # bisection, as the divergence rises with s
        middle = (low + high) / 2
        within = rel_entr(tilt(middle), rows).sum(axis=1, keepdims=True) < divergence
        low, high = np.where(within, middle, low), np.where(within, high, middle)
    return tilt(low)


def _integrate(rates: Array, times: Array, start: Array) -> Array:
    """The densities at each time, where sites change at `rates[time, old, new]`."""
    from scipy.integrate import solve_ivp
    from scipy.interpolate import PchipInterpolator

    with np.errstate(over="ignore"):  # a slope that is all but 0 is taken as 0
        between = PchipInterpolator(times, rates)  # which keeps them from going negative

    def change(time: float, densities: Array) -> Array:
        flows = densities[:, None] * between(time)
        return flows.sum(axis=0) - flows.sum(axis=1)

    span, longest = times[[0, -1]], np.diff(times).max()
    solution = solve_ivp(change, span, start, "LSODA", times, rtol=1e-7, atol=1e-10, max_step=longest)
    if not solution.success or not np.isfinite(solution.y).all():
        raise NumericalError(f"the equations of the densities could not be integrated: {solution.message}")
    return solution.y.T
