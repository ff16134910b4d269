import functools
import os
import time

import pytest
import time_machine

from authmw.testing import Issuer
from tests.support.clients import Interface
from tests.support.key_server import KeyServer
from tests.support.postgres import running_postgres
from tests.support.site import Site
from tests.support.stand_in import StandIn


@pytest.fixture(autouse=True)
def _clean_surroundings(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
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


@pytest.fixture
def database_url(request, tmp_path):
    """A new SQLite file. Under `each_database`, also a new PostgreSQL database."""
    if getattr(request, "param", "sqlite") == "postgres":
        return request.getfixturevalue("postgres").new_database()
    return f"sqlite:///{tmp_path}/authmw.db"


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
