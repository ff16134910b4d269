"""Serves authmw's own routes: finds one, reads its body, and runs it off the event loop."""

import contextlib
import itertools
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from werkzeug.http import dump_cookie

from authmw.accounts.services import Services
from authmw.core.body import read_body
from authmw.core.log import note, refusal_event, refuse
from authmw.core.reasons import Reason, Refusal
from authmw.core.request import Request
from authmw.core.response import Response, refusal_response
from authmw.sso import browser
from authmw.sso.call import Call, Handler
from authmw.store import activity
from authmw.store.database import StoreDown

READ = ("GET", "HEAD")
FORM = (*READ, "POST")
# In each process. A flood of failures then costs a write every two seconds.
FAILURES_KEPT_A_MINUTE = 30


def as_page(call: Call, refusal: Refusal) -> Response:
    retry = browser.login_url(call.services, call.next)
    return browser.error_page(call.services, refusal, retry, "Back to sign-in", call.provider)


def as_json(call: Call, refusal: Refusal) -> Response:
    return refusal_response(refusal, debug=call.services.settings.debug)


@dataclass(frozen=True)
class Route:
    handler: Handler
    methods: tuple[str, ...] = READ
    refused: Callable[[Call, Refusal], Response] = as_page
    # False for routes that other servers and scripts call.
    for_browsers: bool = True
    # The app's strategies are tried first.
    wants_identity: bool = False
    # Its refusals go on the admin's list of failed sign-ins.
    signs_in: bool = False
    lane: str = "pages"
    max_body: int = 64 * 1024
    # For a path that the app has too: is a POST with this body the app's?
    leaves: Callable[[bytes], bool] | None = None


class RouterStep:
    def __init__(self, services: Services, routes: Mapping[str, Route]) -> None:
        self._services = services
        self._routes = routes
        self._minute, self._failures = 0, itertools.count()

    async def run(self, request: Request) -> Response | None:
        route = self._routes.get(request.path)
        if route is None or request.visit.preflight:
            return None
        if route.leaves and request.method != "POST":
            return None
        call = Call(self._services, request)
        try:
            if request.method not in route.methods or request.is_websocket:
                allowed = (("Allow", ", ".join(route.methods)),)
                raise Refusal(Reason.METHOD_NOT_ALLOWED, headers=allowed)
            if request.method == "POST":
                call.body = await read_body(request, route.max_body)
        except Refusal as refusal:
            note(request, refusal)
            return route.refused(call, refusal)
        if route.leaves and route.leaves(call.body):
            return None
        if request.visit.excused and request.visit.why:  # Public paths are for the app's routes.
            return refuse(request, request.visit.why)
        return await request.runtime.run(route.lane, self._answer, route, call)

    def _answer(self, route: Route, call: Call) -> Response:
        try:
            response = self._as_browser(call) if route.for_browsers else None
            response = response or route.handler(call)
        except Refusal as refusal:
            if route.wants_identity and refusal.reason.status == 401:
                return refuse(call.request, refusal)
            call.refusal = refusal
            response = route.refused(call, refusal)
        if call.refusal:
            note(call.request, call.refusal)
            if route.signs_in:
                self._keep_failure(call, call.refusal)
        if not call.cookies:
            return response
        secure = self._services.site.secure
        cookies = (
            dump_cookie(c.name, c.value, c.max_age, secure=secure, httponly=True, samesite="Lax")
            for c in call.cookies
        )
        return replace(response, headers=(*response.headers, *(("Set-Cookie", c) for c in cookies)))

    def _as_browser(self, call: Call) -> Response | None:
        request, site = call.request, self._services.site
        if request.method not in READ:
            if site.is_cross_site(request):
                raise Refusal(Reason.CROSS_SITE, "if this is your own page, check base_url")
        elif browser.is_inertia_or_htmx(request):
            return call.redirect(site.target_of(request))
        elif browser.is_turbo(request):  # Every page of ours tells Turbo to load it afresh.
            return call.page("reload.html", target=site.origin + site.target_of(request))
        return None

    def _keep_failure(self, call: Call, refusal: Refusal) -> None:
        minute = int(time.monotonic() // 60)
        if minute != self._minute:
            self._minute, self._failures = minute, itertools.count()
        if next(self._failures) < FAILURES_KEPT_A_MINUTE and not isinstance(refusal, StoreDown):
            event = replace(refusal_event(call.request, refusal), provider=call.provider)
            with contextlib.suppress(StoreDown), self._services.store.writing() as db:
                activity.add(db, event)
