"""The keys that `[issuers.NAME]` and `[providers.NAME]` share."""

import re
from collections.abc import Iterable, Iterator
from typing import Annotated, Any, Literal, get_args

from pydantic import AfterValidator, BeforeValidator, Field, FilePath, SecretStr

from authmw.settings.client_key import checked_client_key
from authmw.settings.fields import HOME, Secrets, Section, Text, Texts, Url, must
from authmw.settings.lists import WORDS, split
from authmw.settings.presets import NO_PRESET, PRESETS, Preset
from authmw.settings.urls import is_secure
from authmw.settings.variables import Variable

ANY_VALUE = "*"
TENANT = "{tenantid}"
Algorithm = Literal[
    "RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA"
]
ALGORITHMS: tuple[Algorithm, ...] = get_args(Algorithm)
Endpoint = Literal[
    "authorization",
    "token",
    "userinfo",
    "jwks",
    "end_session",
    "revocation",
    "introspection",
    "pushed_authorization_request",
]
PAR: Endpoint = "pushed_authorization_request"
_GUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")


def claim_text(value: object) -> str | None:
    """Returns a claim's value as text, since providers send 65 or "65", and true or "true"."""
    if isinstance(value, bool):
        return str(value).lower()
    return str(value) if isinstance(value, str | int) else None


def _allowed_values(value: Any) -> Any:
    value = split(value, spaces=True) if isinstance(value, Variable) else value
    return [claim_text(item) for item in (value if isinstance(value, list | tuple) else [value])]


def _claim_rules(value: Any) -> Any:
    """Flattens the nested tables that TOML makes of a dotted key such as `realm_access.roles`."""
    if not isinstance(value, dict):
        return value
    rules = {}
    for name, rule in value.items():
        if isinstance(rule, dict) and rule:
            rules.update({f"{name}.{inner}": item for inner, item in _claim_rules(rule).items()})
        else:
            rules[name] = rule
    return rules


AllowedValues = Annotated[tuple[Text, ...], BeforeValidator(_allowed_values), Field(min_length=1)]
Tenant = Annotated[
    str,
    # With `str.lower` itself, pydantic would take milliseconds to read the signature at import.
    AfterValidator(lambda text: text.lower()),
    must(_GUID.fullmatch, "must be tenant ids, which are GUIDs, and not names or domains"),
]


class ServerSection(Section):
    preset: str | None = None
    discovery_url: Url | None = None
    endpoints: dict[Endpoint, Url] = {}
    ca_file: Annotated[FilePath, HOME] | None = None
    tenants: Annotated[tuple[Tenant, ...], WORDS] = ()
    client_id: Text | None = None
    client_secret: Secrets | None = None
    client_key: Annotated[SecretStr, AfterValidator(checked_client_key)] | None = None
    client_key_id: Text | None = None
    client_key_audience: Literal["issuer", "endpoint"] = "issuer"
    client_assertion_file: Annotated[FilePath, HOME] | None = None
    subject_claim: Annotated[Texts, Field(min_length=1)] = ("sub",)
    email_claim: Annotated[Texts, Field(min_length=1)] = ("email",)
    roles_claim: Texts = ()
    claims: Annotated[dict[Text, AllowedValues], BeforeValidator(_claim_rules)] = {}
    allow_http: bool = False

    @property
    def traits(self) -> Preset:
        return PRESETS.get(self.preset or "", NO_PRESET)

    @property
    def credentials(self) -> list[str]:
        """The names of the keys that are set, of those by which a client proves itself."""
        names = ("client_secret", "client_key", "client_assertion_file")
        return [name for name in names if getattr(self, name)]

    def with_tenants(self, issuers: Iterable[str]) -> dict[str, str | None]:
        """Puts each tenant in place of `{tenantid}`, and maps each result to its tenant."""
        tenants = self.tenants or (None,)
        return {iss.replace(TENANT, t or ""): t for iss in issuers for t in tenants}

    def problems(self) -> Iterator[str]:
        if len(self.credentials) > 1:
            yield f"a client proves itself in one way. Keep one of {', '.join(self.credentials)}"
        if self.client_key_id and not self.client_key:
            yield "client_key_id needs client_key or client_key_file"
        if any(rule.startswith(("@", "*@")) for rule in self.claims.get("email", ())):
            yield "claims.email takes whole emails. For a domain, use a claim such as hd"
        urls = filter(None, (self.discovery_url, *self.endpoints.values()))
        if not (self.allow_http or all(map(is_secure, urls))):
            yield "it would be called over plain HTTP. Use HTTPS, or set allow_http = true"


def any_tenant(url: str) -> str:
    """Replaces /common or /organizations in an Entra URL with the placeholder for a tenant."""
    return re.sub(r"/(common|organizations)(?=/|$)", f"/{TENANT}", url)
