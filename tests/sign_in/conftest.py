import pytest

from authmw.testing import Issuer


@pytest.fixture(autouse=True)
def _tables(ready_tables):
    pass


@pytest.fixture
def local(site, provider):
    """Makes an app whose provider is the stand-in. `section` adds to the provider's keys."""

    def make(section=None, **values):
        return site(providers={"local": provider.settings(**section or {})}, **values)

    return make


@pytest.fixture
def app(local):
    return local()


@pytest.fixture
def browser(app):
    return app.browser()


@pytest.fixture
def ada(browser):
    """A browser in which Ada is signed in."""
    assert browser.sign_in().status == 200
    return browser


@pytest.fixture(scope="session")
def other_key():
    return Issuer()
