from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.errors import InputError
from pipeline.experiment import load_config, replace_settings

CLEAN = """seed = 3  # é
[model]
name = "lorenz96"
[method]
name = "enkf-mc"
taper = "gaussian"
inflation = 1.1
[observations]
errors = { x = 0.5 }
"""


def load(tmp_path, data, *settings):
    path = tmp_path / "experiment.toml"
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    return load_config(path, settings)


def test_settings_override_the_file_which_overrides_the_defaults(tmp_path):
    config = load(tmp_path, CLEAN, "seed=4", "model.size = 12", "seed=5")
    assert (config.seed, config.model.size, config.model.forcing, config.method.inflation) == (5, 12, 8, 1.1)
    assert (config.truth.source, config.observations.stride) == ("twin", 1)


@pytest.mark.parametrize(
    "data",
    [
        *(CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.upper(),
        CLEAN.replace(" =", "\u00a0=").replace('"gaussian"', "“Gaussian ”"),
        CLEAN.replace("enkf-mc", "EnKF_MC").replace("1.1", '"1.1"'),
        CLEAN.replace("{ x = 0.5 }", "0.5"),
        f"```toml\n{CLEAN}```",
    ],
)
def test_typed_forms_give_the_clean_configuration(tmp_path, data):
    assert load(tmp_path, data).values() == load(tmp_path, CLEAN).values()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[method]\ninflation = 1,04", "line 2.*decimal point"),
        ("[model]\nname = lorenz96", "in quotes"),
        ('[truth]\narchive = "C:\\Users\\me"', "single quotes"),
        ('[truth]\narchive = "data\\t21"', "single quotes"),
        ("seed = 1\nSeed = 2", "twice"),
        ("format_version = 2", "upgrade"),
        ("a = " + "[" * 5000, "not valid TOML"),
        ("a" + ".a" * 20 + " = 1", "deep"),
        ("#" * 1_000_001, "limit"),
    ],
    ids=range(9),
)
def test_a_bad_file_is_explained(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, text)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("ensemble.sise=4", "unknown key ensemble.sise; did you mean ensemble.size"),
        ("stride=2", "did you mean observations.stride"),
        ("method.inflaton=1.1", "did you mean method.inflation"),
        ("method.mu=0.2", "unknown key method.mu; choose from .*radius"),
        ("method.name=letfk", "did you mean letkf"),
        ("method=letkf", "method.name = 'letkf'"),
        ("ensemble=40", "ensemble is a section"),
        ("ensemble.size=1", "ensemble.size = 1: should be greater than or equal to 2"),
        ("ensemble.size=4.5", "ensemble.size"),
        ("ensemble.size=40#0", "ensemble.size"),
        ("method.inflation=nan", "method.inflation"),
        ("method.inflation=true", "method.inflation"),
        ("cycle.count=true", "cycle.count"),
        ("cycle.count=all", "archive"),
        ("cycle.hours=6", "set cycle.steps"),
        ("observations.errors.t=1", "no variable 't'"),
        ("observations.errors.x=0", "observations.errors.x"),
        ("truth.source=sample", "twin"),
        ("truth.start=tomorrow", "2026-12-01T06"),
        ("seed", "KEY=VALUE"),
        ("truth.archive=caf\udce9", "truth.archive .* not text"),
    ],
)
def test_a_bad_setting_is_named(lorenz_config, setting, message):
    with pytest.raises(InputError, match=message):
        lorenz_config(setting)


@pytest.mark.parametrize(
    "time",
    [
        "2026-12-01T06",
        "2026120106",
        "2026120106Z",
        "2026-12-01T06:00:00Z",
        "2026-12-01T08:00:00+02:00",
        "2026-12-01 06:00",
    ],
)
def test_start_in_every_spelling(drift_config, time):
    assert drift_config(f"truth.start={time}").truth.start == datetime(2026, 12, 1, 6)


def test_variables_as_words(drift_config):
    assert drift_config("observations.variables=[T,ps]").observations.variables == ("t", "ps")


def test_replacing_keeps_the_rest(lorenz_config):
    config = lorenz_config("method.inflation=1.3")
    assert replace_settings(config, {"seed": 9}).values() == config.values() | {"seed": 9}


@given(
    st.fixed_dictionaries(
        {"model.name": st.sampled_from(["lorenz63", "lorenz96"])},
        optional={
            "seed": st.integers(0, 2**63 - 1),
            "method.name": st.sampled_from(["letkf", "lenkf", "enkf-mc"]),
            "method.radius": st.integers(0, 9),
            "method.inflation": st.floats(1, 2),
            "truth.archive": st.text(st.characters(exclude_categories=["Cc", "Cs"]), min_size=1),
            "cycle.count": st.integers(1, 10**7),
            "observations.errors.x": st.floats(1e-9, 1e9),
        },
    )
)
def test_a_written_configuration_reads_back_the_same(tmp_path_factory, settings):
    config = load_config(None, settings)
    assert load(tmp_path_factory.mktemp("config"), config.to_toml()).values() == config.values()


@given(
    st.sampled_from(
        [
            "seed",
            "model",
            "model.name",
            "method.radius",
            "truth.start",
            "observations",
            "observations.errors",
            "observations.variables",
            "cycle.count",
        ]
    ),
    st.text() | st.sampled_from(["[]", "{}", "[[1]]", "{a={}}", "06:00:00", "-inf", "9" * 5000]),
)
def test_any_setting_is_taken_or_explained(key, text):
    try:
        config = load_config(None, ["model.name=lorenz96", f"{key}={text}"])
    except InputError as error:
        assert key.partition(".")[0] in str(error)
    else:
        assert replace_settings(config, {}).values() == config.values()
