"""Runs the steps over a request, and returns one decision. Acting on it is up to the caller."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Container, Sequence

from authmw.identity import ANONYMOUS, IDENTITY_KEY, evolve
from authmw.pipeline.access import Access
from authmw.pipeline.log import describe, log, log_accepted
from authmw.pipeline.origins import is_preflight
from authmw.pipeline.readings import is_in_doubt
from authmw.pipeline.request import CONTEXT_KEY, Challenge, Request, RequestContext
from authmw.pipeline.results import (
    NOT_MINE,
    Answered,
    Decision,
    Exempt,
    LetIn,
    NotMine,
    NoUser,
    Proven,
    Result,
)
from authmw.pipeline.stages import Stage, check_order
from authmw.settings import Settings
from authmw.support.hooks import Hook
from authmw.support.reasons import Reason, Refusal


class Step(ABC):
    # The name of a step that looks at credentials. Such a step is skipped once the caller is known.
    way_in = ""
    # If this is set, the step runs only for these paths.
    paths: Container[str] | None = None
    # The headers whose signature the step checks. They are removed from a request that is exempt.
    signed_headers: frozenset[str] = frozenset()

    @abstractmethod
    async def run(self, request: Request) -> Result:
        """Returns the step's result. A Refusal may be raised instead, which means the same."""


class Chain:
    def __init__(
        self,
        settings: Settings,
        stages: int,
        steps: Sequence[Step],
        *,
        root_path: str = "",
        challenge: Challenge | None = None,
        own_proof_routes: frozenset[tuple[str, str]] = frozenset(),
    ) -> None:
        self.settings, self.stages, self.steps = settings, stages, steps
        self._challenge, self._own_proof_routes = challenge, own_proof_routes
        self._signed_headers = frozenset(name for step in steps for name in step.signed_headers)
        self._access = Access(settings, root_path)
        self._is_last = bool(stages & Stage.RequireAuth)
        hooks = (settings.hooks.find_user, settings.hooks.on_missing_user)
        self._user_hooks = [Hook(hook) for hook in hooks if hook]

    async def decide(self, request: Request) -> Decision:
        context, proven = self._enter(request), None
        if isinstance(context.finding, Refusal) and not self._access.is_public(request):
            return context.finding  # The path was public further out, and has been rewritten since.

        for step in self.steps:
            if step.way_in and not isinstance(context.finding, NotMine):
                continue
            if step.paths is not None and request.path not in step.paths:
                continue
            try:
                result = await step.run(request)
            except Refusal as refusal:
                result = refusal
            if result is NOT_MINE:
                continue
            context.way_in = step.way_in or context.way_in

            if isinstance(result, Proven):
                proven = result
                finding = await self._with_user(request, proven) if self._user_hooks else proven
                context.finding = finding
                if isinstance(finding, Proven):
                    request.native[IDENTITY_KEY] = finding.identity
                    log_accepted(request, finding)
            elif isinstance(result, Answered):
                # Listing a route of ours as public does not open it, so a deferred refusal holds.
                return context.finding if isinstance(context.finding, Refusal) else result
            elif isinstance(result, Refusal):
                if final := self._access.refuse_unless_public(request, result):
                    return final
            elif result.hint and step.way_in:
                context.finding = result

        objection = self._access.objection(request) if self._is_last else None
        return objection or LetIn(proven)

    def _enter(self, request: Request) -> RequestContext:
        """Starts the request's context, or continues that of an outer middleware of this stack."""
        native, settings = request.native, self.settings
        context: RequestContext | None = native.get(CONTEXT_KEY)
        if context and context.belongs_to(settings):
            request.context = context
            check_order(context.stages, self.stages)
            context.stages |= self.stages
            context.challenge = self._challenge or context.challenge
        else:
            context = RequestContext(
                settings, type(request), self.stages, self._challenge, NOT_MINE
            )
            request.context = native[CONTEXT_KEY] = context
            native[IDENTITY_KEY] = ANONYMOUS
            if request.method == "OPTIONS" and settings.pass_preflight and is_preflight(request):
                context.finding = Exempt.PREFLIGHT
                log(logging.DEBUG, request, Reason.PREFLIGHT)
            elif self._own_proof_routes and self._checks_its_own_proof(request):
                context.finding = Exempt.OWN_PROOF
        if type(context.finding) is Exempt:
            request.drop_headers(self._signed_headers)
        return context

    def _checks_its_own_proof(self, request: Request) -> bool:
        is_named = (request.method, request.path) in self._own_proof_routes
        return is_named and not is_in_doubt(request.readings())

    async def _with_user(self, request: Request, proven: Proven) -> Proven | NoUser:
        """Asks the app's hooks for `identity.user`, unless the caller is only a client id."""
        identity = proven.identity
        if not (identity.subject or identity.user_id):
            return proven
        for hook in self._user_hooks:
            user = await hook(request.runtime, identity)
            if user is not None and user is not False:
                return Proven(evolve(identity, user=user), proven.note)
        return NoUser(f"hooks found no user: {describe(identity)}")
