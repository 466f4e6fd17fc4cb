"""No output replaces an input or a user's own source, and one that cannot be written is refused before the work."""

import json
import os
import re
import shutil
from pathlib import Path

import pytest

import closuregen as cg
from closuregen.cli import _COMMANDS

PAIR = "sirs --graph square --closure pair"
RATES = "--set beta=1,alpha=1"
SOLVE = f"solve {PAIR} {RATES} --until 1"
NODES = f"sirs --graph net.csv --closure node-pair {RATES} --until 1"
FIT = "fit decay.m --graph chain --closure mean-field --initial A=1 --observe left=A --fit r --data data.csv"
RUNS = "--runs 2 --seed 1"
SOURCES = ["a.tex", "a.py", "a.c", "a.R", "a.m", "a.ode", "a.xml"]
FILES = {
    "net.csv": "from,to\na,b\nb,c\n",
    "nodes.csv": "node,state\na,I\n",
    "data.csv": "day,left\n1,0.61\n2,0.36\n3,0.23\n4,0.13\n",
    "decay.m": "A -> B : r\n",
    "shape.tex": "##\n##\n",
    "file": "",
}


@pytest.fixture(autouse=True)
def inputs(run):
    for name, text in FILES.items():
        Path(name).write_text(text)


@pytest.fixture
def no_work(monkeypatch):
    """Reading a model or a graph is the first step of every command's work."""

    def work(*arguments, **options):
        pytest.fail("the work began")

    for name in ("graphs.as_graph", "studies.drawing.draw", "studies.papers.peyrard.peyrard_table"):
        monkeypatch.setattr(f"closuregen.{name}", work)


def everything():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def refusal(run, line):
    before = everything()
    said = run(line, 2).err
    assert everything() == before
    return said


@pytest.mark.parametrize(
    ("line", "name"),
    [
        (FIT, "data.csv"),
        ("graph net.csv", "net.csv"),
        (f"solve {NODES} --initial-nodes nodes.csv", "nodes.csv"),
        ("derive decay.m --graph square --closure pair", "decay.m"),
        ("derive sir --graph square --closure cluster:shape.tex", "shape.tex"),
    ],
)
@pytest.mark.parametrize("link", [None, os.symlink, os.link])
def test_an_input_is_never_replaced(run, line, name, link):
    if link:
        link(name, f"other-{name}")
    output = f"other-{name}" if link else f"../{Path.cwd().name}/{name}"
    assert f"{output}: it is one of the inputs" in refusal(run, f"{line} -o {output} --force")


def test_nor_is_a_lattice_or_an_earlier_run(run):
    shutil.copy(Path(cg.__file__).parent / "graphs" / "cells" / "square.toml", "cell.toml")
    os.symlink("cell.toml", "cell.csv")
    assert "inputs" in refusal(run, "graph cell.toml -o cell.csv")
    run(f"{SOLVE} -o run.json")
    assert "inputs" in refusal(run, f"solve {PAIR} --until 2 --start run.json -o run.json")


def test_the_files_of_a_folder_are_checked_before_the_simulation(run, monkeypatch):
    line = f"compare {NODES} {RUNS} --initial-nodes nodes.csv"
    run(f"{line} -o .")  # which has no nodes.csv of its own
    run(f"{line} -o .")
    Path("sirs_net_node_pair.tex").write_text("mine")
    with monkeypatch.context() as patch:
        patch.setattr(
            "closuregen.studies.comparison.comparing.planned_runs", lambda *_, **__: pytest.fail("the work began")
        )
        assert "nodes.csv: it is one of the inputs" in refusal(run, f"{line} --per-node -o . --force")
        assert "--force" in refusal(run, f"{line} -o .")
        assert "same file" in refusal(run, f"{line} -o out -o out/comparison.csv")
    run(f"{line} -o . --force")
    assert "documentclass" in Path("sirs_net_node_pair.tex").read_text()


def test_python_keeps_its_inputs_too():
    system = cg.derive("decay.m", "chain", "mean-field")
    found = cg.fit(system, "data.csv", observe={"left": "A"}, fit="r", initial={"A": 1})
    before = everything()
    with pytest.raises(cg.InputError, match="inputs"):
        found.write("data.csv")
    with pytest.raises(cg.InputError, match="inputs"):
        system.write("decay.m", force=True)
    assert everything() == before


def test_a_session_may_replace_what_it_wrote_itself_until_that_is_edited():
    system = cg.derive("sir", "chain", "pair")
    cg.solve(system, parameters={"beta": 1}, times=[0, 1]).write("run.json")
    later = cg.solve(system, start="run.json", times=[1, 2])
    later.write("run.json")
    assert json.loads(Path("run.json").read_text())["times"] == [1, 2]
    os.utime("run.json", (0, 0))
    with pytest.raises(cg.InputError, match="inputs"):
        later.write("run.json")


@pytest.mark.parametrize("output", [*SOURCES, "a.tex --fragment", "a.py --target jax"])
def test_a_source_file_is_replaced_only_while_it_is_as_we_wrote_it(run, output):
    path, line = Path(output.split()[0]), f"derive {PAIR} {RATES} -o {output}"
    run(line)
    ours = path.read_bytes()
    path.write_bytes(ours.replace(b"\n", b"\r\n"))
    run(line.replace("pair", "mean-field"))
    bare = re.sub(rb" \(checksum \w+\)", b"", ours)
    for text, why in [(b"mine\xff", "did not write"), (ours + b" ", "edited"), (bare, "no checksum")]:
        path.write_bytes(text)
        assert re.search(f"{why}.*--force", refusal(run, line))
        run(f"{line} --force")
        assert path.read_bytes() == ours


