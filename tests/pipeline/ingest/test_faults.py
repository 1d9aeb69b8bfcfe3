"""Whatever a server does, the result is a correct archive, or a clear failure with nothing damaged."""

import errno
import re
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cache
from pathlib import Path

import pytest

from pipeline.errors import SpeedyDAError
from pipeline.ingest import Archive, ingest_fnl, read_states
from tests.pipeline.ingest import fnl, weather
from tests.pipeline.ingest.server import NCAR, V16, V17, Server

TIME = datetime(2024, 3, 1, 6)
PAGE = b"<!DOCTYPE html><html><body>Over Rate Limit</body></html>"


@pytest.fixture(scope="module", params=["coarse", pytest.param("1 degree", marks=pytest.mark.validate)])
def cycle(request):
    options = {} if request.param == "coarse" else {"step": 1, "full": True, "packing": fnl.COMPLEX}
    return cache(lambda time=TIME: fnl.messages(time, **options))


@pytest.fixture(scope="module")
def expected(cycle, tmp_path_factory):
    path = tmp_path_factory.mktemp("whole") / "whole.grib2"
    path.write_bytes(fnl.join(cycle()))
    return read_states(path)[0]


def fetch(folder, *mirrors, end=TIME, timeout=20):
    return ingest_fnl(folder, start=TIME, end=end, mirrors=mirrors, retries=1, timeout=timeout)


def answering(*reply):
    def arrange(server, cycle):
        server.fault = lambda handler: handler.reply(*reply)

    return arrange


def behaving(fault):
    def arrange(server, cycle):
        server.publish(TIME, cycle())
        server.fault = fault

    return arrange


def with_index(edit):
    def arrange(server, cycle):
        path = server.publish(TIME, cycle()) + ".idx"
        server.files[path] = edit(server.files[path])

    return arrange


def with_file(edit):
    def arrange(server, cycle):
        path = server.publish(TIME, cycle())
        server.files[path] = edit(server.files[path], cycle)

    return arrange


def with_messages(edit):
    return lambda server, cycle: server.publish(TIME, edit(cycle()))


def with_message(label, **change):
    return with_messages(lambda parts: [fnl.changed(p, **change) if label in p.labels else p for p in parts])


def shifted(index):
    return re.sub(rb"(?m)^(\d+):(\d+):", lambda m: b"%s:%d:" % (m[1], int(m[2]) + 37), index)


def swapping(a, b):
    return lambda index: index.replace(a, b"?").replace(b, a).replace(b"?", b)


def undecodable(parts):
    """The framing is sound, but the picture inside is taller than the grid: ecCodes aborts on that."""
    position = next(n for n, part in enumerate(parts) if "TMP:500 mb" in part.labels)
    data = next(p.data for p in fnl.messages(TIME, packing="grid_jpeg") if "TMP:500 mb" in p.labels)
    height = data.index(b"\xff\x4f\xff\x51") + 15
    damaged = replace(parts[position], data=data[:height] + b"\xff" + data[height + 1 :])
    return [*parts[:position], damaged, *parts[position + 1 :]]


def from_the_start(handler):
    if "Range" in handler.headers:
        handler.headers.replace_header("Range", "bytes=0-999")
    handler.serve()


