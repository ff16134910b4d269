"""Tries each issuer and provider, and reports what would make its tokens or sign-ins fail."""

import contextlib
import re
import secrets
from collections.abc import Iterable

from authmw.bearer.introspection import Declined, Introspector
from authmw.bearer.issuers import TrustedIssuer
from authmw.cli.report import Failed, Report
from authmw.errors import Unavailable
from authmw.oidc.discovery import Discovery, Document
from authmw.oidc.jwks import KeySet, read_key_set
from authmw.providers.base import AuthorizationRequest, RedirectProvider, s256
from authmw.providers.oauth import OAuth
from authmw.providers.one_time_token import BAD_SIGNATURE, OneTimeToken
from authmw.providers.openid import OpenID
from authmw.providers.token_errors import TokenError
from authmw.settings.issuer import IssuerSettings
from authmw.support.http import ServerError
from authmw.support.reasons import Refusal, for_log
from authmw.testing import LocalProvider

_REACH = "Check the section, and that this machine can reach the server"
_GIVE_KEY = "Give it an RSA key of 2048 bits or more, or an EC key, to sign with"
_SHARED_SECRET = ("HS256", "HS384", "HS512")
_SIGNING = "id_token_signing_alg_values_supported"
_CODE, _VERIFIER = "authmw-check", "authmw-check".ljust(43, "-")
# These errors blame the code alone. The first is RFC 6749's.
_ONLY_THE_CODE = ("invalid_grant", "bad_verification_code", "invalid_code")
# A server in good order may answer a made-up code or token with any of these statuses.
_DOUBTFUL = (400, 401, 403, 422, 429, 500)
_PLACEHOLDER = re.compile(
    r"\{.*\}|<.*>|^https://login\.microsoftonline\.\w+/(common|organizations)\b"
)


def check_issuer(report: Report, issuer: TrustedIssuer, section: IssuerSettings) -> None:
    with report.trying(issuer.name, _REACH):
        _expect_no_placeholder(issuer.verifier.issuers)
        if issuer.introspector:
            _check_introspection(report, issuer, issuer.introspector, section)
            return
        # If the settings give the keys or their URL, the app never reads discovery, so nor does
        # this.
        if not (section.jwks or section.jwks_url or "jwks" in section.endpoints):
            _warn_of_shared_secret(report, issuer.name, issuer.discovery.document())
        keys = _keys(issuer.discovery, section.jwks)
        if not (usable := _count(keys, section.algorithms)):
            raise _unusable(keys, f"{_GIVE_KEY}. If its tokens are opaque, set introspect = true")
        report.add(issuer.name, True, f"usable keys: {usable}")


def _warn_of_shared_secret(report: Report, name: str, document: Document) -> None:
    """Warns if discovery lists only HS algorithms.

    This is not a failure, because that list is about ID tokens. Access tokens may be signed
    otherwise.
    """
    offered = _listed(document, _SIGNING)
    if offered and all(each in _SHARED_SECRET for each in offered):
        detail = f"it lists only {for_log(offered)}, and a token signed that way is refused"
        report.warn(f"{name} signing", f"{detail}. {_GIVE_KEY}")


def _check_introspection(
    report: Report, issuer: TrustedIssuer, introspector: Introspector, section: IssuerSettings
) -> None:
    url = for_log(issuer.discovery.endpoint("introspection"))
    try:
        reply, _ = introspector.ask(introspector.prefix + secrets.token_urlsafe())
    except (Declined, ServerError) as error:
        report.warn(
            issuer.name,
            f"{url} answered a made-up token with {_doubtful_status(error)}, which does not show "
            f"whether client_id and {section.credentials[0]} are right. Run: authmw explain TOKEN",
        )
        return
    if reply["active"]:
        raise Failed(f"{url} calls a made-up token active", "Check endpoints.introspection")
    try:
        usable = _count(_keys(issuer.discovery, section.jwks), section.algorithms)
    except Unavailable as error:
        usable = 0
        if section.jwks_url or "jwks" in section.endpoints:
            report.warn(
                f"{issuer.name}.{'jwks_url' if section.jwks_url else 'endpoints.jwks'}", str(error)
            )
    keys = f"usable keys: {usable}" if usable else "it has no usable keys, so no JWT is admitted"
    report.add(issuer.name, True, f"{url} did not refuse our credentials; {keys}")


def check_provider(report: Report, provider: RedirectProvider, callback: str) -> None:
    """Tries a provider's discovery, its keys, and our client credentials."""
    name, found = f"providers.{provider.name}", ""
    is_local = provider.settings.client_id == LocalProvider.client_id
    with report.trying(name, "Is `authmw dev` running at its url?" if is_local else _REACH):
        _expect_no_placeholder(provider.issuers)
        if isinstance(provider, OpenID):
            provider.endpoint("authorization")
            _check_pkce(report, name, provider.discovery.document())
            _check_scopes(report, name, provider)
            if provider.settings.end_session:
                with report.trying(f"{name}.end_session", "Until then, logout is only local"):
                    provider.endpoint("end_session")
            if provider.settings.userinfo == "always" and not provider.discovery.offers("userinfo"):
                detail = "it publishes no such endpoint, so is never asked. Set endpoints.userinfo"
                report.warn(f"{name}.userinfo", detail)
            found = _check_signing(provider)
        if isinstance(provider, OneTimeToken):
            _expect_issuer(provider)
            with contextlib.suppress(Refusal):  # Only the made-up token was refused.
                provider.redeem(_CODE, AuthorizationRequest(callback, _VERIFIER))
        if isinstance(provider, OAuth):
            _check_pushed_request(report, provider, callback)
            if not _check_credentials(report, provider, callback):
                return
        report.add(
            name, True, f"{found}it did not refuse our credentials; its callback must be {callback}"
        )


