"""Redirects a browser or shows it an error page, also when htmx, Inertia or Turbo has asked."""

from dataclasses import dataclass, replace

from werkzeug.http import parse_accept_header

from authmw.identity import IDENTITY_KEY
from authmw.pipeline.request import Request
from authmw.pipeline.response import Response, refusal_headers
from authmw.pipeline.step_up import Needs, StepUpRequired
from authmw.pipeline.ways_in import way_in
from authmw.support.keyring import Keyring
from authmw.support.reasons import Reason, Refusal
from authmw.support.text import with_query
from authmw.web.render import Pages
from authmw.web.site import Site
from authmw.web.words import words_for

# A route may put a URL under this key of the scope or environ, to come back to after a sign-in.
BACK_TO = "authmw.back_to"
_SIGN_IN_WOULD_HELP = (Reason.NO_CREDENTIALS, Reason.SESSION_INVALID, Reason.SESSION_ENDED)
# The same account would be refused again, and a provider that remembers it would offer no other.
_WRONG_ACCOUNT = (
    *(Reason.RULE_UNMET, Reason.ROLE_REQUIRED, Reason.INSUFFICIENT_SCOPE, Reason.ADMIN_REQUIRED),
    *(Reason.NO_USER, Reason.ACCESS_DENIED, Reason.ACCOUNT_DISABLED, Reason.ACCOUNT_MISSING),
    *(Reason.DOMAIN_NOT_ALLOWED, Reason.CLAIM_NOT_ALLOWED, Reason.SSO_UNVERIFIED),
    *(Reason.ADDRESS_TAKEN, Reason.LINK_SUSPENDED),
)
_LOST_ATTEMPT = (Reason.STATE_ABSENT, Reason.STATE_MISMATCH)
_LOGIN_IS_PROTECTED = "The sign-in page is not open to visitors. Tell whoever runs the app."
_FORM_TYPES = ("application/x-www-form-urlencoded", "multipart/form-data")


def is_navigation(request: Request) -> bool:
    """Whether a browser is loading a page by a link, and not by a form."""
    return request.method in ("GET", "HEAD") and _fills_window(request)


def _fills_window(request: Request) -> bool:
    """Whether a browser will show the answer as a page, because a link or a form asked for it."""
    if request.method not in ("GET", "HEAD", "POST") or request.is_websocket:
        return False
    if mode := request.header("sec-fetch-mode"):  # Browsers send it only to secure origins.
        return mode == "navigate"
    is_form = (request.header("content-type") or "").startswith(_FORM_TYPES)
    # Browsers send Origin with every form. Some programs, such as older Java, rank HTML first too.
    if request.method == "POST" and not (is_form and request.header("origin")):
        return False
    return prefers_html(request) and not request.header("x-requested-with")


def prefers_html(request: Request) -> bool:
    """Whether `Accept` ranks nothing above HTML. Tools such as pip list it as a last resort."""
    # Browsers send about 150 characters, so the rest is not worth parsing.
    listed = parse_accept_header((request.header("accept") or "")[:1024])
    best = max((quality for _, quality in listed), default=0)
    return any(name == "text/html" and quality == best > 0 for name, quality in listed)


def is_turbo(request: Request) -> bool:
    return bool(request.header("x-turbo-request-id") or request.header("turbo-frame"))


def is_inertia_or_htmx(request: Request) -> bool:
    return bool(request.header("x-inertia") or request.header("hx-request"))


def _is_routed(request: Request) -> bool:
    return is_inertia_or_htmx(request) or is_turbo(request)


def _is_unsafe(request: Request) -> bool:
    return request.method not in ("GET", "HEAD")


