"""Who is calling? The middlewares are in `authmw.asgi` and `authmw.wsgi`."""

from authmw.core.request import Request
from authmw.errors import ConfigurationError, Error, Refused, Unavailable
from authmw.identity import Identity, get_identity
from authmw.settings import Settings

__all__ = [
    "ConfigurationError",
    "Error",
    "Identity",
    "Refused",
    "Request",
    "Settings",
    "Unavailable",
    "get_identity",
]
