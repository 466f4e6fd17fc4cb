import pickle
import subprocess
import sys
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from closuregen.graphs import Lattice, as_graph, known_graphs, names, register_lattice
from closuregen.groundwork.errors import GraphError, InputError


@pytest.mark.parametrize("name", [*known_graphs(), "poisson:2.5,max=9", "power-law:2.5,min=2,max=50,mirrored"])
def test_a_graph_is_named_by_the_string_that_gives_it(name):
    graph = as_graph(name)
    assert graph.name == name
    assert pickle.loads(pickle.dumps(graph)) == graph and hash(graph) == hash(as_graph(name))


def test_needed_values_go_by_position_or_by_key():
    assert as_graph("power-law:2, 20, cutoff=30") == as_graph("power-law:exponent=2,cutoff = 30,max=20")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("sqare", "did you mean 'square'"),
        ("Kagome", "did you mean 'kagome'"),
        ("regualr:3", "did you mean 'regular:3'"),
        ("smallworld:4,0.1", "did you mean 'small-world:4,0.1'"),
        ("peyrard:sqare", "did you mean 'peyrard:square'"),
        ("xyzzy", "choose from chain"),
        ("", "unknown graph"),
        ("square:100", "--size"),
        ("regular", "like regular:4"),
        ("regular:2.5", "whole number"),
        ("regular:4,5", "one too many"),
        ("regular:1e9", "limit"),
        ("poisson:nan", "number"),
        ("poisson:-1", "between"),
        ("degrees:2=0.5,4=0.6", "sum to 1.1"),
        ("degrees:2=0.5,2=0.5", "twice"),
        ("degrees:2=1.5,4=-0.5", "between 0 and 1"),
        ("degrees:0=1", "no edges"),
        ("power-law:2", "no value for max"),
        ("power-law:2,max=20,cutof=3", r"did you mean 'cutoff'\?$"),
        ("power-law:2.5,1,20", "'20' needs a name"),
        ("small-world:3,0.1", "even"),
        ("small-world:4,2", "between 0 and 1"),
        ("complete:1", "2 or more"),
        ([(0, 1)], "not a list"),
        (np.ones((2, 3)), "square"),
        (np.array([[0, np.nan], [1, 0]]), "not a number"),
        (nx.empty_graph(3), "no edges"),
    ],
)
def test_a_bad_graph_is_refused_with_a_way_out(name, message):
    with pytest.raises(InputError, match=message):
        as_graph(name)


PIECES = [*"0124,,==./-e ", "max", "min", "cutoff", "mirrored", "1e308", "1e-320", "²", "٣"]


@settings(max_examples=200)
@given(st.sampled_from(sorted(names._FAMILIES)), st.lists(st.sampled_from(PIECES), max_size=7))
def test_any_values_give_a_graph_or_one_of_our_errors(family, pieces):
    try:
        graph = as_graph(f"{family}:{''.join(pieces)}")
    except InputError as error:
        assert family in str(error)
    else:
        assert sum(graph.degree_distribution.values()) == 1 and graph.mean_degree > 0


def test_a_missing_file_gets_the_nearest_one(tmp_path):
    (tmp_path / "contacts.csv").write_text("1,2\n")
    with pytest.raises(GraphError, match=r"no file .* did you mean 'contacts\.csv'"):
        as_graph(tmp_path / "contact.csv")
    with pytest.raises(GraphError, match="folder"):
        as_graph(tmp_path)
    with pytest.raises(GraphError, match="not one"):
        as_graph("square", columns="1,2")


def test_a_registered_lattice_is_found_by_name(monkeypatch):
    monkeypatch.setattr(names, "_named", dict(names._named))
    register_lattice(lattice := Lattice("zigzag", [(0, 0, (1,)), (0, 0, (2,))]))
    assert as_graph("zigzag") is lattice and "degree 4" in known_graphs()["zigzag"]
    with pytest.raises(GraphError, match="built in"):
        register_lattice(Lattice("square", lattice.bonds))


@pytest.mark.filterwarnings("ignore:.*(was|were) dropped")
def test_a_networkx_graph_keeps_any_labels_and_its_isolated_nodes():
    graph = nx.MultiDiGraph([("a", (0, 1)), ((0, 1), "a"), (3, 3), (3, "a")])
    graph.add_edge(frozenset(), "a", weight=0)
    network = as_graph(graph)
    assert dict(zip(network.labels, network.adjacency.degrees, strict=True)) == {
        "a": 2,
        (0, 1): 1,
        3: 1,
        frozenset(): 0,
    }
    assert "1 self-loop, 1 repeat, 1 zero-weight edge, direction" in network.note


@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.coo_matrix, sparse.lil_array, sparse.triu, np.asarray])
@pytest.mark.filterwarnings("ignore:.*(was|were) dropped")
def test_a_matrix_gives_the_graph_of_networkx(kind):
    graph = nx.karate_club_graph()
    network = as_graph(kind(nx.to_numpy_array(graph)))
    assert np.array_equal(network.adjacency.indices, nx.to_scipy_sparse_array(graph).indices)


@pytest.mark.filterwarnings("ignore:.*(was|were) dropped")
def test_a_network_counts_its_own_edges_between_degrees():
    graph = nx.karate_club_graph()
    expected = {(k, m): Fraction(n, 156) for k, row in nx.degree_mixing_dict(graph).items() for m, n in row.items()}
    assert as_graph(graph).edge_degrees() == expected


def test_named_graphs_load_no_heavy_library():
    code = (
        "import sys; from closuregen.graphs import *; as_graph('kagome').symmetries; coefficients('square');"
        "coefficients('regular:4'); print(*{'networkx', 'scipy', 'sympy', 'numba', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "\n"
