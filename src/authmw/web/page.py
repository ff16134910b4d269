"""One request to one of our routes. A handler is a plain function of it, and may block."""

import contextlib
import re
import secrets
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from authmw.accounts.failures import Trying
from authmw.identity import IDENTITY_KEY, Identity
from authmw.pipeline.request import Request, from_wire
from authmw.pipeline.response import Response
from authmw.support.reasons import Reason, Refusal
from authmw.support.text import Params
from authmw.web.browser import Browser
from authmw.web.words import words_for

# The query parameters that name a form's kept answer, and what was typed before a sign-in.
ANSWER, DRAFT = "form_answer", "form_draft"
_ANSWER_OR_DRAFT = re.compile(rf"[?&]({ANSWER}|{DRAFT})=\w*$")
_NOTICE_TTL = 60


@dataclass(frozen=True, repr=False)
class Cookie:
    name: str
    value: str = ""
    # The cookie's lifetime in seconds. With 0 the browser deletes it, and with None it lasts until
    # the browser is closed.
    max_age: int | None = 0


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
        # Whom a failed sign-in is recorded against.
        self.trying: Trying | None = None
        # The router logs this refusal, if there is one.
        self.refusal: Refusal | None = None
        # What was typed before a detour through sign-in, and a line that the page shows at its top.
        self.draft = Params("")
        self.notice = ""

    @property
    def identity(self) -> Identity:
        identity: Identity = self.request.native[IDENTITY_KEY]
        return identity

    @property
    def user_id(self) -> str:
        return self.identity.user_id or ""

    @property
    def name(self) -> str:
        """What to call the caller on a page."""
        return self.identity.email or self.identity.name or self.user_id

    @property
    def is_post(self) -> bool:
        return self.request.method == "POST"

    @property
    def target(self) -> str:
        """This page's path and query, without the name of any kept answer or draft."""
        return _ANSWER_OR_DRAFT.sub("", self.site.target_of(self.request))

    @property
    def here(self) -> str:
        """The `next` that leads back to this page."""
        return self.site.safe_next(self.target)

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

    @property
    def typed(self) -> Params:
        """What to fill a form in with: the posted fields, or those from before a sign-in."""
        return self.form if self.is_post else self.draft

    @cached_property
    def browser_id(self) -> str:
        """A random id from a cookie, or "" if the browser has none. It outlasts sessions."""
        return self.site.extra_cookie(self.request, "browser")

    def identify_browser(self) -> str:
        """Returns `browser_id`, and first gives the browser one if it has none."""
        if not self.browser_id:
            self.browser_id = secrets.token_urlsafe(24)
            self.cookies.append(Cookie(f"{self.site.cookie}_browser", self.browser_id, None))
        return self.browser_id

    def render(self, template: str, status: int = 200, /, **values: Any) -> Response:
        if sealed := self.site.extra_cookie(self.request, "notice"):
            self.cookies.append(Cookie(f"{self.site.cookie}_notice"))
            match self.browser.keyring.unseal(sealed + "=" * (-len(sealed) % 4)):
                case {"notice": str(text)}:
                    self.notice = text
        return self.browser.pages.render(template, status, notice=self.notice, **values)

    def done(self, url: str, notice: str) -> Response:
        """Redirects after a change. The next page of ours shows `notice`, once."""
        sealed = self.browser.keyring.seal({"notice": notice[:200]}).rstrip("=")
        self.cookies.append(Cookie(f"{self.site.cookie}_notice", sealed, _NOTICE_TTL))
        return self.redirect(url)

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
