"""The view of a request that has an ASGI scope."""

import functools
import string
import threading
from collections.abc import Callable, MutableMapping
from typing import Any, TypeVar
from urllib.parse import unquote

import anyio
from anyio.lowlevel import RunVar
from starlette.types import Message, Receive, Send

from authmw.identity import Identity
from authmw.pipeline.asgi_user import user_for
from authmw.pipeline.body import LostBody
from authmw.pipeline.paths import root_is_certain
from authmw.pipeline.readings import below
from authmw.pipeline.request import AppRequest, origin_form, respell
from authmw.pipeline.response import Response
from authmw.pipeline.spool import Spool
from authmw.pipeline.subprotocol import HEADER
from authmw.support.reasons import Reason
from authmw.support.runtime import Pool

_T = TypeVar("_T")
_THREADS_PER_POOL = 20
_limiters: "RunVar[dict[Pool, anyio.CapacityLimiter]]" = RunVar("authmw.limiters")
# Gives a header's name in lower case and with hyphens. Frameworks take X_User for x-user.
_USUAL_SPELLING = bytes.maketrans(
    f"{string.ascii_uppercase}_".encode(), f"{string.ascii_lowercase}-".encode()
)


class _Threads:
    """Does a step's blocking work in threads, so that the event loop stays free."""

    async def run(self, pool: Pool, work: Callable[..., _T], *args: Any) -> _T:
        limiters = _limiters.get({})
        if pool not in limiters:
            limiters[pool] = anyio.CapacityLimiter(_THREADS_PER_POOL)
            _limiters.set(limiters)
        return await anyio.to_thread.run_sync(work, *args, limiter=limiters[pool])

    async def wait(self, event: threading.Event, seconds: float) -> None:
        """Polls the event, so that a waiting request holds no thread, under asyncio or trio."""
        with anyio.move_on_after(seconds):
            while not event.is_set():  # noqa: ASYNC110
                await anyio.sleep(0.01)


THREADS = _Threads()


@functools.cache
def _as_bytes(names: frozenset[str]) -> frozenset[bytes]:
    return frozenset(name.encode() for name in names)


class ScopeRequest(AppRequest):
    __slots__ = ("_headers", "_more_body", "receive")
    runtime = THREADS
    # The adapter sets this. A guard's view of the request has none, and reads no body.
    receive: Receive

    def __init__(self, native: MutableMapping[str, Any]) -> None:
        path = native["path"] or "/"
        if path[0] != "/":
            if raw := native.get("raw_path"):
                reduced = origin_form(raw.decode("latin-1").partition("?")[0])
                native["raw_path"], path = reduced.encode("latin-1"), unquote(reduced)
            else:
                path = origin_form(path)
            native["path"] = path
        if root := native.get("root_path"):
            path = below(path, root)
        self.native = native
        self.method = native.get("method", "GET")
        self.path = path
        self.spool = None
        self._more_body = native["type"] == "http"
        pairs = native["headers"]
        if type(pairs) is not list:  # ASGI allows any iterable, and some can be read only once.
            pairs = native["headers"] = list(pairs)
        self._headers: dict[bytes, bytes] = dict(pairs)
        self.is_handshake = not self._more_body or b"upgrade" in self._headers
        if len(self._headers) != len(pairs):  # Join repeated headers, as WSGI servers do.
            repeats: dict[bytes, list[bytes]] = {}
            for name, value in pairs:
                repeats.setdefault(name, []).append(value)
            for name, values in repeats.items():
                self._headers[name] = (b"; " if name == b"cookie" else b",").join(values)

    @property
    def query(self) -> str:
        return str(self.native.get("query_string", b""), "latin-1")

    def header(self, name: str) -> str | None:
        value = self._headers.get(name.lower().encode())
        return None if value is None else value.decode("latin-1")

    def headers(self, names: tuple[str, ...]) -> list[str]:
        return [self._headers.get(name.encode(), b"").decode("latin-1") for name in names]

    def header_names(self) -> list[str]:
        return [name.decode("latin-1") for name, _ in self.native["headers"]]

    @property
    def is_websocket(self) -> bool:
        return bool(self.native["type"] == "websocket")

    @property
    def peer(self) -> str | None:
        return (self.native.get("client") or (None,))[0]

    def wire_paths(self) -> tuple[str, ...]:
        if raw := self.native.get("raw_path"):
            return (raw.decode("latin-1").partition("?")[0],)
        return respell(self.native["path"].encode(errors="replace"))

    @property
    def root(self) -> str:
        return self.native.get("root_path") or ""

    @property
    def whole_path(self) -> str:
        return self.native["path"] or "/"

    def mount_is_certain(self) -> bool:
        root = self.native.get("app_root_path", self.native.get("root_path"))
        return root_is_certain(root, self.context.settings)

    def drop_headers(self, names: frozenset[str], *, only_lookalikes: bool = False) -> None:
        unwanted = _as_bytes(names)
        sent = self._headers.keys() - unwanted if only_lookalikes else self._headers
        if dropped := {name for name in sent if name.translate(_USUAL_SPELLING) in unwanted}:
            self.native["headers"] = [h for h in self.native["headers"] if h[0] not in dropped]
            for name in dropped:
                del self._headers[name]

    def set_header(self, name: str, value: str) -> None:
        self.drop_headers(frozenset([name]))
        key, encoded = name.encode(), value.encode("latin-1")
        self._headers[key] = encoded
        self.native["headers"] = [*self.native["headers"], (key, encoded)]
        if name == HEADER:
            self.native["subprotocols"] = value.split(", ")

    async def read_chunk(self) -> bytes:
        while self._more_body:
            message = await self.receive()
            if message["type"] != "http.request":
                raise LostBody(Reason.BODY_INCOMPLETE, "the caller hung up")
            self._more_body = message.get("more_body", False)
            if chunk := message.get("body"):
                return bytes(chunk)
        return b""

    def replay(self, spool: Spool) -> None:
        if not self.is_websocket:
            self.receive = _replaying(spool, self.receive, self._more_body)

    def publish(self, identity: Identity) -> None:
        self.native["user"] = self.native["auth"] = user_for(identity, self)

    async def answer(self, response: Response, send: Send) -> None:
        """Sends a response of ours. A WebSocket is closed instead, if the server cannot do that."""
        kind = "http.response"
        if self.is_websocket:
            if (await self.receive())["type"] != "websocket.connect":
                return
            kind = "websocket.http.response"
            if kind not in (self.native.get("extensions") or {}):
                await send({"type": "websocket.close", "code": 1008})
                return
        headers = [(k.lower().encode(), v.encode("latin-1")) for k, v in response.wire_headers()]
        await send({"type": f"{kind}.start", "status": response.status, "headers": headers})
        body = b"" if self.method == "HEAD" else response.body
        await send({"type": f"{kind}.body", "body": body})


def _replaying(spool: Spool, from_server: Receive, server_has_more: bool) -> Receive:
    """Returns a `receive` that gives the spooled bytes, and then whatever the server has next."""
    offset: int | None = 0

    async def receive() -> Message:
        nonlocal offset
        if offset is None:
            return await from_server()
        if spool.on_disk:  # The offset moves after the read, so a cancelled call loses nothing.
            body = await THREADS.run("disk", spool.read_at, offset)
        else:
            body = spool.read_at(offset)
        offset = offset + len(body) if offset + len(body) < spool.size else None
        more = offset is not None or server_has_more
        return {"type": "http.request", "body": body, "more_body": more}

    return receive
