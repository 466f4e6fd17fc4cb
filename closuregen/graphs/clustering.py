"""The clustering coefficients θ, α and γ of Peyrard, Dieckmann and Franc."""

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from closuregen.graphs.base import Adjacency, Graph
from closuregen.graphs.generic import Generic
from closuregen.graphs.households import Households
from closuregen.graphs.lattice import Lattice
from closuregen.graphs.names import GraphLike, as_graph
from closuregen.graphs.network import Network
from closuregen.graphs.random_graphs import Complete, DegreeDistribution
from closuregen.graphs.shells import BATCH, Integers, ShellSearch, lattice_tally, triangles
from closuregen.graphs.small_world import SmallWorld
from closuregen.graphs.tabulated import Tabulated
from closuregen.groundwork import plotting, progress
from closuregen.groundwork.errors import GraphError, ParameterError, quote
from closuregen.groundwork.inputs import whole_number
from closuregen.groundwork.results import Cell, Result, Table

#: The edge visits after which counting stops, and the centres so far become a sample. It limits work, not time, so
#: that every machine gives the same result.
EXACT_WORK = 80_000_000
MIN_BATCHES = 24
#: The size of the one graph on which an ensemble is sampled, and how many of its nodes are centres.
SAMPLE_EDGES = 1_000_000
SAMPLE_CENTRES = 50_000

Weight = Fraction | float
#: The three weights at one distance, and their standard errors.
Weights = tuple[tuple[Weight, ...], tuple[float, ...]]

_NO_ERROR = (0.0, 0.0, 0.0)
_TREE: Weights = ((Fraction(0), Fraction(0), Fraction(1)), _NO_ERROR)


@dataclass(frozen=True)
class Coefficients(Result):
    """The size, degrees and clustering of a graph. A counted value is a `Fraction`, and a sampled one a float.

    Attributes
    ----------
    nodes, edges
        None where the graph is infinite or can have any size.
    degrees
        The share of nodes with each degree.
    theta
        The share of triples that close into a triangle.
    alpha, gamma
        Take every ordered pair (j, k) at distance d, which is 2 for `alpha` and 3 for `gamma`, and set aside one
        neighbour of j that leads to k. These are the shares of the others at distance d − 1, d and d + 1 from k.
        They are (0, 0, 1) where there are no others, and empty beyond the `reach` that was asked for.
    theta_error, alpha_error, gamma_error
        Standard errors; 0 where the value is exact.
    """

    graph: str
    nodes: int | None
    edges: int | None
    mean_degree: Fraction
    degrees: Mapping[int, Fraction] = field(repr=False)
    theta: Weight
    alpha: tuple[Weight, ...]
    gamma: tuple[Weight, ...]
    theta_error: float
    alpha_error: tuple[float, ...]
    gamma_error: tuple[float, ...]

    @property
    def exact(self) -> bool:
        """Whether nothing was sampled."""
        return all(isinstance(value, Fraction) for value in (self.theta, *self.alpha, *self.gamma))

    @property
    def mean_square_degree(self) -> Fraction:
        """The second moment of the degrees."""
        return sum((degree**2 * share for degree, share in self.degrees.items()), Fraction(0))

    def to_dict(self) -> dict[str, Any]:
        errors = {"theta": self.theta_error, "alpha": list(self.alpha_error), "gamma": list(self.gamma_error)}
        return {
            "graph": self.graph,
            "nodes": self.nodes,
            "edges": self.edges,
            "mean_degree": float(self.mean_degree),
            "mean_square_degree": float(self.mean_square_degree),
            "degrees": {str(degree): float(share) for degree, share in self.degrees.items()},
            "theta": float(self.theta),
            "alpha": list(map(float, self.alpha)),
            "gamma": list(map(float, self.gamma)),
            "exact": self.exact,
            "standard_errors": errors,
        }

    def table(self) -> Table:
        counts = {"nodes": self.nodes, "edges": self.edges}
        counts |= {"smallest degree": min(self.degrees), "largest degree": max(self.degrees)}
        names = ["mean degree", "mean square degree", "theta", *(f"alpha_{d}" for d in (1, 2, 3))]
        names += [f"gamma_{d}" for d in (2, 3, 4)]
        values = [self.mean_degree, self.mean_square_degree, self.theta, *self.alpha, *self.gamma]
        errors = [0.0, 0.0, self.theta_error, *self.alpha_error, *self.gamma_error]
        rows: list[list[Cell]] = [[name, count, "", None] for name, count in counts.items()]
        for name, value, error in zip(names, values, errors, strict=False):
            short = isinstance(value, Fraction) and 1 < value.denominator < 10_000
            rows.append(
                [name, float(value), str(value) if short else "", None if isinstance(value, Fraction) else error]
            )
        width = 3 if self.exact else 4
        return Table(["quantity", "value", "fraction", "standard error"][:width], [row[:width] for row in rows])

    def plot(self, ax: "plotting.Axes | None" = None) -> "plotting.Axes":
        """Draw the degree distribution, on logarithmic axes where it has hubs."""
        ax = plotting.axes(ax)
        shares = {degree: float(share) for degree, share in self.degrees.items()}
        if max(shares) > max(50, 10 * float(self.mean_degree)):
            shares.pop(0, None)
            ax.loglog(list(shares), list(shares.values()), ".")
        else:
            ax.bar(list(shares), list(shares.values()))
            ax.set_xlim(min(shares) - 1.5, max(shares) + 1.5)
            ax.locator_params(axis="x", integer=True)
        ax.set(xlabel="degree", ylabel="share of nodes")
        ax.set_title(plotting.label(self.graph))
        return ax


