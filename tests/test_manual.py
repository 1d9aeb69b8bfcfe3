"""The commands, Python snippets and links of README.md and docs/.

Every command is parsed. Pages are then run from top to bottom in an empty folder, on a simulated archive and
with small ensembles and few cycles. What needs the network or the reader's own files is only parsed.
"""

import re
import shlex
import shutil
import tomllib
from datetime import timedelta
from pathlib import Path

import pytest
import typer

import speedy
from pipeline.cli import app
from pipeline.experiment import Config, load_config, loading, run_experiment
from pipeline.ingest import Archive, sample_state
from pipeline.ingest.archive import encode, store, store_hour_01
from tests.helpers import speedy_da
from tools import make_configuration_page

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RUN_IN_EVERY_TEST = {"README.md", "first-experiment.md", "python-api.md"}  # the others under `make validate`
CYCLES = {"forecasts.md": 8, "observations.md": 8}  # these verify forecasts against later cycles

BLOCK = re.compile(r"^```(\w*)\n(.*?)^```|(?<=\n\n)((?:^ {4}\S[^\n]*\n)+)", re.MULTILINE | re.DOTALL)
NEEDS_NETWORK = re.compile(
    r"\b(ingest|doctor|daily|ingest_fnl|probe_mirrors|igra|radiosondes|scheduler|SLURMCluster)\b"
)
OWN_FILE = re.compile(r"[\w./*~-]+\.(?:nc|csv|grib2?|grb2?|txt|zip|toml)\b")
SAVED_BLOCK = re.compile(r"[Ss]ave(?:d| this) as `([\w.-]+)`[^`]*```\w+\n(.*?)^```", re.MULTILINE | re.DOTALL)
MAKE_TARGETS = {"assimilate": "assimilate", "compare": "sweep"}


def blocks(page):
    for language, fenced, indented in BLOCK.findall(page.read_text(encoding="utf-8")):
        yield language, fenced or indented


def commands(text):
    """The words of each `speedy-da` or `make` line, and where its output is sent."""
    for line in text.replace("\\\n", " ").splitlines():
        if found := re.match(
            r"\s*(?:\$ )?(?:\w+=\S+ )*(?:\S*/)?((?:speedy-da|make) .*?)(?: {3,}[^-\s].*| \| .*)?$", line
        ):
            command, _, target = found[1].partition(" > ")
            yield shlex.split(command, comments=True), "".join(shlex.split(target, comments=True)[:1])


def all_commands(page):
    return [words for language, text in blocks(page) if language != "python" for words, _ in commands(text)]


