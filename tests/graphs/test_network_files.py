import bz2
import gzip
import io
import logging
import lzma
import warnings
import zipfile

import networkx as nx
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from closuregen.graphs import as_graph, read_network
from closuregen.groundwork.errors import ClosuregenWarning, GraphError, InputError, LimitError
from closuregen.tables import sources
from closuregen.tables.integers import integer_rows

#: A triangle with a tail.
PAW = {frozenset(pair) for pair in [(1, 2), (1, 3), (2, 3), (3, 4)]}
NAMES = {1: "Ann", 2: "Bo", 3: "Cy", 4: "Di"}


@pytest.fixture
def read(tmp_path):
    def read(content, name="net.txt", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_network(path, **options)

    return read


def edges(network):
    adjacency, labels = network.adjacency, network.labels
    tails = np.repeat(np.arange(adjacency.nodes), adjacency.degrees)
    return {frozenset((labels[a], labels[b])) for a, b in zip(tails, adjacency.indices, strict=True)}


def paw(rename):
    return {frozenset(map(rename, pair)) for pair in PAW}


def rows(pattern, rename=str):
    pairs = sorted(map(sorted, PAW))
    return "".join(
        pattern.format(rename(a), rename(b), n=n + 1, t=20 * n + 100) + "\n" for n, (a, b) in enumerate(pairs)
    )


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
    ("", "'{}' '{}'"),
    ("", "“{}”,“{}”"),
    ("", "{}\u00a0{}"),
    ("", "{} -> {}"),
    ("", "({}, {})"),
    ("", "{} {} 0.5"),
    ("", "{} {} 0,5"),
    ("", "{};{};0,5"),
    ("", "{} {} {{}}"),
    ("", "{} {} {{'weight': 2, 'kind': 'a b'}}"),
    ("", "{} {} # a remark, or two"),
    ("", "{},{}\n,\n"),
    ("", "{} {} 1 {t}"),
    ("# remark\n% another\n\n", "{} {}"),
    ("source target\n", "{} {}"),
    ("Source,Target,Type\n", "{},{},Undirected"),
    ("node1,node2\n", "{},{}"),
    ("id_a;id_b;weight\n", "{};{};2"),
    ("time,from,to\n", "{t},{},{}"),
    ("# t i j\n", "{t} {} {}"),
    ("# Nodes: 4 Edges: 4\n# FromNodeId\tToNodeId\n", "{}\t{}"),
    ("giver,taker,gifts\n", "{},{},{n}0"),
    ('"","giver","taker"\n', '"{n}","{}","{}"'),
    ('"from" "to"\n', '"{n}" "{}" "{}"'),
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
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_ends_keep_the_names(read, encoding, ending):
    text = 'from,to\nZoë,"Müller, J."\nZoë,Mary Ann\n'.replace("\n", ending)
    assert edges(read(text.encode(encoding))) == {frozenset(("Zoë", name)) for name in ("Müller, J.", "Mary Ann")}


def zipped(data, names=("edges.txt",)):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name in names:
            archive.writestr(name, data)
    return file.getvalue()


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
        ("source target\ntarget sink\n", ["source target", "target sink"]),
        ("hub 1\nhub 2\n1 2\n2 3\n", ["hub 1", "hub 2", "1 2", "2 3"]),
        ("1 2\n2 3\n", ["1 2", "2 3"]),
        ("3 2\n1 2\n1 3\n", ["3 2", "1 2", "1 3"]),
        ("1 2 1\n2 3 1\n1 3 1\n", ["1 2", "2 3", "1 3"]),
        ("0 1 1\n0 2 1\n0 3 1\n0 4 1\n", ["0 1", "0 2", "0 3", "0 4"]),
        ("1 2 0.5\n2 3\n3 4 0\n", ["1 2", "2 3"]),
        ("1 2\t0.5\n2\t3 0.5\n", ["1 2", "2 3"]),
        ("1.000e+00 2.000e+00\n2.000e+00 3.000e+00\n", ["1 2", "2 3"]),
        ("1.1 1.10\n", ["1.1 1.10"]),
        ("9007199254740992 9007199254740993\n", ["9007199254740992 9007199254740993"]),
        ("#a,#b\n#b,#c\n", ["#a #b", "#b #c"]),
        ("#1 2\n2 3\n", ["2 3"]),
        ("[(0, 1), (1, 2)]", ["0 1", "1 2"]),
        ("from,to,time\n1,2,0\n2,3,5\n", ["1 2", "2 3"]),
    ],
)
def test_edges_that_resemble_something_else_are_still_edges(read, text, expected):
    assert {frozenset(map(str, pair)) for pair in edges(read(text))} == {frozenset(e.split()) for e in expected}


