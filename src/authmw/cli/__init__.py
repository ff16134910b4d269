"""The `authmw` command."""

import importlib
from collections import UserDict
from typing import Any

import click

from authmw.cli.shell import Root


class _Commands(UserDict[str, Any]):
    """Maps each command's name to its module, which is imported only when the command is used.

    Tools run `authmw token` on every call, and it should not wait for SQLAlchemy to load.
    """

    def __getitem__(self, name: str) -> Any:
        return getattr(importlib.import_module(f"authmw.cli.{self.data[name]}"), name)


_COMMANDS = _Commands(
    init="init",
    check="check",
    explain="explain",
    dev="dev",
    sign="dev",
    serve="serve",
    db="database",
    users="people",
    tokens="tokens",
    clients="service_accounts",
    providers="signing_in",
    activity="record",
    reconcile="signing_in",
    signup="signing_in",
    login="login",
    token="login",  # noqa: S106 - a module's name
    logout="login",
)


@click.group(cls=Root, commands=_COMMANDS, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="authmw")
def main() -> None:
    """Set up, check and operate authmw.

    Commands read the same settings as the app: the environment, then .env, then authmw.toml or
    the file that AUTHMW_CONFIG names. login, token, logout and signup need none.

    Exit codes: 0 done, 1 refused or failed, 2 wrong usage or settings.
    """