def _check_pushed_request(report: Report, provider: OAuth, callback: str) -> None:
    """Pushes a request as a sign-in would. Nothing in it is made up, so a refusal is a failure."""
    name = f"providers.{provider.name}.par"
    if provider.pushes_requests():
        with report.trying(name, _REACH):
            state, nonce, verifier = (secrets.token_urlsafe(32) for _ in range(3))
            try:
                provider.authorize_url(callback, state, s256(verifier), nonce)
            except Refusal as refusal:
                report.add(name, False, refusal.detail, f"Check scopes, and register {callback}")
            else:
                report.add(name, True, "it accepted a pushed authorization request")
    elif provider.metadata().get("require_pushed_authorization_requests") is True:
        report.add(name, False, "it requires pushed authorization requests", "Remove par = false")


def _check_credentials(report: Report, provider: OAuth, callback: str) -> bool:
    """Redeems a made-up code. Returns True if the provider refused nothing but that code.

    Any other answer gets a warning, or is raised if it shows that sign-in cannot work.
    """
    name = f"providers.{provider.name}"
    form = {"code": _CODE, "redirect_uri": callback, "code_verifier": _VERIFIER}
    try:
        provider.grant("authorization_code", form)
    except TokenError as error:
        if error.code in _ONLY_THE_CODE:
            return True
        if error.code == "redirect_uri_mismatch":
            raise Failed(error.answer, f"Register {callback}") from None
        if error.code in ("invalid_client", *provider.client_errors):
            raise
        if error.code is None and error.status not in _DOUBTFUL:
            raise
        answer = error.answer
    except ServerError as error:
        answer = str(_doubtful_status(error))
    else:
        answer = "tokens"
    report.warn(
        name,
        f"it answered a made-up code with {answer}, which does not show whether our credentials "
        f"are right. Its callback must be {callback}. Run: authmw check --sign-in {provider.name}",
    )
    return False


def _doubtful_status(error: Declined | ServerError) -> int:
    """Returns the error's status if the made-up value may have caused it. Otherwise raises it."""
    status = error.status if isinstance(error, Declined) else error.reply.status
    if status not in _DOUBTFUL:
        raise error
    return status


def _check_scopes(report: Report, name: str, provider: OpenID) -> None:
    """Warns of scopes that discovery does not list. That list need not be complete."""
    offered = _listed(provider.discovery.document(), "scopes_supported")
    unlisted = [scope for scope in provider.settings.scopes if scope not in ("openid", *offered)]
    if offered and unlisted:
        report.warn(
            f"{name}.scopes",
            f"it does not list {', '.join(unlisted)}, and may ignore or refuse them. "
            f"Run: authmw check --sign-in {provider.name}",
        )


def _expect_no_placeholder(issuers: Iterable[str]) -> None:
    if found := next(filter(_PLACEHOLDER.search, issuers), None):
        fix = "Write out the real one. For Entra, write {tenantid} and list the ids in tenants"
        raise Failed(f"no token will have the issuer {for_log(found)}", fix)


def _check_pkce(report: Report, name: str, document: Document) -> None:
    """Fails if discovery rules out S256. Silence only warns, since Entra has PKCE but omits it."""
    methods = _listed(document, "code_challenge_methods_supported")
    if methods and "S256" not in methods:
        detail = f"it offers {for_log(methods)}, and authmw always uses S256"
        report.add(f"{name} PKCE", False, detail, "Turn that on at the provider")
    elif document and not methods:
        fix = "If sign-in ends in invalid_request, turn it on at the provider"
        report.warn(f"{name} PKCE", f"it does not say that it supports PKCE. {fix}")


def _check_signing(provider: OpenID) -> str:
    """Says how the provider's ID tokens can be verified. Raises Failed if they cannot be."""
    offered = _listed(provider.discovery.document(), _SIGNING)
    shared = [each for each in _SHARED_SECRET if each in offered]
    fix = _GIVE_KEY + (f', or set algorithms = ["{shared[0]}"]' if shared else "")
    possible = {each for each in provider.algorithms if each in offered or not offered}
    if not possible:
        detail = f"it signs ID tokens with {for_log(offered)}, and none of those is in algorithms"
        raise Failed(detail, fix)
    if not possible.issubset(_SHARED_SECRET):
        keys = _keys(provider.discovery)
        if usable := _count(keys, provider.algorithms):
            return f"usable keys: {usable}; "
        if possible.isdisjoint(_SHARED_SECRET):
            raise _unusable(keys, fix)
    return "ID tokens are verified under client_secret; "


def _keys(discovery: Discovery, own: Document | None = None) -> KeySet:
    return read_key_set(own or discovery.download_keys().document())


def _count(keys: KeySet, algorithms: Iterable[str]) -> int:
    return sum(not set(key.algorithms).isdisjoint(algorithms) for key in keys)


def _unusable(keys: KeySet, fix_if_empty: str) -> Failed:
    if not keys:
        return Failed("its key set has no key fit to verify with", fix_if_empty)
    names = ", ".join(dict.fromkeys(name for key in keys for name in key.algorithms))
    return Failed(f"its keys are for {names}", "List the one that it uses in algorithms")


def _listed(document: Document, key: str) -> list[object]:
    return found if isinstance(found := document.get(key), list) else []


def _expect_issuer(provider: OneTimeToken) -> None:
    """Raises Unavailable unless the other app refuses a wrong signature as an SSO issuer does.

    A status of 401 alone would prove nothing, since any app with a login gives that.
    """
    reply = provider.post(b"{}", "0" * 64)
    if BAD_SIGNATURE.encode() not in reply.body:
        raise Unavailable(f"{for_log(reply.url)} does not answer as an app with [sso_issuer] does")
