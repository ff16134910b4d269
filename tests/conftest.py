import os
import time

import pytest
import time_machine

from authmw.testing import Issuer
from tests.support.clients import Interface
from tests.support.key_server import KeyServer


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
