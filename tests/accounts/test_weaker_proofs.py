"""A mailbox, an email or a link in a mail must not buy more than it proves."""

import logging
from dataclasses import replace

import pytest

from authmw import Account, Identity
from authmw.manage import Activity
from tests.helpers import steps
from tests.helpers.backchannel import EVENT
from tests.helpers.clients import bearer
from tests.helpers.directory import Users
from tests.helpers.one_time_token import AUTHORIZE, CALLBACK, SECTION, SHARED, verify
from tests.helpers.operating import LOGI_WEBHOOK, merged, send
from tests.helpers.postgres import each_database
from tests.helpers.sign_in import changed, count, query_of, reply
from tests.helpers.steps import ADA, Authenticator, ada, by_mail, links, signed_in, user_id

pytestmark = pytest.mark.usefixtures("ready_tables")
PROMPT = "Enter your code"


@each_database
def test_a_link_confirmed_by_mail_opens_nothing_until_the_code_is_passed(
    site, github, provider, smtp
):
    app = site(
        providers={"github": github.settings(), "local": provider.settings()},
        issuers={"api": provider.issuer.settings()},
        mail=smtp.settings(),
    )
    factor, other = Authenticator(signed_in(app)), app.browser()

    def account_of_token():
        return app.client.get("/", bearer(provider.issuer.token("ada"))).json()["user_id"]

    assert other.sign_in().status == 409
    assert other.submit(smtp.link, action="keep").title == "One more step"
    assert other.sign_in().title == PROMPT
    other.submit(code=factor.wrong)
    assert (account_of_token(), links(app)) == (None, {"github": "active"})
    other.submit(code=factor.code())
    assert account_of_token() == user_id(other) == ada(app)
    app.accounts.unlink(ada(app), provider.url, "ada")
    assert app.browser().sign_in().status == 409


def test_a_strategy_is_not_vouched_for_with_a_disabled_accounts_email(make):
    app = make(
        sso_issuer=SECTION,
        strategies=[lambda r: r.header("x-key") and Identity(subject="k", **verified)],
    )
    verified = {"email": ADA, "email_verified": True}
    signed_in(app)
    ask = app.browser().request
    token = query_of(ask("GET", AUTHORIZE, {"X-Key": "k"}).location)["token"]
    app.accounts.disable(ada(app))
    assert ask("GET", AUTHORIZE, {"X-Key": "k"}).refusal == (403, "account_disabled")
    assert verify(app, token)[0] == 401


def test_both_ends_of_vouching_and_a_wrong_code_are_audited(make):
    events = []
    clients = {"other": {"secret": SHARED, "redirect_uris": [CALLBACK]}}
    app = make(sso_issuer={"clients": clients}, hooks={"audit": events.append})
    browser = signed_in(app)
    verify(app, query_of(browser.open(AUTHORIZE, follow=False).location)["token"])
    factor, waiting = Authenticator(browser), app.browser()
    waiting.sign_in("github")
    waiting.submit(code=factor.wrong)
    seen = {event.reason: event for event in events}
    for reason in ("sso_vouched", "sso_redeemed"):
        assert (seen[reason].user_id, "'other'" in seen[reason].detail) == (ada(app), True)
    stored = Activity(app.settings).search("sso_", user_id=ADA)
    assert [(each.reason, each.client) for each in stored] == [
        ("sso_redeemed", "other"),
        ("sso_vouched", "other"),
    ]
    assert seen["two_factor_code_invalid"].user_id == ada(app)


