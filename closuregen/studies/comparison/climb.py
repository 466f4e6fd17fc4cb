"""Solving one closure after another, within a budget of time, until one is close enough to the simulation."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from closuregen.derivation.system import System
from closuregen.groundwork import progress
from closuregen.groundwork.errors import ClosureError, InputError, LimitError, NumericalError, note, warn
from closuregen.runtime.solution import Solution
from closuregen.simulation import Simulation
from closuregen.studies.comparison.sufficiency import Distance, Sufficiency, distance_of

#: From this many equations on, the time grows in proportion to them; and each takes at least these seconds.
_LARGE, _LEAST_SECONDS = 100_000, 3e-6


@dataclass
class Climb:
    """The closures that were tried so far, by name."""

    systems: dict[str, System] = field(default_factory=dict)
    solutions: dict[str, Solution] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)

    def add(self, name: str, system: System, solve: Callable[[System], Solution]) -> None:
        """Solve a system, or record why that failed."""
        with progress.task(f"Solving {name}"):
            try:
                self.solutions[name] = solve(system)
            except NumericalError as failure:
                self.failures[name] = str(failure)
                self.solutions.pop(name, None)
                warn(f"{name} has no result to compare: {failure}")
        self.systems[name] = system

    def ascend(
        self,
        rungs: Mapping[str, int],
        system_of: Callable[[str], System],
        solve: Callable[[System], Solution],
        budget: float,
        simulation: Simulation,
        tolerance: float | None,
    ) -> Sufficiency | None:
        """Add one after another, given their sizes. The first is added whatever it takes."""
        end, pace, refusals = time.monotonic() + budget, _LEAST_SECONDS, list[InputError]()
        distances, ending = dict[str, Distance](), "there is no larger one to try"
        for name, size in rungs.items():
            began = time.monotonic()
            try:
                if self.systems and began + size * pace > end:
                    raise progress.OutOfTimeError
                with progress.deadline(end if self.systems else None):
                    self.add(name, system := system_of(name), solve)
            except progress.OutOfTimeError:
                ending = f"the budget of {budget:g} s does not reach to {name}"
                if tolerance is None:
                    note(ending)
                break
            except (ClosureError, LimitError) as refusal:
                refusals.append(refusal)
                note(f"{name} is left out: {refusal}")
                continue
            if name in self.solutions:
                distances[name] = distance_of(self.solutions[name], len(system.variables), simulation)
            if tolerance is not None and Sufficiency(tolerance, simulation, distances).is_settled:
                break
            pace = (time.monotonic() - began) / size if size > _LARGE else pace
        if refusals and not self.systems:
            raise refusals[0]
        return None if tolerance is None else Sufficiency(tolerance, simulation, distances, ending)
