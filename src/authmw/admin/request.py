"""Who may see the admin pages, and what each page is given."""

from collections.abc import Callable, Container
from dataclasses import dataclass
from typing import Any, TypeVar

from authmw.accounts.directory import AnyDirectory
from authmw.identity import Identity, evolve
from authmw.login import current
from authmw.manage.base import Manager
from authmw.manage.people import People
from authmw.manage.states import Way
from authmw.pipeline.log import client_ip
from authmw.pipeline.refusals import why_anonymous
from authmw.pipeline.response import Response
from authmw.pipeline.ways_in import way_in
from authmw.sessions.lifecycle import Sessions
from authmw.settings.emails import fold
from authmw.settings.sign_in import AdminSettings
from authmw.support.hooks import Hooks
from authmw.support.reasons import Reason, Refusal, for_log
from authmw.support.text import with_query
from authmw.web.page import PageRequest
from authmw.web.render import FORM_NONCE

PAGE_SIZE = 25
# PostgreSQL is given the offset as a 32-bit number.
LAST_PAGE = 2**31 // PAGE_SIZE
_M = TypeVar("_M", bound=Manager)


@dataclass
class Admins:
    sessions: Sessions
    directory: AnyDirectory
    hooks: Hooks
    settings: AdminSettings

    def check(self, page: PageRequest) -> str:
        """Refuses anyone but an admin, and returns the name under which to record their changes.

        An email that is not proven, such as one that a Django user typed, neither makes anyone an
        admin nor goes on the record.
        """
        who, user_id = page.identity, current.signed_in_user(page)
        account = self.directory.get(user_id) if user_id else None
        if account is None:
            raise Refusal(Reason.ADMIN_REQUIRED, "it needs the browser session of an account")
        is_proven = self.directory.proves_emails and way_in(who).has_session
        email = account.email if is_proven else who.email_verified and who.email
        is_named = fold(email or "") in self.settings.emails
        if not (is_named or self.is_appointed(who)):
            raise Refusal(
                Reason.ADMIN_REQUIRED,
                f"{for_log(who.user_id)} is not in admin.emails (with a verified email) or "
                "admin.roles, and hooks.is_admin did not return True",
            )
        return email or account.id

    def is_appointed(self, who: Identity) -> bool:
        """Whether a role or the app's hook makes them an admin."""
        return not who.roles.isdisjoint(self.settings.roles) or self.hooks.is_admin(who) is True


class AdminRequest:
    """An admin's request. Its constructor checks the caller, so that no page can forget to."""

    def __init__(self, admins: Admins, page: PageRequest) -> None:
        if not page.identity.is_authenticated:
            raise why_anonymous(page.request)
        self.page, self._actor = page, admins.check(page)
        self._admins, self.hooks = admins, admins.hooks
        self.settings = page.request.context.settings

    def check_recent(self) -> None:
        """Refuses unless the admin signed in recently, as the account page does.

        Otherwise a stolen cookie would be enough to add a lasting way into an account.
        """
        current.check_login(self.page, self._admins.sessions).check_recent()

    def manager(self, kind: type[_M]) -> _M:
        request, actor_id = self.page.request, current.signed_in_user(self.page)
        address = str(client_ip(request) or "")
        return kind(self.settings, actor=self._actor, actor_id=actor_id, address=address)

    def render(self, name: str, status: int = 200, **values: Any) -> Response:
        return self.page.render(f"admin/{name}.html", status, **values)

    def go(self, page: str, **params: str) -> Response:
        return self.page.redirect(self._url(page, params))

    def done(self, notice: str, page: str, **params: str) -> Response:
        """Goes to that page, which acknowledges the change with `notice`."""
        return self.page.done(self._url(page, params), notice)

    def _url(self, page: str, params: dict[str, str]) -> str:
        return with_query(self.page.site.page(f"admin/{page}"), **params)

    def confirm(self, button: str, warning: str) -> Response | None:
        """Returns a page that gives the warning, and whose button posts the same fields again.

        It returns None if there is no warning, or if the admin has pressed that button.
        """
        form = self.page.form
        if not warning or "confirmed" in form:
            return None
        fields = {name: value for name, value in form.all().items() if name != FORM_NONCE}
        values = {"warning": warning, "button": button, "fields": fields}
        return self.render("confirm", 200, back_to=self.page.here, **values)

    def lockout(self, is_lost: Callable[[Way], object]) -> str:
        """Returns a warning if a change would take each of the admin's own working ways in."""
        own = self.manager(People).state(self.page.user_id)
        working = [way for way in own.ways if not way.problem] if own else []
        if not (working and all(map(is_lost, working))):
            return ""
        return (
            "This takes away your only way to sign in. Once you are signed out, only another admin "
            "or the authmw command can undo it."
        )

    def stays_admin_with(self, email: str) -> bool:
        who = evolve(self.page.identity, email=email)
        return fold(email) in self._admins.settings.emails or self._admins.is_appointed(who)

    def number(self, name: str) -> int:
        text = self.page.query.get(name) or "0"
        if not (text.isascii() and text.isdigit() and len(text) < 10):
            raise Refusal(Reason.BAD_REQUEST, f"{name} is not a number")
        return int(text)

    def action(self, known: Container[str]) -> str:
        if (action := self.page.form.get("action")) not in known:
            raise Refusal(Reason.BAD_REQUEST, "no such action")
        return action

    def page_number(self) -> int:
        return min(max(self.number("page"), 1), LAST_PAGE)

    def paged(self, fetch: Callable[[int, int], list[Any]]) -> dict[str, Any]:
        number = self.page_number()
        rows = fetch((number - 1) * PAGE_SIZE, PAGE_SIZE + 1)
        return {"rows": rows[:PAGE_SIZE], "number": number, "more": len(rows) > PAGE_SIZE}
