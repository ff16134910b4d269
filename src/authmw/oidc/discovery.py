"""Finds a server's endpoints: by the settings, by OpenID Connect Discovery, or by RFC 8414."""

import time
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from authmw.errors import Unavailable
from authmw.settings.server import TENANT, Endpoint, ServerSection
from authmw.settings.urls import is_loopback, is_secure, is_url, origin_of, with_plain_host
from authmw.support.http import TIMEOUT, Reply, fetch
from authmw.support.process import Lock
from authmw.support.reasons import for_log

LIFETIME = 3600
Document = dict[str, Any]
_OPENID, _OAUTH = "/.well-known/openid-configuration", "/.well-known/oauth-authorization-server"
_FOR_BROWSERS = ("authorization", "end_session")


class Discovery:
    """Finds the endpoints of one section's server. Its methods block, and raise Unavailable."""

    def __init__(
        self,
        section: ServerSection,
        url: str,
        issuers: Collection[str],
        token_file: Path | None = None,
    ) -> None:
        """`issuers` are the values that a document's `issuer` may have, the public URL first."""
        self._section, self._issuers, self._token_file = section, issuers, token_file
        self._url = section.discovery_url or url.replace(TENANT, "common").rstrip("/") + _OPENID
        self._public = next(iter(issuers))
        is_optional = {"authorization", "token", "jwks"} <= section.endpoints.keys()
        self._openid = _Cached(self._read_openid, is_optional=is_optional)
        self._oauth = _Cached(self._read_oauth, is_optional=is_optional)

    def document(self) -> Document:
        return self._openid.current()

    def endpoint(self, name: Endpoint) -> str:
        return self._section.endpoints.get(name) or self._discovered(name, self.document())

    def offers(self, name: Endpoint) -> bool:
        return name in self._section.endpoints or bool(self._published(name, self.document()))

    def download_keys(self, *, rediscover: bool = False) -> Reply:
        read = self._read_openid if rediscover else self.document
        url = self._section.endpoints.get("jwks") or self._discovered("jwks", read())
        return self._get(url, "application/jwk-set+json, application/json")

    def _published(self, name: Endpoint, document: Document) -> object:
        return document.get(_key(name)) or self._oauth.current().get(_key(name))

    def _discovered(self, name: Endpoint, document: Document) -> str:
        if not (url := self._published(name, document)):
            raise Unavailable(f"{for_log(self._url)} names no {_key(name)}. Set endpoints.{name}")
        if isinstance(url, str) and is_url(url):
            url = url if name in _FOR_BROWSERS else self._from_here(url)
            if self._is_safe(name, url):
                return url
        raise Unavailable(
            f"{for_log(self._url)} gives {_key(name)} {for_log(url)}, which is not safe. "
            f"If it is right, set endpoints.{name}"
        )

    def _is_safe(self, name: Endpoint, url: str) -> bool:
        """Whether a discovered URL is safe. A remote issuer may not name plain HTTP or loopback."""
        if not is_loopback(url):
            return self._section.allow_http or is_secure(url)
        return is_loopback(self._url) or (name in _FOR_BROWSERS and is_loopback(self._public))

    def _from_here(self, url: str) -> str:
        """Moves an endpoint from the issuer's public origin to the origin of `discovery_url`.

        This is for a server that the app reaches under an internal name, as in Docker. It applies
        only if `discovery_url` has the same path as the issuer's own discovery document.
        """
        public, here = self._public, self._section.discovery_url
        if not (here and is_url(public) and origin_of(url) == origin_of(public)):
            return url
        if urlsplit(here).path != urlsplit(public).path.rstrip("/") + _OPENID:
            return url
        return origin_of(here) + with_plain_host(url).removeprefix(origin_of(url))

    def _read_openid(self) -> Document:
        reply = self._get(self._url)
        if reply.status == 404 and (document := self._read_oauth()):
            return document
        document = reply.document()
        named = document.get("issuer")
        if not isinstance(named, str) or named not in self._issuers:  # Discovery section 4.3
            fix = ". List the tenant ids to admit in tenants" if TENANT in str(named) else ""
            raise Unavailable(
                f"discovery names the issuer {for_log(named)}, "
                f"but the settings say {for_log(self._public)}{fix}"
            )
        return document

    def _read_oauth(self) -> Document:
        """Fetches the RFC 8414 document, or returns {} if there is none.

        Some servers list endpoints there that their OpenID document leaves out.
        """
        if not self._url.endswith(_OPENID):
            return {}
        parts = urlsplit(root := self._url.removesuffix(_OPENID))
        # RFC 8414 section 3.1 puts /.well-known before the issuer's path. Many servers put it
        # after.
        for url in dict.fromkeys((f"{origin_of(root)}{_OAUTH}{parts.path}", root + _OAUTH)):
            reply = self._get(url)
            if reply.status == 200 and str(reply.fields.get("issuer")) in self._issuers:
                return reply.fields
        return {}

    def _get(self, url: str, accept: str = "application/json") -> Reply:
        if not (self._section.allow_http or is_secure(url)):
            raise Unavailable(f"{for_log(url)} is not HTTPS. Set discovery_url, or allow_http")
        headers = {"Accept": accept}
        try:
            if self._token_file:  # It is read each time, since Kubernetes replaces it hourly.
                headers["Authorization"] = f"Bearer {self._token_file.read_text('ascii').strip()}"
        except (OSError, UnicodeError) as error:
            raise Unavailable(f"bearer_token_file cannot be read: {type(error).__name__}") from None
        return fetch(url, headers=headers, ca_file=self._section.ca_file)


def _key(name: Endpoint) -> str:
    return "jwks_uri" if name == "jwks" else f"{name}_endpoint"


class _Cached:
    """A document that is fetched by one caller at a time, and kept through an outage."""

    def __init__(self, read: Callable[[], Document], *, is_optional: bool) -> None:
        """If `is_optional`, the document counts as empty for as long as it cannot be fetched."""
        self._read, self._is_optional = read, is_optional
        self._known: Document | None = None
        self._problem = "discovery has not answered yet"
        self._due = float("-inf")
        self._fetching = Lock()

    def current(self) -> Document:
        patience = TIMEOUT if self._known is None else 0
        if time.monotonic() >= self._due and self._fetching.acquire(timeout=patience):
            try:
                if time.monotonic() >= self._due:
                    self._known = self._read()
                    self._due = time.monotonic() + (LIFETIME if self._known else 300)
            except Unavailable as error:
                self._problem = str(error)
                if self._known is None and self._is_optional:
                    self._known = {}
                self._due = time.monotonic() + (1 if self._known is None else 60)
                if self._known is None:
                    raise
            finally:
                self._fetching.release()
        if self._known is None:
            raise Unavailable(self._problem)
        return self._known
