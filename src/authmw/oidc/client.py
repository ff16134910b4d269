"""Calls a server as the client that a section names.

A client proves itself by a secret (RFC 6749 section 2.3.1), or by a JWT that it signs or that its
platform gives it (RFC 7523). A public client sends only its id.
"""

import base64
import re
import secrets
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from urllib.parse import quote

from authmw.errors import Unavailable
from authmw.oidc.discovery import Document
from authmw.settings.client_key import ClientKey, read_client_key
from authmw.settings.server import ServerSection
from authmw.support.http import KeepAlive, Reply, fetch

# An assertion lasts so many seconds, which allows for a server whose clock is ahead of ours.
ASSERTION_LIFETIME = 120
MAX_ASSERTION = 64 * 1024
_JWT_BEARER = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"
_JWT = re.compile(rb"[\w-]+(\.[\w-]+){2}")


def takes_basic(document: Document, endpoint: str) -> bool:
    methods = document.get(f"{endpoint}_endpoint_auth_methods_supported")
    return not isinstance(methods, list) or "client_secret_basic" in methods


class ClientAuth:
    """One client's authentication at one server. Its methods block, and raise Unavailable."""

    def __init__(
        self, section: ServerSection, issuer: str, metadata: Callable[[], Document]
    ) -> None:
        """`metadata` returns the server's discovery document, or {} if it has none."""
        self._section, self._issuer, self._metadata = section, issuer, metadata
        self._key = read_client_key(section.client_key) if section.client_key else None
        self.secret = section.client_secret[0].get_secret_value() if section.client_secret else ""
        # RFC 6749 has the id and the secret percent-encoded first.
        pair = f"{quote(section.client_id or '', safe='')}:{quote(self.secret, safe='')}"
        basic = base64.b64encode(pair.encode()).decode()
        self.basic_header = {"Authorization": f"Basic {basic}"}
        # What to hide when quoting the server's errors. `post` hides an assertion itself.
        self.secrets = self.secret, basic
        self.advice = f"Check client_id and {next(iter(section.credentials), 'client_secret')}"

    def post(
        self, url: str, form: dict[str, str], *, basic: bool, keep_alive: KeepAlive | None = None
    ) -> Reply:
        """Posts a form with the client's credentials. `basic` says how a secret is sent."""
        section, assertion, headers = self._section, self._assertion(url), {}
        if self.secret and basic:
            headers = self.basic_header
        else:
            given = {
                "client_id": section.client_id,
                "client_secret": self.secret,
                "client_assertion_type": assertion and _JWT_BEARER,
                "client_assertion": assertion,
            }
            form = form | {name: value for name, value in given.items() if value}
        reply = fetch(
            url, form=form, headers=headers, ca_file=section.ca_file, keep_alive=keep_alive
        )
        if assertion:  # Some servers quote the request in their error.
            reply = replace(reply, body=reply.body.replace(assertion.encode(), b"..."))
        return reply

    def _assertion(self, url: str) -> str | None:
        if path := self._section.client_assertion_file:
            return _read_assertion(path)
        return self._sign(self._key, url) if self._key else None

    def _sign(self, key: ClientKey, url: str) -> str:
        """Makes a `private_key_jwt` assertion (OpenID Connect Core section 9)."""
        import jwt  # It is slow to import, and start-up does not need it.

        section, now = self._section, int(time.time())
        claims = {
            "iss": section.client_id,
            "sub": section.client_id,
            # The issuer is the safer audience. A hostile server can name another server's endpoint
            # as its own, and so be sent an assertion that is good there.
            "aud": url if section.client_key_audience == "endpoint" else self._issuer,
            "jti": secrets.token_urlsafe(24),
            "iat": now,
            "nbf": now,
            "exp": now + ASSERTION_LIFETIME,
        }
        headers = {"kid": section.client_key_id} if section.client_key_id else {}
        if key.thumbprint:
            headers["x5t#S256"] = base64.urlsafe_b64encode(key.thumbprint).rstrip(b"=").decode()
        listed = self._metadata().get("token_endpoint_auth_signing_alg_values_supported")
        usable = (each for each in key.algorithms if isinstance(listed, list) and each in listed)
        return jwt.encode(claims, key.private, next(usable, key.algorithms[0]), headers)


def _read_assertion(path: Path) -> str:
    """Reads a workload's token for each call, since its platform replaces it before it expires."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_ASSERTION + 1)
    except OSError as error:
        raise Unavailable(f"client_assertion_file cannot be read: {error.strerror}") from None
    if len(content) > MAX_ASSERTION or not _JWT.fullmatch(content.strip()):
        raise Unavailable("client_assertion_file does not hold one JWT of at most 64 KiB")
    return content.strip().decode()
