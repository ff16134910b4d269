"""The view of a request that has a WSGI environ."""

import functools
import io
import math
import os
from collections.abc import MutableMapping
from typing import IO, Any

from authmw.identity import Identity, login_name
from authmw.pipeline.body import LostBody, parse_length
from authmw.pipeline.request import AppRequest, from_wire, origin_form, respell, to_wire
from authmw.pipeline.spool import CHUNK, Spool
from authmw.support.reasons import Reason, Refusal
from authmw.support.runtime import INLINE

# The keys under which servers give the path as it was sent. granian copies the process's
# environment into every environ, so a key is ignored if an environment variable has that name.
_RAW_KEYS = [key for key in ("RAW_URI", "REQUEST_URI") if key not in os.environ]


@functools.lru_cache(maxsize=512)
def _key(header: str) -> str:
    key = header.upper().replace("-", "_")
    return key if key in ("CONTENT_LENGTH", "CONTENT_TYPE") else f"HTTP_{key}"


class EnvironRequest(AppRequest):
    __slots__ = ("_unread",)
    runtime = INLINE

    def __init__(self, native: MutableMapping[str, Any]) -> None:
        path = native.get("PATH_INFO") or "/"
        if path[0] != "/":
            path = native["PATH_INFO"] = origin_form(path)
        self.native = native
        self.method = native["REQUEST_METHOD"]
        self.path = path if path.isascii() else to_wire(path).decode(errors="replace")
        self.spool = None
        self.is_handshake = bool(native.get("HTTP_UPGRADE"))
        self._unread: float | None = None

    @property
    def query(self) -> str:
        return self.native.get("QUERY_STRING") or ""

    def header(self, name: str) -> str | None:
        return self.native.get(_key(name))

    def headers(self, names: tuple[str, ...]) -> list[str]:
        return [self.native.get(_key(name), "") for name in names]

    @property
    def peer(self) -> str | None:
        return self.native.get("REMOTE_ADDR")

    def wire_paths(self) -> tuple[str, ...]:
        environ = self.native
        for key in _RAW_KEYS:
            if raw := environ.get(key):
                path = raw.partition("?")[0]
                return (path if path[:1] == "/" else origin_form(path),)
        path = environ.get("SCRIPT_NAME", "") + environ.get("PATH_INFO", "") or "/"
        spellings = respell(to_wire(path))
        if "SERVER_SOFTWARE" not in environ and from_wire(path) == path:
            # httpx's test transport gives text where a server gives Latin-1.
            spellings += respell(path.encode(errors="replace"))
        return spellings

    @property
    def root(self) -> str:
        return from_wire(self.native.get("SCRIPT_NAME", ""))

    def drop_headers(self, names: frozenset[str], *, only_lookalikes: bool = False) -> None:
        if not only_lookalikes:  # A WSGI server has already dropped or merged the lookalikes.
            for name in names:
                self.native.pop(_key(name), None)

    def set_header(self, name: str, value: str) -> None:
        self.native[_key(name)] = value

    async def read_chunk(self) -> bytes:
        unread = self._body_length() if self._unread is None else self._unread
        if not unread:
            return b""
        try:
            chunk: bytes = self.native["wsgi.input"].read(unread if unread < CHUNK else CHUNK)
        except Exception as error:  # Each server has exceptions of its own for broken framing.
            raise LostBody(Reason.BODY_INCOMPLETE, type(error).__name__) from None
        if not chunk and unread != math.inf:
            raise LostBody(Reason.BODY_INCOMPLETE, "it is shorter than its Content-Length")
        self._unread = unread - len(chunk)
        return chunk

    def _body_length(self) -> float:
        environ = self.native
        if length := environ.get("CONTENT_LENGTH"):
            return parse_length(length)
        # hypercorn does not set `wsgi.input_terminated`, but gives the whole body in memory.
        if environ.get("wsgi.input_terminated") or isinstance(environ["wsgi.input"], io.BytesIO):
            return math.inf
        if "HTTP_TRANSFER_ENCODING" in environ:
            raise Refusal(Reason.LENGTH_REQUIRED, "this server does not decode chunked bodies")
        return 0

    def replay(self, spool: Spool) -> None:
        """If the whole body was read, the app gets exactly those bytes, and no more."""
        environ = self.native
        if not spool.size:
            environ["wsgi.input"] = io.BytesIO()
        else:
            spool.file.seek(0)
            if not spool.complete:
                rest = environ["wsgi.input"]
                environ["wsgi.input"] = io.BufferedReader(Joined(spool.file, rest))
                return
            environ["wsgi.input"], environ["CONTENT_LENGTH"] = spool.file, str(spool.size)
        environ.pop("HTTP_TRANSFER_ENCODING", None)

    def publish(self, identity: Identity) -> None:
        if name := login_name(identity):
            wire = name if name.isascii() else name.encode(errors="replace").decode("latin-1")
            self.native["REMOTE_USER"] = wire
        else:
            self.native.pop("REMOTE_USER", None)


class Joined(io.RawIOBase):
    """Reads one file to its end, and then another."""

    def __init__(self, first: IO[bytes], second: IO[bytes]) -> None:
        self._first, self._second = first, second

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._first.read(len(buffer)) or self._second.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)
