"""`authmw check --url` under forward auth: whether the proxy of each listed host really asks us."""

import secrets
from http import HTTPStatus
from urllib.parse import parse_qs, urlsplit

from authmw.cli import shell
from authmw.cli.report import Report
from authmw.pipeline.hosts import Hosts
from authmw.pipeline.paths import forward_auth_paths
from authmw.pipeline.public import PublicPaths
from authmw.settings import Settings
from authmw.settings.model import has_sessions
from authmw.support.http import Reply, fetch
from authmw.support.reasons import for_log
from authmw.support.text import parse_json

_FIX = "Compare the proxy's configuration with the manual's, and read authmw's log"
_FORGED = {
    "X-Forwarded-Method": "OPTIONS",
    "X-Forwarded-Host": "forged.invalid",
    "X-Forwarded-Uri": "/forged",
}


def check_proxy(report: Report) -> None:
    settings = shell.load_settings()  # The rest of --url reads them with required = false.
    hosts = Hosts(settings)
    for host, url in hosts.base_urls.items():
        with report.trying(host, "Is the proxy running, and can it reach authmw?"):
            _check_asks(report, settings, hosts, host)
            _check_routes_are_hidden(report, settings, host, url)
            if has_sessions(settings):
                _check_pages(report, settings, hosts, host)


def _check_asks(report: Report, settings: Settings, hosts: Hosts, host: str) -> None:
    """Sends an anonymous request with forged headers, for a path that no tool has."""
    name, url = f"{host} asks authmw", hosts.base_urls[host]
    path = f"/authmw-check-{secrets.token_hex(8)}"
    public = PublicPaths(hosts.public_paths(settings.public_paths, host), [])
    if not settings.required or public.naming(path):
        report.warn(name, "this cannot be seen from outside, since anonymous requests may pass")
        return
    forged = _FORGED | dict.fromkeys(settings.identity_headers.values(), "forged")
    reply = fetch(url + path, headers=forged | {"Accept": "text/html"})
    if _is_our_refusal(reply, settings, url, path):
        report.add(name, True, "authmw refused an anonymous request with forged headers")
    elif reply.status == 404 and host == hosts.main and _has_no_tool(settings, url):
        report.add(name, True, "authmw serve answers this host itself")
    else:
        detail = f"an anonymous request with forged headers got {reply.status}, not our refusal"
        report.add(name, False, detail, _FIX)


def _is_our_refusal(reply: Reply, settings: Settings, url: str, path: str) -> bool:
    """Our redirect names the host and the path, and so shows that the proxy gave the true ones."""
    if not has_sessions(settings):
        challenge = reply.headers.get("www-authenticate", "")
        return reply.status == 401 and challenge.startswith('Bearer realm="api"')
    page, _, query = reply.headers.get("location", "").partition("?")
    logins = [f"{url}{settings.routes.auth}/login"]
    if own := (settings.sign_in.login_url or "").partition("?")[0]:
        logins += own, url + own
    return page in logins and parse_qs(query).get("next") == [path]


def _has_no_tool(settings: Settings, url: str) -> bool:
    return fetch(f"{url}/").headers.get("location") == f"{url}{settings.routes.auth}/account"


def _check_routes_are_hidden(report: Report, settings: Settings, host: str, url: str) -> None:
    """A route that is reached misses X-Forwarded-Uri, and refuses with 400 or 403 in our JSON."""
    paths = sorted(forward_auth_paths(settings))
    paths += [f"{path[:-1]}%{ord(path[-1]):x}" for path in paths]
    reached = [path for path in paths if _is_our_json(fetch(url + path))]
    detail = f"{', '.join(reached) or 'neither of the two routes'} can be reached from outside"
    fix = "Have the proxy answer 404 there, however the path is spelt"
    report.add(f"{host} hides the routes", not reached, detail, fix)


def _is_our_json(reply: Reply) -> bool:
    match parse_json(reply.body):
        case {"message": message} if reply.status in (400, 403):
            return bool(message == HTTPStatus(reply.status).phrase)
    return False


def _check_pages(report: Report, settings: Settings, hosts: Hosts, host: str) -> None:
    """Another host's sign-in page redirects to the hand-over, naming the host that authmw saw."""
    if host == hosts.main:  # Each provider's start has been tried there.
        return
    login = f"{settings.routes.auth}/login"
    reply = fetch(hosts.base_urls[host] + login)
    seen = parse_qs(urlsplit(reply.headers.get("location", "")).query).get("host", [""])[0]
    detail = (
        f"{login} reaches authmw under the host {for_log(seen)}"
        if seen
        else f"{login} answered {reply.status}, and began no hand-over"
    )
    fix = f"Have the proxy send {settings.routes.auth}/ straight to authmw, with this Host"
    report.add(f"{host} serves our pages", seen == host, detail, fix)
