"""Gathers raw settings from the file, `.env`, the environment and keywords.

pydantic-settings is not used. Its sources read only UTF-8, skip unknown variables and
broken `.env` lines in silence, and cannot say where a value came from.
"""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from authmw.settings.files import Files
from authmw.settings.provider import kind_of
from authmw.settings.schema import Key, is_collection, is_secret, type_of
from authmw.settings.variables import (
    CONFIG,
    LOGI,
    PREFIX,
    SPEC_GROUPS,
    SSO,
    SSO_ISSUER,
    Variable,
    is_blank,
    is_injected,
    is_unexpanded,
    parse,
    parse_spec_secret,
    unquoted,
)

# These tables replace an earlier source's table. If they were merged, no entry could be removed.
_WHOLE = (("issuers", "subjects"), ("issuers", "jwks"), ("webhooks", "keys"))
_MAY_BE_EMPTY = ("health", "path")
# Leaving one of these keys unset lets more callers in, so an empty variable gets a warning.
_OPEN_WHEN_UNSET = re.compile(
    r"directory|rules\..*|hooks\.allow.*|.*\.(service_clients|claims(\..*)?|url)"
)
# These keys hold text for people to read, where a $ or braces may be meant as they are.
_DISPLAY_TEXT = re.compile(r"sign_in\.(app_name|fields.*)|providers\.[^.]+\.label")
_COMMENT = re.compile(r"(^|\s)#\s")
_BROKEN_LIST = re.compile(r"""\s*["']?\[.*[,"'].*\]["']?\s*""", re.DOTALL)


def variable_for(key: Key) -> str:
    return PREFIX + "__".join(key).upper().replace("-", "_")


def label(key: Key, origin: str) -> str:
    return ".".join(key) + (f" (from {origin})" if origin else "")