@dataclass
class Browser:
    keyring: Keyring
    site: Site
    pages: Pages
    # The setting `sign_in.login_url`.
    own_login: str | None
    debug: bool

    def at(self, request: Request) -> "Browser":
        """Returns this for the request's host. The app's own login is only at `base_url`."""
        site = self.site.at(request)
        return self if site is self.site else replace(self, site=site, own_login=None)

    def onward_url(self, sealed: str) -> str | None:
        """Returns the URL that `redirect` has sealed for a request by Turbo, if this is one."""
        match self.keyring.unseal(sealed):
            case {"onward": str(url)}:
                return url
        return None

    def redirect(self, request: Request, url: str) -> Response:
        site = self.site
        if is_turbo(request) and not url.startswith(f"{site.origin}/"):
            # Turbo cannot follow a redirect to another site. Our page makes it do a full page load.
            url = with_query(site.page("login"), onward=self.keyring.seal({"onward": url}))
        if request.header("x-inertia"):
            return Response(409, (("X-Inertia-Location", url),))
        if request.header("hx-request"):
            return Response(200, (("HX-Redirect", url),))
        return Response(302 if request.method in ("GET", "HEAD") else 303, (("Location", url),))

    def own_login_url(self, back_to: str | None) -> str | None:
        site, url = self.site, self.own_login
        if url and url.startswith("/"):
            url = site.origin + site.safe_next(url)
        return url and with_query(url, next=back_to)

    def login_url(self, back_to: str | None = None, *, fresh: bool = False) -> str:
        """With `fresh`, the URL asks for the sign-in page even for someone who is signed in."""
        url = self.own_login_url(None) or self.site.page("login")
        return with_query(url, fresh="1" if fresh else None, next=back_to)

    def step_up_url(self, needs: Needs, back_to: str) -> str:
        params = needs.provider_params() | ({"second_factor": "1"} if needs.second_factor else {})
        return self._at_main_site("step-up", back_to, **params)

    def _at_main_site(self, page: str, back_to: str, **params: str) -> str:
        """A session changes only at `base_url`. Another host then fetches a cookie for it."""
        site = self.site
        if site is not site.main:
            back_to = with_query(site.page("login"), again="1", next=back_to)
        return with_query(site.main.page(page), **params, next=back_to)

    def dead_end(self, refusal: Refusal, provider: str | None = None) -> Response:
        """Returns the page for a refusal that signing in again would not fix."""
        home = self.site.origin + self.site.home
        return self.error_page(refusal, home, "Back to the app", provider)

    def error_page(
        self,
        refusal: Refusal,
        retry: str,
        retry_text: str,
        provider: str | None = None,
        *,
        title: str | None = None,
        sign_out: str | None = None,
    ) -> Response:
        reason = refusal.reason
        usual_title, text = words_for(reason, provider and self.pages.label(provider))
        return self.pages.render(
            "error.html",
            403 if reason is Reason.NO_USER else reason.status,
            refusal_headers(refusal),
            title=title or usual_title,
            text=refusal.explanation or text,
            told=refusal.message,
            reason=reason.value if self.debug else None,
            retry=retry,
            retry_text=retry_text,
            sign_out=sign_out,
        )

    def failed_sign_in(
        self, request: Request, refusal: Refusal, back_to: str | None, provider: str | None
    ) -> Response:
        """Returns the page for a refusal on the way through sign-in."""
        site, reason = self.site, refusal.reason
        if reason in _WRONG_ACCOUNT:
            return self._offer_another_account(refusal, back_to or site.home, provider)
        if reason is Reason.STEP_UP_FAILED and request.native[IDENTITY_KEY].is_authenticated:
            return self.dead_end(refusal, provider)
        if way_in(request.native[IDENTITY_KEY]).opens_account_pages:
            return self.error_page(
                refusal, site.absolute(back_to or site.home), "Back to the app", provider
            )
        if reason in _LOST_ATTEMPT and provider:
            url = with_query(site.start_url(provider), next=back_to)
            return self.error_page(refusal, url, f"Continue with {self.pages.label(provider)}")
        return self.error_page(refusal, self.login_url(back_to), "Back to sign-in", provider)

    def challenge(self, request: Request, refusal: Refusal) -> Response | None:
        """Returns a browser's answer to a refusal, or None if the caller should get JSON.

        Whatever the reason, a browser is sent to sign in, or gets a page that has a way on.
        """
        if not (_is_routed(request) or _fills_window(request)):
            return None
        who = request.native[IDENTITY_KEY]
        if request.header("authorization") and not way_in(who).opens_account_pages:
            return None  # A page would hide that the header failed.
        return self.at(request)._challenge(request, refusal)

    def _challenge(self, request: Request, refusal: Refusal) -> Response:
        site, reason, who = self.site, refusal.reason, request.native[IDENTITY_KEY]
        back_to = site.safe_next(self._page_in_view(request))
        is_signed_in = way_in(who).opens_account_pages
        if reason in _SIGN_IN_WOULD_HELP:
            return self._ask_to_sign_in(request, refusal, back_to)
        if isinstance(refusal, StepUpRequired) and is_signed_in:
            return self._ask_for_step_up(request, refusal, back_to)
        if reason in _WRONG_ACCOUNT:
            if is_signed_in:
                told = f"You are signed in as {who.email or who.name or who.subject}."
                refusal = Refusal(reason, headers=refusal.headers, message=told)
            sign_out = with_query(site.page("logout"), next=back_to)
            return self._offer_another_account(refusal, back_to, sign_out=sign_out)
        if reason is Reason.SECOND_FACTOR_REQUIRED:
            return self.error_page(refusal, self.login_url(back_to, fresh=True), "Sign in")
        if _is_unsafe(request):
            return self.error_page(refusal, site.absolute(back_to), "Go back")
        if reason.status in (429, 503):
            return self.error_page(refusal, site.absolute(back_to), "Try again")
        return self.dead_end(refusal)

    def _offer_another_account(
        self,
        refusal: Refusal,
        back_to: str,
        provider: str | None = None,
        sign_out: str | None = None,
    ) -> Response:
        """The link signs nobody out. The browser's session ends when a new one takes its place."""
        url = self._at_main_site("login", back_to, choose="1")
        return self.error_page(refusal, url, "Use another account", provider, sign_out=sign_out)

    def _ask_to_sign_in(self, request: Request, refusal: Refusal, back_to: str) -> Response:
        site, url = self.site, self.login_url(back_to)
        if self.own_login and url.partition("?")[0] == site.url(request.path):
            refusal.detail = "this is sign_in.login_url, so list it in public_paths"
            return self.dead_end(Refusal(refusal.reason, explanation=_LOGIN_IS_PROTECTED))
        if _is_unsafe(request):
            # A browser keeps our cookie from another site's form, so they may well be signed in.
            said = request.header("sec-fetch-site")
            if said == "cross-site" or site.origins.is_cross_site(request):
                return self.dead_end(Refusal(Reason.SESSION_CROSS_SITE))
            # Only our own sign-in page can say that the form was not sent.
            url = with_query(site.page("login"), unsent="1", next=back_to)
        elif refusal.provider and site is site.main:
            url = with_query(site.start_url(refusal.provider), next=back_to)
        return self.redirect(request, url)

    def _ask_for_step_up(self, request: Request, refusal: StepUpRequired, back_to: str) -> Response:
        """A redirect would lose a form without a word, so a form gets a page that explains."""
        url = self.step_up_url(refusal.needs, back_to)
        if not _is_unsafe(request):
            return self.redirect(request, url)
        if _is_routed(request):  # A script would not show the page.
            return self.redirect(request, with_query(url, unsent="1"))
        return self.error_page(refusal, url, "Sign in again")

    def _page_in_view(self, request: Request) -> str | None:
        """Returns the URL to come back to after sign-in.

        If the request is for a fragment or submits a form, that is the page that the person is on.
        """
        if back_to := request.native.get(BACK_TO):
            return str(back_to)
        if request.header("hx-request") and not request.header("hx-boosted"):
            return request.header("hx-current-url")
        if _is_unsafe(request) or request.header("turbo-frame"):
            return request.header("referer")
        return self.site.target_of(request)
