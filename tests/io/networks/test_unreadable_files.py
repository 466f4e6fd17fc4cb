"""Network files that are refused, or read with a warning."""

import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from network_samples import NAMES, rows, zipped

from closuregen.graphs import read_network
from closuregen.groundwork.errors import ClosuregenWarning, GraphError, InputError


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
