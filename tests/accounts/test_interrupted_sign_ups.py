"""A crash, a failing hook or a refused mail leaves nothing half made, and a retry works."""

import pytest

from authmw import Unavailable
from authmw.accounts import limits
from tests.helpers.directory import Users
from tests.helpers.failing import Broken, Flaky, Killed
from tests.helpers.postgres import each_database
from tests.helpers.steps import (
    ADA,
    Authenticator,
    ada,
    ask_for_code,
    authorize,
    by_mail,
    link,
    links,
    named,
    post,
    sign_up,
    signed_in,
    user_id,
)


@pytest.mark.parametrize(
    "step", ["allowed_providers", "allow_sign_in", "find_by_email", "create", "provision"]
)
def test_a_failure_at_any_step_of_a_sign_up_leaves_nothing_and_a_retry_works(make, github, step):
    users = Users()
    flaky = Flaky(getattr(users, step, lambda *args: step == "allow_sign_in" or None), None)
    if is_method := hasattr(users, step):
        setattr(users, step, flaky)
    hooks = {} if is_method else {step: flaky}
    app = make(directory=users, hooks=hooks, limits={"signups_per_hour": 1})
    body, flaky.error = authorize(app), Broken
    if step == "find_by_email":
        assert post(app, body).refusal == (503, "unavailable")
    else:
        with pytest.raises(Broken):
            post(app, body)
    assert (users.rows, app.accounts.search()) == ({}, [])
    assert app.accounts.resolve(github.url, "1001") == ("1001", None)
    flaky.error = None
    assert sign_up(app).status == 201
    assert links(app) == {"github": "active"}


@each_database
def test_a_browser_whose_provisioning_failed_is_not_signed_in_and_can_retry(make):
    provision = Flaky()
    app = make(hooks={"provision": provision})
    browser = app.browser()
    with pytest.raises(Broken):
        browser.sign_in("github")
    assert (browser.whoami(), app.accounts.search()) == (None, [])
    provision.error = None
    assert browser.sign_in("github").json()["user_id"] == ada(app)


def test_a_failing_audit_hook_leaves_a_whole_account(make):
    audit = Flaky()
    app = make(hooks={"audit": audit})
    with pytest.raises(Broken):
        sign_up(app)
    audit.error = None
    assert sign_up(app).json()["account"]["identifier"] == ada(app)
    assert links(app) == {"github": "active"}


def test_the_next_try_finishes_the_sign_up_of_a_worker_that_died(make):
    provision = Flaky(error=Killed)
    app = make(hooks={"provision": provision})
    with pytest.raises(Killed):
        sign_up(app)
    left, provision.error = ada(app), None
    assert links(app) == {}
    assert user_id(signed_in(app)) == left
    assert [signing_up.is_new for (signing_up,) in provision.calls] == [True, True]


def test_a_worker_that_died_before_the_account_was_made_blocks_nothing(make):
    users = Users()
    users.create = Flaky(users.create, Killed)
    app = make(directory=users)
    with pytest.raises(Killed):
        sign_up(app)
    users.create.error = None
    assert [user_id(signed_in(app))] == list(users.rows)


def test_an_unfinished_sign_up_is_no_way_into_an_account_that_its_owner_now_uses(make, smtp):
    with pytest.raises(Killed):
        sign_up(make(hooks={"provision": Flaky(error=Killed)}))
    app = make()
    Authenticator(by_mail(app, smtp))
    assert sign_up(app).refusal == (409, "account_link_confirmation_required")
    assert links(app) == {"email": "active"}


@pytest.mark.parametrize("trace", ["link", "proof by mail", "second factor"])
def test_any_one_trace_of_an_owner_closes_an_account_to_an_unfinished_sign_up(make, smtp, trace):
    with pytest.raises(Killed):
        sign_up(make(hooks={"provision": Flaky(error=Killed)}))
    app = make(gitlab={"link_by_email": True})
    way = "email" if trace == "proof by mail" else "gitlab"
    owner = by_mail(app, smtp) if way == "email" else signed_in(app, way)
    if trace == "second factor":
        Authenticator(owner)
    if trace != "link":
        app.accounts.unlink(ada(app), **named(app, way))
    assert sign_up(app).refusal == (409, "account_link_confirmation_required")


