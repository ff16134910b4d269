"""People's personal tokens."""

from collections.abc import Iterable
from datetime import timedelta

from authmw.errors import ConfigurationError, Invalid
from authmw.manage.base import Manager
from authmw.manage.naming import id_of
from authmw.settings import Settings
from authmw.store import accounts, links, tokens
from authmw.store.database import lock
from authmw.support.reasons import for_log
from authmw.support.text import is_id
from authmw.tokens.issuing import PersonalToken, described


class Tokens(Manager):
    """Makes, lists and revokes personal tokens. A `user_id` may also be the account's email."""

    def __init__(
        self,
        settings: Settings | None = None,
        *,
        actor: str = "api",
        actor_id: str | None = None,
        address: str | None = None,
    ) -> None:
        """The record will name `actor` for each change, with their user id and IP address."""
        super().__init__(settings, actor=actor, actor_id=actor_id, address=address)
        if self._parts.tokens is None:
            raise ConfigurationError("Personal tokens are off. Add [tokens] to the settings.")
        self._tokens = self._parts.tokens

    def create(
        self,
        user_id: str,
        name: str,
        *,
        scopes: Iterable[str] = (),
        lifetime: int | str | timedelta | None = None,
        read_only: bool = False,
        host: str | None = None,
    ) -> PersonalToken:
        """Makes a token, and returns its record. No later record has the `secret`.

        The token follows the link that the person last signed in with. `lifetime` is seconds or a
        time such as "30d", and `tokens.max_lifetime` by default. This checks no sign-in, so never
        call it for a caller who came with a token. Raises `Invalid`.
        """
        terms = self._tokens.terms(name, scopes, lifetime, read_only, host)
        user_id = id_of(self._parts, user_id)
        account = self._parts.directory.get(user_id)
        with self._store.writing() as db:
            lock(db, f"account {user_id}")
            status = accounts.status(db, user_id)
            if account is None or (self._parts.policy.owns_accounts and status.copy is None):
                raise Invalid({"user_id": f"No account has the email or id {for_log(user_id)}."})
            if status.disabled:
                raise Invalid({"user_id": "The account is disabled."})
            mine = links.of_account(db, user_id)
            link = max(mine, key=lambda k: (k.state == "active", k.last_used_at or 0), default=None)
            made = self._tokens.create(db, user_id, link, terms)
            self._changed(db, user_id=user_id, **described(made, "made"))
        return made

    def list(self, user_id: str) -> list[PersonalToken]:
        """Lists the account's tokens that have not expired, newest first."""
        return self._tokens.of_account(id_of(self._parts, user_id))

    def revoke(self, id: str) -> bool:
        """Ends the token with this id. Returns False if there is none, or it is revoked already."""
        if not is_id(id):
            return False
        with self._store.writing() as db:
            revoked = tokens.revoke(db, id)
            for token in revoked:
                self._changed(db, user_id=token.user_id, **described(token, "revoked"))
        return bool(revoked)
