"""Signs someone up with a provider's code, which a CLI or a browser app has fetched itself."""

import json
import re
import secrets
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from importlib import resources
from typing import Any
from urllib.parse import parse_qs, urlsplit

from authmw.accounts.availability import Availability
from authmw.accounts.decision import Outcome, identity_of
from authmw.accounts.facts import Policy, SignIn
from authmw.accounts.failures import Trying
from authmw.accounts.limits import HOUR, client_of, spend
from authmw.accounts.second_factor import SecondFactors
from authmw.errors import ConfigurationError
from authmw.login.pauses import Pauses
from authmw.login.prompts import field_problem
from authmw.login.sign_in import Completed, SignIns
from authmw.pipeline.response import Response, json_response, refusal_headers
from authmw.providers.base import AuthorizationRequest, RedirectProvider
from authmw.records import Account, SignUp
from authmw.settings.sign_in import LimitSettings, SignUpSettings
from authmw.settings.urls import is_loopback, is_url, origin_of
from authmw.store.database import Store
from authmw.store.tickets import Tickets
from authmw.support.hooks import Hooks
from authmw.support.keyring import Keyring
from authmw.support.reasons import Reason, Refusal, for_log
from authmw.support.text import one_line, parse_json
from authmw.web.page import PageRequest
from authmw.web.router import READ, Route
from authmw.web.words import words_for

_SOCIAL = ("provider", "provider_code", "redirect_uri", "code_verifier")
_PASSWORD = ("email", "password")
_VERIFIER = re.compile(r"[A-Za-z0-9._~-]{43,128}")  # RFC 7636 section 4.1
_PART_NAME = re.compile(r'(?im)^content-disposition: *form-data; *name="?([^";\r\n]*)')
_WAITING = Tickets("sign-up awaiting a second factor")


@dataclass
class SignUpAPI:
    store: Store
    keyring: Keyring
    limits: LimitSettings
    policy: Policy
    hooks: Hooks
    availability: Availability
    second_factors: SecondFactors
    sign_ins: SignIns
    pauses: Pauses
    settings: SignUpSettings
    path: str

    def routes(self) -> Iterator[tuple[str, Route]]:
        api = partial(Route, methods=("POST",), refused=_refused, for_browsers=False, signs_in=True)
        yield self.path, api(self._sign_up, pool="signup", leaves=_is_the_apps)
        yield f"{self.path}/verify_2fa", api(self._verify_second_factor)
        read = partial(api, methods=READ, pool="signup")
        yield f"{self.path}/authorize", read(self._authorize)
        yield f"{self.path}/openapi.json", read(self._describe, signs_in=False)

    def _sign_up(self, page: PageRequest) -> Response:
        given = _body(page)
        if _has(given, _PASSWORD):
            message = "Cannot use both email/password and social login in the same request"
            raise Refusal(Reason.INVALID_PARAMS, "both ways at once", message=message)
        name, code, redirect_uri, verifier = _texts(given, _SOCIAL)
        provider = self._provider(page, name, redirect_uri)
        if not _VERIFIER.fullmatch(verifier):
            detail = "it is not 43 to 128 URL-safe characters"
            raise Refusal(Reason.PROVIDER_CODE_VERIFIER_INVALID, detail)
        answered = [name for name in self.policy.field_names if name in given]
        fields = dict(zip(answered, _texts(given, answered), strict=True))
        for key, value in fields.items():
            if problem := field_problem(value):
                raise Refusal(Reason.INVALID_PARAMS, key, message=f"{key}: {problem}")

        def exchange() -> SignIn:
            limit = self.limits.exchanges_per_hour
            spend(self.store, "exchanges_per_hour", client_of(page.request), limit, HOUR)
            with self.availability.calling(name):
                person = provider.redeem(code, AuthorizationRequest(redirect_uri, verifier))
            answers = {key: one_line(value) or "" for key, value in fields.items()}
            return SignIn(replace(person, tokens={}), fields=answers)

        return self._within_limit(page, exchange)

    def _verify_second_factor(self, page: PageRequest) -> Response:
        token, code = _texts(_body(page), ("two_factor_token", "two_factor_code"))
        with self.store.reading() as db:
            data, user_id = self.keyring.unseal(_WAITING.peek(db, token)) or (None, "")
        if data is None:
            raise Refusal(Reason.TWO_FACTOR_TOKEN_INVALID)
        sign_in = SignIn.from_dict(data)
        page.provider, page.trying = sign_in.person.provider, Trying.of(sign_in.person, user_id)

        def verify() -> SignIn:
            self.second_factors.verify(user_id, code)
            with self.store.writing() as db:
                if _WAITING.take(db, token) is None:
                    raise Refusal(Reason.TWO_FACTOR_TOKEN_INVALID)
            return replace(sign_in, passed_for=user_id)

        return self._within_limit(page, verify)

    def _within_limit(self, page: PageRequest, prove: Callable[[], SignIn]) -> Response:
        """Runs `prove` and completes the sign-up, within `limits.signups_per_hour`.

        The use is counted first, so that a refusal does not waste a single-use code. It is refunded
        unless the answer is a 201.
        """
        response = None
        limit = self.limits.signups_per_hour
        refund = spend(self.store, "signups_per_hour", client_of(page.request), limit, HOUR)
        try:
            response = self._complete(page, prove())
            return response
        finally:
            if response is None or response.status != 201:
                refund()

    def _complete(self, page: PageRequest, sign_in: SignIn) -> Response:
        completed = self.sign_ins.complete(page, sign_in, None)
        outcome, account = completed.decision.outcome, completed.decision.account
        if outcome is Outcome.ASK_FIELDS or account is None:
            raise _missing([key for key in self.policy.field_names if key not in sign_in.fields])
        if outcome is Outcome.SIGNED_IN:
            return self._created(sign_in, account, completed)
        if outcome is Outcome.ASK_ENROLMENT:
            raise Refusal(Reason.SECOND_FACTOR_REQUIRED, for_log(account.id))
        token, data = f"tf_{secrets.token_urlsafe(32)}", [sign_in.to_dict(), account.id]
        with self.store.writing() as db:
            self.pauses.add(db, _WAITING, token, data, sign_in.person, account.id)
        next_step = {
            "method": "POST",
            "url": f"{page.site.prefix}{self.path}/verify_2fa",
            "params": {"two_factor_token": token, "two_factor_code": "from authenticator"},
        }
        content = {
            "status": "two_factor_required",
            "two_factor_token": token,
            "message": "Two-factor authentication is required.",
            "next_step": next_step,
        }
        return json_response(202, content)

    def _created(self, sign_in: SignIn, account: Account, completed: Completed) -> Response:
        who, content = identity_of(sign_in.person, account, self.policy), completed.provisioned
        if self.hooks.provision and not completed.decision.creates:
            content = self.hooks.provision(SignUp(account=account, identity=who, is_new=False))
        if content is None:
            shown_account = {"identifier": account.id, "email": account.email, "name": account.name}
            content = {"account": shown_account, "email_verified": who.email_verified}
        if not isinstance(content, Mapping):
            raise ConfigurationError(
                "hooks.provision must return a dict for the 201 body, or None."
            )
        return json_response(201, dict(content))

    def _authorize(self, page: PageRequest) -> Response:
        """Redirects to the provider, so a client need not know its URL, client id or scopes."""
        keys = "provider", "redirect_uri", "state", "code_challenge"
        name, redirect_uri, state, challenge = _texts({k: page.query.get(k) for k in keys}, keys)
        provider = self._provider(page, name, redirect_uri)
        with self.availability.calling(name):
            url = provider.authorize_url(redirect_uri, state, challenge, None)
        return Response(302, (("Location", url),))

    def _describe(self, page: PageRequest) -> Response:
        text = resources.files(__package__).joinpath("openapi.json").read_text("utf-8")
        document = json.loads(text.replace("/api/v1/signup", self.path))
        return json_response(200, document | {"servers": [{"url": page.site.base}]})

    def _provider(self, page: PageRequest, name: str, redirect_uri: str) -> RedirectProvider:
        provider = self.policy.providers.get(name)
        if not isinstance(provider, RedirectProvider) or not provider.settings.of_kind.is_social:
            raise Refusal(Reason.UNSUPPORTED_PROVIDER, for_log(name))
        page.provider = name
        registered = self.settings.redirect_uris
        # Any port on loopback will do: RFC 8252 section 7.3.
        if not is_url(redirect_uri) or not (
            (is_loopback(redirect_uri) and urlsplit(redirect_uri).scheme == "http")
            or redirect_uri in registered
            or origin_of(redirect_uri) in registered
        ):
            raise Refusal(Reason.INVALID_REDIRECT_URI, for_log(redirect_uri.partition("?")[0]))
        self.availability.check_offered(page.request, name)
        return provider


