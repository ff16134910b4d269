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

from authmw.accounts.limits import share_of
from authmw.login import current
from authmw.pipeline.response import Response
from authmw.sessions.lifecycle import Sessions
from authmw.store import pending
from authmw.store.database import Store, StoreDown, lock
from authmw.store.tickets import Tickets, digest
from authmw.support.keyring import Keyring
from authmw.support.log import logger
from authmw.support.text import Params, with_query
from authmw.web.page import ANSWER, DRAFT, Cookie, PageRequest
from authmw.web.render import FORM_NONCE

ANSWER_TTL = 300
DRAFT_TTL = 1800
MAX_DRAFT = 16 * 1024
# Each account, and each share of anonymous IP addresses, may have this many answers in ANSWER_TTL,
# and as many drafts. Beyond that, a form is handled as if it had no nonce.
MOST_KEPT = 100
# A repeat waits this many seconds for the first answer, which is as long as a mail may take. After
# that the first request's worker is taken to have died, and the repeat is handled as a new request.
WAIT = 25
# A ticket has this in place of an answer while its form is being handled.
_UNDER_WAY = ""
_ANSWERS = Tickets("form answer")
# These count the answers. An answer that is cancelled still counts, since its keys stay stored.
_HANDLED = Tickets("form handled")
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
            return self._show(page) or handle()
        name, deadline = _name_of(page), time.monotonic() + WAIT
        while name and time.monotonic() < deadline:
            with self.store.reading() as db:
                sealed = _ANSWERS.peek(db, _secret(page, name))
                is_full = _HANDLED.count(db, _owner(page)) >= MOST_KEPT
            if first := self._open(page, sealed):
                response, cookies = first
                page.cookies += cookies
                return _as_redirect(page, name, response)
            if sealed != _UNDER_WAY and is_full:
                break
            if sealed != _UNDER_WAY and self._claim(page, name, sealed):
                return self._answer_first(page, name, handle)
            time.sleep(0.05)
        return handle()

    def keep_draft(self, page: PageRequest) -> str:
        """Keeps what was typed while the person signs in, and returns the path that restores it."""
        if not (name := _name_of(page)) or len(page.body) > MAX_DRAFT:
            return page.here
        typed = {key: value for key, value in page.form.all().items() if key != "code"}
        sealed, owner = self.keyring.seal([page.user_id, urlencode(typed)]), _owner(page)
        with contextlib.suppress(StoreDown), self.store.writing() as db:
            if _DRAFTS.count(db, owner) < MOST_KEPT:
                _DRAFTS.put(db, _secret(page, name), DRAFT_TTL, sealed, owner)
        return page.site.safe_next(with_query(page.here, **{DRAFT: name}))

    def _show(self, page: PageRequest) -> Response | None:
        """Returns the kept page that the URL names. Or, if it names a draft, restores that."""
        if page.target == page.site.target_of(page.request):
            return None
        with self.store.reading() as db:
            sealed = _ANSWERS.peek(db, _secret(page, page.query.get(ANSWER)))
            draft = _DRAFTS.peek(db, _secret(page, page.query.get(DRAFT)))
        if ANSWER in page.query:
            first = self._open(page, sealed)
            return first[0] if first else page.redirect(page.target)
        typed_by, typed = self.keyring.unseal(draft) or ("", "")
        if typed and typed_by in ("", page.user_id):
            page.draft, page.notice = Params(typed), _NOT_SENT
        return None

    def _claim(self, page: PageRequest, name: str, stale: str | None) -> bool:
        """Marks the form as being handled. Of many requests at once, only one succeeds.

        The mark replaces `stale`, an answer under another login, and the form's draft is used up.
        """
        secret = _secret(page, name)
        with self.store.writing() as db:
            lock(db, f"form {secret}")
            if stale and _ANSWERS.peek(db, secret) == stale:
                _ANSWERS.take(db, secret)
            if draft := page.query.get(DRAFT):
                _DRAFTS.take(db, _secret(page, draft))
            if is_claimed := _ANSWERS.put(db, secret, WAIT, _UNDER_WAY):
                _HANDLED.claim_slot(db, _owner(page), MOST_KEPT, ANSWER_TTL)
            return is_claimed

    def _answer_first(
        self, page: PageRequest, name: str, handle: Callable[[], Response]
    ) -> Response:
        """Handles the form and keeps its answer. An outage is not kept, so a retry can work."""
        is_kept = False
        try:
            before = current.login_id(page, self.sessions)
            response = handle()
            is_kept = response.status < 500 and self._keep(page, name, response, before)
            return _as_redirect(page, name, response) if is_kept else response
        finally:
            if not is_kept:
                with contextlib.suppress(StoreDown), self.store.writing() as db:
                    _ANSWERS.take(db, _secret(page, name))

    def _keep(self, page: PageRequest, name: str, response: Response, before: str) -> bool:
        """Stores the answer, and returns whether it could.

        The answer belongs to the login that the browser will have once it has got it.
        """
        after, secret = before, _secret(page, name)
        for cookie in page.cookies:
            if cookie.name == page.site.cookie:
                after = self.sessions.id_in(page.site, cookie.value) or ""
        answer = response.status, response.headers, response.body.decode()
        data = self.keyring.seal([before, after, answer, [*map(astuple, page.cookies)]])
        of_login = ("answers", page.browser_id, after)
        keys = of_login, pending.of_session(after), pending.of_browser(page.browser_id)
        try:
            with self.store.writing() as db:
                if after != before:  # Back must never again show the pages of the earlier login.
                    pending.cancel(db, [("answers", page.browser_id, before)])
                _ANSWERS.take(db, secret)
                _ANSWERS.put(db, secret, ANSWER_TTL, data)
                pending.watch(db, _ANSWERS, secret, ANSWER_TTL, keys)
        except StoreDown as down:  # The form has been handled, so its answer must still go out.
            logger.warning("a form's answer was not kept: %s", down.detail)
            return False
        return True

    def _open(self, page: PageRequest, sealed: str | None) -> tuple[Response, list[Cookie]] | None:
        """Returns a kept answer, if the browser has the login that the answer belongs to.

        A repeat of a form that started a session may lack its cookie, since that is in the answer.
        """
        if (kept := self.keyring.unseal(sealed)) is None:
            return None
        before, after, (status, headers, body), cookies = kept
        login = current.login_id(page, self.sessions)
        lacks_cookie = page.is_post and after != before and login in ("", before)
        if login != after and not (lacks_cookie and self.sessions.is_live(after)):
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
    url = with_query(page.target, **{ANSWER: name})
    return page.redirect(url) if response.is_page else response
