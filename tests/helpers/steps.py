"""What people and their programs do, in the tests of social sign-in."""

import json
import re
import secrets
from datetime import UTC, datetime, timedelta
from urllib.parse import parse_qs, urlencode, urlsplit

import pyotp

from authmw.providers.base import s256

API = "/api/v1/signup"
LOOPBACK = "http://localhost:8432/callback"
ADA = "ada@example.com"
ADAS_NEW_EMAIL = "ada.king@example.com"


def param(url, name):
    return parse_qs(urlsplit(url).query)[name][0]


def authorize(app, provider="github", sub="ada", redirect_uri=LOOPBACK):
    """The body of a sign-up, with a fresh code."""
    verifier, browser = secrets.token_urlsafe(32), app.browser()
    asked = {"provider": provider, "redirect_uri": redirect_uri}
    query = urlencode(asked | {"state": "s", "code_challenge": s256(verifier)})
    there = browser.open(f"{API}/authorize?{query}", follow=False).location
    back = browser.submit(there, sub=sub, follow=False).location
    return asked | {"provider_code": param(back, "code"), "code_verifier": verifier}


def post(app, content, path=API, peer="127.0.0.1", headers=None):
    body = content if isinstance(content, bytes) else json.dumps(content).encode()
    headers = {"Content-Type": "application/json"} | (headers or {})
    return app.browser(peer=peer).request("POST", path, headers, body)


def sign_up(app, provider="github", sub="ada", **options):
    return post(app, authorize(app, provider, sub), **options)


def verify(app, token, code):
    return post(app, {"two_factor_token": token, "two_factor_code": code}, f"{API}/verify_2fa")


def signed_in(app, provider="github", sub="ada"):
    browser = app.browser()
    assert browser.sign_in(provider, sub).json()["is_authenticated"]
    return browser


def entered(app, sub="ada"):
    return signed_in(app, "local", sub)


def user_id(browser):
    return browser.whoami()["user_id"]


def ask_for_code(app, email=ADA, **options):
    browser = app.browser(**options)
    browser.open("/auth/email/start")
    browser.submit(email=email)
    return browser


def by_mail(app, smtp, email=ADA):
    browser = ask_for_code(app, email)
    browser.submit(code=smtp.code)
    return disown_earlier(browser)


def disown_earlier(browser):
    """If the browser is asked about the account's earlier ways in, it has them suspended."""
    if "<h1>Are these yours?</h1>" in browser.page.text:
        browser.submit(action="suspend")
    return browser


def act(browser, action, **fields):
    return browser.submit("/auth/account", action=action, **fields)


def link(browser, provider, sub="ada"):
    act(browser, "link", provider=provider)
    return browser.submit(sub=sub)


def named(app, provider):
    """The form fields that name Ada's link to a provider."""
    [found] = [each for each in app.accounts.links(ada(app)) if each.provider == provider]
    return {"issuer": found.issuer, "subject": found.subject}


def ada(app):
    return app.accounts.find(ADA).id


def links(app, email=ADA):
    return {each.provider: each.state for each in app.accounts.links(app.accounts.find(email).id)}


def recovery_codes(page):
    return re.findall("<li><code>(.*?)</code>", page.text)


def key_in(page):
    return re.search('id="key">(.*?)<', page.text)[1]


class Authenticator:
    """Enrols the browser's account. `code` is of the next step, since enrolment used this one."""

    def __init__(self, browser, *, enrol=True):
        self.key = key_in(act(browser, "offer_factor"))
        if enrol:
            self.first = self.code(0)
            self.recovery = recovery_codes(act(browser, "enrol", code=self.first))
            assert self.recovery

    def code(self, steps=1):
        return pyotp.TOTP(self.key).at(datetime.now(UTC) + timedelta(seconds=30 * steps))

    @property
    def wrong(self):
        near = {self.code(steps) for steps in range(-2, 3)}
        return next(code for digit in "012345" if (code := digit * 6) not in near)


def other_sessions(browser):
    return re.findall(r'name="session" value="(\w+)"', browser.open("/auth/account").text)
