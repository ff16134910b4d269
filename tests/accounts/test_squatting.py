"""Eve has registered Ada's email through a lax provider, before Ada came."""

import pytest

from authmw.login.account_page import AccountPage
from tests.helpers.postgres import each_database
from tests.helpers.steps import (
    ADA,
    Authenticator,
    act,
    ada,
    ask_for_code,
    by_mail,
    link,
    links,
    named,
    sign_up,
    signed_in,
    user_id,
)

ASKED = (409, "account_link_confirmation_required")


@pytest.fixture(autouse=True)
def _eve_claims_adas_email(gitlab):
    gitlab.add("eve", ADA)


def squat(app):
    return signed_in(app, "gitlab", "eve")


@each_database
def test_the_first_proof_by_mail_suspends_earlier_links_and_their_sessions(social_app, smtp):
    eve = squat(social_app)
    link(eve, "github", "bo")
    account = user_id(eve)
    assert user_id(by_mail(social_app, smtp)) == account
    assert links(social_app) == {"gitlab": "suspended", "github": "suspended", "email": "active"}
    assert eve.whoami() is None
    assert social_app.browser().sign_in("gitlab", "eve").refusal == ASKED
    assert sign_up(social_app, "github", "bo").refusal == ASKED
    assert smtp.messages[-1].recipients == [ADA]


def test_the_owner_keeps_what_is_theirs_and_a_second_proof_suspends_nothing(social_app, smtp):
    earlier = signed_in(social_app)
    link(earlier, "gitlab", "eve")
    owner = by_mail(social_app, smtp)
    assert owner.open("/auth/account").text.count('value="keep"') == 2
    act(owner, "keep", **named(social_app, "github"))
    act(owner, "unlink", **named(social_app, "gitlab"))
    by_mail(social_app, smtp)
    assert links(social_app) == {"github": "active", "email": "active"}
    assert user_id(earlier) == ada(social_app)


def test_a_suspended_link_can_be_confirmed_by_mail(social_app, smtp):
    signed_in(social_app)
    by_mail(social_app, smtp)
    assert sign_up(social_app).refusal == ASKED
    social_app.browser().submit(smtp.link, action="keep")
    assert sign_up(social_app).status == 201


def test_a_suspended_link_comes_back_by_itself_where_the_email_opens_the_account(make, smtp):
    app = make(github={"link_by_email": True})
    signed_in(app)
    by_mail(app, smtp)
    assert user_id(signed_in(app)) == ada(app)


def test_a_disabled_accounts_owner_is_not_asked_about_a_suspended_link(social_app, smtp):
    squat(social_app)
    social_app.accounts.disable(user_id(by_mail(social_app, smtp)))
    smtp.messages.clear()
    assert (sign_up(social_app, "gitlab", "eve").refusal, smtp.messages) == (
        (403, "account_disabled"),
        [],
    )


def test_an_account_that_was_made_by_mail_has_had_its_proof(social_app, smtp):
    link(by_mail(social_app, smtp), "github")
    by_mail(social_app, smtp)
    assert links(social_app) == {"email": "active", "github": "active"}


def test_a_confirmation_shows_the_earlier_links_and_can_suspend_them(social_app, smtp):
    eve, owner = squat(social_app), social_app.browser()
    sign_up(social_app)
    assert "eve-gl" in owner.open(smtp.link).text
    owner.submit(action="suspend")
    assert links(social_app) == {"gitlab": "suspended", "github": "active"}
    assert eve.whoami() is None


def test_claiming_an_invitation_is_a_proof_by_mail(social_app, smtp):
    eve, owner = squat(social_app), social_app.browser()
    social_app.accounts.invite(ADA)
    owner.open(smtp.link)
    owner.click("GitHub")
    owner.submit(sub="ada")
    assert links(social_app) == {"gitlab": "suspended", "github": "active"}
    assert eve.whoami() is None


def test_a_second_factor_does_not_let_the_squatter_stay(social_app, smtp):
    eve = squat(social_app)
    factor = Authenticator(eve)
    paused = social_app.browser()
    paused.sign_in("gitlab", "eve")
    owner = by_mail(social_app, smtp)
    assert (owner.page.title, owner.whoami(), eve.whoami()) == ("Enter your code", None, None)
    assert paused.submit(code=factor.code()).refusal == ASKED
    social_app.accounts.reset_second_factor(ada(social_app))
    assert user_id(by_mail(social_app, smtp)) == ada(social_app)


@each_database
@pytest.mark.parametrize("removed", [False, True])
def test_a_sign_in_under_way_cannot_bring_its_link_back(make, smtp, removed):
    app = make()
    squat(app)

    def meanwhile(who):
        owner = by_mail(app, smtp)
        if removed:
            act(owner, "unlink", **named(app, "gitlab"))
        return True

    slow = make(hooks={"allow_sign_in": meanwhile})
    assert sign_up(slow, "gitlab", "eve").refusal == (403, "access_denied")
    assert links(app).get("gitlab") == (None if removed else "suspended")


