"""Scores, tables and figures."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pipeline.report.summary import skill_ratios, skill_score
from pipeline.report.terminal import error_table

if TYPE_CHECKING:
    from pipeline.report.comparison import compare
    from pipeline.report.document import export_report, write_report
    from pipeline.report.verdict import ranking_text

__all__ = [
    "compare",
    "error_table",
    "export_report",
    "ranking_text",
    "skill_ratios",
    "skill_score",
    "write_report",
]

# These read run folders through pipeline.experiment, which itself imports the scores from here.
_ON_DEMAND = {
    "compare": "comparison",
    "ranking_text": "verdict",
    "export_report": "document",
    "write_report": "document",
}


def __getattr__(name: str) -> Any:
    if name not in _ON_DEMAND:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_ON_DEMAND[name]}"), name)
