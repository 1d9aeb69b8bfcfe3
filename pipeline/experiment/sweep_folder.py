"""A sweep's folder: a run folder for each combination, and sweep.json, which lists them."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pipeline.errors import InputError
from pipeline.experiment.run_folder import Run, write_text
from pipeline.labels import value_text
from pipeline.text import as_text

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Sweep", "SweptRun"]

FORMAT_VERSION = 1
SWEEP_FILE = "sweep.json"


@dataclass(frozen=True)
class SweptRun:
    name: str  # of its folder
    values: dict[str, Any]  # the swept ones, by dotted key
    status: str = "waiting"  # then done, diverged or failed
    message: str = ""


@dataclass(frozen=True)
class Sweep:
    """The results in a sweep's folder."""

    path: Path

    def __post_init__(self) -> None:
        object.__setattr__(self, "path", Path(self.path))

    @cached_property
    def record(self) -> dict[str, Any]:
        """The content of sweep.json."""
        try:
            record = json.loads((self.path / SWEEP_FILE).read_bytes())
            if record["format_version"] != FORMAT_VERSION:
                raise InputError(
                    f"{self.path} has format version {record['format_version']}, which is unknown here; "
                    "upgrade speedy-da"
                )
            runs = [SweptRun(**run) for run in record["runs"]]
            return {key: record[key] for key in ("title", "keys", "starts")} | {"runs": runs}
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(
                f"{self.path} is not a sweep's folder: it has no readable {SWEEP_FILE}"
            ) from None

    @property
    def keys(self) -> list[str]:
        return list(self.record["keys"])

    @property
    def runs(self) -> list[SweptRun]:
        return list(self.record["runs"])

    def run(self, name: str) -> Run:
        return Run(self.path / name)

    @cached_property
    def summary(self) -> "pd.DataFrame":
        """Every run's summary after its swept values. A run that is not done has one row, without scores."""
        import pandas as pd

        from pipeline.scores.fields import SCORE_COLUMNS

        parts = []
        for swept in self.runs:
            run = self.run(swept.name)
            scores = run.summary if swept.status == "done" else pd.DataFrame(index=[0])
            values = {key: _cell(swept.values.get(key)) for key in self.keys}
            parts.append(scores.assign(**values, status=swept.status, seconds=_seconds(run), run=swept.name))
        columns = [*self.keys, *SCORE_COLUMNS, "status", "seconds", "run"]
        return pd.concat(parts, ignore_index=True).reindex(columns=columns)


def _seconds(run: Run) -> float:
    """Elapsed time in forecasts and analyses, over all the sittings of a run."""
    if not (run.path / "timing.csv").exists():
        return 0.0
    return float(run.table("timing")[["forecast_seconds", "analysis_seconds"]].to_numpy(float).sum())


def _cell(value: Any) -> Any:
    number = isinstance(value, int | float) and not isinstance(value, bool)
    return value if number or value is None else value_text(value)


def write_record(
    folder: Path, title: str, keys: Sequence[str], starts: dict[str, str], runs: Sequence[SweptRun]
) -> None:
    record = {"title": title, "keys": keys, "starts": starts, "runs": [asdict(run) for run in runs]}
    text = json.dumps({"format_version": FORMAT_VERSION, **record}, indent=1, default=str)
    write_text(folder / SWEEP_FILE, text + "\n")


def write_summary(sweep: Sweep) -> None:
    def written(value: Any) -> str:
        """Swept values in full, and whole numbers without a point, even in a column with gaps."""
        return "" if value is None else str(value) if isinstance(value, int | float) else as_text(value)

    table = sweep.summary.copy()
    for key in sweep.keys:
        table[key] = table["run"].map({run.name: written(_cell(run.values.get(key))) for run in sweep.runs})
    write_text(
        sweep.path / "summary.csv", table.to_csv(index=False, float_format="%.7g", lineterminator="\n")
    )
