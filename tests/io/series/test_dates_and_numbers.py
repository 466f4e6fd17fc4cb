import csv
import datetime
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from closuregen.groundwork.errors import InputError


def dated(dates):
    return "date;x\n" + "".join(f"{date};1\n" for date in dates.split("|"))


def valued(values, separator=";"):
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows([("day", "x"), *enumerate(values.split("|"))])
    return text.getvalue()


@pytest.mark.parametrize(
    ("dates", "origin", "days"),
    [
        ("2020-02-28|2020-03-01", "2020-02-28", 2),
        ("2020/2/28 06:00|2020/2/28 6:00 PM", "2020-02-28T06:00", 0.5),
        ("2020-03-29T00:00+01:00|2020-03-29T13:00:00.000+0200", "2020-03-29T00:00+01:00", 0.5),
        ("20200131T000000Z|2020-02-01 12:00 UTC", "2020-01-31T00:00Z", 1.5),
        ("12/01/2020|13/01/2020", "2020-01-12", 1),
        ("1/12/2020|1/13/2020", "2020-01-12", 1),
        ("01.02.2020|02.02.2020", "2020-02-01", 1),
        ("31/12/99|01/01/00", "1999-12-31", 1),
        ("31/12/68|01/01/69", "1968-12-31", 1),
        ("13/01/20|14/01/20", "2020-01-13", 1),
        ("22-Jan-78|4-Feb-78", "1978-01-22", 13),
        ("Sunday, January 22nd, 1978|Feb. 4 1978", "1978-01-22", 13),
        ("1. März 2020|1 avril 2020", "2020-03-01", 31),
        ("20200131|20200201", "2020-01-31", 1),
        ("2020-W53|2021W01", "2020-12-28", 7),
        ("2020-02|2020-03", "2020-02-01", 29),
        ("09.2020|10.2020", "2020-09-01", 30),
        ("2020-Q1|2020-Q2", "2020-01-01", 91),
    ],
)
def test_dates_count_as_days_from_the_first(read, dates, origin, days):
    series = read(dated(dates))
    assert series.origin == datetime.datetime.fromisoformat(origin)
    assert_array_equal(series.times, [0, days])


@pytest.mark.parametrize(
    ("dates", "options", "times"),
    [
        ("01/02/2020|02/02/2020", {"dates": "dmy"}, [0, 1]),
        ("01/02/2020|02/02/2020", {"dates": "MDY"}, [0, 31]),
        ("20-01-13|20-01-14", {"dates": "ymd"}, [0, 1]),
        ("2020-01-13|2020-01-14", {"origin": datetime.date(2020, 1, 10)}, [3, 4]),
        ("2020-01-13T00:00+05:00", {"origin": np.datetime64("2020-01-10")}, [3]),
        ("13/02/2020|14/02/2020", {"origin": "01/02/2020"}, [12, 13]),
    ],
)
def test_options_settle_dates(read, dates, options, times):
    assert_array_equal(read(dated(dates), **options).times, times)


def test_a_column_of_times_of_day_is_joined_to_the_dates_on_request(read):
    with pytest.raises(InputError, match=r"--time-column date\+time"):
        read(text := "date,time,x\n2020-01-31,06:00,3\n2020-01-31,18:00,8\n")
    assert_array_equal(read(text, time="date+time").times, [0, 0.5])


@pytest.mark.parametrize(
    ("dates", "options", "message"),
    [
        ("02/02/2020|03/02/2020", {}, r":3: '03/02/2020'.*2020-02-03 or 2020-03-02.*dates=dmy"),
        ("20-01-13|20-01-14", {}, r":2: .*dates=ymd"),
        ("13/01/2020|01/14/2020", {}, r":3: '01/14/2020'.*with the day first"),
        ("13/01/2020", {"dates": "mdy"}, r":2: .*with the month first"),
        ("2021-02-28|2021-02-29", {}, r":3: '2021-02-29'"),
        ("20210228|20210229", {}, r":3: '20210229'"),
        ("2020-12|2020-13", {}, r":3: .*2020-W05"),
        ("2020-01-31|43862", {}, r":3: '43862' is no date"),
        ("2020-01-31T00:00Z|2020-02-01", {}, r":3: .*time zone"),
        ("Jan 30|Jan 31|Feb 1", {}, r":2: .*a date with its year"),
        ("30.01|31.01|01.02", {}, r":2: .*without its year"),
        ("22-Jan|23-Jan", {}, r":2: .*a date with its year"),
        ("2020-01-31", {"origin": "2020-02-01"}, r"before the origin"),
        ("13/10/18|14/10/18", {"origin": "1918-10-01"}, r"four digits"),
        ("2020-01-31", {"origin": "3"}, r"the times are dates"),
    ],
)
def test_doubtful_dates_are_refused(read, dates, options, message):
    with pytest.raises(InputError, match=message):
        read(dated(dates), **options)


