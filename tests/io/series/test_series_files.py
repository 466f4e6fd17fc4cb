import datetime
import gzip
import io
import logging

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal

from closuregen.groundwork.errors import InputError

LAYOUTS = {
    "plain": "day,x\n1,3\n2,\n3,26\n",
    "comment": "# A school\nday,x\n1,3\n2,NA\n3,26\n",
    "newest first": "day,x\n3,26\n2,-\n1,3\n",
    "titles": "Influenza, 1978\n1978\nPupils,763\n\nday,x\n1,3\n2,\n3,26\n",
    "units": "day;x\n(d);pupils\n1;3\n2;\n3;26\n",
    "total": "day,x\n1,3\n2,\n3,26\nTotal,29\nMean,14.5\n",
    "footers": "day,x\n1,3\n2,\n3,26\nSource: BMJ, 1978\n1 Provisional figures\n",
    "note among the rows": "day,x\n1,3\nSchool closed\n2,\n3,26\n",
    "note in the margin": "day,x\n1,3,first case\n2,\n3,26\n",
    "joined files": "day,x\nd,pupils\n1,3\nday,x\nd,pupils\n2,\n3,26\n",
    "margin": "Title,,\n,day,x\n,1,3\n,2,\n,3,26\n",
    "markdown": "| day | x |\n|---|--:|\n| 1 | 3 |\n| 2 | |\n| 3 | 26 |\n",
    "savetxt": "# day x\n1.0e+00 3.0e+00\n2.0e+00 nan\n3.0e+00 2.6e+01\n",
    "pandas": ",day,x\n0,1,3\n1,2,\n2,3,26\n",
    "pandas, filtered": "Unnamed: 0,day,x\n4,1,3\n7,2,\n9,3,26\n",
    "tabs and an empty column": "day\ty\tx\n1\t\t3\n2\t\t\n3\t\t26\n",
    "tabs to line up": "day\tx\n1\t\t3\n2\t\tNA\n3\t26\n",
    "spaces and decimal commas": "day x\n1 3,0\n2 NA\n3 26,0\n",
    "long footer": "day;x\n1;3\n2;\n3;26\nNotes\nby day\nill, in bed\nboys, all\nSpring, 1978 or so\n",
    "write.csv": '"","day","x"\n"1",1,3\n"2",2,NA\n"3",3,26\n',
    "write.table": '"day" "x"\n"1" 1 3\n"2" 2 NA\n"3" 3 26\n',
    "marks in the header": "day\t% ill\t# tested\tx\n1\t5 %\t9\t3\n2\t6 %\t9\t\n3\t7 %\t9\t26\n",
    "gzip": gzip.compress(b"day,x\n1,3\n2,\n3,26\n"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_does_not_change_the_series(read, layout):
    series = read(LAYOUTS[layout])
    assert_array_equal(series.times, [1, 2, 3])
    assert_array_equal(series.values["x"], [3, np.nan, 26])
    assert series.origin is None


def test_replicates_keep_their_order_and_their_lines(read, caplog):
    with caplog.at_level(logging.INFO, "closuregen"):
        series = read("Cases\nDay,In bed\n2,8\n1,3\n2,9\n3,\nTotal,20\n", ["in_bed", "2"])
    assert series.places == ("data.csv:4", "data.csv:3", "data.csv:5", "data.csv:6")
    assert series.time_name == "Day"
    assert_array_equal([series.values["in_bed"], series.values["2"]], [[3, 8, 9, np.nan]] * 2)
    assert caplog.messages == [
        "data.csv: read 4 rows of 'In bed', 'In bed' against 'Day'; 1 repeated time; passed over lines 1, 7"
    ]


@pytest.mark.parametrize(
    ("text", "name", "time", "times", "values"),
    [
        ("t,i,I\n0,1,2\n1,3,4\n", "I", None, [0, 1], [2, 4]),
        ("t,3,2\n0,1,2\n1,3,4\n", "2", None, [0, 1], [2, 4]),
        ("0\n1,3\n2,8\n", "2", None, [0, 1, 2], [np.nan, 3, 8]),
        ("1\t1 234\n2\t2 345\n", "2", None, [1, 2], [1234, 2345]),
        ("A title\n1,3\n2,8\n", "2", None, [1, 2], [3, 8]),
        ("x,place,day\n3,A,1\n8,A,2\n", "x", "Day", [1, 2], [3, 8]),
        ("A,1,3\nA,2,8\n", "3", "2", [1, 2], [3, 8]),
        (",x\n0,3\n1,8\n", "x", "1", [0, 1], [3, 8]),
        ("x,place,day\n3,A,1\n8,A,2\n", "x", None, [1, 2], [3, 8]),
        ("S,x,date\n9,3,2020-01-01\n4,8,2020-01-03\n", "x", None, [0, 2], [3, 8]),
        ("day,2019,2020\n1,3,4\n2,8,9\n", "2020", None, [1, 2], [4, 9]),
        ("day,1,2,3\nx,3,8,26\n", "x", None, [1, 2, 3], [3, 8, 26]),
        (",x\n0,3\n7,8\n", "x", None, [0, 7], [3, 8]),
    ],
)
def test_columns_are_found_by_name_or_number(read, text, name, time, times, values):
    series = read(text, [name], time)
    assert_array_equal([series.times, series.values[name]], [times, values])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("day,x\n1,<5\n2,8\n", r"data.csv:2: '<5' in 'x' is not a number"),
        ("day,x\n1,3\n2,12*\n", r"data.csv:3: '12\*'"),
        ("day,x\n1,none seen\n2,8\n", r"data.csv:2: 'none seen'"),
        ("day,x\n1,3\n,8\n3,26\n", r"data.csv:3: it has no time"),
        ("day,x\n1,3\n2,8\nunknown,26\n", r"data.csv:4: 'unknown' in 'day' is not a time"),
        ("day,x\n1,3\n#N/A,8\n3,26\n", r"data.csv:3: it has no time"),
        ("day,x\n1,3\n2,8\n\nDay 3,26\n", r"data.csv:5: 'Day 3' in 'day' is not a time"),
        ("day,x\n1,3\n2,8\n2020-01-03,26\n", r"data.csv:4: '2020-01-03' in 'day' is not a number"),
        ("day,x\nl,3\n2,8\n", r"data.csv:2: 'l' in 'day' is not a time"),
        ("day,x\n1,3\n2?,\n3,8\n", r"data.csv:3: '2\?' in 'day' is not a time"),
        ("day,x\n-1,3\n2,8\n", r"data.csv:2: the time -1 lies before.*origin=-1"),
        ("day,x\n1,3\n2,1,234\n", r"data.csv:3: .* 3 cells for 2 names"),
        ("day,x\n1,0,5\n2,0,7\n3,1,5\n", r"data.csv:2: .* 3 cells for 2 names"),
        ("day w x\n1 2 3\n2 8\n3 4 5\n", r"data.csv:3: .* 2 cells for 3 names"),
        ("day,x\n1,3\n2,8\n\nday,deaths\n1,0\n", r"data.csv:5: 'day,deaths'.*another table"),
        (",x\n0,3\n1,8\n", r"only counts the rows.*--time-column"),
        (",S,x\n0,9,3\n1,4,8\n", r"only counts the rows"),
        ("day,xs\n1,3\n", r"did you mean 'xs'"),
        ("week,date,x\n52,2020-12-21,3\n53,2020-12-28,4\n1,2021-01-04,5\n", r"may each hold the times"),
        ("day,x,x\n1,3,4\n", r"columns 2 and 3"),
        ("1,3\n2,8\n", r"no header that has 'x'"),
        ("day,x\n1,\n2,\n", r"holds no values"),
        ("day,x\n", r"no rows"),
    ],
)
def test_a_fault_is_named_with_its_line(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize("first", ["1,<5", "l,3", "1?,3", ",3"])
def test_a_faulty_first_row_is_not_taken_for_a_header_or_a_title(read, first):
    with pytest.raises(InputError, match=r"data.csv:2"):
        read(f"day,x\n{first}\n2,8\n3,26\n", ["2"])


@pytest.mark.parametrize("first", [1978, 43860, 1_600_000_000])
def test_years_serial_dates_and_clocks_need_an_origin(read, first):
    with pytest.raises(InputError, match=f"origin={first}"):
        read(text := f"time,x\n{first},3\n{first + 2},8\n")
    assert_array_equal(read(text, origin=first).times, [0, 2])


def test_numeric_times_count_from_an_origin(read):
    assert_array_equal(read("year,x\n1978,3\n1980,8\n", origin="1977").times, [1, 3])


def test_the_encoding_can_be_named(read):
    series = read("день,больные\n1,3\n".encode("cp1251"), ["больные"], encoding="cp1251")
    assert series.time_name == "день"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"date": "dmy"}, "did you mean 'dates'"),
        ({"dates": "dym"}, "dates is dmy or mdy or ymd"),
        ({"decimal": "dot"}, "decimal is point or comma"),
        ({"origin": "2020-01-01"}, "the times are numbers"),
    ],
)
def test_a_wrong_option_is_refused(read, options, message):
    with pytest.raises(InputError, match=message):
        read("day,x\n1,3\n", **options)


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def test_the_sheet_with_the_columns_is_read_with_its_dates_and_numbers(read):
    rows = [[], [None, "date", "x"], [None, datetime.date(1978, 1, 22), 1.234]]
    rows.append([None, datetime.datetime(1978, 1, 23, 12), "2,5"])
    series = read(workbook(About=[["name", "meaning"], ["x", "pupils in bed"]], Cases=rows))
    assert_array_equal([series.times, series.values["x"]], [[0, 1.5], [1.234, 2.5]])
    assert series.places[0] == "data.csv: Cases:3"


def test_two_sheets_with_the_columns_need_a_choice(read):
    content = workbook(A=[["day", "x"], [1, 3]], B=[["day", "x"], [1, 8]])
    with pytest.raises(InputError, match=r"has 'x'.*sheet=A or sheet=B"):
        read(content)
    assert_array_equal(read(content, sheet="B").values["x"], [8])


def test_an_error_in_a_sheet_is_no_gap_unless_it_says_so(read):
    with pytest.raises(InputError, match=r"data.csv:4: '#DIV/0!'"):
        read(workbook(A=[[None, "day", "x"], [None, 1, 3], [None, 2, "#N/A"], [None, 3, "#DIV/0!"]]))


def test_a_stray_cell_in_the_far_corner_of_a_sheet_is_refused(read):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "day", "x"
    book.save(content := io.BytesIO())
    with pytest.raises(InputError, match="save it as CSV"):
        read(content.getvalue())
