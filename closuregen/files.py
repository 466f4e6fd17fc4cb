"""Reading text as people save it, and writing files so that a failure loses nothing."""

import codecs
import os
import secrets
import shutil
import stat
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path

from closuregen.errors import InputError, LimitError

FilePath = str | os.PathLike[str]

MAX_DESCRIPTION_BYTES = 1_000_000

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u00a0\u2000\u2001\u2002\u2003\u2004\u2005\u2006\u2007\u2008\u2009\u200a\u202f\u205f\u3000", " ")
    | dict.fromkeys("\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff\x1a", "")
    | dict.fromkeys("−‐‑‒–—", "-")
    | dict.fromkeys("“”„", '"')
    | dict.fromkeys("‘’", "'")
    | dict.fromkeys("\u2028\u2029\x0b\x0c\x85", "\n")
)


def encoding_of(data: bytes) -> str:
    """The encoding that a byte-order mark or the bytes themselves show; Windows-1252 where they are no Unicode."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def decode(data: bytes, source: str, error: type[InputError]) -> str:
    """The text of a file, with every line ending in a plain newline."""
    encoding = encoding_of(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as cause:
        if encoding != "cp1252":
            raise error(f"{source}: broken {encoding} at byte {cause.start}; save it again as UTF-8") from None
        text = data.decode("latin-1")  # the five bytes that Windows-1252 leaves undefined
    if "\0" in text:
        raise error(f"{source}: not a text file; save it as plain text")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def plain(text: str) -> str:
    """Undo a word processor's spaces, dashes and quotes.

    >>> plain("a\\u00a0−\\u00a0b")
    'a - b'
    """
    return unicodedata.normalize("NFC", text).replace("\r\n", "\n").replace("\r", "\n").translate(_TYPOGRAPHY)


def is_file(name: FilePath) -> bool:
    """Whether something other than a folder has this path. Any text may be asked about."""
    return os.path.exists(name) and not os.path.isdir(name)


def without_folder(messages: Iterable[str], path: FilePath) -> tuple[str, ...]:
    """Messages on a file that name it without its folder, so that they are the same wherever it lies."""
    return tuple(message.replace(os.fspath(path), os.path.basename(path), 1) for message in messages)


def read_description(path: FilePath, error: type[InputError]) -> str:
    """The text of a model, shape or lattice file."""
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_DESCRIPTION_BYTES + 1)
    except OSError as cause:
        raise error(f"{os.fspath(path)}: {cause.strerror}") from None
    if len(data) > MAX_DESCRIPTION_BYTES:
        raise LimitError(f"{os.fspath(path)}: larger than the limit of {MAX_DESCRIPTION_BYTES:,} bytes")
    return decode(data, os.fspath(path), error)


def write_files(contents: Mapping[Path, str | bytes]) -> None:
    """Write files, making their folders. None is replaced if any is read-only, or until all are written in full."""
    targets: dict[Path, Path] = {}
    drafts: list[tuple[Path, Path]] = []
    try:
        for path in contents:
            target = targets[path] = Path(os.path.realpath(path))  # through a link, not over it
            if not target.exists():
                continue
            if not target.is_file():
                raise InputError(f"cannot write {path}: it is not an ordinary file")
            # Renaming asks only the folder's permission, and `os.access` refuses the superuser nothing.
            if not (target.stat().st_mode & stat.S_IWUSR and os.access(target, os.W_OK)):
                raise InputError(f"cannot write {path}: it is read-only; make it writable, or choose another name")
        for path, content in contents.items():
            target = targets[path]
            target.parent.mkdir(parents=True, exist_ok=True)
            draft = target.with_name(f".closuregen-{secrets.token_hex(6)}")
            drafts.append((draft, target))
            draft.write_bytes(content.encode("utf-8") if isinstance(content, str) else content)
            if target.exists():
                shutil.copymode(target, draft)
        for draft, path in drafts:
            draft.replace(path)
    except OSError as cause:
        raise InputError(f"cannot write {path}: {cause.strerror}") from None
    finally:
        for draft, _ in drafts:
            if os.path.exists(draft):
                draft.unlink()
