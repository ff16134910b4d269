"""Real htmx and Turbo leave the page for sign-in, and do not swap it in."""

import pytest

from authmw.testing import LocalProvider
from tests.interop.steps import identity, pick, sees

pytestmark = pytest.mark.interop

HTMX = ["htmx2", "htmx4"]


@pytest.fixture(scope="module")
def app(start_app):
    with LocalProvider() as provider:
        yield start_app(
            providers={"local": provider.settings(label="Local")},
            public_paths=["/public/*", "/scripts/*"],
        )


def click_through(tab, url, control, title):
    """The router makes the first request, and a new document shows the end of it."""
    tab.goto(url)
    tab.evaluate("window.isFirstDocument = true")
    with tab.expect_request(lambda request: request.resource_type in ("xhr", "fetch")):
        tab.get_by_text(control, exact=True).click()
    sees(tab, title)
    assert tab.evaluate("window.isFirstDocument") is None


@pytest.mark.parametrize("router", [*HTMX, "turbo"])
def test_a_routed_link_goes_to_sign_in_and_then_to_its_target(tab, app, router):
    click_through(tab, f"{app.url}/public/{router}", "Link", "Sign in")
    pick(tab, "Local", "ada")
    assert (identity(tab)["subject"], tab.url) == ("ada", f"{app.url}/reports?year=2031")


@pytest.mark.parametrize(
    ("router", "control"),
    [
        *((router, control) for router in HTMX for control in ("Fragment", "Form")),
        ("turbo", "Frame"),
        ("turbo", "Form"),
    ],
)
def test_a_part_or_a_form_goes_to_sign_in_and_then_back_to_its_page(tab, app, router, control):
    url = f"{app.url}/public/{router}"
    click_through(tab, url, control, "Sign in")
    pick(tab, "Local", "ada")
    assert tab.url == url


@pytest.mark.parametrize("router", [*HTMX, "turbo"])
def test_the_apps_own_routed_link_to_a_provider_reaches_it(tab, app, router):
    click_through(tab, f"{app.url}/public/{router}", "Provider", "Who will you be?")
    tab.get_by_role("button", name="Bo").click()
    assert (identity(tab)["subject"], tab.url) == ("bo", f"{app.url}/reports")
