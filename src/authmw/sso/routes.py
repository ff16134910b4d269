"""Where each part of signing in and out is served."""

from collections.abc import Iterator
from functools import partial

from authmw.accounts.services import Services
from authmw.core import paths
from authmw.core.require import why_anonymous
from authmw.core.response import Response, json_response
from authmw.oidc.id_tokens import MAX_TOKEN
from authmw.providers.base import Remote
from authmw.providers.mailbox import Mailbox
from authmw.providers.openid import OpenID
from authmw.sso import account_page, finish, flow, issuer, logout, mail_code, mail_links
from authmw.sso.call import Call
from authmw.sso.router import FORM, Route, as_json


def _me(call: Call) -> Response:
    if not call.identity.is_authenticated:
        raise why_anonymous(call.request)
    return json_response(200, call.identity.to_dict())


def routes(services: Services) -> Iterator[tuple[str, Route]]:
    settings = services.settings
    auth = settings.routes.auth
    for_servers = partial(Route, methods=("POST",), refused=as_json, for_browsers=False)
    yield f"{auth}/login", Route(flow.login)
    yield f"{auth}/logout", Route(logout.logout, (*FORM, "DELETE"), lane="logout")
    yield f"{auth}/me", Route(_me, refused=as_json, for_browsers=False, wants_identity=True)
    yield f"{auth}/account", Route(account_page.handle, FORM, wants_identity=True)
    yield f"{auth}/continue", Route(flow.forgiving_repeats(finish.resume), FORM, signs_in=True)
    if settings.mail:
        yield f"{auth}/confirm", Route(mail_links.confirm, FORM, signs_in=True)
    yield f"{auth}/invitation", Route(mail_links.invitation, signs_in=True)
    for name, provider in services.providers.items():
        step = partial(Route, signs_in=True, lane=f"provider {name}")
        start = step(partial(flow.start, name))
        if isinstance(provider, Remote):  # Not HEAD, which would use the code up.
            back = step(flow.forgiving_repeats(partial(flow.callback, provider)), ("GET",))
        elif isinstance(provider, Mailbox):
            back = step(flow.forgiving_repeats(partial(mail_code.callback, provider)), FORM)
        yield from (
            (path, start) for path in {f"{auth}/{name}/start", paths.start_path(settings, name)}
        )
        yield from (
            (path, back)
            for path in {f"{auth}/{name}/callback", paths.callback_path(settings, name)}
        )
        if isinstance(provider, OpenID):
            handler = partial(logout.backchannel, provider)
            route = for_servers(handler, lane=f"provider {name}", max_body=MAX_TOKEN + 1024)
            yield paths.backchannel_paths(settings)[name], route
    if settings.sso_issuer:
        tokens = issuer.TokenIssuer(settings.sso_issuer)
        authorize = Route(tokens.authorize, refused=issuer.refuse_authorize, wants_identity=True)
        yield f"{auth}/sso/authorize", authorize
        yield paths.verify_path(settings), for_servers(tokens.verify, refused=issuer.refuse_verify)
