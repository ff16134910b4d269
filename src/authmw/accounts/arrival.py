"""Takes someone whom a provider has proven to their account, or makes them one.

A browser and the sign-up API both come through here. After a pause, for a form or a second
factor, everything is decided afresh.
"""

import contextlib
import time
import uuid
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from authmw.accounts import invitations, linking, merging, second_factor
from authmw.accounts.availability import check_offered
from authmw.accounts.limits import lease
from authmw.accounts.services import Services
from authmw.core.reasons import Reason, Refusal, shown
from authmw.core.request import Request
from authmw.identity import Identity
from authmw.providers.base import Person
from authmw.records import Account, SignUp
from authmw.settings.addresses import fold
from authmw.settings.provider import OWN_LOGIN
from authmw.store import accounts, links
from authmw.store.database import lock


@dataclass(frozen=True, repr=False)
class Arrival:
    person: Person
    invitation: str | None = None
    # The answers to `sign_in.fields`.
    fields: dict[str, str] = field(default_factory=dict)
    # The account whose second factor they have passed.
    passed_for: str | None = None

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Arrival":
        return replace(cls(**data), person=Person(**data["person"]))


@dataclass(frozen=True)
class Waiting:
    need: Literal["fields", "second_factor"]
    user_id: str = ""


@dataclass(frozen=True)
class Arrived:
    account: Account
    identity: Identity
    is_new: bool = False
    # What `hooks.provision` returned for a new account.
    provisioned: Any = field(default=None, repr=False)


def arrive(services: Services, request: Request, arrival: Arrival) -> Arrived | Waiting:
    person = arrival.person
    merging.follow_claim(services, person)
    if arrival.invitation:
        account = invitations.invited(services, arrival.invitation)
        if person.by_mail and person.subject != fold(account.email or ""):
            raise Refusal(Reason.ACCESS_DENIED, "the invitation is for another address")
        return _enter(services, request, arrival, account)
    if known := _linked(services, request, person):
        return _enter(services, request, arrival, known)
    email = person.proven_email
    with (
        lease(services.store, f"{person.issuer} {person.subject}"),
        lease(services.store, fold(email)) if email else contextlib.nullcontext(),
    ):
        known = _linked(services, request, person)
        if known is None:
            unfinished = _unfinished(services, person)
            known = None if unfinished else _by_address(services, request, person)
            if known is None:
                return _sign_up(services, request, arrival, unfinished)
    return _enter(services, request, arrival, known)


def identity_of(person: Person, account: Account | None) -> Identity:
    """Once there is an account, only its own address counts as verified."""
    email = (account and account.email) or person.email
    return Identity(
        method="session",
        issuer=person.issuer,
        subject=person.subject,
        user_id=account.id if account else None,
        email=email,
        email_verified=bool(account.email) if account else person.email_verified,
        name=person.name or (account.name if account else None),
        first_name=person.first_name,
        last_name=person.last_name,
        claims=person.claims,
    )


def admit(
    services: Services, request: Request, person: Person, account: Account | None
) -> Identity:
    identity = identity_of(person, account)
    if person.provider != OWN_LOGIN:
        check_offered(services, request, person.provider, identity)
    with services.store.reading() as db:
        own = links.get(db, person.issuer, person.subject)
        for user_id in {identity.user_id, own and own.user_id}:
            if user_id and accounts.status(db, user_id).disabled:
                raise Refusal(Reason.ACCOUNT_DISABLED, shown(user_id))
    if not services.hook("allow_sign_in", identity, default=True):
        raise Refusal(Reason.ACCESS_DENIED, f"hooks.allow_sign_in refused {shown(person.subject)}")
    return identity


def _linked(services: Services, request: Request, person: Person) -> Account | None:
    if person.provider == OWN_LOGIN:
        if account := services.directory.get(person.subject):
            return account
        raise Refusal(Reason.ACCESS_DENIED, f"the directory has no {shown(person.subject)}")
    with services.store.reading() as db:
        found = links.resolve(db, person.issuer, person.subject)
        link = found.chosen
        if link is None:
            return None
        disabled = accounts.status(db, link.user_id).disabled
    account = services.directory.get(link.user_id)
    if account is None and disabled:
        raise Refusal(Reason.ACCOUNT_DISABLED, shown(link.user_id))
    if account is None or (person.by_mail and not _matches(person, account)):
        with services.store.writing() as db:  # The app deleted the user, or changed the address.
            links.remove(db, link)
        return _linked(services, request, person)
    if linking.suspended(found) and not _matches(person, account):
        admit(services, request, person, account)
        raise linking.ask_owner(services, request, account, person)
    return account


