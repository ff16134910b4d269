"""Decides whether someone who has been proven may come in now.

Sign-in, sessions, the sign-up API, vouching, open connections, and tokens and strategies that can
lead to an account all call `admit`. `look_up` reads what it needs, and can be cached.
"""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from authmw.accounts import second_factor
from authmw.accounts.directory import AnyDirectory
from authmw.identity import Identity
from authmw.oidc.claims import find, values_of
from authmw.pipeline.ways_in import way_in
from authmw.providers.base import Person, Provider
from authmw.providers.openid import OpenID
from authmw.records import Account
from authmw.settings.emails import domain_of, is_email
from authmw.store import accounts, links
from authmw.store.accounts import Status
from authmw.store.database import Store
from authmw.store.links import Resolved
from authmw.support.reasons import Reason, Refusal, for_log
from authmw.support.text import is_id

# The key of the person's domain among the claims that are kept. No claim can have this name.
DOMAIN_KEY = ""


@dataclass(frozen=True, slots=True, repr=False)
class AccountState:
    """What the store and the directory say of one caller."""

    # Empty unless the link is what leads the caller to an account.
    found: Resolved
    # The account that they would be in, after any merges.
    user_id: str | None = None
    account: Account | None = None
    # The provider whose `domains` and `claims` they must satisfy.
    provider: Provider | None = None
    # The id of a disabled account: this one, or one that was merged into it.
    disabled: str | None = None
    is_missing: bool = False
    # For a token: the claims from the person's last sign-in or refresh, if the provider checks any.
    last_claims: dict[str, Any] | None = None
    owes_second_factor: bool = False
    must_enrol: bool = False
    email_is_proven: bool = True
    # For a cache: the rows that this was read from, and until when the directory's answer holds.
    sources: tuple[str, ...] = ()
    until: float = math.inf


class SecondFactorOwed(Refusal):
    """Only the second factor is missing. `admit` checks that last, so a code is all it takes."""


def admit(who: Identity, state: AccountState) -> None:
    """Returns if they may come in, and raises a Refusal if not."""
    if state.disabled:
        raise Refusal(Reason.ACCOUNT_DISABLED, for_log(state.disabled))
    if state.is_missing:
        raise _missing(state.user_id or "")
    if state.found.suspended:
        raise Refusal(Reason.LINK_SUSPENDED, for_log(who.subject))
    if state.provider and state.provider.settings.domains:
        _check_domain(who, state.provider, state)
    if state.provider and state.provider.settings.claims:
        if needs_lapsed_claims(who, state):
            detail = "the token lacks a claim, and their last sign-in is older than recheck_after"
            raise Refusal(Reason.CLAIM_NOT_ALLOWED, detail)
        _check_claims(who, state.provider, state.last_claims or {})
    if state.must_enrol:
        detail = f"{for_log(state.user_id)} has none, and sign_in.require_second_factor is on"
        raise SecondFactorOwed(Reason.SECOND_FACTOR_REQUIRED, detail)
    if state.owes_second_factor:
        detail = f"{for_log(state.user_id)} has a second factor that this caller has not passed"
        raise SecondFactorOwed(Reason.ACCESS_DENIED, detail)


def needs_lapsed_claims(who: Identity, state: AccountState) -> bool:
    """Whether a token lacks a claim whose stored value is too old to stand in for it."""
    if not (state.last_claims and state.found.own and state.provider):
        return False
    settings = state.provider.settings
    has_lapsed = time.time() >= (state.found.own.last_used_at or 0) + settings.recheck_after
    return has_lapsed and any(find(who.claims, name) is None for name in settings.claims)


def claims_to_keep(provider: Provider | None, claims: Mapping[str, Any]) -> dict[str, Any] | None:
    """Returns the claims that the provider's `domains` and `claims` depend on, if it has either."""
    if not (provider and (provider.settings.domains or provider.settings.claims)):
        return None
    kept: dict[str, Any] = {name: values_of(claims, name) for name in provider.settings.claims}
    return kept | {"email": provider.proven_email(claims), DOMAIN_KEY: provider.domain(claims)}


def _missing(user_id: str) -> Refusal:
    detail = f"the directory has no {for_log(user_id)}. If it is gone for good: authmw users delete"
    return Refusal(Reason.ACCOUNT_MISSING, detail)


