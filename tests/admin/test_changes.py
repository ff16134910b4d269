"""An admin's change is warned of if need be, and then acknowledged."""

import html
import re

import pytest

from authmw.manage import Providers, Tokens
from tests.helpers.admin_pages import confirm, notice, page_of, state, warning
from tests.helpers.steps import ADA, ada, entered, named, user_id

pytestmark = pytest.mark.usefixtures("ready_tables")
BO, PEOPLE = "bo@example.com", "/auth/admin/people"


def nonce_in(page):
    return re.search('name="form_nonce" value="(.*?)"', page.text)[1]


def link_in(page):
    return html.unescape(re.search(r"<code>(https://.*?)</code>", page.text)[1])


@pytest.mark.parametrize(("given", "name"), [("", "Bo"), ("Robert", "Robert")])
def test_an_invited_person_has_the_given_name_or_else_their_providers(portal, admin, given, name):
    guest = portal.browser()
    guest.open(link_in(admin.submit(PEOPLE, email="cy@example.com", name=given)))
    guest.click("Continue with")
    guest.submit(sub="bo")
    assert portal.accounts.get(user_id(guest)).name == name


@pytest.mark.parametrize("problem", ["is disabled", "has an account", "has an open invitation"])
def test_inviting_someone_known_is_confirmed_first(portal, admin, problem):
    earlier = portal.accounts.invite(BO) if "invitation" in problem else entered(portal, "bo")
    if problem == "is disabled":
        portal.accounts.disable(BO)
    assert f"{BO} {problem}" in warning(admin.submit(PEOPLE, email=BO))
    assert portal.accounts.is_invited(BO) == isinstance(earlier, str)
    assert portal.browser().open(link_in(confirm(admin))).title == "You are invited"


def test_a_reload_keeps_the_invitations_link_working(portal, admin):
    nonce = nonce_in(admin.open(PEOPLE))
    link = link_in(admin.submit(PEOPLE, email=BO, form_nonce=nonce))
    assert link_in(admin.open(admin.page.url)) == link
    assert link_in(admin.submit(PEOPLE, email=BO, form_nonce=nonce)) == link
    assert portal.browser().open(link).title == "You are invited"


def test_a_person_can_be_deleted(portal, admin):
    bo = entered(portal, "bo")
    page_of(admin, BO)
    page = admin.submit(action="delete")
    assert (notice(page), state(page)) == ("The account is deleted.", "Deleted")
    assert (bo.whoami(), portal.accounts.find(BO)) == (None, None)
    assert notice(admin.open(page.url)) is None


@pytest.mark.parametrize(("fields", "left"), [({}, 1), ({"revoke_tokens": "on"}, 0)])
def test_everyone_can_be_signed_out(portal, admin, fields, left):
    admin.sites = (app := portal.restarted(tokens={}),)
    bo = entered(app, "bo")
    Tokens(app.settings).create(BO, "Laptop")
    page = admin.submit(PEOPLE, action="sign_out_everyone", **fields)
    assert notice(page).startswith("Everyone is signed out")
    assert (bo.whoami(), admin.whoami()) == (None, None)
    assert len(Tokens(app.settings).list(BO)) == left


def test_deleting_and_signing_everyone_out_need_a_recent_sign_in(portal, admin, pass_time):
    bo = entered(portal, "bo")
    url = page_of(admin, BO).url
    pass_time(601)
    for target, action in ((url, "delete"), (PEOPLE, "sign_out_everyone")):
        assert admin.submit(target, action=action).refusal == (403, "recent_sign_in_required")
    assert bo.whoami()


def test_an_admin_is_warned_before_changing_the_email_that_makes_them_one(portal, admin):
    page_of(admin, ADA)
    assert "locked out" in warning(admin.submit(action="set_email", email="ada@new.test"))
    assert portal.accounts.find(ADA)
    assert confirm(admin).refusal == (403, "admin_required")


@pytest.mark.parametrize(
    "values",
    [{"admin": {"emails": [ADA, "ada@new.test"]}}, {"hooks": {"is_admin": lambda _: True}}],
)
def test_an_admin_who_would_stay_one_is_not_warned(portal, admin, values):
    admin.sites = (portal.restarted(**values),)
    page_of(admin, ADA)
    assert notice(admin.submit(action="set_email", email="ada@new.test")) == "The email is changed."


def test_an_admin_is_warned_before_locking_themselves_out(portal, admin):
    url, link = page_of(admin, ADA).url, named(portal, "local")
    for action in ("disable", "delete"):
        assert "your own account" in warning(admin.submit(url, action=action))
    assert "your only way" in warning(admin.submit(url, action="unlink", **link))
    assert "your only way" in warning(admin.submit("/auth/admin/providers", action="off"))
    assert admin.whoami()
    assert Providers(portal.settings).all_on()
    portal.accounts.link(ada(portal), "local", "eve")
    admin.submit(url, action="unlink", **link)
    assert [each.subject for each in portal.accounts.links(ADA)] == ["eve"]


def test_a_service_account_for_an_unknown_id_is_confirmed_once(admin, clients, issuer):
    form = {"name": '"Job" <1>', "issuer": issuer.issuer, "subject": "1047", "user_id": BO}
    assert f"No account has the email or id {BO}" in warning(
        admin.submit("/auth/admin/client", **form)
    )
    assert clients.search() == []
    assert notice(confirm(admin)) == "The service account is saved."
    assert [(each.name, each.user_id) for each in clients.search()] == [('"Job" <1>', BO)]
    assert admin.submit(**form | {"name": "Renamed"}).title == "Renamed"


@pytest.mark.parametrize(
    ("page", "fields"),
    [
        ("client", {"name": "Nightly", "subject": "1047", "user_id": "42"}),
        ("people", {"email": "cy@example.com", "name": "Cy"}),
        ("person?id={}", {"action": "set_email", "email": "ada@new.test"}),
        ("person?id={}", {"action": "link", "provider": "local", "subject": "eve"}),
    ],
)
def test_what_was_typed_outlasts_a_new_sign_in(portal, admin, pass_time, page, fields):
    nonce = nonce_in(admin.open(f"/auth/admin/{page.format(ada(portal))}"))
    pass_time(601)
    assert admin.submit(form_nonce=nonce, **fields).refusal == (403, "recent_sign_in_required")
    admin.click("Sign in again")
    admin.click("Continue with")
    back = admin.submit(sub="ada")
    for name in fields.keys() - {"action", "provider"}:
        assert f'name="{name}" value="{fields[name]}"' in back.text
    assert ("<details open>" in back.text) == ("action" in fields)


def test_an_apps_own_templates_keep_the_values_that_they_use(portal, admin, clients, tmp_path):
    (folder := tmp_path / "templates/admin").mkdir(parents=True)
    for name, values in {
        "people": "q, email, error, link, number, more, rows[0].email, rows[0].provider",
        "person": "account.id, links, sessions, tokens, has_unlisted_logins, disabled, enrolled, "
        "invited, is_self, providers, owns_address, errors, typed.email, typed.subject",
        "clients": "q, issuers, number, more, rows[0].active",
        "client": "client.active, values.name, errors, issuers",
    }.items():
        printed = "".join(f"{{{{ {each} }}}}" for each in values.split(", "))
        (folder / f"{name}.html").write_text(f"Ours: {printed}")
    made = clients.add("Job", "1047", "42")
    admin.sites = (portal.restarted(sign_in={"templates": str(folder.parent)}),)
    for page in ("people", f"person?id={ada(portal)}", "clients", f"client?id={made.id}"):
        assert admin.open(f"/auth/admin/{page}").text.startswith("Ours: ")
