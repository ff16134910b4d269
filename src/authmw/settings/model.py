"""The one object that configures every middleware."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    IPvAnyNetwork,
    PrivateAttr,
    SecretStr,
    ValidationError,
)

from authmw.errors import ConfigurationError
from authmw.settings import problems, warnings
from authmw.settings.fields import Hook, Hosts, Name, Secrets, Url, imported, must, reveal
from authmw.settings.hosts import HostList, PublicPath
from authmw.settings.issuer import IssuerSettings
from authmw.settings.lists import PATHS, WORDS
from authmw.settings.patterns import ties
from authmw.settings.provider import ProviderSettings, with_kinds
from authmw.settings.rules import RuleSettings
from authmw.settings.sections import (
    DjangoSettings,
    ForwardAuthSettings,
    GatewaySettings,
    HealthSettings,
    HookSettings,
    ResourceSettings,
)
from authmw.settings.server import ServerSection
from authmw.settings.sign_in import (
    ActivitySettings,
    AdminSettings,
    LimitSettings,
    MailSettings,
    RouteSettings,
    SessionSettings,
    SignInSettings,
    SignUpSettings,
    SSOIssuerSettings,
    TokenSettings,
)
from authmw.settings.sources import Sources
from authmw.settings.urls import is_loopback
from authmw.settings.variables import unquoted
from authmw.settings.webhook import WebhookSettings

IdentityField = Literal[
    "user_id", "issuer", "subject", "client_id", "email", "name", "roles", "scopes", "access_token"
]
DIRECTORY_METHODS = ("get", "find_by_email", "create", "delete")
BaseUrl = Annotated[Url, must(lambda url: "?" not in url, "must have no query")]
SecretKeys = Annotated[
    Secrets,
    must(
        lambda keys: min(map(len, reveal(keys))) >= 32,
        "must be 32 bytes or more. Make one with: openssl rand -hex 32",
    ),
]


def _database(url: SecretStr) -> SecretStr:
    url = SecretStr(unquoted(url.get_secret_value()))
    scheme, _, rest = url.get_secret_value().partition("://")
    dialect = scheme.partition("+")[0]  # authmw ignores a driver such as +asyncpg.
    if dialect == "sqlite":
        if not rest.startswith("/") or rest[:2] in ("/", "/?") or ":memory:" in rest:
            raise ValueError("must name a file, as in sqlite:///authmw.db, for workers to share")
        if rest.startswith("/~/"):
            raise ValueError("has a ~, which nothing expands. Write sqlite:////the/whole/path.db")
    elif dialect not in ("postgres", "postgresql"):
        raise ValueError("must start with sqlite:/// or postgresql://")
    return url


def _directory(value: Any) -> Any:
    value = imported(value)
    methods = (getattr(value, name, None) for name in DIRECTORY_METHODS)
    if value is not None and (isinstance(value, type) or not all(map(callable, methods))):
        raise ValueError(f"must be an object with the methods {', '.join(DIRECTORY_METHODS)}")
    return value


def _own_header(name: str) -> str:
    usual = r"(?i)authorization|cookie|host|origin|remote-user|(content|sec|transfer)-.*"
    if not re.fullmatch(r"[A-Za-z0-9-]+", name) or re.fullmatch(usual, name):
        raise ValueError('must be the name of a header of your own, such as "X-Auth-Email"')
    return name.lower()


def _network(value: Any) -> Any:
    """Turns a number into text, or pydantic would read 1 and true as the IP address 0.0.0.1."""
    return str(value) if isinstance(value, int) else value


@dataclass
class _Notes:
    """Holds the warnings, and keeps them out of comparisons between two settings objects."""

    warnings: list[tuple[str, str]] = field(default_factory=list, compare=False)


class Settings(BaseModel):
    """Keywords win over the environment, then `.env`, then `authmw.toml`.

    A section is given as a dict: `Settings(gateway={"secret": ...})`. `_isolated=True` reads
    the keywords alone.
    """

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        hide_input_in_errors=True,
        str_strip_whitespace=True,
        validate_default=True,
    )

    base_url: BaseUrl | None = None
    other_hosts: Hosts = ()
    secret_key: SecretKeys | None = None
    database_url: Annotated[SecretStr, AfterValidator(_database)] = SecretStr("sqlite:///authmw.db")
    auto_migrate: bool = True
    required: bool = True
    public_paths: Annotated[tuple[PublicPath, ...], PATHS] = ()
    pass_preflight: bool = False
    trusted_proxies: Annotated[
        tuple[Annotated[IPvAnyNetwork, BeforeValidator(_network)], ...], WORDS
    ] = ()
    identity_headers: Annotated[
        dict[IdentityField, Annotated[str, AfterValidator(_own_header)]],
        must(
            lambda headers: len(set(headers.values())) == len(headers),
            "each field needs a header of its own, or one could pass for another",
        ),
    ] = {}
    debug: bool = False

    gateway: GatewaySettings | None = None
    health: HealthSettings | None = None
    issuers: dict[Name, IssuerSettings] = {}
    providers: Annotated[dict[Name, ProviderSettings], BeforeValidator(with_kinds)] = {}
    sessions: SessionSettings | None = None
    tokens: TokenSettings | None = None
    forward_auth: ForwardAuthSettings | None = None
    sign_in: SignInSettings = SignInSettings()
    sso_issuer: SSOIssuerSettings | None = None
    signup: SignUpSettings | None = None
    mail: MailSettings | None = None
    resource: ResourceSettings | None = None
    django: DjangoSettings = DjangoSettings()
    rules: dict[Name, RuleSettings] = {}
    webhooks: dict[Name, WebhookSettings] = {}
    admin: AdminSettings | None = None
    activity: ActivitySettings = ActivitySettings()
    limits: LimitSettings = LimitSettings()
    routes: RouteSettings = RouteSettings()
    hooks: HookSettings = HookSettings()
    strategies: Annotated[tuple[Hook, ...], WORDS] = ()
    directory: Annotated[Any, BeforeValidator(_directory)] = None

    _notes: _Notes = PrivateAttr(default_factory=_Notes)

    def __init__(
        self,
        *,
        _env_file: str | os.PathLike[str] | None = ".env",
        _isolated: bool = False,
        **keywords: Any,
    ) -> None:
        sources = Sources(type(self))
        if not _isolated:
            sources.add_surroundings(_env_file, keywords)
        sources.add((), keywords)
        sources.finish()
        if sources.problems:  # If a source is unreadable, errors about missing keys would mislead.
            raise ConfigurationError(*sources.problems)
        found: list[str] = []
        try:
            super().__init__(**sources.values)
        except ValidationError as error:
            found += problems.describe(error, type(self), sources.origins)
        else:
            found += _problems_by_host(self)
        across = problems.across_sections(sources.values)
        found += (problems.with_origin(problem, sources.origins) for problem in across)
        if found:  # Raising inside `except` would chain pydantic's error, which holds secrets.
            raise ConfigurationError(*found)
        self._notes.warnings += [
            *sources.warnings,
            *_unsatisfiable_rules(self),
            *_shared_cookies(self),
        ]
        for key, text in dict.fromkeys(warnings.find(vars(self))):
            where = f"the value from {origin}" if (origin := sources.origins.get(key)) else "it"
            self._notes.warnings.append((".".join(key), f"{where} {text}"))


def _problems_by_host(settings: Settings) -> list[str]:
    hosts = HostList(settings.base_url, settings.other_hosts)
    found = list(hosts.problems(settings.public_paths, settings.rules))
    named = any(not entry.startswith("/") for entry in settings.public_paths)
    for host in (None, *(hosts.base_urls if named else ())):
        found += _ties(
            hosts.public_paths(settings.public_paths, host), hosts.rules(settings.rules, host)
        )
    return list(dict.fromkeys(found))


def _ties(public_paths: list[str], rules: dict[str, RuleSettings]) -> list[str]:
    """Reports each rule that overlaps a public path where neither is more specific."""
    names: dict[str, list[str]] = {}
    for name, rule in rules.items():
        for pattern in rule.paths:
            names.setdefault(pattern, []).append(name)
    return [
        f"rules.{name}.paths: {ruled} and the public path {public} overlap, and neither is more "
        "specific. Narrow or remove one"
        for public, ruled in ties(public_paths, names)
        for name in names[ruled]
    ]


def _shared_cookies(settings: Settings) -> Iterator[tuple[str, str]]:
    urls = HostList(settings.base_url, settings.other_hosts).base_urls.values()
    names = [urlsplit(url).hostname for url in urls if not is_loopback(url)]
    if len(set(names)) < len(names):
        text = "two hosts differ only by their port, so browsers send each the other's cookie"
        yield "other_hosts", text


def _unsatisfiable_rules(settings: Settings) -> Iterator[tuple[str, str]]:
    """Warns of each rule that asks for roles, emails or scopes which no way in can prove."""
    sections: list[ServerSection] = [*settings.issuers.values(), *settings.providers.values()]
    anything = bool(settings.strategies)  # A strategy may return any identity.
    has_roles = anything or any(each.roles_claim for each in sections)
    has_emails = anything or bool(sections or settings.sessions)
    for name, rule in settings.rules.items():
        key = f"rules.{name}"
        if (rule.roles or rule.emails) and not (
            (rule.roles and has_roles) or (rule.emails and has_emails)
        ):
            lack = "no section has a roles_claim" if rule.roles else "no way in proves an email"
            yield key, f"nobody can satisfy it, since {lack}"
        on_tokens = settings.tokens and set(rule.scopes) <= set(settings.tokens.scopes)
        if rule.scopes and not (anything or settings.issuers or settings.gateway or on_tokens):
            yield key, "nobody can satisfy it, since a session has no scopes"
        if rule.second_factor and not has_sessions(settings):
            yield key, "nobody can satisfy it, since only a session passes the second factor"
        if rule.scopes and settings.gateway:
            yield key, "it rests on scopes, which the gateway's signature does not cover"
    sessions_have_roles = any(each.roles_claim for each in settings.providers.values())
    if settings.admin and settings.admin.roles and not sessions_have_roles:
        yield "admin.roles", "nobody can satisfy it, since no provider has a roles_claim"


def warnings_of(settings: Settings) -> list[tuple[str, str]]:
    """Returns each key whose value is valid but may be a mistake, with the reason."""
    return settings._notes.warnings


def resource_url(settings: Settings) -> str:
    """Returns the URL that names this app to issuers. It is the default audience of tokens."""
    return (settings.resource and settings.resource.url) or settings.base_url or ""


def bearer_issuers(settings: Settings) -> list[str]:
    """Lists the issuers whose tokens callers send in Authorization, and not a proxy's."""
    sections = (s for s in settings.issuers.values() if s.header.lower() == "authorization")
    return [name for section in sections for name in section.names]


def has_sessions(settings: Settings) -> bool:
    return bool(settings.providers or settings.sessions or settings.sso_issuer)


def has_routes(settings: Settings) -> bool:
    return has_sessions(settings) or bool(settings.webhooks)


def has_store(settings: Settings) -> bool:
    return has_routes(settings) or any(each.uses_table for each in settings.issuers.values())


def webhook_issuer(settings: Settings, name: str) -> str | None:
    """Returns the issuer of a webhook's subjects: that of the provider or issuer with its name."""
    if name in settings.providers:
        return settings.providers[name].vouches_as
    return settings.issuers[name].names[0] if name in settings.issuers else None


def linked_issuers(settings: Settings) -> set[str | None]:
    """Returns the issuers whose subjects may have links or merges in the database."""
    of_webhooks = {webhook_issuer(settings, name) for name in settings.webhooks}
    return ({iss for each in settings.providers.values() for iss in each.issuers} | of_webhooks) - {
        None
    }
