"""Adjacency matrices, and the formats that other programs write."""

import networkx as nx
import numpy as np
import pytest
import scipy.io
from network_samples import rows

from closuregen.graphs import as_graph


@pytest.mark.parametrize(
    "text",
    [
        "0 1 1 0\n1 0 1 0\n1 1 0 1\n0 0 1 0\n",
        "0,1,1,0\n0,0,1,0\n0,0,0,1\n0,0,0,0\n",
        "0;2,5;1;0\n2,5;0;1;0\n1;1;0;1\n0;0;1;0\n",
        "0 2,5 1 0\n2,5 0 1 0\n1 1 0 1\n0 0 1 0\n",
        "[[0 1 1 0]\n [1 0 1 0]\n [1 1 0 1]\n [0 0 1 0]]\n",
        "a,b,c,d\n0,1,1,0\n1,0,1,0\n1,1,0,1\n0,0,1,0\n",
        "V1,V2,V3,V4\n0,1,1,0\n1,0,1,0\n1,1,0,1\n0,0,1,0\n",
        "0,1,2,3\n0,1,1,0\n1,0,1,0\n1,1,0,1\n0,0,1,0\n",
        "a,0,1,1,0\nb,1,0,1,0\nc,1,1,0,1\nd,0,0,1,0\n",
        ",0,1,2,3\n0,0,1,1,0\n1,1,0,1,0\n2,1,1,0,1\n3,0,0,1,0\n",
        "id,X1,X2,X3,X4\n1,0,1,1,0\n2,1,0,1,0\n3,1,1,0,1\n4,0,0,1,0\n",
        "a b c d\na 0 1 1 0\nb 1 0 1 0\nc 1 1 0 1\nd 0 0 1 0\n",
        "\ta\tb\tc\td\na\t\t1\t1\t\nb\t1\t\t1\t\nc\t1\t1\t\t1\nd\t\t\t1\t\n",
        "Who meets whom,,,,\n,d,c,b,a\na,0,1,1,-\nb,0,1,-,1\nc,1,-,1,1\nd,-,1,0,0\n",
        ",a,b,c,d\na,FALSE,TRUE,TRUE,FALSE\nb,TRUE,FALSE,TRUE,FALSE\nc,TRUE,TRUE,FALSE,TRUE\nd,FALSE,FALSE,TRUE,FALSE\n",
        "0\n1 0\n1 1 0\n0 0 1 0\n",
        "%MatrixMarket matrix coordinate pattern symmetric\n% c\n\n4 4 4\n2 1\n3 1\n3 2\n4 3",
        "*Vertices 4\n*Matrix\n0 1 1 0\n1 0 1 0\n1 1 0 1\n0 0 1 0\n",
        '% c\n*network n\n*vertices 4\n1 "a b" 0.1 0.2\n*arcs\n1 2 2 c Red\n1 4 0\n'
        "*edgeslist\n3 1 2 4\n*partition p\n*vertices 4\n1\n",
        'Creator "x"\ngraph\n[\n# c\nnode [ id 1 label "é ]" graphics [ id 7 ] ]'
        + " node [ id 2 ] node [ id 3 ] node [ id 4 ]\n"
        + rows("edge [ source {} target {} ]") * 2
        + "edge [ source 1 target 4 value 0.0 ] ]",
    ],
)
def test_every_form_of_a_matrix_and_the_marked_formats_give_the_same_graph(read, text):
    adjacency = read(text).adjacency
    assert (adjacency.indptr.tolist(), adjacency.indices.tolist()) == ([0, 2, 4, 7, 8], [1, 2, 0, 2, 0, 1, 3, 2])


def write_market(graph, path):
    with open(path, "wb") as file:
        scipy.io.mmwrite(file, nx.to_scipy_sparse_array(graph))


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph])
@pytest.mark.parametrize(
    "write",
    [
        nx.write_gml,
        nx.write_graphml_xml,
        nx.write_pajek,
        write_market,
        lambda graph, path: np.savetxt(path, nx.to_numpy_array(graph)),
    ],
)
@pytest.mark.filterwarnings("ignore:.*(was|were) dropped")
def test_what_the_libraries_write_is_read_back(tmp_path, write, kind):
    graph = kind(nx.relabel_nodes(nx.les_miserables_graph(), {"Valjean": "Jean Valjean é"}))
    graph.add_node("Alone")
    expected = as_graph(graph)
    graph.add_edge("Alone", "Cosette", weight=0)
    write(graph, tmp_path / "net")
    network = as_graph(tmp_path / "net")
    assert (network.nodes, network.adjacency.edges) == (78, 254)
    assert np.array_equal(network.adjacency.indices, expected.adjacency.indices)
    assert isinstance(network.labels, range) or network.labels == list(graph)


def test_adjacency_lists_and_konect_headers_keep_every_node(read):
    assert read("# c\n1 2 3\n2 3\n3 4\n4\n5\n", "net.adjlist").adjacency.degrees.tolist() == [2, 2, 3, 1, 0]
    assert read("% sym unweighted\n% 4 5 5\n" + rows("{} {}")).adjacency.degrees.tolist() == [2, 2, 3, 1, 0]
    assert read("% bip unweighted\n1 1\n1 2\n2 2\n").adjacency.degrees.tolist() == [2, 1, 1, 2]
