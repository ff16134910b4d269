"""One request to one of our routes. A handler is a plain function of it, and may block."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from authmw.identity import IDENTITY_KEY, Identity
from authmw.pipeline.request import Request, from_wire
from authmw.pipeline.response import Response
from authmw.support.reasons import Reason, Refusal
from authmw.support.text import Params
from authmw.web.browser import Browser
from authmw.web.words import words_for


@dataclass(frozen=True, repr=False)
class Cookie:
    name: str
    value: str = ""
    # The cookie's lifetime in seconds. With 0, the browser deletes the cookie.
    max_age: int = 0


class PageRequest:
    def __init__(self, browser: Browser, request: Request, body: bytes = b"") -> None:
        self.browser = browser.at(request)
        self.site = self.browser.site
        self.request = request
        self.body = body
        # The router sets these cookies on the response, even if that is an error page.
        self.cookies: list[Cookie] = []
        # A handler sets these once it knows them, so that an error page can name the provider and
        # keep the page to return to.
        self.provider: str | None = None
        self.next: str | None = None
        # The router logs this refusal, if there is one.
        self.refusal: Refusal | None = None

    @property
    def identity(self) -> Identity:
        identity: Identity = self.request.native[IDENTITY_KEY]
        return identity

    @property
    def user_id(self) -> str:
        return self.identity.user_id or ""

    @property
    def is_post(self) -> bool:
        return self.request.method == "POST"

    @property
    def here(self) -> str:
        """This page's path and query, as a `next` that leads back to it."""
        return self.site.safe_next(self.site.target_of(self.request))

    @property
    def wanted(self) -> str:
        """The page that the query's `next` asks for, if that is safe, or else the home page."""
        return self.site.safe_next(self.query.get("next", 16384))

    @cached_property
    def query(self) -> Params:
        return Params(from_wire(self.request.query))

    @cached_property
    def form(self) -> Params:
        return Params(self.body.decode(errors="replace"))

    def render(self, template: str, status: int = 200, /, **values: Any) -> Response:
        return self.browser.pages.render(template, status, **values)

    @contextlib.contextmanager
    def catching(self, *reasons: Reason) -> Iterator[None]:
        """Catches a refusal that the person can fix on the same form, and keeps it as `refusal`."""
        try:
            yield
        except Refusal as refusal:
            if refusal.reason not in reasons:
                raise
            self.refusal = refusal

    @property
    def status(self) -> int:
        return self.refusal.reason.status if self.refusal else 200

    @property
    def error(self) -> str:
        """What to tell the person of `refusal`, or "" if there is none."""
        refusal = self.refusal
        return (refusal.explanation or words_for(refusal.reason)[1]) if refusal else ""

    def redirect(self, url: str) -> Response:
        """Redirects to a URL, or to a path that `Site.safe_next` returned."""
        return self.browser.redirect(self.request, self.site.absolute(url))


Handler = Callable[[PageRequest], Response]
