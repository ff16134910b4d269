"""Chooses the steps of each middleware from the settings."""

import functools
from typing import ClassVar, Generic, TypeVar

from authmw.bearer.issuers import build_issuers
from authmw.bearer.step import BearerStep
from authmw.core.chain import Chain, Stage, Step
from authmw.core.hooks import Hook
from authmw.core.process import shared
from authmw.core.reasons import Refusal
from authmw.core.require import RequireStep, StrategyStep
from authmw.core.runtime import Runtime
from authmw.errors import ConfigurationError
from authmw.gateway.step import GatewayStep
from authmw.health.step import HealthStep
from authmw.settings import Settings

App = TypeVar("App")
# Under the one second that Kubernetes gives a probe by default.
READY_WAIT = 0.8
_SECTIONS = {Stage.Health: "[health]", Stage.Gateway: "[gateway]", Stage.Bearer: "[issuers.NAME]"}


class Middleware(Generic[App]):
    """Everything about a middleware but its calling convention."""

    # None stands for all that the settings turn on.
    _stage: ClassVar[Stage | None] = None
    _can_await: ClassVar[bool]

    def __init__(self, app: App, settings: Settings | None = None) -> None:
        self.app = app
        self.settings = settings = Settings() if settings is None else settings
        if not isinstance(settings, Settings):
            raise ConfigurationError("settings must be an authmw.Settings object.")
        wanted = [self._stage] if self._stage else list(Stage)
        steps = {stage: _steps(stage, settings, self._can_await) for stage in wanted}
        if self._stage and not steps[self._stage]:
            raise ConfigurationError(
                f"{type(self).__name__} would check nothing: "
                f"the settings have no {_SECTIONS[self._stage]} section."
            )
        self._chain = Chain(
            settings,
            sum(wanted),
            [step for stage in wanted for step in steps[stage]],
            can_await=self._can_await,
        )
        self._check_inner_order()

    def _check_inner_order(self) -> None:
        """Look through the layers that show their `app`. The first request finds the rest."""
        inner: object = self.app
        for _ in range(100):
            if isinstance(inner, Middleware) and inner.settings == self.settings:
                inner._chain.check_order(self._chain.stages)
                return
            inner = getattr(inner, "__dict__", {}).get("app")


def _steps(stage: Stage, settings: Settings, can_await: bool) -> list[Step]:
    if stage is Stage.Health and settings.health:
        return [HealthStep(settings.health, functools.partial(_readiness, settings))]
    if stage is Stage.Gateway and settings.gateway:
        return [GatewayStep(settings.gateway)]
    if stage is Stage.Bearer:
        issuers = shared(settings, build_issuers)
        headers = dict.fromkeys(issuer.header for issuer in issuers)
        return [BearerStep(name, (i for i in issuers if i.header == name)) for name in headers]
    if stage is Stage.RequireAuth:
        strategies = [Hook(strategy, can_await=can_await) for strategy in settings.strategies]
        names = ["gateway", "bearer", "session", *(strategy.name for strategy in strategies)]
        if taken := {name for name in names if names.count(name) > 1}:
            raise ConfigurationError(
                f"strategies: the name {taken.pop()} is taken, and callers of two ways in would "
                "be confused. Rename the function, or give it a `name` attribute."
            )
        return [*map(StrategyStep, strategies), RequireStep(settings)]
    return []


async def _readiness(settings: Settings, runtime: Runtime) -> dict[str, bool]:
    ways = {name: True for name in ("gateway", "strategies") if getattr(settings, name)}
    stores = {issuer.name: issuer.verifier.store for issuer in shared(settings, build_issuers)}
    for store in stores.values():
        store.prefetch()
    for name, store in stores.items():
        try:
            ways[name] = bool(await store.current(runtime, READY_WAIT))
        except Refusal:
            ways[name] = False
    return ways
