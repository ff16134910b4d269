import shutil

import jinja2
import pytest

from authmw.store import database
from tests.support import social
from tests.support.mail import MailServer

pytest.register_assert_rewrite("tests.social.steps")


@pytest.fixture(scope="package", autouse=True)
def _compile_once():
    """Each new app would compile the same templates and statements again."""
    compiled, usual = {}, jinja2.Environment.compile
    statements, dialects, open_engine = {}, {}, database.open_engine

    def sharing(url):
        engine = open_engine(url)
        if engine.name == "sqlite":  # The dialect object is part of a statement's key.
            engine.dialect = dialects.setdefault(engine.name, engine.dialect)
            engine.update_execution_options(compiled_cache=statements)
        return engine

    def remembering(environment, *arguments):
        if arguments not in compiled:
            compiled[arguments] = usual(environment, *arguments)
        return compiled[arguments]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(jinja2.Environment, "compile", remembering)
        patch.setattr(database, "open_engine", sharing)
        yield


@pytest.fixture
def github(issuer):
    with social.GitHub(issuer) as running:
        yield running


@pytest.fixture
def gitlab(issuer):
    with social.GitLab(issuer) as running:
        yield running


@pytest.fixture
def google(issuer):
    with social.Google(issuer) as running:
        yield running


@pytest.fixture
def smtp():
    with MailServer() as running:
        yield running


@pytest.fixture(scope="session")
def empty_database(tmp_path_factory):
    """Copying it is quicker than migrating for each test."""
    path = tmp_path_factory.mktemp("social") / "authmw.db"
    store = database.Store(f"sqlite:///{path}", auto_migrate=True)
    store.migrate()
    store.engine.dispose()
    return path


@pytest.fixture
def make(site, github, gitlab, google, smtp, empty_database, tmp_path):
    """An app with every provider, mail and the API. A provider's name gives keys of its section."""
    shutil.copy(empty_database, tmp_path)

    def make(**values):
        providers = {
            "github": github.settings(),
            "gitlab": gitlab.settings(trust_email=True),
            "google": google.settings(),
            "email": {},
        }
        providers = {name: keys | values.pop(name, {}) for name, keys in providers.items()}
        return site(**{"providers": providers, "mail": smtp.settings(), "signup": {}} | values)

    return make


@pytest.fixture
def app(make):
    return make()
