"""What an estimator hands back."""

from dataclasses import dataclass, field
from typing import Any

from pipeline.experiment import Config

__all__ = ["Estimate"]


@dataclass
class Estimate:
    config: Config
    """The experiment with the estimates in place, ready to run."""
    values: dict[str, Any]
    """By parameter: a number, or nested lists for a vector or a matrix."""
    uncertainty: dict[str, Any]
    """Standard errors of the same shapes; None where the record cannot give one."""
    start: dict[str, Any]
    history: list[dict[str, float]]
    """A row for each evaluation, iteration or window, with the parameters and the objective."""
    method: str = ""
    objective: str = ""
    score: float | None = None
    """The objective at the estimate."""
    converged: bool = True
    notes: list[str] = field(default_factory=list)
    check: dict[str, Any] | None = None
    """The objective on the later cycles that the estimate never saw: as configured, and as estimated."""
