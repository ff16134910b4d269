"""Brings another app's users and their links over. A file with a bad row imports nothing."""

import contextlib
import re
import sqlite3
import time
from collections.abc import Callable, Iterator

from authmw.accounts.linking import issuer_and_subject
from authmw.errors import Error
from authmw.manage.base import Manager
from authmw.manage.import_file import ImportFile
from authmw.settings.emails import fold, is_email
from authmw.store import activity, batches, importing
from authmw.store.importing import Row
from authmw.store.scratch import Scratch
from authmw.support.reasons import for_log
from authmw.support.text import is_id, one_line

_MAX_SHOWN = 20
_TRUE, _FALSE = ("true", "t", "yes", "y", "1"), ("false", "f", "no", "n", "0", "")
# This matches ids that a spreadsheet has reformatted: 1.04729E+20, 42.0, 1,047, '1047, ="1047" and
# #N/A. It does not match a hex id such as 12e45.
_REFORMATTED = re.compile(
    r"\d+([.,]\d+E[+-]?|E\+)\d+|\d+[.,]0+|\d{1,3}([,.' ]\d{3})+([.,]0+)?|['=].*|#[A-Z#].*", re.I
)
# What other programs write for an empty cell.
_PLACEHOLDERS = ("null", "nil", "none", "undefined", "nan", "n/a", "inf", "infinity", "-")
_OVERTAKEN = (
    "The import stopped after {:,} accounts and {:,} links, since the database changed meanwhile. "
    "Fix these rows, and run it again."
)
# A callback that is given the name of the present phase, and how many rows that phase has done.
Progress = Callable[[str, int], None]


class _BadRow(Exception):
    pass


class _BadRows:
    def __init__(self) -> None:
        self.count = 0
        self._first: list[tuple[int, str]] = []

    def add(self, line: int, problem: str) -> None:
        self.count += 1
        self._first = sorted([*self._first, (line, problem)])[:_MAX_SHOWN]

    def as_error(self, outcome: str) -> Error:
        lines = [f"line {line}: {problem}." for line, problem in self._first]
        more = [f"And {self.count - len(lines)} more."] if self.count > len(lines) else []
        return Error("\n  ".join([outcome, *lines, *more]))


