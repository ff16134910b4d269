"""Reads the admin pages as an operator would."""

import html
import re


def _plain(markup):
    return " ".join(html.unescape(re.sub("<[^>]*>", "", markup)).split())


def _by_id(page, name):
    found = re.search(rf'<(\w+)[^>]* id="{name}"[^>]*>(.*?)</\1>', page.text)
    return found and _plain(found[2])


def words(page):
    return _plain(page.text.partition("<main>")[2])


def state(page):
    return _by_id(page, "state")


def notice(page):
    return _by_id(page, "notice")


def warning(page):
    return _by_id(page, "warning")


def total(page):
    return _by_id(page, "total")


def reasons(page):
    return _plain(" ".join(re.findall('<div class="reason">(.*?)</div>', page.text)))


def listed(page):
    """The state of each person in the list, by their email or id."""
    rows = re.findall(r'(?s)<td><a .*?<bdi>(.*?)</bdi>.*?class="state[^>]*>(.*?)<', page.text)
    return {html.unescape(who): text for who, text in rows}


def confirm(browser):
    """Presses the button of the page that asks whether the admin is sure."""
    assert browser.page.title == "Are you sure?"
    fields = re.findall(r'<input type="hidden" name="(.*?)" value="(.*?)">', browser.page.text)
    return browser.submit(**{name: html.unescape(value) for name, value in fields}, confirmed="yes")


def page_of(admin, email):
    """Searches for someone, and opens their page."""
    admin.open(f"/auth/admin/people?q={email}")
    return admin.click(email)
