"""One view of a request, whichever interface it came by, and what is known of it so far."""

import re
from abc import abstractmethod
from collections.abc import Callable, MutableMapping
from dataclasses import dataclass
from typing import Any, ClassVar
from urllib.parse import quote

from authmw import records
from authmw.identity import Identity
from authmw.pipeline.readings import Readings, readings
from authmw.pipeline.response import Response
from authmw.pipeline.results import Finding
from authmw.pipeline.spool import Spool
from authmw.settings import Settings
from authmw.support.reasons import Refusal
from authmw.support.runtime import Runtime

CONTEXT_KEY = "authmw.context"
NO_WAY_IN = "none"
# Frameworks take this header for the server's own REMOTE_USER, as Django does under ASGI.
REMOTE_USER = frozenset({"remote-user"})
_ORIGIN = re.compile(r"https?://[^/#]*", re.IGNORECASE)


class Request(records.Request):
    """The view that strategies get, with more that only authmw's own code may use."""

    __slots__ = ("context", "is_handshake", "spool")

    runtime: ClassVar[Runtime]
    # What has been read of the body. The adapter hands it to the app again.
    spool: Spool | None
    context: "RequestContext"
    # Whether it opens a WebSocket or has an Upgrade header. Under WSGI that is the only sign.
    is_handshake: bool

    @abstractmethod
    def __init__(self, native: MutableMapping[str, Any]) -> None: ...

    @abstractmethod
    def headers(self, names: tuple[str, ...]) -> list[str]:
        """Returns the values of headers that are named in lower case, with "" for a missing one."""

    def header_names(self) -> list[str] | None:
        """Returns each header's name with any repeats, or None if the server does not tell."""
        return None

    @property
    def is_websocket(self) -> bool:
        return False

    @property
    @abstractmethod
    def peer(self) -> str | None:
        """The IP address at the other end of the connection."""

    @abstractmethod
    def wire_paths(self) -> tuple[str, ...]:
        """Returns the whole path as it was sent, or its likely spellings if the server hides it."""

    @property
    @abstractmethod
    def root(self) -> str:
        """The mount point that the server names: `root_path` or `SCRIPT_NAME`."""

    @property
    def whole_path(self) -> str:
        """The decoded path, before the mount point was taken off it."""
        return self.root + self.path

    def mount_is_certain(self) -> bool:
        """False if the caller could have chosen the mount point that `path` is relative to."""
        return True

    def readings(self) -> Readings:
        """Returns each path that the app might route this request by."""
        root, sent = self.root, self.wire_paths()[0]
        if not root:
            return readings(self.path, sent=sent)
        return readings(self.whole_path, root, sent=sent, root_is_certain=self.mount_is_certain())

    @abstractmethod
    def drop_headers(self, names: frozenset[str], *, only_lookalikes: bool = False) -> None:
        """Hides these lower-case headers from the app, also if they are spelt with underscores.

        With `only_lookalikes`, the usual spelling of each name stays.
        """

    @abstractmethod
    async def read_chunk(self) -> bytes:
        """Returns the next part of the body, or b"" at its end. Refuses if it breaks off."""


class AppRequest(Request):
    """A request that an adapter will pass on to the app, unlike one that a proxy describes."""

    __slots__ = ()

    @abstractmethod
    def set_header(self, name: str, value: str) -> None:
        """Replaces the header with this lower-case name, for the app to see."""

    @abstractmethod
    def replay(self, spool: Spool) -> None:
        """Lets the app read the body from its start, including the part that is in the spool."""

    @abstractmethod
    def publish(self, identity: Identity) -> None:
        """Sets `scope["user"]` or `REMOTE_USER`, which is where frameworks look for the caller."""


# A browser's answer to a refusal, such as a redirect to sign-in. None leaves the usual JSON.
Challenge = Callable[[Request, Refusal], Response | None]


@dataclass(slots=True, eq=False, repr=False)
class RequestContext:
    """What is known of a request. Inner middlewares and guards find it in the scope or environ."""

    settings: Settings
    request_class: type[Request]
    # A bit for each stage that has seen the request.
    stages: int
    challenge: Challenge | None
    # Once this is anything but `NotMine`, no further step looks at credentials.
    finding: Finding
    # The rest is for `reporting.py`: the last way in that found a credential, the reason code that
    # is yet to be counted, and the refusal that the audit hook is yet to be given.
    way_in: str = NO_WAY_IN
    uncounted: str = ""
    unaudited: records.AuditEvent | None = None

    def belongs_to(self, settings: Settings) -> bool:
        return self.settings is settings or self.settings == settings


def request_for(native: Any) -> Request:
    """Returns a new view of a request that has passed the chain, for code inside the app."""
    context: RequestContext = native[CONTEXT_KEY]
    request = context.request_class(native)
    request.context = context
    return request


def to_wire(text: str) -> bytes:
    """Returns the bytes that a WSGI string stands for.

    Servers decode them as Latin-1. Some test clients give real text, which counts as UTF-8.
    """
    try:
        return text.encode("latin-1")
    except UnicodeEncodeError:
        return text.encode(errors="replace")


def from_wire(value: str) -> str:
    """Returns a header or a path as text: as UTF-8 if it is valid UTF-8, or else as Latin-1."""
    if value.isascii():
        return value
    try:
        return value.encode("latin-1").decode()
    except UnicodeError:
        return value


def origin_form(target: str) -> str:
    """Reduces `http://host/path` to its path (RFC 9112 section 3.2.2). Some servers do not."""
    origin = _ORIGIN.match(target)
    return target[origin.end() :] or "/" if origin else target


def respell(path: bytes) -> tuple[str, ...]:
    """Encodes a decoded path again, in the two ways that clients do. Both mean the same path."""
    return quote(path, safe="/:@!$&'()*+,;=|[]"), quote(path)
