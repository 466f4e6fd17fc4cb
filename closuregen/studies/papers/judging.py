"""A closure's estimate of a pattern's probabilities, compared with simulation (Rogers 2011, section 3.2)."""

import functools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from closuregen.groundwork import plotting
from closuregen.groundwork.errors import ClosureError, NumericalError, ParameterError, quote, suggest, warn
from closuregen.groundwork.inputs import one_or_many
from closuregen.groundwork.results import Cell, Result, Table, as_lists
from closuregen.runs.default_times import durations
from closuregen.runs.measurement import Configuration
from closuregen.runs.observables import Array
from closuregen.simulation import Measurement, Simulation

#: From the measured tables at one time, by their labels, to a table with an axis for each site of the pattern.
Guess = Callable[[Mapping[str, Array]], ArrayLike]

MEASURED = "measured"


@dataclass(frozen=True, eq=False)
class Judgement(Result):
    """The probability of each state at one site of a pattern, given the other sites: measured, and guessed.

    Attributes
    ----------
    given
        The states of the other sites, in order.
    measured, standard_errors
        With a row for each time and a column for each state. NaN where `given` does not occur.
    guesses
        The same, by closure. A row need not sum to 1: that is one way for a closure to be wrong.
    errors
        By closure, the sum over states of |guess - measured|, averaged over the output times in proportion to
        how often `given` occurs at each.
    """

    pattern: str
    given: tuple[str, ...]
    states: tuple[str, ...]
    times: Array
    measured: Array
    standard_errors: Array | None
    guesses: Mapping[str, Array]
    errors: Mapping[str, float]

    def to_dict(self) -> dict[str, Any]:
        return {
            "pattern": self.pattern,
            "given": list(self.given),
            "times": self.times.tolist(),
            "measured": self._by_state(self.measured),
            "standard_errors": self._by_state(self.standard_errors),
            "guesses": {name: self._by_state(rows) for name, rows in self.guesses.items()},
            "errors": dict(self.errors),
        }

    def table(self) -> Table:
        columns = {
            f"{state} {name}": values
            for name, rows in {MEASURED: self.measured, **self.guesses}.items()
            for state, values in self._by_state(rows).items()
        }
        return Table.of_columns({"time": self.times.tolist()}, columns)

    def plot(self, ax: "plotting.Axes | None" = None) -> "plotting.Axes":
        """Stack the probabilities: a panel for the truth, and one for each guess with the truth dotted over it."""
        ax = plotting.axes(ax)
        ax.set_axis_off()
        panels = {MEASURED: self.measured, **self.guesses}
        colours = [plotting.colour(index) for index in range(len(self.states))]
        top = max(np.nanmax(rows.sum(axis=1)) for rows in panels.values())
        pitch = 1 / (len(panels) - 0.18)
        for index, (name, rows) in enumerate(panels.items()):
            panel = ax.inset_axes((index * pitch, 0, 0.82 * pitch, 0.8))
            areas = panel.stackplot(self.times, rows.T, colors=colours, alpha=0.8)
            if index:
                panel.plot(self.times, self.measured.cumsum(axis=1), ":", color="black", linewidth=1)
            title = f"{name}\nerror {self.errors[name]:.2g}" if index else f"{name}\n"
            panel.set_title(plotting.label(title), fontsize="small")
            panel.set(xlabel="time", ylim=(0, 1.03 * min(top, 2)), ylabel="" if index else "probability")
            panel.margins(x=0)
            panel.tick_params(labelleft=not index)
            panel.spines[["top", "right"]].set_visible(False)
        heading = plotting.label(f"P( · | {', '.join(self.given)}) on the pattern '{self.pattern}'")
        labels = map(plotting.label, self.states)
        ax.legend(areas, labels, title=heading, loc="upper center", ncols=8, frameon=False, borderaxespad=-1)
        return ax

    def _by_state(self, rows: Array | None) -> dict[str, list[Cell]]:
        columns = np.full(self.measured.shape, np.nan).T if rows is None else rows.T
        return as_lists(dict(zip(self.states, columns, strict=True)))


