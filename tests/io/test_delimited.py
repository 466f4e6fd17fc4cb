import csv
import io

from hypothesis import given, settings
from hypothesis import strategies as st

from closuregen.io.delimited import read_text
from closuregen.io.options import Options

CELLS = st.sampled_from(["", "", "a", "7", "007", "é", "a b", "a,b", "a;b", 'say "hi"', "two\nlines"])


@settings(max_examples=300)
@given(st.lists(st.lists(CELLS, max_size=12), max_size=30), st.sampled_from(",;\t"))
def test_ragged_and_quoted_rows_come_back_with_their_lines(rows, separator):
    text, expected = io.StringIO(), []
    for row in [*rows, ["last"]]:
        line = text.getvalue().count("\n") + 1
        csv.writer(text, delimiter=separator, lineterminator="\n").writerow(row)
        if any(row):
            expected.append((line, "|".join(row).rstrip("|")))
    table = read_text(text.getvalue(), Options.of("--read", {"separator": separator}))
    assert [(table.lines[row], "|".join(map(str, table.row(row)))) for row in range(len(table))] == expected
