"""Ends a session at the person's wish, or at the provider's."""

from dataclasses import dataclass

from authmw.errors import Unavailable
from authmw.login.current import framework_login, sign_in_again
from authmw.oidc.id_tokens import LEEWAY, LOGOUT_AGE, MAX_TOKEN
from authmw.pipeline.origins import cors_headers
from authmw.pipeline.response import Response
from authmw.providers.openid import OpenID
from authmw.sessions.lifecycle import Sessions
from authmw.store import sessions
from authmw.store.database import Store
from authmw.store.tickets import Tickets
from authmw.support.keyring import Keyring
from authmw.support.reasons import Reason, Refusal
from authmw.support.text import with_query
from authmw.web import browser
from authmw.web.page import PageRequest

_LOGOUT_TOKENS = Tickets("logout token")


@dataclass
class Logout:
    store: Store
    keyring: Keyring
    sessions: Sessions

    def logout(self, page: PageRequest) -> Response:
        """Shows the sign-out page, or on a POST ends the session.

        It reads the cookie and not the identity, so that someone whom the hooks refuse can still
        sign out.
        """
        request, back_to = page.request, page.wanted if "next" in page.query else None
        if request.method in ("GET", "HEAD"):
            template = (
                "logout.html"
                if self._has_session(page) or framework_login(page)
                else "signed_out.html"
            )
            login = page.browser.login_url(back_to)
            return page.render(template, login=login, back_to=page.site.absolute(page.wanted))
        if page.form.get("action") == "sign_in_again":
            return sign_in_again(page, self.sessions)
        session, url = self.sessions.end(page), with_query(page.site.page("logout"), next=back_to)
        provider = self.sessions.provider_of(session) if session else None
        if session and isinstance(provider, OpenID):
            tokens = self.keyring.unseal(session.tokens) or {}
            # The tool on another host can read its cookie, and must not get an ID token for it.
            hint = tokens.get("id_token") if page.site is page.site.main else None
            url = provider.logout_url(hint, page.site.main.page("logout")) or url
        if browser.prefers_html(request) or browser.is_inertia_or_htmx(request):
            return page.redirect(url)
        return Response(204, cors_headers(page.request))

    def _has_session(self, page: PageRequest) -> bool:
        if not (session_id := self.sessions.current_id(page)):
            return False
        if self.sessions.is_live(session_id):
            return True
        # The page will say that they are signed out, so no worker may go on admitting them.
        with self.store.writing() as db:
            sessions.list_as_ended(db, session_id)
        return False

    def backchannel(self, provider: OpenID, page: PageRequest) -> Response:
        try:
            token = provider.id_tokens.check_logout(page.form.need("logout_token", MAX_TOKEN))
        except Unavailable as error:
            raise Refusal(Reason.PROVIDER_UNAVAILABLE, f"{provider.name}: {error}") from None
        ended, issuer = [], provider.issuer_for(token.issuer)
        with self.store.writing() as db:
            # Each logout token works once, so that a replay cannot end a newer session.
            if _LOGOUT_TOKENS.put(db, f"{issuer} {token.id}", LOGOUT_AGE + 2 * LEEWAY):
                if token.subject and provider.settings.subject_claim != ("sub",):
                    ended = sessions.end_by_sub(db, issuer, token.subject, token.sid)
                else:
                    subjects = [token.subject] if token.subject else []
                    ended = sessions.end_at_issuer(db, issuer, subjects, token.sid)
            self.sessions.record_end(db, ended, "back-channel logout")
        return Response(200, (("Content-Type", "text/plain"),))
