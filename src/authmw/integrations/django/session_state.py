"""Ties `request.session` to the session of ours that it belongs to.

A sign-in of ours calls Django's `login()`, but with a backend that finds no user. Django then
knows whose data the session holds, and flushes it for anyone else, yet its cookie is no way in.
"""

import time
from typing import Any

from django.contrib import auth

from authmw.integrations.django.callers import AT_OTHER_HOST, LOGGED_IN_AT, DjangoLogin
from authmw.integrations.django.forms import password_form_url
from authmw.integrations.django.users import active_user
from authmw.login.current import Login
from authmw.pipeline.refusals import why_anonymous
from authmw.pipeline.strategies import FRAMEWORK
from authmw.pipeline.ways_in import way_in
from authmw.sessions.lifecycle import Sessions
from authmw.settings.provider import OWN_LOGIN
from authmw.store.sessions import Session
from authmw.support.reasons import Outage, Reason
from authmw.web.page import PageRequest

_NO_BACKEND = "django.contrib.auth.backends.BaseBackend"
# This key in Django's session has the id of the session of ours that it belongs to,
# or "" if there is none.
_BELONGS_TO = "_authmw_session"


class SessionState:
    """Django's session during one request. It is the `Framework` of `login/current.py`."""

    issuer = DjangoLogin.name

    def __init__(self, http: Any, page: PageRequest, lifecycle: Sessions) -> None:
        self._http, self._page, self._lifecycle = http, page, lifecycle

    def login(self) -> Login | None:
        """Returns Django's login. It reads the user and the session again, in case they changed."""
        self.flush_if_ended()
        user, session = auth.get_user(self._http), self._http.session
        if not (user.is_active and auth.SESSION_KEY in type(session)(session.session_key)):
            return None
        if session.get(AT_OTHER_HOST):
            return None
        at = session.get(LOGGED_IN_AT, 0)
        return Login(f"{self.issuer} {user.pk} {at}", str(user.pk), OWN_LOGIN, at)

    @property
    def is_at_other_host(self) -> bool:
        site = self._page.site
        return site is not site.main or site.hosts.may_be_another(self._page.request)

    def login_url(self, back_to: str) -> str:
        return password_form_url(self._page.browser, back_to)

    def follow_caller(self) -> None:
        """Leaves nothing in Django's session that belongs to someone other than the caller."""
        way = way_in(self._page.identity)
        if way.has_session:
            self._adopt()
        elif way.is_sent_by_browser:
            self.flush_if_ended()

    def flush_if_ended(self) -> bool:
        """Flushes Django's session if the session of ours that it belongs to has ended.

        If Django's session names none of ours, it belongs to the one in the request's cookie.
        """
        session = self._http.session
        if not session.keys():
            return False
        ours = session.get(_BELONGS_TO, self._current_id())
        if has_ended := bool(ours) and self._has_ended(ours):
            session.flush()
        return has_ended

    def after_view(self) -> None:
        """Records which session of ours a new Django session belongs to, so that it is not flushed.

        A browser keeps our cookie after its session has ended. It is then an anonymous visitor,
        whose Django session belongs to none of ours.
        """
        way, session = way_in(self._page.identity), self._http.session
        if way.has_session:
            self._adopt()
        elif way.is_sent_by_browser and _BELONGS_TO not in session:
            ours = self._current_id()
            if ours and self._has_ended(ours):
                session[_BELONGS_TO] = ""

    def log_in(self, started: Session) -> None:
        """Logs the person in to Django too, when a session of ours has just started."""
        http, user = self._http, active_user(started.user_id)
        if user is None:
            http.session.flush()
        elif started.provider == OWN_LOGIN and auth.get_user(http) == user:
            self._bind(user, started.id)  # It continues a password login, which called `login()`.
        else:
            auth.login(http, user, _NO_BACKEND)
            http.session[_BELONGS_TO] = started.id

    def _adopt(self) -> None:
        """Takes over a session that a view, a password login or an older authmw has begun."""
        session, user_id, ours = self._http.session, self._page.user_id, self._current_id()
        if not session.keys() or session.get(_BELONGS_TO) == ours:
            return
        user = active_user(user_id)
        if user and session.get(auth.SESSION_KEY, user_id) == user_id:
            self._bind(user, ours)
        else:
            session.flush()

    def _bind(self, user: Any, session_id: str) -> None:
        """Stores what `login()` would under a new key, with no signal and no new CSRF token."""
        session = self._http.session
        session.cycle_key()
        session[auth.SESSION_KEY] = str(user.pk)
        session[auth.BACKEND_SESSION_KEY] = _NO_BACKEND
        session[auth.HASH_SESSION_KEY] = user.get_session_auth_hash()
        session[_BELONGS_TO] = session_id

    def _current_id(self) -> str:
        return self._lifecycle.current_id(self._page)

    def _has_ended(self, session_id: str) -> bool:
        """Whether that session has ended. A request may lack its cookie, so this asks the store."""
        if why_anonymous(self._page.request).reason is Reason.SESSION_ENDED:
            return True
        try:
            return not self._lifecycle.is_live(session_id)
        except Outage:
            return False


def _on_login(request: Any, user: Any, **more: object) -> None:
    """Stores the time of a login, and gives Django's session a new key.

    Django keeps the key when the same user logs in again, and a stolen cookie would then
    count as a recent login.
    """
    session = getattr(request, "session", None)
    # Some libraries send the signal without calling `login()`, which always modifies the session.
    if session is not None and session.modified and session.get(auth.SESSION_KEY) == str(user.pk):
        session.cycle_key()
        session.update({LOGGED_IN_AT: time.time(), _BELONGS_TO: ""})
        state = request.META.get(FRAMEWORK)
        session[AT_OTHER_HOST] = bool(state and state.is_at_other_host)


auth.user_logged_in.connect(_on_login)
