"""Decides whether the caller may open this path, by `public_paths`, the rules and `required`."""

import logging

from authmw.identity import IDENTITY_KEY, Identity
from authmw.pipeline.body import LostBody
from authmw.pipeline.guards import Guard
from authmw.pipeline.hosts import Hosts
from authmw.pipeline.log import log
from authmw.pipeline.origins import is_passed_preflight
from authmw.pipeline.paths import app_prefixes
from authmw.pipeline.public import PublicPaths
from authmw.pipeline.readings import is_in_doubt
from authmw.pipeline.refusals import why_anonymous
from authmw.pipeline.request import NO_WAY_IN, Request
from authmw.pipeline.rules import Rules
from authmw.pipeline.step_up import Needs
from authmw.settings import Settings
from authmw.support.log import logger
from authmw.support.reasons import Reason, Refusal, for_log


class Access:
    def __init__(self, settings: Settings, root_path: str) -> None:
        prefixes = app_prefixes(settings, root_path)
        self._hosts = hosts = Hosts(settings)
        # These are by host. None stands for any host that is not listed.
        self._public: dict[str | None, PublicPaths] = {}
        self._rules: dict[str | None, Rules] = {}
        for host in (None, *(hosts.base_urls if hosts.matter else ())):
            public = PublicPaths(hosts.public_paths(settings.public_paths, host), prefixes)
            self._public[host] = public
            if rules := hosts.rules(settings.rules, host):
                self._rules[host] = Rules(rules, public, prefixes)

    def objection(self, request: Request) -> Refusal | None:
        """Returns the reason to refuse a request that has passed all the steps, if there is one."""
        identity: Identity = request.native[IDENTITY_KEY]
        if identity.is_authenticated and not self._rules:
            return None
        rules = self._rules.get(self._hosts.of(request))
        guards = rules.guards_for(request.method, request.readings(), request.root) if rules else []
        if not identity.is_authenticated:
            return self._objection_to_anonymous(request, guards)
        for guard in guards:
            if refusal := guard.objection(identity):
                return _noting_doubt(request, refusal)
        # This comes last, so that nobody authenticates again only to be refused.
        needs = [guard.needs for guard in guards if guard.needs]
        if needs and (refusal := Needs.all_of(needs).objection(identity)):
            names = ", ".join(dict.fromkeys(guard.rule for guard in guards if guard.needs))
            return _noting_doubt(request, refusal.with_detail(f"{names}: {refusal.detail}"))
        return None

    def is_public(self, request: Request) -> bool:
        public = self._public[self._hosts.of(request)]
        return bool(public.opening(request.readings(), request.root))

    def refuse_unless_public(self, request: Request, refusal: Refusal) -> Refusal | None:
        """Returns the refusal to give. On a public path it is deferred, and None is returned."""
        if isinstance(refusal, LostBody) or not self.is_public(request):
            looks_public = self._public[self._hosts.of(request)].naming(request.path)
            return _noting_doubt(request, refusal) if looks_public else refusal
        # Keep a copy, because the traceback of the original would keep the body in memory.
        request.context.finding = refusal.with_detail(refusal.detail)
        if refusal.reason in (Reason.NO_CREDENTIALS, Reason.MISSING_GATEWAY_HEADERS):
            request.context.way_in = NO_WAY_IN
            log(logging.DEBUG, request, Reason.PUBLIC_PATH)
        else:
            detail = f"goes on as anonymous, since the path is public. {refusal.detail}"
            log(logging.WARNING, request, refusal.reason, detail)
        return None

    def _objection_to_anonymous(self, request: Request, guards: list[Guard]) -> Refusal | None:
        if is_passed_preflight(request):
            return None
        if guards:
            scopes = tuple(scope for guard in guards for scope in guard.scopes)
            return _noting_doubt(request, why_anonymous(request, scopes))
        if isinstance(request.context.finding, Refusal):  # It was deferred, so the path is public.
            return None
        if request.context.settings.required:
            return self.refuse_unless_public(request, why_anonymous(request))
        detail = why_anonymous(request).detail if logger.isEnabledFor(logging.DEBUG) else ""
        log(logging.DEBUG, request, Reason.NOT_REQUIRED, detail)
        return None


def _noting_doubt(request: Request, refusal: Refusal) -> Refusal:
    """Tells the log if the path is in doubt, since the settings would not explain the refusal."""
    if not is_in_doubt(readings := request.readings()):
        return refusal
    others = for_log(readings[1:]) if readings else "any other path"
    note = f"The path is in doubt: the app might read it as {others}"
    return refusal.with_detail(f"{refusal.detail}. {note}" if refusal.detail else note)
