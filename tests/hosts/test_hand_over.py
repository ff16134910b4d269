"""One sign-in opens every listed host, and each host's cookie opens only that host."""

from urllib.parse import urlencode

import pytest

from authmw.manage import Tokens
from authmw.providers.base import s256
from tests.helpers.clients import bearer, outcome
from tests.helpers.hosts import MAIN, OLD, OTHER_HOSTS, WIKI, AtHost, browser_for, cookie_at
from tests.helpers.postgres import each_database
from tests.helpers.sign_in import changed, query_of
from tests.helpers.steps import ADA, param
from tests.helpers.tokens import make_token


def sign_in_from(browser, url):
    browser.open(url)
    browser.click("Continue with")
    return browser.submit(sub="ada")


def code_url(browser, origin=WIKI):
    """Goes as far as the redirect that has the code."""
    url = f"{origin}/auth/login?next=/page"
    for _ in range(2):
        url = browser.open(url, follow=False).location
    return url


@each_database
def test_a_sign_in_from_another_host_comes_back_to_the_page(browser, provider):
    page = sign_in_from(browser, f"{WIKI}/a%20b?x=1&y=2")
    assert page.url == f"{WIKI}/a%20b?x=1&y=2"
    assert page.json()["email"] == ADA
    assert provider.asked("/token")[0]["redirect_uri"] == f"{MAIN}/auth/local/callback"
    assert browser.open(f"{OLD}/").json()["roles"] == ["admin", "staff"]


def test_it_works_under_a_prefix(local):
    browser = browser_for(local(base_url=f"{MAIN}/shop", other_hosts=OTHER_HOSTS))
    assert sign_in_from(browser, f"{WIKI}/shop/page").url == f"{WIKI}/shop/page"


@pytest.mark.parametrize("origin", [MAIN, WIKI])
def test_a_logout_anywhere_ends_every_host(ada, origin):
    ada.open(f"{OLD}/")
    assert ada.submit(f"{origin}/auth/logout").title == "You are signed out"
    assert [ada.request("GET", f"{each}/").status for each in (MAIN, WIKI, OLD)] == [401] * 3


def test_a_logout_at_another_host_gives_it_no_id_token(local):
    browser = browser_for(local({"end_session": True}, other_hosts=OTHER_HOSTS))
    sign_in_from(browser, f"{WIKI}/")
    asked = query_of(browser.submit(f"{WIKI}/auth/logout", follow=False).location)
    assert asked["post_logout_redirect_uri"] == f"{MAIN}/auth/logout"
    assert "id_token_hint" not in asked


@pytest.mark.parametrize("target", [MAIN, OLD, "https://unlisted.test"])
@pytest.mark.parametrize("renamed", [False, True])
def test_a_hosts_cookie_opens_no_other(app, ada, target, renamed):
    ada.open(f"{OLD}/")
    name, value = cookie_at(ada, WIKI)
    name = cookie_at(ada, OLD if target == OLD else MAIN)[0] if renamed else name
    assert AtHost(app, target).request("GET", "/", {"Cookie": f"{name}={value}"}).status_code == 401


def test_the_main_cookie_is_not_another_hosts(app, ada):
    cookie = f"{cookie_at(ada, WIKI)[0]}={cookie_at(ada, MAIN)[1]}"
    assert AtHost(app, WIKI).request("GET", "/", {"Cookie": cookie}).status_code == 401


@pytest.mark.parametrize("path", ["/auth/account", "/auth/local/start", "/auth/token/authorize"])
def test_other_hosts_send_people_to_the_main_site(ada, path):
    assert ada.open(WIKI + path, follow=False).location.startswith(MAIN + path)
    assert ada.submit(WIKI + path, action="create_token", name="a").status in (404, 405)


def test_next_survives_the_way_to_the_main_site(browser):
    browser.open(f"{WIKI}/auth/local/start?next=/page")
    assert browser.submit(sub="ada").url == f"{WIKI}/page"


def test_another_host_cannot_ask_for_a_code(ada):
    url = ada.open(f"{OLD}/auth/login", follow=False).location.replace(MAIN, WIKI)
    assert ada.open(url, follow=False).status == 400


def test_me_answers_on_every_host(ada):
    assert ada.request("GET", f"{WIKI}/auth/me").json()["email"] == ADA


def test_a_code_works_only_in_the_browser_that_asked(app, browser):
    browser.sign_in()
    url, thief = code_url(browser), browser_for(app)
    thief.open(f"{WIKI}/auth/login", follow=False)
    assert thief.open(url, follow=False).refusal == (400, "state_mismatch")
    assert browser.open(url, follow=False).status == 400, "the thief's try has used the code up"


def test_a_code_works_only_for_its_own_attempt_and_host(app, browser):
    browser.sign_in()
    thief = browser_for(app)
    for origin in (WIKI, OLD):
        state = param(thief.open(f"{origin}/auth/login", follow=False).location, "state")
        stolen = changed(code_url(browser).replace(WIKI, origin), state=state)
        assert thief.open(stolen, follow=False).refusal == (400, "state_mismatch")


def test_a_code_lasts_a_minute(browser, pass_time):
    browser.sign_in()
    url = code_url(browser)
    pass_time(61)
    assert browser.open(url, follow=False).status == 400


def test_a_code_dies_with_its_session(browser):
    browser.sign_in()
    url = code_url(browser)
    browser.submit("/auth/logout")
    assert browser.open(url, follow=False).status == 400


def test_back_after_the_hand_over_leads_to_the_page(browser):
    browser.sign_in()
    url = code_url(browser)
    browser.open(url)
    assert browser.open(url).url == f"{WIKI}/page"


