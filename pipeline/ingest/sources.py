"""From the paths that a user names to records: folders, compression, and telling formats apart."""

import bz2
import gzip
import hashlib
import os
import tempfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path

from pipeline.errors import InputError, SpeedyDAError
from pipeline.ingest.records import Record, check_count

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

MAX_FILES = 100_000
MAX_UNPACKED_BYTES = 20_000_000_000
MAX_COMPRESSION_RATIO = 500
_DATA_SUFFIXES = {".nc", ".nc4", ".cdf", ".grib", ".grib1", ".grib2", ".grb", ".grb1", ".grb2", ".f000"}
_SIGNATURES = {
    "netcdf": (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"),
    "gzip": (b"\x1f\x8b",),
    "bzip2": (b"BZh",),
    "a zip archive; unpack it first": (b"PK\x03\x04",),
}


class Sources(ExitStack):
    """The files of one ingest. Their records can be loaded until the block ends."""

    def __init__(self, warn: Callable[[str], None]) -> None:
        from pipeline.netcdf_files import OpenFiles

        super().__init__()
        self.records: list[Record] = []
        self.warn = warn
        self._paths: dict[str, Path] = {}
        self._checksums: dict[str, str] = {}
        self._scratch: Path | None = None
        self._netcdf = OpenFiles()
        self.callback(self._netcdf.close)

    def add_paths(self, paths: Paths) -> None:
        """Add files, and all the data files below folders."""
        named = [Path(paths)] if isinstance(paths, str | os.PathLike) else [Path(path) for path in paths]
        if not named:
            raise InputError("no file was named; give GRIB or NetCDF files, or a folder of them")
        try:
            for path in named:
                for file in self._files(path.expanduser()):
                    self.add(file, str(file))
        except (FileNotFoundError, NotADirectoryError) as error:
            raise InputError(f"{error.filename} does not exist; check the path") from error
        except PermissionError as error:
            raise InputError(f"{error.filename} cannot be read; check its permissions") from error

    def add(self, path: Path, source: str) -> None:
        """Add one file, to be called `source` in messages."""
        if source in self._paths:
            return
        self._paths[source] = path
        kind = _format(path)
        if kind in ("gzip", "bzip2"):
            path = self._unpack(path, source, kind)
            kind = _format(path)
        if kind == "grib":
            from pipeline.ingest.grib import grib_records

            records = grib_records(path, source)
        elif kind == "netcdf":
            from pipeline.ingest.netcdf import netcdf_records

            records = netcdf_records(path, source, self._netcdf, self.warn)
        else:
            problem = "compressed twice; unpack it first" if kind in ("gzip", "bzip2") else kind
            raise InputError(f"{source} is {problem}")
        if not records:
            self.warn(f"{source} holds none of the fields that are read")
        self.records += records
        check_count(source, len(self.records))

    def names(self) -> list[str]:
        return list(self._paths)

    def checksum(self, source: str) -> str:
        """SHA-256 of the file as it was given."""
        if source not in self._checksums:
            with self._paths[source].open("rb") as file:
                self._checksums[source] = "sha256:" + hashlib.file_digest(file, "sha256").hexdigest()
        return self._checksums[source]

    def _files(self, path: Path) -> Iterator[Path]:
        path.stat()
        if path.is_file():
            yield path
            return
        if not path.is_dir():
            raise InputError(f"{path} is neither a file nor a folder; save the data to a file first")
        found = []
        for folder, subfolders, names in os.walk(path):
            subfolders[:] = [name for name in subfolders if not name.startswith((".", "__MACOSX"))]
            found += [Path(folder, name) for name in names if not name.startswith(".")]
            if len(found) > MAX_FILES:
                raise InputError(f"{path} holds more than {MAX_FILES:,} files; name a smaller folder")
        data = [file for file in sorted(found) if file.suffix != ".idx" and self._is_data(file)]
        if not data:
            raise InputError(f"{path} holds no GRIB or NetCDF file; name the folder that does")
        yield from data

    def _is_data(self, path: Path) -> bool:
        """A file that is named like data is read, so that a failed download does not pass unnoticed."""
        if path.is_file() and (
            _DATA_SUFFIXES & set(path.suffixes[-2:]) or _format(path) in ("grib", "netcdf", "gzip", "bzip2")
        ):
            return True
        self.warn(f"{path} is neither GRIB nor NetCDF; it is left out")
        return False

    def _unpack(self, path: Path, source: str, kind: str) -> Path:
        if self._scratch is None:
            self._scratch = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="speedy-da-")))
            self.callback(self._netcdf.close)
        target = self._scratch / str(len(self._paths))
        limit = min(MAX_UNPACKED_BYTES, max(MAX_COMPRESSION_RATIO * path.stat().st_size, 50_000_000))
        try:
            with (gzip.open if kind == "gzip" else bz2.open)(path) as packed, target.open("wb") as plain:
                while block := packed.read(2**20):
                    plain.write(block)
                    if plain.tell() > limit:
                        raise InputError(f"{source} unpacks to more than {limit:,} bytes; unpack it yourself")
        except (EOFError, zlib.error, OSError) as error:
            if getattr(error, "errno", None):
                raise SpeedyDAError(
                    f"cannot unpack {source} in {self._scratch.parent} ({error}); "
                    "free some space or set TMPDIR"
                ) from error
            raise InputError(f"{source} is cut short or damaged ({error}); fetch it again") from error
        return target


def is_web_page(head: bytes) -> bool:
    return head.removeprefix(b"\xef\xbb\xbf").lstrip().startswith(b"<")


def _format(path: Path) -> str:
    """The format by the first bytes, or else what the file is and what to do about it."""
    with path.open("rb") as file:
        head = file.read(1024)
    for kind, signatures in _SIGNATURES.items():
        if head.startswith(signatures):
            return kind
    if b"GRIB" in head and head.partition(b"GRIB")[2][3:4] in (b"\x01", b"\x02", b""):
        return "grib"
    if is_web_page(head):
        return "an HTML page, not data; the download probably failed, so fetch it again"
    return "neither GRIB nor NetCDF; check the path" if head else "empty; fetch it again"
