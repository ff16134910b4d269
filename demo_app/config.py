"""Joins the demo's settings files to the school's hooks. A real app calls `Settings()`."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from string import Template

from authmw import Settings
from demo_app.school import School


def settings_text(app: str, values: Mapping[str, str]) -> str:
    text = Path(__file__).with_name(f"{app}.toml").read_text("utf-8")
    return Template(text).safe_substitute(values)


def make_settings(app: str, school: School, values: Mapping[str, str]) -> Settings:
    given = tomllib.loads(settings_text(app, values))
    hooks = ["find_user", "on_missing_user", "provision", "has_password"]
    hooks += ["send_mail"] if "mail" in given else []
    return Settings(
        _isolated=True,
        hooks={name: getattr(school, name) for name in hooks},
        strategies=[school.api_key],
        **given,
    )
