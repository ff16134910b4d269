"""Whatever is listed here is kept working in every later release."""

import importlib
import subprocess
import sys

import pytest

MIDDLEWARES = (
    "AuthMiddleware BearerMiddleware GatewayMiddleware HealthMiddleware RequireAuthMiddleware"
)
DECORATORS = "login_required person_required scopes_required service_required"
EXPORTS = {
    "authmw": "ConfigurationError Error Identity Refused Request Settings Unavailable get_identity",
    "authmw.asgi": MIDDLEWARES,
    "authmw.wsgi": MIDDLEWARES,
    "authmw.gateway": "LOGOUT_PATH sign",
    "authmw.integrations.django": DECORATORS,
    "authmw.integrations.flask": DECORATORS,
    "authmw.integrations.fastapi": "Person Service SignedIn person service signed_in",
    "authmw.integrations.httpx": "GatewayAuth",
    "authmw.testing": "Caller Issuer gateway_headers sign_in_as",
}


@pytest.mark.parametrize("name", EXPORTS)
def test_exported_names(name):
    module = importlib.import_module(name)
    assert module.__all__ == EXPORTS[name].split()
    assert all(hasattr(module, each) for each in module.__all__)


def test_the_middlewares_import_no_framework_database_or_templates():
    code = "import sys, authmw.asgi, authmw.wsgi; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"django", "fastapi", "flask", "jinja2", "pytest", "sqlalchemy"} & set(loaded)
