"""The login that a browser acts under on the account page and the admin pages.

It is either a session of ours, or the framework's own login, which only Django offers. A token,
a gateway or one of the app's strategies is neither, so it opens none of these pages.
"""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

from sqlalchemy import Connection

from authmw.accounts import linking, second_factor
from authmw.accounts.facts import Facts
from authmw.accounts.reading import lock_accounts
from authmw.pipeline.refusals import why_anonymous
from authmw.pipeline.response import Response
from authmw.pipeline.step_up import Needs
from authmw.pipeline.strategies import FRAMEWORK
from authmw.pipeline.ways_in import way_in
from authmw.providers.base import Person
from authmw.sessions.lifecycle import Sessions
from authmw.settings.provider import OWN_LOGIN
from authmw.store import accounts
from authmw.store.database import lock
from authmw.support.hooks import Hooks
from authmw.support.reasons import Reason, Refusal
from authmw.web.browser import BACK_TO
from authmw.web.page import PageRequest

# For this many seconds a sign-in counts as recent.
_RECENT = 600


@dataclass(frozen=True)
class Login:
    # The id differs from browser to browser, and from one sign-in to the next.
    id: str
    user_id: str
    provider: str
    # When they authenticated, if their provider has said so. Otherwise, when the login began.
    auth_time: float

    @property
    def is_recent(self) -> bool:
        return time.time() <= self.auth_time + _RECENT

    @property
    def person(self) -> Person:
        """For a session that continues a framework's login. It keeps the time of the password."""
        kept = {"auth_time": int(self.auth_time)}
        return Person(provider=OWN_LOGIN, issuer=OWN_LOGIN, subject=self.user_id, tokens=kept)

    def check_recent(self) -> None:
        if not self.is_recent:
            raise Refusal(Reason.RECENT_SIGN_IN_REQUIRED)


class Framework(Protocol):
    """What a framework with a login of its own says about one request."""

    # The `identity.issuer` of the people whom that login proves.
    issuer: str

    def login(self) -> Login | None:
        """Returns the browser's login as it is now, whether or not we would admit its user."""

    def login_url(self, back_to: str) -> str:
        """Returns the URL of the password form."""


def framework_of(page: PageRequest) -> Framework | None:
    framework: Framework | None = page.request.native.get(FRAMEWORK)
    return framework


def framework_login(page: PageRequest) -> Login | None:
    """Returns the framework's login, unless something else has proven the caller.

    A provider's callback runs no strategies, so there the identity is still anonymous.
    """
    framework, who = framework_of(page), page.identity
    if framework is None or (who.is_authenticated and not way_in(who).is_framework_login):
        return None
    login = framework.login()
    return login if login and who.user_id in (None, login.user_id) else None


def has_unlisted_logins(page: PageRequest, hooks: Hooks, user_id: str) -> bool:
    """Whether the user may have logins that only the framework can list and end."""
    return bool(framework_of(page) and hooks.has_password(user_id))


def signed_in_user(page: PageRequest) -> str | None:
    """Returns the id of the account that this browser is signed in to."""
    if way_in(page.identity).has_session:
        return page.user_id
    login = framework_login(page)
    return login.user_id if login else None


def login_id(page: PageRequest, sessions: Sessions) -> str:
    """Returns the id of this browser's live session or framework login, or "" if it has neither.

    It reads the cookie and the store, so it also finds the session of someone whom a hook refuses.
    """
    if (session_id := sessions.current_id(page)) and sessions.is_live(session_id):
        return session_id
    login = framework_login(page)
    return login.id if login else ""


def check_signed_in(page: PageRequest) -> None:
    """Refuses anyone but a person whose browser is signed in."""
    if not page.identity.is_authenticated:
        raise why_anonymous(page.request)
    if not signed_in_user(page):
        raise Refusal(Reason.PERSON_REQUIRED, "this page needs a browser's sign-in")


@contextlib.contextmanager
def still_signed_in(
    page: PageRequest, sessions: Sessions, facts: Facts | None = None
) -> Iterator[tuple[Connection, Login]]:
    """Opens a transaction that holds the account's lock, and refuses if the login has ended.

    A slow request can outlive the login that it came with, so every change checks again. Given
    `facts`, it first locks all their accounts, since locks must be taken in one order.
    """
    login = framework_login(page)
    with sessions.store.writing() as db:
        if facts:
            lock_accounts(db, facts)
        if way_in(page.identity).has_session:
            session = linking.check_session(db, page.user_id, sessions.current_id(page))
            auth_time = min(session.auth_time or session.created_at, session.created_at)
            login = Login(session.id, page.user_id, session.provider, auth_time)
        elif login is None or not _password_is_enough(db, login.user_id):
            raise Refusal(Reason.SESSION_ENDED, "while the request was under way")
        yield db, login


def check_login(page: PageRequest, sessions: Sessions) -> Login:
    """Returns the browser's login, or refuses if it has ended since the request began."""
    with still_signed_in(page, sessions) as (_, login):
        return login


def _password_is_enough(db: Connection, user_id: str) -> bool:
    lock(db, f"account {user_id}")
    return not (accounts.status(db, user_id).disabled or second_factor.holder(db, user_id))


def ask_to_sign_in_again(page: PageRequest, refusal: Refusal) -> Response:
    """Returns the page for someone whose sign-in is too old. It leads back to here."""
    who, browser, framework = page.identity, page.browser, framework_of(page)
    back_to = page.request.native.get(BACK_TO) or page.here
    page.refusal = refusal
    if framework and who.issuer in (framework.issuer, OWN_LOGIN):
        # Its button signs them out first, because Django's admin does not show its form to staff
        # who are logged in.
        reason = refusal.reason.value if browser.debug else None
        values = {"text": page.error, "back_to": back_to, "reason": reason}
        return page.render("sign_in_again.html", page.status, **values)
    url = browser.login_url(back_to, fresh=True)
    if who.auth_time and "auth_time" in who.claims:
        # Unless it is asked for a new one, this provider would give the same time again.
        url = browser.step_up_url(Needs(max_age=_RECENT // 2), back_to)
    return browser.error_page(refusal, url, "Sign in again")


def sign_in_again(page: PageRequest, sessions: Sessions) -> Response:
    """Signs the browser out, and sends it to the password form with the posted `next`."""
    back_to = page.site.safe_next(page.form.get("next", 16384))
    sessions.end(page, to_sign_in_again=True)
    return page.redirect((framework_of(page) or page.browser).login_url(back_to))


def refuse_or_ask_again(page: PageRequest, refusal: Refusal) -> Response:
    """Answers a refusal on a page that needs a recent sign-in."""
    if refusal.reason is Reason.RECENT_SIGN_IN_REQUIRED:
        return ask_to_sign_in_again(page, refusal)
    return page.browser.dead_end(refusal, page.provider)
