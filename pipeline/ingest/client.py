"""Anonymous HTTP with time-outs, bounded retries, and respect for each host's limits."""

import logging
import math
import ssl
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from http.client import responses
from typing import Self, TypeVar
from urllib.parse import urljoin, urlsplit

import requests
import urllib3

from pipeline.errors import InputError, SpeedyDAError

__all__ = ["Client", "FetchError"]

TIMEOUT_S = 30.0
RETRIES = 2
FIRST_PAUSE_S = 1.0  # doubled for each further retry
LONGEST_PAUSE_S = 120.0  # a host that asks for more is left alone instead
#: Hosts that block clients who ask more often. NOMADS allows 120.
REQUESTS_PER_MINUTE = {"nomads.ncep.noaa.gov": 100}

_UNREACHABLE_REST_S = 300.0
_SLOWEST_BYTES_PER_S = 2000  # a trickle never trips the time-out
_MAX_REDIRECTS = 8
_TRANSIENT_STATUSES = (408, 425, 429, 500, 502, 503, 504)
_TRANSPORT_ERRORS = (requests.RequestException, urllib3.exceptions.HTTPError)
_Result = TypeVar("_Result")
_log = logging.getLogger(__name__)


class FetchError(SpeedyDAError):
    """One address did not deliver."""

    def __init__(self, url: str, reason: str, *, status: int | None = None, transient: bool = False) -> None:
        super().__init__(f"{url}: {reason}")
        self.reason = reason
        self.status = status  #: of the reply, if that is the reason
        self.transient = transient  #: whether asking again may help
        self.retry_after_s = 0.0
        self.is_unreachable = False

    @property
    def is_absent(self) -> bool:
        """Whether the host answered that it has no such file."""
        return self.status in (404, 410)


class _Session(requests.Session):
    def get_redirect_target(self, resp: requests.Response) -> None:
        """Redirects are ours to follow: requests reads their bodies without limit, and adds .netrc logins."""


