"""The types of value that settings hold. No message here quotes a value: it may be a secret."""

import os
import pkgutil
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Annotated, Any, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SecretStr,
    model_validator,
)

from authmw.settings.lists import TEXTS, WORDS
from authmw.settings.urls import is_url
from authmw.settings.variables import Variable

SHORT_SECRET = 16


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        hide_input_in_errors=True,
        coerce_numbers_to_str=True,
        str_strip_whitespace=True,
    )

    def problems(self) -> Iterable[str]:
        """Yields a message for each way in which this section's keys do not fit together."""
        return ()

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if problems := list(self.problems()):
            raise ValueError("\n".join(problems))
        return self


def must(holds: Callable[[Any], object], message: str) -> AfterValidator:
    """Makes a validator that refuses a value with `message`, unless `holds` is true of it."""

    def check(value: Any) -> Any:
        if not holds(value):
            raise ValueError(message)
        return value

    return AfterValidator(check)


def _text(value: Any) -> Any:
    if isinstance(value, float):  # An id that TOML read as a float may have lost digits.
        raise ValueError("must be text. In TOML, put it in quotes")
    return value


def _secret(value: Any) -> str:
    if isinstance(value, SecretStr):
        value = value.get_secret_value()
    if not isinstance(value, str):
        raise ValueError("must be text, or a list of texts. In TOML, put it in quotes")
    if not value.removeprefix("\ufeff").strip():
        raise ValueError("is empty. Give the secret, or remove the key")
    try:
        value.encode()
    except UnicodeError:
        raise ValueError("is not valid UTF-8") from None
    return value.removeprefix("\ufeff").strip("\r\n")


def _secrets(value: Any) -> list[SecretStr]:
    if isinstance(value, Variable) and "," in value:
        value = [item.strip() for item in value.split(",")]
        # If the comma is part of one secret, its short pieces must not each become a valid secret.
        if min(map(len, value)) < SHORT_SECRET:
            raise ValueError(
                "has a comma, but its parts are too short to be a list of secrets. "
                'Write a JSON list: ["one,secret"] or ["new", "old"]'
            )
    values = value if isinstance(value, list | tuple) else [value]
    return [SecretStr(_secret(item)) for item in values or [""]]


def checked_path(value: str) -> str:
    if not value.startswith("/") or "//" in value or any(c in value for c in "?#%\\"):
        raise ValueError('must be a plain path that starts with one "/", such as "/status"')
    if re.search(r"[,;|\s]/|:/", value):
        raise ValueError('looks like several paths. Where a list is allowed, write ["/a", "/b"]')
    return value


def checked_host(host: str) -> str:
    if not re.fullmatch(r"([\w.-]+|\[[0-9A-Fa-f:]+\])(:[0-9]+)?", host, re.ASCII) or not is_url(
        f"https://{host}"
    ):
        raise ValueError(
            'must be one host in ASCII, such as "wiki.example.com" or "old.example.org:8443", '
            "with no scheme, path or *"
        )
    return host.lower()


def _file_name(path: Any) -> Any:
    """Expands a ~. A name too long for any file is a secret in the wrong key, so is not quoted."""
    if isinstance(path, str) and max(map(len, path.split("/"))) > 255:
        raise ValueError("must name a file, and not hold its content")
    return os.path.expanduser(path) if isinstance(path, str) else path


def _url(value: str) -> str:
    if not is_url(value):
        raise ValueError(
            "must be a whole URL in ASCII with no credentials, such as https://example.com"
        )
    is_one_host = re.fullmatch(r"([\w.-]+|\[.+\])(:\d+)?", urlsplit(value).netloc)
    if not is_one_host or re.search(r"[,;|]https?://", value, re.IGNORECASE):
        raise ValueError("must be one URL or one origin, with a single host and no *")
    return value


def imported(value: Any) -> Any:
    """Imports the object that a string such as "package.module:name" names."""
    if not isinstance(value, str):
        return value
    try:
        return pkgutil.resolve_name(value.strip())
    except (ImportError, AttributeError, ValueError) as error:
        raise ValueError(f'cannot be imported ({error}). Write "package.module:name"') from None


HOME = BeforeValidator(_file_name)
Text = Annotated[str, Field(min_length=1), BeforeValidator(_text)]
Texts = Annotated[tuple[Text, ...], TEXTS]
ListedId = Annotated[
    Text, must(lambda text: text != "*", "takes no *. List each one, or leave the key out")
]
Secrets = Annotated[tuple[SecretStr, ...], BeforeValidator(_secrets)]
SecretInput = str | SecretStr | Sequence[str | SecretStr]
RoutePath = Annotated[str, AfterValidator(checked_path)]
Hosts = Annotated[tuple[Annotated[str, AfterValidator(checked_host)], ...], WORDS]
Prefix = Annotated[
    RoutePath,
    must(lambda path: "*" not in path, 'is a prefix, and takes no *. Write it as "/api"'),
    AfterValidator(lambda path: path.rstrip("/")),
]
Url = Annotated[str, AfterValidator(_url)]
Hook = Annotated[Callable[..., Any], BeforeValidator(imported)]
Name = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]*$")]


def reveal(secrets: tuple[SecretStr, ...]) -> list[bytes]:
    return [secret.get_secret_value().encode() for secret in secrets]