@dataclass
class Admission:
    store: Store
    directory: AnyDirectory
    providers: Mapping[str, Provider]
    requires_second_factor: bool

    def remember(self, person: Person) -> None:
        """Stores what a refresh has said, by which the person's bearer tokens are judged."""
        if kept := claims_to_keep(self.providers.get(person.provider), person.claims):
            with self.store.writing() as db:
                if links.get(db, person.issuer, person.subject):
                    links.keep_claims(db, person.issuer, person.subject, kept)
                    links.change(db, person.issuer, person.subject, last_used_at=time.time())

    def look_up(
        self,
        user_id: str | None,
        *,
        link: tuple[str, str] | None = None,
        provider: str | None = None,
        passed_for: str | None = None,
        asks_code: bool = True,
        is_registered: bool = False,
        read: tuple[Resolved, Status] | None = None,
    ) -> AccountState:
        """Reads what `admit` needs to know. It blocks.

        `user_id` is the account that the proof names. If `link` (an issuer and a subject) opens an
        account, the caller is in that one instead. `provider` is where they signed in, if they did,
        and `passed_for` is the account whose second factor they have passed. Give `read` if the
        link and the account's status have been read already. `is_registered` is for a service
        account, whose user was in the app's directory when it was saved, and must still be.
        """
        needs_holder = asks_code and self.requires_second_factor
        guard, last, sources = None, None, [f"subject {link[1]}"] if link else []
        if read and user_id and (read[1].totp_secret or not needs_holder):
            found, opened, statuses, must_exist = read[0], user_id, {user_id: read[1]}, True
            guard = user_id if needs_holder else None
        else:
            with self.store.reading() as db:
                found = links.resolve(db, *link) if link else Resolved("", None, None)
                opened = found.chosen.user_id if found.chosen else user_id or ""
                on_the_way = filter(is_id, {user_id, opened, found.own and found.own.user_id})
                statuses = {each: accounts.status(db, each) for each in on_the_way if each}
                # A token or a strategy may name a user whom only the app has ever known.
                copy = statuses[opened].copy if opened in statuses else None
                must_exist = opened in statuses and bool(
                    provider
                    or found.chosen
                    or (is_registered and not self.directory.is_built_in)
                    or (copy and (copy.email or copy.provider))
                    or accounts.was_deleted(db, opened)
                )
                asks_holder = opened in statuses and (
                    needs_holder or (asks_code and passed_for != opened)
                )
                guard = second_factor.holder(db, opened) if asks_holder else None
                if link and found.chosen and not provider:
                    last = links.last_claims(db, *link)
            # Merges can lead to any other link or account, so a change to any of them counts.
            if found.is_merged or asks_holder:
                sources += "subject", "account"
        account = self.directory.recall(opened, statuses[opened].copy) if must_exist else None
        own = found.own or found.chosen
        section = self.providers.get(provider or (own.provider if own else ""))
        return AccountState(
            found,
            opened or None,
            account,
            section if section and (own is None or own.issuer in section.issuers) else None,
            disabled=next((each for each, its in statuses.items() if its.disabled), None),
            is_missing=must_exist and account is None,
            last_claims=last,
            owes_second_factor=passed_for != opened and guard not in (None, passed_for),
            must_enrol=needs_holder and guard is None and opened in statuses,
            email_is_proven=self.directory.proves_emails,
            sources=(*sources, *(f"account {each}" for each in statuses)),
            until=time.time() + self.directory.recall_for if must_exist else math.inf,
        )


def _check_domain(who: Identity, provider: Provider, state: AccountState) -> None:
    """Checks `domains`. An access token often has no email, and then the last sign-in counts."""
    is_session, proven = way_in(who).has_sign_in_claims, provider.domain(who.claims)
    link, account = state.found.own or state.found.chosen, state.account
    if proven or "email_verified" in who.claims or (is_session and isinstance(provider, OpenID)):
        provider.check_domain(proven)
    elif state.last_claims:
        provider.check_domain(state.last_claims[DOMAIN_KEY])
    elif link and is_email(link.label):
        provider.check_domain(domain_of(link.label))
    # A session with no email in its claims passed this check at sign-in. The account's email may
    # come from another provider, so it is checked only if this provider made the account.
    elif not is_session or (account and account.provider == provider.name):
        email = account.email if account and state.email_is_proven else None
        provider.check_domain(domain_of(email) if email else None)


def _check_claims(who: Identity, provider: Provider, last: dict[str, Any]) -> None:
    """Checks `claims`. Where an access token lacks one, its value at the last sign-in counts."""
    lacking = {name: value for name, value in last.items() if find(who.claims, name) is None}
    verified = "email" in lacking or bool(provider.proven_email(who.claims))
    provider.check_claims({**who.claims, **lacking}, verified=verified)
