"""The record's pages and its export, with a million rows on PostgreSQL. BENCH_ROWS sets fewer."""

import os
import statistics
import subprocess
import sys
import time
from typing import Any

import psycopg

from authmw import wsgi
from benchmarks.harness import Headers, environ_for, wsgi_app
from benchmarks.people import KEYS, populate, settings_for
from tests.helpers.postgres import running_postgres

ROWS = int(os.environ.get("BENCH_ROWS", 1_000_000))
PEOPLE = ROWS // 20
# Of every hundred rows, 70 are sign-ins, 20 sign-outs, 9 failures and one a change of email. They
# span 80 days. Each column is about as long as in a real row.
_FILL = """
INSERT INTO authmw_activity (
    kind, reason, detail, provider, actor, address, at, search_text, user_id, issuer, subject,
    email, name, old_values, new_values
)
SELECT kind, reason, detail, 'company', actor, address, at,
    lower(concat_ws(
        E'\\n', reason, detail, 'company', subject, user_id, email, name, actor, address
    )),
    user_id, 'https://login.example.com', subject, email, name,
    CASE kind WHEN 'admin' THEN '{"email": "earlier@example.com"}' END,
    CASE kind WHEN 'admin' THEN json_build_object('email', email)::text END
FROM generate_series(1, %(rows)s) n,
LATERAL (SELECT mod(n::bigint * 7919 + n / 100, %(people)s) AS person, mod(n, 100) AS share) drawn,
LATERAL (SELECT 1 + (share >= 70)::int + (share >= 90)::int + (share >= 99)::int AS k) chosen,
LATERAL (SELECT
    (ARRAY['sign_in', 'sign_out', 'refusal', 'admin'])[k] AS kind,
    (ARRAY['signed_in', 'signed_out', 'account_disabled', 'admin_change'])[k] AS reason,
    (ARRAY['', 'logout', '''GET /auth/company/callback''', 'set the email'])[k] AS detail,
    CASE k WHEN 4 THEN 'ops@example.com' END AS actor,
    '198.51.100.' || mod(n, 250) AS address,
    extract(epoch FROM now()) - 80.0 * 86400 * (%(rows)s - n) / %(rows)s AS at,
    lpad(person::text, 32, 'a') AS user_id,
    lpad(person::text, 21, '1') AS subject,
    'person' || person || '@example.com' AS email,
    'Person ' || person AS name
) columns"""
_SOMEONE = "7".rjust(32, "a")
_PAGES = {
    "everything": "record",
    "everything, the last page": f"record?page={ROWS // 25}",
    "one person": f"record?user={_SOMEONE}",
    "failures": "failures",
    "changes": "changes",
    "sign-ins, the last page": f"record?kind=sign_in&page={ROWS * 7 // 250}",
    "a kind that has no rows": "record?kind=merge",
    "a search for one person's email": "record?q=PERSON7%40",
    "a search that finds nothing": "record?q=%C3%A9mile",
    "a search that finds nothing among sign-ins": "record?q=%C3%A9mile&kind=sign_in",
    "a search that finds every row, the last page": f"record?q=example&page={ROWS // 25}",
    "the download": "record/export",
    "the download of a search for one email": "record/export?q=PERSON7%40",
}
# It prints its peak of resident memory in kB at the end.
_COMMAND = """
import pathlib, re, sys
from authmw.cli import main
main(sys.argv[1:], standalone_mode=False)
status = pathlib.Path("/proc/self/status").read_text()
print(re.search(r"VmHWM:\\s*(\\d+)", status)[1], file=sys.stderr)
"""


def load(app: Any, cookie: Headers, page: str) -> float:
    """Returns the seconds that an admin page takes, from its request to its body."""
    path, _, query = f"/auth/admin/{page}".partition("?")
    environ = environ_for(cookie) | {"PATH_INFO": path, "RAW_URI": path, "QUERY_STRING": query}
    statuses: list[str] = []
    started = time.perf_counter()
    b"".join(app(environ, lambda status, headers: statuses.append(status)))
    if not statuses[0].startswith("200"):
        raise RuntimeError(f"{page} answered {statuses[0]}.")
    return time.perf_counter() - started


def export(url: str, *options: str) -> None:
    values = {"base_url": KEYS["base_url"], "secret_key": KEYS["secret_key"], "sessions": "{}"}
    variables = {f"AUTHMW_{k.upper()}": v for k, v in (values | {"database_url": url}).items()}
    command, pipe = (
        [sys.executable, "-c", _COMMAND, "activity", "export", *options],
        subprocess.PIPE,
    )
    started = time.monotonic()
    with subprocess.Popen(command, env=os.environ | variables, stdout=pipe, stderr=pipe) as process:  # noqa: S603
        lines = sum(1 for _ in process.stdout or ())
        said = process.communicate()[1].decode()
    if process.returncode:
        raise RuntimeError(said)
    taken, peak = time.monotonic() - started, int(said.split()[-1]) * 1024 / 1e6
    print(f"  {' '.join(command[3:]):32}{lines:10,} rows {taken:5.0f} s {peak:5.0f} MB at most")


def main() -> None:
    with running_postgres() as server:
        url, started = server.new_database(), time.monotonic()
        [cookie] = populate(url, 1)
        with psycopg.connect(url, autocommit=True) as db:
            db.execute(_FILL, {"rows": ROWS, "people": PEOPLE})
            db.execute("VACUUM ANALYZE authmw_activity")
            [[size]] = db.execute("SELECT pg_total_relation_size('authmw_activity')").fetchall()
        taken = time.monotonic() - started
        print(f"\n{ROWS:,} rows of record take {size / 1e6:.0f} MB, stored in {taken:.0f} s")
        settings = settings_for(url, admin={}, hooks={"is_admin": lambda who: True})
        app = wsgi.AuthMiddleware(wsgi_app, settings)
        print("\nEach page, as the median and the slowest of five")
        for title, page in _PAGES.items():
            times = [load(app, cookie, page) for _ in range(5)]
            print(f"  {title:48}{statistics.median(times):6.2f} s{max(times):6.2f} s", flush=True)
        print("\nThe command")
        export(url, "--since", "8d")
        export(url)
