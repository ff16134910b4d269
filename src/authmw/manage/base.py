"""What the management classes share."""

from authmw.accounts.services import Services
from authmw.core.process import shared
from authmw.core.reasons import Reason
from authmw.core.text import one_line
from authmw.errors import ConfigurationError
from authmw.settings import Settings
from authmw.settings.model import has_store


def services_of(settings: Settings) -> Services:
    if not has_store(settings):
        raise ConfigurationError(
            "Nothing in these settings uses the database, so a change there would have no effect. "
            "Providers, sessions, webhooks and registered_only issuers with no subjects use it."
        )
    return shared(settings, Services)


class Manager:
    def __init__(self, settings: Settings | None = None, *, actor: str = "api") -> None:
        """`actor` is who the record of changes will name."""
        self._services = services_of(Settings() if settings is None else settings)
        self._store = self._services.store
        self._actor = one_line(actor)

    def _changed(self, what: str, **about: str | None) -> None:
        self._services.record("admin", Reason.ADMIN_CHANGE, what, None, actor=self._actor, **about)