def _is_the_apps(body: bytes) -> bool:
    """Whether the body, as JSON or a form, is a sign-up by password, which the app handles."""
    given = parse_json(body)
    if body.startswith(b"--"):
        given = dict.fromkeys(_PART_NAME.findall(body.decode("latin-1")), True)
    elif given is None and not body.lstrip().startswith((b"{", b"[")):
        given = parse_qs(body.decode("latin-1"))
    return isinstance(given, dict) and _has(given, _PASSWORD) and not _has(given, _SOCIAL)


def _body(page: PageRequest) -> dict[str, Any]:
    if not isinstance(given := parse_json(page.body), dict):
        message = "The body must be a JSON object, and not deeply nested."
        raise Refusal(Reason.BAD_REQUEST, "the body is no JSON object", message=message)
    return given


def _has(given: dict[str, Any], names: tuple[str, ...]) -> bool:
    return any(given.get(name) not in (None, "") for name in names)


def _texts(given: dict[str, Any], names: Sequence[str]) -> list[str]:
    if missing := [name for name in names if given.get(name) in (None, "")]:
        raise _missing(missing)
    for name in names:
        if not _is_text(given[name]):
            raise Refusal(Reason.INVALID_PARAMS, name, message=f"{name} must be a string of text.")
    return [given[name] for name in names]


def _is_text(value: object) -> bool:
    if not (isinstance(value, str) and len(value) <= 4096 and one_line(value)):
        return False
    # Refuse half of a surrogate pair, which JSON can spell but UTF-8 cannot encode.
    return value.encode(errors="ignore").decode() == value


def _missing(names: list[str]) -> Refusal:
    return Refusal(Reason.MISSING_PARAMS, ", ".join(names), message=f"Missing: {', '.join(names)}.")


def _refused(page: PageRequest, refusal: Refusal) -> Response:
    reason = refusal.reason
    _, usual = words_for(reason, page.provider and page.browser.pages.label(page.provider))
    status = 502 if reason is Reason.PROVIDER_UNAVAILABLE else reason.status
    content = {"error": reason.value, "message": refusal.message or usual}
    return json_response(status, content, refusal_headers(refusal))
