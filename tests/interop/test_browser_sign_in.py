"""Chromium signs in and out at an OpenID provider that others wrote."""

import time

import httpx
import pytest

from tests.helpers.servers import free_port
from tests.interop.apps import certified_provider
from tests.interop.steps import MEMORY, fill, identity, press, sees

pytestmark = pytest.mark.interop

CLIENT_SECRET = "web secret: 100%+"
# For a login that starts with "brief". The others last for the whole test.
TOKEN_LIFETIME = 1


@pytest.fixture(scope="module")
def app(start_app):
    port = free_port()
    with certified_provider(port) as url:
        client = {"client_id": f"web-{port}", "client_secret": CLIENT_SECRET}
        section = {"url": url, "label": "Certified", "end_session": True, **client}
        rules = {"office": {"paths": ["/office"], "emails": ["boss@example.com"]}}
        yield start_app(port=port, workers=2, providers={"certified": section}, rules=rules)


class Provider:
    def __init__(self, settings):
        self.url, self._client_id = settings.url, settings.client_id
        self._earlier = 0
        self._earlier = len(self.events())

    def events(self):
        return httpx.get(f"{self.url}/events").json()[self._earlier :]

    def did(self):
        return [event["what"] for event in self.events()]

    def post(self, path, **form):
        client = {"client_id": self._client_id, "client_secret": CLIENT_SECRET}
        return httpx.post(self.url + path, data=form | client)


@pytest.fixture
def provider(app):
    return Provider(app.settings.providers["certified"])


def allow(tab, login):
    fill(tab, "Login", login)
    press(tab, "Allow")


def sign_in(tab, app, login, path="/"):
    tab.goto(app.url + path)
    press(tab, "Continue with Certified")
    allow(tab, login)
    return identity(tab)


def reload_when_due(tab):
    time.sleep(max(TOKEN_LIFETIME, MEMORY))
    tab.reload()


def test_a_person_signs_in_and_lands_on_the_page_that_they_opened(tab, app, provider):
    seen = sign_in(tab, app, "ada", "/reports/a%2Fb?year=2031&q=caf%C3%A9")
    assert tab.url == f"{app.url}/reports/a%2Fb?year=2031&q=caf%C3%A9"
    assert (seen["method"], seen["issuer"], seen["subject"]) == ("session", provider.url, "ada")
    # This provider gives these only at its userinfo endpoint.
    assert (seen["name"], seen["email"]) == ("Dr ada", "ada@example.com")
    [cookie] = tab.context.cookies(app.url)
    assert (cookie["httpOnly"], cookie["sameSite"]) == (True, "Lax")


def test_two_tabs_sign_in_at_once_and_each_keeps_its_page(tab, app):
    tabs = {"/first": tab, "/second": tab.context.new_page()}
    for path, each in tabs.items():
        each.goto(app.url + path)
        press(each, "Continue with Certified")
    for path, each in tabs.items():
        allow(each, "ada")
        assert (identity(each)["subject"], each.url) == ("ada", app.url + path)


def test_refusing_at_the_provider_shows_why_and_a_retry_works(tab, app):
    tab.goto(f"{app.url}/reports")
    press(tab, "Continue with Certified")
    press(tab, "Refuse")
    assert tab.inner_text("#reason") == "provider_refused"
    press(tab, "Back to sign-in")
    press(tab, "Continue with Certified")
    allow(tab, "ada")
    assert (identity(tab)["subject"], tab.url) == ("ada", f"{app.url}/reports")


def test_another_account_can_be_used_though_the_provider_remembers_the_first(tab, app):
    sign_in(tab, app, "gil")
    tab.goto(f"{app.url}/office")
    press(tab, "Use another account")
    press(tab, "Continue with Certified")
    allow(tab, "boss")
    assert (identity(tab)["subject"], tab.url) == ("boss", f"{app.url}/office")


def test_a_link_that_another_program_has_followed_reaches_its_page(tab, app):
    def followed(path):
        return httpx.get(f"{app.url}/auth/certified/start?next={path}").headers["location"]

    tab.goto(followed("/first"))
    allow(tab, "hal")
    press(tab, "Continue with Certified")
    assert (identity(tab)["subject"], tab.url) == ("hal", f"{app.url}/first")
    tab.goto(followed("/second"))
    assert (identity(tab)["subject"], tab.url) == ("hal", f"{app.url}/second")


def test_each_refresh_spends_the_token_that_the_last_one_gave(tab, app, provider):
    sign_in(tab, app, "brief-bo")
    for _ in range(2):
        reload_when_due(tab)
        assert identity(tab)["subject"] == "brief-bo"
    first, *refreshes = provider.events()
    assert len(refreshes) >= 2
    assert {event["what"] for event in refreshes} == {"refresh_token"}
    issued = [event["issued"] for event in (first, *refreshes)]
    assert [event["spent"] for event in refreshes] == issued[:-1]
    assert len(set(issued)) == len(issued)


def test_a_grant_revoked_at_the_provider_ends_the_session(tab, app, provider):
    sign_in(tab, app, "brief-cy")
    provider.post("/token/revocation", token=provider.events()[-1]["issued"]).raise_for_status()
    reload_when_due(tab)
    sees(tab, "Sign in")
    assert provider.did()[-1] == "invalid_grant"


def test_signing_out_revokes_the_token_and_signs_out_at_the_provider(tab, app, provider):
    sign_in(tab, app, "di")
    [granted] = provider.events()
    tab.goto(f"{app.url}/auth/logout")
    press(tab, "Sign out")
    sees(tab, "Leave the provider?")
    # Tried before leaving the provider, which would end the grant too.
    refresh = provider.post("/token", grant_type="refresh_token", refresh_token=granted["issued"])
    assert refresh.json()["error"] == "invalid_grant"
    press(tab, "Leave")
    sees(tab, "You are signed out")
    left = [cookie["name"] for cookie in tab.context.cookies(app.url)]
    assert [name for name in left if not name.endswith("_browser")] == []
    press(tab, "Sign in again")
    press(tab, "Continue with Certified")
    sees(tab, "Certified provider")


def test_leaving_the_provider_ends_that_session_by_back_channel(tab, new_tab, app, provider):
    elsewhere = new_tab()
    for each in (tab, elsewhere):
        sign_in(each, app, "eve")
    tab.goto(f"{provider.url}/session/end")
    press(tab, "Leave")
    time.sleep(MEMORY)
    tab.goto(app.url)
    sees(tab, "Sign in")
    elsewhere.reload()
    assert identity(elsewhere)["subject"] == "eve"
    assert provider.did() == ["authorization_code", "authorization_code", "backchannel"]


def test_a_form_on_another_site_signs_nobody_out(tab, app, provider):
    sign_in(tab, app, "flo")
    tab.goto(f"{provider.url}/session/end/success")
    tab.set_content(f'<form method="post" action="{app.url}/auth/logout"><button>Go</button>')
    press(tab, "Go")
    assert tab.inner_text("#reason") == "cross_site"
    tab.goto(app.url)
    assert identity(tab)["subject"] == "flo"
