import base64
import csv
import io
import json
import shutil
from urllib.parse import unquote

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt
from PIL import Image

from pipeline.experiment import load_config, run_experiment
from pipeline.report import compare, export_report, write_report
from pipeline.report.document import report_page
from pipeline.report.figures import Axis, Map, Scale
from pipeline.report.rasters import MAP_PIXELS, coastlines, png_address, world_pixels
from pipeline.report.tables import Table, number
from speedy import Grid
from tests.browser import chromium, resize
from tests.helpers import speedy_da

NAMES = ["<script>alert(1)<∕script>", "=1+1", '"><img src=x onerror=alert(1)>', "a|b_$x^2$ & {{7*7}} \\input"]


@pytest.fixture(scope="module")
def browser():
    with chromium() as session:
        yield session


@pytest.fixture(scope="module")
def named_runs(lorenz_sweep, tmp_path_factory):
    folder = tmp_path_factory.mktemp("named")
    done = [run.name for run in lorenz_sweep.runs if run.status == "done"]
    return [
        shutil.copytree(lorenz_sweep.path / run, folder / name) for run, name in zip(done, NAMES, strict=True)
    ]


def visit(browser, path):
    """Opens the page, and checks that it says nothing on the console and asks for nothing but itself."""
    browser.get("about:blank")
    browser.get_log("performance")
    browser.get(path.as_uri())
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    asked = {e["params"]["request"]["url"] for e in events if e["method"] == "Network.requestWillBeSent"}
    assert {address for address in asked if not address.startswith("data:")} == {path.as_uri()}
    assert browser.get_log("browser") == []


def column(browser, table, index):
    return browser.execute_script(
        "return [...arguments[0].tBodies[0].rows].map(row => row.cells[arguments[1]].textContent)",
        table,
        index,
    )


@pytest.mark.parametrize("subject", ["lorenz_sweep", "speedy_run"])
def test_pages_are_silent_and_fit_a_phone(browser, subject, request):
    visit(browser, request.getfixturevalue(subject).path / "report.html")
    sections = {section.get_attribute("id") for section in browser.find_elements("tag name", "section")}
    own = {"ranking", "sweep"} if subject == "lorenz_sweep" else {"profiles"}
    assert sections == {"errors", "cycles", "states", "cost", "diagnostics", "settings"} | own
    for width in (360, 1280):
        resize(browser, width)
        assert browser.execute_script("return document.documentElement.scrollWidth") == width


def test_sorting_is_by_number_with_gaps_last(browser, lorenz_sweep):
    visit(browser, lorenz_sweep.path / "report.html")
    table = browser.find_elements("css selector", "#ranking table")[1]
    index, before = 3, column(browser, table, 3)
    numbers = sorted((text for text in before if text != "-"), key=float)
    assert len(numbers) == 4
    for expected in (numbers, numbers[::-1]):
        table.find_elements("tag name", "button")[index].click()
        assert column(browser, table, index) == [*expected, "-", "-"]
    table.find_elements("tag name", "button")[1].click()
    assert [name[:5] for name in column(browser, table, 1)] == ["lenkf"] * 3 + ["letkf"] * 3


def test_a_choice_shows_its_figure(browser, speedy_run):
    from selenium.webdriver.support.select import Select

    visit(browser, speedy_run.path / "report.html")
    Select(browser.find_element("name", "Field")).select_by_visible_text("Surface pressure")
    shown = [
        title.text for title in browser.find_elements("css selector", "#states h3") if title.is_displayed()
    ]
    assert shown == ["Surface pressure (hPa)"]


def test_names_stay_text_in_the_page_and_its_downloads(browser, named_runs):
    visit(browser, write_report(named_runs, named_runs[0].parent / "all.html"))
    assert [len(browser.find_elements("tag name", tag)) for tag in ("script", "img")] == [1, 0]
    table = browser.find_elements("css selector", "#ranking table")[1]
    assert sorted(column(browser, table, 1)) == sorted(NAMES)
    address = browser.find_element("css selector", "a[download='ranking.csv']").get_attribute("href")
    cells = {row["Run"] for row in csv.DictReader(io.StringIO(unquote(address.partition(",")[2])))}
    assert cells == {"'=1+1", NAMES[0], *NAMES[2:]}
    table.find_element("link text", NAMES[2]).click()
    assert unquote(browser.current_url).endswith(f"{NAMES[2]}/report.html")
    visit(browser, write_report(named_runs[0]))
    assert browser.title.startswith(NAMES[0])


def test_names_stay_text_in_exported_tables(named_runs, tmp_path):
    assert speedy_da("report", *named_runs, "--export", tmp_path, "--format", "csv,md,tex").status == 0
    for path in tmp_path.glob("*.csv"):
        assert not any(
            cell.startswith("=") for row in csv.reader(path.read_text().splitlines()) for cell in row
        )
    latex = (tmp_path / "ranking.tex").read_text()
    assert r"a\textbar{}b\_\$x\textasciicircum{}2\$ \& \{\{7{*}7\}\} \textbackslash{}input" in latex
    assert "<" not in latex and "<" not in (tmp_path / "ranking.md").read_text()


@given(st.text("<>|*_`[]()!\\&#;~$=a1", min_size=1))
def test_markdown_renders_any_name_as_itself(name):
    text = Table("t", "", ["Run", "RMSE"], [[name, number(-1.5)]]).to_markdown()
    tokens = MarkdownIt("commonmark").enable(["table", "strikethrough"]).parse(text)
    cells = [[(part.type, part.content) for part in token.children] for token in tokens if token.children]
    assert cells[2:] == [[("text", name)], [("text", "-1.50")]]


