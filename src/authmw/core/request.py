"""One view of a request, whichever interface it came by."""

import re
from abc import ABC, abstractmethod
from collections.abc import MutableMapping
from typing import Any, ClassVar
from urllib.parse import quote

from werkzeug.sansio.http import parse_cookie

from authmw.core.runtime import Runtime
from authmw.core.spool import Spool
from authmw.core.visit import Visit
from authmw.identity import Identity

_ORIGIN = re.compile(r"https?://[^/#]*", re.IGNORECASE)


class Request(ABC):
    """What a strategy is given: `method`, `path`, `query`, `header`, `cookie` and `native`.

    The other members are authmw's own.
    """

    __slots__ = ("method", "native", "path", "spool", "visit")

    runtime: ClassVar[Runtime]
    # GET for a WebSocket handshake.
    method: str
    # Decoded, and relative to the mount point: what the app routes on.
    path: str
    # The ASGI scope or the WSGI environ.
    native: MutableMapping[str, Any]
    # What has been read of the body. The adapter hands it to the app again.
    spool: Spool | None
    visit: Visit

    @abstractmethod
    def __init__(self, native: MutableMapping[str, Any]) -> None: ...

    @property
    @abstractmethod
    def query(self) -> str:
        """The query string as it was sent, without the question mark."""

    @abstractmethod
    def header(self, name: str) -> str | None:
        """A header's bytes as Latin-1. Repeats are joined with commas, as WSGI servers do."""

    @abstractmethod
    def headers(self, names: tuple[str, ...]) -> list[str]:
        """Several lower-case headers at once, with "" for a missing one."""

    def cookie(self, name: str) -> str | None:
        return parse_cookie(self.header("cookie")).get(name)

    @property
    @abstractmethod
    def is_websocket(self) -> bool: ...

    @property
    @abstractmethod
    def peer(self) -> str | None:
        """The address at the other end of the connection."""

    @abstractmethod
    def wire_paths(self) -> tuple[str, ...]:
        """The whole path as it was sent, or its likely spellings if the server hides that."""

    @abstractmethod
    def mount_is_certain(self) -> bool:
        """False if the caller could have chosen the mount point that `path` is relative to."""

    @abstractmethod
    def drop_headers(self, names: frozenset[str], *, only_lookalikes: bool = False) -> None:
        """Hide these lower-case headers from the app, and their spellings with underscores."""

    @abstractmethod
    async def read_chunk(self) -> bytes:
        """The next part of the body, or nothing at its end. Raises a Refusal if it breaks off."""

    @abstractmethod
    def publish(self, identity: Identity) -> None:
        """Tell frameworks of the identity, in the places where they look."""


def to_wire(text: str) -> bytes:
    """Undo WSGI's Latin-1. Some test clients put real text there, which is sent as UTF-8."""
    try:
        return text.encode("latin-1")
    except UnicodeEncodeError:
        return text.encode(errors="replace")


def from_wire(value: str) -> str:
    """A header or path as text: UTF-8 if it is that, else Latin-1."""
    if value.isascii():
        return value
    try:
        return value.encode("latin-1").decode()
    except UnicodeError:
        return value


def origin_form(target: str) -> str:
    """Reduce `http://host/path` to its path (RFC 9112 section 3.2.2), as some servers fail to."""
    origin = _ORIGIN.match(target)
    return target[origin.end() :] or "/" if origin else target


def respell(path: bytes) -> tuple[str, ...]:
    """Encode a decoded path again, in the two ways that clients do. Both mean the same path."""
    return quote(path, safe="/:@!$&'()*+,;=|[]"), quote(path)
