"""Whatever a node, a state or a file is called, the name is no formula, no escape sequence and no second column."""

import csv
import io
import json
import re
import shlex
import unicodedata
from itertools import pairwise
from pathlib import Path
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st

import closuregen as cg
from closuregen.groundwork.results import Table, from_text

FORMULAS = ["=SUM(1)", "@c", "+x", "-x", "-1+1"]
STEERING = "\x1b[2J\x9b1m\u202e\x07"
ODD = f"a$^${STEERING}"


def is_harmless(text):
    return not any(unicodedata.category(char) in ("Cc", "Cf") for char in text.replace("\n", ""))


def rows(path):
    return list(csv.reader(io.StringIO(Path(path).read_text(encoding="utf-8"))))


def write_path(name, nodes):
    with open(name, "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([("from", "to"), *pairwise(nodes)])


def test_a_csv_file_holds_no_formula_and_its_nodes_can_be_read_back(run):
    write_path("net.csv", [*FORMULAS, "-3", "b"])
    line = "solve sir --graph net.csv --closure node-pair --set beta=1 --per-node"
    run(f"{line} --until 1 -o risk.csv")
    labels = [row[0] for row in rows("risk.csv")[1:]]
    assert set(labels) == {*(f"'{name}" for name in FORMULAS), "-3", "b"}
    Path("start.csv").write_text("node,state\n" + "".join(f"{name},I\n" for name in labels if name != "b"))
    nodes = json.loads(run(f"{line} --until 0 --initial-nodes start.csv --json").out)["per_node"]
    assert {name for name in nodes if nodes[name]["I"] == [1]} == {*FORMULAS, "-3"}


@given(st.lists(st.text("=+-@' \t\r\n,\"1.e(2)", max_size=5) | st.sampled_from(["a", "a (2)"]), min_size=2, max_size=9))
def test_any_names_come_back_from_a_csv_file(names):
    table = Table(names, [names, [-1.5] * len(names)])
    head, body, numbers = csv.reader(io.StringIO(table.csv(), newline=""))
    assert len(set(head)) == len(names)
    assert list(map(from_text, body)) == names
    assert set(numbers) == {"-1.5"}
    for cell in head + body:
        if cell.lstrip().startswith(("=", "+", "-", "@")):
            float(cell)


def test_a_line_end_in_a_name_begins_no_row():
    names = ["a\r=1", "a\n=1"]
    assert list(csv.reader(io.StringIO(Table(["node"], [[name] for name in names]).csv(), newline=""))) == [
        [name] for name in ["node", *names]
    ]


@pytest.mark.parametrize(
    ("line", "status"),
    [
        ("solve {0}.txt --graph {0}.csv --closure node-pair --set t=1 --until 1 --per-node", 0),
        ("derive {0}.txt --graph {0}.csv --closure node-pair", 0),
        ("hierarchy {0}.txt --graph {0}.csv --order 1", 0),
        ("graph {0}.csv -o {0}.json", 0),
        ("graph {0}.missing", 2),
        ("graph square --{0}", 2),
        ("graph square {0}", 2),
    ],
)
def test_no_name_steers_the_terminal(run, line, status):
    write_path(f"{ODD}.csv", [f"x{STEERING}", "b", "c"])
    Path(f"{ODD}.txt").write_text("S + I -> I + I : t\nI -> S : 1\n")
    printed = run(line.format(shlex.quote(ODD)), status)
    assert r"\x1b[2J" in printed.out + printed.err
    assert is_harmless(printed.out + printed.err)


def test_nor_in_python(tmp_path, caplog):
    (path := tmp_path / f"{ODD}.txt").write_text("S + I -> I + I : t\nI -> S : 1\n")
    with pytest.warns(cg.ClosuregenWarning) as said:
        system = cg.derive(path, "chain", "pair")
    with pytest.raises(cg.InputError) as error:
        cg.read_network(tmp_path / ODD)
    table = Table([ODD], [["<b>\n" + ODD]])
    for text in (said[0].message, system, error.value, table, table.html()):
        assert r"\x1b[2J" in str(text)
        assert is_harmless(str(text))
    assert str(table).count("\n") == 1
    assert "<b>" not in table.html()


@pytest.mark.parametrize("ending", [".tex", ".py", ".c", ".R", ".m", ".ode", ".xml"])
def test_nor_does_a_source_file_hold_one(run, ending):
    name = f"{ODD}\nboom"
    write_path(f"{name}.csv", [f"x{STEERING}", "b", "c"])
    Path(f"{name}.txt").write_text("S + I -> I + I : b\nI -> S : 1\n")
    run(f"derive '{name}.txt' --graph '{name}.csv' --closure node-mean-field --set b=1 -o out{ending}")
    text = Path(f"out{ending}").read_text(encoding="utf-8")
    assert is_harmless(text)
    assert not re.search("^boom", text, re.MULTILINE)


@pytest.mark.parametrize("command", ["solve --per-node", "compare --runs 2 --seed 1"])
def test_a_plot_shows_a_name_as_it_is(run, command):
    write_path(f"{ODD}.csv", [ODD, "b", "c"])
    run(f"{command} sir --graph '{ODD}.csv' --closure node-pair --set beta=1 --initial I=0.5 --until 1 -o a.svg")
    ElementTree.parse("a.svg")
    assert is_harmless(Path("a.svg").read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("state", "line"),
    [
        ("time", "solve --closure pair --until 1 --set b=1"),
        ("run", "simulate --until 1 --runs 2 --keep-runs --set b=1"),
        ("risk", "solve --closure node-pair --until 1 --per-node --set b=1"),
        ("node", "solve --closure node-pair --until 1 --per-node --set b=1"),
        ("rate", "steady --closure mean-field --set b=1"),
        ("closure", "sweep --closure mean-field --vary b=1,2"),
    ],
)
def test_no_two_columns_have_one_name_and_none_is_lost(run, state, line):
    write_path("net.csv", "abca")
    found = {}
    for name in (state, "I"):
        Path("model.txt").write_text(f"S + {name} -> {name} + {name} : b\n{name} -> S : 1\n")
        run(f"{line} model.txt --graph net.csv --initial {name}=0.5 -o a.csv")
        found[name] = rows("a.csv")[0]
    assert len(set(found[state])) == len(found[state]) == len(found["I"])
    assert f"{state} (2)" in found[state]
