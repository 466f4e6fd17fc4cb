"""Files that could be misread: each is read rightly, or gets a warning or a refusal that says what settles it."""

import io
import json
import zipfile

import networkx as nx
import numpy as np
import openpyxl
import pytest

import closuregen as cg
from closuregen.cli import main

HOUSEHOLDS = "h1,m1,h2,m2,minutes\nA,1,A,2,20\nA,1,A,3,40\nA,2,A,3,20\nB,1,B,2,20\nB,2,B,3,60\nB,1,B,2,20\n"
SURVEY = "id,friend1,friend2,friend3\n1,2,3,4\n2,1,3,\n3,1,2,5\n4,1,,\n5,3,,\n6,,,\n"
MARKET = "%%MatrixMarket matrix coordinate real symmetric\n"


@pytest.fixture
def read(tmp_path):
    def read(content, name="net.txt", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return cg.read_network(tmp_path / name, **options)

    return read


def size(network):
    return network.nodes, network.adjacency.edges


def zipped(**members):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, text in members.items():
            archive.writestr(f"folder/{name}.csv", text)
    return file.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("# Nodes: 5 Edges: 5\n5 1\n1\t2\n1\t3\n2\t3\n3\t4\n", (5, 5)),
        ("# Nodes: 3 Edges: 4\n1 2\n2 1\n2 3\n3 2\n", (3, 2)),
        ("graph [\n # p=0.1\n node [ id 0 ]\n node [ id 1 ]\n edge [ source 0 target 1 ]\n]\n", (2, 1)),
        ('Creator "x" Version 1 graph [ node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 ] ]', (2, 1)),
        ("graph tree\ntree leaf\n", (3, 2)),
        ("(0, 0) (1, 0) {}\n(0, 0) (0, 1) {'weight': 2}\n", (3, 2)),
        ("(0, 0) (1, 0)\n(0, 0) (0, 1)\n", (3, 2)),
        ("# a\nb\nc\n# b\nc\n# d\n", (4, 3)),
        ("10 2\n11 {}\n14 {}\n11 1\n12 {}\n12 0\n14 0\n15 0\n", (5, 3)),
        (">>graph6<<K@_??Or|REQO\n", (12, 20)),
        ("<http://a> <http://b>\n<http://b> <http://c>\n", (3, 2)),
        ("1: [2, 3]\n2: [1, 3]\n3: [1, 2, 4]\n4: [3]\n", (4, 4)),
        ("Ann: Bo, Cy\nBo: Cy\nCy: Di\n", (4, 4)),
        ("1 -> 2 3\n2 -> 3\n3 -> 4\n", (4, 4)),
        ("School,Hillside\nYear,2020\n\nfrom,to\nAnn,Bo\nBo,Cy\nCy,Di\n", (4, 3)),
        (",,Visual Properties\nVertex 1,Vertex 2,Color\nAnn,Bo,red\nBo,Cy,\n", (3, 2)),
        (
            workbook(
                S=[
                    ["Title"],
                    [],
                    [None, None, *"abc"],
                    *([None, n, *np.roll([0, 1, 1], i)] for i, n in enumerate("abc")),
                ]
            ),
            (3, 3),
        ),
        ('{"nodes": [{"id": 1}, {"id": 2}], "links": [{"source": "1", "target": "2"}]}', (2, 1)),
        ("007 8\n8 9\n", (3, 2)),
        ("id1,id2,age1,age2\n1,2,30,40\n2,3,40,30\n", (3, 2)),
        ("edge,node1,node2\n1,1,2\n2,2,3\n", (3, 2)),
        (json.dumps({"nodes": [{"name": n} for n in "abc"], "links": [{"source": 0, "target": 2}]}), (3, 1)),
        (
            '<gexf version="1.3"><graph><nodes><node id="a"/><node id="b"/><node id="c"/></nodes><edges>'
            '<edge source="a" target="b" type="directed"/><edge source="b" target="c"/></edges></graph></gexf>',
            (3, 2),
        ),
        (
            zipped(edges="# source, target\n0,1\n1,2\n", nodes="# index, name\n0,a\n1,b\n2,c\n3,d\n", gprops="x,y\n"),
            (4, 2),
        ),
        (zipped(a="Id,Label\nx,Ann\ny,Bo\nz,Cy\n", b="Source,Target\nx,y\n"), (3, 1)),
        (workbook(S=[[], [None, "Our contacts"], [None, "from", "to"], [None, 1.0, 2], [None, 2, 3]]), (3, 2)),
        (workbook(S=[["from,to"], ["a,b"], ["b,c"]]), (3, 2)),
    ],
    ids=lambda value: repr(value)[:25],
)
def test_a_format_is_known_by_its_grammar_and_gets_no_warning(read, content, expected):
    assert size(read(content)) == expected


