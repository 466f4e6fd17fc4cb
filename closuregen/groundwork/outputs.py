"""Writing files so that nothing is lost: no input, no source file of the user's, and nothing in a failure."""

import os
import secrets
import shutil
import stat
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

from closuregen.groundwork.errors import InputError
from closuregen.groundwork.seals import SEALED_ENDINGS, doubt_of, stored_text

_DRAFT = ".closuregen-"


@dataclass
class _Ledger:
    """The `files` and `folders` that a command is to write, and the identities of what it has read and written."""

    files: list[Path] = field(default_factory=list)
    folders: Sequence[Path] = ()
    force: bool = False
    read: set[object] = field(default_factory=set)
    written: set[object] = field(default_factory=set)


#: Outside a command, all of a Python session counts as one.
_SESSION = _Ledger()
_ledger: ContextVar[_Ledger] = ContextVar("ledger", default=_SESSION)


@contextmanager
def planned(files: Sequence[Path], folders: Sequence[Path], inputs: Iterable[Path], force: bool) -> Iterator[None]:
    """Run a command that ends by writing these files, and into these folders. Refuse it as soon as that must fail."""
    token = _ledger.set(_Ledger(list(files), folders, force))
    try:
        for path in inputs:
            protect_input(path)
        _check(files, force)
        for folder in folders:
            with _writing(folder):
                _rehearse(folder, _real(folder) / _DRAFT)
        yield
    finally:
        _ledger.reset(token)


def plan_in_folders(names: Sequence[str]) -> None:
    """Check the files that the command's folders are to get, once the work knows their names."""
    ledger = _ledger.get()
    ledger.files += [folder / name for folder in ledger.folders for name in names]
    _check(ledger.files, ledger.force)


def protect_input(path: str | os.PathLike[str]) -> None:
    """Keep a file that is being read from ever being replaced. Every reader calls this."""
    ledger = _ledger.get()
    ledger.read |= _identities(Path(path))
    for output in ledger.files:
        _refuse_input(output)


def write_files(contents: Mapping[Path, str | bytes], *, force: bool = False) -> None:
    """Write all the files or none, making their folders. `force` replaces source and LaTeX files that are not ours."""
    ledger = _ledger.get()
    _check(list(contents), force or ledger.force)
    drafts: dict[Path, Path] = {}
    try:
        for path, content in contents.items():
            with _writing(path):
                target = _real(path)
                drafts[path] = _nearest_folder(target) / f"{_DRAFT}{secrets.token_hex(6)}"
                drafts[path].write_bytes(content.encode("utf-8") if isinstance(content, str) else content)
                if target.exists():
                    shutil.copymode(target, drafts[path])
        for path, draft in drafts.items():
            with _writing(path):
                _real(path).parent.mkdir(parents=True, exist_ok=True)
                draft.replace(_real(path))
                ledger.written |= _identities(path)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def _check(paths: Sequence[Path], force: bool) -> None:
    """Refuse what cannot or must not be written."""
    taken: dict[object, Path] = {folder: path for path in paths for folder in _real(path).parents}
    for path in paths:
        with _writing(path):
            identities = _identities(path)
            _refuse_input(path)
            for same in identities & taken.keys():
                raise InputError(f"cannot write both {taken[same]} and {path}: they need the same file")
            taken |= dict.fromkeys(identities, path)
            _rehearse(path, _real(path))
            if not force:
                _refuse_users_source(path)


def _refuse_users_source(path: Path) -> None:
    is_source = {path.suffix.lower(), _real(path).suffix.lower()} & set(map(str.lower, SEALED_ENDINGS))
    if is_source and (doubt := doubt_of(stored_text(_real(path)))):
        raise InputError(
            f"cannot write {path}: {doubt}; choose another name, or replace it with --force (in Python, force=True)"
        )


def _refuse_input(path: Path) -> None:
    # What a session wrote itself is no user's data, so a notebook may simulate, fit, and simulate again.
    ledger, identities = _ledger.get(), _identities(path)
    if identities & ledger.read and not identities <= ledger.written and _real(path).is_file():
        raise InputError(f"cannot write {path}: it is one of the inputs; choose another name")


def _rehearse(shown: Path, target: Path) -> None:
    """Make an empty file of the target's name, with its missing folders, in a scratch folder that leaves no trace."""
    folder = _nearest_folder(target)
    if not folder.is_dir():
        raise InputError(f"cannot write {shown}: {folder.name} is a file, not a folder")
    if os.path.lexists(target) and not target.is_file():
        raise InputError(f"cannot write {shown}: it is {'a folder' if target.is_dir() else 'not an ordinary file'}")
    for place, what in ((target, "it"), (folder, "its folder")):
        # A rename needs only the folder's permission, and `os.access` is always true for root.
        if place.exists() and not (place.stat().st_mode & stat.S_IWUSR and os.access(place, os.W_OK)):
            raise InputError(f"cannot write {shown}: {what} is read-only; make it writable, or choose another name")
    with TemporaryDirectory(prefix=_DRAFT, dir=folder) as scratch:
        trial = scratch / target.relative_to(folder)
        trial.parent.mkdir(parents=True, exist_ok=True)
        trial.touch()


def _real(path: Path) -> Path:
    """The file that is written, and so the one to check: through any link, and past a `..` after a missing folder."""
    return Path(os.path.realpath(path))


def _nearest_folder(target: Path) -> Path:
    return next(filter(os.path.lexists, target.parents), target)


def _identities(path: Path) -> set[object]:
    """What two names of one file share: the real path or, for hard links, the inode. The time tells a reused inode."""
    if not os.path.exists(target := _real(path)):
        return {target}
    status = target.stat()
    return {target, (status.st_dev, status.st_ino, status.st_mtime_ns)}


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as cause:
        raise InputError(f"cannot write {path}: {cause.strerror}") from None
