"""Django's users on authmw's admin pages."""

import pytest

from tests.helpers.admin_pages import listed, state, words
from tests.integrations.django.conftest import once

pytestmark = once


@pytest.fixture
def app(project):
    return project(hooks={"is_admin": lambda who: who.user.is_superuser})


def test_a_user_is_found_by_name_though_they_never_came_through_us(app):
    app.users.create_user("ez", "z@corp.test", "a-password", first_name="Émile", last_name="Zola")
    admin = app.logged_in()
    for text in ("%C3%A9mile", "ZOLA", "zola+%C3%89MILE", "EZ"):
        assert listed(admin.open(f"/auth/admin/people?q={text}")) == {"z@corp.test": "Active"}
    assert listed(admin.open("/auth/admin/people?q=zola+hugo")) == {}


def test_an_inactive_user_is_shown_as_one(app):
    app.signed_in()
    app.users.create_user("kim", "kim@corp.test")
    app.users.filter(is_superuser=False).update(is_active=False)
    admin = app.logged_in()
    for email in ("ada@example.com", "kim@corp.test"):
        admin.open(f"/auth/admin/people?q={email}")
        assert state(admin.click(email)) == "Inactive or removed in the app"
        assert "an inactive Django user" in words(admin.submit("/auth/admin/people", email=email))
    assert admin.open("/auth/admin/person?id=99").status == 404
