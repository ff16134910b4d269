"""The cookie, its lifetimes, and signing out."""

import asyncio
import re
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from authmw import asgi
from tests.helpers.apps import asgi_echo
from tests.helpers.clients import SECRET, bearer, outcome
from tests.helpers.postgres import each_database
from tests.helpers.sign_in import cookie_header, count, query_of, reply, session_cookie, sql
from tests.helpers.stand_in import StandIn
from tests.helpers.statements import statements

pytestmark = pytest.mark.usefixtures("ready_tables")

NEW_KEY = "n" * 32


@pytest.mark.parametrize(
    ("base_url", "secure"), [("https://app.test", True), ("http://localhost:8000", False)]
)
def test_the_cookie_is_as_strict_as_base_url_allows(local, base_url, secure):
    browser = local(base_url=base_url).browser()
    page = browser.open(browser.callback_url(), follow=False)
    name, value = session_cookie(browser)
    [line] = [line for line in page.headers.get_list("set-cookie") if value in line]
    flags = set(line.split("; "))
    assert {"HttpOnly", "SameSite=Lax", "Path=/"} <= flags
    assert ("Secure" in flags, name.startswith("__Host-")) == (secure, secure)
    assert "Domain=" not in line
    assert sum(map(len, browser.cookies.values())) == 1


def test_each_sign_in_has_a_new_id_and_ends_the_old_one(app, ada):
    old = cookie_header(ada)
    ada.sign_in()
    assert cookie_header(ada) != old
    assert outcome(app.client.get("/", old)) == (401, "session_ended")


def test_a_tampered_repeated_or_smuggled_cookie_gives_no_identity(app, ada):
    name, value = session_cookie(ada)
    for cookie, reason in {
        f"{name}=x{value}": "session_invalid",
        f"{name}={value.partition('.')[0]}": "session_invalid",
        f"{name}=é\xff.é": "session_invalid",
        f"{name}={'a' * 7000}": "session_invalid",
        f"{name}={value}; {name}={value}": "session_invalid",
        f"x{name}={value}": "no_credentials",
        f"a=b,{name}={value}": "no_credentials",
        f"a=b; \xa0{name}={value}": "no_credentials",
    }.items():
        assert outcome(app.client.get("/", {"Cookie": cookie.encode("latin-1")})) == (401, reason)
    assert app.client.get("/", {"Cookie": f"a=b,c; {name}={value}; d=e"}).status_code == 200
    assert app.browser().open("/", headers={"Cookie": f"{name}=x"}).title == "Sign in"


def test_two_apps_on_one_host_and_database_share_no_sign_in(local):
    shop, blog = (local(base_url=f"https://app.test/{name}") for name in ("shop", "blog"))
    in_shop, in_blog = shop.browser(), blog.browser()
    in_shop.sign_in()
    in_blog.sign_in()
    (shop_name, value), (blog_name, _) = session_cookie(in_shop), session_cookie(in_blog)
    assert shop_name != blog_name
    page = in_blog.request("GET", "/", {"Cookie": f"{blog_name}={value}"})
    assert page.refusal == (401, "session_invalid")


def test_a_token_good_or_bad_is_not_overruled_by_the_cookie(local, issuer):
    browser = local(issuers={"api": issuer.settings()}, public_paths=["/open"]).browser()
    browser.sign_in()
    good, expired = issuer.token("job"), issuer.token(expires_in=-99)
    assert browser.request("GET", "/", bearer(good)).json()["subject"] == "job"
    assert browser.request("GET", "/open", bearer(expired)).json()["subject"] is None


@each_database
def test_use_keeps_a_session_alive_until_its_lifetime(local, pass_time):
    app = local(sessions={"idle_timeout": 100, "lifetime": 250})
    busy, idle = app.browser(), app.browser()
    busy.sign_in()
    idle.sign_in()
    for _ in range(2):
        pass_time(80)
        page = busy.request("GET", "/")
        assert (page.status, page.headers.get("set-cookie")) == (200, None)
    assert idle.whoami() is None
    pass_time(80)
    assert busy.whoami()
    pass_time(11)
    assert busy.request("GET", "/").refusal == (401, "session_ended")


def test_a_shorter_lifetime_holds_for_sessions_that_exist(app, ada, pass_time):
    pass_time(100)
    stricter = app.restarted(sessions={"lifetime": 50})
    assert stricter.client.get("/", cookie_header(ada)).status_code == 401


