"""Edge lists: their layouts, encodings, compression and columns."""

import bz2
import gzip
import logging
import lzma

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from network_samples import NAMES, PAW, edges, paw, rows, zipped

from closuregen.graphs import read_network
from closuregen.groundwork.errors import GraphError, LimitError
from closuregen.io import sources

LAYOUTS = [
    ("", "{} {}"),
    ("", "{}\t{}"),
    ("", "{}\t\t{}"),
    ("", "  {}   {}  "),
    ("", "{},{}"),
    ("", "{}, {}"),
    ("", "{},\t{}"),
    ("", "{} ; {} ;"),
    ("", "{}|{}"),
    ("", '"{}" , "{}"'),
    ("", '"{}" "{}"'),
    ("", "{} -> {}"),
    ("", "{} {} 0.5"),
    ("", "{} {} 0,5"),
    ("", "{};{};0,5"),
    ("", "{} {} {{}}"),
    ("", "{} {} {{'weight': 2, 'kind': 'a b'}}"),
    ("", "{} {} # a remark, or two"),
    ("", "{},{}\n,\n"),
    ("# remark\n% another\n\n", "{} {}"),
    ("source target\n", "{} {}"),
    ("Source,Target,Type\n", "{},{},Undirected"),
    ("node1,node2\n", "{},{}"),
    ("id_a;id_b;weight\n", "{};{};2"),
    ("time,from,to\n", "{t},{},{}"),
    ("# t i j\n", "{t} {} {}"),
    ("# Nodes: 4 Edges: 4\n# FromNodeId\tToNodeId\n", "{}\t{}"),
    ('"from" "to"\n', '"{n}" "{}" "{}"'),
    ('"","from","to"\n', '"{n}","{}","{}"'),
    ("TARGET,Source\n", "{},{}"),
    (",0,1\n", "{n},{},{}"),
    ("sep=;\nfrom;to\n", "{};{}"),
    ("Contacts, May 2020,\n,\nsource,target\n", "{},{}"),
    ("Our contact network\n", "{} {}"),
    ("Contacts\n", "{},{}"),
    ("Contact network\nfrom to\n", "{} {}"),
    ("from,to,remark\n", '{},{},"two\nlines"'),
    ("from,to\n", "{},{}\nfrom,to"),
    ("```csv\nfrom,to\n", "{},{}\n```"),
]


@pytest.mark.parametrize("rename", [int, NAMES.get], ids=["numbers", "names"])
@pytest.mark.parametrize(("heading", "pattern"), LAYOUTS)
def test_every_layout_of_an_edge_list_gives_the_same_graph(read, heading, pattern, rename):
    network = read(heading + rows(pattern, rename))
    assert (edges(network), network.nodes) == (paw(rename), 4)


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_text_is_utf_8_unless_its_encoding_is_named(read, encoding, ending):
    data = 'from,to\nZoë,"Müller, J."\nZoë,Mary Ann\n'.replace("\n", ending).encode(encoding)
    if is_other := not encoding.startswith("utf-8"):
        with pytest.raises(GraphError, match=r"not text in UTF-8.*--read encoding="):
            read(data)
    found = edges(read(data, encoding=encoding if is_other else None))
    assert found == {frozenset(("Zoë", name)) for name in ("Müller, J.", "Mary Ann")}


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_compression_is_seen_whatever_the_name_and_a_cut_file_is_refused(read, pack):
    data = pack(rows("{} {}").encode())
    assert edges(read(data)) == PAW
    with pytest.raises(GraphError, match="cannot unpack"):
        read(data[:-12])


def test_a_file_that_unpacks_past_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(sources, "MAX_FILE_BYTES", 1000)
    with pytest.raises(LimitError, match="unpacks"):
        read(gzip.compress(b"1 2\n" * 1000))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a b\nc d\n", ["a b", "c d"]),
        ("u v\nv w\n", ["u v", "v w"]),
        ("node1,node2\nnode3,node4\n", ["node1 node2", "node3 node4"]),
        ("hub 1\nhub 2\n1 2\n2 3\n", ["hub 1", "hub 2", "1 2", "2 3"]),
        ("1 2\n2 3\n", ["1 2", "2 3"]),
        ("3 2\n1 2\n1 3\n", ["3 2", "1 2", "1 3"]),
        ("0 1 1\n0 2 1\n0 3 1\n0 4 1\n", ["0 1", "0 2", "0 3", "0 4"]),
        ("1.000e+00 2.000e+00\n2.000e+00 3.000e+00\n", ["1 2", "2 3"]),
        ("1.1 1.10\n", ["1.1 1.10"]),
        ("9007199254740992 9007199254740993\n", ["9007199254740992 9007199254740993"]),
        ("#1 2\n2 3\n", ["2 3"]),
        ("from,to,time\n1,2,0\n2,3,5\n", ["1 2", "2 3"]),
    ],
)
def test_edges_that_resemble_something_else_are_still_edges(read, text, expected):
    assert {frozenset(map(str, pair)) for pair in edges(read(text))} == {frozenset(e.split()) for e in expected}


