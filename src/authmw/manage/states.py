"""Says whether a person can get in, and why not, from the facts that a sign-in is decided by.

It cannot know what a provider will say next, or what the app's hooks and rules will make of it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

from sqlalchemy import Connection

from authmw.accounts import availability, emails
from authmw.accounts.admission import DOMAIN_KEY
from authmw.accounts.facts import AccountFacts, has_email
from authmw.manage.naming import describes_someone
from authmw.parts import Parts
from authmw.providers.base import Provider
from authmw.records import Account
from authmw.settings.emails import domain_of, is_email
from authmw.settings.provider import OWN_LOGIN
from authmw.store import accounts, links, service_accounts
from authmw.store.links import Link
from authmw.support.reasons import Refusal


class State(StrEnum):
    ACTIVE = "Active"
    MUST_ENROL = "Must set up a second factor"
    INVITED = "Invited"
    NOT_LINKED = "No working link"
    NO_WAY_IN = "No way in"
    ID_ONLY = "No account"
    DISABLED = "Disabled"
    MISSING = "Inactive or removed in the app"
    DELETED = "Deleted"


_MEANINGS = {
    State.MUST_ENROL: "This app requires one, so their next sign-in asks them to set it up.",
    State.INVITED: "They have not used their invitation yet.",
    State.ID_ONLY: "Only this id is known. A service account or the app's own login can act as it.",
    State.DISABLED: "An admin has disabled the account, which stops every way in, tokens too.",
    State.MISSING: "The app's own user table has no active user with this id. Restore them there.",
    State.DELETED: "The account was deleted. Signing in again would make a new one.",
}
_DISPUTED = "The email is in dispute, so it opens nothing."


@dataclass(frozen=True)
class Way:
    """A way to sign in: a link, a code that is mailed, or the app's own login."""

    provider: str
    link: Link | None = None
    # Why it does not work, or "" if it does.
    problem: str = ""


@dataclass(frozen=True)
class PersonState:
    state: State
    # The account as the directory has it, or else as it was last seen.
    account: Account
    # Whole sentences that say why.
    reasons: tuple[str, ...] = ()
    ways: tuple[Way, ...] = ()
    # When their open invitation expires.
    invited_until: float | None = None

    @property
    def is_refused(self) -> bool:
        """Whether admission refuses every caller with this user id, service accounts included."""
        return self.state in (State.DISABLED, State.MISSING, State.DELETED)

    @property
    def is_shut_out(self) -> bool:
        return self.is_refused or self.state in (State.NO_WAY_IN, State.NOT_LINKED)


def state_of(parts: Parts, user_id: str, listed: Account | None = None) -> PersonState | None:
    """Returns the person's state, or None if nothing has ever named this id.

    `listed` is the user as the directory's search gave them, since that may list inactive users.
    """
    reader, has_password = parts.new_reader(), parts.hooks.has_password(user_id)

    def read(db: Connection) -> PersonState | None:
        facts = reader.account(db, user_id)
        if facts is None or (parts.policy.owns_accounts and _is_bare(facts)):
            return _without_account(db, user_id, listed, facts, parts.policy.owns_accounts)
        return _with_account(db, parts, facts, has_password)

    return reader.read(read)


def _is_bare(facts: AccountFacts) -> bool:
    return not (describes_someone(facts.account) or facts.links)


def _without_account(
    db: Connection,
    user_id: str,
    listed: Account | None,
    bare: AccountFacts | None,
    owns_accounts: bool,
) -> PersonState | None:
    status = accounts.status(db, user_id)
    found = [State.DISABLED] if status.disabled else []
    is_acted_as = service_accounts.act_as(db, user_id)
    was_a_user = listed or describes_someone(status.copy) or (is_acted_as and not owns_accounts)
    if not bare and accounts.was_deleted(db, user_id):
        found.append(State.DELETED)
    elif not bare and (was_a_user or links.of_account(db, user_id)):
        found.append(State.MISSING)
    if not found and (status.copy or is_acted_as):
        found.append(State.ID_ONLY)
    account = listed or status.copy or Account(id=user_id)
    return PersonState(found[0], account, (*map(_MEANINGS.__getitem__, found),)) if found else None


