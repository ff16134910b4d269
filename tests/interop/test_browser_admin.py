"""An admin grants and revokes access in Chromium, and every worker follows."""

import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor

import pytest

from authmw.testing import LocalProvider
from tests.helpers.clients import bearer
from tests.interop.steps import MEMORY, fill, identity, pick, press, sees

pytestmark = pytest.mark.interop


@pytest.fixture(scope="module")
def app(start_app, issuer):
    with LocalProvider() as provider:
        yield start_app(
            workers=2,
            providers={"local": provider.settings(label="Local")},
            issuers={"jobs": issuer.settings(registered_only=True)},
            admin={"emails": ["ada@example.com"]},
        )


def sign_in(tab, app, sub, path):
    tab.goto(app.url + path)
    pick(tab, "Local", sub)


def statuses(app, token):
    """What each of the two workers answers, once it has had its time to notice a change."""
    time.sleep(MEMORY)
    seen, deadline = defaultdict(set), time.monotonic() + 60
    with ThreadPoolExecutor(8) as pool:
        while len(seen) < 2:
            assert time.monotonic() < deadline, "One worker took every request."
            for reply in pool.map(lambda _: app.request("GET", "/", bearer(token)), range(16)):
                seen[reply.headers["worker"]].add(reply.status_code)
    return list(seen.values())


def test_a_service_account_works_on_both_workers_until_it_is_switched_off(tab, app, issuer):
    token = issuer.token("1047")
    assert statuses(app, token) == [{401}, {401}]
    sign_in(tab, app, "ada", "/auth/admin")
    press(tab, "Service accounts")
    press(tab, "New service account")
    for label, value in {"Name": "Nightly export", "Subject": "1047", "User id": "42"}.items():
        fill(tab, label, value)
    press(tab, "Save")
    press(tab, "Save it anyway")
    assert tab.inner_text("#state") == "On"
    assert statuses(app, token) == [{200}, {200}]
    assert app.request("GET", "/auth/me", bearer(token)).json()["user_id"] == "42"
    press(tab, "Switch off")
    assert tab.inner_text("#state") == "Off"
    assert statuses(app, token) == [{401}, {401}]


def test_someone_else_has_no_access_and_is_signed_out_when_disabled(tab, new_tab, app):
    other = new_tab()
    sign_in(other, app, "bo", "/auth/admin")
    assert other.inner_text("#reason") == "admin_required"
    other.get_by_role("link", name="Use another account").wait_for()
    other.goto(app.url)
    assert identity(other)["subject"] == "bo"
    sign_in(tab, app, "ada", "/auth/admin")
    press(tab, "bo@example.com")
    press(tab, "Disable")
    time.sleep(MEMORY)
    other.reload()
    sees(other, "Sign in")
    pick(other, "Local", "bo")
    assert other.inner_text("#reason") == "account_disabled"


def test_an_admin_deletes_someone_and_signs_everyone_out(tab, new_tab, app):
    other = new_tab()
    sign_in(other, app, "eve", "/")
    user_id = identity(other)["user_id"]
    sign_in(tab, app, "ada", "/auth/admin")
    press(tab, user_id)
    tab.get_by_text("Delete the account", exact=True).click()
    press(tab, "Yes, delete the account")
    assert tab.inner_text("#state") == "Deleted"
    press(tab, "People")
    tab.get_by_text("Sign everyone out", exact=True).click()
    press(tab, "Yes, sign everyone out")
    sees(tab, "Sign in")
    assert tab.inner_text("#notice") == "Everyone is signed out."
