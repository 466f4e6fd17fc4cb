"""A reader that leaves early is no failure, and a full disk is one line of error."""

import errno
import io
import os
import subprocess
import sys
from pathlib import Path

import pytest

from closuregen.cli import _COMMANDS, main

SMALL = "graph square --json"
LARGE = "solve sis --graph square --closure pair --set beta=1 --until 1 --points 5000"
LINES = ["--help", "--version", "list", SMALL, LARGE, *(f"{command} --help" for command in _COMMANDS)]
NO_SPACE = "error: cannot write to standard output: No space left on device\n"
needs_full_device = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")


@pytest.fixture
def unread():
    """A pipe whose reader has gone, as after `| head -1`."""
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w") as pipe:
        yield pipe


def process(line, unbuffered="", **options):
    return subprocess.run(
        [sys.executable, "-m", "closuregen", *line.split()],
        env=os.environ | {"PYTHONUNBUFFERED": unbuffered},
        text=True,
        **{"stderr": subprocess.PIPE} | options,
    )


@pytest.mark.parametrize("line", LINES)
def test_a_closed_pipe_is_no_failure(line, unread, capsys, monkeypatch):
    monkeypatch.setattr(sys, "stdout", unread)
    assert main(line.split()) == 0
    assert "error" not in capsys.readouterr().err


def test_nor_is_it_as_windows_reports_it(capsys, monkeypatch):
    class Closed(io.StringIO):
        def write(self, text):
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(sys, "stdout", Closed())
    assert main(["list"]) == 0
    assert not capsys.readouterr().err


@needs_full_device
@pytest.mark.parametrize("line", LINES)
def test_a_full_disk_is_an_error(line, capsys, monkeypatch):
    with open("/dev/full", "w") as full:
        monkeypatch.setattr(sys, "stdout", full)
        assert main(line.split()) == 1
    assert capsys.readouterr().err.endswith(NO_SPACE)


@needs_full_device
@pytest.mark.parametrize("unbuffered", ["", "1"])
@pytest.mark.parametrize("line", ["--help", pytest.param("--version", marks=pytest.mark.slow)])
def test_python_adds_nothing_as_it_exits(line, unbuffered, unread):
    done = process(line, unbuffered, stdout=unread)
    assert (done.returncode, done.stderr) == (0, "")
    with open("/dev/full", "w") as full:
        done = process(line, unbuffered, stdout=full)
    assert (done.returncode, done.stderr) == (1, NO_SPACE)


@pytest.mark.thorough
def test_files_are_written_and_mistakes_count_though_no_one_reads_the_messages(tmp_path, unread):
    streams = {"stdout": unread, "stderr": unread, "cwd": tmp_path}
    assert process(f"{SMALL} -o square.csv", **streams).returncode == 0
    assert (tmp_path / "square.csv").exists()
    assert process("graph sqare", **streams).returncode == 2
    assert process("--no-such-option", **streams).returncode == 2


def test_a_command_runs_without_any_streams(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "stdout", None)
    monkeypatch.setattr(sys, "stderr", None)
    assert main([*SMALL.split(), "-o", str(tmp_path / "square.csv")]) == 0
    assert (tmp_path / "square.csv").exists()


def test_a_disk_that_fills_under_an_output_file_loses_nothing(run, tmp_path, monkeypatch):
    def half_written(path, content):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "square.csv").write_text("old")
    monkeypatch.setattr(Path, "write_bytes", half_written)
    assert run("graph square -o square.csv", 2).err == "error: cannot write square.csv: No space left on device\n"
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_disk_that_fills_under_a_library_is_an_error(run, monkeypatch):
    def no_space(*arguments, **options):
        raise OSError(errno.ENOSPC, "No space left on device", "fonts.json")

    monkeypatch.setattr("closuregen.studies.advice.survey", no_space)
    assert run("graph square", 1).err == "error: fonts.json: No space left on device\n"
