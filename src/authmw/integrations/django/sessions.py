"""Keeps Django's login and authmw's session in step. Only settings with sessions import it."""

from typing import Any
from urllib.parse import parse_qs, urlsplit

from django.contrib import auth
from django.http import HttpResponse

from authmw.errors import Error
from authmw.identity import IDENTITY_KEY
from authmw.integrations.django.callers import LOGGED_IN, set_user
from authmw.integrations.django.forms import password_forms
from authmw.integrations.django.request import DjangoRequest, to_django
from authmw.integrations.django.session_state import SessionState
from authmw.login import own_login
from authmw.parts import parts_of
from authmw.pipeline.refusals import refuse
from authmw.pipeline.strategies import FRAMEWORK
from authmw.settings import Settings
from authmw.store import sessions
from authmw.support.reasons import Refusal
from authmw.web.browser import is_navigation
from authmw.web.page import PageRequest

_MUST_END = "authmw.django.must_end_session"


class Sessions:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._parts = settings, parts_of(settings)

    def before_steps(self, http: Any, request: DjangoRequest) -> None:
        http.META[FRAMEWORK] = SessionState(http, self._page(request), self._parts.sessions)

    def after_steps(self, http: Any) -> None:
        http.META[FRAMEWORK].follow_caller()

    def after_view(self, http: Any, request: DjangoRequest, response: Any) -> Any:
        """Logs in to Django or out of it, if the response sets or deletes our session cookie."""
        state, identity = http.META.pop(FRAMEWORK), http.META[IDENTITY_KEY]
        cookie = response.cookies.get(self._parts.site.at(request).cookie)
        if cookie is not None and cookie.value:
            return self._log_in(state, request, cookie.value) or response
        if cookie is not None:
            if identity.is_authenticated:  # The receivers of Django's signal are told who left.
                set_user(http, identity)
            auth.logout(http)
            return response
        if _MUST_END in http.META:
            return self._end_session(request, response)
        if response.status_code < 400:  # A script that is refused must not fill Django's table.
            state.after_view()
        is_logout = request.path == f"{self._settings.routes.auth}/logout"
        if response.status_code in (302, 401, 403) and not (identity.is_authenticated or is_logout):
            return self._ask_for_code(http, request, state) or self._lead_to_sign_in(
                request, response
            )
        return response

    def _page(self, request: DjangoRequest) -> PageRequest:
        return PageRequest(self._parts.browser, request)

    def _log_in(self, state: SessionState, request: DjangoRequest, cookie: str) -> Any:
        """Logs in to Django. If the store is down it returns a refusal, which has no cookie."""
        try:
            with self._parts.store.reading() as db:
                session_id = self._parts.sessions.id_in(self._parts.site.at(request), cookie)
                started = sessions.get(db, session_id or "")
        except Refusal as refusal:
            return to_django(refuse(request, refusal))
        if started:
            state.log_in(started)
        return None

    def _end_session(self, request: DjangoRequest, response: Any) -> Any:
        try:
            self._parts.sessions.end(self._page(request))
        except Refusal as refusal:
            response = to_django(refuse(request, refusal))
        response.delete_cookie(self._parts.site.at(request).cookie)
        return response

    def _ask_for_code(self, http: Any, request: DjangoRequest, state: SessionState) -> Any:
        """Sends a password user who owes the second factor to its prompt, or else returns None.

        Passing it starts a session of ours, which lasts long. So someone whose password login is
        not recent is sent back to the password form first.
        """
        user_id = http.META.get(LOGGED_IN)
        login = state.login() if user_id and is_navigation(request) else None
        if login is None or login.user_id != user_id:
            return None
        parts, page, back_to = self._parts, self._page(request), http.get_full_path()
        try:
            is_required = self._settings.sign_in.require_second_factor
            if not (is_required or parts.second_factors.is_enrolled(login.user_id)):
                return None
            if login.is_recent:
                response = HttpResponse()
                own_login.start_session(parts.sign_ins, page, response, login.person, back_to)
                return response
        except (Error, Refusal):  # The second factor is not the only reason to refuse them.
            return None
        auth.logout(http)
        url = state.login_url(self._parts.site.safe_next(back_to))
        return to_django(page.redirect(url))

    def _lead_to_sign_in(self, request: DjangoRequest, response: Any) -> Any:
        """Turns a redirect to Django's password form into one to our sign-in page."""
        target, parts = urlsplit(response.get("Location", "")), self._parts
        back_to = parse_qs(target.query).get(auth.REDIRECT_FIELD_NAME)
        if back_to and parts.providers and not target.netloc and target.path in password_forms():
            browser = parts.browser.at(request)
            response["Location"] = browser.login_url(browser.site.safe_next(back_to[0]))
        return response


def _on_logout(request: Any, **more: object) -> None:
    if request is not None:
        request.META[_MUST_END] = True


def _on_login(request: Any, user: Any, **more: object) -> None:
    """Ends our session if another user has logged in. Otherwise it would still name the caller."""
    identity = request.META.get(IDENTITY_KEY) if request is not None else None
    if identity and identity.user_id != str(user.pk):
        _on_logout(request)


auth.user_logged_out.connect(_on_logout)
auth.user_logged_in.connect(_on_login)
