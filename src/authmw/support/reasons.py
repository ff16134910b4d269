"""Every decision's stable code. docs/reason-codes.md explains each one."""

from dataclasses import KW_ONLY, dataclass
from enum import StrEnum
from typing import Final, Self

from authmw.errors import Unavailable

Headers = tuple[tuple[str, str], ...]


class Reason(StrEnum):
    """A reason code, with the HTTP status of a request that is refused for it."""

    status: int

    def __new__(cls, code: str, status: int = 200) -> Self:
        member = str.__new__(cls, code)
        member._value_ = code
        member.status = status
        return member

    ACCEPTED = "accepted"
    PUBLIC_PATH = "public_path"
    PREFLIGHT = "preflight"
    NOT_REQUIRED = "not_required"
    PROBE_ANSWERED = "probe_answered"
    SIGNED_IN = "signed_in"
    SIGNED_OUT = "signed_out"
    SSO_VOUCHED = "sso_vouched"
    SSO_REDEEMED = "sso_redeemed"
    LINKED = "linked"
    LINKS_SUSPENDED = "links_suspended"
    ACCOUNT_CHANGED = "account_changed"
    ADMIN_CHANGE = "admin_change"
    CONNECTION_CLOSED = "connection_closed"
    MERGED = "merged"
    MERGE_CYCLE = "merge_cycle"

    NO_CREDENTIALS = "no_credentials", 401
    NO_USER = "no_user", 401
    STRATEGY_REFUSED = "strategy_refused", 401
    HEADER_TOO_LARGE = "header_too_large", 431
    BODY_TOO_LARGE = "body_too_large", 413
    BODY_INCOMPLETE = "body_incomplete", 400
    LENGTH_REQUIRED = "length_required", 411
    METHOD_NOT_ALLOWED = "method_not_allowed", 405
    BAD_REQUEST = "bad_request", 400
    NOT_FOUND = "not_found", 404
    CROSS_SITE = "cross_site", 403
    RATE_LIMITED = "rate_limited", 429
    ACCOUNT_DISABLED = "account_disabled", 403
    ACCOUNT_MISSING = "account_missing", 403
    UNAVAILABLE = "unavailable", 503
    STORE_UNAVAILABLE = "store_unavailable", 503
    MAIL_UNAVAILABLE = "mail_unavailable", 503

    MISSING_GATEWAY_HEADERS = "missing_gateway_headers", 403
    TIMESTAMP_OUT_OF_WINDOW = "timestamp_out_of_window", 403
    INVALID_SIGNATURE = "invalid_signature", 403
    SERVICE_NOT_ALLOWED = "service_not_allowed", 403

    TOKEN_UNCLAIMED = "token_unclaimed", 401
    TOKEN_MALFORMED = "token_malformed", 401
    TOKEN_ALGORITHM = "token_algorithm", 401
    TOKEN_UNKNOWN_KEY = "token_unknown_key", 401
    TOKEN_SIGNATURE = "token_signature", 401
    TOKEN_EXPIRED = "token_expired", 401
    TOKEN_NOT_YET_VALID = "token_not_yet_valid", 401
    TOKEN_AUDIENCE = "token_audience", 401
    TOKEN_CLAIM = "token_claim", 401
    TOKEN_TYPE = "token_type", 401
    TOKEN_UNREGISTERED = "token_unregistered", 401
    TOKEN_CROSS_SITE = "token_cross_site", 401
    TOKEN_INACTIVE = "token_inactive", 401
    TOKEN_PAUSED = "token_paused", 401
    TOKEN_READ_ONLY = "token_read_only", 403
    INTROSPECTION_UNAVAILABLE = "introspection_unavailable", 503
    KEYS_UNAVAILABLE = "keys_unavailable", 503
    TOKEN_CODE_INVALID = "token_code_invalid", 400

    PROXY_UNTRUSTED = "proxy_untrusted", 403
    FORWARDED_INVALID = "forwarded_invalid", 400

    PROBE_TIMESTAMP = "probe_timestamp", 401
    PROBE_CLIENT = "probe_client", 401
    PROBE_SIGNATURE = "probe_signature", 401

    SESSION_INVALID = "session_invalid", 401
    SESSION_ENDED = "session_ended", 401
    SESSION_CROSS_SITE = "session_cross_site", 401

    STATE_ABSENT = "state_absent", 400
    STATE_EXPIRED = "state_expired", 400
    STATE_MISMATCH = "state_mismatch", 400
    STATE_USED = "state_used", 400
    PROVIDER_REFUSED = "provider_refused", 403
    PROVIDER_MISMATCH = "provider_mismatch", 400
    PROVIDER_DISABLED = "provider_disabled", 403
    PROVIDER_UNAVAILABLE = "provider_unavailable", 503
    PROVIDER_CODE_INVALID = "provider_code_invalid", 422
    PROVIDER_CODE_VERIFIER_INVALID = "provider_code_verifier_invalid", 422
    PROVIDER_EMAIL_UNVERIFIED = "provider_email_unverified", 422
    PROVIDER_EMAIL_NOT_DELIVERABLE = "provider_email_not_deliverable", 422
    ID_TOKEN_INVALID = "id_token_invalid", 400
    LOGOUT_TOKEN_INVALID = "logout_token_invalid", 400
    DOMAIN_NOT_ALLOWED = "domain_not_allowed", 403
    CLAIM_NOT_ALLOWED = "claim_not_allowed", 403
    RECENT_SIGN_IN_REQUIRED = "recent_sign_in_required", 403
    SECOND_FACTOR_REQUIRED = "second_factor_required", 403
    ADDRESS_TAKEN = "address_taken", 409
    ACCESS_DENIED = "access_denied", 403
    ACCOUNT_EXISTS = "account_exists", 409
    ACCOUNT_LINK_CONFIRMATION_REQUIRED = "account_link_confirmation_required", 409
    LINK_TAKEN = "link_taken", 409
    LINK_SUSPENDED = "link_suspended", 401
    LAST_METHOD = "last_method", 409
    MAIL_REFUSED = "mail_refused", 422
    MAIL_LINK_INVALID = "mail_link_invalid", 410
    MAIL_CODE_INVALID = "mail_code_invalid", 422
    TWO_FACTOR_CODE_INVALID = "two_factor_code_invalid", 422
    TWO_FACTOR_TOKEN_INVALID = "two_factor_token_invalid", 422

    INVALID_PARAMS = "invalid_params", 422
    MISSING_PARAMS = "missing_params", 422
    UNSUPPORTED_PROVIDER = "unsupported_provider", 422
    INVALID_REDIRECT_URI = "invalid_redirect_uri", 422

    SSO_REDIRECT_URI = "sso_redirect_uri", 400
    SSO_UNVERIFIED = "sso_unverified", 403
    SSO_SIGNATURE = "sso_signature", 401
    SSO_TOKEN = "sso_token", 401
    WEBHOOK_SIGNATURE = "webhook_signature", 401
    WEBHOOK_MALFORMED = "webhook_malformed", 400

    ADMIN_REQUIRED = "admin_required", 403
    GATEWAY_USER_REQUIRED = "gateway_user_required", 401
    PERSON_REQUIRED = "person_required", 403
    SERVICE_REQUIRED = "service_required", 403
    ROLE_REQUIRED = "role_required", 403
    STEP_UP_REQUIRED = "step_up_required", 401
    STEP_UP_FAILED = "step_up_failed", 403
    RULE_UNMET = "rule_unmet", 403
    INSUFFICIENT_SCOPE = "insufficient_scope", 403


