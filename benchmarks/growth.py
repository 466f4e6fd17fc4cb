"""How time and memory grow with the size of a simulation, a network file and a cluster."""

import math
import os
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import closuregen as cg
from benchmarks.measuring import Lines, Table, duration, figure, memory, peak_memory, timed, verdict

#: Sites times the length of a run. SIS in its steady state here makes about one event a site in a unit of time.
_SITE_TIME = 30_000_000


def simulation(size: int) -> Lines:
    """One run of SIS on the square lattice at β = 0.6, with the building of the torus."""
    run = partial(cg.simulate, "sis", "square", parameters={"beta": 0.6}, initial={"I": 0.5}, runs=1, seed=1)
    run(size=100, times=[1])  # loads the compiled code
    seconds, result = timed(lambda: run(size=size, times=[_SITE_TIME / size]))
    pace = figure(result.events / seconds)
    return [[f"{result.nodes:,}", figure(result.events), duration(seconds), pace, memory(peak_memory())]]


def surface_reaction(size: int) -> Lines:
    """One run of the Ziff–Gulari–Barshad model at y = 0.5, whose reactions take up to four sites.

    kmcos runs beside it if `KMCOS_PYTHON` names a Python that has it, with gfortran in the same folder.
    """
    run = partial(cg.simulate, "zgb", "square", parameters={"y": 0.5}, initial={"C": 0}, runs=1, seed=1)
    run(size=100, times=[1])  # loads the compiled code
    seconds, result = timed(lambda: run(size=size, times=[_SITE_TIME / size]))
    pace = result.events / seconds
    cells = [f"{result.nodes:,}", figure(result.events), duration(seconds), figure(pace), memory(peak_memory())]
    peer = "not run"
    if python := os.environ.get("KMCOS_PYTHON"):
        words = [python, Path(__file__).with_name("kmcos_zgb.py"), str(math.isqrt(size)), str(_SITE_TIME / size)]
        with tempfile.TemporaryDirectory() as folder:
            own = os.environ | {"PATH": f"{Path(python).parent}{os.pathsep}{os.environ['PATH']}"}
            printed = subprocess.run(words, cwd=folder, env=own, capture_output=True, text=True, check=True).stdout
        theirs, oxygen = map(float, printed.split()[-2:])
        assert abs(oxygen - result.densities["O"][-1]) < 6 / math.sqrt(size)
        peer = f"{figure(theirs / seconds)}×"
    return [[*cells, peer]]


