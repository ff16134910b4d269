"""A browser that restores its tabs starts a sign-in in each, before it has any of their cookies."""

import json
import secrets
import time

import pytest

from authmw.parts import parts_of
from authmw.providers.base import s256
from tests.helpers.clients import SECRET
from tests.helpers.one_time_token import SHARED
from tests.helpers.servers import serving
from tests.helpers.sign_in import changed, count, query_of, session_cookie, sql

pytestmark = pytest.mark.usefixtures("ready_tables")

# What gunicorn and nginx allow a header line.
HEADER_LIMIT = 8190


def start_at_once(app, targets):
    """A browser that has every tab's cookie, and the provider's URL for each tab."""
    browser, urls = app.browser(), []
    for target in targets:
        tab = app.browser()
        urls.append(tab.request("GET", f"/auth/local/start?next={target}").location)
        browser.cookies.setdefault("app.test", {}).update(tab.cookies["app.test"])
    return browser, urls


def finish(browser, url):
    return browser.submit(url, sub="ada")


def header_size(browser):
    return len("Cookie: " + "; ".join(map("=".join, browser.cookies["app.test"].items())))


def test_thirty_five_tabs_each_land_on_their_own_page(app):
    targets = [f"/{number}/{'a' * (number * 59)}" for number in range(35)]
    browser, urls = start_at_once(app, targets)
    assert header_size(browser) < HEADER_LIMIT / 4
    assert max(len(query_of(url)["state"]) for url in urls) <= 512
    pages = [finish(browser, url) for url in urls]
    assert [(p.status, p.url) for p in pages] == [(200, app.url + target) for target in targets]
    assert browser.cookies["app.test"] == dict([session_cookie(browser)])


def test_as_many_as_a_browser_has_cookies_for_fit_a_header_and_write_nothing(app, database_url):
    browser, urls = start_at_once(app, ["/reports?year=2026"] * 180)
    assert header_size(browser) < HEADER_LIMIT
    assert count(database_url, "tickets") == 0
    assert finish(browser, urls[0]).status == 200
    assert browser.sign_in().status == 200
    assert header_size(browser) < HEADER_LIMIT / 2
    assert finish(browser, urls[-1]).status == 200


@pytest.mark.parametrize("target", ["/a", "/" + "a" * 2000], ids=["short", "long"])
def test_a_state_is_for_one_browser_one_spelling_and_ten_minutes(app, provider, pass_time, target):
    browser, other = app.browser(), app.browser()
    url, late = browser.callback_url(next=target), browser.callback_url(next=target)
    other.callback_url()
    assert other.open(url).refusal == (400, "state_mismatch")
    state = query_of(url)["state"]
    for respelt in (
        f"{state}=",
        f"{state[:9]}....{state[9:]}",
        state[:-1] + chr(ord(state[-1]) + 1),
    ):
        assert browser.open(changed(url, state=respelt)).refusal == (400, "state_mismatch")
    pass_time(601)
    browser.cookies.clear()
    assert browser.open(late).refusal == (400, "state_expired")
    assert provider.asked("/token") == []


def long_target():
    """It is random, since a cookie is compressed."""
    return f"/{secrets.token_urlsafe(1425)}"


@pytest.fixture
def small_shares(monkeypatch):
    monkeypatch.setattr("authmw.accounts.limits.SHARES", 4)
    monkeypatch.setattr("authmw.login.attempts.PER_SHARE", 2, raising=False)


def flood(app, start="/auth/local/start", peers=("127.0.0.1",) * 3):
    for peer in peers:
        assert app.client.get(f"{start}?next={long_target()}", peer=peer).status_code == 302


@pytest.mark.parametrize("start", ["/auth/local/start", "/sso/initiate"])
def test_anonymous_starts_store_a_bounded_amount(app, provider, database_url, small_shares, start):
    sso = {"url": "https://staff.test", "client_secret": SHARED}
    app = app.restarted(providers={"local": provider.settings(), "sso": sso})
    flood(app, start)
    assert count(database_url, "tickets") == 2
    flood(app, start, [f"203.0.113.{number}" for number in range(30)])
    assert count(database_url, "tickets") == 8


