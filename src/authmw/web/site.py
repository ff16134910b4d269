"""The app's URLs and cookie names. They come from the settings, never from the Host header."""

import hashlib
import re
from typing import Any
from urllib.parse import quote, unquote, urlsplit

from authmw.pipeline.hosts import Hosts
from authmw.pipeline.origins import TrustedOrigins
from authmw.pipeline.paths import callback_path, start_path
from authmw.pipeline.request import Request, to_wire
from authmw.settings import Settings
from authmw.settings.urls import origin_of

MAX_NEXT = 2048
_URL_CHARACTERS = "/:@!$&'()*+,;=?#%[]"
_LOCAL_PATH = re.compile(r"/(?![/\\])[^\x00-\x1f\x7f]*")
_ORIGIN = re.compile(r"https?://[^/?#]*")
_CLIMBS = re.compile(r"[^?#]*/(\.|%2e){2}($|[/?#])", re.IGNORECASE)


class Site:
    """The app under one host. `Site(settings)` is the main one, under the host of `base_url`."""

    def __init__(self, settings: Settings, host: str = "", main: "Site | None" = None) -> None:
        self.hosts = hosts = Hosts(settings)
        self.host, self.main = host or hosts.main, main or self
        url = hosts.base_urls.get(self.host, "")
        self.origin = origin_of(url)
        self.prefix = urlsplit(url).path.rstrip("/")
        self.base = self.origin + self.prefix
        self.home = f"{self.prefix}/"
        self.name = settings.sign_in.app_name or urlsplit(settings.base_url or "").hostname or ""
        self.secure = self.origin.startswith("https:")
        stem = f"authmw_{hashlib.sha256(self.base.encode()).hexdigest()[:8]}"
        self.cookie = f"__Host-{stem}" if self.secure else stem
        self.cookie_flags: dict[str, Any] = {
            "path": "/",
            "secure": self.secure,
            "httponly": True,
            "samesite": "Lax",
        }
        # Under HTTPS, split only at semicolons. A sibling host may set a cookie with a comma or an
        # odd space before our name, and a lenient parser would take that for a __Host- cookie.
        # Any other comma is where a WSGI server has joined two headers.
        start = "(?:^|; ?)" if self.secure else "(?:^|[;,] ?)"
        self.session_cookies = re.compile(start + self.cookie + "=([^;,]{1,200})").findall
        # This finds each attempt cookie's name and value. A long value holds a whole attempt.
        self.attempt_cookies = re.compile(
            start + "(" + self.cookie + r"_[\w-]{8})=([\w-]{8}|[\w.-]{44,})(?=$|[;,])", re.ASCII
        ).findall
        self._extra_cookies = re.compile(start + self.cookie + r"_([a-z]+)=([\w-]+)", re.ASCII)
        self.origins = TrustedOrigins(settings)
        trusted = settings.sessions.trusted_origins if settings.sessions else ()
        self._may_be_next = {*trusted, *map(hosts.origin, hosts.base_urls)}
        self._routes = settings.routes
        # The sites of `other_hosts`, by host. Only the main site has them.
        names = () if main else hosts.base_urls.keys() - {self.host}
        self.others = {name: Site(settings, name, self) for name in names}

    def at(self, request: Request) -> "Site":
        """Returns the site that the request is for. For an unlisted host that is the main one."""
        main = self.main
        return main.others.get(self.hosts.or_main(request), main) if main.others else main

    def extra_cookie(self, request: Request, name: str) -> str:
        """Returns the cookie whose name is the session cookie's with `name` added, or ""."""
        return str(dict(self._extra_cookies.findall(request.header("cookie") or "")).get(name, ""))

    def url(self, path: str) -> str:
        return self.base + quote(path)

    def absolute(self, url: str) -> str:
        """Returns the full URL for a path that `safe_next` returned. A URL stays as it is."""
        return self.origin + url if url.startswith("/") else url

    def page(self, name: str) -> str:
        """Returns the URL of one of authmw's pages, such as "login"."""
        return self.url(f"{self._routes.auth}/{name}")

    def start_url(self, provider: str) -> str:
        return self.url(start_path(self._routes, provider))

    def callback_url(self, provider: str) -> str:
        return self.url(callback_path(self._routes, provider))

    def target_of(self, request: Request) -> str:
        """Returns the path and query with which a browser would repeat this request."""
        # Use the path as it was sent, without any mount point, because decoding has turned each %2F
        # into a slash.
        wire = request.wire_paths()[0]
        tails = ("/" + wire.split("/", depth)[-1] for depth in range(1, 9))
        path = next((tail for tail in tails if unquote(tail) == request.path), None)
        query = request.query and f"?{request.query}"
        target = (path or quote(request.path, errors="replace")) + query
        return self.prefix + quote(to_wire(target), safe=_URL_CHARACTERS)

    def safe_next(self, wanted: str | None) -> str:
        """Returns a safe place to send the browser, given the `next` that it asked for.

        That is a path under this app's prefix, or a URL at another listed host or a trusted origin.
        Anything else becomes the home page.
        """
        path = wanted or ""
        if f"{path}/".startswith(f"{self.origin}/"):
            path = path.removeprefix(self.origin)
        elif (named := _ORIGIN.match(path)) and named[0] in self._may_be_next:
            url = quote(path, safe=_URL_CHARACTERS, errors="replace")
            return url if len(url) <= MAX_NEXT else self.home
        if not _LOCAL_PATH.fullmatch(path) or _CLIMBS.match(path):
            return self.home
        path = quote(path, safe=_URL_CHARACTERS, errors="replace")
        if not re.match(rf"{re.escape(self.prefix)}($|[/?#])", path):
            path = self.prefix + path
        return path if len(path) <= MAX_NEXT else self.home