class Client:
    """One request at a time. Proxies and certificates come from the environment; logins never do."""

    def __init__(
        self,
        timeout: float = TIMEOUT_S,
        retries: int = RETRIES,
        requests_per_minute: Mapping[str, float] = REQUESTS_PER_MINUTE,
    ) -> None:
        if not (0 < timeout <= 3600 and 0 <= retries <= 20):
            raise InputError("the time-out must be above 0 and at most 3600 s, and the retries from 0 to 20")
        self.timeout, self.retries = timeout, retries
        self._limits = requests_per_minute
        self._next_request: dict[str, float] = {}
        self._resting: dict[str, tuple[float, str]] = {}
        self._session = _Session()
        self._session.auth = lambda request: request
        # Byte ranges count the bytes as they are sent, so these must not be compressed.
        self._session.headers.update({"User-Agent": "speedy-da", "Accept-Encoding": "identity"})

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._session.close()

    def retrying(self, url: str, attempt: Callable[[], _Result]) -> _Result:
        """Call `attempt` until it works. Each call starts at `url`, since a redirect's target may change."""
        failures = 0
        while True:
            try:
                return attempt()
            except FetchError as error:
                is_last = not error.transient or failures >= self.retries
                if error.retry_after_s > LONGEST_PAUSE_S:
                    self._rest(url, error.retry_after_s, error.reason)
                    raise
                self._delay(url, error.retry_after_s)
                if is_last and error.is_unreachable:
                    self._rest(url, _UNREACHABLE_REST_S, error.reason)
                if is_last:
                    raise
                _log.debug("%s; trying again", error)
                self._delay(url, min(FIRST_PAUSE_S * 2**failures, LONGEST_PAUSE_S))
                failures += 1

    @contextmanager
    def get(self, url: str, first: int | None = None, last: int | None = None) -> Iterator[requests.Response]:
        """One attempt at a file, or at its bytes `first` to `last`. The reply's status is 200 or 206."""
        headers = {} if first is None else {"Range": f"bytes={first}-{'' if last is None else last}"}
        target = url
        for hop in range(_MAX_REDIRECTS + 1):
            try:
                with self._send(url, target, headers) as response:
                    if not response.is_redirect or self._limit(target):
                        self._check_status(url, target, response)
                        yield response
                        return
                    target = _redirected(url, target, response.headers["Location"])
            except _TRANSPORT_ERRORS as error:
                raise self._transport_failure(url, target if hop else None, error) from error
        raise FetchError(url, f"more than {_MAX_REDIRECTS} redirects")

    def body(self, url: str, response: requests.Response, max_bytes: int) -> Iterator[bytes]:
        """The blocks of a reply as they arrive; `iter_content` would wait for full ones and lose the last."""
        began, count = time.monotonic(), 0
        too_large = FetchError(url, f"larger than the limit of {max_bytes:,} bytes")
        if (response.raw.length_remaining or 0) > max_bytes:
            raise too_large
        while block := response.raw.read1(2**18, decode_content=True):
            count += len(block)
            if count > max_bytes:
                raise too_large
            yield block
            if time.monotonic() - began > self.timeout + count / _SLOWEST_BYTES_PER_S:
                raise FetchError(url, f"slower than {_SLOWEST_BYTES_PER_S} bytes a second", transient=True)

    def refusal(self, url: str, reason: str, status: int | None = None) -> FetchError:
        """The error for a reply that is how a rate-limited host says "blocked"; retrying prolongs a block."""
        if self._limit(url):
            self._rest(url, math.inf, reason)
        return FetchError(url, reason, status=status)

    def _send(self, url: str, target: str, headers: dict[str, str]) -> requests.Response:
        try:
            host = _host(target)
            until, reason = self._resting.get(host, (-math.inf, ""))
            if time.monotonic() < until:
                raise FetchError(url, f"not asked, after an earlier failure of {host} ({reason})")
            if (pause := self._next_request.get(host, -math.inf) - time.monotonic()) > 0:
                time.sleep(pause)
            if limit := self._limit(target):
                self._delay(target, 60 / limit)
            return self._session.get(target, headers=headers, stream=True, timeout=self.timeout)
        except ValueError as error:
            raise FetchError(url, f"not a usable address ({error})") from error
        except _TRANSPORT_ERRORS:
            raise
        except OSError as error:  # a certificate bundle that does not exist
            raise FetchError(url, str(error)) from error

    def _check_status(self, url: str, target: str, response: requests.Response) -> None:
        status = response.status_code
        if status in (200, 206):
            return
        reason = f"HTTP {status} {responses.get(status, '')}"
        if 300 <= status < 400 and not response.is_redirect:
            reason = f"HTTP {status}, a redirect that names no address"
        if status in (302, 403) or (status == 429 and self._limit(target)):
            raise FetchError(url, self.refusal(target, reason).reason, status=status)
        error = FetchError(url, reason.strip(), status=status, transient=status in _TRANSIENT_STATUSES)
        if error.transient:
            error.retry_after_s = _retry_after(response)
        raise error

    def _transport_failure(self, url: str, redirected_to: str | None, error: BaseException) -> FetchError:
        chain = [error]
        while (cause := chain[-1].__cause__ or chain[-1].__context__) and not isinstance(cause, FetchError):
            chain.append(cause)
        kinds = urllib3.exceptions

        def has(*classes: type[BaseException]) -> bool:
            return any(isinstance(link, classes) for link in chain)

        detail = getattr(chain[-1], "strerror", None) or str(chain[-1])[:200]
        if has(kinds.IncompleteRead):
            detail = "the reply was cut short"
        elif has(TimeoutError, kinds.ReadTimeoutError):
            detail = f"no answer for {self.timeout:g} s"
        if has(requests.exceptions.ProxyError):
            detail += " (at the proxy)"
        if redirected_to:
            detail += f", after a redirect to {_host(redirected_to)}"
        failure = FetchError(url, detail, transient=True)
        # To urllib3, a refused connection and an unknown name are kinds of ConnectTimeoutError.
        no_way_in = has(kinds.ConnectTimeoutError, kinds.ProxyError, ssl.SSLCertVerificationError)
        failure.is_unreachable = no_way_in and not redirected_to
        return failure

    def _limit(self, url: str) -> float | None:
        return self._limits.get(urlsplit(url).hostname or "")

    def _delay(self, url: str, seconds: float) -> None:
        if seconds:
            host = _host(url)
            self._next_request[host] = max(self._next_request.get(host, 0), time.monotonic() + seconds)

    def _rest(self, url: str, seconds: float, reason: str) -> None:
        self._resting[_host(url)] = (time.monotonic() + seconds, reason)


def _host(url: str) -> str:
    return urlsplit(url).netloc.rpartition("@")[2].lower()


def _redirected(url: str, current: str, location: str) -> str:
    try:
        return urljoin(current, location)
    except ValueError:
        raise FetchError(url, f"a redirect to the unusable address {location[:200]!r}") from None


def _retry_after(response: requests.Response) -> float:
    try:
        return urllib3.Retry().parse_retry_after(response.headers.get("Retry-After", "0"))
    except (urllib3.exceptions.InvalidHeader, ValueError):
        return 0.0
