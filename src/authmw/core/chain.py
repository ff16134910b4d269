"""Runs steps over a request. Each step passes, gives an identity, or answers."""

import logging
from collections.abc import Sequence
from enum import IntEnum
from typing import Protocol

from authmw.core.body import LostBody
from authmw.core.hooks import Hook
from authmw.core.log import log, logger, refuse
from authmw.core.paths import own_proof_paths
from authmw.core.public import PublicPaths
from authmw.core.reasons import Reason, Refusal, shown
from authmw.core.request import Request
from authmw.core.response import Response
from authmw.core.visit import VISIT_KEY, Visit
from authmw.errors import ConfigurationError
from authmw.identity import ANONYMOUS, IDENTITY_KEY, Identity, evolve
from authmw.settings import Settings
from authmw.settings.model import has_routes


class Stage(IntEnum):
    """One bit for each middleware, in the order that a request must meet them."""

    Health = 1
    Gateway = 2
    Bearer = 4
    SSO = 8
    RequireAuth = 16


class Step(Protocol):
    async def run(self, request: Request) -> Identity | Response | None:
        """A Refusal raised here is excused on a public path. A Response is final."""


class Chain:
    def __init__(self, settings: Settings, stages: int, steps: Sequence[Step]) -> None:
        self.settings = settings
        self.stages = stages
        self._steps = [step.run for step in steps]
        self._public = PublicPaths(settings.public_paths)
        self._pass_preflight = settings.pass_preflight
        self._only_probes = stages == Stage.Health
        hooks = (settings.hooks.find_user, settings.hooks.on_missing_user)
        self._user_hooks = [Hook(hook) for hook in hooks if hook]
        self._own_proof = own_proof_paths(settings)
        # The first identity stands, so only a route of ours has anything to do after it.
        self._has_routes = bool(stages & Stage.SSO) and has_routes(settings)
        self._relies_on_outer_gateway = stages == Stage.RequireAuth and bool(
            settings.gateway and settings.gateway.required
        )
        audit = settings.hooks.audit
        self.audit = Hook(audit) if audit else None

    def check_order(self, outer_stages: int) -> None:
        """Refuse to run inside a middleware that should come later."""
        for stage in Stage:
            if self.stages & stage and not outer_stages & stage and outer_stages > stage:
                outer = max(other for other in Stage if outer_stages & other)
                raise ConfigurationError(
                    f"{stage.name}Middleware must be outside {outer.name}Middleware. From the "
                    f"server inwards the order is {', '.join(each.name for each in Stage)}."
                )

    async def run(self, request: Request) -> Response | None:
        """An answer of our own, or None if the request goes on."""
        native = request.native
        visit: Visit | None = native.get(VISIT_KEY)
        if visit is None or not visit.belongs_to(self.settings):
            # Probes identify nobody, so another library's `request.user` is left alone.
            changed = not self._only_probes or IDENTITY_KEY in native
            native[IDENTITY_KEY] = ANONYMOUS
            visit = request.visit = native[VISIT_KEY] = Visit(self.settings, type(request))
            if self._pass_preflight and is_preflight(request):
                visit.settled = visit.preflight = True
                log(logging.DEBUG, request, Reason.PREFLIGHT)
            elif request.path in self._own_proof and request.method == "POST":
                visit.settled = True
        else:
            request.visit = visit
            changed = visit.stages == Stage.Health and not self._only_probes
            self.check_order(visit.stages)
            if visit.excused and visit.why and request not in self._public:
                return refuse(request, visit.why)
        visit.stages |= self.stages

        for step in self._steps:
            try:
                outcome = await step(request)
            except Refusal as refusal:
                if isinstance(refusal, LostBody) or request not in self._public:
                    return refuse(request, refusal)
                self._excuse(request, refusal)
                continue
            if outcome is None:
                continue
            if isinstance(outcome, Response):
                return outcome
            visit.settled = changed = True
            if self._user_hooks and (outcome.subject or outcome.user_id):
                outcome = await self._with_user(request, outcome)
            native[IDENTITY_KEY] = outcome
            if outcome.is_authenticated:
                if logger.isEnabledFor(logging.INFO):
                    log(logging.INFO, request, Reason.ACCEPTED, _describe(outcome) + visit.remark)
                if not self._has_routes:
                    break
        if self._relies_on_outer_gateway:
            _check_gateway_ran(visit, native[IDENTITY_KEY])
        if changed:
            request.publish(native[IDENTITY_KEY])
        return None

    async def report(self, request: Request) -> None:
        """Give the audit hook this request's refusal: a step's, a route's or a guard's."""
        visit = request.visit
        if self.audit and (event := visit.refused):
            visit.refused = None
            await self.audit(request.runtime, event)

    def _excuse(self, request: Request, refusal: Refusal) -> None:
        visit = request.visit
        visit.settled = visit.excused = True
        visit.why = Refusal(refusal.reason, refusal.detail)  # No traceback to keep the body alive.
        if refusal.reason in (Reason.NO_CREDENTIALS, Reason.MISSING_GATEWAY_HEADERS):
            log(logging.DEBUG, request, Reason.PUBLIC_PATH)
        else:
            detail = f"goes on as anonymous, since the path is public. {refusal.detail}"
            log(logging.WARNING, request, refusal.reason, detail)

    async def _with_user(self, request: Request, identity: Identity) -> Identity:
        for hook in self._user_hooks:
            user = await hook(request.runtime, identity)
            if user is not None and user is not False:
                return evolve(identity, user=user)
        request.visit.why = Refusal(Reason.NO_USER, f"hooks found no user: {_describe(identity)}")
        return ANONYMOUS


def _check_gateway_ran(visit: Visit, identity: Identity) -> None:
    if identity.is_authenticated and not visit.stages & Stage.Gateway:
        raise ConfigurationError(
            "gateway.required is true, but this stack has no GatewayMiddleware."
        )


def is_preflight(request: Request) -> bool:
    return bool(
        request.method == "OPTIONS"
        and request.header("origin")
        and request.header("access-control-request-method")
    )


def preflight_hint(request: Request) -> str:
    if is_preflight(request):
        return "this is a CORS preflight: put CORS outside authmw, or set pass_preflight = true"
    return ""


def _describe(identity: Identity) -> str:
    names = ("method", "issuer", "subject", "client_id", "user_id")
    return " ".join(f"{n}={shown(value)}" for n in names if (value := getattr(identity, n)))
