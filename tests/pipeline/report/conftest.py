import json

import pytest

from pipeline.experiment import load_config, load_sweep, run_experiment, run_sweep

LORENZ = ["model.name=lorenz96", "cycle.count=40", "cycle.spinup=20"]


@pytest.fixture(scope="session")
def lorenz_sweep(tmp_path_factory):
    """Two methods, of which each diverges at one of three inflations."""
    swept = ['sweep.method.name=["letkf", "lenkf"]', "sweep.method.inflation=[1.05, 1.3, 100]"]
    plan = load_sweep(None, [*LORENZ, *swept])
    return run_sweep(plan, tmp_path_factory.mktemp("lorenz") / "sweep", workers=1)


@pytest.fixture(scope="session")
def speedy_run(tmp_path_factory):
    settings = ["truth.source=twin", "ensemble.size=4", "cycle.count=3", "method.fine_control=false"]
    return run_experiment(load_config(None, settings), tmp_path_factory.mktemp("speedy") / "run")


@pytest.fixture
def made_up_run(tmp_path):
    """A run folder of one variable with the given analysis errors; interpolation's are 1."""

    def write(name, errors, first=0, **settings):
        folder = tmp_path / name
        folder.mkdir()
        config = load_config(None, {"model.name": "lorenz96"} | settings)
        (folder / "config.toml").write_text(config.to_toml())
        facts = {"format_version": 1, "status": "done", "spinup": 0, "cycles": len(errors), "notes": []}
        facts |= {"source": "simulated", "first_time": first, "last_time": first + len(errors) - 1}
        (folder / "provenance.json").write_text(json.dumps(facts))
        lines = ["cycle,time,estimate,variable,level,points,rmse,bias,spread,unit"]
        for cycle, error in enumerate(errors):
            for estimate, value in (("analysis", error), ("interpolation", 1.0)):
                lines.append(f"{cycle},{first + cycle},{estimate},x,,all,{value},0,{value},1")
        (folder / "errors.csv").write_text("\n".join(lines))
        (folder / "timing.csv").write_text("cycle,forecast_seconds,analysis_seconds\n0,1,2")
        return folder

    return write
