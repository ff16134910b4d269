"""Adds and removes an account's ways to sign in."""

import secrets
from dataclasses import asdict

from sqlalchemy import Connection

from authmw.accounts import mail
from authmw.accounts.services import Services
from authmw.core.reasons import Reason, Refusal, shown
from authmw.core.request import Request
from authmw.core.text import with_query
from authmw.providers.base import Person
from authmw.records import Account
from authmw.settings.provider import OWN_LOGIN
from authmw.store import accounts, links, sessions
from authmw.store.database import lock
from authmw.store.links import Link, Resolved
from authmw.store.tickets import Tickets

_CONFIRMATIONS = Tickets("confirmation")
_CONFIRM = """\
Someone signed in to {app} with the {provider} account "{label}", and asked to link it \
to your account.

If that was you, open this page to confirm it:

{url}

If it was not you, ignore this mail. Nothing has been linked.
"""


def link_for(person: Person, user_id: str) -> Link:
    return Link(person.issuer, person.subject, user_id, person.provider, person.label)


def suspended(found: Resolved) -> list[Link]:
    return [each for each in (found.own, found.chosen) if each and each.state == "suspended"]


def attach(db: Connection, link: Link, *, must_stand: bool = False) -> bool:
    """Make it an active link. False if it was one already.

    `must_stand` is for someone whose only claim is the link: they cannot bring it back.
    """
    found = links.resolve(db, link.issuer, link.subject)
    if must_stand and (found.chosen is None or suspended(found)):
        raise Refusal(Reason.ACCESS_DENIED, "the link has just been suspended or removed")
    if found.chosen and found.chosen.user_id != link.user_id:
        raise Refusal(Reason.LINK_TAKEN, f"it opens the account {shown(found.chosen.user_id)}")
    if found.own is None:
        if not links.add(db, link):
            raise Refusal(Reason.LINK_TAKEN, "a sign-up with it is under way")
        return True
    for each in suspended(found):
        links.change(db, each.issuer, each.subject, state="active")
    return bool(suspended(found))


def check_session(db: Connection, user_id: str, session_id: str | None) -> None:
    """Before a change to the account: a slow request can outlive the session that it came with."""
    lock(db, f"account {user_id}")
    session = sessions.get(db, session_id or "")
    if session is None or suspended(links.resolve(db, session.issuer, session.subject)):
        raise Refusal(Reason.SESSION_ENDED, "while the request was under way")


def prove_by_mail(db: Connection, user_id: str) -> bool:
    """Whoever came earlier may have claimed the address through a lax provider.

    True if anyone was put out. Then call `announce_suspension`, after the commit.
    """
    lock(db, f"account {user_id}")
    if not accounts.mark_mail_proven(db, user_id):
        return False
    return links.suspend_all(db, user_id) + sessions.end_of_accounts(db, [user_id], OWN_LOGIN) > 0


def announce_suspension(services: Services, user_id: str, request: Request) -> None:
    """The app may have given them API keys, which only it can take back."""
    detail = "the address was proven by mail, so earlier links are suspended"
    services.record("account", Reason.LINKS_SUSPENDED, detail, request, user_id=user_id)


def announce(services: Services, link: Link, how: str, request: Request | None) -> None:
    about = {name: getattr(link, name) for name in ("provider", "issuer", "subject", "user_id")}
    services.record("link", Reason.LINKED, how, request, **about)


def ask_owner(services: Services, request: Request, account: Account, person: Person) -> Refusal:
    """Mail the account's owner, and give the refusal for whoever asked."""
    if not (services.settings.mail and account.email):
        return Refusal(Reason.ACCOUNT_EXISTS, f"{shown(account.id)}, and no mail can ask its owner")
    token = secrets.token_urlsafe(32)
    data = services.keyring.seal([account.email, asdict(link_for(person, account.id))])
    provider, site = services.label(person.provider), services.site
    url = with_query(site.page("confirm"), token=token)
    text = _CONFIRM.format(app=site.name, provider=provider, label=person.label, url=url)
    # Mail first: past the limit, a stranger must not be able to fill the table.
    mail.send(
        services, account.email, f"Link {provider} to your {site.name} account", text, request
    )
    with services.store.writing() as db:
        _CONFIRMATIONS.put(db, token, services.limits.confirmation_ttl, data)
    return Refusal(Reason.ACCOUNT_LINK_CONFIRMATION_REQUIRED, f"mailed {shown(account.id)}")


def awaiting_confirmation(services: Services, token: str) -> tuple[Link, list[Link]]:
    """The link that a mail asked about, and the earlier ones that its owner has yet to own."""
    with services.store.reading() as db:
        email, fields = services.keyring.unseal(_CONFIRMATIONS.peek(db, token)) or (None, None)
        if fields is None:
            raise Refusal(Reason.MAIL_LINK_INVALID)
        link = Link(**fields)
        proven = accounts.status(db, link.user_id).mail_proven
        earlier = [] if proven else links.of_account(db, link.user_id)
    account = services.directory.get(link.user_id)
    if account is None or account.email != email:
        raise Refusal(Reason.MAIL_LINK_INVALID, "the account is gone, or has another address")
    return link, earlier


def confirm(services: Services, request: Request, token: str, *, keep_earlier: bool) -> Link:
    link, _ = awaiting_confirmation(services, token)
    with services.store.writing() as db:
        lock(db, f"account {link.user_id}")
        if _CONFIRMATIONS.take(db, token) is None:
            raise Refusal(Reason.MAIL_LINK_INVALID)
        if keep_earlier or not links.of_account(db, link.user_id):
            accounts.mark_mail_proven(db, link.user_id)
        put_out = prove_by_mail(db, link.user_id)
        attach(db, link)
    if put_out:
        announce_suspension(services, link.user_id, request)
    announce(services, link, "confirmed by mail", request)
    return link


def unlink_own(services: Services, link: Link) -> None:
    """A person may not remove their last way in."""
    has_password = services.hook("has_password", link.user_id)
    with services.store.writing() as db:
        lock(db, f"account {link.user_id}")
        links.remove(db, link)
        left = links.of_account(db, link.user_id)
        usable = any(
            each.state == "active" and each.provider in services.providers for each in left
        )
        if link.state == "active" and not (usable or has_password):
            raise Refusal(Reason.LAST_METHOD)
