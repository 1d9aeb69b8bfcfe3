import gzip
import time

import pytest

from pipeline.ingest import client
from pipeline.ingest.transfer import Client, FetchError, fetch_bytes, fetch_file
from tests.pipeline.ingest.server import Server

DATA = b"GRIB" + bytes(range(256)) * 40


@pytest.fixture
def url(server):
    server.files["/file"] = DATA
    return server.url + "/file"


@pytest.fixture
def pauses(monkeypatch):
    """Pauses are recorded and skipped: the client's clock jumps over them."""
    taken = []

    class Clock:
        sleep = taken.append
        monotonic = staticmethod(lambda: 1000 + sum(taken))

    monkeypatch.setattr(client, "time", Clock)
    monkeypatch.setattr(client, "FIRST_PAUSE_S", 1.0)
    return taken


@pytest.mark.parametrize("change", ["nothing", "the file", "no ranges"])
def test_a_broken_download_is_continued_by_the_next_run(change, server, url, tmp_path):
    server.fault = lambda handler: handler.serve(fraction=0.5)
    with pytest.raises(FetchError, match="cut short"):
        fetch_file(url, tmp_path / "file", Client(retries=0))
    assert not (tmp_path / "file").exists()
    server.fault = lambda handler: handler.serve(ranges=change != "no ranges")
    server.files["/file"] = DATA[::-1] if change == "the file" else DATA
    assert fetch_file(url, tmp_path / "file").read_bytes() == server.files["/file"]
    assert (sum(request.sent for request in server.requests) == len(DATA)) == (change == "nothing")
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_retries_are_bounded_and_back_off(server, url, pauses):
    server.fault = lambda handler: handler.reply(503)
    with pytest.raises(FetchError, match="HTTP 503"):
        fetch_bytes(url, Client(retries=3))
    assert (len(server.requests), pauses) == (4, [1, 2, 4])


@pytest.mark.parametrize(("header", "pause"), [("17", 17), ("soon", 1), ("Wed, 21 Oct 2015 07:28:00 GMT", 1)])
def test_retry_after_is_honoured(header, pause, server, url, pauses):
    server.fault = lambda h: h.serve() if pauses else h.reply(429, b"", {"Retry-After": header})
    assert fetch_bytes(url, Client()) == DATA
    assert pauses == [pause]


def test_a_host_that_asks_for_an_hour_is_left_alone(server, url, pauses):
    server.fault, http = lambda handler: handler.reply(503, b"", {"Retry-After": "3600"}), Client()
    for cause in ("HTTP 503", "not asked"):
        with pytest.raises(FetchError, match=cause):
            fetch_bytes(url, http)
    assert (len(server.requests), pauses) == (1, [])


def test_the_rate_limit_spaces_requests(url, pauses):
    http = Client(requests_per_minute={"127.0.0.1": 120})
    for _ in range(3):
        fetch_bytes(url, http)
    assert pauses == [0.5, 0.5]


@pytest.mark.parametrize(
    "reply",
    [(302, b"", {"Location": "/blocked"}), (302,), (403,), (429,), (200,), (200, b"<html>Over Rate Limit")],
)
def test_a_rate_limited_host_that_blocks_is_not_asked_again(reply, server, url, tmp_path):
    server.fault, http = lambda handler: handler.reply(*reply), Client(requests_per_minute={"127.0.0.1": 1e6})
    for _ in range(2):
        with pytest.raises(FetchError):
            fetch_file(url, tmp_path / "file", http)
    assert len(server.requests) == 1


def test_a_host_that_cannot_be_reached_is_not_retried_for_every_file(pauses):
    with Server() as stopped:
        pass
    http = Client()
    for cause in ("refused", "not asked"):
        with pytest.raises(FetchError, match=cause):
            fetch_bytes(stopped.url, http)
    assert pauses == [1, 2]


def test_a_trickle_is_given_up(server, url):
    def trickle(handler):
        handler.reply(200, b"", {"Content-Length": 2000})
        for _ in range(2000):
            handler.wfile.write(b"G")
            time.sleep(0.005)

    server.fault = trickle
    with pytest.raises(FetchError, match=r"slower than|no answer"):
        fetch_bytes(url, Client(timeout=0.2, retries=0))


@pytest.mark.parametrize("reply", [(DATA,), (gzip.compress(DATA), {"Content-Encoding": "gzip"})])
def test_the_size_limit_holds_for_what_a_reply_unpacks_to(reply, server, url, tmp_path):
    server.fault = lambda handler: handler.reply(200, *reply)
    with pytest.raises(FetchError, match="limit of 5,000 bytes"):
        fetch_file(url, tmp_path / "file", max_bytes=5000)
    assert not list(tmp_path.iterdir())
    assert fetch_file(url, tmp_path / "file").read_bytes() == DATA


def test_the_proxy_comes_from_the_environment(server, other_server, url, monkeypatch):
    other_server.files[url] = b"by proxy"
    monkeypatch.setenv("http_proxy", other_server.url)
    assert fetch_bytes(url, Client()) == b"by proxy"
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    assert fetch_bytes(url, Client()) == DATA


def test_no_login_is_sent_even_after_a_redirect(server, other_server, url, tmp_path, monkeypatch):
    (tmp_path / "netrc").write_text("default login test password test\n")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    other_server.fault = lambda handler: handler.reply(307, b"", {"Location": url})
    assert fetch_bytes(other_server.url, Client()) == DATA
    assert ["Authorization" in r.headers for r in other_server.requests + server.requests] == [False, False]
