"""Build the source archive and the wheel, check that they are whole, and run the main jobs in fresh environments.

One environment has the newest version of each dependency, and one the lowest that pyproject.toml declares. The jobs
run with nothing but those, so an undeclared dependency shows.
"""

import os
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
import tomllib
import venv
import zipfile
from importlib.metadata import version
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = {"closuregen": "closuregen", "templates": "closuregen_templates", "generated": "closuregen_generated"}
#: What the tests read, and what the manual links to.
SOURCE_FOLDERS = [*PACKAGES, ".ci", "benchmarks", "docs", "notebooks", "tests"]
SOURCE_FILES = [
    "CHANGELOG.md",
    "CITATION.cff",
    "CONTRIBUTING.md",
    "MANIFEST.in",
    "Makefile",
    "README.md",
    "pyproject.toml",
]

# The pair's module is written in lines, and the cluster's in tables.
MAIN_JOB = "compare sis --graph square --closure pair --closure cluster:3x3 --set beta=0.5 --until 20 --runs 4 -o out"
# The same without its simulation, whose engines take long to compile.
CLOSED_JOBS = [
    "solve sis --graph square --closure pair --set beta=0.5 --until 20 -o pair.png -o pair.csv",
    "solve sis --graph square --closure cluster:3x3 --set beta=0.5 --until 20",
    "derive sis --graph square --closure cluster:3x3 -o block.tex -o block.py",
]
#: The libraries on which the compiled engines depend.
COMPILERS = ["llvmlite", "numba", "numpy"]
OTHER_JOBS = [
    "threshold sis --graph square --closure pair --closure cluster:2x2 --vary beta",
    "sweep sis --graph square --closure pair --vary beta=0.2:1:9 -o sweep.png -o sweep.csv",
    "graph contacts.txt",
    "compare sir --graph contacts.txt --closure heterogeneous-pairwise --set beta=1 --initial I=0.1 --until 5 --runs 4",
]
CONTACTS = "".join(f"{node} {(node + step) % 60}\n" for node in range(60) for step in (1, 5 + node % 7))
EVERY_NAME = "from closuregen import *"
EVERY_HELP = """
from closuregen.cli import app, main
for command in [[], *([command.name] for command in app.registered_commands)]:
    assert main([*command, "--help"]) == 0, command
"""
# What no command above reaches: the progress bars of a terminal, other processes, and Dask.
OTHER_LIBRARIES = """
import os, sys, time
from distributed import LocalCluster
from closuregen.groundwork import parallel
from closuregen.cli import main

home = os.getpid()
assert parallel.usable_cores() < 2 or set(
    parallel.run_tasks(lambda _: time.sleep(0.1 * (os.getpid() == home)) or os.getpid(), range(600))
) != {home}
with LocalCluster(n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None) as cluster:
    line = "sweep sis --graph square --closure pair --vary beta=0.5:1:3 --scheduler " + cluster.scheduler_address
    assert main(line.split()) == 0
sys.stderr.isatty = lambda: True
assert main(line.split()[:-2]) == 0
"""


def files_in(folder: str) -> list[Path]:
    """The files below a folder of the repository, less what running them leaves behind."""
    litter = {"__pycache__", ".ipynb_checkpoints"}
    paths = (path.relative_to(ROOT) for path in (ROOT / folder).rglob("*") if path.is_file())
    return [path for path in paths if litter.isdisjoint(path.parts)]


def lowest_versions(extra: str = "") -> list[str]:
    """Each dependency, with those of an extra, pinned to its lower bound."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    declared = project["dependencies"] + project["optional-dependencies"].get(extra, [])
    if unclear := [each for each in declared if not re.fullmatch(r"[\w.\[\]-]+>=[\d.]+", each)]:
        sys.exit(f"declare {', '.join(unclear)} as NAME>=VERSION")
    return [each.replace(">=", "==") for each in declared]


def run(folder: Path, *command: str | Path) -> str:
    """What a command prints. If it fails, that is shown."""
    unwanted = {"PYTHONPATH", "PYTHONDONTWRITEBYTECODE"}  # without bytecode, every job would compile SymPy again
    environment = {name: value for name, value in os.environ.items() if name not in unwanted}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=1200)
    if done.returncode:
        sys.exit(f"{done.stdout}{done.stderr}failed in {folder.name}: {' '.join(map(str, command))}")
    return done.stdout


def build(scratch: Path) -> Path:
    """The wheel, built from the source archive, once both are found whole."""
    sources = {*map(Path, SOURCE_FILES), *(path for folder in SOURCE_FOLDERS for path in files_in(folder))}
    # In the repository itself, setuptools would add whatever an earlier build has listed in closuregen.egg-info.
    for path in sources:
        (scratch / "source" / path).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / path, scratch / "source" / path)
    run(scratch, sys.executable, "-m", "build", "--outdir", scratch, scratch / "source")
    (sdist,), (wheel,) = scratch.glob("*.tar.gz"), scratch.glob("*.whl")
    with tarfile.open(sdist) as archive:
        require("source archive", sources, {Path(*Path(name).parts[1:]) for name in archive.getnames()})
    installed = {Path(PACKAGES[path.parts[0]], *path.parts[1:]) for path in sources if path.parts[0] in PACKAGES}
    with zipfile.ZipFile(wheel) as archive:
        require("wheel", installed, set(map(Path, archive.namelist())))
    return wheel


def require(archive: str, expected: set[Path], found: set[Path]) -> None:
    if missing := expected - found:
        sys.exit(f"the {archive} lacks {', '.join(map(str, sorted(missing)))}")


class Environment:
    """A fresh environment, in a new folder in which its jobs run."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._tools = folder, folder / "environment" / "bin"
        venv.create(self._tools.parent)

    def install(self, *requirements: str | Path) -> None:
        pip = [sys.executable, "-m", "pip", "--disable-pip-version-check", "--python", self._tools / "python"]
        run(self.folder, *pip, "install", "--no-compile", *requirements)

    def python(self, script: str) -> str:
        return run(self.folder, self._tools / "python", "-c", script)

    def closuregen(self, *jobs: str) -> None:
        for job in jobs:
            run(self.folder, self._tools / "closuregen", *job.split())


def check_newest(newest: Environment, wheel: Path) -> None:
    """The tests run the engines. They are compiled again here only if the tests have other compilers."""
    newest.install(wheel)
    compilers = newest.python(f"from importlib.metadata import version; print(*map(version, {COMPILERS}))").split()
    newest.closuregen(*(CLOSED_JOBS if compilers == [version(name) for name in COMPILERS] else [MAIN_JOB]))
    newest.python("from closuregen_generated import sis_square_2x2, sis_square_3x3")
    newest.python(EVERY_NAME)
    print("the jobs run with the newest dependencies", flush=True)


def check_lowest(lowest: Environment, wheel: Path) -> None:
    lowest.install(wheel, *lowest_versions())
    (lowest.folder / "contacts.txt").write_text(CONTACTS)
    lowest.python(EVERY_HELP)
    lowest.closuregen(MAIN_JOB, *OTHER_JOBS)
    lowest.install(*lowest_versions("dask"))
    lowest.python(OTHER_LIBRARIES)
    print(f"the jobs run with {', '.join(lowest_versions('dask'))}")


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        wheel = build(Path(scratch))
        print(f"{wheel.name} and its source archive are whole", flush=True)
        check_newest(Environment(Path(scratch, "newest")), wheel)
        check_lowest(Environment(Path(scratch, "lowest")), wheel)


if __name__ == "__main__":
    main()