@pytest.mark.parametrize(
    ("values", "separator", "expected"),
    [
        ("0,5|1,234", ";", [0.5, 1.234]),
        ("0.5|1,234", ";", [0.5, 1234]),
        ("1.234|1.234.567", "\t", [1234, 1234567]),
        ("1.234,5|2.000", ";", [1234.5, 2000]),
        ("1 234|1\u202f234,5|1'234.5|1’234", ";", [1234, 1234.5, 1234.5, 1234]),
        ("12,34,567|−1,5E-1|１２", ";", [1234567, -0.15, 12]),
        ("7%|12,5 %|0", ";", [0.07, 0.125, 0]),
        ("298|1,234", ",", [298, 1234]),
        ("298|1.234", ";", [298, 1234]),
        ("2|1.234", ",", [2, 1.234]),
    ],
)
def test_numbers_are_read_with_their_marks(read, values, separator, expected):
    assert_array_equal(read(valued(values, separator)).values["x"], expected)


@pytest.mark.parametrize(("values", "separator"), [("1,234", ";"), ("1,234", ","), ("1.234", "\t")])
def test_a_doubtful_number_needs_the_option(read, values, separator):
    with pytest.raises(InputError, match="decimal=point"):
        read(valued(values, separator))
    for decimal, mark in [("point", "."), ("comma", ",")]:
        assert read(valued(values, separator), decimal=decimal).values["x"][-1] == (1.234 if mark in values else 1234)


@pytest.mark.parametrize("values", ["5|6|7%", "1|2|1,2,3", "1|2|12 34", "1|2|1e999", "1|2|true", "1|2|12²", "1|2|1_0"])
def test_what_is_nearly_a_number_is_refused(read, values):
    with pytest.raises(InputError, match=r"data.csv:4"):
        read(valued(values))


def test_a_number_against_the_option_is_refused(read):
    with pytest.raises(InputError, match="not a number with a decimal comma"):
        read(valued("0.5"), decimal="comma")


def test_a_series_comes_back_as_it_was_written(read):
    @given(
        st.dates(datetime.date(1900, 1, 1), datetime.date(2030, 1, 1)),
        st.dictionaries(st.integers(0, 400), st.none() | st.integers(0, 10**9), min_size=1, max_size=8),
        st.sampled_from([("%Y-%m-%d", None), ("%d/%m/%Y", "dmy"), ("%m/%d/%Y", "mdy"), ("%b %d, %Y", None)]),
        st.sampled_from([",.", ".,", " ,", "'."]),
        st.sampled_from(",;\t"),
    )
    def check(start, hundredths, style, marks, separator):
        hundredths, table = hundredths | {401: 1}, str.maketrans(",.", marks)
        dates = [(start + datetime.timedelta(day)).strftime(style[0]) for day in hundredths]
        values = ["" if value is None else f"{value / 100:,.2f}".translate(table) for value in hundredths.values()]
        rows = zip(dates, values, strict=True)
        text = io.StringIO()
        csv.writer(text, delimiter=separator).writerows([["Cases"], ["date", "x"], *rows, ["Total", "1"]])
        series = read(text.getvalue(), dates=style[1], origin=start)
        assert_array_equal(series.times, sorted(hundredths))
        assert_array_equal(series.values["x"], np.array([hundredths[day] for day in sorted(hundredths)], float) / 100)

    check()
