"""An estimate's folder, and its table for the terminal."""

import csv
import hashlib
import io
import json
import math
from pathlib import Path

import numpy as np

from pipeline.errors import InputError
from pipeline.estimation.result import Estimate
from pipeline.estimation.settings import EstimateSettings
from pipeline.estimation.space import MEANINGS
from pipeline.experiment import Config
from pipeline.experiment.run_folder import CONFIG_FILE, RUNS, write_text
from speedy.files import whole_file

__all__ = ["estimate_folder", "estimate_table", "write_estimate"]

FORMAT_VERSION = 1
ESTIMATE_FILE, HISTORY_FILE, FIGURE_FILE = "estimate.json", "history.csv", "estimate.png"
LONGEST_VECTOR = 8  # that the table spells out
STATISTICS = {
    "Q": "model-error covariance (model.noise)",
    "R": "observation-error variance (observations.error_factors)",
    "first_mean": "of the first ensemble (ensemble.mean)",
    "first_covariance": "of the first ensemble (ensemble.covariance)",
}


def estimate_folder(config: Config, settings: EstimateSettings, out: str | Path | None = None) -> Path:
    """`out`, or a folder under runs/ named after the settings. It may hold an earlier estimate."""
    if out is None:
        digest = hashlib.sha256((config.to_toml() + settings.model_dump_json()).encode()).hexdigest()[:8]
        model = "".join(letter if letter.isalnum() else "-" for letter in config.model.name)
        out = RUNS / f"estimate-{model}-{settings.method}-{digest}"
    folder = Path(out)
    in_use = folder.is_file() or any(path.name[0] != "." for path in folder.glob("*"))
    if in_use and not (folder / ESTIMATE_FILE).exists():
        raise InputError(f"{folder} exists and is not an estimate's folder; name a new or empty folder")
    return folder


def write_estimate(result: Estimate, settings: EstimateSettings, folder: str | Path) -> None:
    from pipeline.estimation.figure import draw

    folder = Path(folder)
    document = {
        "format_version": FORMAT_VERSION,
        **result.values,
        "parameters": list(result.values),
        "uncertainty": result.uncertainty,
        "start": result.start,
        "meaning": {name: text for name, text in (MEANINGS | STATISTICS).items() if name in result.values},
        "method": result.method,
        "objective": result.objective or None,
        "score": result.score,
        "converged": result.converged,
        "check": result.check,
        "notes": result.notes,
        "settings": settings.model_dump(mode="json", exclude_none=True),
    }
    write_text(folder / ESTIMATE_FILE, json.dumps(document, indent=2, allow_nan=False) + "\n")
    write_text(folder / CONFIG_FILE, result.config.to_toml())
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow(result.history[0])
    table.writerows([f"{x:.10g}" if math.isfinite(x) else "" for x in row.values()] for row in result.history)
    write_text(folder / HISTORY_FILE, text.getvalue())
    with whole_file(folder / FIGURE_FILE) as scratch:
        draw(result).savefig(scratch, format="png", dpi=130)


def estimate_table(result: Estimate) -> str:
    rows = [("parameter", "estimate", "standard error", "start", "")]
    for name, value in result.values.items():
        figures = _words(value), _words(result.uncertainty[name], 2), _words(result.start.get(name))
        rows.append((name, *figures, (MEANINGS | STATISTICS).get(name, "")))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    unit = next((key for key in ("iteration", "cycle") if key in result.history[0]), "run")
    count = int(result.history[-1]["cycle"]) + 1 if unit == "cycle" else len(result.history)
    score = "" if result.score is None else f"; {result.objective} {result.score:.6g}"
    lines += ["", f"{result.method}, {count} {unit}s{score}"]
    if check := result.check:
        before, after = (
            "diverged" if check[key] is None else f"{check[key]:.6g}" for key in ("configured", "estimated")
        )
        first, last = check["cycles"]
        lines.append(
            f"On the unseen cycles {first} to {last}: {check['objective']} {after}, "
            f"against {before} as configured"
        )
    return "\n".join(lines + [f"Note: {note}." for note in result.notes])


def _words(value: object, digits: int = 4) -> str:
    if value is None:
        return "-"
    array = np.asarray(value)
    if array.ndim == 2:
        return f"diagonal {_words(array.diagonal(), digits)}"
    if array.size > LONGEST_VECTOR:
        return f"{array.min():.{digits}g} to {array.max():.{digits}g}"
    return " ".join(f"{number:.{digits}g}" for number in array.ravel())
