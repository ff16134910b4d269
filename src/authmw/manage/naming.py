"""Finds the user id that an operator means by an id or an email."""

from contextvars import ContextVar
from dataclasses import replace

from authmw.errors import Invalid
from authmw.parts import Parts
from authmw.records import Account
from authmw.settings import Settings
from authmw.settings.emails import fold, is_email
from authmw.settings.model import has_sessions
from authmw.store import accounts, search
from authmw.support.log import logger
from authmw.support.reasons import for_log
from authmw.support.text import is_id

# True while `whom` waits for the directory. Its `get` may itself make a change, such as signing out
# a user who has left, and that change must not ask the directory again.
_is_asking = ContextVar("authmw.is_asking", default=False)


class ExactId(str):
    """A user id that must not be taken for an email, even if it looks like one."""

    __slots__ = ()


def checked_id(user_id: object) -> str:
    if not is_id(user_id):
        raise Invalid({"user_id": "It must be a string of up to 255 characters."})
    return str(user_id)


def id_of(parts: Parts, who: str) -> str:
    """Returns the id of the account with this id, else of the one with this email, else `who`."""
    user_id, directory = checked_id(who), parts.directory
    if isinstance(who, ExactId) or not is_email(who):
        return user_id
    if (owner := directory.find_by_email(who)) is None:
        return user_id
    namesake = directory.get(user_id)
    is_taken = describes_someone(namesake) if directory.is_built_in else namesake is not None
    return user_id if is_taken else owner.id


def known_id(parts: Parts, who: str) -> str:
    """Like `id_of`, for a change. Raises `Invalid` if no caller could have that id."""
    user_id = id_of(parts, who)
    if not (has_other_ids(parts.settings) or parts.directory.get(user_id)):
        raise Invalid({"user_id": f"No account has the email or id {for_log(who)}."})
    return user_id


def id_even_if_gone(parts: Parts, who: str) -> str | None:
    """Like `id_of`, but also finds a deleted account. Returns None if there never was one.

    The app may delete its user first, and then only our copy of that user has their email.
    """
    user_id = id_of(parts, who)
    if parts.directory.get(user_id):
        return user_id
    with parts.store.reading() as db:
        if accounts.get(db, user_id) or accounts.was_deleted(db, user_id):
            return user_id
    if parts.directory.is_built_in or isinstance(who, ExactId) or not is_email(who):
        return None
    found = search.find(parts.store, who, 0, 50)
    copies = [each.id for each in found if fold(each.email or "") == fold(who)]
    if len(copies) > 1:
        raise Invalid({"user_id": f"{len(copies)} accounts have had this email. Give an id."})
    return copies[0] if copies else None


def whom(parts: Parts, user_id: str) -> Account:
    """Returns the user as the app's own directory has them, or else only their id.

    It is for the record, so a directory that is down stops no change. Call it before a transaction.
    """
    if parts.directory.is_built_in or _is_asking.get():
        return Account(id=user_id)
    token = _is_asking.set(True)
    try:
        listed = parts.directory.get(user_id)
    except Exception as error:  # The app's directory may raise anything.
        logger.warning("the directory did not say whom a change is to: %s", type(error).__name__)
        listed = None
    finally:
        _is_asking.reset(token)
    return replace(listed, id=user_id) if listed else Account(id=user_id)


def describes_someone(row: Account | None) -> bool:
    """Whether our table's row is a person's, and not just an id's state such as "disabled"."""
    return bool(row and (row.email or row.name or row.provider))


def has_other_ids(settings: Settings) -> bool:
    """Returns whether a caller can have a user id that is not in our table of accounts.

    The gateway does not count, since its callers have no user id and never meet admission.
    """
    has_only_its_own_login = has_sessions(settings) and not settings.providers
    return bool(
        settings.directory is not None
        or settings.strategies
        or has_only_its_own_login
        or any(each.subjects or each.uses_table for each in settings.issuers.values())
    )
