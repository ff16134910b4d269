"""The one object that configures every middleware."""

import os
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    IPvAnyNetwork,
    SecretStr,
    ValidationError,
)
from pydantic_settings import BaseSettings, SettingsConfigDict

from authmw.errors import ConfigurationError
from authmw.settings import problems
from authmw.settings.fields import Hook, Name, RoutePath, Secrets, Url, reveal, split
from authmw.settings.issuer import IssuerSettings
from authmw.settings.sections import GatewaySettings, HealthSettings, HookSettings
from authmw.settings.sources import Sources


def _base_url(url: str) -> str:
    if "?" in url:
        raise ValueError("must have no query")
    return url


def _long_enough(secrets: Secrets) -> Secrets:
    if min(map(len, reveal(secrets))) < 32:
        raise ValueError("must be 32 bytes or more. Make one with: openssl rand -hex 32")
    return secrets


def _pattern(path: str) -> str:
    if any("*" in segment and segment != "*" for segment in path.split("/")):
        raise ValueError('a * must be a whole segment, as in "/static/*"')
    return path


class Settings(BaseSettings):
    """Keywords win over the environment, then `.env`, then `authmw.toml`.

    A section is given as a dict: `Settings(gateway={"secret": ...})`. `_isolated=True` reads
    the keywords alone.
    """

    model_config = SettingsConfigDict(
        extra="forbid",
        frozen=True,
        hide_input_in_errors=True,
        str_strip_whitespace=True,
    )

    base_url: Annotated[Url, AfterValidator(_base_url)] | None = None
    secret_key: Annotated[Secrets, AfterValidator(_long_enough)] | None = None
    database_url: SecretStr = Field(default=SecretStr("sqlite:///authmw.db"), min_length=1)
    required: bool = True
    public_paths: Annotated[
        tuple[Annotated[RoutePath, AfterValidator(_pattern)], ...], BeforeValidator(split)
    ] = ()
    pass_preflight: bool = False
    trusted_proxies: Annotated[tuple[IPvAnyNetwork, ...], BeforeValidator(split)] = ()
    debug: bool = False

    gateway: GatewaySettings | None = None
    health: HealthSettings | None = None
    issuers: dict[Name, IssuerSettings] = Field(default_factory=dict)
    hooks: HookSettings = HookSettings()
    strategies: Annotated[tuple[Hook, ...], BeforeValidator(split)] = ()

    def __init__(
        self,
        *,
        _env_file: str | os.PathLike[str] | None = ".env",
        _isolated: bool = False,
        **keywords: Any,
    ) -> None:
        sources = Sources()
        if not _isolated:
            sources.add_surroundings(_env_file)
        sources.add((), keywords)
        sources.finish()
        if sources.problems:  # Without the file, the other complaints would mislead.
            raise ConfigurationError(*sources.problems)
        found: list[str] = []
        try:
            # Past BaseSettings.__init__, which would take stray keys for its own options.
            super(BaseSettings, self).__init__(**sources.values)
        except ValidationError as error:
            found += problems.describe(error, type(self), sources.origins)
        found += problems.across_sections(sources.values)
        if found:  # Raised out here, because pydantic's error holds the raw secrets.
            raise ConfigurationError(*found)
