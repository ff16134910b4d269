"""The list of people, with the forms that invite someone and sign everyone out."""

from authmw.admin.request import PAGE_SIZE, AdminRequest
from authmw.errors import Invalid
from authmw.manage import Accounts
from authmw.manage.naming import has_other_ids
from authmw.manage.people import People
from authmw.manage.states import State
from authmw.pipeline.response import Response
from authmw.support.reasons import Reason, Refusal
from authmw.support.text import is_id

_FILTERS = {
    "": "Everyone",
    "invited": "Open invitation",
    "disabled": "Disabled",
    "suspended": "Suspended link",
    "disputed": "Email in dispute",
    "not_enrolled": "No second factor",
}


def people_page(admin: AdminRequest) -> Response:
    page = admin.page
    if not page.is_post:
        return _list(admin)
    admin.check_recent()
    if admin.action(("", "sign_out_everyone")):
        revoke_tokens = "revoke_tokens" in page.form
        admin.manager(Accounts).sign_out_everyone(revoke_tokens=revoke_tokens)
        tokens = ", and every personal token is revoked" if revoke_tokens else ""
        return admin.done(f"Everyone is signed out{tokens}.", "people")
    return _invite(admin, page.form.get("email").strip())


def _invite(admin: AdminRequest, email: str) -> Response:
    if asked := admin.confirm("Invite them anyway", _invitation_warning(admin, email)):
        return asked
    try:
        link = admin.manager(Accounts).invite(email, admin.page.form.get("name"))
    except Invalid as invalid:
        return _list(admin, email, error=invalid.problems["email"])
    except Refusal as refusal:
        if refusal.reason not in (Reason.ACCOUNT_DISABLED, Reason.ADDRESS_TAKEN):
            raise
        return _list(admin, email, error=f"The app cannot make this user: {refusal.detail}.")
    if link:
        return _list(admin, email, link=link)
    return admin.done(f"An invitation has gone to {email}.", "people")


def _invitation_warning(admin: AdminRequest, email: str) -> str:
    account = admin.manager(Accounts).find(email)
    person = admin.manager(People).state(account.id) if account else None
    if person is None:
        return ""
    if person.state is State.DISABLED:
        return f"{email} is disabled. An invitation will not let them in until you enable them."
    if person.state is State.INVITED:
        return f"{email} has an open invitation. Its link will stop working."
    return f"{email} has an account already. Whoever opens the invitation gets into that account."


def _list(
    admin: AdminRequest, email: str = "", error: str = "", link: str | None = None
) -> Response:
    """Shows the list. `email` is who has just been invited, or could not be."""
    page, number = admin.page, admin.page_number()
    text, only = page.query.get("q"), page.query.get("only")
    if only not in _FILTERS:
        raise Refusal(Reason.BAD_REQUEST, "no such filter")
    found = admin.manager(People).listing(text, only, (number - 1) * PAGE_SIZE, PAGE_SIZE + 1)
    shown, settings = found.people[:PAGE_SIZE], admin.settings
    return admin.render(
        "people",
        422 if error else 200,
        q=text,
        only=only,
        filters=_FILTERS,
        people=shown,
        rows=[each.account for each in shown],
        total=found.total,
        is_exact=found.is_exact,
        number=number,
        more=len(found.people) > PAGE_SIZE,
        may_be_an_id=is_id(text) and not (only or found.total) and has_other_ids(settings),
        has_directory=settings.directory is not None,
        has_tokens=bool(settings.tokens),
        typed={} if link else page.typed.all(),
        email=email,
        error=error,
        link=link,
    )
