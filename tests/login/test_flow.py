"""From a protected page to a provider and back."""

import logging

import pytest

from tests.helpers.postgres import each_database
from tests.helpers.sign_in import assert_nobody_got_in, changed, query_of

pytestmark = pytest.mark.usefixtures("ready_tables")


@each_database
def test_a_person_lands_on_the_protected_page_that_they_opened(browser, provider):
    assert browser.open("/reports/a%2Fb?year=2026&q=a+b").title == "Sign in"
    browser.click("Continue with Local")
    page = browser.submit(sub="ada")
    assert page.url == "https://app.test/reports/a%2Fb?year=2026&q=a+b"
    who = page.json()
    assert (who["method"], who["issuer"], who["subject"]) == ("session", provider.url, "ada")
    assert (who["email"], who["email_verified"], who["name"]) == ("ada@example.com", True, "Ada")


def test_start_redirects_even_a_bare_client(browser, provider):
    for method in ["GET", "HEAD"]:
        page = browser.request(method, "/auth/local/start")
        assert page.status == 302, method
        assert page.location.startswith(f"{provider.url}/authorize?")
        asked = query_of(page.location)
        assert len({asked.pop(name) for name in ("state", "nonce", "code_challenge")}) == 3
        assert asked == {
            "client_id": provider.client_id,
            "redirect_uri": "https://app.test/auth/local/callback",
            "response_type": "code",
            "scope": "openid email profile",
            "code_challenge_method": "S256",
        }


def test_two_tabs_each_land_on_their_own_page(browser):
    first, second = browser.callback_url(next="/a"), browser.callback_url(next="/b")
    pages = browser.open(first), browser.open(second)
    assert [(p.status, p.url) for p in pages] == [(200, f"https://app.test/{n}") for n in "ab"]


@each_database
def test_a_repeated_callback_is_not_exchanged_again(app, browser, provider):
    url = browser.callback_url(next="/a")
    replaying = app.browser()
    replaying.cookies["app.test"] = dict(browser.cookies["app.test"])
    browser.open(url)
    assert (browser.open(url).status, browser.page.url) == (200, "https://app.test/a")
    assert replaying.open(url).refusal == (400, "state_used")
    assert replaying.page.link("Back to sign-in") == "https://app.test/auth/login?next=/a"
    assert len(provider.asked("/token")) == 1


def test_absent_mismatched_and_expired_state_are_told_apart(app, browser, provider, pass_time):
    url, other = browser.callback_url(), app.browser()
    absent = other.open(url)
    other.callback_url()
    mismatched = other.open(url)
    pass_time(601)
    pages = absent, mismatched, browser.open(url)
    assert [page.refusal[1] for page in pages] == [
        "state_absent",
        "state_mismatch",
        "state_expired",
    ]
    assert all(page.status == 400 for page in pages)
    assert ["Continue from here" in page.text for page in pages] == [True, True, False]
    assert "Start again" in pages[2].text
    assert provider.asked("/token") == []


def test_starting_under_another_host_name_is_explained(local):
    browser = local(base_url="http://127.0.0.1:8000").browser()
    url = browser.callback_url()
    browser.cookies["localhost"] = browser.cookies.pop("127.0.0.1")
    assert browser.open(url).refusal == (400, "state_absent")
    assert "another URL" in browser.page.text


def test_a_callback_in_another_browser_does_not_spoil_the_real_one(app, browser, provider):
    url, victim = browser.callback_url(), app.browser()
    assert victim.open(url).status == 400
    assert provider.asked("/token") == []
    assert_nobody_got_in(victim)
    assert browser.open(url).status == 200


def test_state_must_match_whole_and_be_for_this_provider(site, provider):
    browser = site(providers={"local": provider.settings(), "b": provider.settings()}).browser()
    url = browser.callback_url()
    prefix = query_of(url)["state"][:8]
    for wrong in (
        url.replace("/local/", "/b/"),
        url.replace("/local/callback", "/continue"),
        changed(url, state=prefix + "x"),
        changed(url, state=prefix + "é"),
    ):
        assert browser.open(wrong).refusal == (400, "state_mismatch")
    assert provider.asked("/token") == []


@pytest.mark.parametrize("shape", ["{}={}x", "{}=é{}", "a=b,{}={}", "a=b; \xa0{}={}"])
def test_a_tampered_or_smuggled_state_cookie_is_not_believed(app, browser, shape):
    url = browser.callback_url()
    [pair] = browser.cookies["app.test"].items()
    header = {"Cookie": shape.format(*pair).encode("latin-1")}
    assert app.browser().open(url, headers=header).refusal == (400, "state_absent")


def test_abandoned_attempts_stay_within_a_budget_and_the_newest_works(browser):
    for number in range(30):
        browser.request("GET", f"/auth/local/start?next=/{number}")
    url = browser.callback_url(next="/last")
    assert len("; ".join(map("=".join, browser.cookies["app.test"].items()))) <= 4000
    assert browser.open(url).url == "https://app.test/last"


