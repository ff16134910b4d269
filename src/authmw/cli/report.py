"""Collects a command's findings, and prints them as lines of text or as JSON."""

import contextlib
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any, NoReturn

import click

from authmw.cli.shell import print_json
from authmw.errors import Error
from authmw.identity import Identity
from authmw.support.reasons import Refusal, for_log
from authmw.support.text import one_line


@dataclass(frozen=True)
class Finding:
    name: str
    ok: bool
    detail: str
    # Advice on the fix. Scripts read it under this name in the output of --json.
    mend: str = ""
    warning: bool = False


class Failed(Exception):
    """Ends a check in `Report.trying`. Its arguments are what is wrong, and advice on the fix."""


def describe(who: Identity) -> str:
    facts = who.to_dict() | {"is_authenticated": None}
    return " ".join(f"{key}={for_log(value)}" for key, value in facts.items() if value)


class Report:
    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json
        self.findings: list[Finding] = []

    def add(self, name: str, ok: bool, detail: str, fix: str = "") -> None:
        finding = Finding(name, ok, one_line(detail, 2000) or "", "" if ok else fix)
        self.findings.append(finding)
        if not self._as_json:
            mark = click.style("ok  ", "green") if ok else click.style("FAIL", "red", bold=True)
            advice = f". {finding.mend}" if finding.mend else ""
            click.echo(f"{mark} {name}: {finding.detail.rstrip('.')}{advice}")

    def warn(self, name: str, detail: str) -> None:
        """Adds a finding that deserves a look, but does not fail the command."""
        finding = Finding(name, True, one_line(detail, 2000) or "", warning=True)
        self.findings.append(finding)
        if not self._as_json:
            click.echo(f"{click.style('warn', fg='yellow', bold=True)} {name}: {finding.detail}")

    @contextlib.contextmanager
    def trying(self, name: str, fix: str) -> Iterator[None]:
        """Turns an error in the block into a failed finding."""
        try:
            yield
        except Failed as failure:
            self.add(name, False, *failure.args)
        except Error as error:
            self.add(name, False, str(error), fix)

    @contextlib.contextmanager
    def judging(self, name: str) -> Iterator[None]:
        """Adds a finding that says whether the block raised a Refusal."""
        try:
            yield
        except Refusal as refusal:
            self.add(name, False, f"refused as {refusal.reason}: {refusal.detail}")
        else:
            self.add(name, True, "it admits them")

    def stop(self, name: str, detail: str, fix: str = "", **more: Any) -> NoReturn:
        """Ends the command with a failed finding."""
        self.add(name, False, detail, fix)
        self.finish(**more)

    def finish(self, *, failure: int = 1, **more: object) -> NoReturn:
        """Ends the command, with the exit code `failure` if any finding failed."""
        ok = all(finding.ok for finding in self.findings)
        if self._as_json:
            print_json({"ok": ok, "checks": [asdict(each) for each in self.findings], **more})
        raise click.exceptions.Exit(0 if ok else failure)
