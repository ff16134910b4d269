"""Decides when a session is refreshed, and what a request does meanwhile. It does no I/O."""

import math
from dataclasses import replace
from enum import Enum, auto

from authmw.providers.grant import Grant

# The most seconds by which a refresh comes before the access token expires. Some providers let the
# refresh token expire together with it.
LEAD = 60
# The most seconds for which requests wait for a refresh that another request has begun.
WAIT = 5
# The seconds until a refresh that failed, or whose worker died, is tried again. It is longer than
# a refresh can take, so that no second worker redeems the same token meanwhile.
RETRY_IN = 60
# For so many seconds after a failed refresh, requests do not wait for the next try.
OUTAGE = 300
# A new session lasts at least so many seconds even if its access token cannot be renewed, so that a
# short-lived token cannot send a browser round the provider in a loop.
GRACE = 60


class Action(Enum):
    GO_ON = auto()
    REFRESH = auto()
    WAIT = auto()
    END = auto()


def next_refresh(grant: Grant, lapses_at: float, now: float) -> float:
    """Returns when to refresh next.

    That is shortly before the access token expires, or halfway to when the claims become too old if
    that is earlier.
    """
    before_expiry = grant.expires_at - min(LEAD, (grant.expires_at - now) / 4)
    halfway = now + max((lapses_at - now) / 2, 0.5)
    return min(before_expiry, halfway, grant.given_until or math.inf)


def may_be_refreshing(grant: Grant, now: float) -> bool:
    """Whether a worker has begun a refresh, and may yet store its result."""
    return now < grant.asked_at + RETRY_IN


def access_token_limit(grant: Grant, created_at: float) -> float:
    """Returns when a session with `keep_access_token` ends, because it can get no new token."""
    gives_none = grant.given_until and not grant.access_token
    if grant.refresh_token or gives_none:
        return math.inf
    return max(grant.given_until, created_at + GRACE)


def action_with_access_token(
    grant: Grant, refresh_at: float | None, limit: float, now: float, *, is_paused: bool
) -> tuple[Action, float]:
    """Is `action_for` with `keep_access_token`. Its time also ends when the token may change."""
    if refresh_at is not None and not (grant.given_until or grant.asked_at or grant.failed_at):
        # The session has no access token yet, so its refresh is due at once. First wait if an
        # older worker has just begun one, which it marks only by moving `refresh_at`.
        if RETRY_IN - WAIT < refresh_at - now <= RETRY_IN:
            return Action.WAIT, now + 0.05
        refresh_at = now
    # Some providers revoke the old access token at a refresh. So requests wait for one that is
    # under way, as they do when the token has expired.
    expired = replace(grant, expires_at=0)
    action, until = action_for(expired, refresh_at, limit, now, is_paused=is_paused)
    if grant.asked_at:  # The table of changes does not say when a refresh stores its new token.
        until = min(until, now + 1)
    return action, min(until, grant.given_until) if now < grant.given_until else until


def action_for(
    grant: Grant, refresh_at: float | None, limit: float, now: float, *, is_paused: bool
) -> tuple[Action, float]:
    """Returns what a request does now, and until when other requests can do the same.

    `limit` is when the session can no longer be believed without a refresh. `is_paused` means that
    the provider is being left alone, because it keeps failing.
    """
    is_over = now >= limit
    if refresh_at is not None and now >= refresh_at:
        if is_paused and not is_over:
            return Action.GO_ON, min(now + 1, limit)
        return Action.REFRESH, now
    if now < grant.asked_at + WAIT:  # Another request's refresh is under way.
        waits_from = limit if now < grant.failed_at + OUTAGE else min(grant.expires_at, limit)
        if now >= waits_from:
            return Action.WAIT, now + 0.05
        return Action.GO_ON, min(now + 1, waits_from)
    if is_over:
        return _past_the_limit(grant, refresh_at, limit, now)
    return Action.GO_ON, min(limit, math.inf if refresh_at is None else refresh_at)


def _past_the_limit(
    grant: Grant, refresh_at: float | None, limit: float, now: float
) -> tuple[Action, float]:
    """Returns the action for a session that is past its limit before its refresh is due.

    Either a slow refresh is under way, or a change of settings has brought the limit forward.
    """
    if refresh_at is None or (grant.failed_at >= limit and not grant.asked_at):
        return Action.END, now
    # An older worker marks its refresh only by moving `refresh_at`, so a near one may be under way.
    if may_be_refreshing(grant, now) or refresh_at <= now + RETRY_IN:
        return Action.WAIT, now + 0.05
    return Action.REFRESH, now
