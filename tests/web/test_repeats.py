"""A form that is sent twice, reloaded or gone back to is done once, and loses nothing."""

import copy
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyotp
import pytest

import authmw
from authmw.manage import Tokens
from tests.helpers.postgres import each_database
from tests.helpers.sign_in import count, session_cookie, sql
from tests.helpers.statements import failing_at, statements
from tests.helpers.steps import ADA, Authenticator, key_in, recovery_codes

NEW_CODES = "Yes, make new recovery codes"


class Form:
    """A form as it was filled in. Each `send` is one click on its button."""

    def __init__(self, browser, button, **typed):
        self.browser, self.url = browser, browser.page.url
        self.fields = browser.page.form(button) | typed

    def send(self, browser=None, **options):
        return (browser or self.browser).submit(self.url, **self.fields | options)


def twin(browser):
    """The browser as it is now. A second click has the cookies from before the first's answer."""
    other = copy.copy(browser)
    other.cookies = copy.deepcopy(browser.cookies)
    return other


def token_in(page):
    return re.search('id="token">(.*?)<', page.text)[1]


@pytest.fixture
def app(site, smtp, provider):
    providers = {"local": provider.settings(), "email": {}}
    return site(providers=providers, mail=smtp.settings(), tokens={})


@pytest.fixture
def token_form(ada):
    ada.open("/auth/account")
    return Form(ada, "Make the token", name="Laptop")


@pytest.fixture
def code_form(browser, smtp):
    browser.open("/auth/email/start?next=/reports")
    browser.press("Send code", email=ADA)
    return Form(browser, "Sign in", code=smtp.code)


def tokens_of(app):
    return Tokens(app.settings).list(ADA)


def test_a_repeat_gets_the_same_recovery_codes_and_they_work(app, ada):
    authenticator = Authenticator(ada)
    ada.open("/auth/account")
    form = Form(ada, NEW_CODES, code=authenticator.code())
    codes = recovery_codes(form.send())
    assert len(codes) == 10
    assert recovery_codes(form.send()) == codes
    assert recovery_codes(ada.open(ada.page.url)) == codes
    other = app.browser()
    other.sign_in()
    other.press("Sign in", code=codes[0])
    assert other.whoami()


def test_turning_the_second_factor_on_twice_gives_the_codes_and_the_new_session(ada):
    ada.open("/auth/account")
    key = key_in(ada.press("Set up"))
    form, second_click = Form(ada, "Turn on", code=pyotp.TOTP(key).now()), twin(ada)
    codes = recovery_codes(form.send())
    assert len(codes) == 10
    assert recovery_codes(form.send(second_click)) == codes
    assert session_cookie(second_click) == session_cookie(ada)


def test_a_second_click_on_a_right_code_signs_in(app, code_form):
    second_click = twin(code_form.browser)
    code_form.send()
    assert code_form.send(second_click).url == "https://app.test/reports"
    assert second_click.whoami()["email"] == ADA
    assert len(app.accounts.sessions(ADA)) == 1


@each_database
def test_clicks_that_arrive_together_at_two_workers_make_one_token(app, ada, token_form):
    browsers = [twin(ada) for _ in range(6)]
    for each in browsers[::2]:
        each.sites = (app.restarted(),)
    with ThreadPoolExecutor(len(browsers)) as pool:
        shown = {token_in(page) for page in pool.map(token_form.send, browsers)}
    assert len(shown) == 1
    assert len(tokens_of(app)) == 1


def test_a_post_redirects_so_a_reload_sends_no_mail(browser, smtp):
    browser.open("/auth/email/start")
    answer = Form(browser, "Send code", email=ADA).send(follow=False)
    assert answer.status == 303
    for _ in range(2):
        assert browser.open(answer.location).title == "Check your mail"
    assert len(smtp.messages) == 1


def test_a_wrong_code_that_is_repeated_counts_as_one_try(code_form):
    for _ in range(8):
        assert code_form.send(code="00000000").status == 422
    code_form.send()
    assert code_form.browser.whoami()


@pytest.mark.parametrize("change", [{"form_nonce": "another"}, {"name": "Desktop"}])
def test_another_nonce_or_body_is_a_new_request(app, token_form, change):
    assert token_in(token_form.send()) != token_in(token_form.send(**change))
    assert len(tokens_of(app)) == 2


def test_a_form_with_no_nonce_is_answered_directly_each_time(app, token_form):
    del token_form.fields["form_nonce"]
    assert [token_form.send(follow=False).status for _ in range(2)] == [200, 200]
    assert len(tokens_of(app)) == 2


def test_another_browser_cannot_replay_a_sign_in(app, code_form):
    code_form.send()
    stranger = app.browser()
    stranger.open("/auth/email/start")
    assert code_form.send(stranger).status == 400
    assert stranger.whoami() is None


def test_the_session_cookie_and_the_url_do_not_open_a_kept_page(app, ada, token_form):
    page, thief = token_form.send(), app.browser()
    thief.cookies["app.test"] = dict([session_cookie(ada)])
    assert thief.open(page.url).title == "Your account"
    assert token_in(page) not in thief.open(page.url).text


def test_another_site_cannot_repeat_a_form(token_form):
    token_form.send()
    assert token_form.send(headers={"Sec-Fetch-Site": "cross-site"}).refusal == (403, "cross_site")


def test_a_kept_answer_is_encrypted(database_url, token_form):
    secret = token_in(token_form.send())
    assert secret not in str(sql(database_url, "SELECT * FROM authmw_tickets"))


def test_a_kept_page_lasts_five_minutes(ada, token_form, pass_time):
    url = token_form.send().url
    pass_time(290)
    assert ada.open(url).title == "Copy your new token"
    pass_time(20)
    assert ada.open(url).title == "Your account"


