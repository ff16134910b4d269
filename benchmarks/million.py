"""A million people, each with a session, on PostgreSQL. BENCH_PEOPLE sets a smaller number.

Each command runs in a process of its own, beside one worker that serves sessions and another that
logs people out. The two are apart because a process that writes also asks at once what has changed.
"""

import itertools
import json
import os
import secrets
import statistics
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from subprocess import PIPE
from tempfile import NamedTemporaryFile
from typing import Any
from unittest import mock

import psycopg

from authmw import wsgi
from authmw.parts import parts_of
from authmw.store import sessions
from authmw.store.tickets import digest
from authmw.testing import LocalProvider
from benchmarks.harness import Headers, added, environ_for, interleave, time_wsgi, wsgi_app
from benchmarks.people import KEYS, multiply, populate, settings_for
from benchmarks.sessions import PEOPLE as KNOWN
from benchmarks.sessions import as_they_come, signed_cookies
from tests.helpers.postgres import running_postgres

TOTAL = int(os.environ.get("BENCH_PEOPLE", 1_000_000))
# Someone who asks every three seconds makes at least this many requests between two re-reads.
REQUESTS_PER_REREAD = 80
# It prints when Python has loaded authmw, and at the end its peak of resident memory in kB.
COMMAND = """
import pathlib, re, sys, time
from authmw.cli import main
print(time.time())
main(sys.argv[1:], standalone_mode=False)
print(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1])
"""


def known_session(url: str, providers: dict[str, Any], cookies: list[Headers]) -> None:
    times = interleave(as_they_come(url, cookies, providers=providers) | signed_cookies(), pause=1)
    shares = reread_shares(url, providers, cookies)
    print(f"\n{KNOWN:,} of them each ask every three seconds")
    for name, share in shares.items():
        times[name] += share
        print(f"  {f'authmw adds, {name}':44}{times[name]:8.1f} µs   re-reads are {share:.1f} µs")
    worse = max(times.pop(name) for name in shares)
    for name, taken in times.items():
        print(f"  {name:44}{taken:8.1f} µs   authmw / this = {worse / taken:#.3g}")


def reread_shares(url: str, providers: dict[str, Any], cookies: list[Headers]) -> dict[str, float]:
    """Moves the clock past the caches' age limit, and times what that adds to a request."""
    now, shares = time.time, {}
    for name in ("WSGI", "ASGI"):
        everyone_asks = added(settings_for(url, providers=providers), lambda: cookies)[name]
        extras = []
        for ahead in range(0, 1500, 301):
            with mock.patch("time.time", lambda ahead=ahead: now() + ahead):
                extras.append(everyone_asks() - everyone_asks())
        shares[name] = statistics.median(extras[1:]) / REQUESTS_PER_REREAD
    return shares


def status_of(app: Any, environ: dict[str, Any]) -> int:
    statuses: list[str] = []
    app(environ, lambda status, headers: statuses.append(status))
    return int(statuses[0][:3])


def log_out(url: str, providers: dict[str, Any], running: str) -> list[tuple[int, float]]:
    """Stores and logs out ten sessions a second, while a file exists. Gives statuses and times."""
    settings, results = settings_for(url, providers=providers), []
    app, parts = wsgi.AuthMiddleware(wsgi_app, settings), parts_of(settings)
    while os.path.exists(running):
        secret, now = secrets.token_urlsafe(32), time.time()
        about = digest("session", secret), "leaver", "company", "issuer", "leaver", None, "{}", None
        with parts.store.writing() as db:
            sessions.add(db, sessions.Session(*about, None, None, None, now, now, now + 600))
        cookie = f"{parts.site.cookie}={parts.keyring.session.sign(secret).decode()}"
        environ = environ_for({"Cookie": cookie, "Sec-Fetch-Site": "same-origin"}, "DELETE")
        environ |= dict.fromkeys(("PATH_INFO", "RAW_URI"), "/auth/logout")
        started = time.perf_counter()
        results.append((status_of(app, environ), time.perf_counter() - started))
        time.sleep(0.1)
    return results


def start_command(url: str, providers: dict[str, Any], *arguments: str) -> "subprocess.Popen[str]":
    values = KEYS | {"database_url": url, "providers": json.dumps(providers)}
    variables = os.environ | {f"AUTHMW_{name.upper()}": value for name, value in values.items()}
    command = [sys.executable, "-c", COMMAND, *arguments]
    return subprocess.Popen(command, env=variables, stdout=PIPE, stderr=PIPE, text=True)  # noqa: S603


def run_under_load(
    url: str, providers: dict[str, Any], cookies: list[Headers], *arguments: str
) -> None:
    app = wsgi.AuthMiddleware(wsgi_app, settings_for(url, providers=providers))
    time_wsgi(app, cookies)
    answers, each_cookie = [], itertools.cycle(cookies)
    # A forked process has this one's secret key.
    with ProcessPoolExecutor(1, get_context("fork")) as pool, NamedTemporaryFile() as running:
        leaving, started = pool.submit(log_out, url, providers, running.name), time.time()
        command = start_command(url, providers, *arguments)
        while command.poll() is None:
            answers.append((time.time(), status_of(app, environ_for(next(each_cookie)))))
            time.sleep(0.003)
        taken = time.time() - started
    output, errors = command.communicate()
    if command.returncode:
        raise RuntimeError(errors)
    loaded_at, said, peak = output.splitlines()
    statuses, times = zip(*leaving.result(), strict=True)
    failed = sum(status not in (200, 401) for _, status in answers)
    with psycopg.connect(url) as db:
        [[changes]] = db.execute("SELECT count(*) FROM authmw_changes").fetchall()
    print(f"\nauthmw {' '.join(arguments[:2])}: {said}")
    print(f"  it took {taken:.0f} s, and its memory peaked at {int(peak) * 1024 / 1e6:.0f} MB")
    print(f"  {failed} of {len(answers):,} requests failed")
    print(f"  {len(statuses) - statuses.count(204)} of {len(statuses):,} logouts failed")
    print(f"  the slowest logout took {max(times):.2f} s")
    print(f"  the table of changes is left with {changes:,} rows")
    if answers[-1][1] == 401:
        last = max((at for at, status in answers if status == 200), default=started)
        print(f"  loading Python and authmw took {float(loaded_at) - started:.2f} s")
        print(f"  another process admitted nobody from {last - float(loaded_at):.2f} s after that")


def main() -> None:
    with running_postgres() as server, LocalProvider() as provider:
        url, started = server.new_database(), time.monotonic()
        providers = {"company": provider.settings(roles_claim="groups")}
        cookies = populate(url, KNOWN, provider.url)
        multiply(url, TOTAL)
        print(f"\n{TOTAL:,} people and sessions, stored in {time.monotonic() - started:.0f} s")
        known_session(url, providers, cookies)
        with NamedTemporaryFile("w") as file:
            file.write("id,email,name,provider,subject\n")
            ids = (f"new{number}" for number in range(TOTAL // 5))
            file.writelines(f"{each},{each}@example.com,A Name,company,{each}\n" for each in ids)
            file.flush()
            run_under_load(url, providers, cookies, "users", "import", file.name)
        run_under_load(url, providers, cookies, "users", "sign-out", "--all")
