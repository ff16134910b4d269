"""`authmw init`."""

import codecs
import json
import os
import secrets
from pathlib import Path

import click

from authmw.cli.samples import SAMPLES, Sample, settings_text
from authmw.settings.sources import PREFIX, Sources
from authmw.settings.urls import is_secure

_WRAP = """
Wrap your app:

    import authmw.wsgi   # Flask
    app.wsgi_app = authmw.wsgi.AuthMiddleware(app.wsgi_app, authmw.Settings())

    import authmw.wsgi   # Django, in wsgi.py
    application = authmw.wsgi.AuthMiddleware(get_wsgi_application(), authmw.Settings())

    import authmw.asgi   # FastAPI and Starlette
    app.add_middleware(authmw.asgi.AuthMiddleware, settings=authmw.Settings())
"""


def base_url_option(context: click.Context, option: click.Parameter, url: str) -> str:
    if not is_secure(url) or "?" in url or '"' in url:
        raise click.BadParameter("it must be an HTTPS URL, or HTTP on loopback")
    return url.rstrip("/")


base_url = click.option(
    "--base-url",
    default="http://127.0.0.1:8000",
    show_default=True,
    callback=base_url_option,
    help="The address by which people reach your app.",
)


@click.command(epilog=f"KIND is one of: {', '.join(SAMPLES)}.")
@click.argument(
    "kinds", metavar="KIND...", nargs=-1, required=True, type=click.Choice(list(SAMPLES))
)
@base_url
def init(kinds: tuple[str, ...], base_url: str) -> None:
    """Write authmw.toml, and put fresh secrets in .env. Overwrites nothing."""
    samples = {kind: SAMPLES[kind] for kind in kinds}
    text = settings_text(samples.values(), base_url)
    try:
        _write_settings(Path("authmw.toml"), text)
        _add_variables(Path(".env"), list(samples.values()))
    except (OSError, UnicodeError) as error:
        raise click.ClickException(f"Cannot write here: {error}") from None
    click.echo(_WRAP)
    for sample in samples.values():
        if sample.next_step:
            click.echo(sample.next_step.format(base_url=base_url))
    click.echo("To see whether it all works: authmw check")


def _write_settings(path: Path, text: str) -> None:
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
        click.echo(f"Wrote {path}.")
    except FileExistsError:
        click.echo(
            f"{path} is there already, and is unchanged. Add what it lacks of this:\n\n{text}"
        )


def _add_variables(path: Path, samples: list[Sample]) -> None:
    old = path.read_bytes() if path.exists() else b""
    encoding = json.detect_encoding(old)
    text = old.decode(encoding)
    # A fresh secret would win over one that is in use, wherever that is set.
    sources = Sources()
    sources.add_surroundings(path)
    taken = {PREFIX + "__".join(key).upper() for key in sources.origins}
    fresh = dict.fromkeys(name for sample in samples for name in sample.fresh if name not in taken)
    theirs = (
        each.theirs for each in samples if each.theirs not in taken and each.theirs not in text
    )
    lines = [
        *(f"{name}={secrets.token_hex(32)}\n" for name in fresh),
        *(f"# {name}=\n" for name in theirs),
    ]
    if lines:
        added = ("\n" if text and not text.endswith("\n") else "") + "".join(lines)
        # In the file's own encoding, with no second byte-order mark.
        order = "be" if old.startswith(codecs.BOM_UTF16_BE) else "le"
        plain = {"utf-8-sig": "utf-8", "utf-16": f"utf-16-{order}"}.get(encoding, encoding)
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o600), "ab") as file:
            file.write(added.encode(plain))
        click.echo(f"Added to {path}. Keep that file out of git.")
