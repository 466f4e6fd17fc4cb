"""Graphs: lattices and their symmetries, random graphs, network files, and clustering coefficients."""

from closuregen.graphs.base import Adjacency, Graph
from closuregen.graphs.clustering import Coefficients, coefficients
from closuregen.graphs.generic import Generic
from closuregen.graphs.households import Households
from closuregen.graphs.lattice import Lattice
from closuregen.graphs.layers import Layers
from closuregen.graphs.names import GraphLike, as_graph, known_graphs, register_lattice
from closuregen.graphs.network import Edges, Network
from closuregen.graphs.network_files import read_network
from closuregen.graphs.random_graphs import Complete, DegreeDistribution, RandomRegular
from closuregen.graphs.small_world import SmallWorld
from closuregen.graphs.starts import node_labels, node_states
from closuregen.graphs.symmetry import Site
from closuregen.graphs.tabulated import Tabulated

__all__ = [
    "Adjacency",
    "Coefficients",
    "Complete",
    "DegreeDistribution",
    "Edges",
    "Generic",
    "Graph",
    "GraphLike",
    "Households",
    "Lattice",
    "Layers",
    "Network",
    "RandomRegular",
    "Site",
    "SmallWorld",
    "Tabulated",
    "as_graph",
    "coefficients",
    "known_graphs",
    "node_labels",
    "node_states",
    "read_network",
    "register_lattice",
]
