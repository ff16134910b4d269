"""Every page, wide and narrow, light and dark. SCREENSHOTS=FOLDER keeps a picture of each."""

import os
from pathlib import Path
from urllib.parse import urlencode

import pyotp
import pytest

from authmw.manage import Accounts, Providers, ServiceAccounts, Tokens
from authmw.testing import LocalProvider
from tests.interop.apps import Inbox, serving_app
from tests.interop.page_checks import SIZES, faults_of
from tests.interop.steps import enrol, fill, person, pick, press, sees

pytestmark = pytest.mark.interop

MARKUP = '<img src=x onerror="alert(1)"> & <b>Sons</b>'
NAME = f"{MARKUP} {'Wolfeschlegel' * 6}"
EMAIL = f"{'a.very.long.name.' * 3}x@{'department.' * 4}example.com"
RIGHT_TO_LEFT = "عبد الرحمن بن محمد (المالية) 42!"
WORK = f"<b>Work</b> {'Bundesanstalt' * 3}"


@pytest.fixture(scope="module")
def inbox():
    with Inbox() as running:
        yield running


@pytest.fixture(scope="module")
def app(inbox, issuer):
    """One server is enough, since both interfaces render the same templates."""
    people = [person("root"), person("long", name=NAME, email=EMAIL), person("bo", name=NAME)]
    people.append(person("cy"))
    with (
        LocalProvider(people) as google,
        LocalProvider(people) as work,
        serving_app(
            "uvicorn",
            providers={
                "google": google.settings(kind="google"),
                "work": work.settings(label=WORK),
                "email": {},
            },
            issuers={"jobs": issuer.settings(registered_only=True)},
            mail=inbox.settings(),
            sign_in={"app_name": "Acme Reports", "fields": {"team": "Team"}},
            admin={"emails": ["root@example.com"]},
        ) as running,
    ):
        yield running


def photograph(tab, name, folder):
    for size, viewport in SIZES.items():
        tab.set_viewport_size(viewport)
        for scheme in ("light", "dark"):
            tab.emulate_media(color_scheme=scheme)
            path = Path(folder, f"{name}.{size}.{scheme}.png")
            tab.screenshot(path=path, full_page=True, caret="initial")


@pytest.fixture
def faults():
    return []


@pytest.fixture
def look(tab, faults):
    def at(name, title):
        sees(tab, title)
        faults.extend(faults_of(tab, name))
        if folder := os.environ.get("SCREENSHOTS"):
            photograph(tab, name, folder)

    return at


def complete(tab):
    fill(tab, "Team", NAME)
    press(tab, "Create account")


def test_the_pages_of_signing_in_and_out_are_accessible_and_fit(tab, app, look, faults):
    tab.goto(f"{app.url}/auth/account")
    look("sign-in", "Sign in")
    press(tab, "Continue with Google")
    look("local-provider", "Who will you be?")
    press(tab, "Cancel")
    look("error", "Sign-in did not finish")
    press(tab, "Back to sign-in")
    pick(tab, "Google", "bo")
    look("completion", "A few more details")
    complete(tab)
    look("account", "Your account")
    press(tab, "Set up")
    look("enrol", "Set up a second factor")
    press(tab, "Cancel")
    enrol(tab)
    look("recovery-codes", "Save your recovery codes")
    press(tab, "I have saved them")
    look("account-enrolled", "Your account")
    for summary in tab.locator("summary").all():
        summary.click()
    look("account-confirming", "Your account")
    tab.goto(f"{app.url}/auth/logout")
    look("sign-out", "Sign out?")
    press(tab, "Sign out")
    look("signed-out", "You are signed out")
    press(tab, "Sign in again")
    with tab.expect_navigation():
        tab.evaluate("""document.body.appendChild(Object.assign(
            document.createElement("form"), {method: "post", action: "/save"})).submit()""")
    look("form-not-sent", "Sign in")
    pick(tab, "Google", "bo")
    fill(tab, "code", "wrong")
    press(tab, "Sign in")
    look("second-factor", "Enter your code")
    assert not faults, "\n".join(faults)


def test_the_pages_around_mail_are_accessible_and_fit(tab, app, inbox, look, faults):
    tab.goto(app.url)
    pick(tab, "Google", "long")
    complete(tab)
    tab.goto(f"{app.url}/auth/login?fresh=1")
    pick(tab, WORK, "long")
    look("mailed", "Check your mail")
    tab.goto(inbox.link_for(EMAIL))
    look("confirm", f"Link {WORK}?")
    press(tab, "Link it, and suspend those")
    look("linked", "Linked")
    tab.goto(f"{app.url}/auth/email/start?next=/auth/account")
    look("mail-email", "Sign in by email")
    fill(tab, "Email address", EMAIL)
    press(tab, "Send code")
    look("mail-code", "Check your mail")
    fill(tab, "code", "wrong")
    press(tab, "Sign in")
    look("mail-code-wrong", "Check your mail")
    fill(tab, "code", inbox.code_for(EMAIL))
    press(tab, "Sign in")
    look("account-suspended", "Your account")
    assert not faults, "\n".join(faults)


