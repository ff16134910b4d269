"""Lists people with their states, for the admin pages and the commands."""

import unicodedata
from dataclasses import dataclass

from authmw.manage.base import Manager
from authmw.manage.states import PersonState, state_of
from authmw.records import Account
from authmw.settings.emails import is_email
from authmw.store import search
from authmw.support.text import is_id, one_line

# A search counts this many matches at most. Counting them all would read every account.
COUNTED = 1000
_STORED_FILTERS: dict[str, search.Filter] = {
    "": search.everyone,
    "disabled": search.disabled,
    "suspended": search.suspended,
    "disputed": search.disputed,
    "not_enrolled": search.not_enrolled,
}


@dataclass(frozen=True)
class Listing:
    people: list[PersonState]
    # How many match. If `is_exact` is false, there are more than this.
    total: int
    is_exact: bool = True


class People(Manager):
    def state(self, user_id: str) -> PersonState | None:
        """Returns the state of the person with exactly this id, or None if there never was one."""
        if not is_id(user_id):
            return None
        if found := state_of(self._parts, user_id):
            return found
        listed = (each for each in self._parts.directory.search(user_id, 1) if each.id == user_id)
        return next((state_of(self._parts, user_id, each) for each in listed), None)

    def listing(self, text: str, only: str, offset: int, limit: int) -> Listing:
        """Lists the newest accounts that match. `only` is "invited" or a stored filter's name."""
        text = unicodedata.normalize("NFC", one_line(text, 255) or "")
        invited = self._parts.invitations.invited_ids
        chosen = search.among(invited()) if only == "invited" else _STORED_FILTERS[only]
        if not text:
            found = search.find(self._store, "", offset, limit, chosen)
            return Listing(self._states(found), search.count(self._store, chosen))
        if (matches := search.find_all(self._store, text, COUNTED, chosen)) is None:
            found = search.find(self._store, text, offset, limit, chosen)
            return Listing(self._states(found), COUNTED, is_exact=False)
        theirs = {} if only else {each.id: each for each in self._in_directory(text)}
        found = list(({each.id: each for each in matches} | theirs).values())
        people = self._states(found[offset : offset + limit], theirs)
        is_exact = len(theirs) <= COUNTED
        return Listing(people, len(found) if is_exact else COUNTED, is_exact)

    def _in_directory(self, text: str) -> list[Account]:
        """Finds the app's own users, some of whom have never signed in through us."""
        directory = self._parts.directory
        if directory.is_built_in:
            return []
        exact = directory.find_by_email(text) if is_email(text) else None
        exact = exact or (directory.get(text) if is_id(text) else None)
        return [*([exact] if exact else []), *directory.search(text, COUNTED + 1)]

    def _states(
        self, found: list[Account], theirs: dict[str, Account] | None = None
    ) -> list[PersonState]:
        states = (state_of(self._parts, each.id, (theirs or {}).get(each.id)) for each in found)
        return [each for each in states if each]
