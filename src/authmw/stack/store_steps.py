"""The steps that need the store. Only settings that use the store import this."""

import time

from authmw.accounts.profiles import ProfileAdmission
from authmw.accounts.step import AdmissionStep
from authmw.errors import Unavailable
from authmw.login.repeats import Repeats
from authmw.parts import parts_of
from authmw.pipeline.chain import Step
from authmw.pipeline.request import Challenge
from authmw.sessions.step import SessionStep
from authmw.settings import Settings
from authmw.settings.model import has_sessions, linked_issuers
from authmw.stack.routes import route_table
from authmw.store.changes import INTERVAL
from authmw.support.runtime import Runtime
from authmw.tokens.step import TokenStep
from authmw.web.router import RouterStep
from authmw.webhooks.delivery import RetryStep


def sso_steps(settings: Settings, strategies: list[Step]) -> list[Step]:
    parts, table, steps = parts_of(settings), route_table(settings), list[Step]()
    if paths := {path for path, route in table.items() if route.wants_identity}:
        steps.append(session_step(settings))
        # Strategies normally run after the router. These routes need an identity before that.
        for each in strategies:
            each.paths = paths
        steps += strategies
    repeats = Repeats(parts.store, parts.keyring, parts.sessions)
    steps.append(RouterStep(table, parts.browser, parts.failures, repeats))
    if settings.webhooks and settings.hooks.on_event:
        steps.append(RetryStep(parts.delivery, settings.webhooks))
    return steps


def session_step(settings: Settings) -> Step:
    parts = parts_of(settings)
    return SessionStep(parts.sessions, parts.admission, parts.refresher, parts.changes, parts.site)


def token_steps(settings: Settings) -> list[Step]:
    parts = parts_of(settings)
    profiles = ProfileAdmission(parts.admission)
    return [TokenStep(parts.tokens, profiles, parts.changes)] if parts.tokens else []


def challenge(settings: Settings) -> Challenge:
    parts = parts_of(settings)
    parts.pages.load("error.html", "layout.html", "style.css")
    return parts.browser.challenge


def with_admission(settings: Settings, step: Step, registered: set[str], asks_code: bool) -> Step:
    parts = parts_of(settings)
    return AdmissionStep(
        step,
        parts.admission,
        parts.merges,
        parts.changes,
        linked_issuers(settings),
        registered,
        asks_code,
    )


class StoreProbe:
    """Says whether the store is up. However often it is asked, it makes one query a second."""

    def __init__(self, settings: Settings) -> None:
        self._changes = parts_of(settings).changes
        self._failed_at = float("-inf")
        linked = linked_issuers(settings)
        # The ways in that are down when the store is.
        self.dependants = [
            f"issuers.{name}"
            for name, each in settings.issuers.items()
            if each.uses_table or any(each.subjects.values()) or linked.intersection(each.names)
        ] + (["sessions"] if has_sessions(settings) else [])

    async def is_up(self, runtime: Runtime) -> bool:
        if time.monotonic() < self._failed_at + INTERVAL:
            return False
        try:
            if not self._changes.are_known(time.time()):
                await runtime.run("probe", self._changes.catch_up)
        except Unavailable:
            self._failed_at = time.monotonic()
            return False
        return True