@pytest.mark.parametrize(
    ("content", "message", "options", "expected"),
    [
        (HOUSEHOLDS, r"--columns h1\+m1,h2\+m2", {"columns": "h1+m1,h2+m2"}, (6, 5)),
        (HOUSEHOLDS, "ids in two columns", {"columns": "1+2,3+4"}, (6, 5)),
        (
            "id1,id2,farm1,farm2\n1,2,A,A\n1,2,B,B\n",
            r"farm1\+id1,farm2\+id2",
            {"columns": "farm1+id1,farm2+id2"},
            (4, 2),
        ),
        (SURVEY, r"--columns 'id,friend1\.\.friend3'", {"columns": "id,friend1..friend3"}, (6, 5)),
        ("name,best,other,age\na,b,c,9\nb,c,a,8\nc,d,b,9\n", r"1,2\.\.3", {"columns": "name,best..other"}, (4, 4)),
        ("ego,alter\na,b\nc,NA\nd,NA\n", "line 3.*missing=NA", {"missing": "NA"}, (4, 1)),
        ("from,to\nNA,ZA\nZA,BW\n", "line 2.*missing=none", {"missing": "none"}, (3, 2)),
        ("1 2\n2 3\n3 nan\n", "line 3", {"missing": "nan"}, (3, 2)),
        ("Red Fox Pond\nGrey Owl Pond\n", "line 1.*--columns 1,2", {"columns": "1,2"}, (4, 2)),
        ("x 1\n1 2\n2 3\n", "line 1.*header=no", {"header": False, "columns": "1,2"}, (4, 3)),
        ("Giver,Taker\na,b\nb,c\nc,d\n", "line 1.*header=yes", {"header": True}, (4, 3)),
        ("# a\nb 1\nc 2\n# b\nc 1\n", "format=lgl", {"format": "lgl"}, (3, 3)),
        ("0 1 2 3\n1 2\n2 3\n3\n", "format=adjacency-list", {"format": "adjacency-list"}, (4, 5)),
        ("a,b\nZoë,b\n".encode() + b"c,Zo\xeb\n", "line 3.*encoding=", {"encoding": "latin-1"}, (5, 3)),
        (workbook(May=[[1, 2]], June=[[1, 2], [2, 3]]), "sheet=NAME, one of 'May', 'June'", {"sheet": "June"}, (3, 2)),
        (
            "graph [ node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 weight 0,0 ] ]",
            "1,2,none",
            {"columns": "1,2,none"},
            (2, 1),
        ),
    ],
    ids=lambda value: repr(value)[:25],
)
def test_a_doubt_names_the_flag_that_settles_it(read, content, message, options, expected):
    with pytest.raises((cg.ClosuregenWarning, cg.GraphError), match=message):
        read(content)
    assert size(read(content, **options)) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("# Nodes: 4 Edges: 5\n1 2\n2 3\n3 4\n", "declares 5 edges, but 3 were read"),
        ("# 9 nodes, 2 edges\n1 2\n2 3\n", "declares 9 nodes, but 3"),
        ("% sym unweighted\n% 3 4 4\n1 2\n2 3\n", "declares 3 edges"),
        ("5 5 9\n1 2\n2 3\n", "2 of 9 edges"),
        ("*Vertices 3\n*Edges 4\n1 2\n", "line 2 declares 4 edges"),
        ("*Vertices 3\n*Matrix\n0 1 0\n1 0 1\n", "cut short"),
        ("*Vertices\n1 a\n", ":1: the count of vertices is missing"),
        ("*Edges\n1 2\n", ":1: the count of vertices is missing"),
        ('<graphml><graph parse.edges="2"><edge source="a" target="b"/></graph></graphml>', "declares 2 edges"),
        ("%%MatrixMarket matrix array real symmetric\n3 3\n0\n1\n1\n0\n", "6 entries, but there are 4; .* cut short"),
        (MARKET + "%3 3 2\n2 1 1\n3 2 1\n", ":3: .* no size line"),
        (MARKET + "3 3 2\n2 1 0,5\n3 2 1\n", ":3: .* no commas"),
        (",a,b,c,d\na,0,2,3,4\nb,2,0,5,6\nc,3,5,0,7\n", "cut short"),
        (",a,b,c,d\na,0,1,1,0\nb,1,0,1,0\nc,1,1,0,1\nd,0,0\n", ":5: this row"),
        ("name,Friend A,Friend B\nAnn,Bo,Cy\nBo,Cy,Ann\n", "name,Friend A..Friend B"),
        ("pupil,best friend,second friend\n1,2,3\n2,3,1\n", "pupil,best friend..second friend"),
        ("id,Q1a,Q1b,Q1c\n1,2,3,4\n2,3,1,4\n", "id,Q1a..Q1c"),
        ("person1,person2,from,to\nAnn,Bo,2001,2005\n", "--columns person1,person2 or"),
        (",Ann,Bo,Cy,All\nAnn,0,1,0,1\nBo,1,0,1,2\nCy,0,1,0,1\nAll,1,2,1,4\n", ":5: the row 'All' is a total"),
        ("0,1\nAnn,Bo\nBo,Cy\nCy,Di\n", "line 1.*header=yes"),
        ('ego,alter\nAnn,"Bo; Cy"\nBo,Cy\nCy,Ann\n', "line 2.*one node called 'Bo; Cy'"),
        ("9606|TP53 9606|MDM2\n9606|MDM2 9606|ATM\n", "a space or '|' could separate"),
        ("from,to\nAnn,Bo\nBo,Cy\nCy,Ann\n\nSource:,own survey\n", "line 6"),
        ("from,to\nAnn,Bo\nBo,Cy\nSource,Target\nCy,Ann\n", "line 4"),
        ("from,to,,from,to\nAnn,Bo,,Cy,Di\nBo,Cy,,Ann,Cy\n", "'from' twice"),
        ("[[0,1,2,0],[1,2,3,2]]", "row of sources"),
        ('[{"source": "a", "target": "b"}, {"source": "c", "target": NaN}]', "lacks its source or its target"),
        (zipped(**{"2019/edges": "1,2", "2020/edges": "1,2"}), "2019/edges.csv', '.*2020/edges.csv'"),
        ("a 2\nb {}\n", "cut short"),
        (">>graph6<<K@_??Or\n", "cut short"),
        ("a b\nb,c\nc,d\nd,a\nb,d\n", "line 1, 'a b'"),
        ("#tag a\na b\nb c\n", "line 1, '#tag a', was skipped as a comment"),
        ("Red Fox Pond {}\nGrey Owl Pond {}\n", r":1: .* 3 names .* delimiter="),
        ("a,b\nb ,c\nc,d\nd,a\n", "'b ' and 'b' were read as one node"),
        ('/* x */\n// y\nstrict digraph "a b"\n{\n a -> b\n}', "Graphviz DOT"),
        ("graph {\n graph [ rankdir=LR ]\n a -- b\n}", "Graphviz DOT"),
        ("DL\nN=3\nformat=edgelist1\ndata:\n1 2\n", "UCINET DL"),
        ("1 a\n2 b\n#\n1 2\n", "Trivial Graph Format"),
        ('{"nodes": [{"id": "a"}], "links": [{"source": "a", "target": "b"}]}', "'b', which is not the id"),
        (zipped(edges="from,to\na,b\nb,c\n", nodes="id\na\nb\n"), "nodes.csv: no column lists .* 'c'"),
    ],
    ids=lambda value: repr(value)[:25],
)
def test_the_cause_is_named(read, content, message):
    with pytest.raises((cg.ClosuregenWarning, cg.GraphError), match=message):
        read(content)


