"""The `[estimate]` section of a configuration file."""

from pathlib import Path
from typing import Any, Literal

from pydantic import Field, field_validator

from pipeline.errors import InputError
from pipeline.experiment.config import Config
from pipeline.experiment.loading import Overrides, build_config, read_table, validate_section
from pipeline.settings import Settings

__all__ = ["EstimateSettings", "Range", "load_estimate"]

MAX_PARAMETERS = 20

Estimator = Literal["nelder-mead", "grid", "de", "em", "sequential-em", "augmentation", "eppes", "de-eppes"]
ObjectiveName = Literal["likelihood", "local-likelihood", "withheld", "spread-skill", "forecast"]


class Range(Settings):
    """Where one parameter is looked for."""

    start: float | None = None
    """Default: the configured value."""
    low: float | None = None
    """Default: a third of a positive start."""
    high: float | None = None
    """Default: three times a positive start."""
    scale: Literal["linear", "log"] | None = None
    """Default: log for a positive range that spans a factor of 4 or more."""


class EstimateSettings(Settings):
    method: Estimator = "nelder-mead"
    """How to estimate."""
    objective: ObjectiveName | None = None
    """What a search optimises. Default: the likelihood, in its local form for a localized filter."""
    parameters: dict[str, Range] = Field(default_factory=dict)
    """`alpha`, `beta`, or any real-valued key of `[model]` or `[method]`. Default: alpha."""
    cycles: int | None = Field(None, ge=2)
    """Estimate on this many first cycles, and check the result on the rest. Default: all."""
    iterations: int | None = Field(None, ge=1, le=100_000)
    """At most this many grids, simplex steps, generations or EM steps."""
    tolerance: float = Field(0.003, gt=0, lt=1)
    """Stop at this precision: a share of each range, or for EM of each value."""
    points: int = Field(9, ge=3, le=10_001)
    """Of the first grid, along each range."""
    population: int | None = Field(None, ge=8, le=100_000)
    """Candidates at a time in de, eppes and de-eppes."""
    spread: float = Field(0.15, gt=0, le=1)
    """Of the first parameters of augmentation and EPPES, as a share of each range."""
    lead: int | None = Field(None, ge=1, le=1000)
    """Length in cycles of the forecasts of the objectives forecast and spread-skill."""
    model_error: Literal["scaled", "diagonal", "full", "fixed"] = "scaled"
    """EM: the form of Q."""
    observation_error: bool = False
    """EM: also estimate R, as one error for each observed variable."""
    first_background: bool = False
    """EM: also estimate the first ensemble's mean and covariance."""
    accelerate: bool = True
    """EM: extrapolate the steps wherever that raises the likelihood."""

    @field_validator("parameters", mode="before")
    @classmethod
    def _by_dotted_key(cls, given: Any) -> Any:
        """Names alone, or tables by name; the dots of a name may be quoted or not."""
        if isinstance(given, str):
            given = given.strip("[]").replace(",", " ").split()
        if isinstance(given, list | tuple) and all(isinstance(name, str) for name in given):
            given = {name: {} for name in given}
        if not isinstance(given, dict):
            raise ValueError(
                'should be a list of names, or tables such as "model.forcing" = { low = 4, high = 12 }'
            )
        ranges = _ranges(given, "")
        if len(ranges) > MAX_PARAMETERS:
            raise ValueError(f"at most {MAX_PARAMETERS} can be estimated together")
        return {
            name: validate_section(Range, table, f"estimate.parameters.{name}.")
            for name, table in ranges.items()
        }


def _ranges(table: dict[str, Any], prefix: str) -> dict[str, dict[str, Any]]:
    ranges: dict[str, dict[str, Any]] = {}
    for key, value in table.items():
        value = value.model_dump(exclude_none=True) if isinstance(value, Range) else value
        if isinstance(value, dict):
            for name, inner in (_ranges(value, f"{prefix}{key}.") or {prefix + key: {}}).items():
                ranges[name] = ranges.get(name, {}) | inner
        elif prefix and (
            key in Range.model_fields or prefix not in ("model.", "method.", "model.parameters.")
        ):
            ranges.setdefault(prefix[:-1], {})[key] = value
        else:
            raise InputError(
                f"estimate.parameters.{prefix}{key} should be a table, such as {{ low = 1, high = 3 }}"
            )
    return ranges


def load_estimate(
    path: str | Path | None = None, settings: Overrides = ()
) -> tuple[Config, EstimateSettings]:
    """The experiment of a file and its `[estimate]` section, with `settings` as in `load_config`."""
    table = read_table(path, settings)
    if not isinstance(table.get("estimate", {}), dict):
        raise InputError(f"estimate is a section; did you mean estimate.method = {table['estimate']!r}?")
    return build_config(table), validate_section(EstimateSettings, table.get("estimate", {}), "estimate.")
