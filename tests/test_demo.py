import socket
import subprocess
import sys

import pytest
from starlette.applications import Starlette
from starlette.routing import Mount
from werkzeug.exceptions import NotFound
from werkzeug.middleware.dispatcher import DispatcherMiddleware

from authmw import Account, Identity, SignUp
from authmw.gateway import sign
from authmw.manage import ServiceAccounts
from demo_app import asgi, wsgi
from demo_app.config import make_settings
from demo_app.school import School
from tests.helpers.clients import SECRET, Interface, bearer, outcome
from tests.helpers.servers import ROOT

PORTAL = "https://school.test/portal"
ADD = "/portal/api/v1/students/add_to_class"
BODY = b'{"clazz_id": 123, "student_id": 456}'


@pytest.fixture
def school():
    return School()


@pytest.fixture
def client(interface, school, provider, tmp_path):
    """The demo, mounted in another app."""
    others = {"reviews": "https://reviews.test", "company": f"{provider.url}/company"}
    values = {"portal": PORTAL, "google": provider.url, "folder": tmp_path, "secret": SECRET}
    settings = make_settings("portal", school, values | others)
    ServiceAccounts(settings).add("Roster job", "1047", user_id="42")
    if interface.name == "asgi":
        outer = Starlette(routes=[Mount("/portal", asgi.create_app(settings, school))])
    else:
        outer = DispatcherMiddleware(NotFound(), {"/portal": wsgi.create_app(settings, school)})
    return interface.client(outer)


@pytest.fixture
def token(provider):
    return lambda subject="1047", **more: bearer(provider.issuer.token(subject, aud=PORTAL, **more))


def test_a_service_account_adds_a_student_as_its_mapped_user(client, school, token):
    response = client.post(ADD, token(), BODY)
    assert (response.json()["by"], school.rosters[123]) == ("Ada", {456})


def test_any_other_token_adds_nobody(client, school, token):
    for headers in [{}, bearer("a.b.c"), token("1048"), token(expires_in=-99)]:
        assert client.post(ADD, headers, BODY).status_code == 401
    assert school.rosters[123] == set()


def test_the_mapped_users_own_limits_hold(client, token):
    bodies = [BODY.replace(b"123", b"124"), BODY.replace(b"456", b"1"), b"{"]
    assert [client.post(ADD, token(), body).status_code for body in bodies] == [403, 404, 400]


def test_projects_are_for_people_whom_the_gateway_vouches_for(client):
    def projects(user):
        headers = sign(SECRET, "GET", "/portal/projects", client_id="web", user_id=user)
        return client.get("/portal/projects", headers)

    assert projects("ada").json() == {"projects": ["Orbits", "Tides"]}
    assert projects("newcomer").json() == {"projects": []}
    assert projects(None).status_code == 401
    assert client.get("/portal/projects").status_code == 401


def test_the_office_is_for_admins_and_only_the_company_names_them(client, token):
    assert client.get("/portal/office").status_code == 401
    assert outcome(client.get("/portal/office", token(roles=["admin"]))) == (403, "rule_unmet")


def test_a_provisioned_api_key_is_a_way_in(client, school):
    made = school.provision(SignUp(account=Account(id="7"), identity=Identity(), is_new=True))
    assert client.get("/portal/whoami", {"X-Api-Key": made["api_key"]}).json()["user_id"] == "7"
    assert client.get("/portal/whoami", {"X-Api-Key": "guess"}).status_code == 401


def test_a_busy_port_gets_a_clear_message():
    with socket.create_server(("127.0.0.1", 0)) as busy:
        command = [sys.executable, "-m", "demo_app", "--port", str(busy.getsockname()[1])]
        result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=60)
    assert (result.returncode, "make demo PORT=" in result.stderr) == (1, True)
    assert "Traceback" not in result.stderr


@pytest.mark.parametrize("interface", [Interface("asgi")], ids=["asgi"])
def test_a_wrong_password_gets_the_form_again(client):
    response = client.post("/portal/login", {}, b"user=<teacher>&password=guess")
    assert (response.status_code, 'value="&lt;teacher&gt;"' in response.text) == (403, True)
    assert "Back to the tour" in response.text