class Importer(Manager):
    def run(self, file: ImportFile, progress: Progress, *, dry_run: bool) -> tuple[int, int]:
        """Imports the file, and returns the numbers of new accounts and new links.

        It reads the whole file, then compares all of it with the database, and only then writes. So
        no transaction is long, and none is open while the app's directory is asked.
        """
        bad = _BadRows()
        try:
            with contextlib.closing(Scratch()) as scratch:
                for count, (first_line, row) in enumerate(self._checked(file, scratch, bad), 1):
                    scratch.add(first_line, row)
                    progress("Read", count)
                new = self._compare(scratch, progress, bad)
                if bad.count:
                    raise bad.as_error("Nothing was imported.")
                return new if dry_run or not any(new) else self._write(scratch, progress)
        except sqlite3.Error as error:
            advice = "Set TMPDIR to a folder with more room."
            raise Error(f"The import's temporary file failed: {error}. {advice}") from None

    def _compare(self, scratch: Scratch, progress: Progress, bad: _BadRows) -> tuple[int, int]:
        made, linked, is_ours = 0, 0, self._parts.directory.is_built_in
        for rows in _batches(scratch, progress, "Compared"):
            with self._store.reading() as db:
                plan = importing.compare(db, rows, scratch.setdefault, owns_email=is_ours)
            for problem in plan.problems:
                bad.add(*problem)
            made += len(plan.accounts) if is_ours else 0
            linked += len(plan.links)
        return made, linked

    def _write(self, scratch: Scratch, progress: Progress) -> tuple[int, int]:
        made, linked, is_ours = 0, 0, self._parts.directory.is_built_in
        now, bad, row_id, stored = time.time(), _BadRows(), None, None
        try:
            for rows in _batches(scratch, progress, "Stored"):
                with batches.writing(self._store) as db:
                    plan = importing.add(db, rows, now, owns_email=is_ours)
                    for problem in plan.problems:
                        bad.add(*problem)
                    if bad.count:
                        raise bad.as_error(_OVERTAKEN.format(made, linked))
                    made += len(plan.accounts) if is_ours else 0
                    linked += len(plan.links)
                    # Each batch replaces the import's row, so the row is true wherever it stops.
                    event = self._event(f"imported users (accounts: {made}, links: {linked})")
                    if row_id:
                        activity.remove(db, row_id)
                    row_id = activity.add(db, event) if made or linked else None
                stored = event if row_id else None
        finally:
            if stored:
                self._parts.audit.tell(stored)
        return made, linked

    def _checked(
        self, file: ImportFile, scratch: Scratch, bad: _BadRows
    ) -> Iterator[tuple[int, Row]]:
        """Yields each good row, with the line of the first row that has its id."""
        has_flags = None
        for line, cells in file:
            try:
                if isinstance(cells, str):
                    raise _BadRow(cells)
                row = self._row(line, cells)
                if cells.get("email"):
                    has_flags = "email_verified" in cells if has_flags is None else has_flags
                    if has_flags != ("email_verified" in cells):
                        raise _BadRow("give email_verified with every email, or with none")
                says = [fold(row.email or ""), row.name]
                first_line, said = scratch.setdefault(("id", row.id), (line, says))
                if said != says and (cells.get("email") or row.name):
                    raise _BadRow("an earlier row gives this id another email or name")
                if self._parts.directory.is_built_in:
                    yield first_line, row
                elif (user := self._parts.directory.get(row.id)) is None or user.id != row.id:
                    raise _BadRow(f"the directory has no {for_log(row.id)}")
                elif row.provider:
                    # Store a copy of the user, so that we can tell later if the app changes their
                    # email.
                    yield first_line, row._replace(email=user.email, name=user.name)
            except _BadRow as problem:
                bad.add(line, str(problem))

    def _row(self, line: int, cells: dict[str, str]) -> Row:
        email, flag = cells.get("email"), cells.get("email_verified", "true").lower()
        if email and not is_email(email):
            raise _BadRow(f"the email {for_log(email)} is not valid")
        if flag not in _TRUE + _FALSE:
            raise _BadRow(f"email_verified is {for_log(flag)}, and must be true or false")
        verified = email if email and flag in _TRUE else None
        row = Row(line, _id(cells, "id"), verified, one_line(cells.get("name")))
        name, providers = cells.get("provider", ""), self._parts.providers
        if not (name or cells.get("subject")):
            if not (email or row.name):
                raise _BadRow(f"the id {for_log(row.id)} has no email, name or link")
            return row
        alike = (each for each in providers.values() if each.name.lower() == name.lower())
        if (provider := providers.get(name) or next(alike, None)) is None:
            known = ", ".join(providers) or "none"
            raise _BadRow(
                f"the provider {for_log(name)} is not in the settings, which have {known}"
            )
        if (named := issuer_and_subject(provider, _id(cells, "subject"))) is None:
            raise _BadRow(
                f"write a subject of {provider.name} as TENANT/SUBJECT, with an id from tenants"
            )
        issuer, subject = named[0], _id({"subject": named[1]}, "subject")
        if provider.keyed_by_email:
            if not is_email(subject):
                raise _BadRow(f"a subject of {provider.name} must be an email")
            subject = fold(subject)
        label = verified or subject
        return row._replace(provider=provider.name, issuer=issuer, subject=subject, label=label)


def _batches(scratch: Scratch, progress: Progress, doing: str) -> Iterator[list[Row]]:
    done = 0
    for rows in importing.in_batches(Row(*each) for each in scratch.rows()):
        yield rows
        for count in range(done + 1, done + len(rows) + 1):
            progress(doing, count)
        done += len(rows)


def _id(cells: dict[str, str], column: str) -> str:
    if not is_id(value := cells.get(column, "")):
        raise _BadRow(f"the {column} must be 1 to 255 printable characters")
    if value.lower() in _PLACEHOLDERS:
        raise _BadRow(f"the {column} is {for_log(value)}, which stands for a missing value")
    if _REFORMATTED.fullmatch(value) or (value.isdigit() and not value.isascii()):
        raise _BadRow(
            f"a spreadsheet seems to have changed the {column} to {for_log(value)}. "
            "Export it again, as text"
        )
    return value
