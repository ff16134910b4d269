"""`authmw dev` and `authmw sign`, which stand in for a provider and a gateway on a laptop."""

import contextlib
import os
import secrets
import shlex
import threading
from pathlib import Path
from typing import Any

import click
import httpx

from authmw import gateway
from authmw.cli.init import base_url
from authmw.cli.samples import DEV_PORT, dev_sample
from authmw.cli.shell import load_settings
from authmw.errors import ConfigurationError
from authmw.testing import LocalProvider


@click.command()
@click.option("--port", type=click.IntRange(0, 65535), default=DEV_PORT, show_default=True)
@base_url
def dev(port: int, base_url: str) -> None:
    """Serve an OpenID provider on loopback, to try sign-in with no account anywhere."""
    try:
        provider = LocalProvider(port=port)
    except OSError as error:
        why = os.strerror(error.errno or 0)
        message = f"Cannot listen on port {port}: {why}. Choose another with --port."
        raise click.ClickException(message) from None
    with provider, contextlib.suppress(KeyboardInterrupt):
        click.echo(f"# The local provider is at {provider.url}. Ctrl-C stops it.")
        click.echo(
            "# Unless you have run `authmw init dev` or `init mcp`, put this in authmw.toml:\n"
            if port == DEV_PORT
            else "# Put this in authmw.toml. After `authmw init dev`, change only the url:\n"
        )
        click.echo(f'base_url = "{base_url}"\nsecret_key = "{secrets.token_hex(32)}"\n')
        click.echo(dev_sample(int(provider.url.rpartition(":")[2])).section)
        threading.Event().wait()


@click.command()
@click.argument("method")
@click.argument("url")
@click.option("--data", "-d", help="The body, or @FILE for a file's bytes.")
@click.option(
    "--content-type", default="application/json", show_default=True, help="The body's type."
)
@click.option("--client-id", default="authmw-cli", show_default=True)
@click.option("--user-id", help="Without one it is a service's call.")
@click.option("--email")
@click.option("--scopes", default="", help="Separated by spaces.")
def sign(method: str, url: str, data: str | None, content_type: str, **caller: Any) -> None:
    """Print a curl command, signed as the gateway would sign it.

    The signature lasts 30 seconds by default, so pipe it to sh.
    """
    settings, method = load_settings().gateway, method.upper()
    if settings is None:
        raise ConfigurationError("The settings have no [gateway]. Run: authmw init gateway")
    try:
        parsed = httpx.URL(url).copy_with(fragment=None)
        if parsed.scheme not in ("http", "https") or not parsed.host or not method.isalpha():
            raise ValueError("write a method and a whole URL, as in: GET http://127.0.0.1:8000/")
        target = parsed.raw_path.decode()
        if (strip := settings.strip_prefix) and target.startswith(f"{strip}/"):
            target = target.removeprefix(strip)
        text = data or ""
        body = Path(text[1:]).read_bytes() if text.startswith("@") else os.fsencode(text)
        headers = gateway.sign(
            settings.secret, method, (settings.add_prefix or "") + target, body, **caller
        )
    except (httpx.InvalidURL, ValueError, OSError) as error:
        raise click.UsageError(str(error)) from None
    verb = ["-I"] if method == "HEAD" else ["-X", method]
    words = ["curl", "-sS", "--globoff", "--path-as-is", *verb, str(parsed)]
    if data is not None:
        headers["Content-Type"] = content_type
        words += ["--data-binary", data]
    for name, value in headers.items():
        words += ["-H", f"{name}: {value}"]
    click.echo(shlex.join(words))
