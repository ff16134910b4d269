"""The package as a user gets it: in a new environment, away from the checkout."""

import shutil
import subprocess
import sys

import pytest

from tests.support.servers import ROOT

pytestmark = pytest.mark.interop

PROGRAM = """
import importlib.resources
from werkzeug.test import Client
from werkzeug.wrappers import Response
import authmw, authmw.asgi, authmw.testing, authmw.wsgi

def app(environ, start_response):
    return Response(authmw.get_identity(environ).subject)(environ, start_response)

issuer = authmw.testing.Issuer()
client = Client(authmw.wsgi.AuthMiddleware(app, authmw.Settings(issuers={"t": issuer.settings()})))
print(client.get("/", headers={"Authorization": f"Bearer {issuer.token('ada')}"}).text)
print(client.get("/").status_code)
print((importlib.resources.files(authmw) / "py.typed").is_file())
"""


def run(*command, cwd=None):
    return subprocess.check_output([str(part) for part in command], cwd=cwd, text=True)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_verifies_a_request(tmp_path, source):
    # A copy, so that the test sees today's files whether or not they are committed.
    project = tmp_path / "project"
    shutil.copytree(ROOT / "src", project / "src")
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, project)
    if source == "wheel":
        run(sys.executable, "-m", "build", project)
        [requirement] = project.glob("dist/*.whl")
    else:
        author = ["-c", "user.name=test", "-c", "user.email=test@example.com"]
        for arguments in (["init"], ["add", "."], [*author, "commit", "-m", "Copy"]):
            run("git", *arguments, cwd=project)
        requirement = f"git+{project.as_uri()}"
    run(sys.executable, "-m", "venv", "venv")
    run("venv/bin/python", "-m", "pip", "install", "--quiet", requirement)
    assert run("venv/bin/python", "-c", PROGRAM).split() == ["ada", "401", "True"]
