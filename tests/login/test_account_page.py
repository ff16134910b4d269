"""/auth/account: a person's own ways to sign in, and their sessions."""

import pytest

from authmw.manage import Providers
from tests.helpers.clients import bearer
from tests.helpers.directory import Users
from tests.helpers.postgres import each_database
from tests.helpers.steps import (
    Authenticator,
    act,
    ada,
    by_mail,
    link,
    links,
    named,
    other_sessions,
    recovery_codes,
    sign_up,
    signed_in,
    user_id,
)


def test_it_is_only_for_someone_with_a_session(make, issuer):
    app = make(issuers={"test": issuer.settings()})
    assert app.browser().open("/auth/account").title == "Sign in"
    assert act(app.browser(), "end_sessions").title == "Sign in"
    page = app.browser().request("GET", "/auth/account", bearer(issuer.token()))
    assert page.refusal == (403, "person_required")


def test_a_person_links_a_provider_under_any_email_and_unlinks_it(social_app, gitlab, smtp):
    gitlab.add("ada", "work@example.org")
    browser = signed_in(social_app)
    page = link(browser, "gitlab")
    assert ("ada-gl" in page.text, "Link GitLab" in page.text) == (True, False)
    through_it = signed_in(social_app, "gitlab")
    assert (user_id(through_it), smtp.messages) == (ada(social_app), [])
    act(browser, "unlink", **named(social_app, "gitlab"))
    assert (links(social_app), through_it.whoami()) == ({"github": "active"}, None)


@each_database
def test_the_last_way_in_stays_unless_the_app_knows_a_password(make):
    passwords = set()
    app = make(hooks={"has_password": passwords.__contains__})
    browser = signed_in(app)
    page = act(browser, "unlink", **named(app, "github"))
    assert (page.status, links(app)) == (409, {"github": "active"})
    assert "Add another way to sign in first." in page.text
    assert browser.whoami()
    assert app.accounts.is_social_only(ada(app))
    passwords.add(ada(app))
    assert not app.accounts.is_social_only(ada(app))
    act(browser, "unlink", **named(app, "github"))
    assert links(app) == {}


def test_a_link_whose_provider_has_left_the_settings_is_no_way_in(social_app, github):
    browser = signed_in(social_app)
    link(browser, "gitlab")
    browser.sites = (social_app.restarted(providers={"github": github.settings()}),)
    assert act(browser, "unlink", **named(social_app, "github")).status == 409


def test_a_suspended_link_is_no_way_in(social_app, smtp):
    signed_in(social_app)
    assert act(by_mail(social_app, smtp), "unlink", **named(social_app, "email")).status == 409
    assert links(social_app) == {"github": "suspended", "email": "active"}


def test_nobody_can_touch_the_links_or_sessions_of_another_account(social_app):
    mine, spare, bo = signed_in(social_app), signed_in(social_app), signed_in(social_app, sub="bo")
    for action in ("unlink", "keep"):
        assert act(bo, action, **named(social_app, "github")).refusal == (404, "not_found")
    assert link(bo, "github").refusal == (409, "link_taken")
    act(bo, "end_session", session=other_sessions(mine)[0])
    assert user_id(spare) == sign_up(social_app).json()["account"]["identifier"] == ada(social_app)


def test_a_link_is_not_made_for_someone_who_has_signed_out_meanwhile(social_app):
    browser = signed_in(social_app)
    picker = act(browser, "link", provider="gitlab").url
    social_app.accounts.sign_out(ada(social_app))
    assert browser.submit(picker, sub="ada").refusal == (400, "state_mismatch")
    assert links(social_app) == {"github": "active"}


def test_a_link_is_not_made_once_someone_else_has_signed_in_in_that_browser(social_app):
    browser = signed_in(social_app)
    picker = act(browser, "link", provider="gitlab").url
    browser.sign_in("github", "bo")
    assert browser.submit(picker, sub="bo").refusal == (400, "state_mismatch")
    assert links(social_app) == {"github": "active"}


