"""The small sections of the settings."""

from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, NonNegativeInt, PositiveInt, model_validator

from authmw.settings.fields import Hook, RoutePath, Secrets, Section, Text, Texts

Prefix = Annotated[RoutePath, AfterValidator(lambda path: path.rstrip("/"))]


class GatewaySettings(Section):
    secret: Secrets
    required: bool = True
    max_skew: PositiveInt = 30
    max_body: NonNegativeInt = 100 * 1024 * 1024
    service_clients: Texts | None = None
    strip_prefix: Prefix | None = None
    add_prefix: Prefix | None = None
    insecure_skip_verification: bool = False


class HealthSettings(Section):
    path: Annotated[RoutePath | None, BeforeValidator(lambda path: path or None)] = "/healthz"
    probe_path: RoutePath = "/.well-known/logi-rp-health"
    client_id: Text | None = None
    secret: Secrets | None = None
    release: str | None = None

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if (self.client_id is None) != (self.secret is None):
            raise ValueError(
                "the logi probe needs both client_id (LOGI_CLIENT_ID) and secret "
                "(LOGI_RP_HEALTH_SECRET). Give both or neither"
            )
        return self


class HookSettings(Section):
    find_user: Hook | None = None
    on_missing_user: Hook | None = None

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if self.on_missing_user and not self.find_user:
            raise ValueError("on_missing_user runs when find_user finds nobody. Give find_user too")
        return self
