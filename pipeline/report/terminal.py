"""A run's error table as plain text."""

from pipeline.experiment import Run
from pipeline.plain_tables import aligned, figure
from pipeline.scores.summary import main_scores, rmse_table, skill_ratios, skill_score

__all__ = ["error_table"]

_YARDSTICKS = {"free_run": "the free run", "interpolation": "interpolation"}


def error_table(run: Run) -> str:
    """RMSE per variable and level, headed by the source and the dates."""
    summary = run.summary
    if summary.empty:
        return "\n".join([*run.heading, "", *(f"Note: {note}" for note in run.notes)])
    table = rmse_table(summary)
    rmse = table.reindex(columns=["background", "analysis", *_YARDSTICKS])
    analyses = main_scores(summary).query("estimate == 'analysis'")
    rows = [["variable", "level", "unit", "background", "analysis", "spread", "free run", "interpolation"]]
    for line in analyses.itertuples():
        background, analysis, free_run, interpolation = rmse.loc[line.variable, line.level]
        scores = map(figure, (background, analysis, line.spread, free_run, interpolation))
        rows.append([line.variable, str(line.level or ""), line.unit, *scores])
    if "smoothed" in table:
        rows[0].append("smoothed")
        for row, line in zip(rows[1:], analyses.itertuples(), strict=True):
            row.append(figure(table["smoothed"].loc[line.variable, line.level]))
    verdicts = []
    for yardstick, name in _YARDSTICKS.items():
        if (score := skill_score(summary, yardstick)) is not None:
            ratios = skill_ratios(summary, yardstick)
            parts = ", ".join(f"{variable} {ratio:.2f}" for variable, ratio in ratios.items())
            verdicts.append(
                f"Analysis error over that of {name}: {score:.3f}" + f" ({parts})" * (len(ratios) > 1)
            )
    return "\n".join(
        [*run.heading, "", *aligned(rows), "", *verdicts, *(f"Note: {note}" for note in run.notes)]
    )