class TestAnEmailThatMoves:
    @pytest.fixture
    def users(self):
        return Users(Account(id="1", email="sam@example.com"))

    @pytest.fixture
    def sam(self, site, provider, github, users):
        """Signs in whoever has sam@ at the other app, or links them, and gives the browser."""
        provider.answers["/auth/sso/verify"] = reply({"email": "sam@example.com"})
        section = {"url": provider.url, "client_secret": SHARED}
        app = site(providers={"sso": section, "github": github.settings()}, directory=users)

        def sign_in(browser=None):
            if browser:
                there = steps.act(browser, "link", provider="sso", follow=False)
            else:
                there = (browser := app.browser()).open("/auth/sso/start", follow=False)
            browser.open(
                changed("/sso/callback", token="t", state=query_of(there.location)["state"])
            )
            return browser

        sign_in.app = app
        return sign_in

    @pytest.mark.parametrize("first_is", ["renamed", "gone"])
    def test_its_next_holder_gets_their_own_account(self, sam, users, first_is):
        assert user_id(sam()) == "1"
        users.rows["1"] = replace(users.rows["1"], email="sam.jones@example.com")
        if first_is == "gone":
            users.delete("1")
        users.rows["2"] = Account(id="2", email="sam@example.com")
        assert user_id(sam()) == "2"

    def test_a_newcomer_with_no_account_gets_a_new_one(self, sam, users):
        assert user_id(sam()) == "1"
        users.rows["1"] = replace(users.rows["1"], email="sam.jones@example.com")
        assert user_id(sam()) not in ("1", None)

    def test_so_they_do_if_it_was_linked_from_the_account_page(self, sam, users):
        bo = signed_in(sam.app, sub="bo")
        bos = users.rows[user_id(bo)]
        users.rows = {bos.id: replace(bos, email="sam@example.com")}
        sam(bo)
        users.rows[bos.id] = bos
        assert user_id(sam()) != bos.id

    def test_a_link_made_on_purpose_with_another_email_stays(self, sam, users):
        users.rows.clear()
        bo = signed_in(sam.app, sub="bo")
        assert user_id(sam(bo)) == user_id(sam()) == user_id(bo)


class TestASecondFactorThatIsAbsorbed:
    @pytest.fixture
    def app(self, site, provider):
        return site(providers={"logi": provider.settings(kind="logi")}, webhooks=LOGI_WEBHOOK)

    @pytest.mark.parametrize("sub", ["ada", "bo"])
    def test_its_code_is_still_asked_for(self, app, sub):
        absorbed, survivor = signed_in(app, "logi"), signed_in(app, "logi", "bo")
        factor, bos = Authenticator(absorbed), user_id(survivor)
        send(app.client, merged("ada", "bo"))
        assert (survivor.whoami(), user_id(absorbed)) == (None, bos)
        browser = app.browser()
        assert browser.sign_in("logi", sub).title == PROMPT
        browser.submit(code=factor.code() if sub == "ada" else factor.recovery[0])
        assert user_id(browser) == bos

    def test_deleting_the_absorbed_account_leaves_it_with_the_survivor(self, app):
        factor = Authenticator(signed_in(app, "logi"))
        signed_in(app, "logi", "bo")
        send(app.client, merged("ada", "bo"))
        app.accounts.delete(ada(app))
        browser = app.browser()
        assert browser.sign_in("logi", "bo").title == PROMPT
        assert browser.submit(code=factor.code()).json()["email"] == "bo@example.com"

    def test_deleting_the_survivor_does_not_reopen_the_absorbed_account(self, app):
        adas, survivor = user_id(signed_in(app, "logi")), signed_in(app, "logi", "bo")
        Authenticator(survivor)
        send(app.client, merged("ada", "bo"))
        app.accounts.delete(user_id(survivor))
        assert user_id(signed_in(app, "logi", "bo")) != adas

    def test_an_admin_can_reset_it(self, app):
        Authenticator(signed_in(app, "logi"))
        bos = user_id(signed_in(app, "logi", "bo"))
        send(app.client, merged("ada", "bo"))
        assert app.accounts.has_second_factor(bos)
        app.accounts.reset_second_factor(bos)
        assert user_id(signed_in(app, "logi")) == bos


