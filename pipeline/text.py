"""The one place where text files that people type are decoded."""

import codecs
import re
from pathlib import Path

from pipeline.errors import InputError

MAX_TYPED_BYTES = 1_000_000

_FORMULA_STARTS = ("=", "+", "-", "@")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FENCED = re.compile(r"\s*```\w*\n(.*\n)```\s*", re.DOTALL)
_UTF8_LETTER = re.compile(rb"[\xc3-\xd3][\x80-\xbf]|[\xe2-\xef][\x80-\xbf]{2}")


def read_text(path: str | Path, max_bytes: int = MAX_TYPED_BYTES) -> str:
    """A file's text with `\\n` line ends, whether saved as UTF-8, UTF-16, UTF-32 or Windows-1252."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes:,} bytes; is it the right file?")
    return decode(data, path)


def decode(data: bytes, name: str | Path) -> str:
    """The same for bytes that are already read. A code fence copied with the text is dropped."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{name} is a workbook or a zip file; save it as text (CSV for a table)")
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        text = text.rstrip("\x00\x1a").lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
        if "\x00" not in text:
            fenced = _FENCED.fullmatch(text)
            return "\n" + fenced[1] if fenced else text
    raise InputError(f"{name} is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8")


def _encodings(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return (encoding,)
    if b"\x00" in data[:2]:
        return ("utf-16-be" if data[0] == 0 else "utf-16-le",)
    # Bytes that spell UTF-8 letters among others are a mixture or an Asian code page, not Windows-1252.
    return ("utf-8",) if _UTF8_LETTER.search(data) else ("utf-8", "cp1252")


def as_text(cell: str) -> str:
    """Keep a spreadsheet from taking a user's text for a formula."""
    risky = cell.startswith(("\t", "\r")) or cell.lstrip().startswith(_FORMULA_STARTS)
    return f"'{cell}" if risky else cell
