"""Measure closuregen, and print the tables of docs/performance.md."""

import argparse
import os
import platform
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from multiprocessing import get_context
from pathlib import Path
from unittest import mock

from benchmarks.changing import CHANGING
from benchmarks.compiled import COMPILED
from benchmarks.engines import ENGINES
from benchmarks.growth import CLUSTERS, FILES, NODES, SIMULATIONS, SPACE, SURFACE_REACTIONS, THRESHOLD
from benchmarks.measuring import MISSED, Lines
from benchmarks.peers import PEERS
from benchmarks.waiting import COMMANDS
from closuregen.groundwork.errors import suggest
from closuregen.groundwork.parallel import usable_cores

TABLES = (
    PEERS,
    COMPILED,
    COMMANDS,
    SIMULATIONS,
    ENGINES,
    SURFACE_REACTIONS,
    CHANGING,
    FILES,
    NODES,
    CLUSTERS,
    SPACE,
    THRESHOLD,
)
#: Rows that are measured only when they are named, or with --all.
SLOW = ("4x5-threshold", "5x5-threshold", "nodes-1e6", "hubs-1e6")

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")


def hardware() -> str:
    """A sentence on the machine and the libraries."""
    listing = Path("/proc/cpuinfo")
    lines = listing.read_text().splitlines() if listing.exists() else []
    processor = next((line.partition(": ")[2] for line in lines if line.startswith("model name")), platform.machine())
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    names = ("NumPy", "SciPy", "SymPy", "Numba", "llvmlite", "EoN", "sponet", "libRoadRunner")
    libraries = ", ".join(f"{name} {version(name)}" for name in names)
    return (
        f"Measured on {processor}, {usable_cores()} cores, {memory / 1e9:.0f} GB, {platform.system()}, "
        f"at a load of {os.getloadavg()[0]:.1f}.\nPython {platform.python_version()}, {libraries}."
    )


def measured(row: Callable[[], Lines], *, one_thread: bool) -> Lines:
    """A fresh process has its own peak of memory, and nothing in its caches from another row."""
    with (
        mock.patch.dict(os.environ, _ONE_THREAD if one_thread else {}),
        ProcessPoolExecutor(1, get_context("spawn")) as process,
    ):
        return process.submit(row).result()


def print_line(cells: Iterable[str]) -> None:
    """One line of a Markdown table."""
    print(f"| {' | '.join(cells)} |", flush=True)


def main() -> int:
    """The status is 1 if a target was missed."""
    known = [name for table in TABLES for name in table.rows]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"measure only these, from: {', '.join(known)}")
    parser.add_argument("--all", action="store_true", help=f"also measure the slow rows: {', '.join(SLOW)}")
    options = parser.parse_args()
    for name in options.rows:
        if name not in known:
            parser.error(f"unknown row {name!r}{suggest(name, known)}")
    chosen = options.rows or [name for name in known if options.all or name not in SLOW]

    print(hardware())
    missed = False
    for table in TABLES:
        if rows := [row for name, row in table.rows.items() if name in chosen]:
            print(f"\n## {table.title}\n")
            print_line(table.columns)
            print_line("---" for _ in table.columns)
            for row in rows:
                for line in measured(row, one_thread=table is not COMMANDS):
                    print_line(line)
                    missed |= line[-1].endswith(MISSED)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
