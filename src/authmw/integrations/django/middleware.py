"""Runs the steps as an entry of `MIDDLEWARE`, and makes the caller `request.user`."""

import contextlib
from collections.abc import AsyncIterator, Iterator
from itertools import takewhile
from typing import Any

from asgiref.sync import sync_to_async
from django.http import HttpResponse
from django.utils.cache import patch_vary_headers
from django.utils.deprecation import MiddlewareMixin

from authmw.errors import ConfigurationError
from authmw.identity import IDENTITY_KEY
from authmw.integrations.django.callers import set_user
from authmw.integrations.django.configuration import check_place, get_settings
from authmw.integrations.django.request import HTTP_REQUEST, DjangoRequest, to_django
from authmw.pipeline import basic
from authmw.pipeline.refusals import refuse
from authmw.pipeline.request import CONTEXT_KEY
from authmw.pipeline.response import Response
from authmw.pipeline.stages import Stage
from authmw.pipeline.watch import Watch
from authmw.pipeline.ways_in import proof_headers, way_in
from authmw.settings.model import has_sessions
from authmw.stack.embedded import Embedded, watch_for
from authmw.support.hooks import inside_django
from authmw.support.reasons import Reason, Refusal
from authmw.support.runtime import run_sync

# The key in META of our view of the request, and of what `Embedded.before` made of it.
_CHECKED = "authmw.checked"


class AuthMiddleware(MiddlewareMixin):
    """Put it right after Django's `AuthenticationMiddleware`. It reads `settings.AUTHMW`."""

    def __init__(self, get_response: Any) -> None:
        super().__init__(get_response)
        check_place()
        settings = get_settings()
        self._steps, self._sessions = Embedded(None, settings), None
        if has_sessions(settings):
            from authmw.integrations.django.sessions import Sessions

            self._sessions = Sessions(settings)

    def process_request(self, http: Any) -> HttpResponse | None:
        """Django calls this to check a request before it reaches a view."""
        meta = http.META
        outer = getattr(http, "scope", meta).get(CONTEXT_KEY)
        if outer and outer.stages != Stage.Health:
            raise ConfigurationError(
                "authmw is in MIDDLEWARE, and also wraps the application. Remove the wrapper "
                "from wsgi.py or asgi.py. For Channels, wrap only the websocket route."
            )
        meta.pop(CONTEXT_KEY, None)
        meta[HTTP_REQUEST] = http
        request = DjangoRequest(meta)
        if self._sessions:
            self._sessions.before_steps(http, request)
        with _inside_django():
            outcome = self._steps.before(request)
        meta[_CHECKED] = request, outcome
        if self._sessions:
            self._sessions.after_steps(http)
        if isinstance(outcome, Response):
            return to_django(outcome)
        set_user(http, meta[IDENTITY_KEY])
        if self._is_sent_on_purpose(request):
            http._dont_enforce_csrf_checks = True
        return None

    def process_view(self, http: Any, *view: object) -> HttpResponse | None:
        """Keeps personal tokens out of Django's admin, where they could set a password."""
        request, _ = http.META[_CHECKED]
        if (
            request.native[IDENTITY_KEY]._is_personal_token
            and "admin" in http.resolver_match.app_names
        ):
            detail = "Django's admin needs a browser's sign-in"
            return to_django(refuse(request, Refusal(Reason.PERSON_REQUIRED, detail)))
        return None

    def process_response(self, http: Any, response: Any) -> Any:
        """Django calls this with each response."""
        request, outcome = http.META.pop(_CHECKED)
        with _inside_django():
            if self._sessions:
                response = self._sessions.after_view(http, request, response)
            self._steps.after(request)
        # Without Vary, Django's cache would give this caller's response to anyone.
        if headers := self._proof_headers(request):
            patch_vary_headers(response, sorted(headers))
        content_type = response.get("Content-Type", "")
        if response.streaming and (watch := watch_for(request, outcome, content_type)):
            watched: Any = _watched_async if response.is_async else _watched
            response.streaming_content = watched(watch, response.streaming_content)
        if request.spool:
            response._resource_closers.append(request.spool.close)
        return response

    def _is_sent_on_purpose(self, request: DjangoRequest) -> bool:
        """Whether the proof is one that no browser adds by itself, and so needs no CSRF check.

        A browser does repeat a Basic password, and a proxy may make any other header from a cookie.
        """
        if basic.is_basic(request.header("authorization") or "") and basic.is_browser(request):
            return False
        return self._proof_headers(request) in ({"authorization"}, {"x-gateway-signature"})

    def _proof_headers(self, request: DjangoRequest) -> set[str]:
        """Returns the headers of this request that may hold the caller's token or signature."""
        identity = request.native[IDENTITY_KEY]
        headers = proof_headers(identity, self._steps.settings)
        return set(filter(request.header, headers)) if way_in(identity).is_token else headers


@contextlib.contextmanager
def _inside_django() -> Iterator[None]:
    restore = inside_django.set(True)
    try:
        yield
    finally:
        inside_django.reset(restore)


def _holds(watch: Watch) -> bool:
    with _inside_django():
        return run_sync(watch.holds())


def _watched(watch: Watch, chunks: Iterator[bytes]) -> Iterator[bytes]:
    return takewhile(lambda _: _holds(watch), chunks)


async def _watched_async(watch: Watch, chunks: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
    async for chunk in chunks:
        if not await sync_to_async(_holds)(watch):
            return
        yield chunk
