"""Signing in by a code in a mail."""

import dataclasses
import re

import pytest

from authmw import Account, Invalid
from tests.helpers.directory import Users
from tests.helpers.steps import ADA, ada, ask_for_code, by_mail, signed_in, user_id


def other_than(code):
    return f"{(int(code) + 1) % 10**8:08}"


def test_the_code_makes_an_account_and_then_opens_it_whatever_the_case(social_app, smtp):
    who = by_mail(social_app, smtp).whoami()
    assert (who["issuer"], who["subject"], who["email_verified"]) == ("email", ADA, True)
    assert user_id(by_mail(social_app, smtp, " ADA@Example.COM ")) == who["user_id"]
    assert smtp.messages[-1].recipients == [ADA]


def test_someone_who_lost_github_gets_back_in_by_mail_and_shuts_the_thief_out(social_app, smtp):
    thief = signed_in(social_app)
    assert user_id(by_mail(social_app, smtp)) == ada(social_app)
    assert thief.whoami() is None


def test_known_unknown_and_disabled_emails_get_the_same_answer_and_the_same_mail(social_app, smtp):
    signed_in(social_app)
    social_app.accounts.disable(user_id(signed_in(social_app, sub="bo")))
    browser, answers = ask_for_code(social_app, "first@example.com"), set()
    for email in (ADA, "bo@example.com", "cy@example.com"):
        page = browser.submit(email=email)
        text = re.sub('nonce(" value)?="[^"]*"', "", page.text.replace(email, ""))
        answers.add((page.status, text, smtp.text.replace(smtp.code, "")))
    assert (len(answers), len(smtp.messages)) == (1, 4)
    assert len(social_app.accounts.search()) == 2


def test_only_the_given_domains_are_mailed(make, smtp):
    app = make(email={"domains": ["@Example.com"]})
    browser = ask_for_code(app, "ada@evil.test")
    for email in ("ada@sub.example.com", "ada@example.com.evil.test", "ada@notexample.com"):
        assert browser.submit(email=email).status == 403
    for email in (
        "",
        "ada",
        f"eve@evil.test,{ADA}",
        f"{ADA}\r\nBcc: eve@evil.test",
        '"eve@evil.test"@example.com',
        "eve%evil.test@example.com",
        "=?utf-8?q?eve=40evil.test=3e?=@example.com",
        f"{'a' * 250}@example.com",
    ):
        assert browser.submit(email=email).status == 422, email
    assert smtp.messages == []
    assert by_mail(app, smtp).whoami()


def test_a_look_alike_letter_opens_another_account(social_app, smtp):
    kim = user_id(by_mail(social_app, smtp, "kim@example.com"))
    assert user_id(by_mail(social_app, smtp, "\u212aim@example.com")) != kim
    assert smtp.messages[-1].recipients == ["\u212aim@example.com"]


def test_a_code_works_once_in_its_own_browser_and_for_its_own_email(social_app, smtp):
    other = ask_for_code(social_app)
    browser = ask_for_code(social_app, "eve@example.com")
    eves, url = smtp.code, browser.page.url
    browser.submit(email=ADA)
    assert browser.submit(code=eves).status == 422
    assert other.submit(code=smtp.code).status == 422
    assert other.submit(url, code=smtp.code).refusal == (400, "state_mismatch")
    copy = social_app.browser()
    copy.cookies = {host: dict(jar) for host, jar in browser.cookies.items()}
    assert browser.submit(code=smtp.code, email="bo@example.com").json()["email"] == ADA
    assert copy.submit(url, code=smtp.code).refusal == (400, "state_used")
    assert copy.whoami() is other.whoami() is None


def test_a_code_sent_twice_at_once_works_once(make, social_app, smtp):
    browser, copy = ask_for_code(social_app), social_app.browser()
    copy.cookies = {host: dict(jar) for host, jar in browser.cookies.items()}
    url = browser.page.url

    def meanwhile(request, who):
        copy.submit(url, code=smtp.code)

    browser.sites = (make(hooks={"allowed_providers": meanwhile}),)
    assert browser.submit(code=smtp.code).refusal == (400, "state_used")
    assert (bool(copy.whoami()), browser.whoami()) == (True, None)


def test_no_code_works_before_one_is_sent_or_after_it_expires(social_app, smtp, pass_time):
    early = social_app.browser()
    early.open("/auth/email/start")
    assert early.submit(code="").refusal == (400, "state_expired")
    late = ask_for_code(social_app)
    pass_time(601)
    assert late.submit(code=smtp.code).refusal == (400, "state_expired")


def test_tries_are_limited_for_the_email_however_many_codes_are_asked_for(
    social_app, smtp, pass_time
):
    browser = ask_for_code(social_app)
    for code in (other_than(smtp.code), "", "é", smtp.code[:-1], f"{smtp.code}0"):
        assert browser.submit(code=code).status == 422
    assert by_mail(social_app, smtp, ADA.upper()).page.refusal == (429, "rate_limited")
    pass_time(901)
    assert by_mail(social_app, smtp).whoami()


def test_a_right_code_uses_up_no_try_and_ends_no_other_session(make, smtp):
    app = make(limits={"code_tries": 1})
    first, second = by_mail(app, smtp), by_mail(app, smtp)
    assert user_id(first) == user_id(second) == ada(app)


