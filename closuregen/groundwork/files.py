"""Reading text as people save it."""

import codecs
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from closuregen.groundwork.errors import InputError, LimitError, quote, warn
from closuregen.groundwork.outputs import protect_input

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

# Five bytes are undefined in Windows-1252, and keep their numbers.
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}

_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u00a0\u2000\u2001\u2002\u2003\u2004\u2005\u2006\u2007\u2008\u2009\u200a\u202f\u205f\u3000", " ")
    | dict.fromkeys("\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff\x1a", "")
    | dict.fromkeys("−‐‑‒–—", "-")
    | dict.fromkeys("“”„", '"')
    | dict.fromkeys("‘’", "'")
    | dict.fromkeys("\u2028\u2029\x0b\x0c\x85", "\n")
)


def encoding_of(data: bytes) -> str:
    """The encoding that a byte-order mark or the bytes themselves show; Windows-1252 if they are not Unicode."""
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


def decode(data: bytes, name: str, encoding: str | None = None) -> str:
    """The text of a file, with every line ending in a plain newline. `name` is for a warning."""
    found = encoding or encoding_of(data)
    try:
        text = _decode_mixed(data, name) if found == "cp1252" and not encoding else data.decode(found)
    except UnicodeError as cause:
        line = data.count(b"\n", 0, getattr(cause, "start", 0)) + 1
        raise InputError(f"line {line}: broken {found}; save the file again as UTF-8") from None
    except LookupError:
        raise InputError(f"{quote(encoding)} is no encoding of text; name one such as utf-8 or cp1252") from None
    if "\0" in text:
        raise InputError("not a text file; save it as plain text")
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _decode_mixed(data: bytes, name: str) -> str:
    """Decode as UTF-8, with invalid bytes as Windows-1252, so that one stray byte does not garble other names."""
    text = data.decode("utf-8", "surrogateescape")
    stray = re.search("[\udc80-\udcff]", text)
    if stray and re.search("[^\0-\x7f\udc80-\udcff]", text) and "\0" not in text:
        line = text.count("\n", 0, stray.start()) + 1
        warn(
            f"{name}: line {line} has a byte that is no UTF-8, though other letters are; such bytes were read as "
            "Windows-1252. Save the file again as UTF-8 or, for a network, give --read encoding=NAME "
            "(for data, --read-data)"
        )
    return text.translate(_STRAY_BYTES)


def plain(text: str) -> str:
    """Undo a word processor's spaces, dashes and quotes.

    >>> plain("a\\u00a0−\\u00a0b")
    'a - b'
    """
    return unicodedata.normalize("NFC", text).replace("\r\n", "\n").replace("\r", "\n").translate(_TYPOGRAPHY)


def is_file(name: FilePath) -> bool:
    """Whether this path exists and is not a folder. It never raises, whatever the text."""
    return os.path.exists(name) and not os.path.isdir(name)


@contextmanager
def in_file(source: str, error: type[InputError]) -> Iterator[None]:
    """Raise the block's input errors again as `error`, prefixed with `source:LINE`."""
    try:
        yield
    except InputError as cause:
        message = re.sub(r"^(?:line (\d+):)? ?", lambda at: f":{at[1]}: " if at[1] else ": ", str(cause), count=1)
        raise (LimitError if isinstance(cause, LimitError) else error)(source + message) from None


def without_folder(messages: Iterable[str], path: FilePath) -> tuple[str, ...]:
    """The messages with the file's path cut to its name, so that they do not depend on its folder."""
    return tuple(message.replace(os.fspath(path), os.path.basename(path), 1) for message in messages)


def read_description(path: FilePath, error: type[InputError]) -> str:
    """The text of a model, shape or lattice file."""
    protect_input(path)
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_DESCRIPTION_BYTES + 1)
    except OSError as cause:
        raise error(f"{os.fspath(path)}: {cause.strerror}") from None
    if len(data) > MAX_DESCRIPTION_BYTES:
        raise LimitError(f"{os.fspath(path)}: larger than the limit of {MAX_DESCRIPTION_BYTES:,} bytes")
    with in_file(os.fspath(path), error):
        return decode(data, os.path.basename(path))
