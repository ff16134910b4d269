"""What GitHub, GitLab and Google say of a person, and what is made of it."""

from urllib.parse import urlsplit

import pytest

from authmw.support.http import fetch
from tests.helpers.social import address, reply
from tests.helpers.steps import ADA, authorize, links, param, post, sign_up, signed_in, user_id

EMAILS = "/api/v3/user/emails"
NOREPLY = "1001+ada@users.noreply.github.com"


@pytest.mark.parametrize(
    ("name", "subject", "scope"),
    [
        ("github", "1001", "user:email"),
        ("gitlab", "1001", "read_user"),
        ("google", "ada", "openid email profile"),
    ],
)
def test_a_browser_signs_up_and_no_token_is_kept_or_shown(
    social_app, request, tmp_path, name, subject, scope
):
    provider, browser = request.getfixturevalue(name), social_app.browser()
    assert param(browser.open(f"/auth/{name}/start?next=/home").url, "scope") == scope
    page = browser.submit(sub="ada")
    who = page.json()
    assert page.url == "https://app.test/home"
    assert (who["method"], who["issuer"], who["subject"]) == ("session", provider.url, subject)
    assert (who["email"], who["email_verified"], who["name"]) == (ADA, True, "Ada")
    assert links(social_app) == {name: "active"}
    seen = f"{page.text} {browser.cookies} {sign_up(social_app, name).text}".encode()
    seen += b"".join(path.read_bytes() for path in tmp_path.glob("authmw.db*"))
    assert [secret for secret in provider.issued if secret.encode() in seen] == []


def test_the_id_opens_the_account_after_a_rename_and_the_old_login_does_not(social_app, github):
    first = user_id(signed_in(social_app))
    github.people["ada"] |= {"login": "countess", "emails": []}
    github.add("newcomer", login="ada-gh")
    assert user_id(signed_in(social_app)) == first
    assert user_id(signed_in(social_app, sub="newcomer")) != first


def test_the_same_id_at_two_forges_is_two_people(social_app, gitlab):
    gitlab.people["ada"]["email"] = "other@example.com"
    one, other = signed_in(social_app).whoami(), signed_in(social_app, "gitlab").whoami()
    assert one["subject"] == other["subject"]
    assert one["user_id"] != other["user_id"]


def test_github_gives_the_primary_email_else_any_that_is_verified_and_real(make, github):
    app = make(limits={"signups_per_hour": 10})
    unproven = [address(f"{n}@example.com", verified=False) for n in range(230)]
    cases = {
        "a@example.com": [address("x@example.com"), address("a@example.com", primary=True)],
        "b@example.com": [address(NOREPLY, primary=True), address("b@example.com")],
        "c@example.com": [address(ADA, primary=True, verified=False), address("c@example.com")],
        "d@example.com": [address(ADA), *unproven, address("d@example.com", primary=True)],
        "e@example.com": [None, {"verified": True}, address(7), address("e@example.com")],
    }
    for chosen, rows in cases.items():
        github.add(chosen, emails=rows)
        assert sign_up(app, sub=chosen).json()["account"]["email"] == chosen


def test_github_without_a_usable_email_makes_no_account(social_app, github):
    for rows, error in [
        ([], "unverified"),
        ([address(ADA, verified=False, primary=True)], "unverified"),
        ([address(ADA, verified="true")], "unverified"),
        ([address(NOREPLY), address(ADA, verified=False)], "not_deliverable"),
        ([address("ada@Users.NoReply.ghe.example.com")], "not_deliverable"),
        ([address(f"{ADA}\r\nBcc: eve@example.com")], "not_deliverable"),
    ]:
        github.add("ada", emails=rows)
        assert sign_up(social_app).refusal == (422, f"provider_email_{error}")
    assert social_app.accounts.search() == []


def test_githubs_refusal_of_an_unverified_person_inside_a_200_is_understood(social_app, github):
    github.answers[github.token_path] = lambda _: reply({"error": "unverified_user_email"})
    assert sign_up(social_app).refusal == (422, "provider_email_unverified")


def test_senseless_answers_from_github_are_its_fault(social_app, github):
    for path, answer in [
        (github.token_path, reply({"error": "incorrect_client_credentials"})),
        (github.token_path, reply({})),
        ("/api/v3/user", reply({"id": True})),
        ("/api/v3/user", reply({"login": "ada"})),
        ("/api/v3/user", reply([])),
        (EMAILS, reply({"message": "Not Found"}, 404)),
        (EMAILS, reply([address(ADA)], 403)),
        (EMAILS, reply(address(ADA))),
    ]:
        github.answers = {path: lambda _, answer=answer: answer}
        assert sign_up(social_app).refusal == (502, "provider_unavailable")
    assert social_app.accounts.search() == []