@pytest.mark.filterwarnings("ignore:.*were read as two nodes")
@pytest.mark.parametrize("names", [("a–b", "a-b"), ("Zoë", "Zoe\u0308"), ("7", "007"), ("“x”", "x"), ("a\xa0b", "a b")])
def test_a_name_is_never_tidied(read, names):
    first, second = names
    assert read(f"from,to\n{first},{second}\n{second},z\n").labels == [*names, "z"]
    assert read(f'<graphml><graph><edge source="{first}" target="{second}"/></graph></graphml>').labels == [*names]


@pytest.mark.parametrize("encoding", ["koi8-r", "shift_jis", "utf-16"])
def test_graphml_is_read_in_the_encoding_that_it_declares(read, encoding):
    text = (
        f'<?xml version="1.0" encoding="{encoding}"?><graphml><graph><edge source="Ян" target="Юн"/></graph></graphml>'
    )
    assert read(text.encode(encoding)).labels == ["Ян", "Юн"]


def test_a_stray_byte_leaves_the_other_names_as_they_are(read):
    with pytest.warns(cg.ClosuregenWarning, match="line 4"):
        assert read("from,to\nZoë,Bo\nBo,Cy\n".encode() + b"Cy,Zo\xeb\n").labels == ["Zoë", "Bo", "Cy"]


