"""How a step waits. WSGI does it in place; ASGI must keep the event loop free."""

import threading
from collections.abc import Callable
from typing import Any, Literal, Protocol, TypeVar

T = TypeVar("T")
# Each lane has threads of its own, so that one slow thing cannot starve the others.
Lane = Literal["hooks", "disk"]


class Runtime(Protocol):
    async def run(self, lane: Lane, work: Callable[..., T], *args: Any) -> T:
        """Do blocking work."""

    async def wait(self, event: threading.Event, seconds: float) -> None:
        """Wait for another thread, but no longer than `seconds`."""
