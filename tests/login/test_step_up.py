"""A rule can ask for a recent or a stronger sign-in, and a browser is taken through it."""

import re
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pyotp
import pytest

from authmw.manage import Accounts
from tests.helpers.clients import bearer, outcome
from tests.helpers.hosts import OTHER_HOSTS, WIKI, browser_for, cookie_at
from tests.helpers.own_login import with_own_login
from tests.helpers.postgres import each_database
from tests.helpers.sign_in import cookie_header, query_of
from tests.helpers.steps import ADA, Authenticator, act, by_mail, entered, recovery_codes, signed_in
from tests.helpers.tokens import make_token, use

pytestmark = pytest.mark.usefixtures("ready_tables")
RULES = {
    "recent": {"paths": ["/recent", "/all"], "max_age": "5m"},
    "strong": {"paths": ["/strong", "/all"], "acr": ["phr", "phrh"]},
    "code": {"paths": ["/code", "/all"], "second_factor": True},
}
FAILED = (403, "step_up_failed")


@pytest.fixture
def app(local):
    return local(rules=RULES, tokens={})


@each_database
@pytest.mark.parametrize(
    ("path", "asked"), [("/recent", {"max_age": "300"}), ("/strong", {"acr_values": "phr phrh"})]
)
def test_a_browser_goes_round_its_provider_and_comes_back(app, ada, path, asked):
    before = cookie_header(ada)
    assert query_of(ada.open(f"{path}?a=1").url).items() >= asked.items()
    page = ada.submit(sub="ada")
    assert page.url == f"{app.url}{path}?a=1"
    assert page.status == 200
    assert app.client.get("/", before).status_code == 401


def test_a_refresh_does_not_make_a_sign_in_recent(ada, provider, pass_time):
    ada.open("/recent")
    ada.submit(sub="ada")
    pass_time(3600)
    provider.id_claims = {"auth_time": int(time.time())}
    assert ada.request("GET", "/recent").refusal == (401, "step_up_required")
    assert ada.whoami()


@pytest.mark.parametrize(
    ("path", "claims"),
    [
        ("/recent", {"auth_time": None}),
        ("/recent", {"auth_time": 1_000_000}),
        ("/recent", {"auth_time": 2**45}),
        ("/strong", {"acr": None}),
        ("/strong", {"acr": "pwd"}),
    ],
    ids=str,
)
def test_a_provider_that_ignores_the_request_leads_to_a_page(ada, provider, path, claims):
    ada.open(path)
    provider.id_claims = claims
    assert ada.submit(sub="ada").refusal == FAILED
    assert ada.whoami()["email"] == ADA


def test_someone_else_may_not_come_back(ada):
    ada.open("/recent")
    page = ada.submit(sub="bo")
    assert page.refusal == FAILED
    assert "as someone else" in page.text
    assert ada.whoami()["email"] == ADA


def test_asking_for_less_than_the_rule_gains_nothing(ada):
    ada.open("/auth/step-up?acr_values=pwd&next=/")
    ada.submit(sub="ada")
    assert ada.request("GET", "/strong").status == 401


def test_the_wrong_person_is_refused_before_any_step_up(local):
    browser = entered(local(rules={"r": {"paths": "/a", "roles": "ops", "max_age": 60}}))
    assert browser.open("/a").refusal == (403, "rule_unmet")


def test_rules_with_no_acr_in_common_refuse_and_do_not_loop(local):
    browser = entered(local(rules={n: {"paths": "/a", "acr": n} for n in ("one", "two")}))
    assert browser.open("/a").refusal == (403, "rule_unmet")


def test_a_provider_that_cannot_say_when_leads_to_a_page(make):
    assert signed_in(make(rules=RULES), "github").open("/recent").refusal == FAILED


def test_a_mailed_code_is_asked_for_again(make, smtp, pass_time):
    browser = by_mail(make(rules=RULES), smtp)
    assert browser.open("/recent").status == 200
    pass_time(301)
    browser.open("/recent")
    browser.submit(email=ADA)
    assert browser.submit(code=smtp.code).url.endswith("/recent")
    assert browser.open("/strong").refusal == FAILED


def test_the_apps_own_login_is_offered_on_a_page(site, interface, pass_time):
    own = with_own_login(interface, lambda: Accounts(app.settings))
    settings = {"sign_in": {"login_url": "/login"}, "public_paths": ["/login"], "rules": RULES}
    app = site(app=own, sessions={}, **settings)
    browser = app.browser()
    assert browser.open("/login?user_id=7&next=/recent").status == 200
    pass_time(301)
    login = browser.open("/recent").link("Sign in again")
    assert login.startswith(f"{app.url}/login?fresh=1&next=")
    assert browser.open(login.replace("fresh=1", "user_id=7")).url == f"{app.url}/recent"


def test_someone_with_no_second_factor_enrols_and_goes_on(app, ada):
    before = cookie_header(ada)
    key = re.search('id="key">(.*?)<', ada.open("/code").text)[1]
    assert recovery_codes(ada.submit(action="enrol", code=pyotp.TOTP(key).now()))
    assert ada.click("I have saved them").url == f"{app.url}/code"
    assert app.client.get("/", before).status_code == 401


def test_enrolling_needs_a_recent_sign_in(ada, pass_time):
    pass_time(601)
    assert ada.open("/code").refusal == (403, "recent_sign_in_required")
    assert ada.submit(action="enrol", code="000000").refusal == (403, "recent_sign_in_required")


@each_database
def test_a_session_from_before_the_enrolment_is_asked_for_the_code(app, ada):
    authenticator = Authenticator(entered(app))
    assert ada.open("/code").title == "Enter your code"
    assert ada.submit(code=authenticator.wrong).status == 422
    assert ada.submit(code=authenticator.code()).url == f"{app.url}/code"


