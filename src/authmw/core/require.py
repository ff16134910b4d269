"""The last step: try the app's own strategies, then refuse whoever is still anonymous."""

import logging

from authmw.core.chain import preflight_hint
from authmw.core.hooks import Hook
from authmw.core.log import log
from authmw.core.reasons import Reason, Refusal, shown
from authmw.core.request import Request
from authmw.errors import ConfigurationError, Refused, Unavailable
from authmw.identity import IDENTITY_KEY, Identity, evolve
from authmw.settings import Settings


class StrategyStep:
    def __init__(self, strategy: Hook) -> None:
        self._strategy = strategy

    async def run(self, request: Request) -> Identity | None:
        if request.visit.settled:
            return None
        name = self._strategy.name
        try:
            identity = await self._strategy(request.runtime, request)
        except (Refused, Unavailable) as error:
            reason = Reason.STRATEGY_REFUSED if isinstance(error, Refused) else Reason.UNAVAILABLE
            raise Refusal(reason, f"{name}: {shown(str(error))}") from None
        if identity is None:
            return None
        if not isinstance(identity, Identity):
            raise ConfigurationError(f"The strategy {name} must return an Identity or None.")
        if not identity.is_authenticated:
            return None
        return evolve(identity, method=name, issuer=identity.issuer or name)


class RequireStep:
    def __init__(self, settings: Settings) -> None:
        self._required = settings.required

    async def run(self, request: Request) -> None:
        visit = request.visit
        if request.native[IDENTITY_KEY].is_authenticated or visit.preflight or visit.excused:
            return
        if self._required:
            raise why_anonymous(request)
        log(logging.DEBUG, request, Reason.NOT_REQUIRED, visit.why.detail if visit.why else "")


def why_anonymous(request: Request) -> Refusal:
    """Always a 401, or the 503 of an outage that a public path excused."""
    why = request.visit.why
    if why is None:
        return Refusal(Reason.NO_CREDENTIALS, preflight_hint(request))
    if why.reason.status in (401, 503):
        return Refusal(why.reason, why.detail)
    return Refusal(Reason.NO_CREDENTIALS, why.reason.value)
