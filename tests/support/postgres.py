"""A PostgreSQL server of our own, on loopback."""

import contextlib
import glob
import itertools
import os
import shutil
import subprocess
import tempfile

import pytest

from tests.support.servers import free_port

each_database = pytest.mark.parametrize(
    "database_url", ["sqlite", pytest.param("postgres", marks=pytest.mark.interop)], indirect=True
)


class Postgres:
    def __init__(self, folder):
        found = shutil.which("pg_ctl") or max(
            glob.glob("/usr/lib/postgresql/*/bin/pg_ctl"), default=None
        )
        assert found, "PostgreSQL is not installed. `make interop` installs it."
        self._pg_ctl, self._folder = found, folder
        self._user = "nobody" if os.geteuid() == 0 else None  # It refuses to run as root.
        self._names = itertools.count()
        self.port = free_port()
        if self._user:
            shutil.chown(folder, self._user)
        self._control("initdb", "-o", "--auth=trust --username=test --encoding=UTF8 --no-sync")

    def start(self):
        options = (
            f"-h 127.0.0.1 -p {self.port} -k {self._folder} -c fsync=off -c max_connections=300"
        )
        self._control("start", "-o", options, "-l", f"{self._folder}/log")

    def stop(self):
        self._control("stop", "-m", "immediate")

    def new_database(self):
        import psycopg

        server, name = f"postgresql://test@127.0.0.1:{self.port}", f"test_{next(self._names)}"
        with psycopg.connect(f"{server}/postgres", autocommit=True) as db:
            db.execute(f"CREATE DATABASE {name}")
        return f"{server}/{name}"

    def _control(self, *arguments):
        command = [self._pg_ctl, *arguments, "-s", "-D", f"{self._folder}/data"]
        subprocess.run(command, user=self._user, cwd=self._folder, check=True, timeout=120)


@contextlib.contextmanager
def running_postgres():
    with tempfile.TemporaryDirectory() as folder:
        server = Postgres(folder)
        server.start()
        try:
            yield server
        finally:
            server.stop()
