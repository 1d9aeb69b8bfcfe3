import gzip
import zipfile
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.errors import InputError
from pipeline.observations import igra
from pipeline.observations.igra import read_soundings
from pipeline.observations.real_reports import sounding_reports
from pipeline.observations.stations import read_stations

INVENTED = """\
#XXM00000001 2020 03 01 00 2302    4 ncdc-gts           482333 -1163500
21 -9999 100000B  100   150B  500 -9999     0     0 
10 -9999  85000  1441B  -15B-9999    20   270   100 
10 -9999  50000  5500B-8888 -8888 -9999   180    55
30 -9999  -9999  9000 -9999 -9999 -9999    90   200 
#XXM00000001 2020 03 01 99 1145    1 ncdc-gts           482333 -1163500
10 -9999  50000  5500B -215A-9999 -9999 -9999 -9999 
#XXM00000001 2020 03 02 99 9999    1                    482333 -1163500
10 -9999  50000  5500B -220A-9999 -9999 -9999 -9999 
"""  # noqa: W291


@pytest.fixture
def invented(tmp_path):
    (tmp_path / "clean.txt").write_text(INVENTED)
    return read_soundings(tmp_path / "clean.txt")


def test_columns_flags_and_missing_marks(invented):
    nan = np.nan
    np.testing.assert_allclose(invented["pressure"][:4], [1000, 850, 500, nan])
    np.testing.assert_allclose(invented["t"][:5], [288.15, 271.65, nan, nan, 251.65])
    np.testing.assert_allclose(invented["u"][:5], [0, 10, 0, -20, nan], atol=1e-12)
    np.testing.assert_allclose(invented["v"][:5], [0, 0, 5.5, 0, nan], atol=1e-12)
    # Tables give 17.05 hPa over water at 15 °C, and 4.72 hPa at −3.5 °C.
    np.testing.assert_allclose(invented["q"][:3], [5.32, 3.46, nan], rtol=3e-3)
    assert invented.loc[0, ["station", "lat", "lon", "height"]].tolist() == [
        "XXM00000001",
        48.2333,
        -116.35,
        100,
    ]


def test_hour_99_falls_back_on_the_release_and_else_is_unusable(invented):
    assert invented["time"][4] == datetime(2020, 3, 1, 11, 45)
    assert invented["timed"][3:].tolist() == [True, True, False]
    reports = sounding_reports(invented, [500]).query("variable == 't'")
    np.testing.assert_allclose(reports["error"], [0.8, 0.8, np.nan])


@pytest.mark.parametrize("form", ["gzip", "zip", "crlf", "utf-16", "bom", "title", "trimmed"])
def test_every_form_of_a_file_reads_the_same(tmp_path, invented, form, monkeypatch):
    monkeypatch.setattr(igra, "_CHUNK_CHARACTERS", 7)
    path = tmp_path / "no extension é"
    if form == "zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("a.txt", INVENTED)
            archive.writestr("__MACOSX/._a.txt", "\0")
    else:
        forms = {
            "gzip": gzip.compress(INVENTED.encode()),
            "crlf": INVENTED.replace("\n", "\r\n").encode(),
            "utf-16": INVENTED.encode("utf-16"),
            "bom": INVENTED.encode("utf-8-sig"),
            "title": f"My soundings\n\n{INVENTED}\n\n".encode(),
            "trimmed": INVENTED.replace(" \n", "\n").rstrip().encode(),
        }
        path.write_bytes(forms[form])
    pd.testing.assert_frame_equal(read_soundings(path), invented)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (INVENTED[:180].encode(), "cut short"),
        (INVENTED[:-4].encode(), "columns are not IGRA2's"),
        (gzip.compress(INVENTED.encode())[:-20], "cut short"),
        (b"<html>Not found</html>", "no IGRA2 soundings"),
        (INVENTED.replace("03 01 00", "13 01 00").encode(), "not the header"),
        (gzip.compress(b"0" * 5_000_000), "too long"),
    ],
    ids=range(6),
)
def test_damage_is_named(tmp_path, content, words):
    (tmp_path / "bad").write_bytes(content)
    with pytest.raises(InputError, match=words):
        read_soundings(tmp_path / "bad")


