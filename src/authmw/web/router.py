"""Serves authmw's own routes: finds one, reads its body, and runs it off the event loop."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

from werkzeug.http import dump_cookie

from authmw.accounts.failures import Failures
from authmw.pipeline.body import read_body
from authmw.pipeline.chain import Step
from authmw.pipeline.origins import cross_site_hint, is_passed_preflight
from authmw.pipeline.refusals import log_refusal, refuse
from authmw.pipeline.request import Request
from authmw.pipeline.response import Response, refusal_response
from authmw.pipeline.results import NOT_MINE, Answered, Result
from authmw.support.reasons import Reason, Refusal
from authmw.support.text import with_query
from authmw.web.browser import BACK_TO, Browser, is_inertia_or_htmx, is_turbo
from authmw.web.page import Handler, PageRequest
from authmw.web.render import FORM_NONCE

READ = ("GET", "HEAD")
FORM = (*READ, "POST")


def as_page(page: PageRequest, refusal: Refusal) -> Response:
    return page.browser.failed_sign_in(page.request, refusal, page.next, page.provider)


def as_json(page: PageRequest, refusal: Refusal) -> Response:
    return refusal_response(refusal, debug=page.browser.debug)


def send_to_main_site(page: PageRequest, **params: str) -> Response:
    """Sends a browser from another host to the same page at `base_url`, with `params` added."""
    site = page.site
    if page.request.method not in READ:
        raise Refusal(Reason.NOT_FOUND, "this route is served only at base_url")
    if "next" in page.query:
        params["next"] = site.absolute(page.wanted)
    return page.redirect(with_query(site.main.url(page.request.path), **page.query.all() | params))


@dataclass(frozen=True)
class Route:
    handler: Handler
    methods: tuple[str, ...] = READ
    refused: Callable[[PageRequest, Refusal], Response] = as_page
    # False for routes that other servers and scripts call.
    for_browsers: bool = True
    # If true, the app's strategies run before the route, so that it can know their callers.
    wants_identity: bool = False
    # If true, the route's refusals are recorded as failed sign-ins.
    signs_in: bool = False
    pool: str = "pages"
    max_body: int = 64 * 1024
    # For a path that the app serves too. Given a POST's body, it returns whether to leave the
    # request to the app.
    leaves: Callable[[bytes], bool] | None = None
    # What answers under one of `other_hosts`. With None, people are sent to `base_url`.
    on_other_hosts: Handler | None = None


class Forms(Protocol):
    """What makes forms survive repeats and detours. `login/repeats.py` has it."""

    def answer(self, page: PageRequest, handle: Callable[[], Response]) -> Response: ...

    def keep_draft(self, page: PageRequest) -> str: ...


class RouterStep(Step):
    def __init__(
        self, routes: Mapping[str, Route], browser: Browser, failures: Failures, forms: Forms
    ) -> None:
        self._forms = forms
        self._routes, self._browser, self._failures = routes, browser, failures
        self.paths = routes

    async def run(self, request: Request) -> Result:
        route = self._routes[request.path]
        if is_passed_preflight(request):
            return NOT_MINE
        if route.leaves and request.method != "POST":
            return NOT_MINE
        page = PageRequest(self._browser, request)
        try:
            if request.method not in route.methods or request.is_websocket:
                allowed = (("Allow", ", ".join(route.methods)),)
                raise Refusal(Reason.METHOD_NOT_ALLOWED, headers=allowed)
            if request.method == "POST":
                page.body = await read_body(request, route.max_body)
        except Refusal as refusal:
            page.refusal = refusal
        if route.leaves and not page.refusal and route.leaves(page.body):
            return NOT_MINE
        return Answered(lambda: request.runtime.run(route.pool, self._answer, route, page))

    def _answer(self, route: Route, page: PageRequest) -> Response:
        if page.refusal:
            log_refusal(page.request, page.refusal)
            return route.refused(page, page.refusal)
        is_main = page.site is page.site.main
        handler = route.handler if is_main else route.on_other_hosts or send_to_main_site
        if route.for_browsers:
            handler = partial(self._for_browser, route, handler)
        response = self._run(route, handler, page)
        if page.refusal:
            log_refusal(page.request, page.refusal)
            if route.signs_in:
                self._failures.keep(page.request, page.refusal, page.provider, page.trying)
        flags = page.site.cookie_flags
        cookies = (dump_cookie(c.name, c.value, c.max_age, **flags) for c in page.cookies)
        return replace(response, headers=(*response.headers, *(("Set-Cookie", c) for c in cookies)))

    def _run(self, route: Route, handler: Handler, page: PageRequest) -> Response:
        """Returns the handler's answer, or the route's answer to the handler's refusal."""
        try:
            return handler(page)
        except Refusal as refusal:
            is_anonymous = route.wants_identity and refusal.reason.status == 401
            if page.is_post and (is_anonymous or refusal.reason is Reason.RECENT_SIGN_IN_REQUIRED):
                page.request.native[BACK_TO] = self._forms.keep_draft(page)
            if is_anonymous:
                return refuse(page.request, refusal)
            page.refusal = refusal
            return route.refused(page, refusal)

    def _for_browser(self, route: Route, handler: Handler, page: PageRequest) -> Response:
        request, site = page.request, page.site
        if request.method not in READ:
            if site.origins.is_cross_site(request):
                hint = cross_site_hint(request, "if this is your own page, check base_url")
                raise Refusal(Reason.CROSS_SITE, hint)
        elif is_inertia_or_htmx(request):
            return page.redirect(site.target_of(request))
        elif is_turbo(request):  # Turbo is sent a page that makes it load this URL in full.
            return page.render("reload.html", target=site.origin + site.target_of(request))
        handle = partial(self._run, route, handler, page)
        response = self._forms.answer(page, handle) if "POST" in route.methods else handle()
        if response.is_page and FORM_NONCE.encode() in response.body:
            page.identify_browser()
        return response
