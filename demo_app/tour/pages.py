"""Renders the tour's pages."""

import json
from pathlib import Path
from typing import Any
from urllib.parse import urljoin

from jinja2 import Environment, FileSystemLoader

from authmw import Identity, Settings

_jinja = Environment(
    loader=FileSystemLoader(Path(__file__).with_name("templates")), autoescape=True
)
_jinja.filters["pretty"] = lambda value: json.dumps(value, indent=2, ensure_ascii=False)


def render(template: str, **values: Any) -> str:
    return _jinja.get_template(template).render(values)


def identity_page(framework: str, identity: Identity, settings: Settings) -> str:
    base, upstream = settings.base_url or "", settings.providers.get("sso")
    tour = urljoin((upstream and upstream.url) or base, "/")
    return render("identity.html", framework=framework, identity=identity, base=base, tour=tour)


def login_page(problem: str, user: str, settings: Settings) -> str:
    tour = urljoin(settings.base_url or "", "/#password")
    return render("login.html", problem=problem, user=user, tour=tour)
