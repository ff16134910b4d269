"""What a sign-in is decided from: what the person brought, what is stored, and the settings."""

import uuid
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from authmw.providers.base import Person, Provider
from authmw.records import Account
from authmw.settings.emails import fold
from authmw.store.accounts import Status
from authmw.store.emails import EmailRecord
from authmw.store.links import Link, Resolved


@dataclass(frozen=True, repr=False)
class SignIn:
    """A person whom a provider has proven, with what they have answered to our prompts so far."""

    person: Person
    invitation: str | None = None
    # The answers to `sign_in.fields`.
    fields: dict[str, str] = field(default_factory=dict)
    # The id of the account whose second factor the person has passed.
    passed_for: str | None = None
    # Whether the person says that the account's earlier ways in are theirs. It is None until they
    # have been asked.
    keeps_earlier: bool | None = None

    def to_dict(self) -> dict[str, Any]:
        """Returns the form in which a paused sign-in is stored.

        It leaves out `keeps_earlier`, which is applied at once and which older workers do not know.
        """
        return {name: value for name, value in asdict(self).items() if name != "keeps_earlier"}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "SignIn":
        return replace(cls(**data), person=Person(**data["person"]))


@dataclass(frozen=True, kw_only=True)
class Policy:
    """The settings that a sign-in's decision depends on."""

    providers: Mapping[str, Provider] = field(default_factory=dict)
    # True if accounts live in our table. In the app's directory, only the app changes emails.
    owns_accounts: bool = True
    # False if people can type their own email in the directory, as Django's users can.
    proves_emails: bool = True
    requires_second_factor: bool = False
    # The names of the fields that a person must fill in to sign up.
    field_names: Collection[str] = ()
    # The app's `base_url`, if personal tokens are on.
    tokens_for: str | None = None

    def is_keyed_by_email(self, provider: str) -> bool:
        """Whether that provider's subjects are emails, which can pass from person to person."""
        return provider in self.providers and self.providers[provider].keyed_by_email


@dataclass(frozen=True, repr=False)
class AccountFacts:
    account: Account
    status: Status = field(default_factory=Status)
    # The account's links, oldest first, without any that are pending.
    links: tuple[Link, ...] = ()
    email: EmailRecord = field(default_factory=EmailRecord)
    # The account whose second factor guards this one: itself, or one that it has absorbed.
    guard: str | None = None
    # For an account that an invitation made and nobody has used: whether the invitation has been
    # taken back. It is None for any other account.
    is_withdrawn: bool | None = None

    @property
    def id(self) -> str:
        return self.account.id


@dataclass(frozen=True, kw_only=True, repr=False)
class Facts:
    """The accounts that a person may have a claim on, with the strongest claim first."""

    # The person's own link, and the link that counts for them after merges.
    found: Resolved = field(default_factory=lambda: Resolved("", None, None))
    # The account that the person is invited to, or that they are linking a provider to.
    wanted: AccountFacts | None = None
    # The account that the person's link leads to. The link may be suspended.
    linked: AccountFacts | None = None
    # The account whose owner has confirmed the person's link by mail. The link waits for the
    # account's second factor.
    confirmed: AccountFacts | None = None
    # The account of an earlier sign-up by this person, whose worker died before it finished.
    unfinished: AccountFacts | None = None
    # The account that has the person's verified email.
    same_email: AccountFacts | None = None
    # For a mailed code: whether the app's own login has sessions in that account.
    has_own_login: bool = False
    # The person's subject, and any subjects that their issuer has merged with it.
    subjects: Collection[str] = ()
    # A link of theirs that no longer counts, and is to be removed.
    obsolete: Link | None = None
    # These hold the id of an account that the person's link leads to, if that account is disabled
    # or is missing from the directory.
    disabled: str | None = None
    missing: str | None = None
    # The id that a new account would get.
    new_id: str = field(default_factory=lambda: uuid.uuid4().hex)

    @property
    def leads_to(self) -> str | None:
        """The id of the account that the person has the strongest claim on."""
        claimed = self.wanted or self.linked or self.confirmed
        by_email = self.same_email.id if self.same_email else None
        return self.disabled or self.missing or (claimed.id if claimed else by_email)


def has_email(account: Account | None, email: str | None) -> bool:
    return bool(account and account.email and email and fold(account.email) == fold(email))
