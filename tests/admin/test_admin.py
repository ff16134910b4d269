import html
import re

import pytest
from werkzeug import Response

import authmw
from authmw.accounts.failures import FAILURES_KEPT_A_MINUTE
from authmw.manage import Activity, Providers, ServiceAccounts
from tests.helpers.admin_pages import confirm, state
from tests.helpers.clients import bearer, outcome
from tests.helpers.postgres import each_database
from tests.helpers.statements import failing_at, statements
from tests.helpers.steps import entered

pytestmark = pytest.mark.usefixtures("ready_tables")

PAGES = ["", *(f"/{p}" for p in ("people", "person?id=42", "clients", "client", "providers"))]
PAGES += ["/failures", "/changes", "/record", "/record/export"]
FORBIDDEN = (403, "admin_required")
MARKUP = '"><script>alert(1)</script>{{7*7}}'


@pytest.fixture
def form(issuer):
    return {"name": "Button", "issuer": issuer.issuer, "subject": "1047", "user_id": "42"}


def errors(page):
    found = re.findall(r'<p class="error" id="(\w+)-note" role="alert">(.*?)</p>', page.text)
    return {field: html.unescape(text) for field, text in found}


def test_someone_anonymous_is_sent_to_sign_in_even_if_everything_is_public(portal, form):
    browser = portal.restarted(required=False, public_paths=["/*"]).browser()
    for page in PAGES:
        assert "/auth/login?next=" in browser.open(f"/auth/admin{page}", follow=False).location
        assert browser.submit(f"/auth/admin{page}", action="off", **form).title == "Sign in"
    assert Activity(portal.settings).changes() == []


def test_someone_else_is_refused_on_every_page(portal, form):
    bo = portal.browser()
    bo.sign_in(sub="bo")
    for page in PAGES:
        assert bo.open(f"/auth/admin{page}").refusal == FORBIDDEN
        assert bo.submit(f"/auth/admin{page}", action="off", **form).refusal == FORBIDDEN
    assert Activity(portal.settings).changes() == []


def test_an_admins_address_must_be_the_accounts_own_and_proven(portal, admin, provider):
    eve, bo = portal.browser(), portal.browser()
    eve.sign_in(sub="eve")
    assert eve.whoami()["email"] == "ada@example.com"
    assert eve.open("/auth/admin").refusal == FORBIDDEN
    bo.sign_in(sub="bo")
    provider.people["bo"]["email"] = "ada@example.com"
    bo.sign_in(sub="bo")
    assert bo.open("/auth/admin").refusal == FORBIDDEN


def test_only_a_browser_session_can_be_an_admins(portal, admin, clients, issuer):
    adas = admin.whoami()["user_id"]
    clients.add("As Ada", "1047", adas)

    def by_header(request):
        return authmw.Identity(user_id=adas, email="ada@example.com", email_verified=True)

    app = portal.restarted(strategies=[by_header], hooks={"is_admin": lambda who: True})
    token = issuer.token("1047", email="ada@example.com", email_verified=True)
    for headers in (bearer(token), {}):
        assert app.client.get("/", headers).json()["user_id"] == adas
        assert app.browser().request("GET", "/auth/admin/people", headers).refusal == FORBIDDEN


def test_with_nobody_named_the_pages_are_closed_or_absent(portal, admin):
    admin.sites = (portal.restarted(admin={}),)
    assert admin.open("/auth/admin").refusal == FORBIDDEN
    admin.sites = (portal.restarted(admin=None),)
    assert admin.open("/auth/admin/people").json()["method"] == "session"


def test_a_hook_decides_with_true_and_nothing_less(portal, admin):
    answers = [True, False, None, "yes"]
    admin.sites = (portal.restarted(admin=None, hooks={"is_admin": lambda who: answers.pop(0)}),)
    assert [admin.open("/auth/admin/people").status for _ in range(4)] == [200, 403, 403, 403]


def test_neither_another_site_nor_a_link_can_change_anything(portal, admin, clients):
    made = clients.add("Button", "1047", "42")
    url = f"/auth/admin/client?id={made.id}"
    for headers in (
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site", "Origin": "https://blog.app.test"},
        {"Sec-Fetch-Site": "", "Origin": "null"},
    ):
        assert admin.submit(url, headers=headers, action="delete").refusal == (403, "cross_site")
    page = admin.open(f"{url}&action=delete")
    assert clients.get(made.id) == made
    assert "frame-ancestors 'none'" in page.headers["content-security-policy"]
    assert page.headers["cache-control"] == "no-store"


