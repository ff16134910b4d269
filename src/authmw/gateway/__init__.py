"""Requests that an API gateway has signed with HMAC-SHA256."""

from authmw.gateway.signature import sign

# Served by the gateway, not by the app: link to it to end the gateway's session.
LOGOUT_PATH = "/auth/logout"

__all__ = ["LOGOUT_PATH", "sign"]
