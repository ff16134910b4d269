import json
import re
import socket
import subprocess
import sys
import time

import pytest
from starlette.applications import Starlette
from starlette.routing import Mount
from werkzeug.exceptions import NotFound
from werkzeug.middleware.dispatcher import DispatcherMiddleware

from authmw.gateway import sign
from demo_app import asgi, wsgi
from demo_app.config import SERVICE_ACCOUNT, make_settings
from demo_app.school import School
from tests.support.clients import SECRET, bearer
from tests.support.servers import ROOT, free_port, running

ADD = "/portal/api/v1/students/add_to_class"
BODY = b'{"clazz_id": 123, "student_id": 456}'


@pytest.fixture
def school():
    return School()


@pytest.fixture
def client(interface, school, issuer):
    """The demo, mounted in another app."""
    settings = make_settings(school, issuer, SECRET)
    if interface.name == "asgi":
        outer = Starlette(routes=[Mount("/portal", asgi.create_app(settings, school))])
    else:
        outer = DispatcherMiddleware(NotFound(), {"/portal": wsgi.create_app(settings, school)})
    return interface.client(outer)


def test_a_service_account_adds_a_student_as_its_mapped_user(client, school, issuer):
    response = client.post(ADD, bearer(issuer.token(SERVICE_ACCOUNT)), BODY)
    assert (response.json()["by"], school.rosters[123]) == ("Ada", {456})


def test_any_other_token_adds_nobody(client, school, issuer):
    tokens = ["a.b.c", issuer.token("1048"), issuer.token(SERVICE_ACCOUNT, expires_in=-99)]
    for headers in [{}, *map(bearer, tokens)]:
        assert client.post(ADD, headers, BODY).status_code == 401
    assert school.rosters[123] == set()


@pytest.mark.parametrize(
    ("body", "status"),
    [(BODY.replace(b"123", b"124"), 403), (BODY.replace(b"456", b"1"), 404), (b"{", 400)],
)
def test_the_mapped_users_own_limits_hold(client, issuer, body, status):
    assert client.post(ADD, bearer(issuer.token(SERVICE_ACCOUNT)), body).status_code == status


def test_projects_are_for_people_whom_the_gateway_vouches_for(client):
    def projects(user):
        headers = sign(SECRET, "GET", "/portal/projects", client_id="web", user_id=user)
        return client.get("/portal/projects", headers)

    assert projects("ada").json() == {"projects": ["Orbits", "Tides"]}
    assert projects("newcomer").json() == {"projects": []}
    assert projects(None).status_code == 401
    assert client.get("/portal/projects").status_code == 401
    assert client.get("/portal/").json()["is_authenticated"] is False


def test_a_busy_port_gets_a_clear_message():
    with socket.create_server(("127.0.0.1", 0)) as busy:
        command = [sys.executable, "-m", "demo_app", "--port", str(busy.getsockname()[1])]
        result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=60)
    assert (result.returncode, "make demo PORT=" in result.stderr) == (1, True)


@pytest.mark.interop
def test_the_printed_lines_work_on_both_apps():
    port = free_port()
    with running([sys.executable, "-m", "demo_app", "--port", str(port)], port) as output:
        while "add_to_class" not in output():
            time.sleep(0.05)
        script = re.search(r"^URL=.*\}'; echo$", output(), re.MULTILINE | re.DOTALL)[0]
        for each in (port, port + 1):
            lines = subprocess.check_output(["sh", "-c", script.replace(f":{port}", f":{each}")])
            assert [json.loads(line) for line in lines.splitlines() if line] == [
                {"status": "ok"},
                {"success": False, "message": "Not authorized", "error": "no_credentials"},
                {"projects": ["Orbits", "Tides"]},
                {"message": "Forbidden", "error": "invalid_signature"},
                {"success": True, "by": "Ada", "roster": [456]},
            ]
