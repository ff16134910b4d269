"""The request that a proxy asks about, as its `X-Forwarded-*` headers describe it."""

import functools
import re
from collections.abc import MutableMapping
from typing import Any, NoReturn
from urllib.parse import unquote

from authmw.pipeline.readings import Readings, is_in_doubt, readings
from authmw.pipeline.request import Request, to_wire
from authmw.settings.hosts import HostList
from authmw.support.reasons import Reason, Refusal, for_log
from authmw.support.runtime import Runtime

FORWARDED = ("x-forwarded-method", "x-forwarded-proto", "x-forwarded-host", "x-forwarded-uri")
_METHOD = re.compile(r"[A-Za-z-]{1,32}")
_TARGET = re.compile(r"/[^\x00-\x20\x7f]*")
# What two values of X-Forwarded-Uri may look like once a WSGI server has joined them.
_JOINED = re.compile(r"^[^?]*,|,/")
# Traefik gives a WebSocket's own scheme.
_SCHEMES = {"http": "http", "https": "https", "ws": "http", "wss": "https"}
_MUST_REPLACE = "must replace the caller's X-Forwarded headers, and not add to them"


class ForwardedRequest(Request):
    """It has the caller's headers, which the proxy passes on, and no body."""

    __slots__ = ("_asking", "_host", "_query", "_sent_path")

    def __init__(self, asking: Request, method: str, host: str, target: str) -> None:
        self._asking, self._host = asking, host
        self._sent_path, _, self._query = target.partition("?")
        sent = self._sent_path
        self.method, self.spool = method.upper(), None
        self.path = sent if sent.isascii() and "%" not in sent else unquote(to_wire(sent))
        self.native = self._as_native(asking.native) if asking.context.settings.strategies else {}
        # A proxy may drop Upgrade, since it is only for one hop.
        self.is_handshake = bool(asking.header("sec-websocket-key") or asking.header("upgrade"))

    def _as_native(self, asking: MutableMapping[str, Any]) -> MutableMapping[str, Any]:
        """Returns a scope or an environ for the app's strategies, with this method and path."""
        native = {key: value for key, value in asking.items() if not key.startswith("authmw.")}
        if "REQUEST_METHOD" in native:
            path = unquote(self._sent_path, "latin-1")
            described = {
                "REQUEST_METHOD": self.method,
                "PATH_INFO": path,
                "QUERY_STRING": self._query,
            }
            return native | described
        wire = {"raw_path": to_wire(self._sent_path), "query_string": to_wire(self._query)}
        return native | wire | {"method": self.method, "path": self.path}

    @property
    def runtime(self) -> Runtime:  # type: ignore[override]
        return self._asking.runtime

    @property
    def query(self) -> str:
        return self._query

    def header(self, name: str) -> str | None:
        return self._host if name.lower() == "host" else self._asking.header(name)

    def headers(self, names: tuple[str, ...]) -> list[str]:
        return [self.header(name) or "" for name in names]

    @property
    def is_websocket(self) -> bool:
        return self.is_handshake

    @property
    def peer(self) -> str | None:
        return self._asking.peer

    def wire_paths(self) -> tuple[str, ...]:
        return (self._sent_path,)

    @property
    def root(self) -> str:
        return ""

    def readings(self) -> Readings:
        """We do not know how the tool reads a path in doubt, so it might be any path at all."""
        found = readings(self.path, sent=self._sent_path)
        return None if is_in_doubt(found) else found

    def drop_headers(self, names: frozenset[str], *, only_lookalikes: bool = False) -> None:
        """Only the proxy can change what the tool gets."""

    async def read_chunk(self) -> NoReturn:
        raise NotImplementedError


def forwarded_by(asking: Request, names: list[str] | None, hosts: HostList) -> ForwardedRequest:
    """Reads the four headers. Raises a Refusal that says what to fix in the proxy.

    `names` are those of all the request's headers, if the server tells them.
    """
    method, scheme, host, target = values = asking.headers(FORWARDED)
    if not all(values):
        raise _invalid(f"must set {FORWARDED[values.index('')].title()}")
    if _JOINED.search(target) if names is None else names.count(FORWARDED[3]) > 1:
        raise _invalid(_MUST_REPLACE)
    _check_all_but_target(method, scheme, host, hosts)
    if not _TARGET.fullmatch(target):
        raise _invalid("must give the path and the query, as they were sent, in X-Forwarded-Uri")
    return ForwardedRequest(asking, method, host, target)


@functools.lru_cache(maxsize=256)  # Few combinations pass, and a refusal is not kept.
def _check_all_but_target(method: str, scheme: str, host: str, hosts: HostList) -> None:
    if "," in method + scheme + host:
        raise _invalid(_MUST_REPLACE)
    if not _METHOD.fullmatch(method):
        raise _invalid(f"gave {for_log(method)} in X-Forwarded-Method")
    if (base_url := hosts.base_urls.get(hosts.plain(host))) is None:
        raise _invalid(f"gave the host {for_log(host)}, which is not in base_url or other_hosts")
    if not base_url.startswith(f"{_SCHEMES.get(scheme.lower())}:"):
        raise _invalid(f"gave {for_log(scheme)} in X-Forwarded-Proto, but the site is {base_url}")


def _invalid(what: str) -> Refusal:
    return Refusal(Reason.FORWARDED_INVALID, f"the proxy {what}")