def _with_account(
    db: Connection, parts: Parts, facts: AccountFacts, has_password: object
) -> PersonState:
    ways = [_by_link(db, parts.providers, facts, link) for link in facts.links]
    if has_password or _may_use_own_login(parts, facts, has_password):
        ways.append(Way(OWN_LOGIN))
    invited_until = parts.invitations.open_until(db, facts.account)
    is_waiting = invited_until and all(way.problem for way in ways)
    by_email = list(_by_email(db, parts, facts))
    ways += (Way(each.name) for each in by_email if each.settings.kind == "email")
    reasons = [f"{parts.pages.label(way.provider)}: {way.problem}" for way in ways if way.problem]
    if facts.status.disabled:
        state = State.DISABLED
    elif is_waiting:
        state = State.INVITED
    elif not all(way.problem for way in ways):
        must_enrol = parts.policy.requires_second_factor and not facts.guard
        state = State.MUST_ENROL if must_enrol else State.ACTIVE
    else:
        state = State.NOT_LINKED if by_email else State.NO_WAY_IN
        if not ways:
            has_expired = facts.is_withdrawn is False
            reasons.append("Their invitation has ended." if has_expired else "Nothing is linked.")
        if by_email:
            names = " or ".join(each.label for each in by_email)
            reasons.append(f"They can link {names} by signing in there with this email.")
    reasons += _disputes(parts, facts)
    meaning = [_MEANINGS[state]] if state in _MEANINGS else []
    return PersonState(state, facts.account, (*meaning, *reasons), (*ways,), invited_until)


def _may_use_own_login(parts: Parts, facts: AccountFacts, has_password: object) -> bool:
    """Guesses whether the app signs this person in itself, if `hooks.has_password` does not say."""
    is_the_apps = not (parts.policy.owns_accounts or facts.links) and facts.is_withdrawn is None
    return facts.account.provider == OWN_LOGIN or (
        has_password is None and (is_the_apps or not parts.providers)
    )


def _by_link(
    db: Connection, providers: Mapping[str, Provider], facts: AccountFacts, link: Link
) -> Way:
    way, found = Way(link.provider, link), links.resolve(db, link.issuer, link.subject)
    if found.chosen and found.chosen.user_id != facts.id:
        return replace(way, problem=f"It was merged, and opens the account {found.chosen.user_id}.")
    if found.suspended:
        problem = "The link was suspended when someone proved the account's email by mail."
        return replace(way, problem=problem)
    # A sign-in finds a link by its issuer, so a section with another name will do.
    tried, last = [], links.last_claims(db, link.issuer, link.subject)
    for provider in (each for each in providers.values() if link.issuer in each.issuers):
        is_by_email = provider.keyed_by_email and has_email(facts.account, link.subject)
        problem = _DISPUTED if is_by_email and facts.email.disputes else _unavailable(db, provider)
        if provider.keyed_by_email and not is_by_email and _has_moved(provider, facts, link):
            problem = "It is for an email that the account no longer has."
        tried.append(Way(provider.name, link, problem or _unmet(provider, link.label, last)))
    gone = replace(way, problem="The provider is no longer in the settings.")
    return min(tried, key=lambda each: bool(each.problem), default=gone)


def _has_moved(provider: Provider, facts: AccountFacts, link: Link) -> bool:
    """For a link that is keyed by another email than the account's: whether it once was that."""
    return provider.settings.kind == "email" or has_email(facts.status.copy, link.subject)


def _by_email(db: Connection, parts: Parts, facts: AccountFacts) -> Iterator[Provider]:
    """Yields the providers with no active link at which the account's email would lead to it."""
    email = facts.account.email
    if not (email and emails.opens(email, facts)):
        return
    linked = {link.issuer for link in facts.links if link.state == "active"}
    for provider in parts.providers.values():
        can_link = provider.settings.link_by_email or parts.settings.mail
        is_new = can_link and linked.isdisjoint(provider.issuers)
        if is_new and not (_unavailable(db, provider) or _unmet(provider, email, None)):
            yield provider


def _unavailable(db: Connection, provider: Provider) -> str:
    if not all(availability.is_on(db, name) for name in (availability.EVERY, provider.name)):
        return "The provider is switched off."
    is_paused = availability.paused_until(db, provider.name)
    return "The provider kept failing, and is paused." if is_paused else ""


def _unmet(provider: Provider, label: str, last: dict[str, Any] | None) -> str:
    """Checks `domains` and `claims` against what the provider last said, as far as that is kept."""
    try:
        if last:
            provider.check_domain(last[DOMAIN_KEY])
        elif is_email(label):
            provider.check_domain(domain_of(label))
        if last and last.keys() >= provider.settings.claims.keys():
            provider.check_claims(last, verified=True)
    except Refusal as refusal:
        return f"The settings do not allow what it last said of them ({refusal.detail})."
    return ""


def _disputes(parts: Parts, facts: AccountFacts) -> Iterator[str]:
    for issuer, subject in facts.email.disputes.items():
        name = next((p.label for p in parts.providers.values() if issuer in p.issuers), issuer)
        yield (
            f"The email is in dispute: {name} has reported it for another subject"
            f"{f', {subject}' if subject else ''}. If that is the same person, add it as a way to "
            "sign in. If not, give this account another email."
        )
