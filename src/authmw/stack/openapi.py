"""Makes the Authorize button on FastAPI's docs page sign in at the issuer, for every route."""

import sys
from collections.abc import Awaitable, Iterable, Iterator, Mapping
from typing import Any

from starlette.types import ASGIApp, Receive, Scope, Send

from authmw.bearer.issuers import build_issuers
from authmw.errors import Unavailable
from authmw.pipeline.public import PublicPaths
from authmw.pipeline.readings import below
from authmw.pipeline.scope import THREADS
from authmw.pipeline.stages import Stage
from authmw.settings import Settings
from authmw.settings.model import resource_url
from authmw.stack.middleware import Middleware
from authmw.support.log import logger
from authmw.support.process import shared

Schema = dict[str, Any]
# The security scheme of the dependencies in `integrations/fastapi.py`. On the docs page it is a
# field to paste a token into.
_PASTED = "authmw"


def _mounted(app: Any, prefix: str = "", outer: tuple[int, ...] = ()) -> Iterator[tuple[str, Any]]:
    """Yields each FastAPI app here or below, with its prefix.

    An app that has its own middleware for tokens is left out, since that one amends its schema.
    """
    from starlette.applications import Starlette
    from starlette.routing import Host, Mount, Router

    added = app.user_middleware if isinstance(app, Starlette) else ()
    layers = (type(app), *(getattr(each, "cls", None) for each in added))
    ours = (each for each in layers if isinstance(each, type) and issubclass(each, Middleware))
    if outer and any(each._stage in (None, Stage.Bearer) for each in ours):
        return
    if isinstance(app, Starlette) and hasattr(app, "swagger_ui_init_oauth"):
        yield prefix, app
    if id(app) in outer:  # The app is mounted in itself.
        return
    outer = *outer, id(app)
    if isinstance(app, Starlette | Router):
        for route in app.routes:
            if isinstance(route, Mount | Host):
                yield from _mounted(route.app, prefix + getattr(route, "path", ""), outer)
    elif inner := getattr(app, "__dict__", {}).get("app"):
        yield from _mounted(inner, prefix, outer)


class OpenAPI:
    def __init__(self, settings: Settings, inner: Iterable[object]) -> None:
        self._settings, self._inner = settings, list(inner)
        self._apps: list[tuple[str, Any]] = []
        # The paths of each app's schema and docs page. They are found at the first request.
        self._paths: frozenset[str] | None = None
        self._flows: dict[str, Schema] = {}

    def around(self, app: ASGIApp) -> ASGIApp:
        """Wraps the app, to amend the schemas before it serves one of them or a docs page."""

        async def amend_first(scope: Scope, receive: Receive, send: Send) -> None:
            for prefix, each in self._apps:
                if not hasattr(each.openapi, "is_amended"):
                    self._take_over(each, prefix)
            await THREADS.run("openapi", self._discover)
            await app(scope, receive, send)

        def call(scope: Scope, receive: Receive, send: Send) -> Awaitable[None]:
            if self._paths is None:
                self._paths = self._find_paths(scope)
            path = below(scope["path"] or "/", scope.get("root_path") or "")
            return (amend_first if path in self._paths else app)(scope, receive, send)

        return call

    def _find_paths(self, scope: Mapping[str, Any]) -> frozenset[str]:
        """The app inside or around us may be a FastAPI app, or have some mounted in it."""
        if "starlette.applications" not in sys.modules:  # FastAPI would have imported it.
            return frozenset()
        from starlette.applications import Starlette

        apps = (*self._inner, scope.get("app"))
        top = next((a for a in apps if isinstance(a, Starlette)), self._inner[0])
        self._apps = list(_mounted(top))
        urls = ((at, url) for at, app in self._apps for url in (app.openapi_url, app.docs_url))
        return frozenset(at + url for at, url in urls if url)

    def _take_over(self, app: Any, prefix: str) -> None:
        usual = app.openapi
        app.openapi = lambda: self._amended(usual(), prefix)
        app.openapi.is_amended = True
        options: Schema = {"usePkceWithAuthorizationCodeGrant": True}
        if self._settings.resource:
            options["additionalQueryStringParams"] = {"resource": resource_url(self._settings)}
        app.swagger_ui_init_oauth = options | (app.swagger_ui_init_oauth or {})

    def _discover(self) -> None:
        settings = self._settings
        of_resource = settings.resource.scopes if settings.resource else ()
        scopes = [*of_resource, *(name for rule in settings.rules.values() for name in rule.scopes)]
        for issuer, section in zip(
            shared(settings, build_issuers), settings.issuers.values(), strict=True
        ):
            can_discover = (
                section.endpoints
                or section.discovery_url
                or not (section.jwks or section.traits.anchors)
            )
            try:
                if issuer.header == "authorization" and can_discover:
                    token_url = issuer.discovery.endpoint("token")
                    if "token" not in section.endpoints:  # A browser needs the public URL.
                        token_url = issuer.discovery.document().get("token_endpoint", token_url)
                    self._flows[issuer.name] = {
                        "authorizationUrl": issuer.discovery.endpoint("authorization"),
                        "tokenUrl": token_url,
                        "scopes": dict.fromkeys(scopes, ""),
                    }
            except Unavailable as error:
                logger.warning("%s: the docs page cannot sign in there: %s", issuer.name, error)

    def _amended(self, schema: Schema, prefix: str) -> Schema:
        """Amends a copy. FastAPI caches the original, and an issuer that is down may come back."""
        public = PublicPaths([each for each in self._settings.public_paths if each.startswith("/")])
        flows = dict(self._flows)
        needed: Schema = {}

        def secured(path: str, operation: Schema) -> Schema:
            own = operation.get("security", [])
            if public.naming(prefix + path) and not any(_PASTED in each for each in own):
                return operation
            ways: list[Schema] = list(own or [{_PASTED: []}])
            # Offer each way again for each issuer, with its sign-in in place of a pasted token.
            for way in tuple(ways):
                others = dict(way)
                needed.update(dict.fromkeys(scopes := others.pop(_PASTED, []), ""))
                ways += (others | {name: scopes} for name in flows)
            optional: list[Schema] = [] if own or self._settings.required else [{}]
            return operation | {"security": ways + optional}

        paths = {
            path: {k: secured(path, v) if isinstance(v, dict) else v for k, v in item.items()}
            for path, item in schema.get("paths", {}).items()
        }
        schemes: Schema = {_PASTED: {"type": "http", "scheme": "bearer"}}
        for name, flow in flows.items():
            code_flow = {"authorizationCode": flow | {"scopes": flow["scopes"] | needed}}
            schemes[name] = {"type": "oauth2", "flows": code_flow}
        components = schema.get("components", {})
        components = components | {
            "securitySchemes": schemes | components.get("securitySchemes", {})
        }
        return schema | {"paths": paths, "components": components}
