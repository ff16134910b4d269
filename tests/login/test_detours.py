"""What a person has typed or scanned survives a new sign-in, and what they did is acknowledged."""

import re

import pyotp
import pytest

from tests.helpers.sign_in import session_cookie
from tests.helpers.steps import ADA, Authenticator, act, key_in, recovery_codes


@pytest.fixture
def app(local):
    return local(tokens={})


def notice_in(page):
    found = re.search('id="notice"[^>]*>(.*?)<', page.text)
    return found and found[1]


def sign_in_from_here(browser):
    """Follows each page's way on, as far as the provider, and picks Ada there."""
    for text in ("Sign in again", "Back to sign-in", "Continue with"):
        if f">{text}" in browser.page.text.partition("</h1>")[2]:
            browser.click(text)
    return browser.submit(sub="ada")


@pytest.mark.parametrize("detour", ["the sign-in is too old", "the session has ended"])
def test_a_form_keeps_what_was_typed(app, ada, pass_time, detour):
    ada.open("/auth/account")
    if detour == "the session has ended":
        app.accounts.sign_out(ADA)
    pass_time(601)
    ada.press("Make the token", name="<Laptop>", read_only="on")
    page = sign_in_from_here(ada)
    assert 'value="&lt;Laptop&gt;"' in page.text
    assert 'name="read_only" checked' in page.text
    assert "nothing was changed" in notice_in(page)
    assert ada.press("Make the token", name="Laptop").title == "Copy your new token"


def test_what_was_typed_is_not_shown_in_another_browser(app, ada, pass_time):
    ada.open("/auth/account")
    pass_time(601)
    ada.press("Make the token", name="Laptop")
    url, other = sign_in_from_here(ada).url, app.browser()
    other.sign_in(next="/auth/account")
    assert "Laptop" not in other.open(url).text


def test_a_scanned_key_outlasts_a_new_sign_in(ada, pass_time):
    ada.open("/auth/account")
    authenticator = pyotp.TOTP(key_in(ada.press("Set up")))
    pass_time(601)
    ada.press("Turn on", code=authenticator.now())
    assert key_in(sign_in_from_here(ada)) == authenticator.secret
    assert recovery_codes(ada.press("Turn on", code=authenticator.now()))


def test_so_does_one_that_a_sign_in_asks_for(local, pass_time):
    browser = local(sign_in={"require_second_factor": True}).browser()
    authenticator = pyotp.TOTP(key_in(browser.sign_in(next="/reports")))
    pass_time(601)
    browser.press("Turn on", code=authenticator.now())
    sign_in_from_here(browser)
    browser.press("Turn on", code=authenticator.now())
    assert browser.click("I have saved them").url == "https://app.test/reports"


def test_another_browser_or_account_is_offered_another_key(app, ada):
    other = app.browser()
    other.sign_in()
    keys = {Authenticator(each, enrol=False).key for each in (ada, other)}
    ada.sign_in(sub="bo")
    assert len(keys | {Authenticator(ada, enrol=False).key}) == 3


def test_signing_out_everywhere_cancels_an_offered_key(app, ada):
    seen = Authenticator(ada, enrol=False).key
    app.accounts.sign_out(ADA)
    ada.sign_in()
    assert Authenticator(ada, enrol=False).key != seen


def test_the_prompt_for_a_code_names_the_person_and_can_be_cancelled(app, ada):
    Authenticator(ada)
    other = app.browser()
    assert ADA in other.sign_in(next="/reports").text
    assert other.click("Cancel").title == "Sign in"
    assert "next=/reports" in other.page.link("Continue with")


def test_the_prompt_keeps_its_form_at_the_limit_of_tries(app, ada):
    authenticator, other = Authenticator(ada), app.browser()
    other.sign_in()
    for _ in range(6):
        page = other.press("Sign in", code=authenticator.wrong)
    assert page.status == 429
    assert page.title == "Enter your code"


def test_a_change_is_acknowledged_once(ada):
    authenticator = Authenticator(ada)
    ada.open("/auth/account")
    page = ada.press("Yes, turn off", code=authenticator.code())
    assert notice_in(page) == "The second factor is off."
    assert notice_in(ada.open(page.url)) is None


def test_a_made_up_notice_is_not_shown(ada):
    ada.open("/auth/account")
    jar = ada.cookies["app.test"]
    [name] = [each for each in jar if each.endswith("_browser")]
    jar[name.replace("_browser", "_notice")] = "Call-this-number"
    assert notice_in(ada.open("/auth/account")) is None


def test_what_cannot_be_undone_is_behind_a_confirmation(app, ada):
    Authenticator(ada)
    ada.open("/auth/account")
    ada.press("Make the token", name="Laptop")
    text = ada.open("/auth/account").text
    confirmed = "".join(re.findall('<details class="confirm">.*?</details>', text, re.DOTALL))
    found = set(re.findall('name="action" value="(.*?)"', confirmed))
    assert found == {"unlink", "new_codes", "remove_factor", "revoke_token", "end_sessions"}


def test_sessions_of_one_kind_of_browser_are_told_apart_by_when_they_began(app, ada, pass_time):
    pass_time(2 * 3600)
    app.browser().sign_in()
    pass_time(5 * 60 + 1)
    text = ada.open("/auth/account").text
    assert "Began 2 hours ago" in text
    assert "Began 5 minutes ago" in text


def test_signing_out_cancels_the_key_that_this_browser_was_offered(ada):
    seen = Authenticator(ada, enrol=False).key
    ada.submit("/auth/logout")
    ada.sign_in()
    assert Authenticator(ada, enrol=False).key != seen


def test_only_so_many_browsers_are_offered_a_key(ada, monkeypatch):
    monkeypatch.setattr("authmw.accounts.second_factor.MOST_OFFERS", 2)
    statuses = []
    for _ in range(3):
        ada.cookies["app.test"] = dict([session_cookie(ada)])
        statuses.append(act(ada, "offer_factor").status)
    assert statuses == [200, 200, 429]


def test_what_was_typed_is_shown_only_to_its_author_and_only_until_it_is_sent(ada, pass_time):
    ada.open("/auth/account")
    pass_time(601)
    ada.press("Make the token", name="Laptop")
    url = sign_in_from_here(ada).url
    ada.sign_in(sub="bo")
    assert "Laptop" not in ada.open(url).text
    ada.sign_in()
    assert "Laptop" in ada.open(url).text
    ada.press("Make the token", name="Desktop")
    assert notice_in(ada.open(url)) is None