def coefficients(graph: GraphLike, *, reach: int = 3, seed: int = 0) -> Coefficients:
    """Count the clustering coefficients of a graph, or sample them where it is large.

    Parameters
    ----------
    graph
        Anything that `as_graph` takes.
    reach
        The largest distance to look at: 1 for θ alone, which is quick, 2 for α too, and 3 for γ too.
    seed
        Chooses the sample. The same seed gives the same result.

    Examples
    --------
    >>> counted = coefficients("triangular")
    >>> print(counted.theta, *counted.alpha)
    2/5 1/10 2/5 1/2
    """
    if reach not in (1, 2, 3):
        raise ParameterError(f"reach must be 1, 2 or 3, not {quote(reach)}")
    graph, seed = as_graph(graph), whole_number(seed, "the seed", least=0)
    if isinstance(graph, Lattice) and graph.period:  # a finite one is a network, and any other nearly the plain lattice
        graph = Network(graph.name, graph.torus(graph.period), range(graph.nodes)) if graph.nodes else graph.uniform
    estimates: list[Weights] = [*_estimates(graph, int(reach), seed)[: int(reach)], ((), ()), ((), ())]
    (theta, theta_error), (alpha, alpha_error), (gamma, gamma_error) = estimates[:3]
    edges = None if graph.nodes is None else round(graph.nodes * graph.mean_degree / 2)
    size = (graph.name, graph.nodes, edges, graph.mean_degree, graph.degree_distribution)
    return Coefficients(*size, theta[1], alpha, gamma, theta_error[1], alpha_error, gamma_error)


def _estimates(graph: Graph, reach: int, seed: int) -> list[Weights]:
    """One estimate for each distance, up to `reach` at least. Each is the same whatever the reach."""
    match graph:
        case Generic():
            raise GraphError("the coefficients of 'generic' are symbols; name a graph, such as square or regular:4")
        case DegreeDistribution():
            return [_TREE] * 3
        case Complete():
            return [_from_theta(Fraction(graph.size > 2)), _TREE, _TREE]
        case Households():
            return [_from_theta(Fraction(max(graph.household_sizes) > 2)), _TREE, _TREE]
        case Tabulated():
            return [_from_theta(graph.theta), (graph.alpha, _NO_ERROR), (graph.gamma, _NO_ERROR)]
        case Lattice():
            return [_counted(row) for row in lattice_tally(graph, reach)]
        case SmallWorld(rewiring=0):
            ring = graph.realise(5 * graph.degree, np.random.default_rng(seed))
            return [_counted(row) for row in ShellSearch(ring, reach).tally(np.array([0]))]
        case SmallWorld():
            return [_from_theta(graph.theta), *(_of_ensemble(graph, d, seed) for d in range(2, reach + 1))]
        case Network():
            return [_of_network(graph.adjacency.simple, d, seed) for d in range(1, reach + 1)]
    return [_of_ensemble(graph, d, seed) for d in range(1, reach + 1)]


