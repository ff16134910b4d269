"""Runs the steps inside a framework's own handling of a request, as Flask and Django do."""

from typing import TYPE_CHECKING

from authmw.pipeline.request import AppRequest, Request
from authmw.pipeline.response import Response
from authmw.pipeline.results import LetIn
from authmw.pipeline.watch import Watch
from authmw.settings.model import has_sessions
from authmw.stack.middleware import Middleware
from authmw.support.runtime import run_sync

if TYPE_CHECKING:
    from authmw.web.page import Cookie


class Embedded(Middleware[None]):
    _can_await = False

    def before(self, request: AppRequest) -> Response | LetIn:
        """Returns an answer of our own, or `LetIn` if the view may run."""
        try:
            return run_sync(self._check(request))
        except BaseException:  # There will be no response whose end could close the spool.
            if request.spool:
                request.spool.close()
            raise

    def after(self, request: Request) -> None:
        for report in self._reporters:
            run_sync(report(request))

    def end_session(self, request: Request) -> "list[Cookie]":
        """Ends the browser's session, and returns the cookies to delete."""
        if not has_sessions(self.settings):
            return []
        from authmw.parts import parts_of
        from authmw.web.page import PageRequest

        parts = parts_of(self.settings)
        parts.sessions.end(page := PageRequest(parts.browser, request))
        return page.cookies


def watch_for(request: Request, outcome: Response | LetIn, content_type: str) -> Watch | None:
    """Returns a watch if the response is an event stream, and the caller's proof can end."""
    proven = outcome.proof_to_watch if isinstance(outcome, LetIn) else None
    is_stream = content_type.lower().startswith("text/event-stream")
    return Watch(request, proven) if proven and is_stream else None
