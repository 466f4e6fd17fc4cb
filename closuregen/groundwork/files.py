"""Reading text as people save it."""

import os
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import IO

from closuregen.groundwork.errors import InputError, LimitError, quote
from closuregen.groundwork.outputs import protect_input

FilePath = str | os.PathLike[str]

MAX_DESCRIPTION_BYTES = 1_000_000

_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u00a0\u2000\u2001\u2002\u2003\u2004\u2005\u2006\u2007\u2008\u2009\u200a\u202f\u205f\u3000", " ")
    | dict.fromkeys("\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff\x1a", "")
    | dict.fromkeys("−‐‑‒–—", "-")
    | dict.fromkeys("“”„", '"')
    | dict.fromkeys("‘’", "'")
    | dict.fromkeys("\u2028\u2029\x0b\x0c\x85", "\n")
)


def decode(data: bytes, encoding: str | None = None, advice: str = "") -> str:
    """The text of a file, which is UTF-8 unless another encoding is named. Every line ends in a plain newline."""
    try:
        text = data.decode(encoding or "utf-8-sig")
    except UnicodeError as cause:
        line = data.count(b"\n", 0, getattr(cause, "start", 0)) + 1
        raise InputError(f"line {line}: this is not text in {encoding or 'UTF-8'}; save it as UTF-8{advice}") from None
    except LookupError:
        raise InputError(f"{quote(encoding)} is no encoding of text; name one such as cp1252 or utf-16") from None
    if "\0" in text:
        raise InputError(f"this is not text in {encoding or 'UTF-8'}; save it as UTF-8{advice}")
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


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


def read_bytes(path: FilePath, limit: int) -> bytes:
    """The contents of a file that has at most `limit` bytes."""
    protect_input(path)
    try:
        with open(path, "rb") as file:
            if os.fstat(file.fileno()).st_size > limit:
                raise LimitError(f"larger than the limit of {limit:,} bytes")
            return read_stream(file, limit, "larger than")
    except OSError as cause:
        raise InputError(cause.strerror) from None


def read_stream(stream: IO[bytes], limit: int, excess: str) -> bytes:
    """The same from a stream of unknown length. `excess` begins the message if it is too long."""
    blocks: list[bytes] = []
    while block := stream.read(size := 1 << 24):
        if len(blocks) * size + len(block) > limit:
            raise LimitError(f"{excess} the limit of {limit:,} bytes")
        blocks.append(block)
    return b"".join(blocks)


def read_description(path: FilePath, error: type[InputError], encoding: str | None = None) -> str:
    """The text of a model, shape or lattice file."""
    with in_file(os.fspath(path), error):
        data = read_bytes(path, MAX_DESCRIPTION_BYTES)
        return decode(data, encoding, ", or read it in Python with encoding='cp1252' or the like")
