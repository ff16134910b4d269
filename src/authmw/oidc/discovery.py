"""OpenID Connect Discovery 1.0."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from authmw.core.http import fetch
from authmw.core.reasons import shown
from authmw.errors import Unavailable
from authmw.settings.issuer import TENANT
from authmw.settings.urls import is_loopback, is_secure, is_url


@dataclass(frozen=True)
class Metadata:
    """A discovery document whose issuer has been checked."""

    source: str
    document: dict[str, Any]
    allow_http: bool

    def endpoint(self, name: str) -> str:
        """A remote issuer may not point us at plain HTTP, nor at this machine."""
        url = self.document.get(name)
        if (
            isinstance(url, str)
            and (is_url(url) if self.allow_http else is_secure(url))
            and (is_loopback(self.source) or not is_loopback(url))
        ):
            return url
        raise Unavailable(f"{shown(self.source)} gives {name} {shown(url)}, which is not safe")


def discover(issuer: str, accepted: Collection[str], *, allow_http: bool) -> Metadata:
    url = issuer.replace(TENANT, "common").rstrip("/") + "/.well-known/openid-configuration"
    document = fetch(url).document()
    named = document.get("issuer")
    if not isinstance(named, str) or named not in accepted:  # Section 4.3.
        raise Unavailable(
            f"discovery names the issuer {shown(named)}, but the settings say {shown(issuer)}"
        )
    return Metadata(url, document, allow_http)
