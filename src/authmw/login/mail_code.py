"""Signs people in by a code in a mail.

Until the right code is given, no answer shows whether an email has an account.
"""

import hmac
import secrets
import time
from dataclasses import dataclass, replace

from authmw.accounts.availability import Availability
from authmw.accounts.failures import Trying
from authmw.accounts.limits import spend
from authmw.accounts.mail import Mailer
from authmw.login.attempts import Attempt, Attempts
from authmw.login.authentication import sign_in_after
from authmw.login.flow import invitation_url
from authmw.login.sign_in import SignIns
from authmw.pipeline.response import Response, refusal_headers
from authmw.providers.mailbox import Mailbox
from authmw.settings.emails import fold, is_email
from authmw.settings.sign_in import LimitSettings
from authmw.settings.units import in_words
from authmw.store.database import Store
from authmw.store.tickets import Tickets
from authmw.support.keyring import Keyring
from authmw.support.reasons import Reason, Refusal
from authmw.support.text import with_query
from authmw.web.page import PageRequest

DIGITS = 8
_CODES = Tickets("mail code")
_NOT_SENT = (
    *(Reason.DOMAIN_NOT_ALLOWED, Reason.CLAIM_NOT_ALLOWED, Reason.STATE_EXPIRED),
    *(Reason.RATE_LIMITED, Reason.MAIL_REFUSED, Reason.MAIL_UNAVAILABLE),
)
_EXPIRED = "That code has expired. Ask for a new one."
_TOO_LATE = "It is too late for a new code. If you have none that works, go back to sign-in."
_TEXT = """\
Your code for {app} is:

{code}

It works once, for {lasts}, in the browser that asked for it. Never give it to anyone.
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
            email = "" if "another" in page.query else self._waiting(attempt)[0]
            return self._form(
                page, attempt, "mail_code.html" if email else "mail_address.html", email
            )
        if "code" in page.form:
            return self._check(provider, page, attempt)
        return self._send(provider, page, attempt)

    def _send(self, provider: Mailbox, page: PageRequest, attempt: Attempt) -> Response:
        email = page.form.get("email").strip()
        if not is_email(email):
            error = "Enter an email address such as you@example.com."
            page.refusal = Refusal(Reason.INVALID_PARAMS, "that is no email", explanation=error)
            return self._form(page, attempt, "mail_address.html", email)
        page.trying = Trying(email=email)
        with page.catching(*_NOT_SENT):
            provider.owner_of(email)
            self._mail_code(page, attempt, email)
        # If a new code could not be sent, the earlier one still works.
        has_code = not page.refusal or self._waiting(attempt)[0] == email
        return self._form(
            page, attempt, "mail_code.html" if has_code else "mail_address.html", email
        )

    def _mail_code(self, page: PageRequest, attempt: Attempt, email: str) -> None:
        if time.time() + self.limits.sign_in_ttl > self.attempts.ends_at(attempt):
            detail = "a new code would outlast the attempt"
            raise Refusal(Reason.STATE_EXPIRED, detail, explanation=_TOO_LATE)
        code, app = f"{secrets.randbelow(10**DIGITS):0{DIGITS}}", page.site.name
        text = _TEXT.format(app=app, code=code, lasts=in_words(self.limits.sign_in_ttl))
        # Send to the folded email, by which accounts are matched. Another spelling might be someone
        # else's mailbox.
        self.mailer.send(fold(email), f"Your sign-in code for {app}", text, page.request)
        with self.store.writing() as db:
            _CODES.take(db, attempt.state)
            _CODES.put(db, attempt.state, self.limits.sign_in_ttl, self.keyring.seal([email, code]))

    def _waiting(self, attempt: Attempt) -> tuple[str, str]:
        """Returns the attempt's email and its latest code, or two empty strings."""
        with self.store.reading() as db:
            email, code = self.keyring.unseal(_CODES.peek(db, attempt.state)) or ("", "")
        return email, code

    def _check(self, provider: Mailbox, page: PageRequest, attempt: Attempt) -> Response:
        email, code = self._waiting(attempt)
        if not email:
            page.refusal = Refusal(Reason.STATE_EXPIRED, "no code is waiting", explanation=_EXPIRED)
            return self._form(page, attempt, "mail_address.html", page.form.get("email"))
        page.trying = Trying(email=email)
        tries, window = self.limits.code_tries, self.limits.code_window
        with page.catching(Reason.RATE_LIMITED, Reason.MAIL_CODE_INVALID):
            refund = spend(self.store, "code_tries", f"mail {fold(email)}", tries, window)
            given = "".join(page.form.get("code").split())
            if not hmac.compare_digest(given.encode(), code.encode()):
                raise Refusal(Reason.MAIL_CODE_INVALID)
        if page.refusal:
            return self._form(page, attempt, "mail_code.html", email)
        refund()
        self.attempts.use(page, attempt)
        sign_in = sign_in_after(attempt, provider, provider.owner_of(email))
        return page.redirect(self.sign_ins.complete(page, sign_in, attempt.next).url)

    def _form(self, page: PageRequest, attempt: Attempt, template: str, email: str) -> Response:
        """Shows one of the two forms, with the cause of `page.refusal` if there is one."""
        refusal = page.refusal
        url = with_query(page.site.url(page.request.path), state=page.query.get("state"))
        invitation = attempt.invitation and invitation_url(page, attempt.invitation)
        response = page.render(
            template,
            page.status,
            email=email,
            error=page.error,
            reason=refusal.reason.value if refusal and page.browser.debug else None,
            lasts=self.limits.sign_in_ttl,
            action=url,
            again=with_query(url, another="1"),
            other_ways=invitation or page.browser.login_url(page.next, fresh=True),
        )
        more = refusal_headers(refusal) if refusal else ()
        return replace(response, headers=(*response.headers, *more))
