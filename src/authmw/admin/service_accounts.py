"""The admin pages of service accounts."""

from dataclasses import asdict
from functools import partial
from typing import Any, NamedTuple

from authmw.admin.request import AdminRequest
from authmw.errors import Invalid
from authmw.manage import Accounts, ServiceAccount, ServiceAccounts
from authmw.manage.people import People
from authmw.manage.states import PersonState
from authmw.pipeline.response import Response
from authmw.support.reasons import Reason, Refusal
from authmw.support.text import is_id

_FIELDS = ("name", "issuer", "subject", "email", "user_id")


class _State(NamedTuple):
    text: str
    # Why a service account that is switched on is refused.
    reason: str
    user: PersonState | None


def _state_of(admin: AdminRequest, client: ServiceAccount) -> _State:
    user, reason = admin.manager(People).state(client.user_id), ""
    if not client.active:
        return _State("Off", "", user)
    if client.issuer not in admin.manager(ServiceAccounts).issuers():
        reason = "Its issuer does not admit service accounts."
    elif user and user.is_refused:
        reason = f"The user that it acts as is shut out. {user.reasons[0]}"
    return _State("On, but refused" if reason else "On", reason, user)


def clients_page(admin: AdminRequest) -> Response:
    clients, text = admin.manager(ServiceAccounts), admin.page.query.get("q")
    values = admin.paged(partial(clients.search, text))
    states = {row.id: _state_of(admin, row) for row in values["rows"]}
    return admin.render("clients", q=text, issuers=clients.issuers(), states=states, **values)


def client_page(admin: AdminRequest) -> Response:
    """Shows or changes a service account. With no id, it shows the form for a new one."""
    page, clients, number = admin.page, admin.manager(ServiceAccounts), admin.number("id")
    client = clients.get(number)
    if client is None and (number or not clients.issuers()):
        raise Refusal(Reason.NOT_FOUND, "no such service account, or no issuer admits any")
    action, errors = page.form.get("action"), {}
    if client and action == "delete":
        clients.delete(client.id)
        return admin.done("The service account is deleted.", "clients")
    if client and action in ("on", "off"):
        if action == "on":
            admin.check_recent()
        clients.update(client.id, active=action == "on")
        return admin.done(f"The service account is switched {action}.", "client", id=str(client.id))
    try:
        if page.is_post and clients.issuers():
            return _save(admin, client)
    except Invalid as invalid:
        errors = invalid.problems
    typed = {name: page.typed.get(name) for name in _FIELDS if name in page.typed}
    return admin.render(
        "client",
        422 if errors else 200,
        client=client,
        state=client and _state_of(admin, client),
        values=(asdict(client) if client else {}) | typed,
        errors=errors,
        issuers=clients.issuers(),
    )


def _save(admin: AdminRequest, client: ServiceAccount | None) -> Response:
    admin.check_recent()
    clients = admin.manager(ServiceAccounts)
    values: dict[str, Any] = {name: admin.page.form.get(name).strip() for name in _FIELDS}
    if client is None or values["user_id"] != client.user_id:
        if owner := admin.manager(Accounts).find(values["user_id"]):
            values["user_id"] = owner.id
        if asked := admin.confirm("Save it anyway", _user_warning(admin, values["user_id"])):
            return asked
    saved = clients.update(client.id, **values) if client else clients.add(**values)
    return admin.done("The service account is saved.", "client", id=str(saved.id))


def _user_warning(admin: AdminRequest, user_id: str) -> str:
    """Returns what to confirm about the user. Saving itself refuses one that the app lacks."""
    is_checked = admin.settings.directory is not None and not admin.manager(Accounts).get(user_id)
    if is_checked or not is_id(user_id):
        return ""
    if (user := admin.manager(People).state(user_id)) is None:
        return (
            f"No account has the email or id {user_id}. The service account will act as a user "
            "with exactly this id, which only your app may know."
        )
    name = user.account.email or user_id
    return f"Its tokens will be refused. {name}: {user.reasons[0]}" if user.is_refused else ""
