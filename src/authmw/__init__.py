"""Who is calling? The middlewares are in `authmw.asgi` and `authmw.wsgi`."""

from authmw.errors import ConfigurationError, Error, Invalid, Refused, Unavailable
from authmw.identity import Identity, get_identity
from authmw.records import Account, AuditEvent, Directory, Request, SignUp, WebhookEvent
from authmw.settings import Settings

__all__ = [
    "Account",
    "AuditEvent",
    "ConfigurationError",
    "Directory",
    "Error",
    "Identity",
    "Invalid",
    "Refused",
    "Request",
    "Settings",
    "SignUp",
    "Unavailable",
    "WebhookEvent",
    "get_identity",
]
