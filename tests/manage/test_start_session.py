"""An app's own login starts a session, in real frameworks."""

import flask
import pytest
from django.core.asgi import get_asgi_application
from django.core.wsgi import get_wsgi_application
from django.http import HttpResponse
from django.test import override_settings
from django.urls import path
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.responses import Response
from starlette.routing import Route

import tests.helpers.frameworks  # noqa: F401 - sets Django up
from authmw import Account, ConfigurationError, Invalid, Refused
from authmw.manage import Accounts, Activity
from tests.helpers.clients import Interface, make_settings, outcome
from tests.helpers.directory import Users
from tests.helpers.one_time_token import ADA, SECTION, token_for, verify
from tests.helpers.sign_in import changed, cookie_header
from tests.helpers.site import Site
from tests.helpers.steps import Authenticator

pytestmark = pytest.mark.usefixtures("ready_tables")


def in_flask(log_in):
    app = flask.Flask(__name__)
    app.post("/login")(lambda: log_in(flask.request, flask.make_response(), flask.request.args))
    return app


def in_django(application):
    def make(log_in):
        class Urls:
            urlpatterns = (path("login", lambda r: log_in(r, HttpResponse(), r.GET)),)

        make.urls = Urls
        return application()

    return make


def in_starlette(log_in):
    async def view(request):
        return await run_in_threadpool(log_in, request, Response(), request.query_params)

    return Starlette(routes=[Route("/login", view, methods=["POST"])])


FRAMEWORKS = {
    "flask": ("wsgi", in_flask),
    "django-wsgi": ("wsgi", in_django(get_wsgi_application)),
    "django-asgi": ("asgi", in_django(get_asgi_application)),
    "starlette": ("asgi", in_starlette),
}


@pytest.fixture(params=FRAMEWORKS)
def own_login(request, database_url):
    """Makes an app whose /login believes its query, and answers a refusal with its name."""
    interface, build = FRAMEWORKS[request.param]

    def log_in(framework_request, response, query):
        try:
            given = {name: query[name] for name in query}
            return sites[0].accounts.start_session(framework_request, response, **given)
        except (Refused, Invalid) as error:
            response.status_code, response.headers["X-Error"] = 403, type(error).__name__
            return response

    def make(**values):
        values |= {"sessions": {}, "public_paths": ["/login"], "database_url": database_url}
        sites.append(Site(Interface(interface), app=app, **values))
        return sites[0]

    sites, app = [], build(log_in)
    with override_settings(ROOT_URLCONF=getattr(build, "urls", None)):
        yield make


def log_in(browser, **query):
    return browser.submit(changed("/login", **query), follow=False)


def test_the_apps_login_starts_a_session_like_any_other(own_login):
    app = own_login(sso_issuer=SECTION)
    browser = app.browser()
    page = log_in(browser, user_id="7", email="ada@example.com", name="Ada", next="/a?b=1")
    assert (page.status, page.location) == (303, "https://app.test/a?b=1")
    assert page.headers["cache-control"] == "no-store"
    flags = set(page.headers["set-cookie"].lower().split("; "))
    assert {"secure", "httponly", "samesite=lax", "path=/"} <= flags
    who = browser.open("/auth/me").json()
    assert (who["method"], who["issuer"], who["user_id"]) == ("session", "app", "7")
    assert verify(app, token_for(browser)) == ADA
    old = cookie_header(browser)
    assert log_in(browser, user_id="7", next="//evil.test").location == "https://app.test/"
    assert outcome(app.client.get("/auth/me", old)) == (401, "session_ended")
    assert browser.submit("/auth/logout").title == "You are signed out"


def test_someone_disabled_denied_or_ill_named_gets_no_session(own_login):
    app = own_login(hooks={"allow_sign_in": lambda who: who.user_id != "denied"})
    log_in(app.browser(), user_id="7", email="ada@example.com")
    app.accounts.disable("7")
    for query, error in [
        ({"user_id": "7"}, "Refused"),
        ({"user_id": "denied"}, "Refused"),
        ({"user_id": "a\0b"}, "Invalid"),
        ({"user_id": "8", "email": "ADA@example.com"}, "Invalid"),
    ]:
        page = log_in(app.browser(), **query)
        assert (page.headers["x-error"], page.headers.get("set-cookie")) == (error, None)


def test_the_apps_directory_must_know_the_user(own_login):
    browser = own_login(directory=Users(Account(id="7", email="ada@example.com"))).browser()
    assert log_in(browser, user_id="8").headers["x-error"] == "Refused"
    log_in(browser, user_id="7")
    assert browser.open("/auth/me").json()["email"] == "ada@example.com"


def test_it_needs_sessions_to_be_on():
    settings = make_settings(required=False, webhooks={"a": {"kind": "github", "secret": "s"}})
    with pytest.raises(ConfigurationError, match="Sign-in is off"):
        Accounts(settings).start_session({}, None, "7")


OLD, NEW = "sam@example.com", "sam.king@example.com"


def seen(app, **query):
    browser = app.browser()
    assert log_in(browser, **query).status == 303
    who = browser.open("/auth/me").json()
    return who["user_id"], who["email"]


def test_start_session_follows_an_email_and_its_next_holder_gets_an_account(own_login):
    app = own_login()
    assert seen(app, user_id="7", email=OLD) == ("7", OLD)
    assert seen(app, user_id="7", email=NEW) == seen(app, user_id="7") == ("7", NEW)
    assert seen(app, user_id="8", email=OLD) == ("8", OLD)
    assert (app.accounts.find(NEW).id, app.accounts.find(OLD).id) == ("7", "8")


def test_start_session_takes_nobody_elses_email(own_login, caplog):
    app = own_login()
    seen(app, user_id="7", email=OLD), seen(app, user_id="8", email=NEW)
    assert seen(app, user_id="7", email=NEW.upper()) == ("7", OLD)
    assert "keeps its email" in caplog.text


def test_someone_who_is_refused_changes_no_email(own_login):
    app = own_login(hooks={"allow_sign_in": lambda who: who.email != "sam@rival.example"})
    seen(app, user_id="7", email=OLD)
    assert log_in(app.browser(), user_id="7", email="sam@rival.example").status == 403
    app.accounts.disable("7")
    assert log_in(app.browser(), user_id="7", email=NEW).status == 403
    assert app.accounts.get("7").email == OLD
    failures = Activity(app.settings).search(user_id="7", kinds=["refusal"])
    assert [each.reason for each in failures] == ["account_disabled", "access_denied"]


def test_the_email_changes_after_the_second_factor_and_the_audit_hook_hears(own_login):
    events = []
    app = own_login(hooks={"audit": events.append})
    log_in(browser := app.browser(), user_id="7", email=OLD)
    authenticator, browser = Authenticator(browser), app.browser()
    events.clear()
    prompt = log_in(browser, user_id="7", email=NEW).location
    assert (app.accounts.get("7").email, events) == (OLD, [])
    browser.submit(prompt, code=authenticator.code(), follow=False)
    assert browser.open("/auth/me").json()["email"] == app.accounts.get("7").email == NEW
    assert [(e.reason, e.user_id) for e in events] == [("account_changed", "7"), ("signed_in", "7")]