def test_rotating_secret_key_signs_nobody_out(app, ada, provider, pass_time):
    midway = app.browser()
    url = midway.callback_url(sub="bo")
    ada.sites = midway.sites = (app.restarted(secret_key=[NEW_KEY, SECRET]),)
    assert midway.open(url).status == 200
    pass_time(3601)
    assert ada.whoami()["subject"] == "ada"
    assert provider.asked("/token")[-1]["grant_type"] == "refresh_token"
    ada.sites = midway.sites = (app.restarted(secret_key=NEW_KEY),)
    assert (ada.whoami(), midway.whoami()["subject"]) == (None, "bo")


@pytest.fixture
def frozen(monkeypatch):
    """The session cache's clock, which then moves only when a test sets `now`."""

    class Clock:
        now = 0.0

        def monotonic(self):
            return self.now

        def time(self):
            return 2**40

    monkeypatch.setattr("authmw.store.changes.time", clock := Clock())
    return clock


def test_a_known_session_costs_no_query(frozen, app, ada):
    with statements(app.settings) as seen:
        assert all(ada.whoami() for _ in range(5))
        assert seen == []
        frozen.now = 1.0
        assert ada.whoami()
    assert {statement.split()[0] for statement in seen} == {"SELECT"}


def test_a_logout_elsewhere_holds_within_a_second(frozen, ada, database_url):
    sql(database_url, "DELETE FROM authmw_sessions")
    frozen.now = 1.0
    assert ada.whoami() is None


def test_the_cache_of_sessions_is_bounded(frozen, local, database_url, monkeypatch):
    monkeypatch.setattr("authmw.store.cache.CAPACITY", 1)
    app = local()
    ada, bo = app.browser(), app.browser()
    ada.sign_in()
    bo.sign_in(sub="bo")
    assert [each.whoami()["subject"] for each in (bo, ada, bo)] == ["bo", "ada", "bo"]
    sql(database_url, "DELETE FROM authmw_sessions")  # Now only the cache knows of anyone.
    assert [bool(each.whoami()) for each in (bo, ada)] == [True, False]


def test_a_cross_site_unsafe_request_gets_no_identity(local):
    browser = local(sessions={"trusted_origins": ["https://Admin.test:443/"]}).browser()
    browser.sign_in()
    for method, headers, status in [
        ("POST", {"Sec-Fetch-Site": "cross-site"}, 401),
        ("DELETE", {"Sec-Fetch-Site": "same-site", "Origin": "https://x.app.test"}, 401),
        ("PUT", {"Origin": "https://evil.test"}, 401),
        ("POST", {"Origin": "null"}, 401),
        ("POST", {"Origin": "http://app.test"}, 401),
        ("GET", {"Origin": "https://evil.test", "Upgrade": "websocket"}, 401),
        ("GET", {"Sec-Fetch-Site": "cross-site"}, 200),
        ("POST", {"Sec-Fetch-Site": "same-origin"}, 200),
        ("POST", {"Origin": "https://app.test"}, 200),
        ("POST", {"Sec-Fetch-Site": "cross-site", "Origin": "https://admin.test"}, 200),
        ("POST", {}, 200),
    ]:
        wanted = (status, "session_cross_site" if status == 401 else None)
        assert browser.request(method, "/", headers).refusal == wanted, (method, headers)
    assert browser.submit(
        "/", headers={"HX-Request": "1", "Sec-Fetch-Site": "cross-site"}
    ).refusal == (
        401,
        "session_cross_site",
    )


def handshake(app, browser, path, headers=(), **scope):
    """The first message that a WebSocket with the browser's cookie is sent."""
    headers, sent = [(b"cookie", cookie_header(browser)["Cookie"].encode()), *headers], []

    async def receive():
        return {"type": "websocket.connect"}

    async def send(message):
        sent.append(message)

    scope |= {"type": "websocket", "path": path, "headers": headers}
    asyncio.run(asgi.AuthMiddleware(asgi_echo, app.settings)(scope, receive, send))
    return sent[0]


@pytest.mark.parametrize(
    ("origin", "first"),
    [(b"https://app.test", "websocket.accept"), (b"https://evil.test", "websocket.close")],
)
def test_a_websocket_has_the_session_only_from_this_site(app, ada, origin, first):
    assert handshake(app, ada, "/live", [(b"origin", origin)])["type"] == first


def test_our_own_routes_take_no_websocket(app, ada):
    first = handshake(app, ada, "/auth/me", extensions={"websocket.http.response": {}})
    assert first["status"] == 405


def test_me_gives_the_identity_as_json(app, ada):
    assert ada.open("/auth/me").json()["subject"] == "ada"
    assert app.browser().request("GET", "/auth/me").refusal == (401, "no_credentials")


