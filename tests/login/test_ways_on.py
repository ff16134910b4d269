"""A browser always gets a page, which says what happened and has a way on that keeps `next`."""

import html
import re

import pytest

from authmw.support.reasons import Reason, Refusal
from tests.helpers.sign_in import changed, count, query_of, reply
from tests.helpers.steps import act, entered, sign_up

APP = "https://app.test"
FORM_PAGE = {"Referer": f"{APP}/reports?draft=1"}
STAFF_ONLY = {"staff": {"paths": ["/office"], "roles": "admin"}}
REFUSALS = [reason for reason in Reason if reason.status >= 400]


@pytest.fixture
def office(local):
    return local({"roles_claim": "roles"}, rules=STAFF_ONLY)


def sessions_of(app):
    return count(app.settings.database_url.get_secret_value(), "sessions")


def button(page):
    return html.unescape(re.search(r'class="button primary" href="([^"]*)"', page.text)[1])


def test_every_refusal_gives_a_browser_words_and_a_way_on_and_a_script_json(local):
    def strategy(request):
        if request.path == "/reports" and refusing:
            raise Refusal(refusing[0])

    refusing = []
    app = local(strategies=[strategy])
    for reason in REFUSALS:
        browser, refusing[:] = app.browser(), [reason]
        assert browser.request("GET", "/reports").refusal == (reason.status, reason.value)
        for page in browser.open("/reports"), browser.submit("/reports", headers=FORM_PAGE):
            assert "text/html" in page.headers["content-type"], reason
            assert re.search(r"<p[^>]*>[A-Z].*\.</p>", page.text) or page.title == "Sign in", reason
        # The way on from the form's page ends on that page, once the cause has gone.
        refusing.clear()
        page = browser.open(button(page))
        if page.title == "Sign in":
            page = browser.click("Continue with")
        assert browser.submit(sub="ada").url == FORM_PAGE["Referer"], reason


def test_every_refusal_of_a_sign_in_has_words_and_a_way_on_that_keeps_next(local):
    def allow(who):
        if refusing:
            raise Refusal(refusing.pop())
        return True

    refusing = []
    app = local(hooks={"allow_sign_in": allow})
    for reason in REFUSALS:
        browser, refusing[:] = app.browser(), [reason]
        page = browser.sign_in(next="/reports")
        assert page.refusal[1] == reason.value
        assert re.search(r"<p>[A-Z].*\.</p>", page.text), reason
        if browser.open(button(page)).title == "Sign in":
            browser.click("Continue with")
        assert browser.submit(sub="ada").url == f"{APP}/reports", reason


@pytest.mark.parametrize(
    "headers", [{}, {"Sec-Fetch-Mode": "", "Origin": APP}], ids=["https", "plain http"]
)
def test_a_form_sent_without_a_session_says_so_and_leads_back_to_its_page(browser, headers):
    page = browser.submit("/save", headers=FORM_PAGE | headers)
    assert (page.title, "Your form was not sent" in page.text) == ("Sign in", True)
    browser.click("Continue with")
    assert browser.submit(sub="ada").url == FORM_PAGE["Referer"]


def test_a_form_is_told_that_it_was_not_sent_even_if_the_app_has_its_own_login(local):
    browser = local(sign_in={"login_url": "/login"}).browser()
    page = browser.submit("/save", headers=FORM_PAGE)
    assert "Your form was not sent" in page.text
    assert query_of(page.link("Sign in another way")) == {"next": "/reports?draft=1"}


@pytest.mark.parametrize(
    "headers",
    [
        {"Authorization": "Bearer x"},
        {"Sec-Fetch-Mode": "cors"},
        {"Sec-Fetch-Mode": "", "Origin": APP, "X-Requested-With": "XMLHttpRequest"},
        {"Sec-Fetch-Mode": "", "Origin": APP, "Content-Type": "application/json"},
        {"Sec-Fetch-Mode": "", "Accept": "text/html, image/gif, image/jpeg, */*; q=.2"},
    ],
)
def test_a_post_from_a_script_or_with_authorization_gets_json(browser, headers):
    assert browser.submit("/save", headers=headers).json()["message"] == "Not authorized"


