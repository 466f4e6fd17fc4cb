"""Files that could be misread: each is read rightly, or refused with its cause and the option that settles it."""

import io
import json
import re
import zipfile

import networkx as nx
import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from network_samples import rows

import closuregen as cg
from closuregen.cli import main

HOUSEHOLDS = "h1,m1,h2,m2,minutes\nA,1,A,2,20\nA,1,A,3,40\nA,2,A,3,20\nB,1,B,2,20\nB,2,B,3,60\nB,1,B,2,20\n"
SURVEY = "id,friend1,friend2,friend3\n1,2,3,4\n2,1,3,\n3,1,2,5\n4,1,,\n5,3,,\n6,,,\n"
MARKET = "%%MatrixMarket matrix coordinate real symmetric\n"
LAYERS = [(layer, node, (node + layer) % 9 + 1) for layer in (1, 2, 3) for node in range(1, 10)]
KARATE = "".join(f"{a} {b} {weight}\n" for a, b, weight in nx.karate_club_graph().edges(data="weight"))


def size(network):
    return network.nodes, network.adjacency.edges


def zipped(**members):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, text in members.items():
            archive.writestr(f"folder/{name}.csv", text)
    return file.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, lines in sheets.items():
        sheet = book.create_sheet(name)
        for line in lines:
            sheet.append(line)
    book.save(file := io.BytesIO())
    return file.getvalue()


def short(value):
    return repr(value)[:25] if not isinstance(value, bytes) else "bytes"


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("# Nodes: 5 Edges: 5\n5 1\n1\t2\n1\t3\n2\t3\n3\t4\n", (5, 5)),
        ("# Nodes: 3 Edges: 4\n1 2\n2 1\n2 3\n3 2\n", (3, 2)),
        (KARATE, (34, 78)),
        ("".join(f"0 {leaf}\n" for leaf in range(1, 9)), (9, 8)),
        ("% asym positive\n1 2 5 1000\n2 3 1 1001\n", (3, 2)),
        ("graph [\n # p=0.1\n node [ id 0 ]\n node [ id 1 ]\n edge [ source 0 target 1 ]\n]\n", (2, 1)),
        ('Creator "x" Version 1 graph [ node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 ] ]', (2, 1)),
        ("graph tree\ntree leaf\n", (3, 2)),
        ("(0, 0) (1, 0) {}\n(0, 0) (0, 1) {'weight': 2}\n", (3, 2)),
        ("10 2\n11 {}\n14 {}\n11 1\n12 {}\n12 0\n14 0\n15 0\n", (5, 3)),
        (">>graph6<<K@_??Or|REQO\n", (12, 20)),
        ("1: [2, 3]\n2: [1, 3]\n3: [1, 2, 4]\n4: [3]\n", (4, 4)),
        ("Ann: Bo, Cy\nBo: Cy\nCy: Di\n", (4, 4)),
        ("School,Hillside\nYear,2020\n\nfrom,to\nAnn,Bo\nBo,Cy\nCy,Di\n", (4, 3)),
        ("from,to\nAnn,Bo\nBo,Cy\nCy,Ann\n\nSource:,own survey\nall of the third year\n", (3, 3)),
        (",,Visual Properties\nVertex 1,Vertex 2,Color\nAnn,Bo,red\nBo,Cy,\n", (3, 2)),
        ("from,to\nAnn,Bo\nTwin A,Twin B\nCy,Di\n*Di,Ed\nEd,Flo\n", (9, 5)),
        ("Ward A,Ward B\nWard B,Ward C\nWard C,Ward A\n", (3, 3)),
        ("from,to,place\nAnn,Bo,home;gym\nBo,Cy,home;work\nCy,Di,work;gym\n", (4, 3)),
        ("Ann,Flat # A\nBo,Flat # B\nAnn,Bo\n", (4, 3)),
        ("source,target,a,weight\n1,2,3,4\n2,3,4,5\n3,4,5,6\n4,5,6,7\n", (5, 4)),
        ("% sym positive\n1 2 3 1000\n2 3 1 1001\n3 4 1 1001\n4 5 1 1002\n", (5, 4)),
        ("1e+05 7\n100000 8\n", (3, 2)),
        ("a: ['b', 'c']\nb: ['c'] # last\n", (3, 3)),
        (zipped(edges="from,to\na,b\n", nodes="person,sex\na,F\nb,M\nc,F\n"), (3, 1)),
        ("Ann,Bo\n\nCy,Di\nDi,Ann\n", (4, 3)),
        ("from,to\nJos\u00e9,Bo\nJose\u0301,Cy\nBo ,Cy\n", (3, 3)),
        ("8,1,0.5\n1,4,1\n0.5,1,2\n", (3, 3)),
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
        ("[[0, 1], [1, 2]]", (3, 2)),
        ("007 8\n8 9\n", (3, 2)),
        ("edge,node1,node2\n1,1,2\n2,2,3\n", (3, 2)),
        ("from,to,from_age,to_age\n1,2,30,40\n2,3,40,30\n", (3, 2)),
        (json.dumps({"nodes": [{"name": n} for n in "abc"], "links": [{"source": 0, "target": 2}]}), (3, 1)),
        (
            zipped(edges="# source, target\n0,1\n1,2\n", nodes="# index, name\n0,a\n1,b\n2,c\n3,d\n", props="x,y\n"),
            (4, 2),
        ),
        (zipped(a="Id,Label\nx,Ann\ny,Bo\nz,Cy\n", b="Source,Target\nx,y\n"), (3, 1)),
        (workbook(S=[[], [None, "Our contacts"], [None, "from", "to"], [None, 1.0, 2], [None, 2, 3]]), (3, 2)),
        (workbook(S=[["from,to"], ["a,b"], ["b,c"]]), (3, 2)),
    ],
    ids=short,
)
def test_what_is_clear_is_read(read, content, expected):
    assert size(read(content)) == expected


