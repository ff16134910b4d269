"""Reports through OpenTelemetry's API, if that is installed. No label holds personal data.

Counts are plain numbers that the SDK reads when it collects, so a request makes no call for them.
"""

import contextlib
import inspect
import os
import time
import weakref
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

try:
    from opentelemetry import metrics, trace

    # An API before version 1.30 cannot be given a histogram's buckets, and counts as absent.
    IS_ON = (
        "explicit_bucket_boundaries_advisory"
        in inspect.signature(metrics.Meter.create_histogram).parameters
    )
except ImportError:
    IS_ON = False
_SECONDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10)


class HasKeys(Protocol):
    name: str
    # When the keys were fetched, by the monotonic clock.
    fetched_at: float | None


# The number of decisions for each way in and reason code.
decisions: defaultdict[tuple[str, str], int] = defaultdict(int)
key_sets: "weakref.WeakSet[HasKeys]" = weakref.WeakSet()


@dataclass(slots=True)
class CacheCount:
    hits: int = 0
    misses: int = 0


caches: defaultdict[str, CacheCount] = defaultdict(CacheCount)


def measured(
    call: str, labels: dict[str, str] | None = None
) -> contextlib.AbstractContextManager[object]:
    """Returns a context manager that records a span and a duration for an outside call."""
    return _measured(call, labels or {}) if IS_ON else contextlib.nullcontext()


@contextlib.contextmanager
def _measured(call: str, labels: dict[str, str]) -> Iterator[None]:
    started = time.perf_counter()
    # Record only an exception's type, because its text may quote a query or personal data.
    quiet: dict[str, Any] = {"record_exception": False, "set_status_on_exception": False}
    with _tracer.start_as_current_span(f"authmw.{call}", attributes=labels, **quiet) as span:
        try:
            yield
        except Exception as error:
            labels["error.type"] = type(error).__name__
            span.set_attribute("error.type", labels["error.type"])
            span.set_status(trace.StatusCode.ERROR)
            raise
        finally:
            _durations[call].record(time.perf_counter() - started, labels)


def _decisions(options: object) -> "Iterator[metrics.Observation]":
    for (way_in, reason), count in list(decisions.items()):
        yield metrics.Observation(count, {"way_in": way_in, "reason": reason})


def _lookups(options: object) -> "Iterator[metrics.Observation]":
    for name, count in list(caches.items()):
        yield metrics.Observation(count.hits, {"cache": name, "result": "hit"})
        yield metrics.Observation(count.misses, {"cache": name, "result": "miss"})


def _key_ages(options: object) -> "Iterator[metrics.Observation]":
    for keys in list(key_sets):
        if keys.fetched_at is not None:
            yield metrics.Observation(time.monotonic() - keys.fetched_at, {"section": keys.name})


def _start_afresh() -> None:
    decisions.clear()
    for count in caches.values():
        count.hits = count.misses = 0


if IS_ON:
    _tracer, _meter = trace.get_tracer("authmw"), metrics.get_meter("authmw")
    _meter.create_observable_counter("authmw.decisions", [_decisions], "{decision}")
    _meter.create_observable_counter("authmw.cache.lookups", [_lookups], "{lookup}")
    _meter.create_observable_gauge("authmw.keys.age", [_key_ages], "s")
    _durations = {
        call: _meter.create_histogram(
            f"authmw.{call}.duration", "s", explicit_bucket_boundaries_advisory=_SECONDS
        )
        for call in ("provider", "store")
    }
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_start_afresh)
