"""What the manual says of Flask, Starlette, FastAPI and Werkzeug, tried with them."""

import flask
import pytest
from starlette.applications import Starlette
from starlette.middleware.cors import CORSMiddleware
from starlette.routing import Mount
from werkzeug.exceptions import NotFound
from werkzeug.middleware.dispatcher import DispatcherMiddleware

import authmw
from tests.helpers.clients import (
    SECRET,
    ASGIClient,
    WSGIClient,
    as_asgi,
    client_of,
    make_settings,
    outcome,
)
from tests.helpers.manual import example

PAGE = {"Origin": "https://page.test"}
PREFLIGHT = PAGE | {"Access-Control-Request-Method": "GET"}


def test_the_own_login_example_starts_a_session(interface):
    ada = authmw.Account(id="7")
    recipe = example("own-users.md", "start_session(", check_password=lambda form: ada)
    client = client_of(interface, recipe.app)
    reply = client.post("/login?next=/notes")
    assert reply.headers["location"] == "https://app.example.com/notes"
    cookie = reply.headers["set-cookie"].partition(";")[0]
    assert client.get("/auth/me", {"Cookie": cookie}).json()["user_id"] == "7"


def test_fastapis_docs_open_once_they_are_public(monkeypatch):
    monkeypatch.setenv("GATEWAY_HMAC_SECRET", SECRET)

    def statuses():
        client = ASGIClient(example("fastapi.md", "def reports").app)
        return [client.get(path).status_code for path in ("/docs", "/openapi.json", "/reports")]

    assert statuses() == [403, 403, 403]
    monkeypatch.setenv("AUTHMW_PUBLIC_PATHS", "/docs,/openapi.json")
    assert statuses() == [200, 200, 403]


def test_public_paths_are_relative_to_a_frameworks_mount(interface, issuer):
    settings = make_settings(issuers={"t": issuer.settings()}, public_paths=["/open"], health={})
    inner = interface.stack(settings)
    if interface.name == "wsgi":
        client = WSGIClient(DispatcherMiddleware(NotFound(), {"/shop": inner}))
    else:
        client = ASGIClient(Starlette(routes=[Mount("/shop", inner)]))
    paths = ["/shop/open", "/shop/healthz", "/shop/shop/open", "/shop/closed"]
    assert [client.get(path).status_code for path in paths] == [200, 200, 401, 401]


def test_cors_outside_answers_preflights_and_lets_a_page_read_a_refusal(interface, issuer):
    app = interface.stack(make_settings(issuers={"t": issuer.settings()}))
    app = as_asgi(app) if interface.name == "wsgi" else app
    client = ASGIClient(CORSMiddleware(app, allow_origins=[PAGE["Origin"]]))
    replies = [client.request("OPTIONS", "/", PREFLIGHT), client.get("/", PAGE)]
    assert [reply.status_code for reply in replies] == [200, 401]
    assert {reply.headers["access-control-allow-origin"] for reply in replies} == {PAGE["Origin"]}


@pytest.mark.parametrize(("passes", "status"), [(True, 200), (False, 401)])
def test_cors_inside_needs_pass_preflight(interface, issuer, passes, status):
    if interface.name == "wsgi":
        app = flask.Flask(__name__)
        app.get("/")(lambda: "")  # Flask answers its OPTIONS.
    else:
        app = CORSMiddleware(interface.echo, allow_origins=[PAGE["Origin"]])
    settings = make_settings(issuers={"t": issuer.settings()}, pass_preflight=passes)
    client = interface.client(interface.stack(settings, app=app))
    assert client.request("OPTIONS", "/", PREFLIGHT).status_code == status
    assert outcome(client.get("/", PAGE)) == (401, "no_credentials")