@pytest.mark.parametrize(
    ("content", "key", "value", "expected"),
    [
        (HOUSEHOLDS, "columns", "h1+m1,h2+m2", (6, 5)),
        ("id1,id2,farm1,farm2\n1,2,A,A\n1,2,B,B\n", "columns", "id1+farm1,id2+farm2", (4, 2)),
        ("id1,id2,age1,age2\n1,2,30,40\n2,3,40,30\n", "columns", "id1,id2", (3, 2)),
        (SURVEY, "columns", "id,friend1..friend3", (6, 5)),
        ("".join("{} {} {}\n".format(*row) for row in LAYERS), "columns", "2,3", (9, 27)),
        ("".join("{} {} {} 1\n".format(*row) for row in LAYERS), "columns", "2,3", (9, 27)),
        ("".join("{1} {0} {2} {0} 0.5\n".format(*row) for row in LAYERS), "columns", "1,3", (9, 27)),
        ("a pp b\nb pp c\nc pd a\n", "columns", "1,3", (3, 3)),
        ("2020-01-01 10:00 a b\n2020-01-01 10:05 b c\n2020-01-02 09:00 c a\n", "columns", "3,4", (3, 3)),
        ("Red Fox Pond\nGrey Owl Pond\n", "columns", "1,2", (4, 2)),
        ("Ann 1A\nBo 1A\nCy 2B\nDi 2B\n", "columns", "1,2", (6, 4)),
        ("giver,taker\n1,2\n2,3\n", "columns", "giver,taker", (3, 2)),
        ("Giver,Taker\nAnn,Bo\nBo,Cy\nCy,Di\n", "header", "yes", (4, 3)),
        ("0,1,2\n5,6,0.5\n6,7,1.5\n7,8,1\n8,9,1\n", "header", "yes", (5, 4)),
        ("from,to\nAnn,Bo\n#7,Ann\nBo,#7\n", "comments", "no", (3, 3)),
        ("a: b, NA\nb: c, NA\n", "missing", "NA", (3, 2)),
        ("Giver,Taker\nAnn,Bo\nBo,Cy\nCy,Di\n", "header", "no", (6, 4)),
        ("0,1\nAnn,Bo\nBo,Cy\nCy,Di\n", "header", "yes", (4, 3)),
        ("source target\ntarget sink\n", "header", "no", (3, 2)),
        ("6 5\n1 2\n1 3\n1 4\n2 3\n2 4\n", "header", "yes", (4, 5)),
        ("ego,alter\na,b\nc,NA\nd,NA\n", "missing", "NA", (4, 1)),
        ("from,to\nNA,ZA\nZA,BW\n", "missing", "none", (3, 2)),
        ("1 2\n2 3\n5\n", "missing", "blank", (4, 2)),
        (",a,b,c\na,0,1,NA\nb,1,0,1\nc,NA,1,0\n", "missing", "NA", (3, 2)),
        (",a,b,c,d\na,0,1,1,0\nb,1,0,1,0\nc,1,1,0,1\nd,0,0\n", "missing", "blank", (4, 4)),
        ("Ann,Bo\nBo,Cy\nann,Cy\n", "case", "ignore", (3, 3)),
        ("Ann,Bo\nBo,Cy\nann,Cy\n", "case", "keep", (4, 3)),
        ("from,to,hours\n1,2,0\n2,3,5\n", "weight", "hours", (3, 1)),
        ("a b 0\nb c 5\n", "weight", "none", (3, 2)),
        ("from,to,weight\n1,2,no\n", "weight", "none", (2, 1)),
        ("#tag a\na b\nb c\n", "comments", "no", (4, 3)),
        ("# Nodes: 4 Edges: 5\n1 2\n2 3\n3 4\n", "comments", "yes", (4, 3)),
        ("# a\nb 1\nc 2\n# b\nc 1\n", "format", "lgl", (3, 3)),
        ("0 1 2 3\n1 2\n2 3\n3\n", "format", "adjacency-list", (4, 5)),
        ("9 3 1\n2 5 1\n1 2 2\n", "format", "matrix", (3, 3)),
        (",x,y,z\na,0,1,1\nb,1,0,0\nc,1,0,0\n", "format", "matrix", (3, 2)),
        ("1 2 1\n2 3 1\n4 3 1\n", "format", "edge-list", (4, 3)),
        (b"from,to\nZo\xeb,b\n", "encoding", "cp1252", (2, 1)),
        (workbook(May=[[1, 2]], June=[[1, 2], [2, 3]]), "sheet", "June", (3, 2)),
    ],
    ids=short,
)
def test_a_doubt_is_refused_with_the_option_that_settles_it(read, content, key, value, expected):
    with pytest.raises(
        cg.GraphError, match=f"--columns (FROM,TO|{re.escape(value)})" if key == "columns" else f"{key}={value}"
    ):
        read(content)
    assert size(read(content, **{key: value})) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("# nothing\n\n", "empty"),
        ("from,to\n", "no rows"),
        ("1 1\n", "no edges"),
        ("a\nb\n", "no row has two cells"),
        ("53\t1A\tF\n90\t1A\tM\n30\t2B\tF\n67\t2B\tM\n", "a layer in column 3"),
        ("id,age\n1,2\n2,30\n3,1\n", "the header does not say"),
        ("#ACTORS\nAnn,Staff\nBo,Guest\n#EDGES\nAnn,Bo\n", ":4: '#EDGES' seems to begin a section"),
        ("% sym unweighted\n% 3 4 4\n1 2\n2 3\n", "declares 3 edges"),
        ("5 5 9\n1 2\n2 3\n", ":2: .* another number of cells"),
        ("1,2\n2,3\n3 4\n4,5\n", ":3: '3 4' lacks an end"),
        ("a b\nb,c\nc,d\nd,a\nb,d\n", ":1: 'a b' lacks an end"),
        ("Ann Bo\nBo Cy\nMary Ann Cy\n", ":3: .* in quotes"),
        ("from,to\nAnn,Bo\nLee, Cy,Bo\n", ":3: .* 3 cells for 2 names"),
        ("Red Fox Pond {}\nGrey Owl Pond {}\n", ":1: .* delimiter="),
        ("1 -> 2 3\n2 -> 3\n3 -> 4\n", "another number of cells"),
        ("(0, 1)\n(1, 2)\n", r":1: .* '\(0'"),
        (rows("{} {}") * 2 + "Total 8\n", ":9: 'Total 8'"),
        ('ego,alter\nAnn,"Bo; Cy"\nBo,Cy\nCy,Ann\n', ":2: .* 'Bo; Cy', which does not look like"),
        ("from,to\nAnn,Bo\nBo,Cy\nSource,Target\nCy,Ann\n", ":4: .* another table"),
        ("Ann,Bo\nfrom,to\nBo,Cy\n", "stands above the header"),
        ("source\ttarget\n1\t2\t5\n2\t3\t7\n", ":2: .* 3 cells for 2 names"),
        ("source,target\n1,2\n2,3\n3,1\n\nExported,today\n", ":6: .* does not look like"),
        ("1 0.25 0.71\n2 0.53 0.12\n3 0.91 0.44\n4 0.37 0.68\n", "a table of nodes"),
        ("1: 2, 3\n2: 3 4\n", "'3 4' does not look like"),
        (MARKET + "2 2 2\n2 1 2\n1 2 2\n", "in one triangle"),
        ('""', "empty"),
        ("from,to,,from,to\nAnn,Bo,,Cy,Di\nBo,Cy,,Ann,Cy\n", "each called 'from'"),
        ('a,b\n"c,d\ne,f\n', ":2: a quotation mark"),
        ('from,to\n"c,d\ne",f\nf,g\n', ":2: .* does not look like"),
        (",Ann,Bo,Cy,All\nAnn,0,1,0,1\nBo,1,0,1,2\nCy,0,1,0,1\nAll,1,2,1,4\n", ":5: the row 'All' is a total"),
        ("0 1 0 1\n1 0 1 0\n0 1 0 1\n", "no square matrix"),
        (",a,b\na,0,x\nb,1,0\n", ":2: 'x' is not a number"),
        ("*Vertices 3\n*Edges 4\n1 2\n", ":2: 4 rows should follow"),
        ("*Vertices 3\n*Matrix\n0 1 0\n1 0 1\n", "cut short"),
        ("*Vertices\n1 a\n", ":1: the count of vertices is missing"),
        ("*Edges\n1 2\n", ":1: the count of vertices is missing"),
        ("*Vertices 2\n*Edges\n1 3\n", ":3: the nodes are numbered from 1 to 2"),
        ("*Vertices 99999999999\n", "limit"),
        ("%%MatrixMarket matrix coordinate " + "9" * 5000 + "\n2 2 1\n1 2\n", "net.txt:1: .{,200}$"),
        ("%%MatrixMarket matrix array real symmetric\n3 3\n0\n1\n1\n0\n", "6 entries, but there are 4; .* cut short"),
        ("%%MatrixMarket matrix coordinate pattern general\n2 3 1\n1 2\n", "square"),
        (MARKET + "%3 3 2\n2 1 1\n3 2 1\n", ":3: .* no size line"),
        (MARKET + "3 3 2\n2 1 0,5\n3 2 1\n", ":3: .* no commas"),
        ("graph [ node [ id 1 ] edge [ source 1 target 2 ] ]", "'2', which is not the id"),
        ("graph [\n node [ id 1 ]\n node [ id", ":3: not valid GML"),
        ("<graphml>\n<graph><node id='a'></graph>", ":2: not valid XML"),
        ("<?xml version='1.0'?><svg/>", "<svg>"),
        ("<!DOCTYPE g [<!ENTITY a 'b'>]><graphml/>", "entities"),
        ('{"nodes": []}', "JSON"),
        ('[{"source": "a", "target": "b"}, {"source": "c", "target": NaN}]', "lacks its source or its target"),
        ('{"nodes": [{"id": "a"}], "links": [{"source": "a", "target": "b"}]}', "'b', which is not the id"),
        ("a 2\nb {}\n", "multiline adjacency list"),
        (">>graph6<<K@_??Or\n", "cut short"),
        ('/* x */\n// y\nstrict digraph "a b"\n{\n a -> b\n}', "Graphviz DOT"),
        ("DL\nN=3\nformat=edgelist1\ndata:\n1 2\n", "UCINET DL"),
        ("1 a\n2 b\n#\n1 2\n", "Trivial Graph Format"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not text"),
        (zipped(edges="from,to\na,b\nb,c\n", nodes="id\na\nb\n"), "nodes.csv: no column lists .* 'c'"),
    ],
    ids=short,
)
def test_the_cause_of_a_refusal_is_named(read, content, message):
    with pytest.raises(cg.InputError, match=message):
        read(content)


