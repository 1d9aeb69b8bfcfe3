"""The data that `make assimilate` uses: the given files, else the archive, else the bundled sample."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pipeline.errors import InputError
from pipeline.experiment.config import flatten
from pipeline.experiment.loading import Overrides, build_config, read_table

__all__ = ["choose_data"]

IMPORTED = Path("data/imported")


def choose_data(
    path: str | Path | None = None, settings: Overrides = (), files: Sequence[str | Path] = ()
) -> dict[str, Any]:
    """Further settings for this configuration that say where its truth comes from. Nothing is downloaded.

    Files are ingested into an archive of their own, so that they do not mix with the daily one.
    """
    from pipeline.ingest import Archive, ingest_files

    table = read_table(path, settings)
    config, given = build_config(table), flatten(table)
    resolution = config.values().get("model.resolution")
    if files:
        if resolution is None:
            raise InputError(f"the model {config.model.name} cannot use weather files; leave them out")
        archive = IMPORTED / _fingerprint([Path(file) for file in files])
        ingest_files(files, archive, resolution)
        return {"truth.source": "archive", "truth.archive": str(archive)}
    # A file that merely spells out the defaults, as configs/default.toml does, has not chosen a truth.
    chosen = (given.keys() - _left_at_default(given)) | flatten(read_table(None, settings)).keys()
    if resolution is None or any(key.startswith("truth.") for key in chosen):
        return {}
    return {} if Archive(config.truth.archive, resolution).times() else {"truth.source": "sample"}


def _left_at_default(given: dict[str, Any]) -> set[str]:
    default = build_config({}).values()
    return {key for key, value in given.items() if default.get(key) == value}


def _fingerprint(paths: Sequence[Path]) -> str:
    """Changes when a file is added, moved or rewritten."""
    inside = (file for path in paths for file in (path.rglob("*") if path.is_dir() else [path]))
    facts = {
        (str(file.resolve()), file.stat().st_size, file.stat().st_mtime_ns)
        for file in inside
        if file.is_file()
    }
    return hashlib.sha256(ascii(sorted(facts)).encode()).hexdigest()[:12]
