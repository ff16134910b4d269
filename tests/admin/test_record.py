"""The record says who did what to whom, and why someone cannot sign in."""

import hmac
import html
import json
import logging
import re
from datetime import UTC, datetime, timedelta

import pytest

from authmw import Account, Invalid
from authmw.accounts.failures import FAILURES_KEPT_A_MINUTE
from authmw.manage import Activity, Providers, Tokens
from authmw.parts import parts_of
from authmw.providers.one_time_token import SIGNATURE_HEADER
from tests.helpers.operating import merged, send
from tests.helpers.postgres import each_database
from tests.helpers.sign_in import sql
from tests.helpers.statements import failing_at
from tests.helpers.steps import (
    ADA,
    Authenticator,
    act,
    ask_for_code,
    by_mail,
    entered,
    param,
    post,
    user_id,
)
from tests.helpers.tokens import make_token

pytestmark = [
    pytest.mark.usefixtures("ready_tables"),
    pytest.mark.parametrize("interface", ["wsgi"], indirect=True),
]
BO, RECORD = "bo@example.com", "/auth/admin/record"
MARKUP = '"><script>alert(1)</script>'


@pytest.fixture
def record(portal):
    return Activity(portal.settings)


@pytest.fixture
def bo(portal):
    return user_id(entered(portal, "bo"))


def listed(page):
    """The words of each event on a page."""
    history = page.text.partition('class="list history"')[2]
    items = (re.sub("<.*?>", "", each) for each in re.findall("<li>(.*?)</li>", history, re.S))
    return [" ".join(html.unescape(each).split()) for each in items]


def fail_anonymously(app, times=1):
    for _ in range(times):
        assert app.browser().open("/auth/local/callback?state=x").status == 400


@each_database
def test_a_change_of_email_says_who_whom_from_where_before_and_after(portal, record, bo):
    admin = portal.browser(peer="192.0.2.7")
    admin.sign_in()
    admin.submit(f"/auth/admin/person?id={bo}", action="set_email", email="kim@example.com")
    [event] = record.changes()
    assert (event.actor, event.actor_id, event.address) == (ADA, user_id(admin), "192.0.2.7")
    assert (event.user_id, event.email) == (bo, "kim@example.com")
    page = admin.open(f"{RECORD}?q=BO%40example&kind=admin")
    [words] = listed(page)
    assert f"Email: from {BO} to kim@example.com" in words
    assert f"by {ADA}, from 192.0.2.7" in words
    assert f'/admin/person?id={bo}"><bdi>kim@example.com' in page.text


def test_an_email_that_follows_its_provider_has_both_values(portal, provider, record, bo):
    provider.people["bo"]["email"] = "kim@example.com"
    entered(portal, "bo")
    [event] = record.search(user_id=bo, kinds=["account"])
    assert event.actor == "local"
    assert (event.before, event.after) == ({"email": BO}, {"email": "kim@example.com"})


@pytest.mark.parametrize(
    ("field", "old", "new"),
    [
        ("name", "Button", "Bell"),
        ("subject", "1047", "1048"),
        ("user_id", "42", "43"),
        ("email", None, "job@example.com"),
        ("active", True, False),
    ],
)
def test_an_edit_of_a_service_account_has_only_what_changed(clients, record, field, old, new):
    made = clients.add("Button", "1047", "42")
    for _ in range(2):
        clients.update(made.id, **{field: new})
    clients.delete(made.id)
    deleted, edited, added = record.changes()
    assert (edited.before, edited.after) == ({field: old}, {field: new})
    assert (added.after[field], deleted.before[field]) == (old, new)


def test_a_deletion_says_who_it_was_and_their_history_stays(portal, admin, record, bo):
    name = portal.accounts.get(bo).name
    portal.accounts.delete(bo)
    assert record.changes()[0].before == {"email": BO, "name": name}
    words = listed(admin.open(f"{RECORD}?user={bo}"))
    assert [each.split()[0] for each in words] == ["Deleted", "Signed", "Linked"]
    assert all(BO in each for each in words)


def test_a_switch_and_a_merge_have_their_values(logi_site):
    app = logi_site()
    (ada := app.browser()).sign_in("logi")
    send(app.client, merged("old", "ada"))
    Providers(app.settings).switch("logi", on=False)
    switch, merge = Activity(app.settings).search(limit=2)
    assert (switch.before, switch.after) == ({"on": True}, {"on": False})
    assert merge.before == {"subject": "old", "user_id": None}
    assert merge.after == {"subject": "ada", "user_id": user_id(ada)}


