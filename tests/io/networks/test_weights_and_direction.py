"""Weights and direction are kept when asked for, and what was combined is said."""

import json
import re
import warnings

import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from network_samples import weights_of, zipped

import closuregen as cg
from closuregen.groundwork.errors import GraphError

W, D, BOTH = {"weighted": True}, {"directed": True}, {"weighted": True, "directed": True}
MARKET = "%%MatrixMarket matrix coordinate {}\n3 3 2\n"
PAJEK = "*Vertices 3\n*Arcs\n1 2 2\n*Edges\n"
GRAPHML = (
    '<graphml><key id="w" for="edge" attr.name="weight">{}</key>\n<graph edgedefault="directed">\n'
    '<edge source="a" target="b"><data key="w">2</data></edge>\n<edge source="b" target="c" {}</graph></graphml>'
)
GEXF = '<gexf><graph defaultedgetype="directed">\n<edge source="a" target="b" weight="2"/>\n<edge {}/></graph></gexf>'


def numbered(graph):
    return nx.relabel_nodes(graph, lambda node: int(node[1:]))


def from_matrix(graph):
    return nx.to_scipy_sparse_array(numbered(graph), nodelist=range(len(graph)))


def dumped(convert):
    return lambda graph, path: path.write_text(json.dumps(convert(graph)))


WRITERS = {
    "a.txt": nx.write_weighted_edgelist,
    "b.txt": nx.write_edgelist,
    "c.txt": nx.write_multiline_adjlist,
    "a.csv": lambda graph, path: nx.to_pandas_edgelist(graph).to_csv(path, sep=";", decimal=",", index=False),
    "b.csv": lambda graph, path: nx.to_pandas_adjacency(graph).to_csv(path),
    "a.gml": nx.write_gml,
    "a.graphml": nx.write_graphml,
    "a.gexf": nx.write_gexf,
    "a.net": nx.write_pajek,
    "a.json": dumped(lambda graph: nx.node_link_data(graph, edges="links")),
    "b.json": dumped(nx.adjacency_data),
    "a.mtx": lambda graph, path: scipy.io.mmwrite(path, from_matrix(graph)),
    "a.npz": lambda graph, path: scipy.sparse.save_npz(path, from_matrix(graph)),
    "a.npy": lambda graph, path: np.save(path, from_matrix(graph).toarray()),
}
ARCS = st.dictionaries(
    st.tuples(st.integers(0, 5), st.integers(0, 5)).filter(lambda ends: ends[0] != ends[1]),
    st.sampled_from([0.25, 1.0, 2.5, 1250.0, 1e-7]),
    min_size=2,
)


@settings(max_examples=12)
@given(ARCS, st.booleans())
def test_weights_and_direction_come_back_from_every_format(tmp_path_factory, arcs, directed):
    graph, folder = (nx.DiGraph if directed else nx.Graph)(), tmp_path_factory.mktemp("formats")
    graph.add_nodes_from(f"n{node}" for node in range(6))
    graph.add_weighted_edges_from((f"n{a}", f"n{b}", weight) for (a, b), weight in arcs.items())
    key = tuple if directed else frozenset
    expected = {key((a, b)): weight for a, b, weight in graph.edges(data="weight")}
    sources = {"NetworkX": graph, "SciPy": from_matrix(graph)}
    for name, write in WRITERS.items():
        write(graph, sources.setdefault(name, folder / name))
    for name, source in sources.items():
        network = cg.as_graph(source, weighted=True, directed=directed)
        text = {label: label if isinstance(label, str) else f"n{label - (name == 'a.mtx')}" for label in network.labels}
        found = weights_of(network)
        assert {key((text[a], text[b])): weight for (a, b), weight in found.items()} == expected, name
        order = list(zip(network.edge_list.source, network.edge_list.target, strict=True))
        assert order == sorted(set(order))
        assert directed or all(a < b for a, b in order)
        assert network.adjacency.edges == graph.to_undirected().number_of_edges()


def ends(text):
    """`ab=2 23=1` as weights by pairs of labels."""
    pairs = (item.split("=") for item in text.split())
    return {tuple(int(end) if end.isdecimal() else end for end in pair): float(weight) for pair, weight in pairs}


