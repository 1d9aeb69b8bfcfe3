"""The simulated weather as NCEP would publish it: GRIB messages in its order, and their index."""

from dataclasses import dataclass, replace
from functools import cache

import eccodes
import numpy as np

from tests.pipeline.ingest import weather

V16_LEVELS = (0.01, 0.02, 0.04, 0.07, 0.1, 0.2, 0.4, 0.7, 1, 2, 3, 5, 7, 10, 15, 20, 30, 40, 50, 70)
V16_LEVELS += (*range(100, 901, 50), 925, 950, 975, 1000)
FEW_LEVELS = (5, *sorted(weather.LEVELS))
#: The index's name, the GRIB2 parameter, the GRIB1 parameter and the weather's name (None: not read).
_ALOFT = [
    ("HGT", (0, 3, 5), 7, None),
    ("TMP", (0, 0, 0), 11, "t"),
    ("RH", (0, 1, 1), 52, "r"),
    ("SPFH", (0, 1, 0), 51, "q"),
    ("VVEL", (0, 2, 8), 39, None),
    ("UGRD", (0, 2, 2), 33, "u"),
    ("VGRD", (0, 2, 3), 34, "v"),
    ("ABSV", (0, 2, 10), 41, None),
]
_MORE_ALOFT = [
    (name, (0, 1, number), 0, None)
    for name, number in {"CLMR": 22, "ICMR": 23, "RWMR": 24, "SNMR": 25, "GRLE": 32}.items()
] + [("TCDC", (0, 6, 1), 0, None), ("DZDT", (0, 2, 9), 0, None), ("O3MR", (0, 14, 192), 0, None)]
_GROUND = [
    ("PRES", (0, 3, 0), 1, "sp", None),
    ("HGT", (0, 3, 5), 7, "orog", None),
    ("TMP", (0, 0, 0), 11, "skt", None),
    ("SOILW", (2, 0, 192), 144, "swvl1", (0, 10)),
    ("SOILW", (2, 0, 192), 144, "swvl2", (10, 40)),
    ("SOILW", (2, 0, 192), 144, None, (40, 100)),
    ("WEASD", (0, 1, 13), 65, "sdwe", None),
    ("CAPE", (0, 7, 6), 157, None, None),
    ("LAND", (2, 0, 0), 81, "lsm", None),
    ("ICEC", (10, 2, 0), 91, "siconc", None),
]
COMPLEX = "grid_complex_spatial_differencing"


@dataclass(frozen=True)
class Message:
    labels: tuple[str, ...]
    data: bytes


def messages(time, step=7.5, *, full=False, edition=2, packing="grid_simple", with_q=True):
    """One cycle. `full` gives the 41 levels and 700 fields of GFS v16. Only `ps` and T at 500 hPa move."""

    def message(label, numbers, name, level, moves=False):
        when = time if moves else weather.TIME
        data = _encode(name, numbers[edition == 1], level, when, step, edition, packing)
        return Message((label,), _dated(data, time, edition))

    result = [
        message(f"{label}:{level:g} mb", numbers, name, level, (name, level) == ("t", 500))
        for level in (V16_LEVELS if full else FEW_LEVELS)
        for label, *numbers, name in _ALOFT + _MORE_ALOFT * full
        if with_q or name != "q"
    ]
    for label, *numbers, name, layer in _GROUND:
        where = f"{layer[0] / 100:g}-{layer[1] / 100:g} m below ground" if layer else "surface"
        repeats = 35 if full and label == "CAPE" else 1
        result += [message(f"{label}:{where}", numbers, name, layer, name == "sp")] * repeats
    return result


def join(parts):
    return b"".join(part.data for part in parts)


def index(parts, time):
    lines, offset = [], 0
    for number, part in enumerate(parts, 1):
        for sub, label in enumerate(part.labels, 1):
            record = f"{number}.{sub}" if len(part.labels) > 1 else number
            lines.append(f"{record}:{offset}:d={time:%Y%m%d%H}:{label}:anl:\n")
        offset += len(part.data)
    return "".join(lines).encode()


