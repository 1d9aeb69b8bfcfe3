"""The full state of an ensemble, and the error for one that has left the physical range."""

from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from speedy.grid import Grid

__all__ = ["FLUXES", "BlowUpError", "ImplausibleStateError", "State"]

#: What `Model.run(..., fluxes=True)` averages, with units. Heat fluxes point as their names say.
FLUXES = {
    "rain": "g m-2 s-1",
    "top_net_shortwave": "W m-2",
    "outgoing_longwave": "W m-2",
    "surface_net_shortwave": "W m-2",
    "surface_net_longwave_up": "W m-2",
    "sensible_heat_up": "W m-2",
    "latent_heat_up": "W m-2",
    "near_surface_temperature": "K",
}
RADIATION_MAPS, SHORTWAVE_STEPS = 45, 3
#: The arrays that an exact restart needs, and their dimensions after the member.
ARRAYS = {
    "air": ("time_level", "spectral_variable", "coefficient", "part", "layer"),
    "log_ps": ("time_level", "coefficient", "part"),
    "slabs": ("slab_map", "lat", "lon"),
    "pace": ("pace_item",),
    "radiation": ("radiation_map", "lat", "lon"),
    "pattern": ("coefficient", "part", "layer"),
    "generators": (),
}


class ImplausibleStateError(ValueError):
    """Fields have holes, or values that no atmosphere has."""


class BlowUpError(ArithmeticError):
    """`member` (from 0) left the physical range at `time`, first in `variable`."""

    def __init__(self, member: int, time: datetime, variable: str) -> None:
        super().__init__(member, time, variable)
        self.member, self.time, self.variable = member, time, variable

    def __str__(self) -> str:
        return (
            f"member {self.member} blew up at {self.time:%Y-%m-%dT%H:%M}: its {self.variable} is out of range"
        )


@dataclass(frozen=True, eq=False, repr=False)
class State:
    """Made by a `Model`, and never changed. Only the attributes documented here are public."""

    time: datetime  #: of the older leapfrog level, which is the model's output
    grid: Grid
    air: np.ndarray  # vorticity, divergence, T and q (g/kg), spectral
    log_ps: np.ndarray
    slabs: np.ndarray  # land and ice temperature, and the heat that each has taken up today
    pace: np.ndarray  # the parts into which the step is cut, and the fastest wind
    steps_done: int | None = None  # None until there is a second level
    radiation: np.ndarray | None = None  # only between shortwave steps
    pattern: np.ndarray | None = None  # of SPPT
    generators: np.ndarray | None = None
    rain: np.ndarray | None = None  #: mm in the run that led here, on (member, lat, lon)
    fluxes: dict[str, np.ndarray] = field(
        default_factory=dict
    )  #: means over that run, if it was asked for them

    def __repr__(self) -> str:
        return f"State({self.members} members at {self.grid.resolution}, {self.time.isoformat()})"

    @property
    def members(self) -> int:
        return len(self.air)

    @property
    def memory(self) -> dict[str, np.ndarray]:
        """What the fields do not hold. Give it to `Model.from_fields` to go on after changing them."""
        return self.arrays("slabs", "pattern", "generators")

    @property
    def land_temperature(self) -> np.ndarray:
        """K, on (member, lat, lon)."""
        return self.slabs[:, 0]

    @property
    def ice_temperature(self) -> np.ndarray:
        """K, on (member, lat, lon)."""
        return self.slabs[:, 1]

    def arrays(self, *names: str) -> dict[str, np.ndarray]:
        return {name: array for name in names or ARRAYS if (array := getattr(self, name)) is not None}

    def copy(self) -> "State":
        copies: dict = {name: array.copy() for name, array in self.arrays().items()}
        return replace(self, **copies)


def coefficient_indices(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Order m and degree l of each stored coefficient. Those with l beyond the truncation are zero."""
    counts = 2 * ((grid.truncation + 3 - np.arange(grid.truncation + 1)) // 2)
    orders = np.repeat(np.arange(counts.size), counts)
    return orders, orders + np.arange(orders.size) - (np.cumsum(counts) - counts)[orders]