@pytest.mark.parametrize("said", ["cross-site", ""], ids=["https", "plain http"])
def test_another_sites_form_which_comes_without_the_cookie_is_told_so(browser, said):
    page = browser.submit("/save", headers={"Origin": "https://other.test", "Sec-Fetch-Site": said})
    assert (page.title, button(page)) == ("That came from another site", f"{APP}/")


def test_sign_in_again_shows_the_page_if_login_url_names_ours(local, pass_time):
    browser = entered(local(sign_in={"login_url": "/auth/login"}))
    pass_time(700)
    act(browser, "offer_factor")
    assert browser.click("Sign in again", follow=False).title == "Sign in"


def test_a_form_that_a_rule_refuses_gets_the_403_page(office):
    page = entered(office, "bo").submit("/office", headers=FORM_PAGE)
    assert (page.refusal, page.title) == ((403, "rule_unmet"), "No access")


def test_another_account_is_chosen_at_the_provider_and_replaces_the_session(office):
    browser = entered(office, "bo")
    browser.open("/office")
    browser.click("Use another account")
    assert browser.whoami()["subject"] == "bo"
    assert query_of(browser.click("Continue with").url)["prompt"] == "login"
    page = browser.submit(sub="ada")
    assert (page.url, page.json()["subject"], sessions_of(office)) == (f"{APP}/office", "ada", 1)


def test_someone_who_is_refused_at_sign_in_can_choose_another_account(local):
    browser = local(hooks={"allow_sign_in": lambda who: who.subject == "ada"}).browser()
    assert browser.sign_in(sub="bo", next="/reports").refusal == (403, "access_denied")
    browser.click("Use another account")
    assert query_of(browser.click("Continue with").url)["prompt"] == "login"
    assert browser.submit(sub="ada").url == f"{APP}/reports"


def test_signing_out_at_the_403_page_and_in_again_returns_to_the_page(office):
    browser = entered(office, "bo")
    browser.open("/office")
    browser.click("Sign out")
    browser.submit()
    browser.click("Sign in again")
    browser.click("Continue with")
    assert browser.submit(sub="ada").url == f"{APP}/office"


@pytest.mark.parametrize(
    ("listed", "usual", "prompt"),
    [
        (None, {}, "login"),
        (["none", "login", "select_account"], {}, "select_account"),
        (["none", "login", "consent"], {"prompt": "consent"}, "consent login"),
        (["none"], {}, None),
    ],
)
def test_discovery_says_which_prompt_asks_for_an_account(local, provider, listed, usual, prompt):
    document = provider._discovery() | {"prompt_values_supported": listed}
    provider.answers["/.well-known/openid-configuration"] = reply(document)
    browser = local({"authorize_params": usual}).browser()
    url = browser.open("/auth/local/start?choose=1", follow=False).location
    assert query_of(url).get("prompt") == prompt


def test_a_kind_says_which_prompt_asks_for_an_account(social_app):
    def prompt(name, query):
        page = social_app.browser().open(f"/auth/{name}/start{query}", follow=False)
        return query_of(page.location).get("prompt")

    asked = [prompt(name, "?choose=1") for name in ("google", "github", "gitlab")]
    assert asked == ["select_account", "select_account", None]
    assert prompt("github", "") is None


def test_a_link_that_another_program_has_followed_takes_one_click(app, provider):
    url, browser = app.browser().callback_url(next="/reports"), app.browser()
    assert browser.open(url).refusal == (400, "state_absent")
    assert (browser.whoami(), provider.asked("/token")) == (None, [])
    browser.click("Continue with")
    assert browser.submit(sub="ada").url == f"{APP}/reports"


def test_such_a_link_takes_someone_signed_in_to_the_page_as_themselves(app, ada, provider):
    url, asked = app.browser().callback_url(sub="bo", next="/reports"), provider.asked("/token")
    page = ada.open(url)
    assert (page.url, page.json()["subject"]) == (f"{APP}/reports", "ada")
    assert provider.asked("/token") == asked
    assert ada.open(changed(url, state="forged")).status == 400


