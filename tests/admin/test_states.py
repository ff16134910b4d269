"""A person's page says whether they can get in, and a sign-in bears it out."""

import pytest

import authmw
from authmw.manage import Providers, ServiceAccounts
from tests.helpers.admin_pages import confirm, listed, page_of, reasons, state, warning, words
from tests.helpers.clients import bearer
from tests.helpers.directory import Users
from tests.helpers.sign_in import sql
from tests.helpers.steps import ADA, Authenticator, by_mail, entered, signed_in, user_id

pytestmark = pytest.mark.usefixtures("ready_tables")
KIM = "kim@corp.test"


@pytest.fixture
def kim(portal, admin, provider):
    """Kim's user id. She has signed in once."""
    claims = {"email": KIM, "email_verified": True, "name": "Kim", "groups": ["staff"]}
    provider.people["kim"] = {"sub": "kim"} | claims
    provider.people["ada"]["groups"] = ["staff"]
    return user_id(entered(portal, "kim"))


@pytest.fixture
def restart(portal, admin):
    def restart(**values):
        admin.sites = (portal.restarted(**values),)
        return admin.sites[0]

    return restart


def test_someone_who_can_sign_in_is_active(admin, kim):
    page = page_of(admin, KIM)
    assert (state(page), reasons(page)) == ("Active", "")


def test_why_kim_cannot_sign_in_is_in_her_state_and_her_history(portal, admin, kim):
    portal.accounts.disable(kim)
    assert portal.browser(peer="192.0.2.7").sign_in(sub="kim").status == 403
    page = page_of(admin, KIM)
    assert state(page) == "Disabled"
    assert "An admin has disabled the account" in reasons(page)
    history = words(page).partition("History")[2]
    assert "from 192.0.2.7 account_disabled" in history
    assert "by api" in history


def test_who_changed_her_email_and_from_what_is_in_her_history(portal, admin, kim):
    page_of(admin, KIM)
    admin.submit(action="set_email", email="kim@new.test")
    for _ in range(11):
        entered(portal, "kim")
    change = words(page_of(admin, "kim@new.test")).partition(f"Email: from {KIM} to kim@new.test")[
        2
    ]
    assert f"by {ADA}" in change[:100]
    assert f"from {KIM} to" in words(admin.click("The whole record"))


def test_a_provider_that_is_switched_off_is_named(portal, admin, kim):
    Providers(portal.settings).switch("local", on=False)
    page = page_of(admin, KIM)
    assert state(page) == "No way in"
    assert "The provider is switched off." in reasons(page)
    assert listed(admin.open("/auth/admin/people"))[KIM] == "No way in"


def test_a_provider_that_has_left_the_settings_is_named(admin, kim, database_url):
    sql(database_url, "UPDATE authmw_links SET issuer = 'https://gone.test' WHERE subject = 'kim'")
    page = page_of(admin, KIM)
    assert state(page) == "No way in"
    assert "no longer in the settings" in reasons(page)


def test_a_section_that_was_renamed_still_works(admin, kim, portal, database_url):
    sql(database_url, "UPDATE authmw_links SET provider = 'former' WHERE subject = 'kim'")
    assert state(page_of(admin, KIM)) == "Active"
    assert user_id(entered(portal, "kim")) == kim


def test_a_domain_that_is_no_longer_allowed_is_named(admin, kim, restart, provider):
    app = restart(providers={"local": provider.settings(domains=["example.com"])})
    page = page_of(admin, KIM)
    assert state(page) == "No way in"
    assert "'corp.test', and not in providers.local.domains" in reasons(page)
    assert app.browser().sign_in(sub="kim").refusal == (403, "domain_not_allowed")


def test_claims_are_judged_as_the_provider_last_gave_them(admin, kim, restart, provider):
    app = restart(providers={"local": provider.settings(claims={"groups": ["staff"]})})
    admin.sign_in()
    assert state(page_of(admin, KIM)) == "Active"
    provider.people["kim"]["groups"] = ["former"]
    assert app.browser().sign_in(sub="kim").refusal == (403, "claim_not_allowed")
    page = page_of(admin, KIM)
    assert state(page) == "No way in"
    assert "providers.local.claims" in reasons(page)


def test_a_suspended_link_leaves_the_mailed_code(admin, kim, restart, provider, smtp):
    app = restart(providers={"local": provider.settings(), "email": {}}, mail=smtp.settings())
    assert user_id(by_mail(app, smtp, KIM)) == kim
    page = page_of(admin, KIM)
    assert state(page) == "Active"
    assert "The link was suspended" in reasons(page)
    assert list(listed(admin.open("/auth/admin/people?only=suspended"))) == [KIM]
    Providers(app.settings).switch("email", on=False)
    page = page_of(admin, KIM)
    assert state(page) == "No working link"
    assert "by signing in there with this email" in reasons(page)


