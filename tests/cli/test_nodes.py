"""The flags for one real network, on a tree where the answers are known."""

import json
from pathlib import Path

import networkx as nx
import pytest

import closuregen as cg

TREE = "sir --graph tree.csv --weighted --directed --initial-nodes first.csv --set beta=1 --until 40 --points 3"
#: The chance that each is ever infected: 1/2 along the first edge, and 3/4 along the second.
RISKS = {"a": 1, "b": 0.5, "c": 0.375, "d": 0}


@pytest.fixture(autouse=True)
def files(run):
    Path("tree.csv").write_text("from,to,weight\nd,a,5\nb,c,3\na,b,1\n")
    Path("first.csv").write_text("node,state\na,I\n")


@pytest.mark.parametrize(
    ("command", "within"), [("solve --closure node-pair", 1e-6), ("simulate --runs 2000 --seed 1", 0.04)]
)
def test_each_node_has_its_risk_in_the_table_and_the_json(run, command, within):
    printed = run(f"{command} {TREE} --per-node --json -o nodes.csv -o nodes.png")
    found = json.loads(printed.out)["per_node"]
    assert {node: states["R"][-1] for node, states in found.items()} == pytest.approx(RISKS, abs=within)
    assert [line.split(",")[0] for line in Path("nodes.csv").read_text().split()] == ["node", *RISKS]


@pytest.mark.thorough
def test_a_comparison_sets_the_risks_side_by_side(run):
    line = f"compare {TREE} --closure node-mean-field --closure node-pair --runs 2000 --seed 1 --per-node"
    closures = json.loads(run(f"{line} --json -o out").out)["closures"]
    assert closures["node-pair"]["node_error"] < 0.02 < closures["node-mean-field"]["node_error"]
    assert Path("out/nodes.csv").read_text().split()[:2] == [
        "node,simulation,node-mean-field,node-pair",
        "a,1.0,1.0,1.0",
    ]
    assert Path("out/comparison.csv").read_text().startswith("time,simulation S")


def test_from_one_case_the_error_is_also_given_against_the_major_outbreaks(run):
    line = "compare sir --graph regular:6 --closure pair --size 1000 --cases I=1 --set beta=0.6 --until 30 --points 2"
    found = json.loads(run(f"{line} --runs 60 --seed 1 --json").out)["closures"]["pair"]
    assert found["major_error"] < 0.02 < 0.05 < found["error"]
    assert "against major outbreaks" in run(f"{line} --runs 60 --seed 1").out


def test_events_that_need_no_case_make_no_outbreak_major():
    model = "S + I -> I + I : 0.6\nI -> R : 1\nS -> V : 0.01"
    options = {"size": 1000, "cases": {"I": 1}, "times": [100], "runs": 40, "seed": 1}
    runs = cg.simulate(model, "regular:5", keep_runs=True, major_only=True, **options)
    took_off = runs.final_sizes["R"] > 0.2
    assert 10 < took_off.sum() < 35 and runs.is_major.tolist() == took_off.tolist()
    assert runs.densities["R"] == pytest.approx([runs.final_sizes["R"][took_off].mean()])
    uncounted = cg.simulate(model.replace("V", "R"), "regular:5", **options)  # R no longer counts the past cases
    assert 10 < uncounted.major_runs < 35


def test_single_runs_have_a_table(run):
    rows = run(f"simulate {TREE} --runs 4 --seed 1 --keep-runs").out.splitlines()
    assert (rows[0].split()[:2], len(rows)) == (["run", "time"], 1 + 4 * 3)


@pytest.mark.parametrize("command", ["derive sir --closure compact-pairwise", "hierarchy sir --order 2"])
def test_what_cannot_use_weights_names_what_can(run, command):
    assert "node-pair" in run(f"{command} --graph tree.csv --weighted", status=2).err


def test_the_node_closures_are_suggested_where_they_help(run):
    assert list(json.loads(run("graph tree.csv --weighted --json").out)["closures"]) == ["node-pair", "node-mean-field"]
    assert next(iter(cg.survey(nx.balanced_tree(2, 3)).suggestions)) == "node-pair"
    assert next(iter(cg.survey(nx.powerlaw_cluster_graph(500, 2, 0.8, seed=1)).suggestions)) == "node-pair"
    assert list(cg.survey(nx.gnm_random_graph(500, 1500, seed=1)).suggestions)[-1] == "node-pair"
    assert "node-pair" not in cg.survey("poisson:4").suggestions
