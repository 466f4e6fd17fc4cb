"""The command line: its outputs, its files, and what it says of a mistake."""

import csv
import json
import runpy

import pytest

import closuregen as cg

PAIR = "sis --graph square --closure pair"
SOLVE = f"solve {PAIR} --until 1"
SIMULATE = "simulate sis --graph square --set beta=0.6 --until 2 --size 400 --runs 3 --seed 1"


def test_compare_prints_sizes_and_errors_and_fills_a_folder(run, tmp_path):
    table = run(f"compare {PAIR} --closure cluster:2x2 --set beta=0.6 --until 20 --runs 4 --seed 1 -o out").out
    pair, square = (line.split() for line in table.splitlines()[1:3])
    assert (pair[:2], square[:2]) == (["pair", "3"], ["cluster:2x2", "6"])
    assert float(square[2]) < float(pair[2])
    stems = ["sis_square_2x2.py", "sis_square_2x2.tex", "sis_square_pair.py", "sis_square_pair.tex"]
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["comparison.csv", "comparison.png", *stems]
    with open("out/comparison.csv") as file:
        last = list(csv.DictReader(file))[-1]
    assert float(last["pair I"]) == pytest.approx(float(pair[4]), rel=1e-3)


def test_derive_writes_a_module_and_latex(run, tmp_path):
    listed = json.loads(run(f"derive {PAIR} -o a.py -o sub/a.tex --fragment --json").out)
    assert (listed["variables"], listed["parameters"]) == (["p_SS", "p_SI", "p_II"], ["beta", "gamma"])
    assert list(runpy.run_path("a.py")["VARIABLES"]) == listed["variables"]
    assert (tmp_path / "sub/a.tex").read_text() == cg.derive("sis", "square", "pair").latex(fragment=True)


def test_derive_and_hierarchy_take_a_notation(run, tmp_path):
    run(f"derive {PAIR} --notation brackets -o a.tex")
    run("hierarchy sis --graph square --order 1 --notation ecology -o b.tex")
    assert (tmp_path / "a.tex").read_text() == cg.derive("sis", "square", "pair").latex(notation="brackets")
    assert (tmp_path / "b.tex").read_text() == cg.hierarchy("sis", "square", 1).latex(notation="ecology")


def test_open_shows_the_untracked_triples(run):
    assert "p_SSI" in run(f"derive {PAIR} --open").out
    assert "p_SSI" not in run(f"derive {PAIR}").out


def test_solve_takes_repeated_and_joined_values_and_fractions(run):
    result = json.loads(run(f"{SOLVE} --set beta=3/5,gamma=2 --initial I=0.25 --initial S=3/4 --points 3 --json").out)
    expected = cg.solve(
        cg.derive("sis", "square", "pair"), parameters={"beta": 0.6, "gamma": 2}, initial={"I": 0.25}, times=[0, 0.5, 1]
    )
    assert (result["times"], result["densities"]) == ([0, 0.5, 1], expected.to_dict()["densities"])


def test_a_run_in_steps_reports_each_step(run):
    assert json.loads(run(f"{SOLVE} --set beta=0.5 --time-step 1/4 --json").out)["times"] == [0, 0.25, 0.5, 0.75, 1]


@pytest.mark.parametrize(
    ("name", "start"),
    [("a.csv", b"time,S,I"), ("a.json", b"{"), ("a.PNG", b"\x89PNG"), ("a.pdf", b"%PDF"), ("a.svg", b"<?xml")],
)
def test_an_ending_picks_the_format(run, tmp_path, name, start):
    run(f"{SOLVE} --set beta=0.5 -o {name}")
    assert (tmp_path / name).read_bytes().startswith(start)


def test_simulate_is_seeded_and_reports_its_errors(run):
    first, second = (json.loads(run(f"{SIMULATE} --json").out) for _ in range(2))
    assert first == second
    assert first["events"] > 0
    assert len(first["standard_errors"]["I"]) == len(first["densities"]["I"]) == len(first["times"]) == 101


def test_graph_counts_coefficients_and_suggests_closures_that_derive(run):
    result = json.loads(run("graph triangular --json").out)
    assert (result["nodes"], result["edges"], result["mean_degree"], result["theta"]) == (None, None, 6, 0.4)
    assert result["alpha"] == pytest.approx([0.1, 0.4, 0.5])


@pytest.mark.parametrize(
    ("graph", "best"),
    [
        ("chain", "cluster:8"),
        ("kagome", "cluster:bow-tie"),
        ("wheels", "cluster:star"),
        ("regular:3", "cluster:star"),
        ("complete:50", "mean-field"),
        ("poisson:4", "effective-degree"),
    ],
)
def test_the_suggested_closures_suit_the_graph(run, graph, best):
    suggested = json.loads(run(f"graph {graph} --json").out)["closures"]
    assert best in list(suggested)[:2]
    assert all(cg.derive("sis", graph, closure).variables for closure in suggested)


