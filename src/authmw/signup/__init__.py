"""The JSON sign-up API, and a client for it that runs in a terminal."""

from authmw.signup.client import SignUpError, sign_up

__all__ = ["SignUpError", "sign_up"]
