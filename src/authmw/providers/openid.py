"""OpenID Connect: sign-in, refresh, and logout in both directions."""

import time
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from authmw.errors import Unavailable
from authmw.oidc.claims import email_in, find, is_email_verified, subject_in
from authmw.oidc.client import takes_basic
from authmw.oidc.discovery import Discovery, Document
from authmw.oidc.id_tokens import LEEWAY, IDTokens
from authmw.oidc.keys import KeyStore
from authmw.oidc.tokens import Verifier
from authmw.providers import userinfo
from authmw.providers.base import AuthorizationRequest, Person
from authmw.providers.grant import Grant
from authmw.providers.oauth import OAuth, is_token
from authmw.providers.renewal import renewed
from authmw.settings.emails import is_email
from authmw.settings.provider import ProviderSettings
from authmw.settings.server import ALGORITHMS, Endpoint, any_tenant
from authmw.support.log import logger
from authmw.support.reasons import Reason, Refusal, for_log
from authmw.support.text import is_id, one_line, with_query

KEYS_TTL = 3600
# These claims serve only to check the ID token, so a session does not keep them.
_ONLY_FOR_CHECKS = ("nonce", "at_hash", "c_hash")


class OpenID(OAuth):
    algorithms: tuple[str, ...] = ALGORITHMS
    needs_key_id = False

    def __init__(self, name: str, settings: ProviderSettings) -> None:
        super().__init__(name, settings)
        public = (
            any_tenant(settings.issuer or settings.url or "") if settings.tenants else self.issuer
        )
        named = dict.fromkeys([public, settings.url or "", *self.issuers])
        self.discovery = Discovery(settings, settings.root, named)
        keys = KeyStore(f"providers.{name}", self.discovery.download_keys, KEYS_TTL)
        client_id = settings.client_id or ""
        self.algorithms = settings.algorithms or self.algorithms
        spellings = {iss: self.issuers.get(iss) for iss in self.spellings()}
        secret = self.client.secret.encode()
        verifier = Verifier(keys, spellings, {client_id}, self.algorithms, LEEWAY, secret=secret)
        self.id_tokens = IDTokens(
            verifier, client_id, needs_key_id=self.needs_key_id, needs_nonce=settings.nonce
        )

    def spellings(self) -> set[str]:
        """Returns the values that an ID token's `iss` may have."""
        return set(self.issuers)

    def callback_issuers(self) -> set[str]:
        return {*self.issuers, self.settings.url or ""}

    def names_itself(self) -> bool:
        return self.metadata().get("authorization_response_iss_parameter_supported") is True

    def account_prompt(self) -> str | None:
        """Some providers refuse `select_account`, but all must take `login` (Core section 15.1)."""
        listed = self.metadata().get("prompt_values_supported")
        if isinstance(listed, list):
            return next((each for each in ("select_account", "login") if each in listed), None)
        return super().account_prompt() or "login"

    def endpoint(self, name: Endpoint) -> str:
        return self.discovery.endpoint(name)

    def metadata(self) -> Document:
        return self.discovery.document()

    def offers(self, name: Endpoint) -> bool:
        return self.discovery.offers(name)

    def uses_basic(self) -> bool:
        if self.settings.client_auth:
            return self.settings.client_auth == "basic"
        return takes_basic(self.metadata(), "token")

    def issuer_for(self, iss: object) -> str:
        return iss if isinstance(iss, str) and iss in self.issuers else self.issuer

    def identify(self, tokens: dict[str, Any], auth: AuthorizationRequest) -> Person:
        if not isinstance(id_token := tokens.get("id_token"), str):
            raise Refusal(Reason.ID_TOKEN_INVALID, "the token endpoint gave none")
        claims = self.id_tokens.check(id_token, auth.nonce, tokens.get("access_token"))
        profile = self._with_userinfo(claims, tokens)
        grant = Grant(claims_at=time.time(), from_userinfo=userinfo.added_to(claims, profile))
        return replace(
            self._described(self._subject(claims, profile), profile),
            sid=claims["sid"] if is_id(claims.get("sid")) else None,
            tokens=self._with_id_token(grant, tokens).to_dict(),
        )

    def _with_userinfo(self, claims: dict[str, Any], tokens: dict[str, Any]) -> dict[str, Any]:
        if not userinfo.is_wanted(claims, self.settings):
            return claims
        info = self._userinfo(claims["sub"], tokens, userinfo.needed(claims, self.settings))
        return userinfo.joined(claims, info, self.settings) if info else claims

    def _userinfo(
        self, sub: str, tokens: dict[str, Any], needed: Collection[str] = ()
    ) -> dict[str, Any]:
        """Returns userinfo's claims or {}. Its outage is raised only if something is `needed`."""
        is_on = self.settings.userinfo != "never" and "access_token" in tokens
        try:
            if is_on and self.offers("userinfo"):
                return self._fetch_userinfo(sub, tokens)
        except Unavailable as error:
            if needed:
                error.args = (f"{error}, and the ID token lacks {', '.join(needed)}",)
                raise
            logger.warning("providers.%s: going on without userinfo: %s", self.name, error)
        return {}

    def _fetch_userinfo(self, sub: str, tokens: dict[str, Any]) -> dict[str, Any]:
        reply = self.ask(self.endpoint("userinfo"), tokens)
        media_type = reply.headers.get("content-type", "").lower()
        if reply.status == 200 and "application/jwt" in media_type:
            info = self.id_tokens.check_userinfo(reply.body.decode(errors="replace").strip())
        else:
            info = reply.document()
        if info.get("sub") != sub:  # OpenID Connect Core section 5.3.2
            raise Refusal(Reason.ID_TOKEN_INVALID, "userinfo is about someone else")
        return info

    def _subject(self, claims: dict[str, Any], profile: dict[str, Any]) -> str:
        names, proven = self.settings.subject_claim, self.proven_email(profile)
        verified = is_email_verified(profile, self.settings, verified=bool(proven))
        # The ID token is tried first. Otherwise an outage of userinfo could change someone's
        # subject.
        for source in (claims, profile):
            if subject := subject_in(source, names, verified=verified):
                return subject
        detail = f"subject_claim finds no usable {' or '.join(names)}"
        raise Refusal(Reason.ID_TOKEN_INVALID, detail)

    def _described(self, subject: str, profile: dict[str, Any]) -> Person:
        return self.person(
            subject,
            issuer=self.issuer_for(profile.get("iss")),
            name=profile.get("name") or profile.get("nickname"),
            first_name=one_line(profile.get("given_name")),
            last_name=one_line(profile.get("family_name")),
            claims={key: value for key, value in profile.items() if key not in _ONLY_FOR_CHECKS},
            **self.email_facts(profile),
        )

    def proven_email(self, claims: Mapping[str, Any]) -> str | None:
        found = self.email_facts(claims)
        return found["email"] if found["verified"] and is_email(found["email"]) else None

    def email_facts(self, claims: Mapping[str, Any]) -> dict[str, Any]:
        """Returns the arguments for `person` that describe the email in these claims."""
        email, said = email_in(claims, self.settings)
        return {"email": email, "verified": self.settings.trust_email if said is None else said}

    def _with_id_token(self, grant: Grant, tokens: dict[str, Any]) -> Grant:
        is_kept = self.settings.end_session and is_token(tokens["id_token"])
        return replace(grant, id_token=tokens["id_token"]) if is_kept else grant

    def _renew_claims(
        self, grant: Grant, tokens: dict[str, Any], subject: str, known: dict[str, Any]
    ) -> tuple[Grant, Person | None]:
        known = {"sub": subject} | known
        claims = self._refreshed_id_token(tokens, known)
        is_wanted = not claims or grant.from_userinfo or userinfo.is_wanted(claims, self.settings)
        info = self._userinfo(known["sub"], tokens) if is_wanted else {}
        if claims:
            grant = self._with_id_token(grant, tokens)
        if not (claims or info):
            return grant, None
        grant, profile = renewed(grant, known, claims, info, self.settings, time.time())
        self._expect_same_person(profile, known)
        for name in dict.fromkeys(self.deciding_claims):
            if find(profile, name) is None and find(known, name) is not None:
                text = "providers.%s: %s has lost the claim %s, which a refresh left out"
                logger.warning(text, self.name, for_log(subject), name)
        return grant, self._described(subject, profile)

    def _refreshed_id_token(self, tokens: dict[str, Any], known: dict[str, Any]) -> dict[str, Any]:
        """Returns the new ID token's claims or {}. A refresh need not bring one (Core 12.2)."""
        if not (id_token := tokens.get("id_token")):
            return {}
        try:
            claims = self.id_tokens.check(str(id_token), None, tokens.get("access_token"))
        except Unavailable as error:
            logger.warning("providers.%s: going on without the ID token: %s", self.name, error)
            return {}
        self._expect_same_person(claims, known)
        return claims

    def _expect_same_person(self, fresh: dict[str, Any], known: dict[str, Any]) -> None:
        if self.issuer_for(fresh.get("iss")) != self.issuer_for(known.get("iss")):
            raise Refusal(Reason.ID_TOKEN_INVALID, "the issuer has changed")
        for name in ("sub", *self.settings.subject_claim):
            now, before = find(fresh, name), find(known, name)
            if None not in (now, before) and str(now) != str(before):
                raise Refusal(Reason.ID_TOKEN_INVALID, f"{name} has changed")

    def logout_url(self, id_token: str | None, back_to: str) -> str | None:
        settings = self.settings
        params = {
            "id_token_hint": id_token,
            "client_id": settings.client_id,
            settings.traits.logout_return: back_to,
        }
        try:
            if settings.end_session:
                return with_query(self.endpoint("end_session"), **params | settings.logout_params)
        except Unavailable as error:
            logger.warning(
                "providers.%s: end_session is on, but logout is only local: %s", self.name, error
            )
        return None
