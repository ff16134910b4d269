"""The database: making it, sharing it, losing it, and what it holds."""

import contextlib
import json
import os
import sqlite3
import stat
import threading
from pathlib import Path

import alembic
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from click.testing import CliRunner
from packaging.version import Version
from sqlalchemy import inspect

from authmw import Unavailable
from authmw.cli import main
from authmw.parts import parts_of
from authmw.store import tables
from tests.helpers.clients import SECRET
from tests.helpers.one_time_token import SECTION, token_for
from tests.helpers.postgres import each_database, on_databases
from tests.helpers.sign_in import connected, count, query_of, session_cookie, sql

NEW_KEY = "n" * 32
on_postgres = on_databases("postgres", "psycopg2")
either_interface = pytest.mark.parametrize("interface", ["wsgi"], indirect=True)


@pytest.fixture
def db_command(database_url, monkeypatch):
    monkeypatch.syspath_prepend(os.getcwd())

    def run(name, secret_key=SECRET):
        variables = {
            "AUTHMW_BASE_URL": "https://app.test",
            "AUTHMW_SECRET_KEY": secret_key,
            "AUTHMW_DATABASE_URL": database_url,
            "AUTHMW_WEBHOOKS": '{"a": {"kind": "github", "secret": "s"}}',
            "AUTHMW_REQUIRED": "false",
            "AUTHMW_AUTO_MIGRATE": "false",
        }
        result = CliRunner().invoke(main, ["db", name], env=variables, catch_exceptions=False)
        return result.exit_code, result.output

    return run


@each_database
def test_the_migrations_make_todays_tables_beside_the_apps_own(db_command, database_url):
    sql(database_url, "CREATE TABLE alembic_version (version_num text)")
    sql(database_url, "INSERT INTO alembic_version VALUES ('theirs')")
    assert db_command("upgrade") == (0, f"The database is at schema {tables.REVISION}.\n")
    assert sql(database_url, "SELECT * FROM alembic_version") == [("theirs",)]
    sql(database_url, "DROP TABLE alembic_version")
    with connected(database_url) as db:
        context = MigrationContext.configure(db, opts={"version_table": tables.VERSION_TABLE})
        differences = compare_metadata(context, tables.metadata)
        # SQLite has no identity columns, and Alembic before 1.18 reports that as a difference.
        if db.dialect.name == "sqlite" and Version(alembic.__version__) < Version("1.18"):
            identity = tables.changes.c.id.identity
            differences = [each for each in differences if identity not in list(each[0])[-1:]]
        assert differences == []
        found = inspect(db)
        for name, table in tables.metadata.tables.items():
            key = found.get_pk_constraint(name)["constrained_columns"]
            assert key == table.primary_key.columns.keys()
        indexes = [index.name for table in tables.metadata.sorted_tables for index in table.indexes]
        assert all(name.startswith("authmw_") for name in found.get_table_names() + indexes)


@each_database
@either_interface
def test_with_auto_migrate_off_the_command_must_run_first(local, db_command, caplog):
    browser = local(auto_migrate=False).browser()
    assert browser.open("/auth/login").refusal == (503, "store_unavailable")
    assert "authmw db upgrade" in caplog.text
    assert [db_command("upgrade")[0] for _ in range(2)] == [0, 0]
    assert browser.sign_in().status == 200


@each_database
@pytest.mark.parametrize("revision", ["99", "abc"])
@either_interface
def test_a_newer_schema_is_refused_and_left_alone(app, db_command, database_url, revision):
    db_command("upgrade")
    sql(database_url, f"UPDATE authmw_version SET version_num = '{revision}'")  # noqa: S608
    assert app.browser().open("/auth/login").refusal == (503, "store_unavailable")
    with pytest.raises(Unavailable, match="newer release of authmw"):
        app.accounts.get("1")
    status, said = db_command("upgrade")
    assert (status, "Upgrade authmw" in said) == (1, True)
    assert sql(database_url, "SELECT * FROM authmw_version") == [(revision,)]


@either_interface
def test_sqlite_appears_on_first_use_in_wal_mode_for_its_owner_alone(app, database_url):
    assert list(Path().glob("authmw.db*")) == []
    app.browser().open("/auth/login")
    modes = {path.name: stat.S_IMODE(path.stat().st_mode) for path in Path().glob("authmw.db*")}
    assert modes == dict.fromkeys(["authmw.db", "authmw.db-wal", "authmw.db-shm"], 0o600)
    assert sql(database_url, "PRAGMA journal_mode") == [("wal",)]


def test_the_switch_to_wal_waits_for_the_apps_own_writer(db_command):
    with contextlib.closing(sqlite3.connect("authmw.db", check_same_thread=False)) as theirs:
        theirs.execute("CREATE TABLE things (id integer)")
        theirs.execute("INSERT INTO things VALUES (1)")
        done = threading.Timer(0.3, theirs.commit)
        done.start()
        status, _ = db_command("upgrade")
        done.join()
    assert status == 0


@each_database
@either_interface
def test_expired_rows_go_with_later_writes(app, ada, database_url, pass_time, monkeypatch):
    monkeypatch.setattr("authmw.store.database.PURGE_BATCH", 1)
    app.browser().sign_in()
    assert (count(database_url, "sessions"), count(database_url, "tickets")) == (2, 2)
    pass_time(2 * 24 * 3600)
    app.browser().sign_in(sub="bo")
    assert (count(database_url, "sessions"), count(database_url, "tickets")) == (1, 1)


