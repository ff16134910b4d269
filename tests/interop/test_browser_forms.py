"""Every form that we serve is double-clicked, reloaded and gone back to, in Chromium."""

import re
from pathlib import Path
from urllib.parse import urlencode

import pyotp
import pytest

import authmw
from authmw.manage import Accounts, Tokens
from authmw.parts import parts_of
from authmw.testing import LocalProvider
from tests.interop.apps import Inbox, serving_app
from tests.interop.impatient import Impatient
from tests.interop.steps import fill, identity, next_code, person, pick, press

pytestmark = pytest.mark.interop

KIM, LEE = "kim@example.com", "lee@example.com"
ACCOUNT = "Your account"


@pytest.fixture
def inbox():
    with Inbox() as running:
        yield running


@pytest.fixture
def app(inbox, issuer):
    people = [person("root"), person("kim"), person("lee")]
    with (
        LocalProvider(people) as google,
        LocalProvider(people) as work,
        serving_app(
            "uvicorn",
            workers=2,
            providers={
                "google": google.settings(kind="google"),
                "company": work.settings(label="Work"),
                "email": {},
            },
            issuers={"jobs": issuer.settings(registered_only=True)},
            mail=inbox.settings(),
            tokens={},
            public_paths=["/public/*", "/scripts/*"],
            sign_in={"fields": {"team": "Team"}},
            admin={"emails": ["root@example.com"]},
            limits={"mails_per_hour": 20},
        ) as running,
    ):
        yield running


def reveal(tab, text):
    """Opens a button that first says what will follow."""
    tab.locator("summary", has_text=text).first.click()


def signs_up_and_links(kim, app, inbox):
    tab = kim.tab
    tab.goto(f"{app.url}/auth/account")
    pick(tab, "Google", "kim")
    fill(tab, "Team", "Design")
    kim.send("Create account", ACCOUNT)
    kim.send("Link Work", "Who will you be?")
    press(tab, "Cancel")
    tab.goto(f"{app.url}/auth/company/start")
    tab.locator('button[value="kim"]').click()
    tab.goto(inbox.link_for(KIM))
    kim.send("Link it, and suspend those", "Linked")
    tab.goto(f"{app.url}/auth/company/start?next=/auth/account")
    tab.locator('button[value="kim"]').click()
    kim.send("This is mine: Google kim@example.com", ACCOUNT)
    reveal(tab, "Unlink")
    assert kim.send("Yes, unlink", ACCOUNT)[1] == "That way to sign in is unlinked."
    assert [each.provider for each in Accounts(app.settings).links(KIM)] == ["company"]


def makes_tokens(kim, app):
    tab = kim.tab
    tab.get_by_text("Make a token").click()
    fill(tab, "Name", "Laptop")
    [secret, _], _ = kim.send("Make the token", "Copy your new token")
    assert app.request("GET", "/", {"Authorization": f"Bearer {secret}"}).status_code == 200
    press(tab, "I have copied it")
    reveal(tab, "Revoke")
    kim.send("Yes, revoke", ACCOUNT)
    assert Tokens(app.settings).list(KIM) == []
    # The test's own app stands in for the program that listens on loopback.
    listener = app.url.replace("localhost", "127.0.0.1") + "/public/htmx2"
    asked = {"redirect_uri": listener, "state": "s", "code_challenge": "c" * 43}
    for button in ("Cancel", "Approve"):
        tab.goto(f"{app.url}/auth/token/authorize?{urlencode(asked)}&code_challenge_method=S256")
        kim.send(button, "Public")


def sets_up_a_second_factor(kim, app):
    """Returns the recovery codes that work."""
    tab = kim.tab
    tab.goto(f"{app.url}/auth/account")
    [key], _ = kim.send("Set up", "Set up a second factor")
    authenticator = pyotp.TOTP(key)
    fill(tab, "code", "wrong")
    assert kim.send("Turn on", "Set up a second factor")[0] == [key]
    fill(tab, "code", authenticator.now())
    first, _ = kim.send("Turn on", "Save your recovery codes")
    press(tab, "I have saved them")
    reveal(tab, "Make new recovery codes")
    tab.locator("#new_codes").fill(next_code(authenticator))
    codes, _ = kim.send("Yes, make new recovery codes", "Save your recovery codes")
    assert len({*first, *codes}) == 20
    return codes


def signs_in_by_mail(visitor, app, inbox, email):
    """As far as the page that asks for the code, which is then filled in."""
    tab = visitor.tab
    tab.goto(f"{app.url}/auth/email/start?next=/auth/account")
    fill(tab, "Email address", email)
    visitor.send("Send code", "Check your mail", mails=1)
    inbox.code_for(email)
    visitor.send("Send a new code", "Check your mail", mails=1)
    fill(tab, "code", inbox.code_for(email))


