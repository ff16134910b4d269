"""Takes someone whom a provider has proven to their session: it reads, decides, then writes.

Browsers, the sign-up API and the app's own login all come through here. After a prompt, such as
the one for a second factor, everything is read and decided afresh.
"""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from sqlalchemy import Connection

from authmw.accounts.audit import AuditLog
from authmw.accounts.availability import Availability
from authmw.accounts.confirmations import Confirmations
from authmw.accounts.decision import Decision, Outcome, decide, decide_link, identity_of
from authmw.accounts.effects import apply_all
from authmw.accounts.facts import Facts, Policy, SignIn
from authmw.accounts.failures import Failures, Trying
from authmw.accounts.limits import lease
from authmw.accounts.merging import Merges
from authmw.accounts.reading import NotAsked, Reader, lock_accounts, read_locked
from authmw.accounts.sign_up import SignUps, why_not_finish
from authmw.login.current import still_signed_in
from authmw.login.pauses import Pauses
from authmw.providers.base import Person
from authmw.providers.mailbox import Mailbox
from authmw.records import Account
from authmw.sessions.lifecycle import Sessions
from authmw.settings.emails import fold
from authmw.settings.provider import OWN_LOGIN
from authmw.store.database import Store
from authmw.support.hooks import Hooks
from authmw.support.reasons import Outage, Reason, Refusal, for_log
from authmw.web.page import PageRequest


@dataclass(frozen=True, repr=False)
class Completed:
    decision: Decision
    # The URL that a browser goes to next.
    url: str = ""
    # What `hooks.provision` returned for a new account.
    provisioned: Any = None


