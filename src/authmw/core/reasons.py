"""Every decision's stable code. docs/reason-codes.md explains each one."""

from enum import StrEnum
from typing import Self


class Reason(StrEnum):
    """A code, with the status that it gives when it refuses a request."""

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

    NO_CREDENTIALS = "no_credentials", 401
    NO_USER = "no_user", 401
    STRATEGY_REFUSED = "strategy_refused", 401
    HEADER_TOO_LARGE = "header_too_large", 431
    BODY_TOO_LARGE = "body_too_large", 413
    BODY_INCOMPLETE = "body_incomplete", 400
    LENGTH_REQUIRED = "length_required", 411
    METHOD_NOT_ALLOWED = "method_not_allowed", 405
    UNAVAILABLE = "unavailable", 503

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
    KEYS_UNAVAILABLE = "keys_unavailable", 503

    PROBE_TIMESTAMP = "probe_timestamp", 401
    PROBE_CLIENT = "probe_client", 401
    PROBE_SIGNATURE = "probe_signature", 401

    GATEWAY_USER_REQUIRED = "gateway_user_required", 401
    PERSON_REQUIRED = "person_required", 403
    SERVICE_REQUIRED = "service_required", 403
    INSUFFICIENT_SCOPE = "insufficient_scope", 403


class Refusal(Exception):
    """A decision against a request. `detail` is for the log: quote outside text with `shown`."""

    def __init__(self, reason: Reason, detail: str = "", *, challenge: str = "") -> None:
        super().__init__(reason, detail)
        self.reason = reason
        self.detail = detail
        self.challenge = challenge


def shown(value: object) -> str:
    """Outside data, made short and safe for one line of a log."""
    try:
        text = repr(value)
    except RecursionError:
        return "..."
    return text if len(text) <= 200 else f"{text[:200]}..."
