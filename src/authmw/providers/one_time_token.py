"""Sign-in through another app, by one-time token. `login/sso_server.py` is the other side."""

import json
from urllib.parse import urlsplit

from authmw.errors import Unavailable
from authmw.providers.base import AuthorizationRequest, Person, RedirectProvider
from authmw.settings.emails import fold, is_email
from authmw.settings.fields import reveal
from authmw.support.http import Reply, fetch
from authmw.support.mac import Mac
from authmw.support.reasons import Reason, Refusal
from authmw.support.text import with_query

SIGNATURE_HEADER = "X-Signature-SHA256"
BAD_SIGNATURE = "Invalid signature"


class OneTimeToken(RedirectProvider):
    parameter = "token"

    def authorize_url(
        self, redirect_uri: str, state: str, challenge: str, nonce: str | None, **params: str
    ) -> str:
        return with_query(
            f"{self.settings.root}/auth/sso/authorize",
            client_id=self.settings.client_id or urlsplit(redirect_uri).netloc,
            redirect_uri=redirect_uri,
            state=state,
        )

    def redeem(self, code: str, auth: AuthorizationRequest) -> Person:
        body = json.dumps({"token": code}, separators=(",", ":")).encode()
        signature = Mac(reveal(self.settings.client_secret or ())).sign(body)
        reply = self.post(body, signature)
        if reply.status == 401:
            if BAD_SIGNATURE.encode() in reply.body:
                raise Unavailable("it refused our signature. Compare the two apps' shared secret")
            raise Refusal(Reason.PROVIDER_CODE_INVALID, "the token is unknown, used or expired")
        user = reply.document()
        if not is_email(email := user.get("email")):
            raise Unavailable("it vouched for no usable email")
        return self.person(fold(str(email)), email, claims={}, verified=True, name=user.get("name"))

    def post(self, body: bytes, signature: str) -> Reply:
        headers = {"Content-Type": "application/json", SIGNATURE_HEADER: f"sha256={signature}"}
        return fetch(
            f"{self.settings.root}/auth/sso/verify",
            headers=headers,
            content=body,
            ca_file=self.settings.ca_file,
        )
