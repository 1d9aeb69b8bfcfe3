"""The 60 runs of configs/thesis.toml on ERA5. It prints the table of docs/comparing.md."""

import os
import time
from pathlib import Path

import pandas as pd
import pytest

from pipeline.experiment import load_sweep, run_sweep
from pipeline.ingest import ingest_files
from pipeline.report import compare, ranking_text
from pipeline.report.tables import Cell, Table

THESIS = Path(__file__).parents[3] / "configs" / "thesis.toml"
NORM_PER_RMSE = 2048**0.5
STRIDES = {"100": 1, "25": 2, "11": 3, "6": 4, "4": 5}
METHODS = {"EnKF": "enkf-mc", "LETKF": "letkf", "LEnKF": "lenkf"}
KEYS = ["method.name", "observations.stride", "variable"]


def thesis_errors(path):
    """The column "Predicho" of tables 5.2 to 5.4 as RMSE. A zero there is a run without a result."""
    rows, variables = [], iter("tvu")
    for line in path.read_text().splitlines():
        cells = line.split("\t")
        if cells[2:4] == ["Metodo Asimilacion", "Predicho"]:
            variable, share = next(variables), None
        elif len(cells) == 5 and cells[2] in METHODS:
            share = cells[0] or share
            rows.append((METHODS[cells[2]], STRIDES[share], variable, float(cells[3]) / NORM_PER_RMSE))
    assert len(rows) == 180
    return pd.DataFrame(rows, columns=[*KEYS, "rmse"]).query("rmse > 0")


def lowest_level(summary):
    return summary.query("estimate == 'analysis' and points == 'all' and level == 925")


def side_by_side(ours, theirs):
    def span(errors, key, digits):
        values = errors.groupby(KEYS)["rmse"].get_group(key)
        return Cell("–".join(dict.fromkeys(f"{x:.{digits}f}" for x in (values.min(), values.max()))), 0)

    rows = []
    for method, stride in ours[KEYS[:2]].drop_duplicates().itertuples(index=False):
        keys = [(method, stride, variable) for variable in "tuv"]
        cells = [cell for key in keys for cell in (span(ours, key, 3), span(theirs, key, 1))]
        rows.append([method, Cell(str(stride), stride), *cells])
    columns = ["Method", "Stride", "T (K)", "thesis", "u (m/s)", "thesis", "v (m/s)", "thesis"]
    return Table("thesis", "", columns, rows).to_markdown()


@pytest.mark.validate
def test_the_thesis_grid_on_era5(testdata, tmp_path):
    """The runs are kept in SPEEDY_DA_THESIS_OUT, if that is set, and an interrupted test resumes there."""
    theirs = thesis_errors(testdata("papers/mejia-speedy-real-data.txt"))
    folder = Path(os.environ.get("SPEEDY_DA_THESIS_OUT", tmp_path))
    files = [
        testdata(f"data/era5/{name}.nc") for name in ("levels_19590126_19590130", "surface_19590101_19590130")
    ]
    ingest_files(files, folder / "archive")
    began = time.perf_counter()
    sweep = run_sweep(load_sweep(THESIS, {"truth.archive": str(folder / "archive")}), folder / "sweep")
    minutes = (time.perf_counter() - began) / 60
    assert [run.status for run in sweep.runs] == ["done"] * 60
    assert {sweep.run(run.name).provenance["cycles"] for run in sweep.runs} == {20}

    ours = lowest_level(sweep.summary)
    temperature = ours[ours["variable"] == "t"]
    print(f"\n{ranking_text(compare(sweep.path))}\n\n{side_by_side(ours, theirs)}")
    print(
        f"60 runs in {minutes:.1f} minutes; the worst temperature error is {temperature['rmse'].max():.2f} K"
    )
    assert len(temperature) == 60 and (temperature["rmse"] < 6).all()
    assert (temperature.groupby(KEYS)["rmse"].nunique() == 4).all(), "an inflation changed nothing"
