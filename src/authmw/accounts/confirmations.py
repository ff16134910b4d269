"""Asks an account's owner, by mail, whether a new sign-in may be linked to it."""

import secrets
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial

from authmw.accounts import emails, invitations, linking
from authmw.accounts.audit import AuditLog
from authmw.accounts.facts import AccountFacts, Policy
from authmw.accounts.linking import CONFIRMED, link_for, link_key
from authmw.accounts.mail import MailDown, Mailer
from authmw.accounts.reading import Reader
from authmw.pipeline.request import Request
from authmw.providers.base import Person
from authmw.records import Account
from authmw.settings.sign_in import LimitSettings
from authmw.store import links, pending
from authmw.store.database import Store
from authmw.store.links import Link
from authmw.store.tickets import Tickets
from authmw.support.keyring import Keyring
from authmw.support.reasons import Reason, Refusal, for_log
from authmw.support.text import with_query

# A longer `next` is left out of the mail, whose link must fit on one line.
MAX_NEXT = 200
_CONFIRMATIONS = Tickets("confirmation")
_CONFIRM = """\
Someone signed in to {app} with the {provider} account "{label}", and asked to link it \
to your account.

If that was you, open this page to confirm it:

{url}

If it was not you, ignore this mail. Nothing has been linked.
"""


@dataclass
class Confirmations:
    store: Store
    keyring: Keyring
    limits: LimitSettings
    policy: Policy
    new_reader: Callable[[], Reader]
    mailer: Mailer
    audit: AuditLog

    def ask_owner(
        self, request: Request, account: Account, person: Person, back_to: str | None
    ) -> Refusal:
        """Mails the account's owner, and returns the refusal to show the person who signed in.

        `back_to` is None for the sign-up API, and "" for a browser that wants no particular page.
        """
        if not (self.mailer.settings and account.email):
            return self._cannot_ask(account)
        token = secrets.token_urlsafe(32)
        data = self.keyring.seal([account.email, asdict(link_for(person, account.id))])
        provider, app = self.policy.providers[person.provider].label, self.mailer.app_name
        wanted = back_to if len(back_to or "") <= MAX_NEXT else None
        url = with_query(self.mailer.url_of("confirm"), next=wanted, token=token)
        text = _CONFIRM.format(app=app, provider=provider, label=person.label, url=url)
        # Send the mail before storing the token. Sending is rate-limited, so a stranger cannot fill
        # the table with tokens.
        try:
            self.mailer.send(account.email, f"Link {provider} to your {app} account", text, request)
        except Refusal as refusal:
            if refusal.reason is not Reason.MAIL_REFUSED:
                raise
            if back_to is None:
                raise MailDown(refusal.detail) from None
            instead = self._cannot_ask(account)
            return instead.with_detail(f"{instead.detail}: {refusal.detail}")
        with self.store.writing() as db:
            _CONFIRMATIONS.put(db, token, self.limits.confirmation_ttl, data)
        return Refusal(Reason.ACCOUNT_LINK_CONFIRMATION_REQUIRED, f"mailed {for_log(account.id)}")

    def _cannot_ask(self, account: Account) -> Refusal:
        detail = f"{for_log(account.id)}, and no mail can ask its owner"
        explanation = None
        with self.store.reading() as db:
            is_withdrawn = invitations.is_withdrawn(db, account.id)
            if is_withdrawn:
                detail += ". Invite them again, or delete that user from the directory"
                explanation = (
                    "Your invitation was taken back. Ask whoever runs the app for a new one."
                )
            elif is_withdrawn is not None or invitations.is_open(db, account.id):
                explanation = (
                    "Open the invitation link that you were given, and sign in from there. If you "
                    "have none, or it no longer works, ask whoever runs the app for a new one."
                )
        return Refusal(Reason.ACCOUNT_EXISTS, detail, explanation=explanation)

    def awaiting_confirmation(self, token: str) -> tuple[Link, tuple[Link, ...]]:
        """Returns the link that a mail asked about, and the earlier links for the owner to review.

        There are none to review once the account's email has been proven by mail.
        """
        link, email = self._asked(token)
        reader = self.new_reader()
        target = self._checked(reader.read(partial(reader.account, user_id=link.user_id)), email)
        return link, () if target.status.mail_proven else target.links

    def confirm(self, request: Request, token: str, *, keep_earlier: bool) -> tuple[Link, bool]:
        """Accepts the owner's confirmation. Returns the link, and whether it has been made.

        If the account has a second factor, the link waits for a sign-in that passes it. A link also
        lets bearer tokens in, and nothing asks those for a code.
        """
        link, email = self._asked(token)
        with self.new_reader().locked(link.user_id) as (db, found):
            target = self._checked(found, email)
            if _CONFIRMATIONS.take(db, token) is None:
                raise Refusal(Reason.MAIL_LINK_INVALID)
            if not links.resolve(db, link.issuer, link.subject).chosen:
                emails.check_no_other_subject(link.issuer, link.subject, target, self.policy)
            keeps = keep_earlier or not target.links
            events = [linking.prove_email(db, target.id, keeps_earlier=keeps)]
            if target.guard:
                name, ttl = link_key(link.issuer, link.subject), self.limits.confirmation_ttl
                CONFIRMED.take(db, name)
                CONFIRMED.put(db, name, ttl, self.keyring.seal([target.id, email]))
                pending.watch(db, CONFIRMED, name, ttl, [pending.of_account(target.id)])
            else:
                linking.attach(db, link)
                events.append(linking.linked(link, "confirmed by mail"))
            self.audit.record_all(db, filter(None, events), request)
        return link, not target.guard

    def _asked(self, token: str) -> tuple[Link, str]:
        """Returns the link that a mail asked about, and the email that the mail went to."""
        with self.store.reading() as db:
            email, fields = self.keyring.unseal(_CONFIRMATIONS.peek(db, token)) or ("", None)
        if fields is None:
            raise Refusal(Reason.MAIL_LINK_INVALID)
        return Link(**fields), email

    def _checked(self, target: AccountFacts | None, email: str) -> AccountFacts:
        if target is None or target.account.email != email:
            raise Refusal(Reason.MAIL_LINK_INVALID, "the account is gone, or has another email")
        emails.check_opens(target, self.policy)
        return target
