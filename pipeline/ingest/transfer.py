"""Fetching a small text, a whole file, or byte ranges of a file."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import BinaryIO

import requests

from pipeline.ingest.client import Client, FetchError
from pipeline.ingest.sources import is_web_page

__all__ = ["Client", "FetchError", "fetch_bytes", "fetch_file"]

MAX_FILE_BYTES = 2_000_000_000  # a 0.25° file has 500 MB
MAX_TEXT_BYTES = 10_000_000

#: The first and the last byte; None for the end of the file.
ByteRange = tuple[int, int | None]

_CONTENT_RANGE = re.compile(r"bytes (\d{1,18})-(\d{1,18})/(\d{1,18}|\*)", re.ASCII)


def fetch_bytes(url: str, client: Client, max_bytes: int = MAX_TEXT_BYTES) -> bytes:
    """The content of an address, whatever it is: an index, or a folder's listing."""

    def attempt() -> bytes:
        with client.get(url) as response:
            return b"".join(client.body(url, response, max_bytes))

    return client.retrying(url, attempt)


def fetch_file(
    url: str, path: str | os.PathLike[str], client: Client | None = None, max_bytes: int = MAX_FILE_BYTES
) -> Path:
    """Download a data file to `path`, whole or not at all, or raise `FetchError`.

    An HTML page and an empty file are failures. An interrupted download continues from a hidden file
    beside `path`, if the server still has the same version; so only one process may fetch to one path.
    Pass one `Client` to many calls, to keep its connections and what it has learnt about each host.
    """
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    part, version = (target.with_name(f".{target.name}.{suffix}") for suffix in ("partial", "version"))
    with nullcontext(client) if client else Client() as http:
        try:
            http.retrying(url, partial(_continue_file, url, http, part, version, max_bytes))
            with part.open("rb") as file:
                check_is_data(url, file.read(1024), http)
                os.fsync(file.fileno())
        except (FetchError, OSError) as error:
            if not getattr(error, "transient", False):
                part.unlink(missing_ok=True)
                version.unlink(missing_ok=True)
            raise
    part.replace(target)
    version.unlink()
    return target


def fetch_ranges(url: str, ranges: Iterable[ByteRange], path: Path, client: Client) -> None:
    """Write these parts of a file to `path`, one after the other."""
    with path.open("wb") as file:
        for first, last in ranges:
            client.retrying(url, partial(_copy_range, url, client, first, last, file, file.tell()))


def check_is_data(url: str, head: bytes, client: Client) -> None:
    if not head:
        raise client.refusal(url, "an empty file")
    if is_web_page(head):
        raise client.refusal(url, "an HTML page, not data")


def _continue_file(url: str, client: Client, part: Path, version: Path, max_bytes: int) -> None:
    have = part.stat().st_size if part.exists() and version.exists() else 0
    if have:
        try:
            with client.get(url, have) as response:
                if response.status_code == 200:
                    return _start_file(url, client, response, part, version, max_bytes)
                if _range(response)[0] == have and _version(url, response) == version.read_bytes():
                    with part.open("ab") as file:
                        file.writelines(_rest_of(url, client, response, None, max_bytes - have))
                    return None
        except FetchError as error:
            if error.status not in (400, 416):
                raise
    with client.get(url) as response:
        return _start_file(url, client, response, part, version, max_bytes)


def _start_file(
    url: str, client: Client, response: requests.Response, part: Path, version: Path, max_bytes: int
) -> None:
    if response.status_code != 200:
        raise FetchError(url, "a part of the file was sent instead of the whole")
    with part.open("wb") as file:
        version.write_bytes(_version(url, response))
        file.writelines(client.body(url, response, max_bytes))


def _version(url: str, response: requests.Response) -> bytes:
    """What tells one edition of a file from another."""
    size = _range(response)[2] if response.status_code == 206 else response.raw.length_remaining
    marks = [response.headers.get(name) for name in ("ETag", "Last-Modified", "Content-Encoding")]
    return ascii([url, size, *marks]).encode()


def _range(response: requests.Response) -> list[int | None]:
    """The first byte, the last byte and the file's size, as far as a partial reply tells them."""
    match = _CONTENT_RANGE.fullmatch(response.headers.get("Content-Range", "").strip())
    return [None if part == "*" else int(part) for part in (match.groups() if match else "***")]


def _rest_of(
    url: str, client: Client, response: requests.Response, last: int | None, max_bytes: int
) -> Iterator[bytes]:
    """The body of a partial reply, which must reach byte `last`, or else the end of the file."""
    first, stated_last, size = _range(response)
    position = first or 0
    for block in client.body(url, response, max_bytes):
        position += len(block)
        yield block
    if last is None:
        last = size - 1 if size else stated_last
    if position - 1 != last:
        raise FetchError(
            url, "the reply was cut short", transient=position - 1 != stated_last or size is None
        )


def _copy_range(url: str, client: Client, first: int, last: int | None, file: BinaryIO, offset: int) -> None:
    if file.tell() > offset:  # an earlier attempt broke off
        file.truncate(file.seek(offset))
    with client.get(url, first, last) as response:
        if response.status_code == 200:
            check_is_data(url, next(client.body(url, response, MAX_FILE_BYTES), b""), client)
            raise FetchError(url, "byte ranges are ignored")
        if _range(response)[0] != first:
            raise FetchError(url, "other bytes were sent than those asked for")
        limit = MAX_FILE_BYTES - offset
        file.writelines(_rest_of(url, client, response, last, limit))
