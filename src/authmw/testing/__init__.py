"""Real credentials for an app's tests. Nothing here turns a check off."""

from authmw.testing.credentials import Caller, gateway_headers, sign_in_as
from authmw.testing.issuer import Issuer

__all__ = ["Caller", "Issuer", "gateway_headers", "sign_in_as"]