def test_hierarchy_list_and_draw_answer(run, tmp_path):
    assert len(json.loads(run("hierarchy sis --graph square --order 3 -o h.tex --json").out)["variables"]) == 17
    assert "\\begin{document}" in (tmp_path / "h.tex").read_text()
    known = json.loads(run("list --json").out)
    assert ("seir" in known["models"], "kagome" in known["graphs"], "pair" in known["closures"]) == (True,) * 3
    copies = json.loads(run("draw --graph triangular --closure cluster:triangle -o d.svg --json").out)["copies"]
    assert sorted((copy["shared"], copy["ties"]) for copy in copies) == [(1, 2), (1, 2), (2, 1)]
    assert run("--version").out == f"closuregen {cg.__version__}\n"


def test_regenerate_check_fails_until_the_folder_is_mended(run, tmp_path):
    (tmp_path / "catalogue.toml").write_text('a = { model = "si", graph = "chain", closure = "pair" }')
    assert "closuregen regenerate" in run("regenerate --check --folder .", status=1).err
    run("regenerate --folder .")
    run("regenerate --check --folder .")


def test_a_warning_goes_to_standard_error_once(run):
    printed = run("solve sis --graph poisson:3 --closure pair --set beta=1 --until 1 --json")
    assert printed.err.count("warning: pair assumes equal degrees") == 1
    assert json.loads(printed.out)["times"]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("derive sos --graph square --closure pair", "did you mean 'sis'"),
        ("derive sis --graph sqare --closure pair", "did you mean 'square'"),
        ("derive sis --graph square --closure piar", "did you mean 'pair'"),
        ("derive missing.txt --graph square --closure pair", "no file has that name"),
        ("derive empty.txt --graph square --closure pair", "empty.txt: the model is empty"),
        ("derive sis --graph empty.txt --closure pair", "empty.txt"),
        ("derive sis --graph square --closure cluster:empty.txt", "empty.txt: the shape is empty"),
        ("derive sis --graph square --closure cluster:6x6", "8,590,557,312 equations"),
        ("hierarchy sis --graph cubic --order 30", "too large"),
        (f"derive {PAIR} -o a.txt", "use .tex, .py"),
        (f"derive {PAIR} --equations 3", "no equation 3"),
        (f"derive {PAIR} --equations 0,2-1", "lower end first"),
        (f"derive {PAIR} --time-step -1", "positive"),
        (SOLVE, "beta"),
        (f"{SOLVE} --set bata=1", "did you mean 'beta'"),
        (f"{SOLVE} --set beta=-1", "at least 0"),
        (f"{SOLVE} --set beta=nan", "beta"),
        (f"{SOLVE} --set beta=1/0", "beta"),
        (f"{SOLVE} --set beta=9**9**9", "beta"),
        (f"{SOLVE} --set beta=0,5", "a point in decimals"),
        (f"{SOLVE} --set beta=1 --set beta=2", "twice"),
        (f"{SOLVE} --set beta=1 --initial i=0.1", "did you mean 'I'"),
        (f"{SOLVE} --set beta=1 --initial I=1.5", "1.5"),
        (f"{SOLVE} --set beta=1 --points 1", "at least 2"),
        (f"{SOLVE} --set beta=1 --points 1000000000000", "up to 1,000,000"),
        (f"{SOLVE} --set beta=1 --until -3", "negative"),
        (f"{SIMULATE} --size 1e12", "limit"),
        (f"{SIMULATE} --size 2.5", "whole number"),
        (SIMULATE.replace("square", "generic"), "generic"),
        (f"{SIMULATE} --graph chain", "its own layer"),
        (f"compare {PAIR} --set beta=1 --until 1 -o empty.txt", "not a folder"),
    ],
)
def test_a_mistake_exits_with_2_and_one_message_and_leaves_files_alone(run, tmp_path, line, words):
    kept = tmp_path / ("kept.tex" if line.startswith(("derive", "hierarchy")) else "kept.csv")
    kept.write_text("old")
    (tmp_path / "empty.txt").touch()
    printed = run(f"{line} -o {kept.name} --force", status=2)
    (message,) = [said for said in printed.err.splitlines() if not said.endswith("...")]
    assert message.startswith("error: ")
    assert words in message
    assert (printed.out, kept.read_text()) == ("", "old")


@pytest.mark.parametrize("command", ["derive -o m.ode --set g=1", "fit --data d.csv --observe I --fit g --set g=1"])
def test_every_command_reads_the_tables_of_set_as_it_is_told(run, tmp_path, command):
    (tmp_path / "m.txt").write_text("index: a in y, o\nS[a] -> I[a] : r[a] * n(I)\nI[a] -> S[a] : g\n")
    (tmp_path / "d.csv").write_text("time,I\n1,0.4\n2,0.6\n3,0.7\n4,0.72\n")
    (tmp_path / "r.csv").write_text("label,value\nkids,1\nadults,2\n")
    line = f"{command} m.txt --graph square --closure mean-field --set r=r.csv --initial S[y]=0.5,I[y]=0.1"
    assert "labels=ignore" in run(line, status=2).err
    run(f"{line} --read-set labels=ignore")