def test_the_note_says_what_was_dropped_and_is_logged(read, caplog):
    with caplog.at_level(logging.INFO, "closuregen"):
        network = read("a b 2\nb a 1\nc c 1\nb d 0\n")
    assert network.note == (
        "net.txt: read 4 nodes (2 isolated) and 1 edge from an edge list; "
        "dropped 1 self-loop, 1 repeat, 1 zero-weight edge, weights"
    )
    assert caplog.messages == [network.note]


def contacts(first_time, step):
    rng = np.random.default_rng(0)
    pairs = [rng.choice(40, 2, replace=False) for _ in range(400)]
    return pairs, "".join(f"{first_time + step * (n // 10)} {a} {b}\n" for n, (a, b) in enumerate(pairs))


@pytest.mark.parametrize(("first_time", "step"), [(28820, 20), (20, 20), (0, 1), (0.5, 0.25)])
def test_a_leading_time_is_refused_until_the_columns_are_given(read, first_time, step):
    pairs, text = contacts(first_time, step)
    with pytest.raises(GraphError, match=r"like a time.*--columns 2,3"):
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


@pytest.mark.parametrize(
    ("text", "message", "nodes", "count"),
    [
        ("Giver,Taker\n" + rows("{},{}", NAMES.get), "if it is a header", 6, 5),
        (rows("{} {}") + "5\n", "read as a node", 5, 4),
        (rows("{},{}") + "5,NA\n", "read as a node", 5, 4),
        ("6 5\n1 2\n1 3\n1 4\n2 3\n2 4\n", "size of the network", 6, 5),
        ("4 4 4\n" + rows("{} {}"), "size of the network", 4, 4),
        ("4\n" + rows("{} {}"), "size of the network", 4, 4),
        ("1,2.0\n2,3.0\n", "read as one node", 3, 2),
        ("from,to,hours\n1,2,0\n2,3,5\n", "as weights", 3, 1),
        ("from,to,weight\n1,2,NA\n2,3,\n3,4,1\n", "line 2, '1,2,NA', and 1 more line gave no number", 4, 3),
        ("Ann,Bo\nBo,Cy\nann.,Cy\n", "'Ann' and 'ann.' were read as two nodes", 4, 3),
        ("0 2 0\n0 0 3\n1 0 0\n", "3 x 3 adjacency matrix", 3, 3),
        (",a,b,c\na,0,1,NA\nb,1,0,1\nc,NA,1,0\n", "missing", 3, 2),
    ],
)
def test_a_guess_is_announced(read, text, message, nodes, count):
    with pytest.warns(ClosuregenWarning, match=message):
        network = read(text)
    assert (network.nodes, network.adjacency.edges) == (nodes, count)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("# nothing\n\n", "empty"),
        ("from,to\n", "no edges|no row"),
        ("1 1\n", "no edges"),
        ("a\nb\n", "no row has two cells"),
        ("%%MatrixMarket matrix coordinate " + "9" * 5000 + "\n2 2 1\n1 2\n", r"net.txt:1: .{,200}$"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (zipped("", ["[Content_Types].xml", "xl/workbook.xml"]), "save it as CSV"),
        (zipped("1 2", ["a", "b"]), "which of its 2 tables.*--read sheet="),
        ('{"nodes": []}', "JSON"),
        ("graph G {\n a -- b\n}", "DOT"),
        ('a,b\n"c,d\ne,f\n', r"net.txt:2: a quotation mark"),
        ('a,b\n"c,d\ne",f\n', r"net.txt:2: a quotation mark"),
        ("1,2\n2,3\n3 4\n4,5\n", r"net.txt:3: .* not separated"),
        ("Ann Bo\nBo Cy\nMary Ann Cy\n", r"net.txt:3: .* in quotes"),
        ("0 1 2 3\n1 2\n2 3\n3\n", "adjacency list"),
        (rows("{} {}") * 2 + "Total 8\n", r"net.txt:9: 'Total 8'"),
        ("2020-01-01 10:00 a b\n2020-01-01 10:05 b c\n2020-01-02 09:00 c a\n", "--columns 3,4"),
        ("a pp b\nb pp c\nc pd a\n", "--columns 1,3"),
        ("day,who,whom\n1,1,2\n2,2,3\n", "--columns 2,3"),
        ("from,to,weight\n1,2,no\n", r"net.txt:2: the weight 'no'"),
        ("from,weight\nAnn,0.5\nBo,2\n", "the column 'weight' does not look like an edge's end"),
        (",a,b,c,d\na,0,1,1,0\nb,1,0,1,0\nc,1,1,0,1\nd,0,0,1,0\nTotal,2,2,3,1\n", "net.txt:6: the row 'Total'"),
        (",a,b,c,d,Sum\na,0,1,1,0,2\nb,1,0,1,0,2\nc,1,1,0,1,3\nd,0,0,1,0,1\n", "net.txt:1: the column 'Sum'"),
        ("0 1 0 1\n1 0 1 0\n0 1 0 1\n", "not a square"),
        (",x,y,z,w\na,0,1,0,1\nb,1,0,0,0\n", "not a square"),
        ("0 1 0 1 0\n1 0 1 0 0\n0 1 0 1\n1 0 1 0 1\n0 0 0 1 0\n", r"net.txt:3: this row"),
        (",a,b\na,0,x\nb,1,0\n", r"net.txt:2: the entry 'x'"),
        ("*Vertices 2\n*Edges\n1 3\n", r"net.txt:3: the nodes are numbered from 1 to 2"),
        ("*Vertices 99999999999\n", "limit"),
        ("%%MatrixMarket matrix coordinate pattern general\n2 3 1\n1 2\n", "square"),
        ("%%MatrixMarket matrix coordinate pattern general\n3 3 2\n1 2\n", "2 entries, but there are 1"),
        ("%%MatrixMarket matrix coordinate pattern general\n3 3 99999999999\n1 2\n", "cut short"),
        ("graph [ node [ id 1 ] edge [ source 1 target 2 ] ]", "'2', which is not the id"),
        ("graph [\n node [ id 1 ]\n node [ id", r"net.txt:3: not valid GML"),
        ("<graphml>\n<graph><node id='a'></graph>", r"net.txt:2: not valid XML"),
        ("<?xml version='1.0'?><svg/>", "<svg>"),
        ("<!DOCTYPE g [<!ENTITY a 'b'>]><graphml/>", "entities"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_what_cannot_be_read_for_sure_is_refused_with_its_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_line_of_sizes_above_lone_names_is_no_edge_list(read):
    with pytest.warns(ClosuregenWarning, match="size"), pytest.raises(GraphError, match="no row has two cells"):
        read("4 4\n0\n0\n0\n0")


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
    except (GraphError, ClosuregenWarning):
        network = read_network(path, columns="1,2")
    assert network.adjacency.edges == nx.Graph(pairs).number_of_edges()


@settings(max_examples=200)
@given(
    st.lists(st.sampled_from([*"0127", "\n", "\n", " ", ",", "\t", "9" * 17, "-"]), max_size=20).map("".join),
    st.sampled_from([None, ",", "\t"]),
)
def test_the_quick_way_with_whole_numbers_gives_the_cells_that_splitting_does(text, separator):
    if found := integer_rows(text + "\n", separator):
        numbers, which, widths = found
        cells = [[str(numbers[code]) for code in row] for row in np.split(which, np.cumsum(widths)[:-1])]
        assert cells == [line.split(separator) if line else [] for line in text.split("\n")]


@pytest.mark.parametrize(("separator", "spacing"), [(" ", 1), (",", 1), ("\t", 10**9)])
def test_a_long_list_of_whole_numbers_keeps_its_header_and_its_line_numbers(read, separator, spacing):
    graph = nx.gnm_random_graph(500, 3000, seed=1)
    pairs = [(a * spacing, b * spacing) for a, b in graph.edges]
    text = "".join(f"{a}{separator}{b}\n" for a, b in [("from", "to"), *pairs])
    assert integer_rows(text.partition("\n")[2], separator)
    assert edges(read(text)) == set(map(frozenset, pairs))
    with pytest.warns(ClosuregenWarning, match="line 3003, '7'"):
        read(text + "\n7\n")


PIECES = [*"0123ab,;|\"'#%()[]-", "\n", "\n", "\n", " ", " ", "\t", "NA", "1e9", "0.5", "from", "to", "weight", "é"]
OPENINGS = ["", "", "", "*Vertices 3\n", "graph [", "<graphml><graph>", "%%MatrixMarket matrix array real general\n"]


@settings(max_examples=300)
@given(st.sampled_from(OPENINGS), st.lists(st.sampled_from(PIECES), max_size=40), st.sampled_from([None, "2,3", "a,b"]))
def test_any_text_gives_a_network_or_one_of_our_errors(tmp_path_factory, opening, pieces, columns):
    path = tmp_path_factory.getbasetemp() / "fuzz.txt"
    path.write_text(opening + "".join(pieces), encoding="utf-8")
    try:
        with warnings.catch_warnings(action="ignore", category=ClosuregenWarning):
            network = read_network(path, columns=columns)
    except InputError as error:
        assert str(error).startswith(str(path))
    else:
        assert len(set(network.labels)) == network.nodes > 1
