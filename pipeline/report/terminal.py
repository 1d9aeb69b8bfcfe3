"""A run's error table as plain text."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from pipeline.report.summary import main_scores, rmse_table, skill_ratios, skill_score

if TYPE_CHECKING:
    from pipeline.experiment import Run

__all__ = ["error_table"]

_YARDSTICKS = {"free_run": "the free run", "interpolation": "interpolation"}


def error_table(run: "Run") -> str:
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


def figure(value: float) -> str:
    """Three significant digits, without an exponent; a dash where there is no value."""
    if math.isnan(value):
        return "-"
    return f"{value:.{min(9, max(0, 2 - math.floor(math.log10(abs(value) or 1))))}f}"


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Columns padded to equal width: the first to the left, the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows]
