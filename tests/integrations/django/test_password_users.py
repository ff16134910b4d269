"""Someone who logged in with a password uses the account page and the admin pages."""

import re

import pyotp
import pytest
from django.contrib.auth import get_user_model
from django.contrib.auth.hashers import make_password

import authmw
from authmw.integrations.django.users import Users
from authmw.pipeline.body import read_body
from authmw.web import router
from tests.helpers.steps import Authenticator, act, link
from tests.integrations.django.conftest import (
    BEFORE,
    ENTRY,
    once,
    replace_django_session,
    submit,
    unstamped_login,
)

ACCOUNT = "https://app.test/auth/account"
SUPERUSERS = {"is_admin": lambda who: who.user.is_superuser}
USE_PASSWORD = "Sign out and use a password"
TOO_OLD = (403, "recent_sign_in_required")
# Each ends what root's password login may do.
ENDINGS = {
    "new password": lambda app, browser: app.users.update(password=make_password("another")),
    "inactive": lambda app, browser: app.users.update(is_active=False),
    "logout": lambda app, browser: app.copy_of(browser).open("/async-logout"),
    "disabled": lambda app, browser: app.accounts.disable("1"),
    "second factor": lambda app, browser: Authenticator(app.logged_in()),
}


def linked(app):
    return [each.subject for each in app.accounts.links("1")]


def sign_in_again(browser):
    """Presses the button of the page that asks for a recent sign-in."""
    back_to = re.search('name="next" value="(.*?)"', browser.page.text)[1]
    return act(browser, "sign_in_again", next=back_to)


def test_the_account_page_opens_and_the_method_stays_django(project):
    browser = project().logged_in()
    page = browser.open(ACCOUNT)
    assert page.title == "Your account"
    assert "<li>Password</li>" in page.text
    assert "This browser" in page.text
    assert browser.whoami()["method"] == "django"


def test_a_rule_that_refuses_them_shows_a_page_that_says_who_they_are(project):
    app = project(rules={"staff": {"paths": ["/staff"], "roles": ["staff"]}})
    page = app.logged_in().open("/staff")
    assert page.status == 403
    assert "You are signed in as root" in page.text
    assert "/auth/logout" in page.text


def test_they_link_a_provider_and_unlink_it(project):
    app = project()
    browser = app.logged_in()
    assert link(browser, "local").url == ACCOUNT
    assert app.signed_in().whoami()["user"] == "root"
    [mine] = app.accounts.links("1")
    assert act(browser, "unlink", issuer=mine.issuer, subject=mine.subject).status == 200
    assert linked(app) == []


@once
def test_a_user_with_no_password_cannot_unlink_their_last_provider(project):
    app = project()
    browser = app.signed_in()
    [mine] = app.accounts.links(browser.whoami()["user_id"])
    assert "Add another way" in act(browser, "unlink", issuer=mine.issuer, subject="ada").text
    assert browser.whoami()["user"] == "ada"


@once
def test_reloading_the_callback_of_a_link_moves_on(project):
    browser = project().logged_in()
    act(browser, "link", provider="local")
    callback = browser.submit(sub="ada", follow=False).location
    browser.open(callback)
    assert browser.open(callback).url == ACCOUNT


@once
@pytest.mark.parametrize("ending", ENDINGS)
def test_a_link_is_not_made_if_the_login_ends_while_they_are_at_the_provider(project, ending):
    app = project()
    browser = app.logged_in()
    act(browser, "link", provider="local")
    ENDINGS[ending](app, browser)
    assert browser.submit(sub="ada").status in (400, 401, 403)
    assert linked(app) == []


@once
def test_a_link_is_not_made_for_the_next_person_in_that_browser(project):
    app = project()
    app.users.create_superuser("bo", password="a-password")
    browser = app.logged_in()
    at_provider = act(browser, "link", provider="local").url
    browser.open("/async-logout")
    app.logged_in("bo", browser)
    assert browser.submit(at_provider, sub="ada").refusal[1] == "state_mismatch"
    assert linked(app) == []


