"""Adjacency matrices, and the formats that other programs write."""

import networkx as nx
import numpy as np
import pytest
import scipy.io
from network_samples import rows, weights_of

from closuregen.graphs import as_graph
from closuregen.groundwork.errors import GraphError


@pytest.mark.parametrize(
    "text",
    [
        "0 1 1 0\n1 0 1 0\n1 1 0 1\n0 0 1 0\n",
        "0,1,1,0\n0,0,1,0\n0,0,0,1\n0,0,0,0\n",
        "0;2,5;1;0\n2,5;0;1;0\n1;1;0;1\n0;0;1;0\n",
        "0 2,5 1 0\n2,5 0 1 0\n1 1 0 1\n0 0 1 0\n",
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


def gexf(edges, attributes=""):
    nodes = "".join(f'<node id="{name}"/>' for name in "abc")
    declared = f'<attributes class="edge">{attributes}</attributes>'
    return f'<gexf version="1.2"><graph>{declared}<nodes>{nodes}</nodes><edges>{edges}</edges></graph></gexf>'


def test_gexf_is_undirected_by_default(read):
    network = read(gexf('<edge source="a" target="b"/><edge source="b" target="c" type="directed"/>'), directed=True)
    assert set(weights_of(network)) == {("a", "b"), ("b", "a"), ("b", "c")}


def test_an_attribute_is_chosen_by_name_and_the_others_are_said_to_be_dropped(read):
    values = '<attvalues><attvalue for="0" value="40"/><attvalue for="1" value="3"/></attvalues>'
    declared = '<attribute id="0" title="duration"/><attribute id="1" title="count"><default>2</default></attribute>'
    text = gexf(f'<edge source="a" target="b">{values}</edge><edge source="b" target="c"/>', declared)
    assert read(text).note.endswith("dropped the attribute 'duration', the attribute 'count'")
    assert weights_of(read(text, weighted=True, weight="count")) == {("a", "b"): 3, ("b", "c"): 2}
    with pytest.raises(GraphError, match="weight=duration or weight=count"):
        read(text, weighted=True)
    with pytest.raises(GraphError, match="did you mean 'count'"):
        read(text, weight="cont")


def test_a_weight_that_changes_in_time_is_never_dropped_in_silence(read):
    values = "".join(f'<attvalue for="weight" value="{day + 1}" start="{day}" end="{day + 1}"/>' for day in (0, 1))
    text = gexf(f'<edge source="a" target="b"><attvalues>{values}</attvalues></edge>', '<attribute id="weight"/>')
    assert read(text).note.endswith("dropped the times, the changing attribute 'weight'")
    with pytest.raises(GraphError, match="changes in time"):
        read(text, weighted=True)


def test_in_graphml_the_name_of_a_key_decides_and_igraph_keeps_its_nodes_names(read):
    keys = [("weight", "edge", "km"), ("e_weight", "edge", "weight"), ("v_name", "node", "name")]
    text = "<graphml>" + "".join('<key id="{}" for="{}" attr.name="{}"/>'.format(*key) for key in keys) + "<graph>"
    text += '<node id="n0"><data key="v_name">Ann</data></node><node id="n1"><data key="v_name">Bo</data></node>'
    text += '<edge source="n0" target="n1"><data key="e_weight">2</data><data key="weight">0</data></edge>'
    assert weights_of(read(text + "</graph></graphml>", weighted=True)) == {("Ann", "Bo"): 2}
    assert read(text.replace('"n', '"farm').replace('"farmode', '"node') + "</graph></graphml>").labels[0] == "farm0"


@pytest.mark.parametrize("after", ["", "*Partition p\n*Vertices 3\n1\n1\n2\n", "*Edges\n"])
def test_a_pajek_matrix_keeps_its_meaning_whatever_follows(read, after):
    text = "*Vertices 3\n*Matrix\n0 2 0\n2 0 5\n0 0 0\n" + after
    assert weights_of(read(text, weighted=True)) == {(1, 2): 2, (2, 3): 5}
    assert "dropped direction" in read(text).note


def test_matrix_market_may_have_plus_signs(read):
    text = "%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 +1.5\n3 2 2e+1\n"
    assert weights_of(read(text, weighted=True)) == {(1, 2): 1.5, (2, 3): 20}


@pytest.mark.parametrize(
    "text",
    [
        "*Vertices 99000000\n*Edges\n1 2\n",
        "%%MatrixMarket matrix coordinate pattern general\n99000000 99000000 1\n1 2\n",
        "% sym unweighted\n% 1 99000000 99000000\n1 2\n",
        ":~~?Dxhv?",
    ],
)
def test_a_vast_count_of_nodes_that_are_never_named_is_refused(read, text):
    with pytest.raises(GraphError, match=r"declares 9\d,\d{3},\d{3} nodes"):
        read(text)