def test_a_slow_sign_in_still_reaches_the_page(browser, pass_time):
    browser.open(f"{WIKI}/page")
    pass_time(700)
    browser.click("Continue with")
    assert browser.submit(sub="ada").url == f"{WIKI}/page"


@pytest.mark.parametrize("host", ["evil.test", "app.test", "wiki.test:1", "WIKI.test@evil.test"])
def test_no_code_goes_to_a_host_that_is_not_listed(ada, host):
    assert ada.open(f"/auth/hand-over?{urlencode({'host': host, 'state': 's'})}").status == 400


def test_a_token_gets_no_code(ada):
    sent = bearer(make_token(ada))
    assert ada.open("/auth/hand-over?host=wiki.test&state=s", headers=sent).status == 403


@pytest.mark.parametrize(
    ("wanted", "reached"),
    [(f"{WIKI}/x?a=1", f"{WIKI}/x?a=1"), ("https://wiki.test.evil.test/", f"{MAIN}/")],
)
def test_next_may_lead_to_a_listed_host(browser, wanted, reached):
    assert browser.sign_in(next=wanted).url == reached


@pytest.mark.parametrize(
    ("origin", "target", "status"),
    [(WIKI, WIKI, 200), (WIKI, MAIN, 401), (MAIN, WIKI, 401), (OLD, WIKI, 401)],
)
def test_the_hosts_are_not_trusted_origins(ada, origin, target, status):
    assert ada.request("POST", f"{target}/", {"Origin": origin}).status == status


def test_an_unlisted_host_works_as_the_main_one_and_is_in_no_url(app, ada):
    unlisted = AtHost(app, "https://evil.test")
    assert (
        unlisted.request("GET", "/", {"Cookie": "=".join(cookie_at(ada, MAIN))}).status_code == 200
    )
    location = unlisted.request("GET", "/", {"Accept": "text/html"}).headers["location"]
    assert location.startswith(f"{MAIN}/auth/login")


def test_a_personal_token_names_one_host(app, ada):
    for_wiki, for_main = make_token(ada, host="wiki.test"), Tokens(app.settings).create(ADA, "a")
    for origin, token, expected in [
        (WIKI, for_wiki, (200, "token")),
        (MAIN, for_wiki, (401, "token_audience")),
        (OLD, for_wiki, (401, "token_audience")),
        (WIKI, for_main.secret, (401, "token_audience")),
    ]:
        assert outcome(AtHost(app, origin).request("GET", "/", bearer(token))) == expected


@pytest.mark.parametrize(("redeemed_at", "status"), [(WIKI, 200), (OLD, 400), (MAIN, 400)])
def test_a_program_gets_a_token_for_another_host(app, ada, redeemed_at, status):
    challenge = AtHost(app, WIKI).request("GET", "/").headers["www-authenticate"]
    assert f'authorization_uri="{WIKI}/auth/token/authorize"' in challenge
    back, verifier = "http://127.0.0.1:1/", "v" * 43
    asked = {"redirect_uri": back, "state": "s", "code_challenge": s256(verifier)}
    query = urlencode(asked | {"code_challenge_method": "S256", "host": "app.test"})
    assert "<strong>wiki.test</strong>" in ada.open(f"{WIKI}/auth/token/authorize?{query}").text
    reply = query_of(ada.submit(action="approve", name="cli", follow=False).location)
    assert reply["iss"] == WIKI
    form = urlencode({"code": reply["code"], "code_verifier": verifier, "redirect_uri": back})
    response = AtHost(app, redeemed_at).request("POST", "/auth/token", {}, form.encode())
    assert response.status_code == status


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "wiki.test", "X-Forwarded-Host": "x"},
        {"Host": "wiki.test:1"},
        {"Host": "wiki.test."},
        {"Host": "app.test", "X-Forwarded-Host": "a, Wiki.test"},
    ],
    ids=str,
)
def test_the_main_sites_proofs_count_for_nothing_that_looks_like_another_host(app, ada, headers):
    for proof in (bearer(make_token(ada)), {"Cookie": "=".join(cookie_at(ada, MAIN))}):
        assert app.client.get("/", headers | proof).status_code == 401


def test_someone_who_is_signed_in_goes_straight_on_but_not_in_a_loop(ada):
    assert ada.open(f"{WIKI}/auth/login?next=/page").url == f"{WIKI}/page"
    assert ada.open(f"{WIKI}/auth/login?next=/page").url.startswith(f"{MAIN}/auth/login?next=")


def test_another_account_is_chosen_at_the_main_site_and_opens_the_page(local, ada_says):
    rules = {"admins": {"hosts": ["wiki.test"], "roles": "admin"}}
    browser = browser_for(local({"roles_claim": "groups"}, other_hosts=OTHER_HOSTS, rules=rules))
    browser.sign_in(sub="bo")
    assert browser.open(f"{WIKI}/page").status == 403
    browser.click("Use another account")
    browser.click("Continue with")
    page = browser.submit(sub="ada")
    assert (page.url, page.json()["email"]) == (f"{WIKI}/page", ADA)


def test_a_form_that_was_not_sent_says_so_under_another_host(browser):
    page = browser.submit(f"{WIKI}/save", headers={"Referer": f"{WIKI}/edit"})
    assert "Your form was not sent" in page.text
    assert sign_in_from(browser, page.link("Sign in")).url == f"{WIKI}/edit"


def test_a_hand_over_that_another_program_began_reaches_its_page(app, browser):
    def begun():
        return browser_for(app).open(f"{WIKI}/auth/login?next=/page", follow=False).location

    assert sign_in_from(browser, begun()).refusal == (400, "state_absent")
    assert browser.click("Back to sign-in").url == f"{WIKI}/page"
    assert browser.open(begun()).url == f"{WIKI}/page"
