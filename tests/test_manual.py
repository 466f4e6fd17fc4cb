"""The examples in the README and the manual run, and print what they show.

A page runs from top to bottom in an empty folder. A `python` block is executed, as a doctest if it has prompts. In a
`console` block each `$ closuregen` line must succeed, and print what stands under it; `...` is a wildcard. A block
marked `file=NAME` is written to that file, one marked `model=NAME` must be that built-in, and one
marked `skip` is passed over.
"""

import doctest
import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import closuregen as cg
from closuregen.cli import display, main
from closuregen.closures import registry

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def run_python(text, names, place):
    if ">>>" not in text:
        exec(compile(text, place, "exec"), names)
        return
    example, report = doctest.DocTestParser().get_doctest(text, names, place, place, 0), []
    doctest.DocTestRunner(optionflags=FLAGS).run(example, out=report.append, clear_globs=False)
    assert not report, "".join(report)
    names |= example.globs


def run_console(text, capsys):
    for entry in re.split(r"^\$ ", text.replace("\\\n", ""), flags=re.MULTILINE)[1:]:
        line, _, shown = entry.partition("\n")
        program, *arguments = shlex.split(line, comments=True)
        if program == "closuregen":
            capsys.readouterr()
            status = main(arguments)
            printed = capsys.readouterr()
            assert status == (2 if shown.startswith("error:") else 0), f"{line}\n{printed.err}"
            outputs = (printed.out, printed.err, printed.err + printed.out)
            matches = any(doctest.OutputChecker().check_output(shown, output, FLAGS) for output in outputs)
            assert matches or not shown.strip(), f"{line}\n{printed.err}{printed.out}"


@every_page
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(registry, "_FAMILIES", dict(registry._FAMILIES))
    for name in ("ANNOUNCE_AFTER", "INTERVAL"):  # what is printed must not depend on the machine's speed
        monkeypatch.setattr(display, name, 3600)
    names = {}
    for info, text in re.findall(r"^```([^\n]*)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL):
        language, *marks = info.split() or [""]
        if files := [mark.removeprefix("file=") for mark in marks if mark.startswith("file=")]:
            Path(files[0]).write_text(text, encoding="utf-8")
        elif names_of_models := [mark.removeprefix("model=") for mark in marks if mark.startswith("model=")]:
            assert cg.Model.parse(text).reactions == cg.Model.builtin(names_of_models[0]).reactions
        elif language == "python" and "skip" not in marks:
            run_python(text, names, page.name)
        elif language == "console" and "skip" not in marks:
            run_console(text, capsys)
    plt.close("all")


@every_page
def test_the_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings], (
                f"{target}#{anchor}"
            )