@once
@pytest.mark.parametrize("ending", ENDINGS)
def test_a_slow_form_does_nothing_once_the_login_has_ended(project, monkeypatch, ending):
    async def slow_body(request, limit):
        monkeypatch.setattr(router, "read_body", read_body)
        ENDINGS[ending](app, browser)
        return await read_body(request, limit)

    app = project()
    app.accounts.link("1", "local", "ada")
    browser, [mine] = app.logged_in(), app.accounts.links("1")
    monkeypatch.setattr(router, "read_body", slow_body)
    page = act(browser, "unlink", issuer=mine.issuer, subject="ada")
    assert page.status == 403 or "Your form was not sent" in page.text
    assert linked(app) == ["ada"]


def test_they_enrol_a_second_factor_stay_signed_in_and_remove_it(project):
    app = project()
    browser = app.logged_in()
    authenticator = Authenticator(browser)
    assert browser.open(ACCOUNT).title == "Your account"
    assert app.logged_in().page.title == "Enter your code"
    assert act(browser, "remove_factor", code=authenticator.code()).title == "Your account"
    assert not app.accounts.has_second_factor("1")


@once
def test_they_get_their_recovery_codes_even_if_no_session_may_start(project):
    browser = project(hooks={"allow_sign_in": lambda who: False}).logged_in()
    assert len(Authenticator(browser).recovery) == 10
    assert browser.whoami() is None


@once
def test_each_login_is_offered_a_key_of_its_own(project):
    app = project()
    app.users.create_superuser("bo", password="a-password")
    browsers = [app.logged_in(), app.logged_in(), app.logged_in("bo")]
    assert len({Authenticator(each, enrol=False).key for each in browsers}) == 3


@once
@pytest.mark.parametrize("action", ["link", "unlink", "keep", "offer_factor", "enrol"])
def test_an_old_login_is_not_a_recent_sign_in(project, pass_time, action):
    browser = project().logged_in()
    pass_time(601)
    assert act(browser, action, provider="local").refusal == TOO_OLD


@once
def test_a_login_of_unknown_age_opens_the_page_but_is_not_recent(project):
    app = project()
    browser = app.browser()
    browser.open("/open")
    replace_django_session(browser, **unstamped_login(app.users.get()))
    assert browser.open(ACCOUNT).title == "Your account"
    assert act(browser, "offer_factor").refusal == TOO_OLD


@once
def test_the_signal_alone_does_not_make_a_login_recent(project, pass_time):
    browser = project().logged_in()
    pass_time(601)
    browser.open("/announce-login")
    assert act(browser, "offer_factor").refusal == TOO_OLD


@once
def test_the_owners_new_login_does_not_make_a_stolen_cookie_recent(project, pass_time):
    app = project()
    owner = app.logged_in()
    thief = app.copy_of(owner)
    pass_time(601)
    fields = {"username": "root", "password": "a-password", "next": "/"}
    token = {"X-CSRFToken": owner.cookies["app.test"]["csrftoken"]}
    assert owner.submit("/admin/login/", headers=token, **fields).status == 200
    assert act(owner, "offer_factor").status == 200
    assert act(thief, "offer_factor").title == "Sign in"


@once
def test_an_old_login_cannot_enrol_the_second_factor_that_is_now_required(project, pass_time):
    browser = project().logged_in()
    pass_time(601)
    browser.sites = (project(sign_in={"require_second_factor": True}),)
    assert browser.open("/").url == "https://app.test/admin/login/?next=/"
    page = submit(browser, username="root", password="a-password")
    key = re.search('id="key">(.*?)<', page.text)[1]
    assert browser.submit(code=pyotp.TOTP(key).now()).title == "Save your recovery codes"


@once
@pytest.mark.parametrize(
    ("values", "form"),
    [
        ({}, "/admin/login/"),
        ({"LOGIN_URL": "/auth/login"}, "/admin/login/"),
        ({"sign_in": {"login_url": "/auth/local/start"}}, "/admin/login/"),
        ({"LOGIN_URL": "/password"}, "/password"),
        ({"sign_in": {"login_url": "/password"}}, "/password"),
    ],
)
def test_sign_in_again_leads_to_the_password_form_and_back(project, pass_time, values, form):
    browser = project(public_paths=["/admin/login/", "/password"], **values).logged_in()
    pass_time(601)
    act(browser, "offer_factor")
    assert sign_in_again(browser).url == f"https://app.test{form}?next=/auth/account"
    assert submit(browser, username="root", password="a-password").url == ACCOUNT
    assert act(browser, "offer_factor").status == 200


