"""The values that authmw hands to an app's hooks, and takes back."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, MutableMapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, Literal, Protocol

from authmw.identity import Identity


class Request(ABC):
    """What a strategy and `hooks.allowed_providers` are given, under WSGI or ASGI."""

    __slots__ = ("method", "native", "path")

    # The HTTP method, which is GET for a WebSocket handshake.
    method: str
    # The path that the app routes on: decoded, and relative to the mount point.
    path: str
    # The ASGI scope or the WSGI environ.
    native: MutableMapping[str, Any]

    @property
    @abstractmethod
    def query(self) -> str:
        """The query string as it was sent, without the question mark."""

    @abstractmethod
    def header(self, name: str) -> str | None:
        """Returns a header as Latin-1, or None. Repeats are joined with commas, as under WSGI."""

    def cookie(self, name: str) -> str | None:
        """The value of the cookie with this name, or None."""
        # Werkzeug is slow to import, and most ASGI apps never read a cookie this way.
        from werkzeug.sansio.http import parse_cookie

        return parse_cookie(self.header("cookie")).get(name)


@dataclass(frozen=True, kw_only=True)
class Account:
    """A local account. Whoever proves `email` can get into it, so give only a proven email."""

    id: str
    email: str | None = field(default=None, repr=False)
    name: str | None = field(default=None, repr=False)
    # The provider of its first sign-in.
    provider: str | None = None
    # The answers to `sign_in.fields`.
    fields: Mapping[str, str] = field(default_factory=dict, repr=False, hash=False)


class Directory(Protocol):
    """The app's own users. Under ASGI the methods may be `async`.

    If it also has `search_users(text, limit)`, which returns a list of `Account`, the admin pages
    find users by it.
    """

    def get(self, user_id: str, /) -> Account | None:
        """Returns the user with this id, or None."""

    def find_by_email(self, email: str, /) -> Account | None:
        """Returns the user with this email, or None. Compare without regard to case.

        `email` is given in lower case.
        """

    def create(self, account: Account, /) -> Account:
        """Stores a new user, under the suggested id or one of your own, and returns it."""

    def delete(self, user_id: str, /) -> None:
        """Removes a user. It is called only to undo `create` if a sign-up or invitation fails."""


@dataclass(frozen=True, kw_only=True)
class SignUp:
    """What `hooks.provision` is given."""

    account: Account
    identity: Identity
    # False when someone with an account calls the sign-up API.
    is_new: bool


@dataclass(frozen=True, kw_only=True)
class WebhookEvent:
    """What `hooks.on_event` is given, at least once for each event."""

    webhook: str
    id: str
    type: str
    payload: Mapping[str, Any] = field(repr=False, hash=False)


AuditKind = Literal["sign_in", "sign_out", "refusal", "link", "account", "merge", "admin"]


@dataclass(frozen=True, kw_only=True)
class AuditEvent:
    """What `hooks.audit` is given, and what the record keeps. It holds no secret."""

    kind: AuditKind
    reason: str
    detail: str = ""
    at: datetime = field(default_factory=lambda: datetime.now(UTC))
    provider: str | None = None
    issuer: str | None = None
    subject: str | None = None
    user_id: str | None = None
    # Who made the change, if it was not the account's owner: an admin, a script or a provider.
    actor: str | None = None
    # The client's IP address.
    address: str | None = None
    # The person's email and name at the time. In a failed sign-in they may be unproven.
    email: str | None = field(default=None, repr=False)
    name: str | None = field(default=None, repr=False)
    # The user id of whoever acted, if they have an account.
    actor_id: str | None = None
    # The app that a one-time SSO token is for.
    client: str | None = None
    # The values that changed, by name. A value that was made or removed is in only one of them.
    before: Mapping[str, Any] = field(default_factory=dict, repr=False, hash=False)
    after: Mapping[str, Any] = field(default_factory=dict, repr=False, hash=False)
