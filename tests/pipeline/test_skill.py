"""Skill on real analyses and on simulated truths. These print the tables of docs/skill.md."""

from datetime import timedelta

import numpy as np
import pytest

import speedy
from pipeline.experiment import load_config, run_experiment
from pipeline.experiment.cluster import open_cluster
from pipeline.ingest import Archive, ingest_files
from pipeline.report import skill_ratios, skill_score

pytestmark = pytest.mark.validate

METHODS = ("letkf", "enkf-mc", "lenkf")
STRIDES = (1, 2, 4)
#: By stride: the worst score allowed of the LETKF, and of the other two.
LIMITS = {1: (0.72, 0.85), 2: (0.78, 0.88), 3: (0.72, 0.85), 4: (0.63, 0.75), 5: (0.68, 0.85)}
TEXTBOOK = {"inflation": 1.04, "additive": 0, "representativeness": 0, "bias_gain": 0, "fine_control": False}
LEFT_OUT = {
    "nothing": {},
    "the hybrid's static stage": {"method.hybrid": False},
    "that and representativeness": {"method.representativeness": 0},
    "additive noise": {"method.additive": 0},
    "bias correction": {"method.bias_gain": 0},
    "the finer control forecast": {"method.fine_control": False},
    "adaptive multiplicative inflation": {"method.inflation": 1.0},
    "the real surface": {"model.real_surface": False},
    "the diurnal cycle": {"model.diurnal_cycle": False},
    "all the filter's parts (inflation 1.04 alone)": {
        f"method.{key}": value for key, value in TEXTBOOK.items()
    },
}


@pytest.fixture(scope="module")
def files(testdata):
    return [
        testdata(f"data/era5/{name}.nc") for name in ("levels_19590126_19590130", "surface_19590101_19590130")
    ]


@pytest.fixture(scope="module")
def archive(files, tmp_path_factory):
    folder = tmp_path_factory.mktemp("era5")
    ingest_files(files, folder)
    return folder


@pytest.fixture(scope="module")
def runs(archive, tmp_path_factory):
    """Runs from the model's climate, two or more at a time. The same settings are run only once."""
    folder = tmp_path_factory.mktemp("runs")
    base = {"truth.archive": str(archive), "ensemble.start": "climate", "observations.record": False}

    def run_all(settings):
        configs = [load_config(None, base | one) for one in settings]
        jobs = [(config, folder / f"{hash(config.to_toml()):x}") for config in configs]
        return cluster.map(lambda job: run_experiment(*job), jobs)

    with open_cluster() as cluster:
        yield run_all


def means(run, estimate, column):
    """By variable, over the five lowest levels."""
    rows = run.summary.query("estimate == @estimate and points == 'all' and level >= 300")
    return rows.groupby("variable")[column].mean()


def test_a_day_ahead_the_model_beats_persistence(archive):
    model, stored = speedy.Model(diurnal_cycle=True), Archive(archive, "t21")
    truths = {
        time: speedy.dataset_to_fields(stored.read(time)) for time in stored.times() if time.hour % 6 == 0
    }
    errors = []
    for time, start in list(truths.items())[:-4]:
        forecast = model.to_fields(model.run(model.from_fields(start, time), 24))[0]
        squares = (np.array([forecast, start]) - truths[time + timedelta(days=1)])[:, [12, 20, 4]] ** 2
        errors.append(np.sqrt(squares.mean(axis=-1) @ model.grid.weights / 2))
    ours, persistence = np.mean(errors, axis=0)
    print(f"\n24 h RMSE of u, v, T at 500 hPa: {ours.round(2)}; ratios: {(ours / persistence).round(2)}")
    assert (ours / persistence <= 0.75).all()


