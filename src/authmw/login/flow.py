"""The sign-in flow of every provider: the sign-in page, the redirect out, and the callback."""

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from authmw.accounts.availability import Availability
from authmw.accounts.invitations import Invitations
from authmw.login.attempts import Attempt, Attempts
from authmw.login.authentication import sign_in_after
from authmw.login.current import framework_login, framework_of, signed_in_user
from authmw.login.sign_in import SignIns
from authmw.pipeline.response import Response
from authmw.providers.base import AuthorizationRequest, Provider, RedirectProvider, s256
from authmw.support.reasons import Reason, Refusal
from authmw.support.text import with_query
from authmw.web.page import Cookie, Handler, PageRequest
from authmw.web.words import UNSENT

# The sign-in page sends a signed-in browser straight on at most this many times in a row, each
# within so many seconds of the last.
MOST_SENT_ON, LOOP_WINDOW = 3, 15
# The number of characters by which a cookie remembers each of those URLs.
MARK = 20


def buttons(page: PageRequest, names: Iterable[str], **params: str | None) -> list[dict[str, str]]:
    return [
        {
            "name": name,
            "label": page.browser.pages.label(name),
            "url": with_query(page.site.start_url(name), **params),
        }
        for name in names
    ]


def invitation_url(page: PageRequest, token: str) -> str:
    back_to = None if page.next == page.site.home else page.next
    return with_query(page.site.page("invitation"), token=token, next=back_to)


@dataclass
class Flow:
    providers: Mapping[str, Provider]
    availability: Availability
    invitations: Invitations
    sign_ins: SignIns
    attempts: Attempts

    def login(self, page: PageRequest) -> Response:
        """Shows the sign-in page, or sends someone who is signed in straight on to `next`."""
        if url := page.browser.onward_url(page.query.get("onward", 16384)):
            return page.redirect(url)
        page.next, choose = page.wanted, "choose" in page.query
        is_signed_in = bool(signed_in_user(page))
        if is_signed_in and not any(name in page.query for name in ("fresh", "choose", "unsent")):
            if _may_send_on(page, page.next):
                return page.redirect(page.next)
            choose = True  # The app keeps sending them back, so it wants someone else.
        offered = self.availability.offered(page.request)
        providers = buttons(page, offered, choose="1" if choose else None, next=page.next)
        own = page.browser.own_login_url(page.next)
        if (framework := framework_of(page)) and (framework_login(page) or not (own or offered)):
            own = framework.login_url(page.next)
        ours = page.site.page("login"), *(each["url"].partition("?")[0] for each in providers)
        return page.render(
            "login.html",
            providers=providers,
            own_login=None if own and own.partition("?")[0] in ours else own,
            # Django's admin does not show its form to staff who are logged in.
            signs_out=bool(framework and is_signed_in),
            unsent=UNSENT if "unsent" in page.query else "",
            # A framework's login may be disabled or owe its second factor, so it does not count.
            signed_in=is_signed_in and page.identity.is_authenticated,
            who=page.identity.email or page.identity.name,
            back_to=page.site.absolute(page.next),
        )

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
                return page.redirect(invitation_url(page, invitation))
        params = {}
        if "choose" in page.query:
            self.availability.check_offered(page.request, name)
            with self.availability.calling(name):
                params = self.providers[name].choice_params()
        attempt = self.attempts.new(name, page.next, invitation=invitation or None)
        return self.leave(page, attempt, **params)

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
        page.provider = provider.name
        attempt = self.attempts.resume(page, provider.name)
        self.attempts.use(page, attempt)
        try:
            return self._finish(provider, page, attempt)
        except Refusal as refusal:
            if answer := _back_to_where_it_began(page, attempt, refusal):
                page.refusal = refusal
                return answer
            raise

    def _finish(self, provider: RedirectProvider, page: PageRequest, attempt: Attempt) -> Response:
        name = provider.name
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


def _back_to_where_it_began(
    page: PageRequest, attempt: Attempt, refusal: Refusal
) -> Response | None:
    """Returns the error page for an attempt that began on the account page or at an invitation."""
    error_page, site = page.browser.error_page, page.site
    if attempt.link_to:
        title = "Nothing was linked" if refusal.reason is Reason.PROVIDER_REFUSED else None
        url = site.absolute(attempt.next)
        return error_page(refusal, url, "Back to your account", page.provider, title=title)
    if attempt.invitation and refusal.reason is not Reason.MAIL_LINK_INVALID:
        url = invitation_url(page, attempt.invitation)
        return error_page(refusal, url, "Back to the invitation", page.provider)
    return None


def _may_send_on(page: PageRequest, url: str) -> bool:
    """Whether a redirect to `url` can be no part of a loop. A cookie lists the latest ones."""
    name, mark = f"{page.site.cookie}_onward", s256(url)[:MARK]
    marks = page.site.extra_cookie(page.request, "onward")
    # An app may put something new in `next` each time, so the number is limited too.
    if mark in marks or len(marks) >= MOST_SENT_ON * MARK:
        page.cookies.append(Cookie(name))
        return False
    page.cookies.append(Cookie(name, marks + mark, LOOP_WINDOW))
    return True


def _may_come_from(page: PageRequest, url: str) -> bool:
    """Whether the request may have come from the page at `url`.

    It is False only if the browser says that it came from a mail, a bookmark or another page.
    """
    referer = page.request.header("referer") or url
    # Some proxies set a Referrer-Policy that leaves only the origin.
    named = referer.partition("?")[0] in (url, f"{page.site.origin}/")
    return named and page.request.header("sec-fetch-site") != "none"


def forgiving_repeats(handler: Handler) -> Handler:
    """Wraps a handler so that a used or foreign `state` is no error for someone who is signed in.

    A used one comes from Back or a reload. A foreign one comes from a program such as Office, which
    follows redirects itself before it opens a browser. They are sent on to the page they wanted.
    """

    @functools.wraps(handler)
    def handle(page: PageRequest) -> Response:
        try:
            return handler(page)
        except Refusal as refusal:
            is_foreign = refusal.reason in (Reason.STATE_ABSENT, Reason.STATE_MISMATCH)
            is_harmless = refusal.reason is Reason.STATE_USED or (is_foreign and page.next)
            if is_harmless and signed_in_user(page):
                return page.redirect(page.site.safe_next(page.next))
            raise

    return handle
