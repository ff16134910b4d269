import json
import sys
from types import SimpleNamespace

import pytest
from click.testing import CliRunner
from werkzeug import Response

from authmw import cli, manage
from authmw.cli import signing_in
from tests.helpers.clients import SECRET, bearer
from tests.helpers.commands import findings
from tests.helpers.operating import NO_DATABASE, Feed, merged, variables
from tests.helpers.steps import ADA, signed_in

# Commands meet no interface, so one is enough for the app beside them.
pytestmark = [
    pytest.mark.usefixtures("ready_tables"),
    pytest.mark.parametrize("interface", ["wsgi"], indirect=True),
]


@pytest.fixture
def app(logi_site, robots):
    return logi_site(issuers=robots, admin={"emails": ["ops@example.com"]})


@pytest.fixture
def run(app, provider, robots, database_url, monkeypatch):
    """Runs a command with the app's settings, and gives its output."""
    monkeypatch.setattr(sys, "path", [*sys.path])
    for name, value in variables(provider, robots, database_url).items():
        monkeypatch.setenv(name, value)

    def command(line, *more, code=0):
        result = CliRunner().invoke(cli.main, [*line.split(), *more], catch_exceptions=False)
        assert result.exit_code == code, result.output
        return json.loads(result.stdout) if "--json" in line else result.output

    return command


def test_a_service_account_goes_from_new_to_deleted(run, app, issuer):
    def user():
        return app.client.get("/", bearer(issuer.token("1047"))).json().get("user_id")

    assert run("clients list") == "None.\n"
    made = run("clients add Button --subject 1047 --user-id 42 --email b@example.com --json")
    assert (made["id"], user()) == (1, "42")
    assert run("clients list --json") == run("clients list butt --json") == [made]
    assert run("clients list % --json") == run("clients list --offset 1 --json") == []
    run("clients disable 1")
    assert (run("clients show 1 --json")["active"], user()) == (False, None)
    assert "b@example.com" in run("clients edit 1 --user-id 43")
    run("clients enable 1")
    assert user() == "43"
    assert (run("clients delete 1"), user()) == ("Deleted.\n", None)
    changes = run("activity changes --json")
    assert [change["actor"].endswith("(shell)") for change in changes] == [True] * 5
    assert "switched off the service account 'Button'" in run("activity changes")


def test_mistakes_are_told_in_a_line_with_an_exit_code(run, monkeypatch):
    assert "subject: Fill this in." in run("clients add B --user-id 4 --subject", " ", code=1)
    for verb in ("show", "edit", "disable", "enable", "delete"):
        assert "no such service account" in run(f"clients {verb} {10**30}", code=1)
    for verb in ("show", "sign-out", "disable", "enable", "reset-second-factor"):
        assert "No account has" in run(f"users {verb} nobody@example.com", code=1)
        assert "Error" in run(f"users {verb}", "\udcff", code=1)
    assert "Enter an email address" in run("users invite nobody", code=1)
    assert "Choose one of: logi" in run("providers switch off other", code=1)
    for line in ("providers switch off", "providers switch off logi --all"):
        assert "NAME, or --all" in run(line, code=2)
    monkeypatch.setenv("AUTHMW_DATABASE_URL", NO_DATABASE)
    assert "The database cannot be used" in run("clients list", code=1)


def test_the_first_admin_is_set_up_from_a_shell(run, app):
    browser = app.browser()
    browser.open(run("users invite ops@example.com --name Ops").split()[-1])
    browser.click("Continue with")
    browser.submit(sub="bo")
    assert browser.open("/auth/admin").title == "People"
    assert [each["name"] for each in run("users list ops --json")] == ["Ops"]


def test_a_person_is_shown_with_their_state_even_once_deleted(run, app):
    app.browser().sign_in("logi")
    run("providers switch off logi")
    shown = run("users show ada@example.com --json")
    assert shown["state"] == "no_way_in"
    assert shown["reasons"] == ["1pass: The provider is switched off."]
    run("users delete ada@example.com")
    assert "State: Deleted" in run("users show", shown["id"])


