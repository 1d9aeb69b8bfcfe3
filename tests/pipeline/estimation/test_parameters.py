"""Model parameters and SPEEDY's filter settings, recovered from observations."""

import numpy as np
import pytest

from pipeline.experiment import Experiment, load_config, replace_settings, run_experiment
from pipeline.ingest import ingest_files
from pipeline.scores.summary import skill_score
from tests.pipeline.estimation.setups import CONFIGS, estimated, wrong_forcing

pytestmark = pytest.mark.validate


@pytest.mark.parametrize("start", [6.0, 10.0])
@pytest.mark.parametrize("method", ["augmentation", "nelder-mead", "grid", "eppes", "de", "de-eppes"])
def test_the_forcing_is_recovered_within_2_percent(method, start):
    result = estimated(wrong_forcing(method, start, 500 if method in ("nelder-mead", "grid") else 2000))
    forcing, error = result.values["model.forcing"], result.uncertainty["model.forcing"]
    print(f"\n{method} from {start}: forcing {forcing:.3f} ± {error:.3f}", end=" ")
    assert forcing == pytest.approx(8, rel=0.02)


def test_the_kalman_filters_likelihood_recovers_a_dynamic_linear_model():
    model = {
        "model": {"name": "linear", "damping": 0.7, "speed": 0.6},
        "truth.model": {"damping": 0.95, "speed": 0.8},
    }
    ranges = {"model.damping": {"low": 0.5, "high": 1}, "model.speed": {"low": 0, "high": 1}}
    values = estimated(
        model
        | {
            "method.name": "kf",
            "cycle.count": 1000,
            "observations.errors.x": 0.2,
            "estimate.parameters": ranges,
        }
    ).values
    print(f"\n{values}", end=" ")
    assert values == pytest.approx({"model.damping": 0.95, "model.speed": 0.8}, rel=0.02)


@pytest.mark.parametrize("method", ["eppes", "de-eppes"])
def test_the_closure_is_nearly_as_good_as_a_fit_to_the_hidden_scales(method):
    path = CONFIGS / "estimate-closure.toml"
    result = estimated({"estimate.method": method}, path)
    model = load_config(path).truth.model
    states = model.climate(100, 0, np.random.default_rng(1)).reshape(100, -1, model.size)
    slow = states[:, 0].ravel()
    drag = model.coupling * model.time_ratio / model.amplitude_ratio * states[:, 1:].sum(axis=1).ravel()
    best = np.polyfit(slow, drag, 1)
    ours = result.values["model.closure_1"], result.values["model.closure_0"]
    left = [np.mean((drag - np.polyval(line, slow)) ** 2) / np.mean(drag**2) for line in (ours, best)]
    print(
        f"\n{method}: {np.round(ours, 3)} leaves {left[0]:.1%}; the fit {best.round(3)} leaves {left[1]:.1%}",
        end=" ",
    )
    assert left[0] < left[1] + 0.03
    assert result.check["estimated"] > result.check["configured"]


@pytest.mark.parametrize("method", ["eppes", "de-eppes", "augmentation"])
def test_two_of_speedys_constants_are_recovered_within_15_percent(method):
    result = estimated({"estimate.method": method}, CONFIGS / "estimate-physics.toml")
    for name, value in result.values.items():
        true = result.config.values()[f"truth.{name}"]
        print(f"\n{method} {name}: {result.start[name] / true - 1:+.0%} to {value / true - 1:+.1%}", end=" ")
        assert abs(result.start[name] / true - 1) == pytest.approx(0.5)
        assert value == pytest.approx(true, rel=0.15)


def test_settings_from_12_real_cycles_are_scored_on_the_next_8(testdata, tmp_path):
    """Reported either way. The search must gain, and its filter must beat interpolation."""
    files = [
        testdata(f"data/era5/{name}.nc") for name in ("levels_19590126_19590130", "surface_19590101_19590130")
    ]
    ingest_files(files, tmp_path / "archive")
    path, settings = CONFIGS / "estimate-speedy.toml", {"truth.archive": tmp_path / "archive"}
    result = estimated(settings, path)
    assert Experiment(result.config).schedule.count == 20 and result.check["cycles"] == [12, 19]
    scores = {}
    for name, config in (("defaults", load_config(path, settings)), ("estimated", result.config)):
        scores[name] = skill_score(
            run_experiment(replace_settings(config, {"cycle.spinup": 12}), tmp_path / name).summary
        )
    print(
        f"\n{result.values} ± {result.uncertainty}, {len(result.history)} runs\n"
        f"{result.check}\nskill ratios {scores}"
    )
    assert result.score > result.history[0][result.objective]
    assert scores["estimated"] < 1
