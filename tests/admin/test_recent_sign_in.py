"""An admin's stolen cookie is not enough to gain a way in that outlasts it."""

import pytest

from tests.helpers.steps import ADA, Authenticator, ada, named, signed_in, user_id

pytestmark = pytest.mark.usefixtures("ready_tables")


@pytest.mark.parametrize("action", ["link", "unlink", "set_email"])
def test_changing_the_ways_in_needs_a_recent_sign_in(portal, admin, pass_time, action):
    url = f"/auth/admin/person?id={ada(portal)}"
    fields = {"provider": "local", "subject": "eve", "email": ADA.upper()}
    fields |= named(portal, "local") if action == "unlink" else {}
    before = portal.accounts.get(ada(portal)), portal.accounts.links(ada(portal))
    pass_time(601)
    assert admin.submit(url, action=action, **fields).refusal == (403, "recent_sign_in_required")
    assert (portal.accounts.get(ada(portal)), portal.accounts.links(ada(portal))) == before
    admin.click("Sign in again")
    admin.click("Continue with")
    assert admin.submit(sub="ada").url == portal.url + url
    assert admin.submit(action=action, confirmed="yes", **fields).refusal == (200, None)
    assert (portal.accounts.get(ada(portal)), portal.accounts.links(ada(portal))) != before


def test_removing_a_second_factor_needs_one(portal, admin, pass_time):
    Authenticator(bo := signed_in(portal, "local", "bo"))
    pass_time(601)
    page = admin.submit(f"/auth/admin/person?id={user_id(bo)}", action="reset_factor")
    assert page.refusal == (403, "recent_sign_in_required")
    assert portal.accounts.has_second_factor(user_id(bo))


def test_an_invitation_needs_one(portal, admin, pass_time):
    pass_time(601)
    assert admin.submit("/auth/admin/people", email=ADA).refusal == (403, "recent_sign_in_required")
    assert not portal.accounts.is_invited(ada(portal))


def test_adding_a_service_account_needs_one(admin, clients, pass_time):
    pass_time(601)
    page = admin.submit("/auth/admin/client", name="Job", subject="1047", user_id="42")
    assert (page.refusal, clients.search()) == ((403, "recent_sign_in_required"), [])


def test_putting_someone_out_needs_none(portal, admin, pass_time):
    pass_time(601)
    admin.submit("/auth/admin/person?id=7", action="disable")
    assert portal.accounts.is_disabled("7")


def test_letting_someone_back_in_needs_one(portal, admin, clients, pass_time):
    portal.accounts.disable("7")
    job = clients.add("Job", "1047", "42", active=False)
    pass_time(601)
    enable = admin.submit("/auth/admin/person?id=7", action="enable")
    assert enable.refusal == (403, "recent_sign_in_required")
    assert portal.accounts.is_disabled("7")
    switch_on = admin.submit(f"/auth/admin/client?id={job.id}", action="on")
    assert switch_on.refusal == (403, "recent_sign_in_required")
    assert not clients.get(job.id).active
