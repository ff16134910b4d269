"""Finds what is wrong across sections, and words every problem for the operator."""

from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import urlsplit

from pydantic import BaseModel, TypeAdapter, ValidationError

from authmw.settings.issuer import IssuerSettings
from authmw.settings.kinds import KINDS
from authmw.settings.presets import FIXED_CLAIMS
from authmw.settings.provider import ProviderSettings, kind_of
from authmw.settings.schema import Key, type_of
from authmw.settings.server import ANY_VALUE
from authmw.settings.sources import label, variable_for
from authmw.settings.urls import is_secure, is_url

_TABLE = '. In a variable, write a JSON object such as {"name": "value"}'
_FIXES = {
    "bool_parsing": ". Write true or false",
    "dict_type": _TABLE,
    "model_type": _TABLE,
    "ip_any_network": ". Write an IP address, or a network such as 10.0.0.0/8",
    "string_pattern_mismatch": ". Use letters, digits and hyphens",
    "tuple_type": '. Write a list such as ["a", "b"]',
}


def describe(
    error: ValidationError, model: type[BaseModel], origins: Mapping[Key, str]
) -> Iterator[str]:
    """Words each of pydantic's errors as a line that names the key, its source and the fix."""
    found = error.errors(include_input=False)
    for item in found:
        location = item["loc"]
        if any(other["loc"][:-1] == location for other in found) and item["type"] == "too_short":
            continue  # The list only looks empty because its items were refused.
        key = tuple(part for part in location if isinstance(part, str) and part != "[key]")
        if item["type"] == "missing":
            text = f"is missing. Set it, or the variable {variable_for(key)}"
        elif item["type"] == "extra_forbidden":
            text = f"is not a setting. {_hint(model, key)}"
        else:
            text = item["msg"].removeprefix("Value error, ").removeprefix("Input ")
            text += _FIXES.get(item["type"], "")
        # Several sources may fill one section, and any of them may be at fault, so all are named.
        within = (origin for other, origin in origins.items() if other[: len(key)] == key)
        name = label(key, ", ".join(dict.fromkeys(filter(None, within))))
        yield from (f"{name}: {line}" for line in text.split("\n"))


def _hint(model: type[BaseModel], key: Key) -> str:
    import difflib

    known = list(type_of(model, key[:-1]).model_fields)
    close = difflib.get_close_matches(key[-1].lower(), known, 1)
    hint = f"Did you mean {close[0]}?" if close else f"Known here: {', '.join(known)}."
    if any(key[-1].startswith(f"{name}_") for name in known):
        hint += " In a variable, two underscores follow a section's name"
    return hint.removesuffix(".")


def with_origin(problem: str, origins: Mapping[Key, str]) -> str:
    """Adds the source of the key to a problem that has the form "key: text"."""
    name, _, text = problem.partition(": ")
    key = tuple(name.split("."))
    return f"{label(key, origins.get(key, ''))}: {text}"


def across_sections(values: Mapping[str, Any]) -> Iterator[str]:
    """Yields the problems that involve more than one section.

    It reads the raw values, so it works even if a key is invalid. The operator then sees every
    problem at once.
    """
    gateway = values.get("gateway")
    sessions = values.get("providers") or any(
        values.get(name) is not None for name in ("sessions", "sso_issuer")
    )
    other_way_in = values.get("issuers") or values.get("strategies") or sessions
    if gateway is None and not other_way_in and _parsed(bool, values.get("required", True)):
        yield (
            "required: there is no way in, so every request would be refused. Add [gateway] "
            "(or GATEWAY_HMAC_SECRET), [issuers.NAME], [providers.NAME] or strategies, "
            "or set required = false"
        )
    if isinstance(gateway, dict) and other_way_in and "required" not in gateway:
        yield (
            "gateway.required: must be given beside another way in. Set it to false to let "
            "unsigned requests try that way, or to true to refuse them"
        )
    yield from _across_issuers(values)
    if values.get("resource") is not None:
        if not values.get("issuers"):
            yield "resource: tells clients where to get a token. Add that [issuers.NAME]"
        if not (values.get("base_url") or _table(values, "resource").get("url")):
            yield "resource.url: is missing. Set it, or base_url, which is its default"
    if sessions:
        yield from _needs_of_sign_in(values)
    for name, who in (("admin", "admins"), ("tokens", "people who make tokens")):
        if not sessions and values.get(name) is not None:
            yield f"{name}: {who} sign in from a browser. Add [providers.NAME], or [sessions]"
    if values.get("other_hosts") and not values.get("base_url"):
        yield "other_hosts: they take their scheme and prefix from base_url. Set that too"
    if values.get("forward_auth") is not None:
        yield from _needs_of_forward_auth(values)
    yield from _across_providers(values)
    providers = dict(_valid_providers(values))
    yield from _mixed_subjects(providers)
    for name, section in providers.items():
        yield from (f"providers.{name}.{problem}" for problem in _impossible_claims(section))


def _needs_of_sign_in(values: Mapping[str, Any]) -> Iterator[str]:
    base_url = values.get("base_url")
    allow_http = _parsed(bool, _table(values, "sessions").get("allow_http"))
    if not base_url:
        yield "base_url: sign-in needs this app's public URL. Set it, or AUTHMW_BASE_URL"
    elif is_url(str(base_url)) and not (is_secure(str(base_url)) or allow_http):
        yield "base_url: cookies would travel over plain HTTP. Use HTTPS, or sessions.allow_http"
    if values.get("secret_key") is None:
        yield (
            "secret_key: sign-in needs one. Set AUTHMW_SECRET_KEY to the output of: "
            "openssl rand -hex 32"
        )


