"""The page that takes a signed-in person through what a rule asks, and back to where they were.

Its query says what is needed. Changing that gains nothing, since the rule is checked again.
"""

from dataclasses import dataclass

from authmw.accounts.second_factor import SecondFactors
from authmw.login import current
from authmw.login.account_page import AccountPage
from authmw.login.attempts import Attempts
from authmw.login.authentication import usual_max_age
from authmw.login.flow import Flow
from authmw.login.second_factor_pages import ask_for_code
from authmw.pipeline.response import Response
from authmw.pipeline.step_up import Needs, StepUpRequired
from authmw.providers.mailbox import Mailbox
from authmw.sessions.lifecycle import Sessions
from authmw.settings.provider import OWN_LOGIN
from authmw.support.reasons import Reason, Refusal
from authmw.web.page import PageRequest

_SIGN_IN_AGAIN = "This page needs a more recent sign-in."
_ANOTHER_WAY = (
    "This page needs a more recent or a stronger sign-in, which the way that you signed in cannot "
    "show. Sign out and use another way, or ask whoever runs the app."
)


@dataclass
class StepUp:
    sessions: Sessions
    second_factors: SecondFactors
    attempts: Attempts
    flow: Flow
    account_page: AccountPage

    def handle(self, page: PageRequest) -> Response:
        who, needs = page.identity, _needs_in(page)
        current.check_signed_in(page)
        login = current.check_login(page, self.sessions)
        page.next = back_to = page.wanted
        if "unsent" in page.query:
            url = page.browser.step_up_url(needs, back_to)
            return page.browser.error_page(StepUpRequired(needs, ""), url, "Sign in again")
        # A form that was slow to come back must not lose its code or its new key to a redirect.
        if not page.is_post and (why := needs.unmet_at_provider(who.auth_time, who.acr)):
            return self._authenticate_again(page, login.provider, needs, why)
        if not needs.lacks_second_factor(who):
            return page.redirect(back_to)
        if self.second_factors.is_enrolled(login.user_id):
            return self._ask_for_code(page, back_to)
        login.check_recent()
        code = page.form.get("code") if page.is_post else None
        return self.account_page.enrol(page, code, page.site.absolute(back_to))

    def _authenticate_again(self, page: PageRequest, name: str, needs: Needs, why: str) -> Response:
        """Only an OpenID provider can give an `acr`. A mailed code or a password gives a time."""
        provider = self.sessions.providers.get(name)
        if name == OWN_LOGIN and needs.acr is None:
            # This is a page and no redirect, since the app's login may send them straight back.
            refusal = Refusal(Reason.RECENT_SIGN_IN_REQUIRED, why, explanation=_SIGN_IN_AGAIN)
            return current.ask_to_sign_in_again(page, refusal)
        page.provider = name
        a_code_will_do = isinstance(provider, Mailbox) and needs.acr is None
        if not (provider and (provider.is_openid or a_code_will_do)):
            detail = f"{why}. Their way in cannot give that"
            raise Refusal(Reason.STEP_UP_FAILED, detail, explanation=_ANOTHER_WAY)
        who, params = page.identity, needs.provider_params()
        if needs.max_age and (usual := usual_max_age(provider)) is not None:
            params["max_age"] = str(min(needs.max_age, usual))
        if needs.acr or who.auth_time:
            # acr_values is only a wish (OpenID Connect Core section 3.1.2.1), and some providers
            # ignore max_age. Without this prompt, they would send the browser straight back.
            prompts = provider.settings.authorize_params.get("prompt", "").split()
            params["prompt"] = " ".join(dict.fromkeys([*prompts, "login"]))
        back_to = page.here if needs.second_factor else page.wanted
        asked = who.issuer, who.subject, needs.max_age, needs.acr
        return self.flow.leave(page, self.attempts.new(name, back_to, step_up=asked), **params)

    def _ask_for_code(self, page: PageRequest, back_to: str) -> Response:
        if prompt := ask_for_code(page, self.second_factors, page.user_id, page.name):
            return prompt
        self.account_page.note_second_factor(page)
        return page.redirect(back_to)


def _needs_in(page: PageRequest) -> Needs:
    query = page.query
    if (max_age := query.get("max_age", 10)) and not (max_age.isascii() and max_age.isdigit()):
        raise Refusal(Reason.BAD_REQUEST, "max_age is not a number")
    acr = tuple(query.get("acr_values", 1000).split())
    return Needs(int(max_age or 0) or None, acr or None, "second_factor" in query)