@pytest.mark.parametrize("action", ["keep", "unlink", "offer_factor"])
def test_a_post_that_began_before_the_proof_changes_nothing_after_it(
    make, smtp, monkeypatch, action
):
    """The session is checked before the body is read, and a client decides how long that takes."""
    handle, other_worker = AccountPage.handle, make()

    def late(*arguments):
        by_mail(other_worker, smtp)
        return handle(*arguments)

    monkeypatch.setattr(AccountPage, "handle", late)
    app = make()
    assert "Your form was not sent" in act(squat(app), action, **named(app, "gitlab")).text
    assert links(app) == {"gitlab": "suspended", "email": "active"}


def test_a_post_that_began_before_a_sign_out_changes_nothing_after_it(make, monkeypatch):
    handle = AccountPage.handle

    def late(*arguments):
        app.accounts.sign_out(ada(app))
        return handle(*arguments)

    monkeypatch.setattr(AccountPage, "handle", late)
    app = make()
    assert "Your form was not sent" in act(squat(app), "offer_factor").text


def test_a_proof_just_after_the_session_was_checked_is_not_undone(
    social_app, make, smtp, monkeypatch
):
    eve, keep, other_worker = squat(social_app), AccountPage.do_keep, make()

    def late(*arguments):
        by_mail(other_worker, smtp)
        return keep(*arguments)

    monkeypatch.setattr(AccountPage, "do_keep", late)
    assert "Your form was not sent" in act(eve, "keep", **named(social_app, "gitlab")).text
    assert links(social_app) == {"gitlab": "suspended", "email": "active"}


def test_a_sign_up_that_paused_for_a_form_cannot_enter_an_account_made_since(make, smtp):
    app = make(sign_in={"fields": {"team": "Team"}})
    eve = app.browser()
    eve.sign_in("gitlab", "eve")
    by_mail(app, smtp).submit(team="Engines")
    assert eve.submit(team="Mine").refusal == ASKED
    assert links(app) == {"email": "active"}


def test_a_link_under_way_is_not_made_after_the_proof(social_app, make, github, smtp):
    eve, other_worker = squat(social_app), make()
    github.answers[github.token_path] = lambda request: by_mail(other_worker, smtp) and None
    link(eve, "github", "bo")
    assert links(social_app) == {"gitlab": "suspended", "email": "active"}


def test_the_app_hears_of_a_suspension_once(make, smtp):
    events = []
    app = make(hooks={"audit": events.append})
    squat(app)
    by_mail(app, smtp)
    by_mail(app, smtp)
    told = [event.user_id for event in events if event.reason == "links_suspended"]
    assert told == [app.accounts.find(ADA).id]


@pytest.mark.parametrize(("action", "times"), [("suspend", 1), ("keep", 0)])
def test_the_app_hears_of_a_suspension_from_a_confirmation(make, smtp, action, times):
    events = []
    app = make(hooks={"audit": events.append})
    squat(app)
    sign_up(app)
    app.browser().submit(smtp.link, action=action)
    assert [event.reason for event in events].count("links_suspended") == times


def asked_about_earlier(app, smtp):
    browser = ask_for_code(app)
    assert browser.submit(code=smtp.code).title == "Are these yours?"
    return browser


def test_a_mailed_code_changes_nothing_until_its_holder_has_seen_the_earlier_links(
    social_app, smtp
):
    usual = signed_in(social_app)
    browser = asked_about_earlier(social_app, smtp)
    assert "GitHub: <strong><bdi>ada-gh</bdi></strong>" in browser.page.text
    assert browser.submit(action="anything else").title == "Are these yours?"
    assert browser.whoami() is None
    assert usual.whoami()
    assert links(social_app) == {"github": "active"}


def test_someone_who_says_that_they_are_theirs_keeps_them_and_is_not_asked_again(social_app, smtp):
    usual = signed_in(social_app)
    browser = asked_about_earlier(social_app, smtp)
    browser.submit(action="keep")
    assert user_id(browser) == user_id(usual)
    assert links(social_app) == {"github": "active", "email": "active"}
    assert ask_for_code(social_app).submit(code=smtp.code).json()["user_id"] == user_id(usual)


def test_keeping_the_earlier_links_does_not_skip_the_second_factor(social_app, smtp):
    Authenticator(signed_in(social_app))
    browser = asked_about_earlier(social_app, smtp)
    assert browser.submit(action="keep").title == "Enter your code"
    assert browser.whoami() is None


def test_a_session_whose_link_is_suspended_is_not_listed_as_live(social_app, smtp):
    squat(social_app)
    owner = by_mail(social_app, smtp)
    assert [each.provider for each in social_app.accounts.sessions(user_id(owner))] == ["email"]
    assert 'value="end_session"' not in owner.open("/auth/account").text
