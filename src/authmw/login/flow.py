"""The sign-in flow of every provider: the sign-in page, the redirect out, and the callback."""

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from authmw.accounts.availability import Availability
from authmw.accounts.invitations import Invitations
from authmw.login.attempts import Attempt, Attempts
from authmw.login.authentication import sign_in_after
from authmw.login.current import signed_in_user
from authmw.login.sign_in import SignIns
from authmw.pipeline.response import Response
from authmw.providers.base import AuthorizationRequest, Provider, RedirectProvider, s256
from authmw.support.reasons import Reason, Refusal
from authmw.support.text import with_query
from authmw.web.page import Handler, PageRequest


def buttons(page: PageRequest, names: Iterable[str], **params: str | None) -> list[dict[str, str]]:
    return [
        {
            "name": name,
            "label": page.browser.pages.label(name),
            "url": with_query(page.site.start_url(name), **params),
        }
        for name in names
    ]


@dataclass
class Flow:
    providers: Mapping[str, Provider]
    availability: Availability
    invitations: Invitations
    sign_ins: SignIns
    attempts: Attempts

    def login(self, page: PageRequest) -> Response:
        """Shows the sign-in page, even to someone who is signed in, so redirects cannot loop."""
        if url := page.browser.onward_url(page.query.get("onward", 16384)):
            return page.redirect(url)
        page.next = page.wanted
        providers = buttons(page, self.availability.offered(page.request), next=page.next)
        own = page.browser.own_login_url(page.next)
        is_ours = any(
            own and own.partition("?")[0] == p["url"].partition("?")[0] for p in providers
        )
        return page.render("login.html", providers=providers, own_login=None if is_ours else own)

    def start(self, name: str, page: PageRequest) -> Response:
        page.provider = name
        page.next = page.wanted
        if invitation := page.query.get("invitation", 100):
            # Refuse a request from another site. That site could otherwise send its own invitation,
            # and have a visitor link their provider to the attacker's account.
            if page.site.origins.is_cross_site(page.request):
                raise Refusal(Reason.CROSS_SITE)
            self.invitations.invited(invitation)
            url = page.site.page("invitation")
            if not _may_come_from(page, url):
                return page.redirect(with_query(url, token=invitation))
        return self.leave(page, self.attempts.new(name, page.next, invitation=invitation or None))

    def leave(self, page: PageRequest, attempt: Attempt, **params: str) -> Response:
        name = attempt.stage
        self.availability.check_offered(page.request, name)
        with self.availability.calling(name):
            url = self.providers[name].authorize_url(
                page.site.callback_url(name),
                attempt.state,
                s256(attempt.verifier),
                attempt.nonce,
                **params,
            )
        self.attempts.remember(page, attempt)
        return page.redirect(url)

    def callback(self, provider: RedirectProvider, page: PageRequest) -> Response:
        name = provider.name
        page.provider = name
        attempt = self.attempts.resume(page, name)
        self.attempts.use(page, attempt)
        self.availability.check_offered(page.request, name)
        auth = AuthorizationRequest(page.site.callback_url(name), attempt.verifier, attempt.nonce)
        with self.availability.calling(name):
            person = provider.finish(page.query, auth)
        if attempt.link_to is None:
            sign_in = sign_in_after(attempt, provider, person)
            return page.redirect(self.sign_ins.complete(page, sign_in, attempt.next).url)
        if signed_in_user(page) != attempt.link_to:
            detail = "whoever asked for the link is no longer signed in"
            raise Refusal(Reason.STATE_MISMATCH, detail)
        self.sign_ins.link(page, person, attempt.link_to)
        return page.redirect(attempt.next)


def _may_come_from(page: PageRequest, url: str) -> bool:
    """Whether the request may have come from the page at `url`.

    It is False only if the browser says that it came from a mail, a bookmark or another page.
    """
    referer = page.request.header("referer") or url
    # Some proxies set a Referrer-Policy that leaves only the origin.
    named = referer.partition("?")[0] in (url, f"{page.site.origin}/")
    return named and page.request.header("sec-fetch-site") != "none"


def forgiving_repeats(handler: Handler) -> Handler:
    """Wraps a handler so that a used `state` is no error for someone who is signed in.

    That happens after Back or a reload, and the person is sent on to the page that they wanted.
    """

    @functools.wraps(handler)
    def handle(page: PageRequest) -> Response:
        try:
            return handler(page)
        except Refusal as refusal:
            if refusal.reason is Reason.STATE_USED and signed_in_user(page):
                return page.redirect(page.site.safe_next(page.next))
            raise

    return handle