@pytest.mark.parametrize(
    "write",
    [nx.write_gml, nx.write_graphml_xml, nx.write_gexf, nx.write_pajek, nx.write_edgelist, nx.write_multiline_adjlist],
)
def test_weights_can_be_ignored_in_every_format(tmp_path, write):
    graph = nx.Graph([("a", "b", {"weight": 0.0}), ("b", "c", {"weight": 0.25})])
    write(graph, tmp_path / "net")
    assert size(cg.read_network(tmp_path / "net")) == (3, 1)
    assert (
        size(cg.as_graph(tmp_path / "net", columns="1,2,none"))
        == size(cg.as_graph(graph, columns="1,2,none"))
        == (3, 2)
    )


def test_ignoring_weights_leaves_a_matrix_a_matrix(read):
    text = "\n".join(" ".join(map(str, row)) for row in 2 * nx.to_numpy_array(nx.cycle_graph(5), dtype=np.int8))
    assert size(read(text, columns="1,2,none")) == (5, 5)


def test_a_header_that_is_spelt_with_a_plus_wins(read):
    assert read("a,b,a+b,c+d\n1,2,x,y\n", columns="a+b,c+d").labels == ["x", "y"]


def test_the_command_in_a_module_reads_the_file_the_same_way(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text("from,to\nNA,ZA\nZA,BW\nBW,NA\n")
    arguments = ["derive", "sis", "--graph", "a.csv", "--read", "missing=none", "--closure", "pair"]
    assert main([*arguments, "-o", "m.py"]) == 0
    assert " ".join(arguments) in (tmp_path / "m.py").read_text()
    assert main(["graph", "a.csv", "--read", "mising=none"]) == 2
    assert "did you mean 'missing'" in capsys.readouterr().err
