from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.errors import InputError
from pipeline.spellings import day_comes_first, decimal_mark, read_date, read_number
from pipeline.spreadsheet import read_sheet

CLEAN = "time,value,name\n2026-12-01T06,-1234.5,Zürich\n2026-12-13T18,0.125,Oslo\n"


def read(tmp_path, data, **options):
    path = tmp_path / "table.csv"
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    sheet = read_sheet(
        path, ["time", "value"], ["name"], numeric=["value"], aliases={"date": "time"}, **options
    )
    return sheet.times("time"), sheet.numbers("value").tolist(), list(sheet.texts("name"))


@pytest.mark.parametrize(
    "data",
    [
        CLEAN,
        *(CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("ü", "u\u0308"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , ").replace("\n", ",\n\n"),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ",") + ";;\n",
        "My stations, 2026\n\n" + CLEAN.replace("time,value", "DATE,Value ") + "# the end\n",
        f"```csv\n{CLEAN}```\n",
        'name,x,value,time\nZürich,1,"−1,234.5",12/1/2026 6:00 AM\nOslo,2,1.25E-1,12/13/2026 6:00 PM',
        "time;value;name\n01.12.2026 06:00;-1.234,5;Zürich\n13.12.2026 18:00;0,125;Oslo",
        "time;value;name\n1 Dec 2026 06:00;-1\u00a0234,5;Zürich\nDecember 13, 2026 18:00 UTC;,125;Oslo",
        "time,value,name\n2026/12/01 07:00+01:00,-1234.5,Zürich\n2026121318,.125,Oslo",
    ],
)
def test_saved_forms_read_like_the_clean_file(tmp_path, data):
    times = [datetime(2026, 12, 1, 6), datetime(2026, 12, 13, 18)]
    assert read(tmp_path, data) == (times, [-1234.5, 0.125], ["Zürich", "Oslo"])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("", "is empty"),
        ("time,name\n1,2", "no column value"),
        ("time,value\n", "no rows"),
        ("time,date,value\n1,2,3", "two columns mean time"),
        ("time,value\n2026-12-01,1,5", "line 2: 3 cells"),
        ("time,value,\n2026-12-01,1,5", "line 2: 3 cells"),
        ("time,value\n\n2026-12-01,about 5", "line 3: value 'about 5' is not a number"),
        ("time,value\n2026-12-01,", "is empty"),
        ("time,value\n2026-12-01,1e999", "too large"),
        ("time;value\n2026-12-01;1,234", "thousands"),
        ("time;value\n2026-12-01;1.234\n2026-12-01;1,5", "thousands"),
        ("time,value\n01/02/2026,1", "day or the month"),
        ("time,value\n13/02/2026,1\n02/13/2026,1", "day or the month"),
        ("time,value\n13/02/26,1", "four digits"),
        ("time,value\n46357.25,1", "not a time"),
        ('time,value,name\n2026-12-01,1,"Oslo\n2026-12-02,2,Bern\n', "quote"),
        (b"PK\x03\x04", "workbook"),
        (CLEAN.encode() + b"2026-12-01,1,Z\xfcrich", "save it as UTF-8"),
    ],
)
def test_what_cannot_be_read_safely_is_named(tmp_path, data, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, data)


def test_size_limit(tmp_path):
    with pytest.raises(InputError, match="limit of 20 bytes"):
        read(tmp_path, CLEAN, max_bytes=20)


def test_missing_numbers_on_request(tmp_path):
    (tmp_path / "t.csv").write_text("a,b\n1,n/a\n2,\n3,4")
    numbers = read_sheet(tmp_path / "t.csv", ["b"]).numbers("b", allow_missing=True)
    np.testing.assert_array_equal(numbers, [np.nan, np.nan, 4])


@given(
    st.lists(st.integers(-(10**10), 10**10), min_size=1),
    st.sampled_from([",.", ".,", " ,", "'.", "_.", "_,"]),
)
def test_numbers_in_any_locale_are_right_or_refused(thousandths, marks):
    table = str.maketrans({",": marks[0].strip("_"), ".": marks[1]})
    texts = [f"{value / 1000:,.3f}".rstrip("0").rstrip(".").translate(table) for value in thousandths]
    texts.append(f"0{marks[1]}5")
    for text, value in zip(texts, thousandths, strict=False):
        try:
            assert read_number(text, decimal_mark(texts)) == value / 1000
        except ValueError:
            assert value % 1000 == 0


@given(
    st.datetimes(datetime(1800, 1, 1), datetime(2200, 1, 1)),
    st.sampled_from(
        ["%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d-%b-%Y %H:%M", "%Y.%m.%d %H:%M", "%Y%m%d%H%M"]
    ),
)
def test_dates_round_trip(time, form):
    order = day_comes_first([datetime(2026, 1, 31).strftime(form)])
    assert read_date(time.strftime(form), order) == time.replace(second=0, microsecond=0)
