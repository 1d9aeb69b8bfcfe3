"""Finding the messages of a GRIB file, and the fields within a message, before any decoder sees them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

from pipeline.errors import InputError

MAX_MESSAGE_BYTES = 200_000_000
_MAX_PADDING_BYTES = 65_536  # between messages: bulletin headers, or blocks filled up with zeros
_END = b"7777"
_REUSED_BITMAP = 254
_NEXT_SECTIONS = {0: (1,), 1: (2, 3), 2: (3,), 3: (4,), 4: (5,), 5: (6,), 6: (7,), 7: (2, 3, 4)}
_SHORTEST_SECTIONS = {1: 21, 2: 5, 3: 14, 4: 11, 5: 11, 6: 6, 7: 5}


@dataclass(frozen=True, slots=True)
class Frame:
    """One field: the byte ranges of the file that make a message of their own."""

    edition: int
    parameter: tuple[int, int, int]  #: GRIB2: discipline, category, number. GRIB1: centre, table, number
    pieces: tuple[tuple[int, int], ...]  #: start and length

    def section(self, number: int, file: BinaryIO) -> bytes:
        """One section of a GRIB2 field: 1 and 4 say what it is, and 3 where."""
        return next(
            _read_at(file, *piece) for piece in self.pieces if _read_at(file, piece[0] + 4, 1)[0] == number
        )

    def read(self, file: BinaryIO) -> bytes:
        body = b"".join(_read_at(file, *piece) for piece in self.pieces)
        if self.edition == 1:
            return body
        return b"GRIB\0\0" + bytes([self.parameter[0], 2]) + (len(body) + 20).to_bytes(8) + body + _END


def frames(file: BinaryIO, source: str) -> Iterator[Frame]:
    """Every field of a GRIB file. A message that is cut short or inconsistent is an error."""
    size = file.seek(0, 2)
    position = 0
    while (start := _next_message(file, position, size, source)) is not None:
        head = _read_at(file, start, 17)
        edition = head[7] if len(head) == 17 else None
        length = int.from_bytes(head[4:7] if edition == 1 else head[8:16])
        if edition is not None and (edition not in (1, 2) or not 32 < length <= MAX_MESSAGE_BYTES):
            raise _damaged(source, start)
        if edition is None or start + length > size:
            raise _cut_short(source)
        if _read_at(file, start + length - 4, 4) != _END:
            raise _damaged(source, start)
        if edition == 1:
            yield Frame(1, (head[12], head[11], head[16]), ((start, length),))
        else:
            yield from _fields(file, start, length, head[6], source)
        position = start + length


def _next_message(file: BinaryIO, position: int, size: int, source: str) -> int | None:
    if _read_at(file, position, 4) == b"GRIB":
        return position
    padding = _read_at(file, position, _MAX_PADDING_BYTES)
    before, found, _ = padding.partition(b"GRIB")
    if _END in before or (not found and position + len(padding) < size):
        raise _damaged(source, position)
    if not found and padding.endswith((b"G", b"GR", b"GRI")):
        raise _cut_short(source)
    return position + len(before) if found else None


def _fields(file: BinaryIO, start: int, length: int, discipline: int, source: str) -> Iterator[Frame]:
    """Walk the sections of a GRIB2 message. NCEP used to put u and v in one, by repeating sections 4 to 7."""
    sections: dict[int, tuple[int, int]] = {}
    bitmap = None
    position, end, previous = start + 16, start + length - 4, 0
    while position < end:
        head = _read_at(file, position, 11).ljust(11, b"\0")
        size, number = int.from_bytes(head[:4]), head[4]
        if number not in _NEXT_SECTIONS[previous] or not _SHORTEST_SECTIONS[number] <= size <= end - position:
            raise _damaged(source, start)
        sections[number] = (position, size)
        if number == 4:
            parameter = (discipline, head[9], head[10])
        elif number == 6 and head[5] == 0:
            bitmap = sections[6]
        elif number == 6 and head[5] == _REUSED_BITMAP and bitmap:
            sections[6] = bitmap
        elif number == 7:
            yield Frame(2, parameter, tuple(sections[key] for key in sorted(sections)))
        position, previous = position + size, number
    if previous != 7:
        raise _damaged(source, start)


def _read_at(file: BinaryIO, position: int, length: int) -> bytes:
    file.seek(position)
    return file.read(length)


def _damaged(source: str, position: int) -> InputError:
    return InputError(f"{source} is damaged in the GRIB message at byte {position}; fetch it again")


def _cut_short(source: str) -> InputError:
    return InputError(f"{source} is cut short in the middle of a GRIB message; fetch it again")
