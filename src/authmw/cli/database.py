"""`authmw db`."""

import click

from authmw.cli.shell import load_settings
from authmw.errors import ConfigurationError
from authmw.manage.base import services_of
from authmw.store.reseal import reseal


@click.group()
def db() -> None:
    """Look after the database."""


@db.command()
def upgrade() -> None:
    """Make or migrate authmw's tables. Safe to run again, and beside a running app."""
    store = services_of(load_settings()).store
    store.migrate()
    click.echo(f"The database is at schema {store.revision()}.")


@db.command()
def rekey() -> None:
    """Encrypt stored secrets under the first secret_key, before you drop an old one."""
    services = services_of(load_settings())
    if not services.settings.secret_key:
        raise ConfigurationError("secret_key: is not set, so nothing is encrypted")
    done, lost = reseal(services.store, services.keyring)
    click.echo(f"Encrypted again: {done}.")
    if lost:
        raise click.ClickException(f"No listed secret_key opens {lost} more. List the old key too.")