class Sources:
    """Merges the sources, where a later one wins, and remembers where each value came from."""

    def __init__(self, model: type[BaseModel]) -> None:
        self.values: dict[str, Any] = {}
        self.origins: dict[Key, str] = {}
        self.problems: list[str] = []
        self.warnings: list[tuple[str, str]] = []
        self._model = model
        self._files = Files(self.problems)
        self._given: set[str] = set()
        # Maps a variable's name to the ways in which the sources spell the last part of its key.
        self._spellings: dict[str, set[str]] = {}
        # The problems with single values. Each is dropped if a later source sets that key again.
        self._faults: dict[Key, str] = {}

    def add_surroundings(
        self, env_file: str | os.PathLike[str] | None, keywords: Mapping[str, Any]
    ) -> None:
        """Adds the settings file, then `.env`, then the environment.

        `keywords` are not added here. They give the spelling of the sections' names, which a
        variable's upper-case name has lost.
        """
        environment = {name.upper(): value for name, value in os.environ.items()}
        filled = {name for name, text in environment.items() if not is_blank(text)}
        dotenv = self._files.dotenv(Path(env_file), filled) if env_file else {}
        variables = environment | dotenv | {name: environment[name] for name in filled}
        # An empty secret counts as given. Its section is then refused, and not silently left off.
        self._given = {
            name.removesuffix("_FILE")
            for name, text in variables.items()
            if "SECRET" in name or not is_blank(text)
        }
        named = unquoted((dotenv | environment).get(CONFIG, ""))
        path = Path(named or "authmw.toml")
        if named or path.exists():
            self.add((), self._files.toml(path, CONFIG if named else "settings"), str(path))
        self._learn_names((), self.values)
        self._learn_names((), keywords)
        for name, text in variables.items():
            if name.startswith(PREFIX):
                self._learn_names(_key_of(name), parse(unquoted(text)))
        self._add_variables(dotenv, f" in {env_file}")
        self._add_variables(environment, "")

    def add(self, key: Key, value: Any, origin: str = "") -> None:
        """Sets a key. `origin` names the file or the variable, and is empty for a keyword."""
        fault = self._fault(key, value, origin)
        if secret := self._secret_in_file(key):
            if not fault:
                purpose = f"{origin or 'keyword'}: {'.'.join(key)}"
                value = self._files.secret(Path(str(value)), purpose) if value != "" else ""
            key = secret
        table = self.values
        merges = isinstance(value, Mapping) and key[::2] not in _WHOLE
        for name in key if merges else key[:-1]:
            if not isinstance(table.get(name), dict):
                table[name] = {}
            table = table[name]
        self.origins[key] = origin
        self._faults.pop(key, None)
        if merges:
            for name, item in value.items():
                self.add((*key, str(name)), item, origin)
            return
        self._faults = {k: text for k, text in self._faults.items() if k[: len(key)] != key}
        if fault:
            self._faults[key] = f"{label(key, origin)}: {fault}"
        # A faulty value leaves the earlier one in place, so that a later empty value is caught too.
        if not (fault and key[-1] in table):
            table[key[-1]] = dict(value) if isinstance(value, Mapping) else value

    def finish(self) -> None:
        """Makes the checks that must wait until every source has been added."""
        self.problems += self._faults.values()
        # logi's variables turn on only its probe, so that the app's own /healthz keeps working.
        health = [origin for key, origin in self.origins.items() if key[:1] == ("health",)]
        if health and all(origin.startswith("LOGI_") for origin in health):
            self.add(("health", "path"), None)
        sides = (self._value(self._spelt(side)) is not None for side in (SSO, SSO_ISSUER))
        turned_off = SSO_ISSUER in self.origins or SSO in self.origins
        if "SSO_SHARED_SECRET" in self._given and not (any(sides) or turned_off):
            self.problems.append(
                "SSO_SHARED_SECRET: also set IDP_URL, to sign in through another app, "
                "or SSO_ALLOWED_REDIRECT_URIS, to vouch for this app's users"
            )

    def _fault(self, key: Key, value: Any, origin: str) -> str | None:
        """Says what is wrong with a value as it was written, or returns None."""
        kind = type_of(self._model, key)
        if isinstance(value, str) and is_blank(value) and self._would_lift(key):
            return (
                "is empty, and would take away what an earlier source sets. "
                "Remove it, or write [] to empty a list on purpose"
            )
        if origin and is_unexpanded(value) and not _DISPLAY_TEXT.fullmatch(".".join(key)):
            return (
                "holds a reference such as $NAME or $(command), or a placeholder, and nothing "
                "expands it. Write the value itself, as a keyword if it does look like this"
                + (", or name a file that holds it" if is_secret(kind) else "")
            )
        if isinstance(value, Variable) and _COMMENT.search(value):
            return "has a comment in its value. Put the comment on a line of its own"
        if origin and is_secret(kind) and isinstance(value, str) and _BROKEN_LIST.fullmatch(value):
            return 'looks like a list but is not one. Write ["new", "old"], with no quotes around'
        return None

    def _would_lift(self, key: Key) -> bool:
        """Whether an empty value would wipe a list or a table that an earlier source has set."""
        kind = type_of(self._model, key)
        return is_collection(kind) and not is_secret(kind) and bool(self._value(key))

    def _value(self, key: Key) -> Any:
        value: Any = self.values
        for name in key:
            value = value.get(name) if isinstance(value, dict) else None
        return value

    def _secret_in_file(self, key: Key) -> Key | None:
        """Returns the key `secret` for a key such as `secret_file`, and None for any other."""
        if key and key[-1].endswith("_file") and type_of(self._model, key) is None:
            secret = (*key[:-1], key[-1].removesuffix("_file"))
            return secret if is_secret(type_of(self._model, secret)) else None
        return None

    def _learn_names(self, key: Key, value: Any) -> None:
        """Records how each name in `value` is spelt, for `_spelt`."""
        if isinstance(value, Mapping) and type_of(self._model, key):
            for name, item in value.items():
                inner = (*key, str(name))
                self._spellings.setdefault(variable_for(inner), set()).add(inner[-1])
                self._learn_names(inner, item)

    def _spelt(self, key: Key) -> Key:
        """Respells a variable's key as the other sources spell it.

        A variable's name has no letter case and no hyphens, so `MY_IDP` may mean `my-idp`.
        """
        spelt: Key = ()
        for name in key:
            known = self._spellings.setdefault(variable_for((*spelt, name)), {name})
            if name not in known and len(known) > 1:
                self.problems.append(
                    f"{variable_for(key)}: may mean {' or '.join(sorted(known))}. Rename one"
                )
            spelt = (*spelt, name if name in known else min(known))
        return spelt

    def _add_variables(self, variables: dict[str, str], where: str) -> None:
        for usual, switches, keys in SPEC_GROUPS:
            section = self._spelt(usual)
            if section != usual and kind_of(section[-1], self._value(section)) != usual[-1]:
                section = usual
            # If the settings file has the section, one of these variables is enough to fill its
            # key.
            is_filed = usual in (LOGI, SSO, SSO_ISSUER) and section in self.origins
            if switches <= self._given or is_filed:
                for name in sorted(keys.keys() & variables.keys()):
                    self._add_variable((*section, keys[name]), name, variables, where)
        for name in sorted(variables):
            if name.startswith(PREFIX) and name != CONFIG:
                key = _key_of(name)
                if key[0] not in self._model.model_fields and is_injected(name, variables):
                    continue
                if key[2:3] in (("subjects",), ("keys",)) and len(key) > 3:
                    self.problems.append(
                        f"{name}{where}: a variable's name loses a subject's case, or a key id's. "
                        f'Set ...__{key[2].upper()} to a JSON object such as {{"Id": "value"}}'
                    )
                self._add_variable(self._spelt(key), name, variables, where)

    def _add_variable(self, key: Key, name: str, variables: dict[str, str], where: str) -> None:
        text, kind, origin = variables[name], type_of(self._model, key), name + where
        if is_secret(kind):
            if not is_blank(text) and not is_blank(variables.get(f"{name}_FILE", "")):
                self.warnings.append((".".join(key), f"{origin} is ignored beside {name}_FILE"))
            read = parse if name.startswith(PREFIX) or _COMMENT.search(text) else parse_spec_secret
            self.add(key, "" if is_blank(text) else read(text), origin)
        elif not is_blank(text):
            self.add(key, parse(unquoted(text)), origin)
        elif secret := self._secret_in_file(key):
            # An empty NAME_FILE is an error. Ignoring it would silently turn its section off.
            if not self._value(secret):
                self.add(key, "", origin)
        elif kind is None or key == _MAY_BE_EMPTY or self._would_lift(key):
            self.add(key, "", origin)
        elif _OPEN_WHEN_UNSET.fullmatch(".".join(key)) and self._value(key) is None:
            said = f"{origin} is empty, so it counts as unset and restricts nothing"
            said += ". Write [] for none" if key[-1] == "service_clients" else ""
            self.warnings.append((".".join(key), said))


def _key_of(variable: str) -> Key:
    return tuple(variable.removeprefix(PREFIX).lower().split("__"))
