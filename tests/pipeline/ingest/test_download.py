"""Which cycles are fetched, from where, and with which exit status."""

from datetime import datetime, timedelta

import pytest

from pipeline.experiment import load_config
from pipeline.ingest import DEFAULT_MIRRORS, Archive, download, ingest_files, ingest_fnl, probe, window
from pipeline.ingest.mirrors import choose_mirrors
from tests.pipeline.ingest import fnl, weather
from tests.pipeline.ingest.server import NCAR, V16, V17
from tests.pipeline.ingest.weather import contents

NOW, NEWEST, CYCLE = datetime(2026, 12, 21, 4, 30), datetime(2026, 12, 20, 18), timedelta(hours=6)
AWS, GDEX = "/noaa-gfs-bdp-pds.s3.amazonaws.com", "/data.gdex.ucar.edu"
STEP = 15


@pytest.fixture(autouse=True)
def set_clock(monkeypatch, server):
    def move(time):
        for module in (download, probe):
            monkeypatch.setattr(module, "utc_now", lambda: time)

    move(NOW)
    monkeypatch.setenv("SPEEDY_DA_MIRRORS", server.url + NCAR)
    monkeypatch.setattr(window, "FIRST_CYCLES", 3)
    return move


@pytest.fixture
def publish(server):
    def cycles(*ages):
        for time in (NEWEST - age * CYCLE for age in ages):
            server.publish(time, fnl.messages(time, STEP), NCAR, with_index=False)

    return cycles


@pytest.fixture
def held(tmp_path):
    """The archived cycles, counted back from the newest."""
    return lambda: sorted((NEWEST - time) // CYCLE for time in Archive(tmp_path / "data/archive").times())


def test_an_empty_archive_starts_with_enough_for_the_default_experiment():
    assert load_config().cycle.count == download.FIRST_CYCLES


def test_the_daily_round(command, server, publish, held, set_clock, tmp_path):
    publish(0, 1, 2, 3)
    assert command("ingest", "--quiet") == (0, "", "")
    assert held() == [0, 1, 2]
    before, server.requests = contents(tmp_path), []
    status, table, _ = command("ingest")
    assert status == 0 and "3 already there" in table and "1 not published yet: 2026-12-21T00" in table
    assert contents(tmp_path) == before
    assert all("20261221_00" in request.path for request in server.requests)
    publish(-1, -2, -3, -4)
    set_clock(NOW + timedelta(days=1))
    assert command("ingest", "--quiet") == (0, "", "")
    assert held() == list(range(-4, 3))
    assert (tmp_path / "data/archive/t21/2026122101.nc").exists()


@pytest.mark.parametrize("bad", [1, 2])
def test_a_bad_cycle_does_not_stop_the_others_and_is_retried(bad, command, server, publish, held):
    publish(*{0, 1, 2} - {bad})
    status, _, errors = command("ingest", "--quiet")
    assert status == 1 and f"{server.url}{NEWEST - bad * CYCLE:{NCAR}}: HTTP 404" in errors
    assert held() == sorted({0, 1, 2} - {bad})
    publish(bad)
    assert command("ingest", "--quiet") == (0, "", "")
    assert held() == [0, 1, 2]


def test_a_lasting_gap_is_reported_once_and_still_retried(command, publish, held, tmp_path):
    publish(0, 2)
    assert command("ingest", "--quiet")[0] == 1
    record = (tmp_path / "data/archive/t21/.download.json").stat().st_mtime_ns
    assert command("ingest", "--quiet", "--hours", "0,6") == (0, "", "")
    assert command("ingest", "--quiet") == (0, "", "")
    assert "1 still missing: 2026-12-20T12" in command("ingest")[1]
    assert (tmp_path / "data/archive/t21/.download.json").stat().st_mtime_ns == record
    assert command("ingest", "--start", "2026-12-20T12")[0] == 1
    publish(1)
    assert command("ingest", "--quiet") == (0, "", "")
    assert held() == [0, 1, 2]


def test_an_outage_is_reported_for_as_long_as_it_lasts(command, publish, set_clock):
    publish(0, 1, 2)
    command("ingest")
    set_clock(NOW + timedelta(days=3))
    assert [command("ingest", "--quiet")[0] for _ in range(2)] == [1, 1]


@pytest.mark.parametrize(
    ("options", "status", "ages"),
    [
        ("--days 1 --hours 0,6", 0, [2, 3]),
        ("--start 2026-12-20T12", 0, [0, 1]),
        ("--start 2026-12-19T18 --end 2026122000Z", 0, [3, 4]),
        ("--start 2026-12-20T07 --end 2026-12-20", 0, [0, 1]),
        ("--end 2026-12-20T06 --days 1 --hours 6,12", 0, [2, 5]),
        ("--start 2026-12-20T18 --end 2026-12-21", 75, [0]),
        ("--start 2026-12-21", 75, []),
        ("--start 2027-01-01T03", 75, []),
        ("--start 2026-12-01 --end 2026-12-01T00", 1, []),
    ],
)
def test_dates_and_exit_statuses(options, status, ages, command, publish, held):
    publish(*range(7))
    assert (command("ingest", *options.split())[0], held()) == (status, ages)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--days 0", "--days must be"),
        ("--hours 3", "0, 6, 12 and 18"),
        ("--start yesterday", "is not a time"),
        ("--start 2026-12-02 --end 2026-12-01", "swap them"),
        ("--start 2026-12-01 --end 2026-12-02 --days 1", "at most two"),
        ("--start 2026-12-01T01 --end 2026-12-01T05", "no analysis falls"),
        ("--days 9 --keep-days 2", "would delete"),
        ("--mirror /some/folder", "not an http(s) address"),
        ("--timeout 0", "time-out"),
        ("--surface-only", "is for files"),
        ("--resolution t22", "t21"),
    ],
)
def test_a_mistake_is_named_before_anything_happens(options, cause, command, server, tmp_path):
    status, _, errors = command("ingest", *options.split())
    assert status == 2 and cause in errors
    assert not server.requests and not list(tmp_path.iterdir())


