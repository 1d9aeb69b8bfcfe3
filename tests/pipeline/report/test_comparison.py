import numpy as np
import pytest
from scipy import signal, stats

from pipeline.errors import InputError
from pipeline.report import compare, ranking_text, skill_score
from pipeline.report.bootstrap import Resampling, block_length
from pipeline.report.verdict import verdict


def correlated(rng, count, rho):
    """An AR(1) series of unit variance."""
    return signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.standard_normal(count + 200))[200:]


def interval_of_mean(series):
    resampling = Resampling(series.size, block_length(series[None]))
    return resampling.ratio(resampling.cycle_weights @ series / series.size)


@pytest.mark.parametrize(("count", "rho", "least"), [(12, 0.0, 0.91), (22, 0.5, 0.9), (300, 0.8, 0.9)])
def test_intervals_cover_the_true_value(count, rho, least):
    rng = np.random.default_rng(1)
    covered = np.mean([not interval_of_mean(correlated(rng, count, rho)).is_clear for _ in range(200)])
    assert least <= covered < 0.995


def test_with_blocks_of_one_the_interval_is_students():
    series = np.random.default_rng(2).standard_normal(30)
    resampling = Resampling(30, 1)
    ratio = resampling.ratio(resampling.cycle_weights @ series / 30)
    assert np.log([ratio.low, ratio.high]) == pytest.approx(
        stats.ttest_1samp(series, 0).confidence_interval(), abs=0.02
    )


def test_seeds_that_disagree_widen_the_interval():
    errors = np.array([0.8, 1.0, 1.1])[:, None, None] * np.ones((3, 50, 1))
    resampling = Resampling(50, 5, seeds=3)
    ratio = resampling.ratio(np.log(resampling.means(errors, np.ones_like(errors))[:, 0]))
    assert ratio.value == pytest.approx(2.9 / 3) and not ratio.is_clear


def test_pairing_finds_a_small_win_in_changeable_weather(made_up_run):
    rng = np.random.default_rng(3)
    weather = 0.4 * np.exp(0.5 * correlated(rng, 60, 0.9))
    noise = np.exp(0.01 * rng.standard_normal((2, 60)))
    base = made_up_run("base", weather * noise[0], **{"method.name": "lenkf"})
    comparison = compare(base, made_up_run("better", 0.97 * weather * noise[1]))
    ratio = comparison.between(*comparison.ranked)
    assert 0.96 < ratio.low < 0.97 < ratio.high < 0.98
    assert verdict(comparison)[0] == f"letkf wins by {100 * (1 - ratio.value):.1f} %"
    assert verdict(compare(base, made_up_run("same", weather * noise[1])))[0].startswith("No clear winner")


def test_the_verdict_admits_what_it_cannot_know(made_up_run):
    short = verdict(compare(made_up_run("a", [0.5] * 3), made_up_run("b", [0.6] * 3)))
    assert short[0] == "a leads by 17 %" and "Too few cycles" in " ".join(short[1])
    apart = verdict(compare(made_up_run("c", [2.0] * 9), made_up_run("d", [3.0] * 9, first=100)))
    assert apart[0].endswith("but loses to interpolation") and "different times" in " ".join(apart[1])


@pytest.mark.parametrize(
    ("change", "differs"),
    [
        ({"seed": 1}, True),
        ({"model.name": "lorenz63"}, True),
        ({"model.forcing": 9}, True),
        ({"model.forcing": 9, "truth.model.forcing": 8}, False),
        ({"ensemble.size": 9}, False),
    ],
)
def test_the_verdict_says_when_the_truths_differ(change, differs, made_up_run):
    _, sentences = verdict(compare(made_up_run("a", [0.5] * 9), made_up_run("b", [0.6] * 9, **change)))
    assert ("different truths" in " ".join(sentences)) == differs


def test_methods_meet_at_their_best_in_the_cases_that_all_finished(made_up_run):
    errors = {
        ("letkf", 1, 1.1): 0.2, ("letkf", 1, 1.2): 0.9, ("letkf", 2, 1.1): 0.8, ("letkf", 3, 1.1): 5.0,
        ("lenkf", 1, 1.1): 0.4, ("lenkf", 2, 1.1): 0.9,
    }  # fmt: skip
    keys = "method.name", "observations.stride", "method.inflation"
    comparison = compare(
        *(made_up_run(str(k), [e] * 9, **dict(zip(keys, k, strict=True))) for k, e in errors.items())
    )
    assert [method.name for method in comparison.methods] == ["letkf", "lenkf"]
    assert comparison.between_methods(*comparison.methods).value == pytest.approx(0.4 / 0.6)


def test_a_long_run_keeps_its_exact_mean(made_up_run):
    errors = np.random.default_rng(4).uniform(0.1, 1, 1203)
    comparison = compare(made_up_run("long", errors))
    assert comparison.against(comparison.ranked, "interpolation").value == pytest.approx(errors.mean())


def test_the_measure_is_the_skill_score(speedy_run):
    comparison = compare(speedy_run.path)
    for yardstick in ("interpolation", "free_run"):
        expected = skill_score(speedy_run.summary, yardstick)
        assert comparison.against(comparison.ranked, yardstick).value == pytest.approx(expected, rel=1e-5)


def test_the_ranking_follows_the_summary(lorenz_sweep):
    rows = lorenz_sweep.summary.query("estimate == 'analysis' and points == 'all'").sort_values("rmse")
    comparison = compare(lorenz_sweep.path)
    assert [entry.run.path.name for entry in comparison.ranked] == rows["run"].tolist()
    text = ranking_text(comparison)
    assert "simulated truth" in text and text.count("diverged") == 3


def test_a_run_without_scores_is_shown_as_such(made_up_run):
    empty = made_up_run("empty", [])
    assert verdict(compare(empty))[0] == "The run has no scores"
    assert "1 had no scores" in ranking_text(compare(empty, made_up_run("other", [0.5] * 3)))


def test_unlike_models_are_refused(lorenz_sweep, speedy_run):
    with pytest.raises(InputError, match="no variable in common"):
        compare(lorenz_sweep.path, speedy_run.path)
