"""Users' own classes, beginning with the examples of docs/extending.md as they are printed."""

import re
import sys
from pathlib import Path

import pytest

from pipeline.errors import InputError
from pipeline.experiment import load_config, run_experiment
from pipeline.methods import Belief, Method
from pipeline.methods.letkf import LETKF
from pipeline.models.lorenz import Lorenz96
from pipeline.report import skill_score

PAGE = (Path(__file__).parents[2] / "docs" / "extending.md").read_text(encoding="utf-8")
FILES = dict(re.findall(r"(?:this|saved) as `(\S+)`.*?```\w+\n(.*?)```", PAGE, re.DOTALL))
SCRIPT = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)[-1]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    folder = tmp_path / "my work"
    folder.mkdir()
    for name, text in FILES.items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder


def test_the_examples_are_short():
    assert set(FILES) == {"rossler.py", "nudging.py", "own.toml"}
    assert max(text.count("\n") for text in FILES.values()) < 30


def test_the_examples_run_from_a_configuration_and_again_from_its_run_folder(folder):
    run = run_experiment(load_config(folder / "own.toml"))
    assert run.path.name.startswith("Rossler-Nudging-")
    assert run.heading[0].startswith("nudging.py:Nudging on rossler.py:Rossler, ")
    assert run.settings["model.c"] == 6.0
    assert skill_score(run.summary) < 0.6
    assert load_config(run.path / "config.toml").values() == run.settings


def test_the_examples_run_from_a_script(folder, capsys):
    sys.path.append(str(folder))
    exec(SCRIPT, {})
    nudged, kalman = map(float, re.findall(r"that of interpolation: ([\d.]+)", capsys.readouterr().out))
    assert kalman < nudged < 0.6


def test_a_subclass_has_its_parents_defaults_except_where_it_gives_its_own():
    class Wide(LETKF):
        inflation: float = 1.5

    class Forced(Lorenz96):
        forcing: float = 9.0

    config = load_config(None, {"model": Forced(size=12), "method": Wide(), "truth.model.forcing": 7.0})
    assert (type(config.model), type(config.truth.model), config.model.size) == (Forced, Forced, 12)
    assert (config.method.inflation, config.method.length) == (1.5, 8.0)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("absent.py:Mine", "", "there is no file .*absent.py"),
        ("mine.py", "", "add the class"),
        ("no_such_package.x:Mine", "", "ModuleNotFoundError"),
        ("mine.py:Mine", "x = 1\ny = 1 / 0", "line 2, failed with ZeroDivisionError"),
        ("mine.py:Mine", "def (", "SyntaxError"),
        ("mine.py:Mine", "class Yours: pass", "it defines Yours"),
        ("mine.py:Mine", "class Mine: pass", "subclass of Method"),
        (
            "mine.py:Mine",
            "from pipeline.methods import Method\nclass Mine(Method): pass",
            "define assimilate",
        ),
    ],
)
def test_a_faulty_class_gets_one_message(folder, name, text, message):
    Path("mine.py").write_text(text)
    with pytest.raises(InputError, match=message):
        load_config(None, {"model.name": "lorenz63", "method.name": name})


@pytest.mark.parametrize(
    ("result", "found"),
    [
        (lambda members: members, "ndarray"),
        (lambda members: Belief(members.T), r"members of shape \(3, 20\)"),
        (lambda members: Belief(members[0]), r"members of shape \(3,\)"),
    ],
)
def test_an_analysis_of_the_wrong_kind_gets_one_message(tmp_path, result, found):
    class Mine(Method):
        def assimilate(self, background, observations, window):
            return result(background.members)

    with pytest.raises(InputError, match=rf"Mine returned {found}; .*\(member, 3\)"):
        run_experiment(load_config(None, {"model.name": "lorenz63", "method": Mine()}), tmp_path)
