"""Starts that name nodes, or count them."""

import gzip
import io
import re

import networkx as nx
import pandas as pd
import pytest

import closuregen as cg
from closuregen.cli import main
from closuregen.graphs import node_labels, node_states
from closuregen.groundwork.errors import GraphError, ParameterError
from closuregen.runs.start_rule import StartRule

SIR = ("S", "I", "R")
GRAPH = cg.as_graph(nx.path_graph(["Ann", "Red Fox", 7, "Zoë", 0, 1]))


@pytest.fixture
def states(tmp_path):
    def read(content):
        path = tmp_path / "start.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return "".join(SIR[index] for index in node_states(GRAPH, SIR, path))

    return read


@pytest.mark.parametrize(
    "content",
    [
        "node,state\nRed Fox,I\n7,R\n",
        "Red Fox,I\n7.0,R\n7,R",
        '"Red Fox" I\n7 R\n',
        "node,state\nAnn,NA\nRed Fox,i\n7,r\n",
        "node,state\nAnn,\nRed Fox,I\n7,R\n",
        "R\t7\r\nI\tRed Fox\r\n",
        'First cases\n\nState;Age;Node ID\nI;1;"Red Fox"\n# later\nR;0;7\n;;\n',
        "herd,status\nRed Fox,I\nherd,status\n7,R\nZoe\u0308,S\n",
        ",node,state\n0,Red Fox,I\n1,7,R\n",
        '"node" "state"\n"0" "Red Fox" "I"\n"1" "7" "R"\n',
        "| node | state |\n|---|---|\n| Red Fox | I |\n| 7 | R |\n",
        gzip.compress(b"Red Fox,I\n7,R\n", mtime=0),
    ],
)
def test_a_table_is_read_however_it_was_saved(states, content):
    assert states(content) == "SIRSSS"


def test_the_sheet_that_has_states_is_found(states):
    with pd.ExcelWriter(file := io.BytesIO()) as book:
        pd.DataFrame({"from": ["Ann"], "to": [7]}).to_excel(book, sheet_name="edges", index=False)
        pd.DataFrame({"id": [7, "Ann"], "state": ["I", "R"]}).to_excel(book, sheet_name="cases", index=False)
    assert states(file.getvalue()) == "RSISSS"


def test_a_table_in_another_encoding_is_read_once_that_is_named(tmp_path, capsys):
    (path := tmp_path / "start.csv").write_bytes("Zoë,I\n".encode("cp1252"))
    with pytest.raises(ParameterError, match="--read-nodes encoding=cp1252"):
        node_states(GRAPH, SIR, path)
    assert node_states(GRAPH, SIR, (path, {"encoding": "cp1252"})).tolist() == [0, 0, 0, 1, 0, 0]
    (tmp_path / "net.csv").write_text("from,to\nZoë,Bo\n", encoding="utf-8")
    command = f"solve sir --graph {tmp_path}/net.csv --closure node-pair --set beta=1 --until 1 --initial-nodes {path}"
    assert main([*command.split(), "--read-nodes", "encoding=cp1252"]) == 0
    assert "the start has 1 S, 1 I" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Anne,I\n7,I\n", "start.csv:1: unknown node 'Anne'; did you mean 'Ann'?"),
        ("node,state\n7,I\nAnn,J\n", "start.csv:3: unknown state 'J'"),
        (",node,state\n0,Anne,I\n", "start.csv:2: unknown node 'Anne'"),
        ("7,I\nAnn,I\n7.0,R\n", "start.csv:3: the node '7' is given two states, 'I' and 'R'"),
        ("0,7,I\n1,Ann,I\n", "columns 1 and 2 could each hold the nodes"),
        ("Ann\n7\n", "no row has two cells"),
        ("node,state\n", "a header, and no rows"),
        ("", "empty"),
        ("I,0,1\nR,7\n", "list one node a row"),
        ("Red Fox I\n7 R\n", "put a name with spaces in quotes"),
        ("#REF!,R\n7,I\n", "start.csv:1: unknown node '#REF!'"),
        ("farm,condition\nAnn,I\n", "--read-nodes header=yes"),
    ],
)
def test_a_faulty_table_is_refused_with_its_line(states, content, message):
    with pytest.raises(ParameterError, match=re.escape(message)):
        states(content)


def test_a_dict_names_nodes_by_label_or_by_text():
    graph = cg.as_graph(nx.path_graph(["7", 7, (0, 1), 8]))
    assert node_labels(graph) == ["'7'", "7", "(0, 1)", "8"]
    assert node_states(graph, SIR, {"7": "I", "(0, 1)": "R", "8": "I"}).tolist() == [1, 0, 2, 1]
    with pytest.raises(ParameterError, match="two states"):
        node_states(graph, SIR, {8: "I", "8": "R"})


def test_the_nearest_name_is_found_among_many():
    graph = cg.as_graph(nx.path_graph([*(f"farm {number}" for number in range(3000)), "Highfield"]))
    with pytest.raises(ParameterError, match="did you mean 'Highfield'"):
        node_states(graph, SIR, {"Higfield": "I"})


def test_only_fixed_nodes_can_be_named():
    assert node_states(cg.as_graph("complete:3"), SIR, {2: "I"}).tolist() == [0, 0, 1]
    with pytest.raises(ParameterError, match="numbers from 0 to 2"):
        node_states(cg.as_graph("complete:3"), SIR, {3: "I"})
    with pytest.raises(GraphError, match="no fixed nodes"):
        node_states(cg.as_graph("regular:4"), SIR, {0: "I"})


def test_the_first_state_takes_the_rest_of_the_nodes():
    assert StartRule.in_order(SIR).counts({"R": 2.0, "I": "5"}, 10) == {"S": 3, "I": 5, "R": 2}
    assert StartRule.in_order(SIR).counts({"S": 9, "I": 1}, 10) == {"S": 9, "I": 1, "R": 0}


@pytest.mark.parametrize(
    ("cases", "message"),
    [
        ({"I": 0.5}, "whole number"),
        ({"I": -1}, "whole number"),
        ({"I": 11}, "more than the 10 nodes"),
        ({"S": 3, "I": 1}, "leave 'S' out"),
        ({"i": 1}, "did you mean 'I'"),
        (5, "in a dict"),
    ],
)
def test_impossible_cases_are_refused(cases, message):
    with pytest.raises(ParameterError, match=message):
        StartRule.in_order(SIR).counts(cases, 10)