@each_database
def test_an_admin_takes_a_service_account_from_new_to_deleted(portal, admin, form, issuer):
    def call():
        return portal.client.get("/", bearer(issuer.token("1047"))).json().get("user_id")

    admin.open("/auth/admin")
    admin.click("Service accounts")
    admin.click("New service account")
    admin.submit(**form)
    page = confirm(admin)
    assert (page.title, state(page), call()) == ("Button", "On", "42")
    assert (state(admin.submit(action="off")), call()) == ("Off", None)
    admin.submit(**form | {"name": "Lever", "user_id": "43"})
    page = confirm(admin)
    assert (page.title, state(page), call()) == ("Lever", "Off", None)
    assert (state(admin.submit(action="on")), call()) == ("On", "43")
    assert "None found." in admin.submit(action="delete").text
    assert call() is None
    assert admin.open(page.url).refusal == (404, "not_found")
    changes = Activity(portal.settings).changes()
    assert {(each.actor, each.reason) for each in changes} == {("ada@example.com", "admin_change")}
    verbs = [each.detail.partition(" the ")[0] for each in changes]
    assert verbs == ["deleted", "switched on", "edited", "switched off", "added"]
    assert "Deleted the service account" in admin.open("/auth/admin/changes").text


def test_errors_stand_beside_their_fields_and_what_was_typed_stays(admin, clients, form):
    clients.add("First", "1047", "42")
    page = admin.submit("/auth/admin/client", **form | {"name": " ", "email": "x" * 256})
    assert page.status == 422
    assert errors(page) == {
        "name": "Fill this in.",
        "subject": "It is registered already, as First.",
        "email": "Use one line of up to 255 characters.",
    }
    assert 'name="user_id" value="42"' in page.text
    assert errors(admin.submit(**form | {"issuer": "https://other.test"})).keys() == {"issuer"}
    assert len(clients.search()) == 1


def test_one_whose_issuer_has_left_the_settings_can_still_be_switched_off(portal, admin, clients):
    made = clients.add("Button", "1047", "42")
    admin.sites = (portal.restarted(issuers={}),)
    assert "No issuer admits service accounts" in admin.open("/auth/admin/clients").text
    assert admin.open("/auth/admin/client").status == 404
    assert state(admin.submit(f"/auth/admin/client?id={made.id}", action="off")) == "Off"


def test_pages_of_a_search_keep_the_search(admin, clients):
    clients.add("Other", "other", "42")
    for number in range(26):
        clients.add(f"R&D_{number}", str(number), "42")

    def shown(page):
        return [int(number) for number in re.findall(r">R&amp;D_(\d+)<", page.text)]

    assert shown(admin.open("/auth/admin/clients?q=r%26d_")) == list(range(25, 0, -1))
    last = admin.click("Older")
    assert (shown(last), "Other" in last.text, "Older" in last.text) == ([0], False, False)
    assert len(shown(admin.click("Newer"))) == 25


def test_markup_stays_text_on_every_page(portal, provider, admin, clients):
    provider.people[MARKUP] = {"sub": MARKUP, "name": MARKUP}
    stranger = portal.browser()
    stranger.sign_in(sub=MARKUP)
    made = clients.add(MARKUP, MARKUP, MARKUP, email=MARKUP)
    pages = [
        admin.open(f"/auth/admin/{page}")
        for page in (
            f"clients?q={MARKUP}",
            f"client?id={made.id}",
            f"people?q={MARKUP}",
            f"person?id={stranger.whoami()['user_id']}",
            f"person?id={MARKUP}",
            "changes",
        )
    ]
    for page in (*pages, admin.submit("/auth/admin/people", email=MARKUP)):
        assert "<script" not in page.text
        assert "&lt;script&gt;alert(1)&lt;/script&gt;{{7*7}}" in page.text, page.url


@each_database
def test_odd_input_is_the_callers_fault(portal, admin):
    for target, status in {
        "clients?page=0": 200,
        "clients?page=999999999": 200,
        "people?page=999999999&q=%ff%5c": 200,
        "failures?page=999999999": 200,
        "clients?page=-1": 400,
        "clients?page=%C2%B2": 400,
        "clients?q=%00": 400,
        "client?id=1&id=2": 400,
        "client?id=99999999999": 400,
        "client?id=999999999": 404,
        "person": 400,
        "person?id=%0a": 404,
    }.items():
        assert admin.open(f"/auth/admin/{target}").status == status, target
    own = f"person?id={admin.whoami()['user_id']}"
    for target, fields, status in (
        (own, {"action": "promote"}, 400),
        ("people", {"action": "promote"}, 400),
        (own, {"action": "unlink", "issuer": "a", "subject": "b"}, 404),
        ("providers", {"action": "off", "name": "nobody"}, 404),
        ("providers", {"action": "On"}, 400),
    ):
        assert admin.submit(f"/auth/admin/{target}", **fields).status == status, fields
    assert Activity(portal.settings).changes() == []


