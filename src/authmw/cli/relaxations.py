"""Lists where the settings loosen a check, or depart from discovery."""

from collections.abc import Iterator

from authmw.settings import Settings
from authmw.settings.issuer import IssuerSettings
from authmw.settings.narrowing import wider_issuers
from authmw.settings.provider import ProviderSettings
from authmw.settings.server import ServerSection

# Each item is a key, and what its value allows.
Relaxations = Iterator[tuple[str, str]]
_REFRESH_TOKENS = (
    ". If the issuer calls a refresh token active and names no type, that is admitted too. "
    'To refuse it, use the issuer\'s preset or set claims.token_type = "Bearer"'
)


def relaxations(settings: Settings) -> Relaxations:
    for name, issuer in settings.issuers.items():
        yield from ((f"issuers.{name}.{key}", text) for key, text in _of_issuer(issuer))
    for name, provider in settings.providers.items():
        yield from ((f"providers.{name}.{key}", text) for key, text in _of_provider(provider))
    yield from wider_issuers(settings)
    if settings.pass_preflight:
        yield "pass_preflight", "anyone gets a page whose handler does not look at the method"
    if settings.sessions and settings.sessions.allow_http:
        yield "sessions.allow_http", "cookies may travel over plain HTTP"
    if settings.sso_issuer and settings.sso_issuer.allow_http:
        yield "sso_issuer.allow_http", "one-time tokens may travel over plain HTTP"


def _changed(section: ServerSection, **texts: str) -> Relaxations:
    """Yields each of these keys whose value is not its default, with its text."""
    for key, text in texts.items():
        if getattr(section, key) != type(section).model_fields[key].default:
            yield key, text


def _of_server(section: ServerSection, *, discovers: bool) -> Relaxations:
    yield from _changed(
        section,
        allow_http="it may be called over plain HTTP",
        ca_file=f"the authority in {section.ca_file} is trusted too",
        tenants=f"anyone in {', '.join(section.tenants)} can be admitted",
        email_claim=f"the email is read from {' or '.join(section.email_claim)}",
    )
    if discovers:
        subject = " or ".join(section.subject_claim)
        yield from _changed(
            section,
            discovery_url="discovery is read from there, and not from under the issuer",
            endpoints=f"discovery is overruled for {', '.join(section.endpoints)}",
            subject_claim=f"the subject is {subject}, which nobody must be able to choose",
        )


def _of_issuer(section: IssuerSettings) -> Relaxations:
    yield from _of_server(section, discovers=True)
    # The reply about a refresh token usually has no audience, and that may be all that keeps it
    # out.
    knows_type = section.traits.access_mark or "token_type" in section.claims
    refresh = _REFRESH_TOKENS if section.introspect and not knows_type else ""
    if not section.check_audience:
        yield "check_audience", f"a token that was meant for another app is admitted{refresh}"
    elif section.audience_claim != "aud":
        yield "audience_claim", f"the audience is read from {section.audience_claim}{refresh}"
    names_subjects = "subjects" in section.model_fields_set and section.registered_only is None
    if names_subjects and not section.admits_only_registered:
        yield "subjects", "a subject that is not listed is admitted too. See registered_only"
    if section.id_tokens and not section.traits.access_mark:
        yield "id_tokens", "an ID token is admitted as an access token"


def _of_provider(section: ProviderSettings) -> Relaxations:
    yield from _of_server(section, discovers=section.of_kind.is_openid)
    yield from _changed(
        section,
        nonce="an ID token with no nonce is admitted",
        logout_params=f"the request to log out sets {', '.join(section.logout_params)}",
        trust_email="an email that it does not prove counts as verified",
        link_by_email="a verified email opens the account that has it, unconfirmed",
    )
    if section.userinfo == "never":
        yield "userinfo", "a claim that only userinfo has is missed, even email_verified = false"
    if shared := [name for name in section.algorithms if name.startswith("HS")]:
        yield "algorithms", f"under {', '.join(shared)}, whoever has client_secret can sign"