def test_python_has_force():
    compared = cg.compare("sir", "chain", "pair", parameters={"beta": 1}, initial={"I": 0.5}, times=[0, 1], runs=2)
    name = "sir_chain_pair.tex"
    for write, place in [
        (compared.systems["pair"].write, name),
        (cg.hierarchy("sir", "chain", 1).write, name),
        (compared.save, "."),
    ]:
        Path(name).write_text("mine")
        with pytest.raises(cg.InputError, match="force=True"):
            write(place)
        assert Path(name).read_text() == "mine"
        write(place, force=True)
        assert "documentclass" in Path(name).read_text()


def test_regenerate_names_what_it_left(run):
    Path("catalogue.toml").write_text('mine = { model = "sir", graph = "chain", closure = "pair" }')
    Path("mine.py").write_text("mine")
    assert "mine.py: left: closuregen did not write it; --force" in run("regenerate --folder .", 1).out
    assert Path("mine.tex").exists()
    assert "shape.tex: left" in run("regenerate --folder . --force").out
    assert "def rhs" in Path("mine.py").read_text()


WRITING = {
    "derive": f"{PAIR}",
    "hierarchy": "sirs --graph square --order 2",
    "draw": "--graph square --closure pair",
    "solve": f"{PAIR} --until 1",
    "simulate": "sirs --graph square --until 1",
    "compare": f"{PAIR} --until 1",
    "fit": FIT.removeprefix("fit "),
    "growth": PAIR,
    "threshold": f"{PAIR} --vary beta",
    "steady": PAIR,
    "sweep": f"{PAIR} --vary beta=1,2",
    "correct": f"{PAIR} --vary beta=1,2",
    "peyrard-table": "",
    "graph": "square",
}


@pytest.mark.parametrize("command", sorted(_COMMANDS.keys() - {"list", "regenerate"}))
def test_a_path_is_checked_before_the_work(run, no_work, command):
    end = ".tex" if command in ("derive", "hierarchy") else ".csv"
    Path(f"folder{end}").mkdir()
    Path("locked").mkdir(0o555)
    Path(f"locked{end}").touch(0o444)
    for outputs, words in [
        (f"file/new/a{end}", "file is a file, not a folder"),
        (f"folder{end}", "it is a folder"),
        (f"locked{end}", "it is read-only"),
        (f"locked/new/a{end}", "its folder is read-only"),
        (f"new/{'a' * 300}{end}", "too long"),
        (f"new/a{end} -o new/../new/a{end}", "same file"),
        (f"a{end} -o a{end}/b{end}", "same file"),
        ("file/new", "not a folder" if command == "compare" else "ending"),
    ]:
        assert words in refusal(run, f"{command} {WRITING[command]} -o new/fine{end} -o {outputs}")


@pytest.mark.parametrize(
    ("command", "output", "words"),
    [
        ("threshold", "a.png", "--extrapolate"),
        ("graph", "a.svg", ".csv"),
        ("derive", "shape.tex", "--force"),
        ("hierarchy", "shape.tex", "--force"),
    ],
)
def test_so_is_a_plot_that_there_will_not_be_and_the_need_of_force(run, no_work, command, output, words):
    assert words in refusal(run, f"{command} {WRITING[command]} -o {output}")


@pytest.mark.parametrize(
    "line",
    [
        "derive odd.txt --graph square --closure pair",
        "hierarchy odd.txt --graph square --order 1",
        "solve odd.txt --graph square --closure pair --set t=1 --until 1 -o a.json",
        "steady odd.txt --graph square --closure pair --set t=1 -o a.json",
        f"simulate odd.txt --graph square --size 100 --set t=1 --until 1 {RUNS} -o a.json",
        f"compare odd.txt --graph square --closure pair --size 100 --set t=1 --until 1 {RUNS} -o a.json",
        "fit odd.txt --graph square --closure pair --closure mean-field --initial I=0.9 --data data.csv "
        "--observe left=I --fit t -o a.json",
    ],
)
def test_json_holds_every_warning_once(run, line):
    Path("odd.txt").write_text("S + I -> I + I : t * t\nI -> S : 1\n")
    printed = run(f"{line} --json")
    said, found = re.findall("^warning: (.*)", printed.err, re.MULTILINE), json.loads(printed.out)
    assert found["warnings"] == said != []
    assert len(set(said)) == len(said)
    assert "-o" not in line.split() or json.loads(Path("a.json").read_text()) == found


def test_json_holds_a_warning_that_is_shown_as_a_note_or_comes_from_a_plot(run):
    Path("net.csv").write_text("from,to,weight\n\U00013000,b,2\nb,c,3\n", encoding="utf-8")
    run(f"solve {NODES} --initial I=0.1 --per-node -o a.json -o a.png")
    said = " ".join(json.loads(Path("a.json").read_text())["warnings"])
    assert "weight" in said
    assert "font" in said
    assert json.loads(run("list --json").out)["warnings"] == []


@pytest.mark.parametrize(
    ("command", "name", "words"),
    [(f"solve {NODES}", "net.csv", "one of the inputs"), (f"derive {PAIR}", "shape.tex", "did not write it")],
)
def test_a_path_through_a_missing_folder_is_checked_where_it_ends(run, command, name, words):
    assert words in refusal(run, f"{command} -o missing/../{name}")
