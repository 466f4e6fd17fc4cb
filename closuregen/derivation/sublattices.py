"""The systems with a short period, by which a uniform state is tested against sublattice order."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from closuregen.closures.cluster import Cluster
from closuregen.closures.registry import as_closure
from closuregen.derivation.marginals import Marginals
from closuregen.equations.closed import Equations
from closuregen.equations.tables import Tables
from closuregen.graphs import Lattice
from closuregen.graphs.shapes import Shape
from closuregen.groundwork import progress
from closuregen.groundwork.errors import ClosureError, LimitError, recorded_warnings
from closuregen.hierarchies.patches.lattice_region import LatticeRegion
from closuregen.hierarchies.problem import Problem
from closuregen.model import Dependence
from closuregen.runtime.ode_system import ODESystem
from closuregen.runtime.structure import Sublattices

#: The most configurations of a cluster, times the sites of a period.
MAX_SIZE = 10_000


def sublattices(system: Equations, solvable: Callable[[Equations], ODESystem]) -> Iterator[Sublattices]:
    """One for each period that is tried, from the shortest. It has no system if the closure cannot give that."""
    lattice, region = system.graph, system.region
    assert isinstance(lattice, Lattice)
    is_cluster = isinstance(region, LatticeRegion) and system.closure.startswith("cluster:")
    sites = len(region.sites) if region else 2
    for side in _periods(lattice):
        periodic, found = lattice.with_period([side] * lattice.dimension), None
        is_cheap = len(system.states) ** sites * side**lattice.dimension * len(lattice.sites) <= MAX_SIZE
        if Dependence.SUM in system.model.depends_on:  # each state of the second shell is then listed
            is_cheap &= len(system.states) ** max(lattice.degree_distribution) ** 2 <= MAX_SIZE
        if is_cheap and (is_cluster or system.closure in ("mean-field", "pair")) and not system.time_step:
            cells = [site if len(lattice.sites) > 1 else site[:-1] for site in region.sites] if region else []
            closure, problem = (
                Cluster(Shape(cells)) if is_cluster else as_closure(system.closure),
                Problem(system.model, periodic),
            )
            with suppress(ClosureError, LimitError), recorded_warnings(silent=True), progress.reported_to(None):
                found = None if closure.objection(problem) else closure.close(problem)
        yield Sublattices(periodic.name, *((solvable(found), _sources(found, system)) if found else ()))


def _periods(lattice: Lattice) -> list[int]:
    """A cell's own sites may differ, and so may alternate cells. Odd loops favour three sublattices."""
    import networkx as nx

    torus = lattice.torus([2 + 2 * max(abs(step) for *_, cell in lattice.bonds for step in cell)] * lattice.dimension)
    has_odd_loops = not nx.is_bipartite(nx.Graph(torus.simple.ends().tolist()))
    return [*[1] * (len(lattice.sites) > 1), 2, *[3] * has_odd_loops]


def _sources(periodic: Equations, uniform: Equations) -> np.ndarray:
    """For each variable with a period, the uniform system's variable of the same configuration."""
    form, marginals, found = periodic.form, Marginals(uniform), list[np.ndarray]()
    assert isinstance(form, Tables) and form.frame
    for table in form.clusters:
        matrix = marginals.of_sites(list(map(form.frame.end, table.region.sites)))
        assert matrix is not None
        codes = np.ravel_multi_index(tuple(table.representatives.T), [len(uniform.states)] * len(table.region.sites))
        found += itertools.repeat(matrix[codes].argmax(axis=1), int(np.prod(form.frame.lattice.period)))
    return np.concatenate(found)
