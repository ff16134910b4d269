"""Where accounts live: in our own table, or with the app."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

from authmw.accounts.facts import has_email
from authmw.errors import ConfigurationError
from authmw.records import Account
from authmw.settings.emails import fold
from authmw.settings.model import DIRECTORY_METHODS
from authmw.store import accounts
from authmw.store.database import Store
from authmw.support.hooks import Hook
from authmw.support.reasons import Outage, Reason, Refusal, for_log
from authmw.support.text import is_id


@contextlib.contextmanager
def as_outage(method: str, about: str = "") -> Iterator[None]:
    """Turns an error in that method of the app's directory into an Outage."""
    try:
        yield
    except (ConfigurationError, Refusal):
        raise
    except Exception as error:
        # Only the error's type is named, since its text may quote a query with personal details.
        detail = f"directory.{method} raised {type(error).__name__}{about}"
        raise Outage(Reason.UNAVAILABLE, "The directory cannot be used", detail) from error


class BuiltInDirectory:
    is_built_in = proves_emails = True
    recall_for = math.inf

    def __init__(self, store: Store) -> None:
        self._store = store

    def get(self, user_id: str) -> Account | None:
        with self._store.reading() as db:
            return accounts.get(db, user_id)

    def recall(self, user_id: str, copy: Account | None) -> Account | None:
        return copy

    def find_by_email(self, email: str) -> Account | None:
        with self._store.reading() as db:
            return accounts.find_by_email(db, email)

    def search(self, text: str, limit: int) -> list[Account]:
        """Finds nobody, because this directory has no users beyond our own table."""
        return []

    def create(self, account: Account) -> Account:
        with self._store.writing() as db:
            if not accounts.add(db, account, owns_email=True):
                raise Refusal(Reason.ACCOUNT_EXISTS, "another account has this email")
        return account

    def delete(self, user_id: str) -> None:
        with self._store.writing() as db:
            accounts.remove(db, user_id)


class AppDirectory:
    """Calls the app's object, checks its answers, and keeps a copy for the admin's search."""

    is_built_in = False
    # Sessions and tokens rely on the directory's last answer for this many seconds, since the
    # directory cannot tell us of changes.
    recall_for = 30

    def __init__(self, directory: object, store: Store) -> None:
        # This is False if users can type their own email, as Django's can. Such an email can lead
        # to an account, but does not count as verified.
        self.proves_emails: bool = getattr(directory, "proves_emails", True)
        self._methods = {name: Hook(getattr(directory, name)) for name in DIRECTORY_METHODS}
        search = getattr(directory, "search_users", None)
        self._search = Hook(search) if callable(search) else None
        self._store = store

    def get(self, user_id: str) -> Account | None:
        return self._ask("get", user_id)

    def recall(self, user_id: str, copy: Account | None) -> Account | None:
        """Like `get`, but for checking a request: an error in the app's code becomes an outage.

        `copy` is our table's row, which only the built-in directory uses.
        """
        with as_outage("get", f" for {for_log(user_id)}"):
            return self.get(user_id)

    def find_by_email(self, email: str) -> Account | None:
        found = self._ask("find_by_email", fold(email))
        # Check the app's answer. Some collations match "é" with "e", which is another mailbox.
        return found if found and has_email(found, email) else None

    def search(self, text: str, limit: int) -> list[Account]:
        """Asks the app's optional method, whose answer may include inactive users."""
        with as_outage("search_users"):
            found = list(self._search.call(text, limit)) if self._search else []
        if not all(isinstance(each, Account) and is_id(each.id) for each in found):
            raise ConfigurationError("directory.search_users must return a list of authmw.Account.")
        return found[:limit]

    def create(self, account: Account) -> Account:
        made = self._ask("create", account)
        if made is None:
            raise ConfigurationError("directory.create must return the new authmw.Account.")
        return made

    def delete(self, user_id: str) -> None:
        self._methods["delete"].call(user_id)
        with self._store.writing() as db:
            accounts.remove(db, user_id)

    def _ask(self, method: str, argument: Any) -> Account | None:
        found = self._methods[method].call(argument)
        if found is None or (isinstance(found, Account) and is_id(found.id)):
            return found
        raise ConfigurationError(
            f"directory.{method} must return None, or an authmw.Account whose id is a string."
        )


AnyDirectory = BuiltInDirectory | AppDirectory
