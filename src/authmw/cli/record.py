"""The command that reads the record."""

import sys
from dataclasses import asdict
from datetime import UTC, datetime, timedelta

import click
from pydantic import TypeAdapter

from authmw import manage
from authmw.cli import shell
from authmw.manage.operations import as_json_line
from authmw.records import AuditKind
from authmw.settings.units import Duration

_DEFAULT = click.core.ParameterSource.DEFAULT
_COLUMNS = {
    "failures": "at reason provider email address detail",
    "changes": "at actor detail",
}


def _moment(context: click.Context, option: click.Parameter, text: str | None) -> datetime | None:
    if text is None:
        return None
    try:
        if "-" not in text:
            seconds = TypeAdapter[int](Duration).validate_python(text)
            return datetime.now(UTC) - timedelta(seconds=seconds)
        moment = datetime.fromisoformat(text)
    except (ValueError, OverflowError):
        raise click.BadParameter("Give a date such as 2026-01-31, or an age such as 7d.") from None
    return moment.replace(tzinfo=moment.tzinfo or UTC)


@click.command()
@click.argument("what", type=click.Choice([*_COLUMNS, "export"]))
@click.option("--since", callback=_moment, help="A date or time, in UTC, or an age such as 7d.")
@click.option("--user", metavar="EMAIL_OR_ID", help="Only the rows about this person.")
@shell.limit
@shell.offset
@shell.as_json
@click.pass_context
def activity(
    context: click.Context,
    what: str,
    since: datetime | None,
    user: str | None,
    limit: int,
    offset: int,
    as_json: bool,
) -> None:
    """List failed sign-ins or admin changes, or export the record as JSON Lines."""
    record = manage.Activity(shell.load_settings())
    if what == "export":
        if any(context.get_parameter_source(n) is not _DEFAULT for n in ("limit", "offset")):
            raise click.UsageError("An export has every row. Narrow it with --since or --user.")
        sys.stdout.writelines(map(as_json_line, record.export(user_id=user, since=since)))
        return
    kind: AuditKind = "refusal" if what == "failures" else "admin"
    rows = record.search(user_id=user, kinds=[kind], since=since, offset=offset, limit=limit)
    shell.print_rows(map(asdict, rows), _COLUMNS[what], as_json)
