"""The manual's Django example, with the admin and REST framework, in Chromium."""

import sys
from pathlib import Path

import httpx
import pytest

from authmw.testing import LocalProvider
from tests.helpers.clients import bearer
from tests.helpers.django_project import append, python, start_project
from tests.helpers.servers import free_port, running
from tests.interop.steps import enrol, fill, next_code, pick, press, sees

pytestmark = pytest.mark.interop

SERVERS = {
    "runserver": "manage.py runserver --noreload {port}",
    "uvicorn": "-m uvicorn --port {port} mysite.asgi:application",
}
# Neither is authmw's: uvicorn serves no static files, and the example has no icon.
MORE_URLS = """
from django.contrib.staticfiles.urls import staticfiles_urlpatterns
urlpatterns += [*staticfiles_urlpatterns(), path("favicon.ico", lambda request: HttpResponse())]
"""
MORE_SETTINGS = """
AUTHMW["public_paths"] += ["/favicon.ico"]
AUTHMW["hooks"] = {{"is_admin": lambda who: who.user.is_superuser}}
AUTHMW["issuers"] = {{"dev": {{"issuer": "{url}", "audience": "local-client"}}}}
"""
OWN_MODEL = """
import uuid
from django.contrib.auth.models import AbstractUser

class Member(AbstractUser):
    id = models.UUIDField(primary_key=True, default=uuid.uuid4)
    username, email = None, models.EmailField(unique=True)
    USERNAME_FIELD, REQUIRED_FIELDS = "email", []
"""
MAKE_ROOT = """
from django.contrib.auth import get_user_model
root = get_user_model()(email="r@example.com", is_staff=True, is_superuser=True)
setattr(root, root.USERNAME_FIELD, "{}")
root.set_password("a-password")
root.save()
"""


@pytest.fixture
def provider():
    with LocalProvider() as running_provider:
        yield running_provider


def manage(*arguments):
    status, said = python("manage.py", *arguments)
    assert status == 0, said


@pytest.fixture
def own_model():
    return False


@pytest.fixture(params=SERVERS)
def url(request, provider, own_model):
    port = free_port()
    url = f"http://localhost:{port}"
    start_project({"http://127.0.0.1:8000": url, "http://127.0.0.1:9400": provider.url})
    append("mysite/urls.py", MORE_URLS)
    append("mysite/settings.py", MORE_SETTINGS.format(url=provider.url))
    if own_model:
        manage("startapp", "club")
        append("club/models.py", OWN_MODEL)
        append("mysite/settings.py", "INSTALLED_APPS += ['club']; AUTH_USER_MODEL = 'club.Member'")
        manage("makemigrations", "club")
    manage("migrate")
    manage("shell", "-c", MAKE_ROOT.format("r@example.com" if own_model else "root"))
    command = [sys.executable, *SERVERS[request.param].format(port=port).split()]
    with running(command, port, cwd=Path.cwd()) as output:
        yield url
        assert "Traceback" not in output(), output()


def log_in(tab, url, name="root"):
    tab.goto(f"{url}/admin/login/?next=/admin/")
    give_password(tab, name)


def give_password(tab, name="root"):
    tab.locator("#id_username").fill(name)
    fill(tab, "Password", "a-password")
    press(tab, "Log in")


def test_a_stock_project_by_settings_only(url, provider, new_tab):
    ada, root = new_tab(), new_tab()
    ada.goto(url)
    pick(ada, "Dev", "ada")
    assert ada.inner_text("body") == "Hello, ada"

    log_in(root, url)
    root.goto(f"{url}/admin/auth/user/")
    press(root, "ada")
    root.get_by_label("Staff status").check()
    press(root, "Save")
    assert "was changed successfully" in root.inner_text(".messagelist")

    ada.goto(f"{url}/api/me")
    press(ada, "POST")
    assert '"method": "session"' in ada.inner_text(".response-info")
    reply = httpx.post(f"{url}/api/me", headers=bearer(provider.issuer.token("ada")))
    assert reply.json() == {"user": "ada", "method": "bearer"}

    ada.goto(f"{url}/admin/")
    sees(ada, "Site administration")
    press(ada, "Log out")
    press(ada, "Log in again")
    assert ada.url.startswith(f"{url}/auth/login")

    root.goto(f"{url}/auth/logout")
    press(root, "Sign out")
    root.goto(f"{url}/admin/")
    assert root.url.startswith(f"{url}/auth/login")

    assert python("-m", "authmw", "users", "link", "1", "dev", "bo")[0] == 0
    pick(root, "Dev", "bo")
    sees(root, "Site administration")
    root.goto(f"{url}/auth/account")
    authenticator, _ = enrol(root)
    again = new_tab()
    log_in(again, url)
    fill(again, "code", next_code(authenticator))
    press(again, "Sign in")
    sees(again, "Site administration")


# Makes every login in Django's table an hour old.
AGE_LOGINS = """
from django.contrib.sessions.backends.db import SessionStore
from django.contrib.sessions.models import Session
for key in Session.objects.values_list("pk", flat=True):
    session = SessionStore(key)
    session["_authmw_logged_in_at"] -= 3600
    session.save()
"""


@pytest.mark.parametrize("url", ["uvicorn"], indirect=True)
def test_a_password_user_uses_the_account_page_and_the_admin_pages(url, tab):
    log_in(tab, url)
    tab.goto(f"{url}/auth/admin/person?id=1")
    sees(tab, "root")

    manage("shell", "-c", AGE_LOGINS)
    tab.goto(f"{url}/auth/account")
    press(tab, "Link Dev")
    sees(tab, "Sign in again first")
    press(tab, "Sign in again")
    give_password(tab)
    sees(tab, "Your account")

    press(tab, "Link Dev")
    with tab.expect_navigation():
        tab.locator('button[value="bo"]').click()
    assert "bo@example.com" in tab.inner_text("main")
    enrol(tab)
    press(tab, "I have saved them")
    sees(tab, "Your account")
    tab.locator("summary", has_text="Sign out the sessions above").click()
    press(tab, "Yes, sign out the sessions above")
    tab.goto(f"{url}/admin/")
    assert tab.url.startswith(f"{url}/auth/login")


@pytest.mark.parametrize("own_model", [True])
def test_a_user_model_with_a_uuid_and_no_username(url, tab):
    tab.goto(url)
    pick(tab, "Dev", "ada")
    assert tab.inner_text("body") == "Hello, ada@example.com"
    log_in(tab, url, "r@example.com")
    sees(tab, "Site administration")
    press(tab, "Log out")
    tab.goto(url)
    assert tab.url.startswith(f"{url}/auth/login")
