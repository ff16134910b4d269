"""The pages that set up a second factor and ask for its code, at sign-in or in a session."""

import segno

from authmw.accounts.second_factor import SecondFactors
from authmw.pipeline.response import Response
from authmw.support.reasons import Reason
from authmw.web.page import PageRequest


def ask_for_code(
    page: PageRequest, factors: SecondFactors, user_id: str, name: str
) -> Response | None:
    """Returns the page that asks `name` for a code, or None once the right one has been given."""
    if page.is_post:
        with page.catching(Reason.TWO_FACTOR_CODE_INVALID, Reason.RATE_LIMITED):
            factors.verify(user_id, page.form.get("code"))
            return None
    has_session = page.user_id == user_id
    return page.render(
        "second_factor.html",
        page.status,
        error=page.error,
        name=name,
        button="Continue" if has_session else "Sign in",
        # The page that asked for a step-up would only ask again.
        cancel=page.site.absolute(page.site.home) if has_session else _start_again(page),
    )


def enrol(
    page: PageRequest,
    factors: SecondFactors,
    user_id: str,
    name: str,
    code: str | None,
    *,
    ends_sessions: bool = False,
) -> list[str] | Response:
    """Returns the recovery codes if `code` is right, or else the page that asks for it."""
    browser_id = page.identify_browser()
    if code is not None:
        with page.catching(Reason.TWO_FACTOR_CODE_INVALID):
            return factors.enrol(
                page.request, browser_id, user_id, code, ends_sessions=ends_sessions
            )
    totp = factors.offer(browser_id, user_id)
    uri = totp.provisioning_uri(name=name[:100], issuer_name=page.site.name[:100])
    qr = segno.make(uri).svg_data_uri(scale=5, light="white")
    has_session = page.user_id == user_id
    return page.render(
        "enrol.html",
        page.status,
        error=page.error,
        qr=qr,
        key=totp.secret,
        has_session=has_session,
        cancel=page.site.page("account") if has_session else _start_again(page),
    )


def _start_again(page: PageRequest) -> str:
    return page.browser.login_url(page.next, fresh=True)