@pytest.mark.parametrize("stride", LIMITS)
def test_every_filter_beats_interpolation(runs, stride):
    seeds = range(3 if stride in STRIDES else 1)
    done = runs(
        {"method.name": name, "observations.stride": stride, "seed": seed}
        for name in METHODS
        for seed in seeds
    )
    scores = np.reshape([skill_score(run.summary) for run in done], (len(METHODS), -1)).mean(axis=1)
    letkf = done[: len(seeds)]
    ratios = np.mean([[skill_ratios(run.summary)[name] for name in "uvtq"] for run in letkf], axis=0)
    spreads = np.mean(
        [
            (means(run, "background", "spread") / means(run, "background", "rmse"))[list("uvt")]
            for run in letkf
        ],
        axis=0,
    )
    cells = (
        *(f"{score:.3f}" for score in scores),
        *(", ".join(f"{x:.2f}" for x in row) for row in (ratios, spreads)),
    )
    print(f"\n| {stride} | {' | '.join(cells)} |")
    assert scores[0] <= LIMITS[stride][0]
    assert scores[1:].max() <= LIMITS[stride][1]
    assert ratios.max() < 1
    assert (np.abs(spreads - 1) <= 0.3).all()
    for run in done:
        for yardstick in ("background", "free_run"):
            assert (means(run, "analysis", "rmse") < means(run, yardstick, "rmse")).all()


def test_twenty_members_beat_interpolation(runs):
    scores = [
        skill_score(run.summary)
        for run in runs({"method.name": name, "ensemble.size": 20} for name in METHODS)
    ]
    print(f"\n20 members, {METHODS}: {np.round(scores, 3)}")
    assert max(scores) < 1


def test_t30_beats_interpolation(runs, files, tmp_path):
    ingest_files(files, tmp_path, "t30")
    (run,) = runs([{"model.resolution": "t30", "truth.archive": str(tmp_path)}])
    print(f"\nT30: {skill_score(run.summary):.3f}")
    assert skill_score(run.summary) < 1


def test_what_each_ingredient_contributes(runs):
    done = runs(
        change | {"observations.stride": stride} for change in LEFT_OUT.values() for stride in STRIDES
    )
    scores = np.reshape([skill_score(run.summary) for run in done], (len(LEFT_OUT), -1))
    print(
        "",
        *(
            f"| {name} | {' | '.join(f'{x:.3f}' for x in row)} |"
            for name, row in zip(LEFT_OUT, scores, strict=True)
        ),
        sep="\n",
    )
    assert (scores[0] < 0.8 * scores[-1]).all()


def test_in_a_simulated_twin_every_filter_is_below_the_observation_error(runs):
    settings = {"truth.source": "twin", "cycle.count": 60, "cycle.spinup": 40}
    for name, run in zip(METHODS, runs(settings | {"method.name": name} for name in METHODS), strict=True):
        rows = run.summary.query("points == 'all' and variable in ['u', 'v', 't']").groupby(
            ["estimate", "variable"]
        )["rmse"]
        print(f"\n{name}: worst level {rows.max()['analysis'].round(2).to_dict()}", end="; ")
        print(f"free run {rows.mean()['free_run'].round(1).to_dict()}")
        assert rows.max()["analysis"].max() < 1
        assert rows.mean()["free_run"].min() > 2


def test_three_simulated_months_show_no_drift(runs):
    (run,) = runs([{"truth.source": "sample", "cycle.count": 360}])
    errors = run.table("errors").query("cycle >= 30 and estimate == 'analysis' and points == 'all'")
    estimates = run.table("estimates").query("cycle >= 30 and quantity == 'bias'")
    print()
    for title, rows, column in (
        *(
            (f"{name} {column}", errors.query("variable == @name and level >= 300"), column)
            for name in "utq"
            for column in ("rmse", "spread")
        ),
        ("t, estimated bias", estimates.query("variable == 't'"), "rms"),
        ("q rmse at 30 and 100 hPa", errors.query("variable == 'q' and level <= 100"), "rmse"),
    ):
        thirds = rows.groupby((rows["cycle"] - 30) // 110)[column].mean().to_numpy()
        print(f"| {title} | {' | '.join(f'{value:.3g}' for value in thirds)} |")
        assert 0.75 < thirds[2] / thirds[0] < 1.25 or (title.startswith("q rmse at") and thirds.max() < 0.01)
    assert (
        errors.query("variable == 't' and cycle >= 250").groupby("level")["bias"].mean().abs().max() < 0.3
    )  # K
