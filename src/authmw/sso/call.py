"""One request to one of our routes. A handler is a plain function of it, and may block."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from authmw.accounts.services import Services
from authmw.core.reasons import Refusal
from authmw.core.request import Request, from_wire
from authmw.core.response import Response
from authmw.core.text import Params
from authmw.identity import IDENTITY_KEY, Identity
from authmw.pages.words import words_for
from authmw.sso import browser


@dataclass(frozen=True, repr=False)
class Cookie:
    name: str
    value: str = ""
    # 0 deletes it.
    max_age: int = 0


class Call:
    def __init__(self, services: Services, request: Request, body: bytes = b"") -> None:
        self.services = services
        self.request = request
        self.body = body
        # Sent with whatever the answer turns out to be.
        self.cookies: list[Cookie] = []
        # For the error page, once they are known.
        self.provider: str | None = None
        self.next: str | None = None
        # For the router to log.
        self.refusal: Refusal | None = None

    @property
    def identity(self) -> Identity:
        identity: Identity = self.request.native[IDENTITY_KEY]
        return identity

    @property
    def is_post(self) -> bool:
        return self.request.method == "POST"

    @cached_property
    def query(self) -> Params:
        return Params(from_wire(self.request.query))

    @cached_property
    def form(self) -> Params:
        return Params(self.body.decode(errors="replace"))

    def page(self, template: str, status: int = 200, /, **values: Any) -> Response:
        return self.services.pages.render(template, status, label=self.services.label, **values)

    def mistake(self, refusal: Refusal) -> str:
        """Note a refusal that the person can mend on the same page, and give the words for it."""
        self.refusal = refusal
        return words_for(refusal.reason)[1]

    def redirect(self, url: str) -> Response:
        """To a URL, or to a path that `Site.safe_next` gave."""
        return browser.redirect(
            self.services, self.request, self.services.site.origin + url if url[0] == "/" else url
        )


Handler = Callable[[Call], Response]
