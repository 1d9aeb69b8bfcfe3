"""Fields as small PNG images, and the coastlines that go over them."""

import base64
import struct
import zlib
from functools import cache
from importlib import resources

import numpy as np

from pipeline.geometry import Array
from pipeline.report.figures import Map, Scale

MAP_PIXELS = (240, 480)


def world_pixels(panel: Map) -> Array:
    """The field from 90°S and 180°W, by cubic interpolation to the centres of MAP_PIXELS."""
    lat, lon, (height, width) = np.asarray(panel.lat, float), np.asarray(panel.lon, float), MAP_PIXELS
    rows = np.interp((np.arange(height) + 0.5) * 180 / height - 90, lat, np.arange(lat.size))
    columns = ((np.arange(width) + 0.5) * 360 / width - 180 - lon[0]) * lon.size / 360
    along_lon = _cubic(np.asarray(panel.values, np.float32).T, columns, "wrap")
    return _cubic(np.ascontiguousarray(along_lon.T), rows, "clip")


def _cubic(values: Array, places: Array, mode: str) -> Array:
    """Catmull-Rom interpolation between the rows."""
    below = np.floor(places).astype(int)
    t = (places - below).astype(np.float32)[:, None]
    weights = t * (t * (2 - t) - 1), t * t * (3 * t - 5) + 2, t * (t * (4 - 3 * t) + 1), t * t * (t - 1)
    rows = (values.take(below + step, axis=0, mode=mode) for step in (-1, 0, 1, 2))  # type: ignore[call-overload]
    return np.asarray(sum(weight / 2 * row for weight, row in zip(weights, rows, strict=True)))


def png_address(values: Array, scale: Scale) -> str:
    """A `data:` address of the values' bands, the first row at the bottom. NaN is transparent."""
    colours, missing = scale.colours, np.isnan(values)
    pixels = np.where(missing, len(colours), scale.bands(values)).astype(np.uint8)[::-1]
    height, width = pixels.shape
    depth = 4 if len(colours) + missing.any() <= 16 else 8
    if depth == 4:
        pixels = np.pad(pixels, ((0, 0), (0, width % 2)))
        pixels = (pixels[:, ::2] << 4 | pixels[:, 1::2]).astype(np.uint8)
    chunks = {
        b"IHDR": struct.pack(">IIBBBBB", width, height, depth, 3, 0, 0, 0),
        b"PLTE": bytes.fromhex("".join(colour[1:] for colour in colours)) + bytes(3 * int(missing.any())),
        **({b"tRNS": b"\xff" * len(colours) + b"\0"} if missing.any() else {}),
        b"IDAT": zlib.compress(np.pad(pixels, ((0, 0), (1, 0))).tobytes(), 4),
        b"IEND": b"",
    }
    data = b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
        for kind, body in chunks.items()
    )
    return "data:image/png;base64," + base64.b64encode(data).decode()


@cache
def coastlines() -> list[Array]:
    """Lines of (longitude, latitude) from 180°W to 180°E: where the shipped land fraction is one half."""
    import netCDF4
    from contourpy import contour_generator

    with (
        resources.as_file(resources.files("speedy") / "data" / "boundary.nc") as path,
        netCDF4.Dataset(path) as file,
    ):
        land, lat, lon = (
            np.asarray(file[f"fine_{name}"][:], float) for name in ("land_fraction", "lat", "lon")
        )
    order = (np.arange(lon.size + 1) + lon.size // 2) % lon.size
    lines = contour_generator(np.linspace(-180, 180, order.size), lat, land[:, order]).lines(0.5)
    return [np.asarray(line) for line in lines]


def site_places(panel: Map) -> Array:
    """(longitude, latitude) of the sites, in the range of the coastlines."""
    lat, lon = np.asarray([] if panel.sites is None else panel.sites, float).reshape(-1, 2).T
    return np.column_stack([(lon + 180) % 360 - 180, lat])


LON_TICKS = [(-120, "120°W"), (-60, "60°W"), (0, "0°"), (60, "60°E"), (120, "120°E")]
LAT_TICKS = [(-60, "60°S"), (-30, "30°S"), (0, "0°"), (30, "30°N"), (60, "60°N")]
