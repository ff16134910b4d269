import itertools

import pytest
from sqlalchemy import select

import authmw
from authmw.accounts import merging
from authmw.parts import parts_of
from authmw.store import accounts, links, merges, tables
from authmw.store.merges import FROM_CLAIM, Merge
from tests.helpers.clients import bearer, make_settings, outcome
from tests.helpers.directory import Users
from tests.helpers.operating import LOGI_WEBHOOK, merged, send
from tests.helpers.postgres import each_database
from tests.helpers.steps import Authenticator, by_mail, user_id

pytestmark = pytest.mark.usefixtures("ready_tables")


def signed_in(app, subject, provider="logi"):
    browser = app.browser()
    browser.sign_in(provider, subject)
    return browser


def standing(who):
    return who["subject"], who["canonical_subject"], who["user_id"]


def identity(who):
    return authmw.Identity(**{k: who[k] for k in ("issuer", "subject", "canonical_subject")})


@each_database
def test_sessions_and_tokens_follow_a_merge_at_once(logi_site, provider, token_of):
    app = logi_site()
    ada, bo, headers = signed_in(app, "ada"), signed_in(app, "bo"), token_of("ada")
    adas, bos = ada.whoami()["user_id"], bo.whoami()["user_id"]
    assert standing(app.client.get("/", headers).json()) == ("ada", "ada", adas)
    assert not identity(ada.whoami()).same_person(identity(bo.whoami()))

    assert send(app.client, merged("ada", "bo")) == 200
    for who in (ada.whoami(), app.client.get("/", headers).json(), signed_in(app, "ada").whoami()):
        assert standing(who) == ("ada", "bo", bos)
        assert identity(who).same_person(identity(bo.whoami()))
    assert standing(bo.whoami()) == ("bo", "bo", bos)
    assert app.accounts.resolve(provider.url, "ada") == ("bo", bos)
    assert app.accounts.resolve("https://other.test", "ada") == ("ada", None)
    assert app.accounts.resolve(provider.url, "a\0\udcff") == ("a\0\udcff", None)


def test_a_survivor_who_is_new_here_gets_the_oldest_absorbed_account(logi_site, provider):
    provider.people["cy"] = {"sub": "cy"}
    app = logi_site()
    oldest = signed_in(app, "bo").whoami()["user_id"]
    ada = signed_in(app, "ada")
    assert send(app.client, merged("ada", "cy")) == send(app.client, merged("bo", "cy")) == 200
    assert ada.whoami()["user_id"] == signed_in(app, "cy").whoami()["user_id"] == oldest


def test_a_session_outlives_a_merge_into_a_very_large_family(logi_site, monkeypatch):
    monkeypatch.setattr(merges, "MAX_FAMILY", 2)
    app = logi_site()
    ada = signed_in(app, "ada")
    for absorbed, survivor in (("x", "z"), ("y", "z"), ("ada", "y")):
        send(app.client, merged(absorbed, survivor))
    assert ada.whoami()["canonical_subject"] == "z"


def test_an_app_with_only_tokens_follows_its_issuers_merges(serve, issuer, database_url):
    issuers = {"logi": issuer.settings()}
    client = serve(issuers=issuers, webhooks=LOGI_WEBHOOK, database_url=database_url)
    assert send(client, merged("ada", "bo")) == 200
    assert standing(client.get("/", bearer(issuer.token("ada"))).json()) == ("ada", "bo", None)


def test_a_merge_is_only_for_its_own_issuer(logi_site, provider, issuer):
    other = provider.settings(issuer="https://other.test")
    app = logi_site(
        providers={"logi": provider.settings(kind="logi"), "other": other},
        issuers={"api": issuer.settings(issuer="https://other.test")},
    )
    send(app.client, merged("ada", "bo"))
    who = app.client.get("/", bearer(issuer.token("ada", iss="https://other.test"))).json()
    assert standing(who) == ("ada", "ada", None)


@pytest.mark.parametrize("disabled", ["ada", "bo"])
def test_a_merge_is_no_way_around_a_disabled_account(logi_site, token_of, disabled):
    app = logi_site()
    browsers = {subject: signed_in(app, subject) for subject in ("ada", "bo")}
    app.accounts.disable(browsers[disabled].whoami()["user_id"])
    send(app.client, merged("ada", "bo"))
    assert browsers["ada"].whoami() is None
    assert outcome(app.client.get("/", token_of("ada"))) == (403, "account_disabled")
    assert app.browser().sign_in("logi", "ada").refusal == (403, "account_disabled")


