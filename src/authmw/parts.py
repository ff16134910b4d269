"""Makes the parts that one settings object's steps, routes and commands share."""

import secrets
from functools import partial

from pydantic import SecretStr

from authmw.accounts.admission import Admission
from authmw.accounts.audit import AuditLog
from authmw.accounts.availability import Availability
from authmw.accounts.confirmations import Confirmations
from authmw.accounts.directory import AppDirectory, BuiltInDirectory
from authmw.accounts.facts import Policy
from authmw.accounts.failures import Failures
from authmw.accounts.invitations import Invitations
from authmw.accounts.mail import Mailer
from authmw.accounts.merging import Merges
from authmw.accounts.reading import Reader
from authmw.accounts.second_factor import SecondFactors
from authmw.accounts.sign_up import SignUps
from authmw.errors import ConfigurationError
from authmw.login.attempts import Attempts
from authmw.login.flow import Flow
from authmw.login.pauses import Pauses
from authmw.login.sign_in import SignIns
from authmw.providers import adapter_for
from authmw.sessions.lifecycle import Sessions
from authmw.sessions.refresh import Refresher
from authmw.settings import Settings
from authmw.settings.model import has_store
from authmw.settings.sign_in import SessionSettings
from authmw.store.changes import Changes
from authmw.store.database import Store
from authmw.support.hooks import Hooks
from authmw.support.keyring import Keyring
from authmw.support.process import shared
from authmw.tokens.issuing import PersonalTokens
from authmw.web.browser import Browser
from authmw.web.render import Pages
from authmw.web.site import Site
from authmw.webhooks.delivery import Delivery
from authmw.webhooks.events import Events


class Parts:
    """Each part is handed the other parts that it uses, and never this object."""

    def __init__(self, settings: Settings) -> None:
        # `shared` drops these parts when the original is freed, so they must hold only a copy.
        self.settings = settings = settings.model_copy()
        self.hooks = Hooks.of(settings.hooks)
        self.providers = {name: adapter_for(name, s) for name, s in settings.providers.items()}
        self.site = site = Site(settings)
        # Only sign-in encrypts anything, and it needs a secret_key. Otherwise a random key will do.
        self.keyring = Keyring(settings.secret_key or (SecretStr(secrets.token_hex()),), site.base)
        self.pages = Pages(settings, site)
        login_url = settings.sign_in.login_url
        self.browser = Browser(self.keyring, site, self.pages, login_url, settings.debug)
        self._make_store(settings)
        self._make_accounts(settings)
        self._make_sign_in(settings)
        self.tokens = PersonalTokens(self.store, site, settings.tokens) if settings.tokens else None
        self.events = Events(self.hooks, self.merges, self.sessions)
        self.delivery = Delivery(self.store, self.hooks)

    def _make_store(self, settings: Settings) -> None:
        url = settings.database_url.get_secret_value()
        self.store = store = Store(
            url, auto_migrate=settings.auto_migrate, keep_record=settings.activity.keep_for
        )
        self.changes = Changes(store)
        self.audit = AuditLog(self.hooks.audit)
        theirs = settings.directory
        self.directory = BuiltInDirectory(store) if theirs is None else AppDirectory(theirs, store)
        self.failures = Failures(store, self.directory)

    def _make_accounts(self, settings: Settings) -> None:
        store, keyring, limits, site = self.store, self.keyring, settings.limits, self.site
        self.policy = policy = Policy(
            providers=self.providers,
            owns_accounts=self.directory.is_built_in,
            proves_emails=self.directory.proves_emails,
            requires_second_factor=settings.sign_in.require_second_factor,
            field_names=settings.sign_in.fields,
            tokens_for=site.base if settings.tokens else None,
        )
        self.new_reader = partial(Reader, store, keyring, self.directory, policy)
        self.mailer = mailer = Mailer(
            store, limits, self.hooks, settings.mail, site.name, site.page
        )
        self.availability = Availability(store, limits, self.providers, self.hooks)
        self.second_factors = SecondFactors(store, keyring, limits, self.audit)
        self.invitations = Invitations(store, keyring, limits, self.directory, mailer)
        self.confirmations = Confirmations(
            store, keyring, limits, policy, self.new_reader, mailer, self.audit
        )
        logi_names = {name for name, each in settings.providers.items() if each.kind == "logi"}
        logi_names |= {name for name, each in settings.webhooks.items() if each.kind == "logi"}
        self.merges = Merges(store, self.audit, logi_names)
        self.admission = Admission(
            store, self.directory, self.providers, policy.requires_second_factor
        )

    def _make_sign_in(self, settings: Settings) -> None:
        store, keyring, limits = self.store, self.keyring, settings.limits
        self.sessions = Sessions(
            store, keyring, self.providers, self.audit, settings.sessions or SessionSettings()
        )
        self.refresher = Refresher(
            store, keyring, self.sessions, self.admission, self.new_reader, self.policy.tokens_for
        )
        self.attempts = Attempts(store, keyring, limits, self.providers)
        self.pauses = Pauses(store, keyring, limits, self.attempts)
        self.sign_ins = SignIns(
            store,
            self.policy,
            self.hooks,
            self.audit,
            self.failures,
            self.new_reader,
            self.availability,
            self.confirmations,
            self.merges,
            SignUps(store, self.directory, self.hooks, self.policy),
            self.sessions,
            self.pauses,
        )
        self.flow = Flow(
            self.providers,
            self.availability,
            self.invitations,
            self.sign_ins,
            self.attempts,
        )


def parts_of(settings: Settings) -> Parts:
    if not has_store(settings):
        raise ConfigurationError(
            "Nothing in these settings uses the database, so a change there would have no effect. "
            "Providers, sessions, webhooks and registered_only issuers with no subjects use it."
        )
    return shared(settings, Parts)