def test_figures_export_as_png_and_pdf(named_runs, speedy_run, tmp_path):
    from pipeline.report.export import save_figures

    pdf = write_report(named_runs, tmp_path / "all.pdf").read_bytes()
    exhibits = [exhibit for _, exhibit in report_page(compare(*named_runs), "").exhibits()]
    assert pdf.count(b"/Type /Page ") == sum(not isinstance(exhibit, Table) for exhibit in exhibits) > 5
    maps = next(e for _, e in report_page(compare(speedy_run.path), "").exhibits() if e.name == "map")
    save_figures([maps], tmp_path / "map.png")
    colours = {"#{:02x}{:02x}{:02x}".format(*c) for _, c in Image.open(tmp_path / "map.png").getcolors(10**6)}
    assert colours >= set(maps.panels[0].scale.colours)


def test_maps_show_the_last_states_in_the_units_of_the_scores(speedy_run):
    figures = {
        path[-1]: e for path, e in report_page(compare(speedy_run.path), "").exhibits() if e.name == "map"
    }
    truth, analysis, background = (
        1e3 * xr.load_dataset(max((speedy_run.path / name).glob("*.nc")))["q"].sel(level=925).values
        for name in ("truth", "analysis", "background")
    )
    panels = figures["Specific humidity, 925 hPa"].panels
    expected = [truth, analysis, analysis - truth, analysis - background]
    np.testing.assert_allclose([panel.values for panel in panels], expected, atol=1e-5)
    assert len(panels[3].sites) == 16 * 32


def test_a_map_puts_each_value_in_its_place():
    def field(lat, lon):
        return np.cos(np.radians(lat))[:, None] * np.sin(np.radians(lon - 30)) + np.radians(lat)[:, None]

    grid, (height, width) = Grid("t21"), MAP_PIXELS
    lat, lon = np.linspace(-90, 90, 2 * height + 1)[1::2], np.linspace(-180, 180, 2 * width + 1)[1::2]
    scale = Scale.covering("", field(lat, lon))
    pixels = world_pixels(Map("", field(grid.lat, grid.lon), grid.lat, grid.lon, scale))
    np.testing.assert_allclose(pixels[15:-15], field(lat, lon)[15:-15], atol=2e-3)
    pixels[0, 0] = np.nan
    image = Image.open(io.BytesIO(base64.b64decode(png_address(pixels, scale).partition(",")[2])))
    np.testing.assert_array_equal(np.array(image)[::-1][1:], np.digitize(pixels, scale.edges[1:-1], True)[1:])
    assert image.convert("RGBA").getpixel((0, height - 1))[3] == 0


def test_coastlines_pass_by_known_capes():
    points = np.concatenate(coastlines())
    for place in ((20, -34.8), (-17.5, 14.7), (153.6, -28.6), (-124.4, 40.4)):
        assert np.hypot(*(points - place).T).min() < 2
    assert np.hypot(*(points - (-140, -30)).T).min() > 20


@given(st.lists(st.floats(allow_nan=True, width=32), max_size=4), st.booleans(), st.booleans())
def test_an_axis_holds_any_data(values, log, tight):
    values = np.array(values)
    (low, high), ticks = Axis("", log=log, tight=tight).fitted(values)
    shown = values[np.isfinite(values) & ((values > 0) | (not log))]
    slack = 1e-8 * (high - low)
    assert low < high and all(low - slack <= value <= high + slack for value in shown) and len(ticks) < 12


@pytest.mark.parametrize(
    "settings",
    [
        ["model.name=lorenz63"],
        ["model.name=lorenz96", "cycle.count=1"],
        ["model.name=lorenz96", "method.name=3dvar", "observations.stride=3", "observations.withheld=0.3"],
        ["model.name=lorenz96-two-scale", "cycle.steps=2"],
        ["model.name=linear", "method.name=kf"],
    ],
    ids=" ".join,
)
def test_every_kind_of_run_gets_a_page(settings, tmp_path):
    run = run_experiment(load_config(None, ["cycle.count=8", *settings]), tmp_path / "run")
    page = (run.path / "report.html").read_text()
    assert 'id="states"' in page and 'id="cycles"' in page and "nan%" not in page and ">nan" not in page


def test_a_diverged_run_says_why_and_a_pruned_one_has_no_states(lorenz_sweep, named_runs):
    page = (lorenz_sweep.path / "letkf_inflation-100" / "report.html").read_text()
    assert "<h1>The run diverged</h1>" in page and "diverged in cycle" in page and 'id="cycles"' in page
    pruned = shutil.copytree(named_runs[0], named_runs[0].parent / "pruned")
    shutil.rmtree(pruned / "truth")
    assert 'id="states"' not in write_report(pruned).read_text()


def test_mistakes_get_a_message_and_overwrite_nothing(named_runs, tmp_path):
    run = named_runs[1]
    before = (run / "errors.csv").read_bytes()
    for arguments, words in (
        ([tmp_path / "absent"], "does not exist"),
        ([tmp_path], "not the folder of a run"),
        ([run, "--out", tmp_path / "report.docx"], "ends in one of"),
        ([run, "--export", tmp_path, "--format", "pgn"], "png"),
        ([run, "--export", run], "overwritten"),
        ([run, "--out", run / "errors.csv"], "overwritten"),
    ):
        outcome = speedy_da("report", *arguments)
        assert outcome.status == 2 and words in outcome.err
    assert (run / "errors.csv").read_bytes() == before
    assert len(export_report(run, run / "tables", ["csv"])) >= 3