def judge_closure(
    simulation: Simulation,
    closures: str | Iterable[str] | Mapping[str, str | Guess] = ("maxent-triangle:3", "maxent-triangle", "kirkwood"),
    *,
    pattern: str = "triangle",
    given: Configuration | None = None,
    pairs: str | None = None,
) -> Judgement:
    """Compare a pattern's measured table with the one that each closure predicts from the measured pairs.

    Parameters
    ----------
    simulation
        One that measured the pattern.
    closures
        `kirkwood`, the product of the pairs over that of the shared sites, which on an open triple is `pair`;
        `maxent-triangle`, iterative scaling; or `maxent-triangle:3`, its first three fits. A mapping from labels may
        also hold functions, which take the measured tables at one time, by label, and return the pattern's table.
    given
        States for all the pattern's sites but one. By default a triple's first two sites are the two ends of the
        model's first contact, with the site that changes in the middle.
    pairs
        The label of the measured pair table to guess from. By default each edge has its own marginal of the
        pattern's table, as in Rogers's Fig. 6a, so that the formula alone is judged.

    Examples
    --------
    >>> from closuregen.simulation import simulate
    >>> run = simulate("sir", "triangular", parameters={"beta": 1}, times=range(6), patterns="triangle", seed=1)
    >>> errors = judge_closure(run).errors
    >>> errors["maxent-triangle"] < errors["kirkwood"]
    True
    """
    measurement = measured_pattern(simulation, pattern)
    fixed = measurement.codes(_first_contact(simulation, measurement) if given is None else given)
    if len(fixed) != measurement.size - 1:
        raise ParameterError(f"given must fix all but one of the {measurement.size} sites of {pattern!r}")
    if pairs is not None and measured_pattern(simulation, pairs).size != 2:
        raise ParameterError(f"pairs must be the label of a pattern of two sites, which {pairs!r} is not")
    if not isinstance(closures, Mapping):
        closures = {getattr(closure, "__name__", str(closure)): closure for closure in one_or_many(closures)}

    tables = {label: each.probabilities.mean for label, each in simulation.patterns.items()}
    cut = tuple(fixed.get(site, slice(None)) for site in range(measurement.size))
    weights = tables[pattern][:, *cut].sum(axis=1)
    states, (free,) = measurement.states, set(range(measurement.size)) - set(fixed)
    condition = {site: states[fixed[site]] for site in sorted(fixed)}
    if not weights.any():
        raise ParameterError(f"no copy of {pattern!r} had the states {condition} at any of the output times")
    means, errors = zip(*(measurement.probability({free: state}, given=condition) for state in states), strict=True)
    truth, seen = np.column_stack(means), np.flatnonzero(weights)

    guesses = {}
    for name, closure in closures.items():
        guess = closure if callable(closure) else _formula(closure, measurement, pattern, pairs, set(fixed))
        guesses[name] = np.full_like(truth, np.nan)
        for row in seen:
            now = {label: table[row] for label, table in tables.items()}
            try:
                joint = np.asarray(guess(now), dtype=float)
            except NumericalError:  # iterative scaling stalls where a few counts force an entry to 0
                continue
            if joint.shape != now[pattern].shape:
                raise ClosureError(f"{name!r} gives a table of shape {joint.shape}, not {now[pattern].shape}")
            if not np.isfinite(joint[cut]).all():
                raise NumericalError(f"the guess of {name!r} is not finite at time {simulation.times[row]:g}")
            # A closure stands in for the joint probability, so it is divided by what is known, and not normalised.
            known = now[pairs][*fixed.values()] if pairs and _is_edge(measurement, set(fixed)) else weights[row]
            guesses[name][row] = joint[cut] / known
        if len(failed := seen[np.isnan(guesses[name][seen, 0])]) == len(seen):
            raise NumericalError(f"the guess of {name!r} did not converge at any time")
        if len(failed):
            warn(
                f"the guess of {name!r} did not converge at {len(failed)} of the times, first at "
                f"{simulation.times[failed[0]]:g}, and is left out there; more nodes or runs fill the tables better"
            )
    gaps = {name: np.ma.masked_invalid(np.abs(rows - truth).sum(axis=1)) for name, rows in guesses.items()}
    spans = durations(simulation.times)
    return Judgement(
        pattern=pattern,
        given=tuple(condition.values()),
        states=states,
        times=simulation.times,
        measured=truth,
        standard_errors=None if errors[0] is None else np.column_stack(errors),
        guesses=guesses,
        errors={name: float(np.ma.average(gap, weights=weights * spans)) for name, gap in gaps.items()},
    )


