"""The ASGI app that `authmw serve` runs: AuthMiddleware, with no app behind it."""

from functools import partial

from starlette.types import Receive, Scope, Send

from authmw.asgi import AuthMiddleware
from authmw.cli.shell import load_settings
from authmw.forward.step import ForwardAuthStep
from authmw.identity import ANONYMOUS, IDENTITY_KEY
from authmw.pipeline.chain import Step
from authmw.pipeline.paths import forward_auth_paths
from authmw.pipeline.refusals import refuse
from authmw.pipeline.request import AppRequest, Request, RequestContext
from authmw.pipeline.response import Response
from authmw.pipeline.results import Answered, Exempt, LetIn, Result
from authmw.settings import Settings
from authmw.settings.model import has_sessions
from authmw.settings.sections import HealthSettings
from authmw.support.reasons import Reason, Refusal


class _NoAppStep(Step):
    """Answers whatever no route has taken, and never with the 200 that a proxy waits for."""

    def __init__(self, settings: Settings) -> None:
        self._has_account_page = has_sessions(settings)
        self._account_url = f"{(settings.base_url or '').rstrip('/')}{settings.routes.auth}/account"

    async def run(self, request: Request) -> Result:
        if request.path == "/" and self._has_account_page:
            return Answered(self._to_account_page)
        return Answered(partial(self._not_found, request))

    async def _to_account_page(self) -> Response:
        return Response(302, (("Location", self._account_url),))

    async def _not_found(self, request: Request) -> Response:
        return refuse(request, Refusal(Reason.NOT_FOUND, "authmw serve has no such route"))


async def _lifespan(scope: Scope, receive: Receive, send: Send) -> None:
    """Only the server's lifespan events get this far, and there is nothing to start or stop."""
    for _ in ("startup", "shutdown"):
        await send({"type": f"{(await receive())['type']}.complete"})


class Standalone(AuthMiddleware):
    def __init__(self, settings: Settings) -> None:
        if settings.health is None:  # No app can want the probes' paths, so they are always on.
            settings = settings.model_copy(update={"health": HealthSettings()})
        super().__init__(_lifespan, settings)
        self._chain.steps = [*self._chain.steps, _NoAppStep(settings)]
        self._forward_auth = {
            path: step
            for step in self._chain.steps
            if isinstance(step, ForwardAuthStep)
            for path in forward_auth_paths(settings)
        }

    async def _check(self, request: AppRequest) -> Response | LetIn:
        """Nearly every request is a proxy's question, so those go straight to their step."""
        if (step := self._forward_auth.get(request.path)) is None:
            return await super()._check(request)
        request.context = RequestContext(self.settings, type(request), 0, None, Exempt.OWN_PROOF)
        request.native[IDENTITY_KEY] = ANONYMOUS
        return await step.answer(request)


def make_app() -> Standalone:
    return Standalone(load_settings())
