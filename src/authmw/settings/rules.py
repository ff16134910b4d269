"""A `[rules.NAME]` section, and the form of a path pattern."""

import re
from collections.abc import Iterator
from http import HTTPMethod
from typing import Annotated

from pydantic import AfterValidator, Field

from authmw.settings.emails import fold, is_email
from authmw.settings.fields import Hosts, ListedId, RoutePath, Section, must
from authmw.settings.lists import PATHS, TEXTS, WORDS
from authmw.settings.units import Duration

_WEBDAV = ("COPY", "LOCK", "MKCOL", "MOVE", "PROPFIND", "PROPPATCH", "QUERY", "REPORT", "UNLOCK")


def checked_pattern(path: str) -> str:
    if any("*" in segment and segment != "*" for segment in path.split("/")):
        raise ValueError('a * must be a whole segment, as in "/static/*"')
    if re.search(r"/(\{[\w:]+\}|<[\w:]+>)(/|$)", path):
        raise ValueError('has a route\'s parameter. Write * for any one segment, as in "/a/*/b"')
    return path


def _email(text: str) -> str:
    text = fold(text[1:] if text.startswith("*@") else text)
    if not is_email(f"a{text}"):
        raise ValueError('must be emails, or domains such as "@example.com"')
    return text


Pattern = Annotated[
    RoutePath,
    AfterValidator(checked_pattern),
    must(
        lambda path: not re.search(r"/\.\.?(/|$)|[;^$|()\[\]\x00-\x1f]|/:", path),
        'must be a plain path, or have * for a segment, as in "/admin/*"',
    ),
]
# A misspelt method would guard nothing.
Method = Annotated[
    str,
    AfterValidator(lambda text: text.upper()),  # `str.upper` would slow the import.
    must(
        lambda name: name in (*HTTPMethod, *_WEBDAV),
        "must be HTTP methods, such as POST. For all of them, leave the key out",
    ),
]
Roles = Annotated[tuple[ListedId, ...], TEXTS]
# RFC 6749 section 3.3 lists the characters that a scope may have.
Scopes = Annotated[tuple[Annotated[str, Field(pattern=r"^[!#-\[\]-~]+$")], ...], WORDS]


class RuleSettings(Section):
    paths: Annotated[tuple[Pattern, ...], PATHS, Field(min_length=1)] = ("/*",)
    hosts: Hosts = ()
    methods: Annotated[tuple[Method, ...], WORDS] = ()
    roles: Roles = ()
    emails: Annotated[tuple[Annotated[str, AfterValidator(_email)], ...], WORDS] = ()
    scopes: Scopes = ()
    max_age: Duration | None = None
    # These go into a header as scopes do, so they may have the same characters.
    acr: Scopes = ()
    second_factor: bool = False

    def problems(self) -> Iterator[str]:
        asks_how = self.max_age or self.acr or self.second_factor
        if not (self.roles or self.emails or self.scopes or asks_how):
            yield "has no condition. Give roles, emails or scopes, or max_age, acr or second_factor"
