"""The state of one sign-in, in a signed cookie of its own.

So it is bound to the browser, tabs do not disturb each other, and starting writes nothing to the
store. Only its use is recorded there.
"""

import hmac
import secrets
import time
from dataclasses import astuple, dataclass

from itsdangerous import BadData

from authmw.core.reasons import Reason, Refusal
from authmw.providers.base import s256
from authmw.sso.call import Call, Cookie
from authmw.store.tickets import Tickets

# For all of them together, since servers limit the Cookie header. The oldest go first.
COOKIE_BUDGET = 4000
# A cookie outlives its attempt, so that we can tell "expired" from "absent".
LINGER = 3600
_USED = Tickets("used state")


@dataclass(frozen=True, repr=False)
class Attempt:
    seed: str
    started: float
    # The provider's name, or "" for a pause on one of our own pages.
    stage: str
    next: str
    # The account to link to, in place of signing in.
    link_to: str | None = None
    invitation: str | None = None

    @property
    def state(self) -> str:
        return s256(f"state {self.seed}")

    @property
    def nonce(self) -> str:
        return s256(f"nonce {self.seed}")

    @property
    def verifier(self) -> str:
        return s256(f"verifier {self.seed}")


def new(
    stage: str, back_to: str, link_to: str | None = None, invitation: str | None = None
) -> Attempt:
    return Attempt(
        secrets.token_urlsafe(32), round(time.time(), 3), stage, back_to, link_to, invitation
    )


def remember(call: Call, attempt: Attempt) -> None:
    services = call.services
    name, value = _name(call, attempt.state), services.keyring.attempt.dumps(astuple(attempt))
    room = COOKIE_BUDGET - len(name) - len(value)
    going = {cookie.name for cookie in call.cookies}
    others = [(each, key, size) for key, (each, size) in _held(call).items() if key not in going]
    for _, key, size in sorted(others, key=lambda other: -other[0].started):
        if (room := room - size) < 0:
            call.cookies.append(Cookie(key))
    call.cookies.append(Cookie(name, value, services.limits.sign_in_ttl + LINGER))


def resume(call: Call, stage: str) -> Attempt:
    """The attempt that the query's `state` names, if this browser started it."""
    state, held = call.query.need("state", 512), _held(call)
    attempt, _ = held.get(_name(call, state), (None, 0))
    with call.services.store.reading() as db:
        used = _USED.peek(db, state)
    if used is not None:
        call.next = used
        raise Refusal(Reason.STATE_USED)
    if not held:
        raise Refusal(
            Reason.STATE_ABSENT, "no cookie: was it started at another address than base_url?"
        )
    if not (
        attempt
        and attempt.stage == stage
        and state.isascii()
        and hmac.compare_digest(attempt.state, state)
    ):
        raise Refusal(Reason.STATE_MISMATCH)
    call.next = attempt.next
    if time.time() > attempt.started + call.services.limits.sign_in_ttl:
        call.cookies.append(Cookie(_name(call, state)))
        raise Refusal(Reason.STATE_EXPIRED)
    return attempt


def use(call: Call, attempt: Attempt) -> None:
    call.cookies.append(Cookie(_name(call, attempt.state)))
    with call.services.store.writing() as db:
        if not _USED.put(
            db, attempt.state, call.services.limits.sign_in_ttl + LINGER, attempt.next
        ):
            raise Refusal(Reason.STATE_USED)


def _name(call: Call, state: str) -> str:
    return f"{call.services.site.cookie}_{state[:8]}"


def _held(call: Call) -> dict[str, tuple[Attempt, int]]:
    """This browser's attempts by cookie name, each with its size."""
    held = {}
    for value in call.services.site.attempt_cookies(call.request.header("cookie") or ""):
        try:
            attempt = Attempt(*call.services.keyring.attempt.loads(value))
        except BadData:
            continue
        name = _name(call, attempt.state)
        held[name] = attempt, len(name) + len(value) + 3
    return held
