"""Tells when a browser sent a request from another site."""

from authmw.pipeline.hosts import Hosts
from authmw.pipeline.request import Request
from authmw.pipeline.results import Exempt
from authmw.settings import Settings
from authmw.support.reasons import Headers

SAFE_METHODS = ("GET", "HEAD", "OPTIONS")


class TrustedOrigins:
    def __init__(self, settings: Settings) -> None:
        self._hosts = hosts = Hosts(settings)
        self._own = {host: hosts.origin(host) for host in hosts.base_urls}
        self._trusted = set(settings.sessions.trusted_origins if settings.sessions else ())

    def is_cross_site(self, request: Request) -> bool:
        """Whether `Origin` or `Sec-Fetch-Site` shows that another site's page sent the request.

        A request with neither header is not from a modern browser, so no page has forged it. To
        one listed host, each of the others is another site.
        """
        origin = request.header("origin")
        if origin and origin in (self._own.get(self._hosts.or_main(request)), *self._trusted):
            return False
        if site := request.header("sec-fetch-site"):
            return site not in ("same-origin", "none")
        if origin is None or self._hosts.main:
            return origin is not None
        # No page can choose the Host that a browser sends, so it can stand in for base_url here.
        host = (request.header("host") or "").lower()
        return origin not in (
            f"https://{host.removesuffix(':443')}",
            f"http://{host.removesuffix(':80')}",
        )

    def may_be_forged(self, request: Request) -> bool:
        """Whether another site sent this unsafe request or handshake. No cookie then counts."""
        is_unsafe = request.method not in SAFE_METHODS or request.is_handshake
        return is_unsafe and self.is_cross_site(request)


def cross_site_hint(request: Request, usual: str) -> str:
    """Returns what the log says of a request that counts as cross-site."""
    # Over plain HTTP browsers send no Sec-Fetch-Site, which would show that the page is our own.
    if request.header("origin") == "null" and not request.header("sec-fetch-site"):
        return (
            "its Origin is null, as browsers send it under Referrer-Policy: no-referrer. If the "
            "page is your own, use the policy same-origin, or HTTPS"
        )
    return usual


def is_preflight(request: Request) -> bool:
    return bool(
        request.method == "OPTIONS"
        and request.header("origin")
        and request.header("access-control-request-method")
    )


def is_passed_preflight(request: Request) -> bool:
    """Whether the chain let it pass as a preflight, and no middleware has rewritten it since."""
    return request.context.finding is Exempt.PREFLIGHT and is_preflight(request)


def preflight_hint(request: Request) -> str:
    if is_preflight(request):
        return "this is a CORS preflight: put CORS outside authmw, or set pass_preflight = true"
    return ""


def cors_headers(request: Request) -> Headers:
    """Returns the headers that let a page on a trusted origin read an answer of ours.

    Our answers never pass through the app, so its own CORS middleware cannot add them.
    """
    sessions, origin = request.context.settings.sessions, request.header("origin") or ""
    if not (sessions and origin in sessions.trusted_origins):
        return ()
    return (
        ("Access-Control-Allow-Origin", origin),
        ("Access-Control-Allow-Credentials", "true"),
        ("Access-Control-Expose-Headers", "WWW-Authenticate, Retry-After"),
        ("Vary", "Origin"),
    )
