"""Scores, the interpolation yardstick and the diagnostics, against their definitions."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pipeline.geometry import Field, Geometry
from pipeline.methods import Belief
from pipeline.observations import Observations, grid_network
from pipeline.observations.interpolation import GridInterpolation
from pipeline.plain_tables import figure
from pipeline.report import skill_ratios, skill_score
from pipeline.scores import diagnostics
from pipeline.scores.fields import Scorer
from pipeline.scores.summary import summarise
from speedy import Grid

GRID = Grid("t21")
FIELDS = Field("t", 500, unit="K"), Field("q", 500, unit="g/kg", scale=1e3)
SPHERE = Geometry(FIELDS, GRID.lat, GRID.lon, GRID.weights, 6371.0)
VALID = np.ones(2, bool)


def test_scores_are_area_weighted_and_in_the_users_units():
    error = np.tile(np.repeat(GRID.sin_lat, 64), 2)  # over a sphere, sin φ has mean 0 and mean square 1/3
    rows = Scorer(SPHERE, grid_network(SPHERE, 2, [0])).rows(
        "analysis", 5 + error, 4 * error**2, np.full(4096, 5.0), VALID
    )
    found = {(row[1], row[3]): row[4:7] for row in rows}
    assert list(found) == [
        ("t", "all"),
        ("t", "observed"),
        ("t", "unobserved"),
        ("q", "all"),
        ("q", "unobserved"),
    ]
    assert found["t", "all"] == pytest.approx((3**-0.5, 0, 2 * 3**-0.5))
    assert found["q", "all"] == pytest.approx((1e3 * 3**-0.5, 0, 2e3 * 3**-0.5), abs=1e-9)


def test_observed_and_unobserved_points_are_told_apart():
    network = grid_network(SPHERE, 3)
    rows = Scorer(SPHERE, network).rows(
        "free_run", network.scatter(np.full(network.size, -2.0)), None, np.zeros(4096), VALID
    )
    found = {row[3]: row[4:7] for row in rows if row[1] == "t"}
    assert found["observed"] == pytest.approx((2, -2, None))
    assert found["unobserved"] == (0, 0, None)


@pytest.mark.parametrize("stride", [1, 2, 3, 5, 100])
def test_interpolation_is_linear_in_longitude_then_latitude(stride):
    state = np.random.default_rng(0).standard_normal(SPHERE.shape)
    network = grid_network(SPHERE, stride, [1])
    observations = Observations(network, network.observe(state.ravel()), np.ones(network.size))
    found = GridInterpolation(network, SPHERE)(observations).reshape(SPHERE.shape)
    rows = [np.interp(GRID.lon, GRID.lon[::stride], row, period=360) for row in state[1, ::stride, ::stride]]
    expected = [np.interp(GRID.lat, GRID.lat[::stride], column) for column in np.transpose(rows)]
    np.testing.assert_allclose(found[1], np.transpose(expected), atol=1e-12)
    assert np.isnan(found[0]).all()


def test_the_summary_is_the_mean_after_spin_up_across_chunks(tmp_path):
    cycle = np.arange(25_000)
    fixed = {"estimate": "free_run", "variable": "x", "level": None, "points": "all", "unit": "1"}
    table = pd.DataFrame({"cycle": cycle, **fixed, "rmse": cycle, "bias": -1.0, "spread": None})
    table.to_csv(tmp_path / "errors.csv", index=False)
    (row,) = summarise(tmp_path / "errors.csv", 11_000).itertuples()
    assert (row.rmse, row.bias, row.unit) == (17_999.5, -1, "1")
    assert np.isnan(row.spread)


def test_the_skill_score_takes_the_five_lowest_levels_of_four_variables():
    ratios = {"u": 0.5, "v": 2.0, "t": 0.25, "q": 0.25, "ps": 9.0}
    rows = [
        (estimate, variable, level, "all", rmse)
        for variable, ratio in ratios.items()
        for level in ([None] if variable == "ps" else [200, 300, 925])
        for estimate, rmse in (("analysis", 99 if level == 200 else 3 * ratio), ("interpolation", 3))
    ]
    summary = pd.DataFrame(rows, columns=["estimate", "variable", "level", "points", "rmse"])
    assert skill_ratios(summary) == ratios
    assert skill_score(summary) == pytest.approx(0.5)
    assert skill_score(summary, "free_run") is None


def test_figures_have_three_digits():
    assert list(map(figure, [0.012345, 1.0, 1234.6, 0.0, np.nan])) == ["0.0123", "1.00", "1235", "0.00", "-"]


def test_crps_against_its_definition_and_the_gaussian_formula():
    members = np.random.default_rng(0).standard_normal(7)
    pairs = np.abs(members[:, None] - members).mean()
    assert diagnostics.crps(members, np.array(0.3)) == pytest.approx(np.abs(members - 0.3).mean() - pairs / 2)
    quantiles = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
    exact = 0.3 * (2 * stats.norm.cdf(0.3) - 1) + 2 * stats.norm.pdf(0.3) - np.pi**-0.5
    assert diagnostics.crps(quantiles, np.array(0.3)) == pytest.approx(exact, rel=1e-3)


def test_desroziers_statistics_recover_the_errors_of_an_optimal_analysis():
    geometry, rng = Geometry.ring(40_000), np.random.default_rng(0)
    background, values = 2 * rng.standard_normal(40_000), 0.5 * rng.standard_normal(40_000)
    analysis = background + 4 / 4.25 * (values - background)
    observations = Observations(grid_network(geometry), values, np.full(40_000, 0.5))
    kept = Observations(observations.network, values, np.where(np.arange(40_000) < 10, np.inf, 0.5))
    pair = np.array([[-1], [1]]) * 2**0.5  # variance 4
    beliefs = Belief(background + pair), Belief(analysis + pair, assimilated=kept)
    (row,) = diagnostics.innovation_rows(*beliefs, observations, geometry)
    found = dict(zip(diagnostics.INNOVATION_COLUMNS, row, strict=True))
    assert (found["used"], found["rejected"]) == (39_990, 10)
    names = "desroziers_error", "desroziers_spread", "innovation_rms", "expected_rms"
    assert [found[name] for name in names] == pytest.approx([0.5, 2, 4.25**0.5, 4.25**0.5], rel=0.02)


@pytest.mark.parametrize(
    ("shown", "hidden", "flat"), [(1, None, True), (0.6, 0.64, True), (0.4, None, False)]
)
def test_rank_histograms_are_flat_only_for_a_reliable_ensemble(shown, hidden, flat):
    rng = np.random.default_rng(0)
    belief = Belief(shown * rng.standard_normal((9, 4096)), static_variance=hidden and np.full(4096, hidden))
    _, ranks = diagnostics.ensemble_rows(belief, rng.standard_normal(4096), VALID, SPHERE, rng)
    counts = np.array(ranks[0][1].split(), int)
    assert counts.size == 10
    assert (stats.chisquare(counts).pvalue > 0.01) == flat