SURVIVABLE = {
    "no fault": behaving(None),
    "range ignored": behaving(lambda handler: handler.serve(ranges=False)),
    "416": behaving(lambda handler: handler.reply(416) if "Range" in handler.headers else handler.serve()),
    "another range": behaving(from_the_start),
    "503 at first": behaving(lambda h: h.reply(503) if len(h.server.requests) in (1, 5) else h.serve()),
    "a range cut short": behaving(lambda h: h.serve(fraction=0.5 if len(h.server.requests) == 3 else 1)),
    "redirects": behaving(
        lambda h: h.reply(307, b"", {"Location": h.path}) if len(h.server.requests) % 2 else h.serve()
    ),
    "shifted offsets": with_index(shifted),
    "swapped variables": with_index(swapping(b":TMP:500 mb:", b":HGT:500 mb:")),
    "swapped winds": with_index(swapping(b":UGRD:", b":VGRD:")),
    "swapped levels": with_index(swapping(b":500 mb:", b":700 mb:")),
    "swapped soil layers": with_index(swapping(b":0-0.1 m", b":0.4-1 m")),
    "a line lost from the index": with_index(lambda index: re.sub(rb".*:TMP:1000 mb:.*\n", b"", index)),
    "index cut short": with_index(lambda index: b"".join(index.splitlines(keepends=True)[:-2])),
    "index of another day": with_index(lambda index: index.replace(b"d=20240301", b"d=20240302")),
    "HTML index": with_index(lambda _: PAGE),
    "u and v in one message": with_messages(fnl.with_shared_winds),
}
FATAL = {
    "404": (answering(404), "HTTP 404"),
    "HTML page": (answering(200, PAGE), "an HTML page"),
    "zero bytes": (answering(200), "an empty file"),
    "302 without Location": (answering(302, PAGE), "names no address"),
    "redirect loop": (answering(302, b"", {"Location": "/again"}), "more than 8 redirects"),
    "403": (answering(403), "HTTP 403"),
    "429": (answering(429, b"", {"Retry-After": "0"}), "HTTP 429"),
    "503": (answering(503), "HTTP 503"),
    "reset": (behaving(lambda handler: handler.reset()), "reset"),
    "body cut short": (behaving(lambda handler: handler.serve(fraction=0.3)), "cut short"),
    "file cut short at the source": (with_file(lambda data, _: data[: len(data) // 2 + 9]), "cut short"),
    "wrong date": (with_file(lambda _, cycle: fnl.join(cycle(TIME - timedelta(1)))), "2024-02-29T06, not"),
    "one field of a wrong date": (with_message("UGRD:200 mb", dataDate=20240229), "2024-02-29T06, not"),
    "a forecast": (with_message("TMP:200 mb", dataTime=0, forecastTime=6), "a forecast"),
    "one level missing": (
        with_messages(lambda parts: [p for p in parts if not p.labels[0].endswith(":500 mb")]),
        "lacks temperature at 500 hPa",
    ),
    "one field missing": (
        with_messages(lambda parts: [p for p in parts if "UGRD:1000 mb" not in p.labels]),
        "lacks eastward wind at 1000 hPa",
    ),
    "a message that crashes ecCodes": (with_messages(undecodable), "damaged GRIB message"),
    "unphysical values": (with_message("TMP:850 mb", values=lambda t: t + 200), "temperature at 850 hPa"),
}


@pytest.mark.parametrize("fault", SURVIVABLE)
def test_a_fault_that_can_be_got_round_gives_the_same_state(fault, server, cycle, expected, tmp_path):
    SURVIVABLE[fault](server, cycle)
    report = fetch(tmp_path, server.url + V16)
    assert (report.written, report.failed, report.warnings) == ([TIME], {}, [])
    weather.assert_same_state(Archive(tmp_path).read(TIME), expected, 0)
    assert list(weather.contents(tmp_path)) == ["t21/2024030106.nc"]


@pytest.mark.parametrize("fault", FATAL)
def test_a_fatal_fault_is_named(fault, server, cycle, tmp_path):
    arrange, reason = FATAL[fault]
    arrange(server, cycle)
    with pytest.raises(SpeedyDAError, match=f"{re.escape(server.url + TIME.strftime(V16))}: .*{reason}"):
        fetch(tmp_path, server.url + V16).require_complete()
    assert not weather.contents(tmp_path)


@pytest.mark.parametrize("fault", ["404", "HTML page", "body cut short", "unphysical values"])
def test_the_next_mirror_serves_after_a_fatal_fault(fault, server, other_server, cycle, expected, tmp_path):
    FATAL[fault][0](server, cycle)
    other_server.publish(TIME, cycle(), NCAR, with_index=False)
    assert fetch(tmp_path, server.url + V16, other_server.url + NCAR).written == [TIME]
    weather.assert_same_state(Archive(tmp_path).read(TIME), expected, 0)
    assert not (tmp_path / ".t21.download").exists()


def test_only_the_needed_bytes_are_fetched_in_merged_ranges(server, cycle, tmp_path):
    server.publish(TIME, cycle())
    fetch(tmp_path, server.url + V16)
    labels = [part.labels[0].split(":") for part in cycle()]
    needed = [
        (name in ("TMP", "UGRD", "VGRD", "SPFH") and level.endswith("mb") and float(level[:-2]) >= 10)
        or (name != "CAPE" and level in ("surface", "0-0.1 m below ground", "0.1-0.4 m below ground"))
        for name, level in labels
    ]
    assert sum(r.sent for r in server.requests[1:]) == sum(
        len(p.data) * n for p, n in zip(cycle(), needed, strict=True)
    )
    assert len({request.port for request in server.requests}) == 1
    assert len(server.requests) == 1 + len(re.findall("1+", "".join(str(int(n)) for n in needed)))


def test_a_stall_is_given_up(server, tmp_path):
    server.fault = lambda handler: handler.stall()
    assert "no answer for 0.05 s" in fetch(tmp_path, server.url + V16, timeout=0.05).failed[TIME]


def test_each_retry_starts_at_the_director_whose_cache_reset(server, other_server, cycle, expected, tmp_path):
    other_server.publish(TIME, cycle(), NCAR, with_index=False)
    with Server() as broken:
        broken.fault = lambda handler: handler.reset()
        server.fault = lambda h: h.reply(307, b"", {"Location": broken.url + h.path})
        assert (
            f"redirect to 127.0.0.1:{broken.server_port}" in fetch(tmp_path, server.url + NCAR).failed[TIME]
        )
        caches = iter([broken, other_server] * 2)
        server.fault = lambda h: h.reply(307, b"", {"Location": next(caches).url + h.path})
        fetch(tmp_path, server.url + NCAR)
    weather.assert_same_state(Archive(tmp_path).read(TIME), expected, 0)


def test_a_day_may_be_split_between_the_layouts(server, cycle, expected, tmp_path):
    midnight = TIME.replace(hour=0)
    server.publish(midnight, cycle(midnight), V16)
    server.publish(TIME, cycle(), V17)
    report = ingest_fnl(tmp_path, start=midnight, end=TIME, mirrors=[server.url + V16, server.url + V17])
    assert (report.written, report.interpolated) == ([midnight, TIME], [TIME.replace(hour=1)])
    weather.assert_same_state(Archive(tmp_path).read(TIME), expected, 0)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs the device that is always full")
@pytest.mark.parametrize("victim", ["2024030112-", ".2024030112.nc"], ids=["download", "state"])
def test_a_full_disk_stops_the_run_and_damages_nothing(
    victim, server, cycle, expected, tmp_path, monkeypatch
):
    noon = TIME.replace(hour=12)
    for time in (TIME, noon):
        server.publish(time, cycle(time))
    real_open = Path.open

    def open_on_full_disk(path, mode="r", *arguments, **options):
        if "w" in mode and path.name.startswith(victim):
            real_open(path, mode).close()
            path = Path("/dev/full")
        return real_open(path, mode, *arguments, **options)

    with monkeypatch.context() as patch, pytest.raises(SpeedyDAError, match="make room") as failure:
        patch.setattr(Path, "open", open_on_full_disk)
        fetch(tmp_path, server.url + V16, end=noon)
    assert failure.value.__cause__.errno == errno.ENOSPC
    assert list(weather.contents(tmp_path)) == ["t21/2024030106.nc"]
    weather.assert_same_state(Archive(tmp_path).read(TIME), expected, 0)
    assert fetch(tmp_path, server.url + V16, end=noon).written == [noon]
