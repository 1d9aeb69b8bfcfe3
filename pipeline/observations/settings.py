"""The `[observations]` section of a configuration."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator, model_validator

from pipeline.settings import Settings

__all__ = ["ObservationSettings"]

GRID_NETWORKS = ("grid", "random")
REAL_NETWORKS = ("igra", "file")
SOUNDINGS_FOLDER = "igra"  # in the archive
STANDARD_LEVELS_HPA = (925.0, 850.0, 700.0, 500.0, 300.0, 200.0, 100.0, 30.0)


class ObservationSettings(Settings):
    network: Literal["grid", "random", "radiosondes", "igra", "file"] = "grid"
    """The truth at regular or random points or at radiosonde stations; real soundings; your own table."""
    stride: int = Field(2, ge=1, le=1_000_000)
    """grid: observe the points whose zero-based indices are multiples of this."""
    share: float = Field(0.25, gt=0, le=1)
    """random: the share of the horizontal points that is observed."""
    redraw: bool = False
    """random: draw new points in every cycle."""
    stations: Path | None = None
    """radiosondes, igra: an IGRA2 station list or a CSV table. Default: NOAA's list, downloaded."""
    files: tuple[Path, ...] = ()
    """igra, file: files, folders or patterns. Default for igra: the folder igra in the archive."""
    levels: tuple[Annotated[float, Field(ge=1, le=1100)], ...] = Field(
        STANDARD_LEVELS_HPA, min_length=1, max_length=200
    )
    """radiosondes, igra: the pressures that are used, in hPa."""
    hours: tuple[Annotated[int, Field(ge=0, le=23)], ...] = ()
    """radiosondes: the hours (UTC) of the launches. Default: every cycle."""
    variables: tuple[str, ...] = ()
    """What is observed. Default: every variable of the model."""
    errors: dict[str, Annotated[float, Field(ge=1e-12, le=1e12)]] = Field(default_factory=dict)
    """Standard deviations by variable, in K, m/s, g/kg and hPa. Default: 1 on the grid, else by level."""
    error_factors: dict[str, Annotated[float, Field(ge=1e-6, le=1e6)]] = Field(default_factory=dict)
    """By variable: the method assumes errors this many times as large. Simulated noise stays as it is."""
    withheld: Annotated[float, Field(ge=0, lt=1)] | tuple[str, ...] = 0.0
    """The share of the sites, or the names of the stations, kept from the method and used to score it."""
    gamma: float = Field(1.0, ge=1, le=9)
    """grid, random (not SPEEDY): observe x/2 · (|x/2|^(γ−1) + 1), which is x itself for 1."""
    leap: bool = False
    """grid, random: also observe the second leapfrog level."""
    record: bool = True
    """Write every observation, with its background, analysis and fate, to the run folder."""

    @field_validator("variables", "levels", "hours", mode="before")
    @classmethod
    def _split_words(cls, value: Any) -> Any:
        if isinstance(value, str):
            return value.strip("[]").replace(",", " ").split()
        return [value] if isinstance(value, int | float) else value

    @field_validator("files", mode="before")
    @classmethod
    def _one_file(cls, value: Any) -> Any:
        return [value] if isinstance(value, str | Path) else value

    @model_validator(mode="after")
    def _keys_suit_the_network(self) -> "ObservationSettings":
        if self.leap and self.network not in GRID_NETWORKS:
            raise ValueError(f"leap needs the network grid or random, not {self.network}")
        if isinstance(self.withheld, tuple) and self.network in GRID_NETWORKS:
            raise ValueError(f"a {self.network} network has no named stations; withheld must be a share")
        if self.network == "file" and not self.files:
            raise ValueError('the network "file" needs observations.files, a CSV or NetCDF table')
        if self.files and self.network not in REAL_NETWORKS:
            raise ValueError('files are read only by network = "file" or "igra"; set one of them')
        if self.stations and self.network not in ("radiosondes", "igra"):
            raise ValueError('stations are read only by network = "radiosondes" or "igra"; set one of them')
        return self


def describe_network(settings: Mapping[str, Any]) -> str:
    """A few words on the network of a configuration that is given by dotted keys."""
    section = {key.removeprefix("observations."): value for key, value in settings.items()}
    words = {
        "grid": f"grid network with stride {section['stride']}",
        "random": f"random network of {100 * section['share']:g} % of the points"
        + (", drawn anew in every cycle" if section["redraw"] else ""),
        "radiosondes": "simulated radiosondes at real stations",
        "igra": "real IGRA2 soundings",
        "file": "observations from a table",
    }[section["network"]]
    withheld = section["withheld"]
    if not withheld:
        return words
    share = f"{100 * withheld:g} % of the sites" if isinstance(withheld, float) else ", ".join(withheld)
    return f"{words}, {share} withheld"