def test_what_people_do_themselves_is_recorded_without_a_secret(local, database_url):
    app = local(tokens={})
    ada = entered(app)
    adas, token, factor = user_id(ada), make_token(ada), Authenticator(ada)
    act(ada, "revoke_token", id=Tokens(app.settings).list(ADA)[0].id)
    act(ada, "remove_factor", code=factor.recovery[0])
    cookies = list(ada.cookies["app.test"].values())
    ada.submit("/auth/logout")
    events = list(Activity(app.settings).export(user_id=ADA))
    assert [" ".join(each.detail.split()[:3]) for each in events] == [
        *("new account", "", "made the token", "turned the second"),
        *("revoked the token", "turned the second", "logout"),
    ]
    assert {(each.email, each.address) for each in events} == {(ADA, "127.0.0.1")}
    assert {each.actor_id for each in events if each.kind == "account"} == {adas}
    stored = str(sql(database_url, "SELECT * FROM authmw_activity")).lower()
    secrets = (token, factor.key, *factor.recovery, *cookies)
    assert [each for each in secrets if each.lower() in stored] == []


@each_database
def test_a_sign_in_that_cannot_be_recorded_starts_no_session(portal, bo):
    with failing_at(portal.settings, "INSERT INTO authmw_activity"):
        assert portal.browser().sign_in(sub="bo").refusal == (503, "store_unavailable")
    assert len(portal.accounts.sessions(bo)) == 1


def test_the_hook_finds_the_row_committed_and_no_connection_held(local, database_url):
    seen = []

    def audit(event):
        [(stored,)] = sql(database_url, "SELECT count(*) FROM authmw_activity")
        seen.append((stored, parts_of(app.settings).store.engine.pool.checkedout()))

    app = local(hooks={"audit": audit})
    app.accounts.disable(user_id(entered(app)))
    assert seen == [(2, 0), (2, 0), (3, 0)]


def test_an_invitation_stands_if_the_hook_raises(local):
    def audit(event):
        raise ZeroDivisionError

    app = local(hooks={"audit": audit})
    with pytest.raises(ZeroDivisionError):
        app.accounts.invite(BO)
    assert app.accounts.find(BO)
    assert app.accounts.is_invited(BO)


@each_database
def test_a_persons_history_says_why_they_cannot_sign_in(portal, admin, bo):
    portal.accounts.disable(bo)
    portal.browser(peer="192.0.2.7").sign_in(sub="bo")
    failure, disabled, *_ = listed(admin.open(f"{RECORD}?user={bo}"))
    for words in ("Could not sign in with", BO, "This account is disabled.", "from 192.0.2.7"):
        assert words in failure
    assert "Disabled: from no to yes" in disabled


def test_a_search_finds_the_failure_of_someone_with_no_account(local):
    heard = []
    app = local({"domains": ["other.test"]}, hooks={"audit": heard.append})
    app.browser().sign_in(sub="bo")
    [event] = Activity(app.settings).search("Bo@Example.com")
    assert (event.reason, event.provider, event.subject) == ("domain_not_allowed", "local", "bo")
    assert event.user_id is None
    assert [each.email for each in heard] == [BO]


def test_wrong_codes_are_in_the_history_of_the_account(make):
    app = make()
    (ada := app.browser()).sign_in("github")
    factor = Authenticator(ada)
    ask_for_code(app, "Ada@example.com").submit(code="0")
    (again := app.browser()).sign_in("github")
    again.submit(code=factor.wrong)
    found = Activity(app.settings).search(user_id=ADA, kinds=["refusal"])
    assert [(each.reason, each.provider) for each in found] == [
        ("two_factor_code_invalid", "github"),
        ("mail_code_invalid", "email"),
    ]


@each_database
def test_a_flood_hides_and_pushes_out_only_its_own_failures(
    portal, provider, record, bo, monkeypatch
):
    monkeypatch.setattr("authmw.store.activity.FAILURES_WITHOUT_ACCOUNT", 3)
    monkeypatch.setattr("authmw.store.activity.FAILURES_OF_AN_ACCOUNT", 2)
    adas = user_id(entered(portal))
    portal.accounts.disable(adas)
    portal.accounts.disable(bo)
    portal.browser().sign_in()
    fail_anonymously(portal, 2 * FAILURES_KEPT_A_MINUTE + 1)
    provider.people["cy"] = {"sub": "cy", "email": "cy@other.test", "email_verified": True}
    strict = portal.restarted(providers={"local": provider.settings(domains=["example.com"])})
    strict.browser().sign_in(sub="cy")
    fail_anonymously(strict, 4)
    for _ in range(4):
        portal.browser().sign_in(sub="bo")
    emails = [each.email for each in record.failures()]
    assert emails == [BO, BO, None, None, None, "cy@other.test", ADA]


