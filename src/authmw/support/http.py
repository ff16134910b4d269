"""The only outbound HTTP: bounded in time and size, with no redirects.

httpx is slow to import, so the first call imports it. Under ASGI that call is in a thread.
"""

from __future__ import annotations

import contextlib
import socket
import weakref
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from authmw.errors import Unavailable
from authmw.settings.urls import is_loopback
from authmw.support.deadline import deadline
from authmw.support.process import reset_after_fork
from authmw.support.reasons import for_log
from authmw.support.telemetry import measured
from authmw.support.text import parse_json

if TYPE_CHECKING:
    import httpx

TIMEOUT = 5.0
MAX_REPLY = 1024 * 1024
_HEADERS = {"Accept": "application/json", "Accept-Encoding": "identity", "User-Agent": "authmw"}


class ServerError(Unavailable):
    """A 5xx, which counts towards a provider's breaker."""

    def __init__(self, reply: Reply) -> None:
        super().__init__(f"{for_log(reply.url)} answered {reply.status}")
        self.reply = reply


@dataclass(frozen=True, repr=False)
class Reply:
    url: str
    status: int
    headers: Mapping[str, str]
    body: bytes

    @property
    def fields(self) -> dict[str, Any]:
        """The JSON object in the body, whatever the status is. Any other body gives {}."""
        content = parse_json(self.body)
        return content if isinstance(content, dict) else {}

    def document(self) -> dict[str, Any]:
        """Returns the JSON object in a 200 reply. Raises Unavailable for any other reply."""
        if self.status != 200:
            raise Unavailable(f"{for_log(self.url)} answered {self.status}")
        if isinstance(document := parse_json(self.body), dict):
            return document
        raise Unavailable(f"{for_log(self.url)} did not answer with a JSON object")


class KeepAlive:
    """Keeps idle connections to a server that is called often. Without it, each call connects."""

    def __init__(self) -> None:
        self.idle: list[tuple[httpx.HTTPTransport, socket.socket]] = []
        weakref.finalize(self, _close_all, self.idle)
        reset_after_fork(self)

    def after_fork(self) -> None:
        # This closes the child's copies of the sockets, and not the parent's.
        _close_all(self.idle)


def _close_all(idle: list[tuple[httpx.HTTPTransport, socket.socket]]) -> None:
    while idle:
        idle.pop()[1].close()


def fetch(
    url: str,
    *,
    headers: Mapping[str, str] | None = None,
    form: Mapping[str, str] | None = None,
    content: bytes | None = None,
    timeout: float | None = None,
    ca_file: Path | None = None,
    keep_alive: KeepAlive | None = None,
) -> Reply:
    """Sends a GET, or a POST if there is a body, and blocks until the reply is read.

    Raises Unavailable for a 5xx, or if no whole reply comes in time.
    """
    import httpx

    from authmw.support.transports import proxy_for, transport_for, trust_advice

    method = "GET" if form is None and content is None else "POST"
    timeout, through = timeout or TIMEOUT, ""
    try:
        sent = {**_HEADERS, **(headers or {})}
        request = httpx.Request(method, url, headers=sent, data=form, content=content)
        variable, proxy = ("", "") if is_loopback(url) else proxy_for(request.url)
        through = proxy and f" through the proxy in {variable}"
        with measured("provider", {"server.address": request.url.host}), deadline(timeout) as watch:
            request.extensions = {
                "trace": partial(_trace, watch),
                "timeout": httpx.Timeout(timeout).as_dict(),
            }
            reply = _reuse(url, request, keep_alive, watch) if keep_alive else None
            if reply is None:
                transport = transport_for(request.url, variable, proxy, ca_file)
                reply = _exchange(url, transport, request, keep_alive)
            if reply.status >= 500:
                raise ServerError(reply)
    except httpx.LocalProtocolError:  # Its text would quote the header, which holds a token.
        raise Unavailable(f"{for_log(url)} cannot be sent such a header") from None
    except Unavailable:
        raise
    except Exception as error:  # httpx does not wrap every error, such as those of SOCKS.
        advice = trust_advice() if "CERTIFICATE_VERIFY_FAILED" in str(error) else ""
        raise Unavailable(f"{for_log(url)} failed{through}: {for_log(error)}{advice}") from None
    return reply


def _reuse(
    url: str, request: httpx.Request, keep_alive: KeepAlive, watch: Callable[[socket.socket], None]
) -> Reply | None:
    """Sends the request on an idle connection. Returns None if there is none that still works."""
    import httpx

    try:
        transport, connected = keep_alive.idle.pop()
    except IndexError:
        return None
    if connected.fileno() >= 0:
        watch(connected)
    try:
        return _exchange(url, transport, request, keep_alive)
    except (httpx.RemoteProtocolError, httpx.NetworkError):
        return None


def _exchange(
    url: str, transport: httpx.HTTPTransport, request: httpx.Request, keep_alive: KeepAlive | None
) -> Reply:
    with contextlib.ExitStack() as closing:
        closing.callback(transport.close)
        response = transport.handle_request(request)
        if len(body := _read(response)) > MAX_REPLY:
            raise Unavailable(f"{for_log(url)} answered with more than 1 MiB")
        if keep_alive:
            closing.pop_all()
            connected = response.extensions["network_stream"].get_extra_info("socket")
            keep_alive.idle.append((transport, connected))
        return Reply(url, response.status_code, response.headers, body)


def _read(response: httpx.Response) -> bytes:
    """Reads and decompresses the body, and stops once it is past MAX_REPLY.

    httpx would decompress all of it, and a small reply can grow to gigabytes.
    """
    body = bytearray()
    for chunk in response.iter_raw():
        body += chunk
        if len(body) > MAX_REPLY:
            return bytes(body)
    if response.headers.get("content-encoding", "").lower() in ("gzip", "x-gzip", "deflate"):
        either_header = zlib.MAX_WBITS | 32
        return zlib.decompressobj(either_header).decompress(body, MAX_REPLY + 1)
    return bytes(body)


def _trace(watch: Callable[[socket.socket], None], event: str, info: dict[str, Any]) -> None:
    if event.endswith("connect_tcp.complete"):
        watch(info["return_value"].get_extra_info("socket"))
