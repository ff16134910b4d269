"""What sets each well-known issuer and OpenID provider apart, as data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Preset:
    """One vendor's defaults and habits.

    A mark maps the names of claims to shell patterns. A token has the mark if any one of those
    claims matches its pattern.
    """

    # Values for the keys that the operator left out. "{issuer}" in jwks_url is filled in.
    defaults: Mapping[str, Any] = field(default_factory=dict)
    # More defaults. They apply only if the operator has changed neither the issuer nor where its
    # keys come from.
    at_usual_issuer: Mapping[str, Any] = field(default_factory=dict)
    # The defaults for a `[providers.NAME]` section. None if people cannot sign in with this vendor.
    sign_in: Mapping[str, Any] | None = None
    # Every access token has this mark, and the issuer's ID and refresh tokens lack it. It is looked
    # for in a JWT's own claims, and in the introspection reply for an opaque token.
    access_mark: Mapping[str, str] = field(default_factory=dict)
    # True if all access tokens are JWTs. An active opaque token is then of some other type.
    only_jwts: bool = False
    # A token belongs to a service if it has `service_mark`, or lacks `person_mark`.
    service_mark: Mapping[str, str] = field(default_factory=dict)
    person_mark: Mapping[str, str] = field(default_factory=dict)
    # The claims that a stranger cannot choose, for an issuer where anyone can get a token for any
    # audience. The settings must pin one of these claims, or list the subjects.
    anchors: tuple[str, ...] = ()
    # Issuers that need the same anchors as the default one, but have their own keys and customers.
    other_regions: tuple[str, ...] = ()
    # The claim that names the surviving subject after a merge. At another issuer, people might be
    # able to write a claim of that name themselves.
    canonical_claim: str | None = None
    # True for a proxy that has verified the email, but sends no `email_verified`.
    checks_email: bool = False
    # These are for an issuer where anyone can verify an email at any domain, and keep it after
    # losing the mailbox. An email there proves its domain only if the claim `domain_claim` names
    # that domain, or if it is one of `own_domains`.
    domain_claim: str | None = None
    own_domains: tuple[str, ...] = ()
    # The claim that names the caller when `sub` is empty.
    spare_subject: str | None = None
    # The token endpoint's codes, beside `invalid_client`, for wrong client credentials.
    client_errors: tuple[str, ...] = ()
    # The query parameter that tells the provider which URL to return to after logout.
    logout_return: str = "post_logout_redirect_uri"
    # The `prompt` that makes the provider ask which account to use, if discovery lists none.
    account_prompt: str | None = None
    # What `authmw init` writes under `preset`, in a provider's section and in an issuer's.
    provider_sample: str = ""
    issuer_sample: str = ""
    # Completes "Register this callback URL ..." in what `authmw init` prints.
    console: str = ""


_RS256 = {"algorithms": ["RS256"]}
_CLUSTER = "https://kubernetes.default.svc.cluster.local"
_GOOGLE_DOMAINS = ("gmail.com", "googlemail.com", "*.gserviceaccount.com")
_POD_FILES = "/var/run/secrets/kubernetes.io/serviceaccount"
_OFFLINE = 'scopes = "openid email profile offline_access"   # The last asks for a refresh token.'


def _workloads(issuer: str, *anchors: str, other_regions: tuple[str, ...] = ()) -> Preset:
    """Makes the preset for a CI or hosting service that has one issuer for all its customers."""
    return Preset(
        defaults={"issuer": [issuer]},
        service_mark={"sub": "*"},
        anchors=(*anchors, "sub"),
        other_regions=other_regions,
    )


# No preset sets `roles_claim` or `trust_email`, because only the operator knows who can edit roles
# and emails at their provider.
PRESETS: Mapping[str, Preset] = {
    "adfs": Preset(
        defaults=_RS256 | {"id_tokens": False},
        # The userinfo of AD FS has nothing but `sub`, so it is not worth a call.
        sign_in={"label": "AD FS", "email_claim": ["email", "upn"], "userinfo": "never"},
        console="for a server application in an AD FS application group",
        provider_sample="""\
url = "https://fs.example.com/adfs"
# trust_email = true   # If only administrators can set emails and UPNs.
""",
        issuer_sample="""\
issuer = "http://fs.example.com/adfs/services/trust"   # access_token_issuer, in discovery.
jwks_url = "https://fs.example.com/adfs/discovery/keys"
audience = "https://api.example.com"   # The web API's identifier.
subject_claim = "upn"   # A claim that the web API's rules issue.
""",
    ),
    "auth0": Preset(
        defaults={"algorithms": ["RS256", "PS256"]},
        sign_in={},
        access_mark={"scope": "*", "gty": "*", "client_id": "*", "permissions": "*"},
        service_mark={"sub": "*@clients"},
        console="under Allowed Callback URLs, in an Auth0 regular web application",
        provider_sample=f"""\
