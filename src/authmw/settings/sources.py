"""Gathers raw settings from the file, `.env`, the environment and keywords.

pydantic-settings' own sources are not used. They read only UTF-8, skip unknown variables and
broken `.env` lines in silence, and cannot say where a value came from.
"""

import io
import json
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dotenv import dotenv_values
from dotenv.parser import parse_stream

Key = tuple[str, ...]

PREFIX = "AUTHMW_"
MAX_FILE = 4 * 1024 * 1024
_LOGI, _SSO, _ISSUER = ("providers", "logi"), ("providers", "sso"), ("sso_issuer",)
# Variables that other implementations of these protocols use, with their values as they are.
# Each group is a section, the variables that together turn it on, and the key for each variable.
SPEC_GROUPS: list[tuple[Key, set[str], dict[str, str]]] = [
    (("gateway",), {"GATEWAY_HMAC_SECRET"}, {"GATEWAY_HMAC_SECRET": "secret"}),
    (
        ("health",),
        {"LOGI_RP_HEALTH_SECRET"},
        {"LOGI_RP_HEALTH_SECRET": "secret", "LOGI_CLIENT_ID": "client_id"},
    ),
    (
        _LOGI,
        {"LOGI_CLIENT_SECRET"},
        {
            "LOGI_CLIENT_SECRET": "client_secret",
            "LOGI_CLIENT_ID": "client_id",
            "LOGI_API_URL": "url",
            "LOGI_SCOPES": "scopes",
        },
    ),
    (
        _SSO,
        {"SSO_SHARED_SECRET", "IDP_URL"},
        {"SSO_SHARED_SECRET": "client_secret", "IDP_URL": "url"},
    ),
    (
        _ISSUER,
        {"SSO_SHARED_SECRET", "SSO_ALLOWED_REDIRECT_URIS"},
        {"SSO_SHARED_SECRET": "secret", "SSO_ALLOWED_REDIRECT_URIS": "redirect_uris"},
    ),
]
SPEC_VARIABLES = {name for _, _, keys in SPEC_GROUPS for name in keys}
_SECRET_FILES = ("secret_file", "secret_key_file", "password_file", "database_url_file")


class Variable(str):
    """Text from an AUTHMW_ variable, where a comma may separate the items of a list."""


