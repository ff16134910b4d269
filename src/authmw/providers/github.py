"""GitHub, GitHub Enterprise Server, and GitHub with data residency."""

import time
from collections.abc import Iterable, Mapping
from typing import Any
from urllib.parse import urlsplit

from authmw.errors import Unavailable
from authmw.oidc.claims import find
from authmw.providers.base import AuthorizationRequest, Person
from authmw.providers.oauth import OAuth
from authmw.settings.emails import domain_of, is_email
from authmw.settings.presets import FIXED_CLAIMS
from authmw.settings.provider import ProviderSettings
from authmw.settings.server import Endpoint
from authmw.support.http import TIMEOUT
from authmw.support.reasons import Reason, for_log
from authmw.support.text import is_id, parse_json, with_query

MAX_PAGES = 50
# The seconds within which all pages of all of one person's lists must arrive.
LISTS_TIMEOUT = 2 * TIMEOUT
# /user/orgs would be simpler, but GitHub documents an empty list there for a fine-grained token.
_EMAILS, _ORGANIZATIONS, _TEAMS = "/user/emails", "/user/memberships/orgs", "/user/teams"
# What each list needs: an OAuth app's scope, and a GitHub App's permission.
_NEEDS = {
    _EMAILS: ("user:email", 'the account permission "Email addresses"'),
    _ORGANIZATIONS: ("read:org", 'the organization permission "Members"'),
    _TEAMS: ("read:org", 'the organization permission "Members"'),
}


def is_deliverable(email: object) -> bool:
    """Whether mail can reach this email. GitHub and GitLab hand out noreply ones that it cannot."""
    if not is_email(email):
        return False
    labels = domain_of(str(email)).split(".")
    return "noreply" not in labels[:-1] and labels[-1] not in ("invalid", "localhost")


def stable_id(user: dict[str, Any]) -> str | None:
    """Returns the user's numeric id as text. Unlike a login, it survives a rename."""
    return str(user["id"]) if type(user.get("id")) is int else None


def in_lower_case(names: Iterable[str]) -> list[str]:
    """Makes a claim of the names of memberships. GitHub and GitLab ignore their letter case."""
    return sorted({name.lower() for name in names})


class Forge(OAuth):
    """The base class of GitHub and GitLab, whose claims are built from their APIs' replies."""

    # The path of each endpoint, under the section's `url`.
    paths: Mapping[str, str]

    def __init__(self, name: str, settings: ProviderSettings) -> None:
        self._fixed = FIXED_CLAIMS[settings.kind]
        # The lists that the settings name. No other is fetched.
        self.memberships = {*settings.claims, *settings.roles_claim} & {*self._fixed.memberships}
        if self.memberships and self._fixed.scope not in settings.scopes:
            settings = settings.model_copy(update={"scopes": (*settings.scopes, self._fixed.scope)})
        super().__init__(name, settings)

    def endpoint(self, name: Endpoint) -> str:
        return self.settings.root + self.paths[name]

    def offers(self, name: Endpoint) -> bool:
        return name in self.paths

    def profile_claims(self, user: dict[str, Any]) -> dict[str, Any]:
        return {name: user.get(name) for name in self._fixed.profile}


class GitHub(Forge):
    client_errors = ("incorrect_client_credentials",)
    paths = {"authorization": "/login/oauth/authorize", "token": "/login/oauth/access_token"}

    def callback_issuers(self) -> set[str]:
        return {f"{self.settings.root}/login/oauth"}

    @property
    def api(self) -> str:
        host = urlsplit(self.settings.root).netloc
        hosted = host == "github.com" or host.endswith(".ghe.com")
        usual = f"https://api.{host}" if hosted else f"{self.settings.root}/api/v3"
        return (self.settings.api_url or usual).rstrip("/")

    def identify(self, tokens: dict[str, Any], auth: AuthorizationRequest) -> Person:
        user = self.ask(f"{self.api}/user", tokens).document()
        deadline = time.monotonic() + LISTS_TIMEOUT
        rows = [row for row in self._list(_EMAILS, tokens, deadline) if isinstance(row, dict)]
        # Enterprise Server verifies no emails. With trust_email, the primary one counts as
        # verified.
        flags = ("verified", "primary") if self.settings.trust_email else ("verified",)
        verified = [row for row in rows if any(row.get(flag) is True for flag in flags)]
        usable = [row for row in verified if is_deliverable(row.get("email"))]
        chosen = max(usable, key=lambda row: row.get("primary") is True, default={})
        problem = (
            Reason.PROVIDER_EMAIL_NOT_DELIVERABLE if verified else Reason.PROVIDER_EMAIL_UNVERIFIED
        )
        return self.person(
            stable_id(user),
            chosen.get("email"),
            verified=True,
            name=user.get("name") or user.get("login"),
            label=user.get("login"),
            email_problem=None if usable else problem,
            claims=self.profile_claims(user) | self._membership_claims(tokens, deadline),
        )

    def _membership_claims(self, tokens: dict[str, Any], deadline: float) -> dict[str, Any]:
        claims = {}
        if "organizations" in self.memberships:
            rows = self._list(_ORGANIZATIONS, tokens, deadline)
            # The list also has invitations, and billing managers, who are not members.
            claims["organizations"] = in_lower_case(
                _text(row, "organization.login")
                for row in rows
                if _text(row, "state") == "active" and _text(row, "role") in ("member", "admin")
            )
        if "teams" in self.memberships:
            claims["teams"] = in_lower_case(
                f"{_text(row, 'organization.login')}/{_text(row, 'slug')}"
                for row in self._list(_TEAMS, tokens, deadline)
            )
        return claims

    def _list(self, path: str, tokens: dict[str, Any], deadline: float) -> list[Any]:
        """Fetches every page of a list. Raises Unavailable if any part of it is missing.

        It asks for pages by number, since a URL from the Link header could send the token
        elsewhere.
        """
        rows: list[Any] = []
        for page in range(1, MAX_PAGES + 1):
            if (left := deadline - time.monotonic()) <= 0:
                raise Unavailable(f"{path} did not arrive whole within {LISTS_TIMEOUT:g} seconds")
            url = with_query(self.api + path, per_page="100", page=str(page))
            reply = self.ask(url, tokens, min(left, TIMEOUT))
            found = parse_json(reply.body)
            if reply.status != 200 or not isinstance(found, list):
                scope, permission = _NEEDS[path]
                raise Unavailable(
                    f"{path} gave {reply.status} and no list. An OAuth app needs the scope "
                    f"{scope}, and a GitHub App {permission}"
                )
            if (sso := reply.headers.get("x-github-sso", "")).startswith("partial-results"):
                raise Unavailable(
                    f"{path} left out organizations that use SAML ({for_log(sso)}). The person "
                    "must pass their single sign-on, and then authorize this app again"
                )
            rows += found
            if 'rel="next"' not in reply.headers.get("link", ""):
                return rows
        raise Unavailable(f"{path} has more than {MAX_PAGES} pages")


def _text(row: object, name: str) -> str:
    """Returns a field of a membership. Skipping a broken entry would silently shorten the list."""
    value = find(row, name) if isinstance(row, dict) else None
    if not is_id(value):
        raise Unavailable(f"its list of memberships has an entry with no {name}")
    return str(value)