def test_the_note_says_what_was_dropped_and_is_logged(read, caplog):
    with caplog.at_level(logging.INFO, "closuregen"):
        network = read("a b 2\nb a 1\nc c 1\nb d 0\n", weight=3)
    assert network.note == (
        "net.txt: read 4 nodes (2 isolated) and 1 edge from an edge list; "
        "dropped 1 self-loop, 1 repeat, 1 zero-weight edge, weights; to keep the weights, give --weighted"
    )
    assert caplog.messages == [network.note]


def contacts(first_time, step):
    rng = np.random.default_rng(0)
    pairs = [rng.choice(40, 2, replace=False) for _ in range(400)]
    return pairs, "".join(f"{first_time + step * (n // 10)} {a} {b}\n" for n, (a, b) in enumerate(pairs))


@pytest.mark.parametrize(("first_time", "step"), [(28820, 20), (20, 20), (0, 1), (0.5, 0.25)])
def test_a_leading_time_is_refused_until_the_columns_are_given(read, first_time, step):
    pairs, text = contacts(first_time, step)
    with pytest.raises(GraphError, match=r"a time or a layer.*--columns"):
        read(text)
    for columns in ("2,3", (2, 3), ["3", "2"]):
        assert edges(read(text, columns=columns)) == set(map(frozenset, pairs))


def test_columns_go_by_name_and_a_third_chooses_the_weight(read):
    text = "who,day,whom,n,m\nAnn,1,Bo,0,1\nBo,2,Cy,1,1\n"
    assert len(edges(read(text, columns="Who, whom, none"))) == len(edges(read(text, columns="who,whom,m"))) == 2
    assert edges(read(text, columns=["who", "whom", "n"])) == {frozenset(("Bo", "Cy"))}


@pytest.mark.parametrize(
    ("columns", "message"),
    [("from,too", "did you mean 'to'"), ("0,1", "from 1 to 2"), ("1,1", "twice"), ("1", "two columns"), (3, "two col")],
)
def test_bad_columns_are_refused(read, columns, message):
    with pytest.raises(GraphError, match=message):
        read("from,to\n1,2\n", columns=columns)


@pytest.mark.thorough
@settings(max_examples=100)
@given(
    st.lists(st.tuples(st.integers(0, 12), st.integers(0, 12)).filter(lambda e: e[0] != e[1]), min_size=1, max_size=20),
    st.sampled_from(["{} {}", "{},{}", "n{}\tn{}", "{} {} 0.5", "{};{};1"]),
)
def test_a_plain_edge_list_is_never_misread_in_silence(tmp_path_factory, pairs, pattern):
    path = tmp_path_factory.getbasetemp() / "plain.txt"
    path.write_text("\n".join(pattern.format(*pair) for pair in pairs))
    try:
        network = read_network(path)
    except GraphError:
        network = read_network(path, columns="1,2", header=False)
    assert network.adjacency.edges == nx.Graph(pairs).number_of_edges()


@pytest.mark.parametrize(("separator", "spacing"), [(" ", 1), (",", 1), ("\t", 10**9)])
def test_a_long_list_of_whole_numbers_keeps_its_header_and_its_line_numbers(read, separator, spacing):
    graph = nx.gnm_random_graph(500, 3000, seed=1)
    pairs = [(a * spacing, b * spacing) for a, b in graph.edges]
    text = "".join(f"{a}{separator}{b}\n" for a, b in [("from", "to"), *pairs])
    assert edges(read(text)) == set(map(frozenset, pairs))
    with pytest.raises(GraphError, match=":3003: '7' lacks an end"):
        read(text + "\n7\n")


def test_names_that_only_look_like_numbers_stay_apart_in_a_long_list(read):
    text = "".join(f"{a} {a + 1}\n" for a in range(1000))
    assert {"7", "007"} <= set(read(text + "007 5\n").labels)
    assert read(text + f"{10**19} 5\n").nodes == 1002