def with_shared_winds(parts):
    """u and v in one message, which repeats its sections 4 to 7."""
    result = []
    for part in parts:
        if not part.labels[0].startswith("VGRD"):
            result.append(part)
            continue
        u, position = result.pop(), 16
        while part.data[position + 4] != 4:
            position += int.from_bytes(part.data[position : position + 4])
        body = u.data[16:-4] + part.data[position:]
        result.append(
            replace(u, labels=u.labels + part.labels, data=u.data[:8] + (len(body) + 16).to_bytes(8) + body)
        )
    return result


def changed(part, values=None, **keys):
    """A message with other keys, or with a function applied to its values."""
    handle = eccodes.codes_new_from_message(part.data)
    before = eccodes.codes_get_values(handle)
    for key, value in keys.items():
        eccodes.codes_set(handle, key, value)
    if values:
        eccodes.codes_set_values(handle, values(before))
    data = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return replace(part, data=data)


def _dated(data, time, edition):
    if edition == 2:
        return data[:28] + time.year.to_bytes(2) + bytes([time.month, time.day, time.hour]) + data[33:]
    century, year = divmod(time.year - 1, 100)
    return (
        data[:20]
        + bytes([year + 1, time.month, time.day, time.hour])
        + data[24:32]
        + bytes([century + 1])
        + data[33:]
    )


@cache
def _template(edition, step):
    lat, lon = weather.regular_grid(step)
    handle = eccodes.codes_grib_new_from_samples(f"regular_ll_sfc_grib{edition}")
    keys = {"deleteLocalDefinition": 1, "centre": 7, "Ni": lon.size, "Nj": lat.size}
    keys |= {"latitudeOfFirstGridPointInDegrees": 90.0, "latitudeOfLastGridPointInDegrees": -90.0}
    keys |= {"longitudeOfFirstGridPointInDegrees": 0.0, "longitudeOfLastGridPointInDegrees": float(lon[-1])}
    keys |= {"iDirectionIncrementInDegrees": float(step), "jDirectionIncrementInDegrees": float(step)}
    for key, value in keys.items():
        eccodes.codes_set(handle, key, value)
    eccodes.codes_set_values(handle, np.zeros(lat.size * lon.size))
    return handle


def _level_keys(level, edition):
    if edition == 1:
        if isinstance(level, tuple):
            return {"indicatorOfTypeOfLevel": 112, "topLevel": level[0], "bottomLevel": level[1]}
        return {"indicatorOfTypeOfLevel": 100 if level else 1, "level": level or 0}
    if isinstance(level, tuple):
        surfaces = {"First": (106, 2, level[0]), "Second": (106, 2, level[1])}
    else:
        surfaces = {"First": (100, 0, round(100 * level)) if level else (1, 0, 0)}
    return {
        f"{key}Of{which}FixedSurface": value
        for which, values in surfaces.items()
        for key, value in zip(("type", "scaleFactor", "scaledValue"), values, strict=True)
    }


@cache
def _encode(name, parameter, level, time, step, edition, packing):
    lat, lon = weather.regular_grid(step)
    if name in weather.GROUND_UNITS:
        values = weather.ground(name, lat, lon, time)
    elif name:
        values = weather.aloft(name, max(level, 7), lat, lon, time)
    else:
        values = weather.aloft("t", 500, lat, lon)
    handle = eccodes.codes_clone(_template(edition, step))
    if edition == 1:
        keys = {"table2Version": 2, "indicatorOfParameter": parameter}
    else:
        keys = dict(zip(("discipline", "parameterCategory", "parameterNumber"), parameter, strict=True))
    keys |= _level_keys(level, edition) | {"bitmapPresent": int(np.isnan(values).any()), "missingValue": 1e9}
    for key, value in (keys | {"bitsPerValue": 16}).items():
        eccodes.codes_set(handle, key, value)
    eccodes.codes_set_values(handle, np.nan_to_num(values, nan=1e9).ravel())
    if packing != "grid_simple":
        eccodes.codes_set(handle, "packingType", packing)
    data = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return data
