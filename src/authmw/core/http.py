"""The only outbound HTTP: bounded in time and size, with no redirects.

Each call has a connection of its own. Calls are rare, and so nothing is shared across a fork.
"""

import functools
import socket
import ssl
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import httpx

from authmw.core.deadline import deadline
from authmw.core.reasons import shown
from authmw.core.text import parse_json
from authmw.errors import Unavailable
from authmw.settings.urls import is_loopback

TIMEOUT = 5.0
MAX_REPLY = 1024 * 1024
# No compression, so that the cap on size is a cap on memory.
_HEADERS = {"Accept": "application/json", "Accept-Encoding": "identity", "User-Agent": "authmw"}


class ServerError(Unavailable):
    """A 5xx, which counts towards a provider's breaker."""

    def __init__(self, reply: "Reply") -> None:
        super().__init__(f"{shown(reply.url)} answered {reply.status}")
        self.reply = reply


@dataclass(frozen=True, repr=False)
class Reply:
    url: str
    status: int
    headers: Mapping[str, str]
    body: bytes

    def document(self) -> dict[str, Any]:
        """The JSON object of a 200."""
        if self.status != 200:
            raise Unavailable(f"{shown(self.url)} answered {self.status}")
        if isinstance(document := parse_json(self.body), dict):
            return document
        raise Unavailable(f"{shown(self.url)} did not answer with a JSON object")


def fetch(
    url: str,
    *,
    headers: Mapping[str, str] | None = None,
    form: Mapping[str, str] | None = None,
    content: bytes | None = None,
    timeout: float | None = None,
) -> Reply:
    """Blocks. A POST if there is a body. Raises Unavailable for a 5xx, or for no whole reply."""
    method = "GET" if form is None and content is None else "POST"
    timeout = timeout or TIMEOUT
    body = bytearray()
    try:
        with (
            deadline(timeout) as watch,
            httpx.Client(verify=_tls(), timeout=timeout, trust_env=not is_loopback(url)) as client,
            client.stream(
                method,
                url,
                headers={**_HEADERS, **(headers or {})},
                data=form,
                content=content,
                extensions={"trace": _tracer(watch)},
            ) as reply,
        ):
            for chunk in reply.iter_raw():
                body += chunk
                if len(body) > MAX_REPLY:
                    raise Unavailable(f"{shown(url)} answered with more than 1 MiB")
    except httpx.LocalProtocolError:  # Its text would quote the header, which holds a token.
        raise Unavailable(f"{shown(url)} cannot be sent such a header") from None
    except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError) as error:
        raise Unavailable(f"{shown(url)} failed: {shown(error)}") from None
    whole = Reply(url, reply.status_code, reply.headers, bytes(body))
    if whole.status >= 500:
        raise ServerError(whole)
    return whole


@functools.cache
def _tls() -> ssl.SSLContext:
    return httpx.create_ssl_context()


def _tracer(watch: Callable[[socket.socket], None]) -> Callable[[str, dict[str, Any]], None]:
    def trace(event: str, info: dict[str, Any]) -> None:
        if event.endswith("connect_tcp.complete"):
            watch(info["return_value"].get_extra_info("socket"))

    return trace