@once
def test_sign_in_again_works_under_a_prefix(project):
    app = project(base_url="https://app.test/shop")
    app.url, app.mount = "https://app.test/shop", "/shop"
    page = act(app.logged_in(to="/shop/"), "sign_in_again", next="https://other.test/")
    assert page.url == "https://app.test/shop/admin/login/?next=/shop/"


@once
def test_sign_in_again_works_after_a_password_and_a_second_factor(project, pass_time):
    browser = project().logged_in()
    authenticator = Authenticator(browser)
    pass_time(601)
    assert act(browser, "link", provider="local").refusal == TOO_OLD
    sign_in_again(browser)
    submit(browser, username="root", password="a-password")
    assert browser.submit(code=authenticator.recovery[0]).url == ACCOUNT
    assert link(browser, "local").url == ACCOUNT


@once
def test_sign_in_again_leads_a_providers_user_to_the_providers(project, pass_time):
    browser = project().signed_in()
    pass_time(601)
    assert act(browser, "offer_factor").refusal == TOO_OLD
    assert (
        browser.page.link("Sign in again")
        == "https://app.test/auth/login?fresh=1&next=/auth/account"
    )


@once
def test_sign_out_everywhere_ends_this_login_and_says_which_it_leaves(project):
    app = project()
    app.accounts.link("1", "local", "ada")
    here, by_provider, by_password = app.logged_in(), app.signed_in(), app.logged_in()
    assert "change your password" in here.open(ACCOUNT).text
    assert act(here, "end_sessions").title == "You are signed out"
    assert here.whoami() is None
    assert by_provider.whoami() is None
    assert by_password.whoami()["user"] == "root"


@once
def test_a_user_with_no_password_is_told_nothing_about_one(project):
    assert "password" not in project().signed_in().open(ACCOUNT).text.partition("<main>")[2].lower()


@once
def test_a_form_on_another_site_changes_nothing(project):
    browser = project().logged_in()
    page = act(browser, "end_sessions", headers={"Sec-Fetch-Site": "cross-site"})
    assert page.refusal == (403, "cross_site")
    assert browser.whoami()["user"] == "root"


def test_the_hook_makes_a_password_user_an_admin(project):
    app = project(hooks=SUPERUSERS)
    ada = app.signed_in().whoami()["user_id"]
    browser = app.logged_in()
    assert browser.open("/auth/admin").title == "People"
    browser.submit(f"/auth/admin/person?id={ada}", action="link", provider="local", subject="bo")
    assert len(app.accounts.links(ada)) == 2


@once
def test_the_admin_pages_ask_an_old_login_to_sign_in_again(project, pass_time):
    app = project(hooks=SUPERUSERS)
    browser, url = app.logged_in(), "https://app.test/auth/admin/person?id=1"
    pass_time(601)
    assert browser.submit(url, action="link", provider="local", subject="bo").refusal == TOO_OLD
    sign_in_again(browser)
    assert submit(browser, username="root", password="a-password").url == url


@once
def test_the_admin_pages_say_that_a_sign_out_leaves_password_logins(project):
    page = project(hooks=SUPERUSERS).logged_in().open("/auth/admin/person?id=1")
    assert "logged in with their password" in page.text
    assert "<li>Password</li>" in page.text


@once
def test_the_record_does_not_name_an_admin_by_an_email_that_they_typed(project):
    app = project(hooks=SUPERUSERS)
    browser = app.logged_in()
    browser.submit("/auth/admin/providers", action="off", name="local")
    [change] = authmw.manage.Activity(app.settings).changes()
    assert change.actor == "1"


class TrustedUsers(Users):
    proves_emails = True


@once
@pytest.mark.parametrize("values", [{}, {"directory": TrustedUsers()}])
def test_a_typed_email_makes_no_admin(project, values):
    browser = project(admin={"emails": ["root@example.com"]}, **values).logged_in()
    assert browser.open("/auth/admin").refusal == (403, "admin_required")


@once
def test_a_typed_email_makes_no_admin_after_a_second_factor(project):
    browser = project(admin={"emails": ["root@example.com"]}).logged_in()
    Authenticator(browser)
    assert browser.open("/auth/admin").refusal == (403, "admin_required")