def test_a_merge_is_no_way_around_a_second_factor(logi_site):
    app = logi_site()
    ada, bos = signed_in(app, "ada"), signed_in(app, "bo").whoami()["user_id"]
    with parts_of(app.settings).store.writing() as db:
        accounts.change(db, bos, totp_secret="sealed")
    send(app.client, merged("ada", "bo"))
    assert ada.whoami() is None


@pytest.mark.parametrize("state", ["suspended", "pending"])
def test_a_merge_keeps_no_session_whose_own_link_opens_nothing(logi_site, provider, state):
    app = logi_site()
    ada, bo = signed_in(app, "ada"), signed_in(app, "bo")
    send(app.client, merged("ada", "bo"))
    with parts_of(app.settings).store.writing() as db:
        links.change(db, provider.url, "ada", state=state)
    assert (ada.request("GET", "/").refusal, bool(bo.whoami())) == ((401, "session_ended"), True)


def test_an_absorbed_session_has_the_email_of_the_account_that_it_now_opens(logi_site):
    users = Users()
    app = logi_site(directory=users)
    ada, bos = signed_in(app, "ada"), signed_in(app, "bo").whoami()["user_id"]
    send(app.client, merged("ada", "bo"))
    assert (ada.whoami()["email"], ada.whoami()["email_verified"]) == ("bo@example.com", True)
    users.delete(bos)
    ada.sites = (app.restarted(),)
    assert ada.request("GET", "/").refusal == (401, "session_ended")


@pytest.mark.parametrize("by", ["operator", "event"])
def test_signing_the_survivor_out_ends_the_absorbed_sessions_too(logi_site, by):
    app = logi_site()
    ada, bos = signed_in(app, "ada"), signed_in(app, "bo").whoami()["user_id"]
    adas = ada.whoami()["user_id"]
    send(app.client, merged("ada", "bo"))
    assert (len(app.accounts.sessions(bos)), len(app.accounts.sessions(adas))) == (2, 1)
    if by == "operator":
        app.accounts.sign_out(bos)
    else:
        send(app.client, {"event": "user.deleted", "sub": "bo"})
    assert ada.whoami() is None


def test_a_claim_stands_in_for_a_missed_event(logi_site, provider):
    seen = []
    app = logi_site(hooks={"audit": seen.append})
    earlier, bos = signed_in(app, "ada"), signed_in(app, "bo").whoami()["user_id"]
    provider.people["ada"]["canonical_sub"] = "bo"
    for browser in (signed_in(app, "ada"), signed_in(app, "ada"), earlier):
        assert standing(browser.whoami()) == ("ada", "bo", bos)
    assert send(app.client, merged("ada", "bo")) == 200
    assert [(e.subject, e.detail) for e in seen if e.kind == "merge"] == [
        ("ada", "into 'bo' by 'login_time_fallback'")
    ]


def test_a_claim_that_names_nobody_else_merges_nothing(logi_site, provider):
    app = logi_site()
    for claim in ("ada", "", ["bo"], "b\0o"):
        provider.people["ada"]["canonical_sub"] = claim
        assert signed_in(app, "ada").whoami()["canonical_subject"] == "ada"


def test_only_logi_is_believed_about_a_canonical_subject(site, provider):
    app = site(providers={"local": provider.settings()})
    bos = signed_in(app, "bo", "local").whoami()["user_id"]
    provider.people["ada"]["canonical_sub"] = "bo"
    who = signed_in(app, "ada", "local").whoami()
    assert (who["canonical_subject"], who["user_id"] == bos) == ("ada", False)


@each_database
def test_a_cycle_is_refused_and_logged_and_not_retried(logi_site, provider, caplog):
    seen = []
    app = logi_site(hooks={"audit": seen.append})
    for pair in ("ab", "bc", "ca", "ba", "dd", "ca"):
        assert send(app.client, merged(*pair)) == 200
    assert [app.accounts.resolve(provider.url, s)[0] for s in "abcd"] == ["c", "c", "c", "d"]
    assert [(r.levelname, r.reason) for r in caplog.records] == [("WARNING", "merge_cycle")] * 3
    assert [event.kind for event in seen] == ["merge"] * 2 + ["refusal"] * 3


