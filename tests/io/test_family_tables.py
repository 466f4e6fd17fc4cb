"""A family's values are matched by label, however the table is laid out."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import closuregen as cg
from closuregen.io.values import by_member

LABELS = ["0-4", "5-64", "65+"]
MATRIX = np.array([[1, 2, 3], [4, 5.5, 6], [7, 8, 9]])
EXPECTED = {f"C[{a},{b}]": MATRIX[i, j] for i, a in enumerate(LABELS) for j, b in enumerate(LABELS)}
FRAME = pd.DataFrame(MATRIX, LABELS, LABELS)


def read(value):
    return by_member({"C": value}, list(EXPECTED), "parameter")


@given(st.permutations(LABELS), st.permutations(LABELS), st.sampled_from([(",", "."), (";", ","), ("\t", ".")]))
def test_the_order_of_rows_and_columns_does_not_matter(tmp_path_factory, rows, columns, marks):
    frame, path = FRAME.loc[rows, columns], tmp_path_factory.mktemp("table") / "C.csv"
    for layout in (frame, frame.stack().rename_axis(["from", "to"]).rename("contacts")):
        layout.to_csv(path, sep=marks[0], decimal=marks[1], encoding="utf-8-sig")
        assert read(path) == read(layout) == EXPECTED


def test_labels_may_stand_in_any_column_and_remarks_are_passed_over(tmp_path):
    FRAME.assign(note="checked", age=LABELS).to_csv(tmp_path / "C.csv", index=False)
    (tmp_path / "g.csv").write_text(",rate,age,note\n0,0.5,old,checked\n1,2,young,")
    assert read(tmp_path / "C.csv") == EXPECTED
    assert by_member({"g": tmp_path / "g.csv"}, ["g[young]", "g[old]"], "parameter") == {"g[young]": 2, "g[old]": 0.5}


def test_bare_numbers_are_in_the_order_of_the_labels(tmp_path):
    np.savetxt(tmp_path / "C.txt", MATRIX)
    assert read(tmp_path / "C.txt") == read(MATRIX) == read(MATRIX.tolist()) == read(FRAME.T.to_dict()) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",0-4,5-64,65\n0-4,1,2,3\n5-64,1,2,3\n65+,1,2,3", r":1: .*no label '65'.*65\+"),
        (",0-4,5-64,65+\n0-4,1,2,3\n5-64,1,2,3", r"no value for C\[65\+,0-4\]"),
        (",0-4,5-64,65+\n0-4,1,2,3\n0-4,1,2,3\n65+,1,2,3", ":3: .*twice"),
        (",0-4,5-64,65+\n0-4,1,2,3\n5-64,1,,3\n65+,1,2,3", r"C\[5-64,5-64\]"),
        ("1,2\n3,4", "2 by 2 cells, and C has 3 by 3"),
    ],
)
def test_a_table_that_does_not_fit_is_refused(tmp_path, text, message):
    (tmp_path / "C.csv").write_text(text)
    with pytest.raises(cg.InputError, match=f"C.csv.*{message}"):
        read(tmp_path / "C.csv")


def test_an_array_of_another_shape_is_refused():
    with pytest.raises(cg.ParameterError, match=r"shape \(3, 3\).*shape \(2, 3\)"):
        read(MATRIX[:2])


def test_whole_numbers_are_labels_in_a_dict_or_a_series():
    names, values = ["r[1]", "r[2]", "r[3]"], {3: 0.3, 2: 0.2, 1: 0.1}
    for form in (values, pd.Series(values), pd.DataFrame({"r": values})):
        assert by_member({"r": form}, names, "parameter") == {"r[1]": 0.1, "r[2]": 0.2, "r[3]": 0.3}
    assert by_member({"r": {1: 0.5}, "r[3]": 2}, names, "parameter") == {"r[1]": 0.5, "r[3]": 2}
    with pytest.raises(cg.InputError, match="no label '0'"):
        by_member({"r": {0: 1, 1: 1, 2: 1}}, names, "parameter")


def test_other_labels_can_be_ignored_and_swapped_titles_are_refused(tmp_path):
    pd.DataFrame(MATRIX, columns=["[0,5)", "[5,65)", "65+"]).to_csv(tmp_path / "C.csv")
    with pytest.raises(cg.InputError, match="labels=ignore"):
        read(tmp_path / "C.csv")
    assert read((tmp_path / "C.csv", {"labels": "ignore"})) == read(FRAME.stack().reset_index()) == EXPECTED
    with pytest.raises(cg.InputError, match="titled b and a"):
        read(FRAME.stack().rename_axis(["b", "a"]).reset_index())