@pytest.mark.parametrize("names", [("a–b", "a-b"), ("7", "007"), ("“x”", "x"), ("a\xa0b", "a b")])
def test_a_name_is_never_tidied(read, names):
    first, second = names
    assert read(f"from,to\n{first},{second}\n{second},z\n").labels == [*names, "z"]
    assert read(f'<graphml><graph><edge source="{first}" target="{second}"/></graph></graphml>').labels == [*names]


def test_one_mark_of_a_missing_node_does_not_vouch_for_another(read):
    with pytest.raises(cg.GraphError, match=r":4: .*missing=NA"):
        read("from,to\na,b\nc,\nd,NA\ne,NA\n", missing="blank")


def test_names_are_normalised_in_every_format(read):
    text = json.dumps([{"source": "Zo\u00eb", "target": "a"}, {"source": "Zoe\u0308", "target": "b"}])
    assert read(text).labels == read(": a\n".join(["Zo\u00eb", "Zoe\u0308: b"])).labels == ["Zo\u00eb", "a", "b"]


@pytest.mark.parametrize(("encoding", "is_named"), [("koi8-r", False), ("shift_jis", True), ("utf-16", True)])
def test_xml_declares_its_encoding_or_has_it_named(read, encoding, is_named):
    text = (
        f'<?xml version="1.0" encoding="{encoding}"?><graphml><graph><edge source="Ян" target="Юн"/></graph></graphml>'
    )
    if is_named:
        with pytest.raises(cg.GraphError, match="encoding="):
            read(text.encode(encoding))
    assert read(text.encode(encoding), encoding=encoding if is_named else None).labels == ["Ян", "Юн"]


