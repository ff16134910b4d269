"""Reads and changes people's accounts, for admins and for the app."""

import contextlib
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, TypeVar

from sqlalchemy import Connection

from authmw.accounts import emails, invitations, linking, second_factor
from authmw.accounts.audit import turned
from authmw.accounts.decision import decide_admin_link
from authmw.accounts.effects import Effect, apply_all
from authmw.accounts.limits import lease
from authmw.accounts.reading import has_been_used
from authmw.errors import ConfigurationError, Invalid
from authmw.manage import starting
from authmw.manage.base import Manager
from authmw.manage.naming import (
    describes_someone,
    id_even_if_gone,
    id_of,
    known_id,
    whom,
)
from authmw.parts import Parts
from authmw.records import Account
from authmw.settings.emails import fold, is_email
from authmw.settings.model import has_sessions
from authmw.store import accounts, links, pending, search, sessions, tokens
from authmw.store import emails as stored_emails
from authmw.store.database import after_commit, lock
from authmw.store.links import Link
from authmw.support.reasons import Outage, Refusal, for_log
from authmw.support.text import is_id, one_line

_Response = TypeVar("_Response")


@dataclass(frozen=True)
class SessionInfo:
    """A live session. `address` is the browser's IP address, and times are in Unix seconds."""

    provider: str
    agent: str | None
    address: str | None
    created_at: float
    seen_at: float


