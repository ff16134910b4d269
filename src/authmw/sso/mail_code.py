"""Sign-in by a code in a mail. Nothing before the right code depends on who has an account."""

import hmac
import secrets

from authmw.accounts import availability, mail
from authmw.accounts.arrival import Arrival
from authmw.accounts.limits import spend
from authmw.core.reasons import Reason, Refusal
from authmw.core.response import Response
from authmw.providers.mailbox import Mailbox
from authmw.settings.addresses import fold, is_address
from authmw.sso import attempts, finish
from authmw.sso.attempts import Attempt
from authmw.sso.call import Call
from authmw.store.tickets import Tickets

DIGITS = 8
_CODES = Tickets("mail code")
_TEXT = """\
Your code for {app} is:

{code}

It works once, in the browser that asked for it. Never give it to anyone.
If you did not ask for it, ignore this mail.
"""


def callback(provider: Mailbox, call: Call) -> Response:
    call.provider = provider.name
    attempt = attempts.resume(call, provider.name)
    availability.check_offered(call.services, call.request, provider.name)
    if not call.is_post:
        return call.page("mail_address.html", email="", error=None)
    if "code" in call.form:
        return _check(provider, call, attempt)
    return _send(provider, call, attempt)


def _send(provider: Mailbox, call: Call, attempt: Attempt) -> Response:
    services, email = call.services, call.form.get("email").strip()
    if not is_address(email):
        error = "Enter an address such as you@example.com."
        return call.page("mail_address.html", 422, email=email, error=error)
    try:
        provider.owner_of(email)
    except Refusal as refusal:
        return call.page("mail_address.html", 403, email=email, error=call.mistake(refusal))
    code, app = f"{secrets.randbelow(10**DIGITS):0{DIGITS}}", services.site.name
    # To the spelling that accounts are matched by, so that the right mailbox gets it.
    text = _TEXT.format(app=app, code=code)
    mail.send(services, fold(email), f"Your sign-in code for {app}", text, call.request)
    with services.store.writing() as db:
        _CODES.take(db, attempt.state)
        _CODES.put(
            db, attempt.state, services.limits.sign_in_ttl, services.keyring.seal([email, code])
        )
    return _prompt(call, email)


def _check(provider: Mailbox, call: Call, attempt: Attempt) -> Response:
    services, limits = call.services, call.services.limits
    with services.store.reading() as db:
        email, code = services.keyring.unseal(_CODES.peek(db, attempt.state)) or ("", "")
    if not email:
        raise Refusal(Reason.STATE_EXPIRED, "no code is waiting")
    refund = spend(
        services.store, "code_tries", f"mail {fold(email)}", limits.code_tries, limits.code_window
    )
    if not hmac.compare_digest("".join(call.form.get("code").split()).encode(), code.encode()):
        return _prompt(call, email, call.mistake(Refusal(Reason.MAIL_CODE_INVALID)))
    refund()
    attempts.use(call, attempt)
    arrival = Arrival(provider.owner_of(email), attempt.invitation)
    return call.redirect(finish.advance(call, arrival, attempt.next))


def _prompt(call: Call, email: str, error: str | None = None) -> Response:
    again = call.services.site.origin + call.services.site.target_of(call.request)
    return call.page("mail_code.html", 422 if error else 200, email=email, error=error, again=again)