def test_make_downloads_for_the_experiment_that_it_is_given(command, publish, monkeypatch, tmp_path):
    publish(0)
    monkeypatch.setenv("SPEEDY_DA_SET", "model.resolution=t30 truth.archive=elsewhere")
    assert command("ingest", "--make", "--start", "2026-12-20T18")[0] == 0
    assert list(contents(tmp_path)) == ["elsewhere/t30/2026122018.nc"]


def test_an_outage_is_not_taken_for_a_late_cycle(command, server):
    server.fault = lambda handler: handler.reply(503)
    assert command("ingest", "--start", "2026-12-20T18")[0] == 1


def test_a_struggling_mirror_moves_to_the_end(server, other_server, publish, tmp_path):
    publish(0, 1, 2, 3)
    other_server.fault = lambda handler: handler.reply(503)
    report = ingest_fnl(tmp_path, start="2026-12-20", mirrors=[other_server.url + V16, server.url + NCAR])
    assert len(report.written) == 4
    assert not any("gdas.20261220/18" in request.path for request in other_server.requests)


def test_raw_files_are_kept_on_request_and_pruned_with_the_states(command, publish, held, tmp_path):
    publish(*range(4))
    command("ingest", "--days", 1, "--keep-raw")
    assert "1 already there" in command("ingest", "data/archive/raw/2026122000.grib")[1]
    assert command("ingest", "--keep-days", 1)[0] == 0
    assert held() == [0, 1, 2]
    assert [name[4:] for name in contents(tmp_path / "data/archive")] == [
        f"20261220{hour}.{kind}" for kind in ("grib", "nc") for hour in ("06", "12", "18")
    ]


def test_damaged_and_surface_only_states_are_fetched_again(command, publish, tmp_path):
    publish(0, 1)
    archive = Archive(tmp_path / "data/archive")
    surface = weather.save(weather.dataset([NEWEST - CYCLE, NEWEST]), tmp_path / "surface.nc")
    ingest_files(surface, archive, surface_only=True)
    archive.file(NEWEST).write_bytes(archive.file(NEWEST).read_bytes()[:9000])
    assert command("ingest")[0] == 0
    assert [archive.kind(time) for time in archive.times()] == ["analysis", "analysis"]


def test_a_state_of_long_ago_starts_no_endless_backfill(command, publish, held, tmp_path):
    publish(0, 1, 2)
    command("ingest", weather.save(weather.dataset(), tmp_path / "old.nc"))
    status, _, errors = command("ingest", "--quiet")
    assert (status, held()[:-1]) == (0, [0, 1, 2]) and "over a year ago" in errors


