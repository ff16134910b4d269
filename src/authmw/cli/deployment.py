"""`authmw check --url`: checks that a running app is the one that these settings describe."""

import secrets
import time
from urllib.parse import parse_qsl

from authmw.cli.check_proxy import check_proxy
from authmw.cli.report import Failed, Report
from authmw.parts import parts_of
from authmw.pipeline.paths import callback_path, start_path
from authmw.providers.base import Provider, s256
from authmw.settings import Settings
from authmw.settings.fields import reveal
from authmw.settings.sections import HealthSettings
from authmw.support.http import fetch
from authmw.support.mac import Mac
from authmw.support.reasons import Refusal, for_log

_OLD_COMMIT = "Is --url its base_url? Is an old commit running, or are its settings different?"
_FRESH_EACH_TIME = ("state", "nonce", "code_challenge", "request_uri")
SHORT_COMMIT = 7


def check_deployment(report: Report, settings: Settings, url: str, release: str | None) -> None:
    url, health = url.rstrip("/"), settings.health or HealthSettings()
    if release or (health.path and (settings.health or not settings.providers)):
        with report.trying("liveness", "Does the app have [health]?"):
            running = fetch(url + (health.path or "/healthz")).document().get("release")
            detail = f"it answers, as release {for_log(running)}" if running else "it answers"
            report.add("liveness", True, detail)
            if release:
                detail = f"{for_log(running)} is running, expected {for_log(release)}"
                fix = "Deploy that commit: changing a variable may have rebuilt an older one"
                fix = fix if running else "Set health.release"
                report.add("release", _same_commit(running, release), detail, fix)
    if health.secret:
        _check_probe(report, health, url)
    for provider in parts_of(settings).providers.values() if settings.providers else ():
        with report.trying(f"providers.{provider.name}", _OLD_COMMIT):
            _check_start(report, settings, provider, url)
    if settings.forward_auth:
        check_proxy(report)
    if not report.findings:
        detail = "nothing here can be checked from outside"
        report.add("deployment", False, detail, "Set health.path")


def _same_commit(running: object, expected: str) -> bool:
    """Whether two releases are the same. Either may be an abbreviation of the other's commit id."""
    short, long = sorted((str(running or ""), expected), key=len)
    is_abbreviation = len(short) >= SHORT_COMMIT and set(long) <= set("0123456789abcdef")
    return short == long or (is_abbreviation and long.startswith(short))


def _check_probe(report: Report, health: HealthSettings, url: str) -> None:
    now, client_id = str(int(time.time())), health.client_id or ""
    signature = Mac(reveal(health.secret or ())).sign(f"{now}.{client_id}".encode())
    headers = {
        "X-Logi-Timestamp": now,
        "X-Logi-Client-Id": client_id,
        "X-Logi-Signature": signature,
    }
    fix = "Compare LOGI_CLIENT_ID and LOGI_RP_HEALTH_SECRET, and the clocks"
    with report.trying("signed probe", fix):
        echoed = fetch(url + health.probe_path, headers=headers).document().get("client_id")
        detail = f"it echoes the client id {for_log(echoed)}"
        report.add("signed probe", echoed == client_id, detail, fix)


def _check_start(report: Report, settings: Settings, provider: Provider, url: str) -> None:
    """Compares the running app's redirect to a provider with the one that these settings give."""
    name = f"providers.{provider.name}"
    reply = fetch(url + start_path(settings.routes, provider.name))
    if reply.status != 302:
        raise Failed(f"start answered {reply.status}, not 302", _OLD_COMMIT)
    redirect_uri = url + callback_path(settings.routes, provider.name)
    state, verifier, nonce = (secrets.token_urlsafe(32) for _ in range(3))
    try:  # The request may be pushed, so the provider must find nothing wrong with it.
        wanted = _parts(provider.authorize_url(redirect_uri, state, s256(verifier), nonce))
    except Refusal as refusal:
        raise Failed(refusal.detail, _OLD_COMMIT) from None
    found = _parts(reply.headers.get("location", ""))
    problems = [
        f"{key} is missing"
        if key not in found
        else f"{key} is {for_log(found[key])}, expected {for_log(value)}"
        for key, value in wanted.items()
        if key not in found or (key not in _FRESH_EACH_TIME and found[key] != value)
    ]
    good = f"start redirects to {wanted['URL']}, with {', '.join(list(wanted)[1:])}"
    report.add(name, not problems, "; ".join(problems) or good, _OLD_COMMIT)


def _parts(url: str) -> dict[str, str]:
    """Splits a URL into its query parameters, and the part before them under the key "URL"."""
    base, _, query = url.partition("?")
    return {"URL": base} | {k: v for k, v in parse_qsl(query) if k != "URL"}
