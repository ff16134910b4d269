"""The base classes of the adapters, and the values that they exchange with the sign-in flow."""

import base64
import hashlib
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from authmw.errors import Unavailable
from authmw.oidc.claims import find, is_email_verified, proves_domain, unmet_rule, warn_of_overage
from authmw.providers.grant import Grant
from authmw.settings.emails import domain_of, is_email
from authmw.settings.provider import OWN_LOGIN, ProviderSettings
from authmw.support.log import logger
from authmw.support.reasons import Reason, Refusal, for_log
from authmw.support.text import Params, is_id, one_line

# For these errors of RFC 6749 section 4.1.2.1 the operator is at fault. Each has what to check.
_LIKELY_CAUSES = {
    "invalid_request": "PKCE is turned on for this client, and whether it needs par = true",
    "invalid_scope": "this client may ask for its scopes",
    "unauthorized_client": "this client may use the authorization code flow",
    "unsupported_response_type": "this client may use the authorization code flow",
}


def encode(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


def s256(text: str) -> str:
    """Returns the PKCE challenge for a verifier (RFC 7636 section 4.2)."""
    return encode(hashlib.sha256(text.encode()).digest())


@dataclass(frozen=True, repr=False)
class AuthorizationRequest:
    """The values that tie a callback to the start of its sign-in.

    In the sign-up API the calling program keeps them, and there is no nonce.
    """

    redirect_uri: str
    verifier: str
    nonce: str | None = None


@dataclass(frozen=True, kw_only=True, repr=False)
class Person:
    """Someone whom a provider has proven. It is plain data, so it can be stored during a prompt."""

    provider: str
    issuer: str
    subject: str
    # The name by which the person knows their account at the provider, such as a GitHub login.
    label: str = ""
    email: str | None = None
    email_verified: bool = False
    # The reason code for refusing them a new account. They can still sign in by an existing link.
    email_problem: str | None = None
    # Whether their email may open the account that has it, without a confirmation by mail.
    may_match: bool = False
    # Whether they proved their email with a code that authmw mailed to them.
    by_mail: bool = False
    name: str | None = None
    first_name: str | None = None
    last_name: str | None = None
    claims: dict[str, Any] = field(default_factory=dict)
    # The provider's id for its own session, which a back-channel logout may name.
    sid: str | None = None
    # A `Grant`, as a dict. After a prompt it may also hold `auth_time`, because older workers
    # cannot read a paused `Person` that has more fields.
    tokens: dict[str, Any] = field(default_factory=dict)
    # The access token's lifetime, in seconds.
    refresh_in: float | None = None

    @property
    def proven_email(self) -> str | None:
        return self.email if self.email_verified else None

    @property
    def is_proven_here(self) -> bool:
        """Whether a mailed code or the app's own login proved them, so that no issuer says when."""
        return self.by_mail or self.provider == OWN_LOGIN


class Provider(ABC):
    """The base class of every adapter. `settings/kinds.py` lists the keys of each kind."""

    def __init__(self, name: str, settings: ProviderSettings) -> None:
        self.name = name
        self.settings = settings
        self.label = settings.label_as(name)
        self.issuer, self.issuers = settings.vouches_as, settings.issuers
        self.traits = settings.traits
        self.is_openid = settings.of_kind.is_openid
        self.keyed_by_email = settings.of_kind.keyed_by_email
        self._logged_claims: set[str] = set()

    @abstractmethod
    def authorize_url(
        self, redirect_uri: str, state: str, challenge: str, nonce: str | None, **params: str
    ) -> str:
        """Returns the URL to which the browser is sent to sign in.

        `params` are what a step-up asks of an OpenID provider. They replace `authorize_params`.
        """

    def choice_params(self) -> dict[str, str]:
        """Returns the `params` that make the provider ask which account to use, if it has any."""
        if not (prompt := self.account_prompt()):
            return {}
        usual = self.settings.authorize_params.get("prompt", "").split()
        return {"prompt": " ".join(dict.fromkeys(p for p in (*usual, prompt) if p != "none"))}

    def account_prompt(self) -> str | None:
        return self.traits.account_prompt

    def person(
        self,
        subject: object,
        email: object,
        claims: dict[str, Any],
        *,
        verified: bool,
        name: object = None,
        **more: Any,
    ) -> Person:
        """Builds a `Person` from what the provider said. An invalid email is left out."""
        if not isinstance(subject, str) or not is_id(subject):
            raise Unavailable(f"it gave the subject {for_log(subject)}, which is no usable id")
        valid_email = str(email) if is_email(email) else None
        verified = verified and valid_email is not None
        more.setdefault("issuer", self.issuer)
        is_theirs = proves_domain(claims, valid_email or "", self.traits)
        more.setdefault("may_match", self.settings.link_by_email and is_theirs)
        more["may_match"] &= verified
        more["label"] = one_line(more.get("label"), 100) or valid_email or subject
        # A session is later checked by its claims alone. OpenID Connect's already have the email.
        if not self.is_openid:
            claims = claims | {"email": valid_email, "email_verified": verified}
        # The age of the claims counts from now, even if a prompt delays the start of the session.
        if self.deciding_claims:
            more.setdefault("tokens", Grant(claims_at=time.time()).to_dict())
        warn_of_overage(f"providers.{self.name}", claims, self.settings.roles_claim)
        return Person(
            provider=self.name,
            subject=subject,
            email=valid_email,
            email_verified=verified,
            name=one_line(name),
            claims=claims,
            **more,
        )

    def proven_email(self, claims: Mapping[str, Any]) -> str | None:
        email = claims.get("email")
        return str(email) if claims.get("email_verified") is True and is_email(email) else None

    def domain(self, claims: Mapping[str, Any]) -> str | None:
        """Returns the domain that these claims prove, or None."""
        email = self.proven_email(claims)
        return domain_of(email) if email and proves_domain(claims, email, self.traits) else None

    def check(self, claims: Mapping[str, Any]) -> None:
        """Raises a Refusal unless these claims satisfy the section's `domains` and `claims`."""
        self.check_domain(self.domain(claims))
        self.check_claims(claims, verified=bool(self.proven_email(claims)))

    def check_claims(self, claims: Mapping[str, Any], *, verified: bool) -> None:
        verified = is_email_verified(claims, self.settings, verified=verified)
        if problem := unmet_rule(claims, self.settings.claims, verified=verified):
            raise Refusal(Reason.CLAIM_NOT_ALLOWED, f"providers.{self.name}.claims: {problem}")

    @property
    def deciding_claims(self) -> tuple[str, ...]:
        """The names of the claims that admit someone or give roles, which have an age limit."""
        return *self.settings.claims, *self.settings.roles_claim

    def lapses_at(self, grant: Grant) -> float:
        """Returns the time when the oldest of the deciding claims passes `recheck_after`."""
        if not self.deciding_claims:
            return math.inf
        return grant.oldest_of(self.deciding_claims) + self.settings.recheck_after

    def check_domain(self, domain: str | None) -> None:
        if self.settings.domains and domain not in self.settings.domains:
            detail = (
                f"the proven domain is {for_log(domain)}, and not in providers.{self.name}.domains"
            )
            raise Refusal(Reason.DOMAIN_NOT_ALLOWED, detail)


class RedirectProvider(Provider):
    """A provider that sends the browser back with a code or a token, which we redeem."""

    # The callback's query parameter that holds the code.
    parameter = "code"

    def finish(self, params: Params, auth: AuthorizationRequest) -> Person:
        """Checks the callback's query, and redeems its code for a person.

        Raises a Refusal, or Unavailable if the provider is at fault.
        """
        named = params.get("iss")
        if named and named not in self.callback_issuers():  # RFC 9207
            raise Refusal(Reason.PROVIDER_MISMATCH, f"the callback's iss is {for_log(named)}")
        if not named and self.names_itself():
            raise Refusal(Reason.PROVIDER_MISMATCH, "the callback has no iss, though it should")
        if error := params.get("error"):
            words = params.get("error_description")
            detail = for_log(f"{error}: {words}" if words else error)
            told, explanation = one_line(words or error) or "", None
            if told == "access_denied":  # The page's own words say as much.
                told = ""
            if cause := _LIKELY_CAUSES.get(error):
                explanation = "This app is not set up rightly."
                if not words:  # The provider's own words are better than our guess.
                    detail += f". Check that {cause}"
                    explanation += f" Its operator should check that {cause}."
            raise Refusal(Reason.PROVIDER_REFUSED, detail, message=told, explanation=explanation)
        person = self.redeem(params.need(self.parameter), auth)
        self._log_missing_roles(person)
        return person

    def _log_missing_roles(self, person: Person) -> None:
        """Logs only the first sign-in without a roles claim, since some people have no roles."""
        for claim in self.settings.roles_claim:
            if claim not in self._logged_claims and find(person.claims, claim) is None:
                self._logged_claims.add(claim)
                logger.warning(
                    "providers.%s.roles_claim: %s signed in without the claim %s. If they should "
                    "have roles, run: authmw check --sign-in %s",
                    *(self.name, for_log(person.subject), claim, self.name),
                )

    def names_itself(self) -> bool:
        """Whether the provider promises an `iss` parameter in its callbacks (RFC 9207)."""
        return False

    def callback_issuers(self) -> set[str]:
        """Returns the values that a callback's `iss` parameter may have."""
        return {self.issuer}

    @abstractmethod
    def redeem(self, code: str, auth: AuthorizationRequest) -> Person: ...
