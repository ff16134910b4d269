"""Starts a session for someone whom the app's own login has proven."""

from authmw.errors import Invalid
from authmw.identity import native_of
from authmw.login import own_login
from authmw.manage.naming import checked_id
from authmw.parts import Parts
from authmw.pipeline.request import request_for
from authmw.providers.base import Person
from authmw.records import Account
from authmw.settings.emails import is_email
from authmw.settings.provider import OWN_LOGIN
from authmw.store import accounts
from authmw.support.text import one_line
from authmw.web.page import PageRequest


def start_session(
    parts: Parts,
    request: object,
    response: object,
    user_id: str,
    *,
    next: str | None,
    email: str | None,
    name: str | None,
) -> None:
    """Does the work of `Accounts.start_session`, which describes it."""
    page = PageRequest(parts.browser, request_for(native_of(request)))
    checked_id(user_id)
    email = email if parts.directory.is_built_in and is_email(email) else None
    if parts.directory.is_built_in and parts.directory.get(user_id) is None:
        account = Account(id=user_id, email=email, name=one_line(name), provider=OWN_LOGIN)
        with parts.store.writing() as db:
            if not (accounts.add(db, account, owns_email=True) or accounts.get(db, user_id)):
                raise Invalid({"email": "Another account has this email."})
    person = Person(
        provider=OWN_LOGIN,
        issuer=OWN_LOGIN,
        subject=user_id,
        email=email,
        email_verified=bool(email),
    )
    own_login.start_session(parts.sign_ins, page, response, person, next)