def test_the_callback_and_cookies_follow_base_url_and_not_the_request(browser):
    behind = {"Host": "app:8000", "X-Forwarded-Host": "evil.test", "X-Forwarded-Proto": "http"}
    page = browser.request("GET", "/auth/local/start", behind)
    assert query_of(page.location)["redirect_uri"] == "https://app.test/auth/local/callback"
    assert page.headers["set-cookie"].startswith("__Host-")
    assert "; Secure" in page.headers["set-cookie"]


def test_a_mount_prefix_appears_once(local, provider):
    browser = local(base_url="https://app.test/shop").browser()
    assert browser.open("/cart?n=1").url.startswith("https://app.test/shop/auth/login?")
    browser.click("Continue with Local")
    assert browser.submit(sub="ada").url == "https://app.test/shop/cart?n=1"
    [form] = provider.asked("/token")
    assert form["redirect_uri"] == "https://app.test/shop/auth/local/callback"
    for wanted, landed in {
        "/cart": "/cart",
        "/shopping": "/shopping",
        "/shop/../other": "/",
        "/%2E./other": "/",
    }.items():
        assert browser.sign_in(next=wanted).url == f"https://app.test/shop{landed}"


def test_next_stays_on_this_site(browser):
    for wanted, landed in [
        ("https://other.example", "/"),
        ("//other.example", "/"),
        ("/\\other.example", "/"),
        ("/a?b=1", "/a?b=1"),
    ]:
        assert browser.sign_in(next=wanted).url == f"https://app.test{landed}", wanted


def test_no_spelling_of_next_leaves_the_site(browser):
    def kept(wanted):
        page = browser.open(changed("/auth/login", next=wanted))
        return query_of(page.link("Continue"))["next"]

    for wanted in (
        "https://app.test.evil.test/",
        "https://app.test@evil.test/",
        "https://app.test//evil.test",
        "/\t/evil.test",
        "/a\r\nSet-Cookie: a=b",
        "/a/..//evil.test",
        "javascript:alert(1)",
        "@evil.test",
        "/" + "a" * 2048,
    ):
        assert kept(wanted) == "/"
    assert kept("https://app.test/a?b=/../c") == "/a?b=/../c"
    assert kept("/café x") == "/caf%C3%A9%20x"


def test_a_script_gets_401_and_no_login_state(browser):
    for headers in [
        {"Accept": "application/json"},
        {"Accept": "text/html", "Sec-Fetch-Mode": "cors"},
        {"Accept": "text/html", "X-Requested-With": "XMLHttpRequest"},
        {"Accept": "application/vnd.pypi.simple.v1+json, text/html; q=0.01"},  # As pip sends it.
        {"Accept": "text/html;q=0"},
        {"Accept": "*/*"},
        {"Accept": "text/html", "Sec-Fetch-Mode": "navigate", "Authorization": "Basic YTpi"},
    ]:
        page = browser.request("GET", "/a", headers)
        assert page.refusal == (401, "no_credentials"), headers
        assert "set-cookie" not in page.headers


def test_a_browser_on_plain_http_is_known_by_its_accept_header(browser):
    accept = "text/html,application/xhtml+xml,application/xml;q=0.9,image/avif,*/*;q=0.8"
    assert browser.request("GET", "/a", {"Accept": accept}).status == 302


def test_only_a_link_or_a_form_is_sent_to_sign_in(browser):
    assert browser.request("GET", "/a", {"Accept": "text/html"}).status == 302
    assert browser.submit("/a", follow=False).status == 303
    assert browser.request("POST", "/a", {"Accept": "text/html"}).status == 401


def test_inertia_and_htmx_are_told_to_navigate(browser):
    def told(method, path, headers):
        page = browser.request(method, path, headers)
        assert "set-cookie" not in page.headers
        return page.status, page.headers.get("x-inertia-location") or page.headers["hx-redirect"]

    login, start = "https://app.test/auth/login?next=", "https://app.test/auth/local/start"
    inertia, htmx = {"X-Inertia": "true"}, {"HX-Request": "true"}
    in_view = {"HX-Current-URL": "https://app.test/page", "Referer": "https://app.test/form"}
    assert told("GET", "/a", inertia) == (409, f"{login}/a")
    assert told("PUT", "/a", inertia | in_view) == (
        409,
        "https://app.test/auth/login?unsent=1&next=/form",
    )
    assert told("GET", "/part", htmx | in_view) == (200, f"{login}/page")
    assert told("GET", "/a", htmx | in_view | {"HX-Boosted": "true"}) == (200, f"{login}/a")
    assert told("GET", "/a", htmx | {"HX-Current-URL": "//evil.test"}) == (200, f"{login}/")
    assert told("GET", start, inertia) == (409, start)
    assert told("GET", start, htmx) == (200, start)


