"""The pages at which a browser's sign-in may pause. Each one sends it through `SignIns` again."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from authmw.accounts.decision import Outcome
from authmw.accounts.facts import SignIn
from authmw.accounts.failures import Trying
from authmw.accounts.second_factor import SecondFactors
from authmw.login.attempts import Attempt, Attempts
from authmw.login.pauses import Pauses
from authmw.login.second_factor_pages import ask_for_code, enrol
from authmw.login.sign_in import SignIns
from authmw.pipeline.response import Response
from authmw.support.text import one_line
from authmw.web.page import PageRequest

MAX_FIELD = 200


@dataclass
class Prompts:
    second_factors: SecondFactors
    sign_ins: SignIns
    attempts: Attempts
    pauses: Pauses
    # The name and label of each field that a person must fill in to sign up.
    fields: Mapping[str, str]

    def resume(self, page: PageRequest) -> Response:
        attempt = self.attempts.resume(page, "")
        sign_in, prompt, user_id = self.pauses.find(attempt)
        page.provider = sign_in.person.provider
        page.trying = Trying.of(sign_in.person, user_id or None)
        if prompt is Outcome.ASK_ENROLMENT:
            return self._enrol(page, attempt, sign_in, user_id)
        if prompt is Outcome.ASK_FIELDS:
            answered = self._fields(page, sign_in)
        elif prompt is Outcome.ASK_EARLIER:
            answered = self._earlier(page, sign_in, user_id)
        else:
            prompt_page = ask_for_code(page, self.second_factors, user_id, sign_in.person.label)
            answered = prompt_page or replace(sign_in, passed_for=user_id)
        if isinstance(answered, Response):
            return answered
        return page.redirect(self._go_on(page, attempt, answered))

    def _go_on(self, page: PageRequest, attempt: Attempt, sign_in: SignIn) -> str:
        """Ends the pause and continues the sign-in. Returns the URL that the browser goes to."""
        self.pauses.end(page, attempt)
        return self.sign_ins.complete(page, sign_in, attempt.next).url

    def _enrol(
        self, page: PageRequest, attempt: Attempt, sign_in: SignIn, user_id: str
    ) -> Response:
        # Check that enrolment is still due. The person's link may have been suspended since the
        # pause, or another browser may have enrolled first.
        if not self.sign_ins.still_asks(page, sign_in, Outcome.ASK_ENROLMENT, user_id):
            return page.redirect(self._go_on(page, attempt, sign_in))
        name = sign_in.person.label or user_id
        code = page.form.get("code") if page.is_post else None
        # End the sessions that are being refused because the account has no second factor.
        # Otherwise this enrolment would make them valid again.
        factors = self.second_factors
        codes = enrol(page, factors, user_id, name, code, ends_sessions=True)
        if isinstance(codes, Response):
            return codes
        onward = self._go_on(page, attempt, replace(sign_in, passed_for=user_id))
        return page.render("recovery_codes.html", codes=codes, onward=onward)

    def _earlier(self, page: PageRequest, sign_in: SignIn, user_id: str) -> SignIn | Response:
        decision = self.sign_ins.still_asks(page, sign_in, Outcome.ASK_EARLIER, user_id)
        if decision is None:
            return sign_in
        if page.is_post and (answer := page.form.get("action")) in ("keep", "suspend"):
            return replace(sign_in, keeps_earlier=answer == "keep")
        shown = {"earlier": decision.earlier, "has_own_login": decision.has_own_login}
        return page.render("earlier.html", **shown)

    def _fields(self, page: PageRequest, sign_in: SignIn) -> SignIn | Response:
        fields = self.fields
        values = {name: page.form.get(name, 16384) for name in fields} if page.is_post else {}
        errors = {name: text for name, value in values.items() if (text := field_problem(value))}
        if errors or not page.is_post:
            status = 422 if errors else 200
            return page.render("complete.html", status, fields=fields, values=values, errors=errors)
        return replace(
            sign_in, fields={name: one_line(value) or "" for name, value in values.items()}
        )


def field_problem(value: str) -> str | None:
    if len(value) > MAX_FIELD:
        return f"Use at most {MAX_FIELD} characters."
    return None if one_line(value) else "Fill this in."