def parse(command, words):
    if hasattr(command, "commands") and words[0][0] != "-":
        parse(command.commands[words[0]], words[1:])
    else:
        context = typer.Context(command, resilient_parsing=False)
        command.make_parser(context).parse_args(list(words))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_parse_snippets_compile_and_links_lead_somewhere(page):
    makefile = (ROOT / "Makefile").read_text()
    for program, *words in all_commands(page):
        if program == "make":
            assert all(f"\n{word}:" in makefile for word in words if re.fullmatch("[a-z]+", word)), words
        elif not any(word.startswith("[") for word in words):  # a synopsis
            parse(typer.main.get_command(app), words)
    for language, text in blocks(page):
        if language == "python":
            compile(text, page.name, "exec")
        elif language == "toml" and ".py:" not in text:
            loading.build_config(tomllib.loads(text))
    links = re.findall(r"\]\((?!\w+:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_configuration_page_is_current():
    stored = make_configuration_page.PAGE.read_text(encoding="utf-8")
    assert stored == make_configuration_page.page(), "run tools/make_configuration_page.py"


def test_the_default_example_holds_the_defaults():
    assert load_config(ROOT / "configs/default.toml").values() == load_config().values()


@pytest.fixture(scope="module")
def simulated_archive(tmp_path_factory):
    archive, model = Archive(tmp_path_factory.mktemp("manual")), speedy.Model()
    state = model.from_xarray(sample_state())
    first = state.time
    for _ in range(9):
        store(archive, state.time, encode(model.to_xarray(state)))
        state = model.run(state, 6)
    for day in range(2):
        store_hour_01(archive, first + timedelta(days=day, hours=1))
    return archive.path


@pytest.fixture
def small_experiments(page, tmp_path, monkeypatch, simulated_archive):
    validate = loading.validate_section

    def validate_smaller(section, table, prefix):
        settings = validate(section, table, prefix)
        if section is not Config:
            return settings
        count, size = (CYCLES.get(page.name, 2), 6) if settings.model.dated else (30, 200)
        smaller = {"ensemble": {"size": min(settings.ensemble.size, size)}}
        if settings.cycle.count != "all":
            smaller["cycle"] = {"count": min(settings.cycle.count, count), "spinup": 1}
        return validate(section, loading.merge(table, smaller), prefix)

    monkeypatch.setattr(loading, "validate_section", validate_smaller)
    monkeypatch.setattr("requests.Session.send", lambda *_, **__: pytest.fail("the page needs the network"))
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    shutil.copytree(simulated_archive, "data/archive")
    shutil.copytree(ROOT / "configs", "configs")


def lacks_input(words):
    """Whether the command names a placeholder, or a file that only the reader has."""
    inputs = " ".join(word for before, word in zip(["", *words], words, strict=False) if before != "--out")
    placeholder = re.search(r"(^|\s)(\[|[A-Z]{3,}(\s|$|\.))|<|…|\.\.\.|=files\b", inputs)
    elsewhere = any(re.search(r"(^|=)[/~]", word) for word in words)  # the test must stay in its folder
    return placeholder or elsewhere or any(not Path(name).exists() for name in OWN_FILE.findall(inputs))


def run_command(words, target, monkeypatch):
    program, *arguments = words
    if program == "make":
        if arguments[0] not in MAKE_TARGETS:
            return
        variables = dict(word.split("=", 1) for word in arguments if "=" in word)
        for name in ("FROM", "CONFIG", "SET"):
            monkeypatch.setenv(f"SPEEDY_DA_{name}", variables.get(name, ""))
        arguments = [MAKE_TARGETS[arguments[0]], "--make"]
    outcome = speedy_da(*arguments)
    assert outcome.status == 0, f"{shlex.join(words)}: {outcome.err}"
    if target:
        Path(target).write_text(outcome.out, encoding="utf-8")


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.validate] * (page.name not in RUN_IN_EVERY_TEST))
        for page in PAGES
    ],
    ids=lambda page: page.name,
)
def test_a_page_runs_from_top_to_bottom(page, small_experiments, monkeypatch):
    names, ran = {"__name__": "manual"}, False
    whole = page.read_text(encoding="utf-8")
    for name, text in SAVED_BLOCK.findall(whole):
        Path(name).write_text(text, encoding="utf-8")
    for number, name in enumerate(
        sorted(set(re.findall(r"\bruns/[ab]\b", whole)))
    ):  # they stand for any runs
        run_experiment(
            load_config(None, {"model.name": "lorenz96", "method.inflation": 1 + number / 10}), name
        )
    for language, text in blocks(page):
        if language == "python":
            if not NEEDS_NETWORK.search(re.sub(r"from pipeline\.ingest", "", text)):
                exec(compile(text, page.name, "exec"), names)
                ran = True
            continue
        for words, target in commands(text):
            files = [Path(word.removeprefix("CONFIG=")) for word in words if word.endswith(".toml")]
            line = " ".join(words + [str(tomllib.loads(file.read_text())) for file in files if file.exists()])
            if not (NEEDS_NETWORK.search(line) or "-completion" in line or lacks_input(words)):
                run_command(words, target, monkeypatch)
                ran = True
    if not ran:
        pytest.skip("the page shows nothing that runs without the network or the reader's files")