def test_a_person_is_shown_and_each_way_in_is_taken_away(run, app, provider):
    provider.people["ada"]["name"] = "Ada\x1b[2J"
    browser = app.browser()
    browser.sign_in("logi")
    shown = run("users show ada@example.com --json")
    assert (shown["disabled"], len(shown["links"]), len(shown["sessions"])) == (False, 1, 1)
    table = run("users show", shown["id"])
    assert ("Links:" in table, "\x1b" in table) == (True, False)
    run("users sign-out ADA@example.com")
    assert browser.whoami() is None
    run("users disable ada@example.com")
    assert browser.sign_in("logi").status == 403
    assert "account_disabled" in run("activity failures")
    run("users enable ada@example.com")
    assert run("users reset-second-factor ada@example.com") == "Removed.\n"
    assert browser.sign_in("logi").status == 200
    assert "0 links match" in run("users unlink ada@example.com logi --subject bo", code=1)
    run("users unlink ada@example.com logi")
    assert (browser.whoami(), app.accounts.links(shown["id"])) == (None, [])


def test_a_user_that_only_the_app_knows_can_be_disabled(run, app):
    run("users disable 42 --unknown")
    assert app.accounts.is_disabled("42")
    run("users enable 42")
    assert not app.accounts.is_disabled("42")


def test_providers_are_switched_singly_or_all_at_once(run, app):
    def switches():
        return {each["name"]: each["on"] for each in run("providers list --json")}

    run("providers switch off logi")
    assert switches() == {"*": True, "logi": False}
    run("providers switch on logi")
    run("providers switch off --all")
    assert switches() == {"*": False, "logi": True}
    assert app.browser().open("/auth/logi/start").status == 403


def test_one_poll_fails_in_an_outage_and_a_repeating_one_goes_on(run, provider, monkeypatch):
    feed, waits = Feed(provider, [merged("ada", "bo")]), []
    feed.reply = lambda page: Response(status=503) if len(feed.asked) < 3 else page
    assert "answered 503" in run("reconcile", code=1)

    def sleep(seconds):
        waits.append(seconds)
        if len(waits) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(signing_in, "time", SimpleNamespace(sleep=sleep))
    output = run("reconcile --every 60", code=1)
    assert output.index("answered 503") < output.index("Events listed: 1.")
    assert waits == [60, 60]
    assert run("reconcile") == "Events listed: 0.\n"


def test_the_python_api_reads_the_same_settings_when_given_none(run, provider):
    Feed(provider, [merged("ada", "bo")])
    assert manage.reconcile() == 1
    assert manage.Accounts().resolve(provider.url, "ada") == ("bo", None)


def test_users_delete_takes_an_email_or_an_id(run, app):
    for sub in ("ada", "bo"):
        app.browser().sign_in("logi", sub)
    assert "0 accounts" in run("users delete example.com", code=1)
    assert run("users delete ADA@example.com") == "Deleted.\n"
    [left] = run("users list --json")
    run("users delete", left["id"])
    assert run("users list --json") == []


NEW = "cy@example.com"


def test_link_lets_a_subject_in_and_takes_nobody_elses(run, app):
    ada = signed_in(app, "logi").whoami()["user_id"]
    run(f"users invite {NEW}")
    assert "cannot be linked" in run(f"users link {NEW} logi ada", code=1)
    assert "Choose one of: logi" in run(f"users link {NEW} other bo", code=1)
    assert "No account" in run("users link nobody logi bo", code=1)
    assert run(f"users link {NEW} logi bo") == "Linked.\n"
    assert signed_in(app, "logi", "bo").whoami()["user_id"] == app.accounts.find(NEW).id
    assert signed_in(app, "logi").whoami()["user_id"] == ada


def test_set_email_holds_for_open_sessions_and_later_ones(run, app):
    browser = signed_in(app, "logi")
    signed_in(app, "logi", "bo")
    assert "Another account" in run(f"users set-email {ADA} BO@example.com", code=1)
    assert "Enter an email address" in run(f"users set-email {ADA} cy", code=1)
    assert run(f"users set-email {ADA} {NEW}") == "Changed.\n"
    assert browser.whoami()["email"] == signed_in(app, "logi").whoami()["email"] == NEW
    assert app.accounts.find(ADA) is None


