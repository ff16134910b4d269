"""A feature that is off is not imported."""

import subprocess
import sys

import pytest

from tests.helpers.clients import SECRET

SCRIPT = """
import sys, authmw, authmw.asgi
authmw.asgi.AuthMiddleware(None, authmw.Settings(_isolated=True, health={{}}, **{sections}))
print(*sys.modules)
"""
FOR_SESSIONS = {"alembic", "itsdangerous", "jinja2", "pyotp", "segno", "sqlalchemy"}
AT_FIRST_USE = {"httpx", "jwt", "werkzeug"}
FOR_TOKENS = {"cachetools"}
FRAMEWORKS = {"django", "fastapi", "flask", "mcp", "starlette.applications"}


@pytest.mark.parametrize(
    ("sections", "unused"),
    [
        ({"gateway": {"secret": SECRET}}, FOR_SESSIONS | FOR_TOKENS),
        (
            {"issuers": {"api": {"issuer": "https://id.test", "audience": "api"}}},
            FOR_SESSIONS | {"authmw.gateway"},
        ),
    ],
    ids=["a gateway", "an issuer"],
)
def test_the_middleware_loads_no_library_that_its_settings_do_not_need(sections, unused):
    command = [sys.executable, "-c", SCRIPT.format(sections=sections)]
    loaded = set(subprocess.check_output(command, text=True).split())
    assert loaded & (unused | AT_FIRST_USE | FRAMEWORKS) == set()
