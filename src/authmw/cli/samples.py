"""The commented settings that `authmw init` and `authmw dev` start people with."""

from collections.abc import Collection

from authmw.settings.kinds import KINDS
from authmw.settings.presets import PRESETS
from authmw.settings.samples import SECRET_KEY, Sample, preset_sample
from authmw.testing import LocalProvider

DEV_PORT = 9400


def dev_sample(port: int = DEV_PORT) -> Sample:
    return Sample(
        f"""\
# The provider that `authmw dev` serves. Anyone can be anyone there: never deploy this section.
[providers.dev]
label = "the local provider"
url = "http://127.0.0.1:{port}"
client_id = "{LocalProvider.client_id}"
client_secret = "{LocalProvider.client_secret}"
roles_claim = "roles"   # Ada is an admin there.
""",
        SECRET_KEY,
        next_step="Run `authmw dev` beside your app, and open {base_url}\n"
        "If your app runs at another URL, change base_url in authmw.toml.",
    )


SAMPLES = {
    "gateway": Sample(
        """\
# Requests that your API gateway has signed. The secret is AUTHMW_GATEWAY__SECRET, in .env.
[gateway]
required = {only_gateway}   # false lets unsigned requests try the other ways in.
# service_clients = ["billing"]   # Only these may call with no user.
""",
        ("AUTHMW_GATEWAY__SECRET",),
        next_step="Give the gateway the secret in .env. To call your app as it would:\n"
        "    authmw sign GET {base_url}/ --user-id ada | sh",
    ),
    "bearer": Sample(
        """\
# Bearer tokens. Add a section for each issuer.
[issuers.company]
issuer = "https://login.example.com"   # Exactly the token's iss.
id_tokens = false   # Only access tokens may call the app.
# audience = "https://api.example.com"   # The default is base_url.
# preset = "auth0"   # Defaults for a known issuer. The manual lists them.
""",
        next_step="Put your issuer in authmw.toml. To see why a token is refused: authmw explain -",
    ),
    "health": Sample(
        """\
# Liveness at /healthz, and readiness at /healthz/ready.
[health]
# release = "3f2a9c1"   # Or set AUTHMW_HEALTH__RELEASE to the commit when you deploy.
# For logi's probe, set LOGI_CLIENT_ID and LOGI_RP_HEALTH_SECRET.
""",
        is_way_in=False,
    ),
    "dev": dev_sample(),
} | {name: kind.sample for name, kind in KINDS.items()}
SAMPLES |= {name: preset_sample(name, each) for name, each in PRESETS.items() if each.issuer_sample}


SAMPLES["mcp"] = Sample(
    f"""\
# Where clients get a token, and what it must be for.
[resource]
url = "{{base_url}}/mcp"
# scopes = ["notes:read"]   # What clients should ask for.

# The provider that `authmw dev` serves. Anyone can be anyone there: never deploy this section.
[issuers.dev]
issuer = "http://127.0.0.1:{DEV_PORT}"
id_tokens = false   # Only access tokens may call the app.
roles_claim = "roles"   # Ada is an admin there.
""",
    next_step="Run `authmw dev` beside your server, and give an MCP client {base_url}/mcp",
)

# Unlike those above, this one is not for a wrapped app, and does not combine with all the others.
FORWARD_AUTH = Sample(
    """\
# The routes that nginx, Caddy or Traefik asks before it passes a request on to a tool.
[forward_auth]
""",
    top="""\
# other_hosts = ["wiki.example.com"]   # More hosts that the same sign-in opens.
trusted_proxies = ["127.0.0.1"]   # The IP address from which your proxy asks.
identity_headers = { email = "X-Auth-Email", roles = "X-Auth-Roles" }   # What tools are told.
""",
    next_step="Run `authmw serve`, and have your proxy at {base_url} ask it.\n"
    "The manual's page on forward auth has a configuration for nginx, Caddy and Traefik.\n"
    "Once the proxy runs: authmw check --url {base_url}",
    is_way_in=False,
)


def settings_text(samples: Collection[Sample], base_url: str, *, beside_others: bool) -> str:
    ways_in = beside_others + sum(sample.is_way_in for sample in samples)
    top = f"""\
# Settings for authmw. Variables and .env win over this file, so keep secrets there.
base_url = "{base_url}"   # The public URL, with any prefix.
# public_paths = ["/", "/static/*"]   # Everything else needs proof.
# debug = true   # Refusals say why.
"""
    top += "".join(each.top for each in samples)
    if not ways_in:
        top += "required = false   # There is no way in, so anonymous requests reach the app.\n"
    only_gateway = "true" if ways_in == 1 else "false"
    sections = (s.section.format(only_gateway=only_gateway, base_url=base_url) for s in samples)
    return "\n".join([top, *sections])