@each_database
def test_rows_are_deleted_in_batches_once_their_time_is_up(local, pass_time, monkeypatch):
    monkeypatch.setattr("authmw.store.database.PURGE_BATCH", 2)
    app = local(activity={"keep_for": "1h"})

    def rows_after_a_switch():
        Providers(app.settings).switch("local", on=True)
        return len(Activity(app.settings).search())

    assert [rows_after_a_switch() for _ in range(5)] == [1, 2, 3, 4, 5]
    pass_time(3500)
    assert rows_after_a_switch() == 6
    pass_time(200)
    assert [rows_after_a_switch() for _ in range(4)] == [5, 4, 4, 5]


@each_database
@pytest.mark.parametrize(
    ("name", "typed"),
    [("Émile", "éMILE"), ("ΟΔΟΣ", "οδος"), ("Straße", "STRASSE"), ("5%_off", "%_")],
)
def test_a_search_ignores_case_in_any_script(clients, record, name, typed):
    clients.add(name, "1", "42")
    clients.add("Other", "2", "42")
    assert [each.subject for each in record.search(typed)] == ["1"]


@each_database
def test_a_row_of_an_older_worker_is_found_and_shown(admin, database_url):
    columns, row = "kind, reason, detail, at", "'refusal', 'unheard_of', 'From Before', 4e9"
    sql(database_url, f"INSERT INTO authmw_activity ({columns}) VALUES ({row})")  # noqa: S608
    [words] = listed(admin.open("/auth/admin/failures?q=before"))
    assert words.endswith("unheard_of From Before")


@each_database
def test_odd_queries_get_a_page(admin, record):
    for query, status in {
        "kind=x": 400,
        "user=%0A": 400,
        "q=%FF%5C": 200,
        "page=99999": 200,
    }.items():
        assert admin.open(f"{RECORD}?{query}").status == status
    assert record.search("\0\ud800") == []


def test_paging_keeps_the_search(portal, admin, clients):
    for number in range(26):
        clients.add(f"Job {number}", str(number), "42")
    page = admin.open(f"{RECORD}?q=job&kind=admin&user=42")
    assert "authmw activity export" in page.text
    older = html.unescape(re.search('rel="next" href="(.*?)"', page.text)[1])
    [words] = listed(admin.open(older))
    assert "'Job 0'" in words


def test_names_stay_text_on_the_page_and_in_the_download(portal, admin, provider, monkeypatch):
    provider.people["bo"]["name"] = name = f"{MARKUP} שלום"
    entered(portal, "bo").submit("/auth/logout")
    page = admin.open(f"{RECORD}?q=script")
    assert name in listed(page)[0]
    assert "<script>" not in page.text
    monkeypatch.setattr("authmw.admin.record.MOST_EXPORTED", 2)
    download = admin.open(html.unescape(re.search('href="([^"]*)" download', page.text)[1]))
    assert download.headers["content-disposition"].startswith("attachment")
    rows = [json.loads(line) for line in download.text.splitlines()]
    assert [(each["kind"], each["name"]) for each in rows] == [
        ("sign_in", name),
        ("sign_out", name),
    ]


@each_database
def test_an_export_goes_through_every_batch_from_the_oldest(
    clients, record, monkeypatch, pass_time
):
    monkeypatch.setattr("authmw.store.activity._BATCH", 2)
    for subject in "abcde":
        clients.add("Job", subject, "42" if subject in "ace" else "43")
        pass_time(60)
    since = datetime.now(UTC) - timedelta(seconds=150)
    found = record.export(), record.export(user_id="42"), record.export(since=since)
    assert ["".join(each.subject for each in events) for events in found] == ["abcde", "ace", "de"]


def test_people_see_their_own_sign_ins_and_nobody_elses(portal):
    portal.browser(peer="192.0.2.7").sign_in()
    portal.browser(peer="192.0.2.8").sign_in(sub="bo")
    words = listed(entered(portal).open("/auth/account"))
    assert [each.rpartition(" ")[2] for each in words] == ["127.0.0.1", "192.0.2.7"]
    assert words[0].startswith("Signed in with")


@each_database
def test_typing_an_email_hides_and_pushes_out_no_failure_of_its_owner(make, monkeypatch):
    monkeypatch.setattr("authmw.store.activity.FAILURES_OF_AN_ACCOUNT", 2)
    monkeypatch.setattr("authmw.accounts.failures.FAILURES_KEPT_A_MINUTE", 4)
    app = make()
    app.browser().sign_in("github")
    stranger = ask_for_code(app)
    app.accounts.disable(ADA)
    app.browser().sign_in("github")
    for _ in range(5):
        stranger.submit(code="0")
    app.browser().sign_in("github")
    found = Activity(app.settings).search(user_id=ADA, kinds=["refusal"])
    assert [each.provider for each in found] == ["github", "email", "email", "github"]


