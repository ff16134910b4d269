import pytest

from tests.support import social
from tests.support.mail import MailServer

pytest.register_assert_rewrite("tests.social.steps")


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


@pytest.fixture
def make(site, github, gitlab, google, smtp, ready_tables):
    """An app with every provider, mail and the API. A provider's name gives keys of its section."""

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
