"""Scores, tables and figures."""

from pipeline.report.summary import skill_ratios, skill_score
from pipeline.report.terminal import error_table

__all__ = ["error_table", "skill_ratios", "skill_score"]
