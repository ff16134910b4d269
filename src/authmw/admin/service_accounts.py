"""The admin pages of service accounts."""

from dataclasses import asdict
from functools import partial

from authmw.admin.request import AdminRequest
from authmw.errors import Invalid
from authmw.manage import ServiceAccounts
from authmw.pipeline.response import Response
from authmw.support.reasons import Reason, Refusal


def clients_page(admin: AdminRequest) -> Response:
    clients, text = admin.manager(ServiceAccounts), admin.page.query.get("q")
    return admin.render(
        "clients", q=text, issuers=clients.issuers(), **admin.paged(partial(clients.search, text))
    )


def client_page(admin: AdminRequest) -> Response:
    """Shows or changes a service account. With no id, it shows the form for a new one."""
    page, clients, number = admin.page, admin.manager(ServiceAccounts), admin.number("id")
    client = clients.get(number)
    if client is None and (number or not clients.issuers()):
        raise Refusal(Reason.NOT_FOUND, "no such service account, or no issuer admits any")
    values, errors = asdict(client) if client else {}, {}
    action = page.form.get("action")
    if client and action == "delete":
        clients.delete(client.id)
        return admin.go("clients")
    try:
        if client and action in ("on", "off"):
            return admin.go("client", id=str(clients.update(client.id, active=action == "on").id))
        if page.is_post and clients.issuers():
            admin.check_recent()
            values = {
                k: page.form.get(k) for k in ("name", "issuer", "subject", "email", "user_id")
            }
            saved = clients.update(client.id, **values) if client else clients.add(**values)
            return admin.go("client", id=str(saved.id))
    except Invalid as invalid:
        errors = invalid.problems
    return admin.render(
        "client",
        422 if errors else 200,
        client=client,
        values=values,
        errors=errors,
        issuers=clients.issuers(),
    )
