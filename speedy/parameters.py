"""The constants of the physics and the diffusion that can be changed, member by member."""

import math
from dataclasses import dataclass, fields
from numbers import Real

__all__ = ["Parameters"]

_DIFFUSION_HOURS = {"t21": 2.4, "t30": 2.4, "t47": 0.5, "t63": 0.5, "t106": 0.1}
_FRACTIONS = ("humidity", "albedo")


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """The defaults are those of the standard model. The order is that of fortran/model/parameters.f90."""

    convection_hours: float = 6.0  #: relaxation time of deep convection
    convection_humidity: float = 0.9  #: relative humidity of the boundary layer that convection leaves
    entrainment: float = 0.5  #: total, relative to the mass flux at cloud base
    secondary_flux: float = 0.8  #: into dry layers, relative to the mass flux at cloud base
    condensation_hours: float = 4.0  #: relaxation time of large-scale condensation
    condensation_humidity: float = 0.9  #: relative humidity at which it begins, at σ = 1
    cloud_humidity: float = 0.3  #: relative humidity at which clouds begin
    cloud_albedo: float = 0.43
    stratiform_albedo: float = 0.5
    co2_absorptivity: float = 6.0  #: per 1000 hPa
    land_drag: float = 2.4e-3
    sea_drag: float = 1.0e-3
    land_exchange: float = 1.2e-3  #: coefficient for heat and moisture
    sea_exchange: float = 0.9e-3
    gust_speed: float = 5.0  #: m/s
    shallow_convection_hours: float = 6.0
    moisture_diffusion_hours: float = 24.0  #: in the vertical
    diffusion_hours: float | None = None  #: ∇⁸ of vorticity and T at the truncation; None: by resolution
    divergence_diffusion_hours: float | None = None  #: the same for divergence and humidity
    stratosphere_diffusion_hours: float = 12.0  #: ∇² in the top layer
    stratosphere_drag_hours: float = 720.0  #: on the top layer's zonal-mean wind

    def __post_init__(self) -> None:
        for field in fields(self):
            name, value = field.name, getattr(self, field.name)
            if value is None and field.default is None:
                continue
            if not (
                isinstance(value, Real) and 0 < float(value) < (1 if name.endswith(_FRACTIONS) else math.inf)
            ):
                kind = "between 0 and 1" if name.endswith(_FRACTIONS) else "a positive number"
                raise ValueError(f"the parameter {name} must be {kind}, not {value!r}")

    def values(self, resolution: str) -> dict[str, float]:
        """Every constant by name, as used at this resolution."""
        return {
            field.name: getattr(self, field.name) or _DIFFUSION_HOURS[resolution] for field in fields(self)
        }
