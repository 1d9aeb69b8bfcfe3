"""The day's surface fields on the model's grid."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pipeline.ingest.horizontal import regrid
from pipeline.ingest.quantities import SURFACE
from pipeline.ingest.records import Map
from pipeline.ingest.snapshot import Snapshot
from speedy import Grid

_FREEZING_SEA_K = 271.2
_OPEN_WATER_ICE_FRACTION = 0.05
_ICE_SHEET_SOIL_MARKER = 0.95  # NCEP writes 1 on ice sheets; real soils stay below 0.8
_WETTEST_NCEP_SOIL = 0.48  # wetter points, along the ice edge, are blended with the marker
_BOUNDS = {
    "sst": (_FREEZING_SEA_K, np.inf),
    "sea_ice": (0, 1),
    "snow": (0, np.inf),
    "soil_water": (0, 1),
    "soil_water_deep": (0, 1),
    "skin_temperature": (0, np.inf),
}


def surface_fields(snapshot: Snapshot, grid: Grid) -> dict[str, NDArray[np.float64]]:
    """Means over the part of each cell where a field is defined. Splines cannot cross masks."""
    fields = {name: field for name in SURFACE if (field := snapshot.optional(name))}
    if land := snapshot.optional("land"):
        if "sst" not in fields and {"skin_temperature", "sea_ice"} <= fields.keys():
            skin = fields["skin_temperature"]
            fields["sst"] = _where(skin, ~(fields["sea_ice"].nearest(skin) > _OPEN_WATER_ICE_FRACTION))
        for name, field in fields.items():
            if name != "skin_temperature":
                is_land = land.nearest(field) >= 0.5
                fields[name] = _where(field, ~is_land if name in ("sst", "sea_ice") else is_land)
    for name in fields.keys() & {"soil_water", "soil_water_deep"}:
        if (fields[name].values > _ICE_SHEET_SOIL_MARKER).any():
            fields[name] = _where(fields[name], fields[name].values < _WETTEST_NCEP_SOIL)
    bounded = {
        name: replace(field, values=field.values.clip(*_BOUNDS[name])) for name, field in fields.items()
    }
    if not bounded:
        return {}
    return dict(zip(bounded, regrid(bounded.values(), grid, "conservative"), strict=True))


def _where(field: Map, defined: NDArray[np.bool_]) -> Map:
    return replace(field, values=np.where(defined, field.values, np.nan))