@pytest.mark.parametrize(
    ("time", "path"),
    [
        ("1999-07-30T18", GDEX + "/d083002/grib1/1999/1999.07/fnl_19990730_18_00.grib1"),
        (
            "2007-12-06T06",
            "/osdf-director.osg-htc.org/ncar/gdex/d083002/grib1/2007/2007.12/fnl_20071206_06_00.grib1",
        ),
        ("2007-12-06T12", "/tds.gdex.ucar.edu/thredds/fileServer/files/g" + NCAR),
        ("2014-01-01T00", AWS + "/gdas.20140101/00/gdas1.t00z.pgrbf00.grib2"),
        ("2016-01-01T00", AWS + "/gdas.20160101/00/gdas1.t00z.pgrb2.1p00.f000"),
        ("2021-03-22T06", AWS + "/gdas.20210322/06/gdas.t06z.pgrb2.1p00.f000"),
        ("2021-03-22T12", AWS + "/gdas.20210322/12/atmos/gdas.t12z.pgrb2.1p00.f000"),
        ("2026-12-20T06", AWS + V17),
        ("2026-12-20T06", "/storage.googleapis.com/global-forecast-system" + V16),
        ("2026-12-20T06", "/nomads.ncep.noaa.gov/pub/data/nccf/com/gfs/prod" + V17),
        ("2026-12-20T06", AWS + V17.replace("1p00", "0p25")),
    ],
)
def test_the_default_list_finds_each_era_at_its_real_path(time, path, server, tmp_path):
    cycle = datetime.fromisoformat(time)
    parts = fnl.messages(cycle, STEP, edition=1 if path.endswith("grib1") else 2, with_q=cycle.year > 2020)
    published = server.publish(cycle, parts, path, with_index="0p25" in path)
    assert ingest_fnl(tmp_path, start=cycle, end=cycle, mirrors=server.default_mirrors()).written == [cycle]
    assert Archive(tmp_path).read(cycle).attrs["source"] == server.url + published


def test_a_renamed_file_is_found_in_the_buckets_listing(server, tmp_path):
    key = server.publish(NEWEST, None, AWS + V17.replace("products/", "new/")).removeprefix(AWS + "/")
    listing = AWS + "/?list-type=2&prefix=gdas.20261220/18/"
    server.files[listing] = (
        f"<L><Key>{key}.idx</Key><NextContinuationToken>a/b</NextContinuationToken>".encode()
    )
    server.files[listing + "&continuation-token=a%2Fb"] = f"<L><Key>{key}</Key></L>".encode()
    assert ingest_fnl(tmp_path, start=NEWEST, mirrors=server.default_mirrors()).written == [NEWEST]


def test_a_quarter_degree_file_is_never_fetched_whole(server, tmp_path):
    template = V16.replace("1p00", "0p25")
    path = server.publish(NEWEST, None, template, with_index=False)
    ingest_fnl(tmp_path, start=NEWEST, end=NEWEST, mirrors=server.url + template)
    assert [request.path for request in server.requests] == [path + ".idx"]


@pytest.mark.parametrize("separator", [" ", ",", ", ", ";", "\n"])
def test_mirrors_come_from_the_environment(separator, server, monkeypatch):
    templates = [server.url + V16, server.url + NCAR]
    monkeypatch.setenv("SPEEDY_DA_MIRRORS", separator.join(templates))
    assert [mirror.template for mirror in choose_mirrors()] == templates
    assert [mirror.template for mirror in choose_mirrors(templates[1:])] == templates[1:]
    monkeypatch.setenv("SPEEDY_DA_MIRRORS", "")
    assert choose_mirrors() == DEFAULT_MIRRORS


def test_every_default_mirror_is_probed(server):
    assert len(list(probe.probe_mirrors(server.default_mirrors()))) == len(DEFAULT_MIRRORS)


def test_doctor_tells_which_mirrors_answer(command, server, publish):
    publish(1)
    status, output, _ = command("doctor", "--mirror", server.url + V16, "--mirror", server.url + NCAR)
    assert f"answers  {server.url}{NEWEST - CYCLE:{NCAR}}" in output and "f000: HTTP 404" in output
    assert all(word in output for word in ("compiler", "vector width", "threads", "ecCodes"))
    assert status == 0 and max(request.sent for request in server.requests) == 1024
    assert command("doctor", "--mirror", server.url + V16)[0] == 1
