"""Checking and regenerating a folder of generated files from its catalogue."""

import tomllib
from importlib import resources
from pathlib import Path

from closuregen.derivation.driver import derive
from closuregen.groundwork.errors import InputError, quote, suggest
from closuregen.groundwork.files import is_file, read_description
from closuregen.groundwork.outputs import write_files
from closuregen.groundwork.progress import task
from closuregen.groundwork.seals import doubt_of, entry_of, sealed, stored_text, unsealed

CATALOGUE = "catalogue.toml"
FORCE_ADVICE = "; --force replaces it"

_NEEDED = ("model", "graph", "closure")
_OPTIONAL = ("reduced", "time_step", "size")


def default_folder() -> Path:
    """`generated/` in a checkout, and otherwise the installed `closuregen_generated`."""
    local = Path("generated")
    return local if is_file(local / CATALOGUE) else Path(str(resources.files("closuregen_generated")))


def expected_files(folder: Path) -> dict[Path, str]:
    """The module and the LaTeX of each entry."""
    source = folder / CATALOGUE
    try:
        entries = tomllib.loads(read_description(source, InputError))
    except tomllib.TOMLDecodeError as cause:
        raise InputError(f"{source}: not valid TOML: {cause}") from None
    files: dict[Path, str] = {}
    with task("Deriving the catalogue", len(entries)) as advance:
        for name, entry in entries.items():
            if not name.isidentifier() or name.startswith("_") or not isinstance(entry, dict):
                raise InputError(f"{source}: {quote(name)} must be a table, named as a Python module would be")
            for key in entry.keys() - {*_NEEDED, *_OPTIONAL}:
                raise InputError(
                    f"{source}: {name} has the unknown key {quote(key)}{suggest(key, _NEEDED + _OPTIONAL)}"
                )
            if missing := [key for key in _NEEDED if not isinstance(entry.get(key), str)]:
                raise InputError(f"{source}: {name} needs a {missing[0]}, in quotes")
            system = derive(**entry)
            for path in (folder / f"{name}.py", folder / f"{name}.tex"):
                files[path] = sealed(system.content(path), name)
            advance(1)
    return files


def differences(folder: Path) -> dict[Path, str]:
    """Each file that is `missing`, `stale`, or an `orphan` that the catalogue does not list."""
    return _differences(folder, expected_files(folder))


def regenerate(folder: Path, *, force: bool = False) -> dict[Path, str]:
    """Rewrite or remove the files that differ, and say what was done.

    A file that this function did not write, or that was edited since, is left. `force` replaces it if it is listed.
    """
    expected = expected_files(folder)
    done = {path: _remedy(path, expected.get(path), force) for path in _differences(folder, expected)}
    write_files({path: expected[path] for path in done if done[path] == "written"}, force=force)
    for path in done:
        if done[path] == "removed":
            path.unlink()
    return done


def _remedy(path: Path, expected: str | None, force: bool) -> str:
    """What is to become of a file that differs. The seal names the entry, so a copy or a derived file is a user's."""
    text = stored_text(path)
    is_ours = entry_of(text) == path.stem and not path.is_symlink()
    doubt = doubt_of(text) or "regenerate did not write it"
    if expected is None:
        return "removed" if is_ours else f"left: it is not in the catalogue, and {doubt}"
    if force or is_ours or not text or unsealed(text) == unsealed(expected):
        return "written"
    return f"left: {doubt}{FORCE_ADVICE}"


def _differences(folder: Path, expected: dict[Path, str]) -> dict[Path, str]:
    present = {path for ending in ("py", "tex") for path in folder.glob(f"*.{ending}") if path.name != "__init__.py"}
    found = dict.fromkeys(present - expected.keys(), "orphan") | dict.fromkeys(expected.keys() - present, "missing")
    found |= {path: "stale" for path in present & expected.keys() if stored_text(path) != expected[path]}
    return dict(sorted(found.items()))
