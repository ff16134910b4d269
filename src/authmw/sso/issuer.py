"""Vouches for this app's people to other apps, by one-time token."""

import secrets

from authmw.core.mac import Mac
from authmw.core.reasons import Reason, Refusal, shown
from authmw.core.require import why_anonymous
from authmw.core.response import Response, json_response
from authmw.core.text import parse_json, with_query
from authmw.providers.one_time_token import BAD_SIGNATURE, SIGNATURE_HEADER
from authmw.settings.addresses import is_address
from authmw.settings.fields import reveal
from authmw.settings.sign_in import SSOIssuerSettings
from authmw.sso import browser
from authmw.sso.call import Call
from authmw.sso.router import as_json, as_page
from authmw.store import accounts
from authmw.store.tickets import Tickets

_TOKENS = Tickets("sso token")
_ERRORS = {Reason.SSO_SIGNATURE: BAD_SIGNATURE, Reason.SSO_TOKEN: "Invalid or expired token"}


class TokenIssuer:
    def __init__(self, settings: SSOIssuerSettings) -> None:
        self._ttl = settings.token_ttl
        self._clients = settings.every_client
        self._macs = {name: Mac(reveal(client.secret)) for name, client in self._clients.items()}

    def authorize(self, call: Call) -> Response:
        services, who = call.services, call.identity
        name, redirect_uri = call.query.get("client_id"), call.query.get("redirect_uri")
        name = name if name in self._clients else ""
        if name not in self._clients or redirect_uri not in self._clients[name].redirect_uris:
            raise Refusal(
                Reason.SSO_REDIRECT_URI, f"{shown(redirect_uri)} is not listed for this client"
            )
        state = call.query.need("state", 512)
        if not who.is_authenticated:
            if (why := why_anonymous(call.request)).reason is Reason.NO_USER:
                raise why
            here = services.site.safe_next(services.site.target_of(call.request))
            return call.redirect(browser.login_url(services, here))
        email = who.email if who.email_verified else None
        if who.method == "session":  # The account may have gone, or changed its address, since.
            account = services.directory.get(who.user_id or "")
            email = account.email if account else None
        if who.is_service or not is_address(email):
            raise Refusal(
                Reason.SSO_UNVERIFIED, f"a caller by {who.method} has no verified address"
            )
        token = secrets.token_urlsafe(32)
        data = services.keyring.seal([who.user_id, {"email": email, "name": who.name}])
        with services.store.writing() as db:
            _TOKENS.put(db, token, self._ttl, data, name)
        return call.redirect(with_query(redirect_uri, token=token, state=state))

    def verify(self, call: Call) -> Response:
        """The request names no client. The secret that signed it does."""
        services = call.services
        scheme, _, signature = (call.request.header(SIGNATURE_HEADER) or "").partition("=")
        signers = [name for name, mac in self._macs.items() if mac.verify(call.body, signature)]
        if scheme != "sha256" or not signers:
            raise Refusal(Reason.SSO_SIGNATURE, "compare the two apps' shared secret")
        body = parse_json(call.body)
        if not isinstance(body, dict) or not isinstance(token := body.get("token"), str):
            raise Refusal(Reason.SSO_TOKEN, 'the body is not {"token": "..."}')
        with services.store.writing() as db:
            sealed = _TOKENS.take(db, token, signers)
            user_id, user = services.keyring.unseal(sealed) or (None, None)
            disabled = user_id and accounts.status(db, user_id).disabled
        if user is None or disabled:
            raise Refusal(Reason.SSO_TOKEN, "it is unknown, used, expired, or another client's")
        return json_response(200, user)


def refuse_authorize(call: Call, refusal: Refusal) -> Response:
    if refusal.reason is Reason.SSO_REDIRECT_URI:
        return Response(400, (("Content-Type", "text/plain"),), b"Invalid redirect_uri")
    return as_page(call, refusal)


def refuse_verify(call: Call, refusal: Refusal) -> Response:
    if refusal.reason in _ERRORS:
        return json_response(401, {"error": _ERRORS[refusal.reason]})
    return as_json(call, refusal)
