"""Which rows count, and which interval a count of new cases covers."""

import datetime
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import closuregen as cg
from closuregen.cli import main
from closuregen.groundwork.errors import InputError

NAN = np.nan
REGIONS = 'day,region,x\n1,North,3\n2,North,8\n1,"Korea, South",4\n2,"Korea, South",9\n'
WIDE = "Province,Country,Lat,3/1/21,3/13/21,3/14/21\n,Aland,1.5,1,2,3\nEast,Bland,2.5,4,5,6\nWest,Bland,2.5,7,8,9\n"


def counted(header, labels):
    return f"{header},x\n" + "".join(f"{label},{count}\n" for count, label in enumerate(labels.split("|"), start=1))


def test_regions_are_never_pooled_unasked(read):
    with pytest.raises(InputError, match=r"'region' tells those rows apart.*--where region=North"):
        read(REGIONS)
    assert_array_equal(read(REGIONS, where={"Region": "korea, south"}).values["x"], [4, 9])
    assert_array_equal(read(REGIONS, repeats="add").values["x"], [7, 17])
    for more, message in [("3,North,5\n", "has 1 row to add"), ("1,Total,7\n2,Total,17\n", "a sum already")]:
        with pytest.raises(InputError, match=message):
            read(REGIONS + more, repeats="add")
    assert_array_equal(read(REGIONS, repeats="replicates").times, [1, 1, 2, 2])
    with pytest.raises(InputError, match="no row has 'Nort' in 'region'; did you mean 'North'"):
        read(REGIONS, where={"region": "Nort"})


def test_times_may_run_along_a_row(read):
    series = read(WIDE, ["Aland", "West"])
    assert_array_equal([series.times, *series.values.values()], [[0, 12, 13], [1, 2, 3], [7, 8, 9]])
    with pytest.raises(InputError, match=r"2 rows have 'Bland'.*--where Province=East"):
        read(WIDE, ["Bland"])
    assert_array_equal(read(WIDE, ["Bland"], repeats="add").values["Bland"], [11, 13, 15])
    assert_array_equal(read(WIDE, ["Bland"], where={"Province": "East"}).values["Bland"], [4, 5, 6])


@pytest.mark.parametrize(
    ("header", "labels", "options", "origin", "ends"),
    [
        ("date", "2020-W52|2020-W53|2021-W01", {}, "2020-12-21", [7, 14, 21]),
        ("year_week", "2021-09|2021-10", {}, "2021-03-01", [7, 14]),
        ("epiweek", "201452|201453|201501", {}, "2014-12-21", [7, 14, 21]),
        ("epiweek", "201551|201552|201601", {}, "2015-12-20", [7, 14, 21]),
        ("date", "2020-01|2020-02", {}, "2020-01-01", [31, 60]),
        ("date", "Jan 2020|Feb 2020", {}, "2020-01-01", [31, 60]),
        ("month", "Dec-19|Jan-20", {}, "2019-12-01", [31, 62]),
        ("date", "2020-Q1|2020-Q2", {}, "2020-01-01", [91, 182]),
        ("week_start", "2021-03-01|2021-03-08", {}, "2021-03-01", [7, 14]),
        ("Week ending", "2021-03-07|2021-03-14", {}, "2021-03-01", [7, 14]),
        ("weekendingdate", "2020-03-07|2020-03-14", {}, "2020-03-01", [7, 14]),
        ("week", "2020-03-23T00:00+01:00|2020-03-30T00:00+02:00", {}, "2020-03-23T00:00+01:00", [7, 14]),
        ("Meldewoche", "2020-10|2020-11", {}, "2020-03-02", [7, 14]),
        ("MMWR_year,MMWR_week", "2015,10|2015,11", {"time": "1+2"}, "2015-03-08", [7, 14]),
        ("month", "2020-01-01|2020-02-01", {}, "2020-01-01", [31, 60]),
        ("date", "2020-01-31|2020-02-29", {"periods": "end"}, "2020-01-01", [31, 60]),
        ("year,week", "2021,52|2022,1", {"time": "year+week"}, "2021-12-27", [7, 14]),
        ("month,year", "12,2019|1,2020", {"time": "month+year"}, "2019-12-01", [31, 62]),
        ("year,month", "2019,Dec|2020,Jan", {"time": "year+month"}, "2019-12-01", [31, 62]),
    ],
)
def test_a_period_covers_itself(read, header, labels, options, origin, ends):
    series = read(counted(header, labels), events=["x"], **options)
    assert series.origin == datetime.datetime.fromisoformat(origin)
    assert_array_equal([series.times, series.values["x"]], [ends, range(1, len(ends) + 1)])


