"""Whatever is listed here is kept working in every later release."""

import importlib
import subprocess
import sys

import pytest

MIDDLEWARES = (
    "AuthMiddleware BearerMiddleware GatewayMiddleware HealthMiddleware RequireAuthMiddleware "
    "SSOMiddleware"
)
DECORATORS = "login_required person_required scopes_required service_required"
EXPORTS = {
    "authmw": (
        "Account AuditEvent ConfigurationError Directory Error Identity Invalid Refused Request "
        "Settings SignUp Unavailable WebhookEvent get_identity"
    ),
    "authmw.asgi": MIDDLEWARES,
    "authmw.wsgi": MIDDLEWARES,
    "authmw.gateway": "LOGOUT_PATH sign",
    "authmw.integrations.django": DECORATORS,
    "authmw.integrations.flask": DECORATORS,
    "authmw.integrations.fastapi": "Person Service SignedIn person service signed_in",
    "authmw.integrations.httpx": "GatewayAuth",
    "authmw.manage": (
        "Accounts Activity Link ProviderState Providers ServiceAccount ServiceAccounts "
        "SessionInfo reconcile"
    ),
    "authmw.redaction": "RedactingFilter before_send",
    "authmw.signup": "SignUpError sign_up",
    "authmw.testing": "Caller Issuer LocalProvider gateway_headers sign_in_as",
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
