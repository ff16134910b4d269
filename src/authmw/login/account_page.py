"""A person's own page: their ways to sign in, their second factor and their sessions."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass

from authmw.accounts import linking
from authmw.accounts.audit import AuditLog
from authmw.accounts.availability import Availability
from authmw.accounts.emails import opens
from authmw.accounts.facts import AccountFacts, Policy, SignIn, has_email
from authmw.accounts.reading import Reader
from authmw.accounts.second_factor import SecondFactors
from authmw.errors import Invalid
from authmw.login import current
from authmw.login.attempts import Attempts
from authmw.login.flow import Flow
from authmw.login.second_factor_pages import enrol
from authmw.login.sign_in import SignIns
from authmw.login.token_forms import TokenForms
from authmw.pipeline.origins import cors_headers
from authmw.pipeline.refusals import why_anonymous
from authmw.pipeline.response import Response, json_response
from authmw.pipeline.ways_in import way_in
from authmw.providers.base import RedirectProvider
from authmw.providers.mailbox import Mailbox
from authmw.sessions.lifecycle import Sessions
from authmw.store import activity, links, sessions
from authmw.store.database import Store
from authmw.store.links import Link
from authmw.support.hooks import Hooks
from authmw.support.reasons import Reason, Refusal, for_log
from authmw.web.page import PageRequest

# These actions need a recent sign-in. A stolen cookie must not be enough to add a way into an
# account, or to shut its owner out.
_SENSITIVE = ("link", "keep", "unlink", "offer_factor", "enrol", "create_token")
_SIGN_INS_SHOWN = 10
# What the page says after an action that has no page of its own.
_DONE = {
    "unlink": "That way to sign in is unlinked.",
    "keep": "That way to sign in works again.",
    "offer_factor": "The second factor is on already.",
    "enrol": "The second factor is on already.",
    "remove_factor": "The second factor is off.",
    "revoke_token": "The token is revoked.",
    "end_session": "That browser is signed out.",
}


@dataclass
class AccountPage:
    store: Store
    hooks: Hooks
    audit: AuditLog
    availability: Availability
    second_factors: SecondFactors
    sessions: Sessions
    attempts: Attempts
    flow: Flow
    sign_ins: SignIns
    policy: Policy
    new_reader: Callable[[], Reader]
    # None if personal tokens are off.
    token_forms: TokenForms | None

    def handle(self, page: PageRequest) -> Response:
        current.check_signed_in(page)
        if not page.is_post:
            return self._resume(page) or self.show(page)
        verb = page.form.need("action")
        if (action := getattr(self, f"do_{verb}", None)) is None:
            raise Refusal(Reason.BAD_REQUEST, "no such action")
        # Signing out must work even if a failover has lost this session's own row.
        if verb == "end_sessions":
            return self.do_end_sessions(page)
        login = current.check_login(page, self.sessions)
        with page.catching(Reason.TWO_FACTOR_CODE_INVALID, Reason.LAST_METHOD, Reason.RATE_LIMITED):
            if verb in _SENSITIVE:
                login.check_recent()
            return action(page) or page.done(page.site.page("account"), _DONE[verb])
        return self.show(page)

    def _resume(self, page: PageRequest) -> Response | None:
        """Goes back to setting up the second factor, if a new sign-in has interrupted that."""
        if page.draft.get("action") not in ("offer_factor", "enrol"):
            return None
        current.check_login(page, self.sessions).check_recent()
        return self.do_offer_factor(page)

    def show(self, page: PageRequest, token_errors: dict[str, str] | None = None) -> Response:
        is_code_wrong = page.refusal and page.refusal.reason is Reason.TWO_FACTOR_CODE_INVALID
        user_id, forms = page.user_id, self.token_forms
        with self.store.reading() as db:
            mine = links.of_account(db, user_id)
            live = sessions.of_accounts(db, links.merged_accounts(db, user_id))
            # One-time SSO tokens are of the same kind, and only the reason tells them apart.
            which = activity.Filter("", user_id, ["sign_in"], reason=Reason.SIGNED_IN.value)
            sign_ins = activity.search(db, which, 0, _SIGN_INS_SHOWN)
        return page.render(
            "account.html",
            422 if token_errors else page.status,
            identity=page.identity,
            action=page.typed.get("action"),
            has_session=way_in(page.identity).has_session,
            links=mine,
            linkable=[
                name for name in self._linkable(page) if all(name != k.provider for k in mine)
            ],
            has_password=self.hooks.has_password(user_id),
            enrolled=self.second_factors.is_enrolled(user_id),
            codes_left=self.second_factors.codes_left(user_id),
            factor_is_required=self.policy.requires_second_factor,
            sessions=live,
            sign_ins=sign_ins,
            current=self.sessions.current_id(page),
            has_unlisted_logins=current.has_unlisted_logins(page, self.hooks, user_id),
            tokens=forms and forms.tokens.of_account(user_id),
            token_fields=forms and forms.fields(page, token_errors or {}),
            error="" if is_code_wrong else page.error,
            code_error=page.error if is_code_wrong else "",
        )

    def do_link(self, page: PageRequest) -> Response:
        site = page.site
        name = page.form.need("provider")
        if name not in self._linkable(page):
            raise Refusal(Reason.PROVIDER_DISABLED, f"{for_log(name)} cannot be linked")
        page.provider = name
        return self.flow.leave(
            page, self.attempts.new(name, site.safe_next(site.page("account")), page.user_id)
        )

    def do_unlink(self, page: PageRequest) -> None:
        """Removes a link, unless it is the person's last way to sign in."""
        link = self._named_link(page)
        key, has_password = (link.issuer, link.subject), self.hooks.has_password(link.user_id)
        working = self.availability.working(page.request, page.identity)
        with self.new_reader().locked(link.user_id) as (db, account):
            has_other = account and any(
                self._works(each, account, working)
                for each in account.links
                if (each.issuer, each.subject) != key
            )
            if link.state == "active" and not (has_other or has_password):
                raise Refusal(Reason.LAST_METHOD)
            ended = links.remove(db, link)
            what = f"unlinked {link.provider} {for_log(link.subject)}"
            self.audit.record_own(db, page.request, page.user_id, what, **linking.about(link))
        self.sessions.revoke(ended)

    def do_keep(self, page: PageRequest) -> None:
        link = self._named_link(page)
        with current.still_signed_in(page, self.sessions) as (db, _):
            linking.attach(db, link)
            event = linking.linked(link, "its owner lifted the suspension")
            self.audit.record_all(db, [event], page.request)

    def do_offer_factor(self, page: PageRequest, code: str | None = None) -> Response | None:
        if self.second_factors.is_enrolled(page.user_id):
            return None
        return self.enrol(page, code, page.site.page("account"))

    def do_enrol(self, page: PageRequest) -> Response | None:
        return self.do_offer_factor(page, page.form.get("code"))

    def enrol(self, page: PageRequest, code: str | None, onward: str) -> Response:
        """Offers a second factor. Given the right code, it shows the recovery codes."""
        codes = enrol(page, self.second_factors, page.user_id, page.name, code)
        if isinstance(codes, Response):
            return codes
        with contextlib.suppress(Refusal):  # They must be shown their recovery codes in any case.
            self.note_second_factor(page)
        return page.render("recovery_codes.html", codes=codes, onward=onward)

    def note_second_factor(self, page: PageRequest) -> None:
        """Gives the browser a session that has passed the second factor.

        A password user has had none so far, and their password alone is no longer enough.
        """
        if way_in(page.identity).has_session:
            self.sessions.wait_for_refresh(page)
            with current.still_signed_in(page, self.sessions) as (db, _):
                cookie = self.sessions.pass_second_factor(db, page)
            page.cookies.append(cookie)
        else:
            login = current.framework_login(page)
            if login is None:
                raise Refusal(Reason.SESSION_ENDED, "while the request was under way")
            person = login.person
            self.sign_ins.complete(page, SignIn(person, passed_for=page.user_id), page.site.home)

    def do_new_codes(self, page: PageRequest) -> Response:
        self.second_factors.verify(page.user_id, page.form.get("code"))
        codes = self.second_factors.new_recovery_codes(page.request, page.user_id)
        return page.render("recovery_codes.html", codes=codes)

    def do_remove_factor(self, page: PageRequest) -> None:
        if self.policy.requires_second_factor:
            raise Refusal(Reason.SECOND_FACTOR_REQUIRED)
        self.second_factors.verify(page.user_id, page.form.get("code"))
        self.second_factors.turn_off(page.request, page.user_id)

    def do_create_token(self, page: PageRequest) -> Response:
        try:
            return self._tokens().create(page)
        except Invalid as invalid:
            return self.show(page, invalid.problems)

    def do_revoke_token(self, page: PageRequest) -> None:
        self._tokens().revoke(page, page.form.need("id", 100))

    def do_end_session(self, page: PageRequest) -> None:
        wanted = page.form.need("session")
        with self.store.writing() as db:
            ended = sessions.end_one_of(db, links.merged_accounts(db, page.user_id), wanted)
            if ended:
                self.audit.record_own(db, page.request, page.user_id, "ended a session")
        self.sessions.revoke(ended)

    def do_end_sessions(self, page: PageRequest) -> Response:
        self.sessions.end(page)
        with self.store.writing() as db:
            ended = sessions.end_of_accounts(db, links.merged_accounts(db, page.user_id))
            self.audit.record_own(db, page.request, page.user_id, "signed out everywhere")
        if "revoke_tokens" in page.form:  # This comes second, so that no session can make another.
            self._tokens().revoke(page, None)
        self.sessions.revoke(ended)
        return page.done(page.site.page("logout"), "Each session on your account page has ended.")

    def do_sign_in_again(self, page: PageRequest) -> Response:
        return current.sign_in_again(page, self.sessions)

    def _tokens(self) -> TokenForms:
        if self.token_forms is None:
            raise Refusal(Reason.NOT_FOUND, "personal tokens are off")
        return self.token_forms

    def _works(self, link: Link, account: AccountFacts, providers: list[str]) -> bool:
        """Whether the link would sign them in now, given the providers that are working."""
        if link.state != "active" or link.provider not in providers:
            return False
        provider = self.policy.providers[link.provider]
        needs_email = isinstance(provider, Mailbox) or (
            provider.keyed_by_email and has_email(account.account, link.subject)
        )
        return link.issuer in provider.issuers and (not needs_email or opens(link.subject, account))

    def _linkable(self, page: PageRequest) -> list[str]:
        """Returns the providers that can be linked. A code by mail works without a link."""
        offered = self.availability.offered(page.request, page.identity)
        return [
            name for name in offered if isinstance(self.policy.providers[name], RedirectProvider)
        ]

    def _named_link(self, page: PageRequest) -> Link:
        form = page.form
        with self.store.reading() as db:
            link = links.get(db, form.need("issuer"), form.need("subject"))
        if link is None or link.user_id != page.user_id:
            raise Refusal(Reason.NOT_FOUND, "the account has no such link")
        return link


def me(page: PageRequest) -> Response:
    if not page.identity.is_authenticated:
        raise why_anonymous(page.request)
    return json_response(200, page.identity.to_dict(), cors_headers(page.request))
