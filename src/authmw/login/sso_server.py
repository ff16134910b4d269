"""Vouches for this app's people to other apps, by one-time token."""

import secrets
from dataclasses import dataclass
from urllib.parse import urlsplit

from authmw.accounts.admission import Admission, admit
from authmw.accounts.audit import AuditLog
from authmw.accounts.directory import AnyDirectory
from authmw.identity import ANONYMOUS
from authmw.pipeline.refusals import why_anonymous
from authmw.pipeline.response import Response, json_response
from authmw.pipeline.ways_in import way_in
from authmw.providers.one_time_token import BAD_SIGNATURE, SIGNATURE_HEADER
from authmw.sessions.lifecycle import Sessions
from authmw.settings.emails import is_email
from authmw.settings.fields import reveal
from authmw.settings.sign_in import SSOIssuerSettings
from authmw.store import pending
from authmw.store.database import Store
from authmw.store.tickets import Tickets
from authmw.support.keyring import Keyring
from authmw.support.mac import Mac
from authmw.support.reasons import Outage, Reason, Refusal, for_log
from authmw.support.text import parse_json, with_query
from authmw.web.page import PageRequest
from authmw.web.router import as_json, as_page

_TOKENS = Tickets("sso token")
_ERRORS = {Reason.SSO_SIGNATURE: BAD_SIGNATURE, Reason.SSO_TOKEN: "Invalid or expired token"}


@dataclass
class SSOServer:
    store: Store
    keyring: Keyring
    directory: AnyDirectory
    audit: AuditLog
    admission: Admission
    sessions: Sessions
    settings: SSOIssuerSettings

    def __post_init__(self) -> None:
        self._ttl, self._clients = self.settings.token_ttl, self.settings.every_client
        self._macs = {name: Mac(reveal(client.secret)) for name, client in self._clients.items()}

    def authorize(self, page: PageRequest) -> Response:
        who = page.identity
        name, redirect_uri = page.query.get("client_id"), page.query.get("redirect_uri")
        name = name if name in self._clients else ""
        if name not in self._clients or redirect_uri not in self._clients[name].redirect_uris:
            detail = f"{for_log(redirect_uri)} is not listed for this client"
            raise Refusal(Reason.SSO_REDIRECT_URI, detail)
        state = page.query.need("state", 512)
        page.next = page.here
        if not who.is_authenticated:
            if (why := why_anonymous(page.request)).reason is Reason.NO_USER:
                raise why
            return page.redirect(page.browser.login_url(page.here))
        user_ids, email = self._vouch_for(page)
        token, user_id = secrets.token_urlsafe(32), next(iter(user_ids), None)
        data = self.keyring.seal([user_id, {"email": email, "name": who.name}])
        session = pending.of_session(self.sessions.current_id(page))
        keys = [*map(pending.of_account, user_ids), session]
        # Whoever writes the link chooses `client_id`, so only a configured name is stored.
        client, at = name or urlsplit(redirect_uri).hostname, f"at {for_log(redirect_uri)}"
        detail = f"to the client {for_log(client)} {at}"
        told = f"to the client {for_log(name or page.query.get('client_id'))} {at}"
        about = {"issuer": who.issuer, "subject": who.subject, "user_id": user_id}
        about |= {"email": email, "name": who.name, "client": client, "told": told}
        with self.store.writing() as db:
            _TOKENS.put(db, token, self._ttl, data, name)
            pending.watch(db, _TOKENS, token, self._ttl, keys)
            self.audit.record(db, "sign_in", Reason.SSO_VOUCHED, detail, page.request, **about)
        return page.redirect(with_query(redirect_uri, token=token, state=state))

    def _vouch_for(self, page: PageRequest) -> tuple[list[str], str]:
        """Returns the ids of the caller's accounts, and the email to tell the other app."""
        who, way = page.identity, way_in(page.identity)
        if not way.may_be_vouched_for or who.is_service:
            raise Refusal(Reason.SSO_UNVERIFIED, "only a session or a strategy is vouched for")
        email = who.email if who.email_verified else None
        if way.has_session and self.directory.proves_emails:
            # The account's email may have changed since the session began.
            account = self.directory.get(who.user_id or "")
            email = account.email if account else None
        if email is None or not is_email(email):
            detail = f"a caller by {who.method} has no verified email"
            raise Refusal(Reason.SSO_UNVERIFIED, detail)
        if way.has_session:
            return [who.user_id or ""], email
        # The other app knows people by email. So the account that has this email must be admitted
        # too, even if the strategy names no account.
        owner = self.directory.find_by_email(email)
        user_ids = [each for each in (who.user_id, owner.id if owner else None) if each]
        for user_id in user_ids:
            admit(who, self.admission.look_up(user_id))
        return user_ids, email

    def verify(self, page: PageRequest) -> Response:
        """Redeems a token. The client is known by the secret that signed the request."""
        scheme, _, signature = (page.request.header(SIGNATURE_HEADER) or "").partition("=")
        signers = [name for name, mac in self._macs.items() if mac.verify(page.body, signature)]
        if scheme != "sha256" or not signers:
            raise Refusal(Reason.SSO_SIGNATURE, "compare the two apps' shared secret")
        body = parse_json(page.body)
        if not isinstance(body, dict) or not isinstance(token := body.get("token"), str):
            raise Refusal(Reason.SSO_TOKEN, 'the body is not {"token": "..."}')
        with self.store.reading() as db:
            user_id, user = self.keyring.unseal(_TOKENS.peek(db, token)) or (None, None)
        # Admission may call the app's directory, so it comes before the transaction.
        refusal, client = self._why_not(user_id), signers[0]
        with self.store.writing() as db:
            if _TOKENS.take(db, token, signers) is None or user is None:
                why = "it is unknown, used, expired, or another client's"
                refusal = Refusal(Reason.SSO_TOKEN, why)
            elif refusal is None:
                detail = f"by the client {for_log(client)}" if client else "with sso_issuer.secret"
                about = {"user_id": user_id, "client": client, **user}
                self.audit.record(db, "sign_in", Reason.SSO_REDEEMED, detail, page.request, **about)
        if refusal:
            raise refusal
        return json_response(200, user)

    def _why_not(self, user_id: str | None) -> Refusal | None:
        """Returns the refusal of a token whose account is no longer admitted."""
        try:
            admit(ANONYMOUS, self.admission.look_up(user_id, asks_code=False))
        except Outage:
            raise
        except Refusal as refusal:
            return Refusal(Reason.SSO_TOKEN, f"{refusal.reason.value}: {refusal.detail}")
        return None


def refuse_authorize(page: PageRequest, refusal: Refusal) -> Response:
    if refusal.reason is Reason.SSO_REDIRECT_URI:
        return Response(400, (("Content-Type", "text/plain"),), b"Invalid redirect_uri")
    return as_page(page, refusal)


def refuse_verify(page: PageRequest, refusal: Refusal) -> Response:
    if refusal.reason in _ERRORS:
        return json_response(401, {"error": _ERRORS[refusal.reason]})
    return as_json(page, refusal)