def signs_in_elsewhere_and_out(elsewhere, app, inbox, codes):
    signs_in_by_mail(elsewhere, app, inbox, KIM)
    elsewhere.send("Sign in", "Enter your code")
    fill(elsewhere.tab, "code", codes[0])
    elsewhere.send("Sign in", ACCOUNT)
    tab = elsewhere.tab
    reveal(tab, "Turn off")
    tab.locator("#remove_factor").fill(codes[1])
    elsewhere.send("Yes, turn off", ACCOUNT)
    elsewhere.send("Sign out: Chrome on Linux", ACCOUNT)
    assert len(Accounts(app.settings).sessions(KIM)) == 1
    reveal(tab, "Sign out everywhere")
    elsewhere.send("Yes, sign out everywhere", "You are signed out")


def keeps_an_earlier_way_in(lee, app, inbox):
    tab = lee.tab
    tab.goto(app.url)
    pick(tab, "Google", "lee")
    fill(tab, "Team", "Sales")
    lee.send("Create account", "The app")
    assert identity(tab)["subject"] == "lee"
    tab.goto(f"{app.url}/auth/logout")
    lee.send("Sign out", "You are signed out")
    signs_in_by_mail(lee, app, inbox, LEE)
    lee.send("Sign in", "Are these yours?")
    lee.send("They are all mine", ACCOUNT)


def steps_up_and_signs_in_again(lee, app):
    tab = lee.tab
    tab.goto(f"{app.url}/auth/step-up?second_factor=1&next=/auth/account")
    fill(tab, "code", pyotp.TOTP(tab.inner_text("#key")).now())
    lee.send("Turn on", "Save your recovery codes")
    # Only Django's password users are shown this form, so the test puts it on the page.
    pages = parts_of(app.settings).pages
    form = pages.render("sign_in_again.html", text="", back_to="/", reason=None).body.decode()
    main = form.partition("<main>")[2].partition("</main>")[0]
    tab.evaluate("(html) => document.querySelector('main').innerHTML = html", main)
    lee.send("Sign in again", "Sign in")


def manages_a_person(root, app, inbox):
    tab, accounts = root.tab, Accounts(app.settings)
    tab.goto(f"{app.url}/auth/admin")
    pick(tab, "Google", "root")
    fill(tab, "Team", "Operations")
    press(tab, "Create account")
    for button in ("Invite", "Invite them anyway"):
        fill(tab, "Email address", "new@example.com")
        if button != "Invite":
            root.send("Invite", "Are you sure?")
        root.send(button, "People", mails=1)
        inbox.link_for("new@example.com")
    press(tab, "new@example.com")
    reveal(tab, "Take back the invitation")
    user_id = accounts.find("new@example.com").id
    root.send("Yes, take back the invitation", user_id)

    lee_id = accounts.find(LEE).id
    tab.goto(f"{app.url}/auth/admin/person?id={lee_id}")
    reveal(tab, "Give it another email")
    fill(tab, "New email", "lee.new@example.com")
    root.send("Change the email", "lee")
    Tokens(app.settings).create("lee.new@example.com", "Laptop")
    reveal(tab, "Add a way to sign in")
    tab.get_by_label("Provider").select_option("company")
    fill(tab, "Subject", "lee")
    root.send("Add this way to sign in", "lee")
    for text in ("Remove second factor", "Sign out everywhere", "Unlink"):
        reveal(tab, text)
        root.send(f"Yes, {text.lower()}", "lee")
    root.send("Disable", "lee")
    root.send("Enable", "lee")
    reveal(tab, "Delete the account")
    root.send("Yes, delete the account", lee_id)


def manages_the_rest(root, app):
    tab = root.tab
    tab.goto(f"{app.url}/auth/admin/client")
    for label, value in {"Name": "Export", "Subject": "1047", "User id": KIM}.items():
        fill(tab, label, value)
    root.send("Save", "Export")
    root.send("Switch off", "Export")
    root.send("Switch on", "Export")
    reveal(tab, "Delete the service account")
    root.send("Yes, delete the service account", "Service accounts")
    tab.goto(f"{app.url}/auth/admin/providers")
    root.send("Switch off: Work", "Providers")
    root.send("Switch on: Work", "Providers")
    tab.goto(f"{app.url}/auth/admin/people?q=only-the-app-knows")
    reveal(tab, "only the app knows")
    root.send("Disable this id", "only-the-app-knows")
    tab.goto(f"{app.url}/auth/admin/people")
    reveal(tab, "Sign everyone out")
    root.send("Yes, sign everyone out", "Sign in")


def actions_in_our_templates():
    folder = Path(authmw.__file__).parent / "web" / "templates"
    text = "".join(each.read_text() for each in folder.rglob("*.html"))
    named = r'(?:\b(?:action|confirmed|sign_out)\(|name="action" value=)"(\w+)"'
    return set(re.findall(named, text))


def test_no_form_loses_anything_does_anything_twice_or_shows_json(new_tab, app, inbox):
    sent = set()
    kim, elsewhere, lee, root = (Impatient(new_tab(), app, inbox, sent) for _ in range(4))
    signs_up_and_links(kim, app, inbox)
    makes_tokens(kim, app)
    codes = sets_up_a_second_factor(kim, app)
    signs_in_elsewhere_and_out(elsewhere, app, inbox, codes)
    keeps_an_earlier_way_in(lee, app, inbox)
    steps_up_and_signs_in_again(lee, app)
    manages_a_person(root, app, inbox)
    manages_the_rest(root, app)
    assert actions_in_our_templates() - sent == set()
