"""GitLab, hosted or self-managed."""

from typing import Any

from authmw.errors import Unavailable
from authmw.providers.base import AuthorizationRequest, Person
from authmw.providers.github import Forge, in_lower_case, is_deliverable, stable_id
from authmw.support.reasons import Reason, Refusal, for_log


class GitLab(Forge):
    paths = {
        "authorization": "/oauth/authorize",
        "token": "/oauth/token",
        "revocation": "/oauth/revoke",
    }

    def identify(self, tokens: dict[str, Any], auth: AuthorizationRequest) -> Person:
        reply = self.ask(f"{self.settings.root}/api/v4/user", tokens)
        if reply.status == 403:  # They are blocked or unconfirmed, or have not accepted the terms.
            raise Refusal(Reason.PROVIDER_REFUSED, "GitLab does not let this person use its API")
        user = reply.document()
        if user.get("state", "active") != "active" or user.get("locked") is True:
            detail = f"the account is {for_log(user.get('state'))}, or locked"
            raise Refusal(Reason.PROVIDER_REFUSED, detail)
        problem = None
        if not user.get("confirmed_at"):
            problem = Reason.PROVIDER_EMAIL_UNVERIFIED
        elif not is_deliverable(user.get("email")):
            problem = Reason.PROVIDER_EMAIL_NOT_DELIVERABLE
        # An instance with confirmation turned off fills in confirmed_at for any email.
        trusted = self.settings.trust_email or self.settings.root == "https://gitlab.com"
        claims = self.profile_claims(user)
        if "groups" in self.memberships:
            claims["groups"] = self._groups(tokens)
        return self.person(
            stable_id(user),
            user.get("email"),
            verified=trusted and not problem,
            name=user.get("name") or user.get("username"),
            label=user.get("username"),
            email_problem=problem,
            claims=claims,
        )

    def _groups(self, tokens: dict[str, Any]) -> list[str]:
        """Fetches the paths of the groups that the person is in, directly or through a parent.

        Userinfo gives them all in one reply. /api/v4/groups can also list groups that the person
        may only see, and its scope, read_api, would let us read all of their projects.
        """
        reply = self.ask(f"{self.settings.root}/oauth/userinfo", tokens)
        groups = reply.document().get("groups") if reply.status == 200 else None
        if not (isinstance(groups, list) and all(isinstance(each, str) for each in groups)):
            raise Unavailable(
                f"/oauth/userinfo gave {reply.status} and no list of groups. "
                "The application needs the scope openid"
            )
        return in_lower_case(groups)
