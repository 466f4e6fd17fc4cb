"""The cells of an Excel workbook that show an error, such as #DIV/0!. Calamine gives them as empty."""

import io
import re
import zipfile
from pathlib import PurePosixPath

_ERROR = re.compile(rb'<c (?=[^>]*\bt="e")[^>]*\br="([A-Z]+)(\d+)"[^>]*(?<!/)>(?:<f[^>]*>(?:[^<]*</f>)?)?<v>([^<]+)')


def error_cells(data: bytes) -> dict[str, dict[tuple[int, int], str]]:
    """For each sheet of an .xlsx file, their texts by row and column from 0."""
    from xml.etree import ElementTree

    if not zipfile.is_zipfile(io.BytesIO(data)):
        return {}
    archive = zipfile.ZipFile(io.BytesIO(data))
    try:
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        members = {link.get("Id"): PurePosixPath("/xl", link.get("Target", "")) for link in links}
        found = {}
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
            link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
            cells = _ERROR.findall(archive.read(str(members[link]).lstrip("/")))
            found[sheet.get("name", "")] = {
                (int(row) - 1, _column(letters)): text.decode(errors="replace") for letters, row, text in cells
            }
    except (KeyError, ElementTree.ParseError):
        return {}
    return found


def _column(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters))) - 1