def test_a_token_for_the_account_cannot_finish_a_link(make, issuer):
    browser = signed_in(app := make())
    picker = act(browser, "link", provider="gitlab").url
    browser.sign_in("github", "bo")
    back = browser.submit(picker, sub="bo", follow=False).location
    browser.sites = (make(issuers={"api": issuer.settings(subjects={"job": ada(app)})}),)
    page = browser.open(back, headers=bearer(issuer.token("job")))
    assert (page.refusal, links(app)) == ((400, "state_mismatch"), {"github": "active"})


def test_a_link_is_not_made_for_someone_whom_the_app_has_deleted_meanwhile(make):
    users = Users()
    browser = signed_in(make(directory=users))
    act(browser, "link", provider="gitlab")
    users.rows.clear()
    assert browser.submit(sub="ada").refusal == (400, "state_mismatch")


def test_the_app_can_turn_a_link_away_as_it_can_a_sign_in(make, gitlab):
    app = make(hooks={"allow_sign_in": lambda who: who.issuer != gitlab.url})
    assert link(signed_in(app), "gitlab").refusal == (403, "access_denied")
    assert links(app) == {"github": "active"}


def test_a_person_ends_one_session_or_all_of_them(social_app):
    first, second = signed_in(social_app), signed_in(social_app)
    [session] = other_sessions(first)
    act(first, "end_session", session=session)
    assert (bool(first.whoami()), second.whoami()) == (True, None)
    assert act(first, "end_session", session=session).status == 200
    third, bo = signed_in(social_app), signed_in(social_app, sub="bo")
    act(first, "end_sessions")
    assert (first.whoami(), third.whoami(), bool(bo.whoami())) == (None, None, True)


def test_the_app_hears_of_each_change(make):
    events = []
    app = make(hooks={"audit": events.append})
    browser, _ = signed_in(app), signed_in(app)
    events.clear()
    link(browser, "gitlab")
    act(browser, "unlink", **named(app, "gitlab"))
    factor = Authenticator(browser)
    fresh = recovery_codes(act(browser, "new_codes", code=factor.code()))
    act(browser, "remove_factor", code=fresh[0])
    act(browser, "end_session", session=other_sessions(browser)[0])
    act(browser, "end_sessions")
    assert [event.detail for event in events if event.user_id == ada(app)] == [
        "from the account page",
        "unlinked gitlab '1001'",
        "turned the second factor on",
        "made new recovery codes",
        "turned the second factor off",
        "ended a session",
        "logout",
        "signed out everywhere",
    ]


def test_forged_and_senseless_posts_change_nothing(social_app):
    browser = signed_in(social_app)
    forged = act(browser, "end_sessions", headers={"Sec-Fetch-Site": "cross-site"})
    assert forged.refusal == (403, "cross_site")
    for action in ("", "show", "unlink", "link", "end_session", "\0"):
        assert act(browser, action).refusal == (400, "bad_request")
    for name in ("email", "nobody"):
        assert act(browser, "link", provider=name).refusal == (403, "provider_disabled")
    assert act(browser, "unlink", issuer="é", subject="x" * 4000).status == 404
    assert browser.whoami()


@pytest.mark.parametrize("how", ["switched off", "left out by the hook"])
def test_a_provider_that_does_not_work_now_is_no_way_in(make, how):
    offered = ["github", "gitlab"]
    app = make(hooks={"allowed_providers": lambda request, who: offered})
    browser = signed_in(app)
    link(browser, "gitlab")
    if how == "switched off":
        Providers(app.settings).switch("gitlab", on=False)
    else:
        offered.remove("gitlab")
    assert act(browser, "unlink", **named(app, "github")).status == 409
    assert links(app) == {"github": "active", "gitlab": "active"}


@pytest.mark.parametrize("action", ["link", "keep", "unlink", "offer_factor", "enrol"])
def test_changing_the_ways_in_needs_a_recent_sign_in(social_app, pass_time, action):
    browser = signed_in(social_app)
    link(browser, "gitlab")
    pass_time(601)
    page = act(browser, action, provider="google", **named(social_app, "gitlab"))
    assert page.refusal == (403, "recent_sign_in_required")
    assert page.link("Sign in again").endswith("/auth/login?fresh=1&next=/auth/account")
    assert links(social_app) == {"github": "active", "gitlab": "active"}
