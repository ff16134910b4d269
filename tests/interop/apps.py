"""Starts the site of served.py, and the servers that it talks to."""

import contextlib
import json
import re
import sys
import tempfile
import time
from pathlib import Path

from tests.helpers.clients import SECRET, make_settings
from tests.helpers.mail import MailServer
from tests.helpers.servers import PYTHONPATH, Server, free_port, running

HERE = Path(__file__).parent
COMMANDS = {
    # Threads, since a connection that Chromium opens ahead of need would hold a sync worker.
    "gunicorn": "--bind 127.0.0.1:{port} --threads 8 --no-control-socket {module}:wsgi_app",
    "uvicorn": "--port {port} --timeout-worker-healthcheck 60 {module}:asgi_app",
}


@contextlib.contextmanager
def serving_app(name, *, port=None, workers=1, module="served", **values):
    """At localhost, so that to a browser the providers at 127.0.0.1 are another site."""
    port = port or free_port()
    arguments = COMMANDS[name].format(port=port, module=f"tests.interop.{module}").split()
    command = [sys.executable, "-m", name, "--workers", str(workers), *arguments]
    with tempfile.TemporaryDirectory() as folder:
        values = {
            "base_url": f"http://localhost:{port}",
            "secret_key": SECRET,
            "database_url": f"sqlite:///{folder}/authmw.db",
            "debug": True,
        } | values
        variables = {"SITE_SETTINGS": json.dumps(values), "PYTHONPATH": PYTHONPATH}
        with running(command, port, variables, folder) as output:
            app = Server(name, port, output)
            app.url, app.settings = values["base_url"], make_settings(**values)
            yield app
            assert "Traceback" not in output(), output()


@contextlib.contextmanager
def certified_provider(*app_ports):
    """Yields its URL. It knows a client for the app on each port, with the id web-PORT."""
    port = free_port()
    with running(["node", "provider.js", *map(str, (port, *app_ports))], port, cwd=HERE):
        yield f"http://127.0.0.1:{port}"


class Inbox(MailServer):
    """A mail server whose mails are each read once, in order."""

    _read = 0

    def link_for(self, to):
        return self._find(to, r"http://\S+")

    def code_for(self, to):
        return self._find(to, r"\b\d{8}\b")

    def _find(self, to, pattern):
        deadline = time.monotonic() + 30
        while len(self.messages) <= self._read:
            assert time.monotonic() < deadline, f"No mail came for {to}."
            time.sleep(0.05)
        message, self._read = self.messages[self._read], self._read + 1
        assert message.recipients == [to]
        [found] = re.findall(pattern, message.get_content())
        return found
