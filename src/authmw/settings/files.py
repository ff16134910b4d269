"""Reads the settings file, `.env` and secret files, however they were saved."""

import io
import json
import os
import re
import unicodedata
from collections.abc import Container
from pathlib import Path
from typing import Any

from authmw.settings.variables import PREFIX, SPEC_VARIABLES, is_blank, parse

MAX_FILE = 4 * 1024 * 1024
_OURS = re.compile(rf"(?<![\w.-])({PREFIX}|({'|'.join(SPEC_VARIABLES)})\b)")


class Files:
    """Reads files. An error is added to `problems`, so that all can be reported at once."""

    def __init__(self, problems: list[str]) -> None:
        self._problems = problems

    def toml(self, path: Path, purpose: str) -> dict[str, Any]:
        import tomllib

        text = self._read(path, purpose)
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            self._problems.append(f"{path} is not valid TOML: {error}{_lookalike(text, error)}")
            return {}

    def dotenv(self, path: Path, overridden: Container[str]) -> dict[str, str]:
        """Returns authmw's variables from a `.env` file, and ignores the app's own.

        `overridden` names the variables that the environment sets. Their values here go unused.
        """
        if not path.is_file():  # Some people keep a virtual environment in a folder called .env.
            return {}
        from dotenv.parser import parse_stream

        text = self._read(path, "variables")
        found: dict[str, str] = {}
        for line in parse_stream(io.StringIO(text)):
            name = (line.key or line.original.string).upper()
            if not (line.key or line.error) or not _OURS.search(name):
                continue
            where = f"{path}, line {line.original.line}"
            if line.value is None or not _OURS.match(name):
                self._problems.append(
                    f"{where}: cannot be read. Write NAME=value, and close any quotes"
                )
            elif "${" in line.value and name not in overridden:
                self._problems.append(
                    f"{where}: ${{...}} is not expanded. "
                    f"Write the value of {name} itself, or put it in a secret file"
                )
            elif is_blank(line.value) and not is_blank(found.get(name, "")):
                self._problems.append(f"{where}: empties {name}, which is set above. Remove one")
            else:
                found[name] = line.value
        return found

    def secret(self, path: Path, purpose: str) -> Any:
        """Returns the secret in a file, or several if the file holds a JSON list."""
        text = self._read(path, purpose).strip("\n")
        if isinstance(several := parse(text), list):
            return several
        # Lines are not read as a list, or a comment in the file would become a valid secret. A
        # client's key is PEM, which is one secret on several lines.
        if "\n" in text and not purpose.endswith(".client_key_file"):
            self._problems.append(
                f"{purpose}: the file {path} has several lines. "
                'Put one secret in it, or a JSON list such as ["new", "old"]'
            )
        return text

    def _read(self, path: Path, purpose: str) -> str:
        try:
            with open(os.path.expanduser(path), "rb") as file:
                data = file.read(MAX_FILE + 1)
            if len(data) <= MAX_FILE:
                text = data.decode(json.detect_encoding(data))
                return text.replace("\r\n", "\n").replace("\r", "\n")
            problem = "is larger than 4 MiB"
        except OSError as error:
            problem = f"cannot be read: {error.strerror}"
            if len(str(path)) > 200 or "\n" in str(path):
                self._problems.append(f"{purpose}: must name a file, and not hold its content")
                return ""
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
            problem = f"is not UTF-8 or UTF-16 (line {line}). Save it as UTF-8"
        self._problems.append(f"{purpose}: the file {path} {problem}")
        return ""


def _lookalike(text: str, error: ValueError) -> str:
    """Names the character at a TOML error if it only looks like a space or a quote, or is unseen.

    Text that is copied from a web page or a document often has one, and the line then looks right.
    """
    if at := re.search(r"line (\d+), column (\d+)\)$", str(error)):
        found = text.split("\n")[int(at[1]) - 1][int(at[2]) - 1 :][:1]
        if not found.isascii() and unicodedata.category(found) in ("Zs", "Cf", "Pi", "Pf"):
            name = unicodedata.name(found).lower()
            return f". The character there is a {name}. Remove it, or type a plain one"
    return ""
