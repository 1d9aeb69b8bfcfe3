"""CSV tables that grow cycle by cycle, and are replaced whole."""

import csv
import io
import os
import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path

from pipeline.errors import InputError
from speedy.files import whole_file


class GrowingTable:
    """`size` is the number of bytes that belong to the run; what a killed run wrote beyond it is dropped."""

    def __init__(self, path: Path, columns: Sequence[str], size: int = 0) -> None:
        if size and (not path.is_file() or path.stat().st_size < size):
            raise InputError(
                f"{path} is missing or shorter than the run left it; restore it or use a new folder"
            )
        self.path, self.size = path, size
        self._pending = io.StringIO()
        self._writer = csv.writer(self._pending, lineterminator="\n")
        if not size:
            self._writer.writerow(columns)

    def add(self, rows: Iterable[Sequence[object]], *leading: object) -> None:
        self._writer.writerows(
            [*leading, *(f"{cell:.7g}" if isinstance(cell, float) else cell for cell in row)] for row in rows
        )

    def save(self) -> None:
        with whole_file(self.path) as scratch:
            if self.size:
                shutil.copyfile(self.path, scratch)
                os.truncate(scratch, self.size)
            with scratch.open("ab") as file:
                file.write(self._pending.getvalue().encode(errors="backslashreplace"))
        self.size = self.path.stat().st_size
        self._pending.seek(0)
        self._pending.truncate()
