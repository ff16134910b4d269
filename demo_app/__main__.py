"""Serves both apps on loopback, and prints requests to try."""

import argparse
import contextlib
import hashlib
import logging
import secrets
import socket
import sys
import threading

import uvicorn
from werkzeug.serving import make_server

from authmw.testing import Issuer
from demo_app import asgi, wsgi
from demo_app.config import SERVICE_ACCOUNT, make_settings
from demo_app.school import School

TOUR = """\
Starlette (ASGI) is on {asgi}, and Flask (WSGI) on {wsgi}.
Paste these into another terminal. Ctrl-C stops the demo.

URL={asgi}

# A probe needs no proof. Everything else does.
curl -s $URL/healthz; echo
curl -s $URL/projects; echo

# A request signed as the gateway signs it. The signature lasts 30 seconds.
TS=$(date +%s)
SIG=$(printf "GET|$TS|web-app|ada|/projects|{empty}" \\
  | openssl dgst -sha256 -hmac {secret} | sed 's/.* //')
curl -s $URL/projects -H "X-Gateway-Timestamp: $TS" -H "X-Gateway-Signature: $SIG" \\
  -H "X-Client-Id: web-app" -H "X-User-Id: ada"; echo

# The same signature, for someone else.
curl -s $URL/projects -H "X-Gateway-Timestamp: $TS" -H "X-Gateway-Signature: $SIG" \\
  -H "X-Client-Id: web-app" -H "X-User-Id: eve"; echo

# A service account's token. It acts as the user that the settings map it to.
TOKEN={token}
curl -s $URL/api/v1/students/add_to_class -H "Authorization: Bearer $TOKEN" \\
  -H "Content-Type: application/json" -d '{{"clazz_id": 123, "student_id": 456}}'; echo
"""


def listen(port: int) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", port))
    except (OSError, OverflowError) as error:
        sys.exit(f"Cannot listen on port {port}: {error}\nChoose another: make demo PORT=8100")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m demo_app", description=__doc__)
    parser.add_argument("--port", type=int, default=8000, help="and the next one; 0 for any")
    port = parser.parse_args().port
    sockets = listen(port), listen(port and port + 1)
    asgi_url, wsgi_url = (f"http://127.0.0.1:{each.getsockname()[1]}" for each in sockets)

    logging.basicConfig(level=logging.INFO, format="%(levelname)s %(message)s")
    logging.getLogger("werkzeug").setLevel(logging.WARNING)
    school, issuer, secret = School(), Issuer(algorithm="RS256"), secrets.token_hex(16)
    settings = make_settings(school, issuer, secret)
    token = issuer.token(SERVICE_ACCOUNT, expires_in=24 * 3600)
    empty = hashlib.sha256().hexdigest()
    print(TOUR.format(asgi=asgi_url, wsgi=wsgi_url, secret=secret, token=token, empty=empty))
    sys.stdout.flush()

    flask = wsgi.create_app(settings, school)
    server = make_server("127.0.0.1", 0, flask, threaded=True, fd=sockets[1].fileno())
    threading.Thread(target=server.serve_forever, daemon=True).start()
    config = uvicorn.Config(asgi.create_app(settings, school), log_level="warning")
    with contextlib.suppress(KeyboardInterrupt):
        uvicorn.Server(config).run([sockets[0]])


if __name__ == "__main__":
    main()
