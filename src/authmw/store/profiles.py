"""What each link's provider last said of its person, for the personal tokens that follow it.

Apps that share a database have a row each, since a provider may give each of them other roles.
"""

import time
from dataclasses import dataclass

from sqlalchemy import ColumnElement, Connection, delete, select, update

from authmw.store.database import put_row
from authmw.store.tables import profiles


@dataclass(frozen=True, repr=False)
class Profile:
    issuer: str
    subject: str
    # The app's `base_url`.
    app: str
    # JSON in the form that a session has. It is None from a refusal until the next sign-in.
    profile: str | None
    # When the provider said this, in Unix seconds.
    checked_at: float


def get(db: Connection, issuer: str, subject: str, app: str) -> Profile | None:
    row = db.execute(select(profiles).where(*_of(issuer, subject, app))).first()
    return Profile(*row) if row else None


def keep(db: Connection, new: Profile) -> None:
    """Stores the profile of a sign-in, unless a newer one or a newer refusal is there."""
    put_row(db, profiles, profiles.c.checked_at <= new.checked_at, **vars(new))


def renew(db: Connection, new: Profile) -> None:
    """Stores what a refresh has said. If it brought no claims, and so no profile, only the time.

    It never lifts a refusal, since a refresh asks none of the app's hooks. Nor does it replace a
    newer profile, since an old session may still hold roles that a later sign-in has lost.
    """
    is_older = profiles.c.profile.is_not(None), profiles.c.checked_at <= new.checked_at
    values = {"checked_at": new.checked_at} | ({"profile": new.profile} if new.profile else {})
    db.execute(
        update(profiles).where(*_of(new.issuer, new.subject, new.app), *is_older).values(values)
    )


def refuse(db: Connection, issuer: str, subject: str, app: str | None = None) -> None:
    """Pauses the link's tokens until its next sign-in: in one app, or else in all of them."""
    refusal = {"profile": None, "checked_at": time.time()}
    db.execute(update(profiles).where(*_of(issuer, subject, app)).values(refusal))


def remove(db: Connection, issuer: str, subject: str) -> None:
    db.execute(delete(profiles).where(*_of(issuer, subject, None)))


def _of(issuer: str, subject: str, app: str | None) -> list[ColumnElement[bool]]:
    its = [profiles.c.issuer == issuer, profiles.c.subject == subject]
    return its if app is None else [*its, profiles.c.app == app]
