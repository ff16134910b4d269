"""Lets every form survive a double click, a reload and Back. The router calls this.

A POST is a repeat if it has the same browser, URL and body as an earlier one, and the body has a
form nonce. A repeat gets the first one's answer, which is kept encrypted for a few minutes. If that
answer is a page, the POST redirects to a URL that shows it, so that a reload sends nothing.
"""

import contextlib
import time
from collections.abc import Callable
from dataclasses import astuple, dataclass
from urllib.parse import urlencode

from sqlalchemy import Connection

from authmw.accounts.limits import share_of
from authmw.login import current
from authmw.pipeline.response import Response
from authmw.sessions.lifecycle import Sessions
from authmw.store import pending, sessions
from authmw.store.database import Store, StoreDown
from authmw.store.tickets import Tickets, digest
from authmw.support.keyring import Keyring
from authmw.support.log import logger
from authmw.support.reasons import Outage, Reason
from authmw.support.text import Params, with_query
from authmw.web.page import ANSWER, DRAFT, Cookie, PageRequest
from authmw.web.render import FORM_NONCE

ANSWER_TTL = 300
DRAFT_TTL = 1800
MAX_DRAFT = 16 * 1024
# Each account, and each share of anonymous IP addresses, may have this many answers and as many
# drafts. Beyond that, a form is handled as if it had no nonce.
MOST_KEPT = 100
# A repeat waits this many seconds for the first answer, which is as long as a mail may take.
WAIT = 25
# If a worker dies while it handles a form, the form can be sent again after this many seconds.
_UNDER_WAY_TTL = 60
# A ticket with no data marks a form that is being handled.
_ANSWERS = Tickets("form answer")
_DRAFTS = Tickets("form draft")
_NOT_SENT = "You had to sign in first, so nothing was changed. You can send the form again now."


