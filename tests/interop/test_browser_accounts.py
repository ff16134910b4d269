"""Chromium signs up, adds a second factor, and follows links from real mail."""

import pytest

from authmw.manage import Accounts
from authmw.testing import LocalProvider
from tests.interop.apps import Inbox
from tests.interop.steps import enrol, fill, identity, next_code, person, pick, press, sees

pytestmark = pytest.mark.interop


@pytest.fixture(scope="module")
def inbox():
    with Inbox() as running:
        yield running


@pytest.fixture(scope="module")
def app(start_app, inbox):
    people = [person(sub) for sub in ("ada", "bo", "cy", "di")]
    with LocalProvider(people) as google, LocalProvider(people) as work:
        yield start_app(
            providers={
                "google": google.settings(kind="google"),
                "work": work.settings(label="Work"),
                "email": {},
            },
            mail=inbox.settings(),
            sign_in={"fields": {"team": "Team"}},
        )


def arrive(tab, app, provider, sub):
    tab.goto(f"{app.url}/reports")
    pick(tab, provider, sub)
    return tab


def sign_up(tab, app, sub):
    arrive(tab, app, "Google", sub)
    fill(tab, "Team", "Blue")
    press(tab, "Create account")
    return identity(tab)["user_id"]


def enter(tab, code):
    fill(tab, "code", code)
    press(tab, "Sign in")


def is_anonymous(tab, app):
    return tab.request.get(f"{app.url}/auth/me").status == 401


def test_the_account_is_made_once_the_form_is_complete(tab, app):
    accounts = Accounts(app.settings)
    arrive(tab, app, "Google", "ada")
    fill(tab, "Team", " ")
    press(tab, "Create account")
    assert tab.get_by_role("alert").inner_text() == "Fill this in."
    assert accounts.find("ada@example.com") is None
    fill(tab, "Team", "Équipe 青")
    press(tab, "Create account")
    account = accounts.get(identity(tab)["user_id"])
    assert (account.email, account.provider) == ("ada@example.com", "google")
    assert (account.fields, tab.url) == ({"team": "Équipe 青"}, f"{app.url}/reports")


def test_a_second_factor_is_asked_for_once_enrolled_and_each_code_works_once(tab, new_tab, app):
    user_id = sign_up(tab, app, "bo")
    tab.goto(f"{app.url}/auth/account")
    authenticator, recovery_codes = enrol(tab)
    code = next_code(authenticator)

    second = arrive(new_tab(), app, "Google", "bo")
    assert is_anonymous(second, app)
    enter(second, code)
    assert (identity(second)["user_id"], second.url) == (user_id, f"{app.url}/reports")

    third = arrive(new_tab(), app, "Google", "bo")
    enter(third, code)
    assert "has been used" in third.get_by_role("alert").inner_text()
    assert is_anonymous(third, app)
    enter(third, recovery_codes[0])
    assert identity(third)["user_id"] == user_id


def test_a_second_provider_is_linked_only_by_the_button_behind_the_mail(tab, new_tab, app, inbox):
    accounts, user_id = Accounts(app.settings), sign_up(new_tab(), app, "cy")
    arrive(tab, app, "Work", "cy")
    sees(tab, "Check your mail")
    link = inbox.link_for("cy@example.com")
    tab.goto(link)
    assert [each.provider for each in accounts.links(user_id)] == ["google"]
    press(tab, "Link it. Those are mine too")
    assert is_anonymous(tab, app)
    pick(tab, "Work", "cy")
    assert identity(tab)["user_id"] == user_id
    tab.goto(link)
    sees(tab, "This link no longer works")


def test_an_invitation_from_webmail_ties_the_chosen_provider_to_its_account(tab, app, inbox):
    accounts = Accounts(app.settings)
    accounts.invite("guest@example.com")
    link = inbox.link_for("guest@example.com")
    tab.set_content(f'<a href="{link}">Open</a>')
    press(tab, "Open")
    pick(tab, "Google", "di")
    seen = identity(tab)
    assert (seen["subject"], seen["user_id"]) == ("di", accounts.find("guest@example.com").id)
    tab.goto(link)
    sees(tab, "This link no longer works")


def test_a_code_from_the_mail_signs_in(tab, app, inbox):
    tab.goto(app.url)
    press(tab, "Continue with email")
    fill(tab, "Email address", "flo@example.com")
    press(tab, "Send code")
    enter(tab, inbox.code_for("flo@example.com"))
    fill(tab, "Team", "Red")
    press(tab, "Create account")
    seen = identity(tab)
    assert (seen["email"], seen["email_verified"]) == ("flo@example.com", True)
