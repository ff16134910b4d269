"""What the WSGI, ASGI, Flask and Django adapters share: set-up, and acting on a decision."""

import sys
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Generic, TypeVar

from authmw.errors import ConfigurationError
from authmw.identity import IDENTITY_KEY, header_value
from authmw.pipeline.refusals import refuse
from authmw.pipeline.reporting import reporters
from authmw.pipeline.request import CONTEXT_KEY, REMOTE_USER, AppRequest, RequestContext
from authmw.pipeline.response import Response
from authmw.pipeline.results import Answered, LetIn
from authmw.pipeline.stages import Stage, check_order
from authmw.pipeline.subprotocol import hide_token
from authmw.settings import Settings
from authmw.settings.model import DIRECTORY_METHODS, bearer_issuers, warnings_of
from authmw.settings.narrowing import open_providers
from authmw.stack.steps import chain_for
from authmw.support.hooks import Hook
from authmw.support.log import logger
from authmw.support.process import shared
from authmw.support.reasons import Refusal

App = TypeVar("App")
_SECTIONS = {
    Stage.Health: "[health]",
    Stage.Gateway: "[gateway]",
    Stage.Bearer: "[issuers.NAME] or [tokens]",
    Stage.SSO: "[providers.NAME], [sessions], [sso_issuer] or [webhooks.NAME]",
}


class Middleware(Generic[App]):
    # None means every stage that the settings turn on.
    _stage: ClassVar[Stage | None] = None
    _can_await: ClassVar[bool]

    def __init__(self, app: App, settings: Settings | None = None) -> None:
        self.app = app
        self.settings = settings = Settings() if settings is None else settings
        if not isinstance(settings, Settings):
            raise ConfigurationError("settings must be an authmw.Settings object.")
        shared(settings, _log_warnings)  # A stack of middlewares logs them only once.
        if not self._can_await:
            _refuse_async_hooks(settings)
        stages = [self._stage] if self._stage else list(Stage)
        self._chain = chain_for(settings, stages, self._root_path())
        if self._stage in _SECTIONS and not self._chain.steps:
            raise ConfigurationError(
                f"{type(self).__name__} would check nothing: "
                f"the settings have no {_SECTIONS[self._stage]} section."
            )
        self._check_inner_order()
        self._takes_tokens = bool(bearer_issuers(settings) or settings.tokens)
        self._reads_tokens = self._takes_tokens and Stage.Bearer in stages
        self._only_probes = self._stage is Stage.Health
        self._needs_outer_gateway = self._stage is Stage.RequireAuth and bool(
            settings.gateway and settings.gateway.required
        )
        self._identity_header_names = frozenset(settings.identity_headers.values())
        # The adapter runs these once the request has been answered.
        self._reporters = reporters(settings)

    async def _check(self, request: AppRequest) -> Response | LetIn:
        """Acts on the chain's decision: returns our answer, or readies the request for the app."""
        is_first = self._is_first_to_identify(request.native)
        decision = await self._chain.decide(request)
        if isinstance(decision, Refusal):
            return refuse(request, decision)
        if isinstance(decision, Answered):
            return await decision.respond()
        if self._needs_outer_gateway:
            _check_gateway_ran(request)
        if is_first or decision.proven:
            request.publish(request.native[IDENTITY_KEY])
        self._prepare_headers(request)
        if request.spool:
            request.replay(request.spool)
        return decision

    def _is_first_to_identify(self, native: Mapping[str, Any]) -> bool:
        """Whether to set `scope["user"]` or `REMOTE_USER` even if our steps prove nobody.

        HealthMiddleware identifies nobody, so it leaves another library's user alone. It resets
        only an identity that a middleware of ours with other settings has left.
        """
        outer: RequestContext | None = native.get(CONTEXT_KEY)
        if outer and outer.belongs_to(self.settings):
            return outer.stages == Stage.Health and not self._only_probes
        return not self._only_probes or IDENTITY_KEY in native

    def _prepare_headers(self, request: AppRequest) -> None:
        """Makes the request's headers safe for the next layer inwards.

        Middlewares with the same settings are one stack, and the last of them sets the identity
        headers. A credential stays while the next layer is ours, since that layer may read it.
        """
        inner = self.app if isinstance(self.app, Middleware) else None
        if inner is None:
            request.drop_headers(REMOTE_USER)
        elif request.context.belongs_to(inner.settings):
            return
        if self._identity_header_names:
            request.drop_headers(self._identity_header_names)
            for field, header in self.settings.identity_headers.items():
                if value := header_value(request.native[IDENTITY_KEY], field):
                    request.set_header(header, value)
        if request.is_handshake and self._takes_tokens:
            token_was_read = request.context.stages & Stage.Bearer
            if token_was_read and not self._inner_reads_tokens():
                hide_token(request)

    def _inner_reads_tokens(self) -> bool:
        """Whether a middleware of ours that follows directly will read the token, and hide it."""
        inner = self.app
        return isinstance(inner, Middleware) and (
            inner._reads_tokens or inner._inner_reads_tokens()
        )

    def _layers(self) -> Iterator[object]:
        """Yields the layers inside this one, for as long as each has an attribute `app`."""
        inner: object = self.app
        for _ in range(100):
            yield inner
            if (inner := getattr(inner, "__dict__", {}).get("app")) is None:
                return

    def _root_path(self) -> str:
        """Returns the prefix that FastAPI or Django takes off a path after we have seen it."""
        named = (getattr(layer, "__dict__", {}).get("root_path") for layer in self._layers())
        django = getattr(sys.modules.get("django.conf"), "settings", None)
        forced = django is not None and django.configured and django.FORCE_SCRIPT_NAME
        return next((path for path in (*named, forced) if path and isinstance(path, str)), "")

    def _check_inner_order(self) -> None:
        """Checks the order at start-up. The chain checks layers that cannot be seen from here."""
        for inner in self._layers():
            if isinstance(inner, Middleware) and inner.settings == self.settings:
                check_order(self._chain.stages, inner._chain.stages)
                return


def _check_gateway_ran(request: AppRequest) -> None:
    if request.native[IDENTITY_KEY].is_authenticated and not request.context.stages & Stage.Gateway:
        raise ConfigurationError(
            "gateway.required is true, but this stack has no GatewayMiddleware."
        )


def _log_warnings(settings: Settings) -> None:
    for key, text in (*warnings_of(settings), *open_providers(settings)):
        logger.warning("%s: %s", key, text)


def _refuse_async_hooks(settings: Settings) -> None:
    methods = [getattr(settings.directory, name, None) for name in DIRECTORY_METHODS]
    for function in filter(None, (*dict(settings.hooks).values(), *settings.strategies, *methods)):
        if (hook := Hook(function)).is_async:
            raise ConfigurationError(f"{hook.name} is async, which WSGI cannot run. Make it plain.")
