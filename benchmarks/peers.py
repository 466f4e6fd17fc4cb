"""The same work done by closuregen and by what one would otherwise use, on one core."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import closuregen as cg
from benchmarks.full_table import full_table_rhs
from benchmarks.measuring import Lines, Table, Timed, check_agreement, duration, figure, timed, verdict
from closuregen.groundwork.loading import load_source

_POWER_LAW = "power-law:2.5,min=2,max=1000"


def _line(work: str, peer: str, ours: float, theirs: float, least: float, show: Callable[[float], str]) -> Lines:
    ratio = theirs / ours
    return [[work, show(ours), peer, show(theirs), f"{figure(ratio)}×", verdict(f"{least}×", ratio >= least)]]


def _pace(seconds_an_event: float) -> str:
    return f"{figure(1 / seconds_an_event)} events/s"


def _drawn(graph: str, nodes: int) -> Any:
    """One graph of a kind, in NetworkX, for both sides to use."""
    import networkx as nx

    drawn = cg.as_graph(graph).realise(nodes, np.random.default_rng(1))
    network = nx.empty_graph(drawn.nodes)
    ends = np.arange(drawn.nodes).repeat(drawn.degrees), drawn.indices
    network.add_edges_from(np.transpose(ends).tolist())
    return network


def _simulated(model: str, graph: Any, **options: Any) -> Timed[cg.Simulation]:
    """A whole call of `simulate` for one run. The first repeat loads the compiled code."""
    return timed(lambda: cg.simulate(model, graph, runs=1, seed=1, **options), repeats=10)


def _state_at(system: cg.System, time: float, parameters: dict[str, float]) -> Any:
    run = cg.solve(system, parameters=parameters, initial={"I": 0.01}, times=[time])
    return np.array([values[-1] for values in run.variables.values()])


def sis() -> Lines:
    """From half the sites infected, which is near the steady state, to t = 30."""
    import EoN

    torus = _drawn("square", 10_000)
    ours, run = _simulated("sis", "square", size=10_000, parameters={"beta": 0.6}, initial={"I": 0.5}, times=[30])
    theirs, (times, _, infected) = timed(
        lambda: EoN.fast_SIS(torus, 0.6, 1.0, rho=0.5, tmax=30, rng=np.random.default_rng(1)), repeats=2
    )
    check_agreement(run.densities["I"][-1], infected[-1] / len(torus), 0.04)
    work = "simulate SIS, 100×100 torus, β = 0.6"
    return _line(work, "EoN `fast_SIS`", ours / run.events, theirs / (len(times) - 1), 75, _pace)


def seir() -> Lines:
    """A whole epidemic from 1% infected, with P(k) ∝ k^−2.5 from 2 to 1,000."""
    import EoN
    import networkx as nx

    network = _drawn(_POWER_LAW, 100_000)
    rates = {"beta": 0.5, "sigma": 1.0, "gamma": 1.0}
    ours, run = _simulated("seir", cg.as_graph(network), parameters=rates, initial={"I": 0.01}, times=[100])
    alone = nx.DiGraph([("E", "I", {"rate": rates["sigma"]}), ("I", "R", {"rate": rates["gamma"]})])
    induced = nx.DiGraph([(("I", "S"), ("I", "E"), {"rate": rates["beta"]})])
    start = {node: "S" if node % 100 else "I" for node in network}
    theirs, (times, recovered) = timed(
        lambda: EoN.fast_simple_contagion(network, alone, induced, start, ["R"], rng=np.random.default_rng(1))
    )
    check_agreement(run.densities["R"][-1], recovered[-1] / len(network), 0.03)
    work = "simulate SEIR, power-law network of 100,000 nodes"
    return _line(work, "EoN `fast_simple_contagion`", ours / run.events, theirs / (len(times) - 1), 50, _pace)


def _busy_sis(graph: Any, time: float, **options: Any) -> cg.Simulation:
    """One run at β = 0.6 from half the sites infected, which is near the steady state."""
    return cg.simulate(
        "sis", graph, parameters={"beta": 0.6}, initial={"I": 0.5}, times=[time], runs=1, seed=1, **options
    )


def sis_loop() -> Lines:
    """To t = 2,000. The two take turns, so that the machine's load falls on both alike."""
    from benchmarks.sis_alone import sis_alone

    torus = cg.as_graph("square").realise(10_000, np.random.default_rng(1))
    ours = theirs = math.inf
    for _ in range(15):
        seconds, run = timed(lambda: _busy_sis("square", 2000, size=10_000))
        ours = min(ours, seconds / run.events)
        seconds, (events, infected) = timed(lambda: sis_alone(torus, 0.6, 0.5, 2000))
        theirs = min(theirs, seconds / events)
    check_agreement(run.densities["I"][-1], infected, 0.03)
    check_agreement(run.events / events, 1, 0.005)
    return _line("simulate SIS on that torus for longer", "a uniformised loop for SIS alone", ours, theirs, 0.5, _pace)


