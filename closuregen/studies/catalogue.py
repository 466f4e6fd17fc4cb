"""Checking and regenerating a folder of generated files from its catalogue."""

import tomllib
from importlib import resources
from pathlib import Path

from closuregen.derivation.driver import derive
from closuregen.groundwork.errors import InputError, quote, suggest
from closuregen.groundwork.files import is_file, read_description, write_files
from closuregen.groundwork.progress import task

CATALOGUE = "catalogue.toml"

_NEEDED = ("model", "graph", "closure")
_OPTIONAL = ("reduced", "time_step", "size")
_BANNER = b"Made by closuregen"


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
            files |= {folder / f"{name}.py": system.python(), folder / f"{name}.tex": system.latex()}
            advance(1)
    return files


def differences(folder: Path) -> dict[Path, str]:
    """Each file that is `missing`, `stale`, or an `orphan` that the catalogue does not list."""
    return _differences(folder, expected_files(folder))


def regenerate(folder: Path) -> dict[Path, str]:
    """Rewrite or remove the files that differ, and say what was done. Only orphans with our banner are removed."""
    expected = expected_files(folder)
    found = _differences(folder, expected)
    write_files({path: expected[path] for path in found if path in expected})
    done = {path: "written" for path in found if path in expected}
    for path in found.keys() - expected.keys():
        if _BANNER in path.read_bytes()[:2000]:
            path.unlink()
            done[path] = "removed"
        else:
            done[path] = "left: it is not in the catalogue, and closuregen did not write it"
    return dict(sorted(done.items()))


def _differences(folder: Path, expected: dict[Path, str]) -> dict[Path, str]:
    present = {path for ending in ("py", "tex") for path in folder.glob(f"*.{ending}") if path.name != "__init__.py"}
    found = dict.fromkeys(present - expected.keys(), "orphan") | dict.fromkeys(expected.keys() - present, "missing")
    found |= {path: "stale" for path in present & expected.keys() if path.read_bytes() != expected[path].encode()}
    return dict(sorted(found.items()))
