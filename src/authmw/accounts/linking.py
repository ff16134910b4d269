"""Adds and removes an account's ways to sign in."""

from typing import Any

from sqlalchemy import Connection

from authmw.providers.base import Person, Provider
from authmw.records import AuditEvent
from authmw.settings.provider import OWN_LOGIN
from authmw.store import accounts, links, sessions, tokens
from authmw.store.database import lock
from authmw.store.links import Link
from authmw.store.sessions import Session
from authmw.store.tickets import Tickets
from authmw.support.reasons import Reason, Refusal, for_log

# Links that the owner has confirmed by mail, and that wait for the second factor.
CONFIRMED = Tickets("confirmed link")


def link_for(person: Person, user_id: str) -> Link:
    return Link(person.issuer, person.subject, user_id, person.provider, person.label)


def issuer_and_subject(provider: Provider, typed: str) -> tuple[str, str] | None:
    """Returns the issuer and the subject that an operator means, or None if that is unclear.

    Each tenant of a provider is its own issuer, so with several the operator types TENANT/SUBJECT.
    """
    named, _, subject = typed.partition("/")
    for issuer, tenant in provider.issuers.items():
        if tenant == named.lower():
            return issuer, subject
    is_unclear = len(provider.issuers) > 1 or (provider.settings.tenants and subject)
    return None if is_unclear else (provider.issuer, typed)


def attach(db: Connection, link: Link) -> bool:
    """Stores the link, or lifts its suspension. Returns False if it was active already."""
    CONFIRMED.take(db, link_key(link.issuer, link.subject))
    found = links.resolve(db, link.issuer, link.subject)
    if found.chosen and found.chosen.user_id != link.user_id:
        raise Refusal(Reason.LINK_TAKEN, f"it opens the account {for_log(found.chosen.user_id)}")
    if found.own is None and not links.add(db, link):
        raise Refusal(Reason.LINK_TAKEN, "a sign-up with it is under way")
    for each in found.suspended:
        links.change(db, each.issuer, each.subject, state="active")
    return found.own is None or bool(found.suspended)


def linked(link: Link, how: str) -> AuditEvent:
    """Returns the audit event for a link that has been made."""
    reason = Reason.LINKED.value
    return AuditEvent(kind="link", reason=reason, detail=how, user_id=link.user_id, **about(link))


def about(link: Link) -> dict[str, Any]:
    """Returns the fields by which an audit event names a link."""
    return {"provider": link.provider, "issuer": link.issuer, "subject": link.subject}


def check_session(db: Connection, user_id: str, session_id: str | None) -> Session:
    """Locks the account, and returns the session or refuses if it has ended.

    Call it before changing the account, because a slow request can outlive its session.
    """
    lock(db, f"account {user_id}")
    session = sessions.get(db, session_id or "")
    if session is None or links.resolve(db, session.issuer, session.subject).suspended:
        raise Refusal(Reason.SESSION_ENDED, "while the request was under way")
    return session


def prove_email(db: Connection, user_id: str, *, keeps_earlier: bool) -> AuditEvent | None:
    """Records that someone has proven the account's email by mail. Only the first time counts.

    Someone else may have registered the email earlier, through a provider that does not check it.
    So the earlier ways in are suspended, unless `keeps_earlier` is true. The returned event tells
    the app, which may have given that person API keys.
    """
    if not accounts.mark_mail_proven(db, user_id) or keeps_earlier:
        return None
    ended = sessions.end_at_issuer(db, OWN_LOGIN, [user_id])
    revoked = tokens.revoke_of_subject(db, OWN_LOGIN, user_id)
    if not (links.suspend_all(db, user_id) or ended or revoked):
        return None
    detail = "the email was proven by mail, so earlier links are suspended"
    reason = Reason.LINKS_SUSPENDED.value
    return AuditEvent(kind="account", reason=reason, detail=detail, user_id=user_id)


def link_key(issuer: str, subject: str) -> str:
    return f"{issuer} {subject}"