def sis_sponet(graph: str, nodes: int, time: float, work: str) -> Lines:
    """sponet's noisy voter model with α = 0 is SIS. It counts no events, so both sides are credited with ours."""
    import sponet

    network = _drawn(graph, nodes)
    network.remove_nodes_from([node for node, degree in network.degree if not degree])  # sponet refuses them
    ours_graph, rng = cg.as_graph(network), np.random.default_rng(1)
    around = np.split((drawn := ours_graph.realise(None, rng)).indices, drawn.indptr[1:-1])
    rates = {"r": [[0, 0.6], [0, 0]], "r_tilde": [[0, 0], [1.0, 0]], "alpha": 0}
    model = sponet.CNVM(sponet.CNVMParameters(num_opinions=2, network=around, **rates))
    start = rng.integers(2, size=len(network))
    ours = theirs = math.inf
    for _ in range(4):
        seconds, run = timed(lambda: _busy_sis(ours_graph, time))
        ours = min(ours, seconds / run.events)
        seconds, (_, states) = timed(lambda: model.simulate(time, start, 2, rng))
        theirs = min(theirs, seconds / run.events)
    check_agreement(run.densities["I"][-1], states[-1].mean(), 3 / math.sqrt(nodes))
    return _line(work, "sponet `CNVM`", ours, theirs, 10, _pace)


def effective_degree() -> Lines:
    """SIS at β = 1.6 to t = 10, on 1,000 nodes with Kiss and Rattana's truncated power law."""
    import EoN

    network = _drawn("power-law:2,max=20,cutoff=30", 1000)

    def derived_and_solved() -> cg.Solution:
        system = cg.derive("sis", network, "effective-degree")
        return cg.solve(system, parameters={"beta": 1.6}, initial={"I": 0.01}, times=np.linspace(0, 10, 101))

    # Another model loads the libraries, and leaves nothing of this derivation in a cache.
    cg.solve(cg.derive("A + B -> B + B : 1", "regular:2", "effective-degree"), times=[1])
    ours, run = timed(derived_and_solved)
    theirs, (_, _, infected) = timed(
        lambda: EoN.SIS_effective_degree_from_graph(network, 1.6, 1.0, rho=0.01, tmax=10, tcount=101)
    )
    check_agreement(run.densities["I"], infected / len(network), 1e-5)
    work = f"derive and solve effective degree, degrees up to {max(degree for _, degree in network.degree)}"
    return _line(work, "EoN's solve", ours, theirs, 60, duration)


def rhs() -> Lines:
    """Both take the state as an array, as a solver passes it."""
    import sympy

    system = cg.derive("sis", "square", "cluster:3x3")
    y, generated = _state_at(system, 10, {"beta": 0.6}), system.module().rhs
    arguments = [[system.symbols[name] for name in system.variables], *map(system.symbols.get, system.parameters)]
    plain = sympy.lambdify(arguments, [equation.rhs for equation in system.equations], cse=True)
    ours, found = timed(lambda: generated(0.0, y, 0.6, 1.0), repeats=10, calls=500)
    theirs, expected = timed(lambda: plain(y, 0.6, 1.0), repeats=10, calls=100)
    check_agreement(found, expected, 1e-14)
    return _line("one `rhs` call, SIS 3×3", "`sympy.lambdify(cse=True)`", ours, theirs, 3, duration)