class TestASignInThatWaits:
    @pytest.fixture
    def app(self, site, provider):
        return site(providers={"logi": provider.settings(kind="logi")}, webhooks=LOGI_WEBHOOK)

    @pytest.fixture
    def waiting(self, app, provider):
        """Gives the code, and says whether that led to a session."""
        first, browser = signed_in(app, "logi"), app.browser()
        factor, provider.id_claims = Authenticator(first), {"sid": "waiting"}
        assert browser.sign_in("logi").title == PROMPT

        def finish():
            browser.submit(code=factor.code())
            return bool(browser.whoami())

        finish.first = first
        return finish

    @each_database
    @pytest.mark.parametrize(
        ("claims", "goes_on"),
        [
            ({"sub": "ada"}, False),
            ({"sub": None, "sid": "waiting"}, False),
            ({"sub": "ada", "sid": "another"}, True),
            ({"sub": "bo"}, True),
        ],
    )
    def test_back_channel_logout_cancels_it(self, app, provider, waiting, claims, goes_on):
        token = provider.issuer.token(events=EVENT, jti="1", **claims)
        told = app.browser().submit("/auth/logi/backchannel-logout", logout_token=token)
        assert (told.status, waiting()) == (200, goes_on)

    @pytest.mark.parametrize("how", ["sign_out", "everywhere", "webhook", "disable", "delete"])
    def test_whatever_ends_sessions_cancels_it(self, app, waiting, how):
        account = ada(app)
        if how == "everywhere":
            steps.act(waiting.first, "end_sessions")
        elif how == "webhook":
            send(app.client, {"event_type": "token.revoked", "data": {"sub": "ada"}})
        else:
            getattr(app.accounts, how)(account)
            app.accounts.enable(account)
        assert not waiting()

    def test_so_it_is_in_the_sign_up_api(self, make):
        app = make()
        factor = Authenticator(signed_in(app))
        token = steps.sign_up(app).json()["two_factor_token"]
        app.accounts.sign_out(ada(app))
        assert steps.verify(app, token, factor.code()).refusal == (422, "two_factor_token_invalid")


def test_an_owner_who_comes_by_a_trusted_provider_puts_a_squatter_out(make, gitlab, caplog):
    gitlab.add("eve", ADA)
    app = make(github={"link_by_email": True})
    eve = signed_in(app, "gitlab", "eve")
    with caplog.at_level(logging.INFO):
        signed_in(app)
    assert (eve.whoami(), links(app)) == (None, {"gitlab": "suspended", "github": "active"})
    assert "links_suspended" in caplog.text


def test_an_account_that_a_trusted_provider_made_needs_no_other_proof(make, smtp):
    app = make(github={"link_by_email": True})
    first = signed_in(app)
    assert user_id(by_mail(app, smtp)) == user_id(first)


@pytest.mark.parametrize(
    "headers",
    [
        {"Sec-Fetch-Site": "none"},
        {"Referer": "https://mail.example.com/inbox"},
        {"Sec-Fetch-Site": "same-origin", "Referer": "https://app.test/comments/7"},
    ],
)
def test_an_invitation_is_shown_before_it_is_used(make, smtp, headers):
    app, browser = (app := make()), app.browser()
    app.accounts.invite("mallory@example.com")
    start = changed("/auth/github/start", invitation=query_of(smtp.link)["token"])
    page = browser.open(start, headers=headers)
    assert (page.title, "mallory@example.com" in page.text) == ("You are invited", True)
    from_it = {"Sec-Fetch-Site": "same-origin", "Referer": page.url}
    assert not browser.open(page.link("GitHub"), headers=from_it).url.startswith(app.url)


@pytest.mark.parametrize("iss", [None, ""])
def test_a_provider_that_says_it_names_itself_must(site, provider, database_url, iss):
    provider.discovery = {"authorization_response_iss_parameter_supported": True}
    browser = site(providers={"local": provider.settings()}).browser()
    page = browser.open(changed(browser.callback_url(), iss=iss))
    assert (page.refusal, count(database_url, "sessions")) == ((400, "provider_mismatch"), 0)
    assert browser.sign_in().status == 200
