"""Turns a template into a response that runs no script and loads nothing from outside."""

import secrets
from datetime import UTC, datetime
from typing import Any

import jinja2
from markupsafe import Markup

from authmw.pipeline.response import Response
from authmw.settings import Settings
from authmw.settings.units import in_words
from authmw.support.reasons import Headers
from authmw.support.text import with_query
from authmw.web.history import in_plain_words
from authmw.web.site import Site

# The policy has no form-action, because browsers also apply that to the redirects after a form, and
# ours go to providers.
_POLICY = (
    "default-src 'none'; style-src 'self' 'nonce-{nonce}'; img-src 'self' data:; font-src 'self'; "
    "base-uri 'none'; frame-ancestors 'none'"
)
_HEADERS = (
    ("Content-Type", "text/html; charset=utf-8"),
    ("X-Content-Type-Options", "nosniff"),
    # With no-referrer, browsers would send our own forms with "Origin: null".
    ("Referrer-Policy", "same-origin"),
)
# The hidden field by which the router tells a repeat of a form from a new request.
FORM_NONCE = "form_nonce"
_UNITS = (("day", 86400), ("hour", 3600), ("minute", 60))


def _form_nonce() -> Markup:
    field = Markup('<input type="hidden" name="{}" value="{}">')
    return field.format(FORM_NONCE, secrets.token_urlsafe(16))


def _as_datetime(moment: float | datetime) -> datetime:
    return moment if isinstance(moment, datetime) else datetime.fromtimestamp(moment, UTC)


def _when(moment: float | datetime | None) -> str:
    return "never" if moment is None else f"{_as_datetime(moment):%Y-%m-%d %H:%M} UTC"


def _ago(moment: float | datetime) -> str:
    """Returns a past time in words that hold in any time zone, such as "5 minutes ago"."""
    seconds = (datetime.now(UTC) - _as_datetime(moment)).total_seconds()
    for unit, size in _UNITS:
        if (count := int(seconds // size)) > 0:
            return f"{count} {unit}{'s' * (count > 1)} ago"
    return "just now"


def _time(moment: float | datetime) -> Markup:
    return Markup("{} (<time>{}</time>)").format(_ago(moment), _when(moment))


class Pages:
    def __init__(self, settings: Settings, site: Site) -> None:
        sections = settings.providers.items()
        self._labels = {name: section.label_as(name) for name, section in sections}
        ours = jinja2.PackageLoader("authmw.web")
        folder = settings.sign_in.templates
        theirs = [jinja2.FileSystemLoader(folder)] if folder else []
        self._jinja = jinja2.Environment(
            # An app's template can extend the one that it replaces, as "authmw/NAME".
            loader=jinja2.ChoiceLoader([jinja2.PrefixLoader({"authmw": ours}), *theirs, ours]),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            auto_reload=settings.debug,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        self._jinja.filters.update(
            when=_when, ago=_ago, time=_time, duration=in_words, query=with_query
        )
        self._jinja.globals.update(app_name=site.name, home=site.origin + site.home, url=site.page)
        self._jinja.globals[FORM_NONCE] = _form_nonce
        self._jinja.globals.update(in_plain_words=in_plain_words)

    def label(self, provider: str) -> str:
        return self._labels.get(provider, provider)

    def load(self, *templates: str) -> None:
        """Compiles these templates now, so that rendering them on the event loop reads no file."""
        for name in templates:
            self._jinja.get_template(name)

    def render(
        self, template: str, status: int = 200, headers: Headers = (), /, **values: Any
    ) -> Response:
        nonce = secrets.token_urlsafe(16)
        text = self._jinja.get_template(template).render(values, nonce=nonce, label=self.label)
        policy = ("Content-Security-Policy", _POLICY.format(nonce=nonce))
        return Response(status, (*_HEADERS, policy, *headers), text.encode(errors="replace"))