@pytest.mark.parametrize(
    "write",
    [nx.write_gml, nx.write_graphml_xml, nx.write_gexf, nx.write_pajek, nx.write_edgelist, nx.write_multiline_adjlist],
)
def test_weights_can_be_ignored_in_every_format(tmp_path, write):
    graph = nx.Graph([("a", "b", {"weight": 0.0}), ("b", "c", {"weight": 0.25})])
    write(graph, tmp_path / "net")
    assert size(cg.read_network(tmp_path / "net")) == (3, 1)
    assert size(cg.as_graph(tmp_path / "net", columns="1,2,none")) == size(cg.as_graph(graph, weight="none")) == (3, 2)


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


PIECES = [
    *"0123ab,;|\"'#%()[]-:",
    "\n",
    "\n",
    "\n",
    " ",
    " ",
    "\t",
    "NA",
    "1e9",
    "0.5",
    "from",
    "to",
    "weight",
    "é",
    "{}",
]
OPENINGS = ["", "", "", "*Vertices 3\n", "graph [", "<graphml><graph>", "%%MatrixMarket matrix array real general\n"]


@settings(max_examples=300)
@given(st.sampled_from(OPENINGS), st.lists(st.sampled_from(PIECES), max_size=40), st.sampled_from([None, "2,3", "a,b"]))
def test_any_text_gives_a_network_or_one_of_our_errors(tmp_path_factory, opening, pieces, columns):
    path = tmp_path_factory.getbasetemp() / "fuzz.txt"
    path.write_text(opening + "".join(pieces), encoding="utf-8")
    try:
        network = cg.read_network(path, columns=columns)
    except cg.InputError as error:
        assert str(error).startswith(str(path))
    else:
        assert len(set(network.labels)) == network.nodes > 1
