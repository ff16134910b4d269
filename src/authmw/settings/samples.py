"""The commented sections that `authmw init` writes."""

from dataclasses import dataclass, replace

from authmw.settings.presets import Preset

SECRET_KEY = ("AUTHMW_SECRET_KEY",)


@dataclass(frozen=True)
class Sample:
    section: str
    # The variables for which `init` generates a secret.
    fresh: tuple[str, ...] = ()
    # The variable for a secret that the provider gives out. `init` writes it as a comment.
    theirs: str = ""
    next_step: str = ""
    is_way_in: bool = True
    # Keys of the top level, which TOML wants before any section.
    top: str = ""


def oauth_sample(name: str, where: str, lines: str = "") -> Sample:
    variable = f"AUTHMW_PROVIDERS__{name.upper().replace('-', '_')}__CLIENT_SECRET"
    return Sample(
        f'[providers.{name}]\n{lines}client_id = "fill-this-in"\n'
        f"# The client secret is {variable}, in .env.\n"
        '# domains = ["example.com"]   # Admit only these.\n',
        SECRET_KEY,
        variable,
        f"Register this callback URL {where}:\n    {{base_url}}/auth/{name}/callback\n"
        f"Then put the client id in authmw.toml, and its secret in .env.",
    )


def preset_sample(name: str, preset: Preset) -> Sample:
    """Makes a preset's sample. If people can sign in there, the issuer's section is a comment."""
    named = f'preset = "{name}"\n'
    tokens = f"[issuers.{name}]\n{named}{preset.issuer_sample}"
    if preset.sign_in is None:
        return Sample(
            tokens,
            next_step=f"Fill in [issuers.{name}]. To see why a token is refused: authmw explain -",
        )
    sample = oauth_sample(name, preset.console, named + preset.provider_sample)
    comment = "".join(f"# {line}\n" for line in tokens.splitlines())
    return replace(
        sample,
        section=f"{sample.section}\n# To admit its access tokens too:\n{comment}",
        next_step=f"{sample.next_step}\nReplace the other example values in [providers.{name}].",
    )