@given(st.integers(0, len(INVENTED)), st.integers(0, 9), st.text(max_size=4))
def test_any_edit_is_read_or_refused(tmp_path_factory, at, cut, text):
    path = tmp_path_factory.getbasetemp() / "edited.txt"
    path.write_text(INVENTED[:at] + text + INVENTED[at + cut :])
    try:
        assert len(read_soundings(path)) in (2, 6)  # a spoilt first header reads as a title
    except InputError as error:
        assert "edited.txt" in str(error)


def test_vienna(testdata):
    soundings = read_soundings(testdata("data/igra2/AUM00011035-data.txt.gz"))
    assert soundings["time"].nunique() == 321
    first = soundings[soundings["time"] == datetime(2015, 1, 23, 12)].set_index("pressure")
    assert len(first) == 123
    # 21 -9999  99200B-9999    38B-9999    22   300    50
    assert first.loc[992, ["t", "u", "v"]].tolist() == pytest.approx([276.95, 4.330, -2.5], abs=1e-3)
    assert first.loc[992, "height"] == pytest.approx(200, abs=5)  # the station list's elevation
    # 10 -9999  70000  2961B -103B-9999    27    40    30
    assert first.loc[700, ["height", "t", "u"]].tolist() == pytest.approx([2961, 262.85, -1.928], abs=1e-3)
    assert first.loc[977, ["t", "q"]].isna().all()


def test_sterling(testdata):
    path = testdata("data/igra2/USM00072403-data-beg2016.txt.zip")
    soundings = read_soundings(path, levels=[850])
    assert soundings["time"].nunique() == 662
    # 21     0 100982B   88    94B  627    67   340    10
    columns = ["lat", "lon", "pressure", "height", "t"]
    assert soundings.loc[0, columns].tolist() == pytest.approx([38.9767, -77.4864, 1009.82, 88, 282.55])
    # 10   435  85000  1460B-9999 -8888 -9999   207    87
    removed = soundings[(soundings["height"] == 1460) & soundings["t"].isna()].iloc[0]
    assert np.isnan(removed["q"])
    assert np.hypot(removed["u"], removed["v"]) == pytest.approx(8.7)
    assert soundings["t"].min() > 240
    assert len(read_soundings(path, datetime(2016, 1, 1), datetime(2016, 1, 1, 12))) == 194


LIST = """\
XXM00000001  17.1170  -61.7830   10.0    CLOSED                         1947 1993  13896
XXM00000002 -24.4333  154.6500 -999.9 AK SÃO 2 (UA)                     1983 2026  41221
                                                                        1946 2026  69714
ZZV00000003 -98.8888 -998.8888 -998.8    A SHIP                         2000 2026    100
XXM00000004  25.2500   55.3700    4.0                                   1935 2025   2477
"""


@pytest.mark.parametrize(
    "content",
    [
        LIST.encode(),
        LIST.encode("cp1252"),
        ("Stations\n\n" + LIST).replace("\n", "\r\n").encode("utf-16"),
        b"ID;Latitude;Longitude;Elevation (m)\nXXM00000002;-24,4333;154,65;\nXXM00000004;25,25;55,37;4\n",
    ],
    ids=range(4),
)
def test_a_station_list_gives_the_active_fixed_stations(tmp_path, content):
    (tmp_path / "list").write_bytes(content)
    stations = read_stations(tmp_path / "list")
    assert stations["station"].tolist() == ["XXM00000002", "XXM00000004"]
    np.testing.assert_allclose(
        stations[["lat", "lon", "height"]], [[-24.4333, 154.65, np.nan], [25.25, 55.37, 4]]
    )


def test_a_damaged_station_list_names_its_line(tmp_path):
    (tmp_path / "list").write_text(LIST[:-40])
    with pytest.raises(InputError, match="line 5"):
        read_stations(tmp_path / "list")


def test_a_row_of_totals_is_no_station(tmp_path):
    (tmp_path / "list").write_text("station,lat,lon\nA,10,20\nB,5,5\nTotal,15,25\n")
    with pytest.raises(InputError, match=r"line 4.*totals"):
        read_stations(tmp_path / "list")


def test_noaas_station_list(testdata):
    path = testdata("data/igra2/igra2-station-list.txt")
    active = [
        line for line in path.read_text().splitlines() if line[77:81] >= "2025" and line[12:20] != "-98.8888"
    ]
    stations = read_stations(path)
    assert stations["station"].tolist() == [line[:11] for line in active]
    assert stations["lon"].tolist() == [float(line[21:30]) for line in active]
