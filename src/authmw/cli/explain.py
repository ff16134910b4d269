"""`authmw explain`: runs the app's own verifier on a token, and shows what it found.

Nothing here judges the token. A refusal's reason code says which check failed, and the order of the
checks then says which ones had passed.
"""

import contextlib
import itertools
import logging
import re
import sys
import time
from collections.abc import Iterator
from typing import Any

import click
from werkzeug.test import Client
from werkzeug.wrappers import Response

from authmw import wsgi
from authmw.bearer.introspection import Introspector
from authmw.bearer.issuers import TrustedIssuer, build_issuers
from authmw.bearer.step import MAX_TOKEN
from authmw.cli import shell
from authmw.cli.explain_personal import explain_personal
from authmw.cli.report import Report, describe
from authmw.errors import ConfigurationError, Unavailable
from authmw.identity import Identity, get_identity
from authmw.oidc.tokens import UnverifiedToken, peek
from authmw.records import AuditEvent
from authmw.settings import Settings
from authmw.settings.sections import HookSettings
from authmw.support.log import logger
from authmw.support.process import shared
from authmw.support.reasons import Reason, Refusal, for_log
from authmw.support.runtime import INLINE, run_sync
from authmw.support.token_format import PREFIX

# For each reason that the verifier gives, the check that failed and advice on the fix.
_FAILED_CHECKS = {
    Reason.TOKEN_ALGORITHM: ("algorithm", ""),
    Reason.KEYS_UNAVAILABLE: ("key", ""),
    Reason.TOKEN_UNKNOWN_KEY: ("key", ""),
    Reason.TOKEN_SIGNATURE: ("signature", "Was the token changed, or cut short?"),
    Reason.TOKEN_EXPIRED: ("clock", "Get a new token, or look for clock skew"),
    Reason.TOKEN_NOT_YET_VALID: ("clock", "Get a new token, or look for clock skew"),
    Reason.TOKEN_AUDIENCE: ("audience", "Ask for a token for this app, or set {issuer}.audience"),
}


@click.command()
@click.argument("token")
@click.option("--path", help="Also hold it to the rules for this path.")
@click.option("--method", default="GET", show_default=True, help="With --path.")
@shell.as_json
def explain(token: str, path: str | None, method: str, as_json: bool) -> None:
    """Say why these settings accept or refuse a bearer or personal TOKEN.

    Give - to read it from standard input, which keeps it out of your shell's history. Your hooks
    and strategies are not run. A personal token that is accepted may be recorded as used.
    """
    settings, report = shell.load_settings(), Report(as_json)
    if not re.match("/(?!/)", path or "/") or not (method.isascii() and method.isalpha()):
        raise click.UsageError("--path starts with one /, and --method is a word such as POST.")
    if token == "-":  # noqa: S105
        token = sys.stdin.buffer.read(2 * MAX_TOKEN).decode("utf-8-sig", errors="replace")
    # People copy a token with its header's name, its scheme or quotes, so those are dropped.
    text = (token.split() or [""])[-1].strip("\"'")
    is_personal = text.startswith(PREFIX)
    if not (settings.issuers or is_personal):
        unless = ", and this is no personal token" if settings.tokens else ""
        raise ConfigurationError(
            f"The settings have no [issuers.NAME]{unless}. Run: authmw init bearer"
        )
    # The app's hooks could create a user, and its other ways in could hide the token's verdict.
    events: list[AuditEvent] = []
    changes: dict[str, Any] = {
        "hooks": HookSettings(audit=events.append),
        "gateway": None,
        "strategies": (),
    }
    changes |= {"required": True} | ({} if path else {"public_paths": (), "rules": {}})
    bare = settings.model_copy(update=changes)
    logger.addHandler(logging.NullHandler())
    if is_personal:
        header, host = "Authorization", explain_personal(report, bare, text)
    else:
        header, host = _explain_bearer(report, bare, text).header, "localhost"
    who = _run(bare, {header: f"Bearer {text}", "Host": host}, method, path or "/")
    if who is None:
        event = events[0]
        detail = event.detail if path else event.detail.removeprefix(repr("GET /"))
        report.stop("verdict", f"refused as {event.reason}: {detail}", reason=event.reason)
    if not who.is_authenticated:
        report.stop("verdict", "refused, but the path is public, so it goes on as anonymous")
    verdict = f"accepted in the {header} header, as {describe(who)}"
    if settings.hooks.find_user:
        verdict += ", if hooks.find_user then finds them. It was not run"
    report.add("verdict", True, verdict)
    if settings.gateway and settings.gateway.required:
        detail = "gateway.required refuses a request with only a token"
        report.add("gateway", False, detail, "Set it to false")
    report.finish(identity=who.to_dict())


def _explain_bearer(report: Report, settings: Settings, text: str) -> TrustedIssuer:
    """Reports on a JWT or an opaque token, and returns its issuer."""
    try:
        token = peek(text)
    except Refusal as refusal:
        detail = f"refused as {refusal.reason}: {refusal.detail}"
        report.stop("verdict", detail, reason=refusal.reason)
    issuers = shared(settings, build_issuers)
    if token is None:
        issuer, introspector = _issuer_of_opaque(report, issuers, text)
        _explain_introspection(report, issuer, introspector, text)
        return issuer
    issuer = _issuer_of_jwt(report, issuers, token)
    if issuer.introspector and issuer.introspector.takes(text, token):
        _explain_introspection(report, issuer, issuer.introspector, text)
    else:
        _explain_verification(report, issuer, token)
    return issuer


