import shutil

import jinja2
import pytest

from authmw.store.database import Store
from authmw.testing import Issuer


@pytest.fixture(scope="session")
def migrated_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("migrated") / "authmw.db"
    store = Store(f"sqlite:///{path}", auto_migrate=True)
    store.migrate()
    store.engine.dispose()
    return path


@pytest.fixture(autouse=True)
def _ready_made(migrated_file, tmp_path):
    """Copying a database is far quicker than migrating one."""
    shutil.copy(migrated_file, tmp_path)


@pytest.fixture(scope="package", autouse=True)
def _templates_compiled_once():
    compiled, usual = {}, jinja2.Environment.compile

    def compile_once(environment, source, *names):
        key = (environment.autoescape, source, *names)
        if key not in compiled:
            compiled[key] = usual(environment, source, *names)
        return compiled[key]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(jinja2.Environment, "compile", compile_once)
        yield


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