url = "https://your-tenant.eu.auth0.com/"   # With the last slash.
{_OFFLINE}
""",
        issuer_sample="""\
issuer = "https://your-tenant.eu.auth0.com/"
audience = "https://api.example.com"   # The API's identifier.
""",
    ),
    "authentik": Preset(
        sign_in={},
        access_mark={"azp": "*"},
        only_jwts=True,
        console="in an Authentik OAuth2/OpenID provider that has a signing key",
        provider_sample=f"""\
url = "https://authentik.example.com/application/o/your-slug/"   # With the last slash.
# Add the offline_access mapping to the provider's scopes in Authentik too.
{_OFFLINE}
# roles_claim = "groups"
""",
        issuer_sample="""\
issuer = "https://authentik.example.com/application/o/your-slug/"
audience = "fill-this-in"   # The client id.
""",
    ),
    "b2c": Preset(
        defaults=_RS256,
        sign_in={"label": "your account", "email_claim": ["email", "emails"]},
        access_mark={"scp": "*"},
        console="as a Web redirect URI, in an Azure AD B2C app registration",
        provider_sample=f"""\
# In the user flow's properties, choose the issuer that has /tfp/ in it.
url = "https://your-name.b2clogin.com/tfp/your-tenant-id/b2c_1_signin/v2.0/"
{_OFFLINE}
""",
        issuer_sample="""\
issuer = "https://your-name.b2clogin.com/tfp/your-tenant-id/b2c_1_signin/v2.0/"
audience = "fill-this-in"   # The API's application id.
""",
    ),
    "buildkite": _workloads(
        "https://agent.buildkite.com", "organization_id", "organization_slug", "pipeline_id"
    ),
    "circleci": _workloads(
        "https://oidc.circleci.com", "oidc.circleci.com/org-id", "oidc.circleci.com/project-id"
    ),
    "clerk": Preset(
        defaults=_RS256
        | {
            "check_audience": False,
            "id_tokens": False,
            "jwks_url": "{issuer}/.well-known/jwks.json",
        },
        # A token from a JWT template is meant for another service, and cannot have a `sid`.
        access_mark={"sid": "*"},
        issuer_sample="""\
issuer = "https://clerk.example.com"   # The Frontend API URL.
claims.azp = ["https://app.example.com"]   # The origins of your pages.
""",
    ),
    "cloudflare-access": Preset(
        defaults=_RS256
        | {"header": "Cf-Access-Jwt-Assertion", "jwks_url": "{issuer}/cdn-cgi/access/certs"},
        service_mark={"common_name": "?*"},
        checks_email=True,
        spare_subject="common_name",
        issuer_sample="""\
issuer = "https://your-team.cloudflareaccess.com"
audience = "fill-this-in"   # The application's AUD tag.
""",
    ),
    "codefresh": _workloads(
        "https://oidc.codefresh.io", "account_id", "account_name", "pipeline_id"
    ),
    "cognito": Preset(
        defaults=_RS256
        | {"audience_claim": "client_id", "jwks_url": "{issuer}/.well-known/jwks.json"},
        sign_in={},
        access_mark={"token_use": "access"},
        person_mark={"username": "*"},
        logout_return="logout_uri",
        console="in an app client of your Cognito user pool",
        provider_sample="""\
url = "https://cognito-idp.eu-west-1.amazonaws.com/your-pool-id"
# roles_claim = "cognito:groups"
""",
        issuer_sample="""\
issuer = "https://cognito-idp.eu-west-1.amazonaws.com/your-pool-id"
audience = "fill-this-in"   # The app client's id.
""",
    ),
    "dex": Preset(
        # Dex's access tokens look just like its ID tokens.
        defaults={"id_tokens": True},
        sign_in={},
        console="under redirectURIs, for one of Dex's staticClients",
        provider_sample="""\
url = "https://dex.example.com"   # The issuer in Dex's own settings.
scopes = "openid email profile groups offline_access"   # The last asks for a refresh token.
# roles_claim = "groups"
""",
        issuer_sample="""\
issuer = "https://dex.example.com"
audience = "fill-this-in"   # A client's id.
""",
    ),
    "entra": Preset(
        defaults=_RS256
        | {
            "issuer": [
                "https://login.microsoftonline.com/{tenantid}/v2.0",
                "https://sts.windows.net/{tenantid}/",
            ]
        },
        sign_in={
            "url": "https://login.microsoftonline.com/organizations/v2.0",
            "client_key_audience": "endpoint",
            "label": "Microsoft",
        },
        access_mark={"azp": "*", "appid": "*", "scp": "*"},
        person_mark={"scp": "*"},
        account_prompt="select_account",
        console="as a Web redirect URI, in an Entra app registration",
        provider_sample=f"""\
