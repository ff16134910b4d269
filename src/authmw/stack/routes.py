"""Where each of authmw's own routes is served."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from authmw.admin import routes as admin
from authmw.admin.request import Admins
from authmw.errors import ConfigurationError
from authmw.login.account_page import AccountPage, me
from authmw.login.current import refuse_or_ask_again
from authmw.login.flow import forgiving_repeats
from authmw.login.hand_over import HandOver
from authmw.login.logout import Logout
from authmw.login.mail_code import MailCodes
from authmw.login.mail_links import MailLinks
from authmw.login.prompts import Prompts
from authmw.login.sso_server import SSOServer, refuse_authorize, refuse_verify
from authmw.login.step_up import StepUp
from authmw.login.token_forms import TokenForms
from authmw.login.token_server import (
    TokenServer,
    approve_at_main_site,
    refuse_as_oauth,
)
from authmw.oidc.id_tokens import MAX_TOKEN
from authmw.parts import Parts, parts_of
from authmw.pipeline import paths
from authmw.providers.base import RedirectProvider
from authmw.providers.mailbox import Mailbox
from authmw.providers.openid import OpenID
from authmw.settings import Settings
from authmw.settings.model import has_sessions, webhook_issuer
from authmw.settings.sign_in import AdminSettings, SignUpSettings
from authmw.signup.api import SignUpAPI
from authmw.web.router import FORM, Route, as_json
from authmw.webhooks.receiver import Receiver

_for_servers = partial(Route, methods=("POST",), refused=as_json, for_browsers=False)


def route_table(settings: Settings) -> dict[str, Route]:
    table: dict[str, Route] = {}
    for path, route in _routes(parts_of(settings)):
        if table.setdefault(path, route) is not route:
            raise ConfigurationError(f"routes: two routes would both be at {path}")
    return table


def _routes(parts: Parts) -> Iterator[tuple[str, Route]]:
    settings = parts.settings
    if has_sessions(settings):
        yield from _login_routes(parts, settings.routes.auth)
        if settings.admin or settings.hooks.is_admin:
            admins = Admins(
                parts.sessions, parts.directory, parts.hooks, settings.admin or AdminSettings()
            )
            yield from admin.routes(settings.routes.auth, admins)
    if settings.signup:
        yield from _sign_up_api(parts, settings.signup).routes()
    for name, path in paths.webhook_paths(settings).items():
        section, issuer = settings.webhooks[name], webhook_issuer(settings, name)
        yield (
            path,
            Receiver(parts.store, parts.delivery, parts.events, name, section, issuer).route(),
        )


def _login_routes(parts: Parts, auth: str) -> Iterator[tuple[str, Route]]:
    settings, flow = parts.settings, parts.flow
    store, keyring, attempts, sign_ins = parts.store, parts.keyring, parts.attempts, parts.sign_ins
    logout = Logout(store, keyring, parts.sessions)
    mail_links = MailLinks(parts.availability, parts.invitations, parts.confirmations)
    mail_codes = MailCodes(
        store, keyring, settings.limits, parts.mailer, parts.availability, attempts, sign_ins
    )
    prompts = Prompts(
        parts.second_factors,
        sign_ins,
        attempts,
        parts.pauses,
        settings.sign_in.fields,
    )
    hand_over = HandOver(parts.sessions, attempts, sign_ins)
    yield f"{auth}/login", Route(flow.login, on_other_hosts=hand_over.begin)
    if settings.other_hosts:
        route = Route(hand_over.give_code, ("GET",), wants_identity=True)
        yield f"{auth}/hand-over", replace(route, on_other_hosts=hand_over.redeem)
    yield f"{auth}/logout", _on_every_host(Route(logout.logout, (*FORM, "DELETE"), pool="logout"))
    route = Route(me, refused=as_json, for_browsers=False, wants_identity=True)
    yield f"{auth}/me", _on_every_host(route)
    token_forms = TokenForms(parts.tokens, parts.sessions, parts.audit) if parts.tokens else None
    account = _account_page(parts, token_forms)
    yield f"{auth}/account", Route(account.handle, FORM, refuse_or_ask_again, wants_identity=True)
    step_up = StepUp(parts.sessions, parts.second_factors, attempts, flow, account)
    yield (
        f"{auth}/step-up",
        Route(
            step_up.handle,
            FORM,
            refuse_or_ask_again,
            wants_identity=True,
            signs_in=True,
            pool="step-up",
        ),
    )
    if token_forms:
        yield from _token_routes(TokenServer(token_forms), paths.token_paths(settings))
    yield f"{auth}/continue", Route(forgiving_repeats(prompts.resume), FORM, signs_in=True)
    if settings.mail:
        yield f"{auth}/confirm", Route(mail_links.confirm, FORM, signs_in=True)
    yield f"{auth}/invitation", Route(mail_links.invitation, signs_in=True)
    for name, provider in parts.providers.items():
        step = partial(Route, signs_in=True, pool=f"provider {name}")
        start = step(partial(flow.start, name))
        if isinstance(provider, RedirectProvider):  # It refuses HEAD, which would use the code up.
            back = step(forgiving_repeats(partial(flow.callback, provider)), ("GET",))
        elif isinstance(provider, Mailbox):
            back = step(forgiving_repeats(partial(mail_codes.callback, provider)), FORM)
        yield f"{auth}/{name}/start", start
        yield f"{auth}/{name}/callback", back
        yield paths.start_path(settings.routes, name), start
        yield paths.callback_path(settings.routes, name), back
        if isinstance(provider, OpenID):
            handler = partial(logout.backchannel, provider)
            route = _for_servers(handler, pool=f"provider {name}", max_body=MAX_TOKEN + 1024)
            yield paths.backchannel_paths(settings)[name], route
    if settings.sso_issuer:
        server = SSOServer(
            store,
            keyring,
            parts.directory,
            parts.audit,
            parts.admission,
            parts.sessions,
            settings.sso_issuer,
        )
        authorize = Route(server.authorize, refused=refuse_authorize, wants_identity=True)
        yield f"{auth}/sso/authorize", authorize
        yield paths.verify_path(settings), _for_servers(server.verify, refused=refuse_verify)


def _token_routes(server: TokenServer, at: paths.TokenPaths) -> Iterator[tuple[str, Route]]:
    approval = Route(server.authorize, FORM, refuse_or_ask_again, wants_identity=True)
    yield at.authorize, replace(approval, on_other_hosts=approve_at_main_site)
    # `authmw login` sends a code or a token only to the origin that the token is for.
    for_programs = partial(_for_servers, refused=refuse_as_oauth)
    yield at.exchange, _on_every_host(for_programs(server.exchange))
    yield at.revoke, _on_every_host(for_programs(server.revoke, pool="logout"))


def _on_every_host(route: Route) -> Route:
    return replace(route, on_other_hosts=route.handler)


def _account_page(parts: Parts, token_forms: TokenForms | None) -> AccountPage:
    return AccountPage(
        parts.store,
        parts.hooks,
        parts.audit,
        parts.availability,
        parts.second_factors,
        parts.sessions,
        parts.attempts,
        parts.flow,
        parts.sign_ins,
        parts.policy,
        parts.new_reader,
        token_forms,
    )


def _sign_up_api(parts: Parts, section: SignUpSettings) -> SignUpAPI:
    return SignUpAPI(
        parts.store,
        parts.keyring,
        parts.settings.limits,
        parts.policy,
        parts.hooks,
        parts.availability,
        parts.second_factors,
        parts.sign_ins,
        parts.pauses,
        section,
        parts.settings.routes.signup,
    )
