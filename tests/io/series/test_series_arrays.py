import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from closuregen.groundwork.errors import InputError
from closuregen.io.series import reading

TIMES, VALUES = [0, 2, 1], [1.234, 26, np.nan]
DATES = pd.to_datetime(["1978-01-22", "1978-01-24", "1978-01-23"])
ARRAY = np.column_stack([TIMES, VALUES])

FORMS = {
    "dict": {"day": TIMES, "x": [1.234, "26", None]},
    "records": [{"day": 0, "x": 1.234}, {"day": 2, "x": 26}, {"day": 1}],
    "structured": np.rec.fromarrays([DATES.to_numpy("datetime64[ns]"), VALUES], names="date,x"),
    "pair": (TIMES, VALUES),
    "pair in a list": [np.array(TIMES), np.ma.masked_equal([1.234, 26, -1], -1)],
    "pair with names": (np.array(TIMES, "timedelta64[D]"), {"y": TIMES, "x": VALUES}),
    "frame": pd.DataFrame({"day": TIMES, "x": pd.array(VALUES, dtype="Float64")}, index=[7, 8, 9]),
    "frame with labels": pd.DataFrame({"date": DATES.tz_localize("Asia/Tokyo"), "x": VALUES}, index=list("abc")),
    "dates in the index": pd.DataFrame({"y": 1, "x": VALUES}, index=DATES),
    "periods in the index": pd.DataFrame({"x": VALUES}, index=DATES.to_period("D")),
    "filtered": pd.DataFrame({"x": [9, *VALUES], "day": [7, *TIMES]})[1:],
    "named index": pd.DataFrame({"y": 1, "x": VALUES}, index=pd.Index(TIMES, name="day")),
    "series": pd.Series(VALUES, index=TIMES),
}


def read_series(data, columns, time=None):
    return reading.read_series(data, reading.Request(columns, time))


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_series(form):
    series = read_series(FORMS[form], ["x"])
    assert_array_equal([series.times, series.values["x"]], [[0, 1, 2], [1.234, np.nan, 26]])
    assert series.places == ("row 1", "row 3", "row 2")


@pytest.mark.parametrize("data", [ARRAY, ARRAY.tolist(), pd.DataFrame(ARRAY), (TIMES, VALUES)])
def test_columns_without_names_have_numbers(data):
    series = read_series(data, ["2"])
    assert_array_equal([series.times, series.values["2"]], [[0, 1, 2], [1.234, np.nan, 26]])
    assert series.time_name == "time"


def test_the_time_column_overrides_the_index():
    frame = pd.DataFrame({"x": VALUES, "week": [7, 9, 8]}, index=DATES)
    assert read_series(frame, ["x"]).origin == datetime.datetime(1978, 1, 22)
    assert_array_equal(read_series(frame, ["x"], "week").times, [7, 8, 9])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ((TIMES, [1, 2]), "of one length"),
        (([0, np.nan], [1, 2]), "row 2: it has no time"),
        (([DATES[0], pd.NaT], [1, 2]), "row 2: it has no time"),
        (([0, np.inf], [1, 2]), "row 2: 'inf'"),
        (([0, 1], [1, np.inf]), "row 2: 'inf'"),
        (([0, 1], [True, False]), "row 1: 'True'"),
        (pd.Series(VALUES), "only counts the rows"),
        (np.arange(5.0), "no header that has 'x'"),
        (np.ones((2, 14)), "transpose"),
        ({"day": TIMES, "x": 3}, "a dict of columns"),
        (None, "a NoneType"),
    ],
)
def test_data_that_are_no_series_are_refused(data, message):
    with pytest.raises(InputError, match=message):
        read_series(data, ["x"])
