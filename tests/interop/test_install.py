"""The package as a user gets it: in a new environment, away from the checkout."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.helpers.manual import block
from tests.helpers.mcp import call_tool
from tests.helpers.servers import ROOT, free_port, running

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
SIGN_IN = """
import httpx
import authmw, authmw.wsgi

app = authmw.wsgi.AuthMiddleware(None, authmw.Settings())
mounts = {"http://127.0.0.1:8000": httpx.WSGITransport(app)}
client = httpx.Client(mounts=mounts, follow_redirects=True, trust_env=False)
login = client.get("http://127.0.0.1:8000/auth/login").text
print("Continue with the local provider" in login)
picker = client.get("http://127.0.0.1:8000/auth/dev/start?next=/auth/me")
print("ada@example.com" in picker.text)
print(client.post(picker.url, data={"sub": "ada"}).json()["email"])
"""


def run(*command, cwd=None):
    return subprocess.check_output([str(part) for part in command], cwd=cwd, text=True)


def install(tmp_path, source, *others):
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
    run("venv/bin/python", "-m", "pip", "install", "--quiet", requirement, *others)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_verifies_a_request_and_signs_someone_in(tmp_path, monkeypatch, source):
    install(tmp_path, source)
    assert run("venv/bin/python", "-c", PROGRAM).split() == ["ada", "401", "True"]

    # This needs the command, both sets of templates, and the migrations.
    port = free_port()
    run("venv/bin/authmw", "init", "dev")
    monkeypatch.setenv("AUTHMW_PROVIDERS__DEV__URL", f"http://127.0.0.1:{port}")
    with running(["venv/bin/authmw", "dev", "--port", str(port)], port, cwd=tmp_path):
        assert run("venv/bin/python", "-c", SIGN_IN).split() == ["True", "True", "ada@example.com"]
        report = run("venv/bin/authmw", "check")
        assert f"ok   database: SQLite at {tmp_path}/authmw.db is at schema 7" in report


def test_the_manuals_mcp_client_calls_a_tool_of_an_installed_copy(tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    install(tmp_path, "wheel", "mcp", "uvicorn")
    port, dev_port = free_port(), free_port()
    run("venv/bin/authmw", "init", "mcp", "--base-url", url := f"http://127.0.0.1:{port}")
    monkeypatch.setenv("AUTHMW_ISSUERS__DEV__ISSUER", f"http://127.0.0.1:{dev_port}")
    Path("server.py").write_text(block("mcp.md", "def greet"))
    with (
        running(["venv/bin/authmw", "dev", "--port", str(dev_port)], dev_port, cwd=tmp_path),
        running(["venv/bin/uvicorn", "server:app", "--port", str(port)], port, cwd=tmp_path),
    ):
        assert call_tool("venv/bin/python", url) == "Hello, Ada!\n"
        assert "ok   issuers.dev" in run("venv/bin/authmw", "check")
