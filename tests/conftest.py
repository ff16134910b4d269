import functools
import os
import shutil
import tempfile
import time
from pathlib import Path

import jinja2
import pytest
import time_machine
from sqlalchemy import event

from authmw.store import database
from authmw.testing import Issuer
from tests.helpers.clients import Interface
from tests.helpers.key_server import KeyServer
from tests.helpers.postgres import running_pgbouncer, running_postgres
from tests.helpers.site import Site
from tests.helpers.stand_in import StandIn

pytest.register_assert_rewrite("tests.helpers.steps", "tests.interop.impatient")
pytest_plugins = [
    "tests.fixtures.sign_in",
    "tests.fixtures.social",
    "tests.fixtures.operating",
    "tests.fixtures.time_budget",
]


@pytest.fixture
def tmp_path(tmp_path_factory):
    """Replaces pytest's fixture, which lists every earlier test's folder to number a new one."""
    return Path(tempfile.mkdtemp(dir=tmp_path_factory.getbasetemp()))


@pytest.fixture(autouse=True)
def _clean_surroundings(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("DATABASE_URL", raising=False)
    for name in list(os.environ):
        if name.upper().startswith(("AUTHMW_", "LOGI_", "GATEWAY_", "SSO_", "IDP_")):
            monkeypatch.delenv(name)


@pytest.fixture(params=["wsgi", "asgi"])
def interface(request):
    return Interface(request.param)


@pytest.fixture
def serve(interface):
    """A client for AuthMiddleware around the echo app, given the settings' keywords."""
    return interface.serve


@pytest.fixture(scope="session")
def issuer():
    return Issuer()


@pytest.fixture
def key_server():
    server = KeyServer()
    yield server
    server.stop()


@pytest.fixture(scope="session")
def postgres():
    with running_postgres() as server:
        yield server


@pytest.fixture(scope="session")
def pgbouncer(postgres):
    with running_pgbouncer(postgres) as port:
        yield port


@pytest.fixture
def database_url(request, tmp_path):
    """A new SQLite file. Under `each_database`, also a new PostgreSQL database, by three ways."""
    kind = getattr(request, "param", "sqlite")
    if kind == "sqlite":
        return f"sqlite:///{tmp_path}/authmw.db"
    server = request.getfixturevalue("postgres")
    url = server.new_database()
    if kind == "pgbouncer":
        return url.replace(f":{server.port}/", f":{request.getfixturevalue('pgbouncer')}/")
    return url.replace("postgresql:", "postgresql+psycopg2:") if kind == "psycopg2" else url


@pytest.fixture(scope="session", autouse=True)
def _quick_apps():
    """Apps share compiled templates and statements, and SQLite does not wait for the disk."""
    compiled, usual = {}, jinja2.Environment.compile
    statements, dialects, open_engine = {}, {}, database.open_engine

    def sharing(url):
        engine = open_engine(url)
        if engine.name == "sqlite":  # The dialect object is part of a statement's key.
            event.listen(engine, "connect", lambda db, _: db.execute("PRAGMA synchronous = OFF"))
            engine.dialect = dialects.setdefault(engine.name, engine.dialect)
            engine.update_execution_options(compiled_cache=statements)
        return engine

    def remembering(environment, *arguments):
        key = environment.autoescape, environment.trim_blocks, arguments
        if key not in compiled:
            compiled[key] = usual(environment, *arguments)
        return compiled[key]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(jinja2.Environment, "compile", remembering)
        patch.setattr(database, "open_engine", sharing)
        yield


@pytest.fixture(scope="session")
def empty_database(tmp_path_factory):
    path = tmp_path_factory.mktemp("empty") / "authmw.db"
    store = database.Store(f"sqlite:///{path}", auto_migrate=True)
    store.migrate()
    store.engine.dispose()
    return path


@pytest.fixture
def ready_tables(empty_database, tmp_path):
    """Copying a database is far quicker than migrating one."""
    shutil.copy(empty_database, tmp_path)


@pytest.fixture
def site(interface, database_url):
    """Makes an app with sign-in, given the settings' keywords."""
    return functools.partial(Site, interface, database_url=database_url)


@pytest.fixture
def provider(issuer):
    with StandIn(issuer) as running:
        yield running


@pytest.fixture
def pass_time(monkeypatch):
    """Moves the wall clock and the monotonic clock forward together."""
    passed, monotonic = 0, time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: monotonic() + passed)
    with time_machine.travel(time.time()) as wall:

        def move(seconds):
            nonlocal passed
            passed += seconds
            wall.shift(seconds)

        yield move
