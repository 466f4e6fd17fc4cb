"""The committed systems are what the catalogue derives today."""

import subprocess
import sys
from pathlib import Path

import pytest
from oracles import needs_latex, typeset

import closuregen as cg
from closuregen.studies import catalogue

GENERATED = Path(__file__).parents[2] / "generated"
ENTRY = 'mine = { model = "sis", graph = "chain", closure = "pair" }\n'


def test_the_folder_is_true_to_its_catalogue():
    assert catalogue.differences(GENERATED) == {}, "to mend them, run: closuregen regenerate"


def test_every_module_loads_without_sympy_or_closuregen():
    names = ", ".join(path.stem for path in GENERATED.glob("[!_]*.py"))
    script = (
        f"import sys\nfrom closuregen_generated import {names}\nprint({{'sympy', 'closuregen'}} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_the_runtime_takes_an_imported_module():
    from closuregen_generated import sis_pair

    assert cg.threshold(sis_pair, "beta", parameters={"k": 5}).invasion == pytest.approx(1 / 4, rel=1e-6)


@pytest.mark.thorough
@needs_latex
def test_every_document_compiles_and_fits_its_page(tmp_path):
    documents = [path.read_text(encoding="utf-8").split("\\begin{document}") for path in GENERATED.glob("*.tex")]
    preambles = {"".join(line for line in head.splitlines(True) if line[0] != "%") for head, _ in documents}
    assert len(preambles) == 1
    bodies = "".join(body.replace("\\end{document}", "") for _, body in documents)
    typeset(tmp_path, document=f"{preambles.pop()}\\begin{{document}}{bodies}\\end{{document}}")


def test_stale_missing_and_orphaned_files_are_found_and_mended(tmp_path):
    (tmp_path / "catalogue.toml").write_text(ENTRY)
    catalogue.regenerate(tmp_path)
    (tmp_path / "mine.tex").rename(tmp_path / "old.tex")
    (tmp_path / "mine.py").write_text("edited")
    (tmp_path / "notes.py").write_text("# a user's own file")
    found = {path.name: status for path, status in catalogue.differences(tmp_path).items()}
    assert found == {"mine.py": "stale", "mine.tex": "missing", "old.tex": "orphan", "notes.py": "orphan"}
    catalogue.regenerate(tmp_path)
    assert catalogue.differences(tmp_path) == {tmp_path / "notes.py": "orphan"}


@pytest.mark.parametrize(
    ("text", "words"),
    [("mine = {", "not valid TOML"), (ENTRY.replace("graph", "grpah"), "did you mean 'graph'"), ("a = 1", "a table")],
)
def test_a_broken_catalogue_is_named(text, words, tmp_path):
    (tmp_path / "catalogue.toml").write_text(text)
    with pytest.raises(cg.InputError, match=words):
        catalogue.regenerate(tmp_path)
