"""Chooses the steps of each stage from the settings.

A step's module is imported only if the settings need it. An app with no issuer then loads neither
PyJWT nor httpx, and one with no store loads neither SQLAlchemy nor Jinja2.
"""

from authmw.errors import ConfigurationError
from authmw.pipeline.chain import Chain, Step
from authmw.pipeline.paths import own_proof_routes
from authmw.pipeline.stages import Stage
from authmw.pipeline.strategies import StrategyStep
from authmw.pipeline.ways_in import BUILT_IN, PERSONAL_TOKEN
from authmw.settings import Settings
from authmw.settings.model import has_routes, has_sessions, has_store
from authmw.settings.provider import OWN_LOGIN
from authmw.support.hooks import Hook
from authmw.support.runtime import Runtime


def chain_for(settings: Settings, stages: list[Stage], root_path: str) -> Chain:
    challenge = None
    if Stage.SSO in stages and has_sessions(settings):
        from authmw.stack import store_steps

        challenge = store_steps.challenge(settings)
    steps = [step for stage in stages for step in _steps(stage, settings)]
    # A stack without SSOMiddleware must not let the proxy's questions through to the app either.
    if Stage.SSO in stages or Stage.RequireAuth in stages:
        steps = _forward_auth_steps(settings) + steps
    return Chain(
        settings,
        sum(stages),
        steps,
        root_path=root_path,
        challenge=challenge,
        own_proof_routes=own_proof_routes(settings),
    )


def _steps(stage: Stage, settings: Settings) -> list[Step]:
    if stage is Stage.Health and settings.health:
        from authmw.health.step import HealthStep

        return [HealthStep(settings.health, _Readiness(settings).check)]
    if stage is Stage.Gateway and settings.gateway:
        from authmw.gateway.step import GatewayStep

        return [GatewayStep(settings.gateway)]
    if stage is Stage.Bearer:
        return _resource_steps(settings) + _token_steps(settings) + _bearer_steps(settings)
    if stage is Stage.SSO and has_routes(settings):
        from authmw.stack import store_steps

        return store_steps.sso_steps(settings, _strategy_steps(settings))
    if stage is Stage.RequireAuth:
        return _strategy_steps(settings)
    return []


def _forward_auth_steps(settings: Settings) -> list[Step]:
    """The step has a chain of its own, with the same ways in and none of our routes."""
    if settings.forward_auth is None:
        return []
    from authmw.forward.step import ForwardAuthStep

    steps, challenge = _token_steps(settings) + _bearer_steps(settings), None
    if has_sessions(settings):
        from authmw.stack import store_steps

        steps.append(store_steps.session_step(settings))
        challenge = store_steps.challenge(settings)
    chain = Chain(settings, sum(Stage), steps + _strategy_steps(settings), challenge=challenge)
    return [ForwardAuthStep(settings, chain)]


def _resource_steps(settings: Settings) -> list[Step]:
    if settings.resource is None:
        return []
    from authmw.bearer.resource import ResourceStep

    return [ResourceStep(settings)]


def _token_steps(settings: Settings) -> list[Step]:
    if settings.tokens is None:
        return []
    from authmw.stack import store_steps

    return store_steps.token_steps(settings)


def _bearer_steps(settings: Settings) -> list[Step]:
    """Returns one step for each header that some issuer's tokens come in."""
    if not settings.issuers:
        return []
    from authmw.stack.bearer_steps import bearer_step

    steps = []
    for header in dict.fromkeys(each.header.lower() for each in settings.issuers.values()):
        sections = [each for each in settings.issuers.values() if each.header.lower() == header]
        registered = {name for each in sections if each.uses_table for name in each.names}
        steps.append(_with_admission(settings, bearer_step(settings, header), registered))
    return steps


def _strategy_steps(settings: Settings) -> list[Step]:
    strategies = [Hook(strategy) for strategy in settings.strategies]
    names = [*BUILT_IN, OWN_LOGIN, "email", *(s.name for s in strategies)]
    names += [PERSONAL_TOKEN] if settings.tokens else []
    if taken := {name for name in names if names.count(name) > 1}:
        raise ConfigurationError(
            f"strategies: the name {taken.pop()} is taken, and callers of two ways in would "
            "be confused. Rename the function, or give it a `name` attribute."
        )
    # Only a framework's own login has a `login_check`. The second factor applies to it too.
    checks = (getattr(each, "login_check", None) for each in settings.strategies)
    return [
        _with_admission(settings, StrategyStep(strategy, check), set(), asks_code=bool(check))
        for strategy, check in zip(strategies, checks, strict=True)
    ]


def _with_admission(
    settings: Settings, step: Step, registered: set[str], asks_code: bool = False
) -> Step:
    if not has_store(settings):
        return step
    from authmw.stack import store_steps

    return store_steps.with_admission(settings, step, registered, asks_code)


class _Readiness:
    """Says for each way in whether it could admit someone now."""

    def __init__(self, settings: Settings) -> None:
        self._always = {name: True for name in ("gateway", "strategies") if getattr(settings, name)}
        self._issuers = None
        if settings.issuers:
            from authmw.stack.bearer_steps import IssuerProbe

            self._issuers = IssuerProbe(settings)
        self._store = None
        if has_store(settings):
            from authmw.stack import store_steps

            self._store = store_steps.StoreProbe(settings)

    async def check(self, runtime: Runtime) -> dict[str, bool]:
        ways = self._always | (await self._issuers.check(runtime) if self._issuers else {})
        if self._store and self._store.dependants:
            is_up = await self._store.is_up(runtime)
            ways |= {name: is_up and ways.get(name, True) for name in self._store.dependants}
        return ways
