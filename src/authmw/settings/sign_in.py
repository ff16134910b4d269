"""The sections about sessions, sign-in and accounts."""

from collections.abc import Iterator
from typing import Annotated, Literal
from urllib.parse import urlsplit

from pydantic import AfterValidator, DirectoryPath, FilePath

from authmw.settings.emails import fold, is_email
from authmw.settings.fields import HOME, Name, Prefix, Secrets, Section, Text, Url, must
from authmw.settings.lists import URLS, WORDS
from authmw.settings.rules import Roles, Scopes
from authmw.settings.units import DAY, Count, Duration
from authmw.settings.urls import is_loopback, is_secure, is_url, origin_of, with_plain_host


def _redirect_uris(urls: tuple[str, ...]) -> tuple[str, ...]:
    """Adds each URL's form with a lower-case host and no default port.

    Redirect URIs are compared as text, and the other app may send either form.
    """
    if any("*" in url for url in urls):
        raise ValueError("takes no *. List each URL in full")
    return tuple(dict.fromkeys(each for url in urls for each in (with_plain_host(url), url)))


RedirectUris = Annotated[tuple[Url, ...], URLS, AfterValidator(_redirect_uris)]
Origin = Annotated[
    Url,
    must(
        lambda url: not (urlsplit(url).path.strip("/") or "?" in url or "*" in url),
        "must be one origin with no path, such as https://www.example.com",
    ),
    AfterValidator(origin_of),
]
Email = Annotated[
    str,
    must(
        lambda text: is_email(text) and not text.startswith("*@"),
        "must be an email, such as ops@example.com",
    ),
]


def _page(url: str) -> str:
    if not is_secure(url) and not (url[:1] == "/" != url[1:2] and is_url(f"https://a{url}")):
        raise ValueError('must be an HTTPS URL, or a path such as "/login"')
    return url


class SessionSettings(Section):
    idle_timeout: Duration = DAY
    lifetime: Duration = 14 * DAY
    max_unrefreshed: Duration = DAY
    trusted_origins: Annotated[tuple[Origin, ...], URLS] = ()
    allow_http: bool = False


class TokenSettings(Section):
    max_lifetime: Duration = 90 * DAY
    recheck_after: Duration = 7 * DAY
    scopes: Scopes = ()


class ActivitySettings(Section):
    keep_for: Duration = 90 * DAY


class SignInSettings(Section):
    app_name: Annotated[Text, AfterValidator(lambda name: " ".join(name.split()))] | None = None
    login_url: Annotated[str, AfterValidator(_page)] | None = None
    templates: Annotated[DirectoryPath, HOME] | None = None
    fields: dict[Name, Text] = {}
    require_second_factor: bool = False


class RouteSettings(Section):
    auth: Prefix = "/auth"
    sso: Prefix = "/sso"
    signup: Prefix = "/api/v1/signup"
    webhooks: Prefix = "/webhooks"


class LimitSettings(Section):
    signups_per_hour: Count = 3
    exchanges_per_hour: Count = 10
    mails_per_hour: Count = 5
    mails_per_client_per_hour: Count = 50
    code_tries: Count = 5
    code_window: Duration = 900
    breaker_failures: Count = 3
    breaker_window: Duration = 60
    breaker_pause: Duration = 300
    sign_in_ttl: Duration = 600
    confirmation_ttl: Duration = 3600
    invitation_ttl: Duration = 7 * DAY


class SSOClientSettings(Section):
    secret: Secrets
    redirect_uris: RedirectUris

    def problems(self) -> Iterator[str]:
        if not self.redirect_uris:
            yield "redirect_uris is empty. List the other app's /sso/callback"


class SSOIssuerSettings(Section):
    secret: Secrets | None = None
    redirect_uris: RedirectUris = ()
    token_ttl: Duration = 300
    clients: dict[Text, SSOClientSettings] = {}
    allow_http: bool = False

    @property
    def every_client(self) -> dict[str, SSOClientSettings]:
        """Maps client ids to their settings. The key "" stands for any id that is not listed."""
        if not (self.secret and self.redirect_uris):
            return self.clients
        return {"": SSOClientSettings(secret=self.secret, redirect_uris=self.redirect_uris)} | (
            self.clients
        )

    def problems(self) -> Iterator[str]:
        if bool(self.secret) != bool(self.redirect_uris) or not self.every_client:
            yield (
                "needs both secret (SSO_SHARED_SECRET) and redirect_uris "
                "(SSO_ALLOWED_REDIRECT_URIS), or [sso_issuer.clients.NAME] sections"
            )
        clients = self.every_client.values()
        secrets = [secret for client in clients for secret in set(client.secret)]
        if len(secrets) != len(set(secrets)):
            yield "two clients share a secret, so each could redeem the other's tokens"
        if not (self.allow_http or all(is_secure(u) for c in clients for u in c.redirect_uris)):
            yield "a token would travel over plain HTTP. Use HTTPS, or set allow_http = true"


class SignUpSettings(Section):
    redirect_uris: RedirectUris = ()

    def problems(self) -> Iterator[str]:
        if not all(map(is_secure, self.redirect_uris)):
            yield "redirect_uris must be HTTPS. Loopback is always allowed, and need not be listed"


class MailSettings(Section):
    sender: Email
    url: Text | None = None
    username: Text | None = None
    password: Secrets | None = None
    tls: Literal["starttls", "none"] | None = None
    ca_file: Annotated[FilePath, HOME] | None = None

    @property
    def starts_tls(self) -> bool:
        return self.tls == "starttls" if self.tls else not is_loopback(self.url or "")

    def problems(self) -> Iterator[str]:
        scheme, _, rest = (self.url or "smtp://host").partition("://")
        if scheme not in ("smtp", "smtps") or not is_url(f"https://{rest}"):
            yield "url must be smtp://host:port or smtps://host:port, with no credentials"
        if (self.username is None) != (self.password is None):
            yield "give both username and password, or neither"


class AdminSettings(Section):
    emails: Annotated[tuple[Annotated[Email, AfterValidator(fold)], ...], WORDS] = ()
    roles: Roles = ()