def test_the_provider_account_of_an_unfinished_sign_up_is_not_reported_as_linked(social_app, make):
    with pytest.raises(Killed):
        sign_up(make(hooks={"provision": Flaky(error=Killed)}), "gitlab", "bo")
    assert link(signed_in(social_app), "gitlab", "bo").refusal == (409, "link_taken")


@pytest.mark.parametrize("step", ["RELAY", "DATA"])
def test_each_kind_of_mail_can_be_asked_for_again_after_the_server_refused_it(make, smtp, step):
    app = make(limits={"mails_per_hour": 1})
    signed_in(app)
    smtp.refuses = step
    assert sign_up(app, "gitlab").refusal == (503, "mail_unavailable")
    assert ask_for_code(app, "bo@example.com").page.refusal == (503, "mail_unavailable")
    for email in ("cy@example.com", ADA):
        with pytest.raises(Unavailable, match="The mail was not sent"):
            app.accounts.invite(email)
    assert (len(app.accounts.search()), links(app)) == (1, {"github": "active"})
    smtp.refuses = None
    assert sign_up(app, "gitlab").status == 409
    assert by_mail(app, smtp, "bo@example.com").whoami()
    app.accounts.invite("cy@example.com")
    assert app.browser().open(smtp.link).title == "You are invited"


def test_a_failure_of_the_apps_own_sender_links_nothing_and_a_retry_works(make):
    sender = Flaky()
    app = make(hooks={"send_mail": sender}, limits={"mails_per_hour": 1})
    signed_in(app)
    with pytest.raises(Broken):
        sign_up(app, "gitlab")
    sender.error = None
    assert sign_up(app, "gitlab").status == 409
    assert links(app) == {"github": "active"}


def test_an_invitation_outlives_a_hook_that_failed_while_it_was_claimed(make, smtp):
    allow = Flaky(lambda who: True)
    app = make(hooks={"allow_sign_in": allow})
    app.accounts.invite(ADA)
    token = smtp.link.partition("=")[2]
    with pytest.raises(Broken):
        app.browser().sign_in("github", invitation=token)
    assert links(app) == {}
    allow.error = None
    assert app.browser().sign_in("github", invitation=token).json()["user_id"] == ada(app)


def test_a_slow_sign_up_is_no_way_past_the_second_factor_of_the_mailboxs_owner(
    make, smtp, monkeypatch
):
    monkeypatch.setattr(limits, "LEASE", 0)
    other = make()
    app = make(hooks={"provision": lambda signing_up: Authenticator(by_mail(other, smtp))})
    assert app.browser().sign_in("github").refusal == (403, "access_denied")
    assert links(app) == {"email": "active"}


def test_a_slow_provision_that_fails_deletes_no_account_that_is_in_use(make, smtp, monkeypatch):
    def provision(signing_up):
        by_mail(other, smtp)
        raise Broken

    monkeypatch.setattr(limits, "LEASE", 0)
    other = make()
    with pytest.raises(Broken):
        sign_up(make(hooks={"provision": provision}))
    assert links(other) == {"email": "active"}


def test_an_account_that_is_deleted_during_provision_stays_deleted(make):
    app = make(hooks={"provision": lambda signing_up: app.accounts.delete(signing_up.account.id)})
    assert app.browser().sign_in("github").refusal == (403, "access_denied")
    assert app.accounts.search() == []


def test_provision_may_link_another_provider_to_the_new_account(make):
    app = make(hooks={"provision": lambda new: app.accounts.link(new.account.id, "gitlab", "7")})
    signed_in(app)
    assert links(app) == {"github": "active", "gitlab": "active"}