def test_a_flood_from_one_ip_address_leaves_room_for_others(app, small_shares):
    flood(app)
    browser, target = app.browser(peer="203.0.113.1"), long_target()
    assert browser.open(browser.callback_url(next=target)).url == app.url + target


def test_people_sign_in_during_a_flood_and_only_a_very_long_next_is_lost(app, small_shares):
    flood(app)
    usual = f"/{secrets.token_urlsafe(300)}"
    browser, urls = start_at_once(app, [usual, long_target()])
    pages = [finish(browser, url) for url in urls]
    assert [(p.status, p.url) for p in pages] == [(200, app.url + usual), (200, f"{app.url}/")]
    assert browser.cookies["app.test"] == dict([session_cookie(browser)])


def test_an_attempt_in_a_cookie_is_for_one_browser_and_one_use(app, small_shares):
    flood(app)
    browser, other, copy = app.browser(), app.browser(), app.browser()
    url = browser.callback_url(next=long_target())
    other.callback_url(next=long_target())
    copy.cookies = {"app.test": dict(browser.cookies["app.test"])}
    assert other.open(url).refusal == (400, "state_mismatch")
    assert browser.open(url).status == 200
    assert copy.open(url).refusal == (400, "state_used")


def test_a_used_attempt_stores_no_second_copy_of_next(browser, database_url):
    url = browser.callback_url(next=(target := long_target()))
    browser.open(url)
    assert sql(database_url, "SELECT id FROM authmw_tickets WHERE data LIKE '/%'") == []
    assert browser.open(url).url == f"https://app.test{target}"


def test_another_app_with_the_same_key_does_not_take_the_state(app, browser):
    url = browser.callback_url()
    [(name, value)] = browser.cookies["app.test"].items()
    other = app.restarted(base_url="https://other.test")
    there = other.browser()
    there.cookies["other.test"] = {parts_of(other.settings).site.cookie + name[-9:]: value}
    assert there.open(url.replace("app.test", "other.test")).refusal == (400, "state_mismatch")


def test_a_sign_in_that_the_first_release_began_ends_here(app, browser):
    services, seed = parts_of(app.settings), "s" * 43
    state, nonce, verifier = (s256(f"{name} {seed}") for name in ("state", "nonce", "verifier"))
    url = browser.request("GET", "/auth/local/start").location
    url = changed(url, state=state, nonce=nonce, code_challenge=s256(verifier))
    value = services.keyring.attempt.dumps([seed, time.time(), "local", "/a", None, None])
    browser.cookies["app.test"] = {f"{services.site.cookie}_{state[:8]}": value}
    assert finish(browser, changed(url, state=state[:8])).refusal == (400, "state_mismatch")
    assert finish(browser, url).url == "https://app.test/a"
    assert browser.cookies["app.test"] == dict([session_cookie(browser)])


@pytest.mark.parametrize("base_url", ["https://app.test", "http://localhost:8000"])
def test_our_cookie_is_read_from_the_first_of_two_headers_or_either_without_https(local, base_url):
    app = local(base_url=base_url)
    browser = app.browser()
    browser.sign_in()
    headers = [("Cookie", "=".join(session_cookie(browser))), ("Cookie", "theme=dark")]
    assert app.client.get("/", headers).status_code == 200
    if base_url.startswith("http:"):
        assert app.client.get("/", headers[::-1]).status_code == 200


@pytest.mark.parametrize("name", ["gunicorn", "uvicorn"])
def test_a_real_server_takes_two_cookie_headers_but_no_comma_in_one(
    name, browser, provider, database_url
):
    browser.sign_in()
    ours = "=".join(session_cookie(browser))
    variables = {
        "AUTHMW_BASE_URL": "https://app.test",
        "AUTHMW_SECRET_KEY": SECRET,
        "AUTHMW_DATABASE_URL": database_url,
        "AUTHMW_PROVIDERS": json.dumps({"local": provider.settings()}),
    }
    with serving(name, variables) as server:
        for headers in (["theme=dark", ours], [ours, "theme=dark"], ["a=1,2", ours, "b=3"]):
            assert server.request("GET", "/", [("Cookie", h) for h in headers]).status_code == 200
        assert server.request("GET", "/", {"Cookie": f"theme=dark,{ours}"}).status_code == 401