tenants = ["00000000-0000-0000-0000-000000000000"]   # The ids of the tenants to admit.
# For a single-tenant app, give url in place of that: https://login.microsoftonline.com/ID/v2.0
{_OFFLINE}
# roles_claim = "roles"   # App roles.
""",
        issuer_sample="""\
tenants = ["00000000-0000-0000-0000-000000000000"]
audience = ["your-api-id", "api://your-api-id"]   # As v2 and v1 tokens name it.
""",
    ),
    "entra-external": Preset(
        defaults=_RS256,
        sign_in={"label": "your account", "client_key_audience": "endpoint"},
        access_mark={"azp": "*", "appid": "*", "scp": "*"},
        person_mark={"scp": "*"},
        console="as a Web redirect URI, in an app registration of your external tenant",
        provider_sample=f"""\
url = "https://your-tenant-id.ciamlogin.com/your-tenant-id/v2.0"   # The id, both times.
{_OFFLINE}
""",
        issuer_sample="""\
issuer = "https://your-tenant-id.ciamlogin.com/your-tenant-id/v2.0"
audience = "fill-this-in"   # The API's application id.
""",
    ),
    "firebase": Preset(
        # Firebase's clients are meant to send their ID token.
        defaults=_RS256 | {"id_tokens": True},
        issuer_sample="""\
issuer = "https://securetoken.google.com/your-project-id"
audience = "your-project-id"
claims.email = "*"   # Any verified email. Without this, anonymous users get in too.
""",
    ),
    "gitea": Preset(
        # Gitea's JWTs name no issuer, subject or audience, so only introspection identifies them.
        defaults={"introspect": True, "token_prefix": "ey"},
        # Gitea gives the same reply for a refresh token, but that token's `tt` is 1.
        access_mark={"tt": "0"},
        issuer_sample="""\
issuer = "https://gitea.example.com"
audience = "fill-this-in"   # The application's client id.
client_id = "fill-this-in"
client_secret = "keep-this-in-a-variable"   # Use AUTHMW_ISSUERS__GITEA__CLIENT_SECRET.
""",
    ),
    "github-actions": Preset(
        defaults=_RS256 | {"issuer": ["https://token.actions.githubusercontent.com"]},
        service_mark={"sub": "*"},
        anchors=("repository_id", "repository_owner_id", "repository", "repository_owner", "sub"),
        issuer_sample="""\
audience = "https://api.example.com"   # What the job asks for.
claims.repository_id = "your-repository-id"   # The number, since a name can change hands.
claims.ref = "refs/heads/main"
""",
    ),
    "gitlab-ci": Preset(
        defaults=_RS256 | {"issuer": ["https://gitlab.com"]},
        # People's tokens have the same issuer. Their subject is a number, and a job's is not.
        person_mark={"sub": "[0-9]*"},
        # groups_direct is left out. It describes whoever started the job, in any project.
        anchors=("project_id", "namespace_id", "project_path", "namespace_path", "sub"),
        issuer_sample="""\
audience = "https://api.example.com"   # The aud under the job's id_tokens.
claims.project_id = "your-project-id"   # The number, since a path can change hands.
claims.ref_protected = "true"
""",
    ),
    "google": Preset(
        defaults=_RS256
        | {
            "issuer": ["https://accounts.google.com", "accounts.google.com"],
            "jwks_url": "https://www.googleapis.com/oauth2/v3/certs",
        },
        person_mark={"azp": "*.apps.googleusercontent.com"},
        domain_claim="hd",
        own_domains=_GOOGLE_DOMAINS,
        anchors=("email", "hd", "azp", "sub"),
        account_prompt="select_account",
    ),
    "google-iap": Preset(
        defaults={
            "issuer": ["https://cloud.google.com/iap"],
            "jwks_url": "https://www.gstatic.com/iap/verify/public_key-jwk",
            "header": "X-Goog-IAP-JWT-Assertion",
            "algorithms": ["ES256"],
        },
        service_mark={"email": "*.gserviceaccount.com"},
        checks_email=True,
        domain_claim="hd",
        own_domains=_GOOGLE_DOMAINS,
        issuer_sample="""\
# Behind a load balancer. The manual has the forms for Cloud Run and App Engine.
audience = "/projects/your-project-number/global/backendServices/your-service-id"
""",
    ),
    "hcp-terraform": _workloads(
        "https://app.terraform.io",
        *("terraform_organization_id", "terraform_organization_name"),
        *("terraform_project_id", "terraform_workspace_id"),
        other_regions=("https://app.eu.terraform.io",),
    ),
    "keycloak": Preset(
        sign_in={},
        access_mark={"typ": "Bearer"},
        service_mark={"client_id": "*", "clientId": "*", "clientHost": "*"},
        client_errors=("unauthorized_client",),
        console="under Valid redirect URIs, in a Keycloak client",
        provider_sample="""\
