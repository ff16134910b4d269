"""Short-lived rows that are found by a secret, of which only a hash is stored.

They are the single-use tokens, the leases, and the slots of every rate limit.
"""

import hashlib
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass

from sqlalchemy import Column, ColumnElement, Connection, delete, func, select, update

from authmw.store.database import put_row, take_rows
from authmw.store.tables import tickets

FOR_GOOD = 100 * 365 * 24 * 3600
# Every encrypted value starts with Fernet's version and the high bytes of its time.
_FERNET = "gAAAAA"


def digest(*parts: str) -> str:
    return hashlib.sha256("\0".join(parts).encode(errors="backslashreplace")).hexdigest()


@dataclass(frozen=True)
class Tickets:
    """One kind of ticket. No kind can be redeemed as another."""

    kind: str

    def put(self, db: Connection, secret: str, ttl: float, data: str = "", owner: str = "") -> bool:
        """Stores a ticket, or returns False if a live one has this secret.

        It is one statement, so of many callers at once only one succeeds.
        """
        now = time.time()
        values = {"owner": digest(self.kind, owner), "data": data, "expires_at": now + ttl}
        has_expired = tickets.c.expires_at <= now
        return put_row(db, tickets, has_expired, id=digest(self.kind, secret), **values)

    def peek(self, db: Connection, secret: str) -> str | None:
        data: str | None = db.scalar(select(tickets.c.data).where(self._live(tickets.c.id, secret)))
        return data

    def take(
        self, db: Connection, secret: str, owners: Collection[str] | None = None
    ) -> str | None:
        """Deletes the ticket and returns its data. Of many callers at once, all but one get None.

        If `owners` is given, a ticket of any other owner is left alone.
        """
        which = self._live(tickets.c.id, secret)
        if owners is not None:
            which &= tickets.c.owner.in_(digest(self.kind, each) for each in owners)
        return next((row.data for row in take_rows(db, tickets, which)), None)

    def held_by(self, db: Connection, owner: str) -> dict[str, float]:
        """Returns the expiry of each of an owner's live tickets, by the ticket's data."""
        live = self._live(tickets.c.owner, owner)
        rows = db.execute(select(tickets.c.data, tickets.c.expires_at).where(live))
        return {row.data: row.expires_at for row in rows}

    def owners(self, db: Connection, owner_in: Callable[[str], str | None]) -> list[str]:
        """Returns the owners of this kind's live tickets, whose data must be encrypted.

        A ticket's kind is stored only as part of a hash. So `owner_in` is given the data of every
        kind's encrypted tickets, and says who would own each.
        """
        now = time.time()
        short_lived = tickets.c.expires_at > now, tickets.c.expires_at < now + FOR_GOOD / 2
        query = select(tickets).where(*short_lived, tickets.c.data.startswith(_FERNET))
        named = ((row.owner, owner_in(row.data)) for row in db.execute(query))
        return [owner for hashed, owner in named if owner and hashed == digest(self.kind, owner)]

    def count(self, db: Connection, owner: str) -> int:
        """Returns how many live tickets an owner has."""
        live = self._live(tickets.c.owner, owner)
        return db.execute(select(func.count()).where(live)).scalar_one()

    def transfer(self, db: Connection, owner: str, data: str, to: str, new_data: str) -> None:
        """Gives another owner the ticket that has this data."""
        which = tickets.c.owner == digest(self.kind, owner), tickets.c.data == data
        db.execute(update(tickets).where(*which).values(owner=digest(self.kind, to), data=new_data))

    def clear(self, db: Connection, owner: str) -> None:
        db.execute(delete(tickets).where(tickets.c.owner == digest(self.kind, owner)))

    def claim_slot(self, db: Connection, owner: str, slots: int, window: float) -> str | None:
        """Claims one of the owner's `slots` for `window` seconds, or returns None if all are used.

        The result is the slot's secret. Pass it to `take` to free the slot early.
        """
        taken = self.held_by(db, owner)
        for slot in map(str, range(slots)):
            if slot not in taken and self.put(db, f"{slot} {owner}", window, slot, owner):
                return f"{slot} {owner}"
        return None

    def _live(self, column: Column[str], value: str) -> ColumnElement[bool]:
        return (column == digest(self.kind, value)) & (tickets.c.expires_at > time.time())