def test_sends_are_limited_for_each_email_and_for_each_client(make, smtp):
    app = make(limits={"mails_per_hour": 1, "mails_per_client_per_hour": 2})
    asks = [(ADA, 1), (ADA.upper(), 2), ("b@b.test", 1), ("c@b.test", 1), ("c@b.test", 3)]
    pages = [ask_for_code(app, email, peer=f"192.0.2.{n}").page for email, n in asks]
    assert [page.status for page in pages] == [200, 429, 200, 429, 200]
    assert len(smtp.messages) == 3


def test_a_client_cannot_try_mailboxes_without_end(make, smtp):
    browser = ask_for_code(make(limits={"mails_per_client_per_hour": 3}))
    url, smtp.refuses = browser.page.url, "RCPT"
    assert [browser.submit(url, email=f"{n}@b.test").status for n in range(3)] == [422, 422, 429]


def test_an_email_that_the_account_gave_up_no_longer_opens_it(make, smtp):
    users = Users(Account(id="42", email=ADA))
    app = make(directory=users)
    assert user_id(by_mail(app, smtp)) == "42"
    users.rows["42"] = dataclasses.replace(users.rows["42"], email="new@example.com")
    assert user_id(by_mail(app, smtp)) != "42"


def test_a_code_lasts_from_its_sending_and_the_mail_says_how_long(social_app, smtp, pass_time):
    browser = ask_for_code(social_app)
    pass_time(590)
    browser.submit(email=ADA)
    assert "for 10 minutes" in smtp.text
    pass_time(590)
    assert browser.submit(code=smtp.code).json()["email"] == ADA


def test_an_expired_code_leads_to_a_new_one_until_the_hour_is_nearly_over(
    social_app, smtp, pass_time
):
    browser = ask_for_code(social_app)
    pass_time(2990)
    page = browser.submit(code=smtp.code, email=ADA)
    assert "That code has expired" in page.text
    assert f'value="{ADA}"' in page.text
    assert browser.submit(email=ADA).title == "Check your mail"
    pass_time(20)
    assert browser.submit(email=ADA).refusal == (400, "state_expired")
    assert (len(smtp.messages), browser.click("Back to sign-in").title) == (2, "Sign in")


def test_opening_the_page_again_asks_for_the_code_and_sends_nothing(social_app, smtp):
    browser = ask_for_code(social_app)
    assert browser.open(browser.page.url).title == "Check your mail"
    assert browser.click("Use another email").title == "Sign in by email"
    assert len(smtp.messages) == 1


def test_a_limit_keeps_the_form_and_says_how_long_to_wait(make, smtp, pass_time):
    browser = ask_for_code(make(limits={"mails_per_hour": 1}))
    page = browser.submit(email=ADA)
    assert (page.title, "Wait 1 hour," in page.text) == ("Check your mail", True)
    for _ in range(5):
        browser.submit(code=other_than(smtp.code))
    pass_time(130)
    page = browser.submit(code=smtp.code)
    assert (page.status, page.title) == (429, "Check your mail")
    assert "Wait 13 minutes," in page.text
    assert 700 < int(page.headers["retry-after"]) <= 770


@pytest.mark.parametrize(
    ("refuses", "refusal", "words"),
    [
        ("RCPT", (422, "mail_refused"), "refused this email. Check it, or tell whoever runs"),
        ("RELAY", (503, "mail_unavailable"), "We could not send the mail"),
        ("DATA", (503, "mail_unavailable"), "We could not send the mail"),
    ],
)
def test_a_refused_mail_gives_the_form_again_with_the_cause(
    social_app, smtp, refuses, refusal, words
):
    smtp.refuses = refuses
    page = ask_for_code(social_app).page
    assert (page.refusal, page.title) == (refusal, "Sign in by email")
    assert words in page.text
    assert f'value="{ADA}"' in page.text


@pytest.mark.parametrize(
    ("reply", "status"),
    [
        ("550 5.1.1 Unknown", 422),
        ("556 5.1.10 Null MX", 422),
        ("552 5.2.2 Full", 422),
        ("550 relay not permitted", 422),
        ("550 5.1.0 Sender address rejected: User unknown", 503),
        ("553 5.1.8 No such user", 503),
        ("550 5.4.1 No such user", 503),
        ("452 4.2.2 Full", 503),
    ],
)
def test_only_its_codes_say_whether_a_reply_is_about_the_email(
    social_app, smtp, caplog, reply, status
):
    smtp.refuses, smtp.rcpt_reply = "RCPT", reply
    assert ask_for_code(social_app).page.status == status
    assert reply[4:] in caplog.text


def test_the_last_code_still_works_when_it_is_too_late_for_a_new_one(social_app, smtp, pass_time):
    browser = ask_for_code(social_app)
    pass_time(2990)
    browser.submit(email=ADA)
    pass_time(20)
    page = browser.press("Send a new code")
    assert (page.title, "too late for a new code" in page.text) == ("Check your mail", True)
    assert browser.submit(code=smtp.code).json()["email"] == ADA


def test_inviting_a_mailbox_that_does_not_exist_is_invalid(social_app, smtp):
    smtp.refuses = "RCPT"
    with pytest.raises(Invalid, match="550 No such user"):
        social_app.accounts.invite(ADA)
    assert social_app.accounts.find(ADA) is None
