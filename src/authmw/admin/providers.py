"""The admin page of providers."""

from authmw.admin.request import AdminRequest
from authmw.manage import Providers
from authmw.pipeline.response import Response
from authmw.settings.provider import OWN_LOGIN


def providers_page(admin: AdminRequest) -> Response:
    page, providers = admin.page, admin.manager(Providers)
    if not page.is_post:
        return admin.render("providers", providers=providers.states(), all_on=providers.all_on())
    name, action = page.form.get("name") or None, admin.action(("on", "off"))
    if action == "off":
        warning = admin.lockout(
            lambda way: way.provider != OWN_LOGIN and name in (None, way.provider)
        )
        if asked := admin.confirm("Switch off anyway", warning):
            return asked
    providers.switch(name, on=action == "on")
    what = page.browser.pages.label(name) if name else "The switch for all providers"
    return admin.done(f"{what} is {action}.", "providers")
