"""Starts a session for someone whom the app's own login has proven."""

from typing import Any

from authmw.accounts.facts import SignIn
from authmw.errors import Refused, Unavailable
from authmw.login.sign_in import SignIns
from authmw.pipeline.refusals import log_refusal
from authmw.providers.base import Person
from authmw.support.reasons import Refusal
from authmw.web.page import PageRequest
from authmw.web.words import words_for


def start_session(
    sign_ins: SignIns, page: PageRequest, response: Any, person: Person, back_to: str | None
) -> None:
    """Turns a framework's response into the redirect that carries the session's cookie.

    Raises Refused or Unavailable.
    """
    try:
        url = sign_ins.complete(page, SignIn(person), page.site.safe_next(back_to)).url
    except Refusal as refusal:
        log_refusal(page.request, refusal)
        sign_ins.failures.keep(page.request, refusal, person.provider, page.trying)
        error = Unavailable if refusal.reason.status == 503 else Refused
        raise error(words_for(refusal.reason)[1]) from None
    for each in page.cookies:
        response.set_cookie(each.name, each.value, max_age=each.max_age, **page.site.cookie_flags)
    response.status_code = 303
    response.headers["Location"], response.headers["Cache-Control"] = url, "no-store"
