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


def names(found):
    return {path.name: status for path, status in found.items()}


def test_stale_missing_and_orphaned_files_are_found_and_mended(tmp_path):
    (tmp_path / "catalogue.toml").write_text(ENTRY + ENTRY.replace("mine", "old"))
    catalogue.regenerate(tmp_path)
    (tmp_path / "mine.tex").unlink()
    (tmp_path / "catalogue.toml").write_text(ENTRY.replace("sis", "sir"))
    found = names(catalogue.differences(tmp_path))
    assert found == {"mine.py": "stale", "mine.tex": "missing", "old.py": "orphan", "old.tex": "orphan"}
    assert set(catalogue.regenerate(tmp_path).values()) == {"written", "removed"}
    assert catalogue.differences(tmp_path) == {}


@pytest.mark.parametrize("force", [False, True])
def test_what_a_user_wrote_edited_copied_or_derived_is_left(tmp_path, force):
    (tmp_path / "catalogue.toml").write_text(ENTRY + ENTRY.replace("mine", "old"))
    catalogue.regenerate(tmp_path)
    (tmp_path / "catalogue.toml").write_text(ENTRY)
    (tmp_path / "copy.tex").write_bytes((tmp_path / "mine.tex").read_bytes())
    (tmp_path / "notes.py").write_text("# Made by closuregen, and then by me")
    for name in ("mine.py", "old.py"):
        (tmp_path / name).write_bytes((tmp_path / name).read_bytes() + b"LIMIT = 3\n")
    for name in ("derived.py", "mine.tex"):
        cg.derive("sir", "chain", "pair").write(tmp_path / name)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    done = names(catalogue.regenerate(tmp_path, force=force))
    changed = {
        name for name in before if not (tmp_path / name).exists() or (tmp_path / name).read_bytes() != before[name]
    }
    assert changed == ({"old.tex", "mine.py", "mine.tex"} if force else {"old.tex"})
    assert {name for name in done if done[name].startswith("left: ")} == before.keys() - changed - {"catalogue.toml"}
    assert "edited" in done["old.py"]


def test_a_checkout_with_other_line_ends_is_up_to_date(tmp_path):
    (tmp_path / "catalogue.toml").write_text(ENTRY)
    for path in catalogue.regenerate(tmp_path):
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    assert catalogue.differences(tmp_path) == {}


@pytest.mark.parametrize(
    ("text", "words"),
    [("mine = {", "not valid TOML"), (ENTRY.replace("graph", "grpah"), "did you mean 'graph'"), ("a = 1", "a table")],
)
def test_a_broken_catalogue_is_named(text, words, tmp_path):
    (tmp_path / "catalogue.toml").write_text(text)
    with pytest.raises(cg.InputError, match=words):
        catalogue.regenerate(tmp_path)
