"""The search for people looks among the newest accounts first, and gives the same either way."""

import pytest

from tests.helpers.postgres import on_databases
from tests.helpers.sign_in import sql
from tests.helpers.statements import statements

pytestmark = [
    pytest.mark.usefixtures("ready_tables"),
    pytest.mark.parametrize("interface", ["wsgi"], indirect=True),
    on_databases("sqlite", "postgres"),
]


@pytest.fixture
def people(app, database_url, monkeypatch):
    """Accounts 1 to 2,500, oldest first. Even ones have the domain in an email or a link."""
    monkeypatch.setattr("authmw.store.search._NEWEST", (100, 1000))
    assert app.accounts.search() == []
    for statement in (
        "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 2500) "
        "INSERT INTO authmw_accounts (id, email, fields, disabled, mail_proven, totp_step, "
        "created_at) SELECT i, 'p' || i || CASE WHEN i / 4 * 4 = i THEN '@Corp.test' "
        "ELSE '@home.test' END, '{}', false, false, 0, i FROM n",
        "INSERT INTO authmw_links SELECT 'iss', 'sub' || id, id, 'local', 'l' || id || "
        "'@corp.test', 'active', 0, 0 FROM authmw_accounts "
        "WHERE CAST(id AS int) / 2 * 2 = created_at",
    ):
        sql(database_url, statement)
    return app.accounts


def ids(found):
    return [int(each.id) for each in found]


def test_a_common_text_is_compared_with_the_newest_accounts_alone(app, people):
    with statements(app.settings) as seen:
        assert ids(people.search("corp.TEST", limit=3)) == [2500, 2498, 2496]
    assert [each for each in seen if "UNION" in each or " IN (SELECT" in each] == []


def test_pages_list_each_match_once_and_newest_first(people):
    pages = [people.search("corp.test", offset, 300) for offset in range(0, 1500, 300)]
    assert [each for page in pages for each in ids(page)] == list(range(2500, 0, -2))


@pytest.mark.parametrize("text", ["p2@", "L2@corp", "sub2"])
def test_a_rare_text_finds_an_old_account(people, text):
    assert ids(people.search(text)) == [2]