def batch() -> Lines:
    """β from 0.3 to 1, to t = 30. Both take steps of RK45 to a relative error of 1e-8, on the same module.

    The loop is timed on every fifth set, to keep the benchmark short.
    """
    from scipy.integrate import solve_ivp

    system = cg.derive("sis", "square", "cluster:2x2")
    module, rates, times = system.module(), np.linspace(0.3, 1, 1000), np.linspace(0, 30, 31)
    start = module.initial_state({"I": 0.01})

    def alone(beta: float) -> Any:
        run = solve_ivp(module.rhs, (0, 30), start, t_eval=times, args=(beta, 1.0), rtol=1e-8, atol=1e-12)
        return module.densities(run.y)["I"]

    ours, together = timed(
        lambda: cg.solve_batch(system, parameters={"beta": rates}, initial={"I": 0.01}, times=times), repeats=5
    )
    theirs, looped = timed(lambda: [alone(beta) for beta in rates[2::5].tolist()])
    check_agreement(together.densities["I"][2::5], looped, 1e-6)
    return _line(
        "1,000 parameter sets on the 2×2, as one batch", "a loop of `solve_ivp`", ours, 5 * theirs, 30, duration
    )


def node_pair() -> Lines:
    """From 10% infected to t = 10, at β = 0.4. closuregen's time includes deriving and printing."""
    import EoN
    import networkx as nx
    from sympy.core.cache import clear_cache

    network, times = nx.gnm_random_graph(200, 600, seed=1), np.linspace(0, 10, 101)

    def solved() -> cg.Solution:
        clear_cache()
        load_source.cache_clear()
        return cg.solve(
            cg.derive("sis", network, "node-pair"), parameters={"beta": 0.4}, initial={"I": 0.1}, times=times
        )

    ours, run = timed(solved, repeats=3)
    theirs, (_, _, infected) = timed(lambda: EoN.SIS_pair_based(network, 0.4, 1.0, rho=0.1, tmax=10, tcount=101))
    check_agreement(run.densities["I"], infected / 200, 1e-5)
    return _line("derive and solve SIS `node-pair`, 200 nodes", "EoN `SIS_pair_based`", ours, theirs, 100, duration)


def five_site() -> Lines:
    """SIR at t = 30 of Rogers's run. Both scale from a uniform table to a relative error of 1e-11."""
    system = cg.derive("sir", "square", "maxent:star")
    y, generated = _state_at(system, 30, {"beta": 0.15, "gamma": 0.1}), system.module().rhs
    ours, found = timed(lambda: generated(0.0, y, 0.15, 0.1), repeats=5, calls=50)
    theirs, expected = timed(lambda: full_table_rhs(y, system.variables, 0.15, 0.1))
    check_agreement(found, expected, 1e-11)
    return _line("Rogers's five-site `rhs`", "iterative scaling on the 3^13 table", ours, theirs, 100, duration)


PEERS = Table(
    "Beside the peers",
    ["work", "closuregen", "against", "which takes", "ratio", "at least"],
    {
        "sis": sis,
        "sis-loop": sis_loop,
        "sis-sponet": partial(sis_sponet, "square", 10_000, 500, "simulate SIS on that torus for longer"),
        "hubs-sponet": partial(sis_sponet, _POWER_LAW, 100_000, 50, "simulate SIS, power-law network of 100,000 nodes"),
        "seir": seir,
        "effective-degree": effective_degree,
        "node-pair": node_pair,
        "rhs": rhs,
        "batch": batch,
        "five-site": five_site,
    },
)