@each_database
def test_logout_asks_first_then_holds_at_once(frozen, app, ada, provider, database_url):
    old = cookie_header(ada)
    assert ada.open("/auth/logout").title == "Sign out?"
    assert ada.whoami()
    assert ada.submit().title == "You are signed out"
    # Only the browser's random id is left, by which a second click is known as a repeat.
    assert [name.rpartition("_")[2] for name in ada.cookies["app.test"]] == ["browser"]
    assert outcome(app.client.get("/", old)) == (401, "session_ended")
    assert count(database_url, "sessions") == 0
    [form] = provider.asked("/revoke")
    assert form["token_type_hint"] == "refresh_token"


def test_a_script_logs_out_by_delete_and_may_repeat_it(ada):
    assert [ada.request("DELETE", "/auth/logout").status for _ in range(2)] == [204, 204]
    assert ada.whoami() is None


def test_another_site_cannot_log_someone_out(ada):
    page = ada.submit("/auth/logout", headers={"Sec-Fetch-Site": "cross-site"})
    assert page.refusal == (403, "cross_site")
    assert ada.whoami()


def test_a_request_in_flight_does_not_undo_a_logout(local, pass_time):
    entered, release = threading.Event(), threading.Event()

    def find_user(identity):
        if armed and not entered.is_set():
            entered.set()
            assert release.wait(30)
        return "user"

    armed = False
    app = local(hooks={"find_user": find_user})
    browser = app.browser()
    browser.sign_in()
    old, armed = cookie_header(browser), True
    pass_time(100)
    with ThreadPoolExecutor() as pool:
        slow = pool.submit(app.client.get, "/", old)
        assert entered.wait(30)
        assert browser.request("DELETE", "/auth/logout").status == 204
        release.set()
        assert (slow.result().status_code, slow.result().headers.get("set-cookie")) == (200, None)
    assert outcome(app.client.get("/", old)) == (401, "session_ended")


def test_logout_can_go_on_to_the_provider(local, provider):
    browser = local({"end_session": True}).browser()
    browser.sign_in()
    url = browser.submit("/auth/logout", follow=False).location
    assert url.startswith(f"{provider.url}/logout?")
    assert query_of(url)["id_token_hint"].count(".") == 2
    assert browser.open(url).title == "You are signed out"


def test_logout_stays_on_this_site_unless_the_settings_say_so(ada):
    assert ada.submit("/auth/logout", follow=False).location == "https://app.test/auth/logout"


def test_a_turbo_form_reaches_the_providers_logout_by_way_of_this_site(local, provider):
    browser = local({"end_session": True}).browser()
    browser.sign_in()
    hop = browser.submit("/auth/logout", follow=False, headers={"X-Turbo-Request-Id": "1"}).location
    assert hop.startswith("https://app.test/")
    assert not re.search(r"eyJ[\w-]+\.eyJ", hop)
    assert browser.open(hop, follow=False).location.startswith(f"{provider.url}/logout?")


@pytest.mark.parametrize("status", [400, 503])
def test_a_failing_provider_keeps_nobody_signed_in(local, provider, caplog, status):
    provider.answers["/revoke"] = reply("", status)
    provider.discovery["end_session_endpoint"] = None
    browser = local({"end_session": True}).browser()
    browser.sign_in()
    assert browser.submit("/auth/logout").title == "You are signed out"
    assert "was not revoked" in caplog.text


def test_a_provider_with_no_revocation_endpoint_is_not_asked(browser, provider):
    provider.discovery["revocation_endpoint"] = None
    browser.sign_in()
    assert browser.submit("/auth/logout").title == "You are signed out"
    assert provider.asked("/revoke") == []


def test_removing_a_provider_ends_its_sessions(app, ada, provider):
    ada.sites = (app.restarted(providers={"other": provider.settings()}),)
    assert ada.whoami() is None


def test_a_new_issuer_under_an_old_name_gets_no_sessions_or_tokens(app, ada, issuer, pass_time):
    with StandIn(issuer) as successor:
        ada.sites = (app.restarted(providers={"local": successor.settings()}),)
        assert ada.whoami() is None
        pass_time(3601)
        assert ada.request("DELETE", "/auth/logout").status == 204
        assert successor.requests == []


def test_a_session_records_its_device(app, browser):
    agent = {"User-Agent": "Mozilla/5.0 (X11; Linux) Firefox/130"}
    who = browser.open(browser.callback_url(), headers=agent).json()
    [session] = app.accounts.sessions(who["user_id"])
    assert (session.agent, session.address) == ("Firefox on Linux", "127.0.0.1")


@each_database
def test_an_accounts_stalest_session_makes_room(app, ada, monkeypatch):
    monkeypatch.setattr("authmw.store.sessions.MOST_PER_ACCOUNT", 2)
    others = [app.browser(), app.browser()]
    assert [other.sign_in().status for other in others] == [200, 200]
    assert [bool(each.whoami()) for each in (ada, *others)] == [False, True, True]
