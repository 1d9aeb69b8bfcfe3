import io
import os
import re
import zipfile
from datetime import UTC, datetime

import pytest
from werkzeug import Response

from pipeline.errors import InputError, SpeedyDAError
from pipeline.experiment import Experiment, load_config
from pipeline.ingest.soundings import ingest_soundings, station_list
from pipeline.observations.igra import read_soundings
from tests.helpers import speedy_da

YEAR = datetime.now(UTC).year
NAMES = [f"XXM0000000{number}" for number in range(8)]
LIST = "".join(f"{name}  17.1170  -61.7830   10.0    INVENTED     1947 {YEAR}  13896\n" for name in NAMES)


def zipped(station):
    text = (
        f"#{station} 2020 03 01 00 2302    1 ncdc-gts           482333 -1163500\n"
        "10 -9999  85000  1441B  -15B-9999    20   270   100 \n"
    )
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("data.txt", text)
    return content.getvalue()


@pytest.fixture
def served(httpserver, monkeypatch):
    """Contents or statuses by path."""
    files = {"/doc/igra2-station-list.txt": LIST}

    def reply(request):
        content = files.get(request.path, 404)
        return Response(status=content) if isinstance(content, int) else Response(content)

    httpserver.expect_request(re.compile(".*")).respond_with_handler(reply)
    monkeypatch.setenv("SPEEDY_DA_IGRA", httpserver.url_for("/"))
    return files


def test_the_station_list_is_downloaded_once(served, tmp_path, monkeypatch):
    monkeypatch.setenv("SPEEDY_DA_CACHE", str(tmp_path))
    served["/doc/igra2-station-list.txt"] = "<html>Down for maintenance</html>"
    with pytest.raises(SpeedyDAError, match=r"(?s)observations\.stations.*HTML"):
        station_list()
    served["/igra2-station-list.txt"] = LIST
    assert station_list().read_text() == LIST
    served.clear()
    assert station_list().read_text() == LIST


@pytest.mark.parametrize(
    ("path", "start"),
    [
        (f"/access/data-y2d/{{}}-data-beg{YEAR}.txt.zip", None),
        (f"/data/data-y2d/{{}}-data-beg{YEAR - 1}.txt.zip", None),
        ("/access/data-y2d/{}-data-beg2001.txt.zip", None),
        ("/access/data-por/{}-data.txt.zip", "2020-01-01"),
    ],
)
def test_files_are_found_in_each_layout_and_not_fetched_twice(served, httpserver, tmp_path, path, start):
    served |= {path.format(name): zipped(name) for name in NAMES[:-1]}
    served["/access/data-y2d/"] = f'<html><a href="{NAMES[0]}-data-beg2001.txt.zip">'
    report = ingest_soundings(tmp_path, start=start)
    assert (report.downloaded, report.absent, report.failed) == (NAMES[:-1], NAMES[-1:], {})
    assert len(httpserver.log) <= 1 + 7 + 2 * 5
    (file,) = (tmp_path / "igra").glob(f"{NAMES[3]}*")
    assert read_soundings(file)["u"].tolist() == [10]
    assert ingest_soundings(tmp_path, start=start).fresh == NAMES[:-1]


def test_a_damaged_download_leaves_the_older_file(served, tmp_path):
    name = f"{NAMES[0]}-data-beg{YEAR}.txt.zip"
    served[f"/access/data-y2d/{name}"] = good = zipped(NAMES[0])
    ingest_soundings(tmp_path)
    os.utime(tmp_path / "igra" / name, (0, 0))
    served[f"/access/data-y2d/{name}"] = good[:-30]
    with pytest.raises(SpeedyDAError, match=f"{NAMES[0]}.*cut short"):
        ingest_soundings(tmp_path).require_complete()
    assert (tmp_path / "igra" / name).read_bytes() == good


def test_a_failing_server_is_soon_left_alone(served, tmp_path):
    served |= {f"/access/data-y2d/{name}-data-beg{YEAR}.txt.zip": 503 for name in NAMES}
    report = ingest_soundings(tmp_path, retries=0)
    assert [reason == "not tried" for reason in report.failed.values()] == [False] * 5 + [True] * 3


def test_a_name_that_is_no_identifier_never_reaches_a_path(served, tmp_path):
    (tmp_path / "mine.csv").write_text("station,lat,lon\n../Vienna,48,16\n")
    with pytest.raises(InputError, match="not an IGRA2 identifier"):
        ingest_soundings(tmp_path, tmp_path / "mine.csv")


def test_the_command_fills_the_archive_and_tells_what_it_did(served, tmp_path):
    served[f"/access/data-y2d/{NAMES[0]}-data-beg{YEAR}.txt.zip"] = zipped(NAMES[0])
    outcome = speedy_da("ingest", "--soundings", "--archive", tmp_path)
    assert outcome.status == 0
    assert "1 stations downloaded, 0 up to date, 7 without a file" in outcome.out
    settings = {"truth.source": "none", "truth.archive": tmp_path, "observations.network": "igra"}
    assert Experiment(load_config(None, settings)).schedule.date(0) == datetime(2020, 3, 1)
    assert speedy_da("ingest", "--soundings", "--days", "2", "--archive", tmp_path).status == 2
