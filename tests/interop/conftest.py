import contextlib
import shutil
from urllib.parse import urlsplit

import pytest

from tests.interop.apps import serving_app

LOOPBACK = ("127.0.0.1", "localhost")
OFF_THE_NETWORK = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
]
REPORT_VIOLATIONS = """addEventListener("securitypolicyviolation", (event) =>
    console.error(`CSP: ${event.violatedDirective} blocked ${event.blockedURI}`))"""


# Not for the session: Playwright keeps an event loop running in this thread, and while it does,
# no other test can start one.
@pytest.fixture(scope="module")
def chromium():
    # Imported here, since `make test` collects this folder without it.
    from playwright.sync_api import expect, sync_playwright

    found = [*filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))]
    assert found, "Chromium is not on PATH. `make interop` installs it."
    expect.set_options(timeout=30_000)
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=found[0], args=OFF_THE_NETWORK) as browser,
    ):
        yield browser


class Complaints(list):
    """Console errors, CSP violations, uncaught exceptions, and requests that leave loopback."""

    def __init__(self):
        super().__init__()
        self._documents = set()

    def watch(self, context):
        context.add_init_script(REPORT_VIOLATIONS)
        context.on("request", self._request)
        context.on("console", self._console)
        context.on("weberror", lambda error: self.append(str(error.error)))

    def _request(self, request):
        if request.is_navigation_request():
            self._documents.add(request.url)
        if urlsplit(request.url).hostname not in (*LOOPBACK, None):
            self.append(f"A request to {request.url}")

    def _console(self, message):
        url = message.location["url"]
        # Chromium logs the status of a page that refuses someone, which is no fault of the page.
        is_refusal = url in self._documents and "responded with a status of 4" in message.text
        if message.type == "error" and not is_refusal:
            self.append(f"{url}: {message.text}")


@pytest.fixture
def complaints():
    """Any that are left at the end fail the test."""
    found = Complaints()
    yield found
    assert found == []


@pytest.fixture
def new_tab(chromium, complaints):
    """Makes a page with cookies of its own, as in another person's browser."""
    with contextlib.ExitStack() as contexts:

        def make(**options):
            context = contexts.enter_context(chromium.new_context(**options))
            complaints.watch(context)
            return context.new_page()

        yield make


@pytest.fixture
def tab(new_tab):
    return new_tab()


@pytest.fixture(scope="module", params=["gunicorn", "uvicorn"])
def start_app(request):
    """Starts a server for the rest of the module, given the settings' keywords."""
    with contextlib.ExitStack() as servers:
        yield lambda **values: servers.enter_context(serving_app(request.param, **values))