def test_events_in_every_order_give_one_end_state(logi_site, provider):
    app = logi_site()
    # The last contradicts the first, and loses by being later.
    story = [("a", "b", 1), ("b", "c", 2), ("d", "b", 3), ("a", "e", 4)]
    for number, order in enumerate(itertools.permutations(story)):
        for absorbed, survivor, day in order:
            event = merged(f"{absorbed}{number}", f"{survivor}{number}", at=f"2026-05-0{day}")
            assert send(app.client, event) == 200
        ends = [app.accounts.resolve(provider.url, f"{s}{number}")[0][0] for s in "abcde"]
        assert ends == ["c", "c", "c", "c", "e"], order


@pytest.fixture
def db(database_url):
    settings = make_settings(webhooks=LOGI_WEBHOOK, required=False, database_url=database_url)
    with parts_of(settings).store.writing() as connection:
        yield connection


def play(db, issuer, steps):
    """A step such as "ab" is an event, and "ab?" a claim."""
    return [
        merging.store_merge(db, Merge(issuer, s[0], s[1], FROM_CLAIM if s[2:] else "event", number))
        for number, s in enumerate(steps)
    ]


@pytest.mark.parametrize("story", ["ab bc cd ac? bd?", "ab bc cd ab? ad?"])
@pytest.mark.slow
def test_claims_among_the_events_in_every_order_give_one_end_state(db, story):
    steps, table = story.split(), tables.merges.c
    for order in itertools.permutations(steps):
        play(db, issuer := " ".join(order), order)
        rows = db.execute(select(table.subject + table.survivor).where(table.issuer == issuer))
        assert set(rows.scalars()) == set(steps[:3]), order


def test_a_late_event_does_not_undo_what_a_claim_said_of_the_chains_end(db):
    play(db, "logi", ["ac?", "ab"])
    assert [merges.canonical(db, "logi", subject) for subject in "abc"] == ["c"] * 3


@each_database
@pytest.mark.parametrize(
    ("steps", "end"), [("ab ba?", "b"), ("ab? ba?", "b"), ("ba? ab", "b"), ("ac ba? ab", "c")]
)
def test_only_an_event_that_stands_turns_a_claim_round(db, steps, end):
    play(db, "logi", steps.split())
    assert {merges.canonical(db, "logi", subject) for subject in "ab"} == {end}


def test_the_survivor_keeps_the_recovery_codes_of_a_deleted_absorbed_account(logi_site):
    app = logi_site()
    adas = signed_in(app, "ada")
    absorbed, factor = adas.whoami()["user_id"], Authenticator(adas)
    survivor = signed_in(app, "bo").whoami()["user_id"]
    assert send(app.client, merged("ada", "bo")) == 200
    app.accounts.delete(absorbed)
    first, second = app.browser(), app.browser()
    for browser in (first, second):
        assert browser.sign_in("logi", "bo").title == "Enter your code"
    assert first.submit(code=factor.recovery[0]).json()["user_id"] == survivor
    assert second.submit(code=factor.recovery[0]).status == 422


def test_a_used_code_stays_used_when_the_absorbed_account_is_deleted(logi_site):
    app = logi_site()
    ada, bos = signed_in(app, "ada"), user_id(signed_in(app, "bo"))
    adas, authenticator = user_id(ada), Authenticator(ada)
    send(app.client, merged("ada", "bo"))
    app.accounts.delete(adas)
    (bo := app.browser()).sign_in("logi", "bo")
    assert bo.submit(code=authenticator.first).status == 422
    assert bo.submit(code=authenticator.code()).json()["user_id"] == bos


def test_a_merged_subject_that_the_owner_confirms_gets_in(logi_site, provider, smtp):
    app = logi_site(
        providers={"logi": provider.settings(kind="logi"), "email": {}}, mail=smtp.settings()
    )
    adas = user_id(signed_in(app, "ada"))
    by_mail(app, smtp)
    send(app.client, merged("bo", "ada"))
    assert app.browser().sign_in("logi", "bo").refusal[1] == "account_link_confirmation_required"
    app.browser().submit(smtp.link, action="keep")
    assert app.browser().sign_in("logi", "bo").refusal == (200, None)
    assert user_id(signed_in(app, "bo")) == adas