def test_a_dispute_names_the_other_subject(portal, admin, kim, provider):
    provider.people["kim2"] = provider.people["kim"] | {"sub": "kim2"}
    assert portal.browser().sign_in(sub="kim2").status == 409
    assert "has reported it for another subject, kim2." in reasons(page_of(admin, KIM))
    assert "dispute" not in reasons(admin.submit(action="link", provider="local", subject="kim2"))


def test_someone_without_a_required_second_factor_must_enrol(admin, kim, restart):
    Authenticator(admin)
    app = restart(sign_in={"require_second_factor": True})
    assert state(page_of(admin, KIM)) == "Must set up a second factor"
    assert app.browser().sign_in(sub="kim").title == "Set up a second factor"
    assert list(listed(admin.open("/auth/admin/people?only=not_enrolled"))) == [KIM]


def test_an_invited_person_is_shut_out_once_the_invitation_expires(portal, admin, pass_time):
    portal.accounts.invite(KIM)
    assert state(page_of(admin, KIM)) == "Invited"
    pass_time(8 * 86400)
    admin.sign_in()
    page = page_of(admin, KIM)
    assert (state(page), reasons(page)) == ("No way in", "Their invitation has ended.")
    assert listed(admin.open("/auth/admin/people?only=invited")) == {}


def test_a_deleted_account_says_so_and_an_id_that_never_was_is_not_found(portal, admin, kim):
    portal.accounts.delete(kim)
    assert state(admin.open(f"/auth/admin/person?id={kim}")) == "Deleted"
    assert admin.open("/auth/admin/person?id=never").refusal == (404, "not_found")
    assert admin.submit("/auth/admin/person?id=never", action="delete").status == 404


def test_an_id_that_only_the_app_knows_can_be_disabled(admin, clients):
    clients.add("Job", "1047", "42")
    assert state(admin.open("/auth/admin/person?id=42")) == "No account"
    assert '/auth/admin/person?id=7x7">' in admin.open("/auth/admin/people?q=7x7").text
    assert state(admin.submit("/auth/admin/person?id=7x7", action="disable")) == "Disabled"


def test_a_user_whom_the_directory_has_lost_is_missing(local):
    users = Users(authmw.Account(id="42", email=KIM))
    app = local(directory=users, admin={"emails": [ADA]})
    admin, bo = signed_in(app, "local"), user_id(entered(app, "bo"))
    del users.rows[bo]
    assert state(page_of(admin, "bo@example.com")) == "Inactive or removed in the app"
    assert app.browser().sign_in(sub="bo").refusal == (403, "account_missing")
    assert "The app's own login" in words(page_of(admin, KIM))


def test_a_service_account_is_refused_with_its_user(portal, admin, kim, issuer):
    portal.accounts.disable(kim)
    form = {"name": "Job", "issuer": issuer.issuer, "subject": "1047", "user_id": KIM.upper()}
    assert "Its tokens will be refused" in warning(admin.submit("/auth/admin/client", **form))
    page = confirm(admin)
    assert state(page) == "On, but refused"
    assert "An admin has disabled the account" in reasons(page)
    assert "On, but refused" in admin.open("/auth/admin/clients").text
    token = bearer(issuer.token("1047"))
    assert portal.client.get("/", token).json()["error"] == "account_disabled"
    portal.accounts.enable(kim)
    assert state(admin.open(page.url)) == "On"
    assert portal.client.get("/", token).json()["user_id"] == kim


def test_a_service_account_is_refused_once_the_directory_has_lost_its_user(local, robots, issuer):
    users = Users(authmw.Account(id="42", email=KIM))
    app = local(directory=users, issuers=robots, admin={"emails": [ADA]})
    job, token = (
        ServiceAccounts(app.settings).add("Job", "1047", "42"),
        bearer(issuer.token("1047")),
    )
    assert app.client.get("/", token).status_code == 200
    users.delete("42")
    assert app.restarted().client.get("/", token).json()["error"] == "account_missing"
    admin = entered(app)
    assert state(admin.open(f"/auth/admin/client?id={job.id}")) == "On, but refused"
    assert state(admin.open("/auth/admin/person?id=42")) == "Inactive or removed in the app"


def test_a_code_to_a_former_email_is_no_way_in(site, provider, smtp):
    only_ours, users = {"domains": ["example.com"]}, Users()
    providers = {"local": provider.settings(**only_ours), "email": only_ours}
    app = site(providers=providers, mail=smtp.settings(), admin={"emails": [ADA]}, directory=users)
    kim = user_id(by_mail(app, smtp, "kim@example.com"))
    users.rows[kim] = authmw.Account(id=kim, email=KIM)
    page = entered(app).open(f"/auth/admin/person?id={kim}")
    assert state(page) == "No way in"
    assert "an email that the account no longer has" in reasons(page)
