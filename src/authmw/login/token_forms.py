"""The forms by which a person makes and revokes personal tokens on their account page."""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection

from authmw.accounts.audit import AuditLog
from authmw.login import current
from authmw.pipeline.request import Request
from authmw.pipeline.response import Response
from authmw.pipeline.ways_in import way_in
from authmw.sessions.lifecycle import Sessions
from authmw.settings.provider import OWN_LOGIN
from authmw.settings.units import DAY
from authmw.store import links, sessions, tokens
from authmw.store.database import lock
from authmw.store.links import Link
from authmw.store.tokens import Token
from authmw.support.reasons import Reason, Refusal
from authmw.tokens.issuing import PersonalToken, PersonalTokens, Terms, described
from authmw.web.page import PageRequest

_LIFETIMES = (DAY, 7 * DAY, 30 * DAY, 90 * DAY, 365 * DAY)
_USUAL_LIFETIME = 30 * DAY


@dataclass
class TokenForms:
    tokens: PersonalTokens
    sessions: Sessions
    audit: AuditLog

    def fields(self, page: PageRequest, errors: dict[str, str], name: str = "") -> dict[str, Any]:
        """Returns what the macro `token_parts.fields` shows: the choices, and what was typed."""
        settings, form = self.tokens.settings, page.typed
        longest = settings.max_lifetime
        return {
            "name": form.get("name", 16384) or name,
            "lifetimes": [*(each for each in _LIFETIMES if each < longest), longest],
            "lifetime": form.get("lifetime") or str(min(_USUAL_LIFETIME, longest)),
            "hosts": [page.site.host, *sorted(page.site.others)],
            "host": form.get("host"),
            "read_only": "read_only" in form,
            "scopes": {each: f"scope {each}" in form for each in settings.scopes},
            "errors": errors,
        }

    def terms_in(self, page: PageRequest, host: str) -> Terms:
        """Reads the posted fields. Raises Invalid."""
        form = page.form
        scopes = [each for each in self.tokens.settings.scopes if f"scope {each}" in form]
        name, lifetime = form.get("name", 16384), form.get("lifetime") or None
        return self.tokens.terms(name, scopes, lifetime, "read_only" in form, host or None)

    def create(self, page: PageRequest) -> Response:
        """Makes the token, and shows it this once. Raises Invalid."""
        terms = self.terms_in(page, page.form.get("host"))
        with current.still_signed_in(page, self.sessions) as (db, login):
            made = self.tokens.create(db, login.user_id, self.link_to_follow(db, page), terms)
            self.record(db, made, page.request, "made")
        return page.render("token.html", token=made)

    def link_to_follow(self, db: Connection, page: PageRequest) -> Link | None:
        """Returns the link that this browser signed in with. The app's own login has none."""
        if not way_in(page.identity).has_session:
            return None
        sessions.delay_end_all(db)  # Or signing everyone out could miss the token that is made now.
        session = sessions.get(db, self.sessions.current_id(page))
        if session and session.provider == OWN_LOGIN:
            return None
        if not (session and (link := links.get(db, session.issuer, session.subject))):
            raise Refusal(Reason.SESSION_ENDED, "while the request was under way")
        self.tokens.follow(db, session)
        return link

    def revoke(self, page: PageRequest, token_id: str | None) -> None:
        """Revokes one of the person's tokens, or with no id all of them."""
        with self.tokens.store.writing() as db:
            lock(db, f"account {page.user_id}")
            owners = links.merged_accounts(db, page.user_id)
            if token_id is None:
                revoked = tokens.revoke_of_accounts(db, owners)
            else:
                revoked = tokens.revoke(db, token_id, owners)
            for token in revoked:
                self.record(db, token, page.request, "revoked")

    def record(
        self, db: Connection, token: PersonalToken | Token, request: Request, verb: str
    ) -> None:
        self.audit.record_own(db, request, token.user_id, **described(token, verb))
