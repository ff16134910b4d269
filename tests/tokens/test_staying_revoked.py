"""Nothing but a sign-in to the same app gives a personal token back what it has lost."""

import pytest

from authmw.support.token_format import new_token
from tests.helpers.clients import bearer
from tests.helpers.introspection import running
from tests.helpers.postgres import each_database
from tests.helpers.sign_in import reply
from tests.helpers.steps import ADA, act, entered
from tests.helpers.tokens import make_token, use

PAUSED = (401, "token_paused")


def whose(app, token):
    return app.client.get("/", bearer(token)).json()


def refuse_a_sign_in(app):
    refusing = app.restarted(hooks={"allow_sign_in": lambda who: False})
    assert refusing.browser().sign_in().status == 403


@each_database
def test_a_sign_in_to_another_app_on_the_database_gives_it_no_role(app, token, ada_says, provider):
    ada_says["groups"] = ["owner"]
    entered(app.restarted(base_url="http://127.0.0.1:1"))
    assert whose(app, token)["roles"] == ["admin", "staff"]


def test_a_sign_in_to_another_app_does_not_resume_it(app, token):
    refuse_a_sign_in(app)
    entered(app.restarted(base_url="http://127.0.0.1:1"))
    assert use(app, token) == PAUSED


def test_a_refresh_does_not_resume_it(app, ada, token, pass_time):
    refuse_a_sign_in(app)
    pass_time(3600)
    assert ada.whoami()
    assert use(app, token) == PAUSED


def test_a_refresh_with_no_claims_keeps_it_alive_and_keeps_the_newer_profile(
    local, provider, pass_time
):
    app = local(tokens={"recheck_after": 4000})
    older = entered(app)
    token = make_token(older)
    provider.people["ada"]["name"] = "Ada King"
    entered(app)
    provider.answers["/token"] = reply({"access_token": "a", "token_type": "Bearer"})
    provider.answers["/userinfo"] = reply("", 503)
    pass_time(3600)
    older.whoami()
    pass_time(3600)
    assert whose(app, token)["name"] == "Ada King"


def test_a_new_token_has_no_role_that_was_lost_while_tokens_were_off(app, ada, ada_says):
    ada_says["groups"] = []
    later = entered(app.restarted(tokens=None))
    later.sites = (app,)
    assert whose(app, make_token(later))["roles"] == []


def test_no_browser_can_make_one_while_another_signs_out_everywhere(app, ada, token, tokens):
    other, answers = entered(app), []

    def audit(event):
        if event.detail.startswith("revoked"):
            answers.append(act(other, "create_token", name="late").title)

    ada.sites = (app.restarted(hooks={"audit": audit}),)
    act(ada, "end_sessions", revoke_tokens="on")
    assert answers == ["Sign in"]
    assert tokens.list(ADA) == []


def test_a_disabled_owner_is_not_told_to_sign_in(app, token):
    refuse_a_sign_in(app)
    app.accounts.disable(ADA)
    assert use(app, token) == (403, "account_disabled")


def test_tokens_that_a_shorter_lifetime_has_ended_leave_room(app, ada, tokens, pass_time):
    for _ in range(100):
        tokens.create(ADA, "ci")
    pass_time(61)
    ada.sites = (app.restarted(tokens={"max_lifetime": 60}),)
    assert make_token(ada)


@pytest.mark.parametrize("pasted", ['"{}"', "<{}>"])
def test_a_badly_pasted_token_reaches_no_issuer(app, pasted):
    with running() as server:
        asking = app.restarted(issuers={"t": server.settings()})
        assert use(asking, pasted.format(new_token()))[0] == 401
        assert server.asked == []
