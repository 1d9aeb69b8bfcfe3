"""Tables, comparisons and pages, made from run folders."""

from pipeline.report.comparison import Comparison, compare
from pipeline.report.document import export_report, write_report
from pipeline.report.terminal import error_table
from pipeline.report.verdict import ranking_text
from pipeline.scores.summary import skill_ratios, skill_score

__all__ = [
    "Comparison",
    "compare",
    "error_table",
    "export_report",
    "ranking_text",
    "skill_ratios",
    "skill_score",
    "write_report",
]
