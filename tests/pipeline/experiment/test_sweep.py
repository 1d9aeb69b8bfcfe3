import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from pipeline.errors import InputError
from pipeline.experiment import Sweep, load_config, load_sweep, run_experiment, run_sweep
from pipeline.experiment.sweep_plan import load_comparison
from pipeline.models.lorenz import Lorenz96
from tests.helpers import assert_same_results, sets, speedy_da, stamps

CONFIGS = Path(__file__).parents[3] / "configs"
LORENZ = '[model]\nname = "lorenz96"\n[cycle]\ncount = 14\nspinup = 4\n'
METHODS = '"method.name" = ["letkf", "lenkf"]'


@pytest.fixture
def sweep_file(tmp_path):
    def write(*lines, head=LORENZ):
        path = tmp_path / "grid.toml"
        path.write_text("\n".join([head, "[sweep]", *lines]))
        return path

    return write


def test_each_run_equals_the_same_run_made_alone(sweep_file, tmp_path):
    path = sweep_file(METHODS, "seed = [0, 1]")
    sweep = run_sweep(load_sweep(path), tmp_path / "sweep", workers=1)
    table = pd.read_csv(sweep.path / "summary.csv")
    assert list(table.columns) == (
        "method.name,seed,estimate,variable,level,points,rmse,bias,spread,unit,status,seconds,run".split(",")  # noqa: SIM905
    )
    for swept in sweep.runs[1:3]:
        alone = run_experiment(load_config(path, swept.values), tmp_path / swept.name)
        assert_same_results(alone.path, sweep.path / swept.name)
        assert table[table["run"] == swept.name]["rmse"].tolist() == alone.summary["rmse"].tolist()
    yardsticks = table[table["estimate"].isin(["interpolation", "free_run"]) & (table["points"] == "all")]
    assert (yardsticks.groupby(["seed", "estimate"])["rmse"].nunique() == 1).all()
    assert (yardsticks.groupby("estimate")["rmse"].nunique() == 2).all()
    assert (table["seconds"] > 0).all() and (sweep.path / "report.html").exists()


def test_truth_and_first_ensemble_are_made_once(sweep_file, tmp_path, monkeypatch):
    calls = []
    for name in ("first_truth", "climate"):
        original = getattr(Lorenz96, name)
        monkeypatch.setattr(Lorenz96, name, lambda *a, n=name, f=original: calls.append(n) or f(*a))
    plan = load_sweep(sweep_file('"method.inflation" = [1.1, 1.2, 1.3]'), ["ensemble.start=climate"])
    assert {run.status for run in run_sweep(plan, tmp_path / "sweep", workers=1).runs} == {"done"}
    assert calls == ["first_truth", "climate"]


def test_a_restart_leaves_finished_runs_untouched(sweep_file, tmp_path):
    def interrupt(done, total):
        if done == 1:
            raise KeyboardInterrupt

    out = tmp_path / "sweep"
    with pytest.raises(KeyboardInterrupt):
        run_sweep(load_sweep(sweep_file(METHODS)), out, workers=1, progress=interrupt)
    before = stamps(out / "letkf")
    assert speedy_da("report", out).status == 0
    assert "1 did not finish" in (out / "report.html").read_text()
    longer = load_sweep(sweep_file('"method.name" = ["letkf", "lenkf", "enkf-mc"]'))
    assert [run.status for run in run_sweep(longer, out, workers=1).runs] == ["done"] * 3
    assert stamps(out / "letkf") == before

    before = stamps(out)
    outcome = speedy_da("sweep", sweep_file(METHODS), "--out", out, *sets("ensemble.size=9"))
    assert outcome.status == 2 and "ensemble.size = 20, not 9" in outcome.err
    assert stamps(out) == before


def test_failed_and_diverged_runs_are_shown_and_only_the_failed_are_repeated(
    sweep_file, tmp_path, monkeypatch
):
    original = Lorenz96.forecast

    def forecast(model, *arguments):
        return 1 / 0 if model.step == 0.025 else original(model, *arguments)

    command = (
        "sweep",
        sweep_file('"model.step" = [0.025, 0.05, 2.0]'),
        "--out",
        tmp_path / "s",
        "--workers",
        1,
    )
    with monkeypatch.context() as patch:
        patch.setattr(Lorenz96, "forecast", forecast)
        outcome = speedy_da(*command)
    assert outcome.status == 1 and "ZeroDivisionError" in outcome.err and "Traceback" not in outcome.err
    assert "failed" in outcome.out and "diverged" in outcome.out
    table = pd.read_csv(tmp_path / "s" / "summary.csv")
    assert table.groupby("model.step")["status"].first().tolist() == ["failed", "done", "diverged"]
    assert table[table["status"] != "done"]["rmse"].isna().all()

    before = stamps(tmp_path / "s" / "step-2.0")
    assert speedy_da(*command).status == 0
    assert [run.status for run in Sweep(tmp_path / "s").runs] == ["done", "done", "diverged"]
    assert stamps(tmp_path / "s" / "step-2.0") == before