def test_a_missing_period_is_a_gap_and_a_level_stands_at_the_start(read):
    series = read("week,x,y\n2021-W01,1,5\n2021-W03,2,6\n", ["x", "y"], events=["x"], origin="2021-01-01")
    for name, expected in {"x": {10: 1, 24: 2}, "y": {3: 5, 17: 6}}.items():
        assert {t: v for t, v in zip(series.times, series.values[name], strict=True) if not np.isnan(v)} == expected
    assert set(series.times) == {3, 10, 17, 24}
    assert_array_equal(read("week,x\n2021-W01,1\n2021-W03,2\n", events=["x"], skipped="carried").times, [7, 21])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("day,x\nNorth,\n1,1\n2,2\nSouth,\n1,10\n2,20\n", {}, ":5: another block"),
        (",day,x\nNorth,1,2\nSouth,1,50\n", {}, "tells those rows apart"),
        ("date,x\n2020-01-01,1\ndate,x,y\n2020-01-02,2,3\n", {}, ":3: .* another table"),
        (counted("week", "51|52|1|2"), {}, ":4: 'week' begins anew"),
        (counted("year,week", "2018,1|2018,2"), {}, r"year\+week"),
        (counted("S", "990|950|800"), {}, "no column is clearly"),
        (counted("week", "2020-01-06|2020-01-13|2020-01-21|2020-01-27"), {"events": ["x"]}, "closer than the 7 days"),
        (counted("date", "1 марта 2020|2 марта 2020"), {}, "is not a time|no column"),
        (counted("date", "2020-03-01|2020-03-02"), {"origin": "1/2/2020"}, "dates=dmy or dates=mdy"),
        (counted("day", "1|2"), {"until": "1,000"}, "without commas"),
    ],
)
def test_what_would_be_a_guess_is_refused(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


def test_weekly_dates_must_say_which_end_they_are(read):
    with pytest.raises(InputError, match="periods=start or periods=end"):
        read(text := counted("date", "2021-03-01|2021-03-08|2021-03-15"), events=["x"])
    assert_array_equal(read(text, events=["x"], origin="2021-02-22").times, [7, 14, 21])


@pytest.mark.parametrize(
    ("rule", "times", "values"),
    [
        ("unknown", [1, 2, 3, 5, 6, 7], [1, 2, 3, NAN, 4, 5]),
        ("zero", [1, 2, 3, 5, 6, 7], [1, 2, 3, 0, 4, 5]),
        ("carried", [1, 2, 3, 6, 7], [1, 2, 3, 4, 5]),
    ],
)
def test_missing_rows_of_new_cases_need_a_rule(read, rule, times, values):
    with pytest.raises(InputError, match=f":5: rows seem to be missing.*skipped={rule}"):
        read(text := counted("day", "1|2|3|6|7"), events=["x"])
    series = read(text, events=["x"], skipped=rule)
    assert_array_equal([series.times, series.values["x"]], [times, values])
    assert len(read(text).times) == 5


@pytest.mark.parametrize(
    ("labels", "until", "rows"),
    [
        ("1|2|3", "2", 2),
        ("2020-01-30|2020-01-31 18:00|2020-02-01", "2020-01-31", 2),
        ("2020-01-30|2020-01-31|2020-02-01", datetime.date(2020, 1, 30), 1),
        ("2020-01-30|2020-01-31|2020-02-01", 1, 2),
        ("2020-W01|2020-W02|2020-W03", "2020-W02", 2),
    ],
)
def test_later_rows_are_left_out_unread(read, labels, until, rows):
    assert len(read(counted("date", labels)[:-2] + "<5\n", until=until).times) == rows


def test_weekly_counts_give_the_rate_that_made_them(tmp_path, capsys):
    """Of 100,000 that decay at 0.03 a day, the number lost in each week is exact."""
    lost = np.round(-1e5 * np.diff(np.exp(-0.03 * 7 * np.arange(9))))
    weeks = pd.period_range("2021-12-06", periods=8, freq="W")
    system = cg.derive("A -> B : rate", "chain", "mean-field")
    settings = {"fit": "rate", "initial": {"A": 1}, "population": 1e5, "noise": "poisson"}
    found = cg.fit(system, pd.Series(lost, weeks), observe={"lost": "new:B"}, **settings)
    assert_allclose(found.estimates["rate"], 0.03, rtol=1e-4)

    frame = weeks.start_time.isocalendar().assign(lost=[*lost[:-1], -3], place="Here")
    pd.concat([frame, frame.assign(place="There", lost=7)]).to_csv(tmp_path / "a.csv", index=False)
    command = [
        *[
            "fit",
            "--graph",
            "chain",
            "--closure",
            "mean-field",
            "--fit",
            "rate",
            "--initial",
            "A=1",
            "--population",
            "1e5",
            "--json",
        ]
    ]
    command += ["A -> B : rate", "--data", str(tmp_path / "a.csv"), "--observe", "lost=new:B"]
    command += ["--time-column", "year+week", "--where", "place=Here"]
    assert main(command) == 2
    assert "a.csv:9: 'lost' is -3, but a count cannot be negative" in capsys.readouterr().err
    for way_out in (["--until", "2022-01-20"], ["--read-data", "negative=gap"]):
        assert main([*command, *way_out]) == 0
        assert_allclose(json.loads(capsys.readouterr().out)["estimates"]["rate"], 0.03, rtol=1e-3)
