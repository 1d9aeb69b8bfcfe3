"""What `make assimilate` runs on."""

from pathlib import Path

import pytest

from pipeline.errors import InputError
from pipeline.experiment import choose_data
from pipeline.ingest import Archive

ROOT = Path(__file__).parents[3]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_sample_is_only_for_an_empty_archive_and_an_unchosen_truth(fill_archive):
    assert choose_data() == choose_data(ROOT / "configs/default.toml") == {"truth.source": "sample"}
    for setting in (
        "truth.source=archive",
        "truth.source=twin",
        "truth.archive=elsewhere",
        "model.name=lorenz63",
    ):
        assert choose_data(None, [setting]) == {}
    Path("data").mkdir()
    fill_archive([0]).path.rename("data/archive")
    assert choose_data() == {}


def test_files_get_an_archive_of_their_own():
    files = [ROOT / "data/gfs_sample.grib2"]
    chosen = choose_data(files=files)
    assert len(Archive(chosen["truth.archive"]).times()) == 1
    assert not Path("data/archive").exists()
    with pytest.raises(InputError, match="cannot use weather files"):
        choose_data(None, ["model.name=lorenz96"], files)