def test_the_pages_that_ask_for_more_are_accessible_and_fit(tab, app, inbox, look, faults):
    tab.goto(app.url)
    pick(tab, WORK, "cy")
    complete(tab)
    tab.goto(f"{app.url}/auth/step-up?max_age=1&unsent=1")
    look("step-up-form", "Sign in again, then send it again")
    tab.goto(f"{app.url}/auth/email/start")
    fill(tab, "Email address", "cy@example.com")
    press(tab, "Send code")
    fill(tab, "code", inbox.code_for("cy@example.com"))
    press(tab, "Sign in")
    look("earlier", "Are these yours?")
    tab.get_by_role("button").first.click()
    tab.wait_for_load_state()
    tab.goto(f"{app.url}/auth/step-up?acr_values=phr")
    look("step-up-failed", "That sign-in is not enough")
    assert not faults, "\n".join(faults)


def test_the_admin_pages_are_accessible_and_fit(tab, app, inbox, issuer, look, faults):
    clients = ServiceAccounts(app.settings)
    for number in range(25):
        clients.add(name=f"Job {number}", issuer=issuer.issuer, subject=f"{number}", user_id="42")
    tab.goto(f"{app.url}/auth/google/callback?state=lost")
    tab.goto(f"{app.url}/auth/admin")
    pick(tab, "Google", "root")
    complete(tab)
    fill(tab, "Email address", f"new.{EMAIL}")
    press(tab, "Invite")
    invitation = inbox.link_for(f"new.{EMAIL}")
    look("admin-people", "People")
    press(tab, "root@example.com")
    look("admin-person", "root")
    tab.get_by_text("Give it another email").click()
    fill(tab, "New email", f"new.{EMAIL}")
    press(tab, "Change the email")
    look("admin-confirm-lockout", "Are you sure?")
    press(tab, "Do it anyway")
    assert tab.get_by_text("Another account has this email.").is_visible()
    tab.get_by_text("Add a way to sign in").click()
    look("admin-person-forms", "root")
    press(tab, "Service accounts")
    press(tab, "New service account")
    for label, value in {"Name": NAME, "Subject": "1", "User id": "7", "Email": EMAIL}.items():
        fill(tab, label, value)
    press(tab, "Save")
    look("admin-confirm-unknown-id", "Are you sure?")
    press(tab, "Save it anyway")
    look("admin-client-error", "New service account")
    fill(tab, "Subject", f"repo:{'organisation/' * 8}:ref:refs/heads/main")
    press(tab, "Save")
    press(tab, "Save it anyway")
    look("admin-client", NAME)
    press(tab, "Service accounts")
    look("admin-clients", "Service accounts")
    press(tab, "Providers")
    look("admin-providers", "Providers")
    press(tab, "Record")
    look("admin-record", "The record")
    tab.goto(invitation)
    look("invitation", "You are invited")
    assert not faults, "\n".join(faults)


def test_each_state_on_the_admin_pages_is_accessible_and_fits(tab, new_tab, issuer, look, faults):
    people = [person("root"), person("kim", name=RIGHT_TO_LEFT)]
    people.append(person(MARKUP, email="kim@example.com"))
    with (
        LocalProvider(people) as google,
        serving_app(
            "uvicorn",
            providers={"google": google.settings(kind="google")},
            issuers={"jobs": issuer.settings(registered_only=True)},
            sign_in={"app_name": "Acme Reports"},
            admin={"emails": ["root@example.com"]},
            tokens={},
        ) as app,
    ):
        accounts, admin = Accounts(app.settings), f"{app.url}/auth/admin"
        for number in (1, 2):  # The second sign-in puts Kim's email in dispute.
            (other := new_tab()).goto(app.url)
            press(other, "Continue with Google")
            with other.expect_navigation():
                other.locator("button[name=sub]").nth(number).click()
        tab.goto(admin)
        pick(tab, "Google", "root")
        fill(tab, "Email address", EMAIL)
        tab.get_by_label("Name (optional)").fill(NAME)
        press(tab, "Invite")
        Providers(app.settings).switch("google", on=False)
        tab.get_by_text("Sign everyone out", exact=True).click()
        look("admin-people-link", "People")
        fill(tab, "Email address", EMAIL)
        press(tab, "Invite")
        look("admin-confirm-invitation", "Are you sure?")
        press(tab, "Cancel")
        tab.get_by_label("Show").select_option("invited")
        press(tab, "Search")
        press(tab, EMAIL)
        tab.get_by_text("Delete the account", exact=True).click()
        look("admin-person-invited", NAME)
        press(tab, "Yes, delete the account")
        look("admin-person-deleted", tab.url.rpartition("=")[2])
        tab.goto(f"{admin}/people")
        look("admin-people-states", "People")
        press(tab, "kim@example.com")
        tab.get_by_text("Unlink", exact=True).click()
        look("admin-person-no-way-in", RIGHT_TO_LEFT)
        press(tab, "Disable")
        look("admin-person-disabled", RIGHT_TO_LEFT)
        kim = accounts.find("kim@example.com").id
        made = ServiceAccounts(app.settings).add(RIGHT_TO_LEFT, "1047", kim)
        tab.goto(f"{admin}/client?id={made.id}")
        tab.get_by_text("Delete the service account", exact=True).click()
        look("admin-client-refused", RIGHT_TO_LEFT)
        tab.goto(f"{admin}/people?{urlencode({'q': MARKUP + '!'})}")
        tab.get_by_text("Is it a user id").click()
        look("admin-people-none", "People")
    assert not faults, "\n".join(faults)


