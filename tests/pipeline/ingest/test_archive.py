"""Adding files to an archive that is not empty, and sources without upper air."""

from datetime import timedelta

import numpy as np
import pytest

from pipeline.errors import InputError
from pipeline.experiment.truth import ArchivedTruth
from pipeline.ingest import Archive, ingest_files
from tests.pipeline.ingest import weather
from tests.pipeline.ingest.weather import TIME, assert_same_state, contents

LATER = TIME + timedelta(hours=6)
ALOFT, GROUND = list("tuvq"), ["sp", "orog"]
COVER = ["lsm", "skt", "siconc", "sdwe", "swvl1", "swvl2"]


@pytest.fixture
def archive(tmp_path):
    return Archive(tmp_path / "archive")


@pytest.fixture
def add(archive, tmp_path):
    def ingest(names, times=(TIME,), warmer=0, **options):
        data = weather.dataset(times)
        for name in ("t", "skt"):
            data[name].values += warmer
        path = weather.save(data[names], tmp_path / f"{names[0]}-{len(names)}.nc")
        return ingest_files(path, archive, surface_only="t" not in names, **options)

    return ingest


def truth(archive):
    return next(ArchivedTruth(archive, frozenset(archive.times()), TIME, LATER - TIME).snapshots(0))


@pytest.mark.parametrize("names", [ALOFT + GROUND + COVER, GROUND + COVER])
def test_a_second_ingest_changes_nothing(names, add, archive):
    add(names, (TIME, LATER))
    before = contents(archive.path)
    report = add(names, (TIME, LATER))
    assert (report.written, report.present, report.warnings) == ([], [TIME, LATER], [])
    assert contents(archive.path) == before


def test_other_values_need_overwrite_and_renew_hour_01(add, archive):
    add(ALOFT + GROUND, (TIME, LATER))
    before, hour_01 = contents(archive.path), archive.read("2024022901")
    with pytest.raises(InputError, match=r"already holds other values for 2024-02-29T00.*--overwrite"):
        add(ALOFT + GROUND, warmer=6)
    assert contents(archive.path) == before
    add(ALOFT + GROUND, warmer=6, overwrite=True)
    assert (archive.read("2024022901")["t"] - hour_01["t"]).median() == pytest.approx(5, abs=0.01)


def test_a_surface_state_offers_only_its_pressure(add, archive, clean_state):
    add(GROUND + COVER)
    state = archive.read(TIME)
    assert list(np.flatnonzero(truth(archive).valid)) == [32]
    assert_same_state(state[["sst", "snow"]], clean_state[["sst", "snow"]])


def test_surface_pressure_over_a_flat_sea_follows_the_standard_atmosphere(archive, tmp_path):
    data = weather.dataset()[[*GROUND, "skt"]].rename(skt="t2m")
    data["sp"].values[:], data["orog"].values[:], data["t2m"].values[:] = 101_325, 0, 288.15
    ingest_files(weather.save(data, tmp_path / "flat.nc"), archive, surface_only=True)
    icao = 101_325 * (1 - 2.25577e-5 * weather.model_orography()) ** 5.25588
    np.testing.assert_allclose(archive.read(TIME)["ps"], icao, rtol=2e-5)


@pytest.mark.parametrize(
    "steps",
    [
        [ALOFT + GROUND, COVER],
        [ALOFT + GROUND, GROUND + COVER],
        [GROUND + COVER, ALOFT + GROUND],
        [GROUND, COVER, ALOFT + GROUND],
        [ALOFT + GROUND + COVER, GROUND],
    ],
)
@pytest.mark.parametrize("overwrite", [False, True])
def test_parts_add_up_to_the_whole_in_any_order(steps, overwrite, add, archive, clean_state):
    for names in steps:
        add(names, overwrite=overwrite)
    state = archive.read(TIME)
    assert_same_state(state, clean_state, 0)
    assert state.attrs["kind"] == "analysis" and truth(archive).valid.all()
    assert len(state.attrs["source"].split()) == len(state.attrs["source_checksum"].split())


def test_archived_surface_fields_stay_unless_overwritten(add, archive, clean_state):
    add(ALOFT + GROUND + COVER)
    assert "keeps its own values of skin_temperature, sst" in add(COVER, warmer=2).warnings[0]
    assert_same_state(archive.read(TIME), clean_state, 0)
    add(COVER, warmer=2, overwrite=True)
    assert (archive.read(TIME)["sst"] - clean_state["sst"]).median() == pytest.approx(2, abs=1e-3)
    assert archive.read(TIME)["t"].equals(clean_state["t"])


@pytest.mark.parametrize(("names", "cause"), [(COVER, "surface pressure"), (["sp"], "orography")])
def test_a_surface_source_that_makes_no_state(names, cause, add, archive):
    with pytest.raises(InputError, match=f"missing from .*{cause}"):
        add(names)
    assert not archive.path.exists()


def test_a_damaged_state_is_named_and_can_be_replaced(add, archive):
    add(ALOFT + GROUND)
    content = archive.file(TIME).read_bytes()
    archive.file(TIME).write_bytes(content[:-5000])
    with pytest.raises(InputError, match=r"2024022900\.nc is damaged"):
        archive.read(TIME)
    add(ALOFT + GROUND, overwrite=True)
    assert archive.file(TIME).read_bytes() == content


def test_the_command_selects_times_and_suggests_surface_only(command, tmp_path):
    data = weather.dataset([TIME + timedelta(hours=6 * step) for step in range(10)])
    weather.save(data[GROUND], tmp_path / "surface.nc")
    status, _, errors = command("ingest", "surface.nc")
    assert status == 2 and "--surface-only" in errors
    options = "--surface-only", "--start", "2024030100Z", "--days", 1, "--hours", "0,18", "--quiet"
    assert command("ingest", "surface.nc", *options) == (0, "", "")
    assert list(contents(tmp_path / "data/archive/t21")) == ["2024030100.nc", "2024030118.nc"]
