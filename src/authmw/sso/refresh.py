"""Asks a provider, when its access token has expired, whether the grant still stands."""

import time

from authmw.accounts.services import Services
from authmw.core.log import logger
from authmw.errors import Unavailable
from authmw.providers.openid import OpenID, refresh_in
from authmw.sso.sessions import announce_end
from authmw.store import sessions
from authmw.store.sessions import Session

# Longer than a refresh can take, so that no second worker redeems the same token meanwhile.
RETRY_IN = 60
# After a failure this process leaves the provider alone, so that an outage slows few requests.
PAUSE = 10


class Refresher:
    def __init__(self, services: Services) -> None:
        self._services = services
        self._paused_until: dict[str, float] = {}

    def refresh(self, due: Session) -> bool:
        """False if the session is over. One caller across all workers asks; the rest go on."""
        services, store = self._services, self._services.store
        provider = services.providers[due.provider]
        paused = time.monotonic() < self._paused_until.get(due.provider, float("-inf"))
        if paused or not isinstance(provider, OpenID):
            return True
        with store.writing() as db:
            session = sessions.claim_refresh(db, due.id, RETRY_IN)
        if session is None:
            return True
        kept = services.keyring.unseal(session.tokens)
        try:
            tokens = kept and provider.refresh(kept["refresh_token"], session.subject)
        except Unavailable as error:
            self._paused_until[due.provider] = time.monotonic() + PAUSE
            logger.warning("providers.%s: a session goes on unrefreshed: %s", due.provider, error)
            return True
        if not tokens:
            with store.writing() as db:
                sessions.end(db, session.id)
            why = "the grant was revoked" if kept else "no secret_key opens its refresh token"
            announce_end(services, session, why)
            return False
        kept |= provider.worth_keeping(tokens)
        sealed, due_at = services.keyring.seal(kept), time.time() + refresh_in(tokens)
        with store.writing() as db:
            alive = sessions.change(db, session.id, tokens=sealed, refresh_at=due_at)
        if not alive:  # A logout came between, and revoked only the old token.
            provider.revoke(kept["refresh_token"])
        return alive
