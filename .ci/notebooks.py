"""Run the notebooks, each in an empty folder. With --save, write their outputs back. Names choose among them.

An output that holds a path of this machine fails the run, and its notebook is not saved.
"""

import json
import re
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from traitlets.config import Config

ROOT = Path(__file__).resolve().parents[1]
FOLDER = ROOT / "notebooks"

# Python would print a warning after the path of its source, which for a cell is a temporary file.
PLAIN_WARNINGS = "import warnings as _w; _w.formatwarning = lambda text, kind, *_, **__: f'{kind.__name__}: {text}\\n'"


def execute(notebook: nbformat.NotebookNode) -> None:
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(
            notebook,
            timeout=600,
            kernel_name="python3",
            extra_arguments=[f"--IPKernelApp.exec_lines={PLAIN_WARNINGS}"],
            record_timing=False,
            coalesce_streams=True,
            resources={"metadata": {"path": folder}},
            config=Config(KernelManager={"transport": "ipc", "ip": f"{folder}/kernel"}),
        ).execute()


def local_paths(notebook: nbformat.NotebookNode) -> list[str]:
    """The paths in the outputs that lead into the repository, Python, the home folder or the temporary one."""
    folders = map(Path, (ROOT, sys.prefix, sys.base_prefix, Path.home(), tempfile.gettempdir()))
    path = "|".join(re.escape(str(folder)) for folder in folders if folder != folder.parent)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    texts = [output.get("text", "") for output in outputs]
    texts += [
        json.dumps(data) for each in outputs for kind, data in each.get("data", {}).items() if kind != "image/png"
    ]
    return [found for text in texts for found in re.findall(rf"(?:{path})\b[\w./-]*", text)]


def main(arguments: list[str]) -> None:
    names = [argument for argument in arguments if argument != "--save"]
    for path in [FOLDER / f"{name}.ipynb" for name in names] or sorted(FOLDER.glob("*.ipynb")):
        notebook, start = nbformat.read(path, as_version=4), time.monotonic()
        print(f"{path.name}: ", end="", flush=True)
        execute(notebook)
        print(f"{time.monotonic() - start:.0f} s", flush=True)
        if found := local_paths(notebook):
            sys.exit(f"an output of {path.name} holds a path of this machine: {found[0]}")
        if "--save" in arguments:
            nbformat.write(notebook, path)


if __name__ == "__main__":
    main(sys.argv[1:])
