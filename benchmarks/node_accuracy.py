"""The figures of docs/validation.md on closures on networks: `python -m benchmarks.node_accuracy`."""

import itertools
import warnings

import networkx as nx
import numpy as np

import closuregen as cg


def coauthors() -> nx.Graph:
    """1,500 papers, each by two to five authors of one of 30 fields. One field is far busier than the rest."""
    random, graph = np.random.default_rng(1), nx.Graph()
    shares = np.arange(1.0, 3001) ** -0.5
    for size in random.integers(2, 6, 1500):
        field = random.integers(30) if random.random() < 0.6 else 0
        own = shares[field::30]
        graph.add_edges_from(itertools.combinations(field + 30 * random.choice(100, size, False, own / own.sum()), 2))
    return graph


CLOSURES = ["compact-pairwise", "heterogeneous-pairwise", "node-pair"]
NETWORKS = {
    "co-authors in fields of unequal activity": coauthors,
    "communities of 20 with few links between": lambda: nx.random_partition_graph([20] * 100, 0.25, 5e-4, 1),
    "hubs and triangles (Holme and Kim)": lambda: nx.powerlaw_cluster_graph(2000, 2, 0.8, seed=1),
    "points in a square, joined if near": lambda: nx.random_geometric_graph(2000, 0.031, seed=1),
    "random edges": lambda: nx.gnm_random_graph(2000, 6000, seed=1),
    "characters of *Les Misérables*": lambda: nx.Graph(nx.les_miserables_graph().edges),
}


def main() -> None:
    warnings.simplefilter("ignore", cg.ClosuregenWarning)
    for name, make in NETWORKS.items():
        network = cg.as_graph(make())
        degrees = network.adjacency.degrees.astype(float)
        excess = np.mean(degrees**2) / degrees.mean() - 1
        for model, beta in (("sis", 2.5 / excess), ("sir", 3 / (excess - 1))):
            options = {"parameters": {"beta": beta}, "initial": {"I": 0.02}, "times": np.linspace(0, 20, 41)}
            errors = cg.compare(model, network, CLOSURES, runs=400_000 // network.nodes, seed=1, **options).errors
            print(
                "|",
                " | ".join(
                    [
                        f"{name}, {network.nodes:,} nodes" * (model == "sis"),
                        model.upper(),
                        *(f"{e:.3f}" for e in errors.values()),
                    ]
                ),
                "|",
            )


if __name__ == "__main__":
    main()