def test_runs_keep_their_first_date_while_the_archive_grows(drift_config, fill_archive, tmp_path):
    base = drift_config("cycle.count=2").values()
    fill_archive(range(3))
    run_sweep(load_sweep(None, base | {"sweep.seed": [0]}), tmp_path / "sweep", workers=1)
    fill_archive([3])
    sweep = run_sweep(load_sweep(None, base | {"sweep.seed": [0, 1]}), tmp_path / "sweep", workers=1)
    assert [sweep.run(run.name).provenance["first_time"] for run in sweep.runs] == ["2024-02-28T06:00:00"] * 2


def test_keys_may_be_nested_fixed_added_or_whole_tables(sweep_file):
    def values(*lines, settings=()):
        return [run.values for run in load_sweep(sweep_file(*lines), settings).runs]

    assert values('Method.Name = ["letkf", "lenkf"]') == values(METHODS)
    assert values(METHODS, "seed = [1, 2]", settings=["seed=5"]) == values(METHODS)
    assert values(METHODS, settings=['sweep."method.name"=["enkf-mc"]']) == [{"method.name": "enkf-mc"}]
    plan = load_sweep(sweep_file('method = [{name = "letkf", length = 3}, {name = "enkf-mc", ridge = 0.5}]'))
    assert (plan.runs[0].config.method.length, plan.runs[1].config.method.ridge) == (3, 0.5)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "nothing to sweep"),
        ("seed = 3", "should be a list"),
        ("seed = []", "one or more"),
        ("seed = [1, 1]", "twice"),
        ('"method.inflaton" = [1.1]', "did you mean method.inflation"),
        ('"ensemble.size" = [20, 1]', "with members 1"),
        (f'seed = {list(range(101))}\n"ensemble.size" = {list(range(2, 102))}', "limit is 10,000"),
    ],
    ids=range(7),
)
def test_a_bad_sweep_is_refused_before_anything_runs(sweep_file, tmp_path, line, words):
    outcome = speedy_da("sweep", sweep_file(line), "--out", tmp_path / "sweep")
    assert outcome.status == 2 and words in outcome.err
    assert not (tmp_path / "sweep").exists()


def test_a_foreign_folder_or_a_newer_format_is_refused(sweep_file, tmp_path):
    plan = load_sweep(sweep_file(METHODS))
    with pytest.raises(InputError, match="not a sweep's folder"):
        run_sweep(plan, tmp_path)
    (tmp_path / "sweep.json").write_text(json.dumps({"format_version": 2}))
    with pytest.raises(InputError, match="upgrade"):
        run_sweep(plan, tmp_path)


def test_values_stay_text_in_folder_names(sweep_file):
    plan = load_sweep(sweep_file('"truth.archive" = ["../a", "..//a", "A", "a", "=1+1"]'))
    names = [run.name for run in plan.runs]
    assert len({name.lower() for name in names}) == 5
    assert all(Path(name).name == name and name[0].isalnum() for name in names)


def test_a_list_whose_quotes_the_shell_took_is_still_a_list(sweep_file):
    plan = load_sweep(
        sweep_file(), ["sweep.method.name=[letkf, enkf-mc]", "sweep.method.inflation=[1.1,adaptive]"]
    )
    assert [tuple(run.values.values()) for run in plan.runs] == [
        (name, inflation) for name in ("letkf", "enkf-mc") for inflation in (1.1, "adaptive")
    ]


def test_runs_that_drop_out_of_a_sweep_are_mentioned(sweep_file, tmp_path):
    out = tmp_path / "sweep"
    command = ("sweep", sweep_file(METHODS, "seed = [0]"), "--out", out, "--workers", 1)
    assert "not in this sweep" not in speedy_da(*command).err
    shutil.rmtree(out / "letkf_seed-0")
    assert speedy_da("report", out).status == 0 and "its folder is gone" in (out / "report.html").read_text()
    outcome = speedy_da(*command[:1], sweep_file('"method.name" = ["letkf"]', "seed = [0]"), *command[2:])
    assert outcome.status == 0 and "leave out 1 of the" in outcome.err and (out / "lenkf_seed-0").exists()


def test_the_shipped_sweeps(tmp_path, monkeypatch):
    thesis = [run.config for run in load_sweep(CONFIGS / "thesis.toml").runs]
    assert len({(c.method.name, c.observations.stride, c.method.inflation) for c in thesis}) == 60
    assert {config.method.radius for config in thesis} == {1}
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.toml").write_text("[ensemble]\nsize = 7")
    for path, size in ((None, 80), (tmp_path / "own.toml", 7)):
        configs = [run.config for run in load_comparison(path, CONFIGS / "compare.toml", [], []).runs]
        assert {config.method.name for config in configs} == {"letkf", "lenkf", "enkf-mc"}
        assert {(config.truth.source, config.ensemble.size) for config in configs} == {("sample", size)}
