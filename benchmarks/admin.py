"""The admin pages, with a million people and a million rows of record on PostgreSQL.

BENCH_PEOPLE sets a smaller number. Each page is requested by an admin, through the middleware.
"""

import os
import statistics
import time
from typing import Any
from urllib.parse import quote

import psycopg

from authmw import wsgi
from authmw.manage import Accounts, ServiceAccounts
from authmw.parts import parts_of
from benchmarks.harness import Headers, environ_for, wsgi_app
from benchmarks.people import PROVIDER, multiply, populate, settings_for
from tests.helpers.postgres import running_postgres

TOTAL = int(os.environ.get("BENCH_PEOPLE", 1_000_000))
INVITED = 1000
_CHANGES = (
    "SET session_replication_role = replica",
    """UPDATE authmw_accounts SET name = 'Émile ' || id, disabled = true
    WHERE id::int % 1000 = 1""",
    "UPDATE authmw_links SET state = 'suspended' WHERE subject::int % 1000 = 2",
    f"""INSERT INTO authmw_disputes SELECT id, '{PROVIDER}', email, 'other' FROM authmw_accounts
    WHERE id::int % 10000 = 3""",  # noqa: S608
    # Each of these people has the ticket in which their provider's last claims are kept.
    """INSERT INTO authmw_tickets SELECT encode(sha256(id::bytea), 'hex'), '', '{}', 4e9
    FROM authmw_accounts""",
    """INSERT INTO authmw_activity (kind, reason, detail, provider, address, at, search_text,
    user_id, email) SELECT 'sign_in', 'signed_in', '', 'company', '192.0.2.7',
    extract(epoch FROM now()), concat_ws(E'\\n', 'signed_in', 'company', '192.0.2.7', id, email),
    id, email FROM authmw_accounts""",
    "VACUUM ANALYZE",
)
PAGES = {
    "people": "people",
    **{
        f"people, only {name}": f"people?only={name}"
        for name in ("invited", "disabled", "suspended", "disputed", "not_enrolled")
    },
    "search: one person's email": "people?q=person1001@example.com",
    "search: a domain that nine in ten share": "people?q=example.com",
    "search: a domain that one in ten share": "people?q=other.test",
    "search: one person in a hundred": "people?q=77@",
    "search: one person in a thousand": "people?q=777@",
    "search: common, but only in old accounts": "people?q=person5",
    "search: a name with an accent": f"people?q={quote('émile 1001')}",
    "search: a name that nobody has": "people?q=kim",
    "search: that domain, only disabled": "people?q=example.com&only=disabled",
    "a person": "person?id=1001",
    "service accounts": "clients",
    "a service account": "client?id=1",
    "providers": "providers",
    "the record": "record",
    "the record: failures": "failures",
    "the record: a download": "record/export",
    "the record of a person": "record?user=1001",
    "the record: one person's email": "record?q=person1001@example.com",
}


def seconds_for(app: Any, cookie: Headers, target: str) -> float:
    path, _, query = f"/auth/admin/{target}".partition("?")
    environ = environ_for({**cookie, "Accept": "text/html"})
    environ |= {"PATH_INFO": path, "RAW_URI": f"{path}?{query}", "QUERY_STRING": query}
    statuses: list[str] = []
    started = time.perf_counter()
    b"".join(app(environ, lambda status, headers: statuses.append(status)))
    if not statuses[0].startswith("200"):
        raise RuntimeError(f"{target} answered {statuses[0]}.")
    return time.perf_counter() - started


def time_migration(url: str) -> None:
    """Goes back to schema 6, and times the migration that indexes the accounts."""
    with psycopg.connect(url) as db:
        db.execute("DROP INDEX authmw_accounts_newest; UPDATE authmw_version SET version_num = '6'")
    store, started = parts_of(settings_for(url)).store, time.perf_counter()
    store.migrate()
    print(f"  {'the migration to schema 7':44}{time.perf_counter() - started:8.2f} s")


def main() -> None:
    with running_postgres() as server:
        url, started = server.new_database(), time.monotonic()
        [cookie] = populate(url, 1)
        multiply(url, TOTAL)
        with psycopg.connect(url, autocommit=True) as db:
            for statement in _CHANGES:
                db.execute(statement)
        settings = settings_for(
            url,
            admin={"emails": ["person0@example.com"]},
            issuers={
                "jobs": {"issuer": "https://jobs.test", "audience": "app", "registered_only": True}
            },
        )
        for number in range(INVITED):
            Accounts(settings).invite(f"new{number}@example.com")
        for number in range(100):
            ServiceAccounts(settings).add(f"Job {number}", f"job{number}", str(number))
        print(
            f"\n{TOTAL:,} people and rows of record, stored in {time.monotonic() - started:.0f} s"
        )
        print("\nEach admin page, as the median and the slowest of five")
        app = wsgi.AuthMiddleware(wsgi_app, settings)
        for title, target in PAGES.items():
            times = [seconds_for(app, cookie, target) for _ in range(5)]
            print(f"  {title:44}{statistics.median(times):8.2f} s{max(times):8.2f} s", flush=True)
        time_migration(url)
