"""`authmw users`."""

from dataclasses import asdict, replace

import click

from authmw.cli import shell
from authmw.cli.importing import import_
from authmw.manage import Accounts
from authmw.manage.naming import ExactId, id_even_if_gone
from authmw.manage.people import People
from authmw.parts import parts_of
from authmw.records import Account
from authmw.support.text import one_line


@click.group()
def users() -> None:
    """Find, invite, disable, delete and sign out people. WHO is an email or a user id."""


users.add_command(import_)


def _accounts() -> Accounts:
    return Accounts(shell.load_settings(), actor=shell.actor())


def find_account(who: str) -> tuple[Accounts, Account]:
    accounts = _accounts()
    if account := accounts.find(who) or accounts.get(who):
        return accounts, replace(account, id=ExactId(account.id))
    raise _unknown(who)


def _unknown(who: str) -> click.ClickException:
    return click.ClickException(f"No account has the email or id {who!r}. Try: authmw users list")


@users.command("list")
@click.argument("text", default="")
@shell.limit
@shell.offset
@shell.as_json
def list_(text: str, limit: int, offset: int, as_json: bool) -> None:
    """List the newest accounts, or those that match TEXT."""
    found = _accounts().search(text, offset, limit)
    shell.print_rows(map(asdict, found), "id email name provider", as_json)


@users.command()
@click.argument("who")
@shell.as_json
def show(who: str, as_json: bool) -> None:
    """Show whether someone can sign in and why not, with their links and sessions."""
    settings = shell.load_settings()
    accounts = Accounts(settings)
    owner = accounts.find(who)
    user_id = owner.id if owner else id_even_if_gone(parts_of(settings), who) or who
    if (person := People(settings).state(user_id)) is None:
        raise _unknown(who)
    account = replace(person.account, id=ExactId(user_id))
    facts = asdict(account) | {
        "state": person.state.name.lower(),
        "reasons": person.reasons,
        "disabled": accounts.is_disabled(account.id),
        "second_factor": accounts.has_second_factor(account.id),
    }
    links = [asdict(link) for link in accounts.links(account.id)]
    sessions = [asdict(session) for session in accounts.sessions(account.id)]
    if as_json:
        return shell.print_json(facts | {"links": links, "sessions": sessions})
    shell.print_rows([facts], "id email name disabled second_factor", False)
    click.echo(f"\nState: {person.state}")
    for reason in person.reasons:
        click.echo(f"  {one_line(reason, 1000)}")
    click.echo("\nLinks:")
    shell.print_rows(links, "provider label subject state last_used_at", False)
    click.echo("\nSessions:")
    return shell.print_rows(sessions, "provider agent address seen_at", False)


@users.command()
@click.argument("email")
@click.option("--name")
def invite(email: str, name: str | None) -> None:
    """Mail a link to claim an account. With no [mail], print it."""
    link = _accounts().invite(email, name)
    click.echo(f"Pass this link on. It works once:\n{link}" if link else "The invitation has gone.")


@users.command()
@click.argument("who")
@click.argument("provider")
@click.option("--subject", help="Which one, if the account has several with this provider.")
def unlink(who: str, provider: str, subject: str | None) -> None:
    """Remove a way to sign in, and end its sessions."""
    accounts, account = find_account(who)
    named = [
        k
        for k in accounts.links(account.id)
        if k.provider == provider and subject in (None, k.subject)
    ]
    if len(named) != 1:
        raise click.ClickException(f"{len(named)} links match. See: authmw users show {who}")
    accounts.unlink(account.id, named[0].issuer, named[0].subject)
    click.echo("Unlinked.")


@users.command()
@click.argument("who")
@click.argument("provider")
@click.argument("subject")
def link(who: str, provider: str, subject: str) -> None:
    """Let a provider's SUBJECT sign in to an account."""
    accounts, account = find_account(who)
    accounts.link(account.id, provider, subject)
    click.echo("Linked.")


@users.command("set-email")
@click.argument("who")
@click.argument("email")
def set_email(who: str, email: str) -> None:
    """Give an account another email, which counts as proven. The old one is then free."""
    accounts, account = find_account(who)
    accounts.set_email(account.id, email)
    click.echo("Changed.")


@users.command("revoke-invitation")
@click.argument("who")
def revoke_invitation(who: str) -> None:
    """Take back an invitation that has not been used."""
    accounts, account = find_account(who)
    if not accounts.is_invited(account.id):
        raise click.ClickException(f"No invitation is open. See: authmw users show {who}")
    accounts.revoke_invitation(account.id)
    click.echo("Taken back.")


@users.command("sign-out")
@click.argument("who", required=False)
@click.option("--all", "everyone", is_flag=True, help="Sign everyone out.")
@click.option("--tokens", is_flag=True, help="Also revoke the personal tokens.")
def sign_out(who: str | None, everyone: bool, tokens: bool) -> None:
    """End all of an account's sessions."""
    if everyone == (who is not None):
        raise click.UsageError("Give WHO, or --all.")
    if who is None:
        _accounts().sign_out_everyone(revoke_tokens=tokens)
    else:
        accounts, account = find_account(who)
        accounts.sign_out(account.id, revoke_tokens=tokens)
    click.echo("Signed out, and the personal tokens are revoked." if tokens else "Signed out.")
    if shell.load_settings().tokens and not tokens:
        click.echo("Personal tokens still work. To revoke those too, repeat this with --tokens.")


@users.command()
@click.argument("who")
@click.option("--unknown", is_flag=True, help="WHO is a user id that only the app knows.")
def disable(who: str, unknown: bool) -> None:
    """Stop every way in to an account, tokens too."""
    accounts, account = (_accounts(), Account(id=ExactId(who))) if unknown else find_account(who)
    accounts.disable(account.id)
    click.echo("Disabled.")


@users.command()
@click.argument("who")
def enable(who: str) -> None:
    """Undo disable."""
    accounts = _accounts()
    accounts.enable(ExactId(who) if accounts.is_disabled(ExactId(who)) else find_account(who)[1].id)
    click.echo("Enabled.")


@users.command()
@click.argument("who")
def delete(who: str) -> None:
    """Remove an account's links, sessions, second factor and invitations, for good."""
    settings = shell.load_settings()
    accounts = Accounts(settings, actor=shell.actor())
    owner = accounts.find(who)
    if (user_id := owner.id if owner else id_even_if_gone(parts_of(settings), who)) is None:
        raise click.ClickException(
            f"0 accounts have the email or id {who!r}. Try: authmw users list"
        )
    accounts.delete(ExactId(user_id))
    click.echo("Deleted.")


@users.command("reset-second-factor")
@click.argument("who")
def reset_second_factor(who: str) -> None:
    """Remove a second factor, for someone who has lost it and their recovery codes."""
    accounts, account = find_account(who)
    accounts.reset_second_factor(account.id)
    click.echo("Removed.")
