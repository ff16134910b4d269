"""Signs people in by a code in a mail.

Until the right code is given, no answer shows whether an email has an account.
"""

import hmac
import secrets
from dataclasses import dataclass

from authmw.accounts.availability import Availability
from authmw.accounts.failures import Trying
from authmw.accounts.limits import spend
from authmw.accounts.mail import Mailer
from authmw.login.attempts import Attempt, Attempts
from authmw.login.authentication import sign_in_after
from authmw.login.sign_in import SignIns
from authmw.pipeline.response import Response
from authmw.providers.mailbox import Mailbox
from authmw.settings.emails import fold, is_email
from authmw.settings.sign_in import LimitSettings
from authmw.store.database import Store
from authmw.store.tickets import Tickets
from authmw.support.keyring import Keyring
from authmw.support.reasons import Reason, Refusal
from authmw.web.page import PageRequest

DIGITS = 8
_CODES = Tickets("mail code")
_TEXT = """\
Your code for {app} is:

{code}

It works once, in the browser that asked for it. Never give it to anyone.
If you did not ask for it, ignore this mail.
"""


@dataclass
class MailCodes:
    store: Store
    keyring: Keyring
    limits: LimitSettings
    mailer: Mailer
    availability: Availability
    attempts: Attempts
    sign_ins: SignIns

    def callback(self, provider: Mailbox, page: PageRequest) -> Response:
        page.provider = provider.name
        attempt = self.attempts.resume(page, provider.name)
        self.availability.check_offered(page.request, provider.name)
        if not page.is_post:
            return page.render("mail_address.html", email="", error=None)
        if "code" in page.form:
            return self._check(provider, page, attempt)
        return self._send(provider, page, attempt)

    def _send(self, provider: Mailbox, page: PageRequest, attempt: Attempt) -> Response:
        email = page.form.get("email").strip()
        if not is_email(email):
            error = "Enter an email address such as you@example.com."
            return page.render("mail_address.html", 422, email=email, error=error)
        page.trying = Trying(email=email)
        with page.catching(Reason.DOMAIN_NOT_ALLOWED, Reason.CLAIM_NOT_ALLOWED):
            provider.owner_of(email)
        if page.refusal:
            return page.render("mail_address.html", page.status, email=email, error=page.error)
        code, app = f"{secrets.randbelow(10**DIGITS):0{DIGITS}}", page.site.name
        # Send to the folded email, by which accounts are matched. Another spelling might be someone
        # else's mailbox.
        text = _TEXT.format(app=app, code=code)
        self.mailer.send(fold(email), f"Your sign-in code for {app}", text, page.request)
        with self.store.writing() as db:
            _CODES.take(db, attempt.state)
            _CODES.put(db, attempt.state, self.limits.sign_in_ttl, self.keyring.seal([email, code]))
        return _prompt(page, email)

    def _check(self, provider: Mailbox, page: PageRequest, attempt: Attempt) -> Response:
        with self.store.reading() as db:
            email, code = self.keyring.unseal(_CODES.peek(db, attempt.state)) or ("", "")
        if not email:
            raise Refusal(Reason.STATE_EXPIRED, "no code is waiting")
        page.trying = Trying(email=email)
        tries, window = self.limits.code_tries, self.limits.code_window
        refund = spend(self.store, "code_tries", f"mail {fold(email)}", tries, window)
        if not hmac.compare_digest("".join(page.form.get("code").split()).encode(), code.encode()):
            page.refusal = Refusal(Reason.MAIL_CODE_INVALID)
            return _prompt(page, email)
        refund()
        self.attempts.use(page, attempt)
        sign_in = sign_in_after(attempt, provider, provider.owner_of(email))
        return page.redirect(self.sign_ins.complete(page, sign_in, attempt.next).url)


def _prompt(page: PageRequest, email: str) -> Response:
    again = page.site.absolute(page.here)
    return page.render("mail_code.html", page.status, email=email, error=page.error, again=again)
