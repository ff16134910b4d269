"""The extension for Flask, and decorators for its views. Put those below `@app.route`."""

import functools
from collections.abc import Callable, Mapping
from itertools import takewhile
from typing import Any, TypeVar, cast

import flask
from werkzeug.local import LocalProxy

from authmw.errors import ConfigurationError
from authmw.identity import Identity, get_identity, native_of
from authmw.pipeline.environ import EnvironRequest
from authmw.pipeline.guards import Guard
from authmw.pipeline.request import CONTEXT_KEY, request_for
from authmw.pipeline.response import Response
from authmw.settings import Settings
from authmw.stack.embedded import Embedded, watch_for
from authmw.support.runtime import run_sync

__all__ = [
    "Auth",
    "current_identity",
    "login_required",
    "person_required",
    "roles_required",
    "scopes_required",
    "service_required",
]

_View = TypeVar("_View", bound=Callable[..., Any])
# The key in the environ of our view of the request, and of what `Embedded.before` made of it.
_CHECKED = "authmw.checked"
current_identity = cast(Identity, LocalProxy(lambda: get_identity(flask.request)))
"""Who is calling, in a view or a template."""


class Auth:
    """Checks each request before any view, by the keywords in `app.config["AUTHMW"]`.

    Hooks run in the request's own context, so a user from the app's ORM stays attached.
    """

    def __init__(self, app: flask.Flask | None = None) -> None:
        if app is not None:
            self.init_app(app)

    def init_app(self, app: flask.Flask) -> None:
        """Protects this app. Call it after the app's config is loaded."""
        given = app.config.get("AUTHMW", {})
        if not isinstance(given, Mapping | Settings):
            raise ConfigurationError('app.config["AUTHMW"] must be a dict or an authmw.Settings.')
        app.extensions["authmw"] = Embedded(
            None, given if isinstance(given, Settings) else Settings(**given)
        )
        app.before_request_funcs.setdefault(None, []).insert(0, _before)
        app.after_request(_after)
        app.teardown_request(_teardown)
        app.jinja_env.globals["current_identity"] = current_identity

    @property
    def settings(self) -> Settings:
        """The current app's settings, to pass to the classes of `authmw.manage`."""
        return _embedded().settings

    def logout(self) -> None:
        """Ends this browser's session, from a view."""
        cookies = _embedded().end_session(request_for(native_of(flask.request)))

        @flask.after_this_request
        def forget(response: flask.Response) -> flask.Response:
            for each in cookies:
                response.delete_cookie(each.name, secure=each.name.startswith("__Host-"))
            return response


def _embedded() -> Embedded:
    embedded: Embedded = flask.current_app.extensions["authmw"]
    return embedded


def _before() -> flask.Response | None:
    request = EnvironRequest(flask.request.environ)
    request.path = flask.request.path  # This is the path that Flask has routed on.
    outcome = _embedded().before(request)
    flask.request.environ[_CHECKED] = request, outcome
    return _to_flask(outcome) if isinstance(outcome, Response) else None


def _to_flask(answer: Response) -> flask.Response:
    return flask.Response(answer.body, answer.status, answer.wire_headers())


def _after(response: flask.Response) -> flask.Response:
    if _CHECKED in flask.request.environ:
        request, outcome = flask.request.environ.pop(_CHECKED)
        if watch := watch_for(request, outcome, response.content_type or ""):
            response.call_on_close(getattr(response.response, "close", lambda: None))
            response.response = takewhile(
                lambda _: run_sync(watch.holds()), response.iter_encoded()
            )
        if request.spool:  # A streamed response may still read the body.
            response.call_on_close(request.spool.close)
    return response


def _teardown(error: BaseException | None) -> None:
    if CONTEXT_KEY in flask.request.environ:
        _embedded().after(request_for(flask.request.environ))


def _decorator(guard: Guard) -> Callable[[_View], _View]:
    def decorate(view: _View) -> _View:
        @functools.wraps(view)
        def guarded(*args: Any, **kwargs: Any) -> Any:
            if answer := guard.check(flask.request):
                return _to_flask(answer)
            return flask.current_app.ensure_sync(view)(*args, **kwargs)

        return cast(_View, guarded)

    return decorate


login_required = _decorator(Guard())
"""Makes a view admit any authenticated caller."""
person_required = _decorator(Guard("person"))
"""Makes a view admit only people."""
service_required = _decorator(Guard("service"))
"""Makes a view admit only services."""


def scopes_required(*scopes: str) -> Callable[[_View], _View]:
    """Makes a view admit only callers who have all of these scopes."""
    return _decorator(Guard.for_scopes(scopes))


def roles_required(*any_of: str) -> Callable[[_View], _View]:
    """Makes a view admit only callers who have any one of these roles."""
    return _decorator(Guard.for_roles(any_of))
