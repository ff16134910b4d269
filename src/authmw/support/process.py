"""State that lives as long as a settings object, and that must survive a fork.

The rule for locks: make none before the process first needs it, which means none at import, at
start-up or in `after_fork`. A gevent worker patches `threading` after all three, and a lock from
before the patching blocks the one thread that all its requests share. So a lock or a semaphore
that outlives a request is this module's `Lock` or `Semaphore`. Make an event, a timer or a socket
when a request needs it, and drop it in `after_fork`.
"""

import os
import threading
import weakref
from collections.abc import Callable
from typing import Any, Protocol, TypeVar

from authmw.settings import Settings

T = TypeVar("T")


class ForkAware(Protocol):
    def after_fork(self) -> None:
        """Forget the parent's connections, and the work of its threads, which a child lacks."""


_fork_aware: "weakref.WeakSet[ForkAware]" = weakref.WeakSet()


def reset_after_fork(thing: ForkAware) -> None:
    _fork_aware.add(thing)


class Lock:
    """A `threading.Lock` that each process makes at its first use, so a child finds it free."""

    def __init__(self, make: Callable[[], Any] = lambda: threading.Lock()) -> None:
        """`make` must look its class up when it is called, which is after any patching."""
        self._make = make
        self.after_fork()
        reset_after_fork(self)

    def after_fork(self) -> None:
        self._made: list[Any] = []

    def acquire(self, timeout: float | None = None) -> bool:
        """Returns False if `timeout` seconds passed first."""
        if not self._made:
            self._made.append(self._make())  # Threads that race here all use the first one.
        lock = self._made[0]
        return bool(lock.acquire() if timeout is None else lock.acquire(timeout=timeout))

    def release(self) -> None:
        self._made[0].release()

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *details: object) -> None:
        self.release()


class Semaphore(Lock):
    """A `Lock` that up to `holders` threads may hold at once."""

    def __init__(self, holders: int) -> None:
        super().__init__(lambda: threading.Semaphore(holders))


_shared: dict[int, dict[object, Any]] = {}
_lock = Lock(lambda: threading.RLock())


def shared(settings: Settings, make: Callable[[Settings], T]) -> T:
    """Returns `make(settings)`, built only once so that the middlewares of a stack share it.

    The result must not hold on to `settings` itself, or neither is ever freed.
    """
    with _lock:
        if id(settings) not in _shared:
            _shared[id(settings)] = {}
            weakref.finalize(settings, _shared.pop, id(settings))
        things = _shared[id(settings)]
        if make not in things:
            things[make] = make(settings)
        thing: T = things[make]
        return thing


def _after_fork() -> None:
    # Loop over a copy, since `after_fork` may make an object that adds itself to the set.
    for thing in list(_fork_aware):
        thing.after_fork()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
