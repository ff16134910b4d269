"""Sends plain-text mail, by SMTP or through the app's own sender."""

import contextlib
import re
import smtplib
import socket
import ssl
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import formatdate, make_msgid
from urllib.parse import urlsplit

import idna

from authmw.accounts.limits import HOUR, client_of, spend
from authmw.errors import Unavailable
from authmw.pipeline.request import Request
from authmw.settings.emails import domain_of, fold, is_email
from authmw.settings.sign_in import LimitSettings, MailSettings
from authmw.store.database import Store
from authmw.support.deadline import deadline
from authmw.support.hooks import Hooks
from authmw.support.http import TIMEOUT
from authmw.support.reasons import Outage, Reason, Refusal, for_log

# Lines up to SMTP's own limit stay whole, so that a link is never wrapped.
_POLICY = SMTP.clone(max_line_length=998, cte_type="7bit")
# The seconds that sending one mail may take. It is long because servers delay their greeting to put
# spammers off, and under 30 because gunicorn then kills the worker.
PATIENCE = 25.0
# The enhanced status codes that are about the destination (RFC 3463, and RFC 7505 for 5.1.10).
_ENHANCED_CODE = re.compile(rb"\d\.\d+\.\d+")
_ABOUT_DESTINATION = re.compile(rb"5\.(1\.(1|2|3|6|10)|2\.\d+)")
# Without an enhanced code, these replies may be about the recipient (RFC 5321 section 4.2.3).
_NO_SUCH_MAILBOX = (550, 551, 553)


class MailDown(Outage):
    def __init__(self, detail: str) -> None:
        super().__init__(Reason.MAIL_UNAVAILABLE, "The mail was not sent", detail)


@dataclass
class Mailer:
    store: Store
    limits: LimitSettings
    hooks: Hooks
    settings: MailSettings | None
    app_name: str
    # Given the name of one of our pages, it returns that page's URL.
    url_of: Callable[[str], str]

    def send(self, to: str, subject: str, text: str, request: Request | None = None) -> None:
        """Sends one mail. Pass `request` if a visitor asked for it, so that rate limits apply."""
        settings, limits = self.settings, self.limits
        if settings is None or not is_email(to):
            raise MailDown("the settings have no [mail], or the email is unusable")
        refund = None
        if request:
            # A failed mail still counts against the client's IP address. Otherwise the client could
            # probe for mailboxes without limit.
            most = limits.mails_per_client_per_hour
            spend(self.store, "mails_per_client_per_hour", client_of(request), most, HOUR)
            refund = spend(self.store, "mails_per_hour", fold(to), limits.mails_per_hour, HOUR)
        try:
            self._deliver(settings, _message(settings.sender, to, subject, text))
        except BaseException:
            if refund:
                refund()
            raise

    def _deliver(self, settings: MailSettings, message: EmailMessage) -> None:
        try:
            if self.hooks.send_mail:
                self.hooks.send_mail(message)
            else:
                with connected(settings) as smtp:
                    _hand_to(smtp, message)
        except Unavailable as error:
            raise MailDown(str(error)) from None


def _hand_to(smtp: smtplib.SMTP, message: EmailMessage) -> None:
    try:
        smtp.send_message(message)
    except smtplib.SMTPRecipientsRefused as error:
        code, text = next(iter(error.recipients.values()))
        enhanced = _ENHANCED_CODE.match(text)
        if _ABOUT_DESTINATION.fullmatch(enhanced[0]) if enhanced else code in _NO_SUCH_MAILBOX:
            raise Refusal(
                Reason.MAIL_REFUSED, for_log(f"{code} {text.decode(errors='replace')}")
            ) from None
        raise


def _message(sender: str, to: str, subject: str, text: str) -> EmailMessage:
    try:
        sender, to = _routable(sender), _routable(to)
    except UnicodeError:
        raise MailDown("the domain of the sender or the recipient is not valid IDNA") from None
    message = EmailMessage(_POLICY)
    message["From"], message["To"], message["Subject"] = sender, to, subject
    message["Date"], message["Message-ID"] = formatdate(), make_msgid(domain=domain_of(sender))
    message["Auto-Submitted"] = "auto-generated"
    message.set_content(text)
    return message


def _routable(email: str) -> str:
    """Returns the email with its domain in ASCII, by IDNA 2008.

    Python's own codec follows the older standard, and would send mail for faß.de to fass.de.
    """
    mailbox, _, domain = email.rpartition("@")
    return email if domain.isascii() else f"{mailbox}@{idna.encode(fold(domain)).decode()}"


@contextlib.contextmanager
def connected(settings: MailSettings) -> Iterator[smtplib.SMTP]:
    """Yields an SMTP connection, encrypted and logged in as the settings say.

    Raises Unavailable if the server fails or is too slow.
    """
    url = urlsplit(settings.url or "")
    implicit = url.scheme == "smtps"
    host, port = url.hostname or "", url.port or (465 if implicit else 25)
    try:
        tls = None
        if implicit or settings.starts_tls:
            tls = ssl.create_default_context(cafile=settings.ca_file)
        with (
            deadline(PATIENCE) as watch,
            contextlib.closing(
                _Client(watch, tls if implicit else None, host, port, settings)
            ) as smtp,
        ):
            if tls and not implicit:
                smtp.starttls(context=tls)
            if settings.username and settings.password:
                smtp.login(settings.username, settings.password[0].get_secret_value())
            yield smtp
            with contextlib.suppress(OSError):  # The mail has been sent, even if QUIT fails.
                smtp.quit()
    except (OSError, UnicodeError) as error:  # smtplib's errors are kinds of OSError.
        detail = f"{host}:{port} failed: {type(error).__name__} {for_log(str(error))}"
        raise Unavailable(detail) from None


class _Client(smtplib.SMTP):
    """An SMTP client whose socket is under our deadline before the server's greeting is read."""

    def __init__(
        self,
        watch: Callable[[socket.socket], None],
        tls: ssl.SSLContext | None,
        host: str,
        port: int,
        settings: MailSettings,
    ) -> None:
        self._watch, self._tls = watch, tls
        super().__init__(host, port, domain_of(_routable(settings.sender)), PATIENCE)

    def _get_socket(self, host: str, port: int, timeout: float) -> socket.socket:
        plain = socket.create_connection((host, port), TIMEOUT)
        plain.settimeout(timeout)
        self._watch(plain)
        return self._tls.wrap_socket(plain, server_hostname=host) if self._tls else plain