class Sources:
    """Merges layers, each over the one before, and remembers where each value came from."""

    def __init__(self) -> None:
        self.values: dict[str, Any] = {}
        self.origins: dict[Key, str] = {}
        self.problems: list[str] = []
        self._variables: dict[str, str] = {}

    def add_surroundings(self, env_file: str | os.PathLike[str] | None) -> None:
        dotenv = self._read_dotenv(Path(env_file)) if env_file else {}
        environment = {name.upper(): value for name, value in os.environ.items()}
        self._variables = dotenv | environment
        self._add_toml(self._variables.get("AUTHMW_CONFIG"))
        self._add_variables(dotenv, f" in {env_file}")
        self._add_variables(environment, "")

    def add(self, key: Key, value: Any, origin: str = "") -> None:
        if key and key[-1].endswith(_SECRET_FILES):
            value = self._read_secret(Path(str(value)), f"{origin or 'keyword'}: {'.'.join(key)}")
            key = (*key[:-1], key[-1].removesuffix("_file"))
        table = self.values
        # These tables replace an earlier layer's, or an entry could never be taken away.
        whole = key[::2] in (("issuers", "subjects"), ("issuers", "jwks"), ("webhooks", "keys"))
        merges = isinstance(value, Mapping) and not whole
        for name in key if merges else key[:-1]:
            if not isinstance(table.get(name), dict):
                table[name] = {}
            table = table[name]
        self.origins[key] = origin
        if merges:
            for name, item in value.items():
                self.add((*key, str(name)), item, origin)
        else:
            table[key[-1]] = dict(value) if isinstance(value, Mapping) else value

    def finish(self) -> None:
        # logi's variables ask for its probe alone, and must not hide the app's own /healthz.
        health = [origin for key, origin in self.origins.items() if key[:1] == ("health",)]
        if health and all(origin.startswith("LOGI_") for origin in health):
            self.add(("health", "path"), None)
        sides = (key[: len(side)] == side for side in (_SSO, _ISSUER) for key in self.origins)
        if "SSO_SHARED_SECRET" in self._variables and not any(sides):
            self.problems.append(
                "SSO_SHARED_SECRET: also set IDP_URL, to sign in through another app, "
                "or SSO_ALLOWED_REDIRECT_URIS, to vouch for this app's users"
            )

    def _filed(self, section: Key) -> bool:
        return section in (_LOGI, _SSO, _ISSUER) and section in self.origins

    def _add_toml(self, named: str | None) -> None:
        path = Path(named or "authmw.toml")
        if named or path.exists():
            text = self._read(path, "AUTHMW_CONFIG" if named else "settings")
            try:
                self.add((), tomllib.loads(text or ""), str(path))
            except tomllib.TOMLDecodeError as error:
                self.problems.append(f"{path} is not valid TOML: {error}")

    def _read_dotenv(self, path: Path) -> dict[str, str]:
        # Some people keep a virtual environment in a folder called .env.
        text = (self._read(path, "variables") or "") if path.is_file() else ""
        for line in parse_stream(io.StringIO(text)):
            source = (line.key or line.original.string).upper()
            ours = any(name in source for name in (PREFIX, *SPEC_VARIABLES))
            if ours and (line.error or (line.key and line.value is None)):
                self.problems.append(
                    f"{path}, line {line.original.line}: cannot be read. "
                    "Write NAME=value, and close any quotes"
                )
            elif ours and line.key and "${" in (line.value or ""):
                self.problems.append(
                    f"{path}, line {line.original.line}: ${{...}} is not expanded. "
                    "Write the value itself, or put it in a secret file"
                )
        found = dotenv_values(stream=io.StringIO(text), interpolate=False)
        return {name.upper(): value for name, value in found.items() if value is not None}

    def _add_variables(self, variables: dict[str, str], where: str) -> None:
        for section, switches, keys in SPEC_GROUPS:
            # A file may have the section and leave its secret to these.
            if switches <= self._variables.keys() or self._filed(section):
                for name in keys.keys() & variables.keys():
                    self.add((*section, keys[name]), variables[name], name + where)
        for name, text in sorted(variables.items()):
            if name.startswith(PREFIX) and name != "AUTHMW_CONFIG":
                key = tuple(name.removeprefix(PREFIX).lower().split("__"))
                if key[2:3] in (("subjects",), ("keys",)) and len(key) > 3:
                    self.problems.append(
                        f"{name}{where}: a variable's name loses a subject's case, or a key id's. "
                        f'Set ...__{key[2].upper()} to a JSON object such as {{"Id": "value"}}'
                    )
                self.add(key, _parse(text), name + where)

    def _read_secret(self, path: Path, purpose: str) -> Any:
        text = (self._read(path, purpose) or "").strip("\n")
        if isinstance(several := _parse(text), list):
            return several
        if "\n" in text:  # A comment or a wrapped key's last line must not become a secret.
            self.problems.append(
                f"{purpose}: the file {path} has several lines. "
                'Put one secret in it, or a JSON list such as ["new", "old"]'
            )
        return text

    def _read(self, path: Path, purpose: str) -> str | None:
        try:
            with path.open("rb") as file:
                data = file.read(MAX_FILE + 1)
            if len(data) <= MAX_FILE:
                text = data.decode(json.detect_encoding(data))
                return text.replace("\r\n", "\n").replace("\r", "\n")
            problem = "is larger than 4 MiB"
        except OSError as error:
            problem = f"cannot be read: {error.strerror}"
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
            problem = f"is not UTF-8 or UTF-16 (line {line}). Save it as UTF-8"
        self.problems.append(f"{purpose}: the file {path} {problem}")
        return None


def _parse(text: str) -> Any:
    if text.lstrip().startswith(("[", "{")):
        try:
            return json.loads(text)
        except (ValueError, RecursionError):
            pass  # A secret may start with a bracket. A list or table will say that it is broken.
    return Variable(text)