url = "https://keycloak.example.com/realms/your-realm"
""",
        issuer_sample="""\
issuer = "https://keycloak.example.com/realms/your-realm"
audience = "https://api.example.com"   # Add an audience mapper that gives this.
# roles_claim = "realm_access.roles"
""",
    ),
    "kubernetes": Preset(
        # Any pod can get a token for any audience, so the callers must be listed.
        defaults={"issuer": [_CLUSTER], "registered_only": True},
        # Discovery may name keys on another host, which must not be sent the pod's token.
        at_usual_issuer={
            "jwks_url": f"{_CLUSTER}/openid/v1/jwks",
            "ca_file": f"{_POD_FILES}/ca.crt",
            "bearer_token_file": f"{_POD_FILES}/token",
        },
        service_mark={"sub": "*"},
        issuer_sample=f"""\
# In a pod of a cluster whose issuer is {_CLUSTER}, remove the next line.
issuer = "https://oidc.example.com/your-cluster"
audience = "https://api.example.com"   # As in the caller's projected token.
subjects = ["system:serviceaccount:your-namespace:your-caller"]
""",
    ),
    "logi": Preset(
        defaults=_RS256 | {"issuer": ["https://api.1pass.dev"]},
        access_mark={"scope": "*"},
        canonical_claim="canonical_sub",
    ),
    "oidc-provider": Preset(
        # The reply for a refresh token has neither claim, and nor has an ID token.
        access_mark={"token_type": "Bearer", "jti": "*"},
        issuer_sample="""\
issuer = "https://oidc-provider.example.com"
audience = "https://api.example.com"   # The resource server's audience.
""",
    ),
    "okta": Preset(
        defaults=_RS256 | {"client_key_audience": "endpoint"},
        sign_in={"client_key_audience": "endpoint"},
        access_mark={"cid": "*", "scp": "*"},
        person_mark={"uid": "*"},
        console="as a sign-in redirect URI, in an Okta OIDC web application",
        provider_sample=f"""\
url = "https://your-org.okta.com"
# Turn on the application's Refresh Token grant in Okta too.
{_OFFLINE}
# roles_claim = "groups"   # Also add groups to the scopes.
""",
        issuer_sample="""\
issuer = "https://your-org.okta.com/oauth2/default"   # A custom authorization server.
audience = "api://default"
""",
    ),
    "supabase": Preset(
        defaults={
            "audience": ["authenticated"],
            "jwks_url": "{issuer}/.well-known/jwks.json",
            "keys_ttl": 600,
            # An anonymous user has the same audience and role as any other.
            "claims": {"is_anonymous": False},
            # So does a token that Supabase's OAuth server gave to another app. It has a
            # `client_id`.
            "third_party_clients": [],
        },
        issuer_sample="""\
issuer = "https://your-project.supabase.co/auth/v1"   # It needs an asymmetric signing key.
""",
    ),
    "vercel": _workloads("https://oidc.vercel.com", "owner_id", "owner", "project_id"),
    "zitadel": Preset(
        sign_in={},
        access_mark={"jti": "*"},
        console="in a web application of your Zitadel project",
        provider_sample=f"""\
url = "https://your-instance.zitadel.cloud"
# Turn on Refresh Token in the application's settings in Zitadel too.
{_OFFLINE}
# roles_claim = "urn:zitadel:iam:org:project:roles"
""",
        issuer_sample="""\
issuer = "https://your-instance.zitadel.cloud"
audience = "your-project-id"
# Any client can ask for that audience, so also require a role in the project.
claims."urn:zitadel:iam:org:project:your-project-id:roles" = "*"
""",
    ),
}

NO_PRESET = Preset()


@dataclass(frozen=True)
class FixedClaims:
    """All the claims of a kind of provider whose adapter builds them from an API's replies."""

    profile: tuple[str, ...]
    # Lists of lower-case names. Each is fetched only if a setting names it, and needs `scope`.
    memberships: tuple[str, ...]
    scope: str

    @property
    def names(self) -> tuple[str, ...]:
        return *self.memberships, *self.profile, "email", "email_verified"


FIXED_CLAIMS: Mapping[str, FixedClaims] = {
    "github": FixedClaims(("id", "login", "avatar_url"), ("organizations", "teams"), "read:org"),
    "gitlab": FixedClaims(("id", "username", "avatar_url"), ("groups",), "openid"),
}

# The hosts of providers at which anyone can make an account.
PUBLIC_PROVIDERS = frozenset(
    {
        *("accounts.google.com", "api.1pass.dev", "bitbucket.org", "codeberg.org"),
        *("discord.com", "gitea.com", "github.com", "gitlab.com", "www.linkedin.com"),
    }
)
