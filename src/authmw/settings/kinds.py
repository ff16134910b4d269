"""Describes each kind of provider: its keys, their defaults, and its sample for `authmw init`.

The code that speaks to a provider is its adapter, which `authmw.providers` picks by the kind.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from authmw.settings.presets import PRESETS, Preset
from authmw.settings.samples import SECRET_KEY, Sample, oauth_sample


@dataclass(frozen=True, kw_only=True)
class Kind:
    # The keys that a section of this kind may have. Any other key is an error.
    keys: frozenset[str]
    # The keys, and the entries of `endpoints`, that it must have.
    needed: tuple[str, ...] = ()
    needed_endpoints: tuple[str, ...] = ()
    # Values for the keys that the operator left out.
    defaults: Mapping[str, Any] = field(default_factory=dict)
    sample: Sample
    # The vendor's habits, for a kind that has one vendor. Otherwise the section's preset has them.
    traits: Preset | None = None
    is_openid: bool = False
    # Whether the sign-up API accepts this kind's authorization codes.
    is_social: bool = False
    # Whether its subjects are emails, which can pass from one person to another.
    keyed_by_email: bool = False


_COMMON_KEYS = frozenset({"kind", "label", "domains"})
_REDIRECT_KEYS = _COMMON_KEYS | {
    *("url", "client_id", "client_secret", "link_by_email", "allow_http", "ca_file")
}
_OAUTH_KEYS = _REDIRECT_KEYS | {
    *("scopes", "authorize_params", "claims", "roles_claim", "recheck_after", "trust_email"),
    "keep_access_token",
}
_PLAIN_OAUTH_KEYS = _OAUTH_KEYS | {
    *("endpoints", "issuer", "client_auth", "subject_claim", "email_claim", "par"),
    *("client_key", "client_key_id", "client_key_audience", "client_assertion_file"),
}
_OPENID_KEYS = _PLAIN_OAUTH_KEYS | {
    *("preset", "tenants", "discovery_url", "algorithms"),
    *("userinfo", "nonce", "end_session", "logout_params"),
}

_OPENID = Kind(
    keys=_OPENID_KEYS,
    needed=("url", "client_id"),
    defaults={"scopes": "openid email profile"},
    sample=oauth_sample(
        "oidc",
        "with your provider",
        'label = "your company"\nurl = "https://login.example.com"   # The issuer.\n',
    ),
    is_openid=True,
)

KINDS: Mapping[str, Kind] = {
    "oidc": _OPENID,
    "logi": replace(
        _OPENID,
        defaults={
            "url": "https://api.1pass.dev",
            "scopes": "openid profile:basic email",
            "label": "1pass",
        },
        sample=oauth_sample("logi", "in logi's developer console"),
    ),
    "google": replace(
        _OPENID,
        needed=("client_id", "client_secret"),
        defaults={**_OPENID.defaults, "url": "https://accounts.google.com", "label": "Google"},
        sample=oauth_sample(
            "google",
            "in the Google Cloud console",
            "# Google gives a refresh token only when it shows its consent screen.\n"
            'authorize_params.access_type = "offline"\n'
            'authorize_params.prompt = "consent"\n',
        ),
        traits=PRESETS["google"],
        is_social=True,
    ),
    "github": Kind(
        keys=_OAUTH_KEYS | {"api_url"},
        needed=("client_id", "client_secret"),
        defaults={"url": "https://github.com", "scopes": "user:email", "label": "GitHub"},
        sample=oauth_sample(
            "github",
            "in a GitHub OAuth app",
            '# url = "https://github.example.com"   # For Enterprise Server.\n',
        ),
        traits=Preset(account_prompt="select_account"),
        is_social=True,
    ),
    "gitlab": Kind(
        keys=_OAUTH_KEYS,
        needed=("client_id", "client_secret"),
        defaults={"url": "https://gitlab.com", "scopes": "read_user", "label": "GitLab"},
        sample=oauth_sample(
            "gitlab",
            "in a GitLab application with the scope read_user",
            '# url = "https://gitlab.example.com"   # For your own instance.\n',
        ),
        is_social=True,
    ),
    "oauth2": Kind(
        keys=_PLAIN_OAUTH_KEYS,
        needed=("client_id",),
        needed_endpoints=("authorization", "token", "userinfo"),
        defaults={"client_auth": "basic", "subject_claim": ["sub", "id"]},
        sample=oauth_sample(
            "oauth2",
            "with your provider",
            'kind = "oauth2"\nlabel = "Example"\nscopes = "profile"\n'
            'endpoints.authorization = "https://example.com/oauth/authorize"\n'
            'endpoints.token = "https://example.com/oauth/token"\n'
            'endpoints.userinfo = "https://example.com/api/user"\n'
            'subject_claim = "id"   # A field of that user which never changes.\n',
        ),
    ),
    "sso": Kind(
        keys=_REDIRECT_KEYS,
        needed=("url", "client_secret"),
        defaults={"link_by_email": True, "label": "single sign-on"},
        sample=Sample(
            """\
# Sign in through another app. The secret is AUTHMW_PROVIDERS__SSO__CLIENT_SECRET, in .env.
[providers.sso]
label = "your staff account"
url = "https://staff.example.com"
""",
            (*SECRET_KEY, "AUTHMW_PROVIDERS__SSO__CLIENT_SECRET"),
            next_step="Put the other app's URL in authmw.toml. Give that app the secret in .env "
            "as SSO_SHARED_SECRET,\nand this callback URL as SSO_ALLOWED_REDIRECT_URIS:\n"
            "    {base_url}/sso/callback",
        ),
        keyed_by_email=True,
    ),
    "email": Kind(
        keys=_COMMON_KEYS,
        defaults={"label": "email"},
        sample=Sample(
            """\
# Sign in with a code by mail.
[providers.email]
# domains = ["example.com"]   # Without this, anyone with a mailbox gets an account.

[mail]
url = "smtp://localhost:25"
sender = "no-reply@example.com"
# username = "apikey"   # With AUTHMW_MAIL__PASSWORD in .env.
""",
            SECRET_KEY,
            next_step="Put your mail server in authmw.toml.",
        ),
        keyed_by_email=True,
    ),
}
