"""One person's page: their state, their ways in, and what an admin can do to their account."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from authmw.admin.request import AdminRequest
from authmw.errors import Invalid
from authmw.login import current
from authmw.manage import Accounts, Activity, Tokens
from authmw.manage.naming import ExactId
from authmw.manage.people import People
from authmw.manage.states import PersonState, State
from authmw.pipeline.response import Response
from authmw.settings.emails import is_email
from authmw.support.reasons import Reason, Refusal
from authmw.support.text import is_id

# The page shows this many sign-ins, and as many changes, so that neither pushes the other out.
_HISTORY = 10


class _Action(NamedTuple):
    run: Callable[[str], object]
    notice: str
    needs_recent_sign_in: bool = False


def person_page(admin: AdminRequest) -> Response:
    page, user_id = admin.page, ExactId(admin.page.query.need("id"))
    if not is_id(user_id):
        raise Refusal(Reason.NOT_FOUND)
    if not page.is_post:
        return _show(admin, user_id, {})
    actions = _actions(admin)
    action = actions[name := admin.action(actions)]
    if action.needs_recent_sign_in:
        admin.check_recent()
    # Only disabling makes sense for an id that nothing has named yet, which the app may know.
    if name != "disable":
        _existing(admin, user_id)
    if user_id == page.user_id and (asked := admin.confirm("Do it anyway", _lockout(admin, name))):
        return asked
    try:
        action.run(user_id)
    except Invalid as invalid:
        if name not in ("link", "set_email") or "user_id" in invalid.problems:
            raise
        return _show(admin, user_id, invalid.problems)
    return admin.done(action.notice, "person", id=user_id)


def _actions(admin: AdminRequest) -> dict[str, _Action]:
    form, accounts = admin.page.form, admin.manager(Accounts)
    revoke_tokens = "revoke_tokens" in form
    actions = {
        "link": _Action(
            lambda who: accounts.link(who, form.get("provider"), form.get("subject").strip()),
            "The way to sign in is added.",
            needs_recent_sign_in=True,
        ),
        "unlink": _Action(
            lambda who: accounts.unlink(who, form.need("issuer"), form.need("subject")),
            "The link is removed, and its sessions have ended.",
            needs_recent_sign_in=True,
        ),
        "set_email": _Action(
            lambda who: accounts.set_email(who, form.get("email").strip()),
            "The email is changed.",
            needs_recent_sign_in=True,
        ),
        "reset_factor": _Action(
            accounts.reset_second_factor, "The second factor is removed.", needs_recent_sign_in=True
        ),
        "delete": _Action(accounts.delete, "The account is deleted.", needs_recent_sign_in=True),
        "revoke_invitation": _Action(accounts.revoke_invitation, "The invitation is taken back."),
        "sign_out": _Action(
            partial(accounts.sign_out, revoke_tokens=revoke_tokens),
            f"Their sessions{' and personal tokens' if revoke_tokens else ''} have ended.",
        ),
        "disable": _Action(accounts.disable, "The account is disabled."),
        "enable": _Action(accounts.enable, "The account is enabled.", needs_recent_sign_in=True),
    }
    if admin.settings.tokens:
        revoke = admin.manager(Tokens).revoke
        actions["revoke_token"] = _Action(
            lambda _: revoke(form.need("id")), "The token is revoked."
        )
    return actions


def _lockout(admin: AdminRequest, action: str) -> str:
    """Returns a warning if this action on the admin's own account would lock them out."""
    form = admin.page.form
    if action in ("disable", "delete"):
        return "This is your own account. You will be signed out, and cannot undo this yourself."
    if action == "unlink":
        key = form.get("issuer"), form.get("subject")
        return admin.lockout(lambda way: way.link and (way.link.issuer, way.link.subject) == key)
    email = form.get("email").strip()
    if action == "set_email" and is_email(email) and not admin.stays_admin_with(email):
        return (
            f"Your email is what makes you an admin, and {email} is not in admin.emails. "
            "You will be locked out of these pages."
        )
    return ""


def _existing(admin: AdminRequest, user_id: str) -> PersonState:
    if (person := admin.manager(People).state(user_id)) is None:
        raise Refusal(Reason.NOT_FOUND, "no account has ever had this id")
    return person


def _show(admin: AdminRequest, user_id: ExactId, errors: dict[str, str]) -> Response:
    page, accounts, settings = admin.page, admin.manager(Accounts), admin.settings
    person = _existing(admin, user_id)
    history = partial(admin.manager(Activity).search, user_id=user_id, limit=_HISTORY)
    return admin.render(
        "person",
        422 if errors else 200,
        person=person,
        account=person.account,
        exists=accounts.get(user_id) is not None,
        is_deleted=person.state is State.DELETED,
        links=accounts.links(user_id),
        sessions=accounts.sessions(user_id),
        tokens=admin.manager(Tokens).list(user_id) if settings.tokens else None,
        has_unlisted_logins=current.has_unlisted_logins(page, admin.hooks, user_id),
        disabled=person.state is State.DISABLED,
        enrolled=accounts.has_second_factor(user_id),
        invited=accounts.is_invited(user_id),
        is_self=user_id == page.identity.user_id,
        providers=[name for name, each in settings.providers.items() if each.kind != "email"],
        owns_address=settings.directory is None,
        typed={name: page.typed.get(name) for name in ("action", "email", "provider", "subject")},
        sign_ins=history(kinds=("sign_in", "refusal", "sign_out")),
        changes=history(kinds=("admin", "account", "link", "merge")),
        errors=errors,
    )