def test_the_sign_in_page_sends_someone_signed_in_on_unless_it_is_asked_not_to(ada):
    assert ada.open("/auth/login?next=/reports").url == f"{APP}/reports"
    assert ada.open("/auth/login?next=//evil.test").url == f"{APP}/"
    for asked in ("fresh", "choose", "unsent"):
        page = ada.open(f"/auth/login?{asked}=1&next=/other")
        assert (page.title, page.link("Stay signed in")) == ("Sign in", f"{APP}/other")


@pytest.mark.parametrize(
    ("pages", "statuses"), [("aaa", [302, 200, 302]), ("abcd", [302, 302, 302, 200])]
)
def test_an_app_that_keeps_sending_someone_to_sign_in_makes_no_loop(ada, pages, statuses):
    urls = [f"/auth/login?next=/{name}" for name in pages]
    assert [ada.open(url, follow=False).status for url in urls] == statuses


def test_cancelling_a_sign_in_is_told_in_plain_words(browser):
    page = browser.sign_in(sub="", next="/reports")
    assert ("It was cancelled" in page.text, "access_denied" in page.text) == (True, False)
    assert page.link("Back to sign-in") == f"{APP}/auth/login?next=/reports"


def test_cancelling_a_link_leads_back_to_the_account_page(social_app):
    browser = social_app.browser()
    browser.sign_in("github")
    act(browser, "link", provider="google")
    page = browser.submit(sub="")
    assert (page.title, "access_denied" in page.text) == ("Nothing was linked", False)
    assert browser.click("Back to your account").title == "Your account"


def test_cancelling_leads_back_to_the_invitation_which_keeps_next(app, browser):
    browser.open(f"{app.accounts.invite('new@example.com')}&next=/reports")
    browser.click("Continue with")
    browser.submit(sub="")
    assert browser.click("Back to the invitation").title == "You are invited"
    browser.click("Continue with")
    assert browser.submit(sub="ada").url == f"{APP}/reports"


def test_a_copied_link_of_an_invitation_leads_back_to_it_with_next(app, browser):
    url = browser.open(f"{app.accounts.invite('new@example.com')}&next=/reports").link("Continue")
    page = browser.open(url, headers={"Sec-Fetch-Site": "none"})
    assert (page.title, query_of(page.url)["next"]) == ("You are invited", "/reports")


def test_going_back_from_the_mail_form_keeps_the_invitation(social_app, smtp):
    social_app.accounts.invite("new@example.com")
    browser = social_app.browser()
    browser.open(f"{smtp.link}&next=/reports")
    browser.open(re.search(r"/auth/email/start[^\"]*", html.unescape(browser.page.text))[0])
    page = browser.click("Back to sign-in")
    assert (page.title, query_of(page.url)["next"]) == ("You are invited", "/reports")


def test_the_confirmation_mail_keeps_next(social_app, smtp):
    social_app.browser().sign_in("github")
    browser = social_app.browser()
    assert browser.sign_in("gitlab", next="/reports").title == "Check your mail"
    browser.open(smtp.link)
    assert browser.submit(action="keep").title == "Linked"
    browser.click("Continue with")
    assert browser.submit(sub="ada").url == f"{APP}/reports"


def test_an_owner_whose_mailbox_is_gone_is_told_to_sign_in_as_before(social_app, smtp, caplog):
    social_app.browser().sign_in("github")
    smtp.refuses = "RCPT"
    assert social_app.browser().sign_in("gitlab").refusal == (409, "account_exists")
    assert "550 No such user" in caplog.text
    assert sign_up(social_app, "gitlab").refusal == (503, "mail_unavailable")


@pytest.mark.parametrize("path", ["/save", "/auth/logout"])
def test_the_log_names_the_referrer_policy_as_the_cause_of_a_null_origin(ada, caplog, path):
    page = ada.submit(path, headers={"Origin": "null", "Sec-Fetch-Site": ""})
    assert page.title == "That came from another site"
    assert "Referrer-Policy: no-referrer" in caplog.text
    assert "trusted_origins" not in caplog.text