def edge_list(count: int) -> Lines:
    """Reading random edges between numbered nodes, with a mean degree of 10."""
    rng, read = np.random.default_rng(1), cg.read_network
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "edges.txt")
        with path.open("w") as file:
            for _ in range(100):  # in parts, which leaves the peak of memory to the reader
                file.writelines(map("{} {}\n".format, *rng.integers(count // 5, size=(2, count // 100)).tolist()))
        seconds, _ = timed(lambda: read(path), repeats=2)
    return [[f"{count:,}", duration(seconds), duration(seconds / count), memory(peak_memory())]]


def node_pairs(edges: int, skew: float) -> Lines:
    """SIS at β = 0.4 from 2% to t = 10, at a mean degree of 6. The nth node has edges in proportion to n^-skew."""
    from scipy import sparse

    rng, nodes = np.random.default_rng(1), edges // 3
    shares = np.arange(1.0, nodes + 1) ** -skew
    ends = rng.choice(nodes, edges, p=shares / shares.sum()), rng.integers(nodes, size=edges)
    matrix = sparse.coo_array((np.ones(edges), ends), (nodes, nodes)).tocsr()
    network = cg.as_graph(1 * (matrix + matrix.T > 0))
    del matrix, ends
    deriving, system = timed(lambda: cg.derive("sis", network, "node-pair"))
    options = {"parameters": {"beta": 0.4}, "initial": {"I": 0.02}, "times": np.linspace(0, 10, 101)}
    seconds = deriving + timed(lambda: cg.solve(system, **options)).seconds
    sizes = f"{edges:,}", f"{network.adjacency.degrees.max():,}", f"{len(system.variables):,}"
    return [
        [
            *sizes,
            duration(seconds),
            duration(seconds / edges),
            memory(peak_memory()),
            verdict("2 GB", peak_memory() < 2e9),
        ]
    ]


def front(shape: str, period: str, most_seconds: float | None = None) -> Lines:
    """SIS at β = 1 from a band four sites wide to t = 30, with its derivation."""

    def solved() -> cg.Solution:
        system = cg.derive("sis", f"square:{period}", f"cluster:{shape}")
        return cg.solve(system, parameters={"beta": 1}, initial={"I": "x < 4"}, until=30)

    seconds, run = timed(solved)
    is_met = most_seconds and seconds < most_seconds and peak_memory() < 1e9
    target = verdict(f"{duration(most_seconds)} and 1 GB", bool(is_met)) if most_seconds else ""
    sizes = shape.replace("x", "×"), period.replace("x", "×"), f"{len(run.variables):,}"
    return [[*sizes, duration(seconds), duration(seconds / run.profiles["I"][0].size), memory(peak_memory()), target]]


def _derived(shape: str) -> cg.System:
    system = cg.derive("sis", "square", f"cluster:{shape}")
    system.python()
    return system


def cluster(shape: str) -> Lines:
    """SIS on the square lattice."""
    for closure in ("cluster:3", "cluster:8"):  # loads the libraries and the templates
        cg.derive("sis", "chain", closure).module()
    seconds, system = timed(lambda: _derived(shape))
    module = system.module()
    y = module.initial_state({"I": 0.3})
    call = timed(lambda: module.rhs(0.0, y, 0.6, 1.0), repeats=5, calls=1 + 10_000 // len(y)).seconds
    times = map(duration, (seconds, seconds / len(y), call))
    return [[shape.replace("x", "×"), f"{len(y):,}", *times, memory(peak_memory())]]


def threshold(shape: str, most_seconds: float) -> Lines:
    """The threshold of SIS on a block, with its derivation."""
    seconds, found = timed(lambda: cg.threshold(_derived(shape), "beta"))
    target = verdict(f"{duration(most_seconds)} and 4 GB", seconds < most_seconds and peak_memory() < 4e9)
    return [[shape.replace("x", "×"), f"{found.invasion:.6f}", duration(seconds), memory(peak_memory()), target]]


SIMULATIONS = Table(
    "Large simulations",
    ["sites", "events", "time", "events a second", "peak memory"],
    {f"sites-1e{power}": partial(simulation, 10**power) for power in (4, 5, 6, 7)},
)
SURFACE_REACTIONS = Table(
    "Simulating reactions of several sites",
    ["sites", "events", "time", "events a second", "peak memory", "ratio to kmcos"],
    {f"zgb-1e{power}": partial(surface_reaction, 10**power) for power in (4, 6)},
)
CLUSTERS = Table(
    "Large clusters",
    ["cluster", "equations", "derive and emit", "per equation", "one `rhs`", "peak memory"],
    {shape: partial(cluster, shape) for shape in ("2x2", "2x3", "3x3", "3x4", "4x4", "4x5", "5x5")},
)
SPACE = Table(
    "Clusters in space",
    ["cluster", "period", "equations", "derive and solve", "per position", "peak memory", "target"],
    {
        f"{row[0]}-on-{row[1]}": partial(front, *row)
        for row in [("3x3", "200x1", 20), ("3x3", "800x1"), ("2x2", "50x50"), ("2x2", "100x100", 60)]
    },
)
NODES = Table(
    "Node by node",
    ["edges", "largest degree", "equations", "derive and solve", "per edge", "peak memory", "under"],
    {
        f"{kind}-1e{power}": partial(node_pairs, 10**power, skew)
        for kind, skew in (("nodes", 0.0), ("hubs", 0.7))
        for power in (4, 5, 6)
    },
)
THRESHOLD = Table(
    "The largest thresholds",
    ["cluster", "β", "time", "peak memory", "target"],
    {"4x5-threshold": partial(threshold, "4x5", 30), "5x5-threshold": partial(threshold, "5x5", 600)},
)
FILES = Table(
    "Large network files",
    ["edges", "time", "per edge", "peak memory"],
    {f"edges-1e{power}": partial(edge_list, 10**power) for power in (5, 6, 7)},
)
