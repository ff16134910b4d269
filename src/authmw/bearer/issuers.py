"""Builds what each `[issuers.NAME]` section needs at run time."""

import contextlib
import functools
from dataclasses import dataclass
from urllib.parse import urlsplit

from authmw.bearer.introspection import Introspector
from authmw.bearer.policy import Policy
from authmw.errors import ConfigurationError, Unavailable
from authmw.oidc.discovery import Discovery
from authmw.oidc.jwks import KeySet, read_key_set
from authmw.oidc.keys import KeyStore
from authmw.oidc.tokens import Verifier
from authmw.settings import Settings
from authmw.settings.issuer import IssuerSettings
from authmw.settings.model import resource_url
from authmw.settings.presets import NO_PRESET, PRESETS


@dataclass(frozen=True)
class TrustedIssuer:
    name: str
    header: str
    verifier: Verifier
    policy: Policy
    discovery: Discovery
    introspector: Introspector | None
    takes_basic: bool


def build_issuers(settings: Settings) -> list[TrustedIssuer]:
    return [
        _build(f"issuers.{name}", section, settings) for name, section in settings.issuers.items()
    ]


def _build(name: str, section: IssuerSettings, settings: Settings) -> TrustedIssuer:
    if section.jwks_url:
        section = section.model_copy(
            update={"endpoints": {"jwks": section.jwks_url} | section.endpoints}
        )
    named = dict.fromkeys([*section.issuer, *section.spellings])
    discovery = Discovery(section, section.issuer[0], named, section.bearer_token_file)
    download = functools.partial(discovery.download_keys, rediscover=True)
    source = download if section.jwks is None else _own(name, section)
    audiences = frozenset(section.audience or _spellings(settings))
    verifier = Verifier(
        store=KeyStore(name, source, section.keys_ttl),
        issuers=section.spellings,
        audiences=audiences if section.check_audience else None,
        audience_claim=section.audience_claim,
        algorithms=section.algorithms,
        leeway=section.leeway,
    )
    policy = Policy(name, section, verifier, _canonical_claim(section, settings))
    introspector = Introspector(name, section, discovery, policy) if section.introspect else None
    header = section.header.lower()
    return TrustedIssuer(name, header, verifier, policy, discovery, introspector, section.basic)


def _canonical_claim(section: IssuerSettings, settings: Settings) -> str | None:
    """Returns the claim that names a subject's survivor after a merge, if the issuer has one.

    It comes from the issuer's preset, or from the kind of a provider for the same server.
    """
    kinds = (p.kind for p in settings.providers.values() if p.vouches_as == section.issuer[0])
    presets = [section.traits, *(PRESETS.get(kind, NO_PRESET) for kind in kinds)]
    return next((each.canonical_claim for each in presets if each.canonical_claim), None)


def _spellings(settings: Settings) -> set[str]:
    """Returns the default audiences: the app's own URLs, as clients may spell them."""
    urls = {settings.base_url or "", resource_url(settings)} - {""}
    # An MCP client adds a slash to a URL that has no path.
    slashed = (url + "/" for url in urls if settings.resource and not urlsplit(url).path)
    return {*urls, *slashed, *(url.rstrip("/") for url in urls)}


def _own(name: str, section: IssuerSettings) -> KeySet:
    """Reads the keys that the section gives in `jwks`."""
    with contextlib.suppress(Unavailable):
        if keys := read_key_set(section.jwks or {}):
            return keys
    raise ConfigurationError(f'{name}.jwks: needs {{"keys": [...]}} with a public signing key')
