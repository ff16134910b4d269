"""Finds the project's password forms."""

import contextlib
from urllib.parse import urlsplit

from django.conf import settings as project
from django.shortcuts import resolve_url
from django.urls import NoReverseMatch, get_script_prefix, is_valid_path

from authmw.support.text import with_query
from authmw.web.browser import Browser


def password_forms() -> list[str]:
    """Returns the URLs to which `@login_required` and the admin send anonymous visitors."""
    found = []
    for name in (project.LOGIN_URL, "admin:login"):
        with contextlib.suppress(NoReverseMatch):
            found.append(resolve_url(name))
    return found


def password_form_url(browser: Browser, back_to: str) -> str:
    """Returns `sign_in.login_url`, or else the first of Django's forms that has a view."""
    own = browser.own_login_url(back_to)
    if own and not own.startswith(browser.site.page("")):
        return own
    for url in password_forms():
        if is_valid_path("/" + urlsplit(url).path.removeprefix(get_script_prefix())):
            return with_query(url, next=back_to)
    return browser.login_url(back_to)
