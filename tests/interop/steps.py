"""What a person does in a tab, by what they can read on the page."""

import json
import time

import pyotp

# How long a worker may go by what it remembers of a session or a service account.
MEMORY = 1


def sees(tab, title):
    tab.get_by_role("heading", level=1, name=title, exact=True).wait_for()


def press(tab, text):
    """A button or a link that leads to another page."""
    button, link = (tab.get_by_role(role, name=text, exact=True) for role in ("button", "link"))
    with tab.expect_navigation():
        button.or_(link).click()


def fill(tab, label, value):
    tab.get_by_label(label).fill(value)


def pick(tab, provider, sub):
    """From a page of providers, through the local provider's."""
    press(tab, f"Continue with {provider}")
    with tab.expect_navigation():
        tab.locator(f'button[value="{sub}"]').click()


def identity(tab):
    sees(tab, "The app")
    return json.loads(tab.inner_text("#identity"))


def enrol(tab):
    """From the account page. Gives the authenticator, and the recovery codes."""
    press(tab, "Set up")
    authenticator = pyotp.TOTP(tab.inner_text("#key"))
    fill(tab, "code", authenticator.now())
    press(tab, "Turn on")
    sees(tab, "Save your recovery codes")
    return authenticator, tab.get_by_role("listitem").all_inner_texts()


def next_code(authenticator):
    """The present one went on enrolment, and a clock may be one step ahead."""
    return authenticator.at(int(time.time()) + 30)


def person(sub, **claims):
    return {"sub": sub, "name": sub, "email": f"{sub}@example.com", "email_verified": True} | claims