# It cannot be frozen, because contextlib assigns to an exception's `__traceback__`.
@dataclass(eq=False, repr=False)
class Refusal(Exception):
    """A decision against a request. `detail` is for the log: quote outside text with `for_log`."""

    reason: Final[Reason]
    detail: str = ""
    _: KW_ONLY
    headers: Final[Headers] = ()
    # Text that the caller may be shown, beside the reason's usual words.
    message: Final[str] = ""
    # Text that the error page shows in place of the usual words, where those would mislead.
    explanation: Final[str | None] = None
    # The provider that a browser is sent straight to, in place of the sign-in page.
    provider: Final[str | None] = None
    # The scopes that a token would need here, by the rules or a guard.
    scopes: Final[tuple[str, ...]] = ()
    # The account that the audit event names, if it is known and its owner is not signed in.
    user_id: Final[str | None] = None

    def with_detail(self, detail: str) -> "Refusal":
        """Returns a copy with another detail. A step may cache a refusal, so it must not change."""
        copy = Refusal.__new__(type(self), self.reason, detail)
        vars(copy).update(vars(self), detail=detail)
        return copy


class Outage(Refusal, Unavailable):
    """A refusal that can also reach the app, through `authmw.manage`, as an Unavailable."""

    def __init__(self, reason: Reason, headline: str, detail: str) -> None:
        super().__init__(reason, detail)
        self._headline = headline

    def __str__(self) -> str:
        return f"{self._headline}: {self.detail}"


def retry_after(seconds: float) -> Headers:
    return (("Retry-After", str(max(1, round(seconds)))),)


def for_log(value: object) -> str:
    """Returns text from outside in a form that is short, and safe in one line of a log."""
    text = repr(value)
    return text if len(text) <= 200 else f"{text[:200]}..."
