"""Chromium walks the demo's tour, as someone who has just run `make demo` would."""

import json
import os
import re
import signal
import socket
import subprocess
import sys

import pytest

from tests.helpers.servers import ROOT
from tests.interop.page_checks import faults_of

pytestmark = pytest.mark.interop


@pytest.fixture
def tour(tmp_path):
    # A background job ignores Ctrl-C, and its children would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    command = [sys.executable, "-m", "demo_app", "--port", "0"]
    variables = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen(
        command, cwd=ROOT, env=variables, stdout=subprocess.PIPE, text=True
    ) as demo:
        try:
            [url] = re.findall(r"http\S+", demo.stdout.readline())
            yield url
        finally:
            demo.send_signal(signal.SIGINT)
    assert (demo.returncode, list(tmp_path.iterdir())) == (0, [])
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", int(url.rpartition(":")[2])))


def test_the_whole_tour(tour, tab):
    def press(name, within=tab):
        with tab.expect_navigation():
            within.locator("a, button").filter(has_text=name).first.click()

    def on_card(card, name):
        tab.goto(tour)
        press(name, tab.locator(f"#{card}"))

    def results(card, name="Try it"):
        on_card(card, name)
        return [json.loads(text) for text in tab.locator(".result").all_inner_texts()]

    def identity():
        return json.loads(tab.locator("#identity").inner_text())

    def with_token(text, button="Try it"):
        tab.goto(tour)
        tab.get_by_label("Personal token").fill(text)
        press(button, tab.locator("#tokens"))
        return json.loads(tab.locator(".result").inner_text())

    def open_inbox():
        tab.goto(f"{tour}/inbox")
        return tab.locator("pre").first

    who, projects = results("gateway")
    assert (who["subject"], projects) == ("ada", {"projects": ["Orbits", "Tides"]})
    who, added = results("service")
    assert (who["user_id"], who["is_service"], added["roster"]) == ("42", True, [456])
    assert [each["status"] for each in results("health")] == ["ok", "ok"]
    refusals = {
        "gateway": "invalid_signature",
        "service": "token_unregistered",
        "oidc": "state_absent",
        "sso": "Invalid or expired token",
        "health": "probe_timestamp",
        "merge": "webhook_signature",
        "rules": "rule_unmet",
        "admin": "admin_required",
    }
    assert {card: results(card, "Tamper")[0]["error"] for card in refusals} == refusals

    on_card("rules", "Open the office")
    press("Bo")
    assert "You are signed in as bo@example.com." in tab.inner_text("main")
    on_card("rules", "Open the office")
    press("Ada")
    assert (tab.url, identity()["roles"]) == (f"{tour}/portal/office", ["admin"])

    on_card("oidc", "Sign in")
    press("Ada")
    ada = identity()["user_id"]
    on_card("sso", "Open that app")
    assert (identity()["issuer"], identity()["email"]) == (f"{tour}/portal", "ada@example.com")
    before, _, after = results("merge")
    assert (before["error"], after["canonical_subject"], after["user_id"]) == (
        "no_user",
        "ada",
        ada,
    )

    tab.goto(f"{tour}/portal/auth/account")
    tab.get_by_text("Make a token").click()
    tab.locator("input[name=name]").fill("laptop")
    press("Make the token")
    token = tab.locator("#token").inner_text()
    assert with_token(token)["user_id"] == ada
    assert with_token(token, "Tamper")["error"] == "token_malformed"
    assert with_token("é, which is no token")["error"] == "no_credentials"
    tab.goto(f"{tour}/portal/auth/account")
    tab.locator("summary").filter(has_text="Revoke").first.click()
    press("Yes, revoke")
    assert with_token(token)["error"] == "token_inactive"

    on_card("admin", "Open admin")
    press("Roster job")
    press("Switch off")
    assert results("service")[0]["error"] == "token_unregistered"

    on_card("social", "Sign in with Google")
    press("Ada")
    assert tab.locator("h1").inner_text() == "Check your mail"
    press("/auth/confirm", open_inbox())
    press("Those are mine")
    tab.goto(f"{tour}/portal/auth/account")
    press("Set up")
    key = tab.locator("#key").inner_text()
    other = tab.context.new_page()
    other.goto(tour)
    other.get_by_label("Second factor key").fill(key)
    other.get_by_role("button", name="Show code").click()
    tab.locator("input[name=code]").fill(other.locator("#code").inner_text())
    press("Turn on")
    recovery_code = tab.locator("li code").first.inner_text()
    on_card("social", "Sign in with Google")
    press("Ada")
    tab.locator("input[name=code]").fill(recovery_code)
    press("Continue", tab.locator("main"))
    assert identity()["user_id"] == ada

    on_card("social", "By mail")
    tab.locator("input[type=email]").fill("new@example.com")
    press("Send code")
    other.goto(f"{tour}/inbox")
    tab.locator("input[name=code]").fill(
        re.search(r"\d{8}", other.locator("pre").first.inner_text())[0]
    )
    press("Sign in", tab.locator("main"))
    assert identity()["email"] == "new@example.com"

    on_card("password", "Log in")
    assert identity()["user_id"] == "teacher"
    on_card("sso", "Open that app")
    assert identity()["email"] == "teacher@example.com"
    assert tab.locator("h1").inner_text() == "Hello, Teacher"
    press("Sign out")
    assert tab.locator("h1").inner_text() == "You are signed out"


def test_the_tours_own_pages_are_accessible_and_fit(tour, tab):
    faults = []

    def press(name, within="main"):
        with tab.expect_navigation():
            tab.locator(within).locator("a, button").filter(has_text=name).first.click()

    def look(name, has):
        tab.locator(has).first.wait_for()
        faults.extend(faults_of(tab, name))

    tab.goto(f"{tour}/inbox")
    look("empty inbox", "text=No mail yet")
    tab.goto(tour)
    press("Try it", "#gateway")
    look("admitted", ".good")
    press("Tamper", "#gateway")
    look("refused", ".bad")
    press("Sign in", "#oidc")
    press("Ada")
    look("identity", "#identity")
    tab.goto(tour)
    press("Sign in with Google", "#social")
    press("Ada")
    tab.goto(f"{tour}/inbox")
    look("inbox", "pre a")
    assert not faults, "\n".join(faults)
