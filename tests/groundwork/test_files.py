"""A failed write leaves every file as it was."""

import os

import pytest

import closuregen as cg
from closuregen.groundwork.outputs import write_files


def test_no_file_is_replaced_unless_all_can_be(tmp_path):
    (tmp_path / "kept.py").write_text("old")
    with pytest.raises(cg.InputError, match="cannot write"):
        write_files({tmp_path / "kept.py": "new", tmp_path / "kept.py" / "below.py": "new"}, force=True)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("kept.py", "old")]


def test_a_link_and_a_files_mode_survive(tmp_path):
    target, link = tmp_path / "target.tex", tmp_path / "link.tex"
    target.write_text("old")
    target.chmod(0o640)
    link.symlink_to(target)
    write_files({link: "new"}, force=True)
    assert (link.is_symlink(), target.read_text(), target.stat().st_mode & 0o777) == (True, "new", 0o640)


@pytest.mark.parametrize("mode", [0o444, 0o464])
@pytest.mark.parametrize("name", ["locked.py", "link.py"])
def test_a_read_only_file_is_refused_and_nothing_changes(tmp_path, mode, name):
    kept, locked = tmp_path / "kept.py", tmp_path / "locked.py"
    kept.write_text("old")
    locked.write_text("old")
    locked.chmod(mode)
    (tmp_path / "link.py").symlink_to(locked)
    with pytest.raises(cg.InputError, match=f"{name}: it is read-only"):
        write_files({kept: "new", tmp_path / "folder" / "new.py": "new", tmp_path / name: "new"}, force=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["kept.py", "link.py", "locked.py"]
    assert (kept.read_text(), locked.read_text(), locked.stat().st_mode & 0o777) == ("old", "old", mode)


def test_a_file_that_only_another_user_may_write_is_refused(tmp_path, monkeypatch):
    (theirs := tmp_path / "theirs.py").write_text("old")
    monkeypatch.setattr(os, "access", lambda path, mode: False)
    with pytest.raises(cg.InputError, match="read-only"):
        write_files({theirs: "new"})
    assert theirs.read_text() == "old"
