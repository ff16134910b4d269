"""`authmw check`: validates the settings, and then tries each server that they name."""

import click

from authmw import asgi
from authmw.accounts import mail
from authmw.bearer.issuers import build_issuers
from authmw.cli import shell
from authmw.cli.check_servers import check_issuer, check_provider
from authmw.cli.check_sign_in import check_sign_in
from authmw.cli.check_ways_in import check_ways_in
from authmw.cli.database import check_database
from authmw.cli.deployment import check_deployment
from authmw.cli.relaxations import relaxations
from authmw.cli.report import Report
from authmw.errors import ConfigurationError
from authmw.parts import parts_of
from authmw.providers.base import RedirectProvider
from authmw.settings import Settings
from authmw.settings.model import has_store, warnings_of
from authmw.settings.urls import is_url


@click.command()
@click.option("--url", help="Check the deployment at this base URL, from outside.")
@click.option("--release", metavar="SHA", help="With --url: the commit that should be running.")
@click.option("--sign-in", metavar="NAME", help="Sign in at this provider, and store nothing.")
@shell.as_json
def check(url: str | None, release: str | None, sign_in: str | None, as_json: bool) -> None:
    """Validate the settings, then try the issuers, providers, database and mail that they name."""
    if url is not None and (not is_url(url) or "?" in url):  # A script may pass an empty --url.
        raise click.BadParameter("it must be the app's whole base URL", param_hint="--url")
    if release is not None and not (url and release):
        raise click.UsageError("--release needs a commit, and --url.")
    if url and sign_in is not None:
        raise click.UsageError("Give --url or --sign-in, not both.")
    report = Report(as_json)
    try:
        # --url can check liveness and the release with no settings at all, so no way in is
        # required.
        settings = shell.load_settings(required=False) if url else shell.load_settings()
        if sign_in is None:
            asgi.AuthMiddleware(None, settings)  # type: ignore[arg-type]
    except ConfigurationError as error:
        for problem in error.problems:
            report.add("settings", False, problem)
        report.finish(failure=2)
    for key, text in warnings_of(settings):
        report.warn(key, text)
    if sign_in is not None:
        report.finish(**check_sign_in(report, settings, sign_in))
    if url:
        check_deployment(report, settings, url, release)
    else:
        report.add("settings", True, _summary(settings))
        if settings.gateway and settings.gateway.insecure_skip_verification:
            report.add(
                "gateway", False, "anyone can be anyone", "Remove insecure_skip_verification"
            )
        check_ways_in(report, settings)
        for key, text in relaxations(settings):
            report.warn(key, text)
        for issuer, section in zip(build_issuers(settings), settings.issuers.values(), strict=True):
            check_issuer(report, issuer, section)
        if has_store(settings):
            parts = parts_of(settings)
            check_database(report, parts.store, settings)
            for provider in parts.providers.values():
                if isinstance(provider, RedirectProvider):
                    check_provider(report, provider, parts.site.callback_url(provider.name))
        _check_mail(report, settings)
    report.finish()


def _summary(settings: Settings) -> str:
    single = (
        "health",
        "gateway",
        "sessions",
        "sso_issuer",
        "signup",
        "mail",
        "admin",
        "strategies",
    )
    named = (
        f"{group}.{name}"
        for group in ("issuers", "providers", "webhooks")
        for name in getattr(settings, group)
    )
    sections = ", ".join([*(name for name in single if getattr(settings, name)), *named])
    is_closed = settings.required or (settings.gateway and settings.gateway.required)
    warning = "" if is_closed else ". With required = false, anonymous requests reach the app"
    return f"they turn on {sections or 'nothing'}{warning}"


def _check_mail(report: Report, settings: Settings) -> None:
    if settings.mail and not settings.hooks.send_mail:
        with report.trying("mail", "Check url, tls, username and password"):
            with mail.connected(settings.mail) as smtp:
                status, _ = smtp.noop()
            report.add("mail", status == 250, f"the server answered {status}. Nothing was sent")