def _needs_of_forward_auth(values: Mapping[str, Any]) -> Iterator[str]:
    base_url = str(values.get("base_url") or "")
    if not values.get("trusted_proxies"):
        yield "forward_auth: answers only your proxy. Put its IP address in trusted_proxies"
    if not base_url:
        yield "forward_auth: answers only about listed hosts. Set base_url, and any other_hosts"
    elif is_url(base_url) and urlsplit(base_url).path.strip("/"):
        yield "forward_auth: base_url must have no path. To move our routes, set routes.auth"
    if values.get("gateway") is not None:
        yield "forward_auth: cannot check a gateway's signature, which covers the body. Remove one"


def _across_providers(values: Mapping[str, Any]) -> Iterator[str]:
    providers = _table(values, "providers")
    used = [kind_of(name, section) for name, section in providers.items()]
    mail, own_sender = values.get("mail"), _table(values, "hooks").get("send_mail")
    if mail is None and (own_sender or "email" in used):
        yield "mail: is missing, and sending mail needs it. Add [mail] with a sender"
    if isinstance(mail, dict) and not (mail.get("url") or own_sender):
        yield "mail.url: is missing. Set it, or hooks.send_mail"
    if values.get("signup") is not None:
        social = sorted(name for name, kind in KINDS.items() if kind.is_social)
        if not any(kind in social for kind in used):
            yield f"signup: needs a provider of one of the kinds {', '.join(social)}"


def _valid_providers(values: Mapping[str, Any]) -> Iterator[tuple[str, ProviderSettings]]:
    for name, raw in _table(values, "providers").items():
        keys = {"kind": kind_of(name, raw)} | raw if isinstance(raw, dict) else None
        if section := _parsed(ProviderSettings, keys):
            yield name, section


def _impossible_claims(section: ProviderSettings) -> Iterator[str]:
    """Reports what nobody could satisfy, at a provider whose claims are all known."""
    if not (fixed := FIXED_CLAIMS.get(section.kind)):
        return
    known = f"A provider of kind {section.kind} gives only {', '.join(fixed.names)}"
    for name, allowed in section.claims.items():
        if name not in fixed.names:
            yield f"claims: nobody has the claim {name}. {known}"
        elif name in fixed.memberships and any(each != each.lower() for each in allowed):
            yield f"claims: {name} are given in lower case. Write them that way"
        elif name == "teams" and any("/" not in each for each in set(allowed) - {ANY_VALUE}):
            yield 'claims: a team is its organization and its slug. Write it as "acme/ops"'
    if section.roles_claim and set(section.roles_claim).isdisjoint(fixed.names):
        yield f"roles_claim: nobody has the claim {' or '.join(section.roles_claim)}. {known}"


def _mixed_subjects(providers: Mapping[str, ProviderSettings]) -> Iterator[str]:
    """Reports two providers that share an issuer, but take their subjects from different places.

    Links are stored by issuer and subject, so one person could otherwise open another's account.
    """
    first: dict[str, tuple[str, object]] = {}
    for name, section in providers.items():
        users = section.endpoints["userinfo"] if section.kind == "oauth2" else None
        for issuer in section.issuers:
            other, meaning = first.setdefault(issuer, (name, (section.subject_claim, users)))
            if meaning != (section.subject_claim, users):
                yield (
                    f"providers.{name}: shares its issuer with providers.{other}, so their people "
                    "could be taken for each other. Give both the same subject_claim or, if they "
                    "are two services, each its own issuer"
                )
                break


def _table(values: Mapping[str, Any], name: str) -> dict[str, Any]:
    table = values.get(name)
    return table if isinstance(table, dict) else {}


def _across_issuers(values: Mapping[str, Any]) -> Iterator[str]:
    owners: dict[tuple[str, str], str] = {}
    prefixes: dict[str, dict[str, str]] = {}
    for name, raw in _table(values, "issuers").items():
        section = _parsed(IssuerSettings, raw)
        audience = raw.get("audience") if isinstance(raw, dict) else None
        needs_one = (section is None or section.check_audience) and not _table(values, "resource")
        if needs_one and not (
            values.get("base_url") or (section.audience if section else audience)
        ):
            yield f"issuers.{name}.audience: is missing. Set it, or base_url, which is its default"
        if section and section.introspect:
            prefix = section.token_prefix or ""
            for other, theirs in prefixes.setdefault(section.header.lower(), {}).items():
                if prefix.startswith(theirs) or theirs.startswith(prefix):
                    yield (
                        f"issuers.{name}.token_prefix: must tell its tokens from those of "
                        f"issuers.{other}, since a token is shown to one server only"
                    )
            prefixes[section.header.lower()][name] = prefix
        for iss in section.spellings if section else ():
            owner = owners.setdefault((section.header.lower(), iss), name)
            if owner != name:
                yield f"issuers.{name}: has the same issuer as issuers.{owner}. Merge the two"
                break


def _parsed(kind: Any, raw: Any) -> Any:
    """Validates a raw value. Returns None for a bad one, which `describe` reports under its key."""
    try:
        return TypeAdapter(kind).validate_python(raw)
    except ValidationError:
        return None
