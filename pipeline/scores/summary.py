"""Means of the scores over cycles, and the figures derived from them."""

from pathlib import Path

import numpy as np
import pandas as pd

from pipeline.scores.fields import SCORE_COLUMNS

__all__ = ["skill_ratios", "skill_score"]

SKILL_VARIABLES = ("u", "v", "t", "q")
SKILL_LEVELS_HPA = (300, 500, 700, 850, 925)
_KEYS = ["estimate", "variable", "level", "points", "unit"]
_SCORES = ["rmse", "bias", "spread"]
_CHUNK_ROWS = 10_000  # memory must not grow with the length of a run
TEXT_COLUMNS = {"level": "Int64", "unit": str, "variable": str}


def summarise(errors: Path, first_cycle: int) -> pd.DataFrame:
    """The mean of each score in an errors.csv, from `first_cycle` on."""
    totals = pd.DataFrame()
    with pd.read_csv(errors, dtype=TEXT_COLUMNS, chunksize=_CHUNK_ROWS) as chunks:
        for chunk in chunks:
            scored = chunk.loc[chunk["cycle"] >= first_cycle, _KEYS + _SCORES].assign(cycles=1)
            both = scored if totals.empty else pd.concat([totals, scored])
            totals = both.groupby(_KEYS, sort=False, dropna=False).sum(min_count=1).reset_index()
    totals[_SCORES] = totals[_SCORES].div(totals["cycles"], axis=0)
    return totals[list(SCORE_COLUMNS)]


def main_scores(summary: pd.DataFrame) -> pd.DataFrame:
    """The rows for all points; in a run without a truth, those for the withheld observations."""
    points = "all" if (summary["points"] == "all").any() else "withheld"
    return summary[summary["points"] == points].fillna({"level": 0})


def rmse_table(summary: pd.DataFrame) -> pd.DataFrame:
    """RMSE over all points: a row for each variable and level, a column for each estimate."""
    return main_scores(summary).pivot_table("rmse", ["variable", "level"], "estimate", sort=False)


def skill_ratios(summary: pd.DataFrame, yardstick: str = "interpolation") -> dict[str, float]:
    """The analysis RMSE over the yardstick's, by variable, averaged over the five lowest levels."""
    table = rmse_table(summary)
    if yardstick not in table:
        return {}
    ratios = (table["analysis"] / table[yardstick]).dropna()
    low = ratios[ratios.index.get_level_values("level").isin([0, *SKILL_LEVELS_HPA])]
    return {str(name): float(ratio) for name, ratio in low.groupby("variable", sort=False).mean().items()}


def skill_score(summary: pd.DataFrame, yardstick: str = "interpolation") -> float | None:
    """The geometric mean of the ratios of u, v, t and q (of every variable, for other models)."""
    ratios = skill_ratios(summary, yardstick)
    chosen = [ratios[name] for name in SKILL_VARIABLES if name in ratios] or list(ratios.values())
    return float(np.prod(chosen) ** (1 / len(chosen))) if chosen else None
