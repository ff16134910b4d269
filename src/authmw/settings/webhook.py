"""A `[webhooks.NAME]` section."""

import base64
from collections.abc import Iterator
from typing import Literal

from authmw.settings.fields import Secrets, Section, Text, reveal


class WebhookSettings(Section):
    kind: Literal["logi", "standard", "github"]
    secret: Secrets | None = None
    keys: dict[Text, Secrets] = {}

    @property
    def secret_bytes(self) -> list[bytes]:
        secrets = reveal(self.secret or ())
        if self.kind != "standard":
            return secrets
        bare = (secret.removeprefix(b"whsec_").rstrip(b"=") for secret in secrets)
        return [base64.b64decode(text + b"=" * (-len(text) % 4), validate=True) for text in bare]

    def problems(self) -> Iterator[str]:
        if not (self.secret or self.keys):
            yield "secret is missing"
        if self.keys and self.kind != "logi":
            yield "only kind logi has key ids. To rotate, make secret a list"
        try:
            sound = all(self.secret_bytes)
        except ValueError:
            sound = False
        if not sound:
            yield "secret must be whsec_ and then base64, as the sender shows it"