def test_an_endless_email_list_is_given_up_and_its_links_are_not_followed(
    social_app, github, gitlab, monkeypatch
):
    monkeypatch.setattr("authmw.providers.github.MAX_PAGES", 3)
    github.answers[EMAILS] = lambda _: reply([], Link=f'<{gitlab.url}/more>; rel="next"')
    assert sign_up(social_app).refusal == (502, "provider_unavailable")
    assert (len(github.asked(EMAILS)), gitlab.requests) == (3, [])


def test_githubs_api_can_be_at_another_url(make, github):
    github.paths |= {"/rest/user": "_user", "/rest/user/emails": "_emails"}
    assert sign_up(make(github={"api_url": f"{github.url}/rest/"})).status == 201
    assert (len(github.asked("/rest/user")), github.asked("/api/v3/user")) == (1, [])


@pytest.mark.parametrize(
    ("name", "url", "api"),
    [
        ("github", "https://github.com", "https://api.github.com/user"),
        ("github", "https://acme.ghe.com", "https://api.acme.ghe.com/user"),
        ("gitlab", "https://gitlab.com", "https://gitlab.com/api/v4/user"),
    ],
)
def test_a_hosted_forge_is_asked_at_its_own_api_and_proves_an_email(
    make, request, monkeypatch, name, url, api
):
    forge, asked = request.getfixturevalue(name), []
    forge.paths |= {"/user": "_user", "/user/emails": "_emails"}

    def from_stand_in(url, **options):
        asked.append(url)
        return fetch(forge.url + urlsplit(url).path, **options)

    for module in ("providers.oauth", "oidc.client"):
        monkeypatch.setattr(f"authmw.{module}.fetch", from_stand_in)
    body = authorize(make(), name)
    hosted = make(providers={name: forge.settings() | {"url": url}})
    assert post(hosted, body).json()["email_verified"]
    assert api in asked


def test_gitlab_can_live_under_a_path(make, gitlab):
    gitlab.paths = {f"/git{path}": name for path, name in gitlab.paths.items()}
    app = make(gitlab={"url": f"{gitlab.url}/git/"})
    assert signed_in(app, "gitlab").whoami()["issuer"] == f"{gitlab.url}/git"


def test_gitlab_people_who_are_unconfirmed_unreachable_or_barred_get_no_account(social_app, gitlab):
    for person, refusal in [
        ({"confirmed_at": None}, (422, "provider_email_unverified")),
        ({"email": "1-ada@users.noreply.git.example.com"}, (422, "provider_email_not_deliverable")),
        ({"email": "temp-ada@gitlab.localhost"}, (422, "provider_email_not_deliverable")),
        ({"state": "blocked"}, (403, "provider_refused")),
        ({"locked": True}, (403, "provider_refused")),
    ]:
        gitlab.add("ada", **person)
        assert sign_up(social_app, "gitlab").refusal == refusal
    gitlab.fail(403, "/api/v4/user")
    assert sign_up(social_app, "gitlab").refusal == (403, "provider_refused")
    assert social_app.accounts.search() == []


def test_a_self_hosted_gitlab_proves_no_email_unless_the_settings_say_so(make, smtp):
    app = make(gitlab={"trust_email": False, "link_by_email": True})
    who = signed_in(app, "gitlab").whoami()
    assert (who["email"], who["email_verified"], app.accounts.find(ADA)) == (ADA, False, None)
    assert user_id(signed_in(app)) != who["user_id"]
    assert smtp.messages == []


def test_an_unconfirmed_gitlab_email_proves_no_domain(make, gitlab):
    app = make(gitlab={"domains": ["example.com"]})
    signed_in(app, "gitlab")
    gitlab.people["ada"]["confirmed_at"] = None
    assert sign_up(app, "gitlab").refusal == (403, "domain_not_allowed")


def test_an_account_with_no_email_takes_the_first_proven_one_that_is_free(make):
    lax = make(gitlab={"trust_email": False})
    first = {sub: user_id(signed_in(lax, "gitlab", sub)) for sub in ("ada", "bo")}
    signed_in(lax, "github", "bo")
    trusting = make()
    assert signed_in(trusting, "gitlab", "ada").whoami()["email_verified"]
    assert not signed_in(trusting, "gitlab", "bo").whoami()["email_verified"]
    assert trusting.accounts.find(ADA).id == first["ada"]
    assert trusting.accounts.find("bo@example.com").id != first["bo"]