def test_a_providers_amr_is_not_our_second_factor(app, provider):
    provider.id_claims = {"amr": ["mfa", "otp"]}
    assert entered(app).request("GET", "/code").status == 401


def test_a_step_up_cannot_renew_a_session_without_its_second_factor(app, ada):
    authenticator = Authenticator(ada)
    ada.open("/all")
    assert ada.submit(sub="ada").title == "Enter your code"
    assert ada.submit(code=authenticator.code()).url == f"{app.url}/all"


def test_a_refresh_under_way_is_not_lost_when_the_code_is_passed(app, ada, provider, pass_time):
    authenticator = Authenticator(entered(app))
    pass_time(3550)
    has_begun, may_end = threading.Event(), threading.Event()
    provider.answers["/token"] = lambda _: has_begun.set() or (may_end.wait(5) and None)
    with ThreadPoolExecutor() as pool:
        refresh = pool.submit(app.client.get, "/", cookie_header(ada))
        assert has_begun.wait(5)
        threading.Timer(0.3, may_end.set).start()
        url = "/auth/step-up?second_factor=1&next=/code"
        assert ada.submit(url, code=authenticator.code()).status == 200
        refresh.result()
    pass_time(3600)
    assert ada.whoami()


def test_a_form_that_a_script_sends_leads_to_that_page_too(ada):
    url = ada.submit("/recent", headers={"HX-Request": "true"}).headers["hx-redirect"]
    assert ada.open(url).title == "Sign in again, then send it again"


def test_another_host_with_a_cookie_of_an_older_session_does_not_loop(local):
    browser = browser_for(local(rules=RULES, other_hosts=OTHER_HOSTS))
    browser.sign_in()
    browser.open(f"{WIKI}/")
    browser.cookies["app.test"].clear()
    browser.sign_in()
    browser.open("/recent")
    browser.submit(sub="ada")
    assert browser.open(f"{WIKI}/recent").status == 200


def test_a_step_up_is_held_to_authorize_params_too(local, provider):
    browser = entered(local({"authorize_params": {"max_age": "600"}}, rules=RULES))
    provider.id_claims = {"auth_time": int(time.time()) - 3000}
    browser.open("/strong")
    assert browser.submit(sub="ada").refusal == FAILED


def test_a_time_in_the_future_does_not_count_once_it_has_come(app, provider, pass_time):
    provider.id_claims = {"auth_time": int(time.time()) + 1000}
    browser = entered(app)
    pass_time(1000)
    assert browser.request("GET", "/recent").status == 401


def test_a_form_gets_a_page_that_says_to_send_it_again(app, ada):
    page = ada.submit("/recent", amount="5", headers={"Referer": f"{app.url}/form"})
    assert page.title == "Sign in again, then send it again"
    ada.click("Sign in again")
    assert ada.submit(sub="ada").url == f"{app.url}/form"


def test_a_step_up_from_another_host_voids_its_cookie_and_comes_back(local):
    browser = browser_for(local(rules=RULES, other_hosts=OTHER_HOSTS))
    browser.sign_in()
    browser.open(f"{WIKI}/")
    before = "=".join(cookie_at(browser, WIKI))
    browser.open(f"{WIKI}/recent")
    assert browser.submit(sub="ada").url == f"{WIKI}/recent"
    assert browser.request("GET", f"{WIKI}/", {"Cookie": before}).status == 401


def test_a_bearer_token_that_falls_short_gets_the_challenge(serve, issuer):
    client, now = serve(issuers={"t": issuer.settings()}, rules=RULES), int(time.time())
    response = client.get("/all", bearer(issuer.token(auth_time=now - 301, acr="phr")))
    assert outcome(response) == (401, "step_up_required")
    assert response.headers["www-authenticate"] == (
        'Bearer error="insufficient_user_authentication", acr_values="phr phrh", max_age="300"'
    )
    fresh = bearer(issuer.token(auth_time=now, acr="phrh", amr=["mfa", "otp"]))
    assert [client.get(p, fresh).status_code for p in ("/recent", "/strong", "/code")] == [
        200,
        200,
        401,
    ]


@pytest.mark.parametrize("path", ["/recent", "/strong", "/code"])
def test_a_personal_token_meets_none_of_the_three(app, ada, path):
    ada.open("/all")
    key = re.search('id="key">(.*?)<', ada.submit(sub="ada").text)[1]
    ada.submit(action="enrol", code=pyotp.TOTP(key).now())
    assert ada.open("/all").json()["method"] == "session"
    assert use(app, make_token(ada), path=path) == (401, "step_up_required")


@pytest.mark.parametrize(("age", "status"), [(100, 200), (800, 403)])
def test_max_age_in_authorize_params_counts_from_the_attempt(
    local, provider, pass_time, age, status
):
    browser = local({"authorize_params": {"max_age": "600"}}).browser()
    provider.id_claims = {"auth_time": int(time.time()) - age}
    browser.open("/auth/local/start")
    pass_time(590)
    assert browser.submit(sub="ada").status == status


def test_there_a_missing_auth_time_only_warns(local, provider, caplog):
    provider.id_claims = {"auth_time": None}
    assert entered(local({"authorize_params": {"max_age": "600"}}))
    assert "max_age cannot be checked" in caplog.text


def test_our_own_pages_count_from_auth_time_and_ask_for_a_new_one(app, provider):
    provider.id_claims = {"auth_time": int(time.time()) - 700}
    browser = entered(app)
    assert act(browser, "offer_factor").refusal == (403, "recent_sign_in_required")
    provider.id_claims = {}
    assert "max_age" in query_of(browser.click("Sign in again").url)
    assert browser.submit(sub="ada").title == "Your account"
    assert act(browser, "offer_factor").status == 200
