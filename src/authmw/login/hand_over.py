"""Gives a browser that is signed in at `base_url` a cookie for one of the other hosts.

The other host begins an attempt, as for a provider, and sends the browser to `base_url`. That
answers with a code for the browser's session, which only this attempt on this host can redeem.
"""

import json
import secrets
from dataclasses import dataclass

from authmw.accounts.facts import SignIn
from authmw.login import current
from authmw.login.attempts import MAX_STATE, Attempts
from authmw.login.sign_in import SignIns
from authmw.pipeline.hosts import IN_DOUBT
from authmw.pipeline.refusals import why_anonymous
from authmw.pipeline.response import Response
from authmw.pipeline.ways_in import way_in
from authmw.sessions.lifecycle import Sessions
from authmw.store import sessions
from authmw.store.tickets import Tickets, digest
from authmw.support.reasons import Reason, Refusal, for_log
from authmw.support.text import with_query
from authmw.web.page import Cookie, PageRequest
from authmw.web.router import send_to_main_site
from authmw.web.words import UNSENT

CODE_TTL = 60
_CODES = Tickets("hand-over code")
# The stage of these attempts. No provider can have this name.
_STAGE = "/hand-over"


@dataclass
class HandOver:
    sessions: Sessions
    attempts: Attempts
    sign_ins: SignIns

    def begin(self, page: PageRequest) -> Response:
        """This is the sign-in page of another host."""
        if url := page.browser.onward_url(page.query.get("onward", 16384)):
            return page.redirect(url)
        site = page.site
        if "unsent" in page.query:
            refusal = Refusal(Reason.NO_CREDENTIALS, explanation=UNSENT)
            return page.browser.error_page(refusal, page.browser.login_url(page.wanted), "Sign in")
        # Unless the session has just changed, a new cookie would not help. The sign-in page at
        # `base_url` sends them on, and stops a loop.
        if way_in(page.identity).has_session and "again" not in page.query:
            return send_to_main_site(page)
        attempt = self.attempts.new(_STAGE, page.wanted)
        self.attempts.remember(page, attempt)
        url = site.main.page("hand-over")
        return page.redirect(with_query(url, host=site.host, state=attempt.state))

    def give_code(self, page: PageRequest) -> Response:
        """Runs at `base_url`, where the person signs in first if need be."""
        if page.site.hosts.may_be_another(page.request):
            raise Refusal(Reason.BAD_REQUEST, IN_DOUBT)
        host, state = page.query.need("host"), page.query.need("state", MAX_STATE)
        if (other := page.site.others.get(host)) is None:
            raise Refusal(Reason.BAD_REQUEST, f"{for_log(host)} is not in other_hosts")
        if not page.identity.is_authenticated:
            raise why_anonymous(page.request)
        if not way_in(page.identity).has_session:
            return self._start_session(page)
        code, session_id = secrets.token_urlsafe(32), self.sessions.current_id(page)
        data = json.dumps([session_id, digest(other.base, state)])
        with self.sessions.store.writing() as db:
            _CODES.put(db, code, CODE_TTL, data)
        return page.redirect(with_query(other.page("hand-over"), code=code, state=state))

    def redeem(self, page: PageRequest) -> Response:
        """Runs at the other host. The code is used up first, even in the wrong browser."""
        site, code = page.site, page.query.need("code", 100)
        with self.sessions.store.writing() as db:
            session_id, given_for = json.loads(_CODES.take(db, code) or '["", ""]')
            session = sessions.get(db, session_id)
        try:
            attempt = self.attempts.resume(page, _STAGE)
            self.attempts.use(page, attempt)
        except Refusal as refusal:
            # After Back, or a slow sign-in, the page that they wanted starts a new attempt.
            # Without the attempt's cookie that could loop, unless they have a session here.
            is_over = refusal.reason in (Reason.STATE_USED, Reason.STATE_EXPIRED)
            if is_over or (page.next and way_in(page.identity).has_session):
                return page.redirect(site.safe_next(page.next))
            raise
        if session is None or given_for != digest(site.base, attempt.state):
            detail = "the code is used, expired or for another attempt, or its session has ended"
            raise Refusal(Reason.STATE_MISMATCH, detail)
        cookie = self.sessions.cookie_for(site, session.id)
        page.cookies.append(Cookie(site.cookie, cookie, self.sessions.settings.lifetime))
        return page.redirect(attempt.next)

    def _start_session(self, page: PageRequest) -> Response:
        """Turns a recent login at the framework into a session, and comes back here with it."""
        if (login := current.framework_login(page)) is None:
            raise Refusal(Reason.PERSON_REQUIRED, "another host needs a browser's sign-in")
        if not login.is_recent:
            return current.ask_to_sign_in_again(page, Refusal(Reason.RECENT_SIGN_IN_REQUIRED))
        return page.redirect(self.sign_ins.complete(page, SignIn(login.person), page.here).url)
