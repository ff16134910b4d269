"""Django's users as authmw's accounts."""

import functools
import operator
import re
import secrets
import unicodedata
from collections.abc import Iterator
from typing import Any

from django.contrib import auth
from django.contrib.auth.validators import ASCIIUsernameValidator, UnicodeUsernameValidator
from django.core.exceptions import FieldDoesNotExist, ValidationError
from django.core.validators import EmailValidator
from django.db import IntegrityError, router, transaction
from django.db.models import CharField, EmailField, Q, TextField

from authmw.records import Account
from authmw.settings.emails import fold, is_email
from authmw.support.letter_case import as_regex
from authmw.support.reasons import Reason, Refusal

# These validators check only the spelling of a username, so a proven email need not pass them.
_SPELLING = (EmailValidator, ASCIIUsernameValidator, UnicodeUsernameValidator)


class Users:
    proves_emails = False

    def get(self, user_id: str) -> Account | None:
        user = active_user(user_id)
        return account_of(user) if user else None

    def find_by_email(self, email: str) -> Account | None:
        found = _with_email(email)
        return account_of(found[0]) if len(found) == 1 and found[0].is_active else None

    def search_users(self, text: str, limit: int) -> list[Account]:
        """Finds users, active or not, by their id or by each word of a name, username or email."""
        model: Any = auth.get_user_model()
        names = {model.USERNAME_FIELD, model.get_email_field_name(), "first_name", "last_name"}
        columns = sorted(name for name in names if isinstance(_field(name), CharField | TextField))
        found = model._default_manager.order_by("-pk")
        for word in text.split():
            # Whether icontains folds more than ASCII depends on the database and its locale.
            lookup, value = ("icontains", word) if word.isascii() else ("regex", as_regex(word))
            anywhere = (Q(**{f"{name}__{lookup}": value}) for name in columns)
            found = found.filter(functools.reduce(operator.or_, anywhere, Q(pk__in=[])))
        by_id = [user] if (user := _with_id(text)) else []
        return [account_of(each) for each in (*by_id, *found[: limit - len(by_id)])]

    def create(self, account: Account) -> Account:
        if others := _with_email(account.email or ""):
            reason = Reason.ADDRESS_TAKEN if others[1:] else Reason.ACCOUNT_DISABLED
            raise Refusal(reason, "an inactive Django user has this email, or several users do")
        model: Any = auth.get_user_model()
        name, profile = model.USERNAME_FIELD, _profile(account)
        for username in _usernames(account):
            user = model(**profile | {name: username})
            user.set_unusable_password()
            try:
                if username != account.email:
                    _field(name).clean(username, user)
                if model._default_manager.filter(**{f"{name}__iexact": username}).exists():
                    continue
                with transaction.atomic(router.db_for_write(model)):
                    user.save(force_insert=True)
            except (ValidationError, IntegrityError):
                continue
            return account_of(user)
        detail = "no Django user can be made for them. If the model needs more, give a directory"
        raise Refusal(Reason.ACCESS_DENIED, detail)

    def delete(self, user_id: str) -> None:
        auth.get_user_model()._default_manager.filter(pk=user_id).delete()


def active_user(user_id: str) -> Any:
    user = _with_id(user_id)
    return user if user and user.is_active else None


def _with_id(user_id: str) -> Any:
    try:
        user = auth.get_user_model()._default_manager.filter(pk=user_id).first()
    except (ValueError, ValidationError, OverflowError):
        return None
    # Accept only the exact id. As "01", the user 1 would not be found disabled in our store.
    return user if user and str(user.pk) == user_id else None


def has_password(user_id: str) -> bool:
    user = active_user(user_id)
    return bool(user and user.password and user.has_usable_password())


def account_of(user: Any) -> Account:
    email = getattr(user, user.get_email_field_name(), None)
    name = getattr(user, "get_full_name", str)() or user.get_username()
    return Account(id=str(user.pk), email=email if is_email(email) else None, name=str(name))


def _profile(account: Account) -> dict[str, str]:
    """Returns the account's names and email, where the user model has a field that they fit in."""
    first, _, last = (account.name or "").partition(" ")
    email_field = auth.get_user_model().get_email_field_name()
    given = {"first_name": first, "last_name": last, email_field: account.email}
    return {
        name: value
        for name, value in given.items()
        if value and (field := _field(name)) and len(value) <= (field.max_length or len(value))
    }


def _usernames(account: Account) -> Iterator[str]:
    model: Any = auth.get_user_model()
    field = _field(model.USERNAME_FIELD)
    if isinstance(field, EmailField) or field.name == model.get_email_field_name():
        if not account.email:
            raise Refusal(Reason.PROVIDER_EMAIL_UNVERIFIED, "a Django user here needs an email")
        _check_email(field, account.email)
        yield account.email
        return
    texts = (account.email or "").partition("@")[0], account.name or ""
    in_ascii = (unicodedata.normalize("NFKD", t).encode("ascii", "ignore").decode() for t in texts)
    slugs = (re.sub(r"[^a-z0-9]+", "_", text.lower()).strip("_") for text in in_ascii)
    stem, room = next(filter(None, slugs), "user"), field.max_length or 150
    for suffix in ("", *map(str, range(2, 10)), *(secrets.token_hex(3) for _ in range(5))):
        yield stem[: room - len(suffix)] + suffix


def _check_email(field: Any, email: str) -> None:
    try:
        for validator in field.validators:
            if type(validator) not in _SPELLING:
                validator(email)
    except ValidationError:
        detail = f"a validator of the user model's field {field.name} refuses their email"
        raise Refusal(Reason.ACCESS_DENIED, detail) from None


def _field(name: str) -> Any:
    try:
        return auth.get_user_model()._meta.get_field(name)
    except FieldDoesNotExist:
        return None


def _with_email(email: str) -> list[Any]:
    model = auth.get_user_model()
    if not (email and _field(name := model.get_email_field_name())):
        return []
    found = model._default_manager.filter(**{f"{name}__iexact": email})
    # Some collations also take "ë" for "e", and that is someone else's mailbox.
    return [user for user in found if fold(getattr(user, name)) == fold(email)]
