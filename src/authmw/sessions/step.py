"""Turns the session cookie into an identity."""

import threading
import time
from functools import partial

from authmw.accounts.admission import Admission
from authmw.accounts.profiles import ProfileAdmission
from authmw.pipeline.chain import Step
from authmw.pipeline.hosts import IN_DOUBT
from authmw.pipeline.origins import cross_site_hint
from authmw.pipeline.request import Request
from authmw.pipeline.results import NOT_MINE, NotMine, Result
from authmw.sessions.idle import IdleClock
from authmw.sessions.lifecycle import Sessions
from authmw.sessions.loading import Known, SessionLoader
from authmw.sessions.refresh import Refresher
from authmw.sessions.schedule import WAIT
from authmw.store.cache import Entry, QueryCache
from authmw.store.changes import Changes
from authmw.support.reasons import Outage, Reason, Refusal
from authmw.support.runtime import Runtime
from authmw.web.site import Site

_INVALID = NotMine(Refusal(Reason.SESSION_INVALID, "the cookie is not ours, or is repeated"))
# A cookie's value counts only at the site whose cookie it is, so the cache's key has both.
_Cookie = tuple[Site, str]


class SessionStep(Step):
    way_in = "session"

    def __init__(
        self,
        lifecycle: Sessions,
        admission: Admission,
        refresher: Refresher,
        changes: Changes,
        site: Site,
    ) -> None:
        self._sessions, self._refresher, self._site = lifecycle, refresher, site
        self._clock = IdleClock(lifecycle.store, lifecycle.settings)
        self._loader = SessionLoader(lifecycle, ProfileAdmission(admission), refresher, self._clock)
        self._cache: QueryCache[Known] = QueryCache("sessions", changes)

    async def run(self, request: Request) -> Result:
        site = self._site.at(request)
        if not (found := site.session_cookies(request.header("cookie") or "")):
            return NOT_MINE
        if site.origins.may_be_forged(request):
            usual = "if the origin is your own, list it in sessions.trusted_origins"
            return NotMine(Refusal(Reason.SESSION_CROSS_SITE, cross_site_hint(request, usual)))
        if site.hosts.may_be_another(request):
            return NotMine(Refusal(Reason.SESSION_INVALID, IN_DOUBT))
        if len(found) > 1:
            return _INVALID
        return await self._check((site, found[0]), request.runtime, True)

    async def _check(self, cookie: _Cookie, runtime: Runtime, is_activity: bool) -> Result:
        """Returns the result for a cookie, from the cache if possible.

        `is_activity` is false when the server pushes a message, since that must not keep an idle
        session alive.
        """
        known = self._cache.get(cookie, now := time.time())
        if not (known and known.result and _is_current(known, is_activity, now)):
            known, now = await self._load_refreshed(cookie, runtime, is_activity), time.time()
        if is_activity and (timer := known.timer) and now >= timer.record_at:
            is_urgent = now >= timer.urgent_at
            self._clock.record_use(timer, now)
            if is_urgent:
                await runtime.run("store", self._clock.flush)
        return known.result or Refusal(Reason.PROVIDER_UNAVAILABLE, "its refresh has not finished")

    async def _load_refreshed(self, cookie: _Cookie, runtime: Runtime, is_activity: bool) -> Known:
        """Loads the session. If a refresh must come first, it does that or waits for it."""
        if (session_id := self._sessions.id_in(*cookie)) is None:
            return Known(_INVALID)
        read = partial(self._read, cookie, session_id)
        # The wait ends by itself after WAIT, unless another host's clock is ahead of ours.
        deadline = time.monotonic() + WAIT + 1

        def is_usable(known: Known) -> bool:
            return _is_current(known, is_activity, time.time())

        while True:
            known = await runtime.run("store", self._cache.load, cookie, read, is_usable)
            if known.result or time.monotonic() > deadline:
                return known
            if known.due is None:
                await runtime.wait(threading.Event(), 0.05)
                continue
            try:
                pool = f"refresh {known.due.provider}"
                await runtime.run(pool, self._refresher.refresh, known.due)
            except Outage:
                raise
            except Refusal as refusal:
                return _ended(refusal)

    def _read(self, cookie: _Cookie, session_id: str) -> Entry[Known]:
        try:
            return self._loader.load(session_id, partial(self._check, cookie))
        except Outage:
            raise
        except Refusal as refusal:
            # The refusal is cached for a second, so that a dead cookie costs few queries.
            return Entry(_ended(refusal), ("account", "subject"), time.time() + 1)


def _is_current(known: Known, is_activity: bool, now: float) -> bool:
    """Whether the cached session may be used without reading it again.

    Near its idle timeout it must be read again, since another worker may have seen it since.
    """
    timer = known.timer
    return timer is None or now < (timer.urgent_at if is_activity else timer.ends_at)


def _ended(refusal: Refusal) -> Known:
    """Returns the cache's entry for a session that has ended.

    Another way in may still prove the caller, so the result is NotMine, with the refusal as a hint.
    """
    # Copying keeps the traceback out of the cache.
    return Known(NotMine(Refusal(refusal.reason, refusal.detail, provider=refusal.provider)))
