"""What a file holds, once it is unpacked: itself, the members of an archive, or the sheets of a workbook."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from pathlib import PurePosixPath

from closuregen.groundwork.errors import InputError, LimitError, quote, suggest
from closuregen.groundwork.files import FilePath, decode, in_file, read_bytes, read_stream
from closuregen.io.delimited import read_text
from closuregen.io.options import Options
from closuregen.io.table import Table, matches

#: After unpacking.
MAX_FILE_BYTES = 1_000_000_000

_COMPRESSED = {rb"\x1f\x8b": gzip.open, rb"BZh\d1AY": bz2.open, rb"\xfd7zXZ": lzma.open}
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)


@dataclass(frozen=True)
class Document:
    """A file or a member of an archive, as bytes; or a sheet of a workbook, as a table."""

    name: str
    content: bytes | Table
    options: Options

    def text(self) -> str:
        """Its text. That of a sheet is its first column, into which text may have been pasted."""
        if isinstance(self.content, Table):
            lines = dict(zip(self.content.lines.tolist(), map(str, self.content.column(0)), strict=True))
            return "\n".join(lines.get(line, "") for line in range(1, max(lines) + 1))
        advice = f", or name its encoding, as in {self.options.advice('encoding', 'cp1252', 'utf-16')}"
        return decode(self.content, self.options["encoding"], advice)

    @property
    def is_text(self) -> bool:
        return isinstance(self.content, bytes) or self.content.width == 1

    def table(self) -> Table:
        """All its rows, with any titles and header."""
        return (
            self.content
            if isinstance(self.content, Table) and not self.is_text
            else read_text(self.text(), self.options)
        )


def chosen(found: Sequence[Document], suits: Callable[[Document], object], contents: str) -> Document:
    """The sheet or member that was asked for, or else the only one that `suits`, without an error."""
    if not found:
        raise InputError("the file is empty")
    names, options = [document.name for document in found], found[0].options
    if sheet := options["sheet"]:
        if not (named := matches(sheet, names)):
            raise InputError(f"there is no sheet or member {quote(sheet)}{suggest(sheet, names)}")
        return found[named[0]]
    if len(found) == 1:
        return found[0]
    suited = []
    for document in found:
        with suppress(InputError):
            if suits(document):
                suited.append(document)
    if len(suited) != 1:
        choices = options.advice("sheet", *(document.name for document in (suited or found)[:12]))
        raise InputError(f"which of its {len(found)} tables has {contents}? Give {choices}")
    return suited[0]


@contextmanager
def opened(
    path: FilePath, options: Options, suits: Callable[[Table], object], contents: str
) -> Iterator[tuple[Table, str]]:
    """The `chosen` table of a file, and what a note calls it. The block's errors get the file's name."""
    name = os.path.basename(path)
    with in_file(os.fspath(path), InputError):
        found = documents(name, read_bytes(path, MAX_FILE_BYTES), options)
        document = chosen(found, lambda each: suits(each.table()), contents)
        with in_file(document.name, InputError) if found[1:] else nullcontext():
            yield document.table(), f"{name}: {document.name}" if found[1:] else name


def documents(name: str, data: bytes, options: Options) -> list[Document]:
    """What some bytes hold, by their first bytes and never by their name. Empty sheets are left out."""
    try:
        data = _decompressed(data)
        if data[257:262] == b"ustar":
            raise InputError("a tar archive; unpack it and name the file")
        if data.startswith(_OLD_EXCEL):
            return _sheets(data, options)
        if not data.startswith(_ZIP):
            return [Document(name, data, options)]
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
            raise LimitError(f"unpacks to more than the limit of {MAX_FILE_BYTES:,} bytes")
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            return _sheets(data, options)
        found, members = [], list(filter(_is_content, archive.namelist()))
        is_one_folder = len({PurePosixPath(member).parent for member in members}) == 1
        for member in members:
            inner = _decompressed(archive.read(member))
            short = PurePosixPath(member).name if is_one_folder else member
            is_workbook = member.lower().endswith((".xlsx", ".xls", ".ods"))
            found += _sheets(inner, options) if is_workbook else [Document(short, inner, options)]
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
            return read_stream(opened(io.BytesIO(data)), MAX_FILE_BYTES, "unpacks to more than")  # type: ignore[operator]
    return data


def _sheets(data: bytes, options: Options) -> list[Document]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [book.get_sheet_by_name(name, load_merged_cells=False) for name in book.sheet_names]
        tables = [(each.name, (each.start or (0, 0))[0], each.to_python(preserve_errors=True)) for each in sheets]
    except CalamineError as cause:
        raise InputError(f"not a workbook that can be read ({cause}); save it as CSV") from None
    found = []
    for name, above, rows in tables:
        table = Table.of(rows, options)
        if len(filled := replace(table, lines=table.lines + above)[table.codes.any(axis=1)]):
            found.append(Document(name, filled, options))
    return found
