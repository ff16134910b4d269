"""Keeps codes and tokens out of an app's own logs, and out of Sentry."""

import logging
import re
from collections.abc import Mapping
from typing import Any

__all__ = ["RedactingFilter", "before_send"]

HIDDEN = "[redacted]"
_ALWAYS = (
    r"[\w-]*(?:token|secret|password|signature|verifier|provider_code|two_factor_code|"
    r"token_hint|signature-sha256|signature-256|jwt-assertion|client_assertion|client_key)"
)
_NAME = (
    rf"{_ALWAYS}|(?:set-)?cookies?|(?:http_|proxy-)?authorization|http_cookie"
    r"|invitation|nonce|code|state|subprotocols"
)
_KEY = re.compile(_NAME, re.IGNORECASE)
_USUAL = vars(logging.makeLogRecord({})).keys()
_PATTERNS = (
    # Bearer and Basic credentials, a JWT anywhere, and our cookies.
    re.compile(r"(\b(?:Bearer|Basic) )[\w.~+/=-]{8,}"),
    re.compile(r"()(?<![\w-])eyJ[\w-]{4,}\.[\w-]*\.[\w-]*"),
    re.compile(r"(authmw_)[0-9A-Za-z]{20,}"),  # A personal token, even if it is mistyped.
    re.compile(r"(authmw_[0-9a-f]{8}(?:_[\w-]{6,8})?=)[^;,\s'\"]+"),
    # A WebSocket's subprotocols, as a header or as a list.
    re.compile(r"""(\bbearer\\?["']?, ?\\?["']?)[\w.~+/=-]{8,}+(?!\\?["']:)"""),
    # A named secret in a query or a form, even one inside another query.
    re.compile(
        rf"((?:(?<![\w-])|%3F|%26)(?:{_NAME})(?:=|%3D))(?!\[redacted)[^&\s'\"]+", re.IGNORECASE
    ),
    # A named secret in JSON, in a repr, or as a keyword argument.
    re.compile(
        rf"""((?<![\w-])(?:{_NAME})\\?["']?(?: ?:| ?=|, ?(?=b?["']))\s*\[?b?\\?(["']))"""
        r"(?:(?!\2)[^\\]|\\++(?!\2))+",
        re.IGNORECASE,
    ),
    # A named secret with no quotes around it, as in a header or a JSON number.
    re.compile(rf"""((?<![\w-]){_ALWAYS}\\?["']?: *)(?!b["'])[\w.~+/=-]+""", re.IGNORECASE),
)


def _text(text: str) -> str:
    for pattern in _PATTERNS:
        text = pattern.sub(rf"\1{HIDDEN}", text)
    return text


def _redacted(value: Any, room: int = 30) -> Any:
    if isinstance(value, str):
        return _text(value)
    if isinstance(value, bytes):
        return _text(value.decode("latin-1")).encode("latin-1")
    if not isinstance(value, Mapping | list | tuple):
        return value
    if not room:
        return HIDDEN
    if isinstance(value, Mapping):
        return {
            key: HIDDEN if _is_secret(key, item) else _redacted(item, room - 1)
            for key, item in value.items()
        }
    if len(value) == 2 and _is_secret(*value):  # A header or a parameter, as a pair.
        return [value[0], HIDDEN]
    return [_redacted(item, room - 1) for item in value]


def _is_secret(key: object, value: object) -> bool:
    """Whether the key names a secret. A number under "code" is an HTTP status, and is none."""
    key = key.decode("latin-1") if isinstance(key, bytes) else key
    is_status = key == "code" and isinstance(value, int)
    return isinstance(key, str) and bool(_KEY.fullmatch(key)) and not is_status


class RedactingFilter(logging.Filter):
    """A logging filter that hides codes and tokens.

    Add it to a handler, or to an access logger such as "uvicorn.access".
    """

    def filter(self, record: logging.LogRecord) -> bool:
        """Redacts the record in place, and lets it through."""
        if isinstance(record.args, tuple):
            record.args = tuple(_text(arg) if isinstance(arg, str) else arg for arg in record.args)
        try:
            message = record.getMessage()
        except (TypeError, ValueError, KeyError):  # The handler will report the broken call.
            return True
        # Uvicorn's access formatter needs the arguments, and its format string holds no secret.
        if record.name != "uvicorn.access" and (clean := _text(message)) != message:
            record.msg, record.args = clean, ()
        if record.exc_info:
            trace = record.exc_text or logging.Formatter().formatException(record.exc_info)
            record.exc_text = _text(trace)
        for name in vars(record).keys() - _USUAL:
            value = getattr(record, name)
            setattr(record, name, HIDDEN if _is_secret(name, value) else _redacted(value))
        return True


def before_send(event: Any, hint: Any = None) -> Any:
    """For `sentry_sdk.init`, as `before_send` and as `before_send_span`.

    Before version 3 of that SDK, the second is `before_send_transaction`.
    """
    return _redacted(event)
