"""The admin pages of people."""

from collections.abc import Callable
from functools import partial

from authmw.admin.request import AdminRequest
from authmw.errors import Invalid
from authmw.login import current
from authmw.manage import Accounts, Tokens
from authmw.manage.naming import ExactId
from authmw.pipeline.response import Response
from authmw.records import Account
from authmw.support.reasons import Reason, Refusal
from authmw.support.text import is_id


def people_page(admin: AdminRequest) -> Response:
    page, accounts = admin.page, admin.manager(Accounts)
    text, email, error, link = page.query.get("q"), page.form.get("email").strip(), "", None
    if page.is_post:
        admin.check_recent()
        try:
            link = accounts.invite(email)
        except Invalid as invalid:
            error = invalid.problems["email"]
    values = admin.paged(partial(accounts.search, text))
    return admin.render(
        "people", 422 if error else 200, q=text, email=email, error=error, link=link, **values
    )


def person_page(admin: AdminRequest) -> Response:
    page, accounts = admin.page, admin.manager(Accounts)
    user_id = ExactId(page.query.need("id"))
    # A service account may name a user whom only the app knows. That user can still be disabled.
    account = accounts.get(user_id) or Account(id=user_id)
    if not is_id(user_id):
        raise Refusal(Reason.NOT_FOUND)
    form, errors = page.form, {}
    actions: dict[str, Callable[[str], object]] = {
        "link": lambda who: accounts.link(who, form.get("provider"), form.get("subject").strip()),
        "unlink": lambda who: accounts.unlink(who, form.need("issuer"), form.need("subject")),
        "set_email": lambda who: accounts.set_email(who, form.get("email").strip()),
        "revoke_invitation": accounts.revoke_invitation,
        "sign_out": partial(accounts.sign_out, revoke_tokens="revoke_tokens" in form),
        "disable": accounts.disable,
        "enable": accounts.enable,
        "reset_factor": accounts.reset_second_factor,
    }
    settings = page.request.context.settings
    if tokens := settings.tokens and admin.manager(Tokens):
        actions["revoke_token"] = lambda _: tokens.revoke(form.need("id"))
    try:
        if page.is_post:
            if (action := admin.action(actions)) in ("link", "unlink", "set_email", "reset_factor"):
                admin.check_recent()
            actions[action](user_id)
            return admin.go("person", id=user_id)
    except Invalid as invalid:
        if form.get("action") not in ("link", "set_email") or "user_id" in invalid.problems:
            raise
        errors = invalid.problems
    return admin.render(
        "person",
        422 if errors else 200,
        account=account,
        links=accounts.links(user_id),
        sessions=accounts.sessions(user_id),
        tokens=tokens.list(user_id) if tokens else None,
        has_unlisted_logins=current.has_unlisted_logins(page, admin.hooks, user_id),
        disabled=accounts.is_disabled(user_id),
        enrolled=accounts.has_second_factor(user_id),
        invited=accounts.is_invited(user_id),
        is_self=user_id == page.identity.user_id,
        providers=[name for name, each in settings.providers.items() if each.kind != "email"],
        owns_address=settings.directory is None,
        typed={name: form.get(name) for name in ("email", "provider", "subject")},
        errors=errors,
    )