def test_the_pages_of_personal_tokens_are_accessible_and_fit(tab, look, faults):
    with (
        LocalProvider([person("root")]) as google,
        serving_app(
            "uvicorn",
            providers={"google": google.settings(kind="google")},
            sign_in={"app_name": "Acme Reports"},
            admin={"emails": ["root@example.com"]},
            tokens={"scopes": ["reports:read", "reports:write"]},
        ) as app,
    ):
        tab.goto(f"{app.url}/auth/account")
        pick(tab, "Google", "root")
        Tokens(app.settings).create("root@example.com", "Laptop")
        tab.get_by_text("Make a token").click()
        fill(tab, "Name", NAME[:100])
        tab.get_by_label("Read-only").check()
        tab.get_by_label("reports:read").check()
        press(tab, "Make the token")
        look("token", "Copy your new token")
        press(tab, "I have copied it")
        tab.get_by_text("Make a token").click()
        look("account-tokens", "Your account")
        asked = {"redirect_uri": "http://127.0.0.1:1/", "state": "s", "code_challenge": "c" * 43}
        tab.goto(f"{app.url}/auth/token/authorize?{urlencode(asked)}&code_challenge_method=S256")
        look("token-approval", "Give a program a token?")
        tab.goto(f"{app.url}/auth/admin")
        press(tab, "root@example.com")
        look("admin-person-tokens", "root")
    assert not faults, "\n".join(faults)


def test_the_pages_of_required_enrolment_and_rules_are_accessible_and_fit(tab, look, faults):
    with (
        LocalProvider([person("long", name=NAME, email=EMAIL)]) as google,
        serving_app(
            "uvicorn",
            providers={"google": google.settings(kind="google", roles_claim="roles")},
            sign_in={"app_name": "Acme Reports", "require_second_factor": True},
            rules={"staff": {"roles": "staff"}},
        ) as app,
    ):
        tab.goto(app.url)
        pick(tab, "Google", "long")
        look("enrol-at-sign-in", "Set up a second factor")
        fill(tab, "code", pyotp.TOTP(tab.inner_text("#key")).now())
        press(tab, "Turn on")
        press(tab, "I have saved them")
        look("rule-unmet", "No access")
        press(tab, "Use another account")
        look("another-account", "Sign in")
    assert not faults, "\n".join(faults)


def test_the_page_that_turbo_is_told_to_reload_is_accessible_and_fits(tab, app, look, faults):
    tab.set_extra_http_headers({"X-Turbo-Request-Id": "1"})
    tab.goto(f"{app.url}/auth/login")
    look("reload", "One moment")
    assert not faults, "\n".join(faults)


def test_text_that_is_too_faint_only_in_the_dark_is_noticed(tab, app):
    tab.goto(f"{app.url}/auth/login")
    tab.evaluate("document.querySelector('h1').style.color = '#222'")
    assert [fault.split(": ")[1] for fault in faults_of(tab, "faint")] == ["color-contrast"] * 2


def test_a_script_put_into_a_page_is_blocked_and_noticed(tab, app, complaints):
    tab.goto(f"{app.url}/auth/login")
    with tab.expect_console_message(lambda message: message.text.startswith("CSP:")):
        tab.evaluate("""document.body.append(
            Object.assign(document.createElement("script"), {text: "window.ran = true"}))""")
    assert tab.evaluate("window.ran") is None
    assert any("script-src" in complaint for complaint in complaints)
    complaints.clear()