ENDINGS = {
    "sign-out": lambda app, browser: twin(browser).submit("/auth/logout"),
    "by an admin": lambda app, browser: app.accounts.sign_out(ADA),
    "of everyone": lambda app, browser: app.accounts.sign_out_everyone(),
    "disabling": lambda app, browser: app.accounts.disable(ADA),
    "another sign-in": lambda app, browser: browser.sign_in(sub="bo"),
}


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_kept_page_dies_with_the_session_that_asked(app, ada, token_form, ending):
    page = token_form.send()
    ENDINGS[ending](app, ada)
    assert token_in(page) not in ada.open(page.url).text


def test_a_kept_page_dies_when_its_session_idles_out(app, pass_time):
    ada = app.restarted(sessions={"idle_timeout": 60}).browser()
    ada.sign_in(next="/auth/account")
    page = ada.press("Make the token", name="Laptop")
    pass_time(120)
    assert ada.open(page.url).title == "Sign in"


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_kept_sign_in_dies_with_the_session_that_it_started(app, code_form, ending):
    browser, second_click = code_form.browser, twin(code_form.browser)
    code_form.send()
    name, _ = session_cookie(browser)
    ENDINGS[ending](app, browser)
    assert code_form.send(second_click).refusal == (400, "state_used")
    assert name not in second_click.cookies["app.test"]


@pytest.mark.parametrize("ending", ["sign-out", "by an admin"])
def test_the_key_shown_at_a_sign_in_is_gone_once_it_is_enrolled(app, ending):
    browser = app.restarted(sign_in={"require_second_factor": True}).browser()
    key = key_in(browser.sign_in())
    with_key = browser.press("Turn on", code="wrong")
    assert key_in(with_key) == key
    no_nonce = {"form_nonce": ""} if ending == "sign-out" else {}
    browser.press("Turn on", code=pyotp.TOTP(key).now(), **no_nonce)
    ENDINGS[ending](app, browser)
    assert key not in browser.open(with_key.url).text


def test_an_old_sign_out_form_ends_a_later_session(app, ada):
    ada.open("/auth/logout")
    form = Form(ada, "Sign out")
    form.send()
    ada.sign_in()
    form.send()
    assert app.accounts.sessions(ADA) == []


def test_an_outage_is_not_kept(browser, smtp):
    browser.open("/auth/email/start")
    form, smtp.refuses = Form(browser, "Send code", email=ADA), "DATA"
    assert form.send().status == 503
    smtp.refuses = None
    assert form.send().title == "Check your mail"


def test_an_answer_that_cannot_be_kept_is_still_given(app, token_form):
    with failing_at(app.settings, "DELETE FROM authmw_tickets"):
        assert token_in(token_form.send()).startswith("authmw_")


def test_anonymous_forms_store_a_bounded_number_of_answers(browser, database_url, monkeypatch):
    monkeypatch.setattr("authmw.login.repeats.MOST_KEPT", 3)
    browser.open("/auth/email/start")

    def flood(numbers):
        for number in numbers:
            browser.submit("/auth/logout", form_nonce=number)
            browser.submit("/auth/account", form_nonce=number, action="create_token")
        return count(database_url, "tickets")

    assert flood(range(3)) == flood(range(3, 9))


def test_a_route_for_programs_is_never_replayed(app, ada, token_form):
    form = {"token": token_in(token_form.send()), "form_nonce": "n"}
    with statements(app.settings) as seen:
        for _ in range(2):
            assert ada.submit("/auth/token/revoke", **form).status == 200
    assert not [each for each in seen if "authmw_tickets" in each]


def test_the_browsers_id_and_the_url_do_not_open_a_kept_page(app, ada, token_form):
    page, earlier_user = token_form.send(), twin(ada)
    del earlier_user.cookies["app.test"][session_cookie(ada)[0]]
    assert earlier_user.open(page.url).title == "Sign in"
    assert token_in(page) not in token_form.send(earlier_user).text


def test_a_form_that_met_a_sign_in_is_still_done_only_once(app, ada, token_form):
    app.accounts.sign_out(ADA)
    assert token_form.send().title == "Sign in"
    ada.sign_in()
    assert token_in(token_form.send()) == token_in(token_form.send())


def test_a_form_whose_worker_has_died_is_handled_after_the_wait(app, token_form, monkeypatch):
    monkeypatch.setattr("authmw.login.repeats.WAIT", 0.3)
    with failing_at(app.settings, ("INSERT INTO authmw_tokens", "DELETE FROM authmw_tickets")):
        assert token_form.send().status == 503
    assert token_form.send().title == "Copy your new token"


def test_an_old_sign_out_form_ends_the_session_of_someone_whom_the_hooks_refuse(app):
    browser = app.restarted(hooks={"find_user": lambda identity: None}).browser()
    browser.sign_in(next="/auth/logout")
    form = Form(browser, "Sign out")
    form.send()
    browser.sign_in()
    form.send()
    assert app.accounts.sessions(ADA) == []


@pytest.mark.parametrize(
    "query", ["form_answer=a&x=1", "form_answer", "form_answer=a.", "form_answer=a"]
)
def test_a_made_up_answer_leads_to_the_page_itself(ada, query):
    assert ada.open(f"/auth/account?{query}").title == "Your account"


def test_every_form_in_our_templates_has_a_nonce():
    folder = Path(authmw.__file__).parent / "web" / "templates"
    texts = [each.read_text() for each in folder.rglob("*.html") if each.stem != "local_provider"]
    forms = re.findall('<form method="post".*?</form>', "".join(texts), re.DOTALL)
    assert len(forms) > 10
    assert [form for form in forms if "form_nonce()" not in form] == []
