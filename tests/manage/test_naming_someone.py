"""`Accounts` takes an id or an email, and refuses one that nothing can know."""

import pytest

import authmw
from authmw.cli import shell
from authmw.manage import Activity
from tests.helpers.commands import run
from tests.helpers.directory import Users
from tests.helpers.sign_in import count, sql
from tests.helpers.steps import ADA, entered, user_id

pytestmark = [
    pytest.mark.usefixtures("ready_tables"),
    pytest.mark.parametrize("interface", ["wsgi"], indirect=True),
]
CHANGES = ["disable", "enable", "sign_out", "delete", "reset_second_factor", "revoke_invitation"]


def recorded(app):
    return [each.detail for each in Activity(app.settings).changes()]


@pytest.mark.parametrize("method", ["disable", "sign_out", "delete"])
@pytest.mark.parametrize("directory", [None, Users], ids=["ours", "the app's"])
def test_an_email_names_its_account(local, method, directory):
    app = local(directory=directory and directory())
    ada, bo = entered(app), entered(app, "bo")
    getattr(app.accounts, method)("ADA@example.com")
    assert ada.whoami() is None
    assert bo.whoami()


def test_the_other_methods_take_an_email_too(app, ada, provider):
    people, who = app.accounts, user_id(ada)
    assert len(people.sessions(ADA)) == 1
    people.link(ADA, "local", "second")
    people.unlink(ADA, provider.url, "ada")
    assert [link.subject for link in people.links(ADA)] == ["second"]
    people.disable(who)
    assert people.is_disabled(ADA)
    people.enable(ADA)
    assert not people.is_disabled(who)
    people.invite(ADA)
    assert people.is_invited(ADA)
    people.revoke_invitation(ADA)
    assert not people.is_invited(who)
    people.set_email(ADA, "new@example.com")
    assert people.get(who).email == "new@example.com"


@pytest.mark.parametrize("method", CHANGES)
@pytest.mark.parametrize("who", ["nobody", "nobody@example.com"])
def test_someone_unknown_is_refused_and_nothing_is_recorded(app, database_url, method, who):
    with pytest.raises(authmw.Invalid, match="No account has"):
        getattr(app.accounts, method)(who)
    assert recorded(app) == []
    assert count(database_url, "accounts") == 0
    assert count(database_url, "state") == 0


def test_the_gateway_brings_no_ids_that_could_be_disabled(local):
    with pytest.raises(authmw.Invalid, match="No account has"):
        local(gateway={"secret": "s" * 32, "required": False}).accounts.disable("42")


@pytest.mark.parametrize(
    "source", ["directory", "strategies", "subjects", "service accounts", "own login"]
)
def test_any_id_may_be_known_where_the_app_has_ids_of_its_own(app, issuer, source):
    values = {
        "directory": {"directory": Users()},
        "strategies": {"strategies": [lambda request: None]},
        "subjects": {"issuers": {"api": issuer.settings(subjects={"job": "7"})}},
        "service accounts": {"issuers": {"api": issuer.settings(registered_only=True)}},
        "own login": {"providers": {}, "sessions": {}},
    }
    people = app.restarted(**values[source]).accounts
    people.disable("42")
    assert people.is_disabled("42")


def test_an_accounts_id_comes_before_another_accounts_email(app, ada, database_url):
    entered(app, "bo")
    sql(database_url, f"UPDATE authmw_accounts SET id = '{ADA}' WHERE email LIKE 'bo%'")  # noqa: S608
    app.accounts.disable(ADA)
    assert sql(database_url, "SELECT email FROM authmw_accounts WHERE disabled") == [
        ("bo@example.com",)
    ]


def test_an_id_that_only_the_app_knows_does_not_hide_an_email(local, monkeypatch):
    app = local(strategies=[lambda request: None])
    ada = entered(app)
    monkeypatch.setattr(shell, "load_settings", lambda: app.settings)
    assert run("users", "disable", ADA, "--unknown").exit_code == 0
    assert ada.whoami()
    app.accounts.disable(ADA)
    assert ada.whoami() is None


@pytest.mark.parametrize("method", ["disable", "delete"])
def test_doing_it_twice_is_the_same_as_doing_it_once(app, ada, method):
    who = user_id(ada)
    for _ in range(2):
        getattr(app.accounts, method)(who)
    assert len(recorded(app)) == 1


@pytest.mark.parametrize("method", ["enable", "reset_second_factor", "revoke_invitation"])
def test_nothing_is_recorded_when_there_was_nothing_to_undo(app, ada, method):
    getattr(app.accounts, method)(user_id(ada))
    assert recorded(app) == []


def test_a_deleted_account_is_not_brought_back_by_disabling_it(app, ada, database_url):
    app.accounts.delete(who := user_id(ada))
    with pytest.raises(authmw.Invalid, match="No account has"):
        app.accounts.disable(who)
    assert count(database_url, "accounts") == 0


def test_the_commands_follow_the_same_rules(app, ada, monkeypatch):
    monkeypatch.setattr(shell, "load_settings", lambda: app.settings)
    refused = run("users", "disable", "42", "--unknown")
    assert refused.exit_code == 1
    assert "No account has" in refused.stderr
    who = user_id(ada)
    assert [run("users", "delete", who).exit_code for _ in range(2)] == [0, 0]
    assert len(recorded(app)) == 1


def test_an_admin_page_acts_on_its_id_even_if_that_is_someones_email(portal, admin):
    bo = entered(portal, "bo")
    admin.submit("/auth/admin/person?id=bo@example.com", action="disable")
    assert bo.whoami()


def test_a_change_that_the_directory_makes_does_not_ask_it_without_end(local):
    asked = []

    class SigningOut(Users):
        def get(self, user_id):
            asked.append(user_id)
            app.accounts.sign_out(user_id)

    app = local(directory=SigningOut())
    app.accounts.sign_out("1")
    assert asked == ["1"]
