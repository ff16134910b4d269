"""What a handler may ask of its caller. Each framework wraps this in its own idiom."""

from dataclasses import dataclass
from typing import Any, Literal

from authmw.errors import ConfigurationError
from authmw.identity import IDENTITY_KEY, Identity, login_name, native_of
from authmw.pipeline.refusals import refuse, why_anonymous
from authmw.pipeline.request import CONTEXT_KEY, request_for
from authmw.pipeline.response import Response, refusal_response
from authmw.pipeline.step_up import Needs
from authmw.pipeline.ways_in import way_in
from authmw.settings.emails import domain_of, fold, is_email
from authmw.support.reasons import Reason, Refusal, for_log

Kind = Literal["anyone", "person", "service"]


@dataclass(frozen=True)
class Guard:
    kind: Kind = "anyone"
    # The caller needs all of the scopes, and any one of the roles and emails.
    scopes: tuple[str, ...] = ()
    roles: tuple[str, ...] = ()
    emails: tuple[str, ...] = ()
    # The name of the rule, if the guard was made from one in the settings.
    rule: str = ""
    # What the rule asks of how the caller authenticated. `Access` checks that.
    needs: Needs | None = None

    @classmethod
    def for_scopes(cls, names: tuple[str, ...]) -> "Guard":
        if not names or not all(isinstance(n, str) and n.split() == [n] for n in names):
            raise ConfigurationError('Name each scope by itself: scopes_required("read", "write").')
        return cls(scopes=names)

    @classmethod
    def for_roles(cls, names: tuple[str, ...]) -> "Guard":
        if not names or not all(name and isinstance(name, str) for name in names):
            raise ConfigurationError('Name each role by itself: roles_required("editor", "admin").')
        return cls(roles=names)

    def check(self, framework_request: object) -> Response | None:
        """Returns the answer to give, or None if the handler may run."""
        native: Any = native_of(framework_request)
        refusal = self.objection(native[IDENTITY_KEY])
        if refusal is None:
            return None
        if CONTEXT_KEY not in native:  # A test put the identity there itself.
            return refusal_response(refusal, debug=False)
        request = request_for(native)
        if refusal.reason is Reason.NO_CREDENTIALS:
            refusal = why_anonymous(request, self.scopes)
        return refuse(request, refusal)

    def objection(self, identity: Identity) -> Refusal | None:
        if not identity.is_authenticated:
            return Refusal(Reason.NO_CREDENTIALS)
        if self.kind == "person" and identity.is_service:
            return Refusal(way_in(identity).not_a_person)
        if self.kind == "service" and not identity.is_service:
            return Refusal(Reason.SERVICE_REQUIRED)
        if (self.roles or self.emails) and not self._has_role_or_email(identity):
            roles = f"one of the roles {for_log(list(self.roles))}" if self.roles else ""
            emails = "a verified email that is in emails" if self.emails else ""
            detail = f"{self.rule} needs {' or '.join(filter(None, (roles, emails)))}".lstrip()
            has = f"{for_log(login_name(identity))} has the roles {for_log(sorted(identity.roles))}"
            if self.emails and not identity._proves_domain:
                has += ", and their email's domain does not manage their account at the provider"
            return Refusal(
                Reason.RULE_UNMET if self.rule else Reason.ROLE_REQUIRED, f"{detail}. {has}"
            )
        if not identity.scopes.issuperset(self.scopes):
            needed = " ".join(self.scopes)
            challenge = f'Bearer error="insufficient_scope", scope="{needed}"'
            return Refusal(
                Reason.INSUFFICIENT_SCOPE,
                f"{self.rule} needs {needed}".lstrip(),
                headers=(("WWW-Authenticate", challenge),),
            )
        return None

    def _has_role_or_email(self, identity: Identity) -> bool:
        if not identity.roles.isdisjoint(self.roles):
            return True
        email = fold(identity.email or "") if identity.email_verified else ""
        if not is_email(email):
            return False
        has_domain = identity._proves_domain and f"@{domain_of(email)}" in self.emails
        return has_domain or email in self.emails
