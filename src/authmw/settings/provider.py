"""A `[providers.NAME]` section: one way to sign in from a browser."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, model_validator

from authmw.settings.emails import fold, is_email
from authmw.settings.fields import Text, Url, must
from authmw.settings.kinds import KINDS, Kind
from authmw.settings.lists import WORDS
from authmw.settings.presets import NO_PRESET, PRESETS, Preset
from authmw.settings.server import PAR, TENANT, Algorithm, ServerSection, any_tenant
from authmw.settings.units import Duration
from authmw.settings.urls import is_secure, origin_of, with_plain_host

# The name that a session has in place of a provider's, if the app started it after its own login.
OWN_LOGIN = "app"
_OUR_PARAMS = {"client_id", "redirect_uri", "response_type", "response_mode", "scope", "state"}
_OUR_PARAMS |= {"nonce", "code_challenge", "code_challenge_method"}


def _domain(text: str) -> str:
    domain = fold(text.removeprefix("*@").removeprefix("@").removesuffix("."))
    if not is_email(f"a@{domain}"):
        raise ValueError(
            'must be bare domains, such as ["example.com", "eu.example.com"]: '
            "no URL, email or wildcard"
        )
    return domain


def traits_at(issuer: str) -> Preset | None:
    """Returns the preset of a well-known issuer whose verified emails do not prove their domain."""
    lax = (each for each in PRESETS.values() if each.domain_claim)
    return next((each for each in lax if issuer.rstrip("/") in each.defaults["issuer"]), None)


class ProviderSettings(ServerSection):
    kind: Annotated[str, must(lambda name: name in KINDS, f"should be one of {', '.join(KINDS)}")]
    label: Text | None = None
    url: Url | None = None
    api_url: Url | None = None
    issuer: Text | None = None
    client_auth: Literal["basic", "post"] | None = None
    par: bool | None = None
    scopes: Annotated[tuple[Text, ...], WORDS] = ()
    authorize_params: dict[Text, Text] = {}
    domains: Annotated[tuple[Annotated[Text, AfterValidator(_domain)], ...], WORDS] = ()
    trust_email: bool = False
    link_by_email: bool = False
    end_session: bool = False
    logout_params: dict[Text, Text] = {}
    userinfo: Literal["auto", "always", "never"] = "auto"
    nonce: bool = True
    algorithms: Annotated[tuple[Literal[Algorithm, "HS256", "HS384", "HS512"], ...], WORDS] = ()
    recheck_after: Duration = 12 * 3600
    keep_access_token: bool = False

    @property
    def of_kind(self) -> Kind:
        """What this section's kind declares, such as its keys and whether it is OpenID Connect."""
        return KINDS[self.kind]

    @property
    def traits(self) -> Preset:
        """How this vendor departs from the standards: by its kind, its issuer or its `preset`."""
        return self.of_kind.traits or traits_at(self.vouches_as) or super().traits

    @property
    def root(self) -> str:
        """The provider's `url` with no trailing slash, ready for a path to be added."""
        url = (self.url or "").rstrip("/")
        return with_plain_host(url) if url and not self.of_kind.is_openid else url

    @property
    def vouches_as(self) -> str:
        """The `Identity.issuer` of people who sign in here.

        Links are stored under this text, so normalizing it would cut people off from their
        accounts.
        """
        if self.tenants:
            return next(iter(self.issuers))
        if self.kind == "oidc":
            return self.issuer or self.url or ""
        login = self.endpoints.get("authorization")
        return (
            self.issuer or (self.url or "").rstrip("/") or (origin_of(login) if login else "email")
        )

    @property
    def issuers(self) -> dict[str, str | None]:
        """Maps each issuer that this provider's people can have to its tenant, or to None."""
        return self.with_tenants(
            [any_tenant(self.issuer or self.url or "") if self.tenants else self.vouches_as]
        )

    def label_as(self, name: str) -> str:
        return self.label or name.replace("_", " ").replace("-", " ").title()

    @model_validator(mode="before")
    @classmethod
    def _apply_defaults(cls, given: Any) -> Any:
        if isinstance(given, dict) and (kind := KINDS.get(str(given.get("kind")))):
            preset = PRESETS.get(str(name := given.get("preset")), NO_PRESET)
            if name is not None and preset.sign_in is None:
                known = (name for name, each in PRESETS.items() if each.sign_in is not None)
                raise ValueError(f"preset must be one of {', '.join(known)}")
            return {**kind.defaults, **(preset.sign_in or {}), **given}
        return given

    def problems(self) -> Iterator[str]:
        yield from super().problems()
        for key in self.of_kind.needed:
            if getattr(self, key) is None:
                yield f"{key} is missing, and a provider of kind {self.kind} needs it"
        given = self.model_fields_set & type(self).model_fields.keys()
        for key in sorted(given - self.of_kind.keys):
            yield f"{key} means nothing to a provider of kind {self.kind}. Remove it"
        if not self.allow_http and not all(map(is_secure, filter(None, (self.url, self.api_url)))):
            yield "it would be called over plain HTTP. Use HTTPS, or set allow_http = true"
        if self.of_kind.is_openid and "openid" not in self.scopes:
            yield "scopes must include openid, or there is no ID token to check"
        for key in self.of_kind.needed_endpoints:
            if key not in self.endpoints:
                yield f"endpoints.{key} is missing, and a provider of kind {self.kind} needs it"
        if self.par and self.of_kind.needed_endpoints and PAR not in self.endpoints:
            yield f"endpoints.{PAR} is missing, and par needs it"
        has_assertion = self.client_key or self.client_assertion_file
        if has_assertion and self.client_auth != self.of_kind.defaults.get("client_auth"):
            yield "client_auth says how client_secret is sent, and there is none. Remove it"
        named = self.issuer or self.url or ""
        needs_tenants = bool(self.tenants) or self.preset == "entra" or TENANT in named
        if needs_tenants and bool(self.tenants) != (TENANT in any_tenant(named)):
            yield "list the tenant ids to admit in tenants, for a url at /organizations or /common"
        if any(name.startswith("HS") for name in self.algorithms) and not self.client_secret:
            yield "an HS algorithm verifies under client_secret, which is missing"
        for key in sorted(_OUR_PARAMS & self.authorize_params.keys()):
            yield f"authorize_params cannot set {key}, which authmw sets itself"


def kind_of(name: str, section: Any) -> Any:
    """Returns a section's kind: its `kind` key, else its name if that is a kind, else "oidc"."""
    keys = section if isinstance(section, dict) else {}
    # A name counts in any letter case, with one exception. A section such as `[providers.GitLab]`
    # that has both url and client_id is complete as OpenID Connect, and is read that way. The
    # exception does not cover GitHub, which has no OpenID Connect sign-in.
    if not {"url", "client_id"} <= keys.keys() or name.lower() == "github":
        name = name.lower()
    is_oidc = (
        name not in KINDS or "preset" in keys or (name == "oauth2" and "endpoints" not in keys)
    )
    return keys.get("kind", "oidc" if is_oidc else name)


def with_kinds(providers: Any) -> Any:
    """Adds `kind` to each provider's section that leaves it out."""
    if not isinstance(providers, dict):
        return providers
    if OWN_LOGIN in providers:
        raise ValueError(f'the name "{OWN_LOGIN}" stands for the app\'s own login. Choose another')
    return {
        name: {"kind": kind_of(name, raw)} | raw if isinstance(raw, dict) else raw
        for name, raw in providers.items()
    }