@pytest.mark.parametrize(
    ("content", "options", "expected", "said"),
    [
        ("a b 2\nb a 1\na b 4\nb c 1\n", W, "ab=7 bc=1", "added the weights of 2 repeats"),
        ("a b 2\nb a 1\na b 4\nb c 1\n", BOTH, "ab=6 ba=1 bc=1", "3 weighted, directed edges"),
        (
            "a b 2\nb a 1\na b 4\nb c 1\n",
            D,
            "ab=1 ba=1 bc=1",
            "1 repeat, weights; to keep the weights, give --weighted",
        ),
        ("a b 2\nb a 1\na b 4\nb c 1\n", W | {"repeats": "max"}, "ab=4 bc=1", "kept the largest"),
        ("a b 2\nb a 2\nb c 3\nc b 3\n", W, "ab=2 bc=3", "both ways with one weight"),
        ("a b 2\nb a 2\nb c 3\nc b 3\n", W | {"repeats": "add"}, "ab=4 bc=6", "added"),
        ("a b\na b\nb a\nb c\n", W, "ab=3 bc=1", "count the repeats"),
        ("from,to,day\na,b,1\na,b,2\nb,c,2\n", W, "ab=2 bc=1", "count the repeats"),
        ("a b 5\na b 7\nb c 9\n", W | {"columns": "1,2,none"}, "ab=2 bc=1", "count the repeats"),
        ("a b 2\nb c 0\nc c -1\nc a 3\n", W, "ab=2 ac=3", "1 self-loop, 1 zero-weight edge"),
        ("target,source,weight\na,b,2\nc,b,3\n", BOTH, "ba=2 bc=3", "column 'weight' from 2 to 3"),
        ('from,to,weight\na,b,"1,250"\nb,c,0.5\nc,d,"2,000.5"\n', W, "ab=1250 bc=0.5 cd=2000.5", ""),
        ("from;to;weight\na;b;1.250\nb;c;0,5\n", W, "ab=1250 bc=0.5", ""),
        ("from;to;weight\na;b;1,250\nb;c;3\n", W | {"decimal": "comma"}, "ab=1.25 bc=3", ""),
        ("a b 1.250\nb c 3\n", W, "ab=1.25 bc=3", ""),
        ("Source,Target,Type\na,b,Directed\nb,c,Undirected\n", D, "ab=1 bc=1 cb=1", "1 undirected edge became"),
        ("a -> b\nb -- c\n", D, "ab=1 bc=1 cb=1", "1 undirected edge became"),
        (PAJEK + "2 3 5\n", BOTH, "12=2 23=5 32=5", "1 undirected edge became"),
        (PAJEK + "2 1 5\n", BOTH, "12=7 21=5", "added the weights of 1 repeat"),
        (PAJEK + "2 3\n", W, "12=2 23=1", "from 1 to 2"),
        ("a -> b 2\nb -> c 3\n", W, "ab=2 bc=3", "dropped direction"),
        ("% sym positive\n1 2 3 1000\n2 3 1 1001\n", W, "12=3 23=1", "column 3"),
        (PAJEK + "2 1 5\n", W, "12=7", "to keep the direction, give --directed"),
        (MARKET.format("real symmetric") + "2 1 2\n3 2 5\n", W, "12=2 23=5", "dropped nothing"),
        (",a,b,c\na,0,2,0\nb,2,0,0\nc,0,5,0\n", W, "ab=2 bc=5", "direction"),
        (",a,b,c\na,0,2,0\nb,3,0,0\nc,0,5,0\n", W | {"repeats": "add"}, "ab=5 bc=5", "added"),
        (",a,b,c\na,0,NA,NA\nb,2,0,NA\nc,0,5,0\n", W, "ab=2 bc=5", ""),
        (GRAPHML.format("<default>3</default>", 'directed="false"/>'), BOTH, "ab=2 bc=3 cb=3", ""),
        (GEXF.format('source="b" target="c" type="mutual"'), BOTH, "ab=2 bc=1 cb=1", "from 1 to 2"),
        (MARKET.format("real symmetric") + "2 1 2\n3 2 5\n", BOTH, "12=2 21=2 23=5 32=5", "became one each way"),
        (",a,b,c\na,0\nb,2,0\nc,0,5,0\n", BOTH, "ab=2 ba=2 bc=5 cb=5", "became one each way"),
        ("% sym unweighted\n1 2\n2 3\n", D, "12=1 21=1 23=1 32=1", "became one each way"),
        ("graph [ edge [ source a target b ] ]", D, "ab=1 ba=1", "became one each way"),
        ("a b {'km': 2, 'cows': 7}\n", W | {"weight": "cows"}, "ab=7", "dropped the attribute 'km'"),
    ],
)
def test_records_are_combined_as_the_note_says(read, content, options, expected, said):
    network = read(content, **options)
    assert weights_of(network) == ends(expected)
    assert said in network.note


