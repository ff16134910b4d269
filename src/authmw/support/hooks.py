"""Calls the app's own functions."""

import asyncio
import contextlib
import inspect
import sys
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from dataclasses import dataclass, fields
from email.message import EmailMessage
from typing import Any

import anyio

from authmw.errors import ConfigurationError
from authmw.identity import Identity
from authmw.records import AuditEvent, Request, SignUp, WebhookEvent
from authmw.settings.sections import HookSettings
from authmw.support.runtime import Runtime

# This is true while the steps run as an entry of Django's MIDDLEWARE.
inside_django = ContextVar("inside_django", default=False)


class Hook:
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        own_name = getattr(function, "__name__", type(function).__name__)
        self.name: str = getattr(function, "name", None) or own_name
        self.is_async = any(map(inspect.iscoroutinefunction, (function, type(function).__call__)))

    async def __call__(self, runtime: Runtime, *args: Any) -> Any:
        if self.is_async:
            return self._checked(await self._function(*args))
        return self._checked(await runtime.run("hooks", self._call_plain, *args))

    def call(self, *args: Any) -> Any:
        """Calls the hook from blocking code. An async hook runs on the server's loop, if any."""
        if not self.is_async:
            return self._checked(self._call_plain(*args))
        from anyio import from_thread

        if _in_worker_thread():
            return self._checked(from_thread.run(self._function, *args))
        with contextlib.suppress(RuntimeError):
            asyncio.get_running_loop()
            raise ConfigurationError(
                f"{self.name} is async, and this call blocks its event loop. Make it in a thread."
            )
        return self._checked(anyio.run(self._function, *args))

    def _checked(self, result: Any) -> Any:
        # Refuse an awaitable. It is truthy, so it would pass for a user or for a yes.
        if inspect.isawaitable(result):
            if inspect.iscoroutine(result):
                result.close()
            raise ConfigurationError(
                f"{self.name} returned an awaitable. Declare it with `async def`, and await inside."
            )
        return result

    def _call_plain(self, *args: Any) -> Any:
        _tidy_django_connections()
        try:
            return self._function(*args)
        finally:
            _tidy_django_connections()


@dataclass(frozen=True)
class Hooks:
    """The hooks that blocking code calls. Each default stands in for a hook that is not set."""

    allow_sign_in: Callable[[Identity], object] = lambda _: True
    allowed_providers: Callable[[Request, Identity | None], Iterable[str] | None] = lambda *_: None
    has_password: Callable[[str], object] = lambda _: None
    is_admin: Callable[[Identity], object] = lambda _: None
    audit: Callable[[AuditEvent], object] = lambda _: None
    provision: Callable[[SignUp], object] | None = None
    send_mail: Callable[[EmailMessage], object] | None = None
    on_event: Callable[[WebhookEvent], object] | None = None

    @classmethod
    def of(cls, settings: HookSettings) -> "Hooks":
        given = ((each.name, getattr(settings, each.name)) for each in fields(cls))
        return cls(**{name: Hook(function).call for name, function in given if function})


def _in_worker_thread() -> bool:
    from anyio import from_thread

    try:
        from_thread.check_cancelled()
    except RuntimeError:
        return False
    return True


def _tidy_django_connections() -> None:
    """Closes this thread's broken or expired Django database connections.

    Django does that around each request, but a hook runs outside it, maybe on another thread.
    """
    is_loaded = "django.db" in sys.modules and sys.modules["django.conf"].settings.configured
    if is_loaded and not inside_django.get():
        for connection in sys.modules["django.db"].connections.all(initialized_only=True):
            if not connection.in_atomic_block:
                connection.close_if_unusable_or_obsolete()
