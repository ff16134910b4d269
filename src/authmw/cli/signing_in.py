"""The commands about providers: their switches, missed events, and sign-up."""

import time
import webbrowser
from dataclasses import asdict

import click

from authmw import manage
from authmw.cli import shell
from authmw.errors import ConfigurationError
from authmw.signup import sign_up


@click.group()
def providers() -> None:
    """Switch sign-in providers off and on, with no restart."""


@providers.command("list")
@shell.as_json
def list_(as_json: bool) -> None:
    """Show each switch and breaker. * is the switch for all."""
    switches = manage.Providers(shell.load_settings())
    states = [manage.ProviderState("*", "all", switches.all_on(), None), *switches.states()]
    shell.print_rows(map(asdict, states), "name label on paused_until", as_json)


@providers.command()
@click.argument("state", type=click.Choice(["on", "off"]))
@click.argument("name", required=False)
@click.option("--all", "every", is_flag=True, help="The switch that is over all the others.")
def switch(state: str, name: str | None, every: bool) -> None:
    """Off stops new sign-ins, not sessions. On also closes a breaker."""
    if every == (name is not None):
        raise click.UsageError("Give a provider's NAME, or --all.")
    manage.Providers(shell.load_settings(), actor=shell.actor()).switch(name, on=state == "on")
    click.echo(f"Switched {state}.")


@click.command()
@click.option(
    "--every", type=click.IntRange(1), metavar="SECONDS", help="Keep going. logi suggests 60."
)
def reconcile(every: int | None) -> None:
    """Retry the events that on_event has not taken, and ask logi for missed ones."""
    settings = shell.load_settings()
    while True:
        try:
            click.echo(f"Events listed: {manage.reconcile(settings)}.")
        except Exception as error:  # An outage, or whatever the app's hook raises.
            if not every or isinstance(error, ConfigurationError):
                raise
            click.echo(f"Error: {error}", err=True)
        if not every:
            return
        time.sleep(every)


@click.command()
@click.argument("url")
@click.option("--provider", required=True, help="Its name in the app's settings, such as github.")
@click.option(
    "--field", "fields", multiple=True, metavar="NAME=VALUE", help="One that the app asks for."
)
@click.option("--path", default="/api/v1/signup", show_default=True, help="Where the API is.")
@click.option("--port", default=0, help="For a provider that wants a fixed port on loopback.")
@click.option("--no-browser", is_flag=True, help="Only print the URL to open.")
def signup(
    url: str, provider: str, fields: tuple[str, ...], path: str, port: int, no_browser: bool
) -> None:
    """Sign up to the app at URL through your browser, and print its answer as JSON."""
    if not all("=" in field for field in fields):
        raise click.UsageError("Write --field NAME=VALUE.")

    def open_browser(sign_in_url: str) -> None:
        click.echo(f"Sign in at:\n{sign_in_url}", err=True)
        if not no_browser:
            webbrowser.open(sign_in_url)

    answer = sign_up(
        url,
        provider,
        fields=dict(field.split("=", 1) for field in fields),
        path=path,
        port=port,
        open_browser=open_browser,
        ask_code=lambda: click.prompt(
            "Code from your authenticator app", hide_input=True, err=True
        ),
    )
    shell.print_json(answer)
