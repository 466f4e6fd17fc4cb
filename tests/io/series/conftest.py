import pytest

from closuregen.io.series.reading import Request, read_series


@pytest.fixture
def read(tmp_path):
    """Write text or bytes to a file, and read the column `x` from it."""

    def read(content, columns=("x",), time=None, where=None, until=None, events=(), **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_series(path, Request(columns, time, where, until, events), options)

    return read
