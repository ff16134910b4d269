"""The database is restored, replaced by a copy or made read-only while the workers keep running."""

import contextlib
import os
import shutil
import sqlite3
import subprocess
from pathlib import Path

import pytest

from authmw import Unavailable
from authmw.parts import parts_of
from authmw.store.database import changed
from tests.helpers.manual import block
from tests.helpers.postgres import client_program, on_databases, with_default
from tests.helpers.sign_in import count, sql
from tests.helpers.statements import failing_at

wsgi_only = pytest.mark.parametrize("interface", ["wsgi"], indirect=True)


def copy_sqlite(source, target):
    """What the sqlite3 shell's `.backup` and `.restore` do."""
    with (
        contextlib.closing(sqlite3.connect(source)) as original,
        contextlib.closing(sqlite3.connect(target)) as copy,
    ):
        original.backup(copy)


def run_manuals(command, database_url):
    path = f"{Path(client_program('psql')).parent}{os.pathsep}{os.environ['PATH']}"
    variables = os.environ | {"AUTHMW_DATABASE_URL": database_url, "PATH": path}
    script = block("database.md", command, "sh")
    subprocess.run(["sh", "-c", script], env=variables, check=True, timeout=120)


def back_up(database_url):
    if database_url.startswith("sqlite"):
        copy_sqlite("authmw.db", "backup.db")
    else:
        run_manuals("pg_dump --clean", database_url)


def restore(database_url):
    if database_url.startswith("sqlite"):
        copy_sqlite("backup.db", "authmw.db")
    else:
        run_manuals("psql --single", database_url)


@pytest.fixture
def lost(people, database_url, pass_time):
    """A browser whose session is cached, but is not in the backup that has been restored."""
    back_up(database_url)
    (browser := people[0].browser()).sign_in()
    pass_time(1)
    assert browser.whoami()
    restore(database_url)
    assert count(database_url, "sessions") == 2
    return browser


@on_databases("sqlite", "postgres")
def test_a_session_that_the_backup_lacks_ends_within_five_minutes(people, lost, pass_time):
    pass_time(300)
    assert lost.whoami() is None
    assert people[1].whoami()


@on_databases("sqlite", "postgres")
@wsgi_only
def test_signing_everyone_out_after_a_restore_holds_within_a_second(people, lost, pass_time):
    people[0].restarted().accounts.sign_out_everyone()
    pass_time(1)
    assert lost.whoami() is None


@wsgi_only
def test_a_change_that_is_repeated_after_a_restore_is_not_taken_for_the_first(
    people, database_url, pass_time
):
    app = people[0]

    def announce_everything():
        with parts_of(app.settings).store.writing() as db:
            changed(db, "*")

    back_up(database_url)
    announce_everything()
    (lost := app.browser()).sign_in()
    assert lost.whoami()
    restore(database_url)
    announce_everything()
    assert lost.whoami() is None


@wsgi_only
def test_workers_follow_an_sqlite_file_that_is_replaced(people, database_url, pass_time):
    app, ada, _, _ = people
    back_up(database_url)
    for path in Path().glob("authmw.db*"):
        path.unlink()
    shutil.copy("backup.db", "authmw.db")
    app.accounts.disable(ada.whoami()["user_id"])
    assert sql(database_url, "SELECT name FROM authmw_accounts WHERE disabled") == [("Ada",)]


@on_databases("postgres")
def test_a_token_that_is_judged_by_half_a_dump_is_refused_again_within_five_minutes(
    people, database_url, pass_time
):
    app, ada, _, token = people
    app.accounts.disable(ada.whoami()["user_id"])
    back_up(database_url)
    dump = Path("backup.sql").read_text()
    psql = [client_program("psql"), "--quiet", "--no-psqlrc", database_url]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    before, links, after = dump.partition("COPY public.authmw_links")
    with subprocess.Popen(psql, **pipes) as process:
        process.stdin.write(f"{before}SELECT 'paused';\n")
        process.stdin.flush()
        assert any("paused" in line for line in process.stdout)
        pass_time(300)
        assert app.client.get("/", token).json()["user_id"] is None
        process.communicate(links + after, timeout=120)
    pass_time(300)
    assert app.client.get("/", token).json()["error"] == "account_disabled"


@on_databases("postgres")
@wsgi_only
def test_a_worker_does_not_make_tables_that_a_restore_has_dropped(people, database_url, pass_time):
    _, ada, _, _ = people
    back_up(database_url)
    sql(database_url, "DROP SCHEMA public CASCADE; CREATE SCHEMA public")
    for _ in range(2):
        pass_time(300)
        assert ada.request("GET", "/").refusal == (503, "store_unavailable")
    assert sql(database_url, "SELECT tablename FROM pg_tables WHERE schemaname = 'public'") == []
    restore(database_url)
    assert ada.whoami()


@on_databases("postgres", "psycopg2")
def test_a_read_only_database_fails_only_writes_and_only_while_it_lasts(
    people, database_url, pass_time
):
    app, ada, bo, token = people
    with_default(database_url, "default_transaction_read_only", "on")
    parts_of(app.settings).store.engine.dispose()
    pass_time(300)
    assert ada.submit("/auth/logout").refusal == (503, "store_unavailable")
    assert ada.whoami()
    assert app.client.get("/", token).status_code == 200
    assert bo.submit("/auth/logout").refusal == (503, "store_unavailable")
    with_default(database_url, "default_transaction_read_only", "off")
    # The first write may still meet a connection from before, and then replaces them all.
    assert any(ada.submit("/auth/logout", follow=False).status < 400 for _ in range(2))
    assert ada.whoami() is None


@wsgi_only
def test_a_failed_sign_in_that_cannot_be_recorded_is_logged(app, browser, caplog):
    with failing_at(app.settings, "INSERT INTO authmw_activity"):
        assert browser.open("/auth/local/callback").status == 400
    assert "a failed sign-in was not recorded: 'the disk is full'" in caplog.text


@wsgi_only
def test_a_change_that_cannot_be_recorded_is_not_made_and_nobody_hears_of_it(local):
    heard = []
    app = local(hooks={"audit": heard.append})
    (ada := app.browser()).sign_in()
    user_id = ada.whoami()["user_id"]
    heard.clear()
    with (
        failing_at(app.settings, "INSERT INTO authmw_activity"),
        pytest.raises(Unavailable, match="the disk is full"),
    ):
        app.accounts.disable(user_id)
    assert not app.accounts.is_disabled(user_id)
    assert ada.whoami()
    assert heard == []


@wsgi_only
def test_a_purge_that_fails_is_logged_and_fails_no_request(app, ada, pass_time, caplog):
    pass_time(61)
    with failing_at(app.settings, "DELETE FROM authmw_changes"):
        assert app.browser().sign_in().status == 200
    assert "expired rows were not deleted" in caplog.text
