"""What a file holds, once it is unpacked: itself, the members of an archive, or the sheets of a workbook."""

import bz2
import datetime
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from typing import IO

from closuregen.groundwork.errors import InputError, LimitError
from closuregen.groundwork.files import FilePath
from closuregen.groundwork.outputs import protect_input
from closuregen.io.tables.grid import Grid

#: After unpacking.
MAX_FILE_BYTES = 1_000_000_000

_COMPRESSED = {rb"\x1f\x8b": gzip.open, rb"BZh\d1AY": bz2.open, rb"\xfd7zXZ": lzma.open}
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)


@dataclass(frozen=True)
class Document:
    """A file or a member of an archive, as bytes; or a sheet of a workbook, as cells.

    `stored` has the value of each text that a sheet holds as a number, so that its 1.234 is beyond doubt.
    """

    name: str
    content: bytes | Grid
    stored: Mapping[str, float] = field(default_factory=dict)


def read_bytes(path: FilePath) -> bytes:
    """The contents of a file, up to the limit."""
    protect_input(path)
    try:
        with open(path, "rb") as file:
            if os.fstat(file.fileno()).st_size > MAX_FILE_BYTES:
                raise LimitError(f"larger than the limit of {MAX_FILE_BYTES:,} bytes")
            return _read(file)
    except OSError as cause:
        raise InputError(cause.strerror) from None


def documents(name: str, data: bytes, *, shows_errors: bool = False) -> list[Document]:
    """What some bytes hold, by their first bytes and never by their name. Empty sheets are left out.

    A cell with an error, such as #DIV/0!, is empty unless `shows_errors`.
    """
    try:
        data = _decompressed(data)
        if data[257:262] == b"ustar":
            raise InputError("a tar archive; unpack it and name the file")
        if data.startswith(_OLD_EXCEL):
            return _sheets(data, shows_errors)
        if not data.startswith(_ZIP):
            return [Document(name, data)]
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
            raise LimitError(f"unpacks to more than the limit of {MAX_FILE_BYTES:,} bytes")
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            return _sheets(data, shows_errors)
        found, members = [], list(filter(_is_content, archive.namelist()))
        is_one_folder = len({PurePosixPath(member).parent for member in members}) == 1
        for member in members:
            inner = _decompressed(archive.read(member))
            is_workbook = member.lower().endswith((".xlsx", ".xls", ".ods"))
            found += (
                _sheets(inner, shows_errors)
                if is_workbook
                else [Document(PurePosixPath(member).name if is_one_folder else member, inner)]
            )
        return found
    except _DAMAGE as cause:
        raise InputError(f"cannot unpack it: {cause}") from None


def _is_content(member: str) -> bool:
    name = PurePosixPath(member).name.lower()
    is_aside = name.startswith((".", "readme", "licen", "citation")) or member.startswith("__MACOSX/")
    return not (member.endswith("/") or is_aside)


def _decompressed(data: bytes) -> bytes:
    for start, opened in _COMPRESSED.items():
        if re.match(start, data):
            return _read(opened(io.BytesIO(data)))  # type: ignore[operator]
    return data


def _read(stream: IO[bytes]) -> bytes:
    blocks: list[bytes] = []
    while block := stream.read(size := 1 << 24):
        if len(blocks) * size + len(block) > MAX_FILE_BYTES:
            raise LimitError(f"unpacks to more than the limit of {MAX_FILE_BYTES:,} bytes")
        blocks.append(block)
    return b"".join(blocks)


def _sheets(data: bytes, shows_errors: bool) -> list[Document]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [book.get_sheet_by_name(name, load_merged_cells=False) for name in book.sheet_names]
        tables = [(each.name, each.start or (0, 0), each.to_python(preserve_errors=shows_errors)) for each in sheets]
    except CalamineError as cause:
        raise InputError(f"not a workbook that can be read ({cause}); save it as CSV") from None
    found = []
    for name, (above, _), rows in tables:
        texts = [[""]] * above + [list(map(_text, row)) for row in rows]
        if any(map(any, texts)):
            numbers = {cell for row in rows for cell in row if type(cell) is float or type(cell) is int}
            found.append(Document(name, Grid.of(texts, separator=","), {_text(cell): float(cell) for cell in numbers}))
    return found


def _text(cell: object) -> str:
    """A cell as a spreadsheet shows it. It stores every number as a float."""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53:
        return str(int(cell))
    return cell.isoformat() if isinstance(cell, datetime.date) else str(cell)