def test_an_admin_finds_a_person_and_takes_each_way_in_away(portal, admin, provider):
    bo = portal.browser(peer="192.0.2.7")
    bo.sign_in(sub="bo")
    assert "Nobody found." in admin.open("/auth/admin/people?q=%25").text
    assert "ada@" not in admin.open("/auth/admin/people?q=BO@").text
    page = admin.click("bo@example.com")
    assert "Subject <code>bo</code>" in page.text
    assert "from 192.0.2.7" in page.text.partition("History")[0]
    assert "192.0.2.7" not in admin.submit(action="sign_out").text.partition("History")[0]
    assert bo.whoami() is None

    bo.sign_in(sub="bo")
    assert (state(admin.submit(action="disable")), bo.whoami()) == ("Disabled", None)
    assert bo.sign_in(sub="bo").refusal == (403, "account_disabled")
    assert (state(admin.submit(action="enable")), bo.whoami()) == ("Active", None)
    assert bo.sign_in(sub="bo").status == 200

    page = admin.submit(action="unlink", issuer=provider.url, subject="bo")
    assert ("Subject <code>" in page.text, bo.whoami()) == (False, None)


def test_an_invitations_link_leads_to_the_invited_account(portal, admin):
    assert errors(admin.submit("/auth/admin/people", email="nobody")).keys() == {"email"}
    page = admin.submit(email="cy@example.com")
    [link] = re.findall(r"<code>(https://.*?)</code>", page.text)
    guest = portal.browser()
    guest.open(link)
    guest.click("Continue with")
    guest.submit(sub="bo")
    assert guest.whoami()["user_id"] == portal.accounts.find("cy@example.com").id
    assert link.rpartition("=")[2] not in admin.open("/auth/admin/changes").text


def test_a_switch_stops_new_sign_ins_and_leaves_sessions(portal, admin):
    for which in ({"name": "local"}, {}):
        admin.submit("/auth/admin/providers", action="off", **which)
        assert confirm(admin).title == "Providers"
        assert portal.browser().open("/auth/local/start").refusal == (403, "provider_disabled")
        admin.submit(action="on", **which)
        assert portal.browser().sign_in(sub="bo").status == 200


def test_an_open_breaker_is_shown_and_can_be_closed(portal, admin, provider):
    provider.answers["/token"] = lambda request: Response(status=502)
    for _ in range(3):
        portal.browser().sign_in(sub="bo")
    assert "its breaker is open until" in admin.open("/auth/admin/providers").text
    assert "Breaker closed" in admin.submit(action="on", name="local").text
    assert Providers(portal.settings).states()[0].paused_until is None


def test_a_flood_of_failures_is_no_flood_of_writes(portal, admin, pass_time):
    def fail():
        return portal.browser(peer="192.0.2.7").open("/auth/local/callback?state=x&code=secret")

    with statements(portal.settings) as seen:
        reasons = {fail().refusal[1] for _ in range(3 * FAILURES_KEPT_A_MINUTE)}
        assert outcome(portal.client.get("/", bearer("a.b.c")))[0] == 401
    # The flood may straddle two minutes.
    kept = sum(statement.startswith("INSERT") for statement in seen)
    assert FAILURES_KEPT_A_MINUTE <= kept <= 2 * FAILURES_KEPT_A_MINUTE
    pass_time(60)
    fail()
    assert len(Activity(portal.settings).failures(limit=1000)) == kept + 1
    page = admin.open("/auth/admin/failures")
    assert f"<code>{reasons.pop()}</code>" in page.text
    assert "192.0.2.7" in page.text
    assert "secret" not in page.text


@each_database
def test_failures_are_bounded_and_push_no_change_out(portal, monkeypatch):
    monkeypatch.setattr("authmw.store.activity.FAILURES_WITHOUT_ACCOUNT", 2)
    for name in "abc":
        ServiceAccounts(portal.settings).add(name, name, "42")
    for _ in range(5):
        portal.browser().open("/auth/local/callback?state=x")
    record = Activity(portal.settings)
    assert [each.detail[-2] for each in record.changes()] == ["c", "b", "a"]
    assert len(record.failures()) == 2


def test_a_change_that_the_store_cannot_take_is_an_outage(portal, admin, form):
    admin.submit("/auth/admin/client", **form)
    with failing_at(portal.settings, "INSERT INTO authmw_clients"):
        assert confirm(admin).refusal == (503, "store_unavailable")


def test_the_pages_work_under_a_mount_point_and_a_moved_prefix(portal, form):
    app = portal.restarted(base_url="https://app.test/shop", routes={"auth": "/id"})
    browser = app.browser()
    browser.open("/id/local/start")
    browser.submit(sub="ada")
    assert browser.open("/id/admin").url == "https://app.test/shop/id/admin/people"
    browser.submit("/id/admin/client", **form)
    assert confirm(browser).url.endswith("/shop/id/admin/client?id=1")


@pytest.mark.parametrize("how", ["invite", "set_email"])
def test_a_first_admin_with_no_address_gets_in(local, how):
    app = local(admin={"emails": ["ops@example.com"]})
    browser = entered(app, "eve")
    if how == "invite":
        browser.open(app.accounts.invite("ops@example.com"))
        browser.click("Continue with")
        browser.submit(sub="eve")
    else:
        app.accounts.set_email(browser.whoami()["user_id"], "ops@example.com")
    assert browser.open("/auth/admin").status == 200
