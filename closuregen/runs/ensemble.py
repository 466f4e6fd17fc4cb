"""How a user asks for random runs to be made."""

import secrets
from concurrent.futures import Executor
from dataclasses import dataclass

from closuregen.groundwork.executors import ExecutorLike, as_executor
from closuregen.groundwork.inputs import Number, whole_number

#: By default there are enough runs for this many nodes in all, within the two bounds.
DEFAULT_NODES_IN_ALL, FEWEST_RUNS, MOST_RUNS = 200_000, 4, 1000


@dataclass(frozen=True)
class Ensemble:
    """How many independent runs are made, how large, from which random numbers, and where.

    It is made once, from the arguments of a public function or the options of a command, which have the same names.

    Attributes
    ----------
    size, runs
        The number of nodes and of runs; None where the user left it open.
    seed
        Fixes every run, whichever worker makes it.
    executor
        None for the cores of this machine.

    Examples
    --------
    >>> Ensemble.of(size=1e4, seed=1)
    Ensemble(size=10000, runs=None, seed=1, executor=None)
    """

    size: int | None
    runs: int | None
    seed: int
    executor: Executor | None

    @classmethod
    def of(
        cls,
        size: Number | None = None,
        runs: float | None = None,
        seed: int | None = None,
        executor: ExecutorLike | None = None,
    ) -> "Ensemble":
        """The checked arguments. Without a seed, one is drawn, of the 53 bits that survive JSON."""
        return cls(
            None if size is None else whole_number(size, "size"),
            None if runs is None else whole_number(runs, "runs"),
            secrets.randbits(53) if seed is None else whole_number(seed, "the seed", least=0),
            as_executor(executor),
        )

    def runs_on(self, nodes: int) -> int:
        """The runs that were asked for, or else the default for a graph of this size."""
        return self.runs or min(max(DEFAULT_NODES_IN_ALL // nodes, FEWEST_RUNS), MOST_RUNS)
