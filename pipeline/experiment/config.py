"""The settings of an experiment."""

import re
from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Any, Literal

import tomli_w
from pydantic import Field, SerializeAsAny, field_validator, model_validator

from pipeline.errors import InputError
from pipeline.experiment.first_moments import check_moments
from pipeline.methods import Method
from pipeline.methods.catalogue import refusal
from pipeline.models import Model
from pipeline.observations.settings import GRID_NETWORKS, REAL_NETWORKS, ObservationSettings
from pipeline.settings import Settings, suggestion
from pipeline.times import parse_time

__all__ = ["Config"]

FORMAT_VERSION = 1
MAX_CYCLES = 10_000_000
MAX_MEMBERS = 100_000
_NOT_TEXT = re.compile(
    r"[\x00-\x1f\ud800-\udfff]"
)  # control characters, and what the locale could not decode


def _whole_hour(value: Any) -> datetime | None:
    try:
        time = None if value is None else parse_time(value if isinstance(value, date) else str(value))
    except InputError as error:
        raise ValueError(str(error)) from None
    if time and (time.minute or time.second or not 1800 <= time.year <= 2200):
        raise ValueError("should be a whole hour of the years 1800 to 2200")
    return time


class TruthSettings(Settings):
    source: Literal["archive", "twin", "sample", "none"] = "archive"
    """Real analyses, a run of the same model, the bundled state evolved by a finer model, or no truth."""
    archive: Path = Path("data/archive")
    """The folder that `speedy-da ingest` fills."""
    start: datetime | None = None
    """Time of cycle 0 (UTC). Default: the window that ends with the newest analysis."""
    model: SerializeAsAny[Model] | None = None
    """For an imperfect twin: the settings, or the name, in which the truth differs from `[model]`."""

    @field_validator("archive", mode="before")
    @classmethod
    def _any_name_is_a_folder(cls, value: Any) -> Any:
        if isinstance(value, str) and (not value or "\0" in value):
            raise ValueError("should name a folder")
        return str(value) if isinstance(value, int | date) else value

    @field_validator("start", mode="before")
    @classmethod
    def _read_time(cls, value: Any) -> datetime | None:
        return _whole_hour(value)


class CycleSettings(Settings):
    count: Annotated[int, Field(ge=1, le=MAX_CYCLES)] | Literal["all"] = 30
    """Number of analyses; "all" begins at the oldest archived time and continues through new ones."""
    hours: int | None = Field(None, ge=1, le=720)
    """Hours between analyses (SPEEDY; default 6)."""
    steps: int | None = Field(None, ge=1, le=1_000_000)
    """Model steps between analyses (Lorenz models)."""
    spinup: int = Field(8, ge=0)
    """First cycles, left out of the summary."""


class EnsembleSettings(Settings):
    size: int = Field(80, ge=2, le=MAX_MEMBERS)
    """Number of members."""
    start: Literal["truth", "climate"] = "truth"
    """The first true state, perturbed; or states of the model's climate, which know nothing of it."""
    mean: tuple[float, ...] | None = None
    """Shift the first members to this mean, in the model's units."""
    covariance: tuple[tuple[float, ...], ...] | None = None
    """Stretch the first members to this covariance."""
    keep: tuple[datetime, ...] | Literal["all"] = ()
    """Times whose analysis ensembles are kept for `speedy-da forecast --from`. The last one always is."""

    @field_validator("keep", mode="before")
    @classmethod
    def _read_times(cls, value: Any) -> Any:
        if value == "all":
            return value
        words = value.strip("[]").replace(",", " ").split() if isinstance(value, str) else value
        return [_whole_hour(word) for word in (words if isinstance(words, list | tuple) else [words])]