def test_turbo_is_made_to_reload_on_a_page_of_ours(browser):
    turbo = {"Turbo-Frame": "list", "Referer": "https://app.test/page"}
    url = browser.request("GET", "/part", turbo).location
    assert url == "https://app.test/auth/login?next=/page"
    for target in (url, "https://app.test/auth/local/start"):
        page = browser.request("GET", target, turbo)
        assert '<meta name="turbo-visit-control" content="reload">' in page.text
        assert (page.status, page.link("Continue")) == (200, target)


def test_turbo_is_never_redirected_straight_to_another_site(local):
    browser = local(sign_in={"login_url": "https://login.test/"}).browser()
    turbo = {"X-Turbo-Request-Id": "1"}
    hop = browser.request("GET", "/a", turbo).location
    assert hop.startswith("https://app.test/")
    assert browser.request("GET", hop, turbo).title == "One moment"
    assert browser.open(hop, follow=False).location == "https://login.test/?next=/a"
    for forged in ("https://evil.test/", "é"):
        assert browser.open(changed(hop, onward=forged), follow=False).title == "Sign in"


def test_a_failure_is_a_page_even_when_sign_in_starts_by_itself(local):
    browser = local(sign_in={"login_url": "/auth/local/start"}).browser()
    assert "another way" not in browser.open("/auth/login").text
    assert browser.open("/a").title == "Who will you be?"
    assert browser.submit(sub="").refusal == (403, "provider_refused")
    browser.click("Back to sign-in")
    assert browser.submit(sub="ada").url == "https://app.test/a"


def test_a_protected_login_url_does_not_loop(local, caplog):
    browser = local(sign_in={"login_url": "/login"}).browser()
    assert browser.open("/auth/login").link("another way") == "https://app.test/login?next=/"
    assert browser.open("/a").status == 401
    assert "public_paths" in caplog.text


def test_a_missing_repeated_or_huge_parameter_is_a_400_page(browser, provider):
    for spoil in [
        lambda url: changed(url, state=None),
        lambda url: changed(url, code=None),
        lambda url: changed(url, code="x" * 5000),
        lambda url: changed(url, state="x" * 5000),
        lambda url: changed(url, code="a\0b"),
        lambda url: f"{url}&state=b",
        lambda url: f"{url}&code=b",
        lambda url: url + "&a=b" * 300,
    ]:
        assert browser.open(spoil(browser.callback_url())).refusal == (400, "bad_request"), spoil
        assert provider.asked("/token") == []
    assert_nobody_got_in(browser)


def test_other_methods_do_not_use_a_callback_up(browser):
    url = browser.callback_url()
    for method in ("HEAD", "POST"):
        page = browser.request(method, url)
        assert (page.status, page.headers["allow"]) == (405, "GET")
    assert browser.open(url).status == 200


def test_a_providers_error_stays_text_in_the_page_and_the_log(browser, caplog):
    said = "<script>alert(1)</script>\r\nForged: line"
    page = browser.open(changed(browser.callback_url(), error="denied", error_description=said))
    assert page.refusal == (403, "provider_refused")
    assert "&lt;script&gt;alert(1)&lt;/script&gt; Forged: line" in page.text
    assert "<script" not in page.text
    [message] = [message for message in caplog.messages if "Forged" in message]
    assert message.isprintable()


def test_no_secret_of_a_sign_in_reaches_the_log(browser, provider, caplog):
    caplog.set_level(logging.DEBUG, "authmw")
    url = browser.callback_url()
    secrets = [*browser.cookies["app.test"].values(), query_of(url)["state"]]
    browser.open(url)
    secrets += browser.cookies["app.test"].values()
    browser.submit("/auth/logout")
    browser.open(url)
    [exchange], [revocation] = provider.asked("/token"), provider.asked("/revoke")
    secrets += exchange["code"], exchange["code_verifier"], revocation["token"]
    assert "signed_in" in caplog.text
    assert [secret for secret in [*secrets, provider.client_secret] if secret in caplog.text] == []


def test_routes_can_be_moved(local):
    browser = local(routes={"auth": "/id"}).browser()
    assert browser.open("/auth/local/start").url.startswith("https://app.test/id/login?")
    browser.open("/id/local/start")
    assert browser.submit(sub="ada").json()["subject"] == "ada"


def test_the_sso_middleware_works_alone_and_refuses_nobody(interface, app, browser):
    app.client = interface.client(interface.stack(app.settings, "SSO"))
    assert browser.whoami()["is_authenticated"] is False
    assert browser.sign_in().json()["subject"] == "ada"


def test_a_public_path_does_not_relax_our_own_routes(local, issuer):
    browser = local(public_paths=["/*"], issuers={"api": issuer.settings()}).browser()
    assert browser.request("GET", "/auth/me").refusal == (401, "no_credentials")
    expired = {"Authorization": f"Bearer {issuer.token(expires_in=-3600)}"}
    assert browser.request("GET", "/auth/me", expired).refusal == (401, "token_expired")


def test_a_public_path_does_not_take_our_own_routes_past_a_required_gateway(local):
    browser = local(public_paths=["/*"], gateway={"secret": "g" * 32, "required": True}).browser()
    assert browser.request("GET", "/auth/login").refusal == (403, "missing_gateway_headers")
