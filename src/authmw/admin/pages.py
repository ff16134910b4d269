"""Who may see the admin pages, and what each of them does."""

from collections.abc import Callable, Container, Iterator
from dataclasses import asdict
from functools import partial
from typing import Any, TypeVar

from authmw.accounts.services import Services
from authmw.core.reasons import Reason, Refusal, shown
from authmw.core.require import why_anonymous
from authmw.core.response import Response
from authmw.core.text import is_id, with_query
from authmw.errors import Invalid
from authmw.manage import Accounts, Activity, Providers, ServiceAccounts
from authmw.manage.base import Manager
from authmw.records import Account
from authmw.settings.addresses import fold
from authmw.sso import browser
from authmw.sso.call import Call
from authmw.sso.router import FORM, Route

PAGE_SIZE = 25
# PostgreSQL is given the offset as a 32-bit number.
LAST_PAGE = 2**31 // PAGE_SIZE
_M = TypeVar("_M", bound=Manager)


class _Admin:
    """Making one checks the caller, so no page can forget to."""

    def __init__(self, call: Call) -> None:
        services, who = call.services, call.identity
        if not who.is_authenticated:
            raise why_anonymous(call.request)
        account = services.directory.get(who.user_id or "") if who.method == "session" else None
        if account is None:
            raise Refusal(Reason.ADMIN_REQUIRED, "it needs the browser session of an account")
        named = services.settings.admin.emails if services.settings.admin else ()
        listed = bool(account.email and fold(account.email) in named)
        if not (listed or services.hook("is_admin", who) is True):
            raise Refusal(Reason.ADMIN_REQUIRED, f"{shown(who.user_id)} is not in admin.emails")
        self.call = call
        self._actor = account.email or account.id

    def manager(self, kind: type[_M]) -> _M:
        return kind(self.call.request.visit.settings, actor=self._actor)

    def page(self, name: str, status: int = 200, **values: Any) -> Response:
        return self.call.page(f"admin/{name}.html", status, **values)

    def go(self, page: str, **params: str) -> Response:
        return self.call.redirect(
            with_query(self.call.services.site.page(f"admin/{page}"), **params)
        )

    def number(self, name: str) -> int:
        text = self.call.query.get(name) or "0"
        if not (text.isascii() and text.isdigit() and len(text) < 10):
            raise Refusal(Reason.BAD_REQUEST, f"{name} is not a number")
        return int(text)

    def action(self, known: Container[str]) -> str:
        if (action := self.call.form.get("action")) not in known:
            raise Refusal(Reason.BAD_REQUEST, "no such action")
        return action

    def paged(self, fetch: Callable[[int, int], list[Any]]) -> dict[str, Any]:
        number = min(max(self.number("page"), 1), LAST_PAGE)
        rows = fetch((number - 1) * PAGE_SIZE, PAGE_SIZE + 1)
        return {"rows": rows[:PAGE_SIZE], "number": number, "more": len(rows) > PAGE_SIZE}


def _home(admin: _Admin) -> Response:
    return admin.go("people")


def _clients(admin: _Admin) -> Response:
    clients, text = admin.manager(ServiceAccounts), admin.call.query.get("q")
    return admin.page(
        "clients", q=text, issuers=clients.issuers(), **admin.paged(partial(clients.search, text))
    )


def _client(admin: _Admin) -> Response:
    """With no id, the form for a new one."""
    call, clients, number = admin.call, admin.manager(ServiceAccounts), admin.number("id")
    client = clients.get(number)
    if client is None and (number or not clients.issuers()):
        raise Refusal(Reason.NOT_FOUND, "no such service account, or no issuer admits any")
    values, errors = asdict(client) if client else {}, {}
    action = call.form.get("action")
    if client and action == "delete":
        clients.delete(client.id)
        return admin.go("clients")
    try:
        if client and action in ("on", "off"):
            return admin.go("client", id=str(clients.update(client.id, active=action == "on").id))
        if call.is_post and clients.issuers():
            values = {
                k: call.form.get(k) for k in ("name", "issuer", "subject", "email", "user_id")
            }
            saved = clients.update(client.id, **values) if client else clients.add(**values)
            return admin.go("client", id=str(saved.id))
    except Invalid as invalid:
        errors = invalid.problems
    return admin.page(
        "client",
        422 if errors else 200,
        client=client,
        values=values,
        errors=errors,
        issuers=clients.issuers(),
    )


def _people(admin: _Admin) -> Response:
    call, accounts = admin.call, admin.manager(Accounts)
    text, email, error, link = call.query.get("q"), call.form.get("email").strip(), "", None
    if call.is_post:
        try:
            link = accounts.invite(email)
        except Invalid as invalid:
            error = invalid.problems["email"]
    values = admin.paged(partial(accounts.search, text))
    return admin.page(
        "people", 422 if error else 200, q=text, email=email, error=error, link=link, **values
    )


def _person(admin: _Admin) -> Response:
    call, accounts, user_id = admin.call, admin.manager(Accounts), admin.call.query.need("id")
    # A service account's user may be the app's alone, and can still be disabled.
    account = accounts.get(user_id) or Account(id=user_id)
    if not is_id(user_id):
        raise Refusal(Reason.NOT_FOUND)
    if not call.is_post:
        return admin.page(
            "person",
            account=account,
            links=accounts.links(user_id),
            sessions=accounts.sessions(user_id),
            disabled=accounts.is_disabled(user_id),
            enrolled=accounts.has_second_factor(user_id),
            is_self=user_id == call.identity.user_id,
        )
    actions: dict[str, Callable[[str], None]] = {
        "unlink": lambda who: accounts.unlink(
            who, call.form.need("issuer"), call.form.need("subject")
        ),
        "sign_out": accounts.sign_out,
        "disable": accounts.disable,
        "enable": accounts.enable,
        "reset_factor": accounts.reset_second_factor,
    }
    actions[admin.action(actions)](user_id)
    return admin.go("person", id=user_id)


def _providers(admin: _Admin) -> Response:
    call, providers = admin.call, admin.manager(Providers)
    if call.is_post:
        providers.switch(call.form.get("name") or None, on=admin.action(("on", "off")) == "on")
        return admin.go("providers")
    return admin.page("providers", providers=providers.states(), all_on=providers.all_on())


def _failures(admin: _Admin) -> Response:
    return admin.page("failures", **admin.paged(admin.manager(Activity).failures))


def _changes(admin: _Admin) -> Response:
    return admin.page("changes", **admin.paged(admin.manager(Activity).changes))


def _serve(page: Callable[[_Admin], Response], call: Call) -> Response:
    try:
        return page(_Admin(call))
    except Invalid as invalid:  # Someone else changed it since the page was drawn.
        raise Refusal(Reason.NOT_FOUND, shown(str(invalid))) from None


def _refused(call: Call, refusal: Refusal) -> Response:
    site = call.services.site
    if refusal.reason is Reason.ADMIN_REQUIRED:
        return browser.error_page(
            call.services, refusal, site.origin + site.home, "Back to the app"
        )
    return browser.error_page(call.services, refusal, site.page("admin"), "Back to the admin pages")


def routes(services: Services) -> Iterator[tuple[str, Route]]:
    root = f"{services.settings.routes.auth}/admin"
    for page in (_home, _clients, _client, _people, _person, _providers, _failures, _changes):
        path = root if page is _home else f"{root}/{page.__name__.lstrip('_')}"
        yield path, Route(partial(_serve, page), FORM, _refused, wants_identity=True)