def _from_theta(theta: Fraction) -> Weights:
    """The exact weights at distance 1, given the clustering coefficient."""
    return (Fraction(0), theta, 1 - theta), _NO_ERROR


def _counted(row: Integers) -> Weights:
    total = int(row.sum())
    return (tuple(Fraction(int(count), total) for count in row), _NO_ERROR) if total else _TREE


def _of_network(adjacency: Adjacency, distance: int, seed: int) -> Weights:
    degrees = adjacency.degrees.astype(np.int64)
    if distance == 1 and (closed := triangles(adjacency)) is not None:
        return _from_theta(Fraction(6 * closed, int(degrees @ (degrees - 1)) or 1))
    # A few hubs can hold much of a tally, so they are all counted and only the other nodes are sampled.
    hubs, others = np.split(np.argsort(-degrees, kind="stable")[: np.count_nonzero(degrees)], [2 * BATCH])
    search = ShellSearch(adjacency, distance)
    certain = sum((search.tally(hubs[i : i + BATCH])[-1] for i in range(0, len(hubs), BATCH)), np.zeros(3, dtype=int))
    others = np.random.default_rng(seed).permutation(others)
    sample = _sample(search, (others[i : i + BATCH] for i in range(0, len(others), BATCH)))
    if len(sample) * BATCH >= len(others):
        return _counted(certain + sample.sum(axis=0))
    return _sampled(sample + certain * BATCH / len(others), len(sample) * BATCH / len(others))


@functools.lru_cache(maxsize=32)
def _of_ensemble(graph: Graph, distance: int, seed: int) -> Weights:
    rng = np.random.default_rng(seed)
    degree = max(float(graph.mean_degree), 2)
    adjacency = graph.realise(None if graph.nodes else round(max(2 * SAMPLE_EDGES / degree, 3 * degree)), rng).simple
    if adjacency.nodes < MIN_BATCHES * BATCH or not graph.is_random:
        return _of_network(adjacency, distance, seed)
    # Nearby nodes of a ring share edges, so batches of consecutive nodes are nearly independent of one another.
    starts = rng.permutation(adjacency.nodes // BATCH)[: SAMPLE_CENTRES // BATCH] * BATCH
    return _sampled(_sample(ShellSearch(adjacency, distance), (start + np.arange(BATCH) for start in starts)), 0)


def _sample(search: ShellSearch, batches: Iterable[Integers]) -> Integers:
    """The outermost row of each batch's tally, for as many batches as the work allows."""
    rows = []
    with progress.task(f"Counting pairs at distance {search.reach}") as advance:
        for centres in batches:
            rows.append(search.tally(centres)[-1])
            advance(1)
            if search.work > EXACT_WORK and len(rows) >= MIN_BATCHES:
                break
    return np.array(rows, dtype=np.int64).reshape(-1, 3)


def _sampled(rows: np.ndarray, covered: float) -> Weights:
    """The ratio estimate from batches that are the share `covered` of all, with its linearised standard error."""
    totals = rows.sum(axis=1)
    if not totals.any():
        return (0.0, 0.0, 1.0), _NO_ERROR
    weights = rows.sum(axis=0) / totals.sum()
    spread = (rows - totals[:, None] * weights).std(axis=0, ddof=1)
    return tuple(weights.tolist()), tuple((spread * np.sqrt((1 - covered) / len(rows)) / totals.mean()).tolist())
