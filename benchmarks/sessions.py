"""A known session, beside Starlette's signed cookie."""

import base64
import json
import secrets
import tempfile
from typing import Any

from itsdangerous import TimestampSigner
from starlette.middleware.sessions import SessionMiddleware
from werkzeug.wrappers import Response

from authmw import Settings, wsgi
from authmw.manage import Accounts
from benchmarks.harness import Headers, added, asgi_app, compare, environ_for, time_asgi

SECRET = secrets.token_hex(32)


def session_settings(database: str, **more: Any) -> Settings:
    usual: dict[str, Any] = {"base_url": "https://app.test", "secret_key": SECRET, "sessions": {}}
    return Settings(_isolated=True, database_url=f"sqlite:///{database}", **usual | more)


def sign_in(settings: Settings, user_id: str) -> Headers:
    response = Response()

    def login(environ: Any, start_response: Any) -> list[bytes]:
        Accounts(settings).start_session(environ, response, user_id, email=f"{user_id}@example.com")
        return []

    wsgi.SSOMiddleware(login, settings)(environ_for({}), lambda *_: print)
    return {"Cookie": "theme=dark; " + response.headers["Set-Cookie"].partition(";")[0]}


def main() -> None:
    content = json.dumps({"user_id": "ada", "email": "ada@example.com"}).encode()
    signed = TimestampSigner(SECRET).sign(base64.b64encode(content)).decode()
    theirs = [{"Cookie": f"theme=dark; session={signed}"}] * 3000
    peer = SessionMiddleware(asgi_app, SECRET)
    with tempfile.TemporaryDirectory() as folder:
        settings = session_settings(f"{folder}/bench.db")
        ours = [sign_in(settings, "ada")] * 3000
        rival = {
            "Starlette's SessionMiddleware adds": lambda: (
                time_asgi(peer, theirs) - time_asgi(asgi_app, theirs)
            )
        }
        compare("A known session", added(settings, lambda: ours) | rival)
