"""What was stored under each schema must open in every later release. Never edit a fixture."""

import contextlib
import hmac
import json
import sqlite3
import time

import pyotp
import pytest
import sqlalchemy
import time_machine

from authmw.manage import Activity, Providers
from tests.helpers.clients import SECRET, bearer
from tests.helpers.postgres import each_database
from tests.helpers.servers import ROOT
from tests.helpers.sign_in import connected, migrate_to, sql

ISSUER = "https://login.test"
pytestmark = each_database


def copy_to_postgres(source_url, database_url, schema):
    """The tables of its migrations, which are never edited either, with the fixture's rows."""
    migrate_to(database_url, schema)
    with connected(source_url) as source, connected(database_url) as db:
        stored = sqlalchemy.MetaData()
        stored.reflect(source, only=lambda name, _: name != "authmw_version")
        for table in stored.tables.values():
            db.execute(table.delete())
            if rows := [row._asdict() for row in source.execute(table.select())]:
                db.execute(table.insert(), rows)
        for name in stored.tables.keys() & {"authmw_clients", "authmw_activity", "authmw_changes"}:
            db.exec_driver_sql(f"SELECT setval('{name}_id_seq', max(id)) FROM {name}")  # noqa: S608


@pytest.fixture(params=["1", "2", "3", "4", "5", "6", "7"])
def schema(request):
    return request.param


@pytest.fixture
def kept(schema):
    return json.loads((ROOT / f"tests/data/schema_{schema}.json").read_text())


@pytest.fixture
def told():
    return []


@pytest.fixture
def app(site, provider, issuer, tmp_path, told, database_url, schema, kept):
    with contextlib.closing(sqlite3.connect(tmp_path / "authmw.db")) as db:
        db.executescript((ROOT / f"tests/data/schema_{schema}.sql").read_text())
    if database_url.startswith("postgresql"):
        copy_to_postgres(f"sqlite:///{tmp_path}/authmw.db", database_url, schema)
    provider.issuer.issuer = ISSUER
    provider.discovery = {"issuer": ISSUER}
    with time_machine.travel(kept["now"] + 120):
        yield site(
            providers={"local": provider.settings(issuer=ISSUER)},
            issuers={"robots": issuer.settings(registered_only=True)},
            webhooks={"local": {"kind": "logi", "secret": SECRET}},
            hooks={"on_event": told.append},
        )


def test_a_cookie_still_opens_its_session_and_its_refresh_token_is_read(app, kept, provider):
    browser = app.browser()
    browser.cookies["app.test"] = dict(kept["cookies"])
    who = browser.whoami()
    assert (who["user_id"], who["email"]) == (kept["user_id"], "ada@example.com")
    browser.submit("/auth/logout")
    assert len(provider.asked("/revoke")) == 1


def test_links_second_factors_and_invitations_still_work(app, kept):
    assert app.browser().open("/auth/local/start").refusal == (403, "provider_disabled")
    Providers(app.settings).switch(None, on=True)
    for code in (pyotp.TOTP(kept["totp_key"]).now(), kept["recovery_code"]):
        browser = app.browser()
        assert browser.sign_in().title == "Enter your code"
        assert browser.submit(code=code).json()["user_id"] == kept["user_id"]
    assert app.browser().sign_in(sub="bo").refusal == (403, "account_disabled")
    assert "new@example.com" in app.browser().open(kept["invitation"]).text
    assert app.accounts.get(kept["user_id"]).fields == {"company": "Tides Ltd"}


def test_service_accounts_merges_events_and_the_record_are_kept(app, schema, kept, issuer, told):
    assert app.client.get("/", bearer(issuer.token("1047"))).json()["user_id"] == "42"
    assert app.accounts.resolve(ISSUER, "old") == ("ada", kept["user_id"])
    assert len(Activity(app.settings).changes()) == {"1": 4, "6": 6, "7": 6}.get(schema, 5)
    body = kept["event"].encode()
    signature = f"t={int(time.time())},v1={hmac.digest(SECRET.encode(), body, 'sha256').hex()}"
    repeat = app.client.post("/webhooks/local", {"X-Logi-Signature": signature}, body)
    assert (repeat.status_code, told) == (200, [])


@pytest.mark.parametrize("schema", ["5", "6", "7"])
def test_a_personal_token_still_has_its_owner_roles_and_scopes(app, kept, provider, database_url):
    section = provider.settings(issuer=ISSUER, roles_claim="groups")
    app = app.restarted(providers={"local": section}, tokens={"scopes": ["read", "write"]})
    who = app.client.get("/", bearer(kept["token"])).json()
    assert who["user_id"] == kept["user_id"]
    assert who["roles"] == ["staff"]
    assert who["scopes"] == ["read"]
    sql(database_url, "DELETE FROM authmw_tokens")
    with time_machine.travel(time.time() + 1):
        assert app.client.get("/", bearer(kept["token"])).json()["error"] == "token_inactive"


def test_its_triggers_list_a_change(app, kept, database_url):
    browser = app.browser()
    browser.cookies["app.test"] = dict(kept["cookies"])
    assert browser.whoami()
    sql(database_url, "DELETE FROM authmw_sessions")
    with time_machine.travel(time.time() + 1):
        assert browser.whoami() is None


@pytest.mark.parametrize("schema", ["2", "3", "4", "5", "6", "7"])
def test_a_deletion_and_the_last_claims_still_judge_tokens(app, kept, provider):
    app = app.restarted(
        providers={"local": provider.settings(issuer=ISSUER, claims={"groups": ["staff"]})},
        issuers={"api": provider.issuer.settings(subjects={"cy": kept["deleted_user_id"]})},
    )
    ada, cy = (app.client.get("/", bearer(provider.issuer.token(each))) for each in ("ada", "cy"))
    assert (ada.json()["user_id"], cy.json()["error"]) == (kept["user_id"], "account_missing")


def test_the_record_can_be_searched_and_is_kept_for_its_time_after_the_upgrade(app, kept):
    def found_after(days):
        with time_machine.travel(kept["now"] + days * 86400):
            later = app.restarted().settings
            Providers(later).switch("local", on=True)
            return len(Activity(later).search("BO@example.com"))

    upgraded = 0 if "changed_email" in kept else 200
    assert [found_after(upgraded + days) for days in (0.01, 89, 91)] == [1, 1, 0]


@pytest.mark.parametrize("schema", ["6", "7"])
def test_a_row_of_the_record_still_has_who_whom_before_and_after(app, kept):
    [event] = Activity(app.settings).search("ÉMILE", user_id=kept["user_id"])
    assert (event.actor, event.actor_id, event.address) == ("root@example.com", "1", "192.0.2.7")
    assert (event.before, event.after) == ({"email": kept["changed_email"]}, {"email": event.email})
