"""The list of people: its total, its filters and its search."""

from urllib.parse import quote

import pytest

from tests.helpers.admin_pages import listed, total
from tests.helpers.postgres import on_databases
from tests.helpers.sign_in import connected, sql
from tests.helpers.steps import ADA

pytestmark = pytest.mark.usefixtures("ready_tables")
on_both = on_databases("sqlite", "postgres")
NAMES = {
    "Émile Zola": ["émile", "ÉMILE Z", "e\N{COMBINING ACUTE ACCENT}mile"],
    "Дмитрий": ["дМИТ"],
    "Οδυσσεύς": ["ΟΔΥΣΣΕΎΣ"],
    "İsmail Iş\N{LATIN SMALL LETTER DOTLESS I}k": ["ismail", "IŞIK"],
    "محمد": ["حم"],
    "Zoë [a.*]? 100%_\\": ["Ë [A.*]?", "%_\\", "zoË [a.*]? 100%_\\"],
}


def add_people(database_url, count):
    """Writes rows as any release does. Every tenth person is disabled."""
    sql(
        database_url,
        f"WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < {count}) "  # noqa: S608
        "INSERT INTO authmw_accounts (id, email, fields, disabled, mail_proven, totp_step, "
        "created_at) SELECT i, 'p' || i || '@corp.test', '{}', i / 10 * 10 = i, false, 0, i FROM n",
    )


def assert_names_are_found(app, admin):
    for number, name in enumerate(NAMES):
        app.accounts.invite(f"{number}@corp.test", name)
    for number, texts in enumerate(NAMES.values()):
        for text in texts:
            page = admin.open(f"/auth/admin/people?q={quote(text)}")
            assert list(listed(page)) == [f"{number}@corp.test"], text
    assert listed(admin.open(f"/auth/admin/people?q={quote('é.ile')}")) == {}


@on_both
def test_a_search_ignores_case_in_any_script(portal, admin, clients):
    assert_names_are_found(portal, admin)
    clients.add("Übersicht", "1047", "42")
    assert [each.name for each in clients.search("üBER")] == ["Übersicht"]


@on_databases("postgres")
def test_it_does_so_in_a_database_whose_locale_knows_only_ascii(portal, database_url):
    server, _, name = database_url.rpartition("/")
    with connected(database_url) as db:
        db.connection.driver_connection.autocommit = True
        db.exec_driver_sql(f"CREATE DATABASE c_{name} TEMPLATE template0 LOCALE 'C'")
    app = portal.restarted(database_url=f"{server}/c_{name}")
    (admin := app.browser()).sign_in()
    assert_names_are_found(app, admin)


@on_both
@pytest.mark.parametrize("newest", [(1000, 30_000), (10, 100)])
def test_the_total_counts_what_the_search_and_the_filter_leave(
    portal, admin, database_url, monkeypatch, newest
):
    monkeypatch.setattr("authmw.store.search._NEWEST", newest)
    add_people(database_url, 5000)
    for number in ("20", "21"):
        portal.accounts.link(number, "local", f"Octocat{number}")
    for query, counted in {
        "": "5,001 people",
        "only=disabled": "500 people",
        "q=P49": "111 people",
        "q=P49&only=disabled": "11 people",
        "q=octocat": "2 people",
        "q=octocat&only=disabled": "1 person",
        "q=p17@": "1 person",
        "q=corp.test": "More than 1,000 people",
    }.items():
        assert total(admin.open(f"/auth/admin/people?{query}")) == counted, query
    assert next(iter(listed(admin.open("/auth/admin/people?q=corp&page=200")))) == "p25@corp.test"
    assert admin.open("/auth/admin/people?only=rich").status == 400


@on_both
def test_the_next_page_keeps_the_filter(admin, database_url):
    add_people(database_url, 260)
    assert len(listed(admin.open("/auth/admin/people?only=disabled&q=corp"))) == 25
    assert listed(admin.click("Older")) == {"p10@corp.test": "Disabled"}


@on_both
def test_open_invitations_are_listed(portal, admin):
    for email in ("cy@corp.test", "di@corp.test", ADA):
        portal.accounts.invite(email)
    portal.accounts.revoke_invitation("di@corp.test")
    page = admin.open("/auth/admin/people?only=invited")
    assert listed(page) == {"cy@corp.test": "Invited", ADA: "Active"}
    assert page.text.count("Invitation open until") == 2
    assert list(listed(admin.open("/auth/admin/people?only=invited&q=CORP"))) == ["cy@corp.test"]


@on_both
def test_a_disputed_email_is_listed(portal, admin, provider):
    portal.accounts.invite("cy@corp.test")
    provider.people["bo"]["email"] = ADA
    portal.browser().sign_in(sub="bo")
    assert list(listed(admin.open("/auth/admin/people?only=disputed"))) == [ADA]
