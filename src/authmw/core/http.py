"""The only outbound HTTP: bounded in time and size, with no redirects.

Each call has a connection of its own. Calls are rare, and so nothing is shared across a fork.
"""

import contextlib
import functools
import json
import socket
import ssl
import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import httpx

from authmw.core.reasons import shown
from authmw.errors import Unavailable
from authmw.settings.urls import is_loopback

TIMEOUT = 5.0
MAX_REPLY = 1024 * 1024
# No compression, so that the cap on size is a cap on memory.
_HEADERS = {"Accept": "application/json", "Accept-Encoding": "identity", "User-Agent": "authmw"}


@dataclass(frozen=True)
class Reply:
    url: str
    status: int
    headers: Mapping[str, str]
    body: bytes

    def document(self) -> dict[str, Any]:
        """The JSON object of a 200."""
        if self.status != 200:
            raise Unavailable(f"{shown(self.url)} answered {self.status}")
        with contextlib.suppress(ValueError, RecursionError):
            if isinstance(document := json.loads(self.body), dict):
                return document
        raise Unavailable(f"{shown(self.url)} did not answer with a JSON object")


def fetch(url: str) -> Reply:
    """Blocks. Raises Unavailable if there is no whole reply."""
    body = bytearray()
    try:
        with (
            _deadline() as trace,
            httpx.Client(verify=_tls(), timeout=TIMEOUT, trust_env=not is_loopback(url)) as client,
            client.stream("GET", url, headers=_HEADERS, extensions={"trace": trace}) as reply,
        ):
            for chunk in reply.iter_raw():
                body += chunk
                if len(body) > MAX_REPLY:
                    raise Unavailable(f"{shown(url)} answered with more than 1 MiB")
    except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError) as error:
        raise Unavailable(f"{shown(url)} failed: {shown(error)}") from None
    return Reply(url, reply.status_code, reply.headers, bytes(body))


@functools.cache
def _tls() -> ssl.SSLContext:
    return httpx.create_ssl_context()


@contextlib.contextmanager
def _deadline() -> Iterator[Any]:
    """httpx times each read, so a server that drips bytes would never time out. Cut it off."""
    sockets: list[socket.socket] = []
    late = threading.Event()

    def cut() -> None:
        late.set()
        for each in sockets:
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    def trace(event: str, info: dict[str, Any]) -> None:
        if event.endswith("connect_tcp.complete"):
            sockets.append(info["return_value"].get_extra_info("socket").dup())
            if late.is_set():
                cut()

    timer = threading.Timer(TIMEOUT, cut)
    timer.daemon = True
    timer.start()
    try:
        yield trace
    finally:
        timer.cancel()
        for each in sockets:
            each.close()
        if late.is_set():
            raise TimeoutError(f"no whole reply in {TIMEOUT:g} s")