def by_key(request):
    return authmw.Identity(user_id="1") if request.header("x-key") else None


def sets_the_user(get_response):
    def middleware(request):
        if "X-Key" in request.headers:
            request.user = get_user_model().objects.get(username="root")
        return get_response(request)

    return middleware


@once
@pytest.mark.parametrize("beside_a_login", [None, "bo"])
@pytest.mark.parametrize(
    "values",
    [{"strategies": [by_key]}, {"MIDDLEWARE": [*BEFORE, f"{__name__}.sets_the_user", ENTRY]}],
    ids=["strategy", "middleware"],
)
def test_an_api_key_opens_neither_page(project, values, beside_a_login):
    app, key = project(hooks=SUPERUSERS, **values), {"X-Key": "1"}
    app.users.create_superuser("bo", password="a-password")
    browser = app.logged_in(beside_a_login) if beside_a_login else app.browser()
    assert browser.open("/", headers=key).json()["user"] == "root"
    assert browser.open(ACCOUNT, headers=key).refusal == (403, "person_required")
    assert browser.open("/auth/admin", headers=key).refusal == (403, "admin_required")


@once
def test_an_api_key_cannot_enrol_a_required_second_factor(project):
    middleware = [*BEFORE, f"{__name__}.sets_the_user", ENTRY]
    app = project(MIDDLEWARE=middleware, sign_in={"require_second_factor": True})
    page = app.browser().open("/", headers={"X-Key": "1"})
    assert page.refusal == (403, "second_factor_required")


@once
def test_a_token_opens_neither_page_even_beside_a_login(project):
    app = project(hooks=SUPERUSERS)
    app.accounts.link("1", "local", "ada")
    browser = app.logged_in()
    assert browser.open(ACCOUNT, headers=app.token()).refusal == (403, "person_required")
    assert browser.open("/auth/admin", headers=app.token()).refusal == (403, "admin_required")


def test_a_disabled_password_user_gets_a_page_and_can_use_another_account(project):
    app = project()
    browser = app.logged_in()
    app.accounts.disable("1")
    page = browser.open("/members")
    assert (page.refusal, page.title) == ((403, "account_disabled"), "No access")
    assert browser.click("Use another account").form(USE_PASSWORD)["action"] == "sign_in_again"
    browser.click("Continue with")
    page = browser.submit(sub="bo")
    assert (page.url, page.json()["method"]) == ("https://app.test/members", "session")


def use_a_password(browser):
    """Presses the sign-in page's button, which must end at Django's form with `next`."""
    action = re.search('<form method="post" action="(.*?)"', browser.page.text)[1]
    page = browser.submit(action, **browser.page.form(USE_PASSWORD))
    assert (page.status, page.url) == (200, "https://app.test/admin/login/?next=/members")
    assert browser.whoami() is None


@pytest.mark.parametrize("is_disabled", [False, True])
def test_a_password_user_who_wants_another_account_reaches_the_form(project, is_disabled):
    app = project()
    browser = app.logged_in()
    if is_disabled:
        app.accounts.disable("1")
    browser.open("/auth/login?choose=1&next=/members")
    use_a_password(browser)


def test_another_site_cannot_sign_a_password_user_out(project):
    browser = project().logged_in()
    browser.submit("/auth/logout", action="sign_in_again", headers={"Sec-Fetch-Site": "cross-site"})
    assert browser.whoami()["method"] == "django"


def test_cancelling_the_prompt_for_a_code_leads_to_the_sign_in_page(project):
    app = project()
    authenticator = Authenticator(app.logged_in())
    browser = app.logged_in(to="/members")
    page = browser.click("Cancel")
    assert (page.title, "You are signed in" in page.text) == ("Sign in", False)
    use_a_password(browser)
    submit(browser, username="root", password="a-password")
    assert browser.submit(code=authenticator.code()).url == "https://app.test/members"


def test_a_view_that_keeps_asking_for_a_sign_in_makes_no_loop(project):
    page = project().signed_in("bo").open("/asks-again")
    assert (page.title, "You are signed in as" in page.text) == ("Sign in", True)
    assert "choose=1" in page.link("Continue with")