@each_database
def test_an_sso_token_is_no_recent_sign_in_and_its_link_names_no_client(local, caplog):
    secret, uri = "q8Zr3kT1vX9mB4nC7dF2gH5jL0pW6sYaE", "https://other.test/cb"
    app = local(sso_issuer={"secret": secret, "redirect_uris": [uri]})
    ada = entered(app)
    caplog.set_level(logging.INFO, "authmw")
    link = f"/auth/sso/authorize?client_id=Bank&redirect_uri={uri}&state=s"
    body = json.dumps({"token": param(ada.open(link, follow=False).location, "token")}).encode()
    signed = {SIGNATURE_HEADER: f"sha256={hmac.new(secret.encode(), body, 'sha256').hexdigest()}"}
    assert post(app, body, "/auth/sso/verify", "203.0.113.9", signed).status == 200
    [words] = listed(ada.open("/auth/account"))
    assert words.startswith("Signed in with")
    record = Activity(app.settings)
    assert [each.client for each in record.search(limit=2)] == [None, "other.test"]
    assert record.search("Bank") == []
    assert f"to the client 'Bank' at '{uri}'" in caplog.text


class OneUser:
    is_down = False

    def get(self, user_id):
        if self.is_down:
            raise ConnectionError
        return Account(id="7", email=BO, name="Bo") if user_id == "7" else None

    def find_by_email(self, email):
        return self.get("7") if email == BO else None

    def create(self, account):
        raise NotImplementedError

    def delete(self, user_id):
        raise NotImplementedError


@each_database
def test_a_change_names_a_directorys_user_who_never_signed_in(local):
    app = local(directory=(directory := OneUser()))
    app.accounts.sign_out("7")
    app.accounts.disable("7")
    app.accounts.enable("7")
    app.accounts.link("7", "local", "bo")
    [link] = app.accounts.links("7")
    app.accounts.unlink("7", link.issuer, link.subject)
    assert [(each.email, each.name) for each in Activity(app.settings).search()] == [(BO, "Bo")] * 5
    directory.is_down = True
    app.accounts.disable("7")
    assert app.accounts.is_disabled("7")


@each_database
def test_a_merge_is_in_both_histories_and_the_hook_gets_it_once(logi_site):
    heard = []
    app = logi_site(hooks={"audit": heard.append})
    (ada := app.browser()).sign_in("logi")
    (bo := app.browser()).sign_in("logi", "bo")
    adas, bos = user_id(ada), user_id(bo)
    send(app.client, merged("bo", "ada"))
    rows = Activity(app.settings).search(kinds=["merge"])
    assert [(each.user_id, each.email) for each in rows] == [(adas, ADA), (bos, BO)]
    assert [each.user_id for each in heard if each.kind == "merge"] == [adas]


@each_database
def test_a_dispute_has_one_row_when_it_opens_and_one_when_it_ends(portal, provider, record, bo):
    for subject in ("cy", "di", "cy"):
        provider.people[subject] = provider.people["bo"] | {"sub": subject}
        portal.browser().sign_in(sub=subject)
    for _ in range(2):
        entered(portal, "bo")
    ended, opened = record.search(user_id=bo, kinds=["account"])
    assert opened.detail.endswith("reported it for 'cy'")
    assert ended.detail.endswith("has ended")


@each_database
def test_a_link_that_goes_with_the_old_email_has_a_row(make, smtp):
    app = make()
    adas = user_id(by_mail(app, smtp, ADA))
    app.accounts.set_email(adas, BO)
    [event] = Activity(app.settings).search(user_id=adas, kinds=["account"])
    assert (event.detail, event.actor) == (f"unlinked email '{ADA}'", "api")


def test_a_hook_that_raises_still_gets_the_commits_other_events(local):
    heard = []

    def audit(event):
        heard.append(event.kind)
        raise LookupError(event.kind)

    with pytest.raises(LookupError, match="link"):
        local(hooks={"audit": audit}).browser().sign_in()
    assert heard == ["link", "sign_in"]


@each_database
def test_signing_everyone_out_is_finished_if_the_hook_raises(local, database_url):
    def audit(event):
        if event.kind == "admin":
            raise ZeroDivisionError

    app = local(hooks={"audit": audit}, tokens={})
    make_token(entered(app))
    with pytest.raises(ZeroDivisionError):
        app.accounts.sign_out_everyone(revoke_tokens=True)
    assert Tokens(app.settings).list(ADA) == []
    assert not sql(database_url, "SELECT id FROM authmw_sessions")
    assert Activity(app.settings).changes()[0].detail == "revoked every token"


@each_database
def test_an_export_finds_a_deleted_account_by_its_email_or_says_why_not(portal, record, bo):
    portal.accounts.delete(bo)
    assert [each.user_id for each in record.export(user_id=BO.upper())] == [bo] * 3
    with pytest.raises(Invalid, match="Search the record"):
        record.export(user_id="o@example.com")
    portal.accounts.delete(user_id(entered(portal, "bo")))
    with pytest.raises(Invalid, match=f"Several accounts.*{bo}"):
        record.export(user_id=BO)