@dataclass
class SignIns:
    store: Store
    policy: Policy
    hooks: Hooks
    audit: AuditLog
    failures: Failures
    new_reader: Callable[[], Reader]
    availability: Availability
    confirmations: Confirmations
    merges: Merges
    sign_ups: SignUps
    sessions: Sessions
    pauses: Pauses

    def complete(self, page: PageRequest, sign_in: SignIn, back_to: str | None) -> Completed:
        """Starts the browser's session, or pauses for a prompt. Raises a Refusal.

        `back_to` is the page that the browser wanted. It is None for the sign-up API, which gets
        only the decision.
        """
        person, provisioned, cookie, pause = sign_in.person, None, None, None
        page.trying = Trying.of(person)
        self.merges.follow_claim(person)
        with contextlib.ExitStack() as leases:
            reader, facts = self._read(sign_in, leases)
            page.trying = Trying.of(person, facts.leads_to)
            first = decide(sign_in, facts, self.policy)
            veto = self._veto(page, person, first)
            new = None if veto else first.creates
            if new and self.sign_ups.involves_the_app:
                facts, provisioned = self.sign_ups.prepare(person, new, facts)
            with self.store.writing() as db:
                if new:
                    decision = self._decide_sign_up(db, sign_in, facts)
                else:
                    decision = self._decide_again(db, reader, sign_in, facts, first, veto)
                self.audit.record_all(db, apply_all(db, decision.effects), page.request)
                if decision.outcome is Outcome.SIGNED_IN:
                    identity = identity_of(person, decision.account, self.policy)
                    if back_to is not None:
                        cookie = self.sessions.start(db, page, sign_in, identity)
                    how = "by the sign-up API" if back_to is None else ""
                    self._record(db, page, person, decision.account, how)
                elif back_to is not None and decision.is_prompt:
                    pause = self.pauses.add_for_browser(db, sign_in, decision, back_to)
        if isinstance(decision.outcome, Refusal):
            raise decision.outcome
        if decision.outcome is Outcome.ASK_OWNER and decision.account:
            wanted = "" if back_to == page.site.home else back_to
            raise self.confirmations.ask_owner(page.request, decision.account, person, wanted)
        if cookie:
            page.cookies.append(cookie)
        url = self.pauses.url_of(page, pause) if pause else page.site.absolute(back_to or "")
        return Completed(decision, url, provisioned)

    def still_asks(
        self, page: PageRequest, sign_in: SignIn, prompt: Outcome, user_id: str
    ) -> Decision | None:
        """Returns the decision if the sign-in would still pause at this prompt. It only reads."""
        reader = self.new_reader()
        facts = reader.read(partial(reader.facts, sign_in=sign_in))
        decision = decide(sign_in, facts, self.policy)
        is_same = decision.outcome is prompt and decision.account and decision.account.id == user_id
        return decision if is_same and not self._veto(page, sign_in.person, decision) else None

    def link(self, page: PageRequest, person: Person, user_id: str) -> None:
        """Links the person's provider to the account that this browser is signed in to."""
        page.trying, reader = Trying.of(person, user_id), self.new_reader()
        read = partial(reader.facts, sign_in=SignIn(person), link_to=user_id)
        facts = reader.read(read)
        veto = self._veto(page, person, decide_link(person, facts, self.policy, by_mail=False))
        with still_signed_in(page, self.sessions, facts) as (db, login):
            # If the facts cannot be read again here, the first ones will do, because AddLink itself
            # refuses a link that is taken. Their accounts are locked either way.
            with contextlib.suppress(NotAsked):
                facts = read_locked(db, facts, read)
            by_mail = isinstance(self.policy.providers.get(login.provider), Mailbox)
            decision = decide_link(person, facts, self.policy, by_mail=by_mail, veto=veto)
            self.audit.record_all(db, apply_all(db, decision.effects), page.request)
        if isinstance(decision.outcome, Refusal):
            raise decision.outcome

    def _record(
        self, db: Connection, page: PageRequest, person: Person, account: Account | None, how: str
    ) -> None:
        about = {"provider": person.provider, "issuer": person.issuer, "subject": person.subject}
        whom = account and {"user_id": account.id, "email": account.email, "name": account.name}
        self.audit.record(db, "sign_in", Reason.SIGNED_IN, how, page.request, **about, **whom or {})

    def _read(self, sign_in: SignIn, leases: contextlib.ExitStack) -> tuple[Reader, Facts]:
        """Reads the facts. For someone with no account, it leases their subject and email.

        Of two first sign-ins at once, the second then waits, and sees the account that the first
        one made.
        """
        person, reader = sign_in.person, self.new_reader()
        facts = reader.read(partial(reader.facts, sign_in=sign_in))
        if facts.wanted or facts.linked or person.provider == OWN_LOGIN:
            return reader, facts
        names = f"{person.issuer} {person.subject}", fold(person.proven_email or "")
        for name in filter(None, names):
            leases.enter_context(lease(self.store, name))
        reader = self.new_reader()
        return reader, reader.read(partial(reader.facts, sign_in=sign_in))

    def _veto(self, page: PageRequest, person: Person, decision: Decision) -> Refusal | None:
        """Returns any refusal: the decision's own, or one from the provider's switch or a hook."""
        if isinstance(decision.outcome, Refusal):
            return decision.outcome
        try:
            if person.provider != OWN_LOGIN:
                self.availability.check_offered(page.request, person.provider, decision.identity)
        except Outage:
            raise
        except Refusal as refusal:
            return refusal
        if decision.identity and self.hooks.allow_sign_in(decision.identity):
            return None
        detail = f"hooks.allow_sign_in refused {for_log(person.subject)}"
        return Refusal(Reason.ACCESS_DENIED, detail)

    def _decide_sign_up(self, db: Connection, sign_in: SignIn, facts: Facts) -> Decision:
        """Decides a sign-up again, now that any account which it has begun is locked.

        The other facts need no second reading, since storing a link or an email that has been taken
        meanwhile is refused.
        """
        lock_accounts(db, facts)
        begun = facts.unfinished
        veto = why_not_finish(db, sign_in.person, begun.id) if begun else None
        return decide(sign_in, facts, self.policy, veto)

    def _decide_again(
        self,
        db: Connection,
        reader: Reader,
        sign_in: SignIn,
        facts: Facts,
        first: Decision,
        veto: Refusal | None,
    ) -> Decision:
        """Locks the accounts, then reads and decides again.

        It refuses a sign-in that now leads to another account, since the hooks were not asked about
        that one.
        """
        # NotAsked means that the facts now name another of the app's users, so it is refused below.
        with contextlib.suppress(NotAsked):
            facts = read_locked(db, facts, partial(reader.facts, sign_in=sign_in))
            decision = decide(sign_in, facts, self.policy, veto)
            if isinstance(decision.outcome, Refusal) or _way_of(decision) == _way_of(first):
                return decision
        if first.account and not veto and reader.account(db, first.account.id) is None:
            detail = f"{for_log(first.account.id)} has just been deleted"
            return Decision(Refusal(Reason.ACCOUNT_MISSING, detail))
        detail = "their link or their account changed while the sign-in was under way"
        return Decision(veto or Refusal(Reason.ACCESS_DENIED, detail))


def _way_of(decision: Decision) -> tuple[object, ...]:
    """Returns which account a decision leads to, and whether the person is let into it."""
    account, identity = decision.account, decision.identity
    is_asking = decision.outcome is Outcome.ASK_OWNER
    return account and account.id, identity and identity.user_id, is_asking