def _matches(person: Person, account: Account) -> bool:
    """Their address alone opens the account."""
    return person.may_match and fold(account.email or "") == fold(person.proven_email or "-")


def _by_address(services: Services, request: Request, person: Person) -> Account | None:
    if person.email_problem:
        raise Refusal(Reason(person.email_problem))
    account = services.directory.find_by_email(person.proven_email) if person.proven_email else None
    if account and not person.may_match:
        admit(services, request, person, None)
        raise linking.ask_owner(services, request, account, person)
    return account


def _unfinished(services: Services, person: Person) -> Account | None:
    """The account of a sign-up whose worker died, unless someone has moved into it since."""
    with services.store.reading() as db:
        link = links.get(db, person.issuer, person.subject)
        if link is None or link.state != "pending":
            return None
        status = accounts.status(db, link.user_id)
        taken = status.mail_proven or status.totp_secret or links.of_account(db, link.user_id)
    account = None if taken else services.directory.get(link.user_id)
    if account is None:
        with services.store.writing() as db:
            links.remove(db, link)
    return account


def _enter(
    services: Services, request: Request, arrival: Arrival, account: Account
) -> Arrived | Waiting:
    person = arrival.person
    admit(services, request, person, account)
    # Before the second factor, or a squatter could hold on to the account by enrolling one.
    if arrival.invitation or person.by_mail:
        with services.store.writing() as db:
            accounts.add(db, account, owns_email=False)
            put_out = linking.prove_by_mail(db, account.id)
        if put_out:
            linking.announce_suspension(services, account.id, request)
    if arrival.passed_for != account.id and second_factor.is_enrolled(services, account.id):
        return Waiting("second_factor", account.id)
    if person.provider == OWN_LOGIN:
        return Arrived(account, identity_of(person, account))
    link = linking.link_for(person, account.id)
    with services.store.writing() as db:
        lock(db, f"account {account.id}")
        accounts.add(db, account, owns_email=False)
        if arrival.invitation:
            invitations.use(db, arrival.invitation)
        by_link = not (arrival.invitation or _matches(person, account))
        is_new_link = linking.attach(db, link, must_stand=by_link)
        links.change(db, link.issuer, link.subject, last_used_at=time.time(), label=link.label)
        if person.proven_email and not account.email and services.settings.directory is None:
            accounts.adopt_email(db, account.id, person.proven_email)
            account = accounts.get(db, account.id) or account
    if is_new_link:
        linking.announce(services, link, "invited" if arrival.invitation else "at sign-in", request)
    return Arrived(account, identity_of(person, account))


def _sign_up(
    services: Services, request: Request, arrival: Arrival, account: Account | None
) -> Arrived | Waiting:
    """The pending link comes first and turns active last, so a crash leaves a way to resume."""
    person, store = arrival.person, services.store
    admit(services, request, person, None)
    if account is None and not arrival.fields.keys() >= services.settings.sign_in.fields.keys():
        return Waiting("fields")
    wanted = account or Account(
        id=uuid.uuid4().hex,
        email=person.proven_email,
        name=person.name,
        provider=person.provider,
        fields=arrival.fields,
    )
    link = replace(linking.link_for(person, wanted.id), state="pending")
    with store.writing() as db:
        if not links.add(db, link) and account is None:
            raise Refusal(Reason.UNAVAILABLE, "the same person's sign-up is still under way")
    try:
        account = account or services.directory.create(wanted)
        if account.id != link.user_id:
            with store.writing() as db:
                links.change(db, link.issuer, link.subject, user_id=account.id)
            link = replace(link, user_id=account.id)
        identity = identity_of(person, account)
        made = services.hook("provision", SignUp(account=account, identity=identity, is_new=True))
    except Exception:
        if account:
            services.directory.delete(account.id)
        with store.writing() as db:
            links.remove(db, link)
        raise
    with store.writing() as db:
        accounts.add(db, account, owns_email=False)
        if person.by_mail:
            accounts.mark_mail_proven(db, account.id)
        links.change(db, link.issuer, link.subject, state="active", last_used_at=time.time())
    linking.announce(services, link, "new account", request)
    return Arrived(account, identity, True, made)
