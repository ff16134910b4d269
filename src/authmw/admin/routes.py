"""The paths of the admin pages, and how their refusals are shown."""

from collections.abc import Callable, Iterator
from functools import partial

from authmw.admin import people, person, providers, record, service_accounts
from authmw.admin.request import AdminRequest, Admins
from authmw.errors import Invalid
from authmw.login import current
from authmw.pipeline.response import Response
from authmw.support.reasons import Reason, Refusal, for_log
from authmw.web.page import PageRequest
from authmw.web.router import FORM, Route


def _home(admin: AdminRequest) -> Response:
    return admin.go("people")


_VIEWS: dict[str, Callable[[AdminRequest], Response]] = {
    "admin": _home,
    "admin/people": people.people_page,
    "admin/person": person.person_page,
    "admin/clients": service_accounts.clients_page,
    "admin/client": service_accounts.client_page,
    "admin/providers": providers.providers_page,
    "admin/record": record.record_page,
    "admin/record/export": record.export,
    "admin/failures": record.failures_page,
    "admin/changes": record.changes_page,
}


def _serve(admins: Admins, view: Callable[[AdminRequest], Response], page: PageRequest) -> Response:
    try:
        return view(AdminRequest(admins, page))
    except Invalid as invalid:  # Someone else has changed the record since the page was shown.
        raise Refusal(Reason.NOT_FOUND, for_log(str(invalid))) from None


def _refused(page: PageRequest, refusal: Refusal) -> Response:
    site = page.site
    if refusal.reason is Reason.ADMIN_REQUIRED:
        return page.browser.challenge(page.request, refusal) or page.browser.dead_end(refusal)
    if refusal.reason is Reason.RECENT_SIGN_IN_REQUIRED:
        return current.ask_to_sign_in_again(page, refusal)
    return page.browser.error_page(refusal, site.page("admin"), "Back to the admin pages")


def routes(auth: str, admins: Admins) -> Iterator[tuple[str, Route]]:
    for path, view in _VIEWS.items():
        route = Route(partial(_serve, admins, view), FORM, _refused, wants_identity=True)
        yield f"{auth}/{path}", route
