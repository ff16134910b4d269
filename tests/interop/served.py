"""A small site behind AuthMiddleware. Every answer names the worker that gave it."""

import html
import json
import os
from pathlib import Path

import authmw
from authmw import asgi, wsgi

MODULES = Path(__file__).parent / "node_modules"
SCRIPTS = {
    "htmx2": "htmx2/dist/htmx.js",
    "htmx4": "htmx.org/dist/htmx.js",
    "turbo": "@hotwired/turbo/dist/turbo.es2017-umd.js",
}
HEAD = '<!doctype html><link rel="icon" href="data:,">'
ROUTED = """<script src="/scripts/{name}"></script><body><h1>Public</h1>
<a href="/reports?year=2031" hx-boost="true">Link</a>
<a href="/auth/local/start?next=/reports" hx-boost="true">Provider</a>
<form method="post" action="/reports" hx-boost="true"><button>Form</button></form>
<button hx-get="/fragment">Fragment</button>
<turbo-frame id="part"><a href="/fragment">Frame</a></turbo-frame>"""
WORKER = str(os.getpid())


def content(path, native):
    folder, _, name = path[1:].partition("/")
    if folder == "scripts":
        return "text/javascript; charset=utf-8", (MODULES / SCRIPTS[name]).read_bytes()
    if folder == "public":
        return "text/html", (HEAD + ROUTED.format(name=name)).encode()
    identity = html.escape(json.dumps(authmw.get_identity(native).to_dict()))
    return "text/html", f'{HEAD}<h1>The app</h1><pre id="identity">{identity}</pre>'.encode()


def wsgi_site(environ, start_response):
    kind, body = content(environ["PATH_INFO"], environ)
    start_response("200 OK", [("Content-Type", kind)])
    return [body]


async def asgi_site(scope, receive, send):
    if scope["type"] == "http":
        kind, body = content(scope["path"], scope)
        headers = [(b"content-type", kind.encode())]
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        await send({"type": "http.response.body", "body": body})


settings = authmw.Settings(_isolated=True, **json.loads(os.environ["SITE_SETTINGS"]))
_wsgi, _asgi = wsgi.AuthMiddleware(wsgi_site, settings), asgi.AuthMiddleware(asgi_site, settings)


def wsgi_app(environ, start_response):
    def start(status, headers, *error):
        return start_response(status, [*headers, ("Worker", WORKER)], *error)

    return _wsgi(environ, start)


async def asgi_app(scope, receive, send):
    async def tagged(message):
        if message["type"] == "http.response.start":
            message = message | {"headers": [*message["headers"], (b"worker", WORKER.encode())]}
        await send(message)

    await _asgi(scope, receive, tagged)