def measured_pattern(simulation: Simulation, label: str) -> Measurement:
    """A pattern that a simulation must have measured."""
    if not isinstance(simulation, Simulation):
        raise ParameterError(f"this takes the result of simulate, not {quote(simulation)}")
    if label not in simulation.patterns:
        raise ParameterError(f"the simulation did not measure {quote(label)}; run it with patterns=[{quote(label)}]")
    return simulation.patterns[label]


def _first_contact(simulation: Simulation, measurement: Measurement) -> Configuration:
    contacts = [each for each in simulation.model.elementary_reactions if each.size == 2 and len(each.changing) == 1]
    if measurement.size != 3 or not contacts:
        raise ParameterError(f"say which states are given, as in given={{0: {measurement.states[0]!r}, ...}}")
    return {0: contacts[0].reactants[1], 1: contacts[0].reactants[0]}


def _is_edge(measurement: Measurement, sites: set[int]) -> bool:
    return sites in map(set, measurement.edges)


def _formula(name: str, measurement: Measurement, pattern: str, pairs: str | None, fixed: set[int]) -> Guess:
    formulas: dict[str, Callable[[Mapping[tuple[int, ...], Array]], Array]] = {
        "pair": _product,
        "kirkwood": _product,
        "maxent-triangle": _scaled,
        "maxent-triangle:3": functools.partial(_scaled, fits=3),
    }
    if name not in formulas:
        raise ClosureError(f"no formula to judge is called {quote(name)}{suggest(str(name), formulas)}")
    sites = set(range(measurement.size))
    if {site for edge in measurement.edges for site in edge} != sites:
        raise ClosureError(f"{name!r} guesses from pairs of neighbours, and a site of {pattern!r} has no neighbour")
    # The edge along which the event fires is fitted last.
    edges = sorted((tuple(sorted(edge)) for edge in measurement.edges), key=lambda edge: set(edge) == fixed)

    def guess(tables: Mapping[str, Array]) -> Array:
        own = tables[pattern]
        return formulas[name]({edge: tables[pairs] if pairs else own.sum(tuple(sites - {*edge})) for edge in edges})

    return guess


def _product(marginals: Mapping[tuple[int, ...], Array]) -> Array:
    """Π P(x_i, x_j) / Π P(x_i)^(edges at i - 1)."""
    sites = range(max(map(max, marginals)) + 1)
    joint, met = np.ones(1), set()
    for edge, table in marginals.items():
        factor = np.expand_dims(table, [site for site in sites if site not in edge])
        joint = joint * factor
        for site, other in (edge, edge[::-1]):
            if site in met:
                single = factor.sum(axis=other, keepdims=True)
                joint = np.divide(joint, single, out=np.zeros_like(joint), where=single > 0)
            met.add(site)
    return joint


def _scaled(marginals: Mapping[tuple[int, ...], Array], fits: int | None = None) -> Array:
    from closuregen.closures.scaling import maximum_entropy

    return maximum_entropy(marginals, fits=fits, tolerance=1e-8, max_sweeps=1000)
