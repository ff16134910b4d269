"""The authorization code flow of OAuth 2.0 (RFC 6749), always with PKCE, and its refresh."""

import re
import time
from abc import abstractmethod
from dataclasses import replace
from typing import Any

from authmw.errors import Unavailable
from authmw.oidc.client import ClientAuth
from authmw.oidc.discovery import Document
from authmw.providers.base import AuthorizationRequest, Person, RedirectProvider
from authmw.providers.grant import Grant, given_until, lifetime_of
from authmw.providers.pushed_requests import PushedRequests
from authmw.providers.token_errors import TokenError, error_code
from authmw.settings.provider import ProviderSettings
from authmw.settings.server import PAR, Endpoint
from authmw.support.http import Reply, fetch
from authmw.support.log import logger
from authmw.support.reasons import Reason, Refusal
from authmw.support.text import with_query

_TOKEN = re.compile(r"[\x20-\x7e]{1,65536}")
# What `identify` is given after a refresh, which has no authorization request.
_NO_REQUEST = AuthorizationRequest("", "")


class OAuth(RedirectProvider):
    def __init__(self, name: str, settings: ProviderSettings) -> None:
        super().__init__(name, settings)
        self.client = ClientAuth(settings, self.issuer, self.metadata)
        self._pushed = PushedRequests(self.post, self.client, self.client_errors)

    @abstractmethod
    def endpoint(self, name: Endpoint) -> str: ...

    @abstractmethod
    def identify(self, tokens: dict[str, Any], auth: AuthorizationRequest) -> Person: ...

    def metadata(self) -> Document:
        """Returns the provider's discovery document, or {} if it has none."""
        return {}

    def offers(self, name: Endpoint) -> bool:
        """Whether the provider has this optional endpoint."""
        return name in self.settings.endpoints

    @property
    def is_refreshed(self) -> bool:
        """Whether sessions keep a refresh token. Outside OpenID Connect, only if they need one."""
        return self.is_openid or self.settings.keep_access_token or bool(self.deciding_claims)

    @property
    def client_errors(self) -> tuple[str, ...]:
        """The codes, beside `invalid_client`, by which this provider refuses our credentials."""
        return self.settings.traits.client_errors

    def uses_basic(self) -> bool:
        return self.settings.client_auth == "basic"

    def authorize_url(
        self, redirect_uri: str, state: str, challenge: str, nonce: str | None, **params: str
    ) -> str:
        url, client_id = self.endpoint("authorization"), self.settings.client_id
        request = {
            "client_id": client_id,
            "redirect_uri": redirect_uri,
            "response_type": "code",
            "scope": " ".join(self.settings.scopes),
            "state": state,
            "nonce": nonce if "openid" in self.settings.scopes else None,
            "code_challenge": challenge,
            "code_challenge_method": "S256",
            **self.settings.authorize_params,
            **params,
        }
        if not self.pushes_requests():
            return with_query(url, **request)
        request_uri = self._pushed.push(self.endpoint(PAR), request)
        return with_query(url, client_id=client_id, request_uri=request_uri)

    def pushes_requests(self) -> bool:
        if self.settings.par is not None:
            return self.settings.par
        return self.metadata().get("require_pushed_authorization_requests") is True

    def redeem(self, code: str, auth: AuthorizationRequest) -> Person:
        form = {"code": code, "redirect_uri": auth.redirect_uri, "code_verifier": auth.verifier}
        try:
            tokens = self.grant("authorization_code", form)
        except TokenError as error:
            if error.code == "unverified_user_email":
                raise Refusal(Reason.PROVIDER_EMAIL_UNVERIFIED, error.answer) from None
            is_oauth_error = (error.code or "").isidentifier()
            if not is_oauth_error or error.is_outage:
                raise
            # The sign-up API's specification has its own error code for a wrong verifier, and
            # OAuth has none. So the description is read, but only to choose between two refusals.
            if re.search("code[ _]verifier", error.answer, re.IGNORECASE):
                raise Refusal(Reason.PROVIDER_CODE_VERIFIER_INVALID, error.answer) from None
            raise Refusal(Reason.PROVIDER_CODE_INVALID, error.answer) from None
        received_at = time.time()
        person = self.identify(tokens, auth)
        if not self.is_refreshed:
            return person
        grant = Grant.from_dict({"claims_at": received_at} | person.tokens)
        grant = self._with_tokens(grant, tokens, received_at)
        return replace(person, tokens=grant.to_dict(), refresh_in=lifetime_of(tokens))

    def refresh(
        self, grant: Grant, subject: str, known: dict[str, Any]
    ) -> tuple[Grant, Person | None]:
        """Redeems the refresh token. Returns the new grant, and the person if any claims came.

        `known` are the session's claims. Raises Unavailable for an outage, and a Refusal if the
        session must end.
        """
        try:
            tokens = self.grant("refresh_token", {"refresh_token": grant.refresh_token or ""})
        except TokenError as error:
            if error.is_outage:
                raise
            raise Refusal(Reason.PROVIDER_REFUSED, str(error)) from None
        received_at = time.time()
        try:
            grant, person = self._renew_claims(grant, tokens, subject, known)
        except Refusal:  # The session ends, so nobody will use the new refresh token.
            if is_token(unused := tokens.get("refresh_token")):
                self.revoke(str(unused))
            raise
        grant = replace(grant, expires_at=time.time() + lifetime_of(tokens))
        return self._with_tokens(grant, tokens, received_at), person

    def _renew_claims(
        self, grant: Grant, tokens: dict[str, Any], subject: str, known: dict[str, Any]
    ) -> tuple[Grant, Person | None]:
        """Gets fresh claims with a refresh's tokens.

        It must not raise Unavailable. The old refresh token is spent, so that would lose the grant.
        """
        try:
            person = self.identify(tokens, _NO_REQUEST)
        except Unavailable as error:
            logger.warning("providers.%s: going on without fresh claims: %s", self.name, error)
            return grant, None
        if person.subject != subject:
            raise Refusal(Reason.PROVIDER_REFUSED, "the subject has changed")
        return replace(grant, claims_at=time.time()), person

    def _with_tokens(self, grant: Grant, tokens: dict[str, Any], received_at: float) -> Grant:
        """Puts a reply's tokens in the grant. If it has no refresh token, the old one stays."""
        if is_token(tokens.get("refresh_token")):
            grant = replace(grant, refresh_token=tokens["refresh_token"])
        if not self.settings.keep_access_token:
            return replace(grant, access_token=None, given_until=0)
        is_renewable = bool(grant.refresh_token)
        until = given_until(tokens, received_at, time.time(), is_renewable=is_renewable)
        return replace(grant, access_token=tokens.get("access_token"), given_until=until)

    def revoke(self, refresh_token: str) -> bool:
        """Revokes a refresh token (RFC 7009), and returns whether the provider answered.

        A failure is only logged, because it must not stop anyone from signing out.
        """
        form = {"token": refresh_token, "token_type_hint": "refresh_token"}
        text = "providers.%s: a refresh token was not revoked: %s"
        try:
            if self.offers("revocation"):
                status = self.post(self.endpoint("revocation"), form).status
                if status != 200:
                    logger.warning(text, self.name, f"it answered {status}")
        except Unavailable as error:
            logger.warning(text, self.name, error)
            return False
        return True

    def grant(self, kind: str, form: dict[str, str]) -> dict[str, Any]:
        """Posts a grant to the token endpoint, and returns the tokens. Raises Unavailable."""
        reply = self.post(self.endpoint("token"), {"grant_type": kind, **form})
        if reply.status != 200 or error_code(reply):
            raise TokenError(reply, form.values(), self.client, self.client_errors)
        tokens = reply.document()
        # Azure AD B2C gives only an ID token, unless it is asked for an API's scope.
        is_id_only = self.is_openid and "access_token" not in tokens and "id_token" in tokens
        if not (is_token(tokens.get("access_token")) or is_id_only):
            raise Unavailable("the token endpoint gave no access token")
        return tokens

    def post(self, url: str, form: dict[str, str]) -> Reply:
        return self.client.post(url, form, basic=self.uses_basic())

    def ask(self, url: str, tokens: dict[str, Any], timeout: float | None = None) -> Reply:
        """Sends a GET request with the person's access token."""
        accept = "application/json, application/jwt" if self.is_openid else "application/json"
        headers = {"Authorization": f"Bearer {tokens['access_token']}", "Accept": accept}
        return fetch(url, headers=headers, timeout=timeout, ca_file=self.settings.ca_file)


def is_token(value: object) -> bool:
    return isinstance(value, str) and _TOKEN.fullmatch(value) is not None
