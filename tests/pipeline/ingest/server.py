"""A file server on loopback that can misbehave in the ways real ones do."""

import hashlib
import re
import socket
import struct
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

from pipeline.ingest import DEFAULT_MIRRORS
from tests.pipeline.ingest import fnl

V16 = "/gdas.%Y%m%d/%H/atmos/gdas.t%Hz.pgrb2.1p00.f000"
V17 = "/gdas.%Y%m%d/%H/products/atmos/grib2/1p00/gdas.t%Hz.pres_a.1p00.f000.grib2"
NCAR = "/d083002/grib2/%Y/%Y.%m/fnl_%Y%m%d_%H_00.grib2"


@dataclass
class Request:
    path: str
    headers: dict
    at: float
    port: int
    sent: int = 0


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle(self):
        with suppress(ConnectionError):
            super().handle()

    def do_GET(self):
        self.seen = Request(self.path, dict(self.headers), time.monotonic(), self.client_address[1])
        self.server.requests.append(self.seen)
        (self.server.fault or Handler.serve)(self)

    def serve(self, ranges=True, fraction=1.0):
        """Send the file or the range asked for; with `fraction`, hang up after so much of it."""
        content = self.server.files.get(self.path)
        if content is None:
            return self.reply(404, b"<Error><Code>NoSuchKey</Code></Error>")
        headers = {"ETag": f'"{hashlib.sha256(content[-200:] + content[:200]).hexdigest()}"'}
        if not (ranges and (asked := re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers.get("Range", "")))):
            return self.reply(200, content, headers, fraction)
        first, last = int(asked[1]), min(int(asked[2] or len(content)), len(content) - 1)
        if first > last:
            return self.reply(416)
        headers["Content-Range"] = f"bytes {first}-{last}/{len(content)}"
        return self.reply(206, content[first : last + 1], headers, fraction)

    def reply(self, status, body=b"", headers=(), fraction=1.0):
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **dict(headers)}.items():
            self.send_header(name, value)
        self.end_headers()
        self.seen.sent = int(len(body) * fraction)
        self.wfile.write(body[: self.seen.sent])
        self.close_connection = fraction < 1

    def reset(self):
        self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.connection.close()
        self.close_connection = True

    def stall(self):
        self.server.stopping.wait(60)
        self.close_connection = True

    def log_message(self, *_):
        pass


class Server(ThreadingHTTPServer):
    """`fault`, if set, is a function of the handler that answers in its place."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.files, self.requests, self.fault = {}, [], None
        self.stopping = threading.Event()
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.stopping.set()
        self.shutdown()
        self.server_close()

    def publish(self, cycle, parts=None, template=V16, with_index=True):
        parts, path = parts or fnl.messages(cycle), cycle.strftime(template)
        self.files[path] = fnl.join(parts)
        if with_index:
            self.files[path + ".idx"] = fnl.index(parts, cycle)
        return path

    def default_mirrors(self):
        """The default list, with each host as a folder of this server."""
        assert all(urlsplit(mirror.template).scheme == "https" for mirror in DEFAULT_MIRRORS)
        return [replace(m, template=self.url + m.template.removeprefix("https:/")) for m in DEFAULT_MIRRORS]
