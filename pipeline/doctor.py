"""What this installation is made of, and whether each part works."""

import platform
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib.metadata import version

__all__ = ["Finding", "examine_installation"]


@dataclass(frozen=True)
class Finding:
    subject: str
    text: str
    is_fine: bool = True


def examine_installation() -> Iterator[Finding]:
    """A part that is broken becomes a finding, and the others are still examined."""
    yield Finding(
        "speedy-da", f"{version('speedy-da')} on Python {platform.python_version()}, {platform.machine()}"
    )
    parts: dict[str, Callable[[], list[Finding]]] = {
        "compiler": _build,
        "ecCodes": _eccodes,
        "NetCDF": _netcdf,
    }
    for subject, examine in parts.items():
        try:
            yield from examine()
        except Exception as error:
            yield Finding(subject, f"does not work ({error}); install speedy-da again", is_fine=False)


def _build() -> list[Finding]:
    import speedy

    build = speedy.build_info()
    return [
        Finding("compiler", build["compiler"]),
        Finding("vector width", f"{build['vector_bits']} bits"),
        Finding("threads", str(build["threads"])),
    ]


def _eccodes() -> list[Finding]:
    import eccodes

    from pipeline.ingest import sample_state

    sample_state()
    return [Finding("ecCodes", f"{eccodes.codes_get_api_version()}, reads the bundled GRIB2 sample")]


def _netcdf() -> list[Finding]:
    import netCDF4

    return [Finding("NetCDF", netCDF4.getlibversion().split()[0])]