@dataclass
class Repeats:
    store: Store
    keyring: Keyring
    sessions: Sessions

    def answer(self, page: PageRequest, handle: Callable[[], Response]) -> Response:
        """Returns the kept answer if the request is a repeat, and otherwise calls `handle`."""
        if not page.is_post:
            if ANSWER in page.query:
                return self._show(page)
            self._restore_draft(page)
            return handle()
        if not (name := _name_of(page)):
            return handle()
        deadline = time.monotonic() + WAIT
        while time.monotonic() < deadline:
            with self.store.reading() as db:
                sealed = _ANSWERS.peek(db, _secret(page, name))
                is_full = _ANSWERS.count(db, _owner(page)) >= MOST_KEPT
            if sealed and (first := self._open(page, sealed)):
                response, cookies = first
                page.cookies += cookies
                return _as_redirect(page, name, response)
            if sealed or (sealed is None and is_full):
                return handle()
            if sealed is None and self._claim(page, name):
                return self._answer_first(page, name, handle)
            time.sleep(0.05)
        raise Outage(Reason.UNAVAILABLE, "Try again", "the same form is still being handled")

    def keep_draft(self, page: PageRequest) -> str:
        """Keeps what was typed while the person signs in, and returns the path that restores it."""
        if not (name := _name_of(page)) or len(page.body) > MAX_DRAFT:
            return page.here
        typed = {key: value for key, value in page.form.all().items() if key != "code"}
        sealed, owner = self.keyring.seal(urlencode(typed)), _owner(page)
        with contextlib.suppress(StoreDown), self.store.writing() as db:
            if _DRAFTS.count(db, owner) < MOST_KEPT:
                _DRAFTS.put(db, _secret(page, name), DRAFT_TTL, sealed, owner)
        return page.site.safe_next(with_query(page.here, **{DRAFT: name}))

    def _restore_draft(self, page: PageRequest) -> None:
        if name := page.query.get(DRAFT):
            with self.store.reading() as db:
                typed = self.keyring.unseal(_DRAFTS.peek(db, _secret(page, name)))
            if typed:
                page.draft, page.notice = Params(typed), _NOT_SENT

    def _show(self, page: PageRequest) -> Response:
        """Shows a kept page. Once that is gone, the browser is sent to the form's own page."""
        with self.store.reading() as db:
            sealed = _ANSWERS.peek(db, _secret(page, page.query.get(ANSWER)))
        first = self._open(page, sealed)
        return first[0] if first else page.redirect(page.target)

    def _claim(self, page: PageRequest, name: str) -> bool:
        """Marks the form as being handled. Of many requests at once, only one succeeds."""
        with self.store.writing() as db:
            return _ANSWERS.put(db, _secret(page, name), _UNDER_WAY_TTL, owner=_owner(page))

    def _answer_first(
        self, page: PageRequest, name: str, handle: Callable[[], Response]
    ) -> Response:
        """Handles the form and keeps its answer. An outage is not kept, so a retry can work."""
        response, is_kept = None, False
        before = current.login_id(page, self.sessions)
        try:
            response = handle()
        finally:
            try:
                with self.store.writing() as db:
                    _ANSWERS.take(db, _secret(page, name))
                    if response and response.status < 500:
                        self._keep(db, page, name, response, before)
                is_kept = bool(response and response.status < 500)
            except StoreDown as down:  # The form has been handled, so its answer must still go out.
                logger.warning("a form's answer was not kept: %s", down.detail)
        return _as_redirect(page, name, response) if is_kept else response

    def _keep(
        self, db: Connection, page: PageRequest, name: str, response: Response, before: str
    ) -> None:
        """Stores the answer. It belongs to the login that the browser has once it has got it."""
        after, secret = before, _secret(page, name)
        for cookie in page.cookies:
            if cookie.name == page.site.cookie:
                after = self.sessions.id_in(page.site, cookie.value) or ""
        of_browser = ("browser", page.browser_id)
        if after != before:  # Back must not show what this browser was told under another login.
            pending.cancel(db, [of_browser])
        answer = response.status, response.headers, response.body.decode()
        data = self.keyring.seal([before, after, answer, [*map(astuple, page.cookies)]])
        _ANSWERS.put(db, secret, ANSWER_TTL, data, _owner(page))
        pending.watch(db, _ANSWERS, secret, ANSWER_TTL, [of_browser, pending.of_session(after)])

    def _open(self, page: PageRequest, sealed: str | None) -> tuple[Response, list[Cookie]] | None:
        """Returns a kept answer, unless its login has ended or the browser has another one now."""
        if (kept := self.keyring.unseal(sealed)) is None:
            return None
        before, after, (status, headers, body), cookies = kept
        if current.login_id(page, self.sessions) not in ("", before, after):
            return None
        login = current.framework_login(page)
        if after and not (login and login.id == after):
            with self.store.reading() as db:
                if sessions.get(db, after) is None:
                    return None
        response = Response(status, tuple(map(tuple, headers)), body.encode())
        return response, [Cookie(*each) for each in cookies]


def _name_of(page: PageRequest) -> str | None:
    """Names a POST by its URL and body. Returns None if it has no nonce, or no known browser."""
    if page.is_post and page.browser_id and page.form.get(FORM_NONCE):
        return digest(page.target, page.body.decode("latin-1"))[:32]
    return None


def _secret(page: PageRequest, name: str) -> str:
    """The name goes in a URL, so a ticket is found only together with the browser's cookie."""
    return digest(page.browser_id, page.site.base, page.request.path, name)


def _owner(page: PageRequest) -> str:
    return f"account {page.user_id}" if page.user_id else f"share {share_of(page.request)}"


def _as_redirect(page: PageRequest, name: str, response: Response) -> Response:
    """Returns a redirect to the answer if that is a page, and otherwise the answer itself."""
    if not dict(response.headers).get("Content-Type", "").startswith("text/html"):
        return response
    return page.redirect(with_query(page.target, **{ANSWER: name}))
