"""The pages that set up a second factor and ask for its code, at sign-in or in a session."""

import segno

from authmw.accounts.second_factor import SecondFactors
from authmw.pipeline.response import Response
from authmw.support.reasons import Reason
from authmw.web.page import PageRequest


def ask_for_code(
    page: PageRequest, factors: SecondFactors, user_id: str, button: str
) -> Response | None:
    """Returns the page that asks for a code, or None once the right one has been given."""
    if page.is_post:
        with page.catching(Reason.TWO_FACTOR_CODE_INVALID):
            factors.verify(user_id, page.form.get("code"))
            return None
    return page.render("second_factor.html", page.status, error=page.error, button=button)


def enrol(
    page: PageRequest,
    factors: SecondFactors,
    key: str,
    user_id: str,
    name: str,
    code: str | None,
    *,
    ends_sessions: bool = False,
) -> list[str] | Response:
    """Returns the recovery codes if `code` is right, or else the page that asks for it.

    The offered secret is stored under `key`, which is the browser's session id or its `state`.
    """
    if code is not None:
        with page.catching(Reason.TWO_FACTOR_CODE_INVALID):
            return factors.enrol(key, user_id, code, ends_sessions=ends_sessions)
    totp = factors.offer(key)
    uri = totp.provisioning_uri(name=name[:100], issuer_name=page.site.name[:100])
    qr = segno.make(uri).svg_data_uri(scale=5, light="white")
    values = {"qr": qr, "key": totp.secret, "has_session": page.user_id == user_id}
    return page.render("enrol.html", page.status, error=page.error, **values)
