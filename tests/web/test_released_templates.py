"""An app may have replaced any template with a copy of a release's. Every page still renders."""

import shutil

import pytest

from authmw.manage import ServiceAccounts, Tokens
from tests.helpers.steps import ADA, Authenticator, user_id
from tests.interop.faults.release import LATEST, MISSING

pytestmark = pytest.mark.slow

ADMIN_PAGES = ("people", "clients", "client", "client?id=1", "providers", "failures", "changes")
PAGES = ("login?fresh=1", "email/start", "logout", "account", "step-up?acr_values=x")


@pytest.mark.parametrize("copied", ["parts.html", "layout.html", "admin/layout.html", "**/*"])
def test_the_pages_render(site, provider, smtp, robots, tmp_path, copied):
    if (source := LATEST.unpack(tmp_path)) is None:
        pytest.skip(MISSING)
    released, theirs = source / "authmw/web/templates", tmp_path / "templates"
    (theirs / "admin").mkdir(parents=True)
    for each in released.glob(copied):
        if each.is_file():
            shutil.copy(each, theirs / each.relative_to(released))
    app = site(
        providers={"local": provider.settings(), "email": {}},
        issuers=robots,
        mail=smtp.settings(),
        tokens={},
        admin={"emails": [ADA]},
        sign_in={"templates": str(theirs)},
    )
    ada, other = app.browser(), app.browser()
    ada.sign_in()
    Authenticator(ada)
    Tokens(app.settings).create(ADA, "Laptop")
    ServiceAccounts(app.settings).add("Job", "1047", user_id(ada))
    assert other.sign_in().title == "Enter your code"
    admin_pages = (*ADMIN_PAGES, "record", f"person?id={user_id(ada)}")
    for path in (*PAGES, *(f"admin/{each}" for each in admin_pages)):
        assert ada.open(f"/auth/{path}").status == 200, path
