"""Gives `authmw login` a personal token, by OAuth's code flow over loopback (RFC 8252).

The person approves the token on a page. Their browser takes a code to the command, which redeems it
with its PKCE verifier. The token is made only then, so it is never in a URL or in the store.
"""

import contextlib
import json
import re
import secrets
from dataclasses import asdict, dataclass
from urllib.parse import urlsplit

from authmw.errors import Invalid
from authmw.login import current
from authmw.login.token_forms import TokenForms
from authmw.pipeline.response import Response, json_response, refusal_headers
from authmw.providers.base import s256
from authmw.settings.urls import is_url
from authmw.store import links, pending, tokens
from authmw.store.database import lock
from authmw.store.tickets import Tickets
from authmw.support.reasons import Reason, Refusal, for_log
from authmw.support.text import one_line, with_query
from authmw.support.token_format import is_well_formed
from authmw.tokens.issuing import MAX_NAME, Terms, digest_of
from authmw.web.page import PageRequest
from authmw.web.router import send_to_main_site
from authmw.web.site import Site

CODE_TTL = 120
_CODES = Tickets("token code")
_CHALLENGE = re.compile(r"[A-Za-z0-9_-]{43}")


@dataclass(frozen=True)
class _Asked:
    """The authorization request, which stays in the page's URL."""

    redirect_uri: str
    state: str
    challenge: str
    # The site that the token is for.
    site: Site

    @classmethod
    def of(cls, page: PageRequest) -> "_Asked":
        query = page.query
        url, challenge = query.need("redirect_uri", 200), query.need("code_challenge")
        # A name could resolve to another machine, so only these two count (RFC 8252 section 8.3).
        parts = urlsplit(url) if is_url(url) else None
        if not (parts and parts.scheme == "http" and parts.hostname in ("127.0.0.1", "::1")):
            raise Refusal(Reason.INVALID_REDIRECT_URI, for_log(url.partition("?")[0]))
        if query.get("code_challenge_method") != "S256" or not _CHALLENGE.fullmatch(challenge):
            raise Refusal(Reason.BAD_REQUEST, "it needs PKCE with S256")
        host = query.get("host")
        if (site := page.site.others.get(host) if host else page.site) is None:
            raise Refusal(Reason.BAD_REQUEST, f"{for_log(host)} is not in other_hosts")
        return cls(url, query.need("state", 200), challenge, site)

    def reply(self, page: PageRequest, **answer: str) -> Response:
        """`iss` lets the command tell which site has answered (RFC 9207)."""
        url = with_query(self.redirect_uri, **answer, state=self.state, iss=self.site.origin)
        return page.redirect(url)


@dataclass
class TokenServer:
    forms: TokenForms

    def authorize(self, page: PageRequest) -> Response:
        asked = _Asked.of(page)
        current.check_signed_in(page)
        if page.is_post and page.form.get("action") != "approve":
            return asked.reply(page, error="access_denied")
        current.check_login(page, self.forms.sessions).check_recent()
        errors: dict[str, str] = {}
        try:
            if page.is_post:
                return asked.reply(page, code=self._approve(page, asked))
        except Invalid as invalid:
            errors = invalid.problems
        name = one_line(page.query.get("name"), MAX_NAME) or "authmw login"
        return page.render(
            "token_approval.html",
            422 if errors else 200,
            identity=page.identity,
            host=asked.site.host,
            fields=self.forms.fields(page, errors, name) | {"hosts": []},
        )

    def _approve(self, page: PageRequest, asked: _Asked) -> str:
        """Stores what the person has approved, and returns its code. A sign-out cancels it."""
        terms, code = self.forms.terms_in(page, asked.site.host), secrets.token_urlsafe(32)
        with current.still_signed_in(page, self.forms.sessions) as (db, login):
            self.forms.tokens.check_room(db, login.user_id)
            link = self.forms.link_to_follow(db, page)
            approved = {
                "asked": [asked.redirect_uri, asked.challenge, asked.site.base],
                "user_id": login.user_id,
                "link": link and [link.issuer, link.subject],
                "terms": asdict(terms),
            }
            _CODES.put(db, code, CODE_TTL, json.dumps(approved))
            keys = pending.of_account(login.user_id), pending.of_session(login.id)
            pending.watch(db, _CODES, code, CODE_TTL, keys)
        return code

    def exchange(self, page: PageRequest) -> Response:
        """Redeems a code. Any try uses it up, even one with the wrong verifier."""
        form, made = page.form, None
        code = form.need("code")
        asked = [form.need("redirect_uri"), s256(form.need("code_verifier")), page.site.base]
        with self.forms.tokens.store.writing() as db:
            if approved := json.loads(_CODES.peek(db, code) or "{}"):
                lock(db, f"account {approved['user_id']}")  # A sign-out takes this lock first too.
            if _CODES.take(db, code) and approved["asked"] == asked:
                link = links.get(db, *approved["link"]) if approved["link"] else None
                if link or not approved["link"]:
                    terms = Terms(**approved["terms"])
                    with contextlib.suppress(Invalid):  # The account has filled up since.
                        made = self.forms.tokens.create(db, approved["user_id"], link, terms)
                        self.forms.record(db, made, page.request, "made")
        if made is None:
            raise Refusal(Reason.TOKEN_CODE_INVALID, "it is unknown, used, expired or another's")
        reply = {
            "access_token": made.secret,
            "token_type": "Bearer",
            "scope": " ".join(made.scopes),
        }
        return json_response(200, reply | {"expires_in": round(made.expires_at - made.created_at)})

    def revoke(self, page: PageRequest) -> Response:
        """Lets whoever holds a token revoke it. An unknown token is no error (RFC 7009)."""
        if not is_well_formed(secret := page.form.need("token")):
            raise Refusal(Reason.BAD_REQUEST, "the token is mistyped or cut short")
        with self.forms.tokens.store.writing() as db:
            for token in tokens.revoke_by_digest(db, digest_of(secret)):
                self.forms.record(db, token, page.request, "revoked")
        return json_response(200, {})


def approve_at_main_site(page: PageRequest) -> Response:
    """Runs at another host, whose cookie may not approve anything."""
    return send_to_main_site(page, host=page.site.host)


def refuse_as_oauth(page: PageRequest, refusal: Refusal) -> Response:
    """Answers in the format of RFC 6749 section 5.2."""
    reason = refusal.reason
    codes = {Reason.TOKEN_CODE_INVALID: "invalid_grant"}
    error = (
        "temporarily_unavailable" if reason.status == 503 else codes.get(reason, "invalid_request")
    )
    return json_response(reason.status, {"error": error}, refusal_headers(refusal))
