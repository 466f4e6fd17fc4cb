"""The driver: from a model, a graph and a closure to a closed system."""

from dataclasses import replace
from fractions import Fraction

import sympy

from closuregen.closures.protocol import Closure
from closuregen.closures.registry import ClosureLike, as_closure, objection_of, suitable_closures
from closuregen.derivation.system import System
from closuregen.graphs import Graph, GraphLike, as_graph
from closuregen.groundwork.errors import ClosureError, ParameterError, recorded_warnings
from closuregen.groundwork.inputs import number, whole_number
from closuregen.groundwork.progress import task
from closuregen.hierarchies.problem import Problem
from closuregen.model import Model, ModelLike, as_model
from closuregen.model.placing import placed


def derive(
    model: ModelLike,
    graph: GraphLike,
    closure: ClosureLike,
    *,
    reduced: bool = False,
    time_step: float | str | Fraction | None = None,
    size: int | None = None,
    weighted: bool = False,
    directed: bool = False,
) -> System:
    """Derive the exact equations of a process on a graph, and close them.

    Parameters
    ----------
    model
        A built-in's name, a file's path, the text of the reactions, or a `Model`.
    graph
        A name such as `"square"` or `"regular:4"`, a file's path, a `Lattice` or a `networkx.Graph`; or a dict with
        one of these for each layer.
    closure
        A name such as `"pair"` or `"cluster:3x3"`, or a `Closure`.
    reduced
        Eliminate the variables that conservation laws fix.
    time_step
        Derive the synchronous, discrete-time process with this step.
    size
        The number of nodes, for the closures that count them.
    weighted, directed
        Keep the weights of a network's edges, or their direction, for `node-mean-field` and `node-pair`.

    Examples
    --------
    >>> derive("sis", graph="square", closure="cluster:2x2").variables
    ('p_SS_SS', 'p_SS_SI', 'p_SS_II', 'p_SI_IS', 'p_SI_II', 'p_II_II')
    """
    problem = problem_of(as_model(model), as_graph(graph, weighted=weighted, directed=directed), time_step, size)
    with recorded_warnings() as said:
        closure = _suitable(as_closure(closure), problem)
        with task(f"Deriving {closure.name}"):
            system = System.of(closure.close(problem))
            if reduced:
                from closuregen.derivation.reduction import reduce  # it loads the printers

                system = reduce(system)
    assumptions = dict.fromkeys((*problem.model.assumptions, *problem.graph.assumptions, *system.assumptions, *said))
    return replace(system, assumptions=tuple(assumptions))


def problem_of(model: Model, graph: Graph, time_step: float | str | Fraction | None, size: int | None) -> Problem:
    """What a closure is given, once it is checked."""
    size = None if size is None else whole_number(size, "the size", least=2)
    return Problem(*placed(model, graph), _exact_step(time_step), size)


def _suitable(closure: Closure, problem: Problem) -> Closure:
    if objection := objection_of(closure, problem):
        others = suitable_closures(problem)
        raise ClosureError(
            f"{closure.name} does not suit {problem.model.name} on {problem.graph.name}: {objection}. "
            + (f"These do: {', '.join(others)}" if others else "No closure does")
        )
    return closure


def _exact_step(time_step: float | str | Fraction | None) -> sympy.Rational | None:
    if time_step is None:
        return None
    value = number(time_step, "the time step")
    if value <= 0:
        raise ParameterError(f"the time step must be positive, not {value:g}")
    simple = Fraction(value).limit_denominator(10**6)
    return sympy.Rational(simple if float(simple) == value else Fraction(repr(value)))