class Config(Settings):
    """Every value of an experiment. `load_config` makes one, with the defaults of the chosen model."""

    format_version: Literal[1] = 1
    """Of this file's layout."""
    seed: int = Field(0, ge=0, lt=2**63)
    """Fixes every random number of the run."""
    model: SerializeAsAny[Model]
    truth: TruthSettings = Field(default_factory=TruthSettings)
    cycle: CycleSettings = Field(default_factory=CycleSettings)
    ensemble: EnsembleSettings = Field(default_factory=EnsembleSettings)
    observations: ObservationSettings = Field(default_factory=ObservationSettings)
    method: SerializeAsAny[Method]

    @model_validator(mode="after")
    def _sections_agree(self) -> "Config":
        known = self.model.geometry.variables
        for key in ("variables", "errors", "error_factors"):
            for name in getattr(self.observations, key):
                if name not in known:
                    raise InputError(f"observations.{key}: no variable {name!r}; {suggestion(name, known)}")
        ensemble = self.ensemble
        check_moments(ensemble.mean, ensemble.covariance, self.model.geometry.size, ensemble.size)
        used, unused = ("hours", "steps") if self.model.dated else ("steps", "hours")
        if getattr(self.cycle, unused) is not None:
            raise InputError(f"cycle.{unused} does not apply to {self.model.name}; set cycle.{used}")
        if not self.model.dated and (self.truth.source != "twin" or self.truth.start):
            raise InputError(f'{self.model.name} has no dates: it needs truth.source = "twin" and no start')
        if self.model.dated and self.observations.gamma != 1:
            raise InputError(
                f"observations.gamma does not apply to {self.model.name}, whose values have units"
            )
        if reason := self.method.obstacle(self.model):
            raise InputError(refusal(self.method, self.model, reason))
        if self.truth.model is not None:
            _require_twin_of(self.model, self.truth.model, self.truth.source)
        if self.observations.network not in GRID_NETWORKS and not hasattr(self.model, "resolution"):
            raise InputError(
                f'{self.model.name} is not on the Earth: observations.network is "grid" or "random"'
            )
        if self.ensemble.keep and not self.model.dated:
            raise InputError(f"{self.model.name} has no dates; leave ensemble.keep out")
        if self.truth.source == "none":
            _require_no_need_of_truth(self)
        if self.cycle.count == "all" and self.truth.source not in ("archive", "none"):
            raise InputError('cycle.count = "all" needs truth.source = "archive"; give a number')
        return self

    @model_validator(mode="after")
    def _can_be_stored(self) -> "Config":
        for key, value in self.values().items():
            for text in value if isinstance(value, list) else [value]:
                if isinstance(text, str) and _NOT_TEXT.search(text):
                    raise InputError(
                        f"{key} = {text!r:.200} holds bytes that are not text here; "
                        "rename it, or set LANG=C.UTF-8"
                    )
        return self

    def table(self) -> dict[str, Any]:
        """The values as nested dictionaries, without the unset ones."""
        return self.model_dump(mode="json", exclude_none=True)

    def values(self) -> dict[str, Any]:
        """The values by dotted key."""
        return flatten(self.table())

    def to_toml(self) -> str:
        return tomli_w.dumps(self.table())


def _require_no_need_of_truth(config: Config) -> None:
    if config.observations.network not in REAL_NETWORKS:
        raise InputError(
            'truth.source = "none" needs real observations: observations.network "igra" or "file"'
        )
    if config.ensemble.start != "climate":
        raise InputError('truth.source = "none" has no state to start from; set ensemble.start = "climate"')


def _require_twin_of(model: Model, truth: Model, source: str) -> None:
    """The truth may have more fields than the forecast model, after those that they share."""
    if source != "twin":
        raise InputError('truth.model needs truth.source = "twin"')
    ours, theirs = model.geometry, truth.geometry
    if ours.shape[1:] != theirs.shape[1:] or ours.fields != theirs.fields[: len(ours.fields)]:
        raise InputError(
            f"truth.model: the state of {truth.name} ({theirs.point_count} points) does not contain that of "
            f"{model.name} ({ours.point_count} points); give both the same size and variables"
        )


def flatten(table: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in table.items():
        flat |= flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return flat