@pytest.mark.parametrize(
    ("content", "key", "value", "expected"),
    [
        ("a b 2\nb a 2\nb c 3\n", "repeats", "max", "ab=2 bc=3"),
        ("a b\nb c\nc d\nd e\ne f\na b\n", "repeats", "add", "ab=2 bc=1 cd=1 de=1 ef=1"),
        ("a b\nb c\na b\nb c\n", "repeats", "add", "ab=2 bc=2"),
        ("a b 1600000000\nb c 1600000020\na b 1600000020\n", "weight", "none", "ab=2 bc=1"),
        ("from,to,km,cows\na,b,2,7\nb,c,3,9\n", "weight", "cows", "ab=7 bc=9"),
        ("from;to;weight\na;b;1,250\nb;c;3\n", "decimal", "point", "ab=1250 bc=3"),
        (",a,b,c\na,8,2,0\nb,2,4,5\nc,0,5,1\n", "diagonal", "drop", "ab=2 bc=5"),
    ],
)
def test_doubtful_weights_are_refused_with_the_option_that_settles_them(read, content, key, value, expected):
    with pytest.raises(GraphError, match=f"{key}={value}"):
        read(content, weighted=True)
    assert weights_of(read(content, weighted=True, **{key: value})) == ends(expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("from,to,weight\na,b,2\n\nb,c,-1\n", ":4: the edge from 'b' to 'c' has the weight -1"),
        ("from,to,weight\na,b,2\nb,c,\n", ":3: the edge from 'b' to 'c' has no weight"),
        ("from to weight\n1 2 2\n2 3 inf\n", ":3: 'inf' in 'weight' is not a number"),
        ("from,to,weight\na,b,2\nb,c,3 h\n", ":3: '3 h' in 'weight'"),
        ("a b {'weight': 2}\nb c {}\n", ":2: the edge from 'b' to 'c' has no weight"),
        (",a,b,c\na,0,2,0\nb,2,0,NA\nc,0,5,0\n", ":3: an entry is NA"),
        (",a,b,c\na,0,2,0\nb,3,0,0\nc,0,5,0\n", ":2: the entry in row 'a' and column 'b' has the weight 2, and the"),
        (MARKET.format("real symmetric") + "2 1 2\n3 2 -5\n", "the entry in row '2' and column '3'"),
        (GRAPHML.format("", "/>"), ":4: the edge from 'b' to 'c' has no weight"),
        (GEXF.format('source="b" target="c" weight="x"'), ":3: 'x' in 'weight'"),
        ("graph [\nedge [ source a target b value 1 ]\nedge [ source b target c ] ]", ":3: the edge from 'b' to 'c'"),
        ('[{"source": 1, "target": 2, "weight": 1}, {"source": 2, "target": 3}]', "the edge from '2' to '3'"),
        ("from,to,weight\na,b,1e308\na,b,1e308\n", "more than a number can hold"),
        ("a b\nb a\nb c\n", "it has no weights"),
        ("a b {}\nb c {}\n", "it has no weights"),
        (MARKET.format("pattern general") + "2 1\n3 2\n", "it has no weights"),
    ],
)
def test_faulty_weights_are_refused_with_their_place(read, content, message):
    with pytest.raises(GraphError, match=re.escape(message)):
        read(content, weighted=True)


def test_a_fault_in_an_archive_names_the_member(read):
    with pytest.raises(GraphError, match=r"edges\.csv:2: the edge"):
        read(zipped("from,to,weight\na,b,-2\n", ["edges.csv", "other.csv"]), weighted=True)


@pytest.mark.parametrize(("weight", "message"), [(None, "no weight"), (np.inf, "weight inf"), (-1, "weight -1")])
def test_a_faulty_weight_in_networkx_is_refused_with_its_edge(weight, message):
    with pytest.raises(GraphError, match=f"from 'b' to 'c' .*{message}"):
        cg.as_graph(nx.Graph([("a", "b", {"weight": 2}), ("b", "c", {"weight": weight})]), weighted=True)


def test_a_multigraph_without_weights_counts_its_edges():
    assert weights_of(cg.as_graph(nx.MultiGraph(["ab", "ba", "bc"]), weighted=True)) == ends("ab=2 bc=1")


def test_a_network_keeps_what_it_was_read_with(read):
    plain, kept = read("a,b,2\nc,b,3\n"), read("a,b,2\nc,b,3\n", repeats="max", **BOTH)
    assert (plain.is_weighted, plain.is_directed, kept.is_weighted, kept.is_directed) == (False, False, True, True)
    assert weights_of(plain) == ends("ab=1 bc=1")
    assert cg.as_graph(kept) is cg.as_graph(kept, weighted=True) is kept
    assert kept.arguments == ["--graph", "net.txt", "--read", "repeats=max", "--weighted", "--directed"]
    assert cg.coefficients(kept) == cg.coefficients(plain)
    for graph, message in [(plain, "read without"), ("square", "has no"), ("regular:3", "has no")]:
        for flag in (W, D):
            with pytest.raises(GraphError, match=message):
                cg.as_graph(graph, **flag)


def test_the_warning_of_a_loss_names_its_flag():
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        cg.as_graph(np.array([[0, 2], [0, 0]]))
    assert [re.findall(r"--\w+", str(each.message)) for each in said] == [["--directed"], ["--weighted"]]


def test_gml_keeps_its_direction_whatever_the_case_of_its_keys(read):
    edges = read("Graph [ Directed 1 Node [ Id 1 ] Node [ Id 2 ] Edge [ Source 2 Target 1 ] ]", **D).edge_list
    assert (edges.source.tolist(), edges.target.tolist()) == ([1], [0])