def _issuer_of_opaque(
    report: Report, issuers: list[TrustedIssuer], text: str
) -> tuple[TrustedIssuer, Introspector]:
    if not (0 < len(text) <= MAX_TOKEN and text.isascii() and text.isprintable()):
        report.stop("form", "it is empty, over 16 KiB, or not plain ASCII")
    asked = [
        (each, each.introspector)
        for each in issuers
        if each.introspector and text.startswith(each.introspector.prefix)
    ]
    if not asked:
        fix = "Only your own strategies can take it. See introspect and token_prefix"
        report.stop("form", "it is not a JWT, and no issuer is asked about it", fix)
    report.add("form", True, "it is opaque")
    if len(asked) > 1:  # One issuer must never be sent another's token.
        names = " or ".join(each.name for each, _ in asked)
        report.stop("issuer", f"it may be for {names}", "Give each a token_prefix")
    return asked[0]


def _issuer_of_jwt(
    report: Report, issuers: list[TrustedIssuer], token: UnverifiedToken
) -> TrustedIssuer:
    report.add("form", True, "it is a JWT")
    iss = token.claims.get("iss")
    for issuer in issuers:
        if iss in list(issuer.verifier.issuers):
            report.add("issuer", True, f"{for_log(iss)} is {issuer.name}")
            return issuer
    asked = [i for i in issuers if i.introspector and i.introspector.takes(token.text, token)]
    if len(asked) != 1:
        names = ", ".join(sorted(repr(name) for each in issuers for name in each.verifier.issuers))
        detail = f"iss is {for_log(iss)}, expected one of {names}"
        report.stop("issuer", detail, "They must be equal, to the last slash")
    report.add("issuer", True, f"it has no iss, and {asked[0].name}.token_prefix covers it")
    return asked[0]


def _explain_introspection(
    report: Report, issuer: TrustedIssuer, introspector: Introspector, text: str
) -> None:
    try:
        reply, _ = introspector.ask(text)
    except Unavailable as error:
        report.stop("introspection", f"{issuer.name}: {error}")
    if not reply["active"]:
        fix = "It is unknown there, expired or revoked, or client_id may not ask about it"
        report.add("introspection", False, f"{issuer.name} says that it is not active", fix)
        return
    detail = f"{issuer.name} says that it is active, with the claims {for_log(sorted(reply))}"
    report.add("introspection", True, detail)
    with _showing_checks(report, issuer, {"audience": _audience(issuer, reply)}):
        issuer.policy.admit(introspector.evidence(text, reply))


def _explain_verification(report: Report, issuer: TrustedIssuer, token: UnverifiedToken) -> None:
    verifier, header = issuer.verifier, token.header
    key = f"the key id {for_log(header['kid'])}" if header.get("kid") else "one key that fits"
    # These are in the order in which `Verifier.verify` checks them.
    facts = {
        "algorithm": f"{for_log(header.get('alg'))}, and {', '.join(verifier.algorithms)} "
        "are allowed",
        "key": f"the issuer publishes {key}",
        "signature": "it fits that key",
        "clock": ", ".join([*_ages(token.claims), f"with {verifier.leeway} s of leeway"]),
        "audience": _audience(issuer, token.claims),
    }
    with _showing_checks(report, issuer, facts):
        run_sync(verifier.verify(token, INLINE))


@contextlib.contextmanager
def _showing_checks(report: Report, issuer: TrustedIssuer, facts: dict[str, str]) -> Iterator[None]:
    """Reports the block's checks that passed, each with its fact, and then the one that failed."""
    try:
        yield
    except Refusal as refusal:
        failed, fix = _FAILED_CHECKS.get(refusal.reason, ("", ""))
        if failed not in facts:
            return  # This reason does not show which checks had passed. The verdict will give it.
        for name in itertools.takewhile(lambda name: name != failed, facts):
            report.add(name, True, facts[name])
        # The verifier gives times in Unix seconds, which are hard for a person to read.
        detail = facts[failed] if failed == "clock" else refusal.detail
        report.add(failed, False, detail, fix.format(issuer=issuer.name))
    else:
        for name, fact in facts.items():
            report.add(name, True, fact)


def _ages(claims: dict[str, Any]) -> list[str]:
    """Words the token's times, as in "exp is 600 s ago", and then this machine's own time."""
    now = int(time.time())
    ages = [
        f"{name} is {abs(at - now):.0f} s {'ahead' if at > now else 'ago'}"
        for name in ("iat", "nbf", "exp")
        if isinstance(at := claims.get(name), int | float) and abs(at) < 1e15
    ]
    return [*ages, f"this clock says {time.strftime('%Y-%m-%d %H:%M:%SZ', time.gmtime(now))}"]


def _audience(issuer: TrustedIssuer, claims: dict[str, Any]) -> str:
    verifier = issuer.verifier
    expected = for_log(sorted(verifier.audiences or ["any"]))
    return f"{for_log(claims.get(verifier.audience_claim))}, expected one of {expected}"


def _run(settings: Settings, headers: dict[str, str], method: str, path: str) -> Identity | None:
    """Sends the token through the real middlewares. Returns None if they refuse the request."""
    admitted: list[Identity] = []

    def app(environ: Any, start_response: Any) -> Any:
        admitted.append(get_identity(environ))
        return Response()(environ, start_response)

    stack = wsgi.BearerMiddleware(wsgi.RequireAuthMiddleware(app, settings), settings)
    Client(stack).open(path, method=method.upper(), headers=headers)
    return admitted[0] if admitted else None