def test_revoke_invitation_takes_back_only_one_that_is_open(run, app):
    url = run(f"users invite {NEW}").split()[-1]
    assert app.browser().open(url).status == 200
    user_id = app.accounts.find(NEW).id
    assert run(f"users revoke-invitation {NEW}") == "Taken back.\n"
    assert app.browser().open(url).refusal == (410, "mail_link_invalid")
    assert "No invitation is open" in run(f"users revoke-invitation {user_id}", code=1)


def test_sign_out_takes_one_person_or_all(run, app):
    browsers = [signed_in(app, "logi", sub) for sub in ("ada", "bo")]
    for line in ("users sign-out", f"users sign-out {ADA} --all"):
        assert "Give WHO, or --all" in run(line, code=2)
    assert all(each.whoami() for each in browsers)
    assert run("users sign-out --all") == "Signed out.\n"
    assert [each.whoami() for each in browsers] == [None, None]


@pytest.mark.parametrize(
    ("options", "code", "said"),
    [
        ("", 0, "accepted"),
        ("--path /notes", 0, "accepted"),
        ("--path /notes --method post", 1, "rules.write needs write"),
        ("--path /staff/rota", 0, "accepted"),
        ("--path /Admin?tab=1", 1, "rules.admin needs one of the roles ['admin']"),
        ("--path /x/../admin", 1, "rule_unmet"),
        ("--path admin", 2, "--path starts with one /"),
        ("--path / --method G3T", 2, "--method is a word"),
    ],
)
def test_explain_tries_a_token_against_the_rules(run, issuer, monkeypatch, options, code, said):
    rules = {name: {"paths": f"/{name}/*", "roles": name} for name in ("admin", "staff")}
    rules["write"] = {"methods": "POST", "scopes": "write"}
    monkeypatch.setenv("AUTHMW_RULES", json.dumps(rules))
    monkeypatch.setenv("AUTHMW_ISSUERS", json.dumps({"a": issuer.settings(roles_claim="roles")}))
    assert said in run(f"explain {issuer.token(roles=['staff'])} {options}", code=code)


@pytest.mark.parametrize(
    ("way_in", "rule", "said"),
    [
        ("gateway", {"roles": "a"}, "nobody can satisfy it, since no section has a roles_claim"),
        ("gateway", {"emails": "@a.test"}, "nobody can satisfy it, since no way in proves an"),
        ("gateway", {"scopes": "a"}, "which the gateway's signature does not cover"),
        ("sessions", {"scopes": "a"}, "nobody can satisfy it, since a session has no scopes"),
        ("issuers", {"roles": "a", "scopes": "a"}, None),
    ],
)
def test_check_warns_of_a_doubtful_rule_and_passes(
    configure, interface, issuer, way_in, rule, said
):
    issuers = {"a": issuer.settings(roles_claim="roles")}
    section = {"gateway": {"secret": SECRET}, "sessions": {}, "issuers": issuers}[way_in]
    configure(rules={"x": rule}, **{way_in: section})
    found = findings("check")
    assert all(each["ok"] for each in found.values())
    if said:
        assert (found["rules.x"]["warning"], said in found["rules.x"]["detail"]) == (True, True)
    else:
        assert "rules.x" not in found


def test_the_record_is_exported_as_json_lines(run, app, pass_time):
    def exported(*options):
        return [json.loads(line) for line in run("activity export", *options).splitlines()]

    signed_in(app, "logi")
    pass_time(7200)
    run("clients add --subject 1047 --user-id 42", "Émile")
    assert [each["kind"] for each in exported()] == ["link", "sign_in", "admin"]
    assert [each["email"] for each in exported("--user", ADA)] == [ADA, ADA]
    [added] = exported("--since", "1h")
    assert added["after"]["name"] == "Émile"
    assert exported("--since", "2001-01-31") == exported()
    assert exported("--since", "2999-01-01T00:00+02:00") == []
    for bad in ("--since soon", "--since 2026-13-01", "--since 999999999d", "--limit 5"):
        run(f"activity export {bad}", code=2)
