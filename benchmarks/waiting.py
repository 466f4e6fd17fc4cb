"""How long a user waits for whole commands, by the clock and with Python's start."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from benchmarks.measuring import Lines, Table, duration, verdict

_COMPARE = (
    "compare sis --graph square --closure pair --closure cluster:2x2 --closure cluster:3x3 "
    "--set beta=0.5 --initial I=0.01 --until 100 -o out"
)
_ROGERS = "solve sir --graph square --closure maxent:star --set beta=0.15,gamma=0.1 --initial I=0.01 --until 300"
_GAME = "derive death-birth --graph regular:4 --closure pair -o game.py"
_CATALYST = "derive zgb --graph square --closure cluster:2x2 -o catalyst.py"
_LARGE = "sis --graph square --closure cluster:4x4"


def _waited(command: str, folder: str, **environment: str) -> float:
    environment["PYTHONDONTWRITEBYTECODE"] = ""  # an installed package has its bytecode
    start = time.perf_counter()
    words = [sys.executable, "-m", "closuregen", *command.split()]
    done = subprocess.run(words, cwd=folder, env=os.environ | environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"closuregen {command} failed:\n{done.stderr}")
    return time.perf_counter() - start


def _line(work: str, seconds: float, most: float | None) -> list[str]:
    return [work, duration(seconds), "" if most is None else verdict(f"{most:g} s", seconds < most)]


def command(work: str, words: str, most: float, repeats: int = 2) -> Lines:
    """The least of some repeats."""
    with tempfile.TemporaryDirectory() as folder:
        return [_line(work, min(_waited(words, folder) for _ in range(repeats)), most)]


def fitting() -> Lines:
    """Two weeks of an outbreak among 763, with both profile intervals."""
    counts = [2, 9, 27, 75, 180, 290, 280, 225, 160, 112, 70, 49, 30, 19]
    words = "fit sir --graph regular:10 --closure pair --data ill.csv --observe ill=I --population 763"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "ill.csv").write_text("day,ill\n" + "".join(f"{d},{n}\n" for d, n in enumerate(counts, start=1)))
        seconds = min(_waited(f"{words} --initial I=1/763 --fit beta,gamma", folder) for _ in range(3))
    return [_line("`fit` two rates of SIR pairs to 14 days, with no guess", seconds, 5)]


def comparison() -> Lines:
    """The first run finds Numba's cache empty, and the second finds it as the first left it."""
    with tempfile.TemporaryDirectory() as folder:
        first, second = (_waited(_COMPARE, folder, NUMBA_CACHE_DIR=str(Path(folder, "cache"))) for _ in range(2))
    return [
        _line("`compare` SIS under `pair`, 2×2 and 3×3, first run, compiling", first, 30),
        _line("the same, second run", second, None),
    ]


COMMANDS = Table(
    "Whole commands",
    ["command", "time", "under"],
    {
        "help": partial(command, "`--help`", "--help", 0.3, 5),
        "derive": partial(command, "`derive` SIS pairs", "derive sis --graph square --closure pair", 1.5, 3),
        "compare": comparison,
        "fit": fitting,
        "derive-4x4": partial(command, "`derive` SIS on 4×4, to a module", f"derive {_LARGE} -o large.py", 10),
        "derive-death-birth": partial(command, "`derive` death–birth pairs at degree 4, to a module", _GAME, 10),
        "derive-zgb": partial(command, "`derive` Ziff–Gulari–Barshad on 2×2, to a module", _CATALYST, 10),
        "threshold-4x4": partial(command, "`threshold` of SIS on 4×4", f"threshold {_LARGE} --vary beta", 10),
        "rogers": partial(command, "`solve` Rogers's five-site SIR to t = 300", _ROGERS, 15),
    },
)