@each_database
@either_interface
def test_no_secret_is_stored_in_the_clear(local, provider, database_url):
    browser = local({"end_session": True}, sso_issuer=SECTION).browser()
    url = browser.callback_url()
    browser.open(url)
    secrets = [query_of(url)["state"], *session_cookie(browser)[1].split("."), token_for(browser)]
    with connected(database_url) as db:
        stored = str([db.execute(table.select()).all() for table in tables.metadata.sorted_tables])
    leaving = browser.submit("/auth/logout", follow=False).location
    secrets += query_of(leaving)["id_token_hint"], provider.asked("/revoke")[0]["token"]
    assert "ada@example.com" in stored
    assert [secret for secret in secrets if secret in stored] == []


@each_database
@either_interface
def test_rekey_lets_an_old_secret_key_go(ada, db_command):
    status, said = db_command("rekey", NEW_KEY)
    assert (status, "List the old key too" in said) == (1, True)
    assert db_command("rekey", f"{NEW_KEY},{SECRET}") == (0, "Encrypted again: 1.\n")
    assert db_command("rekey", NEW_KEY) == (0, "Encrypted again: 1.\n")
    assert db_command("rekey", None)[0] == 2


def assert_down(browser):
    script, page = browser.request("GET", "/a"), browser.open("/a?b=1")
    for each in (script, page, browser.open("/auth/local/start"), browser.submit("/auth/logout")):
        assert (each.refusal, each.headers["retry-after"]) == ((503, "store_unavailable"), "10")
    assert page.link("Try again") == "https://app.test/a?b=1"


@pytest.mark.parametrize("path", ["missing/authmw.db", "spoilt.db"])
def test_a_file_that_cannot_be_used_gives_503_but_spares_public_paths(app, ada, path):
    Path("spoilt.db").write_text("no database " * 100)
    ada.sites = (app.restarted(database_url=f"sqlite:///{path}", public_paths=["/"]),)
    assert_down(ada)
    assert ada.whoami()["is_authenticated"] is False


@pytest.mark.interop
@pytest.mark.parametrize("database_url", ["postgres"], indirect=True)
def test_a_session_outlasts_an_outage_of_postgres(ada, postgres, pass_time):
    postgres.stop()
    try:
        pass_time(1)
        assert_down(ada)
    finally:
        postgres.start()
    assert ada.whoami()["subject"] == "ada"


@on_postgres
def test_no_request_fails_on_connections_that_postgres_has_closed(
    app, ada, database_url, pass_time
):
    store = parts_of(app.settings).store
    with store.reading(), store.reading(), store.reading():
        assert ada.whoami()
    others = "FROM pg_stat_activity WHERE datname = current_database() AND pid != pg_backend_pid()"
    assert len(sql(database_url, f"SELECT pg_terminate_backend(pid, 5000) {others}")) >= 3
    pass_time(1)
    assert ada.whoami()["subject"] == "ada"


@on_postgres
def test_the_log_says_why_a_connection_ended_during_a_read(app, ada, database_url, caplog):
    sql(database_url, "ALTER TABLE authmw_sessions RENAME TO kept")
    sql(
        database_url,
        "CREATE VIEW authmw_sessions AS "
        "SELECT * FROM kept WHERE pg_terminate_backend(pg_backend_pid())",
    )
    ada.sites = (app.restarted(),)
    assert ada.request("GET", "/").refusal == (503, "store_unavailable")
    assert "administrator command" in caplog.text or "server closed the" in caplog.text


@on_postgres
def test_a_read_of_a_locked_table_gives_503(app, ada, database_url, monkeypatch):
    monkeypatch.setattr("authmw.store.query._SETTINGS", "SET LOCAL statement_timeout = 200")
    ada.sites = (app.restarted(),)
    with connected(database_url) as other:
        other.exec_driver_sql("LOCK TABLE authmw_sessions")
        assert ada.request("GET", "/").refusal == (503, "store_unavailable")
    assert ada.whoami()


@on_postgres
def test_the_function_for_older_workers_still_gives_the_columns_of_schema_2(ada, database_url):
    sql(database_url, "UPDATE authmw_sessions SET sid = 's', agent = 'a', refresh_at = 5")
    sql(database_url, "UPDATE authmw_accounts SET email_key = 'k', mail_proven = true")
    [session], [link], [account] = (
        sql(database_url, str(table.select()))
        for table in (tables.sessions, tables.links, tables.accounts)
    )
    [[packed]] = sql(database_url, f"SELECT authmw_session('{session[0]}')")
    assert json.loads(packed) == [*session[:14], *link, *account, False]


@either_interface
def test_after_a_slow_failure_callers_are_refused_at_once(app, pass_time, monkeypatch):
    def hang(*args, **options):
        pass_time(5)
        raise sqlite3.OperationalError("slow")

    with monkeypatch.context() as patch:
        patch.setattr(sqlite3, "connect", hang)
        with pytest.raises(Unavailable, match="slow"):
            app.accounts.get("1")
    with pytest.raises(Unavailable, match="a moment ago"):
        app.accounts.get("1")
    pass_time(1)
    assert app.accounts.get("1") is None


@either_interface
def test_a_flood_of_failures_costs_few_writes(browser, database_url, monkeypatch):
    monkeypatch.setattr("authmw.accounts.failures.FAILURES_KEPT_A_MINUTE", 2)
    assert {browser.open("/auth/local/callback").status for _ in range(10)} == {400}
    # A new minute may begin on the way.
    assert 2 <= count(database_url, "activity") <= 4
