"""The changes that a decision can ask for. Each is a value that knows how to store itself."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from sqlalchemy import Connection

from authmw.accounts import invitations, linking
from authmw.records import Account, AuditEvent
from authmw.store import accounts, emails, links, profiles, sessions
from authmw.store.emails import Source
from authmw.store.links import Link
from authmw.store.profiles import Profile
from authmw.support.log import logger
from authmw.support.reasons import Reason, Refusal, for_log


class Effect(ABC):
    @abstractmethod
    def apply(self, db: Connection) -> AuditEvent | None:
        """Stores the change, and returns any event to record with it."""


def apply_all(db: Connection, effects: Iterable[Effect]) -> list[AuditEvent]:
    """Stores the effects and returns their events. The caller must have locked their accounts."""
    return [event for effect in effects if (event := effect.apply(db))]


def _change(user_id: str, what: str, **about: Any) -> AuditEvent:
    reason = Reason.ACCOUNT_CHANGED.value
    return AuditEvent(kind="account", reason=reason, detail=what, user_id=user_id, **about)


@dataclass(frozen=True)
class CreateAccount(Effect):
    """Stores a new account with its first link, or finishes a sign-up that had begun to."""

    account: Account
    link: Link
    owns_email: bool

    def apply(self, db: Connection) -> AuditEvent:
        account, link = self.account, replace(self.link, last_used_at=time.time())
        is_added = accounts.add(db, account, owns_email=self.owns_email)
        if not (is_added or accounts.get(db, account.id)):
            raise Refusal(Reason.ACCOUNT_EXISTS, "another account has this email")
        if not (links.add(db, link) or links.activate(db, link)):
            raise Refusal(Reason.LINK_TAKEN, "it has just been linked to another account")
        return linking.linked(link, "new account")


@dataclass(frozen=True)
class CopyUser(Effect):
    """Brings our copy of a user in the app's directory up to date."""

    account: Account
    # True if the user may have typed a new email, which nobody has proven.
    forgets_proof: bool

    def apply(self, db: Connection) -> None:
        accounts.add(db, self.account, owns_email=False)
        proof = {"mail_proven": False} if self.forgets_proof else {}
        accounts.change(db, self.account.id, email=self.account.email, **proof)


@dataclass(frozen=True)
class AddLink(Effect):
    """Makes the link, or lifts its suspension."""

    link: Link
    # How the link came about, such as "invited", for the audit event.
    how: str

    def apply(self, db: Connection) -> AuditEvent | None:
        return linking.linked(self.link, self.how) if linking.attach(db, self.link) else None


@dataclass(frozen=True)
class UseLink(Effect):
    """Records the time of a sign-in, and the name by which the provider now knows the person."""

    link: Link

    def apply(self, db: Connection) -> None:
        link = self.link
        links.change(db, link.issuer, link.subject, last_used_at=time.time(), label=link.label)


@dataclass(frozen=True)
class RemoveLink(Effect):
    link: Link

    def apply(self, db: Connection) -> AuditEvent | None:
        link, stored = self.link, links.get(db, self.link.issuer, self.link.subject)
        links.remove(db, link)
        if stored is None or stored.user_id != link.user_id:
            return None
        what = f"unlinked {link.provider} {for_log(link.subject)}"
        return _change(link.user_id, what, **linking.about(link))


@dataclass(frozen=True)
class KeepClaims(Effect):
    """Stores the provider's latest claims. Admission judges the person's bearer tokens by them."""

    issuer: str
    subject: str
    claims: dict[str, Any]

    def apply(self, db: Connection) -> None:
        links.keep_claims(db, self.issuer, self.subject, self.claims)


@dataclass(frozen=True)
class KeepProfile(Effect):
    """Gives the link's personal tokens the email and roles of this sign-in, and resumes them."""

    issuer: str
    subject: str
    app: str
    profile: str
    # When the provider sent the claims. None means just now.
    claims_at: float | None

    def apply(self, db: Connection) -> None:
        checked_at = self.claims_at or time.time()
        profiles.keep(db, Profile(self.issuer, self.subject, self.app, self.profile, checked_at))


