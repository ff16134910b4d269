"""Sends and checks invitations.

An invitation is a mailed URL. Whoever opens it can sign in with any provider, and is then linked to
the invited account.
"""

import contextlib
import secrets
from collections.abc import Iterator
from dataclasses import dataclass

from sqlalchemy import Connection

from authmw.accounts.directory import AnyDirectory
from authmw.accounts.mail import Mailer
from authmw.errors import Invalid
from authmw.records import Account
from authmw.settings.sign_in import LimitSettings
from authmw.store import accounts
from authmw.store.database import Store
from authmw.store.tickets import FOR_GOOD, Tickets
from authmw.support.keyring import Keyring
from authmw.support.reasons import Reason, Refusal
from authmw.support.text import with_query

_INVITATIONS = Tickets("invitation")
# Marks an account that an invitation has made, until someone uses it. Its data is _WITHDRAWN once
# that invitation has been taken back.
_ORIGINS = Tickets("made by invitation")
_WITHDRAWN = "withdrawn"
_TEXT = """\
You are invited to {app}. Open this page, and choose how you would like to sign in:

{url}

The link works once. Do not pass it on: whoever uses it gets your account.
"""


@dataclass
class Invitations:
    store: Store
    keyring: Keyring
    limits: LimitSettings
    directory: AnyDirectory
    mailer: Mailer

    @contextlib.contextmanager
    def sending(self, account: Account, *, is_new: bool) -> Iterator[tuple[Connection, str | None]]:
        """Mails an invitation, which replaces any other. Yields the transaction that stores it.

        Without `[mail]`, it also yields the invitation's URL.
        """
        token, app = secrets.token_urlsafe(32), self.mailer.app_name
        url = with_query(self.mailer.url_of("invitation"), token=token)
        if self.mailer.settings:
            text = _TEXT.format(app=app, url=url)
            self._mail(account.email or "", f"Your invitation to {app}", text)
        with self.store.writing() as db:
            accounts.add(db, account, owns_email=False)
            revoke(db, account.id)
            if _ORIGINS.take(db, account.id) is not None or is_new:
                _ORIGINS.put(db, account.id, FOR_GOOD)
            data = self.keyring.seal([account.id, account.email])
            _INVITATIONS.put(db, token, self.limits.invitation_ttl, data, account.id)
            yield db, None if self.mailer.settings else url

    def open_until(self, db: Connection, account: Account) -> float | None:
        """Returns when the account's invitation expires, or None if it has none that works."""
        held = _INVITATIONS.held_by(db, account.id).items()
        named = [account.id, account.email]
        return next((until for data, until in held if self.keyring.unseal(data) == named), None)

    def invited_ids(self) -> list[str]:
        """Returns the ids of the accounts that have an open invitation."""

        def id_in(data: str) -> str | None:
            match self.keyring.unseal(data):
                case [str(user_id), _]:
                    return user_id
            return None

        with self.store.reading() as db:
            return _INVITATIONS.owners(db, id_in)

    def _mail(self, to: str, subject: str, text: str) -> None:
        try:
            self.mailer.send(to, subject, text)
        except Refusal as refusal:
            if refusal.reason is not Reason.MAIL_REFUSED:
                raise
            raise Invalid({"email": f"The mail server refused it: {refusal.detail}"}) from None

    def invited(self, token: str) -> Account:
        with self.store.reading() as db:
            user_id, email = self.keyring.unseal(peek(db, token)) or (None, None)
        account = self.directory.get(user_id) if user_id else None
        if account is None or account.email != email:
            raise Refusal(Reason.MAIL_LINK_INVALID, "the invitation is unknown, used or expired")
        return account


def peek(db: Connection, token: str) -> str | None:
    """Returns the encrypted id and email of the invited account, if the invitation still works."""
    return _INVITATIONS.peek(db, token)


def is_withdrawn(db: Connection, user_id: str) -> bool | None:
    """Returns whether the invitation that made this unused account has been taken back.

    Returns None if no invitation made the account, or if someone has used it.
    """
    mark = _ORIGINS.peek(db, user_id)
    return None if mark is None else mark == _WITHDRAWN


def withdraw(db: Connection, user_id: str, *, owns_accounts: bool) -> None:
    """Treats the person as never invited, for an account that exists only by their invitation.

    Nothing is deleted. An account in our table gives up its email. One in the app's directory is
    marked, so that `allow_sign_in` is not told of it.
    """
    forget_origin(db, user_id)
    if owns_accounts:
        accounts.change(db, user_id, email=None, email_key=None)
    else:
        _ORIGINS.put(db, user_id, FOR_GOOD, _WITHDRAWN)


def forget_origin(db: Connection, user_id: str) -> None:
    _ORIGINS.take(db, user_id)


def is_open(db: Connection, user_id: str) -> bool:
    return bool(_INVITATIONS.held_by(db, user_id))


def revoke(db: Connection, user_id: str) -> None:
    _INVITATIONS.clear(db, user_id)


def use(db: Connection, token: str) -> None:
    if _INVITATIONS.take(db, token) is None:
        raise Refusal(Reason.MAIL_LINK_INVALID, "the invitation has just been used")