class Accounts(Manager):
    """Reads and changes people's accounts.

    Except in `get` and `start_session`, a `user_id` may also be the account's email. A change to
    someone unknown raises `Invalid`, unless the app has user ids that authmw cannot list.
    """

    def get(self, user_id: str) -> Account | None:
        """Returns the account with this id, or None."""
        return self._parts.directory.get(user_id) if is_id(user_id) else None

    def find(self, email: str) -> Account | None:
        """Returns the account with this email, or None."""
        return self._parts.directory.find_by_email(email) if is_email(email) else None

    def search(self, text: str = "", offset: int = 0, limit: int = 50) -> list[Account]:
        """Finds accounts by part of an email, name, id or provider's login, newest first."""
        text = one_line(text, 255) or ""
        found = search.find(self._store, text, offset, limit)
        # The app's directory also has people who have never signed in through us.
        exact = None if found or offset else self.find(text) or self.get(text)
        return [exact] if exact else found

    def links(self, user_id: str) -> list[Link]:
        """Lists the provider accounts that are linked to this account."""
        return self._links(id_of(self._parts, user_id))

    def sessions(self, user_id: str) -> list[SessionInfo]:
        """Lists the account's live sessions."""
        user_id = id_of(self._parts, user_id)
        with self._store.reading() as db:
            live = sessions.of_accounts(db, links.merged_accounts(db, user_id))
        return [SessionInfo(*(getattr(s, f.name) for f in fields(SessionInfo))) for s in live]

    def is_disabled(self, user_id: str) -> bool:
        """Whether the account has been disabled."""
        user_id = id_of(self._parts, user_id)
        with self._store.reading() as db:
            return accounts.status(db, user_id).disabled

    def has_second_factor(self, user_id: str) -> bool:
        """Whether the account has a second factor."""
        user_id = id_of(self._parts, user_id)
        return self._parts.second_factors.is_enrolled(user_id)

    def is_social_only(self, user_id: str) -> bool:
        """Whether the account has links, and `hooks.has_password` knows of no password."""
        user_id = id_of(self._parts, user_id)
        return bool(self._links(user_id)) and not self._parts.hooks.has_password(user_id)

    def resolve(self, issuer: str, subject: str) -> tuple[str, str | None]:
        """Returns a stored subject's canonical subject and `user_id`, after any merges."""
        if not (is_id(issuer) and is_id(subject)):
            return subject, None
        with self._store.reading() as db:
            found = links.resolve(db, issuer, subject)
        return found.canonical, found.chosen.user_id if found.chosen else None

    def unlink(self, user_id: str, issuer: str, subject: str) -> None:
        """Removes a link, even the account's last one, and ends the link's sessions."""
        user_id = known_id(self._parts, user_id)
        named = [k for k in self._links(user_id) if (k.issuer, k.subject) == (issuer, subject)]
        if not named:
            raise Invalid({"subject": "The account has no such link."})
        account = whom(self._parts, user_id)
        with self._locked(user_id) as db:
            ended = links.remove(db, named[0])
            what = f"unlinked {named[0].provider} {for_log(subject)} from"
            self._record(db, what, account, **linking.about(named[0]))
        self._parts.sessions.revoke(ended)

    def link(self, user_id: str, provider: str, subject: str) -> None:
        """Lets that provider's subject sign in to this account.

        If the provider has several `tenants`, write the subject as TENANT/SUBJECT.
        """
        parts, account = self._parts, self._existing(user_id)
        if (section := parts.providers.get(provider)) is None:
            raise Invalid({"provider": f"Choose one of: {', '.join(parts.providers)}."})
        named = linking.issuer_and_subject(section, subject) if is_id(subject) else ("", "")
        if named is None:
            raise Invalid({"subject": "Write it as TENANT/SUBJECT, with an id from tenants."})
        issuer, subject = named
        if not is_id(subject) or (section.keyed_by_email and not is_email(subject)):
            raise Invalid({"subject": "Give the id by which the provider knows them."})
        subject = fold(subject) if section.keyed_by_email else subject
        link = Link(issuer, subject, account.id, provider, subject)
        try:
            with parts.new_reader().locked(account.id) as (db, found):
                if found is None:
                    raise Invalid({"user_id": "There is no such account."})
                self._apply(db, decide_admin_link(link, found, parts.policy))
                what = f"linked {provider} {for_log(subject)} to"
                self._record(db, what, account, **linking.about(link))
        except Outage:
            raise
        except Refusal as refusal:
            raise Invalid({"subject": f"It cannot be linked: {refusal.detail}."}) from None

    def set_email(self, user_id: str, email: str) -> None:
        """Changes the email. Whoever has this mailbox can then get into the account.

        The old email becomes free for someone else.
        """
        if not self._parts.directory.is_built_in:
            raise Invalid({"email": "Your own directory has the emails. Change it there."})
        user_id = self._existing(user_id).id
        _check_email(email)
        with self._parts.new_reader().locked(user_id) as (db, found):
            holder = accounts.find_by_email(db, email)
            if found is None:
                raise Invalid({"user_id": "There is no such account."})
            if holder and holder.id != user_id:
                raise Invalid({"email": "Another account has this email."})
            self._apply(db, emails.move(found, email, stored_emails.BY_HAND, self._parts.policy))
            before, after = {"email": found.account.email}, {"email": email}
            self._record(db, "set the email of", Account(id=user_id), before=before, after=after)

    def sign_out_everyone(self, *, revoke_tokens: bool = False) -> None:
        """Ends every session of every account at once, and returns when their rows are deleted.

        Personal tokens go on working, unless `revoke_tokens` is true.
        """
        with self._store.writing() as db:
            cutoff = sessions.end_all(db)
            self._changed(db, "signed everyone out")
            # These calls are made even if the audit hook raises.
            if revoke_tokens:
                after_commit(db, self._revoke_every_token)
            revoke = self._parts.sessions.revoke
            after_commit(db, lambda: revoke(sessions.delete_before(self._store, cutoff)))

    def sign_out(self, user_id: str, *, revoke_tokens: bool = False) -> None:
        """Ends all of the account's sessions, and with `revoke_tokens` its personal tokens too."""
        user_id = known_id(self._parts, user_id)
        account = whom(self._parts, user_id)
        with self._locked(user_id) as db:
            merged = links.merged_accounts(db, user_id)
            ended = sessions.end_of_accounts(db, merged)
            revoked = revoke_tokens and tokens.revoke_of_accounts(db, merged)
            what = "revoked the tokens of and signed out" if revoked else "signed out"
            self._record(db, what, account)
        self._parts.sessions.revoke(ended)

    def disable(self, user_id: str) -> None:
        """Stops sessions, sign-in, and every token or strategy that leads to this `user_id`."""
        user_id = known_id(self._parts, user_id)
        account = whom(self._parts, user_id)
        with self._locked(user_id) as db:
            was_disabled = accounts.status(db, user_id).disabled
            accounts.change(db, user_id, disabled=True)
            invitations.revoke(db, user_id)
            # Paused sign-ins are kept, so that the person is told why they are refused. `enable`
            # cancels any that are left.
            merged = links.merged_accounts(db, user_id)
            ended = sessions.end_of_accounts(db, merged, keep_pending=True)
            if not was_disabled:
                self._record(db, "disabled", account, **turned("disabled", on=True))
        self._parts.sessions.revoke(ended)

    def delete(self, user_id: str) -> None:
        """Removes the account with its links, sessions, tokens, second factor and invitations.

        A user in your own directory is yours to delete, before or after this. If that user is
        disabled, their id stays disabled.
        """
        user_id = id_even_if_gone(self._parts, user_id) or known_id(self._parts, user_id)
        listed = self.get(user_id)
        with self._locked(user_id) as db:
            status = accounts.status(db, user_id)
            has_data = describes_someone(status.copy) or links.of_account(db, user_id)
            if has_data or not accounts.was_deleted(db, user_id):
                was = listed or status.copy or Account(id=user_id)
                who = {"email": was.email, "name": was.name}
                what = f"deleted {for_log(was.email or user_id)}"
                self._changed(db, what, user_id=user_id, before=who, **who)
            second_factor.pass_to_survivor(db, user_id)
            merged = links.merged_accounts(db, user_id)
            ended = sessions.end_of_accounts(db, merged)
            tokens.revoke_of_accounts(db, merged)
            ended += links.remove_all(db, user_id)
            second_factor.remove_own(db, user_id)
            invitations.revoke(db, user_id)
            invitations.forget_origin(db, user_id)
            stored_emails.forget(db, user_id)
            accounts.remove(db, user_id)
            accounts.mark_deleted(db, user_id)
            if status.disabled and self._parts.settings.directory is not None:
                accounts.change(db, user_id, disabled=True)
        self._parts.sessions.revoke(ended)

    def enable(self, user_id: str) -> None:
        """Lets a disabled account in again."""
        user_id = id_even_if_gone(self._parts, user_id) or known_id(self._parts, user_id)
        account = whom(self._parts, user_id)
        with self._locked(user_id) as db:
            if not accounts.status(db, user_id).disabled:
                return
            pending.cancel(db, [pending.of_account(user_id)])
            accounts.change(db, user_id, disabled=False)
            self._record(db, "enabled", account, **turned("disabled", on=False))

    def reset_second_factor(self, user_id: str) -> None:
        """Removes the account's second factor."""
        user_id = known_id(self._parts, user_id)
        account = whom(self._parts, user_id)
        with self._store.writing() as db:
            if second_factor.remove(db, user_id):
                change = turned("second_factor", on=False)
                self._record(db, "removed the second factor of", account, **change)

    def invite(self, email: str, name: str | None = None) -> str | None:
        """Mails an invitation to the account with this email, making the account if need be.

        With no `[mail]` the link is returned, for you to pass on.
        """
        parts = self._signing_in()
        _check_email(email)
        with lease(self._store, fold(email)):
            known = self.find(email)
            reader = parts.new_reader()
            found = known and reader.read(partial(reader.account, user_id=known.id))
            if found and not emails.opens(email, found):
                advice = "Give the account that has it another email first."
                raise Invalid({"email": f"The provider has given it to someone new. {advice}"})
            wanted = Account(id=uuid.uuid4().hex, email=email, name=one_line(name))
            account = known or parts.directory.create(wanted)
            # This is cleared at the commit, so that an audit hook which raises undoes nothing.
            to_undo = [] if known else [account.id]
            try:
                with parts.invitations.sending(account, is_new=not known) as (db, link):
                    after_commit(db, to_undo.clear)
                    self._record(db, "invited", account)
            except Exception:
                if to_undo:
                    parts.directory.delete(account.id)
                raise
        return link

    def is_invited(self, user_id: str) -> bool:
        """Whether the account has an invitation that can still be used."""
        user_id = id_of(self._parts, user_id)
        with self._store.reading() as db:
            return invitations.is_open(db, user_id)

    def revoke_invitation(self, user_id: str) -> None:
        """Makes the invitation's link stop working.

        If the invitation made the account and nobody has used it, its person is then treated as if
        they had never been invited. The account itself stays until you `delete` it. In authmw's
        own table it has then given up its email, so a second call with that email raises `Invalid`.
        A disabled account is left as it is, so that its person stays out.
        """
        user_id = known_id(self._parts, user_id)
        with self._locked(user_id) as db:
            status, was_open = accounts.status(db, user_id), invitations.is_open(db, user_id)
            invitations.revoke(db, user_id)
            is_unused = invitations.is_withdrawn(db, user_id) is False and not status.disabled
            if is_unused := is_unused and not has_been_used(db, user_id):
                invitations.withdraw(db, user_id, owns_accounts=self._parts.policy.owns_accounts)
            if was_open or is_unused:
                email = status.copy.email if status.copy else None
                what = f"took back the invitation of {for_log(email or user_id)}"
                self._changed(db, what, user_id=user_id, email=email)

    def start_session(
        self,
        request: object,
        response: _Response,
        user_id: str,
        *,
        next: str | None = None,
        email: str | None = None,
        name: str | None = None,
    ) -> _Response:
        """Starts a session for someone whom your own login has proven.

        It turns your framework's `response` into a redirect to `next`, or first to the second
        factor. Without a directory of your own, an unknown `user_id` gets an account with `name`
        and `email`, which you must have proven. A known one takes `email` as its new email, once
        the person is admitted.

        Raises `Refused` for someone who is disabled or denied.
        """
        parts = self._signing_in()
        starting.start_session(parts, request, response, user_id, next=next, email=email, name=name)
        return response

    @contextlib.contextmanager
    def _locked(self, user_id: str) -> Iterator[Connection]:
        """Opens a transaction that holds the account's lock."""
        with self._store.writing() as db:
            lock(db, f"account {user_id}")
            yield db

    def _revoke_every_token(self) -> None:
        tokens.revoke_all(self._store)
        with self._store.writing() as db:
            self._changed(db, "revoked every token")

    def _links(self, user_id: str) -> list[Link]:
        with self._store.reading() as db:
            return links.of_account(db, user_id)

    def _existing(self, user_id: str) -> Account:
        if (account := self.get(id_of(self._parts, user_id))) is None:
            raise Invalid({"user_id": "There is no such account."})
        return account

    def _apply(self, db: Connection, effects: Iterable[Effect]) -> None:
        """Stores the effects, and records all but a new link, which is the caller's own change."""
        events = (replace(e, **self._by) for e in apply_all(db, effects) if e.kind != "link")
        self._parts.audit.record_all(db, events)

    def _record(self, db: Connection, what: str, account: Account, **about: Any) -> None:
        """Records a change. `what` is a sentence that the account's email or id completes."""
        if not describes_someone(account):
            account = accounts.get(db, account.id) or account
        about |= {"user_id": account.id, "email": account.email, "name": account.name}
        self._changed(db, f"{what} {for_log(account.email or account.id)}", **about)

    def _signing_in(self) -> Parts:
        if not has_sessions(self._parts.settings):
            raise ConfigurationError("Sign-in is off. Add [providers.NAME], or [sessions].")
        return self._parts


def _check_email(email: object) -> None:
    if not is_email(email):
        raise Invalid({"email": "Enter an email address such as you@example.com."})