@dataclass(frozen=True)
class PauseTokens(Effect):
    """Pauses the link's personal tokens until its next sign-in that succeeds."""

    issuer: str
    subject: str
    app: str

    def apply(self, db: Connection) -> None:
        profiles.refuse(db, self.issuer, self.subject, self.app)


@dataclass(frozen=True)
class UseInvitation(Effect):
    token: str

    def apply(self, db: Connection) -> None:
        invitations.use(db, self.token)


@dataclass(frozen=True)
class ClaimAccount(Effect):
    """Records that an account which an invitation made is now in use."""

    user_id: str

    def apply(self, db: Connection) -> None:
        invitations.forget_origin(db, self.user_id)


@dataclass(frozen=True)
class NameAccount(Effect):
    """Gives a name to an account that an invitation made without one."""

    user_id: str
    name: str

    def apply(self, db: Connection) -> None:
        accounts.change(db, self.user_id, name=self.name)


@dataclass(frozen=True)
class ProveEmail(Effect):
    """Records that someone has shown the account's mailbox to be theirs."""

    user_id: str
    # If this is False, the earlier links are suspended. Someone else may have made them, through a
    # provider that does not check emails well.
    keeps_earlier: bool

    def apply(self, db: Connection) -> AuditEvent | None:
        return linking.prove_email(db, self.user_id, keeps_earlier=self.keeps_earlier)


@dataclass(frozen=True)
class RecordSource(Effect):
    user_id: str
    source: Source

    def apply(self, db: Connection) -> None:
        emails.set_source(db, self.user_id, self.source)


@dataclass(frozen=True)
class MoveEmail(Effect):
    """Gives the account another email. The old email's source, disputes and invitations go."""

    account: Account
    email: str
    source: Source
    # The provider that reported the email, for the audit event. It is None if the caller records
    # the change.
    provider: str | None = None

    def apply(self, db: Connection) -> AuditEvent | None:
        user_id = self.account.id
        if (is_another := accounts.set_email(db, user_id, self.email)) is None:
            raise Refusal(Reason.ADDRESS_TAKEN, "another account has just taken their new email")
        if is_another:
            emails.forget(db, user_id)
            emails.set_source(db, user_id, self.source)
            invitations.revoke(db, user_id)
        if self.provider is None:
            return None
        detail = f"its email follows {self.provider}, to {for_log(self.email)}"
        before, after = {"email": self.account.email}, {"email": self.email}
        return _change(user_id, detail, actor=self.provider, before=before, after=after)


@dataclass(frozen=True)
class WarnOfTakenEmail(Effect):
    user_id: str
    email: str

    def apply(self, db: Connection) -> None:
        text = "%s keeps its email, since another account has its new one, %s"
        logger.warning(text, for_log(self.user_id), for_log(self.email))


@dataclass(frozen=True)
class OpenDispute(Effect):
    """Stops the account's email from opening it, and ends the access that rests on that email.

    That access is any open invitation, and the sessions of links that are keyed by the email.
    """

    account: Account
    # The issuer that reported the email, and the other subject that it reported it for.
    issuer: str
    subject: str
    # The account's links that are keyed by that email.
    email_links: tuple[Link, ...]

    def apply(self, db: Connection) -> AuditEvent | None:
        user_id, email = self.account.id, self.account.email or ""
        was_open = self.issuer in emails.read(db, user_id, email).disputes
        emails.add_dispute(db, user_id, email, self.issuer, self.subject)
        invitations.revoke(db, user_id)
        for link in self.email_links:
            sessions.end_at_issuer(db, link.issuer, [link.subject])
            profiles.refuse(db, link.issuer, link.subject)
        what = f"its email is in dispute: {self.issuer} reported it for {for_log(self.subject)}"
        return None if was_open else _change(user_id, what, issuer=self.issuer)


@dataclass(frozen=True)
class EndDispute(Effect):
    user_id: str
    issuer: str

    def apply(self, db: Connection) -> AuditEvent | None:
        if not emails.end_dispute(db, self.user_id, self.issuer):
            return None
        what = f"the dispute over its email at {self.issuer} has ended"
        return _change(self.user_id, what, issuer=self.issuer)
