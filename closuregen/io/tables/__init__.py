"""Tables as people save them: packed or not, as text or as a workbook, with titles, comments and gaps.

Nothing here knows what a table holds. A message begins with `line N:`, and `files.in_file` puts the file's name to it.
"""

from closuregen.io.tables.delimited import read_grid
from closuregen.io.tables.grid import MISSING, TOTAL, Grid, Integers, as_number
from closuregen.io.tables.heading import Heading, split_heading, words_of
from closuregen.io.tables.series import DataLike, Series, read_series
from closuregen.io.tables.sources import Document, documents, read_bytes
from closuregen.io.tables.spelt import Spelt

__all__ = [
    "MISSING",
    "TOTAL",
    "DataLike",
    "Document",
    "Grid",
    "Heading",
    "Integers",
    "Series",
    "Spelt",
    "as_number",
    "documents",
    "read_bytes",
    "read_grid",
    "read_series",
    "split_heading",
    "words_of",
]