def test_google_must_say_true(social_app, google):
    for said in (False, "false", None, "yes"):
        google.add("ada", email_verified=said)
        assert sign_up(social_app, "google").refusal == (422, "provider_email_unverified")
    google.add("ada", email_verified="true")
    assert sign_up(social_app, "google").status == 201


def test_googles_domain_is_the_hosted_one_and_not_the_emails(make, google):
    app = make(google={"domains": ["example.com"]})
    assert sign_up(app, "google").refusal == (403, "domain_not_allowed")
    google.add("ada", hd="Example.com")
    assert sign_up(app, "google").status == 201


def test_google_opens_an_account_by_email_only_where_it_runs_the_mailbox(make, github, google):
    app = make(google={"link_by_email": True})
    github.add("bo", "bo@gmail.com")
    google.add("bo", "Bo@Gmail.com")
    ada, bo = user_id(signed_in(app)), user_id(signed_in(app, sub="bo"))
    assert sign_up(app, "google").refusal == (409, "account_link_confirmation_required")
    google.add("ada", hd="example.com")
    assert user_id(signed_in(app, "google")) == ada
    assert user_id(signed_in(app, "google", "bo")) == bo


def test_google_opens_no_account_by_email_unless_the_settings_say_so(social_app, google):
    signed_in(social_app)
    google.add("ada", hd="example.com")
    assert sign_up(social_app, "google").refusal == (409, "account_link_confirmation_required")


def test_an_id_token_for_another_client_signs_nobody_up(social_app, google):
    google.id_claims = {"aud": "another-client"}
    assert sign_up(social_app, "google").refusal == (400, "id_token_invalid")
    assert social_app.accounts.search() == []


@pytest.mark.parametrize(
    ("name", "wrong_verifier"),
    [
        ("github", "provider_code_verifier_invalid"),
        ("gitlab", "provider_code_invalid"),  # It does not tell the two apart.
        ("google", "provider_code_verifier_invalid"),
    ],
)
def test_a_code_is_refused_when_misdirected_stolen_expired_or_replayed(
    social_app, pass_time, name, wrong_verifier
):
    elsewhere = authorize(social_app, name) | {"redirect_uri": "http://localhost:1/other"}
    assert post(social_app, elsewhere).refusal == (422, "provider_code_invalid")
    stolen = authorize(social_app, name) | {"code_verifier": "v" * 43}
    assert post(social_app, stolen).refusal == (422, wrong_verifier)
    old = authorize(social_app, name)
    pass_time(601)
    assert post(social_app, old).refusal == (422, "provider_code_invalid")
    assert social_app.accounts.search() == []
    good = authorize(social_app, name)
    assert post(social_app, good).status == 201
    assert post(social_app, good).refusal == (422, "provider_code_invalid")


@pytest.mark.parametrize(
    ("name", "path"),
    [("github", None), ("github", EMAILS), ("gitlab", "/api/v4/user"), ("google", "/keys")],
)
def test_a_provider_that_is_down_gives_502_and_no_account(social_app, request, name, path):
    request.getfixturevalue(name).fail(500, path)
    assert sign_up(social_app, name).refusal == (502, "provider_unavailable")
    assert social_app.accounts.search() == []


def test_a_browser_with_the_wrong_state_is_shown_the_way_back_to_sign_in(social_app, github):
    browser = social_app.browser()
    url = browser.callback_url("github")
    page = browser.open(url.replace(param(url, "state"), "x" * 43))
    assert page.refusal == (400, "state_mismatch")
    assert page.link("Continue with GitHub") == "https://app.test/auth/github/start"
    assert (browser.whoami(), github.asked(github.token_path)) == (None, [])


def test_a_browser_that_the_provider_turned_away_is_shown_the_way_back_to_sign_in(social_app):
    browser = social_app.browser()
    page = browser.sign_in("github", "nobody")
    assert page.refusal == (403, "provider_refused")
    assert page.link("Back to sign-in").startswith("https://app.test/auth/login")
    assert browser.whoami() is None


def test_someone_whom_the_app_turns_away_sees_no_access_and_gets_no_account(make):
    app = make(hooks={"allow_sign_in": lambda who: who.email != ADA})
    browser = app.browser()
    assert (browser.sign_in("github").title, browser.whoami()) == ("No access", None)
    assert sign_up(app).refusal == (403, "access_denied")
    assert app.accounts.search() == []
